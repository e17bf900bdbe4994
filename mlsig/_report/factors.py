"""Parsing the names that patsy, formulaic and pyfixest give to coefficients."""

from __future__ import annotations

import ast
import re
import warnings
from dataclasses import dataclass
from functools import lru_cache

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
# The suffix of a factor is "[level]" (group 1), or pyfixest's "::level" (group 2). A level may hold
# any character, so a bracket closes it only before a colon or at the end of the name.
_SUFFIX = re.compile(r"""\[(?!['"]\w+['"]\])(.*?)\](?=:|$)|::(.+?)(?=:[^\d]|$)""", re.S)
_POLYNOMIAL = re.compile(r"(C\(.*\))(\.(?:Constant|Linear|Quadratic|Cubic)|\^\d+)", re.S)
# The description of each contrast coding, by the letter that precedes its levels, as in [S.a].
_CODINGS = {"T": "", "S": "vs. the mean", "D": "difference", "H": "Helmert"}
INTERCEPT_NAMES = ("Intercept", "const")
# Parsed names are cached because each is read many times, and a fit may have thousands of dummies.
NAME_CACHE_SIZE = 20_000


@dataclass(frozen=True)
class Factor:
    """One factor in the name of a coefficient, such as `C(region)[T.South]`.

    Attributes
    ----------
    code : str
        The expression in the formula, such as `C(region)`.
    suffix : str
        What the formula library appended to it, such as `[T.South]`.
    level : str or None
        The level, such as "South". It is None unless the factor is categorical.
    coding : str
        A description of the contrast, such as "Helmert". It is empty for an ordinary dummy.
    """

    code: str
    suffix: str = ""
    level: str | None = None
    coding: str = ""

    @property
    def is_dummy(self) -> bool:
        """Whether its column is 1 at the level and 0 elsewhere."""
        return self.level is not None and not self.coding

    @property
    def is_boolean(self) -> bool:
        """Whether it comes from a True/False variable, which is shown as a 0/1 variable is."""
        return self.suffix == "[T.True]"

    @property
    def has_base_level(self) -> bool:
        """Whether it is a dummy whose variable may have a base level, which has no column."""
        return self.is_dummy and not self.is_boolean and self.suffix.startswith(("[T.", "::"))

    @property
    def variable(self) -> str:
        """The code without `C()`, `I()` and `Q()` around it."""
        return bare_code(self.code)

    @property
    def named_base(self) -> str | None:
        """The base level, if the code names it.

        A number in patsy's `Treatment` is ignored, because it may be a position and not a level.
        """
        if base := re.search(rf"[tT]reatment\((?:reference=|base=)?({_QUOTED})\)", self.code):
            return ast.literal_eval(base[1])
        base = re.search(r"contr\.treatment\((?:base=)?(-?[\d.]+)\)", self.code)
        return level_text(base[1]) if base else None


@lru_cache(maxsize=NAME_CACHE_SIZE)
def split(name: str) -> tuple[Factor, ...]:
    """Split a coefficient's name into its factors. A name that no formula made is one factor."""
    factors = []
    rest = name
    while rest:
        end = _end_of_code(rest)
        code = rest[:end]
        if not _is_code(code):
            return (Factor(name),)
        suffix = _SUFFIX.match(rest, end)
        factors.append(_make_factor(code, suffix))
        if suffix:
            end = suffix.end()
        rest = rest[end:].removeprefix(":")
    return tuple(factors) or (Factor(name),)


@lru_cache(maxsize=NAME_CACHE_SIZE)
def term_of(name: str) -> str:
    """Return the formula term that a coefficient belongs to, which is its name without levels."""
    return ":".join(factor.code for factor in split(name))


@lru_cache(maxsize=NAME_CACHE_SIZE)
def variables_of(name: str) -> frozenset[str]:
    """Return the variables in a coefficient or a term, however they are coded and ordered."""
    return frozenset(factor.variable for factor in split(name))


def parse_code(code: str) -> ast.expr | None:
    """Return the syntax tree of a Python expression, or None if the text is not one."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a column's name may trigger Python's syntax warnings
            return ast.parse(code, mode="eval").body
    except (SyntaxError, ValueError):
        return None


def unwrap(node: ast.expr) -> ast.expr:
    """Return the expression inside any `C()` and `I()`, and for `Q("a b")` the name itself."""
    while isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.args:
        argument = node.args[0]
        if node.func.id == "Q" and isinstance(argument, ast.Constant):
            return ast.Name(str(argument.value))
        if node.func.id not in ("C", "I"):
            break
        node = argument
    return node


@lru_cache(maxsize=NAME_CACHE_SIZE)
def bare_code(code: str) -> str:
    """Return the code without wrappers, and with standard spacing.

    The result is the same for `g`, `C(g, Sum)` and `Q("g")`, and for `I(x**2)` and `x ** 2`.
    """
    node = parse_code(code)
    return code if node is None else ast.unparse(unwrap(node))


def level_text(level: str) -> str:
    """Return a level as people write it. patsy gives the `repr` of any level that is not text."""
    level = re.sub(r"np\.\w+\(([^()]*)\)", r"\1", level)
    if wrapped := re.fullmatch(r"(?:Timestamp|Period|Decimal)\('([^']*)'.*\)", level):
        level = wrapped[1]
    if date := re.fullmatch(r"datetime\.date\((\d+), (\d+), (\d+)\)", level):
        return f"{date[1]}-{date[2]:0>2}-{date[3]:0>2}"
    if interval := re.fullmatch(r"Interval\((\S+), (\S+), closed='(\w+)'\)", level):
        low, high, closed = interval.groups()
        opening = "[" if closed in ("left", "both") else "("
        closing = "]" if closed in ("right", "both") else ")"
        return f"{opening}{level_text(low)}, {level_text(high)}{closing}"
    level = re.sub(r"(?<=-\d\d) 00:00:00([-+][\d:]+)?$", "", level)  # midnight, after a date
    return re.sub(r"^(-?\d+)\.0$", r"\1", level)


def _end_of_code(text: str) -> int:
    """Return where the first factor's code ends: at a colon or suffix outside all brackets."""
    depth = 0
    for token in re.finditer(rf"{_QUOTED}|[][(){{}}:]", text):
        if depth == 0 and (token[0] == ":" or _SUFFIX.match(text, token.start())):
            return token.start()
        if token[0] in ("(", "[", "{"):
            depth += 1
        elif token[0] in (")", "]", "}"):
            depth -= 1
    return len(text)


def _is_code(code: str) -> bool:
    """Return whether a formula library could have written this text as the code of a factor."""
    return code == code.strip() and not isinstance(parse_code(code), ast.Constant | None)


def _make_factor(code: str, suffix: re.Match[str] | None) -> Factor:
    """Return the factor for some code and the match of `_SUFFIX` that follows it, if any."""
    if suffix is None:
        if polynomial := _POLYNOMIAL.fullmatch(code):
            degree = polynomial[2].lstrip(".").lower().replace("^", "degree ")
            return Factor(polynomial[1], polynomial[2], degree, "trend")
        return Factor(code)
    level, pyfixest_level = suffix.groups()
    if level is None:
        return Factor(code, suffix[0], level_text(pyfixest_level))
    arguments = code.partition(",")[2]
    contrast = re.search(r"\b(Sum|Diff|Helmert|sum|diff|helmert)\b[^,]*\)$", arguments)
    # Without a contrast in the code, the "S." in a level such as "S.Korea" is part of its name.
    if level.startswith("T.") or (contrast and level[1:2] == "." and level[0] in _CODINGS):
        return Factor(code, suffix[0], level_text(level[2:]), _CODINGS[level[0]])
    is_transform = isinstance(parse_code(code), ast.Call) and not code.startswith(("C(", "Q("))
    if is_transform and level.isdigit():
        return Factor(code, suffix[0])  # a numbered column of a basis, such as a spline
    is_contrast = contrast or re.fullmatch(r"custom\d+", level)
    return Factor(code, suffix[0], level_text(level), "contrast" if is_contrast else "")
