"""The built-in model of being labeled: logistic regressions, and their blend."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import expit, logit

from .._core.arrays import Array, scale_rows
from .._core.crossfit import best_weights
from .linear import Linear
from .spline import Spline

# Counts of Newton steps are fixed, so that separated classes leave large logits and no failure.
_LINEAR_STEPS, _CURVED_STEPS, _BLEND_STEPS = 6, 3, 8
_REACH = 6.0  # of a logit, from that of the overall share
_TAIL = 0.01  # of each input, at either end


class Logistic:
    """Reweighted least squares, whose last steps take `Spline` for the line if it is `curved`."""

    def __init__(self, curved: bool) -> None:
        self.curved = curved

    def fit(self, X: Array, y: Array, sample_weight: Array | None = None) -> Logistic:
        """Fit to zeros and ones."""
        weights = np.ones(len(y)) if sample_weight is None else sample_weight
        self.start = _start(y, weights)
        # An outlier has leverage already, and must not get a huge weight by extrapolation too.
        low, high = np.quantile(X, [_TAIL, 1 - _TAIL], axis=0, method="nearest")
        self.limits = np.where(low < high, low, -np.inf), np.where(low < high, high, np.inf)
        X = np.clip(X, *self.limits)
        logits = np.full(len(y), self.start)
        for kind in [Linear] * _LINEAR_STEPS + [Spline] * _CURVED_STEPS * self.curved:
            self.model: Any = kind().fit(X, *_working(logits, y, weights))
            logits = self._logits(X)
        return self

    def _logits(self, X: Array) -> Array:
        return np.clip(self.model.predict(X), self.start - _REACH, self.start + _REACH)

    def predict(self, X: Array) -> Array:
        """The probability of a 1."""
        return expit(self._logits(np.clip(X, *self.limits)))


def blend(probabilities: Array, y: Array, weights: Array) -> Array:
    """A logistic regression of `y` on the logits of (n, k) held-out probabilities.

    Its slopes are at least 0, and 1 at most in sum, so models that only fit noise leave a constant.
    """
    columns = logit(np.clip(probabilities, 1e-12, 1 - 1e-12))
    logits = np.full(len(y), _start(y, weights))
    for _ in range(_BLEND_STEPS):
        target, own = _working(logits, y, weights)
        both = np.column_stack([columns, target])
        means = np.average(both, axis=0, weights=own)
        vectors = scale_rows(both - means, np.sqrt(own))
        slopes = best_weights(list(vectors.T), np.ones(columns.shape[1], dtype=bool))
        logits = means[-1] + (columns - means[:-1]) @ slopes
    return expit(logits)


def _start(y: Array, weights: Array) -> float:
    """The logit of the share of ones, kept finite."""
    return float(logit(np.clip(np.average(y, weights=weights), 0.5 / len(y), 1 - 0.5 / len(y))))


def _working(logits: Array, y: Array, weights: Array) -> tuple[Array, Array]:
    """The outcome and weights whose least-squares fit is a Newton step."""
    p = expit(logits)
    variance = np.maximum(p * (1 - p), 1e-10)
    own = weights * variance
    return logits + (y - p) / variance, own / own.mean()
