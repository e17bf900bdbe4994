"""A fit whose unlabeled rows lack regressors."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._core.arrays import Array, scale_rows
from ..._core.blocks import Block, MappedPool
from ..._core.crossfit import least_weights, shares
from ..._core.fit_quality import r_squared, worth
from ..._core.labeled import LeastSquares
from ..._diagnostics.shift import ShiftSums, ShiftTest
from ..._fit.found import Found
from ..._fit.options import Options
from ..._fit.out_of_fold import OutOfFold, cross_fit
from ..._fit.small_sample import wants_degrees_of_freedom
from ..._fit.unlabeled_rows import (
    labeled_block,
    labeled_singly,
    lost_notes,
    open_pool,
    refusing_far_rows,
    shift_by_name,
)
from ..._learning.learner import Inputs, Learner
from ..._learning.targets import Observed
from ..._learning.training import Training
from ..._messages import Note, counted, weighing
from ..._models.glm.model import regressor_step, reweighted
from ..._sample.sample import Sample
from ...exceptions import InferenceWarning
from ..stand_ins.factors import ImputedDesign, Rebuild
from ..stand_ins.naive import naive_on
from .estimator import Products, Recalibrated, with_stand_ins

_FEW_ERRORS = 10


def fit_with_stand_ins(
    sample: Sample, labeled_fit: LeastSquares, learners: list[Learner], options: Options
) -> Found:
    """Learn what is unknown, rebuild the design from the stand-ins, and correct least squares."""
    imputed, selection, glm = sample.imputed, sample.selection, sample.glm
    assert imputed is not None
    factors, given = imputed.factors, len(selection.given_names)
    by_name = any(learner.by_name for learner in learners)
    held, blend = OutOfFold(selection.given, None, []), None
    if learners:
        inputs = Inputs.of(
            imputed.always_observed, sample.features, None, sample.raw() if by_name else None
        )
        scheme, weights = (
            labeled_fit.rule.folds(len(sample.endog), labeled_fit.ids),
            selection.fit_weights,
        )
        first, *others = map(Observed, imputed.truth.T)
        training = Training(
            learners, inputs, first, scheme, weights, options.n_jobs, options.progress
        )
        held = cross_fit(sample, replace(training, further=others), options)
        blend = _blend(held.predictions[:, given:], imputed.truth, labeled_fit.projection.root)

    labeled = labeled_block(sample, held.predictions)
    outcome, rebuild = (
        labeled_fit.resid if glm is None else sample.endog,
        Rebuild(factors, given, blend),
    )
    recalibrated = Recalibrated.fit(labeled_fit.projection, sample.exog, outcome, labeled, rebuild)
    pool, sums, shift = open_pool(sample, held.predictor, None, by_name, options.progress), None, {}
    if pool is not None and pool.size:
        compared = replace(labeled, predictions=selection.given)
        test = ShiftTest.around(compared, pool.size, labeled_fit.rule)
        sums = pool.total(_FirstPass(recalibrated, test, given))
        if sums is not None and sums.shift is not None:
            pvalues = test.pvalues(compared, selection.fit_weights, sums.shift)
            shift = shift_by_name(sample, pvalues, None)
    fixed = options.fixed_weights(["the stand-ins together"])
    trusted = 1.0 if selection.labeling_model is not None else None  # for double robustness
    size, rest = 0 if pool is None else pool.size, None if sums is None else sums.products
    estimator = partial(
        with_stand_ins,
        fixed_weight=trusted if fixed is None else float(fixed[0]),
        keep_scores=wants_degrees_of_freedom(labeled_fit, size, options),
    )
    fit, notes, naive = labeled_fit, list[Note](), None
    if glm is None:
        with refusing_far_rows():
            population = options.target == "population"
            estimate = estimator(
                labeled_fit, recalibrated, labeled, pool, rest, population=population
            )
    else:
        step = regressor_step(
            glm, estimator, recalibrated, labeled_fit.projection.basis, labeled, pool
        )
        unlabeled = 0 if rest is None else rest.size
        fit, estimate, notes = reweighted(sample, labeled_fit, step, unlabeled, 1, options)

    lost = size - estimate.unlabeled
    notes += lost_notes(sample, lost)
    if pool is not None and estimate.unlabeled:
        notes += rare_error_notes(sample, estimate.unlabeled)
        notes += _wild_notes(0 if sums is None else sums.products.wild, bool(_given(imputed)))
        if factors.all_given:
            rows = factors.as_true(labeled), MappedPool(pool, factors.as_true)
            naive, failed = naive_on(sample, labeled_fit, *rows, options.use_t)
            notes += failed
    columns = _columns(sample, imputed, held, blend)
    scores = [r_squared(t, t - own, selection.fit_weights) for own, t in columns.values()]
    return Found(
        replace(held, predictions=np.column_stack([own for own, _ in columns.values()])),
        list(columns),
        fit,
        replace(estimate, learner_weights=np.repeat(estimate.learner_weights, len(columns))),
        labeled_fit.df,
        notes,
        shift,
        lost,
        singly=labeled_singly(labeled_fit, sums.shift if sums else None),
        naive=naive,
        stand_in_r2=scores,
    )


def _blend(learned: Array, truth: Array, root: Array | None) -> Array:
    """From a column per unknown column and learner, to the learners' best mix for each."""
    parts = []
    for own, target in zip(np.split(learned, truth.shape[1], axis=1), truth.T, strict=True):
        both = np.column_stack([own, target])
        vectors = list(scale_rows(both - both.mean(axis=0), root).T)
        parts.append(shares(least_weights(vectors, np.ptp(own, axis=0) > 0))[:, None])
    return linalg.block_diag(*parts)


def _given(imputed: ImputedDesign) -> dict[str, tuple[Array, Array]]:
    """For each factor with a given stand-in, its coded columns and the true ones."""
    factors = imputed.factors
    always_observed = factors.split(factors.always_observed, imputed.always_observed)
    truth = factors.split(factors.unknown, imputed.truth)
    return {name: (always_observed[name], truth[name]) for name in truth if name in always_observed}


def _columns(
    sample: Sample, imputed: ImputedDesign, held: OutOfFold, blend: Array | None
) -> dict[str, tuple[Array, Array]]:
    """By name, each column of stand-ins on the labeled rows, and the true one."""
    names, selection = imputed.factors.names, sample.selection
    found = {
        name: (column, sample.endog)
        for name, column in zip(selection.given_names, selection.given.T, strict=True)
    }
    parts = [([factor], "given", *pair) for factor, pair in _given(imputed).items()]
    if blend is not None:
        learned = held.predictions[:, len(selection.given_names) :] @ blend
        parts.append((imputed.factors.unknown, "learned", learned, imputed.truth))
    for factors, kind, own, truth in parts:
        found |= {f"{n} ({kind})": (own[:, j], truth[:, j]) for j, n in enumerate(names(factors))}
    return found


def rare_error_notes(sample: Sample, unlabeled: int) -> list[Note]:
    """Warn where too few labeled rows show a stand-in's errors for their variance to be known."""
    if sample.imputed is None:
        pairs = {sample.endog_name: (sample.selection.given, sample.endog[:, None])}
    else:
        pairs = _given(sample.imputed)
    notes, n = [], len(sample.endog)
    for name, (own, truth) in pairs.items():
        wrong, weights = (own != truth).any(axis=1), sample.selection.fit_weights
        errors, seen = int(wrong.sum()), worth(wrong, weights)
        if seen < min(_FEW_ERRORS, worth(wrong | True, weights) / 5) and unlabeled > n / 2:
            text = (
                f"The stand-in for {name} is wrong in {errors or 'none'} of the "
                f"{counted(n, 'labeled row')}{weighing(errors, seen)}. Errors that rare are hard "
                "to measure, so standard errors can be too small. "
            )
            text += "Label more rows." if errors else "Check that true values were not copied in."
            notes.append(Note(text, InferenceWarning))
    return notes


def _wild_notes(count: int, given: bool) -> list[Note]:
    """A warning if stand-ins were `given`. A learner that overshoots is simply corrected."""
    text = (
        f"In {counted(count, 'unlabeled row')} the stand-ins lie far outside the range of the "
        "labeled rows', and were moved to its edge. Look for failure codes such as -99 in the "
        "predictions and features. If the values are real, the labels miss a long tail and tests "
        "can reject too often: transform that variable, or label more rows."
    )
    return [Note(text, InferenceWarning if given else None)] if count else []


class _FirstSums(NamedTuple):
    products: Products
    shift: ShiftSums | None


@dataclass(frozen=True)
class _FirstPass:
    recalibrated: Recalibrated
    shift: ShiftTest
    compared: int

    def __call__(self, block: Block) -> _FirstSums:
        given = replace(block, predictions=block.predictions[:, : self.compared])
        return _FirstSums(self.recalibrated.products(block), self.shift(given))
