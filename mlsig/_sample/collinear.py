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
    """The sample with the kept columns only, in the unlabeled rows too."""
    dropped = by_term(dependence.dropped_names, sample.design_spec)
    unlabeled, check = sample.unlabeled, None
    if sample.always_observed is not None:
        check = sample.always_observed.dependence_check(dependence)
    if unlabeled is not None:
        covariates = _Reduced(unlabeled.reader.covariates, dependence, dropped, check)
        unlabeled = replace(unlabeled, reader=replace(unlabeled.reader, covariates=covariates))
    return replace(
        sample,
        exog=np.asfortranarray(sample.exog[:, dependence.kept]),
        names=dependence.kept_names,
        dependence=dependence,
        unlabeled=unlabeled,
        notes=[*sample.notes, Note(_warning(sample, dependence, dropped), DataWarning)],
    )


def _warning(sample: Sample, dependence: Dependence, dropped: str) -> str:
    zero = dependence.sizes[dependence.dropped] == 0
    cause = "collinear with earlier columns"
    if zero.any():
        cause = "zero" if zero.all() else f"zero or {cause}"
    after = empty_cells(sample) + entangled_sentence(sample, dependence)
    return f"Dropped {dropped}: {cause} in the labeled rows.{after}"


def entangled_sentence(sample: Sample, dependence: Dependence) -> str:
    """A sentence on the kept columns that stand for dropped ones too, or nothing."""
    kept = by_term((dependence.names[j] for j in dependence.entangled()), sample.design_spec)
    return kept and (
        f" The meaning of {kept} depends on which columns went: do not read those coefficients "
        "as effects of their own."
    )


def empty_cells(sample: Sample) -> str:
    """A sentence on an interaction of categories that lacks rows somewhere, or nothing."""
    for term, codes in sample.cells.items():
        assert sample.design_spec is not None
        levels = [sample.design_spec.layout.factors[name] for name in term]
        seen = pd.MultiIndex.from_arrays(codes).unique()
        absent = pd.MultiIndex.from_product([range(len(x)) for x in levels]).difference(seen)
        if len(absent):
            cells = (tuple(x[i] for x, i in zip(levels, cell, strict=True)) for cell in absent)
            return f" {':'.join(term)} has no labeled row at {listing(cells, 3)}."
    return ""


@dataclass(frozen=True)
class _Reduced:
    covariates: Callable[[Any, Array], Covariates]
    dependence: Dependence
    dropped: str
    check: Callable[[Array], Array] | None  # for blocks that hold factors, and no design

    def __call__(self, chunk: Any, rows: Array) -> Covariates:
        found = self.covariates(chunk, rows)
        if self.check is None:
            exog, broken = self.dependence.reduce(found.exog)
        else:
            exog, broken = found.exog, self.check(found.exog)
        refuse_rows(
            broken,
            f"The labeled rows cannot tell {self.dropped} from the other columns, but {SOURCE} "
            "breaks that dependence,",
            "The population then has a coefficient that these labels cannot estimate. Drop that "
            "term or those rows, or label some of them.",
        )
        return found._replace(exog=exog)
