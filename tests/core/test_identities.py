from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mlsig import InferenceWarning, MLAdjOLS

from ..helpers import CLUSTERED, FORMULA, assert_same, fit, make_frame

seeds = st.integers(0, 10_000)
designs = st.sampled_from([{}, CLUSTERED, {**CLUSTERED, "cov_type": "CR3"}, {"tail_guard": True}])


def given_fit(data, pool, formula=FORMULA, **keywords):
    return fit(data, formula, None, predictions="f", unlabeled=pool, **keywords)


@pytest.mark.parametrize("cov_type", ["HC0", "HC1", "HC2", "HC3", "cluster"])
@pytest.mark.parametrize("weights", [None, "w"])
def test_least_squares_is_a_special_case(data, pool, cov_type, weights):
    options = {
        "cov_type": cov_type,
        "cov_kwds": {"groups": data["id"]} if cov_type == "cluster" else None,
    }
    theirs = smf.wls(FORMULA, data, weights=data["w"] if weights else 1.0).fit(**options)
    assert_same(fit(data, weights=weights, debias=False, **options), theirs)
    assert_same(fit(data, weights=weights, unlabeled=pool, learner_weight=0, **options), theirs)


def test_a_linear_learner_under_split_has_no_projection_term(data, pool):
    options = {"learner": "linear", "method": "split", "validation": np.arange(200) < 60}
    result = fit(data, unlabeled=pool, **options)
    assert_allclose(result.cov_params(), result.cov_e, rtol=1e-9)
    assert_allclose(result.params_learner, smf.ols(FORMULA, data[60:]).fit().params)


def test_sample_target_is_cov_e_without_debiasing(data, pool):
    result = fit(data, unlabeled=pool, target="sample")
    assert_allclose(result.cov_params(), result.cov_e)
    assert_allclose(result.params, fit(data, unlabeled=pool, debias=False).params)


def test_a_linear_prediction_gets_no_weight(data, pool):
    result = given_fit(*(frame.assign(f=3 + 1e6 * frame.x1) for frame in (data, pool)))
    assert result.learner_weights.tolist() == [0]


@pytest.mark.filterwarnings("ignore::mlsig.MLSigWarning")
class TestInvariance:
    @given(seeds, designs, st.floats(-50, 50), st.floats(-50, 50))
    def test_adding_a_line_to_the_predictions(self, seed, design, level, slope):
        frames = make_frame(120, seed), make_frame(200, seed + 1)
        moved = (frame.assign(f=frame.f + level + slope * frame.x2) for frame in frames)
        assert_same(given_fit(*moved, **design), given_fit(*frames, **design), 1e-6)

    @given(seeds, designs, st.floats(-9, 9))
    def test_rescaling_the_weights(self, seed, design, power):
        frames = make_frame(120, seed), make_frame(200, seed + 1)
        moved = [frame.assign(w=frame.w * 10**power) for frame in frames]
        results = (fit(a, unlabeled=b, weights="w", **design) for a, b in (frames, moved))
        assert_same(*results, 1e-6)

    @given(seeds, designs)
    def test_reparametrising_the_design(self, seed, design):
        frames = make_frame(120, seed), make_frame(200, seed + 1)
        plain = given_fit(*frames, "y ~ x1 + x2", **design)
        mixed = given_fit(*frames, "y ~ I(x1 + 3 * x2 - 2) + I(x2 / 5 + 1)", **design)
        back = np.array([[1, -2, 1], [0, 1, 0], [0, 3, 0.2]])
        assert_allclose(back @ mixed.params, plain.params, atol=1e-8)
        assert_allclose(
            back @ mixed.cov_params().to_numpy() @ back.T, plain.cov_params(), atol=1e-7
        )

    @given(seeds, designs)
    def test_reordering_the_rows(self, seed, design):
        frames = make_frame(120, seed), make_frame(200, seed + 1)
        shuffled = (frame.sample(frac=1, random_state=seed) for frame in frames)
        assert_same(given_fit(*shuffled, **design), given_fit(*frames, **design), 1e-6)


def test_columns_on_very_different_scales(data, pool):
    scaled = [frame.assign(x1=frame.x1 * 1e-8, x2=frame.x2 * 1e9) for frame in (data, pool)]
    plain, result = fit(data, unlabeled=pool), fit(scaled[0], unlabeled=scaled[1])
    assert_allclose(result.tvalues, plain.tvalues, rtol=1e-7)
    assert_allclose(result.chi2, plain.chi2, rtol=1e-7)
    assert_allclose(result.wald_test("x1, x2").statistic, plain.wald_test("x1, x2").statistic)
    assert_allclose(result.ols.tvalues, plain.ols.tvalues, rtol=1e-7)


def test_year_and_its_square(data, pool):
    frames = [frame.assign(t=2000 + 3 * frame.k) for frame in (data, pool)]
    raw = given_fit(*frames, "y ~ t + I(t ** 2)")
    centred = given_fit(*frames, "y ~ I(t - 2009) + I((t - 2009) ** 2)")
    assert_allclose(raw.tvalues.iloc[2], centred.tvalues.iloc[2], rtol=1e-7)
    assert_allclose(raw.chi2, centred.chi2, rtol=1e-7)


def exact_least_squares(X, y):
    X, y = np.vectorize(Fraction)(X), np.vectorize(Fraction)(y)
    system = np.column_stack([X.T @ X, X.T @ y])
    for j in range(len(system)):
        system[j] /= system[j, j]
        for i in set(range(len(system))) - {j}:
            system[i] -= system[i, j] * system[j]
    return system[:, -1].astype(float)


@pytest.mark.filterwarnings("ignore:The stand-in for y is wrong in none")
def test_longley_keeps_the_precision_of_statsmodels():
    longley = sm.datasets.longley.load_pandas()
    X, y = sm.add_constant(longley.exog).to_numpy(), longley.endog.to_numpy()
    exact, theirs = exact_least_squares(X, y), sm.OLS(y, X).fit(cov_type="HC3")
    allowed = np.abs(theirs.params / exact - 1).max()
    ours = MLAdjOLS(y, X, "linear").fit(debias=False)
    assert np.abs(ours.params / exact - 1).max() <= max(allowed, 1e-10)
    assert_allclose(ours.bse, theirs.bse, rtol=1e-7)
    # With f = y and a weight of 1, the estimate is the projection over all rows, found from sums.
    pooled = MLAdjOLS(y[::2], X[::2], unlabeled=X[1::2], predictions=(y[::2], y[1::2]))
    estimate = pooled.fit(learner_weight=1, debias=False).params
    assert_allclose(estimate, exact, rtol=max(allowed, 1e-9))


def test_a_row_with_leverage_one(data):
    data = data.assign(one=np.arange(200) == 7)
    with pytest.warns(InferenceWarning, match=r"leverage 1 alone identifies one\[T.True\]\."):
        result = fit(data, "y ~ x1 + one", debias=False)
    rest = smf.ols("y ~ x1", data.drop(7)).fit(cov_type="HC3")
    assert_allclose(result.bse[["Intercept", "x1"]], rest.bse)
    line = rest.get_prediction(data.loc[[7]]).se_mean[0]
    assert_allclose(result.bse["one[T.True]"] ** 2, (rest.resid**2).mean() + line**2)


@pytest.mark.filterwarnings("ignore:.*leverage 1")
def test_cr3_with_dummies_for_the_clusters_is_the_jackknife_of_the_within_fit(data):
    options = {**CLUSTERED, "cov_type": "CR3", "debias": False}
    result = fit(data, "y ~ x1 + C(id)", "linear", **options)
    within = data[["y", "x1"]] - data.groupby("id")[["y", "x1"]].transform("mean")
    slopes = pd.Series(
        {g: smf.ols("y ~ 0 + x1", within[data.id != g]).fit().params.iloc[0] for g in set(data.id)}
    )
    assert_allclose(result.bse["x1"] ** 2, ((slopes - result.params["x1"]) ** 2).sum())
