"""Checks of a logit or Poisson model's labeled rows: range, few events, and shares of trials."""

from __future__ import annotations

import numpy as np

from ..._core.arrays import Array
from ..._core.fit_quality import effective_count
from ..._data.problems import refuse_rows
from ..._messages import Note, counted, effective_count_remark
from ..._sample.sample import Sample
from ...exceptions import InferenceWarning
from .families import LOGIT, Family

_FEW_EVENTS = 5  # fewer events than this per coefficient give a warning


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
            reason = f"too few observations have an outcome {side} for so many coefficients"
            notes.append(Note(text, InferenceWarning, reason=reason))
    return notes


def trial_notes(sample: Sample, family: Family) -> list[Note]:
    """Explain the classical column, if the outcome looks like a count divided by its weight."""
    endog, weights = sample.endog, sample.selection.weights
    if weights is None or _are_whole(endog) or np.isclose(weights.mean(), 1):
        return []
    # A share may have been rounded, and an exposure need not be a whole number.
    if not (_are_whole(endog * weights) or (family is LOGIT and _are_whole(weights))):
        return []
    meaning = "numbers of trials" if family is LOGIT else "exposures"
    text = (
        f"Classical {family.name} scales the weights to average 1. If they are {meaning}, its "
        f"standard errors are {np.sqrt(weights.mean()):.3g} times those of a model of the counts, "
        "and its tests mean nothing. mlsig's and the robust ones do not depend on that scale. For "
        "the classical tests, pass the weights to statsmodels' GLM as var_weights."
    )
    return [Note(text)]


def _are_whole(values: Array) -> bool:
    return bool(np.allclose(values, np.round(values), rtol=1e-6))
