"""The true columns as a linear function of those that every row has."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..._core.arrays import Array, root_of, scale_rows

_ROUNDING = 1e-9  # of a column's length


@dataclass(frozen=True)
class Recalibration:
    """Ẑ = level + W @ slopes + tamed(W @ scores) @ loadings.

    W is the known columns and then the stand-ins, less `centre`. The scores are what the stand-ins
    add to the known columns.
    """

    centre: Array
    level: Array
    slopes: Array
    scores: Array
    loadings: Array
    low: Array  # of each score, in the labeled rows
    high: Array

    @classmethod
    def fit(cls, truth: Array, known: Array, stand_ins: Array, weights: Array) -> Recalibration:
        """Regress `truth` on W, and shrink what the stand-ins add as far as chance explains it.

        With r a canonical correlation of the stand-ins with the truth, both net of the known
        columns, its direction is scaled by 1 - chance (1 - r²) / r², or by 0 if that is negative.
        Chance is about the largest r² of unrelated columns, so useless stand-ins cost nothing.
        """
        both, root, k = np.hstack([known, stand_ins]), root_of(weights), known.shape[1]
        centre, level = (np.average(m, axis=0, weights=weights) for m in (both, truth))
        inputs, target = scale_rows(both - centre, root), scale_rows(truth - level, root)
        # A column that varies only in its last digits is a constant.
        sizes = _lengths(inputs) + 1e-4 * _lengths(scale_rows(both, root))

        on_known = np.zeros((both.shape[1], 0))
        if k:
            on_known = np.eye(both.shape[1], k) @ _orthonormal(inputs[:, :k], sizes[:k])
        first = inputs @ on_known
        net = np.eye(both.shape[1])[:, k:] - on_known @ (first.T @ inputs[:, k:])
        on_rest = net @ _orthonormal(inputs @ net, sizes[k:])
        second, left = inputs @ on_rest, target - first @ (first.T @ target)
        unknown = left @ _orthonormal(left, _lengths(scale_rows(truth, root)), 1e-7)

        scores, loadings = on_rest[:, :0], left[:0]
        if second.size and unknown.size:
            directions, r, _ = linalg.svd(second.T @ unknown, full_matrices=False)
            df = max(weights.sum() ** 2 / (weights @ weights) - first.shape[1] - 1, 1)
            chance = (np.sqrt(second.shape[1]) + np.sqrt(unknown.shape[1])) ** 2 / df
            factors = np.clip(1 - chance * (1 - r**2) / np.maximum(r**2, 1e-300), 0, 1)
            directions, factors = directions[:, factors > 0], factors[factors > 0]
            scores, loadings = on_rest @ directions, (second @ (directions * factors)).T @ left
        slopes, seen = on_known @ (first.T @ target), (both - centre) @ scores
        return cls(centre, level, slopes, scores, loadings, seen.min(axis=0), seen.max(axis=0))

    def __call__(self, known: Array, stand_ins: Array) -> tuple[Array, Array]:
        """Ẑ for any rows, and a mask of the wild ones.

        A score is wild if it lies beyond the labeled range by more than that range's width. No
        label vouches for it, and a few such would decide the slopes, so it is moved to the edge.
        """
        both = np.hstack([known, stand_ins]) - self.centre
        scores = both @ self.scores
        edges = np.clip(scores, self.low, self.high)
        outliers = np.abs(scores - edges) > self.high - self.low
        added = np.where(outliers, edges, scores) @ self.loadings
        return self.level + both @ self.slopes + added, outliers.any(axis=1)


def _lengths(matrix: Array) -> Array:
    return np.linalg.norm(matrix, axis=0)


def _orthonormal(matrix: Array, sizes: Array, tolerance: float = _ROUNDING) -> Array:
    """A map from the columns to an orthonormal basis of all but their rounding error."""
    if not matrix.shape[1]:
        return np.empty((0, 0))
    sizes = np.where(sizes > 0, sizes, np.inf)
    _, values, vectors = linalg.svd(matrix / sizes, full_matrices=False)
    kept = values > tolerance
    return vectors[kept].T / values[kept] / sizes[:, None]
