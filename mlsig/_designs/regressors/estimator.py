"""The three fits when T lacks regressors. `docs/method.md` has the formulas.

Z is the design in the coordinates of L's basis, and last the residuals of least squares. Ẑ stands
in for it on all rows. A fit on Ẑ adds back the cross-products that Ẑ misses on L, so that the
second fit equals the first, and the third is regular however poor the stand-ins are.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array, root_of, scale_rows
from ..._core.blocks import Pool, RowBlock, add
from ..._core.groups import Ids, Scores
from ..._core.labeled import Estimate, LeastSquares
from ..._core.projection import Moments, Projection
from ..._core.rule import Rule, Size
from ..._core.sandwich import Covariance, effective_df, repaired
from ..._core.second_pass import BlockSums, SecondPass
from .recalibration import Recalibration

Rebuild = Callable[[RowBlock], tuple[Array, Array]]  # a block's known columns, and its stand-ins


class Products(NamedTuple):
    """Sums over rows."""

    size: int
    weight: float
    gram: Array  # Σ ω ẑ ẑ'
    squares: float  # Σ ω |x̂ ê|²
    outliers: int = 0  # rows whose stand-ins were tamed

    @classmethod
    def of(cls, z: Array, weights: Array | None) -> Products:
        """Sum over some rows."""
        total = len(z) if weights is None else weights.sum()
        weighted = scale_rows(z, weights)
        squares = np.einsum("ij,ij,i->", z[:, :-1], weighted[:, :-1], z[:, -1] ** 2)
        return cls(len(z), total, weighted.T @ z, squares)

    def spread(self, centre: Array) -> float:
        """The mean of |x̂ ê - centre|²."""
        return float(
            (self.squares - 2 * centre @ self.gram[:-1, -1]) / self.weight + centre @ centre
        )


@dataclass(frozen=True)
class Recalibrated:
    """Ẑ, for any block."""

    rebuild: Rebuild
    line: Recalibration
    finish: Callable[[Array, RowBlock], Array] | None = None  # makes working rows of the line's

    @classmethod
    def fit(
        cls,
        projection: Projection,
        exog: Array,
        outcome: Array,
        labeled: RowBlock,
        rebuild: Rebuild,
    ) -> Recalibrated:
        """From the labeled rows, whose true design is `exog`."""
        root, truth = projection.root, np.column_stack([exog @ projection.basis, outcome])
        weights = np.ones(len(exog)) if root is None else root**2
        return cls(rebuild, Recalibration.fit(truth, *rebuild(labeled), weights))

    def __call__(self, block: RowBlock) -> Array:
        return self._read(block)[0]

    def _read(self, block: RowBlock) -> tuple[Array, Array]:
        z, outliers = self.line(*self.rebuild(block))
        return z if self.finish is None else self.finish(z, block), outliers

    def products(self, block: RowBlock) -> Products:
        """The first pass over a block."""
        z, outliers = self._read(block)
        return Products.of(z, block.weights)._replace(outliers=int(outliers.sum()))


def estimate_with_stand_ins(
    labeled_fit: LeastSquares,
    recalibrated: Recalibrated,
    labeled: RowBlock,
    pool: Pool | None,
    rest: Products | None,
    *,
    fixed_weight: float | None,
    population: bool,
    keep_scores: bool,
) -> Estimate:
    """Move least squares toward the fit on T. `rest` is the first pass over the `pool`.

    estimate = first + λ (third - first)        cov = rule(a - λ (b - c))
    """
    projection, rule, z = labeled_fit.projection, labeled_fit.rule, recalibrated(labeled)
    basis, d, root = projection.basis, len(projection.basis), projection.root
    weights = None if root is None else root**2
    own = Products.of(z, weights)
    second = _Fit(rule, labeled_fit.size, np.eye(d), np.zeros(d), own.gram[:d, d] / own.weight)
    a, b = (
        projection.products(labeled_fit.resid),
        scale_rows(z[:, :d] * z[:, d:] - second.mean, weights),
    )
    every = own if rest is None else add(Products.of(z, labeled.weights), rest)
    spreads = own.spread(second.mean), every.spread(second.mean)
    lam = _tuned(labeled_fit, a, b, *spreads) if fixed_weight is None else fixed_weight
    noise = labeled_fit.scores + second.scores(second.sums(z, weights, labeled_fit.ids)).scaled(
        -lam
    )

    shift, s, unlabeled, others = np.zeros(d), labeled_fit.scores, 0, None
    if pool is not None and rest is not None:
        missed = (np.eye(d, d + 1) - own.gram[:d]) * every.weight / own.weight
        both = every.gram[:d] + missed
        step, shift = Moments(every.size, both[:, :d], both[:, d]).solve()
        mean = (every.gram[:d, d] - every.gram[:d, :d] @ shift) / every.weight
        third, unlabeled = _Fit(rule, Size(every.size, d), step, shift, mean), rest.size
        if population:
            second_pass = _StandInPass(
                rule, third.size, basis, lam * step, keep_scores, recalibrated, third
            )
            labeled_sums = BlockSums(third.sums(z, labeled.weights, labeled.ids))
            third_scores, others, _ = second_pass.run(labeled_sums, pool)
            s = noise + third_scores
    s = s if population else noise
    meat = labeled_fit.meat(s, labeled_fit.rms_residual(labeled_fit.resid), others)
    return Estimate(
        params=labeled_fit.params + lam * basis @ shift,
        params_learner=labeled_fit.params + basis @ shift,
        learner_weights=np.array([lam]),
        cov=Covariance.of(repaired(meat.outer, meat.cross)[0], basis),
        cov_e=labeled_fit.covariance(noise, labeled_fit.resid),
        df_effective=effective_df(meat, basis),
        unlabeled=unlabeled,
        scores=s,
        meat=meat,
        noise_rows=lambda: a - lam * b,
    )


def _tuned(
    labeled_fit: LeastSquares, a: Array, b: Array, on_labeled: float, on_all: float
) -> float:
    """The λ that makes a - λ b smallest, with no small-sample factor to move the estimate.

    If b's mean square is greater `on_all` rows than `on_labeled` ones, those miss a tail. The
    excess counts as noise, in the share that b is noise where it can be seen.
    """
    a, b = (
        labeled_fit.rule.scores_to_square(labeled_fit.rule.collect(rows, labeled_fit.ids)).ravel()
        for rows in (a, b)
    )
    if not (a @ b > 0 and b @ b > 1e-18 * (a @ a) and on_labeled > 0):
        return 0.0
    slope = a @ b / (b @ b)
    excess = max(on_all / on_labeled - 1, 0) * (1 - slope * (a @ b) / (a @ a))
    return float(min(slope / (1 + excess), 1))


class _Sums(NamedTuple):
    products: Any  # the rule's
    weights: Scores


@dataclass(frozen=True)
class _Fit:
    """The scores of a fit on Ẑ, in that fit's own coordinates."""

    rule: Rule
    size: Size
    step: Array  # from that basis to the fit's own
    shift: Array  # its coefficients less those of least squares
    mean: Array  # of x̂ ê, which the added cross-products offset

    def sums(self, z: Array, weights: Array | None, ids: Ids) -> _Sums:
        root, exog = root_of(weights), z[:, :-1]
        part = Projection(self.step, scale_rows(exog @ self.step, root), root)
        counts = scale_rows(np.ones((len(z), 1)), weights)
        resid = z[:, -1] - exog @ self.shift
        return _Sums(self.rule.sums(part, resid, ids), self.rule.collect(counts, ids))

    def scores(self, sums: _Sums) -> Scores:
        scores = self.rule.scores(sums.products, self.size)
        centred = scores.values - sums.weights.values * (self.mean @ self.step)
        return Scores(centred, scores.keys)


@dataclass(frozen=True)
class _StandInPass(SecondPass):
    """Sums the scores of the fit on T. Its `step` includes the weight λ."""

    recalibrated: Recalibrated
    fit: _Fit

    def sums(self, block: RowBlock) -> BlockSums:
        return BlockSums(self.fit.sums(self.recalibrated(block), block.weights, block.ids))

    def scores(self, sums: _Sums) -> Scores:
        return self.fit.scores(sums)
