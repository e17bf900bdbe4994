"""Every use of patsy: parsing formulas, coding categories and filling design matrices."""

from __future__ import annotations

import builtins
import re
from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins
from patsy.util import SortAnythingKey

from .._core.rows import Array
from ..exceptions import FormulaError, OptionError

BUILTINS = {**vars(builtins), **{n: getattr(patsy.builtins, n) for n in patsy.builtins.__all__}}
sort_key = SortAnythingKey

Terms = list[tuple[str, ...]]  # each term as the names of its factors


def parse(formula: str) -> tuple[Terms, Terms, dict[str, str]]:
    """The terms of each side, and for each factor the formula with that factor underlined."""
    with _as_formula_error():
        description = patsy.ModelDesc.from_formula(formula)
    sides = description.lhs_termlist, description.rhs_termlist
    places = {
        factor.name(): factor.origin.caretize(indent=4)
        for side in sides
        for term in side
        for factor in term.factors
    }
    left, right = ([tuple(f.name() for f in term.factors) for term in side] for side in sides)
    return left, right, places


def constraints(spec: Any, names: Sequence[str]) -> tuple[Array, Array]:
    """Read linear constraints, as `t_test` takes them, into a matrix and its target values."""
    try:
        found = patsy.DesignInfo(list(names)).linear_constraint(_respelled(spec, names))
    except (patsy.PatsyError, ValueError) as error:
        raise OptionError(
            f"The constraint cannot be read: {error}\nThe coefficients are {', '.join(names)}."
        ) from error
    return found.coefs, found.constants.ravel()


def _respelled(spec: Any, names: Sequence[str]) -> Any:
    """Let `I(x**2)` stand for the coefficient that patsy names `I(x ** 2)`."""
    if isinstance(spec, list) and all(isinstance(part, str) for part in spec):
        return [_respelled(part, names) for part in spec]
    for name in names if isinstance(spec, str) else ():
        if "(" in name and name not in spec:
            tokens = re.findall(r"\w+|\S", name)
            pattern = r"\s*".join("['\"]" if t in "'\"" else re.escape(t) for t in tokens)
            spec = re.sub(pattern, name.replace("\\", r"\\"), spec)
    return spec


class Evaluated(dict[str, Any]):
    """Factor values by name: numbers, or Categoricals with the design's levels."""


class _Factor:
    """A patsy factor whose values come from our own evaluation."""

    origin = None

    def __init__(self, name: str, from_data: Callable[[str, Any], Any] | None = None) -> None:
        self.code, self.from_data = name, from_data

    def name(self) -> str:
        return self.code

    def __repr__(self) -> str:
        return f"Factor({self.code!r})"

    def memorize_passes_needed(self, state: Any, eval_env: Any) -> int:
        return 0

    def eval(self, state: Any, data: Any) -> Any:
        # Other packages hand a result's design raw data, through patsy.dmatrix.
        if isinstance(data, Evaluated) or self.from_data is None:
            return data[self.code]
        return self.from_data(self.code, data)


@dataclass(frozen=True)
class Layout:
    """patsy's description of a design matrix as plain data, which unlike the original pickles."""

    names: list[str]
    factors: dict[str, Any]  # the levels of a category, or a number of columns
    # Per term: its factors, and its subterms as (factors, contrasts by factor, columns).
    terms: list[tuple[tuple[str, ...], list[tuple[tuple[str, ...], dict[str, Any], int]]]]

    @classmethod
    def plan(cls, terms: Terms, factors: dict[str, Any], contrasts: Mapping[str, Any]) -> Layout:
        """Have patsy choose the columns."""
        sample = Evaluated()
        for name, kind in factors.items():
            if isinstance(kind, int):
                sample[name] = np.zeros((1, kind))
            else:
                sample[name] = patsy.builtins.C(np.empty(0), contrasts.get(name), list(kind))
        made = {name: _Factor(name) for name in factors}
        termlist = [patsy.Term([made[name] for name in term]) for term in terms]
        with _as_formula_error():
            (info,) = patsy.design_matrix_builders(
                [termlist], lambda: iter([sample]), patsy.EvalEnvironment([])
            )

        def plain(subterm: Any) -> tuple[tuple[str, ...], dict[str, Any], int]:
            coded = subterm.contrast_matrices.items()
            matrices = {f.name(): (c.matrix, list(c.column_suffixes)) for f, c in coded}
            return _names(subterm), matrices, subterm.num_columns

        codings = [(_names(t), [plain(s) for s in subs]) for t, subs in info.term_codings.items()]
        return cls(list(info.column_names), factors, codings)

    def design_info(self, from_data: Callable[[str, Any], Any] | None = None) -> patsy.DesignInfo:
        """Patsy's own object. `from_data(factor, data)` evaluates a factor on raw data."""
        made = {name: _Factor(name, from_data) for name in self.factors}
        infos = {
            made[name]: patsy.FactorInfo(made[name], "numerical", {}, num_columns=kind)
            if isinstance(kind, int)
            else patsy.FactorInfo(made[name], "categorical", {}, categories=kind)
            for name, kind in self.factors.items()
        }
        codings = OrderedDict(
            (
                patsy.Term([made[name] for name in term]),
                [
                    patsy.SubtermInfo(
                        [made[name] for name in names],
                        {made[name]: patsy.ContrastMatrix(*c) for name, c in contrasts.items()},
                        width,
                    )
                    for names, contrasts, width in subterms
                ],
            )
            for term, subterms in self.terms
        )
        return patsy.DesignInfo(self.names, infos, codings)

    def fill(self, values: Mapping[str, Array], size: int) -> Array:
        """The matrix, from each factor's numbers or level codes.

        This is `patsy.build_design_matrices` with whole columns contiguous, which is faster.
        """
        out = np.empty((len(self.names), size))
        at = 0
        for _, subterms in self.terms:
            for names, contrasts, width in subterms:
                block = None
                for name in names:  # as in patsy, the first factor varies fastest
                    if name in contrasts:
                        part = contrasts[name][0].T.take(values[name], axis=1)
                    else:
                        part = values[name].reshape(size, self.factors[name]).T
                    if block is not None:
                        part = (part[:, None] * block).reshape(len(part) * len(block), size)
                    block = part
                out[at : at + width] = 1 if block is None else block
                at += width
        return out.T


def categorical(codes: Array, levels: Sequence[Any]) -> pd.Categorical:
    """Level codes in the form that patsy reads without a loop."""
    return pd.Categorical.from_codes(codes, pd.Index(levels, tupleize_cols=False))


def _names(term: Any) -> tuple[str, ...]:
    return tuple(factor.name() for factor in term.factors)


@contextmanager
def _as_formula_error() -> Iterator[None]:
    try:
        yield
    except patsy.PatsyError as error:
        raise FormulaError(str(error)) from None
