"""Decomposing the regressors, if need be without the columns that the rows cannot identify."""

from __future__ import annotations

from .._core.arrays import Array
from .._core.dependence import Dependence
from .._core.projection import CollinearError, Projection
from .._messages import counted, listing
from .._sample.collinear import empty_cells_sentence, without_collinear
from .._sample.sample import Sample
from ..exceptions import DataError

_SEARCHED_ROWS = 2000


def with_full_rank(sample: Sample, collinear: str) -> tuple[Sample, Projection]:
    """Return the sample without collinear columns, and the decomposition of the others."""
    weights, remedy = sample.selection.fit_weights, "Drop a term, or merge rare levels."
    try:
        return sample, decompose(sample.exog, weights, sample.names, "labeled rows", remedy)
    except DataError as error:
        if sample.exog.any(axis=0).sum() >= len(sample.endog) > _SEARCHED_ROWS:
            raise  # a dummy for every row, which it would take minutes to confirm
        dependence = Dependence.find(sample.exog, weights, sample.names)
        if not len(dependence.dropped) or not 0 < len(dependence.kept) < len(sample.endog):
            raise
        if collinear == "raise":
            raise DataError(f"{error}{empty_cells_sentence(sample)}") from None
    sample = without_collinear(sample, dependence)
    return sample, decompose(sample.exog, weights, sample.names, "labeled rows", remedy)


def decompose(
    exog: Array, weights: Array | None, names: list[str], rows: str, remedy: str
) -> Projection:
    """Decompose regressors, or say why these `rows` cannot identify their coefficients."""
    n, d = exog.shape
    if n <= d:
        raise DataError(
            f"{counted(d, 'coefficient')} cannot be estimated, with standard errors, from "
            f"{n:,} {rows}. Use more rows or fewer terms."
        )
    try:
        return Projection.fit(exog, weights)
    except CollinearError as error:
        columns = listing((names[j] for j in error.columns), 8)
        cause = "is zero" if len(error.columns) == 1 else "are collinear"
        raise DataError(f"{columns} {cause} in the {rows}. {remedy}") from None
