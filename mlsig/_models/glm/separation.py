"""Naming what leaves a logit or Poisson fit without a finite estimate."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._core.projection import Projection
from ..._formula.design import by_term
from ..._messages import counted, listing
from ..._sample.sample import Sample
from ...exceptions import DataError
from .likelihood import DivergenceError, Likelihood

_MOST_REFITS = 12  # the most columns that are tested for separation by refitting without each
_MINOR = 0.05  # a column is not named if it moves less than this fraction of the one moving most


def maximise_or_refuse(sample: Sample, likelihood: Likelihood, projection: Projection) -> Array:
    """Return the coefficients of the labeled fit, or name the cause of there being none."""
    try:
        return likelihood.solve(projection)
    except DivergenceError as error:
        family, exog = likelihood.family, likelihood.exog
        separating = [j for j, column in enumerate(exog.T) if _separates(likelihood, column)]
        diverging = _diverging_columns(exog, error.direction)
        if not (error.separated or separating):
            raise DataError(
                f"The {family.name} fit on the labeled rows did not converge: the coefficient "
                f"of {name_columns(sample, diverging)} kept moving. Look for extreme values of "
                "that regressor, or drop that term."
            ) from None
        variances = family.variance(family.mean(likelihood.linear_predictor(error.params)))
        is_perfect = variances < 1e-7 * likelihood.endog.mean()
        cause = _separating_levels(sample, is_perfect, separating)
        if not cause:
            columns = separating or _needed_for_separation(likelihood, diverging)
            cause = name_columns(sample, columns)
            if _only_base_level_is_perfect(exog[:, columns], is_perfect):
                cause = f"the base level of {cause}"
        raise DataError(
            f"Separation by {cause}: {sample.endog_name} is predicted perfectly in at least "
            f"{counted(int(is_perfect.sum()), 'labeled row')}, so there is no finite estimate. "
            "Merge rare levels, drop that term or those rows, or label more of them. A huge value "
            "there, such as a code for missing, can also cause this."
        ) from None


def name_columns(sample: Sample, columns: list[int]) -> str:
    """Return the names of some regressors, grouped by term, for use in a message."""
    return by_term((sample.names[j] for j in columns), sample.design_spec)


def _separating_levels(sample: Sample, is_perfect: Array, separating: list[int]) -> str:
    """Name the levels whose one outcome is predicted perfectly, or return "" if there are none.

    A base level has no column, and under contrasts no level has. So the rows are asked, and not the
    coefficients. Any numeric columns among the `separating` ones are named too.
    """
    if (spec := sample.design_spec) is None:
        return ""
    is_unnamed = np.ones(len(is_perfect), dtype=bool)  # a named level's cells need no mention
    names = []
    for factors, codes in _categories(sample):
        for cell, positions in pd.Series(is_perfect).groupby(codes).indices.items():
            is_pure = is_perfect[positions].all() and not np.ptp(sample.endog[positions])
            if is_pure and is_unnamed[positions].any() and np.min(cell) >= 0:
                is_unnamed[positions] = False
                pairs = zip(factors, np.atleast_1d(cell), strict=True)
                levels = (f"{name} = {_shown(spec.layout.factors[name][i])}" for name, i in pairs)
                names.append(" with ".join(levels))
    if not names:
        return ""
    factors_of = spec.layout.factors_of()
    numeric = [
        sample.names[j]
        for j in separating
        if all(isinstance(spec.layout.factors[name], int) for name in factors_of[sample.names[j]])
    ]
    return listing([*numeric, *names], 12)


def _categories(sample: Sample) -> Iterator[tuple[tuple[str, ...], list[Array]]]:
    """Yield the factors of each term of categories, and the rows' codes of their levels.

    A main effect's codes are read off its columns. They are -1 where those fit several levels.
    """
    assert sample.design_spec is not None
    layout = sample.design_spec.layout
    factors_of = layout.factors_of()
    for term, subterms in layout.terms:
        if term in sample.cells:
            yield term, sample.cells[term]
        elif len(term) == 1 and subterms and term[0] in subterms[0][1]:
            contrast = subterms[0][1][term[0]][0]
            names = [name for name in layout.names if factors_of[name] == term]
            kept = [name for name in names if name in sample.names]
            columns = sample.exog[:, [sample.names.index(name) for name in kept]]
            code_of: dict[bytes, int] = {}
            for code, row in enumerate(contrast[:, np.isin(names, kept)]):
                code_of[row.tobytes()] = -1 if row.tobytes() in code_of else code
            yield term, [np.array([code_of.get(row.tobytes(), -1) for row in columns])]


def _shown(level: Any) -> str:
    return f"'{level}'" if isinstance(level, str) else str(level)


def _only_base_level_is_perfect(columns: Array, is_perfect: Array) -> bool:
    """Return whether the columns are dummies, and the perfect rows those in which all are 0."""
    return bool(np.isin(columns, (0, 1)).all() and (is_perfect != columns.any(axis=1)).all())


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
