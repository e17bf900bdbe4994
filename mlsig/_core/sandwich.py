"""Sums of outer products of scores, and the sandwich covariance that they make.

Scores are held in the orthonormal coordinates of a `Projection`, where the bread of the sandwich is
the identity. With B its `basis`, the coefficients have the covariance B (Σ s s') B'.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .arrays import Array, piece_rows, times

_KEPT = 10_000  # the number of scores that `Longest` keeps


@dataclass(frozen=True)
class Longest:
    """The scores of greatest length, which are the ones that can make a covariance noisy."""

    scores: Array  # (m, d), with m at most `_KEPT`

    @classmethod
    def of(cls, scores: Array) -> Longest:
        """Keep the longest rows of an (m, d) matrix of scores."""
        if len(scores) <= _KEPT:
            return cls(scores)
        return cls(scores[np.argpartition(-np.einsum("ij,ij->i", scores, scores), _KEPT)[:_KEPT]])

    def __add__(self, other: Longest) -> Longest:
        return self.of(np.vstack([self.scores, other.scores]))


class Meat(NamedTuple):
    """Sums over independent scores s, which make the meat of a sandwich. `add` combines two."""

    n_scores: int
    outer: Array  # (d, d), Σ s s', in the coordinates of the labeled rows' basis
    fourth: Array  # (d,), Σ s⁴ for each coefficient, on the scale of the coefficients
    cross: Array | float = 0.0  # what the rule adds to `outer`; see `Rule.cross`
    longest: Longest | None = None  # kept for degrees of freedom, if the scores themselves are not

    @classmethod
    def of(cls, scores: Array, basis: Array, step: Array | None = None, keep: bool = False) -> Meat:
        """Sum over some scores.

        Parameters
        ----------
        scores : ndarray of shape (m, d)
            In the coordinates of `basis`, or of ``basis @ step`` if there is a `step`.
        basis : ndarray of shape (d, d)
            The basis in whose coordinates `outer` and `longest` are returned.
        step : ndarray of shape (d, d), optional
        keep : bool
            Whether to keep the longest scores.
        """
        outer = scores.T @ scores
        longest = None
        if keep:
            longest = Longest.of(scores if step is None else scores @ step.T)
        if step is not None:
            outer = step @ outer @ step.T
            basis = basis @ step
        fourth = np.zeros(len(basis))
        rows = piece_rows(len(basis))
        for start in range(0, len(scores), rows):
            squares = times(scores[start : start + rows], basis.T)
            squares *= squares
            fourth += np.einsum("ij,ij->j", squares, squares)
        return cls(len(scores), outer, fourth, longest=longest)


@dataclass(frozen=True)
class Covariance:
    """A covariance matrix, held as a square root so that tests keep their precision."""

    root: Array  # (d, rank)

    @classmethod
    def of(cls, outer: Array, basis: Array) -> Covariance:
        """Return the covariance ``basis @ outer @ basis.T``, from two (d, d) matrices."""
        values, vectors = linalg.eigh(outer)
        kept = values > 1e-14 * values[-1]
        root = basis @ (vectors[:, kept] * np.sqrt(values[kept]))
        # What is left of a variance that is truly zero is rounding error.
        largest = np.linalg.norm(basis, axis=1) * np.sqrt(abs(values[-1]))
        root[np.linalg.norm(root, axis=1) < 1e-7 * largest] = 0
        return cls(root)

    @property
    def matrix(self) -> Array:
        """The (d, d) covariance matrix."""
        return self.root @ self.root.T

    @property
    def variances(self) -> Array:
        """The (d,) diagonal of the covariance matrix."""
        return np.einsum("ij,ij->i", self.root, self.root)

    def wald(self, constraints: Array, gaps: Array) -> tuple[float, int]:
        """Return the Wald statistic gaps' (R V R')⁻¹ gaps, and its degrees of freedom.

        V is this covariance, R is the (q, d) `constraints`, and the (q,) `gaps` are R params less
        the values under the null. Redundant constraints count once. The statistic is NaN if V has
        too low a rank to test them all, as with more constraints than clusters.
        """
        df = int(np.linalg.matrix_rank(_unit_rows(constraints)[0]))
        gap_root, norms = _unit_rows(constraints @ self.root)
        if df == 0 or gap_root.shape[1] < df:
            return np.nan, df
        solution, _, rank, _ = np.linalg.lstsq(gap_root, gaps / norms, rcond=1e-12)
        if rank < df:
            return np.nan, df
        return float(solution @ solution), df

    def rank_along(self, constraints: Array, reference: Covariance) -> int:
        """Count the directions of the (q, d) constraints whose variance is above rounding error.

        `reference` is a covariance of full rank with an upper triangular root, such as the
        classical one. It puts the directions on one scale.
        """
        rows = _unit_rows(constraints @ reference.root)[0]
        _, singular_values, directions = np.linalg.svd(rows, full_matrices=False)
        whitened = linalg.solve_triangular(reference.root, self.root, check_finite=False)
        deviations = linalg.svdvals(directions[singular_values > 1e-13] @ whitened)
        return int((deviations > 1e-7 * np.linalg.norm(whitened)).sum())


def repair_covariance(outer: Array, cross: Array | float) -> tuple[Array, bool]:
    """Return the (d, d) `outer + cross` without negative eigenvalues, and whether it had any.

    Along those directions `outer` alone stands in. The usual 0 would turn a variance that came out
    negative into a test of huge significance. In orthonormal coordinates, the repair does not
    depend on the units or the coding of the columns.
    """
    total = outer + cross
    if np.ndim(cross) == 0:
        return total, False
    values, vectors = linalg.eigh(total)
    negative = vectors[:, values < -1e-9 * np.trace(outer)]
    return total + negative @ (negative.T @ -cross @ negative) @ negative.T, bool(negative.size)


def _unit_rows(matrix: Array) -> tuple[Array, Array]:
    """Return the rows scaled to length 1, and the divisors. A row of zeros is divided by 1."""
    norms = np.linalg.norm(matrix, axis=1)
    norms[norms == 0] = 1
    return matrix / norms[:, None], norms


def effective_df(meat: Meat, basis: Array) -> Array:
    """Return Satterthwaite's degrees of freedom for each coefficient's variance, as (d,).

    Over a coefficient's m scores s, they are 2 (Σs²)² / (Σs⁴ - (Σs²)² / m).
    """
    variances = Covariance.of(meat.outer, basis).variances
    spread = meat.fourth - variances**2 / meat.n_scores
    return np.divide(2 * variances**2, spread, out=np.full_like(spread, np.inf), where=spread > 0)
