"""What a record keeps of the paper's split, and what the summary says of it."""

from __future__ import annotations

from dataclasses import dataclass

from ..._core.arrays import Array
from ..._record.record import Record
from ..._record.section import DesignSection, Header, compare_errors
from ..._report.cells import SIGMA


@dataclass(frozen=True)
class SplitSection(DesignSection, tag="split facts"):
    """The sample quantities that the finite-sample bounds need.

    A is the inverse of the mean of x x' over all rows. On a validation row, z is x times the error
    of the prediction, and the loss is the square of that error.
    """

    validation_rows: int
    total_rows: int
    mean_loss: float
    loss_range: float  # the largest loss less the smallest
    term_ranges: Array  # the same for each element of A z
    mean_z_norm: float  # |mean of z|
    max_z_norm: float
    min_eigenvalue: float  # of A
    max_eigenvalue: float
    spread: float  # K: the largest |x| over its root mean square
    linear: bool  # whether the predictions are linear in x, so that their projection is exact

    def add_to_header(self, record: Record, header: Header) -> None:
        """Name the method and the paper's covariance."""
        header.settings["Method"] = f"split, {self.validation_rows:,} to validate"
        projection = " + projection" if record.settings.target == "population" else ""
        header.settings["Covariance"] = (SIGMA, projection)

    def table_note(self, record: Record) -> str:
        """Say how the rows were used."""
        return (
            "The estimates are the best line through the predictions, corrected on held-out rows."
        )

    def shows_weights(self, record: Record) -> bool:
        """Return whether there is a blend, since a single learner always has weight 1 here."""
        return len(record.learner_weights) > 1

    def gain_sentence(self, record: Record) -> str:
        """Compare our standard errors with the robust ones, and point to cross-fitting."""
        return (
            f"{compare_errors(record)}. The correction uses only the {self.validation_rows:,} "
            "validation rows; method='crossfit' uses all."
        )
