"""What the summary says of the default design."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..._record.record import Record
from ..._record.section import DesignSection, compare_errors
from ..stand_ins.section import StandInSection

_CLEAR_GAIN = 0.97  # a ratio of standard errors below this is worth explaining as a gain


@dataclass(frozen=True)
class OutcomeSection(DesignSection, tag="outcome"):
    """Explains why the standard errors are, or are not, below those of the robust labeled fit."""

    learners_always_matter = False
    why_gain: ClassVar[str] = (
        "the learner finds what the line misses, and the unlabeled rows measure it."
    )
    why_no_gain: ClassVar[str] = (
        "the learner finds little that the line misses. More features may help."
    )

    def gain_sentence(self, record: Record) -> str:
        """Compare our standard errors with the robust ones, and give the likely reason."""
        settings, compared = record.settings, compare_errors(record)
        if record.fell_back:  # a warning says why
            return "The unlabeled rows could not be used."
        if settings.tail_guard:
            return f"{compared}, with the tail guard, which can only widen them."
        if settings.target == "sample":
            return (
                f"{compared}. They treat the rows at hand as the whole population, so curvature "
                "adds no uncertainty."
            )
        if not record.unlabeled:
            return _without_unlabeled_rows(record)
        if settings.estimates_label_prob:
            return (
                f"{compared} on the complete cases, which can be biased; validity can cost "
                "precision."
            )
        if np.nanmin(record.se_ratio, initial=1) < _CLEAR_GAIN:
            return f"{compared}: {self.why_gain}"
        if not settings.tuned:
            return f"{compared}, with learner_weight fixed by hand."
        if record.unlabeled < record.model.nobs / 2:
            return f"{compared}: the unlabeled rows are too few to add much."
        return f"{compared}: {self.why_no_gain}"


def _without_unlabeled_rows(record: Record) -> str:
    equal = f"standard errors equal those of robust {record.labeled_fit_name}"
    if record.section(StandInSection) is not None:
        return f"No row lacks a true value, so {equal}."
    role = "removes only the small-sample bias" if record.settings.debias else "changes nothing"
    advice = "Pass unlabeled= to tighten them"
    if record.model.kind.fits_experiments:
        advice += ", or randomized= in an experiment"
    return f"With no unlabeled rows, {equal}, and the learner {role}. {advice}."
