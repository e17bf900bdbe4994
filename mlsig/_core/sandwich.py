"""Sums of outer products of terms, and the covariance that they make."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .arrays import Array, piece_rows, times

_KEPT = 10_000


@dataclass(frozen=True)
class Longest:
    """The longest of some terms, which are the ones that can make a covariance unsteady."""

    scores: Array

    @classmethod
    def of(cls, scores: Array) -> Longest:
        """Select them."""
        if len(scores) <= _KEPT:
            return cls(scores)
        return cls(scores[np.argpartition(-np.einsum("ij,ij->i", scores, scores), _KEPT)[:_KEPT]])

    def __add__(self, other: Longest) -> Longest:
        return self.of(np.vstack([self.scores, other.scores]))


class Meat(NamedTuple):
    """Sums over independent terms s."""

    scores: int
    outer: Array  # sum of s s', in the coordinates of the labeled basis
    fourth: Array  # sum of s^4 per coefficient
    cross: Array | float = 0.0  # what the rule adds to `outer`
    longest: Longest | None = None  # if the terms are not at hand otherwise, and are wanted

    @classmethod
    def of(cls, scores: Array, basis: Array, step: Array | None = None, keep: bool = False) -> Meat:
        """Sum terms that are in the coordinates of `basis`, or of `basis @ step`."""
        outer, longest = scores.T @ scores, None
        if keep:
            longest = Longest.of(scores if step is None else scores @ step.T)
        if step is not None:
            outer, basis = step @ outer @ step.T, basis @ step
        fourth, rows = np.zeros(len(basis)), piece_rows(len(basis))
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
        """Take a sum of outer products from orthonormal coordinates to the coefficients."""
        values, vectors = linalg.eigh(outer)
        kept = values > 1e-14 * values[-1]
        root = basis @ (vectors[:, kept] * np.sqrt(values[kept]))
        # What is left of a variance that is truly zero is rounding error.
        largest = np.linalg.norm(basis, axis=1) * np.sqrt(abs(values[-1]))
        root[np.linalg.norm(root, axis=1) < 1e-7 * largest] = 0
        return cls(root)

    @property
    def matrix(self) -> Array:
        """The (d, d) matrix."""
        return self.root @ self.root.T

    @property
    def variances(self) -> Array:
        """The diagonal."""
        return np.einsum("ij,ij->i", self.root, self.root)

    def wald(self, constraints: Array, gaps: Array) -> tuple[float, int]:
        """The chi-square statistic for `gaps = constraints @ params - values`, and its df.

        Redundant constraints count once. The statistic is NaN if the covariance has too low a
        rank to test them all, as with more constraints than clusters.
        """
        df = int(np.linalg.matrix_rank(_unit_rows(constraints)[0]))
        spread, norms = _unit_rows(constraints @ self.root)
        if df == 0 or spread.shape[1] < df:
            return np.nan, df
        solution, _, rank, _ = np.linalg.lstsq(spread, gaps / norms, rcond=1e-12)
        return (float(solution @ solution) if rank >= df else np.nan), df

    def rank_along(self, constraints: Array, reference: Covariance) -> int:
        """In how many of the constraints' directions the variance is more than rounding error.

        `reference` is a regular covariance, by which the directions are put on one scale.
        """
        rows = _unit_rows(constraints @ reference.root)[0]
        _, sizes, directions = np.linalg.svd(rows, full_matrices=False)
        whitened = linalg.solve_triangular(reference.root, self.root, check_finite=False)
        spread = linalg.svdvals(directions[sizes > 1e-13] @ whitened)
        return int((spread > 1e-7 * np.linalg.norm(whitened)).sum())


def repaired(outer: Array, cross: Array | float) -> tuple[Array, bool]:
    """`outer + cross`, and whether it had negative eigenvalues.

    Along those directions `outer` alone stands in. The usual 0 would turn a variance that came out
    negative into a test of huge significance. In orthonormal coordinates, the repair does not
    depend on the units or the coding of the columns.
    """
    total = outer + cross
    if np.ndim(cross) == 0:
        return total, False
    values, vectors = linalg.eigh(total)
    bad = vectors[:, values < -1e-9 * np.trace(outer)]
    return total + bad @ (bad.T @ -cross @ bad) @ bad.T, bool(bad.size)


def _unit_rows(matrix: Array) -> tuple[Array, Array]:
    norms = np.linalg.norm(matrix, axis=1)
    norms[norms == 0] = 1
    return matrix / norms[:, None], norms


def effective_df(meat: Meat, basis: Array) -> Array:
    """Satterthwaite's 2 (Σs²)² / (Σs⁴ - (Σs²)² / m) for each coefficient's m terms."""
    variances = Covariance.of(meat.outer, basis).variances
    spread = meat.fourth - variances**2 / meat.scores
    return np.divide(2 * variances**2, spread, out=np.full_like(spread, np.inf), where=spread > 0)
