"""What a record keeps of a randomized experiment."""

from __future__ import annotations

from dataclasses import dataclass

from ..._core.arrays import Array
from ..._core.sandwich import Covariance
from ..._record.inference import Inference


@dataclass(frozen=True)
class ExperimentFacts:
    """Its design, and the two rivals."""

    name: str  # of the randomized columns
    arms: dict[str, int]  # units in each
    unit: str  # "row" or "cluster"
    blocks: str | None
    block_count: int
    has_features: bool
    moving: Array  # a mask of the coefficients whose columns depend on the arm
    unadjusted: Covariance  # with the blocks, and no learner
    linear: Inference | None  # Lin's regression, unless rows were too few for it

    @property
    def assumption(self) -> str:
        """What the estimates rest on."""
        within = f" and in set numbers within {self.blocks}" if self.blocks else ""
        return (
            f"This assumes that {self.name} was assigned at random, by {self.unit}{within}, and "
            "that the features and other regressors were fixed before that. It is not for "
            "observational data."
        )
