"""Reading a coefficient's name as patsy, formulaic and pyfixest write it."""

from __future__ import annotations

import ast
import re
import warnings
from dataclasses import dataclass
from functools import lru_cache

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
# A level may hold any character, so its bracket closes only before a colon or the end.
_SUFFIX = re.compile(r"""\[(?!['"]\w+['"]\])(.*?)\](?=:|$)|::(.+?)(?=:[^\d]|$)""", re.S)
_POLYNOMIAL = re.compile(r"(C\(.*\))(\.(?:Constant|Linear|Quadratic|Cubic)|\^\d+)", re.S)
_CODINGS = {"T": "", "S": "vs. the mean", "D": "difference", "H": "Helmert"}
CONSTANTS = ("Intercept", "const")
REMEMBERED = 20_000  # names; each is read many times, and a fit may have thousands of dummies


@dataclass(frozen=True)
class Factor:
    """One part of an interaction, such as `C(region)[T.South]`."""

    code: str  # C(region)
    suffix: str = ""  # [T.South]
    level: str | None = None  # South; None unless it is a category
    coding: str = ""  # what the coefficient compares, if it is not a plain dummy's

    @property
    def is_dummy(self) -> bool:
        """Whether its column is 1 at the level and 0 elsewhere."""
        return self.level is not None and not self.coding

    @property
    def is_flag(self) -> bool:
        """Whether it is a True/False column, which reads as the 0/1 column would."""
        return self.suffix == "[T.True]"

    @property
    def against_base(self) -> bool:
        """Whether its category may have a level without a column."""
        return self.is_dummy and not self.is_flag and self.suffix.startswith(("[T.", "::"))

    @property
    def variable(self) -> str:
        """The code without `C()`, `I()` and `Q()` around it."""
        return bare(self.code)

    @property
    def named_base(self) -> str | None:
        """The base level, if the code spells it. To patsy, a number may be a position."""
        if base := re.search(rf"[tT]reatment\((?:reference=|base=)?({_QUOTED})\)", self.code):
            return ast.literal_eval(base[1])
        base = re.search(r"contr\.treatment\((?:base=)?(-?[\d.]+)\)", self.code)
        return level_text(base[1]) if base else None


@lru_cache(maxsize=REMEMBERED)
def split(name: str) -> tuple[Factor, ...]:
    """The factors of a column. A name that no formula made is a single one."""
    factors, rest = [], name
    while rest:
        end = _end_of_code(rest)
        code, suffix = rest[:end], _SUFFIX.match(rest, end)
        if not _is_code(code):
            return (Factor(name),)
        factors.append(_factor(code, suffix))
        rest = rest[suffix.end() if suffix else end :].removeprefix(":")
    return tuple(factors) or (Factor(name),)


@lru_cache(maxsize=REMEMBERED)
def term_of(name: str) -> str:
    """The term that a column belongs to: its name without levels."""
    return ":".join(factor.code for factor in split(name))


@lru_cache(maxsize=REMEMBERED)
def variables_of(name: str) -> frozenset[str]:
    """What a column or a term crosses, however it is coded and ordered."""
    return frozenset(factor.variable for factor in split(name))


def parsed(code: str) -> ast.expr | None:
    """The syntax tree, if this is Python."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a column's name may look like doubtful Python
            return ast.parse(code, mode="eval").body
    except (SyntaxError, ValueError):
        return None


def unwrapped(node: ast.expr) -> ast.expr:
    """What is inside `C()` or `I()`, and for `Q("a b")` the name itself."""
    while isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.args:
        first = node.args[0]
        if node.func.id == "Q" and isinstance(first, ast.Constant):
            return ast.Name(str(first.value))
        if node.func.id not in ("C", "I"):
            break
        node = first
    return node


@lru_cache(maxsize=REMEMBERED)
def bare(code: str) -> str:
    """One spelling for `g`, `C(g, Sum)` and `Q("g")`, and for `I(x**2)` and `x ** 2`."""
    node = parsed(code)
    return code if node is None else ast.unparse(unwrapped(node))


def level_text(level: str) -> str:
    """A level as people write it. patsy gives the `repr` of all but text."""
    level = re.sub(r"np\.\w+\(([^()]*)\)", r"\1", level)
    if date := re.fullmatch(r"(?:Timestamp|Period|Decimal)\('([^']*)'.*\)", level):
        level = date[1]
    if day := re.fullmatch(r"datetime\.date\((\d+), (\d+), (\d+)\)", level):
        return f"{day[1]}-{day[2]:0>2}-{day[3]:0>2}"
    if span := re.fullmatch(r"Interval\((\S+), (\S+), closed='(\w+)'\)", level):
        left, right = (span[3] in (side, "both") for side in ("left", "right"))
        return f"{'(['[left]}{level_text(span[1])}, {level_text(span[2])}{')]'[right]}"
    level = re.sub(r"(?<=-\d\d) 00:00:00([-+][\d:]+)?$", "", level)
    return re.sub(r"^(-?\d+)\.0$", r"\1", level)


def _end_of_code(text: str) -> int:
    depth = 0
    for token in re.finditer(rf"{_QUOTED}|[][(){{}}:]", text):
        if depth == 0 and (token[0] == ":" or _SUFFIX.match(text, token.start())):
            return token.start()
        depth += (token[0] in "([{") - (token[0] in ")]}")
    return len(text)


def _is_code(code: str) -> bool:
    return code == code.strip() and not isinstance(parsed(code), ast.Constant | None)


def _factor(code: str, suffix: re.Match[str] | None) -> Factor:
    if suffix is None:
        if trend := _POLYNOMIAL.fullmatch(code):
            degree = trend[2].lstrip(".").lower().replace("^", "degree ")
            return Factor(trend[1], trend[2], degree, "trend")
        return Factor(code)
    if suffix[1] is None:
        return Factor(code, suffix[0], level_text(suffix[2]))
    level, node = suffix[1], parsed(code)
    contrast = re.search(r"\b(Sum|Diff|Helmert|sum|diff|helmert)\b[^,]*\)$", code.partition(",")[2])
    if level.startswith("T.") or (contrast and level[1:2] == "." and level[0] in _CODINGS):
        return Factor(code, suffix[0], level_text(level[2:]), _CODINGS[level[0]])
    if isinstance(node, ast.Call) and not code.startswith(("C(", "Q(")) and level.isdigit():
        return Factor(code, suffix[0])  # a column of a spline
    custom = contrast or re.fullmatch(r"custom\d+", level)
    return Factor(code, suffix[0], level_text(level), "contrast" if custom else "")
