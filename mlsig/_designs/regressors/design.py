"""The design in which unlabeled rows lack regressors, and stand-ins take their place."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import linalg

from ... import _support as support
from ..._core.arrays import Array, scale_rows
from ..._core.blocks import MappedPool, Pool, RowBlock
from ..._core.crossfit import best_weights, shares
from ..._core.dependence import Dependence
from ..._fit.base_design import Correction, Design, solve_or_fall_back
from ..._fit.base_model import Estimator, WorkingRows
from ..._fit.context import FitContext
from ..._fit.out_of_fold import OutOfFold, cross_fit
from ..._fit.unlabeled_rows import CheckedPool
from ..._learning.targets import Observed, Target
from ..._learning.training import Training
from ..._messages import Note
from ..._record.inference import Inference
from ..._sample.sample import Sample
from ..stand_ins.factors import ImputedDesign, Rebuild
from ..stand_ins.naive import naive_fit
from ..stand_ins.section import stand_in_sections
from .estimator import Recalibrated, estimate_with_stand_ins
from .section import RegressorsSection


@dataclass(frozen=True, kw_only=True)
class StandInPredictions(OutOfFold):
    """Its `predictions` have one column for each stand-in, and this keeps each learner's too."""

    unblended: Array  # (n, k), in the columns that the pool gives
    blend: Array | None  # combines the learners into one prediction for each unknown column


@dataclass(frozen=True)
class RegressorsDesign(Design[StandInPredictions]):
    """Learns what the unlabeled rows lack, rebuilds their regressors, and corrects the fit."""

    imputed: ImputedDesign

    name = support.REGRESSORS
    supports = (
        support.COVARIANCES | support.COMMON_OPTIONS | support.UNLABELED_OPTIONS | {support.OFFSET}
    )

    def without_columns(self, dependence: Dependence) -> RegressorsDesign:
        """Rebuild only the kept columns, and the outcome, which comes last."""
        factors = replace(self.imputed.factors, kept=np.r_[dependence.kept, len(dependence.names)])
        return RegressorsDesign(replace(self.imputed, factors=factors))

    def learned_values(self, sample: Sample) -> Array:
        """Return the true values of the columns that the unlabeled rows lack."""
        return self.imputed.truth

    def needs_learner(self, sample: Sample) -> bool:
        """Return whether some unknown factor has no given stand-in."""
        return not self.imputed.factors.all_given

    def given_stand_ins(self, sample: Sample) -> dict[str, tuple[Array, Array]]:
        """Return, for each factor with a given stand-in, its coded columns and the true ones."""
        factors = self.imputed.factors
        observed = factors.split(factors.always_observed, self.imputed.always_observed)
        truth = factors.split(factors.unknown, self.imputed.truth)
        return {name: (observed[name], truth[name]) for name in truth if name in observed}

    def targets(self, context: FitContext) -> list[Target]:
        """Return each column that the unlabeled rows lack."""
        return [Observed(column) for column in self.imputed.truth.T]

    def predict(self, context: FitContext, training: Training | None) -> StandInPredictions:
        """Cross-fit each unknown column, and blend the learners for each."""
        _fixed_weight(context)  # refuses a bad one before the training, which can take minutes
        cross_fitted = cross_fit(context, training)
        learned = cross_fitted.predictions[:, len(context.sample.selection.given_names) :]
        blend = None
        if training is not None:
            blend = _blend(learned, self.imputed.truth, context.labeled_fit.projection.root)
        sample, factors = context.sample, self.imputed.factors
        given = zip(sample.selection.given_names, sample.selection.given.T, strict=True)
        names, by_variable = [], []
        for name, column in given:
            names.append(name)
            by_variable.append((sample.endog_name, column[:, None], sample.endog[:, None]))
        sources = {"given": self.given_stand_ins(sample)}
        if blend is not None:
            predicted = factors.split(factors.unknown, learned @ blend)
            truth = factors.split(factors.unknown, self.imputed.truth)
            sources["learned"] = {factor: (predicted[factor], truth[factor]) for factor in truth}
        for source, pairs in sources.items():
            names += [f"{name} ({source})" for name in factors.names(pairs)]
            by_variable += [(factor, *pair) for factor, pair in pairs.items()]
        _, stand_ins, truths = zip(*by_variable, strict=True)
        return StandInPredictions.extending(
            cross_fitted,
            predictions=np.hstack(stand_ins),
            names=names,
            truth=np.hstack(truths),
            by_variable=by_variable,
            unblended=cross_fitted.predictions,
            blend=blend,
        )

    def correct(
        self, context: FitContext, out_of_fold: StandInPredictions, pool: CheckedPool | None
    ) -> Correction:
        """Recalibrate the stand-ins on the labeled rows, and move toward the fit on all rows."""
        sample, labeled_fit = context.sample, context.labeled_fit
        labeled = sample.labeled_block(out_of_fold.unblended)
        rebuild = Rebuild(
            self.imputed.factors, len(sample.selection.given_names), out_of_fold.blend
        )
        outcome = context.model.outcome_to_impute(labeled_fit)
        recalibrated = Recalibrated.fit(
            labeled_fit.projection, sample.exog, outcome, labeled, rebuild
        )
        first_pass = None if pool is None else pool.total(recalibrated.cross_products)
        fixed_weight = _fixed_weight(context)

        def step(working: WorkingRows) -> Estimator:
            rows = replace(recalibrated, to_working_rows=working.transform_imputed())
            pool_sums = first_pass
            if rows.to_working_rows is not None and pool is not None:
                pool_sums = pool.total(rows.cross_products)
            return partial(
                estimate_with_stand_ins,
                working.fit,
                rows,
                labeled,
                pool,
                pool_sums,
                fixed_weight=fixed_weight,
                keep_scores=context.keeps_scores(pool),
            )

        correction = solve_or_fall_back(context, step, pool, _section(context), n_weights=1)
        naive, notes = None, list[Note]()
        if pool is not None and first_pass is not None and self.imputed.factors.all_given:
            naive, notes = self._naive_fit(context, labeled, pool)
        weights = np.repeat(correction.estimate.learner_weights, len(out_of_fold.names))
        return replace(
            correction,
            estimate=replace(correction.estimate, learner_weights=weights),
            other_sections=stand_in_sections(sample, naive),
            notes=notes,
            pulled_in=None if first_pass is None else first_pass.pulled_in,
        )

    def _naive_fit(
        self, context: FitContext, labeled: RowBlock, pool: Pool
    ) -> tuple[Inference | None, list[Note]]:
        """Fit all rows with the given stand-ins in place of the true values."""
        as_true = self.imputed.factors.as_true
        fit_all_rows = partial(
            context.model.full_sample_fit,
            labeled=as_true(labeled),
            pool=MappedPool(pool, as_true),
            keep_scores=False,
        )
        return naive_fit(context, fit_all_rows)


def _blend(learned: Array, truth: Array, root_weights: Array | None) -> Array:
    """Find the learners' best convex combination for each unknown column.

    Parameters
    ----------
    learned : ndarray of shape (n, u * k)
        For each of u unknown columns, the predictions of k learners.
    truth : ndarray of shape (n, u)

    Returns
    -------
    ndarray of shape (u * k, u)
        Block diagonal, so that ``learned @ blend`` has a column for each of `truth`.
    """
    blocks = []
    for predictions, target in zip(np.split(learned, truth.shape[1], axis=1), truth.T, strict=True):
        both = np.column_stack([predictions, target])
        centred = list(scale_rows(both - both.mean(axis=0), root_weights).T)
        varies = np.ptp(predictions, axis=0) > 0
        blocks.append(shares(best_weights(centred, varies))[:, None])
    return linalg.block_diag(*blocks)


def _fixed_weight(context: FitContext) -> float | None:
    """Return the one weight of all stand-ins, or None if it is to be tuned."""
    fixed = context.options.fixed_weights(["the stand-ins together"])
    if fixed is not None:
        return float(fixed[0])
    # With estimated labeling probabilities, the estimate is doubly robust only at full weight.
    return 1.0 if context.sample.selection.estimates_label_prob else None


def _section(context: FitContext) -> RegressorsSection:
    sample = context.sample
    assert sample.missing_pattern is not None
    sources = [*map(str, sample.missing_pattern.mapped.values()), *sample.selection.given_names]
    sources += [learner.name for learner in context.learners]
    return RegressorsSection(sources or ["linear"])
