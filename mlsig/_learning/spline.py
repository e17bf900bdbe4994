"""The spline learner: a linear fit plus a ridge on splines and products, tuned by leave-one-out."""

from __future__ import annotations

import numpy as np

from .._core.arrays import Array, root_of, scale_rows, uniform
from .linear import Linear
from .ridge import PartialRidge, n_unpenalised

_MAX_ROWS = 30_000  # ample for a few hundred columns; more rows cost time and change little
_MAX_CURVED = 20  # the most inputs that get spline columns
_MAX_PAIRS = 60  # the most pairs of inputs that get a product
_PRODUCT_SCALES = (0.45, 1.4)  # of products, relative to spline columns; leave-one-out picks one
# A curve that leaves less than this share of the linear fit's loss is followed beyond the training
# range, by this many standard deviations.
_NEARLY_EXACT = 0.02
_MARGIN = 0.5
_PREDICT_ROWS = 8192  # the number of rows that are predicted at once


class Spline:
    """Ridge regression on a basis of splines and products, with an unpenalised linear part.

    For standardised inputs z, the basis has a constant and each z_j. The strongest inputs also get
    z_j² and hinges max(z_j - knot, 0) at their quantiles, and the strongest pairs get a product.
    Leave-one-out cross-validation chooses the penalty, or chooses the linear part alone.
    """

    def fit(self, X: Array, y: Array, sample_weight: Array | None = None) -> Spline:
        """Fit the (n,) outcome to the (n, p) inputs, on a random subset of rows if n is large."""
        if len(y) > _MAX_ROWS:
            rows = np.flatnonzero(uniform(np.arange(len(y)), 0) < _MAX_ROWS / len(y))
            return self._fit(
                X[rows], y[rows], None if sample_weight is None else sample_weight[rows]
            )
        return self._fit(X, y, sample_weight)

    def _fit(self, X: Array, y: Array, weights: Array | None) -> Spline:
        n_rows, n_inputs = X.shape
        self.linear_fit = Linear().fit(X, y, weights)
        Z = self.linear_fit.standardise(X)
        self.low, self.high = Z.min(axis=0), Z.max(axis=0)
        self._choose_basis(Z, y)
        root_weights = root_of(weights)
        basis = scale_rows(self._basis(Z), root_weights)
        target = scale_rows(y, root_weights)

        n_free = n_unpenalised(n_rows, n_inputs)
        ridge = PartialRidge(basis[:, :n_free], target)
        penalised, penalised_on_free = ridge.partial_out(basis[:, n_free:])

        # Choose the penalty and the scale of the products, starting from the unpenalised fit alone.
        spread = np.sqrt(np.mean(penalised**2, axis=0))
        scales = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 1e-8)
        is_product = np.arange(len(scales)) >= len(scales) - len(self.pairs)
        linear_loss = ridge.free_loss
        best_loss, best_coef = linear_loss, np.zeros(len(scales))
        for product_scale in _PRODUCT_SCALES if is_product.any() else _PRODUCT_SCALES[:1]:
            scales[is_product & (scales > 0)] = product_scale
            loss, coef = ridge.fit(penalised * scales)
            if loss < best_loss:
                best_loss, best_coef = loss, coef * scales
        if best_loss < _NEARLY_EXACT * linear_loss:
            # Stopping so exact a curve at the last training row would leave all of its error in
            # the few rows beyond, where the labeled rows can hardly measure it.
            self.low, self.high = self.low - _MARGIN, self.high + _MARGIN
        self.coef = np.r_[ridge.free_coef(penalised_on_free, best_coef), best_coef]
        return self

    def _choose_basis(self, Z: Array, y: Array) -> None:
        """Set the knots of the strongest standardised inputs, and the pairs that get a product."""
        n_rows, n_inputs = Z.shape
        if 2 * n_inputs < n_rows:
            strength = np.abs(self.linear_fit.standardised_coef)
        else:
            strength = np.abs((y - y.mean()) @ Z)
        order = np.argsort(-strength, kind="stable")
        many_valued = ((self.low < Z) & (self.high > Z)).any(axis=0)  # more than two values
        n_knots = int(np.clip(n_rows ** (1 / 3), 3, 9))
        quantiles = np.arange(1, n_knots + 1) / (n_knots + 1)
        self.knots = {}
        for j in order[many_valued[order]][:_MAX_CURVED]:
            knots = np.quantile(Z[:, j], quantiles, method="nearest")
            self.knots[j] = np.unique(knots[(knots > self.low[j]) & (knots < self.high[j])])
        strongest = order[: _MAX_PAIRS + 1]
        pairs = strongest[np.column_stack(np.triu_indices(len(strongest), 1))]
        self.pairs = pairs[np.argsort(-strength[pairs].prod(axis=1), kind="stable")[:_MAX_PAIRS]]

    def _basis(self, Z: Array) -> Array:
        """Return a constant, the standardised inputs, their spline columns, and their products."""
        inputs = np.ascontiguousarray(Z.T)
        columns = [np.ones((1, len(Z))), inputs]
        for j, knots in self.knots.items():
            columns += [inputs[j, None] ** 2, np.maximum(inputs[j] - knots[:, None], 0)]
        clipped = np.clip(inputs, -3, 3)
        return np.vstack([*columns, clipped[self.pairs[:, 0]] * clipped[self.pairs[:, 1]]]).T

    def predict(self, X: Array) -> Array:
        """Return the fitted value of each row."""
        starts = range(0, len(X), _PREDICT_ROWS)
        return np.concatenate([self._predict(X[i : i + _PREDICT_ROWS]) for i in starts])

    def _predict(self, X: Array) -> Array:
        Z = self.linear_fit.standardise(X)
        edge = np.clip(Z, self.low, self.high)
        fitted = self._basis(edge) @ self.coef
        outside = np.flatnonzero((edge != Z).any(axis=1))
        if len(outside):
            # Beyond the training range, follow the curve's last slope, but never faster than
            # the linear fit and never against it.
            edge = edge[outside]
            beyond = Z[outside] - edge
            distance = np.linalg.norm(beyond, axis=1)
            inward = np.clip(edge - beyond / distance[:, None], self.low, self.high)
            curve_change = (fitted[outside] - self._basis(inward) @ self.coef) * distance
            linear_change = beyond @ self.linear_fit.standardised_coef
            fitted[outside] += np.clip(
                curve_change, np.minimum(linear_change, 0), np.maximum(linear_change, 0)
            )
        return fitted
