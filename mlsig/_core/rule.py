"""What the estimators ask of a covariance. `_covariance/` has the rules themselves."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from .. import _support as support
from .._messages import Note
from .arrays import Array
from .folds import FoldScheme, RandomFolds
from .freedom import DesignSpread, Freedom, ScoreSpread
from .groups import Ids, Scores
from .projection import Projection

if TYPE_CHECKING:
    from .labeled import Estimate, LeastSquares


@dataclass(frozen=True)
class IdInput:
    """An id per row, as the user gave it."""

    spec: Any  # a column name, values, or a pair of them; None for the order of the rows
    argument: str  # the keyword that it came in
    noun: str  # what messages call one value
    ordered: bool = False  # whether its keys must sort as its values do
    effect: bool = False  # whether it is a fixed effect's, so that a row without it is dropped


@dataclass(frozen=True)
class Size:
    """What a small-sample factor counts in a whole set of rows."""

    rows: int
    parameters: int
    ids: Ids | None = None  # of the rows that count, if singletons do not

    @property
    def df(self) -> int:
        """Rows less parameters."""
        return self.rows - self.parameters


# What every built-in covariance has been tested with.
TESTED_OPTIONS = support.COMMON_OPTIONS | {
    support.UNLABELED,
    support.DASK,
    support.PREDICTIONS,
    support.KNOWN_LABEL_PROB,
    support.ESTIMATED_LABEL_PROB,
    support.EFFECTS,
    support.BLOCK_EFFECTS,
    support.OFFSET,
    support.DEBIAS,
}


class Rule(ABC):
    """A covariance: how the products p_i r_i of a fit become terms s, and those a matrix.

        cov = Σ s s' over `scores_to_square(scores)`  +  `cross(terms)`

    Terms are linear in the residuals, and in the coordinates of `projection.basis`. A set of rows
    may come in blocks: `sums` reads each, their results are added, and `scores` finishes the total.
    """

    name: ClassVar[str]  # its cov_type
    keywords: ClassVar[tuple[str, ...]] = ()  # of cov_kwds
    kind: ClassVar[str]  # the name by which models and designs declare it; see `_support.py`
    supports: ClassVar[frozenset[str]] = frozenset()  # every other option is refused
    noun: ClassVar[str] = "rows"  # what its terms belong to
    independent: ClassVar[bool] = False  # whether each row is a term, which can be squared at once
    cluster_roles: ClassVar[tuple[str, ...]] = ()  # the ids that are clusters
    reduces_bias: ClassVar[bool] = False  # whether it undoes the shrinking of residuals by leverage

    @classmethod
    def accepts(cls, cov_kwds: Mapping[str, Any], paired: bool) -> bool:
        """Whether this is the rule that is meant, among those of one name."""
        return True

    @classmethod
    def read(cls, cov_kwds: Mapping[str, Any], paired: bool) -> tuple[Rule, dict[str, IdInput]]:
        """The rule, and the ids that it needs by role. `paired`: there are unlabeled rows."""
        return cls(), {}

    def bound(self, distinct: Callable[[str], Array]) -> Rule:
        """The rule for these data. `distinct(role)` is an id's sorted keys over all rows."""
        return self

    @property
    def label(self) -> str:
        """The covariance in a few words."""
        return self.name

    @property
    def details(self) -> dict[str, Any]:
        """Its settings, as plain data for the record."""
        return {}

    def folds(self, n: int, ids: Ids) -> FoldScheme:
        """How the labeled rows may be dealt into folds."""
        return RandomFolds(n, ids, *self.cluster_roles)

    @abstractmethod
    def collect(self, values: Array, ids: Ids) -> Scores:
        """Add up a vector per row over the rows that share a term."""

    def sums(self, projection: Projection, resid: Array, ids: Ids) -> Any:
        """What a block adds, in a form that has `+`."""
        return self.collect(projection.products(resid), ids)

    def scores(self, sums: Any, size: Size) -> Scores:
        """Finish the sums of a whole set."""
        return sums

    def whole(self, projection: Projection, resid: Array, ids: Ids, size: Size) -> Scores:
        """The terms of a set that is one block."""
        return self.scores(self.sums(projection, resid, ids), size)

    def size(self, projection: Projection, ids: Ids) -> Size:
        """Count such a set."""
        (n, d), effects = projection.q.shape, projection.effects
        if effects is None:
            return Size(n, d)
        counted = effects.counted([ids.groups(role) for role in self.cluster_roles])
        alone = len(effects.singletons)
        return Size(n - alone, d + counted, ids.take(effects.informative) if alone else None)

    def scores_to_square(self, scores: Scores) -> Array:
        """The terms whose squares are added."""
        return scores.values

    def cross(self, scores: Scores) -> Array | float:
        """What the covariance has besides those squares."""
        return 0.0

    def tuning(self, projection: Projection, resid: Array, ids: Ids) -> Array:
        """A vector whose length the learners' weights should make small.

        It has no small-sample adjustment, so that the choice of one moves no estimate.
        """
        return self.scores_to_square(self.collect(projection.products(resid), ids)).ravel()

    def clusters(self, ids: Ids) -> int | None:
        """The number of labeled clusters, in the dimension that has fewest."""
        return min((len(ids.groups(role)) for role in self.cluster_roles), default=None)

    def df(self, ids: Ids, df_resid: int) -> int:
        """The degrees of freedom of t and F, as in statsmodels."""
        clusters = self.clusters(ids)
        return df_resid if clusters is None else clusters - 1

    def freedom(self, labeled_fit: LeastSquares, estimate: Estimate) -> Freedom:
        """For `small_sample`: the lesser of what the terms and the labeled design give."""
        groupings: list[Any] = [labeled_fit.ids.groups(role) for role in self.cluster_roles] or [
            None
        ]
        designs = [
            DesignSpread.of(labeled_fit.projection, groups, self.reduces_bias)
            for groups in groupings
        ]
        return Freedom(
            labeled_fit.projection.basis, [*self.score_spreads(estimate), *designs], labeled_fit.df
        )

    def score_spreads(self, estimate: Estimate) -> list[ScoreSpread]:
        """A source of degrees of freedom for each set of independent terms."""
        meat, scores = estimate.meat, estimate.scores.values
        scores = scores if meat.longest is None else np.vstack([scores, meat.longest.scores])
        return [ScoreSpread(scores, meat.outer, meat.scores)]

    def notes(self, ids: Ids) -> list[Note]:
        """What the user should know of this covariance on these labeled rows."""
        return []
