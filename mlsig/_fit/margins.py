"""The marginal effects of a logit or Poisson fit, worked out while its rows are at hand."""

from __future__ import annotations

import numpy as np

from .._core.arrays import Array, scale_rows
from .._core.blocks import add
from .._core.labeled import LeastSquares
from .._core.sandwich import repaired
from .._models.glm.margins import Margins
from .._models.glm.section import MarginFacts
from .._record.record import Description
from .._sample.sample import Sample
from .found import Found

_OUTLYING = 2  # times the labeled rows' mean slope: a few far rows can have any Poisson mean


def find_margins(model: Description, sample: Sample, found: Found) -> MarginFacts | None:
    """Average over T, or over the labeled rows if the others lack regressors or have outliers."""
    if sample.family is None:
        return None
    dummies = _dummies(model, sample)
    margins = Margins(sample.family, found.estimate.params, bool(sample.offsets), dummies)
    offset = np.zeros(model.nobs) if sample.offset is None else sample.offset
    columns, size = [j for part in dummies for j in part], model.nobs + found.estimate.unlabeled
    weights = sample.selection.fit_weights
    sums = margins.of(sample.exog, offset, weights)
    if found.pool is not None:
        own = margins.of(sample.exog, offset, sample.selection.weights)
        every = add(own, found.pool.total(margins))
        if every.slope / every.weight < _OUTLYING * sums.slope / sums.weight:
            return MarginFacts(margins.finish(every), None, size, columns)
    noise = None
    if size > model.nobs:  # the coefficients may be far more precise than this average
        shares = (np.ones(model.nobs) if weights is None else weights) / sums.weight
        pulls = (scale_rows(rows, shares) for rows in margins.spreads(sample.exog, offset, sums))
        noise = np.array([_covariance(rows, found.first) for rows in pulls])
        noise = noise.reshape(2, 2, *noise.shape[1:]) * (1 - model.nobs / size)
    return MarginFacts(margins.finish(sums), noise, model.nobs, columns)


def _covariance(rows: Array, first: LeastSquares) -> Array:
    scores = first.rule.collect(rows, first.ids)
    own = first.rule.own(scores)
    return repaired(own.T @ own, first.rule.cross(scores))[0]


def _dummies(model: Description, sample: Sample) -> list[list[int]]:
    """The 0/1 columns, with the levels of one category together."""
    scores = {} if model.design is None else model.design.layout.term_of()
    by_term: dict[str, list[int]] = {}
    for j, (name, column) in enumerate(zip(model.names, sample.exog.T, strict=True)):
        if j != model.intercept and ((column == 0) | (column == 1)).all():
            by_term.setdefault(scores.get(name, name), []).append(j)
    return [part for part in by_term.values() if sample.exog[:, part].sum(axis=1).max() <= 1]
