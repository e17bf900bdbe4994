"""The rows of a model with absorbed effects, which are all read into memory at once."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._core.blocks import Block
from ..._core.effects import SMALL, Effects
from ..._core.full_sample import InMemoryFit
from ..._core.groups import Ids, Scores
from ..._core.labeled import LeastSquares
from ..._core.projection import Projection
from ..._core.rule import Rule
from ..._covariance.hc import HC1
from ..._formula.design import by_term
from ..._learning.learner import Inputs
from ..._learning.targets import WithinResidual
from ..._learning.training import Predictor
from ..._messages import Note
from ..._sample.sample import Sample
from ...exceptions import DataError, OptionError

# Without unlabeled rows the learner only removes a bias of order 1/n, and needs no more than this.
_ENOUGH_ROWS = 20_000


@dataclass(frozen=True)
class Panel:
    """T: the labeled rows, then the unlabeled ones. It is a `Pool` of the latter."""

    sample: Sample
    own: Effects  # of L
    effects: Effects  # of T
    ids: Ids
    demeaned: Array  # T's design without its effects
    rest: Block | None = None  # the usable unlabeled rows
    raw: Callable[[], pd.DataFrame] | None = None  # their variables

    @classmethod
    def of(cls, sample: Sample, own: Effects) -> Panel:
        """Read the unlabeled rows, which still have the columns that L dropped."""
        absorbed, unlabeled = sample.absorbed, sample.unlabeled
        assert absorbed is not None and absorbed.demeaned is not None
        rest, raw = (None, None) if unlabeled is None else unlabeled.reader(unlabeled.table, 0, 0)
        if rest is None or not len(rest):
            return cls(sample, own, own, sample.ids, absorbed.demeaned)
        ids = Ids({role: np.r_[keys, rest.ids[role]] for role, keys in sample.ids.keys.items()})
        weights = None if rest.weights is None else np.r_[sample.selection.weights, rest.weights]
        effects = absorbed.effects(ids, weights)
        demeaned = effects.demean(np.vstack([absorbed.exog, rest.exog]))
        if (dependence := sample.dependence) is not None:
            demeaned, broken = dependence.reduce(demeaned)
            if broken.any():
                dropped = by_term(dependence.dropped_names, sample.design)
                raise DataError(
                    f"The labeled rows cannot tell {dropped} from the effects and the other "
                    "columns, but unlabeled breaks that dependence. The population then has a "
                    "coefficient that these labels cannot estimate. Drop that term, or label rows "
                    "in which it varies."
                )
            rest = replace(rest, exog=rest.exog[:, dependence.kept])
        return cls(sample, own, effects, ids, demeaned, rest, raw)

    @property
    def _largest(self) -> tuple[list[Hashable], tuple[str, ...]]:
        """The columns and roles of the effect with most labeled levels."""
        absorbed, j = self.sample.absorbed, int(np.argmax([len(g) for g in self.own.groups]))
        assert absorbed is not None
        return list(absorbed.terms.values())[j], absorbed.roles[j]

    def settle(self, rule: Rule, chosen: bool) -> tuple[Rule, list[Note]]:
        """The rule that these effects allow, and notes on it. `chosen`: the user named it."""
        notes = []
        if rule.independent and rule.reduces_bias and not self.effects.exact:
            cause = (
                f"{rule.name} needs each row's leverage, which is out of reach when the effects "
                f"other than the largest have more than {SMALL} levels"
            )
            if chosen:
                raise OptionError(f"{cause}. Use cov_type='HC1', or 'cluster'.")
            rule = HC1()
            notes.append(Note(f"The covariance is HC1. {cause}."))
        if rule.independent:
            column = self._largest[0][0]
            groups = repr(column) if self.sample.design else "..."
            text = (
                f"These standard errors take the rows of one {column} to be independent, which in "
                "a panel they seldom are. To cluster, use "
                f"fit(cov_type='cluster', cov_kwds={{'groups': {groups}}})."
            )
            notes.append(Note(text))
        return rule, notes

    def shift_rule(self, rule: Rule) -> Rule:
        """Whatever the errors do, a unit's regressors are alike, and units are labeled whole."""
        return (
            _ByLevel(self._largest[1]) if rule.independent and len(self.own.largest) > 1 else rule
        )

    def inputs(self, frame: pd.DataFrame | None) -> Inputs:
        """What learners see of T: regressors and features as they stand, then both demeaned."""
        exog, features = self.sample.exog, self.sample.features
        if self.rest is not None and self.raw is not None:
            exog = np.vstack([exog, self.rest.exog])
            features = np.vstack([features, self.rest.features])
            frame = None if frame is None else pd.concat([frame, self.raw()], ignore_index=True)
        parts = [exog, features, self.demeaned, self.effects.demean(features)]
        out = np.empty((len(exog), sum(part.shape[1] for part in parts)))
        return Inputs(np.concatenate(parts, axis=1, out=out), frame)

    def target(self, for_sample: bool) -> WithinResidual:
        """What they learn. Under target="sample" they always matter to the standard errors."""
        sample = self.sample
        limit = _ENOUGH_ROWS if self.rest is None and not for_sample else None
        width = 2 * (sample.exog.shape[1] + sample.features.shape[1])
        return WithinResidual(sample.endog, sample.exog, self.own, width, limit)

    def predicted(self, predictor: Predictor | None, inputs: Inputs | None) -> Panel | None:
        """The pool, with the learners' predictions from `inputs` for all of T."""
        rest = self.rest
        if rest is None or predictor is None or inputs is None:
            return None if self.sample.unlabeled is None else self
        rows = len(self.sample.endog) + rest.positions
        learned = predictor(inputs.take(rows), rest.positions, rest.ids)
        return replace(self, rest=replace(rest, predictions=np.hstack([rest.predictions, learned])))

    def third_fit(self, labeled_fit: LeastSquares, predictions: Array) -> InMemoryFit:
        """The within regression of the predictions on T."""
        assert self.rest is not None
        projection = Projection.fit(self.demeaned, self.effects.weights, self.effects)
        return InMemoryFit(
            labeled_fit, projection, np.vstack([predictions, self.rest.predictions]), self.ids
        )

    @property
    def size(self) -> int:
        """See `Pool`."""
        return 0 if self.sample.unlabeled is None else len(self.sample.unlabeled.table)

    def total(self, summarise: Callable[[Block], Any]) -> Any:
        """See `Pool`."""
        return None if self.rest is None else summarise(self.rest)


@dataclass(frozen=True)
class _ByLevel(Rule):
    roles: tuple[str, ...]

    def collect(self, values: Array, ids: Ids) -> Scores:
        return ids.groups(*self.roles).sum(values)

    def clusters(self, ids: Ids) -> int:
        return len(ids.groups(*self.roles))
