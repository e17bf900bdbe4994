"""What a record keeps of a randomized experiment, and what the summary says of it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._core.arrays import Array
from ..._core.sandwich import Covariance
from ..._messages import counted, in_prose
from ..._record.inference import Inference, ratio
from ..._record.record import Record
from ..._record.section import Comparator, DesignSection, Header, span
from ..._report.cells import count, number, pvalue
from ..._report.grid import Grid, Row
from ..._report.summary import test_headings
from ...exceptions import OptionError

_NAMED_COVARIATES = 20  # a table's note only counts any further ones


@dataclass(frozen=True)
class ExperimentSection(DesignSection, tag="experiment facts"):
    """How the arms were assigned, and the other adjustments that ours is compared with."""

    name: str  # of the randomized columns
    arms: dict[str, int]  # the number of units in each arm
    unit: str  # what was assigned: "row" or "cluster"
    blocks: str | None  # the name of the strata within which the arms were assigned
    block_count: int
    has_features: bool  # other than raw text and ids, which no regression can take
    # A mask of the coefficients whose columns depend on the arm.
    depends_on_arm: Array = field(metadata={"saved_as": "moving"})
    linear: Inference | None  # Lin's (2013) regression, unless there were too few rows for it
    # Least squares with the features and blocks as controls, for the coefficients in that mask.
    with_controls: Inference | None = None
    controls_cov_name: str = ""
    # The labels or names of the columns that the learners saw besides the arm; None in older files.
    covariates: list[str] | None = None
    blocks_label: str = ""  # the variable label of the blocks' column, if it has one
    blocks_left_out: int = 0  # because they lacked an arm; `block_count` is of the others
    reweighted: bool = False  # whether each block's rows were weighted to the overall shares
    unadjusted: Covariance | None = None  # only older files have it, and no report shows it

    reports_linearity = False  # the formula only names the comparison, and need not fit well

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

    def comparison_grids(self, record: Record, names: Row) -> list[Grid]:
        """Return the table of least squares with controls."""
        if (fit := self.with_controls) is None:
            return []
        terms = [name for name, in_arms in zip(names, self.depends_on_arm, strict=True) if in_arms]
        rows: list[Row] = [
            [name, number(coef), number(error), pvalue(p)]
            for name, coef, error, p in zip(terms, fit.params, fit.bse, fit.pvalues, strict=True)
        ]
        header: Row = ["", "coef", "std err", test_headings(fit.use_t)[1]]
        controls = ["the features"] if self.has_features else []
        if self.blocks is not None:
            controls.append("block effects")
        title = (
            f"{record.labeled_fit_name} with controls: {' and '.join(controls)} "
            f"(robust: {self.controls_cov_name})"
        )
        return [Grid([rows], "lddd", [header], title=title)]

    def baseline_name(self, record: Record) -> str:
        """Return a name that cannot be taken for the learner that is called "linear"."""
        return "the formula alone"

    def gain_sentence(self, record: Record) -> str:
        """Compare the standard errors of the arms' effects with those of the summary's other fits.

        A gain in sample size is counted from the most precise of them, so that the learners get no
        credit for what blocks or a regression with controls would give.
        """
        in_arms, name = self.depends_on_arm, record.labeled_fit_name
        errors = record.ours.bse[in_arms]
        ratios = {f"robust {name}": record.se_ratio[in_arms]}
        if self.with_controls is not None:
            ratios[f"{name} with controls"] = ratio(errors, self.with_controls.bse)
        if self.linear is not None:
            ratios["linear adjustment"] = ratio(errors, self.linear.bse[in_arms])
        is_one_effect = len(errors) == 1 and ":" not in self.name
        terms = self.name if is_one_effect else "the terms in the arms"
        clauses = [f"{span(values)} times those of {fit}" for fit, values in ratios.items()]
        text = f"For {terms}, standard errors are {in_prose(clauses)}."
        if self.linear is None:
            text += " Linear adjustment would have more columns than rows."
        if record.settings.target == "sample":
            return f"{text} They are for these rows alone, so they do not convert to a sample size."
        to_best = np.fmax.reduce(list(ratios.values()))
        if not np.nanmin(to_best, initial=1) < 0.99:
            text += " That is no gain in sample size over the most precise of them."
            if not self.has_features:
                text += (
                    " Columns that were measured before assignment help: pass them as features=."
                )
            return text
        size_ratio = ratio(np.ones(1), to_best**2)
        units = sum(self.arms.values())
        return (
            f"{text} To match that, the most precise of them would need a sample "
            f"{span(size_ratio)} times the size: {span(size_ratio * units, ',.0f')} {self.unit}s "
            f"in place of {units:,}."
        )

    def table_note(self, record: Record) -> str:
        """Tell a paper's reader what the estimates adjust for, and how the blocks were treated."""
        sentences = [self._adjustment_sentence(record)]
        if self.blocks is not None:
            name = self.blocks_label or self.blocks
            of_name = "" if self.blocks == "blocks" else f" of {name}"  # an array has no name
            sentences.append(
                f"The arms are compared within {counted(self.block_count, 'block')}{of_name}."
            )
        if self.blocks_left_out:
            sentences.append(
                f"That leaves out {counted(self.blocks_left_out, 'block')} in which an arm is "
                "missing."
            )
        if self.reweighted:
            sentences.append(
                "Each block's rows are weighted to the arms' overall shares, so that its effects "
                "count by its size."
            )
        return " ".join(sentences)

    def _adjustment_sentence(self, record: Record) -> str:
        """Name the covariates and the learners that got weight, or say that none did."""
        names = self.covariates
        if names is None:
            # An older file knows only whether the learners saw more than the arms.
            spec = record.model.design_spec
            variables = [] if spec is None else spec.columns
            has_others = any(f":{name}:" not in f":{self.name}:" for name in variables)
            names = ["baseline covariates"] if self.has_features or has_others else []
        if not names:
            return "No covariates were added to the regression."
        covariates = in_prose(names, _NAMED_COVARIATES)
        weights = zip(record.learners, record.learner_weights, strict=True)
        learners = [learner for learner, weight in weights if weight]
        if not learners:
            return (
                f"Predictions of the outcome from {covariates} got no weight, so they do not "
                "adjust the estimates."
            )
        return (
            f"The estimates are adjusted for {covariates}, with cross-fitted predictions from the "
            f"{in_prose(learners, 20)} {'learner' if len(learners) == 1 else 'learners'}."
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
