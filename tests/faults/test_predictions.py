"""Predictions, features and unlabeled rows that the labeled rows cannot vouch for."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from mlsig import (
    DataError,
    InferenceWarning,
    MLAdjLogit,
    MLAdjOLS,
    OptionError,
)

from ..fit.routes import LABELED, ROUTES, UNLABELED, fit_by, make_rows

CODED = UNLABELED.index % 300 == 0


def silent_routes(words, routes=ROUTES, **rows):
    """The routes that do not give one warning with these words."""
    return [r for r in routes if sum(words in text for text in fit_by(r, **rows)[1]) != 1]


@pytest.mark.parametrize(
    ("words", "rows"),
    [
        (
            "In 10 unlabeled rows the stand-ins lie far outside",
            {"unlabeled": UNLABELED.assign(f=UNLABELED.f.mask(CODED, -99))},
        ),
        (
            "far outside the labeled range of x (10 rows)",
            {"unlabeled": UNLABELED.assign(x=UNLABELED.x.mask(CODED, -99))},
        ),
        ("The stand-in for h is wrong in none of", {"labeled": LABELED.assign(f=LABELED.h)}),
        (
            "unlabeled holds the labeled rows too",
            {"unlabeled": pd.concat([UNLABELED, LABELED.drop(columns="h")], ignore_index=True)},
        ),
    ],
    ids=["coded predictions", "coded regressor", "copied truth", "repeated rows"],
)
def test_every_route_gives_the_same_warning(words, rows):
    # A learner's prediction of one row in a panel depends on the others of its unit.
    routes = [r for r in ROUTES if r != ("effects", "feature") or "In 10" not in words]
    assert silent_routes(words, routes, **rows) == []
    assert silent_routes(words.removeprefix("In 10 "), [("effects", "feature")], **rows) == []


@pytest.mark.parametrize(
    ("unlabeled", "match"),
    [
        (UNLABELED.assign(z=np.nan), "feature z is missing in every unlabeled row"),
        (UNLABELED.assign(x=UNLABELED.x.mask(CODED, 999999999)), "vastly outside .*, in x"),
        (UNLABELED.assign(x=UNLABELED.x.mask(CODED, 1e200)), "vastly outside .*, in x"),
    ],
    ids=["absent feature", "nines", "overflow"],
)
def test_every_route_gives_the_same_error(unlabeled, match):
    for route in ROUTES:
        with pytest.raises(DataError, match=match):
            fit_by(route, unlabeled=unlabeled, features=["z"], learner="linear")


@pytest.mark.parametrize("label_prob", [None, "estimate"])
@pytest.mark.parametrize("feature", ["np.exp(z)", "kind"])
def test_an_absent_feature_is_named_however_it_is_coded(feature, label_prob):
    labeled = LABELED.assign(
        kind=np.where(LABELED.z > 0, "a", "b"), z=LABELED.z.mask(LABELED.x > 2)
    )
    unlabeled = UNLABELED.assign(z=np.nan, kind=None)
    with pytest.raises(DataError, match=r"feature (z|kind) is missing in every unlabeled row"):
        fit_by(
            ("least squares", "feature"),
            labeled,
            unlabeled,
            features=feature,
            label_prob=label_prob,
        )


def test_an_absent_feature_is_refused_in_a_panel_of_few_units():
    labeled, unlabeled = (rows.assign(unit=rows.unit % 5) for rows in (LABELED, UNLABELED))
    with pytest.raises(DataError, match="feature f is missing in every unlabeled row"):
        fit_by(("effects", "feature"), labeled, unlabeled.assign(f=np.nan))


def test_failure_codes_leave_the_estimate_near_that_of_clean_data():
    coded = UNLABELED.assign(f=UNLABELED.f.mask(CODED, 999))
    for route in ROUTES:
        clean, spoiled = fit_by(route)[0], fit_by(route, unlabeled=coded)[0]
        assert (abs(spoiled.params - clean.params) < clean.bse / 2).all(), route


def test_the_naive_fit_keeps_the_codes_that_ours_pulls_in():
    coded = UNLABELED.assign(f=UNLABELED.f.mask(CODED, -99))
    result, warned = fit_by(("least squares", "dict"), unlabeled=coded)
    naive = smf.ols("f ~ x", pd.concat([LABELED, coded])).fit(cov_type="HC3")
    assert "pulled in" in warned[0]
    assert_allclose(result.compare().naive_coef, naive.params)
    assert_allclose(result.compare().naive_std_err, naive.bse)


def test_a_line_is_not_followed_along_a_long_tailed_feature():
    labeled = LABELED.assign(y=LABELED.z, f=np.exp(LABELED.z))
    unlabeled = UNLABELED.assign(f=np.exp(UNLABELED.z).mask(UNLABELED.z > 2.5, 500))
    model = MLAdjOLS.from_formula("y ~ x", labeled, "linear", unlabeled=unlabeled, features="f")
    with pytest.warns(InferenceWarning, match="were pulled in"):
        result = model.fit()
    assert abs(result.params["Intercept"]) < 2 * result.bse["Intercept"]


def test_a_code_within_the_reach_of_a_long_tail_is_warned_of():
    labeled = LABELED.assign(y=np.exp(2 * LABELED.z), f=np.exp(2 * LABELED.z + LABELED.x / 9))
    code = 5 * labeled.f.max()
    unlabeled = UNLABELED.assign(f=np.exp(2 * UNLABELED.z).mask(UNLABELED.index % 100 == 0, code))
    with pytest.warns(InferenceWarning, match="not pulled in, since the outcome has a long tail"):
        MLAdjOLS.from_formula("y ~ 1", labeled, unlabeled=unlabeled, predictions="f").fit()


@pytest.mark.parametrize("kind", [MLAdjOLS, MLAdjLogit])
@pytest.mark.parametrize("flag", ["f", "chance"])
def test_too_few_labeled_misses_of_a_rare_class(kind, flag):
    """Half of the labels go to the 4% of rows that were flagged. One of the others is a miss."""
    labeled = pd.DataFrame(
        {"f": np.repeat([1.0, 0], 150), "y": np.repeat([1.0, 0, 1], [80, 219, 1])}
    )
    unlabeled = pd.DataFrame({"f": np.repeat([1.0, 0], [650, 19_050])})
    labeled, unlabeled = (d.assign(chance=0.01 + 0.52 * d.f) for d in (labeled, unlabeled))
    labeled["p"] = np.where(labeled.f, 150 / 800, 150 / 19_200)
    model = kind.from_formula(
        "y ~ 1", labeled, unlabeled=unlabeled, predictions=flag, label_prob="p"
    )
    with pytest.warns(InferenceWarning) as caught:
        model.fit()
    said = " ".join(str(warning.message) for warning in caught)
    assert "wrong in 71 of the 300 labeled rows, and in 1 of the 150 that weigh most" in said
    assert "Too few misses were labeled" in said


def test_errors_in_oversampled_rows_are_not_called_rare():
    rows = make_rows(20_000, 3).assign(group=lambda d: 1.0 * (d.unit == 0))
    rows["f"] = rows.f.where(rows.index % 3 > 0, rows.h)
    rows["p"] = np.where(rows.group, 0.3, 0.003)
    rows["h"] = rows.h.where(np.random.default_rng(0).random(len(rows)) < rows.p)
    result = MLAdjOLS.from_formula("h ~ group", rows, predictions={"h": "f"}, label_prob="p").fit()
    assert not result.diagnostics.warnings


def test_the_shift_warning_advises_only_what_the_fit_takes():
    labeled = LABELED[LABELED.x > 0]
    for route in ROUTES:
        (text,) = (text for text in fit_by(route, labeled)[1] if "differ in" in text)
        can_estimate = route[0] != "effects" and "split" not in route[1]
        assert ("label_prob='estimate'" in text) == can_estimate, route
        assert ("drove the labeling in features" in text) == can_estimate, route


@pytest.mark.parametrize("model", ["logit", "poisson"])
def test_clipping_is_no_shift(model):
    labeled, unlabeled = (rows.assign(f=rows.z) for rows in (LABELED, UNLABELED))
    result, _ = fit_by((model, "column"), labeled, unlabeled)
    linear, _ = fit_by(("least squares", "column"), labeled, unlabeled)
    assert_allclose(result.diagnostics.shift_pvalues, linear.diagnostics.shift_pvalues)


def test_a_bad_weight_of_stand_ins_is_refused_before_training():
    class Untrainable:
        def fit(self, X, y):
            raise AssertionError("It was trained.")

        predict = fit

    keywords = {"unlabeled": UNLABELED, "predictions": {"h": "f"}}
    model = MLAdjOLS.from_formula("y ~ h", LABELED, Untrainable(), **keywords)
    with pytest.raises(OptionError, match="stand-ins together"):
        model.fit(learner_weight=[1, 0])
