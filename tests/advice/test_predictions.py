"""The remedies for predictions, unlabeled rows, labeling, folds and the split."""

from itertools import count

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import KFold
from sklearn.tree import DecisionTreeClassifier

from mlsig import MLAdjLogit

from ..helpers import assert_same, fit
from .remedies import advises, assert_advises

RNG = np.random.default_rng(0)
ROWS = pd.DataFrame(RNG.normal(size=(4000, 3)), columns=["x", "z", "noise"]).assign(
    y=lambda d: d.x + d.z + d.noise / 2,
    f=lambda d: d.x + d.z,
    event=lambda d: 1.0 * (d.y > 0),
    p=lambda d: expit(d.z / 1.5 - 1),
    luck=RNG.random(4000),
    unit=RNG.integers(50, size=4000),
)
LABELED, POOL = ROWS[:300], ROWS[300:].drop(columns="y")
CODED = ROWS.index > 3990
FEATURE = {"learner": "linear", "features": ["z"]}
ESTIMATED = FEATURE | {"label_prob": "estimate"}


def fit_on(labeled, rows=ROWS, formula="y ~ x", **keywords):
    """Fit with the outcome hidden outside a mask, or beyond a count of rows."""
    known = rows.index < labeled if np.ndim(labeled) == 0 else labeled
    outcome = formula.split()[0]
    keywords = {"learner": None, "unlabeled": "missing"} | keywords
    return fit(rows.assign(**{outcome: rows[outcome].where(known)}), formula, **keywords)


def assert_right(result, rows=ROWS, formula="y ~ x"):
    """The estimates are within three standard errors of least squares on all true values."""
    truth = smf.ols(formula, rows).fit().params[result.params.index]
    assert (abs(result.params - truth) < 3 * result.bse).all()


def test_a_prediction_on_another_scale():
    rows = ROWS.assign(event=ROWS.event.where(ROWS.index < 300))
    with advises("pass it in features, with a learner"):
        MLAdjLogit.from_formula("event ~ x", rows, unlabeled="missing", predictions="f").fit()
    result = MLAdjLogit.from_formula(
        "event ~ x", rows, "spline", unlabeled="missing", features="f"
    ).fit()
    truth = smf.logit("event ~ x", ROWS).fit(disp=0).params
    assert (abs(result.params - truth) < 3 * result.bse).all()
    assert (result.diagnostics.se_ratio < 0.9).all()


def test_a_group_with_useless_predictions_is_fitted_apart():
    """As docs/missing.md advises."""
    useless = ROWS.luck < 0.3
    rows = ROWS.assign(useless=useless, f=ROWS.f.mask(useless, ROWS.f.to_numpy()[::-1]))
    together = fit_on(300, rows, "y ~ 0 + useless", predictions="f")
    apart = fit_on(300, rows, "y ~ 1", predictions="f", subset=useless)
    assert together.diagnostics.se_ratio["useless[True]"] > 1.05
    assert apart.diagnostics.se_ratio["Intercept"] < 1.001


def test_unlabeled_rows_that_lack_the_outcome_too():
    pool = ROWS[300:].assign(y=ROWS.y.mask(ROWS.luck < 0.5))
    keywords = {"learner": "linear", "predictions": {"x": "f"}}
    result = fit(LABELED, "y ~ x", unlabeled=pool, **keywords)
    assert_advises("To have the outcome learned, drop its column there", result.summary())
    result = fit(LABELED, "y ~ x", unlabeled=pool.drop(columns="y"), **keywords)
    assert result.nobs_unlabeled == len(pool)
    assert_right(result)


@pytest.mark.parametrize(("column", "keywords"), [("f", {"predictions": "f"}), ("z", FEATURE)])
def test_failure_codes(column, keywords):
    rows = ROWS.assign(**{column: ROWS[column].mask(CODED, -99)})
    with advises(
        "Look for failure codes such as -99 in the predictions and features, and replace them "
        "with a typical value"
    ):
        fit_on(300, rows, **keywords)
    assert_right(fit_on(300, rows.replace(-99, rows[column].median()), **keywords))


def test_a_long_tail_that_the_labels_miss():
    rows = ROWS.assign(size=np.exp(ROWS.z + 3 * (ROWS.index % 200 == 199) * (ROWS.index > 300)))
    rows = rows.assign(y=rows.x + np.log(rows["size"]) + rows.noise / 2)
    keywords = {"learner": "linear", "features": ["size"]}
    with advises("transform that variable, or label more rows"):
        fit_on(300, rows, **keywords)
    assert_right(fit_on(300, rows, learner="linear", features="np.log(size)"), rows)
    assert_right(fit_on(3000, rows, small_sample=True, **keywords), rows)


def test_far_regressors():
    rows = ROWS.assign(x=ROWS.x.mask(CODED, -99))
    with advises("Look for codes such as -99, and make them missing values"):
        fit_on(300, rows, predictions="f")
    expected = fit_on(300, ROWS[~CODED], predictions="f")
    assert_same(fit_on(300, rows.replace(-99, np.nan), predictions="f"), expected)

    real = ROWS.x.mask((ROWS.index % 100 == 99) & (ROWS.index > 300), 4.5)
    rows = ROWS.assign(x=np.exp(real), y=ROWS.y - ROWS.x + real, f=ROWS.z + real)
    with advises("If the values are real, transform that variable, or label more rows"):
        fit_on(300, rows, predictions="f")
    assert_right(fit_on(300, rows, "y ~ np.log(x)", predictions="f"), rows, "y ~ np.log(x)")
    assert_right(fit_on(2000, rows, predictions="f"), rows)


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ x | unit"])
def test_vast_regressors(formula):
    def fit_with(x):
        return fit(LABELED, formula, None, unlabeled=POOL.assign(x=x), predictions="f")

    for spoiled in (POOL.x * 1e12, POOL.x.mask(POOL.index > 3990, 999999999)):
        with advises(
            "Check both for other units, and for codes such as 999999999 that stand for "
            "missing values"
        ):
            fit_with(spoiled)
    assert_right(fit_with(spoiled.replace(999999999, np.nan)))


def test_predictions_that_are_seldom_wrong():
    rows = ROWS.assign(f=abs(ROWS.event - ((ROWS.index % 100 == 0) & (ROWS.index > 0))))
    keywords = {"formula": "event ~ x", "predictions": "f"}
    with advises("Label more rows."):
        fit_on(300, rows, **keywords)
    with advises("If they were not, label more rows"):
        fit_on(100, rows, **keywords)
    assert_right(fit_on(2000, rows, **keywords), rows, "event ~ x")

    rows = ROWS.assign(f=1.0 * (ROWS.f > 0))
    with advises("Check that true values were not copied in, to the predictions or the features"):
        fit_on(300, rows.assign(f=rows.f.mask(rows.index < 300, rows.event)), **keywords)
    assert_right(fit_on(300, rows, **keywords), rows, "event ~ x")


def test_a_rare_class_with_few_labels_among_the_rows_not_flagged():
    rows = ROWS.assign(event=1.0 * (ROWS.y > 2.8), f=1.0 * (ROWS.f > 2.4))

    def fit_with(chance):
        p = np.where(rows.f, 0.8, chance)
        return fit_on(rows.luck < p, rows.assign(p=p), "event ~ 1", predictions="f", label_prob="p")

    with advises("Label more rows of the kind with a low label_prob, such as those not flagged."):
        fit_with(0.03)
    assert_right(fit_with(0.5), rows, "event ~ 1")


def test_a_feature_that_no_unlabeled_row_has():
    with advises("Remove it from features, or give the unlabeled rows its true values"):
        fit_on(300, ROWS.assign(z=LABELED.z), **FEATURE)
    assert_right(fit_on(300, ROWS.assign(z=LABELED.z), learner="linear"))
    assert_right(fit_on(300, **FEATURE))


def test_labeled_rows_among_the_unlabeled():
    labeled = LABELED[::-1].reset_index(drop=True)
    with advises(
        "Remove them from it, or pass one frame that has each row once, with unlabeled='missing'"
    ):
        fit(labeled, "y ~ x", None, unlabeled=ROWS, predictions="f")
    removed = fit(labeled, "y ~ x", None, unlabeled=ROWS[~ROWS.x.isin(labeled.x)], predictions="f")
    assert_same(removed, fit_on(300, predictions="f"))
    assert_right(removed)


def test_a_shift_by_coding():
    with advises("Check that both are coded alike"):
        fit(LABELED, "y ~ x", None, unlabeled=POOL.assign(f=POOL.f + 1), predictions="f")
    assert_right(fit(LABELED, "y ~ x", None, unlabeled=POOL, predictions="f"))


def test_a_shift_by_labeling():
    known, given = ROWS.luck < ROWS.p, {"predictions": "f"}
    with advises("If rows were labeled with known unequal probabilities, pass label_prob"):
        fit_on(known, **given)
    with advises("use method='crossfit' with label_prob"):
        fit_on(known, method="split", **given)
    with advises("Check that label_prob is each row's chance of being labeled"):
        fit_on(known, ROWS.assign(p=1 - ROWS.p), label_prob="p", **given)
    assert_right(fit_on(known, method="crossfit", label_prob="p", **given))


def test_labeling_that_follows_a_column_which_was_not_passed():
    rows = ROWS.assign(proxy=ROWS.z + 2 * RNG.normal(size=len(ROWS)))
    known, keywords = ROWS.luck < ROWS.p, {"learner": "linear", "features": ["proxy"]}
    with advises(
        "put every column that drove the labeling in features, and pass label_prob='estimate'. "
        "With one left out, that can end this warning and keep the bias"
    ):
        fit_on(known, rows, **keywords)
    assert fit_on(known, rows, label_prob="estimate", **keywords).tvalues["Intercept"] > 5
    assert_right(fit_on(known, rows, **ESTIMATED | {"features": ["proxy", "z"]}))


def test_classifiers_of_being_labeled():
    def fit_with(classifier):
        return fit_on(ROWS.luck < ROWS.p, **ESTIMATED | {"label_prob": classifier})

    with advises(
        "Put every column that drove the labeling in features, look for poor overlap, or try "
        "another classifier"
    ):
        fit_with(DummyClassifier())
    with advises("Remove any class_weight or resampling"):
        fit_with(LogisticRegression(class_weight="balanced"))
    with advises("use one with predict_proba that does not overfit, or 'estimate'"):
        fit_with(DecisionTreeClassifier())
    assert_right(fit_with(LogisticRegression()))
    assert_right(fit_with("estimate"))


def test_a_kind_of_row_that_is_never_labeled():
    known, can_be = (ROWS.luck < 0.3) & (ROWS.z < 1), ROWS.z < 1
    with advises("Label some of them, or leave them out and report on the rest"):
        fit_on(known, **ESTIMATED)
    with advises("If some rows could never be labeled, leave them out"):
        fit_on(can_be, **ESTIMATED | {"label_prob": DecisionTreeClassifier(max_depth=1)})
    assert_right(fit_on(known | (ROWS.luck < 0.15), **ESTIMATED))
    assert_right(fit_on(known, subset=can_be, **ESTIMATED), ROWS[can_be])

    rows = ROWS.assign(was_coded=1.0 * (ROWS.luck < 0.3))
    with advises("If that is a feature which only records who was labeled, remove it"):
        fit_on(rows.was_coded == 1, rows, **ESTIMATED | {"features": ["z", "was_coded"]})
    assert_right(fit_on(rows.was_coded == 1, rows, **ESTIMATED))


def test_poor_overlap():
    known = ROWS.luck < expit(2.5 * ROWS.z)
    with advises("Label more such rows, or leave their kind out with subset"):
        fit_on(known, **ESTIMATED)
    assert_right(fit_on(known | (ROWS.luck < expit(ROWS.z)), **ESTIMATED))
    assert_right(fit_on(known, subset=ROWS.z > -0.7, **ESTIMATED), ROWS[ROWS.z > -0.7])


def test_gaps_that_depend_on_a_column_with_gaps():
    rows = ROWS.assign(z=ROWS.z.mask(ROWS.index % 6 == 0))
    keywords = {"learner": "linear", "unlabeled": "incomplete", "label_prob": "estimate"}
    with advises("drop the rows that lack the latter first"):
        fit_on(ROWS.luck < ROWS.p, rows, "y ~ x + z", **keywords)
    result = fit_on(ROWS.luck < ROWS.p, rows.dropna(), "y ~ x + z", **keywords)
    assert_right(result, ROWS, "y ~ x + z")


def test_folds():
    def fit_with(**keywords):
        return fit(LABELED, "y ~ x", "linear", unlabeled=POOL, features="z", **keywords)

    ids, pairs = np.repeat([0.0, 1, 2], 100), KFold(3).split(LABELED)
    with advises("Give folds as a count, or leave it out"):
        fit_with(folds=ids, n_repeats=2)
    assert_same(fit_with(folds=5, n_repeats=2), fit_with(n_repeats=2))
    with advises("Give every labeled row a fold id"):
        fit_with(folds=np.r_[np.nan, ids[1:]])
    expected = fit_with(folds=pairs)
    with advises("keep its pairs in a list, or pass the splitter itself"):
        fit_with(folds=pairs)
    for folds in (ids, list(KFold(3).split(LABELED)), KFold(3)):
        assert_same(fit_with(folds=folds), expected)
    assert_right(expected)


def test_the_size_of_a_split():
    with advises("Use method='crossfit', which uses every row, or a larger validation share"):
        fit_on(300, method="split", validation=0.005, **FEATURE)
    with advises("Lower it"):
        fit_on(300, method="split", validation=0.997, **FEATURE)
    assert_right(fit_on(300, method="split", validation=0.5, **FEATURE))
    assert_right(fit_on(300, method="crossfit", **FEATURE))


def test_effects_that_explain_the_outcome():
    rows = LABELED.assign(y=LABELED.unit, wave=LABELED.index % 3)
    with advises("Absorb fewer effects"):
        fit(rows, "y ~ x | unit + wave", "linear")
    expected = smf.ols("y ~ x + C(wave)", rows).fit().params["x"]
    assert_allclose(fit(rows, "y ~ x | wave", "linear", debias=False).params["x"], expected)


def test_a_dask_frame_that_changes(tmp_path):
    def fit_with(pool):
        return fit(LABELED, "y ~ x", None, unlabeled=pool, predictions="f")

    seeds = count()
    draw = dask.delayed(lambda: POOL.sample(2000, random_state=next(seeds)))
    moving = dd.from_delayed([draw()], meta=POOL[:0])
    with advises("Pass unlabeled.persist(), or write it to Parquet first"):
        fit_with(moving)
    moving.to_parquet(tmp_path)
    for settled in (moving.persist(), dd.read_parquet(tmp_path)):
        assert_same(fit_with(settled), fit_with(settled.compute()))
