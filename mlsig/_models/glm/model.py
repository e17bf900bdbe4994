"""The estimators of least squares, applied to the working rows of a logit or Poisson model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg

from ..._core.arrays import Array
from ..._core.blocks import Block, MappedPool, Pool
from ..._core.crossfit import crossfit
from ..._core.full_sample import MomentsIn, StreamedFit
from ..._core.labeled import Estimate, LeastSquares
from ..._core.projection import Moments
from ..._designs.regressors.estimator import Recalibrated
from ..._fit.options import Options
from ..._messages import Note
from ..._sample.sample import Sample
from ...exceptions import InferenceWarning
from .checks import named
from .likelihood import GLM
from .reweighting import UnsettledError, WorkingStandIns, settle

_COLLAPSED = 10  # times the labeled fit's classical standard error, along some direction

Estimator = Callable[..., Estimate]  # one of `_core`'s, with some of its arguments
# From coefficients and their working fit on L, after one pass over the pool, to an estimator that
# takes `population`. Without that it needs no second pass, and gives the same coefficients.
Step = Callable[[Array, LeastSquares], Estimator]


def outcome_step(
    glm: GLM,
    estimator: Estimator,
    labeled: Block,
    pool: Pool | None,
    known: tuple[LeastSquares, Moments | None],
    keep_scores: bool,
) -> Step:
    """For unlabeled rows that lack only the outcome. One fit's sums over them are `known`."""

    def step(params: Array, fit: LeastSquares) -> Estimator:
        working = glm.working(params)
        own, full_sample_fit = working(labeled), None
        if pool is not None:
            read = MomentsIn(fit.projection.basis, working)
            moments = known[1] if fit is known[0] else pool.total(read)
            full_sample_fit = StreamedFit(fit, own, MappedPool(pool, working), moments, keep_scores)
        return partial(estimator, fit, own.predictions, full_sample_fit)

    return step


def regressor_step(
    glm: GLM,
    estimator: Estimator,
    recalibrated: Recalibrated,
    basis: Array,
    labeled: Block,
    pool: Pool | None,
) -> Step:
    """For those that lack regressors."""

    def step(params: Array, fit: LeastSquares) -> Estimator:
        rows = replace(recalibrated, finish=WorkingStandIns.of(glm, params, basis, fit))
        rest = None if pool is None else pool.total(rows.products)
        return partial(estimator, fit, rows, labeled, pool, rest)

    return step


def reweighted(
    sample: Sample, first: LeastSquares, step: Step, unlabeled: int, learners: int, options: Options
) -> tuple[LeastSquares, Estimate, list[Note]]:
    """The working fit at which `step` settles, and its estimate. Failing that, `first` alone."""
    glm, basis = sample.glm, first.projection.basis
    assert glm is not None

    def run(params: Array) -> tuple[Array, tuple[LeastSquares, Estimator]]:
        fit = first if params is first.params else glm.least_squares(params, first.rule, first.ids)
        estimator = step(params, fit)
        return estimator(population=False).params, (fit, estimator)

    try:
        fit, estimator = settle(first, run)
        if linalg.norm(linalg.solve_triangular(basis, fit.projection.basis), 2) < _COLLAPSED:
            return fit, estimator(population=options.target == "population"), []
        last = fit.params
    except UnsettledError as error:
        last = error.params
    moved = np.abs(last - first.params) / np.linalg.norm(basis, axis=1)
    where = f" for {named(sample, [int(moved.argmax())])}" if moved.any() else ""
    text = (
        f"With the unlabeled rows, no finite estimate was found{where}, so this is the fit on the "
        "labeled rows alone. Look for a group with very few events, and for outliers among the "
        "unlabeled rows."
    )
    zeros = np.zeros((len(first.resid), learners))
    alone = crossfit(
        first, zeros, None, fixed_weights=zeros[0], debias=False, population=True, tail_guard=False
    )
    alone = replace(alone, params_learner=np.full(len(basis), np.nan), unlabeled=unlabeled)
    return first, alone, [Note(text, InferenceWarning)]
