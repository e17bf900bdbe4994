"""Doing what the messages about rows, stand-ins, learners and folds advise."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator
from sklearn.compose import make_column_transformer
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    PredefinedSplit,
    RepeatedKFold,
    ShuffleSplit,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from mlsig import MLAdjOLS

from .. import helpers
from ..designs.regressors.helpers import hide, make_rows
from ..helpers import CLUSTERED, assert_same
from .remedies import advises, assert_advises

ROWS = make_rows().assign(const=1.0)
DATA, POOL, HIDDEN = ROWS[:200], ROWS[200:].drop(columns="y"), hide(ROWS, "y")
LINE, X, G = "y ~ x1 + x2", ["const", "x1", "x2"], {"g": "g_hat"}
CODED, IS_A = hide(ROWS, "g"), "I(g == 'a') ~ x1"


def fit(data=DATA, formula=LINE, learner="linear", **keywords):
    return helpers.fit(data, formula, learner, **keywords)


def arrays(data=DATA, **keywords):
    return MLAdjOLS(data.y, data[X], "linear", **keywords).fit()


def assert_ols(result, data=DATA, formula=LINE):
    assert_same(result, smf.ols(formula, data).fit(cov_type="HC3"))


def assert_near(result, data=ROWS, formula=LINE):
    """Unlabeled rows were used, and the estimates agree with the fit on all true values."""
    assert result.nobs_unlabeled
    assert (
        abs(result.params.to_numpy() - smf.ols(formula, data).fit().params) < 3 * result.bse
    ).all()


# Tables and arrays


def test_a_dask_series():
    column = dd.from_pandas(POOL, 2).x1
    with advises("Make it one, as with .to_frame()"):
        fit(formula="y ~ x1", unlabeled=column)
    assert_same(*(fit(formula="y ~ x1", unlabeled=table) for table in (column.to_frame(), POOL)))


def test_a_pool_that_holds_the_labeled_rows():
    with advises("Pass unlabeled.drop(data.index), or one frame with unlabeled='missing'"):
        fit(unlabeled=ROWS)
    for result in fit(unlabeled=ROWS.drop(DATA.index)), fit(HIDDEN, unlabeled="missing"):
        assert_same(result, fit(unlabeled=POOL))


def test_dask_in_an_array_model():
    exog, pool = dd.from_pandas(DATA[X], 2), dd.from_pandas(POOL[X], 2)
    with advises("exog is a Dask collection. Call .compute() on it."):
        MLAdjOLS(DATA.y, exog)
    assert_ols(MLAdjOLS(DATA.y, exog.compute(), "linear").fit())
    with advises("A Dask frame of unlabeled rows also works through from_formula"):
        arrays(unlabeled=pool)
    assert_same(arrays(unlabeled=pool.compute()), fit(unlabeled=pool))


def test_what_only_a_formula_takes():
    with advises("call from_formula(formula, data) on the model's class"):
        MLAdjOLS(LINE, DATA)
    assert_ols(MLAdjOLS.from_formula(LINE, DATA, "linear").fit())
    with advises("Use from_formula, which rebuilds the design from the stand-ins"):
        arrays(hide(ROWS, "x1"), predictions={"x1": "x1_hat"})
    assert_near(fit(hide(ROWS, "x1"), learner=None, predictions={"x1": "x1_hat"}))
    with advises("Give features as an array"):
        arrays(HIDDEN, unlabeled="missing", features="z")
    result = arrays(HIDDEN, unlabeled="missing", features=ROWS.z.to_numpy())
    assert_same(result, fit(unlabeled=POOL, features="z"))


def test_pairs_of_arrays():
    def absorbing(ids):
        return MLAdjOLS(DATA.y, DATA[X[1:]], "linear", unlabeled=POOL[X[1:]], absorb=ids).fit()

    ids = [DATA[["k", "g"]], POOL[["k", "g"]]]
    with advises("Give absorb for (labeled, unlabeled) rows as a tuple, not a list"):
        absorbing(ids)
    assert_same(absorbing(tuple(ids)), fit(formula=f"{LINE} | k + g", unlabeled=POOL))
    with advises("Give both the same"):
        arrays(unlabeled=POOL[X], features=(DATA[["z", "f"]], POOL.z))
    with advises("It needs all, a constant too"):
        arrays(unlabeled=POOL[X[1:]])
    result = arrays(unlabeled=POOL[X], features=(DATA[["z", "f"]], POOL[["z", "f"]]))
    assert_same(result, fit(unlabeled=POOL, features=["z", "f"]))


def test_columns_of_one_name():
    exog = DATA[X].set_axis(["const", "x", "x"], axis=1)
    with advises("Rename the copies"):
        MLAdjOLS(DATA.y, exog)
    assert_ols(MLAdjOLS(DATA.y, exog.set_axis(X, axis=1), "linear").fit())


# Formulas


def test_a_transform_that_is_undefined_on_the_complete_rows():
    rows = hide(ROWS, "y", labeled=(ROWS.x2 > 2) | (ROWS.row < 20))
    with advises("Compute it as a column first"):
        fit(rows, "y ~ np.log(center(x2) + 1.1)")
    rows["v"] = np.log(rows.x2 - rows.x2.mean() + 1.1)
    assert_ols(fit(rows, "y ~ v"), rows, "y ~ v")


def test_sides_of_a_formula():
    with advises("Write arithmetic on it inside I(), as in I(a - b)"):
        fit(formula="y + z ~ x1")
    assert_ols(fit(formula="I(y + z) ~ x1"), formula="I(y + z) ~ x1")
    with advises("Add one"):
        fit(formula="y ~ 1 | k")
    assert_allclose(
        fit(formula="y ~ x1 | k").ols.params, smf.ols("y ~ x1 + C(k)", DATA).fit().params.x1
    )
    with advises("write '~ 1'"):
        fit(formula="y ~ 0")
    assert_ols(fit(formula="y ~ 1"), formula="y ~ 1")
    with advises("Remove it on the right"):
        fit(formula=f"{LINE} + y")
    assert_ols(fit())


def test_a_column_called_intercept():
    rows = DATA.assign(Intercept=1.0)
    with advises("Leave it out, rename it, or write '0 + Intercept + ...'"):
        fit(rows, "y ~ Intercept + x1 + x2")
    assert_ols(fit(rows))
    assert_ols(fit(rows, "y ~ 0 + Intercept + x1 + x2"))
    assert_ols(fit(DATA.assign(Intercept=DATA.x1).rename(columns={"Intercept": "v"}), "y ~ v + x2"))


def test_empty_predictions():
    with advises("Name a column, or leave it out"):
        fit(HIDDEN, unlabeled="missing", predictions=[])
    with advises("Map a variable to a column, or leave it out"):
        fit(HIDDEN, unlabeled="missing", predictions={})
    for predictions in "f", {"y": "f"}, None:
        assert_near(fit(HIDDEN, unlabeled="missing", predictions=predictions))


@pytest.mark.parametrize("hidden", ["y", "x1"])
def test_the_answer_among_the_features(hidden):
    with advises("hands the learner the answer. Remove it there"):
        fit(hide(ROWS, hidden), unlabeled="incomplete", features=["z", hidden])
    assert_near(fit(hide(ROWS, hidden), unlabeled="incomplete", features=["z"]))


# Which rows are used


def test_blocks_without_an_experiment():
    rows = DATA.assign(treat=DATA.groupby("k").cumcount() % 2)
    with advises(
        "Name what was assigned within them, as in randomized='treat', or leave blocks out"
    ):
        fit(rows, "y ~ treat", blocks="k")
    assert_ols(fit(rows, "y ~ treat"), rows, "y ~ treat")
    result = fit(rows, "y ~ treat", blocks="k", randomized="treat")
    assert result.params.treat == pytest.approx(fit(rows, "y ~ treat").params.treat, abs=0.05)


def test_estimating_probabilities():
    with advises("Pass them too: unlabeled='missing', 'incomplete' or a table"):
        fit(HIDDEN, label_prob="estimate")
    with advises("To estimate the probabilities, pass label_prob='estimate'"):
        fit(HIDDEN, unlabeled="missing", label_prob=True)
    with advises("Pass a classifier that gives probabilities, or 'estimate'"):
        fit(HIDDEN, unlabeled="missing", label_prob=Ridge())
    for data, unlabeled in (HIDDEN, "missing"), (HIDDEN, "incomplete"), (DATA, POOL):
        assert_near(fit(data, unlabeled=unlabeled, label_prob="estimate"))
    assert_near(fit(HIDDEN, unlabeled="missing", label_prob=LogisticRegression()))


def test_a_probability_of_true():
    with advises("Give each row's probability, or leave it out."):
        fit(label_prob=True)
    theirs = smf.wls(LINE, DATA, weights=1 / DATA.p).fit(cov_type="HC3")
    assert_same(fit(label_prob="p", debias=False), theirs)


def test_rows_that_can_never_be_labeled():
    rows = ROWS.assign(p=np.where(ROWS.x1 > 0, 0.5, 0))
    luck, options = ROWS.junk > 0, {"unlabeled": "missing", "label_prob": "p"}
    some = hide(rows, "y", labeled=luck & (rows.p > 0))
    with advises("Leave them out and report on the rest, or label a random draw of them too"):
        fit(some, **options)
    with advises("leave those out and report on the rest"):
        fit(some.assign(p=some.p * some.y.notna()), **options)
    assert_near(fit(some[some.p > 0], **options), rows[rows.p > 0])
    everywhere = hide(rows.assign(p=0.5), "y", labeled=luck)
    assert_near(fit(everywhere, **options))
    with advises("give every row its true probability"):
        fit(everywhere.assign(p=everywhere.y.notna() * 1.0), **options)


def test_a_dependence_that_unlabeled_rows_break():
    rows = HIDDEN.assign(rare=(ROWS.row >= 550) * 1.0)
    with advises("Drop that term or those rows, or label some of them"):
        fit(rows, f"{LINE} + rare", unlabeled="missing")
    assert_near(fit(rows, unlabeled="missing"))
    with advises("Dropped rare: zero"):  # which is all that is left to say of that term
        result = fit(rows[:550], f"{LINE} + rare", unlabeled="missing")
    assert_near(result, ROWS[:550])
    rows["y"] = ROWS.y.where(ROWS.junk > 0)
    result = fit(rows, f"{LINE} + rare", unlabeled="missing")
    assert_near(result, rows.assign(y=ROWS.y), f"{LINE} + rare")


def test_no_rows_to_fit():
    with advises("Give some a positive weight"):
        fit(weights=np.zeros(200))
    assert_ols(fit(weights=(DATA.row < 100) * 1.0), DATA[:100])
    with advises("Check the data, and subset if it is given"):
        fit(HIDDEN, unlabeled="missing", subset=ROWS.row >= 200)
    assert_near(fit(HIDDEN, unlabeled="missing", subset=ROWS.row >= 100), ROWS[100:])
    with advises("Use missing='drop', or fill them"):
        fit(HIDDEN, missing="raise")
    assert_ols(fit(HIDDEN, missing="drop"))
    assert_ols(fit(HIDDEN.fillna(ROWS), missing="raise"), ROWS)


@pytest.mark.parametrize(("hidden", "option"), [("y", "missing"), ("x1", "incomplete")])
def test_dropped_rows(hidden, option):
    rows = hide(ROWS, hidden)
    assert_advises(
        f"unlabeled={option!r} puts them to use, if they are a random draw of all; if not, add "
        "label_prob='estimate'",
        fit(rows).summary(),
    )
    assert_near(fit(rows, unlabeled=option))
    assert_near(fit(rows, unlabeled=option, label_prob="estimate"))


def test_dropped_rows_with_effects():
    formula = f"{LINE} | k"
    assert_advises("give the known probabilities as label_prob", fit(HIDDEN, formula).summary())
    results = (fit(HIDDEN, formula, unlabeled="missing", label_prob=p) for p in (1 / 3, None))
    assert_same(*results)


@pytest.mark.parametrize(
    ("hidden", "keywords"), [("y", {}), ("x1", {"predictions": {"x1": "x1_hat"}})]
)
def test_dropped_rows_beside_a_table(hidden, keywords):
    rows = hide(ROWS, hidden)
    result = fit(rows[:300], unlabeled=rows[300:], **keywords)
    assert_advises("Add them to unlabeled to put them to use", result.summary())
    assert fit(rows[:200], unlabeled=rows[200:], **keywords).nobs_unlabeled == 400


@pytest.mark.parametrize("needed", ["y", "x2"])
def test_rows_that_the_table_would_drop_too_are_not_sent_there(needed):
    result = fit(hide(ROWS[:300], needed), unlabeled=ROWS[300:], predictions={"x1": "x1_hat"})
    assert "Add them" not in " ".join(str(result.summary()).split())


# Labels and stand-ins


def test_unknown_labels_that_were_filled_in():
    blank = CODED.fillna({"g": ""})
    with advises("replace them with NaN"):
        fit(blank, IS_A, predictions=G)
    assert_same(*(fit(rows, IS_A, predictions=G) for rows in (blank.replace("", np.nan), CODED)))
    zeros = HIDDEN.fillna(0)
    with advises(
        "make them NaN. If all are known, leave out unlabeled and any dict of predictions"
    ):
        fit(zeros, unlabeled="missing", predictions={"y": "f"})
    assert_near(fit(zeros.replace({"y": {0: np.nan}}), unlabeled="missing", predictions={"y": "f"}))
    assert_ols(fit(ROWS), ROWS)


def test_spellings():
    expected = fit(CODED, IS_A, predictions=G)
    rows = CODED.assign(g_hat=CODED.g_hat.str.upper())
    with advises("Code the stand-in as the true column is coded"):
        fit(rows, IS_A, predictions=G)
    assert_same(fit(rows.assign(g_hat=rows.g_hat.str.lower()), IS_A, predictions=G), expected)
    rows = CODED.assign(g=CODED.g.mask(CODED.row < 30, CODED.g.str.upper()))
    with advises("give it one spelling"):
        fit(rows, IS_A, predictions=G)
    assert_same(fit(rows.assign(g=rows.g.str.lower()), IS_A, predictions=G), expected)


def test_partly_labeled_rows():
    both = {"x1": "x1_hat", "x2": "x2_hat"}
    with advises("Code the other variables in those rows too"):
        fit(hide(hide(ROWS, "x1", labeled=80), "x2"), predictions=both)
    assert_near(fit(hide(ROWS, "x1", "x2"), predictions=both))
    with advises("Leave x2 out of predictions: no unlabeled row lacks it"):
        fit(hide(ROWS, "x1"), predictions=both)
    assert_near(fit(hide(ROWS, "x1"), predictions={"x1": "x1_hat"}))


def test_mappings():
    rows = hide(ROWS, "x1")
    with advises("Put the values in the frame, and further ones in features"):
        fit(rows, predictions={"x1": ROWS[["x1_hat", "z"]]})
    with advises("Name the column that holds the predictions"):
        fit(rows, predictions={"x1": "x1"})
    with advises("The true variable comes first, as in {'x': 'x_predicted'}"):
        fit(rows, predictions={"x1_hat": "x1"})
    assert_near(fit(rows, predictions={"x1": "x1_hat"}, features=["z"]))


@pytest.mark.parametrize("formula", ["y ~ x1 + g", IS_A])
def test_gaps_and_other_levels_in_a_stand_in(formula):
    gappy = CODED.assign(g_hat=CODED.g_hat.mask(CODED.row % 20 == 0))
    other = gappy.fillna({"g_hat": "N/A"})
    with advises(
        "fill the gaps with a typical value. Or move the column from predictions to features=, "
        "with all rows in data and unlabeled='incomplete'"
    ):
        fit(gappy, formula, predictions=G)
    with advises("Replace the others with these. Or move the column from predictions to features="):
        fit(other, "y ~ x1 + g", predictions=G)
    numeric = formula.replace("I(g == 'a')", "I(1 * (g == 'a'))")
    assert_near(fit(gappy.fillna({"g_hat": "a"}), formula, predictions=G), formula=numeric)
    for rows in gappy, other:
        assert_near(fit(rows, formula, features=["g_hat"], unlabeled="incomplete"), formula=numeric)


def test_stand_ins_that_a_term_cannot_take():
    rows = hide(ROWS, "x2").assign(guess=ROWS.x2_hat.mask(ROWS.row % 50 == 0, -1))
    with advises("Clip the predictions to values that the term allows"):
        fit(rows, "y ~ np.log(x2)", predictions={"x2": "guess"})
    result = fit(
        rows.assign(guess=rows.guess.clip(1)), "y ~ np.log(x2)", predictions={"x2": "guess"}
    )
    assert_near(result, formula="y ~ np.log(x2)")
    full = ROWS.assign(flag=(ROWS.x1 > 0) * 1.0, chance=1 / (1 + np.exp(-3 * ROWS.x1_hat)))
    with advises("Make the true column the numbers 0 and 1, and enter it without C()"):
        fit(hide(full, "flag"), "y ~ C(flag)", predictions={"flag": "chance"})
    assert_near(
        fit(hide(full, "flag"), "y ~ flag", predictions={"flag": "chance"}), full, "y ~ flag"
    )


# Learners


class Exponential(BaseEstimator):
    """One step of gradient descent, which overflows on large inputs."""

    def __init__(self, penalty=0):
        self.penalty = penalty

    def fit(self, X, y):
        self.coef_ = X.T @ y / (10 * len(y) + self.penalty)
        return self

    def predict(self, X):
        return np.exp(X @ self.coef_)


def test_what_is_no_learner():
    with advises("Give at least one, or leave it at 'auto'"):
        fit(learner=[])
    with advises("Pass an instance: LinearRegression()"):
        fit(learner=LinearRegression)
    with advises("Pass an object with fit(X, y) and predict(X), or one of 'auto'"):
        fit(learner=StandardScaler())
    with advises("Use a regressor, or recode it"):
        fit(learner=LogisticRegression())
    for learner in ["linear"], LinearRegression():
        assert_ols(fit(learner=learner))
    assert_near(fit(HIDDEN, learner="auto", unlabeled="missing"))
    recoded = ROWS.assign(y=(ROWS.y > 1) * 1.0)
    assert_near(fit(hide(recoded, "y"), learner=LogisticRegression(), unlabeled="missing"), recoded)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_learner_that_overflows():
    rows = HIDDEN.assign(x1=HIDDEN.x1 * 1e4)
    with advises("Scale its inputs, regularise it, or use a built-in learner"):
        fit(rows, learner=Exponential(), unlabeled="missing")
    scaled = make_pipeline(StandardScaler(), Exponential())
    for learner in scaled, Exponential(penalty=1e12), "linear":
        assert_near(fit(rows, learner=learner, unlabeled="missing"), ROWS.assign(x1=rows.x1))


def test_a_fitted_learner():
    elsewhere = make_rows(seed=2)
    trained = Ridge().fit(elsewhere[X[1:]].to_numpy(), elsewhere.y)
    with advises(
        "pass an unfitted learner. A model fitted on other rows is valid, and predictions= takes "
        "its output"
    ):
        fit(HIDDEN, learner=FrozenEstimator(trained), unlabeled="missing")
    assert_near(fit(HIDDEN, learner=Ridge(), unlabeled="missing"))
    output = trained.predict(ROWS[X[1:]].to_numpy())
    assert_near(fit(HIDDEN, learner=None, predictions=output, unlabeled="missing"))


def test_a_search_that_needs_groups():
    def search(cv):
        return GridSearchCV(LinearRegression(), {"copy_X": [True]}, cv=cv)

    with advises("give cov_type='cluster' and cov_kwds={'groups': ...}, or use another splitter"):
        fit(learner=search(GroupKFold(2)))
    assert_same(fit(learner=search(GroupKFold(2)), **CLUSTERED), fit(**CLUSTERED))
    assert_ols(fit(learner=search(KFold(2))))


def test_a_column_that_a_pipeline_selects():
    selector = make_column_transformer(("passthrough", ["x1", "x2", "z"]))
    learner = make_pipeline(selector, LinearRegression())
    with advises("list there any other column that it selects"):
        fit(learner=learner, unlabeled=POOL)
    assert_same(*(fit(learner=it, unlabeled=POOL, features=["z"]) for it in (learner, "linear")))


def test_a_pipeline_for_text():
    words = "size" + ROWS.z.round().astype(int).add(9).astype(str) + " kind" + ROWS.g
    rows = HIDDEN.assign(text=words)
    with advises(
        "Turn the text of all rows into numeric columns first, and pass those in features. Or list "
        "the column in features, and select it by a name that is not in a list: "
        "make_column_transformer((TfidfVectorizer(), 'text'))"
    ):
        fit(rows, learner=make_pipeline(TfidfVectorizer(), Ridge()), unlabeled="missing")
    columns = pd.DataFrame(TfidfVectorizer().fit_transform(words).toarray()).add_prefix("word")
    by_name = make_pipeline(make_column_transformer((TfidfVectorizer(), "text")), Ridge())
    for result in (
        fit(rows.join(columns), learner=Ridge(), unlabeled="missing", features=list(columns)),
        fit(rows, learner=by_name, unlabeled="missing", features=["text"]),
    ):
        assert_near(result)
        assert result.diagnostics.se_ratio.mean() < 0.97


# Folds

IDS = np.arange(200) % 4
PAIRS = list(PredefinedSplit(IDS).split())


def test_positions_under_a_subset_that_reorders():
    rows, order = DATA.assign(fold=IDS), DATA.index[np.random.default_rng(0).permutation(200)]
    with advises("Take the subset of the data first, or give a column of fold ids"):
        fit(rows, subset=order, folds=PAIRS)
    with advises("give a column of fold ids"):
        fit(rows, subset=order, folds=PredefinedSplit(IDS))
    expected = fit(rows, learner="spline", folds=IDS)
    assert_same(fit(rows, learner="spline", subset=order, folds="fold"), expected)
    taken = rows.loc[order]
    assert_same(
        fit(taken, learner="spline", folds=list(PredefinedSplit(taken.fold).split())), expected
    )


def test_labels_in_place_of_positions():
    rows = hide(DATA, "y", labeled=DATA.row >= 8).set_index(DATA.index + 1000)
    with advises("Give positions, not index labels, over all the rows or over those used"):
        fit(rows, folds=[(train + 1000, test + 1000) for train, test in PAIRS])
    for pairs in PAIRS, list(PredefinedSplit(IDS[8:]).split()):
        assert_same(*(fit(rows, learner="spline", folds=folds) for folds in (pairs, IDS)))


def test_splitters():
    repeated = RepeatedKFold(n_splits=2, n_repeats=2, random_state=0)
    with advises(
        "Give folds as a count, or leave n_repeats out and use a repeated splitter such as "
        "RepeatedKFold"
    ):
        fit(folds=repeated, n_repeats=2)
    with advises(
        "Use a splitter such as KFold, or GroupKFold if the fit is clustered, or give folds as a "
        "count"
    ):
        fit(folds=ShuffleSplit())
    for options in {"folds": 4, "n_repeats": 2}, {"folds": repeated}, {"folds": KFold(4)}:
        assert_ols(fit(**options))
    assert_same(fit(folds=GroupKFold(4), **CLUSTERED), fit(**CLUSTERED))


def test_a_buffer_that_leaves_no_rows():
    def buffered(n_folds, width):
        tests = np.array_split(np.arange(200), n_folds)
        return [(np.r_[: max(t[0] - width, 0), t[-1] + 1 + width : 200], t) for t in tests]

    with advises("narrow it or use more folds"):
        fit(folds=buffered(3, 70))
    for pairs in buffered(3, 20), buffered(10, 70):
        assert_ols(fit(folds=pairs))
