"""Finding, during a fit, how much of each variance more labels would remove."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._core.arrays import Array
from ..._core.labeled import LeastSquares
from ..._core.sandwich import Covariance
from .forecast import PlanningSection

if TYPE_CHECKING:
    from ..._fit.base_design import Correction
    from ..._fit.context import FitContext
    from ..._fit.unlabeled_rows import CheckedPool


def prepare_planning(
    context: FitContext, correction: Correction, pool: CheckedPool | None
) -> PlanningSection:
    """Return what `plan` will need once the rows' scores are gone."""
    partly_labeled = pool is not None and pool.clusters_partly_labeled
    return PlanningSection(
        _variance_from_labels(context, correction, partly_labeled), partly_labeled
    )


def _variance_from_labels(
    context: FitContext, correction: Correction, partly_labeled: bool
) -> Array | None:
    """Return `PlanningSection.variance_from_labels`.

    Not all of a variance falls with the labels in two cases. In partly labeled clusters, only the
    rows' own squared scores do, and not what the rows of a cluster share. Under unequal labeling,
    a row counts in proportion to its chance of having been left unlabeled.
    """
    estimate, labeled_fit = correction.estimate, context.labeled_fit
    label_prob = context.sample.selection.label_prob
    if not estimate.unlabeled or estimate.noise_rows is None:
        return None
    if label_prob is None and not partly_labeled:
        return None
    n = len(labeled_fit.resid)
    reducible = np.ones(n)
    if label_prob is not None:
        share = n / (n + estimate.unlabeled)
        reducible = np.maximum(1 - label_prob * np.mean(share / label_prob), 0) / (1 - share)

    def part_of(cov: Covariance, row_scores: Array, fit: LeastSquares) -> Array:
        squares = (row_scores @ fit.projection.basis.T) ** 2
        total = squares.sum(axis=0)
        variances = np.minimum(cov.variances, total) if partly_labeled else cov.variances
        return variances * (reducible @ squares) / np.where(total > 0, total, 1)

    ours = part_of(estimate.cov_e, estimate.noise_rows(), correction.base_fit)
    robust = part_of(
        labeled_fit.robust, labeled_fit.projection.products(labeled_fit.resid), labeled_fit
    )
    return np.array([ours, robust])
