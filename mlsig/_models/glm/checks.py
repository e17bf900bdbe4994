"""Checks of a logit or Poisson model's labeled rows: range, separation and few events."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._core.arrays import Array
from ..._core.fit_quality import effective_count
from ..._core.projection import Projection
from ..._data.problems import refuse_rows
from ..._formula.design import by_term
from ..._messages import Note, counted, effective_count_remark
from ..._sample.sample import Sample
from ...exceptions import DataError, InferenceWarning
from .families import LOGIT, Family
from .likelihood import DivergenceError, Likelihood

_FEW_EVENTS = 5  # fewer events than this per coefficient give a warning
_MOST_REFITS = 12  # the most columns that are tested for separation by refitting without each
_MINOR = 0.05  # a column is not named if it moves less than this fraction of the one moving most


def require_range(sample: Sample, family: Family) -> None:
    """Refuse outcomes that the family cannot have."""
    is_outside = family.clip(sample.endog) != sample.endog
    if family is LOGIT:
        fault, remedy = "outside 0 to 1", "Recode it to 0 and 1, as in I(y == 2), or to a share."
    else:
        fault = "negative"
        remedy = "Check for codes that stand for missing values, or use MLAdjOLS."
    problem = f"The outcome {sample.endog_name} of a {family.name} model is {fault}"
    refuse_rows(is_outside, problem, remedy, np.unique(sample.endog[is_outside]).tolist())


def maximise_or_refuse(sample: Sample, likelihood: Likelihood, projection: Projection) -> Array:
    """Return the coefficients of the labeled fit, or name the columns that have no finite one."""
    try:
        return likelihood.solve(projection)
    except DivergenceError as error:
        family, exog = likelihood.family, likelihood.exog
        separating = [j for j, column in enumerate(exog.T) if _separates(likelihood, column)]
        diverging = _diverging_columns(exog, error.direction)
        if not (error.separated or separating):
            raise DataError(
                f"The {family.name} fit on the labeled rows did not converge: the coefficient "
                f"of {name_columns(sample, diverging)} kept moving. Look for outliers there, or "
                "drop that term."
            ) from None
        variances = family.variance(family.mean(likelihood.linear_predictor(error.params)))
        n_perfect = int((variances < 1e-7 * likelihood.endog.mean()).sum())
        columns = separating or _needed_for_separation(likelihood, diverging)
        raise DataError(
            f"Separation by {name_columns(sample, columns)}: {sample.endog_name} is predicted "
            f"perfectly in at least {counted(n_perfect, 'labeled row')}, so there is no finite "
            "estimate. Merge rare levels, drop that term or those rows, or label more of them. "
            "A huge value there, such as a code for missing, can also cause this."
        ) from None


def _separates(likelihood: Likelihood, column: Array) -> bool:
    """Return whether some cut of this column alone has only zeros on one side, or only ones."""
    events = column[likelihood.endog > 0]
    non_events = column[likelihood.endog < likelihood.family.upper_limit]
    if not np.ptp(column):
        return False
    return bool(events.min() >= non_events.max() or events.max() <= non_events.min())


def _diverging_columns(exog: Array, direction: Array) -> list[int]:
    """Return the columns through which a step in this `direction` moves the fit most."""
    movement = np.abs(direction) * exog.std(axis=0)
    return np.flatnonzero(movement >= _MINOR * movement.max()).tolist()


def _needed_for_separation(likelihood: Likelihood, columns: list[int]) -> list[int]:
    """Return those of the `columns` without which the fit would converge.

    Under complete separation, the coefficients of columns that play no part in it diverge too.
    """
    if not 1 < len(columns) <= _MOST_REFITS:
        return columns
    kept = list(range(likelihood.exog.shape[1]))
    for j in reversed(columns):
        without_j = replace(likelihood, exog=likelihood.exog[:, [k for k in kept if k != j]])
        try:
            without_j.solve(Projection.fit(without_j.exog, likelihood.weights))
        except DivergenceError:
            kept.remove(j)
    return [j for j in columns if j in kept] or columns


def name_columns(sample: Sample, columns: list[int]) -> str:
    """Return the names of some regressors, grouped by term, for use in a message."""
    return by_term((sample.names[j] for j in columns), sample.design_spec)


def few_event_notes(sample: Sample, family: Family) -> list[Note]:
    """Warn of too few events, or too few non-events, for the number of coefficients."""
    endog, n_coef = sample.endog, len(sample.names)
    notes = []
    for side, rows in {"above 0": endog > 0, "below 1": endog < family.upper_limit}.items():
        n_events = int(rows.sum())
        n_effective = effective_count(rows, sample.selection.fit_weights)
        if n_effective < _FEW_EVENTS * n_coef and n_events < len(endog):
            which_rows = " of the heavily weighted kind" if round(n_effective) < n_events else ""
            text = (
                f"{sample.endog_name} is {side} in only {counted(n_events, 'labeled row')}"
                f"{effective_count_remark(n_events, n_effective)}, for "
                f"{counted(n_coef, 'coefficient')}. With so few, estimates can be biased and tests "
                f"are unreliable. Label more rows{which_rows}, or use fewer terms."
            )
            notes.append(Note(text, InferenceWarning))
    return notes
