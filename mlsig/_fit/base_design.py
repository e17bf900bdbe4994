"""What the driver asks of a design.

A design here is a study's design, such as an experiment. It is not the design matrix, which the
code calls `exog`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from .._core.arrays import Array
from .._core.crossfit import uncorrected
from .._core.dependence import Dependence
from .._core.freedom import Freedom
from .._core.labeled import Estimate, LeastSquares
from .._core.ranges import PulledIn
from .._learning.builtin import AUTO
from .._learning.targets import Target
from .._learning.training import Training
from .._messages import Note
from .._record.section import DesignSection, Section
from .._sample.sample import Sample
from ..exceptions import InferenceWarning
from .base_model import Estimator, GoodnessOfFit, NoEstimateError, WorkingRows
from .context import FitContext
from .options import Options
from .out_of_fold import OutOfFold
from .unlabeled_rows import CheckedPool

Predictions = TypeVar("Predictions", bound=OutOfFold)


class Reported(NamedTuple):
    """The coefficients that a design reports, if it fits others too, and how well they all fit."""

    positions: Array  # of the reported coefficients among the model's, in rising order
    columns: list[str]  # their names, and those of like columns that were dropped as collinear
    goodness: GoodnessOfFit
    df_resid: int
    freedom: Callable[[], Freedom]  # computes their degrees of freedom for `small_sample`


@dataclass(frozen=True)
class Correction:
    """What a design makes of its predictions: the corrected estimate, and what to report of it."""

    estimate: Estimate
    base_fit: LeastSquares  # the fit that was corrected
    df: int  # of t and F
    design_section: DesignSection  # through which the design adds its lines to the summary
    other_sections: Sequence[Section] = ()
    notes: Sequence[Note] = ()  # the design's own notes and warnings
    # Why the estimate is only the labeled fit, if the model found no corrected one.
    fallback_notes: Sequence[Note] = ()
    # How far the design pulled in predictions of regressors. The pool does so for the outcome.
    pulled_in: PulledIn | None = None
    reported: Reported | None = None  # if `estimate` is of only some of the coefficients

    @property
    def fell_back(self) -> bool:
        """Whether the estimate is only the labeled fit."""
        return bool(self.fallback_notes)


class Design(ABC, Generic[Predictions]):
    """Says what the learners predict, and how their predictions correct a model's labeled fit.

    The driver calls `targets`, `predict` and `correct`, in that order. A design is refused with
    every model, covariance and option that `supports` does not name, unless that model or
    covariance names it.
    """

    name: ClassVar[str]  # what errors call it
    supports: ClassVar[frozenset[str]] = frozenset()  # names from `_support.py`
    auto_learners: ClassVar[tuple[str, ...]] = AUTO  # what learner="auto" blends
    why_no_classifiers: ClassVar[str] = ""  # as in `Model`

    def __init_subclass__(cls, **keywords: Any) -> None:
        """Make each subclass declare for itself, since its parent's tests say nothing of it."""
        super().__init_subclass__(**keywords)
        cls.supports = vars(cls).get("supports", frozenset())

    def targets(self, context: FitContext) -> list[Target]:
        """Return what the learners learn. By default that is the outcome."""
        return [context.model.learner_target(context)]

    @abstractmethod
    def predict(self, context: FitContext, training: Training | None) -> Predictions:
        """Predict each labeled row without its own values. Most designs call `cross_fit`.

        `training` is None if there are only given predictions, and no learners.
        """

    @abstractmethod
    def correct(
        self, context: FitContext, out_of_fold: Predictions, pool: CheckedPool | None
    ) -> Correction:
        """Correct the labeled fit, with what `predict` returned and any unlabeled rows."""

    def for_options(self, options: Options) -> Design[Any]:
        """Return the design that the options of `fit` ask for, which is normally this one."""
        return self

    def without_columns(self, dependence: Dependence) -> Design[Any]:
        """Return the design after the model has dropped collinear columns."""
        return self

    def learned_values(self, sample: Sample) -> Array:
        """Return the observed values behind `targets`, which a classifier needs to be 0 or 1."""
        return sample.endog

    def needs_learner(self, sample: Sample) -> bool:
        """Return whether something has to be learned, because no prediction of it was given."""
        return not sample.selection.given_names

    def given_stand_ins(self, sample: Sample) -> dict[str, tuple[Array, Array]]:
        """Return, by variable, a stand-in among the always observed columns, and its truth."""
        return {}


def solve_or_fall_back(
    context: FitContext,
    step: Callable[[WorkingRows], Estimator],
    pool: CheckedPool | None,
    section: DesignSection,
    n_weights: int,
) -> Correction:
    """Solve the model with a design's least-squares estimator, or else return the labeled fit.

    Parameters
    ----------
    step : callable
        Takes working rows, and returns the design's estimator on them.
    n_weights : int
        The number of learner weights that the estimator has.
    """
    labeled_fit = context.labeled_fit
    try:
        base_fit, estimator = context.model.solve(context.start, step)
    except NoEstimateError as error:
        estimate = uncorrected(labeled_fit, n_weights)
        estimate = replace(
            estimate,
            params_learner=np.full_like(estimate.params, np.nan),
            unlabeled=0 if pool is None else pool.usable_rows,
        )
        # The estimate is the labeled fit, whose tests have their own checks.
        notes = [Note(str(error), InferenceWarning, coefficients=[])]
        return Correction(estimate, labeled_fit, labeled_fit.df, section, fallback_notes=notes)
    estimate = estimator(population=context.options.population)
    return Correction(estimate, base_fit, labeled_fit.df, section)
