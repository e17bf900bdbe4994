"""What the driver hands to a model and a design at each step of a fit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from .. import _support as support
from .._core.arrays import Array
from .._core.blocks import Pool
from .._core.labeled import LeastSquares
from .._core.projection import Projection
from .._learning.learner import Learner
from .._record.record import Description
from .._sample.sample import Sample
from .options import Options
from .small_sample import degrees_of_freedom_are_cheap

if TYPE_CHECKING:
    from .base_model import Model, WorkingRows


@dataclass(frozen=True)
class FitContext:
    """One fit, once the model has been fitted on the labeled rows."""

    description: Description
    model: Model
    labeled_fit: LeastSquares
    learners: list[Learner]
    options: Options
    supported: frozenset[str]  # the options that the model, design and covariance all declare

    @property
    def sample(self) -> Sample:
        """The rows."""
        return self.model.sample

    @cached_property
    def start(self) -> WorkingRows:
        """The model as least squares, at the coefficients of the labeled fit."""
        return self.model.working_rows(self.labeled_fit)

    @property
    def intercept(self) -> int | None:
        """The constant column of `sample.observed_exog`, which learners do not need."""
        return self.description.intercept if self.sample.always_observed is None else None

    @property
    def learners_read_names(self) -> bool:
        """Whether some learner selects raw variables by name."""
        return any(learner.by_name for learner in self.learners)

    def raw_variables(self) -> pd.DataFrame | None:
        """Return the labeled rows' raw variables, if some learner reads them."""
        return self.sample.raw() if self.learners_read_names else None

    def keeps_scores(self, pool: Pool | None) -> bool:
        """Return whether Satterthwaite degrees of freedom were requested, or are cheap.

        The summary uses them even unrequested, to say which verdicts they would reverse.
        """
        if self.options.small_sample:
            return True
        if support.SMALL_SAMPLE not in self.supported:
            return False
        return degrees_of_freedom_are_cheap(self.labeled_fit, 0 if pool is None else pool.size)

    def with_label_prob(self, probabilities: Array) -> FitContext:
        """Return the fit with each labeled row weighted by the inverse of its probability."""
        selection = replace(self.sample.selection, label_prob=probabilities)
        model = replace(
            self.model,
            sample=replace(self.sample, selection=selection),
            projection=Projection.fit(self.sample.exog, selection.fit_weights),
        )
        return replace(self, model=model, labeled_fit=model.fit(self.labeled_fit.rule))
