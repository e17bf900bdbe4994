"""Decomposing the regressors within absorbed effects, without those that the effects absorb."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._core.arrays import Array, root_of, scale_rows
from ..._core.dependence import Dependence
from ..._core.effects import ROUNDING, Effects
from ..._core.projection import CollinearError, Projection
from ..._formula.design import by_term
from ..._messages import Note, listing
from ..._sample.collinear import entangled_sentence
from ..._sample.sample import Sample
from ...exceptions import DataError, DataWarning

_NEARLY = 1e-6  # of a column's spread; single precision leaves less


def with_full_rank_within(sample: Sample, collinear: str) -> tuple[Sample, Projection]:
    """Return the sample without absorbed or collinear columns, and their decomposition."""
    absorbed, weights = sample.absorbed, sample.selection.fit_weights
    assert absorbed is not None
    effects = absorbed.effects(sample.ids, weights)
    _require_room(effects, 1)
    demeaned = effects.demean(sample.exog)
    raw, left = (_lengths(matrix, weights) for matrix in (sample.exog, demeaned))
    units = raw + 100 * left  # rounding error goes with the first, and the solver's with the second
    projection = _if_regular(demeaned, effects, units)
    if projection is None:
        dependence = Dependence.find(demeaned, weights, sample.names, units)
        if len(dependence.dropped):
            sample = _without_absorbed(sample, dependence, collinear)
            demeaned, left = np.asfortranarray(demeaned[:, dependence.kept]), left[dependence.kept]
        _require_room(effects, len(sample.names))
        projection = Projection.fit(demeaned, weights, effects)
    _require_room(effects, len(sample.names))
    notes = [*sample.notes, *_nearly_absorbed(sample, left, weights)]
    return replace(sample, absorbed=replace(absorbed, demeaned=demeaned), notes=notes), projection


def _if_regular(demeaned: Array, effects: Effects, units: Array) -> Projection | None:
    try:
        projection = Projection.fit(demeaned, effects.weights, effects)
    except CollinearError:
        return None
    return (
        projection
        if np.linalg.norm(projection.basis * units[:, None], 2) < 0.1 / ROUNDING
        else None
    )


def _lengths(matrix: Array, weights: Array | None) -> Array:
    weighted = scale_rows(matrix, root_of(weights))
    return np.sqrt(np.einsum("ij,ij->j", weighted, weighted))


def _require_room(effects: Effects, slopes: int) -> None:
    rows = len(effects.largest.codes)
    if rows <= effects.rank + slopes:
        raise DataError(
            f"The effects take {effects.rank:,} degrees of freedom of {rows:,} labeled rows, "
            "which leaves too few for the regressors. Absorb fewer or coarser effects; levels "
            "need two or more labeled rows to say anything."
        )


def _without_absorbed(sample: Sample, dependence: Dependence, collinear: str) -> Sample:
    names, gone = dependence.names, dependence.dropped
    explained = dependence.sizes[gone] == 0
    causes = {
        "absorbed by the effects": gone[explained],
        "collinear with the effects and earlier columns": gone[~explained],
    }
    found = "; ".join(
        f"{by_term((names[j] for j in columns), sample.design_spec)}: {cause}"
        for cause, columns in causes.items()
        if len(columns)
    )
    if not len(dependence.kept):
        raise DataError(
            f"No regressor is left ({found}). Add one that varies within the effects' levels, or "
            "absorb fewer effects."
        )
    if collinear == "raise":
        raise DataError(f"{found} in the labeled rows. Drop those terms, or absorb fewer effects.")
    text = f"Dropped {found} in the labeled rows.{entangled_sentence(sample, dependence)}"
    return replace(
        sample,
        exog=np.asfortranarray(sample.exog[:, dependence.kept]),
        names=dependence.kept_names,
        dependence=dependence,
        notes=[*sample.notes, Note(text, DataWarning)],
    )


def _nearly_absorbed(sample: Sample, left: Array, weights: Array | None) -> list[Note]:
    suspects = np.flatnonzero(left < _NEARLY * _lengths(sample.exog, weights))
    columns = sample.exog[:, suspects]
    single = (columns == columns.astype(np.float32)).all(axis=0)  # its rounding goes with its level
    varies = _lengths(columns - columns.mean(axis=0), weights)
    near = suspects[single | (left[suspects] < _NEARLY * varies)]
    text = (
        f"The effects explain all but a millionth of {listing(sample.names[j] for j in near)}. If "
        "the rest is rounding error, its coefficient means nothing: drop that term."
    )
    return [Note(text, DataWarning)] if len(near) else []
