"""The estimator of Teng and Yuan (2020). Step numbers are those of `docs/method.md`."""

from __future__ import annotations

import numpy as np
from scipy import linalg
from scipy.optimize import nnls

from ..._core.arrays import Array, scale_rows
from ..._core.blocks import Pool, RowBlock, add
from ..._core.full_sample import StreamedFit
from ..._core.groups import Scores
from ..._core.labeled import Estimate, LeastSquares
from ..._core.projection import Moments
from ..._core.sandwich import Covariance, Meat, effective_df
from .section import SplitSection


def split(
    labeled_fit: LeastSquares,
    labeled: RowBlock,
    endog: Array,
    validation: Array,
    pool: Pool | None,
    pool_moments: Moments | None,
    pool_norm: float,
    *,
    blend: Array,
    population: bool,
) -> tuple[Estimate, SplitSection]:
    """Project the learner on the design, and correct it on the validation rows."""
    basis, (n, d) = labeled_fit.projection.basis, labeled.exog.shape
    held, n2 = labeled.take(validation), int(validation.sum())

    on_p = StreamedFit(labeled_fit, held, pool, pool_moments)  # step 2
    w1 = on_p.coefficients @ blend

    total = n + on_p.unlabeled  # step 3; the labeled Gram matrix is the identity in this basis
    gram = (np.eye(d) + (0 if pool_moments is None else pool_moments.gram)) / total
    error = endog[validation] - held.predictions @ blend
    pulls = linalg.solve(
        gram, scale_rows(labeled_fit.projection.q[validation], error).T, assume_a="pos"
    ).T
    a = (pulls - pulls.mean(axis=0)) / np.sqrt(n2 * (n2 - d))  # step 5

    if population:  # step 6
        c = on_p.curvature(blend)
        s, rest = Scores(a) + c.scores, c.rest
    else:
        s, rest = Scores(a), None
    meat = add(Meat.of(s.values, basis), rest)

    cov = Covariance.of(meat.outer, basis)
    estimate = Estimate(
        params=w1 + basis @ pulls.mean(axis=0),  # step 4
        params_learner=w1,
        learner_weights=blend,
        cov=cov,
        cov_e=Covariance.of(a.T @ a, basis),
        df_effective=effective_df(meat, basis),
        unlabeled=total - n,
        scores=s,
        meat=meat,
    )
    z = scale_rows(held.exog, error)
    moment_root = linalg.cholesky(gram) @ linalg.solve_triangular(basis, np.eye(d))
    singular = np.maximum(linalg.svdvals(moment_root), 1e-150)
    blended = held.predictions @ blend
    facts = SplitSection(
        linear=bool(np.linalg.norm(blended - held.exog @ w1) <= 1e-9 * np.linalg.norm(blended)),
        validation_rows=n2,
        total_rows=total,
        mean_loss=float(np.mean(error**2)),
        loss_range=float(np.ptp(error**2)),
        term_ranges=np.ptp(pulls @ basis.T, axis=0),
        mean_z_norm=float(np.linalg.norm(z.mean(axis=0))),
        max_z_norm=largest_norm(z),
        min_eigenvalue=float(singular[0] ** -2),
        max_eigenvalue=float(singular[-1] ** -2),
        spread=max(pool_norm, largest_norm(labeled.exog)) / float(np.linalg.norm(singular)),
    )
    return estimate, facts


def largest_norm(rows: Array) -> float:
    """The length of the longest row."""
    return float(np.sqrt(np.einsum("ij,ij->i", rows, rows).max()))


def stack_weights(predictions: Array, endog: Array) -> Array:
    """The convex combination of held-out predictions with the least squared error."""
    errors = predictions - endog[:, None]
    k, size = errors.shape[1], np.linalg.norm(errors)
    # Penalising a sum other than 1 changes the solution's length and not its direction.
    system = np.vstack([errors / (size or 1), np.ones(k)])
    weights = nnls(system, np.r_[np.zeros(len(endog)), 1])[0]
    return weights / weights.sum()
