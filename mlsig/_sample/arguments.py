"""What both constructors take, and what it says of the unlabeled rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .._data.frames import Table
from .._messages import check_choice
from ..exceptions import OptionError

ESTIMATE = "estimate"


@dataclass(frozen=True)
class Arguments:
    """What both constructors take besides the data and the learner."""

    unlabeled: Any
    features: Any
    predictions: Any
    weights: Any
    label_prob: Any
    subset: Any
    missing: str
    collinear: str
    absorb: Any
    randomized: Any = None
    blocks: Any = None

    def __post_init__(self) -> None:
        check_choice("collinear", self.collinear, ("drop", "raise"))
        check_choice("missing", self.missing, ("drop", "raise", "none"))
        if self.blocks is not None and self.randomized is None:
            raise OptionError(
                "blocks are the strata of an experiment. Name what was assigned within them, as "
                "in randomized='treat', or leave blocks out."
            )
        if isinstance(self.unlabeled, str) and self.unlabeled not in ("missing", "incomplete"):
            raise OptionError(
                "unlabeled must be a table of covariates, 'missing' or 'incomplete'; got "
                f"{self.unlabeled!r}."
            )

    @property
    def uses_missing(self) -> bool:
        """Whether rows without an outcome are the unlabeled ones."""
        return isinstance(self.unlabeled, str)

    @property
    def uses_incomplete(self) -> bool:
        """Whether those without a regressor are too."""
        return self.uses_missing and self.unlabeled == "incomplete"

    @property
    def in_data(self) -> bool:
        """Whether the unlabeled rows are among the data's own."""
        maps = self.unlabeled is None and isinstance(self.predictions, Mapping)
        return self.uses_missing or maps

    def labeling_model(self, frame: Table | None) -> Any:
        """`label_prob`, if it is "estimate" and no column's name, or a classifier; else None."""
        spec = self.label_prob
        if isinstance(spec, str):
            named = frame is not None and spec in list(frame.columns)
            found = spec == ESTIMATE and not named
        else:
            found = hasattr(type(spec), "fit") or callable(getattr(spec, "fit", None))
        if found and self.unlabeled is None and not self.in_data:
            raise OptionError(
                "Estimating label_prob needs the rows that were not labeled. Pass them too: "
                "unlabeled='missing', 'incomplete' or a table."
            )
        return spec if found else None
