"""The linear learner, which the other built-in learners also use."""

from __future__ import annotations

import numpy as np

from .._core.arrays import Array, piece_rows, scale_rows


class Linear:
    """Least squares with an intercept. Constant and redundant columns do no harm."""

    def fit(self, X: Array, y: Array, sample_weight: Array | None = None) -> Linear:
        """Fit the (n,) outcome to the (n, p) inputs by weighted least squares.

        With Z the centred inputs and W the weights, the slopes solve

            Z'WZ coef = Z'W (y - y_mean)

        If Z is nearly collinear, they are the solution of least norm in standardised units.
        """
        weights = np.ones(len(y)) if sample_weight is None else sample_weight
        total = weights.sum()
        self.x_mean = weights @ X / total
        self.y_mean = weights @ y / total

        def centred(rows: slice) -> tuple[Array, Array]:
            root = None if sample_weight is None else np.sqrt(sample_weight[rows])
            return scale_rows(X[rows] - self.x_mean, root), scale_rows(y[rows] - self.y_mean, root)

        n_inputs = X.shape[1]
        gram, cross = np.zeros((n_inputs, n_inputs)), np.zeros(n_inputs)
        step = piece_rows(n_inputs)
        for start in range(0, len(y), step):
            Z, target = centred(slice(start, start + step))
            gram += Z.T @ Z
            cross += Z.T @ target
        scale = np.sqrt(np.diag(gram) / total)
        varies = scale > 1e-11 * np.abs(self.x_mean)
        # An infinite scale standardises a constant column to 0, whatever it holds later.
        self.scale = np.where(varies, scale, np.inf)
        self.coef = np.zeros(n_inputs)
        if varies.any():
            scale = scale[varies]
            gram = gram[np.ix_(varies, varies)] / np.outer(scale, scale)
            eigenvalues = np.linalg.eigvalsh(gram)
            if eigenvalues[0] > 1e-5 * eigenvalues[-1]:  # the normal equations are safe, and faster
                solution = np.linalg.solve(gram, cross[varies] / scale)
            else:
                Z, target = centred(slice(None))
                solution = np.linalg.lstsq(Z[:, varies] / scale, target, rcond=1e-11)[0]
            self.coef[varies] = solution / scale
        return self

    @property
    def standardised_coef(self) -> Array:
        """The slopes per standard deviation of each input. A constant input has 0."""
        return self.coef * np.nan_to_num(self.scale, posinf=0)

    def standardise(self, X: Array) -> Array:
        """Return the inputs standardised by the training rows' means and standard deviations."""
        return (X - self.x_mean) / self.scale

    def predict(self, X: Array) -> Array:
        """Return the fitted value of each row."""
        return X @ self.coef + (self.y_mean - self.x_mean @ self.coef)
