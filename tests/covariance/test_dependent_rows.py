"""Two-way clusters, HAC and CR2."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from sklearn.model_selection import GroupKFold, KFold

from mlsig import DataError, DataWarning, InferenceWarning, OptionError

from ..core import naive
from ..helpers import FORMULA, Cubic, assert_same, fit, make_frame
from ..models.within import conftest as panel_fixtures
from ..models.within.helpers import clustered

TWO_WAY = clustered(["id", "t"])

# These tests use the panel's fixtures in place of the usual ones.
data, pool = panel_fixtures.data, panel_fixtures.pool


def hac(**cov_kwds):
    return {"cov_type": "HAC", "cov_kwds": cov_kwds}


def assert_is_statsmodels(data, ours, theirs, weighted):
    result = fit(data, weights="w" if weighted else None, debias=False, use_t=True, **ours)
    expected = smf.wls(FORMULA, data, weights=data.w if weighted else 1.0).fit(use_t=True, **theirs)
    for found in (result, result.ols_robust):
        assert_same(found, expected)
        assert_allclose(found.pvalues, expected.pvalues, 1e-7)
        assert_allclose(found.fvalue, expected.fvalue)


@pytest.mark.parametrize("weighted", [False, True])
def test_two_way_is_statsmodels(data, weighted):
    assert_is_statsmodels(data, TWO_WAY, clustered(data[["id", "t"]].to_numpy()), weighted)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    "cov_kwds",
    [
        {"maxlags": 4},
        {"maxlags": 0},
        {"maxlags": None},
        {"maxlags": 3, "use_correction": True},
        {"maxlags": 2, "kernel": "uniform"},
        {"maxlags": 3, "weights_func": lambda lags: 0.9 * 0.5 ** np.arange(lags + 1)},
    ],
)
def test_hac_is_statsmodels(data, cov_kwds, weighted):
    data.loc[[3, 50], "x1"] = np.nan
    assert_is_statsmodels(data, hac(**cov_kwds), hac(**cov_kwds), weighted)


def test_repeated_times_give_driscoll_kraay(data):
    kwds = {"time": pd.factorize(data.t, sort=True)[0], "maxlags": 3, "use_correction": False}
    theirs = {"cov_type": "hac-groupsum", "cov_kwds": kwds}
    result = fit(data, debias=False, use_t=True, **hac(time="t", maxlags=3))
    assert_same(result, smf.ols(FORMULA, data).fit(**theirs))
    assert result.df_resid_inference == data.t.nunique() - 1
    assert "Driscoll-Kraay" in str(result.summary())


@pytest.mark.parametrize(
    "times",
    [
        np.arange(300) - 150,
        np.linspace(-3, 7, 300) ** 3,
        pd.date_range("1650-01-01", periods=300, unit="s"),
        pd.date_range("2020-10-20", periods=300, freq="60min", tz="Europe/Paris"),
        pd.period_range("1950Q1", periods=300, freq="Q"),
        pd.date_range("2020-01-01", periods=300).date,
        pd.to_timedelta(np.arange(300), "D"),
        pd.Categorical(*[np.roll(np.arange(300), 20)] * 2, ordered=True),
    ],
)
def test_a_time_column_orders_the_rows(data, times):
    shuffled = data.assign(t=times).sample(frac=1, random_state=0)
    expected = fit(data, learner=Cubic(), **hac(maxlags=4))
    assert_same(fit(shuffled, learner=Cubic(), **hac(maxlags=4, time="t")), expected)


def test_ways_to_give_two_dimensions(data, pool):
    both, expected = ["id", "t"], fit(data, "y ~ x1", "linear", **TWO_WAY)
    columns = data.id, data.t.astype(str)
    for groups in (tuple(both), data[both], data[both].to_numpy(), columns, list(columns)):
        assert_same(fit(data, "y ~ x1", "linear", **clustered(groups)), expected)
    expected = fit(data, "y ~ x1", "linear", unlabeled=pool, **TWO_WAY)
    for groups in (data[both], (data[both].to_numpy(), pool[both].to_numpy())):
        assert_same(fit(data, "y ~ x1", "linear", unlabeled=pool, **clustered(groups)), expected)
    assert "40 and 60" in str(expected.summary())


def test_a_matrix_that_needs_repair(data):
    data["k"] = data.index % 25
    formula, options = "y ~ x1 + C(k)", clustered(["id", "t"])
    theirs = smf.ols(formula, data).fit(**clustered(data[["id", "t"]].to_numpy()))
    assert np.linalg.eigvalsh(theirs.cov_params())[0] < 0
    with pytest.warns(InferenceWarning, match="negative eigenvalues"):
        ours = fit(data, formula, "linear", **options)
    with pytest.warns(InferenceWarning, match="negative eigenvalues"):
        rescaled = fit(data.assign(x1=1000 * data.x1), formula, "linear", **options)
    assert np.linalg.eigvalsh(ours.cov_params())[0] > -1e-12
    assert_allclose(rescaled.bse.x1 * 1000, ours.bse.x1)


def test_a_negative_variance_is_no_discovery():
    """Pure noise in 6 by 6 clusters, where the matrix often needs repair."""
    pvalues = []
    for seed in range(60):
        frame = make_frame(120, seed).assign(y=lambda f: f.z, id=lambda f: f.id % 6)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = fit(frame, "y ~ x1", "linear", use_t=True, **clustered(["id", "k"]))
        pvalues += [result.pvalues.x1] * any("x1 by over 10%" in str(w.message) for w in caught)
    assert len(pvalues) > 5
    assert min(pvalues) > 0.01


def test_rows_that_are_not_in_time_order(data):
    assert "order of the rows is taken" in " ".join(str(fit(data, **hac()).summary()).split())
    with pytest.warns(DataWarning, match="dates are out of order"):
        fit(data.set_axis(pd.to_datetime(data.t, unit="D")), **hac())


def products(data, pool):
    """L and T, and the residuals that go with each, for a learner weight of 0.6."""
    both = pd.concat([data, pool])
    X = np.column_stack([np.ones(len(both)), both.x1, both.x2])
    L, T = naive.RowSet(X[: len(data)], data.w.to_numpy()), naive.RowSet(X, both.w.to_numpy())
    return both, (L, L.res((data.y - 0.6 * data.f).to_numpy())), (T, T.res(0.6 * both.f.to_numpy()))


def given(data, pool, **options):
    options |= {"predictions": "f", "learner_weight": 0.6, "weights": "w", "unlabeled": pool}
    return fit(data, "y ~ x1 + x2", None, **options).cov_params()


def test_two_way_with_unlabeled_rows(data, pool):
    both, (L, a), (T, c) = products(data, pool)
    total = 0
    for sign, ids in ((1, both.id), (1, both.t), (-1, 1000 * both.id + both.t)):
        own, every = (
            L.terms(a, "cluster", ids[:300].to_numpy()),
            T.terms(c, "cluster", ids.to_numpy()),
        )
        terms = np.array([own.get(unit, 0) + term for unit, term in every.items()])
        total = total + sign * terms.T @ terms
    assert_allclose(given(data, pool, **TWO_WAY), total, 1e-9)


def test_hac_with_unlabeled_rows(data, pool):
    data["t"], pool["t"] = 10 * data.t, 5 * pool.t  # half of the pool's times have no label
    both, (L, a), (T, c) = products(data, pool)
    terms = T.p * c[:, None]
    terms[:300] += L.p * a[:, None]
    steps = both.t.rank(method="dense").to_numpy()
    kernel = np.maximum(1 - np.abs(steps[:, None] - steps) / 5, 0)
    assert_allclose(given(data, pool, **hac(time="t", maxlags=4)), terms.T @ kernel @ terms, 1e-9)


def test_cr2_with_unlabeled_rows(data, pool):
    both, *fits = products(data, pool)
    terms = np.zeros((60, 3))
    for rows, resid in fits:
        left = np.eye(len(resid)) - rows.X @ rows.p.T
        for unit in set(both.id[: len(resid)]):
            at = np.flatnonzero(both.id[: len(resid)] == unit)
            values, vectors = np.linalg.eigh(left[at] @ left[at].T)
            terms[unit] += rows.p[at].T @ (vectors / np.sqrt(values)) @ vectors.T @ resid[at]
    assert_allclose(given(data, pool, **clustered("id", "CR2")), terms.T @ terms, 1e-9)


class Spy:
    """Fails if it predicts a row that is too close to one that it was trained on."""

    def __init__(self, close):
        self.close = close

    def fit(self, X, y):
        self.seen = X[:, -2:]

    def predict(self, X):
        assert not self.close(np.abs(X[:, None, -2:] - self.seen)).any()
        return X[:, 0] ** 2


@pytest.mark.filterwarnings("ignore::mlsig.ShiftWarning")
@pytest.mark.parametrize(
    ("options", "close"),
    [(TWO_WAY, lambda gaps: gaps == 0), (hac(time="t", maxlags=4), lambda gaps: gaps[..., 1] <= 4)],
)
def test_no_row_is_predicted_from_those_that_it_depends_on(data, pool, options, close):
    keywords = {"features": ["id", "t"], "unlabeled": pool}
    result = fit(data, "y ~ x1", Spy(close), **keywords, **options)
    known = [frame.assign(f=frame.x1**2) for frame in (data, pool)]
    assert_same(
        result, fit(known[0], "y ~ x1", None, unlabeled=known[1], predictions="f", **options)
    )
    with pytest.raises(ValueError, match="AssertionError"):
        fit(data, "y ~ x1", Spy(close), **keywords)


def test_nested_dimensions_are_the_coarser(data, pool):
    with pytest.warns(InferenceWarning, match="only 12 clusters"):
        fits = [
            fit(data, unlabeled=pool, learner_weight=0, **clustered(groups))
            for groups in (["id", "region"], "region")
        ]
    assert_same(*fits)


def test_folds_of_ones_own_in_time(data):
    assert_same(*(fit(data, folds=f, **hac(maxlags=0)) for f in (5, KFold(5))))
    with pytest.warns(InferenceWarning, match="not blocks of time"):
        fit(data, folds=GroupKFold(), **hac(time="t"))


@pytest.mark.filterwarnings("ignore:The groups parameter")
@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        (clustered(["id", "t"], "CR2"), OptionError, "has 2 columns"),
        (clustered(["id", "t", "k"]), OptionError, "has 3 columns"),
        ({**TWO_WAY, "folds": KFold()}, OptionError, "two dimensions"),
        (hac(groups="id"), OptionError, "would ignore groups"),
        ({"cov_kwds": {"maxlags": 2}}, OptionError, "That is for 'HAC'"),
        (hac(maxlags=-1), OptionError, "at least 0"),
        (hac(maxlags=299), DataError, "Lower it"),
        (hac(maxlags=200), DataError, "nothing to train on"),
        (hac(kernel="parzen"), OptionError, "'bartlett', 'uniform'"),
        (hac(maxlags=2, kernel=lambda lags: [1]), OptionError, "3 weights"),
        (hac(time="g"), DataError, "numbers or dates"),
        ({**hac(), "n_repeats": 2}, OptionError, "same blocks"),
        ({**hac(time="t"), "folds": KFold()}, OptionError, "divides"),
    ],
)
def test_refusals(data, options, error, message):
    with pytest.raises(error, match=message):
        fit(data, **options)


def test_unlabeled_rows_need_a_time(data, pool):
    with pytest.raises(OptionError, match="Name its column"):
        fit(data, unlabeled=pool, **hac(maxlags=2))
    with pytest.raises(DataError, match="numbers in data and dates in unlabeled"):
        fit(data, unlabeled=pool.assign(t=pd.to_datetime(pool.t, unit="D")), **hac(time="t"))
