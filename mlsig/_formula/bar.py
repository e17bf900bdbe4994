"""The effects of a formula, as in "y ~ x | firm + year"."""

from __future__ import annotations

import ast
import re
from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from .._data.frames import Columns, Table, require_columns
from .._messages import Note
from ..exceptions import DataWarning, FormulaError, MLSigError, OptionError
from .advice import quoting
from .names import resolve
from .patsy_ import operations, parse
from .slips import joins_flags

EffectColumns = dict[str, list[Hashable]]  # each effect's name, and the columns that make it
_QUOTED = r"""(['"])(?:\\.|(?!\1).)*\1"""


def split_effects(
    formula: str, absorb: Any, frame: Table, scope: Mapping[str, Any]
) -> tuple[str, EffectColumns]:
    """The formula without its effects, and those of its bar or of `absorb`."""
    bars = _bars(formula)
    if not bars or _means_or(formula, frame, scope):
        return formula, {} if absorb is None else _listed(absorb, frame)
    start, text = formula[: bars[-1]].rstrip(), formula[bars[-1] + 1 :]
    if "~" in _outermost(text) or (len(bars) > 1 and not _means_or(start, frame, scope)):
        raise FormulaError(
            f"{formula!r} has more than one part after its regressors. Only effects can follow "
            "the bar, as in 'y ~ x | firm + year': mlsig has no instruments, and clusters go in "
            "fit(cov_type='cluster', cov_kwds={'groups': ...})."
        )
    if absorb is not None:
        raise OptionError("The formula has effects after its bar, and absorb has too. Use one.")
    return start, _parsed(text, frame)


def or_notes(formula: str, frame: Table) -> list[Note]:
    """Warn of a bar that `split_effects` left in, which could have been meant as effects."""
    if not (bars := _bars(formula)):
        return []
    name = [n for term in parse(formula, frame.columns)[1] for n in term if "|" in _outermost(n)][
        -1
    ]
    text = f"{name} is read as 'or', since both sides are True/False or 0/1."
    text += f" Write I({name}) to say so."
    with suppress(FormulaError):
        effects, start = list(_parsed(formula[bars[-1] + 1 :], frame)), formula[: bars[-1]].strip()
        text += f" For fixed effects, write {start!r} with absorb={effects!r}."
    return [Note(text, DataWarning)]


def _outermost(text: str) -> str:
    """The text with everything in quotes or brackets blanked out."""
    text = re.sub(_QUOTED, lambda found: " " * len(found[0]), text)
    while inner := re.search(r"[(\[{][^()\[\]{}]*[)\]}]", text):
        text = text.replace(inner[0], " " * len(inner[0]))
    return text


def _bars(formula: str) -> list[int]:
    plain = _outermost(formula)
    return [i for i, sign in enumerate(plain) if sign == "|" and i > plain.find("~") >= 0]


def _means_or(formula: str, frame: Table, scope: Mapping[str, Any]) -> bool:
    """Whether every bar on the right stands between True/False or 0/1 values."""
    try:
        _, terms, places = parse(formula, frame.columns)
        used = {name for term in terms for name in term}
        written = {name for *_, operands in operations(formula) for name in operands if name}
        for name in (name for name in used | written if "|" in _outermost(name)):
            if name not in used:  # as in "y ~ x - 1 | firm"
                return False
            expression = resolve(name, places[name], frame, scope)
            require_columns(frame, expression.columns, "data", "")
            data = Columns.of(frame, expression.columns)
            first = data.take(np.arange(min(len(data), 100)))  # most ids give themselves away here
            if expression.code == "_col0 | _col1" and any(
                v.nunique() > 2 for v in first.values.values()
            ):
                return False
            expression.evaluate(data, "data", learn=True)
            if not joins_flags(expression, data):
                return False
    except MLSigError:
        return False
    return True


def _listed(absorb: Any, frame: Table) -> EffectColumns:
    names = [absorb] if isinstance(absorb, str) else absorb
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise OptionError(
            "absorb must be column names, as in absorb=['firm', 'industry:year']; got "
            f"{absorb!r:.60}. Put the ids in the frame, under names that are text."
        )
    found: EffectColumns = {}
    for name in names:
        found |= {name: [name]} if name in frame.columns else _parsed(name, frame)
    return found


def _parsed(text: str, frame: Table) -> EffectColumns:
    if text.strip() == "0":  # fixest's way to say that there are none
        return {}
    if "^" in _outermost(text):
        raise FormulaError(f"In the effects {text.strip()!r}, write fixest's a^b as a:b.")
    if advice := quoting(text, frame.columns):
        raise FormulaError(advice)
    terms = parse(text, frame.columns)[1] if text.strip() else []
    effects = [[_column(factor) for factor in term] for term in terms if term]
    if not effects:
        raise FormulaError("No effect is named. Write them as in 'y ~ x | firm + year'.")
    return {":".join(map(str, columns)): columns for columns in effects}


def _column(factor: str) -> Hashable:
    with suppress(SyntaxError):
        match ast.parse(re.sub(r"^C\((.*)\)$", r"\1", factor), mode="eval").body:
            case ast.Name(name):
                return name
            case ast.Call(ast.Name("Q"), [ast.Constant(value)]):
                return value
    raise FormulaError(
        f"The effect {factor} is not a column. Effects are columns, or a:b for their combinations: "
        "compute any other as a column first. For a slope per level, write C(firm):x among the "
        "regressors."
    )
