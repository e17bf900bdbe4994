"""The other ways in which a coefficient's name may be written."""

from __future__ import annotations

import re
from collections.abc import Iterable

_WHOLE_LEVEL = re.compile(r"(\[(?:[A-Z]\.)?-?\d+)(?=\])")


def _pattern(name: str) -> str:
    """Any spacing and either quote; and the level [T.2] as [T.2.0], its name in a float column."""
    tokens = re.findall(r"\w+|\S", _WHOLE_LEVEL.sub("\\1\0", name))
    loose = {"'": "['\"]", '"': "['\"]", "\0": r"(?:\.0)?"}
    return r"\s*".join(loose.get(token) or re.escape(token) for token in tokens)


def is_spelling(text: str, name: str) -> bool:
    """Whether the text is this coefficient's name, or that with a level written as a float."""
    loose = ".0]" in str(text) and re.fullmatch(_pattern(name), text) is not None
    return loose or text == name


def respelled(text: str, names: Iterable[str]) -> str:
    """A constraint with its coefficients under their exact names: `I(x**2)` as `I(x ** 2)`."""
    for name in names:
        if "(" in name and (name not in text or ".0]" in text):
            text = re.sub(_pattern(name), name.replace("\\", r"\\"), text)
    return text
