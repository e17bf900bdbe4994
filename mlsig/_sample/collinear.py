"""Dropping collinear columns from a sample, and saying what that means."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.dependence import Dependence
from .._data.problems import refuse_rows
from .._formula.design import by_term
from .._messages import Note, listing
from .._unlabeled.reader import SOURCE, Covariates
from ..exceptions import DataWarning
from .sample import Sample


def without_collinear(sample: Sample, dependence: Dependence) -> Sample:
    """Return the sample without the dropped columns, in its labeled and its unlabeled rows."""
    dropped = by_term(dependence.dropped_names, sample.design_spec)
    check = None
    if sample.always_observed is not None:
        check = sample.always_observed.dependence_check(dependence)
    unlabeled = sample.unlabeled
    if unlabeled is not None:
        covariates = _ReducedCovariates(unlabeled.reader.covariates, dependence, dropped, check)
        unlabeled = replace(unlabeled, reader=replace(unlabeled.reader, covariates=covariates))
    return replace(
        sample,
        exog=np.asfortranarray(sample.exog[:, dependence.kept]),
        names=dependence.kept_names,
        dependence=dependence,
        unlabeled=unlabeled,
        notes=[*sample.notes, Note(_warning_text(sample, dependence, dropped), DataWarning)],
    )


def _warning_text(sample: Sample, dependence: Dependence, dropped: str) -> str:
    """Return the warning that says which columns were dropped, and why."""
    is_zero = dependence.sizes[dependence.dropped] == 0
    cause = "collinear with earlier columns"
    if is_zero.any():
        cause = "zero" if is_zero.all() else f"zero or {cause}"
    details = empty_cells_sentence(sample) + ambiguity_sentence(sample, dependence)
    return f"Dropped {dropped}: {cause} in the labeled rows.{details}"


def ambiguity_sentence(sample: Sample, dependence: Dependence) -> str:
    """Return a sentence that names the kept columns which also stand for dropped ones, or ""."""
    kept = by_term(
        (dependence.names[j] for j in dependence.ambiguous_columns()), sample.design_spec
    )
    if not kept:
        return ""
    return (
        f" The meaning of {kept} depends on which columns went: do not read those coefficients "
        "as effects of their own."
    )


def empty_cells_sentence(sample: Sample) -> str:
    """Return a sentence on the first interaction of categories that has empty cells, or ""."""
    for term, codes in sample.cells.items():
        assert sample.design_spec is not None
        levels = [sample.design_spec.layout.factors[name] for name in term]
        occupied = pd.MultiIndex.from_arrays(codes).unique()
        empty = pd.MultiIndex.from_product([range(len(x)) for x in levels]).difference(occupied)
        if len(empty):
            cells = (tuple(x[i] for x, i in zip(levels, cell, strict=True)) for cell in empty)
            return f" {':'.join(term)} has no labeled row at {listing(cells, 3)}."
    return ""


@dataclass(frozen=True)
class _ReducedCovariates:
    """Reads unlabeled rows without the dropped columns, and refuses rows that need them."""

    covariates: Callable[[Any, Array], Covariates]  # reads all the columns
    dependence: Dependence
    dropped: str  # the dropped columns, as messages list them
    # If regressors are missing, a block holds the always observed columns and no design matrix.
    # Nothing is dropped from those, and this function marks the rows that break the dependence.
    check: Callable[[Array], Array] | None

    def __call__(self, chunk: Any, rows: Array) -> Covariates:
        unreduced = self.covariates(chunk, rows)
        if self.check is None:
            exog, breaks_dependence = self.dependence.reduce(unreduced.exog)
        else:
            exog, breaks_dependence = unreduced.exog, self.check(unreduced.exog)
        refuse_rows(
            breaks_dependence,
            f"The labeled rows cannot tell {self.dropped} from the other columns, but {SOURCE} "
            "breaks that dependence,",
            "The population then has a coefficient that these labels cannot estimate. Drop that "
            "term or those rows, or label some of them.",
        )
        return unreduced._replace(exog=exog)
