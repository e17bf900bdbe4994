"""Logit, Poisson, absorbed effects and statsmodels' members: what 0.2.0 got wrong."""

import multiprocessing
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.stats import diagnostic
from statsmodels.stats.outliers_influence import OLSInfluence

import mlsig
from mlsig import MLAdjLogit, MLAdjOLS, MLAdjPoisson


@pytest.fixture
def rows():
    rng, n = np.random.default_rng(0), 400
    x, years = rng.normal(size=n), rng.uniform(1, 9, n)
    frame = pd.DataFrame({"x": x, "years": years, "age": rng.integers(18, 70, n)})
    frame["firm"], frame["t"] = np.divmod(np.arange(n), 4)
    return frame.assign(
        k=rng.choice(list("abc"), n),
        y=x + rng.normal(size=n),
        d=1 * (x + rng.logistic(size=n) > 0),
        c=rng.poisson(years * np.exp(x / 2)),
    )


def fit(kind, formula, data, **keywords):
    return kind.from_formula(formula, data, "linear", **keywords).fit()


def their_poisson(data, **keywords):
    return smf.glm("c ~ x", data, family=sm.families.Poisson(), **keywords).fit()


@pytest.mark.parametrize(
    ("kind", "family", "outcome"),
    [
        (MLAdjLogit, sm.families.Binomial(), "I(s / m)"),
        (MLAdjLogit, sm.families.Binomial(), "np.round(s / m, 2)"),
        (MLAdjPoisson, sm.families.Poisson(), "I(s / m)"),
    ],
)
def test_the_classical_column_of_shares_has_a_note(kind, family, outcome):
    data = pd.DataFrame({"dose": range(8), "m": 499, "s": [41, 54, 99, 131, 198, 240, 313, 370]})
    result = fit(kind, f"{outcome} ~ dose", data, weights="m")
    counts = smf.glm(f"{outcome} ~ dose", data, family=family, var_weights=data.m).fit()
    ratio = result.glm.bse["dose"] / counts.bse["dose"]
    assert f"{ratio:.3g} times those of a model of" in " ".join(str(result.summary()).split())


@pytest.mark.parametrize("kind", [MLAdjLogit, MLAdjPoisson])
@pytest.mark.parametrize("term", ["k", "C(k, Sum)", "C(k, Poly)", "C(k, Treatment('c'))", "0 + k"])
def test_separation_names_the_level_under_any_coding(rows, kind, term):
    with pytest.raises(mlsig.DataError, match=r"Separation by [^=]*k[^=]* = 'a': d is"):
        fit(kind, f"d ~ x + {term}", rows.assign(d=rows.d * (rows.k != "a")))


def test_separation_names_a_cell_and_the_base_level_of_an_array(rows):
    rows["late"] = rows.t > 1
    with pytest.raises(mlsig.DataError, match="Separation by k = 'a' with late = False: "):
        fit(MLAdjLogit, "d ~ k * late", rows.assign(d=rows.d * ((rows.k != "a") | rows.late)))
    exog = sm.add_constant(pd.get_dummies(rows.k, drop_first=True, dtype=float))
    with pytest.raises(mlsig.DataError, match="Separation by the base level of b, c: "):
        MLAdjPoisson(rows.c * (rows.k != "a"), exog, "linear").fit()


@pytest.mark.parametrize(
    ("made", "of"),
    [
        ("age**2 / 100", "age"),
        ("(age - 45)**2", "age"),
        ("log(age)", "age"),
        ("(age - 40) * (age > 40)", "age"),
        ("age * x", "age and x"),
        ("(age - 45) * (x - 1)", "age and x"),
    ],
)
def test_effects_warn_of_a_column_that_was_made_from_others(rows, made, of):
    rows["made"] = rows.eval(made).round(3)
    exog = sm.add_constant(rows[["age", "x", "made", "years"]])
    trimmed = fit(MLAdjPoisson, "c ~ age + x + made + years", rows)
    trimmed.remove_data()
    for result in (MLAdjLogit(rows.d, exog, "linear").fit(), pickle.loads(pickle.dumps(trimmed))):
        with pytest.warns(mlsig.InferenceWarning, match=rf"\(made is a function of {of}\)"):
            result.get_margeff()


@pytest.mark.parametrize("kind", [MLAdjLogit, MLAdjPoisson])
@pytest.mark.parametrize(
    "keywords",
    [{"disp": 0}, {"maxiter": 100}, {"method": "newton"}, {"method": "IRLS", "tol": 1e-9}],
)
def test_the_settings_of_statsmodels_solvers_are_accepted(rows, kind, keywords):
    theirs = (smf.logit if kind is MLAdjLogit else smf.poisson)("d ~ x", rows).fit(disp=0)
    assert_allclose(
        kind.from_formula("d ~ x", rows, "linear").fit(**keywords).params, theirs.params
    )


@pytest.mark.parametrize("threshold", [0.5, 0.3])
def test_pred_table(rows, threshold):
    expected = smf.logit("d ~ x", rows).fit(disp=0).pred_table(threshold)
    assert_allclose(fit(MLAdjLogit, "d ~ x", rows).pred_table(threshold), expected)


def test_unknown_keywords_lead_to_no_other_meaning(rows):
    with pytest.raises(mlsig.KeywordError, match=r"sampling weights.*Repeat each row"):
        fit(MLAdjLogit, "d ~ x", rows, freq_weights=rows.t + 1)
    with pytest.raises(mlsig.KeywordError, match=r"For a survey.*randomized="):
        MLAdjOLS.from_formula("y ~ x", rows).fit(strata="k")


def test_the_twin_counts_an_exposure_once(rows):
    result = fit(MLAdjPoisson, "c ~ x", rows, exposure="years")
    theirs = their_poisson(rows, exposure=rows.years)
    for twin in (result.glm, pickle.loads(pickle.dumps(result)).glm_robust):
        for keywords in ({}, {"exposure": rows.years}, {"exposure": np.ones(400)}):
            assert_allclose(twin.predict(**keywords), theirs.predict(**keywords), 1e-6)
    assert_allclose(result.glm.null_deviance, theirs.null_deviance)
    assert_allclose(result.glm.get_margeff().margeff, theirs.get_margeff().margeff, 1e-6)


def test_the_twin_takes_the_arguments_of_get_prediction(rows):
    twin, theirs = fit(MLAdjPoisson, "c ~ x", rows).glm, their_poisson(rows)
    for keywords in ({"which": "mean", "average": True}, {"row_labels": list("abcde")}):
        found, expected = (r.get_prediction(rows[:5], **keywords) for r in (twin, theirs))
        pd.testing.assert_frame_equal(found.summary_frame(), expected.summary_frame(), rtol=1e-4)


def test_scale_is_statsmodels(rows):
    weighted = MLAdjOLS.from_formula("y ~ x", rows, "linear", weights="years").fit(debias=False)
    for result, expected in (
        (fit(MLAdjLogit, "d ~ x", rows), 1),
        (fit(MLAdjPoisson, "c ~ x", rows, weights="years"), 1),
        (weighted, smf.wls("y ~ x", rows, weights=rows.years).fit().scale),
    ):
        assert_allclose([result.scale, pickle.loads(pickle.dumps(result)).scale], expected)
        result.remove_data()
        assert_allclose(result.scale, expected)


@pytest.mark.parametrize(
    "read",
    [
        lambda twin: twin.get_prediction(),
        lambda twin: twin.compare_lm_test(twin),
        lambda twin: OLSInfluence(twin).cooks_distance,
        diagnostic.linear_reset,
        diagnostic.linear_rainbow,
        diagnostic.acorr_breusch_godfrey,
    ],
)
def test_what_would_ignore_absorbed_effects_is_refused(rows, read):
    with pytest.raises(mlsig.UnavailableError, match="knows nothing of the absorbed effects"):
        read(fit(MLAdjOLS, "y ~ x | firm", rows).ols)


def two_way(rows):
    result = fit(MLAdjOLS, "y ~ x | firm + k", rows, weights="years")
    return np.r_[result.params, result.bse, result.fittedvalues]


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
def test_two_effects_in_a_forked_child(rows):
    expected = two_way(rows)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_allclose(pool.apply_async(two_way, [rows]).get(30), expected, atol=1e-9)


def test_other_packages_see_no_unused_level(rows):
    kept = rows.astype({"k": "category"}).query("k != 'b'")
    result = fit(MLAdjOLS, "y ~ x + k", kept)
    rebuilt = smf.ols(result.model.formula, result.model.data.frame)
    assert rebuilt.exog_names == list(result.params.index)
    if int(pytest.importorskip("polars").__version__.split(".")[0]) < 2:
        slope = pytest.importorskip("marginaleffects").avg_slopes(result, variables="x")
        assert_allclose(slope["estimate"], result.params["x"])
