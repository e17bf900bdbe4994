"""The calls to patsy in a fit: parsing formulas and constraints, and choosing the columns."""

from __future__ import annotations

import builtins
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins
from patsy.desc import Evaluator
from patsy.parse_formula import parse_formula
from patsy.util import SortAnythingKey

from .._core.arrays import Array
from .._messages import listing
from ..exceptions import FormulaError, OptionError
from .advice import our_spelling, quoting
from .spelling import respelled

_PATSY_BUILTINS = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
BUILTINS = {**vars(builtins), **_PATSY_BUILTINS}
CONTRASTS = {name: getattr(patsy, name) for name in ("Treatment", "Sum", "Poly", "ContrastMatrix")}
sort_key = SortAnythingKey
_STRING_LITERAL = r"""(['"])(?:\\.|(?!\1).)*\1"""

# Each term is a tuple of the names of its factors. The intercept is the empty tuple.
Terms = list[tuple[str, ...]]


class _LoopingEvaluator(Evaluator):
    """patsy's evaluator, without its recursion along a sum, which fails at about 500 terms."""

    _last: tuple[Any, Any] = (None, None)  # the node that was evaluated last, and its value

    def eval(self, tree: Any, require_evalexpr: bool = True) -> Any:
        """Evaluate a + b + c from the inside, so that each sum finds its left side ready."""
        if tree is not self._last[0]:
            nodes = [tree]
            while nodes[-1].type in ("+", "-") and len(nodes[-1].args) == 2:
                nodes.append(nodes[-1].args[0])
            for node in reversed(nodes):
                self._last = node, super().eval(node, require_evalexpr or node is not tree)
        return self._last[1]


def parse(formula: str, columns: Iterable[Any]) -> tuple[Terms, Terms, dict[str, str]]:
    """Return the terms on the left of ~, the terms on its right, and each factor's place.

    A factor's place is the formula with that factor underlined, for messages. The names of the
    data's `columns` are used only to give advice if the formula cannot be parsed.
    """
    try:
        description = _LoopingEvaluator().eval(parse_formula(formula), require_evalexpr=False)
    except patsy.PatsyError as error:
        advice = quoting(formula, columns) or our_spelling(formula)
        if not advice and "numbers besides" in error.message:
            advice = "Write arithmetic inside I(), as in I(x / 1000)."
        raise FormulaError(f"{error}\n{advice}".strip()) from None
    sides = description.lhs_termlist, description.rhs_termlist
    places = {
        factor.name(): factor.origin.caretize(indent=4)
        for side in sides
        for term in side
        for factor in term.factors
    }
    left = [_factor_names(term) for term in description.lhs_termlist]
    right = [_factor_names(term) for term in description.rhs_termlist]
    return left, right, places


def blank_nested(text: str) -> str:
    """Replace everything in quotes or brackets by spaces, so that positions stay the same."""
    text = re.sub(_STRING_LITERAL, lambda match: " " * len(match[0]), text)
    while innermost := re.search(r"[(\[{][^()\[\]{}]*[)\]}]", text):
        text = text.replace(innermost[0], " " * len(innermost[0]))
    return text


def operations(formula: str) -> Iterator[tuple[bool, str, str, list[str | None]]]:
    """Yield each use of a formula operator, such as + or :, outermost first.

    Operators inside a factor's Python code are not included.

    Yields
    ------
    on_left : bool
        Whether the operator is on the left of ~.
    operator : str
        Its symbol.
    text : str
        The part of the formula that holds the operator and its operands.
    operands : list of str or None
        The text of each operand that is a single factor, and None for any other operand.
    """
    *left_sides, right_side = parse_formula(formula).args
    pending = [(right_side, False), *((side, True) for side in left_sides)]
    while pending:
        node, on_left = pending.pop()
        if node.args:
            operands = [arg.token.extra if arg.type == "PYTHON_EXPR" else None for arg in node.args]
            yield on_left, node.type, node.origin.relevant_code(), operands
        pending += [(arg, on_left) for arg in reversed(node.args)]


def constraints(spec: Any, names: list[str], dropped: list[str]) -> tuple[Array, Array]:
    """Parse linear constraints on the coefficients into the form R @ coef = q.

    Parameters
    ----------
    spec : str, list of str, mapping, array_like or tuple
        The m constraints, in any form that `t_test` accepts.
    names : list of str
        The names of the k coefficients.
    dropped : list of str
        The columns that were dropped as collinear. A constraint on one raises an OptionError.

    Returns
    -------
    R : ndarray, shape (m, k)
    q : ndarray, shape (m,)
    """
    all_names = [*names, *dropped]
    uses_names = isinstance(spec, str | Mapping) or (
        isinstance(spec, list) and all(isinstance(item, str) for item in spec)
    )
    if isinstance(spec, Mapping):
        spec = {
            respelled(key, all_names) if isinstance(key, str) else key: target
            for key, target in spec.items()
        }
    elif uses_names:
        texts = [spec] if isinstance(spec, str) else spec
        spec = [respelled(text, all_names) for text in texts]
    try:
        parsed = patsy.DesignInfo(all_names if uses_names else names).linear_constraint(spec)
    except (patsy.PatsyError, ValueError, KeyError) as error:
        dropped_remark = f" {listing(dropped)} went as collinear." if dropped else ""
        raise OptionError(
            f"The constraint cannot be read: {error}\n"
            f"The coefficients are {', '.join(names)}.{dropped_remark}"
        ) from error
    constrained_dropped = np.flatnonzero(parsed.coefs[:, len(names) :].any(axis=0))
    if len(constrained_dropped):
        raise OptionError(
            f"{listing(dropped[j] for j in constrained_dropped)} was dropped as collinear, so it "
            "has no coefficient to test. Leave it out, or drop another column in its place."
        )
    return parsed.coefs[:, : len(names)], parsed.constants.ravel()


class Factor:
    """A patsy factor that runs no code, and looks up its values in the data by its name."""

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
    """patsy's description of a design matrix, as plain data that can be pickled, unlike patsy's.

    Attributes
    ----------
    names : list of str
        The names of the matrix's columns.
    factors : dict
        For each factor, its number of columns if it is numeric, or its levels if it is categorical.
    terms : list of tuple
        For each term, the names of its factors and a list of its subterms. A subterm is a block of
        adjacent columns, given as (factor names, contrasts, number of columns). The contrasts map
        each of its categorical factors to (contrast matrix, column suffixes).
    """

    names: list[str]
    factors: dict[str, Any]
    terms: list[tuple[tuple[str, ...], list[tuple[tuple[str, ...], dict[str, Any], int]]]]

    @classmethod
    def plan(cls, terms: Terms, factors: dict[str, Any], contrasts: Mapping[str, Any]) -> Layout:
        """Have patsy choose the columns, given the width or the levels of each factor."""
        placeholder_data: dict[str, Any] = {}
        for name, width_or_levels in factors.items():
            if isinstance(width_or_levels, int):
                placeholder_data[name] = np.zeros((1, width_or_levels))
            else:
                levels = list(width_or_levels)
                placeholder_data[name] = patsy.builtins.C(np.empty(0), contrasts.get(name), levels)
        patsy_factors = {name: Factor(name) for name in factors}
        patsy_terms = [patsy.Term([patsy_factors[name] for name in term]) for term in terms]
        with _as_formula_error():
            (info,) = patsy.design_matrix_builders(
                [patsy_terms], lambda: iter([placeholder_data]), patsy.EvalEnvironment([])
            )

        def as_plain_data(subterm: Any) -> tuple[tuple[str, ...], dict[str, Any], int]:
            matrices = {
                factor.name(): (contrast.matrix, list(contrast.column_suffixes))
                for factor, contrast in subterm.contrast_matrices.items()
            }
            return _factor_names(subterm), matrices, subterm.num_columns

        codings = [
            (_factor_names(term), [as_plain_data(subterm) for subterm in subterms])
            for term, subterms in info.term_codings.items()
        ]
        return cls(list(info.column_names), factors, codings)

    def without_intercept(self) -> Layout:
        """Return the layout without the intercept, for a model whose fixed effects absorb it.

        Categorical factors still omit their base level.
        """
        return Layout(self.names[1:], self.factors, self.terms[1:])

    def factors_of(self) -> dict[str, tuple[str, ...]]:
        """Return a mapping from each column's name to the factors of its term."""
        column_terms = []
        for term, subterms in self.terms:
            n_columns = sum(width for *_, width in subterms)
            column_terms += [term] * n_columns
        return dict(zip(self.names, column_terms, strict=True))

    def term_of(self) -> dict[str, str]:
        """Return a mapping from each column's name to the name of its term."""
        return {name: ":".join(term) or "Intercept" for name, term in self.factors_of().items()}

    def fill(self, values: Mapping[str, Array], size: int) -> Array:
        """Build the design matrix from the values of the factors.

        This does what `patsy.build_design_matrices` does, but keeps each column contiguous in
        memory, which is faster.

        Parameters
        ----------
        values : mapping of ndarray
            For a numeric factor, its numbers, of shape (size,) or (size, width). For a categorical
            factor, its level codes, of shape (size,), or the probability of each level but the
            first, of shape (size, levels - 1). Probabilities p give the expected row of the
            contrast matrix C, which is C[0] + p @ (C[1:] - C[0]).
        size : int
            The number of rows.

        Returns
        -------
        ndarray, shape (size, len(names))
        """
        transposed = np.empty((len(self.names), size))
        start = 0
        for _, subterms in self.terms:
            for names, contrasts, width in subterms:
                product = None
                for name in names:
                    # `columns` has one row for each column that this factor contributes.
                    if name not in contrasts:
                        columns = values[name].reshape(size, self.factors[name]).T
                    elif values[name].ndim == 2:
                        first, others = np.split(contrasts[name][0], [1])
                        columns = first.T + (others - first).T @ values[name].T
                    else:
                        columns = contrasts[name][0].T.take(values[name], axis=1)
                    if product is not None:
                        # As in patsy, the first factor of an interaction varies fastest.
                        n_products = len(columns) * len(product)
                        columns = (columns[:, None] * product).reshape(n_products, size)
                    product = columns
                # The subterm without factors is the intercept.
                transposed[start : start + width] = 1 if product is None else product
                start += width
        return transposed.T


def categorical(codes: Array, levels: Sequence[Any]) -> pd.Categorical:
    """Return level codes as a Categorical, which patsy reads without a loop over the rows."""
    return pd.Categorical.from_codes(codes, pd.Index(levels, tupleize_cols=False))


def _factor_names(term: Any) -> tuple[str, ...]:
    return tuple(factor.name() for factor in term.factors)


@contextmanager
def _as_formula_error() -> Iterator[None]:
    """Raise patsy's errors as a FormulaError with the same text."""
    try:
        yield
    except patsy.PatsyError as error:
        raise FormulaError(str(error)) from None
