"""The result of a linear fit."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression._prediction import PredictionResults
from statsmodels.regression.linear_model import OLSResults

from .._designs.split.bounds import Bounds, compute_bounds
from .._models.within.section import EffectEstimates, WithinSection
from ..exceptions import UnavailableError
from .base import Results
from .new_rows import new_rows, predict
from .squares import SumsOfSquares
from .twins import least_squares


class MLAdjOLSResults(SumsOfSquares, Results):
    """A fitted `MLAdjOLS`, which reads like a statsmodels result.

    Every estimate and test uses mlsig's covariance. As in statsmodels, vectors are Series if the
    model came from a formula or from pandas, and arrays otherwise.

    Attributes
    ----------
    model : MLAdjOLS
        The model. After `load` or `remove_data` it can no longer be fitted.
    nobs : float
        Labeled rows.
    df_model, df_resid : float
        Slopes, and labeled rows less coefficients and absorbed levels.
    df_resid_inference : float
        Degrees of freedom of t and F: `df_resid`, clusters less 1, or under ``"split"``
        validation rows less coefficients. Under ``small_sample`` see `df_inference` instead.
    use_t : bool
        Whether tests use t and F in place of z and chi-square.

    Notes
    -----
    ``t_test``, ``wald_test``, ``f_test``, ``wald_test_terms`` and ``t_test_pairwise`` take
    statsmodels' arguments. Members that only least squares has, such as ``aic``, raise
    `UnavailableError`; read them from `ols`.

    Examples
    --------
    >>> import numpy as np
    >>> from mlsig import MLAdjOLS
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 500))
    >>> result = MLAdjOLS.from_formula("y ~ x", {"x": x, "y": x + x**2 + noise}, "spline").fit()
    >>> round(float(result.bse["x"]), 3), round(float(result.ols.bse["x"]), 3)
    (0.203, 0.082)
    >>> bool(result.t_test("x = 1").pvalue > 0.05)
    True
    """

    _twin_name = "ols"
    _twin_class = OLSResults

    @property
    def fixed_effects(self) -> dict[str, pd.Series]:
        """For each absorbed effect, its estimate at each level of the labeled rows.

        The first effect holds the constant, and each other is 0 at its first level. Levels that no
        rows connect cannot be compared. The dict is empty if nothing is absorbed.
        """
        within = self._record.section(WithinSection)
        estimates = self._record.section(EffectEstimates)
        if within is None or estimates is None:
            return {}
        return estimates.by_level(within)

    @property
    def rsquared_within(self) -> float:
        """`rsquared` of the variation that the absorbed effects leave; NaN without any."""
        estimates = self._record.section(EffectEstimates)
        return np.nan if estimates is None else estimates.within_rsquared

    @property
    def rsquared(self) -> float:
        """The share of the labeled outcomes' variation that the corrected line explains."""
        return self._record.rsquared

    @property
    def rsquared_adj(self) -> float:
        """`rsquared` with the usual adjustment for the number of coefficients."""
        return self._record.model.adjusted(self.rsquared)

    def predict(self, exog: Any = None, transform: bool = True) -> Any:
        """Evaluate the corrected line, and add any absorbed effects.

        Parameters
        ----------
        exog : table or array, optional
            New rows; by default the labeled ones. A row with a missing regressor gets NaN, and
            so does one with a level of an absorbed effect that no labeled row has. A fit with
            ``focus`` takes no new rows.
        transform : bool, default True
            Apply the formula. With False, `exog` is a design matrix.

        Returns
        -------
        Series or ndarray
        """
        values, index = predict(self._record, exog, transform)
        return values if index is None else pd.Series(values, index)

    def get_prediction(self, exog: Any = None, transform: bool = True) -> Any:
        """Evaluate the corrected line, with intervals.

        The intervals cover the best linear approximation, not the conditional mean. Those for a
        new observation also assume normal residuals of constant variance.

        Parameters
        ----------
        exog, transform
            As in `predict`.

        Returns
        -------
        statsmodels PredictionResults
        """
        if self._record.section(WithinSection) is not None:
            raise UnavailableError(
                "Intervals for predictions need the uncertainty of the absorbed effects, which is "
                "not estimated. Use predict, or write the effects as dummies, + C(firm)."
            )
        fit = self._fit
        matrix, index = new_rows(self._record.model, exog, transform)
        variance = ((matrix @ fit.cov.root) ** 2).sum(axis=1)
        dist = "t" if fit.use_t else "norm"
        return PredictionResults(
            matrix @ fit.params, variance, self._record.scale, fit.df_of_each(matrix), dist, index
        )

    @cached_property
    def ols(self) -> Any:
        """The statsmodels OLS fit on the labeled rows; WLS if weighted; within any effects."""
        return least_squares(self._record, robust=False)

    @cached_property
    def ols_robust(self) -> Any:
        """`ols` with this fit's covariance type; HC3 under ``"split"``."""
        return least_squares(self._record, robust=True)

    def bounds(
        self,
        delta: float = 0.05,
        *,
        delta0: float = 0.05,
        loss_range: float | None = None,
        term_ranges: Any = None,
        m: float | None = None,
        M: float | None = None,
        K: float | None = None,
        C: float | None = None,
    ) -> Bounds:
        """Compute the paper's finite-sample bounds, for a ``"split"`` fit.

        A constant that is left out gets a stand-in, and a bound that rests on one is marked as
        no guarantee.

        Parameters
        ----------
        delta : float, default 0.05
            The chance that a theorem's bound fails.
        delta0 : float, default 0.05
            The same for Lemma 1, which estimates a range.
        loss_range : float, optional
            The known range (largest less smallest value) of the learner's squared error.
        term_ranges : float, list or dict, optional
            Per coefficient j, the known range of element j of ``A x (y - f(x))``, where A is the
            inverse of ``E[xx']``.
        m, M : float, optional
            Known limits on the eigenvalues of A and of its estimate.
        K : float, optional
            A known limit on the length of x over its root mean square.
        C : float, optional
            The constant of Lemma 2. The paper gives no value; the stand-in is 1.

        Returns
        -------
        Bounds
        """
        known = {"loss_range": loss_range, "m": m, "M": M, "K": K, "C": C}
        return compute_bounds(self._record, delta, delta0, known, term_ranges)
