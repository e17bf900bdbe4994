"""The likelihood of a logit or Poisson model, and its form as least squares on working rows.

Throughout, η is the linear predictor, μ the mean, and v = dμ/dη the variance.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from ..._core.arrays import Array, scale_rows
from ..._core.blocks import OFFSET_COLUMN, RowBlock
from ..._core.groups import Ids
from ..._core.labeled import LeastSquares
from ..._core.projection import Projection
from ..._core.rule import Rule
from .families import Family

_STEPS = 200  # the most Newton steps
_HALVINGS = 60  # the most times that one step is halved
# Newton's method has converged when η moves by less than this, relative to 1 + |η|. The next step
# would move it by about the square of this.
_CONVERGED = 1e-7
# These two are fractions of the variance at the mean outcome.
_LEAST_VARIANCE = 1e-16  # of a working row
_LEAST_INFORMATION = 1e-11  # along any direction; less than this means separation


class DivergenceError(Exception):
    """The likelihood has no maximum, or none was found."""

    def __init__(self, direction: Array, params: Array, separated: bool) -> None:
        self.direction = direction  # the last step in the coefficients
        self.params = params  # the last coefficients
        self.separated = separated  # whether the information vanished along some direction


@dataclass(frozen=True)
class WorkingTransform:
    """Turns rows into working rows, whose least squares is a Newton step from `params`.

    The regressors x become √v x, and an outcome or prediction y becomes √v x'params + (y - μ) / √v.
    """

    family: Family
    params: Array
    least_variance: float

    def mean_and_root(self, linear_predictor: Array, offset: Array | None) -> tuple[Array, Array]:
        """Return μ and √v, from a linear predictor to which the offset has yet to be added."""
        mean = self.family.mean(linear_predictor if offset is None else linear_predictor + offset)
        return mean, np.sqrt(np.maximum(self.family.variance(mean), self.least_variance))

    def rows(self, exog: Array, values: Array, offset: Array | None) -> tuple[Array, Array]:
        """Return the working form of the (n, d) regressors, and of (n,) or (n, k) `values`."""
        linear_predictor = exog @ self.params
        mean, root = self.mean_and_root(linear_predictor, offset)
        working_values = root * linear_predictor + (self.family.clip(values).T - mean) / root
        return scale_rows(exog, root), working_values.T

    def __call__(self, block: RowBlock) -> RowBlock:
        exog, predictions = self.rows(block.exog, block.predictions, block.named.get(OFFSET_COLUMN))
        return replace(block, exog=exog, predictions=predictions)


@dataclass(frozen=True)
class Likelihood:
    """The weighted log-likelihood of the labeled rows."""

    family: Family
    endog: Array
    exog: Array
    offset: Array | None
    weights: Array | None

    @cached_property
    def _offset_or_zero(self) -> Array:
        return np.zeros(len(self.endog)) if self.offset is None else self.offset

    @cached_property
    def _mean_outcome(self) -> Array:
        return np.average(self.endog, weights=self.weights)

    @cached_property
    def null_linear_predictor(self) -> Array:
        """The η of the model with only a constant. No family but Poisson has an offset."""
        offset = self._offset_or_zero
        exposure = np.average(np.exp(offset), weights=self.weights)
        return self.family.link(self._mean_outcome / exposure) + offset

    def linear_predictor(self, params: Array) -> Array:
        """Return η at these coefficients, with any offset."""
        return self.exog @ params + self._offset_or_zero

    def solve(self, projection: Projection) -> Array:
        """Maximise the likelihood by Newton's method, and return the (d,) coefficients.

        With row weights ω, each step is ``(Σ ω v x x')⁻¹ Σ ω x (y - μ)``, halved until the
        likelihood does not fall.

        Parameters
        ----------
        projection : Projection
            Of the regressors with the weights ω alone. The steps are taken in its orthonormal
            basis, so that the regressors' units do not matter.

        Raises
        ------
        DivergenceError
            If the outcome is separated, or the steps do not converge.
        """
        family, endog, offset = self.family, self.endog, self._offset_or_zero
        q, root, basis = projection.q, projection.root, projection.basis
        exog = q if root is None else scale_rows(q, 1 / root)  # in the basis, as `coef` is

        # Start from the null model or from 0, whichever has the higher likelihood.
        null_coef = q.T @ scale_rows(self.null_linear_predictor - offset, root)
        starts = [null_coef, 0 * null_coef]
        coef = max(starts, key=lambda start: self._mean_loglike(exog @ start + offset))
        linear_predictor = exog @ coef + offset
        step = coef
        for _ in range(_STEPS):
            mean = family.mean(linear_predictor)
            information = scale_rows(q, family.variance(mean)).T @ q
            eigenvalues, eigenvectors = linalg.eigh(information)
            # Separated rows lose their variance, so the information vanishes in some direction.
            if eigenvalues[0] < _LEAST_INFORMATION * family.variance(self._mean_outcome):
                raise DivergenceError(basis @ step, basis @ coef, separated=True)
            gradient = q.T @ scale_rows(endog - mean, root)
            step = eigenvectors @ (eigenvectors.T @ gradient / eigenvalues)
            change = exog @ step
            if (np.abs(change) < _CONVERGED * (1 + np.abs(linear_predictor))).all():
                return basis @ (coef + step)
            loglike = self._mean_loglike(linear_predictor)
            for _ in range(_HALVINGS):
                if self._mean_loglike(linear_predictor + change) >= loglike - 1e-12 * abs(loglike):
                    break
                step, change = step / 2, change / 2
            coef = coef + step
            linear_predictor = linear_predictor + change
        raise DivergenceError(basis @ step, basis @ coef, separated=False)

    def _mean_loglike(self, linear_predictor: Array) -> float:
        """Return the weighted mean log-likelihood, without the part that does not depend on η."""
        return float(
            np.average(self.family.loglike(self.endog, linear_predictor), weights=self.weights)
        )

    def working_transform(self, params: Array) -> WorkingTransform:
        """Return the map to the working rows at these coefficients."""
        least_variance = float(_LEAST_VARIANCE * self.family.variance(self._mean_outcome))
        return WorkingTransform(self.family, params, least_variance)

    def least_squares(self, params: Array, rule: Rule, ids: Ids) -> LeastSquares:
        """Fit the working rows at `params`. At the maximum, the residuals are Pearson's."""
        exog, endog = self.working_transform(params).rows(self.exog, self.endog, self.offset)
        return LeastSquares.fit(Projection.fit(exog, self.weights), endog, rule, ids)

    def root_variance(self, params: Array) -> Array:
        """Return each row's √v at these coefficients."""
        return self.working_transform(params).mean_and_root(self.exog @ params, self.offset)[1]

    def unscaled_regression(self, fit: LeastSquares) -> tuple[Projection, Array]:
        """Express the working fit at the maximum as a regression on `exog` with weights ω v.

        Return the projection of that regression, and its residuals (y - μ) / v.
        """
        root = self.root_variance(fit.params)
        projection = replace(fit.projection, root=scale_rows(root, fit.projection.root))
        return projection, fit.resid / root

    def pseudo_r_squared(self, params: Array) -> float:
        """Return McFadden's pseudo R-squared: 1 - log-likelihood / that of the null model."""
        constants = np.full(len(self.endog), self.family.loglike_constant(self.endog))
        constant = np.average(constants, weights=self.weights)
        loglike = self._mean_loglike(self.linear_predictor(params)) + constant
        null_loglike = self._mean_loglike(self.null_linear_predictor) + constant
        return float(1 - loglike / null_loglike)
