"""Sections: what each feature adds to a record, and through it to summaries, tables and files.

A record has one `ModelSection`, one `DesignSection`, and any number of other sections. The reports
loop over them, and never ask which feature a section belongs to.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from .._core.arrays import Array
from .._core.projection import Projection
from .._messages import listing
from .inference import Inference

if TYPE_CHECKING:
    from .._report.cells import Cell
    from .._report.grid import Grid, Row
    from .record import Description, Record

SECTIONS: dict[str, type[Section]] = {}  # by the tag that saved files know each class by


@dataclass
class Header:
    """The top table of a summary, which each section may add to. A row is a label and a value."""

    settings: dict[str, Cell]  # the left column, by label
    weighting: dict[str, Cell]  # the end of the left column
    labeled_counts: list[Row]  # the start of the right column
    other_counts: list[Row]  # by default the unlabeled rows; the dropped rows follow
    groups: list[Row]  # counts of groups of rows, such as clusters
    fit: list[Row]  # measures of fit, such as R-squared
    tests: list[Row]  # across both columns, below a rule


class Comparator(NamedTuple):
    """Another estimator of the same coefficients, which is shown beside ours."""

    prefix: str  # of its columns in `compare()`
    label: str
    fit: Inference | None  # None if it could not be computed
    is_valid: bool  # whether it is a fair alternative, and not a mistake that we warn against


class Section:
    """Plain data that a feature keeps in a record. By default it adds nothing to any report.

    A subclass is a frozen dataclass, and names its tag: ``class Mine(Section, tag="mine")``. That
    is all that saving needs. `saving.py` says what its fields may hold.
    """

    # A release that lacks a required section refuses the file. It skips any other.
    required: ClassVar[bool] = True
    tag: ClassVar[str]

    def __init_subclass__(cls, *, tag: str) -> None:
        if tag in SECTIONS:
            raise TypeError(f"The tag {tag!r} belongs to {SECTIONS[tag].__name__}. Choose another.")
        cls.tag = tag
        SECTIONS[tag] = cls

    def add_to_header(self, record: Record, header: Header) -> None:
        """Add rows to the top table of the summary."""

    def grids(self, record: Record) -> list[Grid]:
        """Return tables that follow the estimates, in the slim summary too."""
        return []

    def comparators(self) -> list[Comparator]:
        """Return further estimators for the comparison table, `compare` and `plot_compare`."""
        return []

    def comparison_grids(self, record: Record, names: Row) -> list[Grid]:
        """Return tables that follow the comparison. `names` are those of the coefficients."""
        return []

    def comparison_columns(self) -> dict[str, Array]:
        """Return further columns of `compare`, each with a value for every coefficient."""
        return {}

    def gain_sentence(self, record: Record) -> str:
        """Return sentences for the note on how much precision the learners gained."""
        return ""

    def notes(self, record: Record, alpha: float) -> list[str]:
        """Return notes for the foot of the summary, whose tests are at the level `alpha`."""
        return []

    def table_note(self, record: Record) -> str:
        """Return sentences for the note below a table, which say what was done to our estimates."""
        return ""

    def table_fields(self, record: Record, kind: str) -> dict[str, Any]:
        """Return fields of the `Column` that `table` shows for the fit of this `kind`.

        The kind is "ours", "robust" or "classical".
        """
        return {}

    def without_rows(self) -> Section:
        """Return the section without anything that has a value for each row."""
        return self


@dataclass(frozen=True)
class ModelSection(Section, tag="least squares"):
    """Says which model was fitted. This class is least squares, and other models override it."""

    # The member of the result that holds statsmodels' fit. It also chooses the result's class.
    twin: ClassVar[str] = "ols"
    is_least_squares: ClassVar[bool] = True
    absorbs_constant: ClassVar[bool] = False  # whether it fits a constant that has no coefficient
    qualifier: ClassVar[str] = ""  # goes before the names of its fit and of a held-out R-squared
    fit_noun: ClassVar[str] = "line"  # what a plot calls its fitted values
    variance_name: ClassVar[str] = "outcome's variance"  # what the linearity test gives shares of

    def name(self, weighted: bool) -> str:
        """Return what the usual fit on the labeled rows is called."""
        return "WLS" if weighted else "OLS"

    @property
    def heldout_name(self) -> str:
        """What the model is called beside the learners, where their held-out fits are compared."""
        return "linear model"

    @property
    def linear_quantity(self) -> str:
        """What the model takes to be linear, with its verb."""
        return "mean is"

    @property
    def absorbed_df(self) -> int:
        """The number of parameters that are estimated besides the coefficients."""
        return 0

    @property
    def other_columns(self) -> list[Hashable]:
        """The data columns that it reads besides the formula's, whose labels tables may show."""
        return []

    def mean(self, linear_predictor: Array) -> Array:
        """Return the mean of the outcome."""
        return linear_predictor

    @property
    def left_out_of_predictions(self) -> str:
        """What the mean depends on besides the design and its coefficients, if anything."""
        return ""

    def fit_statistics(self, model: Description, rsquared: float) -> dict[str, Any]:
        """Return the fields of a `Column` that hold for our fit and for statsmodels' alike."""
        return {"rsquared": rsquared, "rsquared_adj": model.adjusted(rsquared)}

    def departures(self, record: Record, predictions: Array, rows: Array) -> tuple[Array, Array]:
        """Return what the model misses of the predictions and of the outcome, in a mask of rows."""
        data = record.model.require_data("plot_curvature")
        exog, effects = data.exog[rows], data.effects()
        if effects is not None:
            exog = effects.demean(exog)
        projection = Projection.fit(exog, data.fit_weights, effects)
        return projection.regress(predictions[rows])[1], projection.regress(data.endog[rows])[1]


@dataclass(frozen=True)
class DesignSection(Section, tag="generic design"):
    """Says which design was used, and how its learners are reported."""

    predicts_outcome: ClassVar[bool] = True  # whether the learners predict the outcome alone
    learners_always_matter: ClassVar[bool] = True  # to standard errors, even without unlabeled rows
    reports_linearity: ClassVar[bool] = True  # whether the summary reports the test of linearity

    def learner_names(self, record: Record) -> list[str]:
        """Return the names that the header shows as the learner."""
        return record.learners

    def heldout_scores(self, record: Record) -> tuple[str, str]:
        """Return the words before and after "R-squared" in the note on the learners' fit."""
        *scores, model_score = record.heldout_r2
        rescaled = scores if record.rescaled_r2 is None else record.rescaled_r2
        parts = []
        for j, name in enumerate(record.learners):
            part = f"{name} {rescaled[j]:.3f}"
            if rescaled[j] != scores[j]:
                part += " once rescaled"
            if self.shows_weights(record):
                part += f" (weight {record.learner_weights[j]:.2f})"
            parts.append(part)
        text = listing(parts, 8)
        if record.model.df_model:
            text += f"; {self.baseline_name(record)} {model_score:.3f}"
        return f"Held-out {record.model.kind.qualifier}", f": {text}."

    def shows_weights(self, record: Record) -> bool:
        """Return whether that note gives each learner's weight."""
        return True

    def baseline_name(self, record: Record) -> str:
        """Return what that note calls the model without a learner."""
        return record.model.kind.heldout_name

    def gain_sentence(self, record: Record) -> str:
        """Compare our standard errors with the robust ones."""
        return f"{compare_errors(record)}."

    def check_plan(self, unlabeled: Any) -> None:
        """Refuse the `unlabeled` argument of `plan`, if it makes no sense in this design."""


def compare_errors(record: Record) -> str:
    """Return a clause that gives our standard errors as a multiple of the robust ones."""
    ratios = span(record.se_ratio)
    return f"Standard errors are {ratios} times those of robust {record.labeled_fit_name}"


def span(values: Array, form: str = ".2f") -> str:
    """Write the range of the finite values, as "0.61 to 0.87", or as one number if they agree."""
    finite = values[np.isfinite(values)]
    if not len(finite):
        return format(1, form)
    low, high = format(finite.min(), form), format(finite.max(), form)
    return low if low == high else f"{low} to {high}"
