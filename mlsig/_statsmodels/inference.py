"""statsmodels' hypothesis tests, computed with our covariance."""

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
from .model import ExplainsMissingMembers


class Tests(ExplainsMissingMembers, LikelihoodModelResults):
    """The inner results object that `Results` wraps. As in statsmodels, it holds plain arrays.

    It is not a `RegressionResults`, because many members of that class would ignore our covariance.
    """

    def __init__(self, model: Any, record: Record) -> None:
        super().__init__(model, record.ours.params.copy())
        self._record = record
        self.cov_params_default = record.ours.cov.matrix
        self.use_t = record.ours.use_t
        self.cov_kwds = {"description": f"ML-adjusted standard errors ({record.cov_label})"}
        self.nobs = float(record.model.nobs)
        self.df_model = float(record.model.df_model)
        self.df_resid = float(record.model.df_resid)
        self.df_resid_inference = float(record.ours.df)

    def _constraints(self, spec: Any) -> tuple[Array, Array]:
        return constraints(spec, self._record.model.names, self._record.model.dropped_columns)

    def _is_other_covariance(self, cov_p: Any) -> bool:
        """Return whether `cov_p` is given and is not ours. `anova_lm` passes ours back to us."""
        return cov_p is not None and not np.array_equal(cov_p, self.cov_params_default)

    def _warn_if_unadjusted(self, skips_adjustment: bool) -> None:
        """Warn if a test's arguments bypass the degrees of freedom of `small_sample`."""
        if skips_adjustment and self._record.settings.small_sample:
            warn(
                "With z, chi-square or another covariance, this test leaves out small_sample's "
                "degrees of freedom, and can reject too often. Leave that argument out.",
                InferenceWarning,
            )

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test each constraint separately, with errors from the covariance's square root."""
        fit = self._record.ours
        matrix, values = self._constraints(r_matrix)
        other_covariance = self._is_other_covariance(cov_p)
        asks_for_z = use_t is not None and not use_t
        self._warn_if_unadjusted(other_covariance or asks_for_z)
        if other_covariance:
            return super().t_test((matrix, values), np.asarray(cov_p), use_t)
        effect = matrix @ fit.params
        sd = np.linalg.norm(matrix @ fit.cov.root, axis=1)
        statistic = ratio(effect - values, sd)
        if use_t is None:
            use_t = self.use_t
        if use_t:
            df = 1.0 * fit.df_of_each(matrix)  # a float, or an array of them
            return ContrastResults(t=statistic, effect=effect, sd=sd, df_denom=df)
        return ContrastResults(
            statistic=statistic,
            distribution="norm",
            effect=effect,
            sd=sd,
            df_denom=self.df_resid_inference,
        )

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

        We compute the statistic ourselves, because statsmodels' pseudo-inverse drops constraints on
        coefficients whose scale is much smaller than the others'.
        """
        matrix, values = self._constraints(r_matrix)
        other_covariance = self._is_other_covariance(cov_p) or invcov is not None
        asks_for_chi2 = use_f is not None and not use_f
        self._warn_if_unadjusted(other_covariance or asks_for_chi2)
        if other_covariance:
            return super().wald_test((matrix, values), cov_p, invcov, use_f, df_constraints, True)
        wald = self._record.wald("ours", matrix, values)
        return self.report(replace(wald, df=df_constraints or wald.df), use_f, scalar is not False)

    def report(self, wald: Wald, use_f: bool | None = None, scalar: bool = True) -> ContrastResults:
        """Return a joint test in statsmodels' form, and warn if it could not be computed."""
        if np.isnan(wald.chi2) and wald.df:
            warn(f"{self._record.why_untestable(wald)} The result is NaN.", InferenceWarning)
        return _contrast_results(wald, self.use_t if use_f is None else use_f, scalar)

    def wald_test_terms(self, *args: Any, **kwargs: Any) -> Any:
        """Test each term of the formula."""
        with patsy_engine():
            return super().wald_test_terms(*args, **kwargs)

    def t_test_pairwise(self, term_name: str, *args: Any, **kwargs: Any) -> Any:
        """Compare the levels of a category."""
        model = self._record.model
        categorical_terms = []
        term_of_column = {}
        if model.design_spec is not None:
            layout = model.design_spec.layout
            term_of_column = layout.term_of()
            categorical_terms = [
                term[0]
                for term, _ in layout.terms
                if len(term) == 1 and not isinstance(layout.factors[term[0]], int)
            ]
        if term_name not in categorical_terms:
            raise OptionError(
                f"{term_name!r} is not a categorical term of the formula. "
                f"Those are: {listing(map(repr, categorical_terms)) or 'none'}."
            )
        dropped = [name for name in model.dropped_columns if term_of_column[name] == term_name]
        if dropped:
            raise OptionError(
                f"{term_name} lost {listing(dropped)} as collinear, so its levels cannot all be "
                "compared. Remove the term that it overlaps, or use t_test on the levels kept."
            )
        with patsy_engine():
            return super().t_test_pairwise(term_name, *args, **kwargs)


def _contrast_results(wald: Wald, use_f: bool, scalar: bool) -> ContrastResults:
    value: Any = wald.f if use_f else wald.chi2
    if not scalar:
        value = np.array([[value]])
    if use_f:
        return ContrastResults(F=value, df_denom=wald.df_denom, df_num=wald.df)
    return ContrastResults(
        chi2=value, df_denom=wald.df, statistic=value, distribution="chi2", distargs=(wald.df,)
    )
