"""What a record keeps of estimated labeling probabilities."""

from __future__ import annotations

from dataclasses import dataclass

from .._messages import listing


@dataclass(frozen=True)
class LabelingFacts:
    """Their model, and how far they spread."""

    model: str
    inputs: list[str]  # the variables that it read
    low: float  # over the labeled rows, after flooring
    high: float
    effective: float  # Kish's sample size, with any sampling weights
    floor: float
    floored: int  # labeled rows
    floored_unlabeled: int  # scaled up from those that were read, in a large pool

    def sentence(self, plain_name: str) -> str:
        """What was done, and what it rests on."""
        given = listing(self.inputs, 12) or "no column at all"
        return (
            f"Labeling probabilities ({self.model}) run from {self.low:.2g} to {self.high:.2g}, "
            f"for an effective sample size of {self.effective:,.0f}. This assumes that values are "
            f"missing at random: given {given}, being labeled says nothing "
            f"of them. No test can confirm that. The {plain_name} shown is of the complete cases, "
            "without these probabilities."
        )
