"""The first pass over the unlabeled rows: all that can be summed before the line is known."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

from .._designs.split.estimator import largest_norm
from .._diagnostics.shift import ShiftSums, ShiftTest
from .blocks import Block
from .full_sample import MomentsIn
from .projection import Moments


@dataclass(frozen=True)
class Largest:
    """A maximum that merges by `+`, as sums do."""

    value: float

    def __add__(self, other: Largest) -> Largest:
        return Largest(max(self.value, other.value))


class FirstSums(NamedTuple):
    """What the pass finds."""

    moments: Moments
    shift: ShiftSums | None
    norm: Largest


@dataclass(frozen=True)
class FirstPass:
    """Sums a block."""

    moments: MomentsIn
    shift: ShiftTest
    compared: int  # prediction columns that the shift test reads
    wants_norm: bool  # only the bounds of a split do

    def __call__(self, block: Block) -> FirstSums:
        return FirstSums(
            self.moments(block),
            self.shift(replace(block, predictions=block.predictions[:, : self.compared])),
            Largest(largest_norm(block.exog) if self.wants_norm else 0.0),
        )
