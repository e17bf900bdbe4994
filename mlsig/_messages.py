"""Shared wording and delivery of errors, warnings and notes."""

from __future__ import annotations

import difflib
import importlib
import inspect
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from .exceptions import (
    InferenceWarning,
    MissingDependencyError,
    MLSigWarning,
    OptionError,
    ShiftWarning,
)

NEW_DATA = "the new data"  # what errors call the rows that a result is asked to predict


@dataclass(frozen=True)
class Note:
    """A message for the summary. If it has a category, it is also raised as a warning.

    An `InferenceWarning` or a `ShiftWarning` says that tests cannot be trusted, so tables and plots
    withhold their stars. So does any note with a `reason`.
    """

    text: str
    category: type[MLSigWarning] | None = None
    # A clause that follows "The test is not reliable, because" in a table or a plot. It speaks to
    # the reader of a paper, so it names no argument. Older files may have none.
    reason: str = ""
    coefficients: list[str] | None = None  # those in doubt; None for all, and [] for none
    ours_only: bool = False  # whether the usual fit on the labeled rows is free of the doubt

    @property
    def doubts_tests(self) -> bool:
        """Whether it warns that some tests of coefficients cannot be trusted."""
        is_doubt = bool(self.reason) or self.category in (InferenceWarning, ShiftWarning)
        return is_doubt and self.coefficients != []

    def doubts(self, name: str) -> bool:
        """Return whether it warns that the test of this coefficient cannot be trusted."""
        return self.doubts_tests and (self.coefficients is None or name in self.coefficients)


def warn(text: str, category: type[MLSigWarning]) -> None:
    """Raise a warning that points at the user's code, the first caller outside this package."""
    level = 1
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] == "mlsig":
        level += 1
        frame = frame.f_back
    warnings.warn(text, category, stacklevel=level)


def raise_warnings(notes: Iterable[Note]) -> None:
    """Raise a warning for each note that has a category."""
    for note in notes:
        if note.category is not None:
            warn(note.text, note.category)


def optional(module: str, purpose: str, package: str) -> Any:
    """Import a package that only some features need, or explain how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingDependencyError(
            f"{purpose} need {package}. Install it with: pip install {package}"
        ) from error


def listing(items: Iterable[Any], limit: int = 5) -> str:
    """Join the first `limit` items with commas, and say how many more there are."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - limit:,} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + rest


def in_prose(items: Sequence[str], limit: int = 5) -> str:
    """Join items as "a", "a and b" or "a, b and c", and only count any beyond `limit`."""
    if len(items) > limit:
        return listing(items, limit)
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 row" or "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def effective_count_remark(count: int, effective_count: float) -> str:
    """Return a remark on the effective number of weighted rows, to follow their `count`.

    The remark is empty unless `effective_count` rounds to less than the count.
    """
    if round(effective_count) < count:
        return f" (worth {effective_count:.0f} at their weights)"
    return ""


def distinct(names: Iterable[str]) -> list[str]:
    """Return the names, with its position appended to each that repeats an earlier one."""
    unique_names: list[str] = []
    for name in names:
        while name in unique_names:
            name = f"{name} ({len(unique_names) + 1})"
        unique_names.append(name)
    return unique_names


def suggestion(name: Any, known: Iterable[Any]) -> str:
    """Return a sentence that suggests the closest known name, or "" if none is close."""
    by_lowercase = {str(option).strip().lower(): option for option in known}
    matches = difflib.get_close_matches(str(name).lower(), by_lowercase, n=1)
    if not matches:
        return ""
    return f" Did you mean {by_lowercase[matches[0]]!r}?"


def check_choice(name: str, value: Any, choices: tuple[Any, ...]) -> None:
    """Raise an OptionError unless the value is one of the choices."""
    if not (isinstance(value, str | Integral | None) and value in choices):
        allowed = ", ".join(map(repr, choices))
        raise OptionError(f"{name} must be one of {allowed}; got {value!r}.")


def check_count(name: str, value: Any, least: int) -> int:
    """Check that an option is a whole number of at least `least`, and return it as an int."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise OptionError(f"{name} must be a whole number of at least {least}; got {value!r}.")
    return int(value)


def check_probability(name: str, value: Any, example: float = 0.05) -> float:
    """Check that an option lies strictly between 0 and 1, and return it as a float."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise OptionError(f"{name} must lie between 0 and 1, such as {example}; got {value!r}.")
    return float(value)


def check_flag(name: str, value: Any) -> bool:
    """Check that an option is True or False, and return it as a bool."""
    if not isinstance(value, bool | np.bool_):
        raise OptionError(f"{name} must be True or False; got {value!r}.")
    return bool(value)
