"""Readable names for coefficients.

For example, `C(region)[T.South]:I(exper ** 2)` is shown as "region: South" times "exper" squared.
The name that the fit itself uses is called the exact name.
"""

from __future__ import annotations

import ast
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

from .._formula.spelling import is_spelling
from .._messages import listing, suggestion
from ..exceptions import OptionError
from . import cells
from .cells import TIMES, Cell
from .factors import NAME_CACHE_SIZE, Factor, parse_code, split, term_of, unwrap

_HIDDEN_MODULES = ("np", "numpy", "math", "pd")
_OPERATORS: dict[str, Cell] = {" * ": TIMES, " == ": " = "}
# Followed by a number, this stands in for a name while the code around it is rewritten.
_PLACEHOLDER = "_\u00fe"
# Code is split at placeholders, at numeric exponents that are not chained, and at _OPERATORS.
_TOKENS = re.compile(
    rf"({_PLACEHOLDER}\d+|(?<!\*\* \d) \*\* (?:\(-[\d.]+\)|[\d.]+)(?![\w.]| \*\*)| \* | == )"
)


class Names:
    """A callable that turns exact names into the names that are shown.

    Parameters
    ----------
    rename : dict, optional
        The user's new names. They take precedence over `labels`.
    labels : iterable of dict
        The variable labels in the data frame of each fit.
    """

    def __init__(self, rename: Any = None, labels: Iterable[Mapping[str, str]] = ()) -> None:
        if not hasattr(rename, "items") and rename:
            raise OptionError(f"rename must be a dict of old and new names; got {rename!r}.")
        pairs = rename.items() if hasattr(rename, "items") else ()
        self._rename = {str(old): cells.given(new) for old, new in pairs}
        self._labels = _unambiguous_labels(labels)
        self._rename_by_canonical = {_canonical(old): new for old, new in self._rename.items()}
        self._rename_matched = False

    def check_rename(self, exact_names: Sequence[str]) -> None:
        """Raise an error if `rename` matches none of these names.

        Some keys may match nothing, because one dict often serves all the tables of a paper.
        """
        for name in exact_names:
            self(name)
        if self._rename and not self._rename_matched:
            raise unknown_name_error("rename", next(iter(self._rename)), exact_names)

    def exact_rename(self, name: str) -> Cell | None:
        """Return the new name if a key of `rename` is this exact name, and otherwise None."""
        respelled = (new for old, new in self._rename.items() if is_spelling(old, name))
        return self._record_match(self._rename.get(name, next(respelled, None)))

    def __call__(self, name: str) -> Cell:
        """Return the name to show for a coefficient, a term, an outcome or a fixed effect."""
        if (new := self.exact_rename(name)) is not None:
            return new
        if name in self._labels:
            return self._labels[name]
        factors = split(name)
        is_interaction = len(factors) > 1
        if self._rename and (new := self._rename_any_spelling(name)) is not None:
            return new
        if self._rename and is_interaction and (new := self._rename_any_spelling(term_of(name))):
            levels = [f.level for f in factors if f.level is not None and not f.is_boolean]
            basis_suffixes = "".join(f.suffix for f in factors if f.level is None)
            return (new, basis_suffixes, ": " if levels else "", ", ".join(levels))
        return cells.product(self.factor_name(factor, is_interaction) for factor in factors)

    def factor_name(self, factor: Factor, in_interaction: bool = False) -> Cell:
        """Return the name to show for one factor of a coefficient, with its level."""
        full_name = factor.code + factor.suffix
        if self._rename and (new := self._rename_any_spelling(full_name)) is not None:
            return _parenthesize_sum(new) if in_interaction else new
        shows_suffix = bool(factor.suffix) and not factor.is_boolean
        name = self._code_name(factor, is_embedded=in_interaction or shows_suffix)
        if factor.level is None:
            return (name, factor.suffix)
        if factor.is_boolean:
            return name
        return (name, f": {factor.level}", f" ({factor.coding})" if factor.coding else "")

    def level_rename(self, factor: Factor, level: str) -> Cell | None:
        """Return the new name if `rename` has one for this level of the factor, or else None."""
        return self._rename_any_spelling(f"{factor.code}[{level}]")

    def base_level_name(self, factor: Factor, level: str) -> Cell:
        """Return the name of a base level for a note, such as "region = West"."""
        if new := self.level_rename(factor, level):
            return new
        return (self._code_name(factor, is_embedded=True), f" = {level}")

    def _rename_any_spelling(self, name: str) -> Cell | None:
        """Look up a name in `rename` by its exact, its canonical and its readable spelling."""
        return self._look_up(name, _canonical(name), plain(name))

    def _look_up(self, *spellings: str) -> Cell | None:
        """Return the new name for the first of these spellings that `rename` has, or else None."""
        for new_names in (self._rename, self._rename_by_canonical):
            for spelling in spellings:
                if spelling in new_names:
                    return self._record_match(new_names[spelling])
        return None

    def _record_match(self, new: Cell | None) -> Cell | None:
        """Return `new`, and remember for `check_rename` whether it was a match."""
        if new is not None:
            self._rename_matched = True
        return new

    def _code_name(self, factor: Factor, is_embedded: bool) -> Cell:
        """Return the name to show for the code of a factor, without its level.

        `is_embedded` says that more text follows or precedes it, so that a sum needs parentheses.
        """
        code = factor.code
        name: Cell | None = None
        if self._rename:
            is_categorical = factor.level is not None or code.startswith("C(")
            as_category = [f"C({factor.variable})"] if is_categorical else []
            name = self._look_up(code, *as_category, factor.variable, plain(code))
        if name is None:
            node = parse_code(code)
            # Other expressions are left as they are, because a column may be called "a-b".
            if code not in self._labels and isinstance(node, ast.Call | ast.Name | ast.Compare):
                return self._expression_name(node, is_embedded)
            name = self._labels.get(code, code)
        return _parenthesize_sum(name) if is_embedded and not factor.suffix else name

    def _expression_name(self, expression: ast.expr, is_embedded: bool) -> Cell:
        """Return an expression in mathematical notation, with its variables renamed."""
        names: list[Cell] = []
        node = self._insert_placeholders(expression, names)
        text = ast.unparse(node)
        binds_loosely = isinstance(node, ast.Compare | ast.BoolOp | ast.IfExp) or (
            isinstance(node, ast.BinOp) and not isinstance(node.op, ast.Pow | ast.Mult)
        )
        if is_embedded and binds_loosely:
            text = f"({text})"

        def token_as_cell(token: str) -> Cell:
            if token.startswith(_PLACEHOLDER):
                name = names[int(token.removeprefix(_PLACEHOLDER))]
                return _parenthesize_sum(name) if isinstance(node, ast.BinOp) else name
            if exponent := re.fullmatch(r" \*\* \(?(-?[\d.]+)\)?", token):
                return cells.superscript(exponent[1])
            return _OPERATORS.get(token, token)

        return tuple(map(token_as_cell, _TOKENS.split(text)))

    def _insert_placeholders(self, node: Any, names: list[Cell]) -> Any:
        """Replace the variables and strings in a syntax tree with numbered placeholders.

        This also removes wrappers such as `I()`, and prefixes such as `np.`.

        Parameters
        ----------
        node : ast.AST
            The tree, which is changed in place.
        names : list of Cell
            The name to show for each placeholder is appended to this list, at the position that
            the placeholder's number gives.

        Returns
        -------
        ast.AST
            The new root of the tree.
        """
        name: Cell | None = None
        if isinstance(node, ast.expr):
            node = unwrap(node)
            if self._rename:
                name = self._look_up(ast.unparse(node))
        if name is None and isinstance(node, ast.Name):
            name = self._labels.get(node.id, node.id)
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            name = node.value or '""'
        if name is not None:
            names.append(name)
            return ast.Name(f"{_PLACEHOLDER}{len(names) - 1}")
        function = getattr(node, "func", None)
        if isinstance(function, ast.Attribute) and ast.unparse(function.value) in _HIDDEN_MODULES:
            node.func = ast.Name(function.attr)
        for field, child in ast.iter_fields(node):
            is_function_name = field == "func" and isinstance(child, ast.Name)
            if isinstance(child, list):
                items = [self._insert_placeholders(item, names) if item else item for item in child]
                setattr(node, field, items)
            elif isinstance(child, ast.AST) and not is_function_name:
                setattr(node, field, self._insert_placeholders(child, names))
        return node


@lru_cache(maxsize=NAME_CACHE_SIZE)
def plain(name: str) -> str:
    """Return the readable name without labels. The user may write it in place of the exact one."""
    return cells.as_text(Names()(name))


def unknown_name_error(argument: str, name: str, exact_names: Sequence[str]) -> OptionError:
    """Return the error for a name in `argument` that matches none of the exact names."""
    terms = list(dict.fromkeys(map(term_of, exact_names)))
    advice = suggestion(name, [*map(plain, terms), *terms, *exact_names])
    if not advice:
        advice = f" They have {listing(map(repr, terms), 12)}."
    return OptionError(f"{argument} names {name!r}, which none of the results has.{advice}")


def _parenthesize_sum(name: Cell) -> Cell:
    """Put a name such as "Age - 40" in parentheses, so that it can be squared or multiplied."""
    outside_parentheses = re.sub(r"\(.*?\)", "", cells.as_text(name))
    return ("(", name, ")") if re.search(r" [-+] ", outside_parentheses) else name


def _canonical(name: str) -> str:
    """Return a spelling that ignores spacing, the order of factors, and how categories are made."""
    factors = split(name)
    if len(factors) == 1 and not factors[0].suffix and name.startswith("C("):
        return f"C({factors[0].variable})"  # C(year) must differ from the numeric trend, year
    spellings = []
    for factor in factors:
        suffix = factor.suffix if factor.level is None else f"[{factor.level}{factor.coding}]"
        spellings.append(factor.variable + suffix)
    return ":".join(sorted(spellings))


def _unambiguous_labels(labels: Iterable[Mapping[str, str]]) -> dict[str, str]:
    """Return the labels on which all frames agree, and which no two variables share."""
    pairs = {pair for frame_labels in labels for pair in frame_labels.items()}
    variable_counts = Counter(variable for variable, _ in pairs)
    label_counts = Counter(label for _, label in pairs)
    return {
        variable: label
        for variable, label in pairs
        if variable_counts[variable] == 1 and label_counts[label] == 1
    }
