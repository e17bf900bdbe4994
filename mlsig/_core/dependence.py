"""Finding the columns of a design matrix that are linear combinations of earlier ones."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from .arrays import Array, root_of, scale_rows
from .projection import RANK_TOLERANCE

_NEGLIGIBLE = 1e-6  # relative to a dropped column's root mean square


@dataclass(frozen=True)
class Dependence:
    """The columns that were dropped as collinear, and how they follow from those that were kept.

    On the labeled rows, ``exog[:, dropped] = exog[:, kept] @ relation``.
    """

    names: list[str]  # of all columns
    kept: Array  # positions in `names`
    dropped: Array  # positions in `names`
    relation: Array  # (len(kept), len(dropped))
    sizes: Array  # the root mean square of each column

    @classmethod
    def find(
        cls, exog: Array, weights: Array | None, names: list[str], scales: Array | None = None
    ) -> Dependence:
        """Go through the columns in order, and keep each that the kept ones do not explain.

        Parameters
        ----------
        exog : ndarray of shape (n, d)
        weights : ndarray of shape (n,), or None
        names : list of d strings
        scales : ndarray of shape (d,), optional
            The lengths against which each column's residual is judged. By default they are the
            weighted lengths of the columns themselves.
        """
        triangle = np.asarray(np.linalg.qr(scale_rows(exog, root_of(weights)), mode="r"))
        max_rank = len(triangle)
        norms = np.linalg.norm(triangle, axis=0)
        scales = norms if scales is None else scales
        units = np.where(scales > 0, scales, 1)

        # The diagonal of a QR factor means nothing after its first zero, so run Gram-Schmidt on the
        # factor's columns. They have the inner products of the weighted columns of `exog`.
        basis = np.zeros((max_rank, max_rank))  # orthonormal rows that span the kept columns
        inverse = np.zeros((max_rank, max_rank))  # from coordinates in `basis` to coefficients
        relation = np.zeros((max_rank, len(names)))  # each column's coefficients on the kept ones
        kept: list[int] = []
        for j, column in enumerate((triangle / units).T):
            k = len(kept)
            coordinates = basis[:k] @ column
            # Orthogonalising a second time removes the rounding error of the first, and is enough.
            coordinates += basis[:k] @ (column - coordinates @ basis[:k])
            resid = column - coordinates @ basis[:k]
            relation[:k, j] = inverse[:k, :k] @ coordinates
            length = np.linalg.norm(resid)
            # This ratio bounds the least singular value, which `dependent_columns` tests.
            if k < max_rank and length / linalg.norm([1, *relation[:k, j]]) > 10 * RANK_TOLERANCE:
                basis[k] = resid / length
                inverse[:k, k] = -relation[:k, j] / length
                inverse[k, k] = 1 / length
                kept.append(j)

        dropped = np.setdiff1d(np.arange(len(names)), kept)
        unscaled = relation[: len(kept), dropped] * units[dropped] / units[kept][:, None]
        total_weight = len(exog) if weights is None else weights.sum()
        sizes = norms / np.sqrt(total_weight)
        return cls(names, np.array(kept, dtype=int), dropped, unscaled, sizes)

    @property
    def kept_names(self) -> list[str]:
        """The names of the columns that have a coefficient."""
        return [self.names[j] for j in self.kept]

    @property
    def dropped_names(self) -> list[str]:
        """The names of the columns that were dropped."""
        return [self.names[j] for j in self.dropped]

    def ambiguous_columns(self) -> Array:
        """Return the kept columns whose coefficients depend on which columns were dropped."""
        return self.kept[self._involved.any(axis=1)]

    @property
    def _involved(self) -> Array:
        """A mask of the entries of `relation` that are not negligible."""
        contributions = np.abs(self.relation) * self.sizes[self.kept, None]
        return contributions > _NEGLIGIBLE * self.sizes[self.dropped]

    def among(self, columns: Array) -> Dependence:
        """Return the relations that involve only the columns in a mask."""
        kept = columns[self.kept]
        dropped = columns[self.dropped] & ~self._involved[~kept].any(axis=0)
        relation = self.relation[np.ix_(kept, dropped)]
        return replace(self, kept=self.kept[kept], dropped=self.dropped[dropped], relation=relation)

    def of_columns(self, names: list[str]) -> Dependence | None:
        """Return which of these columns were dropped, with their relations among themselves."""
        wanted = np.isin(self.names, names)
        kept, dropped = wanted[self.kept], wanted[self.dropped]
        if not dropped.any():
            return None
        position = np.cumsum(wanted) - 1
        return Dependence(
            [name for name in self.names if name in names],
            position[self.kept[kept]],
            position[self.dropped[dropped]],
            self.relation[np.ix_(kept, dropped)],
            self.sizes[wanted],
        )

    def reduce(self, exog: Array) -> tuple[Array, Array]:
        """Return the kept columns of new rows, and a mask of the rows that break the relation."""
        kept = exog[:, self.kept]
        gap = np.abs(exog[:, self.dropped] - kept @ self.relation)
        rounding = 1e-9 * (np.abs(kept) @ np.abs(self.relation))
        return kept, (gap > _NEGLIGIBLE * self.sizes[self.dropped] + rounding).any(axis=1)
