"""Giving a record its Satterthwaite degrees of freedom."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from .._core.labeled import LeastSquares
from .._record.record import Record

if TYPE_CHECKING:
    from .base_design import Correction

_CHEAP = 2e8  # multiplications, roughly
_FEW_SCORES = 60_000  # times the number of tests, each of which takes many passes over the scores


def degrees_of_freedom_are_cheap(labeled_fit: LeastSquares, unlabeled: int) -> bool:
    """Return whether computing them would add little to the time of a fit."""
    projection = labeled_fit.projection
    n, d = projection.q.shape
    n_scores = len(labeled_fit.scores.values)
    if n_scores * (d + 2) > _FEW_SCORES:
        return False
    width = d
    if projection.effects is not None and not labeled_fit.rule.independent:
        width += projection.effects.minor_levels
    if projection.root is not None:
        width *= 2
    return n_scores * (width * d) ** 2 + 20 * (n * width**2 + unlabeled * d**2) <= _CHEAP


def with_degrees_of_freedom(record: Record, correction: Correction) -> Record:
    """Add them. Those of the summary's tests are computed now, so that they outlive the rows."""
    base_fit = correction.base_fit
    if correction.reported is not None:
        freedom = correction.reported.freedom()
    else:
        freedom = base_fit.rule.freedom(base_fit, correction.estimate)
    if correction.df < base_fit.df:  # the design leaves fewer than the covariance rule knows of
        freedom = replace(freedom, most=min(freedom.most, correction.df))
    freedom = freedom.with_stored_df(
        [record.model.model_constraints(include_intercept) for include_intercept in (False, True)]
    )
    if record.settings.small_sample:
        return replace(record, ours=replace(record.ours, freedom=freedom))
    return replace(record, unused_freedom=freedom.without_rows())
