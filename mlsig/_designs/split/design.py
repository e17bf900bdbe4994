"""The design of Teng and Yuan (2020): train on some labeled rows, and validate on the others."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from pandas.api import types

from ... import _support as support
from ..._core.arrays import Array
from ..._core.blocks import RowBlock
from ..._core.folds import Folds, random_folds
from ..._core.full_sample import MomentsIn
from ..._core.projection import Moments
from ..._fit.base_design import Correction, Design
from ..._fit.context import FitContext
from ..._fit.identify import decompose
from ..._fit.out_of_fold import OutOfFold, prediction_names
from ..._fit.unlabeled_rows import CheckedPool
from ..._learning.targets import Observed
from ..._learning.training import Training
from ..._messages import check_probability, counted
from ..._sample.sample import Sample
from ...exceptions import DataError, OptionError
from ..stand_ins.section import stand_in_sections
from .estimator import largest_norm, split, stack_weights

_BLEND_FOLDS = 5  # within the training rows


@dataclass(frozen=True, kw_only=True)
class SplitPredictions(OutOfFold):
    """Predictions for the validation rows, and NaN for the training rows."""

    blend: Array  # (k,), the convex combination of the columns, chosen on the training rows


class SplitDesign(Design[SplitPredictions]):
    """Projects the learner on the regressors, and corrects that with its validation errors."""

    name = support.SPLIT
    supports = frozenset(
        {
            support.INDEPENDENT,
            support.UNLABELED,
            support.DASK,
            support.PREDICTIONS,
            support.FEATURES,
            support.SAMPLE_TARGET,
        }
    )

    def predict(self, context: FitContext, training: Training | None) -> SplitPredictions:
        """Choose the validation rows, train on the others, and blend the predictions."""
        sample = context.sample
        rng = np.random.default_rng(context.options.seed)
        validation = _validation_rows(sample, context.options.validation, rng)
        names = prediction_names(context, context.learners)
        _require_enough_rows(sample, validation, len(names), trains=training is not None)

        assignment = np.where(validation, 0, -1)  # one fold, and -1 for rows that only train
        predictions, by_repeat, predictor = sample.selection.given, None, None
        if training is not None:
            by_repeat, predictor = training.run(Folds([assignment]), rng)
            predictions = np.hstack([predictions, by_repeat[0]])
        blend = np.ones(1)
        if len(names) > 1:
            blend = _blend(sample, training, np.flatnonzero(~validation), rng)
        return SplitPredictions(
            predictions=predictions,
            names=names,
            predictor=predictor,
            assignments=[assignment],
            by_repeat=by_repeat,
            held_out=validation,
            blend=blend,
        )

    def correct(
        self, context: FitContext, out_of_fold: SplitPredictions, pool: CheckedPool | None
    ) -> Correction:
        """Apply the paper's estimator."""
        sample, labeled_fit = context.sample, context.labeled_fit
        assert out_of_fold.held_out is not None
        sums = None
        if pool is not None:
            sums = pool.total(partial(_sum_block, MomentsIn(labeled_fit.projection.basis)))
        estimate, section = split(
            labeled_fit,
            sample.labeled_block(out_of_fold.predictions),
            sample.endog,
            validation=out_of_fold.held_out,
            pool=None if sums is None else pool,  # no row is usable, so spare the second pass
            pool_moments=None if sums is None else sums.moments,
            pool_norm=0.0 if sums is None else max(sums.largest_norms),
            blend=out_of_fold.blend,
            population=context.options.population,
        )
        df = section.validation_rows - len(sample.names)
        return Correction(estimate, labeled_fit, df, section, stand_in_sections(sample, naive=None))


def _validation_rows(sample: Sample, spec: Any, rng: np.random.Generator) -> Array:
    """Return a mask of the validation rows, from a share or from the user's own mask."""
    n = len(sample.endog)
    if isinstance(spec, Real):
        return rng.permutation(n) < round(check_probability("validation", spec) * n)
    mask = sample.selection.row_map.on_labeled(spec, "validation")
    if not types.is_bool_dtype(mask.dtype) or mask.hasnans:
        raise OptionError("validation must be a share, or True or False for each labeled row.")
    return mask.to_numpy(bool)


def _require_enough_rows(sample: Sample, validation: Array, n_columns: int, trains: bool) -> None:
    """Refuse validation rows that identify no fit, and training rows too few to train or blend."""
    remedy = "Use method='crossfit', which uses every row, or a larger validation share."
    if validation.sum() <= len(sample.names):
        raise DataError(
            f"{counted(len(sample.names), 'coefficient')} cannot be estimated, with standard "
            f"errors, from {counted(validation.sum(), 'validation row')}. {remedy}"
        )
    decompose(sample.exog[validation], None, sample.names, "validation rows", remedy)
    needed = 2 if trains else 0
    if n_columns > 1:
        needed = _BLEND_FOLDS
    n_training = int((~validation).sum())
    if n_training < needed:
        raise DataError(
            f"validation leaves {n_training} of {len(validation):,} labeled rows for training, and "
            f"{needed} are needed. Lower it."
        )


def _blend(
    sample: Sample, training: Training | None, rows: Array, rng: np.random.Generator
) -> Array:
    """Cross-validate within the training `rows`, since a blend must not see the validation rows."""
    predictions, endog = sample.selection.given[rows], sample.endog[rows]
    if training is not None:
        inner = replace(
            training,
            inputs=training.inputs.take(rows),
            targets=[Observed(endog)],
            keep_models=False,
        )
        by_repeat, _ = inner.run(Folds([random_folds(len(rows), _BLEND_FOLDS, None, rng)]), rng)
        predictions = np.hstack([predictions, by_repeat[0]])
    return stack_weights(predictions, endog)


class _PoolSums(NamedTuple):
    moments: Moments
    largest_norms: list[float]  # of a row in each block, for the finite-sample bounds


def _sum_block(moments: MomentsIn, block: RowBlock) -> _PoolSums:
    return _PoolSums(moments(block), [largest_norm(block.exog)])
