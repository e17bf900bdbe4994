"""Absorbed effects with learners and unlabeled rows, which are all read into memory at once."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ... import _support as support
from ..._core.arrays import Array
from ..._core.blocks import Pool, RowBlock
from ..._core.effects import MAX_DUMMY_LEVELS, Effects
from ..._core.full_sample import FullSampleFit, InMemoryFit
from ..._core.groups import Ids, Scores
from ..._core.labeled import LeastSquares
from ..._core.projection import Projection
from ..._core.rule import Rule
from ..._covariance.hc import HC1
from ..._fit.base_model import WorkingRows
from ..._fit.context import FitContext
from ..._formula.design import by_term
from ..._learning.learner import Inputs
from ..._learning.training import Predictor
from ..._messages import Note
from ..._sample.sample import Sample
from ...exceptions import DataError, OptionError
from .model import WithinModel
from .reading import Absorbed
from .target import WithinResidual

# Without unlabeled rows the learner only removes a bias of order 1/n, and needs no more than this.
_ENOUGH_ROWS = 20_000


class PanelModel(WithinModel):
    """The within regression, with learners that predict what the effects leave of the outcome."""

    supports = (
        support.COVARIANCES
        | support.COMMON_OPTIONS
        | {
            support.OUTCOME,
            support.EFFECTS,
            support.UNLABELED,
            support.PREDICTIONS,
            support.KNOWN_LABEL_PROB,
            support.DEBIAS,
        }
    )

    @cached_property
    def _all_rows(self) -> _AllRows:
        return _read_all_rows(self.sample, self.absorbed, self.effects)

    @property
    def _unit(self) -> tuple[list[Hashable], tuple[str, ...]]:
        """The columns and the id roles of the panel's unit: the effect with most labeled levels."""
        j = int(np.argmax([len(groups) for groups in self.effects.groups]))
        return list(self.absorbed.terms.values())[j], self.absorbed.roles[j]

    def covariance_rule(self, rule: Rule, chosen: bool) -> tuple[Rule, list[Note]]:
        """Replace HC2 and HC3 where leverages are out of reach, and recommend clustering."""
        has_leverages, notes = self._all_rows.effects.exact, []
        if rule.independent and rule.reduces_bias and not has_leverages:
            cause = (
                f"{rule.name} needs each row's leverage, which is out of reach when the effects "
                f"other than the largest have more than {MAX_DUMMY_LEVELS} levels"
            )
            if chosen:
                raise OptionError(f"{cause}. Use cov_type='HC1', or 'cluster'.")
            rule = HC1()
            notes.append(Note(f"The covariance is HC1. {cause}."))
        if rule.independent:
            column = self._unit[0][0]
            groups = repr(column) if self.sample.design_spec else "..."
            text = (
                f"These standard errors take the rows of one {column} to be independent, which in "
                "a panel they seldom are. To cluster, use "
                f"fit(cov_type='cluster', cov_kwds={{'groups': {groups}}})."
            )
            notes.append(Note(text))
        return rule, notes

    def shift_rule(self, rule: Rule) -> Rule:
        """Cluster by unit, since a unit's regressors are alike and units are labeled whole."""
        if rule.independent and len(self.effects.largest) > 1:
            return _ByLevel(self._unit[1])
        return rule

    def learner_inputs(self, context: FitContext) -> Inputs:
        """Return, for all rows, the regressors and features as they stand, then both demeaned."""
        all_rows, frame = self._all_rows, context.raw_variables()
        exog, features = self.sample.exog, self.sample.features
        if all_rows.unlabeled is not None and all_rows.raw is not None:
            exog = np.vstack([exog, all_rows.unlabeled.exog])
            features = np.vstack([features, all_rows.unlabeled.features])
            if frame is not None:
                frame = pd.concat([frame, all_rows.raw()], ignore_index=True)
        parts = [exog, features, all_rows.demeaned, all_rows.effects.demean(features)]
        out = np.empty((len(exog), sum(part.shape[1] for part in parts)))
        return Inputs(np.concatenate(parts, axis=1, out=out), frame)

    def learner_target(self, context: FitContext) -> WithinResidual:
        """Return the within residual, on bounded rows if it can move no standard error."""
        sample = self.sample
        only_debiases = self._all_rows.unlabeled is None and context.options.population
        n_inputs = 2 * (sample.exog.shape[1] + sample.features.shape[1])
        max_rows = _ENOUGH_ROWS if only_debiases else None
        return WithinResidual(sample.endog, sample.exog, self.effects, n_inputs, max_rows)

    def unlabeled_pool(
        self, context: FitContext, predictor: Predictor | None, inputs: Inputs | None
    ) -> Pool | None:
        """Return the unlabeled rows as one block, with predictions from their part of `inputs`."""
        if self.sample.unlabeled is None:
            return None
        block = self._all_rows.unlabeled
        if block is not None and predictor is not None and inputs is not None:
            rows = len(self.sample.endog) + block.positions
            learned = predictor(inputs.take(rows), block.positions, block.ids)
            block = replace(block, predictions=np.hstack([block.predictions, learned]))
        return _OneBlock(len(self.sample.unlabeled.table), block)

    @property
    def demeaned_unlabeled(self) -> Array:
        """The regressors of the usable unlabeled rows, less the effects in all rows."""
        return self._all_rows.demeaned[len(self.sample.endog) :]

    def full_sample_fit(
        self,
        working: WorkingRows,
        reference: LeastSquares,
        labeled: RowBlock,
        pool: Pool,
        keep_scores: bool,
    ) -> FullSampleFit | None:
        """Fit the within regression of the predictions on all rows."""
        unlabeled_predictions = pool.total(lambda block: block.predictions)
        if unlabeled_predictions is None:
            return None
        all_rows = self._all_rows
        projection = Projection.fit(all_rows.demeaned, all_rows.effects.weights, all_rows.effects)
        predictions = np.vstack([labeled.predictions, unlabeled_predictions])
        return InMemoryFit(reference, projection, predictions, all_rows.ids)


class _AllRows(NamedTuple):
    """The labeled rows, followed by the usable unlabeled ones."""

    effects: Effects
    ids: Ids
    demeaned: Array  # their regressors without the effects
    unlabeled: RowBlock | None = None
    raw: Callable[[], pd.DataFrame] | None = None  # returns the unlabeled rows' variables


def _read_all_rows(sample: Sample, absorbed: Absorbed, labeled_effects: Effects) -> _AllRows:
    """Read the unlabeled rows, which still have any columns that the labeled fit dropped."""
    assert absorbed.demeaned is not None
    block, raw = None, None
    if sample.unlabeled is not None:
        block, raw = sample.unlabeled.reader(sample.unlabeled.table, 0, 0)
    if block is None or not len(block):
        return _AllRows(labeled_effects, sample.ids, absorbed.demeaned)
    ids = Ids({role: np.r_[keys, block.ids[role]] for role, keys in sample.ids.keys.items()})
    weights = None if block.weights is None else np.r_[sample.selection.weights, block.weights]
    effects = absorbed.effects(ids, weights)
    demeaned = effects.demean(np.vstack([absorbed.exog, block.exog]))
    if (dependence := sample.dependence) is not None:
        demeaned, broken = dependence.reduce(demeaned)
        if broken.any():
            dropped = by_term(dependence.dropped_names, sample.design_spec)
            raise DataError(
                f"The labeled rows cannot tell {dropped} from the effects and the other "
                "columns, but unlabeled breaks that dependence. The population then has a "
                "coefficient that these labels cannot estimate. Drop that term, or label rows "
                "in which it varies."
            )
        block = replace(block, exog=block.exog[:, dependence.kept])
    return _AllRows(effects, ids, demeaned, block, raw)


@dataclass(frozen=True)
class _OneBlock:
    """A `Pool` whose usable rows are in memory as one block."""

    size: int
    block: RowBlock | None

    def total(self, summarise: Callable[[RowBlock], Any]) -> Any:
        return None if self.block is None else summarise(self.block)


@dataclass(frozen=True)
class _ByLevel(Rule):
    """Clusters by the levels of one effect. Only the test of shift uses it."""

    roles: tuple[str, ...]

    def collect(self, values: Array, ids: Ids) -> Scores:
        return ids.groups(*self.roles).sum(values)

    def clusters(self, ids: Ids) -> int:
        return len(ids.groups(*self.roles))
