"""Repeating a least-squares estimator on working rows, until it returns their coefficients."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy import linalg

from ..._core.arrays import Array, scale_rows
from ..._core.blocks import OFFSET_COLUMN, RowBlock
from ..._core.labeled import LeastSquares
from ..._core.projection import CollinearError, FarRowsError
from .likelihood import Likelihood, WorkingTransform

Rest = TypeVar("Rest")

TOLERANCE = 1e-3  # of a typical standard error of the labeled fit; the last step is still taken
_STEPS, _LEAST_SIZE = 30, 1 / 64
_MARGIN = 1.0  # by which a stand-in's line may pass the labeled rows'


class UnsettledError(Exception):
    """No such coefficients were found."""

    def __init__(self, params: Array) -> None:
        self.params = params  # the last that were tried


def settle(first: LeastSquares, step: Callable[[Array], tuple[Array, Rest]]) -> Rest:
    """From `first`, find w with `step(w)[0] = w`, and return what else that step found.

    A step that overshoots, and leaves a wider gap than the one before, is halved.
    """
    basis, scores = first.projection.basis, first.scores.values

    def whitened(move: Array) -> Array:
        return linalg.solve_triangular(basis, move, check_finite=False)

    def length(move: Array) -> float:
        return float(np.linalg.norm(whitened(move)))

    enough = TOLERANCE * np.linalg.norm(scores) / np.sqrt(len(basis)) + 1e-10 * length(first.params)
    at = base = first.params
    direction, least, size = 0 * at, np.inf, 1.0
    for _ in range(_STEPS):
        try:
            params, rest = step(at)
        except (FarRowsError, CollinearError):
            params = np.full_like(at, np.nan)
        if (gap := length(params - at)) <= enough:
            return rest
        if gap < least or whitened(params - at) @ whitened(direction) > 0:
            base, direction, least, size = at, params - at, gap, min(1, 2 * size)
        elif (size := size / 2) < _LEAST_SIZE or not direction.any():
            break
        at = base + size * direction
    raise UnsettledError(at)


@dataclass(frozen=True)
class WorkingStandIns:
    """From recalibrated (x, y) to the Ẑ of `stand_ins.py`, for one working fit."""

    working: WorkingTransform
    slopes: Array  # the working coefficients, in the coordinates that x comes in
    limits: tuple[float, float]  # of the line, where a wild stand-in would get a huge mean
    rotation: Array  # from those coordinates to the working fit's
    step: Array  # that fit's own Newton step, in its coordinates

    @classmethod
    def of(cls, glm: Likelihood, params: Array, basis: Array, fit: LeastSquares) -> WorkingStandIns:
        """`fit` is the working one at `params`, and x comes in the coordinates of `basis`."""
        linear_predictor, own = glm.exog @ params, fit.projection.basis
        return cls(
            glm.working(params),
            linalg.solve_triangular(basis, params),
            (linear_predictor.min() - _MARGIN, linear_predictor.max() + _MARGIN),
            linalg.solve_triangular(basis, own),
            linalg.solve_triangular(own, fit.params - params),
        )

    def __call__(self, z: Array, block: RowBlock) -> Array:
        linear_predictor = np.clip(z[:, :-1] @ self.slopes, *self.limits)
        mean, root = self.working.moments(linear_predictor, block.named.get(OFFSET_COLUMN))
        exog = scale_rows(z[:, :-1] @ self.rotation, root)
        resid = (self.working.family.clip(z[:, -1]) - mean) / root
        return np.column_stack([exog, resid - exog @ self.step])
