"""statsmodels' tests, on our covariance."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import ContrastResults

from .._core.arrays import Array
from .._formula.patsy_ import constraints
from .._messages import listing, warn
from .._record.inference import Wald, ratio
from .._record.record import Record
from ..exceptions import InferenceWarning, OptionError
from .engines import patsy_engine
from .model import PointsToOLS


class Tests(PointsToOLS, LikelihoodModelResults):
    """The inner results, which hold arrays.

    Not a `RegressionResults`, many of whose members ignore an installed covariance.
    """

    def __init__(self, model: Any, record: Record) -> None:
        super().__init__(model, record.ours.params.copy())
        self._record = record
        self.cov_params_default = record.ours.cov.matrix
        self.use_t, self.scale = record.ours.use_t, record.scale
        self.cov_kwds = {"description": f"ML-adjusted standard errors ({record.cov_label})"}
        self.nobs = float(record.model.nobs)
        self.df_model, self.df_resid = float(record.model.df_model), float(record.model.df_resid)
        self.df_resid_inference = float(record.ours.df)

    def _constraints(self, spec: Any) -> tuple[Array, Array]:
        return constraints(spec, self._record.model.names, self._record.model.dropped_columns)

    def _is_foreign(self, cov_p: Any) -> bool:
        """Whether a given covariance is not ours, which anova_lm hands back."""
        return cov_p is not None and not np.array_equal(cov_p, self.cov_params_default)

    def _warn_if_unadjusted(self, asked: bool) -> None:
        if asked and self._record.settings.small_sample:
            warn(
                "With z, chi-square or another covariance, this test leaves out small_sample's "
                "degrees of freedom, and can reject too often. Leave that argument out.",
                InferenceWarning,
            )

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test each constraint, from the covariance's square root."""
        fit = self._record.ours
        matrix, values = self._constraints(r_matrix)
        self._warn_if_unadjusted(self._is_foreign(cov_p) or not (use_t is None or use_t))
        if self._is_foreign(cov_p):
            return super().t_test((matrix, values), np.asarray(cov_p), use_t)
        effect, sd = matrix @ fit.params, np.linalg.norm(matrix @ fit.cov.root, axis=1)
        shared = {"effect": effect, "sd": sd, "df_denom": self.df_resid_inference}
        if self.use_t if use_t is None else use_t:
            shared["df_denom"] = 1.0 * fit.df_of_each(matrix)
            return ContrastResults(t=ratio(effect - values, sd), **shared)
        return ContrastResults(statistic=ratio(effect - values, sd), distribution="norm", **shared)

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool | None = True,
    ) -> Any:
        """Test constraints jointly.

        statsmodels' pseudo-inverse drops constraints on coefficients of a much smaller scale.
        """
        matrix, values = self._constraints(r_matrix)
        foreign = self._is_foreign(cov_p) or invcov is not None
        self._warn_if_unadjusted(foreign or not (use_f is None or use_f))
        if foreign:
            return super().wald_test((matrix, values), cov_p, invcov, use_f, df_constraints, True)
        wald = self._record.wald("ours", matrix, values)
        return self.report(replace(wald, df=df_constraints or wald.df), use_f, scalar is not False)

    def report(self, wald: Wald, use_f: bool | None = None, scalar: bool = True) -> ContrastResults:
        """A joint test as statsmodels reports one, with a warning if it is withheld."""
        if np.isnan(wald.chi2) and wald.df:
            warn(f"{self._record.why_untestable(wald)} The result is NaN.", InferenceWarning)
        return _contrast(wald, self.use_t if use_f is None else use_f, scalar)

    def wald_test_terms(self, *args: Any, **kwargs: Any) -> Any:
        """Test each term of the formula."""
        with patsy_engine():
            return super().wald_test_terms(*args, **kwargs)

    def t_test_pairwise(self, term_name: str, *args: Any, **kwargs: Any) -> Any:
        """Compare the levels of a category."""
        design = self._record.model.design_spec
        layout = None if design is None else design.layout
        known = [
            term[0]
            for term, _ in (layout.terms if layout else [])
            if layout and len(term) == 1 and not isinstance(layout.factors[term[0]], int)
        ]
        if term_name not in known:
            raise OptionError(
                f"{term_name!r} is not a categorical term of the formula. "
                f"Those are: {listing(map(repr, known)) or 'none'}."
            )
        terms = layout.term_of() if layout else {}
        if gone := [c for c in self._record.model.dropped_columns if terms[c] == term_name]:
            raise OptionError(
                f"{term_name} lost {listing(gone)} as collinear, so its levels cannot all be "
                "compared. Remove the term that it overlaps, or use t_test on the levels kept."
            )
        with patsy_engine():
            return super().t_test_pairwise(term_name, *args, **kwargs)


def _contrast(wald: Wald, use_f: bool, scalar: bool) -> ContrastResults:
    value: Any = wald.f if use_f else wald.chi2
    value = value if scalar else np.array([[value]])
    if use_f:
        return ContrastResults(F=value, df_denom=wald.df_denom, df_num=wald.df)
    return ContrastResults(
        chi2=value, df_denom=wald.df, statistic=value, distribution="chi2", distargs=(wald.df,)
    )
