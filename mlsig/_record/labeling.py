"""What a record keeps of estimated labeling probabilities."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class LabelingFacts:
    """Their model, and how far they spread."""

    model: str
    low: float  # over the labeled rows, after flooring
    high: float
    effective: float  # Kish's sample size, with any sampling weights
    floor: float
    floored: int  # labeled rows
    floored_unlabeled: int  # scaled up from those that were read, in a large pool

    def sentence(self, ols_name: str) -> str:
        """What was done, and what it rests on."""
        return (
            f"Labeling probabilities ({self.model}) run from {self.low:.2g} to {self.high:.2g}, "
            f"for an effective sample size of {self.effective:,.0f}. This assumes that values are "
            "missing at random: given the columns that every row has, being labeled says nothing "
            f"of them. No test can confirm that. The {ols_name} shown is of the complete cases, "
            "without these probabilities."
        )
