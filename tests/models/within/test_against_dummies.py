"""Absorbing an effect gives what its dummies give."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from mlsig import DataError, DataWarning, InferenceWarning, MLAdjOLS, OptionError
from mlsig._core import effects

from ...helpers import assert_same, fit
from .helpers import ABSORBED, DUMMIES, SLOPES, clustered, make_panel

COVARIANCES = [
    *({"cov_type": f"HC{i}"} for i in range(4)),
    clustered("t"),
    *(clustered(groups, kind) for kind in ("CR2", "CR3") for groups in ("id", "t")),
    {"cov_type": "HAC", "cov_kwds": {"time": "t", "maxlags": 3, "use_correction": True}},
]


def assert_same_slopes(absorbed, dummies):
    names = absorbed.params.index
    assert_allclose(absorbed.params, dummies.params[names], 1e-8)
    assert_allclose(absorbed.cov_params(), dummies.cov_params().loc[names, names], 1e-7, 1e-12)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("options", COVARIANCES, ids=str)
def test_least_squares(data, options, weights):
    options = {"learner": "linear", "weights": weights, "debias": False, **options}
    assert_same_slopes(fit(data, ABSORBED, **options), fit(data, DUMMIES, **options))


@pytest.mark.filterwarnings("ignore::mlsig.ShiftWarning")
@pytest.mark.parametrize("target", ["population", "sample"])
@pytest.mark.parametrize("weighting", [{}, {"weights": "w", "label_prob": "p"}])
@pytest.mark.parametrize("options", COVARIANCES, ids=str)
def test_with_unlabeled_rows(data, options, weighting, target):
    options = options | weighting | {"unlabeled": make_panel(400, 2), "target": target}
    options |= {"learner": None, "predictions": "f", "learner_weight": 0.7, "debias": False}
    assert_same_slopes(fit(data, ABSORBED, **options), fit(data, DUMMIES, **options))


@pytest.mark.filterwarnings("ignore::mlsig.MLSigWarning")  # of the dummies
@pytest.mark.parametrize(
    ("absorbed", "dummies"),
    [
        ("id", "C(id)"),
        ("k + t + id", "C(id) + C(k) + C(t)"),
        ("id + region + k", "C(id) + C(k)"),
        ("region:k + k + id", "C(id) + C(region):C(k)"),
    ],
)
def test_any_number_of_effects_and_singletons(absorbed, dummies):
    data = make_panel(400, 3, units=120)
    assert (data.id.value_counts() == 1).any()
    ours = fit(data, f"y ~ x1 + x2 | {absorbed}", "linear", debias=False, weights="w")
    theirs = fit(data, f"y ~ x1 + x2 + {dummies}", "linear", debias=False, weights="w")
    assert_same_slopes(ours, theirs)
    assert (ours.df_resid, ours.ols.df_resid) == (theirs.df_resid,) * 2
    for name in ("fittedvalues", "resid", "rsquared", "rsquared_adj", "ssr", "ess", "mse_model"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-8, err_msg=name)
    assert_allclose(ours.predict(data), ours.fittedvalues)


@pytest.mark.filterwarnings("ignore::mlsig.InferenceWarning")  # of the dummies
@pytest.mark.parametrize("options", [clustered("id", "CR2"), clustered("t", "CR3"), {}], ids=str)
def test_singletons_add_nothing(data, options):
    data.loc[:4, "id"] = [100, 101, 102, 103, 103]
    data.loc[4, "k"] = 9  # and without this row, the one before it is alone too
    options = {"learner": "linear", "weights": "w", "debias": False, **options}
    result = fit(data, ABSORBED, **options)
    assert_same_slopes(result, fit(data, DUMMIES, **options))
    assert_same(result, fit(data[5:], ABSORBED, **options))


@pytest.mark.parametrize("weighted", [False, True])
def test_ols_is_the_within_regression(data, weighted):
    result = fit(data, ABSORBED, weights="w" if weighted else None)
    theirs = smf.wls(DUMMIES, data, weights=data.w if weighted else 1.0)
    classical, within = theirs.fit(), result.ols
    for name in ("params", "bse", "pvalues"):
        assert_allclose(getattr(within, name), getattr(classical, name)[SLOPES], 1e-8)
    assert_allclose(within.fvalue, classical.f_test(SLOPES).fvalue)
    assert_allclose([within.aic, within.bic], [classical.aic, classical.bic])
    assert_allclose(within.resid, classical.resid, atol=1e-9)
    assert_allclose(result.compare().ols_pvalue, classical.pvalues[SLOPES], 1e-8)
    assert_allclose(result.ols_robust.bse, theirs.fit(cov_type="HC3").bse[SLOPES], 1e-8)
    assert f"F(4, {classical.df_resid:.0f})" in str(result.summary())
    empty = smf.wls("y ~ C(id) + C(k)", data, weights=theirs.weights).fit()
    assert_allclose(within.rsquared, 1 - classical.ssr / empty.ssr)
    assert_allclose(within.rsquared_adj, 1 - classical.mse_resid / empty.mse_resid)
    assert_allclose(result.rsquared_within, 1 - result.ssr / empty.ssr)


def test_the_estimates_of_the_effects(data):
    found = fit(data, ABSORBED, debias=False).fixed_effects
    params = smf.ols(DUMMIES, data).fit().params
    assert_allclose(found["k"], [0, *params.filter(like="C(k)")], atol=1e-9)
    assert_allclose(found["id"], params.Intercept + np.r_[0, params.filter(like="C(id)")])
    assert list(found["k"].index) == [1, 2, 3, 4, 5]
    assert fit(data).fixed_effects == {}


def test_a_row_of_leverage_one(data):
    data["once"] = 1.0 * (data.index == 5)
    with pytest.warns(InferenceWarning, match="leverage 1 alone identifies once"):
        ours = fit(data, "y ~ x1 + once | id + k", debias=False)
    with pytest.warns(InferenceWarning):
        assert_same_slopes(ours, fit(data, "y ~ x1 + once + C(id) + C(k)", debias=False))


def test_nested_effects_do_not_count_in_the_clusters_factor(data):
    ours, theirs = (fit(data, f, debias=False, **clustered("id")) for f in (ABSORBED, DUMMIES))
    assert_allclose(ours.bse**2 * (300 - 4 - 5), theirs.bse[SLOPES] ** 2 * (300 - 4 - 44))


@pytest.fixture
def two_large(monkeypatch):
    monkeypatch.setattr(effects, "MAX_DUMMY_LEVELS", 3)


@pytest.mark.usefixtures("two_large")
def test_two_large_effects_get_hc1(data):
    result = fit(data, ABSORBED, debias=False)
    assert result.cov_type == "HC1"
    assert "The covariance is HC1" in str(result.summary())
    assert_same_slopes(result, smf.ols(DUMMIES, data).fit(cov_type="HC1"))
    for options in ({"cov_type": "HC3"}, clustered("id", "CR2"), clustered("id", "CR3")):
        with pytest.raises(OptionError, match="cov_type='"):
            fit(data, ABSORBED, **options)
    assert np.isfinite(fit(data, ABSORBED, small_sample=True, **clustered("id")).pvalues).all()


def workers(n=150, firms=30, years=4):
    """A few workers move to the next firm, and some firms are cut off from the rest."""
    rng = np.random.default_rng(0)
    steps = np.cumsum(rng.random((n, years)) < 0.08, axis=1)
    firm = (rng.integers(firms, size=(n, 1)) + steps).ravel()
    frame = make_panel(n * years, 4).assign(id=np.repeat(np.arange(n), years), firm=firm)
    return frame.assign(x1=frame.x1 + 100 * frame.firm, y=frame.y + frame.firm**2)


@pytest.mark.filterwarnings("ignore::mlsig.MLSigWarning")  # of the dummies
@pytest.mark.parametrize("small", [3, 500])
def test_a_weakly_connected_network(monkeypatch, small):
    monkeypatch.setattr(effects, "MAX_DUMMY_LEVELS", small)
    data = workers()
    ours = fit(data, "y ~ x1 + x2 | id + firm", "linear", debias=False, cov_type="HC0")
    theirs = fit(data, "y ~ x1 + x2 + C(id) + C(firm)", "linear", debias=False, cov_type="HC0")
    assert_same_slopes(ours, theirs)
    assert ours.df_resid == theirs.df_resid > 600 - 2 - (150 + data.firm.nunique() - 1)
    moved = data.assign(firm=np.roll(data.firm, 4))
    with pytest.warns(DataWarning, match="do not connect"):
        predicted = ours.predict(moved)
    assert 0 < predicted.isna().sum() < 600
    assert_allclose(predicted, theirs.predict(moved), 1e-7)


def test_a_failure_to_converge_is_an_error(monkeypatch):
    monkeypatch.setattr(effects, "_ITERATIONS", 3)
    with pytest.raises(DataError, match="did not converge"):
        fit(workers(), "y ~ x1 + x2 | id + firm")


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_units_and_levels_do_not_matter(data, scale):
    plain = fit(data, ABSORBED, debias=False)
    moved = data.assign(
        x1=scale * (data.x1 + 1e4 * data.id + 1e4 * data.k), y=data.y + 1e5 * data.k
    )
    scaled = fit(moved, ABSORBED, debias=False)
    assert_allclose(scaled.tvalues, plain.tvalues, 1e-6)


def test_arrays(data, pool):
    X, ids = ["x1", "x2"], ["id", "k"]
    theirs = fit(data, "y ~ x1 + x2 | id + k", unlabeled=pool)
    model = MLAdjOLS(data.y, data[X], "spline", unlabeled=pool[X], absorb=(data[ids], pool[ids]))
    assert_same(model.fit(), theirs)
    pd.testing.assert_series_equal(model.fit().fixed_effects["k"], theirs.fixed_effects["k"])


@pytest.mark.parametrize("foreign", ["endog", "exog", "absorb", "features", "predictions"])
@pytest.mark.filterwarnings("ignore:features are not controls")
def test_polars_goes_by_position_beside_a_sorted_frame(data, foreign):
    data = data.sort_values("x2")
    parts = {"endog": data.y, "exog": data[["x1", "x2"]], "absorb": data[["id", "k"]]}
    parts |= {"features": data[["z"]], "predictions": data.f, "learner": "spline"}
    expected = MLAdjOLS(**parts).fit()
    assert_same(MLAdjOLS(**parts | {foreign: pl.from_pandas(parts[foreign])}).fit(), expected)
    for absorb in ([data.id, data.k], data[["id", "k"]].to_records(index=False)):
        assert_same(MLAdjOLS(**parts | {"absorb": absorb}).fit(), expected)
