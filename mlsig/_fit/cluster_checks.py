"""What a set of clusters cannot say about the coefficients."""

from __future__ import annotations

import numpy as np

from .._core.arrays import Array, scale_rows
from .._core.groups import Groups
from .._core.labeled import LeastSquares
from .._core.projection import Projection
from .._formula.design import by_term
from .._messages import Note
from .._record.record import Description
from ..exceptions import InferenceWarning
from .options import Options

FEW_CLUSTERS = 30


def cluster_effects(
    labeled_fit: LeastSquares, plain: Projection, exog: Array
) -> tuple[Array, Array]:
    """Masks of the clusters' own effects, and of other columns that lie in a single cluster.

    Residuals sum to zero along both, so the clusters carry no trace of their variance. `plain`
    decomposes `exog`, where `labeled_fit` may have working rows.
    """
    own, confined = np.zeros((2, exog.shape[1]), dtype=bool)
    for role in labeled_fit.rule.cluster_roles:
        found = _along(plain, labeled_fit.ids.groups(role), exog)
        own, confined = own | found[0], confined | found[1]
    confined[labeled_fit.lone_coefficients()] = (
        False  # they have a stand-in, and a warning of their own
    )
    return own, confined & ~own


def projected_indicators(projection: Projection, clusters: Groups) -> Array:
    """Each cluster's indicator, scaled to length 1, in the coordinates of the design's basis."""
    sums = clusters.sum(scale_rows(projection.q, projection.root)).values
    sizes = np.bincount(clusters.codes, None if projection.root is None else projection.root**2)
    return scale_rows(sums, sizes**-0.5)


def _along(projection: Projection, clusters: Groups, exog: Array) -> tuple[Array, Array]:
    own = np.zeros(exog.shape[1], dtype=bool)
    count = len(clusters.keys)
    holders = (clusters.codes[column != 0] for column in exog.T)
    homes = np.array([codes[0] if np.ptp(codes) == 0 else -1 for codes in holders])
    confined = homes >= 0
    if 2 < count <= len(own) + 1:
        # A cluster has a dummy, however it is coded, if the design spans its indicator.
        indicators = projected_indicators(projection, clusters)
        spanned = np.einsum("ij,ij->i", indicators, indicators) > 1 - 1e-9
        if spanned.sum() >= count - 1:
            pull = indicators[spanned] @ projection.basis.T
            own = (np.abs(pull) > 1e-6 * np.linalg.norm(projection.basis, axis=1)).any(axis=0)
    if len(set(homes[confined & ~own])) >= count - 1 > 1:  # a slope or trend for each cluster
        own |= confined
    return own, confined


def cluster_notes(
    model: Description, labeled_fit: LeastSquares, own: Array, confined: Array, options: Options
) -> list[Note]:
    """Warn of clusters too few to trust, and of coefficients that they cannot test."""

    def named(mask: Array) -> str:
        return by_term((model.names[j] for j in np.flatnonzero(mask)), model.design)

    count, notes = labeled_fit.rule.clusters(labeled_fit.counted_ids), list[Note]()
    if count is None:
        return []
    if count < FEW_CLUSTERS and not options.small_sample:
        text = (
            f"There are only {count} clusters, and with fewer than {FEW_CLUSTERS} tests reject "
            "too often. small_sample=True allows for that."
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
