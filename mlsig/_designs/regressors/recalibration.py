"""Recalibration: predicting the true columns linearly from the columns that every row has."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..._core.arrays import Array, root_of, scale_rows
from ..._core.ranges import Range

_ROUNDING = 1e-9  # a direction shorter than this fraction of a column's length is rounding error


@dataclass(frozen=True)
class Recalibration:
    """A regression of the true columns on the known ones and the stand-ins, with shrinkage.

    W is the known columns and then the stand-ins, less `input_means`. The prediction is::

        truth_means + W @ known_slopes + bounded(W @ variate_coef) @ loadings

    The columns of ``W @ variate_coef`` are canonical variates: the combinations of the stand-ins
    that add most to the known columns. Below, W has p columns, the truth has m, and v variates are
    kept.
    """

    input_means: Array  # (p,)
    truth_means: Array  # (m,)
    known_slopes: Array  # (p, m), and 0 for the stand-ins
    variate_coef: Array  # (p, v)
    loadings: Array  # (v, m): the shrunken slopes of the truth on the variates
    labeled_range: Range  # of the variates
    spread: float  # the standard deviation that every variate has in the labeled rows

    @classmethod
    def fit(cls, truth: Array, known: Array, stand_ins: Array, weights: Array) -> Recalibration:
        """Regress `truth` on W, and shrink what the stand-ins add as far as chance explains it.

        Let r be a canonical correlation of the stand-ins with the truth, both net of the known
        columns. The slopes on its variate are multiplied by::

            max(0, 1 - chance (1 - r²) / r²)        chance = (√k + √u)² / df

        Here k and u are the ranks of those two sets of columns, and df is the effective residual
        degrees of freedom. That `chance` is about the largest r² of unrelated columns, so useless
        stand-ins cost nothing.

        Parameters
        ----------
        truth : ndarray of shape (n, m)
        known, stand_ins : ndarray
            Each has n rows, and together they have p columns.
        weights : ndarray of shape (n,)
        """
        raw_inputs = np.hstack([known, stand_ins])
        n_inputs, n_known = raw_inputs.shape[1], known.shape[1]
        root = root_of(weights)
        input_means = np.average(raw_inputs, axis=0, weights=weights)
        truth_means = np.average(truth, axis=0, weights=weights)
        inputs = scale_rows(raw_inputs - input_means, root)
        target = scale_rows(truth - truth_means, root)
        # A column that varies only in its last digits is a constant.
        scales = _lengths(inputs) + 1e-4 * _lengths(scale_rows(raw_inputs, root))

        # Find orthonormal bases (q) of the known columns, and of what the stand-ins and the truth
        # have beyond those. Each `to_` matrix takes the inputs to the columns that it names.
        to_known_q = np.zeros((n_inputs, 0))
        if n_known:
            orthonormalizer = _orthonormalizer(inputs[:, :n_known], scales[:n_known])
            to_known_q = np.eye(n_inputs, n_known) @ orthonormalizer
        known_q = inputs @ to_known_q
        to_net = np.eye(n_inputs)[:, n_known:] - to_known_q @ (known_q.T @ inputs[:, n_known:])
        to_stand_in_q = to_net @ _orthonormalizer(inputs @ to_net, scales[n_known:])
        stand_in_q = inputs @ to_stand_in_q
        resid = target - known_q @ (known_q.T @ target)
        resid_q = resid @ _orthonormalizer(resid, _lengths(scale_rows(truth, root)), 1e-7)

        variate_coef, loadings = to_stand_in_q[:, :0], resid[:0]  # no variates
        if stand_in_q.size and resid_q.size:
            directions, r, _ = linalg.svd(stand_in_q.T @ resid_q, full_matrices=False)
            df = max(weights.sum() ** 2 / (weights @ weights) - known_q.shape[1] - 1, 1)
            chance = (np.sqrt(stand_in_q.shape[1]) + np.sqrt(resid_q.shape[1])) ** 2 / df
            shrinkage = np.clip(1 - chance * (1 - r**2) / np.maximum(r**2, 1e-300), 0, 1)
            directions, shrinkage = directions[:, shrinkage > 0], shrinkage[shrinkage > 0]
            variate_coef = to_stand_in_q @ directions
            loadings = (stand_in_q @ (directions * shrinkage)).T @ resid
        known_slopes = to_known_q @ (known_q.T @ target)
        limits, spread = Range.of((raw_inputs - input_means) @ variate_coef), weights.sum() ** -0.5
        return cls(input_means, truth_means, known_slopes, variate_coef, loadings, limits, spread)

    def __call__(self, known: Array, stand_ins: Array) -> tuple[Array, Array]:
        """Return the (n, m) predicted true columns of any rows, and how far each was pulled in.

        No label vouches for a variate that lies far outside the labeled range, and a few would
        decide the slopes, so it is moved to the edge. The (n,) moves are in standard deviations.
        """
        inputs = np.hstack([known, stand_ins]) - self.input_means
        variates = inputs @ self.variate_coef
        pulled = self.labeled_range.pull_in(variates)
        moves = np.abs(variates - pulled).max(axis=1, initial=0) / self.spread
        return self.truth_means + inputs @ self.known_slopes + pulled @ self.loadings, moves


def _lengths(matrix: Array) -> Array:
    return np.linalg.norm(matrix, axis=0)


def _orthonormalizer(matrix: Array, scales: Array, tolerance: float = _ROUNDING) -> Array:
    """Return B such that ``matrix @ B`` is an orthonormal basis of the columns of `matrix`.

    Directions shorter than `tolerance`, with each column divided by its scale, are left out.
    """
    if not matrix.shape[1]:
        return np.empty((0, 0))
    scales = np.where(scales > 0, scales, np.inf)
    _, singular_values, vectors = linalg.svd(matrix / scales, full_matrices=False)
    kept = singular_values > tolerance
    return vectors[kept].T / singular_values[kept] / scales[:, None]
