"""Recognising a coefficient's name when the user spells it slightly differently."""

from __future__ import annotations

import re
from collections.abc import Iterable

# This matches an integer level, as in [T.2] or [2], up to its closing bracket.
_INTEGER_LEVEL = re.compile(r"(\[(?:[A-Z]\.)?-?\d+)(?=\])")


def _name_pattern(name: str) -> str:
    """Return a regular expression that matches the accepted spellings of a coefficient's name.

    It allows any spacing and either kind of quote. It also allows the level [T.2] to be written
    [T.2.0], which would be its name if the column held floats.
    """
    # A null character marks each place where ".0" may follow.
    tokens = re.findall(r"\w+|\S", _INTEGER_LEVEL.sub("\\1\0", name))
    flexible_tokens = {"'": "['\"]", '"': "['\"]", "\0": r"(?:\.0)?"}
    return r"\s*".join(flexible_tokens.get(token, re.escape(token)) for token in tokens)


def is_spelling(text: str, name: str) -> bool:
    """Return whether `text` is the coefficient's name, possibly with a level written as a float."""
    if ".0]" in str(text) and re.fullmatch(_name_pattern(name), text):
        return True
    return text == name


def respelled(text: str, names: Iterable[str]) -> str:
    """Rewrite a constraint with the coefficients' exact names, such as `I(x**2)` as `I(x ** 2)`."""
    for name in names:
        if "(" in name and (name not in text or ".0]" in text):
            text = re.sub(_name_pattern(name), name.replace("\\", r"\\"), text)
    return text
