"""The arguments that the array constructor and `from_formula` have in common."""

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
    """A constructor's arguments other than the data and the learner, as the user gave them."""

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
    focus: Any = None

    def __post_init__(self) -> None:
        check_choice("collinear", self.collinear, ("drop", "raise"))
        check_choice("missing", self.missing, ("drop", "raise", "none"))
        if self.blocks is not None and self.randomized is None:
            raise OptionError(
                "blocks are the strata of an experiment, which MLAdjOLS fits. Name what was "
                "assigned within them, as in randomized='treat', or leave blocks out."
            )
        if isinstance(self.unlabeled, str) and self.unlabeled not in ("missing", "incomplete"):
            raise OptionError(
                "unlabeled must be a table of covariates, 'missing' or 'incomplete'; got "
                f"{self.unlabeled!r}."
            )

    @property
    def uses_missing(self) -> bool:
        """Whether rows of the data that lack the outcome count as unlabeled."""
        return isinstance(self.unlabeled, str)

    @property
    def uses_incomplete(self) -> bool:
        """Whether rows of the data that lack a regressor count as unlabeled too."""
        return self.uses_missing and self.unlabeled == "incomplete"

    @property
    def unlabeled_in_data(self) -> bool:
        """Whether the unlabeled rows are in the data, and not in a separate table."""
        has_stand_ins = isinstance(self.predictions, Mapping)
        return self.uses_missing or (has_stand_ins and self.unlabeled is None)

    @property
    def expects_unlabeled(self) -> bool:
        """Whether the arguments say that there are unlabeled rows, in the data or apart."""
        return self.unlabeled is not None or self.unlabeled_in_data

    def labeling_model(self, frame: Table | None) -> Any:
        """Return `label_prob` if it asks for the probabilities to be estimated, and else None.

        It does so if it is a classifier, or if it is "estimate" and no column has that name.
        """
        spec = self.label_prob
        if isinstance(spec, str):
            is_column = frame is not None and spec in list(frame.columns)
            is_model = spec == ESTIMATE and not is_column
        else:
            is_model = hasattr(type(spec), "fit") or callable(getattr(spec, "fit", None))
        if is_model and not self.expects_unlabeled:
            raise OptionError(
                "Estimating label_prob needs the rows that were not labeled. Pass them too: "
                "unlabeled='missing', 'incomplete' or a table."
            )
        return spec if is_model else None
