"""What a record keeps of a logit or Poisson fit's marginal effects."""

from __future__ import annotations

from dataclasses import dataclass

from ..._core.arrays import Array


@dataclass(frozen=True)
class MarginFacts:
    """They need the unlabeled rows, which a record lacks."""

    # On average and at the mean row; as slopes and with dummies changed from 0 to 1; and for each
    # column, the effect and then its gradient in the coefficients.
    effects: Array  # (2, 2, d, 1 + d)
    noise: Array | None  # (2, 2, d, d): the covariance from averaging over the labeled rows alone
    rows: int  # that were averaged over
    dummies: list[int]
