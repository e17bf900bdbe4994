"""Logit and Poisson regression, as least squares on working rows, repeated until it settles."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import linalg

from ... import _support as support
from ..._core.arrays import Array, scale_rows
from ..._core.blocks import OFFSET_COLUMN, Pool
from ..._core.fit_quality import squared_deviations
from ..._core.labeled import LeastSquares
from ..._core.projection import Projection
from ..._core.rule import Rule
from ..._core.sandwich import Covariance
from ..._fit.base_design import Correction
from ..._fit.base_model import Estimator, GoodnessOfFit, Model, NoEstimateError, Result, WorkingRows
from ..._fit.context import FitContext
from ..._learning.targets import Target
from ..._messages import Note
from ..._record.inference import Inference
from ..._record.section import Section
from ..._sample.sample import Sample
from .checks import few_event_notes, require_range, trial_notes
from .families import LOGIT, POISSON, Family
from .likelihood import Likelihood
from .margins import average_margins
from .offsets import Rate
from .reweighting import UnsettledError, WorkingStandIns, settle
from .section import GLMSection
from .separation import maximise_or_refuse, name_columns

# A corrected fit has collapsed if, along some direction, its classical standard error is this many
# times that of the labeled fit.
_COLLAPSED = 10
_LARGEST_DEPARTURE = 1.0  # of a prediction from the fit, in log odds or log mean

_SUPPORTS = (
    support.COVARIANCES
    | support.COMMON_OPTIONS
    | support.UNLABELED_OPTIONS
    | {support.OUTCOME, support.REGRESSORS}
)


class _NewtonRows(WorkingRows):
    """The rows whose least squares is one Newton step from `params`."""

    def __init__(self, likelihood: Likelihood, labeled_fit: LeastSquares, params: Array) -> None:
        super().__init__(labeled_fit)
        self.likelihood, self.params = likelihood, params
        self.transform = likelihood.working_transform(params)

    @cached_property
    def fit(self) -> LeastSquares:
        labeled_fit = self.labeled_fit
        if self.params is labeled_fit.params:
            return labeled_fit
        return self.likelihood.least_squares(self.params, labeled_fit.rule, labeled_fit.ids)

    def transform_imputed(self) -> WorkingStandIns:
        basis = self.labeled_fit.projection.basis
        return WorkingStandIns.of(self.likelihood, self.params, basis, self.fit)


class GeneralizedLinearModel(Model):
    """Quasi-maximum likelihood in a family with its canonical link."""

    family: ClassVar[Family]
    why_no_fit = "give no fit: they may separate the outcome, be collinear, or have extreme values"

    @classmethod
    def of(cls, sample: Sample, collinear: str) -> GeneralizedLinearModel:
        """Decompose the regressors, and refuse outcomes that the family cannot have."""
        model = super().of(sample, collinear)
        require_range(model.sample, cls.family)
        return model

    @cached_property
    def likelihood(self) -> Likelihood:
        """The likelihood of the labeled rows."""
        sample = self.sample
        offset = sample.named_values.get(OFFSET_COLUMN)
        return Likelihood(
            self.family, sample.endog, sample.exog, offset, sample.selection.fit_weights
        )

    def section(self) -> GLMSection:
        """Return the family, and where any offset came from."""
        offset = self.sample.named.get(OFFSET_COLUMN)
        return GLMSection(self.family.kind, {} if offset is None else offset.sources)

    def coefficients(self) -> Array:
        """Maximise the likelihood, or say which columns have no finite estimate."""
        return maximise_or_refuse(self.sample, self.likelihood, self.projection)

    def fit(self, rule: Rule) -> LeastSquares:
        """Return least squares on the working rows at the maximum."""
        return self.likelihood.least_squares(self.coefficients(), rule, self.sample.ids)

    def notes(self) -> list[Note]:
        """Warn of too few events, and say if the classical fit misreads numbers of trials."""
        return [*few_event_notes(self.sample, self.family), *trial_notes(self.sample, self.family)]

    def learner_target(self, context: FitContext) -> Target:
        """Return the outcome, or with an offset the rate."""
        if self.likelihood.offset is None:
            return super().learner_target(context)
        return Rate(self.sample.endog, self.likelihood.offset)

    @property
    def why_no_classifiers(self) -> str:
        """The reason that a classifier cannot be a learner, if there is one."""
        if self.likelihood.offset is None:
            return ""
        return "with an exposure learners predict a rate"

    def clip(self, predictions: Array) -> Array:
        """Move predictions into the family's range."""
        return self.family.clip(predictions)

    @property
    def outside_range(self) -> str:
        """Where the values lie that `clip` moves."""
        return self.family.outside_range

    def working_rows(self, labeled_fit: LeastSquares) -> WorkingRows:
        """Return the rows of a Newton step from the labeled fit."""
        return _NewtonRows(self.likelihood, labeled_fit, labeled_fit.params)

    def outcome_to_impute(self, labeled_fit: LeastSquares) -> Array:
        """Return the outcome itself, since its residual changes with every step."""
        return self.sample.endog

    def iterate(
        self,
        start: WorkingRows,
        step: Callable[[WorkingRows], Result],
        coefficients: Callable[[Result], Array],
    ) -> Result:
        """Find the coefficients that `step` returns unchanged, and return its result there."""
        labeled_fit = start.labeled_fit

        def step_from(params: Array) -> tuple[Array, Result]:
            result = step(_NewtonRows(self.likelihood, labeled_fit, params))
            return coefficients(result), result

        try:
            return settle(labeled_fit, step_from)
        except UnsettledError as error:
            raise self._no_estimate(labeled_fit, error.params) from None

    def solve(
        self, start: WorkingRows, step: Callable[[WorkingRows], Estimator]
    ) -> tuple[LeastSquares, Estimator]:
        """Iterate a design's estimator, and reject a solution at which the information vanishes."""
        working_fit, estimator = super().solve(start, step)
        labeled_fit = start.labeled_fit
        growth = linalg.solve_triangular(labeled_fit.projection.basis, working_fit.projection.basis)
        if not linalg.norm(growth, 2) < _COLLAPSED:
            raise self._no_estimate(labeled_fit, working_fit.params)
        return working_fit, estimator

    def _no_estimate(self, labeled_fit: LeastSquares, last_params: Array) -> NoEstimateError:
        """Name the coefficient that had moved furthest from the labeled fit."""
        scale = np.linalg.norm(labeled_fit.projection.basis, axis=1)
        moved = np.abs(last_params - labeled_fit.params) / scale
        where = f" for {name_columns(self.sample, [int(moved.argmax())])}" if moved.any() else ""
        return NoEstimateError(
            f"With the unlabeled rows, no finite estimate was found{where}, so this is the fit on "
            "the labeled rows alone. Look for a group with very few events, and for extreme "
            "regressors or predictions in the unlabeled rows."
        )

    def classical_inference(self, labeled_fit: LeastSquares, df_resid: int) -> Inference:
        """Return z tests from the inverse information, with any weights scaled to average 1."""
        weights = self.sample.selection.fit_weights
        scale = 1 if weights is None else np.sqrt(weights.mean())
        cov = Covariance(scale * labeled_fit.projection.basis)
        return Inference(labeled_fit.params, cov, df_resid, use_t=False)

    def goodness_of_fit(self, context: FitContext, params: Array) -> GoodnessOfFit:
        """Return the response residuals, and McFadden's pseudo R-squared."""
        likelihood = self.likelihood
        return GoodnessOfFit(
            self.sample.endog - self.family.mean(likelihood.linear_predictor(params)),
            likelihood.pseudo_r_squared(params),
            likelihood.pseudo_r_squared(context.labeled_fit.params),
        )

    def response_residuals(self, labeled_fit: LeastSquares, resid: Array) -> Array:
        """Multiply Pearson residuals by the root of the variance."""
        return resid * self.likelihood.root_variance(labeled_fit.params)

    def unscaled_regression(self, labeled_fit: LeastSquares) -> tuple[Projection, Array]:
        """Return the last step of iteratively reweighted least squares, and its residuals."""
        return self.likelihood.unscaled_regression(labeled_fit)

    def on_linear_scale(self, labeled_fit: LeastSquares, predictions: Array) -> Array:
        """Return (prediction - mean) / variance, bounded since the variance can be near 0."""
        likelihood, params = self.likelihood, labeled_fit.params
        mean = self.family.mean(likelihood.linear_predictor(params))
        gaps = scale_rows(
            self.clip(predictions) - mean[:, None], likelihood.root_variance(params) ** -2
        )
        return np.clip(gaps, -_LARGEST_DEPARTURE, _LARGEST_DEPARTURE)

    def total_squares(self, labeled_fit: LeastSquares) -> Array:
        """Return each row's part of the weighted sum of squares of the working outcome."""
        projection, resid = self.unscaled_regression(labeled_fit)
        assert projection.root is not None
        return squared_deviations(resid + self.sample.exog @ labeled_fit.params, projection.root**2)

    @property
    def outcome_is_share(self) -> bool:
        """Whether the outcome is 0 or 1, or is modeled as lying between them."""
        return self.family is LOGIT or super().outcome_is_share

    def heavy_tail_advice(self, context: FitContext) -> str:
        """Return what to do when a few rows carry a coefficient's variance."""
        if self.outcome_is_share:
            return super().heavy_tail_advice(context)
        return "Look for huge outcomes, and for groups with few events."

    def sections(
        self, context: FitContext, correction: Correction, pool: Pool | None
    ) -> list[Section]:
        """Return the marginal effects."""
        return [average_margins(context, self.family, correction, pool)]


class LogitModel(GeneralizedLinearModel):
    """Logistic regression."""

    name = support.LOGIT
    supports = _SUPPORTS
    family = LOGIT


class PoissonModel(GeneralizedLinearModel):
    """Poisson regression."""

    name = support.POISSON
    supports = _SUPPORTS | {support.OFFSET}
    family = POISSON
