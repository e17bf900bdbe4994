"""What taking given predictions as true would give: the mistake that the summary shows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.all_rows import AllRows, Streamed
from .._core.arrays import Array
from .._core.blocks import Block, Pool
from .._core.labeled import LeastSquares
from .._core.projection import FarRowsError, Moments
from .._core.sandwich import Covariance, repaired
from .._record.inference import Inference
from .._sample.unknowns import Factors


def naive_fit(ols: LeastSquares, everyone: AllRows, use_t: bool) -> Inference:
    """Least squares on T of the first column of predictions, with the fit's kind of covariance."""
    first = np.eye(everyone.coefficients.shape[1])[0]
    part = everyone.curvature(first)
    meat = ols.meat(part.terms, 0.0, part.rest)
    cov = Covariance.of(repaired(meat.outer, meat.cross)[0], ols.projection.basis)
    return Inference(everyone.coefficients[:, 0], cov, ols.df, use_t)


def on_stand_ins(ols: LeastSquares, factors: Factors, labeled: Block, pool: Pool) -> AllRows | None:
    """The fit on the design of the given stand-ins; None if that is collinear."""
    rebuilt = _Rebuilt(pool, factors)
    try:
        moments = rebuilt.total(_MomentsIn(ols.projection.basis))
        return Streamed(ols, factors.as_true(labeled), rebuilt, moments)
    except FarRowsError:
        return None


@dataclass(frozen=True)
class _MomentsIn:
    basis: Array

    def __call__(self, block: Block) -> Moments:
        return Moments.of(self.basis, block.exog, block.predictions, block.weights)


@dataclass(frozen=True)
class _AsTrue:
    factors: Factors
    summarise: Callable[[Block], Any]

    def __call__(self, block: Block) -> Any:
        return self.summarise(self.factors.as_true(block))


@dataclass(frozen=True)
class _Rebuilt:
    pool: Pool
    factors: Factors

    @property
    def size(self) -> int:
        return self.pool.size

    def total(self, summarise: Callable[[Block], Any]) -> Any:
        return self.pool.total(_AsTrue(self.factors, summarise))
