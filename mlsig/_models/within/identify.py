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
from ..._sample.collinear import ambiguity_sentence
from ..._sample.sample import Sample
from ...exceptions import DataError, DataWarning

# A column is nearly absorbed if demeaning leaves less than this fraction of its spread. The
# rounding error of single precision is smaller than that.
_NEARLY_ABSORBED = 1e-6


def with_full_rank_within(sample: Sample, collinear: str) -> tuple[Sample, Projection]:
    """Return the sample without absorbed or collinear columns, and the others' decomposition."""
    absorbed, weights = sample.absorbed, sample.selection.fit_weights
    assert absorbed is not None
    effects = absorbed.effects(sample.ids, weights)
    _require_residual_df(effects, 1)
    demeaned = effects.demean(sample.exog)
    within_lengths = _lengths(demeaned, weights)
    # Rounding error grows with a column's raw length, and the solver's with its demeaned length.
    error_scales = _lengths(sample.exog, weights) + 100 * within_lengths
    projection = _decompose_if_full_rank(demeaned, effects, error_scales)
    if projection is None:
        dependence = Dependence.find(demeaned, weights, sample.names, error_scales)
        if len(dependence.dropped):
            sample = _without_absorbed(sample, dependence, collinear)
            demeaned = np.asfortranarray(demeaned[:, dependence.kept])
            within_lengths = within_lengths[dependence.kept]
        _require_residual_df(effects, len(sample.names))
        projection = Projection.fit(demeaned, weights, effects)
    _require_residual_df(effects, len(sample.names))
    notes = [*sample.notes, *_nearly_absorbed_notes(sample, within_lengths, weights)]
    return replace(sample, absorbed=replace(absorbed, demeaned=demeaned), notes=notes), projection


def _decompose_if_full_rank(
    demeaned: Array, effects: Effects, error_scales: Array
) -> Projection | None:
    """Decompose the columns, or return None if some combination could be only numerical error."""
    try:
        projection = Projection.fit(demeaned, effects.weights, effects)
    except CollinearError:
        return None
    if np.linalg.norm(projection.basis * error_scales[:, None], 2) < 0.1 / ROUNDING:
        return projection
    return None


def _lengths(matrix: Array, weights: Array | None) -> Array:
    """Return the weighted Euclidean length of each column."""
    weighted = scale_rows(matrix, root_of(weights))
    return np.sqrt(np.einsum("ij,ij->j", weighted, weighted))


def _require_residual_df(effects: Effects, n_slopes: int) -> None:
    """Refuse effects that, with this many slopes, leave no residual degrees of freedom."""
    rows = len(effects.largest.codes)
    if rows <= effects.rank + n_slopes:
        raise DataError(
            f"The effects take {effects.rank:,} degrees of freedom of {rows:,} labeled rows, "
            "which leaves too few for the regressors. Absorb fewer or coarser effects; levels "
            "need two or more labeled rows to say anything."
        )


def _without_absorbed(sample: Sample, dependence: Dependence, collinear: str) -> Sample:
    """Drop the dependent columns with a warning, or refuse them if `collinear` is "raise"."""
    names, dropped = dependence.names, dependence.dropped
    is_absorbed = dependence.sizes[dropped] == 0
    causes = {
        "absorbed by the effects": dropped[is_absorbed],
        "collinear with the effects and earlier columns": dropped[~is_absorbed],
    }
    reasons = "; ".join(
        f"{by_term((names[j] for j in columns), sample.design_spec)}: {cause}"
        for cause, columns in causes.items()
        if len(columns)
    )
    if not len(dependence.kept):
        raise DataError(
            f"No regressor is left ({reasons}). Add one that varies within the effects' levels, or "
            "absorb fewer effects."
        )
    if collinear == "raise":
        raise DataError(
            f"{reasons} in the labeled rows. Drop those terms, or absorb fewer effects."
        )
    text = f"Dropped {reasons} in the labeled rows.{ambiguity_sentence(sample, dependence)}"
    return replace(
        sample,
        exog=np.asfortranarray(sample.exog[:, dependence.kept]),
        names=dependence.kept_names,
        dependence=dependence,
        notes=[*sample.notes, Note(text, DataWarning)],
    )


def _nearly_absorbed_notes(
    sample: Sample, within_lengths: Array, weights: Array | None
) -> list[Note]:
    """Warn of regressors of which the effects may leave nothing but rounding error."""
    suspects = np.flatnonzero(within_lengths < _NEARLY_ABSORBED * _lengths(sample.exog, weights))
    columns = sample.exog[:, suspects]
    # In single precision, rounding error grows with a column's level and not with its spread.
    is_single_precision = (columns == columns.astype(np.float32)).all(axis=0)
    spreads = _lengths(columns - columns.mean(axis=0), weights)
    near = suspects[is_single_precision | (within_lengths[suspects] < _NEARLY_ABSORBED * spreads)]
    text = (
        f"The effects explain all but a millionth of {listing(sample.names[j] for j in near)}. If "
        "the rest is rounding error, its coefficient means nothing: drop that term."
    )
    return [Note(text, DataWarning)] if len(near) else []
