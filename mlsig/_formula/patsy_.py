"""What patsy does for a fit: parsing formulas and constraints, and choosing the columns."""

from __future__ import annotations

import builtins
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins
from patsy.parse_formula import parse_formula
from patsy.util import SortAnythingKey

from .._core.arrays import Array
from .._messages import listing
from ..exceptions import FormulaError, OptionError
from .advice import our_spelling, quoting
from .spelling import respelled

BUILTINS = {**vars(builtins), **{n: getattr(patsy.builtins, n) for n in patsy.builtins.__all__}}
CONTRASTS = {n: getattr(patsy, n) for n in ("Treatment", "Sum", "Poly", "ContrastMatrix")}
sort_key = SortAnythingKey

Terms = list[tuple[str, ...]]  # each term as the names of its factors


def parse(formula: str, columns: Iterable[Any]) -> tuple[Terms, Terms, dict[str, str]]:
    """The terms of each side, and for each factor the formula with that factor underlined."""
    try:
        description = patsy.ModelDesc.from_formula(formula)
    except patsy.PatsyError as error:
        advice = quoting(formula, columns) or our_spelling(formula)
        if "numbers besides" in error.message:
            advice = advice or "Write arithmetic inside I(), as in I(x / 1000)."
        raise FormulaError(f"{error}\n{advice}".strip()) from None
    sides = description.lhs_termlist, description.rhs_termlist
    places = {
        factor.name(): factor.origin.caretize(indent=4)
        for side in sides
        for term in side
        for factor in term.factors
    }
    left, right = ([tuple(f.name() for f in term.factors) for term in side] for side in sides)
    return left, right, places


def operations(formula: str) -> Iterator[tuple[bool, str, str, list[str | None]]]:
    """Each operator of the formula's own algebra, outermost first.

    Yields whether it is on the left of ~, its sign, its text with its operands, and the text of
    each operand that is a single factor.
    """

    def walk(node: Any, on_left: bool) -> Iterator[tuple[bool, str, str, list[str | None]]]:
        if node.args:
            factors = [a.token.extra if a.type == "PYTHON_EXPR" else None for a in node.args]
            yield on_left, node.type, node.origin.relevant_code(), factors
        for arg in node.args:
            yield from walk(arg, on_left)

    *left, right = parse_formula(formula).args
    for side in (*left, right):
        yield from walk(side, side is not right)


def constraints(spec: Any, names: list[str], dropped: list[str]) -> tuple[Array, Array]:
    """Read linear constraints, as `t_test` takes them, into a matrix and its target values."""
    everything = [*names, *dropped]
    textual = isinstance(spec, str | Mapping) or (
        isinstance(spec, list) and all(isinstance(part, str) for part in spec)
    )
    if isinstance(spec, Mapping):
        spec = {respelled(k, everything) if isinstance(k, str) else k: v for k, v in spec.items()}
    elif textual:
        spec = [respelled(part, everything) for part in ([spec] if isinstance(spec, str) else spec)]
    try:
        found = patsy.DesignInfo(everything if textual else names).linear_constraint(spec)
    except (patsy.PatsyError, ValueError, KeyError) as error:
        gone = f" {listing(dropped)} went as collinear." if dropped else ""
        raise OptionError(
            f"The constraint cannot be read: {error}\n"
            f"The coefficients are {', '.join(names)}.{gone}"
        ) from error
    if len(asked := np.flatnonzero(found.coefs[:, len(names) :].any(axis=0))):
        raise OptionError(
            f"{listing(dropped[j] for j in asked)} was dropped as collinear, so it has no "
            "coefficient to test. Leave it out, or drop another column in its place."
        )
    return found.coefs[:, : len(names)], found.constants.ravel()


class Factor:
    """A patsy factor whose values are looked up by its name."""

    origin = None

    def __init__(self, name: str) -> None:
        self.code = name

    def name(self) -> str:
        return self.code

    def __repr__(self) -> str:
        return f"Factor({self.code!r})"

    def memorize_passes_needed(self, state: Any, eval_env: Any) -> int:
        return 0

    def eval(self, state: Any, data: Any) -> Any:
        return data[self.code]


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
        sample: dict[str, Any] = {}
        for name, kind in factors.items():
            if isinstance(kind, int):
                sample[name] = np.zeros((1, kind))
            else:
                sample[name] = patsy.builtins.C(np.empty(0), contrasts.get(name), list(kind))
        made = {name: Factor(name) for name in factors}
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

    def without_intercept(self) -> Layout:
        """For a model whose effects hold the constant. Categories keep their base level."""
        return Layout(self.names[1:], self.factors, self.terms[1:])

    def factors_of(self) -> dict[str, tuple[str, ...]]:
        """The factors of each column's term."""
        terms = [
            term
            for term, subterms in self.terms
            for _ in range(sum(width for *_, width in subterms))
        ]
        return dict(zip(self.names, terms, strict=True))

    def term_of(self) -> dict[str, str]:
        """The name of each column's term."""
        return {name: ":".join(term) or "Intercept" for name, term in self.factors_of().items()}

    def fill(self, values: Mapping[str, Array], size: int) -> Array:
        """The matrix, from each factor's numbers or level codes.

        This is `patsy.build_design_matrices` with whole columns contiguous, which is faster. In
        place of codes, a category may have a probability for each level but the first.
        """
        out = np.empty((len(self.names), size))
        at = 0
        for _, subterms in self.terms:
            for names, contrasts, width in subterms:
                block = None
                for name in names:  # as in patsy, the first factor varies fastest
                    if name in contrasts and values[name].ndim == 2:
                        first, others = np.split(contrasts[name][0], [1])
                        part = first.T + (others - first).T @ values[name].T
                    elif name in contrasts:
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
