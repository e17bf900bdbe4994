"""A line plus a ridge on spline terms and products, tuned by leave-one-out."""

from __future__ import annotations

import numpy as np

from .._core.arrays import Array, root_of, scale_rows, uniform
from .linear import Linear

_MAX_ROWS = 30_000  # ample for a few hundred terms; more rows cost time and change little
_MAX_CURVED = 20  # variables with spline terms
_MAX_PAIRS = 60
_PENALTIES = np.logspace(-6, 2, 25)
_PRODUCT_SCALES = (0.45, 1.4)  # against spline terms; leave-one-out picks one
_PINNED = 0.02  # a curve that leaves this share of the line's loss is trusted a little further
_MARGIN = 0.5  # how far, in standard deviations
_PREDICT_ROWS = 8192


class Spline:
    """Each variable gets a square and hinges at its quantiles; the strongest pairs a product."""

    def fit(self, X: Array, y: Array, sample_weight: Array | None = None) -> Spline:
        """Fit."""
        if len(y) > _MAX_ROWS:
            rows = np.flatnonzero(uniform(np.arange(len(y)), 0) < _MAX_ROWS / len(y))
            return self._fit(
                X[rows], y[rows], None if sample_weight is None else sample_weight[rows]
            )
        return self._fit(X, y, sample_weight)

    def _fit(self, X: Array, y: Array, weights: Array | None) -> Spline:
        n, p = X.shape
        self.line = Linear().fit(X, y, weights)
        Z = self.line.standardise(X)
        self.low, self.high = Z.min(axis=0), Z.max(axis=0)
        self._choose_terms(Z, y)

        terms, root = scale_rows(self._terms(Z), root_of(weights)), root_of(weights)
        # With few rows per input an unpenalised line would interpolate, so it joins the ridge.
        free = 1 + p if 2 * p < n else 1
        u, singular, vt = np.linalg.svd(terms[:, :free], full_matrices=False)
        kept = singular > 1e-9 * singular[0]
        u, solver = u[:, kept], vt[kept].T / singular[kept]
        curved, target = terms[:, free:], scale_rows(y, root)
        curved_on_line, target_on_line = u.T @ curved, u.T @ target
        curved, target = curved - u @ curved_on_line, target - u @ target_on_line

        spread = np.sqrt(np.mean(curved**2, axis=0))
        scales = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 1e-8)
        products = np.arange(len(scales)) >= len(scales) - len(self.pairs)
        slack = 1 - (u**2).sum(axis=1)
        best_loss, best = np.sum((target / np.maximum(slack, 1e-6)) ** 2), np.zeros(len(scales))
        line_loss = best_loss
        for product_scale in _PRODUCT_SCALES[: 2 if products.any() else 1]:
            scales[products & (scales > 0)] = product_scale
            loss, coef = _ridge(curved * scales, target, slack)
            if loss < best_loss:
                best_loss, best = loss, coef * scales
        if best_loss < _PINNED * line_loss:
            # Stopping so exact a curve at the last training row would leave all of its error in
            # the few rows beyond, where the labeled rows can hardly measure it.
            self.low, self.high = self.low - _MARGIN, self.high + _MARGIN
        self.coef = np.r_[solver @ (target_on_line - curved_on_line @ best), best]
        return self

    def _choose_terms(self, Z: Array, y: Array) -> None:
        n, p = Z.shape
        if 2 * p < n:
            strength = np.abs(self.line.coef) * np.nan_to_num(self.line.scale, posinf=0)
        else:
            strength = np.abs((y - y.mean()) @ Z)
        order = np.argsort(-strength, kind="stable")
        many_valued = ((self.low < Z) & (self.high > Z)).any(axis=0)
        count = int(np.clip(n ** (1 / 3), 3, 9))
        self.knots = {}
        for j in order[many_valued[order]][:_MAX_CURVED]:
            at = np.quantile(Z[:, j], np.arange(1, count + 1) / (count + 1), method="nearest")
            self.knots[j] = np.unique(at[(at > self.low[j]) & (at < self.high[j])])
        top = order[: _MAX_PAIRS + 1]
        pairs = top[np.column_stack(np.triu_indices(len(top), 1))]
        self.pairs = pairs[np.argsort(-strength[pairs].prod(axis=1), kind="stable")[:_MAX_PAIRS]]

    def _terms(self, Z: Array) -> Array:
        z = np.ascontiguousarray(Z.T)
        parts = [np.ones((1, len(Z))), z]
        for j, knots in self.knots.items():
            parts += [z[j, None] ** 2, np.maximum(z[j] - knots[:, None], 0)]
        tamed = np.clip(z, -3, 3)
        return np.vstack([*parts, tamed[self.pairs[:, 0]] * tamed[self.pairs[:, 1]]]).T

    def predict(self, X: Array) -> Array:
        """Predict."""
        starts = range(0, len(X), _PREDICT_ROWS)
        return np.concatenate([self._predict(X[i : i + _PREDICT_ROWS]) for i in starts])

    def _predict(self, X: Array) -> Array:
        Z = self.line.standardise(X)
        edge = np.clip(Z, self.low, self.high)
        fitted = self._terms(edge) @ self.coef
        rows = np.flatnonzero((edge != Z).any(axis=1))
        if len(rows):
            # Beyond the training range, follow the curve's last slope, but never faster than
            # the straight line and never against it.
            edge, beyond = edge[rows], Z[rows] - edge[rows]
            distance = np.linalg.norm(beyond, axis=1)
            inward = np.clip(edge - beyond / distance[:, None], self.low, self.high)
            along_curve = (fitted[rows] - self._terms(inward) @ self.coef) * distance
            along_line = beyond @ (self.line.coef * np.nan_to_num(self.line.scale, posinf=0))
            fitted[rows] += np.clip(
                along_curve, np.minimum(along_line, 0), np.maximum(along_line, 0)
            )
        return fitted


def _ridge(terms: Array, target: Array, slack: Array) -> tuple[float, Array]:
    """The least leave-one-out loss over the penalties, and its coefficients.

    `slack` is 1 less the leverage of the unpenalised part, which is already partialled out.
    """
    values, vectors = np.linalg.eigh(terms.T @ terms)
    rotated = terms @ vectors
    shrink = 1 / (np.maximum(values, 0)[:, None] + len(target) * _PENALTIES)
    coefs = shrink * (rotated.T @ target)[:, None]
    remaining = np.maximum(slack[:, None] - rotated**2 @ shrink, 1e-6)
    losses = (((target[:, None] - rotated @ coefs) / remaining) ** 2).sum(axis=0)
    best = losses.argmin()
    return float(losses[best]), vectors @ coefs[:, best]
