"""Our spelling of what users of R, Stata and fixest write, for errors and warnings."""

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
_START = r"(?<![\w.])"
# A pattern in the failing text, and the advice, which may refer to the pattern's groups.
_SPELLINGS = {
    r"^\.$": "No dot stands for all other columns. List them, as in 'y ~ ' + ' + '.join(columns).",
    _START + r"poly\((\w+)": r"R's poly(\1, 2) is \1 + I(\1 ** 2) here; bs(\1, df=4) is a spline.",
    _START + r"(?:as ?\. ?factor|as_factor|factor|i)\((\w+)\)": r"Write categories as C(\1).",
    _START
    + r"(?:relevel|i)\((?:factor\()?(\w+)": r"Choose a base level with C(\1, Treatment(base)).",
    r"#": "Write Stata's a#b as a:b, a##b as a*b, and i.a as C(a).",
    _START + r"ib(\d+)\.(\w+)": r"Write Stata's ib\1.\2 as C(\2, Treatment(\1)).",
    _START + r"i\.(\w+)": r"Write Stata's i.\1 as C(\1).",
    _START + r"c\.(\w+)": r"Write Stata's c.\1 as plain \1.",
    _START + r"(?:[LlFD]\d*\.|(?:lag|lead|l)\()(\w+)": (
        r"Write a lag as \1.shift(), or in a sorted panel as \1.groupby(unit).shift()."
    ),
    _START + r"ns\((\w+)": r"A natural spline is cr(\1, df=4, constraints='center').",
    _START + r"ln\(": "The natural log is np.log, after `import numpy as np`.",
    _START + r"ifelse\(": "R's ifelse is np.where, after `import numpy as np`.",
    _START + r"interaction\((\w+), *(\w+)": r"Write their cells as C(\1):C(\2).",
    _START + r"as ?\. ?numeric\((\w+)": r"Convert it with \1.astype(float).",
    r"%\s*in\s*%": "Write nesting as a/b, and membership as a.isin([...]).",
    r"\^": POWER,
    r"^[^()]*\|": BAR,
}


def our_spelling(text: str) -> str:
    """How to write what this text seems to mean, or nothing."""
    code = re.sub(r"""(['"]).*?\1""", "", text)
    for pattern, advice in _SPELLINGS.items():
        if found := re.search(pattern, code):
            return found.expand(advice)
    return ""


def quoting(text: str, columns: Iterable[Any]) -> str:
    """Advice on a column that stands bare in the text and is no Python name, or nothing."""
    odd = [
        c for c in columns if isinstance(c, str) and (keyword.iskeyword(c) or not c.isidentifier())
    ]
    for column in sorted(filter(str.strip, odd), key=len, reverse=True):
        if re.search(rf"""(?<![\w.'"]){re.escape(column)}(?![\w.'"])""", text):
            return f"The column {column!r} is no Python name. Write it as Q({column!r})."
    return ""
