"""The unlabeled rows of a fit: reading them, and testing whether they look like the others."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._core.blocks import Block, Pool
from .._core.first_pass import FirstPass, FirstSums
from .._core.full_sample import MomentsIn
from .._core.groups import Scores
from .._core.labeled import LeastSquares
from .._core.projection import FarRowsError
from .._core.rule import Rule
from .._data.frames import is_dask
from .._diagnostics.shift import ShiftSums, ShiftTest
from .._learning.training import Predictor
from .._messages import Note, counted, distinct
from .._sample.sample import Sample
from .._unlabeled.scan import LocalPool, Scanner
from ..exceptions import DataError

_MANY_DIVIDED = 0.1  # of the labeled clusters


def open_pool(
    sample: Sample,
    predictor: Predictor | None = None,
    intercept: int | None = None,
    by_name: bool = False,
    progress: bool | str = False,
    keeps_raw: bool = False,
) -> Pool | None:
    """The unlabeled rows, as something to sum over."""
    unlabeled, width = sample.unlabeled, sample.exog.shape[1] + sample.features.shape[1]
    if unlabeled is None:
        return None
    scanner = Scanner(unlabeled.reader, predictor, intercept, by_name, width, keeps_raw)
    if not is_dask(unlabeled.table):
        return LocalPool(unlabeled.table, scanner, progress)
    from .._unlabeled.dask_ import DaskPool

    return DaskPool(unlabeled.table, unlabeled.columns, scanner)


def labeled_block(sample: Sample, predictions: Array) -> Block:
    """The labeled rows, as the pool gives the others."""
    positions, weights = np.arange(len(sample.endog)), sample.selection.weights
    return Block(
        sample.always_observed, predictions, sample.features, positions, weights, sample.ids
    )


def lost_notes(sample: Sample, lost: int) -> list[Note]:
    """Say why unlabeled rows were not used."""
    reason = "a missing regressor" + " or effect" * (sample.absorbed is not None)
    reason += " or outcome" * bool(sample.imputed and sample.imputed.factors.known[-1])
    reason += " or a weight of 0" * (sample.selection.weights is not None)
    text = f"Dropped {counted(lost, 'unlabeled row')} with {reason}."
    text += " To have the outcome learned, drop its column there." * ("outcome" in reason)
    return [Note(text)] if lost else []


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


def distinct_keys(sample: Sample, role: str) -> Array:
    """An id's sorted keys over all rows. That takes a pass of its own, before any training."""
    own, pool = sample.ids.groups(role).keys, open_pool(sample)
    found: Any = None if pool is None else pool.total(_Keys(role))
    return own if found is None else np.union1d(own, found.keys)


@dataclass(frozen=True)
class _Keys:
    role: str

    def __call__(self, block: Block) -> Scores:
        return block.ids.groups(self.role).sum(np.empty((len(block), 0)))


def first_pass(
    sample: Sample, pool: Pool, labeled: Block, rule: Rule, moments: MomentsIn, wants_norm: bool
) -> tuple[FirstSums | None, Array | None]:
    """The sums, and a p-value of no shift for each regressor, feature and given prediction."""
    if not pool.size:
        return None, None
    # Learned predictions are functions of the covariates, and a split has none on most rows.
    compared = len(sample.selection.unlabeled_given)
    labeled = replace(labeled, predictions=labeled.predictions[:, :compared])
    test = ShiftTest.around(labeled, pool.size, rule)
    sums = pool.total(FirstPass(moments, test, compared, wants_norm))
    if sums is None or sums.shift is None:
        return sums, None
    return sums, test.pvalues(labeled, sample.selection.fit_weights, sums.shift)


def shift_by_name(sample: Sample, pvalues: Array, intercept: int | None) -> dict[str, float]:
    """Name the p-values of no shift."""
    names = distinct(sample.compared_names)
    return {name: float(pvalues[j]) for j, name in enumerate(names) if j != intercept}


def labeled_singly(labeled_fit: LeastSquares, rest: ShiftSums | None) -> bool:
    """Whether labeled and unlabeled rows depend on each other, as in clusters labeled in part."""
    if labeled_fit.rule.independent or rest is None or rest.by_term is None:
        return False
    if len(labeled_fit.rule.cluster_roles) != 1:
        return True
    own, others = labeled_fit.ids.groups(*labeled_fit.rule.cluster_roles).keys, rest.by_term.keys
    return others is not None and bool(np.isin(own, others).mean() > _MANY_DIVIDED)
