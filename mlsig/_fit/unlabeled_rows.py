"""The unlabeled rows of a fit, which are compared with the labeled ones as they are first read."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._core.blocks import Pool, RowBlock
from .._core.projection import FarRowsError
from .._diagnostics.shift import ShiftSums, ShiftTest
from .._messages import distinct
from ..exceptions import DataError
from .context import FitContext
from .out_of_fold import OutOfFold

# Clusters count as partly labeled if over this share of the labeled ones also have unlabeled rows.
_PARTLY_LABELED_SHARE = 0.1


class CheckedPool:
    """A `Pool` whose first pass also tests for covariate shift.

    A pass over a large pool is slow, so the test shares the design's first pass. Since the driver
    gives a design only this pool, no design can leave the test out.
    """

    def __init__(self, pool: Pool, context: FitContext, out_of_fold: OutOfFold) -> None:
        self._pool, self._context = pool, context
        # Only given predictions are compared. Learned ones are functions of the other columns.
        self._n_given = len(context.sample.selection.unlabeled_given)
        self._labeled = context.sample.labeled_block(out_of_fold.predictions[:, : self._n_given])
        rule = context.model.shift_rule(context.labeled_fit.rule)
        self._test = ShiftTest.standardised_by(self._labeled, pool.size, rule)
        self._first_pass: _FirstSums | None = None

    @property
    def size(self) -> int:
        """The number of rows before any are dropped."""
        return self._pool.size

    def total(self, summarise: Callable[[RowBlock], Any]) -> Any:
        """Add up `summarise` over all blocks. Return None if no row is usable."""
        if self._first_pass is not None:
            return self._pool.total(summarise)
        sums = self._pool.total(_FirstPass(summarise, self._test, self._n_given))
        self._first_pass = sums or _FirstSums(None, None, 0)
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

    @cached_property
    def shift_pvalues(self) -> dict[str, float]:
        """For each regressor, feature and given prediction, the p-value of no shift."""
        sample, sums = self._context.sample, self._sums.shift
        if sums is None:
            return {}
        pvalues = self._test.pvalues(self._labeled, sample.selection.fit_weights, sums)
        names = distinct(
            [
                *sample.observed_names,
                *sample.named_labels,
                *sample.feature_names,
                *sample.selection.unlabeled_given,
            ]
        )
        intercept = self._context.intercept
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


class _FirstSums(NamedTuple):
    requested: Any  # what the design asked for
    shift: ShiftSums | None
    rows: int


@dataclass(frozen=True)
class _FirstPass:
    """Sums a block for the design and for the test of shift."""

    summarise: Callable[[RowBlock], Any]
    test: ShiftTest
    n_given: int

    def __call__(self, block: RowBlock) -> _FirstSums:
        compared = replace(block, predictions=block.predictions[:, : self.n_given])
        return _FirstSums(self.summarise(block), self.test(compared), len(block))


@contextmanager
def refusing_far_rows() -> Iterator[None]:
    """Explain a fit on all rows that lost its precision."""
    try:
        yield
    except FarRowsError:
        raise DataError(
            "Some unlabeled rows lie vastly outside the range of the labeled ones. Check both "
            "for other units, and for codes such as 999999999 that stand for missing values."
        ) from None
