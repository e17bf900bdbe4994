"""`calibrate` with a focus."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mlsig import MLAdjOLS, OptionError, calibrate

from .helpers import FORMULA, make_rows, text_of


def placebos(rows, formula=FORMULA, draws=4, **keywords):
    """Return the data sets that `calibrate` draws."""
    drawn = []

    def spy(labeled, unlabeled, seed):
        drawn.append(labeled)
        return MLAdjOLS.from_formula(formula, labeled, "linear").fit()

    calibrate(formula, rows, draws=draws, methods={"spy": spy}, **{"focus": "d"} | keywords)
    return drawn


def test_a_placebo_tells_a_straight_line_from_flexible_controls():
    """The real focus has a large effect, of which the placebo must keep nothing."""
    check = calibrate(FORMULA, make_rows(1500), n=300, draws=60, focus="d", learner="spline")
    rejection = check.table.xs("d", level=1).rejection
    assert rejection["HC3"] > 0.9 and rejection["mlsig"] < 0.2
    assert "60 placebos for d on 300 rows" in repr(check)


def test_only_the_focus_is_redrawn_and_it_follows_the_controls():
    rows = make_rows(2000)  # in a small table, the nearest donors are far
    for drawn in placebos(rows):
        assert_allclose(drawn[["y", "a", "b", "c"]], rows[["y", "a", "b", "c"]])
        assert drawn.d.isin(rows.d).all() and not (drawn.d == rows.d).any()
        assert drawn.d.corr(rows.a**2) > rows.d.corr(rows.a**2) / 2


def test_a_category_stays_a_category(rows):
    assert {*placebos(rows, "y ~ arm + a", focus="arm")[0].arm} == {"low", "mid", "top"}


def test_a_focus_of_whole_clusters_is_redrawn_by_cluster(rows):
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": "unit"}}
    for drawn in placebos(rows.assign(d=np.sin(rows.unit)), n=35, **clustered):
        by_cluster = drawn.groupby("unit")
        assert len(by_cluster) == 35 and (by_cluster.d.nunique() == 1).all()


@pytest.mark.parametrize(
    ("formula", "focus", "groups", "says_so"),
    [
        ("y ~ d + a + C(unit)", "d", None, True),
        ("y ~ d + a", "d", "unit", True),
        ("y ~ of_unit + a", "of_unit", "unit", False),
    ],
)
def test_a_placebo_says_when_it_loses_dependence(rows, formula, focus, groups, says_so):
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": groups}} if groups else {}
    rows = rows.assign(of_unit=np.sin(rows.unit))
    check = calibrate(formula, rows, draws=2, focus=focus, learner="linear", **clustered)
    assert ("redrawn row by row" in text_of(repr(check))) == says_so


@pytest.mark.parametrize("truth", [{"d": 1}, [1], [0, 1, 0, 0, 1]])
def test_a_function_with_the_truth_of_the_focus(truth):
    def generate(n, rng):
        return make_rows(n, rng)

    check = calibrate(FORMULA, generate, truth, n=300, draws=10, focus="d", learner="spline")
    bias = check.table.xs("d", level=1).bias
    assert abs(bias["mlsig"]) < 0.15 < 0.4 < bias["HC3"]


def test_a_method_may_do_without_the_focus(rows):
    methods = {"flexible": {}, "line": {"focus": None}}
    table = calibrate(FORMULA, rows, draws=5, focus="d", learner="spline", methods=methods).table
    assert_allclose(table.mean_se["line", "d"], table.mean_se["HC3", "d"])
    assert abs(table.bias["flexible", "d"]) < table.bias["line", "d"] / 2


def test_a_placebo_draws_no_row_twice(rows):
    with pytest.raises(OptionError, match="n can be at most 400"):
        calibrate(FORMULA, rows, n=401, focus="d")


@pytest.mark.parametrize("focus", [None, "d"])
@pytest.mark.parametrize("as_statsmodels", [False, True])
def test_a_method_may_not_have_regressors_that_the_formula_lacks(rows, focus, as_statsmodels):
    def longer(labeled, unlabeled, seed):
        result = MLAdjOLS.from_formula(f"{FORMULA} + female", labeled, "linear").fit()
        return result.ols if as_statsmodels else result

    with pytest.raises(OptionError, match="'longer' must return"):
        calibrate(FORMULA, rows, draws=3, focus=focus, methods={"longer": longer})
