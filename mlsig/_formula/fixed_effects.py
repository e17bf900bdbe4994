"""Reading the fixed effects that follow the bar of a formula, as in "y ~ x | firm + year".

The bar is also Python's "or". It is read that way if it stands between two binary variables.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any

import pandas as pd

from .._core.arrays import Array
from .._data.dtypes import clean, is_number
from .._data.frames import Columns, Table, require_columns
from .._messages import Note, listing
from ..exceptions import DataWarning, FormulaError, MLSigError, OptionError
from .advice import quoting
from .design import columns_of
from .mistakes import is_or_of_binaries
from .patsy_ import blank_nested, operations, parse
from .scope import resolve

# This maps the name of each fixed effect to the columns whose combinations are its levels.
EffectColumns = dict[str, list[Hashable]]


def split_effects(
    formula: str, absorb: Any, frame: Table, scope: Mapping[str, Any], rows: Array | None = None
) -> tuple[str, EffectColumns]:
    """Return the formula without its fixed effects, and the effects.

    The effects come from after the formula's bar or from `absorb`. If the user gave a `subset`,
    `rows` holds the positions that it selects.
    """
    bars = _bar_positions(formula)
    if not bars or _means_or(formula, frame, scope, rows):
        if absorb is None:
            return formula, {}
        return formula, _effects_from_absorb(absorb, frame)
    before_bar = formula[: bars[-1]].rstrip()
    after_bar = formula[bars[-1] + 1 :]
    if "~" in blank_nested(after_bar) or (
        len(bars) > 1 and not _means_or(before_bar, frame, scope, rows)
    ):
        raise FormulaError(
            f"{formula!r} has more than one part after its regressors. Only effects can follow "
            "the bar, as in 'y ~ x | firm + year': mlsig has no instruments, and clusters go in "
            "fit(cov_type='cluster', cov_kwds={'groups': ...})."
        )
    if absorb is not None:
        raise OptionError("The formula has effects after its bar, and absorb has too. Use one.")
    return before_bar, _parse_effects(after_bar, frame)


def or_notes(formula: str, frame: Table) -> list[Note]:
    """Warn of a bar that `split_effects` read as "or", since fixed effects may have been meant."""
    if not _bar_positions(formula):
        return []
    _, terms, _ = parse(formula, frame.columns)
    factors = [name for term in terms for name in term]
    name = next(name for name in reversed(factors) if "|" in blank_nested(name))
    text = f"{name} is read as 'or', since both sides are True/False or 0/1."
    advice = _absorb_advice(formula, frame)
    return [Note(f"{text} Write I({name}) to say so.{advice}", DataWarning)]


def trend_notes(formula: str, absorb: Any, frame: Table) -> list[Note]:
    """Warn of an effect such as C(state):t, which among the regressors would be a trend per state.

    `formula` and `absorb` are as the user wrote them, and `split_effects` found effects in them.
    Plain state:t is how combinations are written here, so only C() on some factors draws a warning.
    """
    if absorb is None:
        texts = [formula[_bar_positions(formula)[-1] + 1 :]]
    else:
        texts = [absorb] if isinstance(absorb, str) else absorb
    terms = [term for text in texts if text not in frame.columns for term in parse(text, [])[1]]
    notes = []
    for term in terms:
        bare = [factor for factor in term if not factor.startswith("C(")]
        if len(bare) == len(term):
            continue
        columns = {factor: clean(frame[_effect_column(factor)]) for factor in bare}
        # A slope in a variable with two values is the same as an effect for each.
        slopes = [f for f, series in columns.items() if is_number(series) and series.nunique() > 2]
        if slopes:
            written = ":".join(term)
            cells = ":".join(f"C({factor})" if factor in bare else factor for factor in term)
            text = (
                f"The effect {written} has a level for each combination of values, and no slope "
                f"in {listing(slopes)}. Write {cells} to say so. For a slope per level, move "
                f"{written} among the regressors."
            )
            notes.append(Note(text, DataWarning))
    return notes


def _absorb_advice(formula: str, frame: Table) -> str:
    """Return advice on absorbing what follows the last bar, or "" if it cannot be effects."""
    last_bar = _bar_positions(formula)[-1]
    try:
        effects = _parse_effects(formula[last_bar + 1 :], frame)
    except FormulaError:
        return ""
    before_bar = formula[:last_bar].strip()
    return f" For fixed effects, write {before_bar!r} with absorb={list(effects)!r}."


def _bar_positions(formula: str) -> list[int]:
    """Return the positions of the bars that follow the ~ and are outside quotes and brackets."""
    top_level = blank_nested(formula)
    tilde = top_level.find("~")
    if tilde < 0:
        return []
    return [i for i, character in enumerate(top_level) if character == "|" and i > tilde]


def _means_or(formula: str, frame: Table, scope: Mapping[str, Any], rows: Array | None) -> bool:
    """Return whether every bar on the right-hand side stands between True/False or 0/1 values.

    A bar between two 0/1 columns to which Python cannot apply |, such as floats, is ambiguous and
    raises a FormulaError.
    """
    try:
        _, terms, places = parse(formula, frame.columns)
        factors_used = {name for term in terms for name in term}
        factors_written = {
            name for *_, operands in operations(formula) for name in operands if name
        }
        with_bar = {name for name in factors_used | factors_written if "|" in blank_nested(name)}
        if not with_bar <= factors_used:  # In "y ~ x - 1 | firm", patsy subtracts "1 | firm".
            return False
        expressions = [resolve(name, places[name], frame, scope) for name in with_bar]
        require_columns(frame, columns_of(expressions), "data", "")
    except MLSigError:
        return False
    for expression in expressions:
        data = Columns.of(frame, expression.columns)
        if rows is not None:
            data = data.take(rows)
        joins_two_columns = expression.code == "_col0 | _col1"
        if joins_two_columns and not all(map(_is_binary_column, data.values.values())):
            return False
        try:
            expression.evaluate(data, "data", learn=True)
        except MLSigError:
            if not joins_two_columns:
                return False
            left, right = expression.columns
            raise FormulaError(
                f"{expression.name} could mean 'or' or a fixed effect, since both sides hold only "
                f"0 and 1. For 'or', write I(({left} == 1) | ({right} == 1))."
                f"{_absorb_advice(formula, frame)}"
            ) from None
        if not is_or_of_binaries(expression, data):
            return False
    return True


def _is_binary_column(series: pd.Series) -> bool:
    """Return whether a column holds only True/False or 0/1, apart from missing values."""
    if series.dtype.kind not in "biuf":
        return False
    # The first 100 rows rule out most columns without a pass over all rows.
    return series.iloc[:100].nunique() <= 2 and set(series.dropna().unique()) <= {0, 1}


def _effects_from_absorb(absorb: Any, frame: Table) -> EffectColumns:
    """Return the fixed effects that the `absorb` argument names."""
    names = [absorb] if isinstance(absorb, str) else absorb
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise OptionError(
            "absorb must be column names, as in absorb=['firm', 'industry:year']; got "
            f"{absorb!r:.60}. Put the ids in the frame, under names that are text."
        )
    effects: EffectColumns = {}
    for name in names:
        if name in frame.columns:
            effects[name] = [name]
        else:
            effects |= _parse_effects(name, frame)
    return effects


def _parse_effects(text: str, frame: Table) -> EffectColumns:
    """Return the fixed effects in a text such as "firm + industry:year"."""
    if text.strip() == "0":  # This is how fixest says that there are no fixed effects.
        return {}
    if "^" in blank_nested(text):
        raise FormulaError(f"In the effects {text.strip()!r}, write fixest's a^b as a:b.")
    if advice := quoting(text, frame.columns):
        raise FormulaError(advice)
    terms = parse(text, frame.columns)[1] if text.strip() else []
    effects = [[_effect_column(factor) for factor in term] for term in terms if term]
    if not effects:
        raise FormulaError("No effect is named. Write them as in 'y ~ x | firm + year'.")
    return {":".join(map(str, columns)): columns for columns in effects}


def _effect_column(factor: str) -> Hashable:
    """Return the column that one factor of a fixed effect names, as `a`, `C(a)` or `Q("a")`."""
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
