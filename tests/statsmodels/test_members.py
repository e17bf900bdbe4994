"""The result as a statsmodels citizen."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.regression.linear_model import RegressionResultsWrapper
from statsmodels.stats.anova import anova_lm

from mlsig import InferenceWarning, MLAdjOLS, MLAdjOLSResults, OptionError, UnavailableError

from ..helpers import CLUSTERED, FORMULA, assert_same, fit


@pytest.mark.parametrize("use_t", [False, True])
@pytest.mark.parametrize("clustered", [False, True])
def test_members_equal_statsmodels_where_the_fits_coincide(data, use_t, clustered):
    formula = "y ~ g + x1 + I(x2 ** 2)"
    options = (
        {"cov_type": "cluster", "cov_kwds": {"groups": data.id}}
        if clustered
        else {"cov_type": "HC3"}
    )
    theirs = smf.ols(formula, data).fit(use_t=use_t, **options)
    ours = fit(data, formula, debias=False, use_t=use_t, **options)
    readers = [
        *(
            lambda r, n=n: getattr(r, n)
            for n in ("tvalues", "pvalues", "fvalue", "f_pvalue", "resid")
        ),
        *(lambda r, n=n: getattr(r, n) for n in ("nobs", "df_model", "df_resid", "scale", "use_t")),
        lambda r: r.conf_int(0.1),
        lambda r: r.t_test("x1 = 1, g[T.b] = g[T.c]").summary_frame(),
        lambda r: r.t_test(([0, 0, 0, 1, 0], 1)).pvalue,
        lambda r: r.t_test("x1", cov_p=np.eye(5)).pvalue,
        lambda r: r.wald_test("x1 = 1, g[T.c] = 0", scalar=True).pvalue,
        lambda r: r.f_test(np.eye(5)[2:4]).pvalue,
        lambda r: r.wald_test_terms(scalar=True).table.astype(float),
        lambda r: r.t_test_pairwise("g").result_frame.astype(float),
        # statsmodels' prediction intervals ignore the clusters' degrees of freedom; ours do not.
        lambda r: r.get_prediction(data[:5]).summary_frame().iloc[:, : 2 if clustered else 6],
        lambda r: r.predict(data[5:9]),
    ]
    for result in (ours, ours.ols_robust):
        for read in readers:
            assert_allclose(read(result), read(theirs), rtol=1e-7)
    assert ours.cov_type == theirs.cov_type


def test_members_use_our_covariance(data, pool):
    result = fit(data, unlabeled=pool, features="z")
    b, cov = result.params.to_numpy(), result.cov_params().to_numpy()
    assert (result.bse < 0.9 * result.ols_robust.bse).all()
    assert_allclose(result.bse**2, np.diag(cov))
    assert_allclose(result.t_test("x1 - x2").sd ** 2, cov[3, 3] + cov[4, 4] - 2 * cov[3, 4])
    assert_allclose(
        result.wald_test_terms().table.loc["g", "statistic"],
        b[1:3] @ np.linalg.solve(cov[1:3, 1:3], b[1:3]),
    )
    assert_allclose(
        result.t_test_pairwise("g").result_frame["std err"].iloc[0], result.bse["g[T.b]"]
    )
    assert_allclose(result.chi2, b[1:] @ np.linalg.solve(cov[1:, 1:], b[1:]))
    assert_allclose(result.chi2_pvalue, stats.chi2.sf(result.chi2, 4))
    assert_allclose(result.model_test().statistic, result.fvalue * 4)
    assert_allclose(
        result.model_test(include_intercept=True).statistic, b @ np.linalg.solve(cov, b)
    )
    assert_allclose(result.cov_params(column=[1, 2]), cov[1:3, 1:3])
    x = result.model.exog[0]
    assert_allclose(result.get_prediction().se_mean[0] ** 2, x @ cov @ x)
    assert_allclose(result.compare()["se_ratio"], result.bse / result.ols_robust.bse)


@pytest.mark.parametrize(
    "name", ["llf", "aic", "HC3_se", "get_robustcov_results", "compare_f_test"]
)
def test_no_ols_number_goes_under_our_name(data, name):
    result = fit(data)
    with pytest.raises(UnavailableError, match=f"result.ols.{name}"):
        getattr(result, name)
    assert name not in dir(result) and hasattr(result.ols, name)


def test_the_twins_are_real_statsmodels_results(data):
    result, theirs = fit(data, weights="w"), smf.wls(FORMULA, data, weights=data.w).fit()
    assert isinstance(result.ols, RegressionResultsWrapper) and result.ols is result.ols
    assert_same(result.ols, theirs)
    for name in ("aic", "fvalue", "rsquared", "HC1_se", "condition_number"):
        assert_allclose(getattr(result.ols, name), getattr(theirs, name))
    assert_allclose(result.compare()["ols_pvalue"], theirs.pvalues)
    clustered = fit(data, **{**CLUSTERED, "cov_type": "CR3"}, debias=False)
    assert_same(clustered.ols_robust, clustered)
    assert "(CR3)" in str(clustered.ols_robust.summary())


def test_a_constant_spanned_by_dummies_stays_out_of_the_model_test(data):
    assert_allclose(
        fit(data, "y ~ 0 + g + x1", "linear").chi2, fit(data, "y ~ g + x1", "linear").chi2
    )
    assert np.isnan(fit(data, "y ~ 1").chi2)


def test_constraints(data):
    result = fit(data, "y ~ x1 + I(x1 ** 2) + C(g, Treatment('b'))")
    assert_allclose(result.t_test("I(x1**2)").tvalue, result.tvalues["I(x1 ** 2)"])
    assert_allclose(result.t_test('C(g,Treatment("b"))[T.a]').tvalue, result.tvalues.iloc[1])
    with pytest.raises(OptionError, match="The coefficients are Intercept"):
        result.t_test("x9 = 0")
    with pytest.raises(OptionError, match="not a categorical term"):
        result.t_test_pairwise("x1")


def test_more_constraints_than_clusters_can_carry(data):
    result = fit(data.assign(id=data.index % 40), "y ~ x1 + C(id)", "linear", **CLUSTERED)
    with pytest.warns(InferenceWarning, match="too low a rank"):
        assert np.isnan(result.wald_test(np.eye(41)).pvalue)
    assert "not testable" in str(result.summary())


@pytest.mark.skipif(not hasattr(statsmodels.formula, "options"), reason="needs statsmodels 0.15")
def test_another_formula_engine(data, monkeypatch):
    result = fit(data)
    expected = result.wald_test_terms().table
    monkeypatch.setattr(statsmodels.formula.options, "formula_engine", "formulaic")
    assert result.wald_test_terms().table.equals(expected)
    assert len(result.t_test_pairwise("g").result_frame) == 3
    assert statsmodels.formula.options.formula_engine == "formulaic"


@pytest.mark.skipif(not hasattr(statsmodels.formula, "options"), reason="needs statsmodels 0.15")
@pytest.mark.parametrize("formula", [FORMULA, "y ~ 0 + C(g, Sum) * np.log(x2) + bs(x1, df=3)"])
def test_the_twins_under_another_formula_engine(data, monkeypatch, formula):
    theirs = smf.ols(formula, data).fit()
    readers = [
        lambda r: r.predict(data[:5]).to_frame(),
        lambda r: r.get_prediction(data[:5]).summary_frame(),
        lambda r: r.wald_test_terms().table.astype(float),
        *(lambda r, typ=typ: anova_lm(r, typ=typ) for typ in (1, 2, 3)),
    ]
    expected = [read(theirs) for read in readers]
    monkeypatch.setattr(statsmodels.formula.options, "formula_engine", "formulaic")
    ols = fit(data, formula).ols
    for read, table in zip(readers, expected, strict=True):
        pd.testing.assert_frame_equal(read(ols).rename({"1": "Intercept"}), table)


def test_a_result_cannot_be_changed_through_what_it_returns(data):
    result = fit(data)
    assert isinstance(result, MLAdjOLSResults) and isinstance(result.model, MLAdjOLS)
    before = str(result.summary())
    for values in (result.params, result.learner_weights, result.df_effective, result.cov_e):
        values.iloc[0] = 99
    assert str(result.summary()) == before
    with pytest.raises(UnavailableError, match="Pass use_t to fit"):
        result.use_t = True
