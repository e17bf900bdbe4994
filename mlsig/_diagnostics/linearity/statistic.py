"""A test that the outcome's mean is linear, by whether the residuals follow any curve."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from ..._core.arrays import Array, scale_rows, times
from ..._core.groups import Ids
from ..._core.projection import LEVERAGE_TOLERANCE, Projection
from ..._core.rule import Rule
from ..._core.sandwich import repair_covariance

ROUNDING = 1e-8  # of a column's length before its line is taken out
_TAMING = 2.0  # standard deviations, past which fitted values level off


@dataclass(frozen=True)
class ScoreTests:
    """Score tests of columns that the design lacks, under a covariance rule."""

    projection: Projection
    resid: Array
    rule: Rule
    ids: Ids

    def of(self, columns: Array) -> tuple[Array, Array]:
        """Σ w e g and its covariance, for (n, k) columns g that are orthogonal to the design."""
        root = self.projection.root
        weighted = self.resid if root is None else self.resid * root**2
        scores = scale_rows(columns, weighted * np.sqrt(self.projection.inflation))
        collected = self.rule.collect(scores, self.ids)
        own = self.rule.scores_to_square(collected)
        return weighted @ columns, repair_covariance(own.T @ own, self.rule.cross(collected))[0]

    def z(self, columns: Array) -> float:
        """The chi-square test of columns from `beyond`, as the z with the same one-sided p-value.

        Skewed errors leave the sandwich too small in the very samples that miss the long tail, so
        the classical statistic caps the robust one.
        """
        if not columns.shape[1]:
            return np.nan
        total, cov = self.of(columns)
        inverse, df = linalg.pinvh(cov, rtol=1e-10, return_rank=True)
        if not df:
            return np.nan
        weighted = scale_rows(self.resid, self.projection.root)
        classical = total @ total * self.projection.df_resid / (weighted @ weighted)
        return _as_z(float(min(total @ inverse @ total, classical)), df)

    def beyond(self, columns: Array) -> Array:
        """What columns add to the design, made orthonormal under its weights."""
        if not columns.shape[1]:
            return columns
        root = self.projection.root
        lengths = np.linalg.norm(scale_rows(columns, root), axis=0)
        rest = self.projection.regress(columns)[1] / np.where(lengths > 0, lengths, 1)
        weighted = scale_rows(rest, root)
        values, vectors = linalg.eigh(weighted.T @ weighted)
        kept = values > max(ROUNDING**2, 1e-12 * values[-1])
        return times(rest, vectors[:, kept] / np.sqrt(values[kept]))


def _as_z(chi2: float, df: int) -> float:
    tail = special.chdtrc(df, chi2)
    return float(-special.ndtri(min(tail, 1 - 1e-16)) if tail > 1e-300 else np.sqrt(chi2))


def linearity_statistic(
    tests: ScoreTests, line: Array, repeats: Sequence[tuple[Array, Array]]
) -> float:
    """The larger z of two tests: of held-out predictions, and of powers of the fitted `line`.

    Each repeat is (n, k) predictions, and for each row the fold that held it out, or -1. The
    statistic is NaN if neither test has anything beyond the design, as in a saturated model.
    """
    return float(np.fmax(_learner_z(tests, repeats), tests.z(tests.beyond(_powers(line)))))


def linearity_pvalue(statistic: float) -> float:
    """The chance that the larger of two independent z passes it."""
    tail = float(special.ndtr(-statistic))
    return tail * (2 - tail)


def _powers(line: Array) -> Array:
    """A square and a cube. Unbounded ones would leave the test to a few extreme rows."""
    tamed = np.tanh((line - line.mean()) / (_TAMING * line.std() or 1))
    square = tamed * tamed
    return np.array([square, square * tamed]).T


def _learner_z(tests: ScoreTests, repeats: Sequence[tuple[Array, Array]]) -> float:
    if not repeats:
        return np.nan
    curve = sum(_own_curve(tests.projection, *repeat) for repeat in repeats)
    total, variance = (float(value.item()) for value in tests.of(np.reshape(curve, (-1, 1))))
    # A fold's outcomes train the other folds' models too, which at most doubles the variance.
    crossed = repeats[0][1].max() > 0
    return total / np.sqrt((1 + crossed) * variance) if variance > 0 else np.nan


def _own_curve(projection: Projection, predictions: Array, folds: Array) -> Array:
    """The sum over learners of their predictions less each fold's own line, on one scale.

    The folds' lines differ by noise that runs against their own outcomes, and would drown the
    curve. Folds with too few rows for a line of their own share one.
    """
    sizes, d = np.bincount(folds[folds >= 0]), len(projection.basis)
    if sizes.sum() < 2 * d * np.count_nonzero(sizes):
        folds = np.minimum(folds, 0)
    values = predictions if projection.effects is None else projection.effects.demean(predictions)
    weighted, curve = scale_rows(values, projection.root).T, np.zeros(len(folds))
    for fold in range(folds.max() + 1):
        rows = np.flatnonzero(folds == fold)
        q, own = projection.q.T.take(rows, axis=1), weighted.take(rows, axis=1)
        rest = own - (own @ q.T) @ linalg.pinvh(q @ q.T, atol=LEVERAGE_TOLERANCE) @ q
        lengths = np.linalg.norm(rest, axis=1)
        kept = lengths > ROUNDING * np.linalg.norm(own, axis=1)
        curve[rows] = np.sqrt(len(rows)) / lengths[kept] @ rest[kept]
    curve = curve if projection.root is None else curve / projection.root
    return curve if projection.effects is None else projection.regress(curve)[1]
