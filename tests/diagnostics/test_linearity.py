from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from mlsig import MLAdjOLS, MLAdjOLSResults, UnavailableError

from ..core.naive import RowSet
from ..helpers import CLUSTERED, Cubic, fit

FORMULA = "y ~ a + b + c"


def frame(curve=lambda d: 0, n=400, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 5)), columns=[*"abcze"])
    data = data.assign(id=np.arange(n) % 40, w=rng.uniform(0.5, 2, n), g=rng.choice([*"pqr"], n))
    return data.assign(y=data.a + curve(data) + data.e, fold=data.id % 4)


def text_of(result, **keywords):
    return " ".join(str(result.summary(**keywords)).split())


def naive(data, f, w, ids):
    """The two z of docs/method.md."""
    X, y = np.column_stack([np.ones(len(data)), data[[*"abc"]]]), data.y.to_numpy()
    L, g = RowSet(X, w), np.zeros(len(y))
    e = L.res(y)
    for fold in data.fold.unique():
        rows = (data.fold == fold).to_numpy()
        rest = RowSet(X[rows], w[rows]).res(f[rows])
        g[rows] = rest / np.sqrt(np.mean(w[rows] * rest**2))

    def scores(columns):
        terms = pd.DataFrame(columns * (w * e / np.sqrt(1 - L.h))[:, None]).groupby(ids).sum()
        return (w * e) @ columns, (terms.T @ terms).to_numpy()

    total, cov = scores(g[:, None])
    learner = total[0] / np.sqrt(2 * cov[0, 0])
    tamed = np.tanh(stats.zscore(y - e) / 2)
    powers = L.res(np.column_stack([tamed**2, tamed**3]))
    total, cov = scores(powers)
    classical = w @ e**2 / (len(y) - 4) * (powers.T * w) @ powers
    chi2 = min(total @ np.linalg.solve(one, total) for one in (cov, classical))
    return learner, stats.norm.isf(stats.chi2.sf(chi2, 2))


@pytest.mark.filterwarnings("ignore:.*weights:mlsig.MLSigWarning")
@pytest.mark.parametrize("options", [{}, {"weights": "w"}, CLUSTERED])
@pytest.mark.parametrize(
    ("curve", "larger"), [(lambda d: d.b**2 / 3, 0), (lambda d: d.a**2 / 4, 1)], ids=["off", "on"]
)
def test_against_a_naive_version(curve, larger, options):
    data = frame(curve)
    result = fit(data, FORMULA, Cubic(), folds="fold", **options)
    w = data.w.to_numpy() if "weights" in options else np.ones(len(data))
    ids = data.id.to_numpy() if "cov_type" in options else data.index
    both = naive(data, result.learner_predictions.to_numpy()[:, 0], w, ids)
    test = result.linearity_test()
    assert_allclose(test.statistic, both[larger])
    assert_allclose(test.pvalue, 1 - stats.norm.cdf(max(both)) ** 2, 1e-5)


@pytest.mark.parametrize(
    ("curve", "sources"),
    [
        (lambda d: d.b**2 - 0.7 * d.c**2, ["b", "c"]),
        (lambda d: d.b * d.c, ["b:c"]),
        (lambda d: 2 * d.b * (d.g == "p"), ["b:g"]),
    ],
)
def test_it_names_what_to_respecify(curve, sources):
    data = frame(curve, 2000)
    result = fit(data, f"{FORMULA} + g")
    test = result.linearity_test()
    assert test.pvalue < 1e-6
    assert list(test.sources.index) == sources
    missed = fit(data.assign(y=curve(data)), f"{FORMULA} + g", "linear").ols.resid.var()
    assert_allclose(test.sources.sum(), missed / data.y.var(), atol=0.03)
    assert f"{sources[0]} {test.sources.iloc[0]:.1%}" in text_of(result, slim=True)
    assert f"Linearity test p={test.pvalue:.1e}" in text_of(result)
    assert f"{test.sources.iloc[0]:.1%}" in repr(test)


@pytest.mark.filterwarnings("ignore::mlsig.MLSigWarning")
def test_sources_among_awkward_variables():
    data = frame(lambda d: d.b**2).assign(year=1976, lists=lambda d: [[0] * k for k in d.id])
    outside = data.b.to_numpy()  # noqa: F841  (the formula uses it)
    for right, source in [("b + year + lists.str.len()", "b"), ("outside", "outside")]:
        assert fit(data, f"y ~ {right}").linearity_test().sources.index[0] == source


@pytest.mark.filterwarnings("ignore::mlsig.InferenceWarning")
def test_few_clusters_do_not_hide_the_main_source():
    data = frame(lambda d: d.b**2 + 0.3 * d.b * d.c, 3000).assign(id=lambda d: d.id % 10)
    assert fit(data, FORMULA, **CLUSTERED).linearity_test().sources.index[0] == "b"


@pytest.mark.parametrize("label", ["s{}".format, int], ids=["text", "codes"])
def test_a_category_counts_with_all_its_levels(label):
    data = frame(lambda d: 2 * d.b * np.sin(d.id), 3000).assign(state=lambda d: d.id.map(label))
    line, right = (fit(data, f"y ~ a + b {sign} C(state)") for sign in "+*")
    gain = right.ols.rsquared_adj - line.ols.rsquared_adj
    assert_allclose(line.linearity_test().sources["b:state"], gain, atol=0.03)


@pytest.mark.filterwarnings("ignore:features are not controls")
def test_a_number_that_is_cut_into_levels_stays_a_number():
    result = fit(frame(lambda d: d.b**2, 2000), "y ~ a + C(b > 0)", features=["b"])
    assert_allclose(result.linearity_test().sources["b"], 0.5, atol=0.05)


def test_a_missing_intercept_is_blamed_on_no_variable():
    result = fit(frame(lambda d: 2), "y ~ 0 + a + b")
    assert result.linearity_test().sources.empty
    assert "A missing intercept can also be the cause" in text_of(result)


def test_the_right_formula_passes():
    result = fit(frame(lambda d: d.b * d.c), "y ~ a + b * c")
    assert result.linearity_test().pvalue > 0.05
    assert "linearity test rejects" not in text_of(result)


@pytest.mark.filterwarnings("ignore:features are not controls")
def test_features_join_the_null_and_it_says_so():
    data = frame(lambda d: d.z)
    result = fit(data, FORMULA, features=["z"])
    test = result.linearity_test()
    assert test.pvalue < 1e-6 < fit(data, FORMULA).linearity_test().pvalue
    assert "features add nothing" in test.null
    assert list(test.sources.index) == ["z"]
    given = MLAdjOLS.from_formula(FORMULA, data, predictions="z").fit().linearity_test()
    assert given.pvalue < 1e-6
    assert "predictions add nothing" in given.null


@pytest.mark.parametrize(
    "options",
    [
        {"absorb": "id"},
        {"method": "split"},
        {"n_repeats": 2},
        {"label_prob": 0.5, "unlabeled": frame(seed=1)},
        {"cov_type": "HAC"},
        {"cov_type": "cluster", "cov_kwds": {"groups": ["id", "t"]}},
    ],
    ids=lambda options: next(iter(options)),
)
def test_under_other_options(options):
    def pvalue(data):
        return fit(data.assign(t=data.index // 10), FORMULA, **options).linearity_test().pvalue

    assert pvalue(frame(lambda d: d.b * d.c)) < 0.01 < pvalue(frame())


def test_units_types_and_the_constructor_do_not_matter():
    data = frame(lambda d: d.b**2).assign(c=lambda d: 1.0 * (d.c > 0))
    test = fit(data, FORMULA).linearity_test()
    other = data.assign(y=1e6 * data.y + 5, b=data.b / 1e4, c=data.c.astype("boolean"))
    arrays = MLAdjOLS(data.y, data[[*"abc"]].assign(const=1.0), "spline").fit()
    for result in (fit(other, FORMULA), arrays):
        assert_allclose(result.linearity_test().statistic, test.statistic, 1e-5)
        pd.testing.assert_series_equal(result.linearity_test().sources, test.sources)


def test_a_mean_for_every_cell_leaves_nothing_to_test():
    result = fit(frame(lambda d: d.b**2), "y ~ g")
    assert np.isnan(result.linearity_test().pvalue)
    assert "Linearity" not in text_of(result)


def test_an_older_file_says_how_to_get_it():
    result = MLAdjOLSResults.load(Path(__file__).parents[1] / "saved" / "format4-crossfit.pickle")
    with pytest.raises(UnavailableError, match=r"[Ff]it"):
        result.linearity_test()
