"""What the summary says of the default design."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..._record.inference import ratio
from ..._record.record import Record
from ..._record.section import DesignSection, compare_errors
from ..stand_ins.section import StandInSection

_CLEAR_GAIN = 0.97  # a ratio of standard errors below this is worth explaining as a gain
# Unlabeled rows are advised if noise makes up less than this share of some variance.
_WORTH_ADVICE = 0.9


@dataclass(frozen=True)
class OutcomeSection(DesignSection, tag="outcome"):
    """Explains why the standard errors are, or are not, below those of the robust labeled fit."""

    learners_always_matter = False
    predicted: ClassVar[str] = "the outcome"
    why_gain: ClassVar[str] = (
        "the predictions explain some of what the formula misses, and unlabeled rows measure it."
    )
    why_no_gain: ClassVar[str] = (
        "the predictions explain little that the formula misses. Pass a learner and features that "
        "predict the outcome, if there are any."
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

    def table_note(self, record: Record) -> str:
        """Say what the predictions did to the usual estimates and standard errors, if anything."""
        if record.unlabeled and record.predictions_have_weight:
            return (
                f"Predictions of {self.predicted} let the unlabeled rows count, and the labeled "
                "rows correct their errors."
            )
        if record.has_unlabeled_rows:
            return "The unlabeled rows got no weight."
        source = "A learner" if record.trained_learners else "Given predictions"
        if record.settings.target == "sample" and record.predictions_have_weight:
            return (
                f"{source} took the variation that is due to curvature out of the standard errors."
            )
        if _moved_estimates(record):
            return f"{source} removed a small-sample bias, and changed no standard error."
        return ""


def _moved_estimates(record: Record) -> bool:
    """Return whether our estimates differ from the labeled fit's by more than rounding."""
    return bool((np.abs(record.ours.params - record.robust.params) > 1e-6 * record.ours.bse).any())


def _without_unlabeled_rows(record: Record) -> str:
    robust = f"robust {record.labeled_fit_name}"
    if record.section(StandInSection) is not None:
        return f"No row lacks a true value, so the standard errors are those of {robust}."
    source = "The learner" if record.trained_learners else "The predictions"
    if _moved_estimates(record):
        text = (
            f"{source} only removed a small-sample bias: the standard errors are those of {robust}."
        )
    else:
        text = f"{source} changed nothing: the estimates and standard errors are those of {robust}."
    # Unlabeled rows can remove only the share of a variance that is not noise.
    noise_shares = ratio(record.cov_e.variances, record.ours.cov.variances)
    if np.nanmin(noise_shares, initial=1) < _WORTH_ADVICE:
        text += " To tighten them, pass rows that lack only the outcome as unlabeled=."
    return text
