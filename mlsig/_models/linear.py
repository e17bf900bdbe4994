"""Ordinary and weighted least squares."""

from __future__ import annotations

from .. import _support as support
from .._fit.base_model import Model


class LinearModel(Model):
    """Least squares. `Model` already does its arithmetic, so this only says what it supports."""

    name = support.LINEAR
    supports = (
        support.COVARIANCES
        | support.COMMON_OPTIONS
        | support.UNLABELED_OPTIONS
        | {
            support.OUTCOME,
            support.REGRESSORS,
            support.RANDOMIZED,
            support.SPLIT,
            support.TAIL_GUARD,
            support.DEBIAS,
        }
    )
