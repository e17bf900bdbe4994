"""What a set of clusters cannot say about the coefficients."""

from __future__ import annotations

import numpy as np

from .._core.arrays import Array, scale_rows
from .._core.groups import Groups
from .._core.projection import Projection
from .._formula.design import by_term
from .._messages import Note
from ..exceptions import InferenceWarning
from .context import FitContext

FEW_CLUSTERS = 30


def check_clusters(context: FitContext) -> tuple[Array, list[Note]]:
    """Warn of clusters that are too few to trust, and of coefficients that they cannot test.

    Also return a mask of the coefficients that are the clusters' own effects.
    """
    model, labeled_fit = context.description, context.labeled_fit
    dummies, confined = _untestable_columns(context)
    n_clusters, notes = labeled_fit.rule.clusters(labeled_fit.counted_ids), list[Note]()
    if n_clusters is None:
        return dummies, notes

    def named(mask: Array) -> str:
        return by_term((model.names[j] for j in np.flatnonzero(mask)), model.design_spec)

    if n_clusters < FEW_CLUSTERS and not context.options.small_sample:
        text = (
            f"There are only {n_clusters} clusters, and with fewer than {FEW_CLUSTERS} tests "
            "reject too often. small_sample=True allows for that."
        )
        notes.append(Note(text, InferenceWarning))
    if n_clusters <= len(model.names):
        text = (
            f"{n_clusters:,} clusters can test at most {n_clusters - 1:,} constraints at once, and "
            f"there are {len(model.names):,} coefficients. Larger joint tests are withheld. "
            "Smaller ones can reject too often, above all on columns that few clusters have."
        )
        notes.append(Note(text))
    if dummies.any():
        text = (
            f"The clusters' own effects have no valid clustered standard error: {named(dummies)}. "
            "Read only the other coefficients."
        )
        notes.append(Note(text))
    if confined.any():
        text = (
            f"{named(confined)} is nonzero in a single cluster, so its clustered standard error "
            "is far too small. Do not rely on that p-value."
        )
        notes.append(Note(text, InferenceWarning))
    return dummies, notes


def _untestable_columns(context: FitContext) -> tuple[Array, Array]:
    """Return masks of the clusters' own effects, and of other columns that lie in one cluster.

    Residuals sum to zero along both kinds of column, so the clusters say nothing of their variance.
    """
    labeled_fit, exog = context.labeled_fit, context.sample.exog
    dummies, confined = np.zeros((2, exog.shape[1]), dtype=bool)
    for role in labeled_fit.rule.cluster_roles:
        # The model's projection is of `exog` itself, while the fit's may be of working rows.
        masks = _in_one_dimension(context.model.projection, labeled_fit.ids.groups(role), exog)
        dummies |= masks[0]
        confined |= masks[1]
    confined[labeled_fit.unit_leverage_coefficients()] = False  # they have a warning of their own
    return dummies, confined & ~dummies


def _in_one_dimension(projection: Projection, clusters: Groups, exog: Array) -> tuple[Array, Array]:
    """Return the same two masks for one dimension of clusters."""
    dummies, n_clusters = np.zeros(exog.shape[1], dtype=bool), len(clusters)
    nonzero_in = (clusters.codes[column != 0] for column in exog.T)
    only_cluster = np.array([codes[0] if np.ptp(codes) == 0 else -1 for codes in nonzero_in])
    confined = only_cluster >= 0
    if 2 < n_clusters <= len(dummies) + 1:
        # A cluster has a dummy, however it is coded, if the regressors span its indicator.
        indicators = projected_indicators(projection, clusters)
        spanned = np.einsum("ij,ij->i", indicators, indicators) > 1 - 1e-9
        if spanned.sum() >= n_clusters - 1:
            coef = indicators[spanned] @ projection.basis.T
            dummies = (np.abs(coef) > 1e-6 * np.linalg.norm(projection.basis, axis=1)).any(axis=0)
    if len(set(only_cluster[confined & ~dummies])) >= n_clusters - 1 > 1:
        dummies |= confined  # each cluster has a slope or a trend of its own
    return dummies, confined


def projected_indicators(projection: Projection, clusters: Groups) -> Array:
    """Return each cluster's indicator, scaled to length 1, in the coordinates of the basis."""
    sums = clusters.sum(scale_rows(projection.q, projection.root)).values
    sizes = np.bincount(clusters.codes, None if projection.root is None else projection.root**2)
    return scale_rows(sums, sizes**-0.5)
