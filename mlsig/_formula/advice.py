"""Advice for errors and warnings on how to translate the syntax of R, Stata and fixest."""

from __future__ import annotations

import keyword
import re
from collections.abc import Iterable
from typing import Any

POWER = "In Python ^ is exclusive or. Write a power with **, as in I(x ** 2)."
BAR = (
    "Here | is Python's bitwise or: mlsig has no random effects. Fixed effects follow all the "
    "regressors, without brackets, as in 'y ~ x | firm + year'."
)
SHARES = (
    "For s successes and f failures, give MLAdjLogit the share s / (s + f) as the outcome, in a "
    "formula inside I(), and the trials s + f as weights."
)
_NAME_START = r"(?<![\w.])"
# The first pattern that occurs in the failing text selects the advice, which may refer to the
# pattern's groups.
_ADVICE_BY_PATTERN = {
    r"^\.$": "No dot stands for all other columns. List them, as in 'y ~ ' + ' + '.join(columns).",
    _NAME_START + r"cbind\(": SHARES,
    _NAME_START + r"(?:offset|exposure)\(": (
        "An offset is not a term here. Give MLAdjPoisson exposure='t' for offset(log(t)), or "
        "offset='z' for offset(z). In MLAdjOLS, subtract it from the outcome, as in I(y - z)."
    ),
    _NAME_START
    + r"poly\((\w+)": r"R's poly(\1, 2) is \1 + I(\1 ** 2) here; bs(\1, df=4) is a spline.",
    _NAME_START + r"(?:as ?\. ?factor|as_factor|factor|i)\((\w+)\)": r"Write categories as C(\1).",
    _NAME_START
    + r"(?:relevel|i)\((?:factor\()?(\w+)": r"Choose a base level with C(\1, Treatment(base)).",
    r"#": "Write Stata's a#b as a:b, a##b as a*b, and i.a as C(a).",
    _NAME_START + r"ib(\d+)\.(\w+)": r"Write Stata's ib\1.\2 as C(\2, Treatment(\1)).",
    _NAME_START + r"i\.(\w+)": r"Write Stata's i.\1 as C(\1).",
    _NAME_START + r"c\.(\w+)": r"Write Stata's c.\1 as plain \1.",
    _NAME_START + r"(?:[LlFD]\d*\.|(?:lag|lead|l)\()(\w+)": (
        r"Write a lag as \1.shift(), or in a sorted panel as \1.groupby(unit).shift()."
    ),
    _NAME_START + r"ns\((\w+)": r"A natural spline is cr(\1, df=4, constraints='center').",
    _NAME_START + r"ln\(": "The natural log is np.log, after `import numpy as np`.",
    _NAME_START + r"ifelse\(": "R's ifelse is np.where, after `import numpy as np`.",
    _NAME_START + r"interaction\((\w+), *(\w+)": r"Write their cells as C(\1):C(\2).",
    _NAME_START + r"as ?\. ?numeric\((\w+)": r"Convert it with \1.astype(float).",
    r"%\s*in\s*%": "Write nesting as a/b, and membership as a.isin([...]).",
    r"\^": POWER,
    r"^[^()]*\|": BAR,
}


_NUMBERS = ("inf", "infinity", "nan")  # names that patsy reads as numbers


def our_spelling(text: str) -> str:
    """Return advice on how to write another package's syntax here, or "" if the text has none."""
    without_strings = re.sub(r"""(['"]).*?\1""", "", text)
    for pattern, advice in _ADVICE_BY_PATTERN.items():
        if match := re.search(pattern, without_strings):
            return match.expand(advice)
    return ""


def quoting(text: str, columns: Iterable[Any]) -> str:
    """Return advice to use Q() for an unquoted column that is not a Python name, or ""."""
    need_quoting = [
        column
        for column in columns
        if isinstance(column, str)
        and column.strip()
        and (keyword.iskeyword(column) or not column.isidentifier() or column.lower() in _NUMBERS)
    ]
    for column in sorted(need_quoting, key=len, reverse=True):
        if re.search(rf"""(?<![\w.'"]){re.escape(column)}(?![\w.'"])""", text):
            return (
                f"The column {column!r} cannot stand bare in a formula. Write it as Q({column!r})."
            )
    return ""
