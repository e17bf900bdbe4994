"""What the summary says of a fit whose unlabeled rows lack regressors."""

from __future__ import annotations

from dataclasses import dataclass

from ..._messages import listing
from ..._record.record import Record
from ..outcome.section import OutcomeSection


@dataclass(frozen=True)
class RegressorsSection(OutcomeSection, tag="regressors"):
    """Here `Record.learners` names the columns of stand-ins, which all share one weight."""

    sources: list[str]  # the given columns and the learners that made the stand-ins

    predicts_outcome = False
    predicted = "the missing values"
    why_gain = "the stand-ins let the unlabeled rows count."
    why_no_gain = "the unlabeled rows say little of what they lack. Features may help."

    def learner_names(self, record: Record) -> list[str]:
        """Return what made the stand-ins."""
        return self.sources

    def heldout_scores(self, record: Record) -> tuple[str, str]:
        """Give each stand-in's fit to its true column, and their one weight."""
        opening, scores = "Stand-ins' held-out ", record.heldout_r2[:-1]
        if record.rescaled_r2 is not None:
            opening, scores = "Rescaled stand-ins' ", record.rescaled_r2
        named = zip(record.learners, scores, strict=True)
        parts = listing((f"{name} {score:.3f}" for name, score in named), 8)
        return opening, f": {parts}. Their weight is {record.learner_weights[0]:.2f}."
