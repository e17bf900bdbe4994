"""Collinear columns are dropped, and everything downstream follows."""

import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.stats.anova import anova_lm

from mlsig import DataError, DataWarning, MLAdjOLS, OptionError, calibrate, table

from ..helpers import CLUSTERED, assert_same, fit, model

pytestmark = pytest.mark.filterwarnings("ignore:Dropped .* in the labeled rows")
FULL, LEAN = "y ~ g + x1 + z + s + x2", "y ~ g + x1 + z + x2"


def summed(frame):
    return frame.assign(s=frame.x1 - 2 * frame.z)


@pytest.fixture
def data(data):
    return summed(data)


@pytest.fixture
def pool(pool):
    return summed(pool)


def test_the_later_column_goes_and_is_reported(data):
    with pytest.warns(DataWarning, match=r"^Dropped s: collinear.*meaning of x1, z depends") as got:
        result = fit(data, FULL)
    assert result.dropped_columns == ["s"] and fit(data, LEAN).dropped_columns == []
    assert result.params.index.equals(fit(data, LEAN).params.index)
    assert f"Warning: {got[0].message}" in result.summary(slim=True).extra_txt


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"method": "split"},
        {"target": "sample"},
        {"tail_guard": True, "label_prob": "p"},
        {"weights": "w", "features": ["k"], "predictions": "f", **CLUSTERED},
        {**CLUSTERED, "cov_type": "CR3"},
    ],
)
@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.filterwarnings("ignore:features are not controls")
def test_the_fit_is_that_without_the_column(data, pool, keywords, pooled):
    keywords = {**keywords, "unlabeled": pool if pooled else None}
    result, expected = (fit(data, formula, **keywords) for formula in (FULL, LEAN))
    for found in (result, pickle.loads(pickle.dumps(result))):
        assert_same(found, expected)
        assert found.dropped_columns == ["s"]
        for read in (
            lambda r: r.predict(pool),
            lambda r: r.get_prediction(pool).se_mean,
            lambda r: r.ols.predict(pool),
            lambda r: [r.chi2, r.df_model, r.df_resid, r.rsquared_adj, r.ols.fvalue],
            lambda r: r.wald_test_terms().table.astype(float),
            lambda r: r.t_test_pairwise("g").result_frame.astype(float),
        ):
            assert_allclose(read(found), read(expected), rtol=1e-7)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x1 + x2 + z + I(x1 - 2 * z)", r"^x1, z, I\(x1 - 2 \* z\) are collinear"),
        ("y ~ x1 + I(0 * x2)", r"I\(0 \* x2\) is zero"),
    ],
)
def test_raise_refuses(data, formula, message):
    with pytest.raises(DataError, match=message):
        model(data, formula, collinear="raise")
    with pytest.raises(OptionError, match="one of 'drop', 'raise'"):
        model(data, formula, collinear=True)


@given(seed=st.integers(0, 10_000), wide=st.booleans())
def test_the_kept_columns_are_those_that_raise_the_rank(seed, wide):
    rng = np.random.default_rng(seed)
    n, d = (12, 15) if wide else (60, 10)
    mixing = rng.integers(-2, 3, (6, d)) * (rng.random((6, d)) < 0.3)
    mixing[0, 0] = 1
    X = rng.normal(size=(n, 6)) @ mixing * 10.0 ** rng.integers(-6, 7, d)
    ranks = [0, *(np.linalg.matrix_rank(mixing[:, : j + 1]) for j in range(d))]
    made = MLAdjOLS(rng.normal(size=n), pd.DataFrame(X).add_prefix("c"))
    assert made.exog_names == [f"c{j}" for j in np.flatnonzero(np.diff(ranks))]


def test_a_cubic_in_the_year_is_kept_beside_a_true_copy(data, pool):
    data, pool = (frame.assign(year=1980 + frame.id) for frame in (data, pool))
    formula = "y ~ year + I(year ** 2) + I(year ** 3)"
    result = fit(data, f"{formula} + I(year - 2000)", unlabeled=pool)
    assert result.dropped_columns == ["I(year - 2000)"]
    assert_same(result, fit(data, formula, unlabeled=pool))


def test_terms_are_named_and_not_their_dummies(data):
    data = data.assign(treated=data.id % 2, county=data.id)
    with pytest.warns(DataWarning, match=r"Dropped treated:.*meaning of C\(id\) \(20 columns\) d"):
        model(data, "y ~ x1 + treated + C(id)")
    with pytest.warns(DataWarning, match=r"Dropped C\(county\) \(all 39 columns\):") as caught:
        model(data, "y ~ x1 + C(id) + C(county)")
    assert "[T." not in str(caught[0].message)


@pytest.mark.parametrize("cell", [("a", 1), ("c", 5)])
def test_an_empty_cell_of_an_interaction_is_the_cause(data, cell):
    data, cause = (
        data[(data.g != cell[0]) | (data.k != cell[1])],
        rf"no labeled row at \('{cell[0]}', {cell[1]}\)",
    )
    with pytest.warns(DataWarning, match=cause):
        assert fit(data, "y ~ g * C(k)").dropped_columns == ["g[T.c]:C(k)[T.5]"]
    with pytest.raises(DataError, match=cause):
        model(data, "y ~ g * C(k)", collinear="raise")


@pytest.mark.parametrize(
    "right", ["g * C(k) + x1", "cr(x1, df=3) * g", "C(k > 2) + C(k) + x1", "x2 + bs(x2, df=4)"]
)
def test_terms_that_lost_some_columns(data, right):
    data = data[(data.g != "b") | (data.k != 3)]
    result, whole = fit(data, f"y ~ {right}", debias=False), patsy.dmatrix(right, data)
    info, names = result.model.data.design_info, whole.design_info.column_names
    assert result.dropped_columns and info.term_names == whole.design_info.term_names
    assert_allclose(patsy.dmatrix(info, data), whole[:, ~np.isin(names, result.dropped_columns)])
    assert_allclose(result.predict(data), whole @ np.linalg.lstsq(whole, data.y, rcond=1e-10)[0])
    # The last term's type II test compares the fit with one that lacks it.
    last = info.term_names[-1]
    lean = np.asarray(whole)[:, : whole.design_info.term_name_slices[last].start]
    gain = np.sum((data.y - lean @ np.linalg.lstsq(lean, data.y, rcond=1e-10)[0]) ** 2)
    assert_allclose(anova_lm(result.ols, typ=2).loc[last, "sum_sq"], gain - result.ols.ssr)


def test_tests_of_a_dropped_column_are_refused(data):
    result = fit(data, FULL)
    for spec in ("s = 0", "x1 = 0, s = x2", {"s": 0}):
        with pytest.raises(OptionError, match="s was dropped as collinear"):
            result.wald_test(spec)
    with pytest.raises(OptionError, match="s went as collinear"):
        result.wald_test(np.eye(7))
    with pytest.raises(OptionError, match=r"C\(k\) lost C\(k\)\[T.5\]"):
        fit(data, "y ~ C(k > 2) + C(k)").t_test_pairwise("C(k)")


@pytest.mark.parametrize("dask", [False, True])
def test_unlabeled_rows_that_break_the_dependence(data, pool, dask):
    def rows(frame):
        return pytest.importorskip("dask.dataframe").from_pandas(frame, 3) if dask else frame

    assert_same(fit(data, FULL, unlabeled=rows(pool)), fit(data, LEAN, unlabeled=pool))
    broken = pool.assign(s=pool.s + 0.01 * (pool.index % 300 == 0))
    with pytest.raises(DataError, match=r"cannot tell s .*breaks that dependence, in 2 rows"):
        fit(data, FULL, unlabeled=rows(broken))


def test_a_column_that_only_unlabeled_rows_fill(data, pool):
    both = pd.concat([data.assign(rare=0), pool.assign(rare=pool.index == 3).astype({"rare": int})])
    with pytest.raises(DataError, match=r"cannot tell rare .* in 1 row"):
        fit(both, "y ~ x1 + rare", unlabeled="missing")


def test_no_prediction_rests_on_which_column_went(data, pool):
    result, new = fit(data, FULL), pool[:3].assign(s=[pool.s[0], 99, np.nan])
    result.remove_data()
    with pytest.warns(DataWarning, match="NaN in 1 row. The fit dropped s"):
        assert result.predict(new).isna().tolist() == [False, True, True]


@pytest.mark.parametrize("convert", [np.asarray, pd.DataFrame])
def test_arrays(data, pool, convert):
    X, rest = (convert(f.assign(const=1)[["const", "x1", "z", "s"]]) for f in (data, pool))
    result = MLAdjOLS(data.y.to_numpy(), X, "spline", unlabeled=rest).fit()
    assert_same(result, fit(data, "y ~ x1 + z", unlabeled=pool))
    assert result.dropped_columns == ["x3" if convert is np.asarray else "s"]
    for rows in (X, result.model.exog, result.model.data.orig_exog):
        assert_allclose(result.predict(rows), result.fittedvalues)
        assert_allclose(result.ols.predict(rows), result.ols.fittedvalues)


def test_a_table_says_what_was_dropped(data):
    fits = [fit(data, formula) for formula in ("y ~ x1", FULL)]
    shown = table(fits, keep=["x1", "s"], rename={"s": "sum"})
    assert "Dropped from (2) as collinear: sum." in " ".join(str(shown).split())
    assert shown.as_frame().index[:3].tolist() == ["x1", "", "Labeled N"]
    assert "collinear" not in str(table(fits, drop="s"))
    with pytest.raises(OptionError, match="s was dropped as collinear"):
        fits[1].plot_compare(terms="s")


def test_calibrate(data):
    tables = [
        calibrate(f"{formula} + center(w)", data, draws=3, learner="linear").table
        for formula in (FULL, LEAN)
    ]
    pd.testing.assert_frame_equal(*tables)
    with pytest.raises(DataError, match="are collinear"):
        calibrate(FULL, data, draws=3, collinear="raise")


def test_a_design_of_zeros_is_still_refused(data):
    with pytest.raises(DataError, match="is zero"):
        model(data, "y ~ 0 + I(0 * x1)")


def test_identified_coefficients_equal_statsmodels(data):
    data = data.assign(id=data.index % 40, treated=data.index % 2, post=(data.k > 2) * 1)
    formula = "y ~ treated * post + x1 + C(id) + C(k)"
    result = fit(data, formula, debias=False, cov_type="HC0")
    theirs, both = smf.ols(formula, data).fit(cov_type="HC0"), ["treated:post", "x1"]
    assert result.dropped_columns == ["treated", "post"]
    assert_allclose(result.params[both], theirs.params[both])
    assert_allclose(result.bse[both], theirs.bse[both])
