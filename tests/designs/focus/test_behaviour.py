"""What a focus means in a formula, and what does and does not move its estimate."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mlsig import InferenceWarning, MLAdjLogit, MLAdjPoisson
from mlsig._designs.focus import design, terms

from ...helpers import assert_same
from .helpers import FORMULA, Waves, fit, make_rows


@pytest.mark.parametrize("learner", ["auto", "spline", "kernel", "boosting"])
def test_a_regressor_that_only_follows_a_curve_loses_its_stars(rows, learner):
    row = fit(rows, "I(y - d) ~ treat + a + b + c", "treat", learner).compare().loc["treat"]
    assert row.ols_coef > 8 * row.robust_std_err and abs(row.coef) < 2.5 * row.std_err


@pytest.mark.parametrize(
    ("formula", "focus", "names"),
    [
        ("y ~ d + I(d**2) + a", "d", ["d", "I(d ** 2)"]),
        ("y ~ np.log(w) + a", "w", ["np.log(w)"]),
        ("y ~ np.log(w) + a", "np.log(w)", ["np.log(w)"]),
        ("y ~ a + C(female) + b", "female", ["C(female)[T.1]"]),
        ("y ~ d + a + treat", ["treat", "d"], ["d", "treat"]),
        ("y ~ treat * female + a", ["treat", "female"], ["treat", "female", "treat:female"]),
        ("y ~ treat + treat:c + a", "treat", ["treat", "treat:c"]),
        ("y ~ treat * female + c", "each", ["treat", "female", "treat:female", "c"]),
    ],
)
@pytest.mark.filterwarnings("ignore:A few rows carry")
def test_the_terms_that_contain_the_focus_are_reported(rows, formula, focus, names):
    result = fit(rows, formula, focus)
    assert list(result.params.index) == list(result.model.exog_names) == names


def test_under_each_variables_that_share_a_term_go_together(rows):
    formula, together = "y ~ treat * female + c", ["treat", "female", "treat:female"]
    each, pair = (fit(rows, formula, focus) for focus in ("each", ["treat", "female"]))
    assert_allclose(each.params[together], pair.params)
    assert_allclose(each.cov_params().loc[together, together], pair.cov_params())


@pytest.mark.parametrize("learner", ["spline", "auto"])
def test_adding_a_multiple_of_the_focus_to_the_outcome_adds_that_multiple(rows, learner):
    before, after = (fit(rows.assign(y=rows.y + k * rows.d), learner=learner) for k in (0, 5))
    assert_allclose(after.params, before.params + 5, rtol=1e-7)
    assert_allclose(after.bse, before.bse, rtol=1e-6)


def test_units_and_origins_do_not_matter(rows):
    other = rows.assign(
        y=rows.y * 1e6 + 5e7, d=rows.d / 1e3 + 2, a=rows.a * 1e4 + 1e6, b=rows.b / 8
    )
    before, after = (fit(frame, learner="auto") for frame in (rows, other))
    assert_allclose(after.conf_int(), 1e9 * before.conf_int(), rtol=1e-5)


def test_the_learners_see_a_control_that_the_formula_coarsens(rows):
    coarse = fit(rows, "y ~ d + I(a > 0) + b + c")
    assert abs(coarse.params["d"] - 1) < (coarse.ols.params["d"] - 1) / 3


def test_repeats_average_the_predictions(rows):
    folds = np.arange(400) % 4, np.arange(400) // 100

    def predictions(**keywords):
        return fit(rows, learner=Waves(3), **keywords).learner_predictions

    reference = (predictions(folds=folds[0]) + predictions(folds=folds[1])) / 2
    once, often = (((predictions(n_repeats=k) - reference) ** 2).mean() for k in (1, 10))
    assert (often < 0.8 * once).all()


def test_a_focus_without_controls_is_the_robust_fit(rows):
    result = fit(rows, "y ~ d", learner="auto")
    assert_allclose(result.conf_int(), result.ols_robust.conf_int().loc[["d"]])


@pytest.mark.parametrize("formula", [FORMULA, f"{FORMULA} | unit"])
def test_on_many_rows_the_search_and_the_learners_take_a_sample(monkeypatch, formula):
    rows = make_rows(4000)
    whole = fit(rows, formula, learner="auto", weights="w", folds=2)
    monkeypatch.setattr(terms, "_SEARCHED_ROWS", 2000)
    monkeypatch.setattr(design, "_MANY_ROWS", 3000)
    monkeypatch.setitem(design._TRAINING_ROWS, "spline", (1000, 0))
    thinned = fit(rows, formula, learner="auto", weights="w", folds=2)
    assert 0 < abs(thinned.params["d"] - whole.params["d"]) < whole.bse["d"]


@pytest.mark.parametrize(("kind", "outcome"), [(MLAdjLogit, "event"), (MLAdjPoisson, "visits")])
def test_a_term_that_would_separate_the_outcome_is_left_out(rows, kind, outcome):
    """The focus has a step where the outcome is always 0, which has no finite coefficient."""
    is_high = rows.a > rows.a.quantile(0.9)
    rows = rows.assign(d=rows.c + 4 * is_high, y=rows[outcome].mask(is_high, 0))
    result = fit(rows, "y ~ d + a + b", kind=kind)
    assert np.isfinite(result.bse).all() and result._record.design.added_columns > [0]


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize(("kind", "outcome"), [(MLAdjLogit, "event"), (MLAdjPoisson, "visits")])
def test_a_focus_that_is_a_curve_of_a_control_gets_a_warning(rows, kind, outcome, noise):
    rows["d"] = rows.a**2 + noise * rows.c
    with pytest.warns(InferenceWarning, match="nearly determine d"):
        fit(rows, f"{outcome} ~ d + a + b", kind=kind)


def test_an_interaction_is_not_blamed_for_its_own_control(rows):
    """Nearly all rows are treated, so the control explains most of its product with the focus."""
    rows["treat"] = 1 * (rows.index % 16 > 0)
    result = fit(rows, "y ~ treat * c + a", "treat")
    assert result.compare().focus_r2["treat:c"] > 0.9 and not result.diagnostics.warnings


def test_the_result_does_not_depend_on_the_number_of_processes(rows):
    assert_same(fit(rows, learner="kernel", n_jobs=2), fit(rows, learner="kernel"))
