"""Columns of a design that are combinations of earlier ones."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from .arrays import Array, root_of, scale_rows
from .projection import RANK_TOLERANCE

_NEGLIGIBLE = 1e-6  # of a dropped column's size


@dataclass(frozen=True)
class Dependence:
    """exog[:, dropped] = exog[:, kept] @ relation, on the labeled rows."""

    names: list[str]  # of all columns
    kept: Array
    dropped: Array
    relation: Array  # (kept, dropped)
    sizes: Array  # the root mean square of each column

    @classmethod
    def find(
        cls, exog: Array, weights: Array | None, names: list[str], scales: Array | None = None
    ) -> Dependence:
        """Go through the columns in order, and keep each that adds a direction.

        What it adds is measured against its length, or against `scales`.
        """
        r = np.asarray(np.linalg.qr(scale_rows(exog, root_of(weights)), mode="r"))
        norms = np.linalg.norm(r, axis=0)
        scales = norms if scales is None else scales
        units = np.where(scales > 0, scales, 1)
        # Gram-Schmidt on the small factor: QR's own diagonal means nothing after the first zero.
        basis, inverse = np.zeros((len(r), len(r))), np.zeros((len(r), len(r)))
        relation, kept = np.zeros((len(r), len(names))), list[int]()
        for j, column in enumerate((r / units).T):
            k = len(kept)
            along = basis[:k] @ column
            along += basis[:k] @ (column - along @ basis[:k])  # twice is enough
            rest, relation[:k, j] = column - along @ basis[:k], inverse[:k, :k] @ along
            length = np.linalg.norm(rest)
            # This ratio bounds the least singular value, as in `dependent_columns`.
            if k < len(r) and length / linalg.norm([1, *relation[:k, j]]) > 10 * RANK_TOLERANCE:
                basis[k], inverse[:k, k] = rest / length, -relation[:k, j] / length
                inverse[k, k] = 1 / length
                kept.append(j)
        dropped = np.setdiff1d(np.arange(len(names)), kept)
        scaled = relation[: len(kept), dropped] * units[dropped] / units[kept][:, None]
        total = len(exog) if weights is None else weights.sum()
        return cls(names, np.array(kept, dtype=int), dropped, scaled, norms / np.sqrt(total))

    @property
    def kept_names(self) -> list[str]:
        """The columns that have a coefficient."""
        return [self.names[j] for j in self.kept]

    @property
    def dropped_names(self) -> list[str]:
        """The others."""
        return [self.names[j] for j in self.dropped]

    def entangled(self) -> Array:
        """The kept columns whose coefficients would change if others had been dropped."""
        return self.kept[self._involved.any(axis=1)]

    @property
    def _involved(self) -> Array:
        shares = np.abs(self.relation) * self.sizes[self.kept, None]
        return shares > _NEGLIGIBLE * self.sizes[self.dropped]

    def among(self, columns: Array) -> Dependence:
        """The relations that involve only the columns in a mask."""
        inside = columns[self.kept]
        whole = columns[self.dropped] & ~self._involved[~inside].any(axis=0)
        relation = self.relation[np.ix_(inside, whole)]
        return replace(self, kept=self.kept[inside], dropped=self.dropped[whole], relation=relation)

    def reduce(self, exog: Array) -> tuple[Array, Array]:
        """The kept columns of other rows, and a mask of the rows that break the dependence."""
        kept = exog[:, self.kept]
        gap = np.abs(exog[:, self.dropped] - kept @ self.relation)
        rounding = 1e-9 * (np.abs(kept) @ np.abs(self.relation))
        return kept, (gap > _NEGLIGIBLE * self.sizes[self.dropped] + rounding).any(axis=1)
