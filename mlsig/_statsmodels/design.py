"""A design as patsy's own object, which statsmodels and its neighbours read terms from."""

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
    """Evaluates on raw data, which other packages hand over through `patsy.dmatrix`."""

    def __init__(self, name: str, design: DesignSpec, column: int | None = None) -> None:
        super().__init__(name)
        self.design, self.column = design, column

    def eval(self, state: Any, data: Any) -> Any:
        value = self.design.factor_from(self.code, data)
        return value if self.column is None else value[:, self.column]

    def info(self) -> patsy.FactorInfo:
        kind = self.design.layout.factors[self.code] if self.column is None else 1
        if isinstance(kind, int):
            return patsy.FactorInfo(self, "numerical", {}, num_columns=kind)
        return patsy.FactorInfo(self, "categorical", {}, categories=kind)


class _Term(patsy.Term):
    """Names a factor once, even if it is in several pieces."""

    def name(self) -> str:
        return ":".join(dict.fromkeys(factor.name() for factor in self.factors)) or "Intercept"


def design_info(design: DesignSpec, names: list[str]) -> patsy.DesignInfo:
    """The description of the columns in `names`, which are those that were not dropped.

    patsy has no way to leave out a column. So a subterm that lost some becomes a subterm for each
    of the others, and a matrix in it, such as a spline, becomes a factor for each column.
    """
    layout, kept = design.layout, np.isin(design.layout.names, names)
    subterms = [(term, *subterm) for term, parts in layout.terms for subterm in parts]
    masks = np.split(kept, np.cumsum([width for *_, width in subterms])[:-1])
    broken = {
        n for (_, own, *_), m in zip(subterms, masks, strict=True) if not m.all() for n in own
    }
    made = {
        name: [_Factor(name, design, j) for j in range(kind)]
        if name in broken and isinstance(kind, int) and kind > 1
        else [_Factor(name, design)]
        for name, kind in layout.factors.items()
    }
    codings: dict[_Term, list[Any]] = OrderedDict()
    for (term, own, contrasts, _), mask in zip(subterms, masks, strict=True):
        for part in _parts({name: made[name] for name in own}, contrasts, mask):
            codings.setdefault(_Term([f for name in term for f in made[name]]), []).append(part)
    infos = {factor: factor.info() for term in codings for factor in term.factors}
    return patsy.DesignInfo(names, infos, codings)


def _parts(made: dict[str, list[_Factor]], contrasts: dict[str, Any], kept: Array) -> Iterator[Any]:
    if kept.all() and all(len(pieces) == 1 for pieces in made.values()):
        coded = {made[name][0]: patsy.ContrastMatrix(*c) for name, c in contrasts.items()}
        if len(kept):
            yield patsy.SubtermInfo([pieces[0] for pieces in made.values()], coded, len(kept))
        return
    widths = [len(contrasts[name][1] if name in contrasts else made[name]) for name in made]
    for column in np.flatnonzero(kept):
        at = dict(zip(made, np.unravel_index(column, widths, order="F"), strict=True))
        coded = {
            made[name][0]: patsy.ContrastMatrix(matrix[:, [at[name]]], [suffixes[at[name]]])
            for name, (matrix, suffixes) in contrasts.items()
        }
        factors = [made[name][0 if name in contrasts else j] for name, j in at.items()]
        yield patsy.SubtermInfo(factors, coded, 1)
