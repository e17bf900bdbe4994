"""The unlabeled rows of a fit, which are compared with the labeled ones as they are first read."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import Array
from .._core.blocks import MappedPool, Pool, RowBlock
from .._core.projection import FarRowsError
from .._diagnostics.shift import ShiftSums, ShiftTest
from .._messages import distinct, listing
from ..exceptions import DataError
from .context import FitContext
from .far_values import FarPredictions, FarRegressors, FarSums, PredictionLimits
from .out_of_fold import OutOfFold
from .repeated_rows import RowSearch

# Sums lose their precision if far values have this many times the labeled rows' sum of squares.
_VAST = 1e11
# Clusters count as partly labeled if over this share of the labeled ones also have unlabeled rows.
_PARTLY_LABELED_SHARE = 0.1


class CheckedPool:
    """A `Pool` whose predictions are pulled in, and whose first pass also checks its rows.

    A pass over a large pool is slow, so the checks share the design's first pass. Since the driver
    gives a design only this pool, no design can leave them out.

    `out_of_fold` has the predictions as they were made, before the model clipped any. `stand_ins`
    names the variables that have a stand-in among the always observed columns. The design pulls in
    those, and any other predictions of regressors, once it has recalibrated them.
    """

    def __init__(
        self, pool: Pool, context: FitContext, out_of_fold: OutOfFold, stand_ins: Iterable[str]
    ) -> None:
        self._pool, self._context = pool, context
        sample = context.sample
        # Only given predictions are compared. Learned ones are functions of the other columns.
        n_given = len(sample.selection.unlabeled_given)
        self._labeled = sample.labeled_block(sample.selection.given[:, :n_given])
        rule = context.model.shift_rule(context.labeled_fit.rule)
        prefixes = tuple(f"{name}[" for name in stand_ins)
        is_stand_in = [f"{name}[".startswith(prefixes) for name in sample.observed_names]
        self.has_stand_ins = any(is_stand_in)
        self._checks = _Checks(
            n_given,
            ShiftTest.standardised_by(self._labeled, pool.size, rule),
            RowSearch.among(self._labeled),
            FarRegressors.of(self._labeled.exog, np.array(is_stand_in, dtype=bool)),
            PredictionLimits.of(context, out_of_fold) if out_of_fold.truth is None else None,
        )
        self._first_pass: _FirstSums | None = None

    @property
    def size(self) -> int:
        """The number of rows before any are dropped."""
        return self._pool.size

    def total(self, summarise: Callable[[RowBlock], Any]) -> Any:
        """Add up `summarise` over all blocks. Return None if no row is usable."""
        limits = self._checks.limits
        if self._first_pass is not None:
            pool = self._pool if limits is None else MappedPool(self._pool, limits.pull_in)
            return pool.total(summarise)
        self._first_pass = self._pool.total(_FirstPass(summarise, self._checks)) or _FirstSums()
        if (far := self._first_pass.far_regressors) is not None:
            vast = np.flatnonzero(far.squares > _VAST * _total_weight(self._labeled))
            if len(vast):
                raise _vast_error(self._context.sample.observed_names[j] for j in vast)
        return self._first_pass.requested

    @property
    def _sums(self) -> _FirstSums:
        """The sums of the first pass, which is made now if the design made none."""
        if self._first_pass is None:
            self.total(len)
        assert self._first_pass is not None
        return self._first_pass

    @property
    def usable_rows(self) -> int:
        """The number of rows that were not dropped."""
        return self._sums.rows

    @property
    def total_weight(self) -> float:
        """The sum of the sampling weights of all rows, labeled or not."""
        return self._sums.weight + _total_weight(self._labeled)

    @property
    def far_predictions(self) -> FarPredictions | None:
        """Sums over the far predictions of the outcome, if there are any."""
        return self._sums.far_predictions

    @property
    def far_regressors(self) -> FarSums | None:
        """Sums over the always observed columns' far values, if there are any."""
        return self._sums.far_regressors

    @property
    def holds_labeled_rows(self) -> bool:
        """Whether the labeled rows are distinctive, and most of them are here too."""
        counts = self._sums.repeats
        return counts is not None and self._checks.search.are_repeated(self._labeled, counts)

    @cached_property
    def _compared_names(self) -> list[str]:
        sample = self._context.sample
        given = sample.selection.unlabeled_given
        return distinct(
            [*sample.observed_names, *sample.named_labels, *sample.feature_names, *given]
        )

    @property
    def constant_features(self) -> list[str]:
        """The features that vary in the labeled rows, and not in the others that were compared."""
        sample, sums = self._context.sample, self._sums.shift
        if sums is None:
            return []
        first = len(sample.observed_names) + len(sample.named)
        features = first + np.flatnonzero(np.ptp(sample.features, axis=0))
        return [self._compared_names[j] for j in features[sums.constant_columns()[features]]]

    @cached_property
    def shift_pvalues(self) -> dict[str, float]:
        """For each regressor, feature and given prediction, the p-value of no shift."""
        sample, sums = self._context.sample, self._sums.shift
        if sums is None:
            return {}
        pvalues = self._checks.shift.pvalues(self._labeled, sample.selection.fit_weights, sums)
        names, intercept = self._compared_names, self._context.intercept
        return {name: float(pvalues[j]) for j, name in enumerate(names) if j != intercept}

    @property
    def clusters_partly_labeled(self) -> bool:
        """Whether labeled and unlabeled rows depend on each other, as in a shared cluster."""
        rule, sums = self._context.labeled_fit.rule, self._sums.shift
        if rule.independent or sums is None or sums.group_scores is None:
            return False
        if len(rule.cluster_roles) != 1:
            return True
        if sums.group_scores.keys is None:
            return False
        labeled_clusters = self._labeled.ids.groups(*rule.cluster_roles).keys
        return bool(
            np.isin(labeled_clusters, sums.group_scores.keys).mean() > _PARTLY_LABELED_SHARE
        )


class _Checks(NamedTuple):
    """What the first pass applies to each block. It is sent to the workers of a Dask pool."""

    n_given: int
    shift: ShiftTest
    search: RowSearch
    far: FarRegressors
    limits: PredictionLimits | None


class _FirstSums(NamedTuple):
    requested: Any = None  # what the design asked for
    rows: int = 0
    weight: float = 0
    shift: ShiftSums | None = None
    repeats: Array | None = None
    far_regressors: FarSums | None = None
    far_predictions: FarPredictions | None = None


@dataclass(frozen=True)
class _FirstPass:
    """Sums a block for the design and for the checks."""

    summarise: Callable[[RowBlock], Any]
    checks: _Checks

    def __call__(self, block: RowBlock) -> _FirstSums:
        checks, far_predictions = self.checks, None
        compared = replace(block, predictions=block.predictions[:, : checks.n_given])
        with np.errstate(over="ignore", invalid="ignore"):  # vast values get a message of our own
            if checks.limits is not None:
                block, far_predictions = checks.limits(block)
            return _FirstSums(
                requested=self.summarise(block),
                rows=len(block),
                weight=_total_weight(block),
                shift=checks.shift(compared),
                repeats=checks.search(compared),
                far_regressors=checks.far(block),
                far_predictions=far_predictions,
            )


def _total_weight(block: RowBlock) -> float:
    return len(block) if block.weights is None else float(block.weights.sum())


def _vast_error(names: Iterable[str]) -> DataError:
    return DataError(
        f"Some unlabeled rows lie vastly outside the range of the labeled ones, in "
        f"{listing(names) or 'the regressors'}. Check both for other units, and for codes such as "
        "999999999 that stand for missing values."
    )


@contextmanager
def refusing_far_rows() -> Iterator[None]:
    """Explain a fit on all rows that lost its precision."""
    try:
        yield
    except FarRowsError:
        raise _vast_error([]) from None
