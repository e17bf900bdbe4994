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
from .groups import Groups, Ids, Scores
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
    effect: bool = False  # whether it is a fixed effect, so that a row without it is dropped


@dataclass(frozen=True)
class Size:
    """The numbers of rows and of parameters that a small-sample factor uses for a set of rows."""

    rows: int
    parameters: int
    ids: Ids | None = None  # of the rows that count, if singletons were left out

    @property
    def df(self) -> int:
        """The number of rows less the number of parameters."""
        return self.rows - self.parameters


# What every built-in covariance has been tested with.
TESTED_OPTIONS = (
    support.COMMON_OPTIONS
    | support.UNLABELED_OPTIONS
    | {support.EFFECTS, support.BLOCK_EFFECTS, support.OFFSET, support.DEBIAS}
)


class Rule(ABC):
    """A type of covariance, which says how residuals become scores, and scores a matrix.

    Row i contributes the product p_i r_i of its influence (see `Projection`) and its residual. A
    rule rescales these products, or sums them by group, to make the scores s. Then::

        cov = Σ s s' over scores_to_square(scores)  +  cross(scores)

    Scores are linear in the residuals, and are in the coordinates of `projection.basis`. A set of
    rows may come in blocks: `sums` reads each, their results are added, and `scores` finishes the
    total.
    """

    name: ClassVar[str]  # its cov_type
    keywords: ClassVar[tuple[str, ...]] = ()  # the keys of cov_kwds that it takes
    kind: ClassVar[str]  # the name by which models and designs declare it; see `_support.py`
    supports: ClassVar[frozenset[str]] = frozenset()  # every other option is refused
    noun: ClassVar[str] = "rows"  # what messages call the things that have a score each
    # Whether each row has a score of its own, which can be squared as soon as the row is read.
    independent: ClassVar[bool] = False
    cluster_roles: ClassVar[tuple[str, ...]] = ()  # the ids that are clusters
    reduces_bias: ClassVar[bool] = False  # whether it undoes the shrinking of residuals by leverage

    @classmethod
    def accepts(cls, cov_kwds: Mapping[str, Any], paired: bool) -> bool:
        """Return whether the keywords mean this rule, among those that have its name."""
        return True

    @classmethod
    def read(cls, cov_kwds: Mapping[str, Any], paired: bool) -> tuple[Rule, dict[str, IdInput]]:
        """Read `cov_kwds`, and return the rule and the ids that it needs, by role.

        `paired` says that there are unlabeled rows, so ids may come as a (labeled, unlabeled) pair.
        """
        return cls(), {}

    def for_data(self, distinct: Callable[[str], Array]) -> Rule:
        """Return the rule with any settings that depend on the data filled in.

        `distinct(role)` returns the sorted, distinct keys of an id over all rows, labeled or not.
        """
        return self

    @property
    def label(self) -> str:
        """The covariance in a few words."""
        return self.name

    @property
    def details(self) -> dict[str, Any]:
        """The rule's settings, as plain data for the record."""
        return {}

    @property
    def group_roles(self) -> tuple[str, ...]:
        """The ids whose rows share a score: by default the clusters, and under HAC the periods."""
        return self.cluster_roles

    def folds(self, n: int, ids: Ids) -> FoldScheme:
        """Return the scheme that deals the n labeled rows into folds, keeping clusters whole."""
        return RandomFolds(n, ids, *self.cluster_roles)

    @abstractmethod
    def collect(self, values: Array, ids: Ids) -> Scores:
        """Sum (n, d) values over the rows that share a score, with no small-sample adjustment."""

    def sums(self, projection: Projection, resid: Array, ids: Ids) -> Any:
        """Return what a block with these (n,) residuals adds to the scores, in a form with `+`."""
        return self.collect(projection.products(resid), ids)

    def scores(self, sums: Any, size: Size) -> Scores:
        """Turn the `sums` of a whole set of rows into scores, with any small-sample adjustment."""
        return sums

    def scores_of_block(self, projection: Projection, resid: Array, ids: Ids, size: Size) -> Scores:
        """Return the scores of (n,) residuals, for a set of rows that is a single block."""
        return self.scores(self.sums(projection, resid, ids), size)

    def size(self, projection: Projection, ids: Ids) -> Size:
        """Count the rows and parameters of a set that is a single block, without singletons."""
        n, d = projection.q.shape
        effects = projection.effects
        if effects is None:
            return Size(n, d)
        absorbed = effects.counted([ids.groups(role) for role in self.cluster_roles])
        n_singletons = len(effects.singletons)
        counted_ids = ids.take(effects.informative) if n_singletons else None
        return Size(n - n_singletons, d + absorbed, counted_ids)

    def scores_to_square(self, scores: Scores) -> Array:
        """Return the (m, d) scores whose outer products are added to the covariance."""
        return scores.values

    def cross(self, scores: Scores) -> Array | float:
        """Return the (d, d) matrix that the covariance has besides those outer products, or 0."""
        return 0.0

    def tuning(self, projection: Projection, resid: Array, ids: Ids) -> Array:
        """Return a vector, linear in `resid`, whose length the learner weights should make small.

        It has no small-sample adjustment, so that the choice of an adjustment moves no estimate.
        """
        return self.scores_to_square(self.collect(projection.products(resid), ids)).ravel()

    def clusters(self, ids: Ids) -> int | None:
        """Return the number of clusters in the dimension with fewest, or None without clusters."""
        return min((len(ids.groups(role)) for role in self.cluster_roles), default=None)

    def df(self, ids: Ids, df_resid: int) -> int:
        """Return the degrees of freedom of t and F as in statsmodels: G - 1 for G clusters."""
        clusters = self.clusters(ids)
        return df_resid if clusters is None else clusters - 1

    def freedom(self, labeled_fit: LeastSquares, estimate: Estimate) -> Freedom:
        """Return the degrees of freedom for `small_sample`.

        They are the least of those from the scores, from the labeled design matrix, and from `df`.
        """
        projection = labeled_fit.projection
        groupings: list[Groups | None] = [None]  # each row is then a cluster
        if self.cluster_roles:
            groupings = [labeled_fit.ids.groups(role) for role in self.cluster_roles]
        design_spreads = [
            DesignSpread.of(projection, clusters, self.reduces_bias) for clusters in groupings
        ]
        return Freedom(
            projection.basis, [*self.score_spreads(estimate), *design_spreads], labeled_fit.df
        )

    def score_spreads(self, estimate: Estimate) -> list[ScoreSpread]:
        """Return a source of degrees of freedom for each set of independent scores."""
        meat = estimate.meat
        scores = estimate.scores.values
        if meat.longest is not None:
            scores = np.vstack([scores, meat.longest.scores])
        return [ScoreSpread(scores, meat.outer, meat.n_scores)]

    def notes(self, ids: Ids) -> list[Note]:
        """Return what the user should know about this covariance on these labeled rows."""
        return []
