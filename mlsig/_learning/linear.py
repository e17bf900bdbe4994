"""The linear learner, on which the other built-in learners stand."""

from __future__ import annotations

import numpy as np

from .._core.arrays import Array, piece_rows, scale_rows


class Linear:
    """Least squares with an intercept. Constant and redundant columns do no harm."""

    def fit(self, X: Array, y: Array, sample_weight: Array | None = None) -> Linear:
        """Fit."""
        weights = np.ones(len(y)) if sample_weight is None else sample_weight
        total = weights.sum()
        self.center, self.level = weights @ X / total, weights @ y / total

        def centred(rows: slice) -> tuple[Array, Array]:
            root = None if sample_weight is None else np.sqrt(sample_weight[rows])
            return scale_rows(X[rows] - self.center, root), scale_rows(y[rows] - self.level, root)

        gram, cross = np.zeros((X.shape[1],) * 2), np.zeros(X.shape[1])
        step = piece_rows(X.shape[1])
        for start in range(0, len(y), step):
            Z, target = centred(slice(start, start + step))
            gram += Z.T @ Z
            cross += Z.T @ target
        scale = np.sqrt(np.diag(gram) / total)
        varies = scale > 1e-11 * np.abs(self.center)
        # An infinite scale standardises a constant column to 0, whatever it holds later.
        self.scale = np.where(varies, scale, np.inf)
        self.coef = np.zeros(X.shape[1])
        if varies.any():
            scale = scale[varies]
            gram = gram[np.ix_(varies, varies)] / np.outer(scale, scale)
            spectrum = np.linalg.eigvalsh(gram)
            if spectrum[0] > 1e-5 * spectrum[-1]:  # the normal equations are safe, and faster
                solution = np.linalg.solve(gram, cross[varies] / scale)
            else:
                Z, target = centred(slice(None))
                solution = np.linalg.lstsq(Z[:, varies] / scale, target, rcond=1e-11)[0]
            self.coef[varies] = solution / scale
        return self

    def standardise(self, X: Array) -> Array:
        """Put inputs on the training rows' scale."""
        return (X - self.center) / self.scale

    def predict(self, X: Array) -> Array:
        """Predict."""
        return X @ self.coef + (self.level - self.center @ self.coef)
