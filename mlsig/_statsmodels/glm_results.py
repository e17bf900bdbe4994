"""The result of a logit or Poisson fit."""

from __future__ import annotations

from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
from statsmodels.base._prediction_inference import PredictionResultsMean
from statsmodels.genmod.generalized_linear_model import GLMResults
from statsmodels.regression._prediction import PredictionResults

from .._core.arrays import Array
from .._messages import check_choice
from .._models.glm.families import LOGIT, Family
from .._models.glm.marginal_effects import MarginalEffects, marginal_effects
from .._models.glm.offsets import new_offset
from .._models.glm.section import glm_section
from ..exceptions import UnavailableError
from .base import Results
from .new_rows import new_rows, predict
from .twins import glm_fit, statsmodels_family


class MLAdjGLMResults(Results):
    """A fitted `MLAdjLogit` or `MLAdjPoisson`, which reads like a statsmodels result.

    Every estimate and test uses mlsig's covariance. Coefficients are on the scale of the log odds
    or the log mean; ``eform=True`` in tables and plots shows their exponentials.

    Attributes
    ----------
    model : MLAdjLogit or MLAdjPoisson
        The model. After `load` or `remove_data` it can no longer be fitted.
    nobs, df_model, df_resid, df_resid_inference, use_t
        As in `MLAdjOLSResults`.

    Notes
    -----
    ``t_test``, ``wald_test``, ``f_test``, ``wald_test_terms`` and ``t_test_pairwise`` take
    statsmodels' arguments. Members that rest on the likelihood, such as ``aic``, raise
    `UnavailableError`; read them from `glm`.

    Examples
    --------
    >>> import numpy as np
    >>> from mlsig import MLAdjLogit
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=500)
    >>> data = {"x": x, "y": x + rng.logistic(size=500) > 0}
    >>> result = MLAdjLogit.from_formula("y ~ x", data, "spline").fit()
    >>> np.exp(result.conf_int().loc["x"]).round(2).tolist()  # of the odds ratio
    [2.21, 3.42]
    >>> result.predict({"x": [0, 1]}).round(2).tolist()
    [0.51, 0.74]
    """

    _twin_name = "glm"
    _twin_class = GLMResults

    @property
    def _family(self) -> Family:
        return glm_section(self._record.model).family

    @property
    def prsquared(self) -> float:
        """McFadden's pseudo R-squared of the corrected coefficients, on the labeled rows."""
        return self._record.rsquared

    @property
    def scale(self) -> float:
        """The dispersion, which is 1 as in statsmodels. No test of ours uses it."""
        return 1.0

    def pred_table(self, threshold: float = 0.5) -> Array:
        """Count the labeled rows of a logit fit by their outcome and their predicted class.

        As in statsmodels, each row counts once, and a share of a half or more counts as 1.

        Parameters
        ----------
        threshold : float, default 0.5
            A row is predicted to be 1 if its probability is above this.

        Returns
        -------
        ndarray of shape (2, 2)
            Element ``[i, j]`` counts the rows that are i, and are predicted to be j.
        """
        if self._family is not LOGIT:
            raise UnavailableError("pred_table is for logit fits. A count has no two classes.")
        endog = self._record.model.require_data("pred_table").endog
        predicted = 1.0 * (np.asarray(self.predict()) > threshold)
        return np.histogram2d(endog, predicted, bins=np.array([0, 0.5, 1]))[0]

    def predict(
        self,
        exog: Any = None,
        transform: bool = True,
        *,
        offset: Any = None,
        exposure: Any = None,
        which: Literal["mean", "linear"] = "mean",
    ) -> Any:
        """Evaluate the fitted probability, or mean count.

        Parameters
        ----------
        exog : table or array, optional
            New rows; by default the labeled ones. A row with a missing regressor gets NaN. A fit
            with ``focus`` takes no new rows.
        transform : bool, default True
            Apply the formula. With False, `exog` is a design matrix.
        offset, exposure : float, str, Series or array, optional
            Those of the rows, if the model has them. By default they come from the columns that
            the model named. ``exposure=1`` gives rates.
        which : {"mean", "linear"}, default "mean"
            ``"linear"`` gives the log odds, or the log of the mean.

        Returns
        -------
        Series or ndarray
        """
        check_choice("which", which, ("mean", "linear"))
        if self._record.model.unreported and offset is None and exposure is None:
            mean, index = predict(self._record, exog, transform)
            values = self._family.link(mean) if which == "linear" else mean
        else:
            linear_predictor, _, index = self._linear_predictor(exog, transform, offset, exposure)
            values = linear_predictor if which == "linear" else self._family.mean(linear_predictor)
        return values if index is None else pd.Series(values, index)

    def get_prediction(
        self, exog: Any = None, transform: bool = True, *, offset: Any = None, exposure: Any = None
    ) -> Any:
        """Evaluate the fitted mean, with intervals.

        The intervals are those of the linear predictor, transformed. They cover what the model
        would give in the whole population, which is the true mean only if the model is right.

        Parameters
        ----------
        exog, transform, offset, exposure
            As in `predict`.

        Returns
        -------
        statsmodels PredictionResultsMean
        """
        fit = self._fit
        family = self._family
        linear_predictor, matrix, index = self._linear_predictor(exog, transform, offset, exposure)
        linear_variance = ((matrix @ fit.cov.root) ** 2).sum(axis=1)
        mean = family.mean(linear_predictor)
        df = fit.df_of_each(matrix)
        dist = "t" if fit.use_t else "norm"
        linear = PredictionResults(linear_predictor, linear_variance, np.nan, df, dist, index)
        # The delta method: under a canonical link, the mean's derivative is the variance function.
        mean_variance = linear_variance * family.variance(mean) ** 2
        link = statsmodels_family(family).link
        return PredictionResultsMean(mean, mean_variance, np.nan, df, dist, index, linear, link)

    def _linear_predictor(
        self, exog: Any, transform: bool, offset: Any, exposure: Any
    ) -> tuple[Any, Any, Any]:
        """Return the rows' linear predictor with any offset, their design matrix and index."""
        model = self._record.model
        matrix, index = new_rows(model, exog, transform)
        given = {"offset": offset, "exposure": exposure}
        total_offset = new_offset(model, exog, len(matrix), index, given)
        return matrix @ self._fit.params + total_offset, matrix, index

    def get_margeff(
        self,
        at: Literal["overall", "mean"] = "overall",
        method: Literal["dydx"] = "dydx",
        *,
        dummy: bool = False,
        **unknown: Any,
    ) -> MarginalEffects:
        """Compute marginal effects on the probability or the mean count, by the delta method.

        As in statsmodels, each column of the design matrix moves while the others stay. For a
        variable that enters several terms, as in ``x + I(x**2)``, that is not its whole effect,
        and a warning says so. It also does if the data hold the square, or a product, as a column.
        A fit with ``focus`` has no marginal effects.

        Parameters
        ----------
        at : {"overall", "mean"}, default "overall"
            The average of the effects, or the effects at the average row. Both are weighted, and
            over the labeled and unlabeled rows; with predicted or missing regressors, over the
            labeled ones. Each row has its own exposure, and the average row their mean log.
        method : {"dydx"}, default "dydx"
            statsmodels' elasticities are not offered.
        dummy : bool, default False
            For 0/1 columns, the change from 0 to 1 in place of the slope; for a level of a
            category, the change from the base level.

        Returns
        -------
        MarginalEffects

        Examples
        --------
        >>> import numpy as np
        >>> from mlsig import MLAdjLogit
        >>> rng = np.random.default_rng(0)
        >>> x = rng.normal(size=500)
        >>> data = {"x": x, "y": x + rng.logistic(size=500) > 0}
        >>> MLAdjLogit.from_formula("y ~ x", data, "spline").fit().get_margeff().margeff.round(2)
        array([0.21])
        """
        return marginal_effects(self._record, at, method, dummy, unknown)

    @cached_property
    def glm(self) -> Any:
        """The statsmodels GLM fit on the labeled rows, with any weights scaled to average 1."""
        return glm_fit(self._record, robust=False)

    @cached_property
    def glm_robust(self) -> Any:
        """`glm` with this fit's covariance type."""
        return glm_fit(self._record, robust=True)
