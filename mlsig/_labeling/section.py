"""What a record keeps of estimated labeling probabilities."""

from __future__ import annotations

from dataclasses import dataclass, replace

from .._core.arrays import Array
from .._messages import listing
from .._record.record import Record
from .._record.section import Header, Section
from .._report.cells import count


@dataclass(frozen=True)
class LabelingSection(Section, tag="labeling facts"):
    """The model that estimated the labeling probabilities, and how widely they vary."""

    model: str  # its name
    inputs: list[str]  # the variables that the model read
    low: float  # the least probability of a labeled row, after flooring
    high: float  # the greatest
    effective: float  # Kish's effective number of labeled rows, with any sampling weights
    floor: float  # probabilities below this were raised to it
    floored: int  # the number of labeled rows whose probability was raised
    floored_unlabeled: int  # the same for unlabeled rows, scaled up if only some were read
    probabilities: Array | None  # of the labeled rows, as used; None after `remove_data`

    def without_rows(self) -> LabelingSection:
        """Return the section without the rows' probabilities."""
        return replace(self, probabilities=None)

    def add_to_header(self, record: Record, header: Header) -> None:
        """Name the weighting, and give the effective number of labeled rows."""
        header.weighting["Labeling"] = "estimated probabilities"
        header.labeled_counts.append(["Effective rows", count(round(self.effective))])

    def notes(self, record: Record, alpha: float) -> list[str]:
        """Return a note that describes the probabilities and the assumption behind them."""
        given = listing(self.inputs, 12) or "no column at all"
        return [
            f"Labeling probabilities ({self.model}) run from {self.low:.2g} to {self.high:.2g}, "
            f"for an effective sample size of {self.effective:,.0f}. This assumes that values are "
            f"missing at random: given {given}, being labeled says nothing "
            f"of them. No test can confirm that. The {record.labeled_fit_name} shown is of the "
            "complete cases, without these probabilities."
        ]
