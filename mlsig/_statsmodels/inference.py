"""statsmodels' tests, on our covariance."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import statsmodels.formula
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import ContrastResults

from .._design.patsy_ import constraints
from .._messages import listing, warn
from .._results.record import Record, Wald, ratio
from ..exceptions import InferenceWarning, OptionError


class Tests(LikelihoodModelResults):
    """The inner, unlabelled results.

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

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test each constraint, from the covariance's square root."""
        fit = self._record.ours
        matrix, values = constraints(r_matrix, self._record.model.names)
        if cov_p is not None:
            return super().t_test((matrix, values), np.asarray(cov_p), use_t)
        effect, sd = matrix @ fit.params, np.linalg.norm(matrix @ fit.cov.root, axis=1)
        shared = {"effect": effect, "sd": sd, "df_denom": self.df_resid_inference}
        if self.use_t if use_t is None else use_t:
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
        matrix, values = constraints(r_matrix, self._record.model.names)
        if cov_p is not None or invcov is not None:
            return super().wald_test((matrix, values), cov_p, invcov, use_f, df_constraints, True)
        wald = self._record.ours.wald(matrix, values)
        if np.isnan(wald.chi2):
            warn(
                f"The covariance has too low a rank to test {wald.df} constraints at once, so the "
                "result is NaN. Test fewer; with clusters, fewer than there are clusters.",
                InferenceWarning,
            )
        wald = Wald(wald.chi2, df_constraints or wald.df, wald.df_denom)
        return contrast(wald, self.use_t if use_f is None else use_f, scalar is not False)

    def wald_test_terms(self, *args: Any, **kwargs: Any) -> Any:
        """Test each term of the formula."""
        with _patsy_engine():
            return super().wald_test_terms(*args, **kwargs)

    def t_test_pairwise(self, term_name: str, *args: Any, **kwargs: Any) -> Any:
        """Compare the levels of a category."""
        design = self._record.model.design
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
        with _patsy_engine():
            return super().t_test_pairwise(term_name, *args, **kwargs)


def contrast(wald: Wald, use_f: bool, scalar: bool = True) -> ContrastResults:
    """A joint test as statsmodels reports one."""
    value: Any = wald.f if use_f else wald.chi2
    value = value if scalar else np.array([[value]])
    if use_f:
        return ContrastResults(F=value, df_denom=wald.df_denom, df_num=wald.df)
    return ContrastResults(
        chi2=value, df_denom=wald.df, statistic=value, distribution="chi2", distargs=(wald.df,)
    )


@contextmanager
def _patsy_engine() -> Iterator[None]:
    """Statsmodels 0.15 reads a design by the engine that is selected now, not by its type."""
    options = getattr(statsmodels.formula, "options", None)
    if options is None or options.formula_engine == "patsy":
        yield
        return
    before, options.formula_engine = options.formula_engine, "patsy"
    try:
        yield
    finally:
        options.formula_engine = before
