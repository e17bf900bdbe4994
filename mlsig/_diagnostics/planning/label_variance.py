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
    """Return what `plan` needs from the rows' scores, which a record does not keep."""
    partly_labeled = pool is not None and pool.clusters_partly_labeled
    return PlanningSection(
        _variance_from_labels(context, correction, partly_labeled), partly_labeled
    )


def _variance_from_labels(
    context: FitContext, correction: Correction, partly_labeled: bool
) -> Array | None:
    """Return the part of each variance that is inversely proportional to the number of labels.

    In two cases that is not the whole variance. In partly labeled clusters, only the squared scores
    of single rows fall with the labels, and not what the rows of a cluster share. Under unequal
    labeling, a row counts in proportion to its chance of having been left unlabeled.

    Let there be n labeled rows among N. For a coefficient with the variance v and the unadjusted
    row scores s_i, the part is::

        v Σ r_i s_i² / Σ s_i²     r_i = max(1 - π_i, 0) / (1 - n / N)

    where the labeling probabilities π are scaled so that Σ 1 / π_i = N. Without them, r_i is 1. In
    partly labeled clusters, v is first capped at Σ s_i².

    Returns
    -------
    ndarray of shape (2, d), or None
        The parts of the variances in `cov_e`, and those of the labeled fit's robust variances. None
        means that the whole of each is taken to fall with the labels.
    """
    estimate, labeled_fit = correction.estimate, context.labeled_fit
    label_prob = context.sample.selection.label_prob
    if not estimate.unlabeled or estimate.noise_products is None:
        return None
    if label_prob is None and not partly_labeled:
        return None
    n = len(labeled_fit.resid)
    reducible = np.ones(n)
    if label_prob is not None:
        labeled_share = n / (n + estimate.unlabeled)
        scaled_prob = label_prob * np.mean(labeled_share / label_prob)
        reducible = np.maximum(1 - scaled_prob, 0) / (1 - labeled_share)

    def reducible_variances(cov: Covariance, row_scores: Array, fit: LeastSquares) -> Array:
        """Apply the formula to (n, d) scores that are in the coordinates of the fit's basis."""
        squares = (row_scores @ fit.projection.basis.T) ** 2
        total = squares.sum(axis=0)
        variances = np.minimum(cov.variances, total) if partly_labeled else cov.variances
        return variances * (reducible @ squares) / np.where(total > 0, total, 1)

    of_corrected = reducible_variances(
        estimate.cov_e, estimate.noise_products(), correction.base_fit
    )
    labeled_scores = labeled_fit.projection.products(labeled_fit.resid)
    of_labeled = reducible_variances(labeled_fit.robust, labeled_scores, labeled_fit)
    return np.array([of_corrected, of_labeled])
