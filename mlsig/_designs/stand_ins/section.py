"""What a record keeps of variables that were predicted or learned."""

from __future__ import annotations

from dataclasses import dataclass

from ..._messages import listing
from ..._record.inference import Inference, ratio
from ..._record.record import Record
from ..._record.section import Comparator, Section
from ..._report.cells import number, pvalue, statistic
from ..._report.grid import Grid, Row
from ..._report.summary import test_headings
from ..._sample.sample import Sample


@dataclass(frozen=True)
class StandInSection(Section, tag="stand-in facts"):
    """Which variables had stand-ins, and what trusting those would give."""

    mapped: dict[str, str]  # the column that stands in for each variable
    learned: list[str]  # the variables that had none, and were learned
    naive: Inference | None  # the fit on all rows that takes the given stand-ins as true

    def comparators(self) -> list[Comparator]:
        """Return the naive fit, if the user gave stand-ins."""
        if not self.mapped:
            return []
        return [Comparator("naive", "Predictions as true", self.naive, is_valid=False)]

    def comparison_grids(self, record: Record, names: Row) -> list[Grid]:
        """Return the naive fit's table, with its distance from our estimates."""
        if (fit := self.naive) is None:
            return []
        gaps = ratio(fit.params - record.ours.params, record.ours.bse)
        header: Row = ["", "coef", "std err", test_headings(fit.use_t)[1], "off by, in our std err"]
        rows: list[Row] = [
            [name, number(coef), number(error), pvalue(p), statistic(gap, 1)]
            for name, coef, error, p, gap in zip(
                names, fit.params, fit.bse, fit.pvalues, gaps, strict=True
            )
        ]
        size = record.model.nobs + record.unlabeled
        title = f"Not valid: taking the predictions as true, on all {size:,} rows"
        return [Grid([rows], "ldddd", [header], title=title)]

    def notes(self, record: Record, alpha: float) -> list[str]:
        """Say what stood in for what, and what that assumes."""
        if not record.unlabeled:
            return []
        parts = [f"{column} stands in for {variable}" for variable, column in self.mapped.items()]
        if self.learned:
            verb = "are" if len(self.learned) > 1 else "is"
            parts.append(f"{listing(self.learned)} {verb} learned")
        text = f"In every unlabeled row, {listing(parts, 8)}."
        assumptions = []
        if record.labeled_at_random:
            assumptions.append("the labeled rows are a random draw of all")
        if self.mapped:
            assumptions.append("the predictions' model was not trained on the labeled rows")
        if assumptions:
            text += f" This assumes that {', and that '.join(assumptions)}."
        return [text]


def stand_in_sections(sample: Sample, naive: Inference | None) -> list[Section]:
    """Return the section for a sample's stand-ins, or nothing if it has none."""
    if (pattern := sample.missing_pattern) is None:
        return []
    mapped = {str(variable): str(column) for variable, column in pattern.mapped.items()}
    return [StandInSection(mapped, list(map(str, pattern.learned)), naive)]
