"""The cross-fitted estimator. Step numbers are those of `docs/method.md`."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from .blocks import Array, Block, Pool, add
from .clusters import ClusterRoots, ClusterSums
from .labeled import Estimate, LeastSquares
from .projection import Moments, Projection, root_of, scale_rows, times
from .sandwich import (
    Covariance,
    Meat,
    effective_df,
    row_terms,
    small_sample_factor,
    whole_terms,
)
from .tails import shortfall


def crossfit(
    ols: LeastSquares,
    labeled: Block,
    pool: Pool | None,
    pool_moments: Moments | None,
    *,
    fixed_weights: Array | None,
    debias: bool,
    population: bool,
    tail_guard: bool,
) -> Estimate:
    """Correct least squares with held-out predictions.

    `ols` carries the weights of L, and `labeled` the weights that its rows have in T.
    """
    basis = ols.projection.basis
    on_labeled, g = ols.projection.regress(labeled.predictions)  # step 2
    lam = tune_weights(ols, g, labeled.predictions) if fixed_weights is None else fixed_weights
    curve = g @ lam
    noise = ols.resid - curve
    a = ols.terms
    if lam.any():
        (a,) = whole_terms(ols.projection, [noise], ols.cov_type, ols.clusters)

    if pool is None or pool_moments is None:
        # T is L, so a + c are the terms of least squares, whatever the learner.
        on_all = on_labeled
        if population:
            bias = basis @ _bias(ols.projection, curve)
            meat = ols.meat(ols.terms, ols.typical(ols.resid))
    else:
        own = Moments.of(basis, labeled.exog, labeled.predictions, labeled.weights)
        moments = add(own, pool_moments)
        step, coordinates = moments.solve()
        on_all = basis @ coordinates
        curvature = Curvature(basis, step, lam, on_all @ lam, ols.cov_type, moments.size)
        if population:
            bias, meat = _over_all_rows(ols, a, noise, labeled, pool, curvature)

    params = ols.params - (on_labeled - on_all) @ lam  # step 4
    if not population:
        meat = ols.meat(a, ols.typical(noise))
    elif debias:
        params = params + bias
    cov = Covariance.of(meat.outer, basis)
    cov_e = ols.covariance(a, noise) if lam.any() else ols.robust
    df_effective = effective_df(meat, cov.variances)
    if tail_guard:
        terms, resid = (ols.terms, ols.resid) if population and pool is None else (a, noise)
        cov = Covariance.of(meat.outer + shortfall(ols.projection, resid, terms.T @ terms), basis)
    return Estimate(
        params=params,
        params_learner=on_all @ shares(lam),
        learner_weights=lam,
        cov=cov,
        cov_e=cov_e,
        df_effective=df_effective,
        unlabeled=0 if pool_moments is None else pool_moments.size,
    )


def shares(lam: Array) -> Array:
    """Learner weights scaled to sum to 1; equal if all are 0."""
    return lam / lam.sum() if lam.any() else np.full(len(lam), 1 / len(lam))


def tune_weights(ols: LeastSquares, g: Array, predictions: Array) -> Array:
    """Step 3: the non-negative weights that make the terms a smallest.

    The leverage factor is fixed here, so that the choice among HC0 to HC3, or between the two
    cluster types, never moves an estimate.
    """
    size = np.linalg.norm(g, axis=0)
    rounding = 1e-11 * np.linalg.norm(predictions, axis=0)
    usable = size > np.maximum(rounding, 1e-9 * np.linalg.norm(ols.resid))
    lam = np.zeros(g.shape[1])
    if not usable.any():
        return lam
    rows, columns = ols.projection, [*g.T[usable], ols.resid]
    if ols.clusters is None:
        factor = scale_rows(np.sqrt(rows.leverage) * rows.inflation, rows.root)
        system = np.array([column * factor for column in columns])
    else:
        terms = whole_terms(rows, columns, "cluster", ols.clusters)
        system = np.array([part.ravel() for part in terms])
    small = np.asarray(np.linalg.qr(system.T, mode="r"))
    if small.any():
        small /= np.abs(small).max()
        lam[usable] = nnls(small[:, :-1], small[:, -1])[0]
    return lam / max(1.0, lam.sum())


class CurvatureSums(NamedTuple):
    """What a block adds to steps 4 and 5."""

    bias: Array
    terms: Meat | ClusterSums | ClusterRoots


@dataclass(frozen=True)
class Curvature:
    """The part of the blended predictions that the line through T misses."""

    basis: Array  # of L
    step: Array  # from that basis to T's
    lam: Array
    line: Array  # proj_T(f) @ lam
    cov_type: str
    total_rows: int

    @cached_property
    def _maps(self) -> Array:
        """T's basis beside the line, so that the rows are read once."""
        return np.column_stack([self.basis @ self.step, self.line])

    def evaluate(self, block: Block) -> tuple[Projection, Array]:
        """The block as a part of T, and its residuals from the line."""
        both, root = times(block.exog, self._maps), root_of(block.weights)
        rows = Projection(self._maps[:, :-1], scale_rows(both[:, :-1], root), root)
        return rows, block.predictions.dot(self.lam) - both[:, -1]

    def terms(self, rows: Projection, resid: Array) -> Array:
        """c_i per row, in T's coordinates."""
        if self.cov_type == "HC1":
            resid = resid * small_sample_factor("HC1", self.total_rows, len(self.basis), 0)
        return row_terms(rows, resid, self.cov_type)

    def __call__(self, block: Block) -> CurvatureSums:
        """Sum over a block. Joining clusters across pieces would cost more than it saves."""
        return block.total(self._sum) if block.clusters is None else self._sum(block)

    def _sum(self, block: Block) -> CurvatureSums:
        rows, resid = self.evaluate(block)
        bias = _bias(rows, resid)
        if block.clusters is None:
            return CurvatureSums(bias, Meat.of(self.terms(rows, resid), self.basis, self.step))
        if self.cov_type == "CR3":
            both = np.column_stack([rows.q, scale_rows(resid, rows.root)])
            return CurvatureSums(bias, ClusterRoots.of(block.clusters, both))
        return CurvatureSums(bias, ClusterSums.of(block.clusters, self.terms(rows, resid)))


def _bias(rows: Projection, resid: Array) -> Array:
    """The sum of p_i h_i r_i, in the coordinates of `rows.basis`."""
    return rows.q.T @ scale_rows(rows.leverage * resid, rows.root)


def _over_all_rows(
    ols: LeastSquares, a: Array, noise: Array, labeled: Block, pool: Pool, curvature: Curvature
) -> tuple[Array, Meat]:
    """The debias term and the sums of a + c over T."""
    rows, resid = curvature.evaluate(labeled)
    # A row that is alone in T too lacks both residuals, and gets the stand-in for their sum.
    alone = np.isin(ols.projection.lone, rows.lone)
    stand_in = np.where(alone, ols.typical(ols.resid), ols.typical(noise))
    rest = pool.total(curvature)
    assert rest is not None
    if ols.clusters is None:
        c = times(curvature.terms(rows, resid), curvature.step.T)
        bias, meat = _bias(rows, resid) + rest.bias, add(ols.meat(a + c, stand_in), rest.terms)
    else:
        bias, sums = add(curvature(labeled), rest)
        if isinstance(sums, ClusterRoots):
            sums = sums.jackknife()
        factor = small_sample_factor(ols.cov_type, curvature.total_rows, len(bias), len(sums.keys))
        terms = sums.values @ curvature.step.T * factor
        terms[np.searchsorted(sums.keys, ols.clusters.keys)] += a
        meat = ols.meat(terms, stand_in)
    return rows.basis @ bias, meat
