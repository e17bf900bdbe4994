"""Iteratively reweighted least squares for a corrected estimator.

A design's least-squares estimator is applied to the working rows at some coefficients, and again at
those that it returns, until they stop changing.
"""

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

Result = TypeVar("Result")

# The coefficients have settled when a step is below this fraction of a typical standard error of
# the labeled fit. That last step is still taken.
TOLERANCE = 1e-3
_STEPS = 30
_LEAST_STEP_SIZE = 1 / 64
_MARGIN = 1.0  # how far a stand-in's linear predictor may lie outside the labeled rows' range


class UnsettledError(Exception):
    """The iteration found no coefficients that a step leaves unchanged."""

    def __init__(self, params: Array) -> None:
        self.params = params  # the last that were tried


def settle(labeled_fit: LeastSquares, step: Callable[[Array], tuple[Array, Result]]) -> Result:
    """Find coefficients that `step` returns unchanged, and return its result there.

    The *gap* is the length of what a step adds to the coefficients, in the orthonormal basis of the
    labeled fit. A step that overshoots, and leaves a wider gap than the one before, is halved.

    Parameters
    ----------
    labeled_fit : LeastSquares
        Gives the starting coefficients, and the scale on which steps are measured.
    step : callable
        Takes (d,) coefficients, and returns the next ones with any other result.
    """
    basis, scores = labeled_fit.projection.basis, labeled_fit.scores.values

    def in_basis(move: Array) -> Array:
        return linalg.solve_triangular(basis, move, check_finite=False)

    def length(move: Array) -> float:
        return float(np.linalg.norm(in_basis(move)))

    tolerance = TOLERANCE * np.linalg.norm(scores) / np.sqrt(len(basis))
    tolerance += 1e-10 * length(labeled_fit.params)  # for rounding error
    current = accepted = labeled_fit.params
    direction = np.zeros_like(current)  # the full step from the accepted coefficients
    accepted_gap = np.inf
    step_size = 1.0
    for _ in range(_STEPS):
        try:
            proposed, result = step(current)
        except (FarRowsError, CollinearError):
            proposed = np.full_like(current, np.nan)  # fails every test below, so we step back
        move = proposed - current
        gap = length(move)
        if gap <= tolerance:
            return result
        if gap < accepted_gap or in_basis(move) @ in_basis(direction) > 0:
            accepted, direction, accepted_gap = current, move, gap
            step_size = min(1, 2 * step_size)
        else:
            step_size /= 2
            if step_size < _LEAST_STEP_SIZE or not direction.any():
                break
        current = accepted + step_size * direction
    raise UnsettledError(current)


@dataclass(frozen=True)
class WorkingStandIns:
    """Turns recalibrated regressors and outcomes into working rows, for one working fit.

    It takes (n, d + 1) rows (x, y), with x in the labeled fit's basis. It returns the ẑ that
    `_designs/regressors/estimator.py` expects: √v x in the working fit's basis, and then the
    residual of the working outcome from that fit.
    """

    transform: WorkingTransform
    coef: Array  # (d,): the coefficients of `transform`, in the labeled fit's basis
    limits: tuple[float, float]  # on the linear predictor, or an outlier could get a huge mean
    change_of_basis: Array  # (d, d): takes x from the labeled fit's basis to the working fit's
    newton_step: Array  # (d,): the working fit's coefficients less `coef`, in its own basis

    @classmethod
    def of(
        cls, likelihood: Likelihood, params: Array, labeled_basis: Array, working_fit: LeastSquares
    ) -> WorkingStandIns:
        """Prepare the transform at `params`, where the labeled rows give `working_fit`."""
        linear_predictor = likelihood.exog @ params
        working_basis = working_fit.projection.basis
        return cls(
            transform=likelihood.working_transform(params),
            coef=linalg.solve_triangular(labeled_basis, params),
            limits=(linear_predictor.min() - _MARGIN, linear_predictor.max() + _MARGIN),
            change_of_basis=linalg.solve_triangular(labeled_basis, working_basis),
            newton_step=linalg.solve_triangular(working_basis, working_fit.params - params),
        )

    def __call__(self, z: Array, block: RowBlock) -> Array:
        exog, endog = z[:, :-1], z[:, -1]
        linear_predictor = np.clip(exog @ self.coef, *self.limits)
        mean, root = self.transform.mean_and_root(linear_predictor, block.named.get(OFFSET_COLUMN))
        working_exog = scale_rows(exog @ self.change_of_basis, root)
        pearson_resid = (self.transform.family.clip(endog) - mean) / root
        return np.column_stack([working_exog, pearson_resid - working_exog @ self.newton_step])
