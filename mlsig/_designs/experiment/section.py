"""What a record keeps of a randomized experiment, and what the summary says of it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._core.arrays import Array
from ..._core.sandwich import Covariance
from ..._record.inference import Inference, ratio
from ..._record.record import Record
from ..._record.section import Comparator, DesignSection, Header, span
from ..._report.cells import count
from ...exceptions import OptionError


@dataclass(frozen=True)
class ExperimentSection(DesignSection, tag="experiment facts"):
    """How the arms were assigned, and the two estimators that ours is compared with."""

    name: str  # of the randomized columns
    arms: dict[str, int]  # the number of units in each arm
    unit: str  # what was assigned: "row" or "cluster"
    blocks: str | None  # the name of the strata within which the arms were assigned
    block_count: int
    has_features: bool
    # A mask of the coefficients whose columns depend on the arm.
    depends_on_arm: Array = field(metadata={"saved_as": "moving"})
    unadjusted: Covariance  # of the fit that allows for the blocks, and uses no learner
    linear: Inference | None  # Lin's (2013) regression, unless there were too few rows for it

    advises_on_formula = False  # the formula only names the comparison, and need not fit well

    def add_to_header(self, record: Record, header: Header) -> None:
        """Say what was assigned, and count arms and blocks in the place of unlabeled rows."""
        header.settings["Randomized"] = f"{self.name}, by {self.unit}"
        header.other_counts = [["Arms", count(len(self.arms))]]
        if self.blocks is not None:
            header.settings["Within"] = self.blocks
            header.other_counts.append(["Blocks", count(self.block_count)])

    def comparators(self) -> list[Comparator]:
        """Return linear adjustment."""
        return [Comparator("linear", "Linear adjustment", self.linear, is_valid=True)]

    def baseline_name(self, record: Record) -> str:
        """Return a name that cannot be taken for the learner that is called "linear"."""
        return "the formula alone"

    def gain_sentence(self, record: Record) -> str:
        """Say what the adjustment is worth in sample size, for the effects of the arms.

        The yardstick is `unadjusted`, so that the gain from blocking is not credited to learners.
        """
        errors = record.ours.bse[self.depends_on_arm]
        to_unadjusted = ratio(errors, np.sqrt(self.unadjusted.variances[self.depends_on_arm]))
        is_one_effect = len(errors) == 1 and ":" not in self.name
        terms = self.name if is_one_effect else "the terms in the arms"
        text = (
            f"For {terms}, standard errors are {span(to_unadjusted)} times those without adjustment"
        )
        if self.linear is None:
            text += "; linear adjustment would have more columns than rows."
        else:
            to_linear = ratio(errors, self.linear.bse[self.depends_on_arm])
            text += f", and {span(to_linear)} times those of linear adjustment."
        if record.settings.target == "sample":
            return f"{text} They are for these rows alone, so they do not convert to a sample size."
        if not np.nanmin(to_unadjusted, initial=1) < 0.99:
            text += " That is no gain in sample size."
            if not self.has_features:
                text += (
                    " Columns that were measured before assignment help: pass them as features=."
                )
            return text
        size_ratio = ratio(np.ones(1), to_unadjusted**2)
        units = sum(self.arms.values())
        return (
            f"{text} Without adjustment, that precision would take a sample {span(size_ratio)} "
            f"times the size: {span(size_ratio * units, ',.0f')} {self.unit}s in place of "
            f"{units:,}."
        )

    def notes(self, record: Record, alpha: float) -> list[str]:
        """State what the estimates rest on."""
        within = f" and in set numbers within {self.blocks}" if self.blocks else ""
        return [
            f"This assumes that {self.name} was assigned at random, by {self.unit}{within}, and "
            "that the features and other regressors were fixed before that. It is not for "
            "observational data."
        ]

    def check_plan(self, unlabeled: Any) -> None:
        """Refuse a number of unlabeled rows."""
        if unlabeled is not None:
            raise OptionError("An experiment has no unlabeled rows. Leave unlabeled out.")
