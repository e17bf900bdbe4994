"""Rebuilding patsy's `DesignInfo`, from which statsmodels and related packages read the terms."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Iterator
from typing import Any

import numpy as np
import patsy

from .._core.arrays import Array
from .._formula.design import DesignSpec
from .._formula.patsy_ import Factor


class _Factor(Factor):
    """A factor that is evaluated on raw data, which other packages pass through `patsy.dmatrix`.

    With `column`, it is that one column of a factor that has several, such as a spline.
    """

    def __init__(self, name: str, spec: DesignSpec, column: int | None = None) -> None:
        super().__init__(name)
        self.spec = spec
        self.column = column

    def eval(self, state: Any, data: Any) -> Any:
        value = self.spec.factor_from(self.code, data)
        return value if self.column is None else value[:, self.column]

    def info(self) -> patsy.FactorInfo:
        width_or_levels = self.spec.layout.factors[self.code] if self.column is None else 1
        if isinstance(width_or_levels, int):
            return patsy.FactorInfo(self, "numerical", {}, num_columns=width_or_levels)
        return patsy.FactorInfo(self, "categorical", {}, categories=width_or_levels)


class _Term(patsy.Term):
    """A term whose name has each factor once, even if that was split into its columns."""

    def name(self) -> str:
        return ":".join(dict.fromkeys(factor.name() for factor in self.factors)) or "Intercept"


def design_info(spec: DesignSpec, names: list[str]) -> patsy.DesignInfo:
    """Return patsy's description of the columns in `names`, which are those that were not dropped.

    patsy has no way to leave out a column. So a subterm that lost some columns becomes one subterm
    for each column that is left, and a factor in it that has several columns, such as a spline,
    becomes one factor for each of them. `Layout` says what a subterm is.
    """
    layout = spec.layout
    subterms = [(term, *subterm) for term, of_term in layout.terms for subterm in of_term]
    ends = np.cumsum([width for *_, width in subterms])
    kept_by_subterm = np.split(np.isin(layout.names, names), ends[:-1])

    factors_to_split: set[str] = set()
    for (_, factor_names, _, _), kept in zip(subterms, kept_by_subterm, strict=True):
        if not kept.all():
            factors_to_split.update(factor_names)
    pieces: dict[str, list[_Factor]] = {}
    for name, width_or_levels in layout.factors.items():
        if name in factors_to_split and isinstance(width_or_levels, int) and width_or_levels > 1:
            pieces[name] = [_Factor(name, spec, j) for j in range(width_or_levels)]
        else:
            pieces[name] = [_Factor(name, spec)]

    codings: dict[_Term, list[Any]] = OrderedDict()
    for (term, factor_names, contrasts, _), kept in zip(subterms, kept_by_subterm, strict=True):
        patsy_term = _Term([piece for name in term for piece in pieces[name]])
        subterm_pieces = {name: pieces[name] for name in factor_names}
        for subterm in _patsy_subterms(subterm_pieces, contrasts, kept):
            codings.setdefault(patsy_term, []).append(subterm)
    factor_infos = {factor: factor.info() for term in codings for factor in term.factors}
    return patsy.DesignInfo(names, factor_infos, codings)


def _patsy_subterms(
    pieces: dict[str, list[_Factor]], contrasts: dict[str, Any], kept: Array
) -> Iterator[Any]:
    """Yield a `patsy.SubtermInfo` for a whole subterm, or else one for each of its kept columns.

    Parameters
    ----------
    pieces : dict
        For each factor of the subterm, a list of that factor alone, or of one factor per column.
    contrasts : dict
        For each categorical factor, its contrast matrix and the suffixes of its columns.
    kept : (columns of the subterm,) bool array
        Which columns were not dropped.
    """
    if kept.all() and all(len(of_factor) == 1 for of_factor in pieces.values()):
        matrices = {
            pieces[name][0]: patsy.ContrastMatrix(*contrast) for name, contrast in contrasts.items()
        }
        if len(kept):
            factors = [of_factor[0] for of_factor in pieces.values()]
            yield patsy.SubtermInfo(factors, matrices, len(kept))
        return
    widths = [len(contrasts[name][1] if name in contrasts else pieces[name]) for name in pieces]
    for column in np.flatnonzero(kept):
        # Each column is a product of one column from each factor, and the first varies fastest.
        position = dict(zip(pieces, np.unravel_index(column, widths, order="F"), strict=True))
        matrices = {}
        for name, (matrix, suffixes) in contrasts.items():
            j = position[name]
            matrices[pieces[name][0]] = patsy.ContrastMatrix(matrix[:, [j]], [suffixes[j]])
        factors = [pieces[name][0 if name in contrasts else j] for name, j in position.items()]
        yield patsy.SubtermInfo(factors, matrices, 1)
