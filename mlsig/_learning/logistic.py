"""The built-in model of being labeled: logistic regressions, and their blend."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import expit, logit

from .._core.arrays import Array, scale_rows
from .._core.crossfit import best_weights
from .linear import Linear
from .spline import Spline

# The numbers of Newton steps are fixed, so that separated classes give large logits and no failure.
_LINEAR_STEPS = 6
_SPLINE_STEPS = 3
_BLEND_STEPS = 8
_MAX_LOGIT_DISTANCE = 6.0  # from the logit of the overall share of ones
_CLIPPED_SHARE = 0.01  # of each input's values, at either end


class Logistic:
    """Logistic regression by iteratively reweighted least squares.

    If `curved` is true, further steps follow in which `Spline` takes the place of the linear fit.
    """

    def __init__(self, curved: bool) -> None:
        self.curved = curved

    def fit(self, X: Array, y: Array, sample_weight: Array | None = None) -> Logistic:
        """Fit an (n,) outcome of zeros and ones to the (n, p) inputs."""
        weights = np.ones(len(y)) if sample_weight is None else sample_weight
        self.null_logit = _null_logit(y, weights)
        # Clip the inputs. An outlier already has leverage, and must not also get a huge inverse
        # probability weight by extrapolation.
        low, high = np.quantile(X, [_CLIPPED_SHARE, 1 - _CLIPPED_SHARE], axis=0, method="nearest")
        self.limits = np.where(low < high, low, -np.inf), np.where(low < high, high, np.inf)
        X = np.clip(X, *self.limits)
        steps: list[type[Linear | Spline]] = [Linear] * _LINEAR_STEPS
        if self.curved:
            steps += [Spline] * _SPLINE_STEPS
        logits = np.full(len(y), self.null_logit)
        for model_class in steps:
            self.model: Any = model_class().fit(X, *_working_outcome(logits, y, weights))
            logits = self._logits(X)
        return self

    def _logits(self, X: Array) -> Array:
        low, high = self.null_logit - _MAX_LOGIT_DISTANCE, self.null_logit + _MAX_LOGIT_DISTANCE
        return np.clip(self.model.predict(X), low, high)

    def predict(self, X: Array) -> Array:
        """Return each row's probability of a 1."""
        return expit(self._logits(np.clip(X, *self.limits)))


def blend(probabilities: Array, y: Array, weights: Array) -> Array:
    """Combine several models' probabilities by a logistic regression of `y` on their logits.

        logit(blended) = intercept + Σ_j slope_j logit(probabilities_j)

    The slopes are at least 0 and sum to at most 1, so models that only fit noise leave a constant.

    Parameters
    ----------
    probabilities : ndarray, shape (n, k)
        The out-of-fold probabilities of k models.
    y, weights : ndarray, shape (n,)
        The outcome, which is 0 or 1, and the sampling weights.

    Returns
    -------
    ndarray, shape (n,)
        The blended probabilities.
    """
    model_logits = logit(np.clip(probabilities, 1e-12, 1 - 1e-12))
    logits = np.full(len(y), _null_logit(y, weights))
    for _ in range(_BLEND_STEPS):
        working_outcome, working_weights = _working_outcome(logits, y, weights)
        columns = np.column_stack([model_logits, working_outcome])
        means = np.average(columns, axis=0, weights=working_weights)
        centred = scale_rows(columns - means, np.sqrt(working_weights))
        slopes = best_weights(list(centred.T), np.ones(model_logits.shape[1], dtype=bool))
        logits = means[-1] + (model_logits - means[:-1]) @ slopes
    return expit(logits)


def _null_logit(y: Array, weights: Array) -> float:
    """Return the logit of the weighted share of ones, kept finite."""
    return float(logit(np.clip(np.average(y, weights=weights), 0.5 / len(y), 1 - 0.5 / len(y))))


def _working_outcome(logits: Array, y: Array, weights: Array) -> tuple[Array, Array]:
    """Return the outcome and the weights whose least-squares fit is a Newton step.

    With p = expit(logits) and variance p (1 - p), they are logits + (y - p) / variance, and
    weights * variance scaled to a mean of 1.
    """
    p = expit(logits)
    variance = np.maximum(p * (1 - p), 1e-10)
    working_weights = weights * variance
    return logits + (y - p) / variance, working_weights / working_weights.mean()
