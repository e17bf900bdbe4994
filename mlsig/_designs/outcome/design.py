"""The default design: learners predict the outcome, on labeled rows and on any unlabeled ones."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ... import _support as support
from ..._core.arrays import Array
from ..._core.blocks import MappedPool, Pool, RowBlock
from ..._core.crossfit import crossfit
from ..._core.full_sample import Curvature, FullSampleFit
from ..._core.labeled import LeastSquares
from ..._fit.base_design import Correction, Design, solve_or_fall_back
from ..._fit.base_model import Estimator, WorkingRows
from ..._fit.context import FitContext
from ..._fit.options import Options
from ..._fit.out_of_fold import OutOfFold, prediction_names
from ..._fit.unlabeled_rows import CheckedPool
from ..._learning.training import Training
from ..._messages import Note
from ..split.design import SplitDesign
from ..stand_ins.naive import naive_fit
from ..stand_ins.section import stand_in_sections
from .economy import cross_fit_economically
from .section import OutcomeSection


class OutcomeDesign(Design[OutOfFold]):
    """Corrects the labeled fit by how the fit of the predictions moves when all rows are used.

    Without unlabeled rows, the predictions only remove the small-sample bias of least squares.
    """

    name = support.OUTCOME
    supports = (
        support.COVARIANCES
        | support.COMMON_OPTIONS
        | support.UNLABELED_OPTIONS
        | {support.EFFECTS, support.OFFSET, support.TAIL_GUARD, support.DEBIAS}
    )

    def for_options(self, options: Options) -> Design[Any]:
        """Return the paper's design in place of this one, if `method="split"` asks for it."""
        return SplitDesign() if options.method == "split" else self

    def predict(self, context: FitContext, training: Training | None) -> OutOfFold:
        """Cross-fit the outcome."""
        # A bad learner_weight should be refused before the training, which can take minutes.
        context.options.fixed_weights(prediction_names(context, context.learners))
        return cross_fit_economically(context, training)

    def correct(
        self, context: FitContext, out_of_fold: OutOfFold, pool: CheckedPool | None
    ) -> Correction:
        """Apply the cross-fitted estimator, and fit the naive comparator of any stand-in."""
        sample, options = context.sample, context.options
        labeled = sample.labeled_block(out_of_fold.predictions)
        estimates_label_prob = sample.selection.estimates_label_prob
        has_stand_in = sample.missing_pattern is not None
        labeled_part: RowBlock = labeled
        pool_part: Pool | None = pool
        if has_stand_in and pool is not None:
            labeled_part, pool_part = _with_stand_in(labeled), MappedPool(pool, _with_stand_in)

        @lru_cache(maxsize=1)  # under least squares, the naive fit asks for the same fit again
        def fit_all_rows(working: WorkingRows, reference: LeastSquares) -> FullSampleFit | None:
            if pool_part is None:
                return None
            return context.model.full_sample_fit(
                working, reference, labeled_part, pool_part, context.keeps_scores(pool)
            )

        def step(working: WorkingRows) -> Estimator:
            fit = fit_all_rows(working, working.fit)
            if has_stand_in and fit is not None:
                fit = _WithoutStandIn(fit, fit.coefficients[:, 1:], fit.unlabeled)
            return partial(
                crossfit,
                working.fit,
                working.of_block(labeled).predictions,
                fit,
                fixed_weights=options.fixed_weights(out_of_fold.names),
                debias=options.debias,
                tail_guard=options.tail_guard,
                # The estimate is doubly robust only if the learners count in full.
                weights_sum_to_one=estimates_label_prob and bool(context.learners),
            )

        correction = solve_or_fall_back(
            context, step, pool, OutcomeSection(), len(out_of_fold.names)
        )
        if not has_stand_in:
            return correction
        naive, notes = None, list[Note]()
        if correction.estimate.unlabeled:
            naive, notes = naive_fit(context, fit_all_rows)
        return replace(correction, other_sections=stand_in_sections(sample, naive), notes=notes)


def _with_stand_in(block: RowBlock) -> RowBlock:
    """Put the outcome's stand-in, which is the last feature, before the predictions.

    Those may have been pulled in, and the naive fit must take the stand-in as it was given.
    """
    return replace(block, predictions=np.hstack([block.features[:, -1:], block.predictions]))


@dataclass
class _WithoutStandIn:
    """A `FullSampleFit` without the column that `_with_stand_in` added."""

    whole: FullSampleFit
    coefficients: Array
    unlabeled: int

    def curvature(self, lam: Array) -> Curvature:
        return self.whole.curvature(np.r_[0, lam])
