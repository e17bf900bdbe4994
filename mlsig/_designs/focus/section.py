"""What a record keeps of flexible controls, and what summaries and tables say of them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.arrays import Array
from ..._messages import in_prose
from ..._record.record import Record
from ..._record.section import DesignSection, Header, compare_errors, span
from ..._report.cells import Number
from ..._report.grid import Grid, Row
from ...exceptions import OptionError

_NAMED = 20  # sentences only count any further variables


@dataclass(frozen=True)
class FocusSection(DesignSection, tag="focus"):
    """The focus and its controls. `Record.learners` here has each learner for each target."""

    variables: list[str]  # of the focus
    controls: list[str]  # empty under "each"
    learners: list[str]
    is_flexible: bool  # whether some learner is not the linear one
    added_columns: list[int]  # the number of terms and curves in each regression
    # A value for each coefficient: the "focus_r2" and "outcome_r2" of the controls, both also
    # "_as_written" in the formula, and the "robustness_value".
    strength: dict[str, Array]

    @property
    def _is_each(self) -> bool:
        return len(self.added_columns) > 1

    @property
    def _has_controls(self) -> bool:
        return bool(self.controls) or len(self.added_columns) > 1

    def learner_names(self, record: Record) -> list[str]:
        """Return the learners that the user chose."""
        return self.learners

    def add_to_header(self, record: Record, header: Header) -> None:
        """Name the focus."""
        header.settings["Focus"] = "each variable" if self._is_each else in_prose(self.variables, 3)

    def comparison_grids(self, record: Record, names: Row) -> list[Grid]:
        """Return the table of `strength`, if there are too many coefficients for a sentence."""
        if len(names) == 1:
            return []
        headings = {
            "focus_r2": "flexible",
            "focus_r2_as_written": "as written",
            "outcome_r2": "flexible",
            "outcome_r2_as_written": "as written",
        }
        groups: list[Any] = [("", 1), ("Of the regressor", 2), ("Of the outcome", 2)]
        if record.model.kind.is_least_squares:
            headings["robustness_value"] = "value"
            groups.append(("Robustness", 1))
        rows: list[Row] = [
            [name, *(Number(_percent(self.strength[key][j])) for key in headings)]
            for j, name in enumerate(names)
        ]
        title = f"Shares of {record.model.kind.qualifier}variance that the controls explain"
        return [Grid([rows], "l" + "d" * len(headings), [["", *headings.values()]], groups, title)]

    def comparison_columns(self) -> dict[str, Array]:
        """Return what the controls explain, and the robustness value."""
        return {key: self.strength[key] for key in ("focus_r2", "outcome_r2", "robustness_value")}

    def heldout_scores(self, record: Record) -> tuple[str, str]:
        """Say how well the controls predict the focus and the outcome."""

        def shares(key: str) -> str:
            flexible, written = self.strength[key], self.strength[f"{key}_as_written"]
            return f"{span(flexible.clip(0), '.3f')} ({span(written.clip(0), '.3f')} as written)"

        focus = record.model.names[0] if len(record.model.names) == 1 else "the regressors"
        return (
            f"The controls alone have an adjusted {record.model.kind.qualifier}",
            f" of {shares('focus_r2')} for {focus}, and of {shares('outcome_r2')} for "
            f"{record.model.endog_name}.",
        )

    def gain_sentence(self, record: Record) -> str:
        """Say how far the adjustment moved the estimates."""
        name = record.labeled_fit_name
        if not any(self.added_columns):
            return f"Nothing was added to the formula, so this is robust {name}."
        with np.errstate(divide="ignore", invalid="ignore"):
            moves = np.abs(record.ours.params - record.robust.params) / record.ours.bse
        added = span(np.array(self.added_columns), "d")
        return (
            f"With {added} more {'column' if added == '1' else 'columns'} for the shape of the "
            f"controls, we differ from {name} by {span(moves, '.1f')} standard errors. "
            f"{compare_errors(record)}."
        )

    def notes(self, record: Record, alpha: float) -> list[str]:
        """Say what is estimated, and what it does not show."""
        return [self._estimand(record), self._confounding(record)]

    def _estimand(self, record: Record) -> str:
        if not self._has_controls:
            return "The focus has no controls, so its coefficients are those of the formula."
        if self._is_each:
            subject, controls = "each variable's terms", "the other variables"
        else:
            subject, controls = in_prose(self.variables, _NAMED), in_prose(self.controls, _NAMED)
        if not self.is_flexible:
            return f"The linear learner leaves {controls} as the formula has them."
        return (
            f"Estimated is the association of {record.model.endog_name} with {subject}, holding "
            f"{controls} fixed in any shape that the learners can find: a partially linear model. "
            "Where that association varies, rows count more the less the controls tell of the "
            "focus."
        )

    def _confounding(self, record: Record) -> str:
        text = "No learner makes an estimate causal: a confounder that the formula omits biases it."
        values = self.strength["robustness_value"]
        if not np.isfinite(values).all():
            return text
        pair = f"{record.model.names[0]} and {record.model.endog_name}"
        if len(values) > 1:
            pair = "the regressor and the outcome"
        return (
            f"{text} The robustness value is {span(values, '.1%')}: a confounder that explained "
            f"this much of the remaining variance of both {pair} could bring the estimate to 0."
        )

    def table_note(self, record: Record) -> str:
        """Tell a paper's reader how the estimates are adjusted."""
        if not self._has_controls:
            return ""
        if not self.is_flexible:
            return f"The formula is {record.model.formula}."
        subject = "Each variable's estimates" if self._is_each else "The estimates"
        return (
            f"{subject} are from a partially linear model with selected terms and cross-fitted "
            f"predictions ({', '.join(self.learners)})."
        )

    def table_fields(self, record: Record, kind: str) -> dict[str, Any]:
        """Name the flexible controls. The selected terms matter even if no learner has weight."""
        if not (self.is_flexible and self._has_controls):
            return {}
        controls = self.variables if self._is_each else self.controls
        return {"flexible_controls": controls, "learner_matters": True}

    def check_plan(self, unlabeled: Any) -> None:
        """Refuse a number of unlabeled rows."""
        if unlabeled is not None:
            raise OptionError("A fit with focus has no unlabeled rows. Leave unlabeled out.")


def _percent(share: float) -> str:
    return f"{max(share, 0):.1%}"
