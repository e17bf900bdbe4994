"""The effects of a formula, as in "y ~ x | firm + year"."""

from __future__ import annotations

import ast
import re
from collections.abc import Hashable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import pandas as pd

from .._core.arrays import Array
from .._data.frames import Columns, Table, require_columns
from .._messages import Note
from ..exceptions import DataWarning, FormulaError, MLSigError, OptionError
from .advice import quoting
from .design import columns_of
from .names import resolve
from .patsy_ import operations, parse
from .slips import joins_flags

EffectColumns = dict[str, list[Hashable]]  # each effect's name, and the columns that make it
_QUOTED = r"""(['"])(?:\\.|(?!\1).)*\1"""


def split_effects(
    formula: str, absorb: Any, frame: Table, scope: Mapping[str, Any], rows: Array | None = None
) -> tuple[str, EffectColumns]:
    """The formula without its effects, and those of its bar or of `absorb`.

    `rows` has the positions that `subset` picks, if it is given.
    """
    bars, means_or = _bars(formula), partial(_means_or, frame=frame, scope=scope, rows=rows)
    if not bars or means_or(formula):
        return formula, {} if absorb is None else _listed(absorb, frame)
    start, text = formula[: bars[-1]].rstrip(), formula[bars[-1] + 1 :]
    if "~" in _outermost(text) or (len(bars) > 1 and not means_or(start)):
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
    if not _bars(formula):
        return []
    factors = [name for term in parse(formula, frame.columns)[1] for name in term]
    name = next(name for name in reversed(factors) if "|" in _outermost(name))
    text = f"{name} is read as 'or', since both sides are True/False or 0/1."
    return [Note(f"{text} Write I({name}) to say so.{_as_effects(formula, frame)}", DataWarning)]


def _as_effects(formula: str, frame: Table) -> str:
    """A sentence on how to absorb what follows the last bar, if that could be effects."""
    start, rest = formula[: _bars(formula)[-1]].strip(), formula[_bars(formula)[-1] + 1 :]
    with suppress(FormulaError):
        return f" For fixed effects, write {start!r} with absorb={list(_parsed(rest, frame))!r}."
    return ""


def _outermost(text: str) -> str:
    """The text with everything in quotes or brackets blanked out."""
    text = re.sub(_QUOTED, lambda found: " " * len(found[0]), text)
    while inner := re.search(r"[(\[{][^()\[\]{}]*[)\]}]", text):
        text = text.replace(inner[0], " " * len(inner[0]))
    return text


def _bars(formula: str) -> list[int]:
    plain = _outermost(formula)
    return [i for i, sign in enumerate(plain) if sign == "|" and i > plain.find("~") >= 0]


def _means_or(formula: str, frame: Table, scope: Mapping[str, Any], rows: Array | None) -> bool:
    """Whether every bar on the right stands between True/False or 0/1 values."""
    try:
        _, terms, places = parse(formula, frame.columns)
        used = {name for term in terms for name in term}
        written = {name for *_, operands in operations(formula) for name in operands if name}
        barred = {name for name in used | written if "|" in _outermost(name)}
        if not barred <= used:  # as in "y ~ x - 1 | firm"
            return False
        expressions = [resolve(name, places[name], frame, scope) for name in barred]
        require_columns(frame, columns_of(expressions), "data", "")
    except MLSigError:
        return False
    for expression in expressions:
        data = Columns.of(frame, expression.columns)
        data = data if rows is None else data.take(rows)
        bare = expression.code == "_col0 | _col1"
        if bare and not all(map(_is_flag, data.values.values())):
            return False
        try:
            expression.evaluate(data, "data", learn=True)
        except MLSigError:
            if not bare:
                return False
            left, right = expression.columns
            raise FormulaError(
                f"{expression.name} could mean 'or' or a fixed effect, since both sides hold only "
                f"0 and 1. For 'or', write I(({left} == 1) | ({right} == 1))."
                f"{_as_effects(formula, frame)}"
            ) from None
        if not joins_flags(expression, data):
            return False
    return True


def _is_flag(series: pd.Series) -> bool:
    if series.dtype.kind not in "biuf":
        return False
    return series.iloc[:100].nunique() <= 2 and {*series.dropna().unique()} <= {0, 1}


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
