"""The remedies of flexible controls, each carried out."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression, LogisticRegression

from mlsig import MLAdjLogit, MLAdjOLS, calibrate

from ..designs.focus.helpers import FORMULA, fit, make_rows
from .remedies import advises, assert_advises

QUICK = {"draws": 3, "learner": "linear"}


@pytest.fixture
def rows():
    return make_rows()


def assert_finds_d(result):
    """OLS gives 1.7 for the true 1, and most of that bias is gone."""
    assert abs(result.params["d"] - 1) < 0.3


def test_a_focus_that_is_not_in_the_formula(rows):
    with advises("Name one of d, a, b, c, or write focus='each'"):
        fit(rows, focus="treat")
    with advises("as in focus='treat', list several, or be 'each'; got int"):
        fit(rows, focus=1)
    assert_finds_d(fit(rows, focus=["d", "c"]))
    with advises("Leave focus out"):
        fit(rows, "y ~ 1")
    assert fit(rows, "y ~ 1", None).params["Intercept"] == pytest.approx(rows.y.mean(), abs=0.05)


def test_one_term_of_a_variable(rows):
    with advises("Write focus='d', or compute that term as a column to single it out"):
        fit(rows, f"{FORMULA} + I(d > 0)", "I(d > 0)")
    assert_finds_d(fit(rows, f"{FORMULA} + I(d > 0)", "d"))
    assert len(fit(rows.assign(dc=rows.d * rows.c), f"{FORMULA} + dc", "d").params) == 1


def test_the_test_of_linearity(rows):
    with advises("Call linearity_test() on a fit without focus"):
        fit(rows).linearity_test()
    assert fit(rows, focus=None).linearity_test().pvalue < 0.01


def test_a_focus_without_a_formula(rows):
    with advises("use from_formula(..., focus='treatment')"):
        MLAdjOLS(rows.y, rows[["d", "a"]], focus="d")
    assert_finds_d(fit(rows))


def test_a_control_of_text_that_is_only_in_an_interaction(rows):
    rows["code"] = [f"{female}-{i}" for i, female in enumerate(rows.female)]
    with advises("Give it a term of its own too"):
        fit(rows, f"{FORMULA} + d:C(code.str[0])")
    assert len(fit(rows, f"{FORMULA} + d * C(code.str[0])").params) == 2


@pytest.mark.filterwarnings("ignore::mlsig.DataWarning")
def test_a_focus_that_repeats_a_control_or_an_effect(rows):
    rows = rows.assign(copy=2 * rows.d, size=rows.unit % 7)
    for formula, focus in [("y ~ copy + d + a", "d"), ("y ~ size + a | unit", "size")]:
        with advises("Drop the control or the effect that repeats it"):
            fit(rows, formula, focus)
    assert fit(rows, "y ~ size + a", "size").bse["size"] > 0
    with advises("Drop a control that repeats them"):
        fit(rows, "y ~ d + copy + a + b + c")
    assert_finds_d(fit(rows))


def test_a_focus_that_stands_in_for_the_constant(rows):
    for formula in ("y ~ 0 + arm + a", "y ~ arm:c + a"):
        with advises(
            "Keep the intercept, and write an interaction with its main effects, as in a * b"
        ):
            fit(rows, formula, "arm")
    assert len(fit(rows, "y ~ arm * c + a", "arm").params) == 4


def test_a_focus_that_the_controls_nearly_determine(rows):
    rows = rows.assign(echo=rows.d + rows.female / 10, square=rows.c**2)
    with advises("Drop a control that repeats the focus or follows from it"):
        fit(rows, f"{FORMULA} + echo")
    assert_finds_d(fit(rows))
    with advises(
        "Write a column that was computed from another as a term of that one, as in I(age**2), and "
        "absorb unit and period effects, as in 'y ~ x | unit + year'"
    ):
        fit(rows, "y ~ c + square + a", "square")
    assert not fit(rows, "y ~ c + I(c**2) + a", "c").diagnostics.warnings


def test_dummies_that_nearly_determine_the_focus(rows):
    rows["d"] += 10 * np.cos(rows.unit)
    rows["y"] += 10 * np.cos(rows.unit)
    with advises("absorb unit and period effects"):
        fit(rows, f"{FORMULA} + C(unit)")
    assert_finds_d(fit(rows, f"{FORMULA} | unit"))


def test_options_that_a_focus_does_not_take(rows):
    trial = rows.assign(lot=rows.index % 2)
    with advises("Leave focus out, and pass the covariates in features"):
        fit(trial, "y ~ lot + a", "lot", randomized="lot")
    experiment = fit(trial, "y ~ lot", None, randomized="lot", features=["a", "b"])
    assert experiment.bse["lot"] < 0.7 * experiment.ols_robust.bse["lot"]

    pool = make_rows(seed=1).drop(columns="y")
    with advises(
        "Fit the complete rows with focus alone, or leave focus out and write the controls' shape "
        "in the formula, as in bs(age, 5)"
    ):
        fit(rows, unlabeled=pool)
    bounds = "lower_bound=-5, upper_bound=5"
    splines = f"y ~ d + bs(a, 5, {bounds}) + bs(b, 7, {bounds}) + c"
    assert_finds_d(fit(rows, splines, None, unlabeled=pool))

    with advises("Add those columns to the formula, or leave them out"):
        fit(rows, "y ~ d + a", features=["b", "c"])
    with advises("Use a regressor"):
        fit(rows, "event ~ treat + a", "treat", LogisticRegression())
    assert fit(rows, "event ~ treat + a", "treat", LinearRegression()).bse["treat"] > 0


def test_features_that_were_meant_as_controls(rows):
    with advises("add them to the formula, where focus= can have their shape learned"):
        fit(rows, "y ~ d", None, features=["a", "b", "c"])
    assert_finds_d(fit(rows))


@pytest.mark.filterwarnings("ignore:A few rows carry")
def test_the_note_on_linearity(rows):
    line = fit(rows, focus=None)
    assert_advises(
        "Pass focus='each', which holds the other variables fixed in any shape", line.summary()
    )
    assert line.params["d"] > 1 + 10 * line.bse["d"]
    assert_finds_d(fit(rows, focus="each"))


def test_members_that_need_the_controls(rows):
    result = fit(rows)
    with advises("Use result.ols, or fit without focus"):
        result.predict(rows.head())
    assert_allclose(result.ols.predict(rows), fit(rows, focus=None).predict(rows), atol=0.2)
    with advises(
        "Use MLAdjOLS with the same focus, whose coefficients are differences in probabilities or "
        "in mean counts"
    ):
        fit(rows, "event ~ d + a", kind=MLAdjLogit).get_margeff()
    assert 0 < fit(rows, "event ~ d + a").params["d"] < 0.25


def test_a_placebo_for_a_term_of_the_outcome(rows):
    with advises("Compute the focus as a column first"):
        calibrate("I(y / w) ~ I(w > 1) + a", rows, focus="I(w > 1)", **QUICK)
    check = calibrate("I(y / w) ~ big + a", rows.assign(big=1 * (rows.w > 1)), focus="big", **QUICK)
    assert "3 placebos for big" in repr(check)


def test_placebos(rows):
    with advises("Name one variable at a time, as in focus='d'"):
        calibrate(FORMULA, rows, focus="each", **QUICK)
    with advises("Give focus to calibrate itself, once for all methods"):
        calibrate(FORMULA, rows, methods={"flexible": {"focus": "d"}}, **QUICK)
    with advises("Leave n_unlabeled out"):
        calibrate(FORMULA, rows, focus="d", n_unlabeled=10, **QUICK)
    with advises("Compute it as a column first"):
        calibrate("I(y - d) ~ d + a", rows, focus="d", **QUICK)
    check = calibrate("rest ~ d + a", rows.eval("rest = y - d"), focus="d", **QUICK)
    assert isinstance(check.table.loc[("mlsig", "d")], pd.Series)
