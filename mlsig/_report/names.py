"""Readable names: `C(region)[T.South]:I(exper ** 2)` as "region: South" times "exper" squared."""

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
from .factors import REMEMBERED, Factor, parsed, split, term_of, unwrapped

_MODULES = ("np", "numpy", "math", "pd")
_SIGNS: dict[str, Cell] = {" * ": TIMES, " == ": " = "}
_HOLE = "_\u00fe"  # with a number, stands for a name while the code around it is rewritten


class Names:
    """Names under the user's `rename` and the frames' labels, in that order of precedence."""

    def __init__(self, rename: Any = None, labels: Iterable[Mapping[str, str]] = ()) -> None:
        if not hasattr(rename, "items") and rename:
            raise OptionError(f"rename must be a dict of old and new names; got {rename!r}.")
        pairs = rename.items() if hasattr(rename, "items") else ()
        self._rename = {str(old): cells.given(new) for old, new in pairs}
        self._labels = _agreed(labels)
        self._by_variable = {_key(old): new for old, new in self._rename.items()}
        self._used = False

    def check(self, known: Sequence[str]) -> None:
        """Refuse a `rename` that matches nothing. One dict often serves all of a paper's tables."""
        for name in known:
            self(name)
        if self._rename and not self._used:
            raise unknown("rename", next(iter(self._rename)), known)

    def exact(self, name: str) -> Cell | None:
        """The new name, if `rename` has one for just this."""
        spelled = (new for old, new in self._rename.items() if is_spelling(old, name))
        return self._noted(self._rename.get(name, next(spelled, None)))

    def __call__(self, name: str) -> Cell:
        """The name of a coefficient, a term, an outcome or an effect."""
        if (new := self.exact(name)) is not None:
            return new
        if name in self._labels:
            return self._labels[name]
        factors = split(name)
        if self._rename and (new := self._whole(name)) is not None:
            return new
        if self._rename and len(factors) > 1 and (new := self._whole(term_of(name))):
            levels = [f.level for f in factors if f.level is not None and not f.is_flag]
            columns = "".join(f.suffix for f in factors if f.level is None)
            return (new, columns, ": " * bool(levels), ", ".join(map(str, levels)))
        return cells.product(self.factor(f, len(factors) > 1) for f in factors)

    def factor(self, factor: Factor, crossed: bool = False) -> Cell:
        """One part of an interaction, with its level."""
        if self._rename and (new := self._whole(factor.code + factor.suffix)) is not None:
            return _guarded(new) if crossed else new
        name = self._code(factor, crossed or (bool(factor.suffix) and not factor.is_flag))
        if factor.level is None:
            return (name, factor.suffix)
        if factor.is_flag:
            return name
        return (name, f": {factor.level}", f" ({factor.coding})" * bool(factor.coding))

    def of_level(self, factor: Factor, level: str) -> Cell | None:
        """The new name, if `rename` has one for this level of the factor's category."""
        return self._whole(f"{factor.code}[{level}]")

    def base(self, factor: Factor, level: str) -> Cell:
        """A level that has no column, for a note."""
        return self.of_level(factor, level) or (self._code(factor, True), f" = {level}")

    def _whole(self, name: str) -> Cell | None:
        return self._renamed(name, _key(name), plain(name))

    def _renamed(self, *spellings: str) -> Cell | None:
        tables = (self._rename, self._by_variable)
        return self._noted(next((t[s] for t in tables for s in spellings if s in t), None))

    def _noted(self, new: Cell | None) -> Cell | None:
        self._used |= new is not None
        return new

    def _code(self, factor: Factor, enclosed: bool) -> Cell:
        code = factor.code
        category = [f"C({factor.variable})"] * (factor.level is not None or code.startswith("C("))
        spellings = (code, *category, factor.variable, plain(code)) if self._rename else ()
        if (new := self._renamed(*spellings)) is not None:
            return _guarded(new) if enclosed and not factor.suffix else new
        node = parsed(code)
        if code in self._labels or not isinstance(node, ast.Call | ast.Name | ast.Compare):
            own = self._labels.get(code, code)  # a column may be called "a-b"
            return _guarded(own) if enclosed and not factor.suffix else own
        holes: list[Cell] = []
        node = self._with_holes(node, holes)
        text = ast.unparse(node)
        loose = isinstance(node, ast.BinOp) and not isinstance(node.op, ast.Pow | ast.Mult)
        if enclosed and (loose or isinstance(node, ast.Compare | ast.BoolOp | ast.IfExp)):
            text = f"({text})"

        def spelled(token: str) -> Cell:
            if token.startswith(_HOLE):
                name = holes[int(token.removeprefix(_HOLE))]
                return _guarded(name) if isinstance(node, ast.BinOp) else name
            if exponent := re.fullmatch(r" \*\* \(?(-?[\d.]+)\)?", token):
                return cells.power(exponent[1])
            return _SIGNS.get(token, token)

        pattern = rf"({_HOLE}\d+|(?<!\*\* \d) \*\* (?:\(-[\d.]+\)|[\d.]+)(?![\w.]| \*\*)| \* | == )"
        return tuple(map(spelled, re.split(pattern, text)))

    def _with_holes(self, node: Any, holes: list[Cell]) -> Any:
        """The tree without wrappers and modules, and with its names and texts moved to `holes`."""
        name: Cell | None = None
        if isinstance(node, ast.expr):
            node = unwrapped(node)
            name = self._renamed(ast.unparse(node)) if self._rename else None
        if name is None and isinstance(node, ast.Name):
            name = self._labels.get(node.id, node.id)
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            name = node.value or '""'
        if name is not None:
            holes.append(name)
            return ast.Name(f"{_HOLE}{len(holes) - 1}")
        function = getattr(node, "func", None)
        if isinstance(function, ast.Attribute) and ast.unparse(function.value) in _MODULES:
            node.func = function = ast.Name(function.attr)
        for field, child in ast.iter_fields(node):
            if isinstance(child, list):
                setattr(node, field, [c and self._with_holes(c, holes) for c in child])
            elif isinstance(child, ast.AST) and not (
                field == "func" and isinstance(child, ast.Name)
            ):
                setattr(node, field, self._with_holes(child, holes))
        return node


@lru_cache(maxsize=REMEMBERED)
def plain(name: str) -> str:
    """The readable name without labels, which the user may write in place of the exact one."""
    return cells.as_text(Names()(name))


def unknown(argument: str, name: str, known: Sequence[str]) -> OptionError:
    """The error for a name that matches nothing."""
    terms = list(dict.fromkeys(map(term_of, known)))
    advice = suggestion(name, [*map(plain, terms), *terms, *known])
    advice = advice or f" They have {listing(map(repr, terms), 12)}."
    return OptionError(f"{argument} names {name!r}, which none of the results has.{advice}")


def _guarded(name: Cell) -> Cell:
    """A name such as "Age - 40" needs parentheses before it is squared or multiplied."""
    outer = re.sub(r"\(.*?\)", "", cells.as_text(name))
    return ("(", name, ")") if re.search(r" [-+] ", outer) else name


def _key(name: str) -> str:
    """One spelling for a name, whatever its spacing and however its categories are declared."""
    first, *others = factors = split(name)
    if not others and not first.suffix and name.startswith("C("):
        return f"C({first.variable})"  # not the trend in the same variable
    levels = (f.suffix if f.level is None else f"[{f.level}{f.coding}]" for f in factors)
    return ":".join(sorted(f.variable + level for f, level in zip(factors, levels, strict=True)))


def _agreed(labels: Iterable[Mapping[str, str]]) -> dict[str, str]:
    """The labels that tell variables apart, and on which all frames agree."""
    pairs = {pair for one in labels for pair in one.items()}
    variables, texts = (Counter(pair[i] for pair in pairs) for i in (0, 1))
    return {name: text for name, text in pairs if variables[name] == texts[text] == 1}
