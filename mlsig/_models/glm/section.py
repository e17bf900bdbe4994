"""What a record keeps of a logit or Poisson fit."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from ..._core.arrays import Array
from ..._record.record import Description, Record
from ..._record.section import Header, ModelSection, Section
from ..._report.cells import R2, statistic
from .families import FAMILIES, Family


@dataclass(frozen=True)
class GLMSection(ModelSection, tag="glm"):
    """The family of the model, and where its offset came from."""

    family_name: str  # a key of `FAMILIES`
    offsets: dict[str, str | None]  # for "offset" and "exposure", if given, any column's name

    twin = "glm"
    is_least_squares = False
    fit_noun = "fit"
    variance_name = "working outcome's variance"

    @property
    def family(self) -> Family:
        """The mean, variance and link."""
        return FAMILIES[self.family_name]

    def name(self, weighted: bool) -> str:
        """Return "Logit" or "Poisson"."""
        return self.family.name

    @property
    def heldout_name(self) -> str:
        """What the model is called beside the learners."""
        return f"{self.family.name} model"

    @property
    def linear_quantity(self) -> str:
        """What the model takes to be linear, with its verb."""
        return self.family.linear_quantity

    @property
    def left_out_of_predictions(self) -> str:
        """What the regressors and their coefficients do not account for, if anything."""
        return "offset" if self.offsets else ""

    def mean(self, linear_predictor: Array) -> Array:
        """Return the probability, or the mean count."""
        return self.family.mean(linear_predictor)

    def fit_statistics(self, model: Description, rsquared: float) -> dict[str, Any]:
        """Return the pseudo R-squared, and what the exponential of a slope is called."""
        return {"prsquared": rsquared, "ratio": self.family.ratio}

    def table_fields(self, record: Record, kind: str) -> dict[str, Any]:
        """Name the weighting, and for our fit the family, which other fits have in their names."""
        words = ["weighted"] if record.model.weighted_by else []
        if kind == "ours":
            words.append(self.family.name)
        return {"variant": " ".join(words)}

    def add_to_header(self, record: Record, header: Header) -> None:
        """Show the pseudo R-squared in place of R-squared, and any offset and exposure."""
        header.fit[0] = [("Pseudo ", R2), statistic(record.rsquared)]
        for keyword, column in self.offsets.items():
            header.settings[keyword.capitalize()] = column or "given"

    def notes(self, record: Record, alpha: float) -> list[str]:
        """Say what the slopes mean."""
        return [
            f"Slopes are logs of {self.family.ratio}s. They estimate those that this model would "
            "have in the whole population, and the tests do not assume that it is right."
        ]

    def departures(self, record: Record, predictions: Array, rows: Array) -> tuple[Array, Array]:
        """Return the predictions and the outcome, each less the fitted mean."""
        data = record.model.require_data("plot_curvature")
        offset = 0 if data.offset is None else data.offset
        mean = self.mean(data.exog @ record.ours.params + offset)
        return (predictions - mean)[rows], (data.endog - mean)[rows]


@dataclass(frozen=True)
class MarginsSection(Section, tag="margin facts"):
    """The marginal effects. The fit computes them, since they need the unlabeled rows."""

    # On average and at the mean row; as slopes and with dummies changed from 0 to 1; and for each
    # column, the effect and then its gradient in the coefficients.
    effects: Array  # (2, 2, d, 1 + d)
    noise: Array | None  # (2, 2, d, d): the covariance from averaging over the labeled rows alone
    rows: int  # that were averaged over
    dummies: list[int]  # the positions of the 0/1 columns
    # The positions of each column that is a function of others, and then those of the others.
    derived: list[list[int]] = field(default_factory=list)


def glm_section(model: Description) -> GLMSection:
    """Return the section of a model that is known to be a logit or Poisson model."""
    assert isinstance(model.kind, GLMSection)
    return model.kind
