import io
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.anova import anova_lm

import mlsig
from mlsig import InferenceWarning, OptionError, UnavailableError
from mlsig._core import freedom, sandwich

from ..core import naive
from ..helpers import CLUSTERED, assert_same, fit, make_frame

FORMULA = "y ~ x1 + x2 + z"
CONSTRAINTS = [np.eye(4)[[1]], np.array([[0, 1.0, -2, 0]]), np.eye(4)[1:], np.eye(4)]


def from_terms(terms, R):
    s, q = terms @ R.T, len(R)
    u = np.einsum("ij,jk,ik->i", s, np.linalg.inv(s.T @ s), s)
    return q * (q + 1) / (u @ u - q / len(s))


def from_design(rows, ids, R, reduced):
    """Pustejovsky and Tipton's, with every n by n matrix written out."""
    left, q, g, plain = np.eye(len(ids)) - rows.X @ rows.p.T, len(R), [], 0
    for at in (np.flatnonzero(ids == unit) for unit in set(ids)):
        values, vectors = np.linalg.eigh(left[at] @ left[at].T)
        g.append(left[at].T @ (vectors / np.sqrt(values)) @ vectors.T @ rows.p[at] @ R.T)
        plain = plain + R @ rows.p[at].T @ left[at] @ left[at].T @ rows.p[at] @ R.T
    whiten = np.linalg.inv(np.linalg.cholesky(sum(one.T @ one for one in g))).T
    P = np.einsum("ins,jnt->ijst", g @ whiten, g @ whiten, optimize=True)
    df = q * (q + 1) / ((np.einsum("ijss->ij", P) ** 2).sum() + np.einsum("ijst,ijts", P, P))
    share = np.linalg.eigvalsh(whiten.T @ plain @ whiten)[0] * len(g) / (len(g) - 1)
    return df if reduced or q == 1 else df * min(share, 1)


@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.parametrize("cov_type", ["HC1", "HC3", "cluster", "CR3"])
def test_against_naive(cov_type, pooled):
    data = make_frame(60, 3).assign(id=lambda frame: frame.id % 12)
    both = pd.concat([data, make_frame(90, 4)]) if pooled else data
    X, grouped = (
        np.column_stack([np.ones(len(both)), both[["x1", "x2", "z"]]]),
        "HC" not in cov_type,
    )
    ids, w = both.id.to_numpy() if grouped else np.arange(len(both)), both.w.to_numpy()
    terms = naive.crossfit(data.y.to_numpy(), X, both[["f"]].to_numpy(), w, 1, ids, cov_type)[
        "terms"
    ]
    options = {"predictions": "f", "weights": "w", "unlabeled": both[60:] if pooled else None}
    options |= {"cov_type": cov_type, "cov_kwds": {"groups": "id"} if grouped else None}
    result = fit(data, FORMULA, None, small_sample=True, **options)
    for R in CONSTRAINTS:
        design = from_design(naive.RowSet(X[:60], w[:60]), ids[:60], R, cov_type[-1] == "3")
        df, q = min(from_terms(terms, R), design, result.df_resid_inference), len(R)
        gap = R @ result.params
        F = gap @ np.linalg.solve(R @ terms.T @ terms @ R.T, gap) * (df - q + 1) / (df * q)
        test = result.wald_test(R)
        assert_allclose([test.statistic, test.df_denom], [F, df - q + 1], 1e-7)
        assert_allclose(test.pvalue, stats.f.sf(F, q, df - q + 1), 1e-6)


def test_textbook_cases():
    """A mean has n - 1, and the means of equal clusters have Hotelling's test."""
    data = make_frame(60, 1).assign(id=np.arange(60) % 6, pair=np.arange(60))
    for groups, df in (("pair", 59), ("id", 5)):
        result = fit(data, "y ~ 1", cov_type="CR2", cov_kwds={"groups": groups}, small_sample=True)
        assert_allclose(result.df_inference, df)
    data["g"] = np.arange(60) // 30
    result = fit(data, "y ~ 0 + C(g)", **{**CLUSTERED, "cov_type": "CR2"}, small_sample=True)
    assert_allclose(result.model_test(True).df_denom, 6 - 2)


@pytest.fixture
def result(data):
    return fit(data[:60], small_sample=True, unlabeled=data[60:])


def test_every_test_and_interval_uses_them(result, data):
    df = result.df_inference
    assert df.nunique() == 5
    assert result.use_t
    assert_allclose(result.pvalues, 2 * stats.t.sf(abs(result.tvalues), df))
    assert_allclose(result.conf_int(0.1)[1], result.params + stats.t.isf(0.05, df) * result.bse)
    each = result.t_test(np.eye(5))
    assert_allclose(each.pvalue, result.pvalues)
    assert_allclose(each.conf_int(), result.conf_int())
    assert_allclose(result.f_test("3 * x1 = 0").pvalue, result.pvalues.x1)
    g = result.wald_test("g[T.b], g[T.c]").pvalue
    assert_allclose(result.wald_test("g[T.b] - g[T.c], g[T.c], 2 * g[T.b]").pvalue, g)
    assert_allclose(float(result.wald_test_terms().table.pvalue["g"]), g)
    assert_allclose(anova_lm(result, typ=3)["PR(>F)"]["g"], g)
    pairs = result.t_test_pairwise("g").result_frame
    assert_allclose(pairs["P>|t|"]["c-b"], result.t_test("g[T.c] - g[T.b]").pvalue)
    slopes = result.wald_test(np.eye(5)[1:])
    assert_allclose([result.f_pvalue, result.chi2_pvalue], [slopes.pvalue] * 2)
    assert_allclose(result.fvalue, slopes.statistic)
    expected = result.t_test(result.model.exog[:3]).conf_int()
    assert_allclose(result.get_prediction(data[:3]).conf_int(), expected)
    assert_allclose(result.compare().pvalue, result.pvalues)
    text = str(result.summary())
    assert f"F(4, {slopes.df_denom:.1f})" in text
    assert f" {df.x1:.1f} " in text
    low, high = result.conf_int().loc["x1"]
    assert f"[{low:.3f}, {high:.3f}]" in str(mlsig.table(result, below="ci"))


def test_it_changes_no_estimate_or_standard_error(result, data):
    plain = fit(data[:60], unlabeled=data[60:])
    assert_same(result, plain, 1e-14)
    assert (result.pvalues > plain.pvalues).all()
    assert np.isinf(plain.df_inference).all()
    with pytest.raises(OptionError, match="Leave use_t out"):
        fit(data, small_sample=True, use_t=False)


def test_a_test_without_them_says_so(result):
    with pytest.warns(InferenceWarning, match="leaves out small_sample"):
        assert result.t_test("x1", use_t=False).pvalue < result.pvalues.x1
    with pytest.warns(InferenceWarning, match="leaves out small_sample"):
        result.wald_test("x1, x2", use_f=False)


def test_saved_with_and_without_rows(result):
    whole, trimmed = io.BytesIO(), io.BytesIO()
    result.save(whole)
    result.save(trimmed, remove_data=True)
    whole, trimmed = (pickle.loads(file.getvalue()) for file in (whole, trimmed))
    assert whole.t_test("x1 = x2").pvalue == result.t_test("x1 = x2").pvalue
    assert str(trimmed.summary()) == str(result.summary())
    assert trimmed.t_test("x1 = 1").pvalue == result.t_test("x1 = 1").pvalue
    with pytest.raises(UnavailableError, match="remove_data"):
        trimmed.t_test("x1 = x2")


def test_the_summary_names_a_verdict_that_it_would_reverse(result, data):
    plain = fit(data[:60], unlabeled=data[60:])
    between = (plain.pvalues.x2 + result.pvalues.x2) / 2
    text = " ".join(str(plain.summary(alpha=between)).split())
    assert "small_sample=True would reverse" in text
    assert f"x2 (p={result.pvalues.x2:.1e})" in text
    assert "would reverse" not in str(plain.summary(alpha=1e-100)) + str(result.summary())


def test_a_joint_test_with_no_degrees_of_freedom_is_withheld(data):
    for j in range(8):
        data[f"d{j}"] = (data.index % 100 == j) * np.where(data.index < 100, 1, 0.1)
    rare = [f"d{j}" for j in range(8)]
    result = fit(data, f"y ~ x1 + {' + '.join(rare)}", small_sample=True)
    with pytest.warns(InferenceWarning, match="Too few rows carry"):
        assert np.isnan(result.wald_test(rare).pvalue)
    assert "not testable" in str(result.summary())


def test_the_shortcuts_for_large_fits_are_close(monkeypatch):
    data, pool = make_frame(1500, 1), make_frame(6000, 2)
    options = {"unlabeled": pool, "predictions": "f", "small_sample": True}
    exact = fit(data, FORMULA, None, **options)
    monkeypatch.setattr(freedom, "_WORK", 0)
    monkeypatch.setattr(sandwich, "_KEPT", 1000)
    quick = fit(data, FORMULA, None, **options)
    assert not np.array_equal(quick.df_inference, exact.df_inference)
    assert_allclose(quick.df_inference, exact.df_inference, 0.02)
    assert_allclose(quick.model_test().df_denom, exact.model_test().df_denom, 0.02)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("slowdown", [0, np.inf])
@pytest.mark.parametrize("groups", [None, "id", "many"])
def test_many_coefficients_at_once(monkeypatch, groups, slowdown, weights):
    """Each way to sum over pairs of clusters, against the n by n matrices."""
    monkeypatch.setattr(freedom, "_SLOWDOWN", slowdown)
    monkeypatch.setattr(freedom, "_STRIP", 32)
    data = make_frame(90, 5).assign(level=np.arange(90) % 20, many=np.arange(90) ** 2 // 100)
    data["id"] = np.arange(90) // 9
    options = {"cov_type": "CR2", "cov_kwds": {"groups": groups or np.arange(90)}}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InferenceWarning)
        result = fit(
            data, "y ~ x1 + C(level)", "linear", weights=weights, small_sample=True, **options
        )
    rows = naive.RowSet(result.model.exog, data.w.to_numpy() if weights else np.ones(90))
    ids = data[groups].to_numpy() if groups else np.arange(90)
    expected = [from_design(rows, ids, R[None], True) for R in np.eye(21)[::5]]
    assert_allclose(result.df_inference[::5], expected, 1e-7)


def test_lags_and_a_short_dimension_cost_degrees_of_freedom(data):
    def df(**options):
        return fit(data, "y ~ 1", small_sample=True, **options).df_inference.item()

    none, many = (df(cov_type="HAC", cov_kwds={"maxlags": lags}) for lags in (0, 9))
    assert_allclose(none, df(cov_type="HC0"))
    assert_allclose(1 / many - 1 / none, 2 * np.sum((np.arange(1, 10) / 10) ** 2) / 200)
    one_way = [df(cov_type="cluster", cov_kwds={"groups": groups}) for groups in ("id", "k")]
    assert_allclose(df(cov_type="cluster", cov_kwds={"groups": ["id", "k"]}), min(one_way))
