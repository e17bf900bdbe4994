"""What a set of clusters cannot say about the coefficients."""

from __future__ import annotations

import numpy as np

from .._core.blocks import Array
from .._core.clusters import Clusters
from .._core.labeled import LeastSquares
from .._core.projection import scale_rows
from .._formula.design import by_term
from .._messages import Note
from .._record.record import Description
from ..exceptions import DataError, InferenceWarning

FEW_CLUSTERS = 30


def cluster_effects(ols: LeastSquares, exog: Array) -> tuple[Array, Array]:
    """Masks of the clusters' own effects, and of other columns that lie in a single cluster.

    Residuals sum to zero along both, so the clusters carry no trace of their variance.
    """
    projection, clusters, own = ols.projection, ols.clusters, np.zeros(exog.shape[1], dtype=bool)
    if clusters is None:
        return own, own
    count = len(clusters.keys)
    holders = (clusters.codes[column != 0] for column in exog.T)
    homes = np.array([codes[0] if np.ptp(codes) == 0 else -1 for codes in holders])
    confined = homes >= 0
    if 2 < count <= len(own) + 1:
        # A cluster has a dummy, however it is coded, if the design spans its indicator.
        sums = clusters.sum(scale_rows(projection.q, projection.root)).values
        sizes = np.bincount(clusters.codes, None if projection.root is None else projection.root**2)
        spanned = np.einsum("ij,ij->i", sums, sums) > (1 - 1e-9) * sizes
        if spanned.sum() >= count - 1:
            pull = scale_rows(sums[spanned], sizes[spanned] ** -0.5) @ projection.basis.T
            own = (np.abs(pull) > 1e-6 * np.linalg.norm(projection.basis, axis=1)).any(axis=0)
    if len(set(homes[confined & ~own])) >= count - 1 > 1:  # a slope or trend for each cluster
        own |= confined
    confined[ols.lone_coefficients()] = False  # they have a stand-in, and a warning of their own
    return own, confined & ~own


def cluster_notes(
    model: Description, ols: LeastSquares, own: Array, confined: Array, use_t: bool
) -> list[Note]:
    """Warn of clusters too few to trust, and of coefficients that they cannot test."""

    def named(mask: Array) -> str:
        return by_term((model.names[j] for j in np.flatnonzero(mask)), model.design)

    if ols.clusters is None:
        return []
    count, notes = len(ols.clusters.keys), []
    if count < FEW_CLUSTERS:
        safer = ["cov_type='CR3'"] * (ols.cov_type != "CR3") + ["use_t=True"] * (not use_t)
        advice = f" {' with '.join(safer)} is the safest choice here." if safer else ""
        text = (
            f"There are only {count} clusters, and with fewer than {FEW_CLUSTERS} tests reject "
            f"too often.{advice}"
        )
        notes.append(Note(text, InferenceWarning))
    if count <= len(model.names):
        text = (
            f"{count:,} clusters can test at most {count - 1:,} constraints at once, and there are "
            f"{len(model.names):,} coefficients. Larger joint tests are withheld. Smaller ones "
            "can reject too often, above all on columns that few clusters have."
        )
        notes.append(Note(text))
    if own.any():
        text = (
            f"The clusters' own effects have no valid clustered standard error: {named(own)}. "
            "Read only the other coefficients."
        )
        notes.append(Note(text))
    if confined.any():
        text = (
            f"{named(confined)} is nonzero in a single cluster, so its clustered standard error "
            "is far too small. Do not rely on that p-value."
        )
        notes.append(Note(text, InferenceWarning))
    return notes


def require_two(clusters: Clusters) -> None:
    """Refuse a single cluster."""
    if len(clusters.keys) < 2:
        raise DataError(
            "All labeled rows are in 1 cluster, which cannot give a covariance. Check groups, and "
            "cluster at a finer level."
        )
