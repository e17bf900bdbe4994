"""What the driver and the designs ask of a model."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol, TypeVar

import numpy as np

from .. import _support as support
from .._core.arrays import Array
from .._core.blocks import MappedPool, Pool, RowBlock
from .._core.fit_quality import r_squared, squared_deviations
from .._core.full_sample import FullSampleFit, MomentsIn, StreamedFit
from .._core.labeled import Estimate, LeastSquares
from .._core.projection import Projection
from .._core.rule import Rule
from .._learning.learner import Inputs
from .._learning.targets import Observed, Target
from .._learning.training import Predictor
from .._messages import Note
from .._record.inference import Inference
from .._record.section import ModelSection, Section
from .._sample.pool import open_pool
from .._sample.sample import Sample
from .context import FitContext
from .identify import with_full_rank

if TYPE_CHECKING:
    from .base_design import Correction

Result = TypeVar("Result")
_Self = TypeVar("_Self", bound="Model")


class Estimator(Protocol):
    """A design's least-squares estimator, with everything given but the target."""

    def __call__(self, *, population: bool) -> Estimate:
        """Return the estimate. With `population=False` it needs no pass over unlabeled rows."""


class NoEstimateError(Exception):
    """A model found no corrected estimate. The message becomes a warning, with the labeled fit."""


class WorkingRows:
    """A model's rows in the form whose least squares gives its estimate.

    For least squares those are the rows as they stand. For logit and Poisson they are the rows of
    one step of iteratively reweighted least squares. So a design has to know only least squares.
    """

    # Turns a block of rows and their predictions into working rows. None changes nothing.
    transform: Callable[[RowBlock], RowBlock] | None = None

    def __init__(self, labeled_fit: LeastSquares) -> None:
        self.labeled_fit = labeled_fit

    @property
    def fit(self) -> LeastSquares:
        """Least squares on the labeled working rows."""
        return self.labeled_fit

    def of_block(self, block: RowBlock) -> RowBlock:
        """Return the working form of some rows."""
        return block if self.transform is None else self.transform(block)

    def of_pool(self, pool: Pool) -> Pool:
        """Return the working form of the unlabeled rows."""
        return pool if self.transform is None else MappedPool(pool, self.transform)

    def transform_imputed(self) -> Callable[[Array, RowBlock], Array] | None:
        """Return the counterpart of `transform` for imputed regressors; see `outcome_to_impute`."""
        return None


class GoodnessOfFit(NamedTuple):
    """How well the corrected coefficients fit the labeled rows."""

    resid: Array
    rsquared: float
    labeled_rsquared: float  # of the fit on the labeled rows alone
    sections: Sequence[Section] = ()  # anything that the model estimated on the way


@dataclass(frozen=True)
class Model:
    """Says how labeled rows become an estimate and its scores.

    The methods here are those of least squares, and a model overrides the ones that differ. It is
    refused with every design, covariance and option that `supports` does not name, unless that
    design or covariance names it.
    """

    name: ClassVar[str]  # what errors call it
    supports: ClassVar[frozenset[str]] = frozenset()  # names from `_support.py`
    # What columns of predictions do, if `iterate` finds no fit that takes them as true.
    why_no_fit: ClassVar[str] = "would make the design collinear"

    sample: Sample
    projection: Projection  # of the regressors on the labeled rows, with their weights

    def __init_subclass__(cls, **keywords: Any) -> None:
        """Make each subclass declare for itself, since its parent's tests say nothing of it."""
        super().__init_subclass__(**keywords)
        cls.supports = vars(cls).get("supports", frozenset())

    # The labeled rows

    @classmethod
    def of(cls: type[_Self], sample: Sample, collinear: str) -> _Self:
        """Check the rows, drop or refuse collinear columns, and decompose the others."""
        return cls(*with_full_rank(sample, collinear))

    def with_exog(self: _Self, exog: Array) -> _Self:
        """Return the model of the same rows on other regressors, which have no names.

        Raise `CollinearError` if they lack rank.
        """
        projection = Projection.fit(exog, self.sample.selection.fit_weights)
        return replace(self, sample=self.sample.with_exog(exog), projection=projection)

    def section(self) -> ModelSection:
        """Return what a record keeps to say which model this is."""
        return ModelSection()

    def covariance_rule(self, rule: Rule, chosen: bool) -> tuple[Rule, list[Note]]:
        """Return the rule to use, and notes on it. `chosen` says whether the user named `rule`."""
        return rule, []

    def coefficients(self) -> Array:
        """Return the estimate on the labeled rows, without its scores."""
        return self.projection.regress(self.sample.endog)[0]

    def fit(self, rule: Rule) -> LeastSquares:
        """Return the estimate on the labeled rows, with the bread and scores of its sandwich."""
        return LeastSquares.fit(self.projection, self.sample.endog, rule, self.sample.ids)

    def notes(self) -> list[Note]:
        """Return the model's own warnings about the labeled rows."""
        return []

    # The learners

    def learner_inputs(self, context: FitContext) -> Inputs:
        """Return what the learners see. The labeled rows come first, if there are others."""
        sample, frame = self.sample, context.raw_variables()
        return Inputs.of(
            sample.observed_exog, sample.features, context.intercept, frame, sample.named_values
        )

    def learner_target(self, context: FitContext) -> Target:
        """Return the outcome in the form in which learners should learn it."""
        return Observed(self.sample.endog)

    @property
    def why_no_classifiers(self) -> str:
        """A clause that says what learners predict, if that rules out classifiers; or else ""."""
        return ""

    def clip(self, predictions: Array) -> Array:
        """Move predictions into the range that the outcome can have."""
        return predictions

    @property
    def outside_range(self) -> str:
        """Where the values lie that `clip` moves."""
        return ""

    def unlabeled_pool(
        self, context: FitContext, predictor: Predictor | None, inputs: Inputs | None
    ) -> Pool | None:
        """Return the unlabeled rows with their predictions. `inputs` are the `learner_inputs`."""
        by_name, progress = context.learners_read_names, context.options.progress
        return open_pool(self.sample, predictor, context.intercept, by_name, progress)

    @property
    def demeaned_unlabeled(self) -> Array | None:
        """With absorbed effects, the regressors of the pool's one block less those effects."""
        return None

    def shift_rule(self, rule: Rule) -> Rule:
        """Return the rule under which labeled and unlabeled regressors are compared."""
        return rule

    # The correction

    def working_rows(self, labeled_fit: LeastSquares) -> WorkingRows:
        """Return the model as least squares, at the coefficients of the labeled fit."""
        return WorkingRows(labeled_fit)

    def outcome_to_impute(self, labeled_fit: LeastSquares) -> Array:
        """Return the column that is imputed beside missing regressors: here, the residuals."""
        return labeled_fit.resid

    def full_sample_fit(
        self,
        working: WorkingRows,
        reference: LeastSquares,
        labeled: RowBlock,
        pool: Pool,
        keep_scores: bool,
    ) -> FullSampleFit | None:
        """Regress the predictions on the regressors, over the labeled and unlabeled working rows.

        The scores are in the coordinates of `reference`. Return None if no unlabeled row is usable.
        """
        moments = pool.total(MomentsIn(reference.projection.basis, working.transform))
        if moments is None:
            return None
        return StreamedFit(
            reference, working.of_block(labeled), working.of_pool(pool), moments, keep_scores
        )

    def iterate(
        self,
        start: WorkingRows,
        step: Callable[[WorkingRows], Result],
        coefficients: Callable[[Result], Array],
    ) -> Result:
        """Repeat a least-squares `step` until its `coefficients` settle, and return its result.

        Least squares needs one step. Raise `NoEstimateError` if they do not settle.
        """
        return step(start)

    def solve(
        self, start: WorkingRows, step: Callable[[WorkingRows], Estimator]
    ) -> tuple[LeastSquares, Estimator]:
        """Iterate a design's estimator, and return the working fit and estimator at the end."""
        return self.iterate(
            start,
            step=lambda working: (working.fit, step(working)),
            coefficients=lambda result: result[1](population=False).params,
        )

    # The report

    def classical_inference(self, labeled_fit: LeastSquares, df_resid: int) -> Inference:
        """Return the labeled fit's tests as they would be if the model were true."""
        return Inference(labeled_fit.params, labeled_fit.classical(), df_resid, use_t=True)

    def goodness_of_fit(self, context: FitContext, params: Array) -> GoodnessOfFit:
        """Return the residuals and R-squared of the corrected coefficients."""
        return self.explained_by(context, self.sample.endog - self.sample.exog @ params)

    def explained_by(self, context: FitContext, resid: Array) -> GoodnessOfFit:
        """Return the R-squared of these residuals, and that of the labeled fit."""
        endog, weights = self.sample.endog, self.sample.selection.fit_weights
        centred = context.description.centred
        return GoodnessOfFit(
            resid,
            r_squared(endog, resid, weights, centred),
            r_squared(endog, context.labeled_fit.resid, weights, centred),
        )

    def outcome_to_explain(self, labeled_fit: LeastSquares) -> Array:
        """Return the outcome against which held-out predictions are scored."""
        return self.sample.endog

    def response_residuals(self, labeled_fit: LeastSquares, resid: Array) -> Array:
        """Take residuals of the working rows to the scale of the outcome."""
        return resid

    def unscaled_regression(self, labeled_fit: LeastSquares) -> tuple[Projection, Array]:
        """Return the labeled fit as a weighted regression on `sample.exog`, and its residuals."""
        return labeled_fit.projection, labeled_fit.resid

    def on_linear_scale(self, labeled_fit: LeastSquares, predictions: Array) -> Array:
        """Take (n, k) predictions to the scale of the linear predictor, to test its linearity."""
        return predictions

    def total_squares(self, labeled_fit: LeastSquares) -> Array:
        """Return each row's part of the total sum of squares on that scale."""
        return squared_deviations(self.sample.endog, self.sample.selection.fit_weights)

    @property
    def outcome_is_share(self) -> bool:
        """Whether the outcome is 0 or 1, or is modeled as lying between them."""
        return bool(np.isin(self.sample.endog, (0, 1)).all())

    def heavy_tail_advice(self, context: FitContext) -> str:
        """Return what to do when a few rows carry a coefficient's variance."""
        if self.outcome_is_share:
            return (
                "An outcome from 0 to 1 has no outliers, so those are rare events, or rare errors "
                "of the predictions. Label more rows, or merge groups that have few events."
            )
        if support.TAIL_GUARD in context.supported:
            return "Look for outliers, transform the outcome, or fit with tail_guard=True."
        return "Look for outliers, or transform the outcome."

    def sections(
        self, context: FitContext, correction: Correction, pool: Pool | None
    ) -> list[Section]:
        """Return anything else that has to be computed while the unlabeled rows are at hand."""
        return []
