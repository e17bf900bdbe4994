"""What a logit or Poisson model asks of its rows."""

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

_FEW_EVENTS = 5  # per coefficient
_TRIED = 12  # columns, each of which takes a fit
_MINOR = 0.05  # of the largest column's part in a direction


def require_range(sample: Sample, family: Family) -> None:
    """Refuse outcomes that the family cannot have."""
    bad = family.clip(sample.endog) != sample.endog
    rule, remedy = "negative", "Check for codes that stand for missing values, or use MLAdjOLS."
    if family is LOGIT:
        rule, remedy = "outside 0 to 1", "Recode it to 0 and 1, as in I(y == 2), or to a share."
    start = f"The outcome {sample.endog_name} of a {family.name} model is {rule}"
    refuse_rows(bad, start, remedy, np.unique(sample.endog[bad]).tolist())


def maximum(sample: Sample, glm: Likelihood, projection: Projection) -> Array:
    """The coefficients of the labeled rows, or an error that names the columns without one."""
    try:
        return glm.solve(projection)
    except DivergenceError as error:
        single = [j for j, column in enumerate(glm.exog.T) if _separates(glm, column)]
        leading = _leading(glm.exog, error.direction)
        if not (error.separated or single):
            columns = named(sample, leading)
            raise DataError(
                f"The {glm.family.name} fit on the labeled rows did not converge: the coefficient "
                f"of {columns} kept moving. Look for outliers there, or drop that term."
            ) from None
        exact = glm.family.variance(glm.family.mean(glm.linear_predictor(error.params)))
        rows = counted(int((exact < 1e-7 * glm.endog.mean()).sum()), "labeled row")
        raise DataError(
            f"Separation by {named(sample, single or _needed(glm, leading))}: "
            f"{sample.endog_name} is predicted perfectly in at least {rows}, so there is no finite "
            "estimate. Merge rare levels, drop that term or those rows, or label more of them. "
            "A huge value there, such as a code for missing, can also cause this."
        ) from None


def _separates(glm: Likelihood, column: Array) -> bool:
    """Whether some cut of this column alone has only zeros on one side, or only ones."""
    above, below = column[glm.endog > 0], column[glm.endog < glm.family.high]
    return bool(np.ptp(column) and (above.min() >= below.max() or above.max() <= below.min()))


def _leading(exog: Array, direction: Array) -> list[int]:
    parts = np.abs(direction) * exog.std(axis=0)
    return np.flatnonzero(parts >= _MINOR * parts.max()).tolist()


def _needed(glm: Likelihood, columns: list[int]) -> list[int]:
    """Without those that the separation can spare. Complete separation sweeps up others."""
    kept = list(range(glm.exog.shape[1]))
    for j in reversed(columns) if 1 < len(columns) <= _TRIED else ():
        fewer = replace(glm, exog=glm.exog[:, [k for k in kept if k != j]])
        try:
            fewer.solve(Projection.fit(fewer.exog, glm.weights))
        except DivergenceError:
            kept.remove(j)
    return [j for j in columns if j in kept] or columns


def named(sample: Sample, columns: list[int]) -> str:
    """Some columns of the design, in prose."""
    return by_term((sample.names[j] for j in columns), sample.design_spec)


def few_event_notes(sample: Sample, family: Family) -> list[Note]:
    """Warn of too few events, or too few non-events, for the number of coefficients."""
    notes, selection, endog = [], sample.selection, sample.endog
    for side, rows in {"above 0": endog > 0, "below 1": endog < family.high}.items():
        events, seen = int(rows.sum()), effective_count(rows, selection.fit_weights)
        if seen < _FEW_EVENTS * len(sample.names) and events < len(endog):
            text = (
                f"{sample.endog_name} is {side} in only {counted(events, 'labeled row')}"
                f"{effective_count_remark(events, seen)}, for {counted(len(sample.names), 'coefficient')}. With "
                "so few, estimates can be biased and tests are unreliable. Label more rows"
                f"{' of the heavily weighted kind' * (round(seen) < events)}, or use fewer terms."
            )
            notes.append(Note(text, InferenceWarning))
    return notes
