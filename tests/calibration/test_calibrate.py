import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

from mlsig import DataError, InferenceWarning, KeywordError, OptionError, calibrate
from studies.truths import SQUARE

from ..helpers import CLUSTERED, make_frame


def square(**keywords):
    keywords = {"n": 60, "draws": 30, "learner": "spline", **keywords}
    return calibrate(SQUARE.formula, SQUARE.generate, SQUARE.coefficients, **keywords)


def test_the_table_against_a_loop_over_statsmodels():
    fits = []

    def robust(labeled, unlabeled, seed):
        assert (len(labeled), len(unlabeled)) == (60, 10)
        fits.append(smf.ols("y ~ x", labeled).fit(cov_type="HC3"))
        return fits[-1]

    found = square(n_unlabeled=10, alpha=0.2, methods={"theirs": robust}).table
    errors, bse = np.array([(r.params["x"] - 1, r.bse["x"]) for r in fits]).T
    z, row = errors / bse, found.loc[("HC3", "x")]
    expected = {
        "bias": errors.mean(),
        "bias_mc": stats.sem(errors),
        "rmse": np.sqrt(np.mean(errors**2)),
        "mean_se": bse.mean(),
        "rejection": np.mean(abs(z) > stats.norm.isf(0.1)),
        "ks": stats.kstest(z, "norm").statistic,
    }
    assert_allclose(row[list(expected)], list(expected.values()))
    chi2 = [r.wald_test((np.eye(2), SQUARE.coefficients), scalar=True).statistic for r in fits]
    assert_allclose(
        found.loc[("HC3", "(joint)"), "ks"], stats.kstest(chi2, stats.chi2(2).cdf).statistic
    )
    assert_allclose(found.loc["theirs"], found.loc["HC3"], atol=1e-9)


def test_it_is_seeded_whatever_the_number_of_processes():
    first = square(n_unlabeled=50)
    pd.testing.assert_frame_equal(square(n_unlabeled=50, n_jobs=2).table, first.table)
    assert not square(n_unlabeled=50, random_state=1).table.equals(first.table)
    assert "30 draws of 60 labeled rows and 50 unlabeled" in repr(first)


def test_methods_add_to_the_shared_options():
    methods = {"without": {"unlabeled": None}, "with": {}}
    found = square(n_unlabeled=500, debias=False, methods=methods).table["rmse_ratio"].dropna()
    assert_allclose(found["without"], 1)
    assert (found["with"] < 0.6).all()


def test_a_frame_is_its_own_truth():
    data = make_frame(2000, 1)
    found = calibrate("y ~ x1 + np.log(x2)", data, n=100, draws=5, weights="w", learner="linear")
    truths = (found.draws["estimate"] - found.draws["error"]).groupby(found.draws["term"]).mean()
    expected = smf.wls("y ~ x1 + np.log(x2)", data, weights=data.w).fit().params
    assert_allclose(truths[expected.index], expected)


def test_a_stateful_term_gets_its_truth_in_each_draws_terms():
    data = make_frame(2000, 1)
    plain, scaled = (
        calibrate(f, data, n=100, draws=5, learner="linear")
        for f in ("y ~ x1", "y ~ standardize(x1)")
    )
    assert_allclose(
        scaled.draws.query("term != 'Intercept'")["statistic"],
        plain.draws.query("term != 'Intercept'")["statistic"],
    )


def test_clusters_are_resampled_whole(data):
    def look(labeled, unlabeled, seed):
        sizes = labeled.groupby("mlsig_cluster")["id"].agg(["first", "size"])
        assert (
            len(sizes) == 35
            and (data.id.value_counts()[sizes["first"]].to_numpy() == sizes["size"]).all()
        )
        return np.zeros(2), np.eye(2)

    found = calibrate(
        "y ~ x1",
        data,
        n=35,
        n_unlabeled=20,
        draws=3,
        methods={"ours": {"learner": "spline"}, "look": look},
        **CLUSTERED,
    )
    assert found.table.index.unique("method").tolist() == ["OLS", "cluster", "ours", "look"]


def test_failed_draws_are_counted(data):
    data = data.assign(g=data.g.mask(data.index < 6, "rare"))
    with pytest.warns(InferenceWarning, match=r"of 30 draws failed.*lacks a level"):
        found = calibrate("y ~ g", data, n=40, draws=30, learner="linear")
    assert 2 < found.draws["draw"].nunique() < 30


def test_the_plot():
    plt = pytest.importorskip("matplotlib.pyplot")
    figure = square(draws=5).plot()
    assert len(figure.axes) == 9
    x, density = figure.axes[-1].lines[0].get_data()
    assert_allclose(density, stats.chi2.pdf(x, 2), rtol=1e-4)
    plt.close(figure)


def test_bad_arguments(data):
    with pytest.raises(OptionError, match="give truth and n"):
        calibrate("y ~ x", SQUARE.generate)
    with pytest.raises(DataError, match="one value for each of Intercept, x"):
        calibrate("y ~ x", SQUARE.generate, [1], n=50, draws=3)
    with pytest.raises(OptionError, match="n_unlabeled in place of unlabeled"):
        calibrate("y ~ x1", data, unlabeled=data)
    with pytest.raises(KeywordError, match="Did you mean 'learner'"):
        square(lerner="spline")
