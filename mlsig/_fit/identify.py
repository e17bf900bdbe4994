"""Decomposing the regressors, if need be without the columns that the rows cannot identify."""

from __future__ import annotations

from .._core.arrays import Array
from .._core.dependence import Dependence
from .._core.projection import CollinearError, Projection
from .._messages import counted, listing
from .._sample.collinear import empty_cells_sentence, without_collinear
from .._sample.sample import Sample
from ..exceptions import DataError

# With more rows than this, and at least as many columns, we do not search for collinear columns.
_MAX_ROWS_IF_WIDE = 2000


def with_full_rank(sample: Sample, collinear: str) -> tuple[Sample, Projection]:
    """Return the sample without collinear columns, and the decomposition of the others.

    Raise `DataError` instead if there are collinear columns and `collinear` is "raise", or if
    dropping them would leave no column, or no more labeled rows than columns.
    """
    weights = sample.selection.fit_weights
    remedy = "Drop a term, or merge rare levels."
    try:
        return sample, decompose(sample.exog, weights, sample.names, "labeled rows", remedy)
    except DataError as error:
        n_rows = len(sample.endog)
        n_nonzero_columns = sample.exog.any(axis=0).sum()
        if n_nonzero_columns >= n_rows > _MAX_ROWS_IF_WIDE:
            raise  # there is probably a dummy for every row, which would take minutes to confirm
        dependence = Dependence.find(sample.exog, weights, sample.names)
        dropping_helps = len(dependence.dropped) > 0 and 0 < len(dependence.kept) < n_rows
        if not dropping_helps:
            raise
        if collinear == "raise":
            raise DataError(f"{error}{empty_cells_sentence(sample)}") from None
    sample = without_collinear(sample, dependence)
    return sample, decompose(sample.exog, weights, sample.names, "labeled rows", remedy)


def decompose(
    exog: Array, weights: Array | None, names: list[str], rows: str, remedy: str
) -> Projection:
    """Decompose the regressors, or raise a `DataError` that says why they are not identified.

    Parameters
    ----------
    exog : ndarray of shape (n, d)
    weights : ndarray of shape (n,), or None
    names : list of str
        The names of the d columns.
    rows : str
        What the error calls these rows, such as "labeled rows".
    remedy : str
        The sentence that ends the error if columns are collinear.
    """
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
