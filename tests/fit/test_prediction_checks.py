"""The checks of predictions and unlabeled rows leave sound fits alone, and catch the others."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from mlsig import InferenceWarning, MLAdjOLS, MLAdjPoisson, ShiftWarning
from mlsig._core.ranges import Range

from ..advice.remedies import advises
from ..helpers import CLUSTERED, assert_same, fit
from .routes import LABELED, ROUTES, UNLABELED, fit_by, make_rows


def test_no_route_warns_of_sound_rows():
    assert [route for route in ROUTES if fit_by(route)[1]] == []


@pytest.mark.parametrize("size", [400, 1200, 20_000])
@pytest.mark.parametrize("digits", [0, 2, 3])
def test_rows_that_match_by_chance_are_no_repeats(digits, size):
    labeled, unlabeled = (d.assign(x=d.x.round(digits)) for d in (LABELED, make_rows(size, 2)))
    assert not fit_by(ROUTES[0], labeled, unlabeled)[1]


def test_repeats_that_the_index_shows_get_one_warning():
    assert len(fit_by(ROUTES[0], LABELED[:200], LABELED)[1]) == 1


def test_a_feature_with_one_true_value_in_the_unlabeled_rows_is_not_absent():
    keywords = {"unlabeled": UNLABELED.assign(z=LABELED.z.median()), "features": "z"}
    with pytest.warns(ShiftWarning, match="differ in z"):
        MLAdjOLS.from_formula("h ~ x", LABELED, "linear", **keywords).fit()


def test_a_slight_pull_gets_only_a_note():
    result, warned = fit_by(
        ROUTES[0], unlabeled=UNLABELED.assign(f=UNLABELED.f.mask(UNLABELED.index == 0, 3))
    )
    assert not warned and "In 1 unlabeled row the stand-ins lie far" in result.summary().extra_txt


@pytest.mark.filterwarnings("ignore:The stand-in for y is wrong in none", "ignore:A few rows")
@pytest.mark.parametrize("cause", ["tail", "regressor", "exposure"])
def test_far_predictions_that_may_be_right_are_kept(cause):
    """With perfect predictions, the estimate is then that of all rows."""
    rows = make_rows(2000, 4).assign(t=1.0)
    rows["y"] = np.exp(1.5 * rows.z) if cause == "tail" else 9 + 2 * rows.x + rows.z
    changes = {"tail": {"y": 3 * rows.y[:400].max()}, "regressor": {"x": 20, "y": 49}}
    for column, value in changes.get(cause, {"x": 0, "t": 10, "y": 90}).items():
        rows.loc[1999, column] = value
    kind, family, keywords = MLAdjOLS, sm.families.Gaussian(), {}
    if cause == "exposure":
        kind, family, keywords = MLAdjPoisson, sm.families.Poisson(), {"exposure": rows.t}
    hidden = rows.assign(f=rows.y, y=rows.y.where(rows.index < 400))
    model = kind.from_formula("y ~ x", hidden, unlabeled="missing", predictions="f", **keywords)
    result = model.fit(learner_weight=1, debias=False)
    assert_allclose(
        result.params, smf.glm("y ~ x", rows, family=family, **keywords).fit().params, 1e-4
    )


def test_pulling_in_does_not_depend_on_the_partitions():
    coded = UNLABELED.assign(f=UNLABELED.f.mask(UNLABELED.index < 9, -99))
    whole, parts = (fit_by(("least squares", s), unlabeled=coded) for s in ("column", "dask"))
    assert_same(whole[0], parts[0])
    assert whole[1] == parts[1]


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("n", [1, 256, 700])
def test_a_range_is_that_of_numpy(n, order):
    columns = np.asarray(np.random.default_rng(0).normal(size=(n, 3)), order=order)
    assert_allclose(Range.of(columns), [columns.min(axis=0), columns.max(axis=0)])


def hidden_after(rows, n):
    return rows.assign(y=rows.y.where(rows.index < n))


def test_pulling_in_that_moves_a_subgroups_coefficient_is_warned_of():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"f": rng.normal(size=20_000), "group": 1 * (rng.random(20_000) < 0.05)})
    rows["y"] = rows.f + rng.normal(size=20_000) / 2
    rows.loc[rows.index[rows.group == 1][-12:], "f"] = 20
    with pytest.warns(InferenceWarning, match="In 12 unlabeled rows .* were pulled in"):
        fit(hidden_after(rows, 200), "y ~ group", None, predictions="f", unlabeled="missing")


def test_a_slight_move_under_absorbed_effects_gets_no_warning():
    unlabeled = UNLABELED.assign(f=UNLABELED.f.mask(UNLABELED.index == 0, 4))
    rows = (frame.assign(x=frame.x + 1000) for frame in (LABELED, unlabeled))
    result, said = fit_by(("effects", "column"), *rows)
    assert "were pulled in" in " ".join(result.summary().extra_txt.split()) and not said


def test_a_failure_code_among_the_outcomes_is_pulled_in():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"f": rng.normal(size=20_000), "group": 1 * (rng.random(20_000) < 0.05)})
    rows["y"] = rows.f + 2 * rng.normal(size=20_000)
    rows.loc[0, "y"], rows.loc[rows.index[rows.group == 1][-100:], "f"] = -30, -29
    with pytest.warns(InferenceWarning) as caught:
        fit(hidden_after(rows, 1000), "y ~ group", None, predictions="f", unlabeled="missing")
    assert any("In 100 unlabeled rows" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("recode", [np.copy, lambda f: 20 * f - 1, lambda f: f.round(3)])
def test_seldom_wrong_on_any_scale(recode):
    rows = pd.DataFrame({"y": np.random.default_rng(0).normal(size=5000)})
    rows["f"] = recode(rows.y + 5 * (rows.index % 200 == 0))
    with pytest.warns(InferenceWarning, match="wrong in 2 of the 300"):
        fit(hidden_after(rows, 300), "y ~ 1", None, predictions="f", unlabeled="missing")


def test_a_learner_that_nearly_fits_a_smooth_outcome_is_no_copy():
    x = np.random.default_rng(0).uniform(size=2000)
    rows = hidden_after(pd.DataFrame({"x": x, "y": x**2}), 100)
    result = fit(rows, "y ~ x", unlabeled="missing")
    assert result.diagnostics.heldout_r2["spline"] > 0.9999 and not result.diagnostics.warnings


def test_partners_are_not_repeated_rows(data):
    partners = data.assign(y=np.nan)
    for keywords in ({"unlabeled": "missing"}, {"unlabeled": partners.set_index(-data.index - 1)}):
        rows = pd.concat([data, partners], ignore_index=True)
        rows = rows if isinstance(keywords["unlabeled"], str) else data
        with advises("cluster by those units"):
            fit(rows, predictions="f", **keywords)
        assert not fit(rows, predictions="f", **keywords, **CLUSTERED).diagnostics.warnings
