import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline

import mlsig
from mlsig import (
    DataError,
    DataWarning,
    FormulaError,
    InferenceWarning,
    LearnerError,
    MLAdjOLS,
    OptionError,
    OptionWarning,
    ShiftWarning,
    UnavailableError,
)

from ...helpers import CLUSTERED, FORMULA, Cubic, assert_same, fit
from ..regressors.helpers import hide, make_rows

ROWS = make_rows()
X1, G = {"x1": "x1_hat"}, {"g": "g_hat"}


def text(result):
    return " ".join(str(result.summary()).split())


@pytest.mark.parametrize(
    "options",
    [{"predictions": X1}, {"unlabeled": "incomplete"}, {"unlabeled": "incomplete", "n_repeats": 2}],
    ids=str,
)
def test_no_true_value_reaches_its_own_stand_in(options):
    def stand_ins(frame):
        result = fit(
            hide(frame, "x1"), "y ~ x1 + I(x1 ** 2) + x2", KNeighborsRegressor(20), **options
        )
        return result.learner_predictions

    before, changed = stand_ins(ROWS), stand_ins(ROWS.assign(x1=ROWS.x1 + (ROWS.row == 7)))
    assert_allclose(changed.loc[7], before.loc[7])
    assert not np.allclose(changed, before)


def test_perfect_stand_ins_give_least_squares_on_all_rows_and_a_warning():
    with pytest.warns(InferenceWarning, match="wrong in none of the 200.*not copied in"):
        result = fit(
            hide(ROWS.assign(a=ROWS.x1, b=ROWS.g), "x1", "g"),
            "y ~ x1 * g + x2",
            None,
            predictions={"x1": "a", "g": "b"},
        )
    theirs = smf.ols("y ~ x1 * g + x2", ROWS).fit(cov_type="HC3")
    assert_same(result, theirs, 1e-6)


def test_rare_errors_are_warned_of():
    rows = ROWS.assign(g_hat=ROWS.g.mask(ROWS.row % 70 == 0, "a"))
    with pytest.warns(InferenceWarning, match="stand-in for g is wrong in [1-3] of the 200"):
        fit(hide(rows, "g"), learner=None, predictions=G)


@pytest.mark.filterwarnings("ignore:No row is unlabeled")
@pytest.mark.parametrize("options", [{"learner_weight": 0}, {"subset": ROWS.row < 200}])
def test_without_weight_or_unlabeled_rows_it_is_least_squares(options):
    result = fit(hide(ROWS, "x1"), predictions=X1, **options)
    assert_same(result, smf.ols(FORMULA, ROWS[:200]).fit(cov_type="HC3"))
    assert "Wald" in text(result)


def test_the_scale_of_a_stand_in_and_the_origin_of_a_regressor_do_not_matter():
    rows = hide(ROWS, "x1")
    result = fit(rows, learner=None, predictions=X1)
    moved = rows.assign(x1_hat=1e6 - 30 * rows.x1_hat, x2=rows.x2 + 2000)
    other = fit(moved, learner=None, predictions=X1)
    assert_allclose(other.conf_int()[1:], result.conf_int()[1:], 1e-6)
    assert_allclose(other.fittedvalues, result.fittedvalues, atol=1e-6)


def test_a_constant_stand_in_costs_nothing_and_has_no_naive_fit():
    result = fit(
        hide(ROWS, "x1", "y").assign(c=1.0), "y ~ x1", None, predictions={"x1": "c", "y": "c"}
    )
    assert_same(result, result.ols_robust)
    assert result.compare().naive_coef.isna().all()
    assert "would make the design collinear" in text(result)


@pytest.mark.filterwarnings("ignore:In .* the stand-ins lie far")
def test_a_learner_recalibrates_a_bent_stand_in():
    rows = make_rows(3000)
    rows = hide(rows.assign(bent=np.exp(2 * rows.x1 + rows.junk / 5)), "x1", labeled=300)
    alone, learned = (fit(rows, learner=m, predictions={"x1": "bent"}) for m in (None, "boosting"))
    assert learned.bse.x1 < 0.8 * alone.bse.x1
    assert list(learned.learner_weights.index) == ["x1 (given)", "x1 (learned)"]


@pytest.mark.parametrize("formula", [FORMULA, "y ~ x1 + x2 | k"])
def test_a_mapped_outcome_is_a_given_prediction(formula):
    rows = hide(ROWS, "y")
    expected = fit(rows, formula, None, predictions="f", unlabeled="missing")
    assert_same(fit(rows, formula, None, predictions={"y": "f"}), expected)
    rows = rows.assign(v=np.exp(rows.y), v_hat=np.exp(rows.f))
    logged = formula.replace("y", "np.log(v)")
    assert_same(fit(rows, logged, None, predictions={"v": "v_hat"}), expected)
    seen = fit(rows, formula, predictions="f", features=["f"], unlabeled="missing")
    assert_same(fit(rows, formula, predictions={"y": "f"}), seen)


def test_comparisons_with_a_missing_label_are_unlabeled():
    rows = hide(ROWS, "g")
    result = fit(rows, "y ~ I(g == 'a') + x1", None, predictions=G)
    coded = rows.assign(a=(rows.g == "a").astype(float).where(rows.g.notna()), b=rows.g_hat == "a")
    assert_same(result, fit(coded, "y ~ a + x1", None, predictions={"a": "b"}))
    assert fit(rows, "y ~ I(g == 'a') + x1", unlabeled="incomplete").nobs == 200
    assert fit(rows, "I(g == 'a') ~ x1", None, predictions=G).nobs_unlabeled == 400


@pytest.mark.parametrize("outcome", ["known", "absent", "empty"])
@pytest.mark.parametrize("options", [{}, CLUSTERED | {"label_prob": "estimate", "weights": "w"}])
def test_one_frame_a_table_and_dask_agree(outcome, options):
    options = options | {"predictions": X1 | G, "features": ["z"], "small_sample": True}
    rows = hide(ROWS, "x1", "g", *["y"] * (outcome != "known"))
    result = fit(rows, unlabeled="missing", **options)
    pool = rows[200:].drop(columns=["x1", "g", *["y"] * (outcome == "absent")])
    tables = [pool] + [dd.from_pandas(pool, npartitions=3)] * (outcome != "empty")
    for table in tables:
        other = fit(ROWS[:200], unlabeled=table, **options)
        assert_same(other, result)
        pd.testing.assert_frame_equal(other.compare(), result.compare())


def test_true_values_in_an_unlabeled_table_are_not_read():
    one, other = (
        fit(ROWS[:200], predictions=X1, unlabeled=ROWS[200:].assign(x1=v)) for v in (0.0, np.nan)
    )
    assert_same(one, other)


def test_the_order_of_rows_and_the_index_do_not_matter():
    rows = hide(ROWS, "x1", "g")
    mixed = rows.sample(frac=1, random_state=0).set_index("k", drop=False)
    assert_same(*(fit(r, learner=None, predictions=X1 | G, weights="w") for r in (rows, mixed)))


def test_incomplete_takes_rows_that_lack_any_variable():
    rows = hide(hide(ROWS, "x1", labeled=ROWS.row % 3 > 0), "y", labeled=ROWS.row % 5 > 0)
    result = fit(rows, unlabeled="incomplete")
    assert (result.nobs, result.nobs_unlabeled) == (320, 280)
    assert "y, x1 are learned" in text(result)
    assert_same(
        result, fit(hide(rows, "x1", "y", labeled=rows.notna().all(axis=1)), unlabeled="incomplete")
    )


def test_incomplete_is_missing_if_only_the_outcome_is():
    rows = hide(ROWS, "y")
    assert_same(fit(rows, unlabeled="incomplete"), fit(rows, unlabeled="missing"))
    with pytest.warns(DataWarning, match="No row is unlabeled"):
        assert_same(fit(ROWS, unlabeled="incomplete"), fit(ROWS))


def test_a_few_gaps_cost_their_rows_and_not_their_column():
    rows = hide(hide(ROWS, "x1"), "y", labeled=~ROWS.row.isin([5, 300, 301]))
    result = fit(rows, unlabeled="incomplete")
    assert_same(result, fit(rows.dropna(subset="y"), unlabeled="incomplete"))
    assert "Dropped 3 rows lacking y" in text(result)
    with pytest.raises(DataError, match=r"missing in y \(3\)"):
        fit(rows, unlabeled="incomplete", missing="raise")


def test_an_undefined_value_is_not_an_unobserved_one():
    rows = hide(ROWS.assign(x2=ROWS.x2.mask(ROWS.row < 20, -1)), "x2")
    with pytest.warns(DataWarning, match="undefined in 20 rows"):
        result = fit(rows, "y ~ x1 + np.log(x2)", unlabeled="incomplete")
    assert (result.nobs, result.nobs_unlabeled) == (180, 400)


def test_a_term_that_fills_an_unknown_column_is_unknown_too():
    result = fit(hide(ROWS, "x1"), "y ~ x1 + I(x1.fillna(0) ** 2)", unlabeled="incomplete")
    assert list(result.diagnostics.shift_pvalues.index) == ["y"]


def test_arrays_agree_with_the_formula():
    rows = hide(ROWS, "x1").assign(const=1.0)
    model = MLAdjOLS(
        rows.y, rows[["const", "x1", "x2"]], "linear", unlabeled="incomplete", features=rows.z
    )
    assert_same(
        model.fit(), fit(rows, "y ~ x1 + x2", "linear", unlabeled="incomplete", features="z")
    )
    with pytest.raises(OptionError, match="Use from_formula"):
        MLAdjOLS(rows.y, rows[["const", "x1"]], predictions=X1)


def test_collinear_columns_are_dropped_and_known_ones_checked():
    rows = hide(ROWS, "x1").assign(twin=2 * ROWS.x2)
    with pytest.warns(DataWarning, match="Dropped"):
        result = fit(rows, "y ~ x1 + I(2 * x1) + x2 + twin", None, predictions=X1)
    expected = fit(rows, "y ~ x1 + x2", None, predictions=X1)
    pd.testing.assert_frame_equal(result.compare(), expected.compare())
    with pytest.warns(DataWarning), pytest.raises(DataError, match="breaks that dependence"):
        fit(rows.assign(twin=rows.twin + (rows.row > 500)), "y ~ x1 + x2 + twin", predictions=X1)


def test_a_learner_by_name_gets_the_stand_in_and_never_the_truth():
    def learner(*columns):
        return make_pipeline(make_column_transformer(("passthrough", list(columns))), Ridge())

    rows = hide(ROWS, "x1")
    result = fit(rows, learner=learner("x1_hat", "y"), predictions=X1)
    assert 0.6 < result.diagnostics.heldout_r2["x1 (learned)"] < 0.9
    with pytest.raises(LearnerError, match=r"x1|not a column"):
        fit(rows, learner=learner("x1"), predictions=X1)


def test_a_classifier_learns_a_category_and_no_number():
    result = fit(hide(ROWS, "g"), learner=LogisticRegression(), predictions=G)
    assert result.learner_predictions["g[b] (learned)"].between(0, 1).all()
    with pytest.raises(LearnerError, match="a column that it must learn"):
        fit(hide(ROWS, "x1"), learner=LogisticRegression(), predictions=X1)


@pytest.mark.parametrize("mapped", [X1, {"y": "f"}], ids=str)
def test_features_without_a_learner_are_warned_of(mapped):
    with pytest.warns(OptionWarning, match="features have no effect"):
        fit(hide(ROWS, *mapped), learner=None, predictions=mapped, features=["z"])


def test_so_are_features_beside_a_column_of_predictions():
    given = {"learner": None, "predictions": "f", "unlabeled": "missing"}
    with pytest.warns(OptionWarning, match="features have no effect"):
        result = fit(hide(ROWS, "y"), features=["z"], **given)
    assert result.params.equals(fit(hide(ROWS, "y"), **given).params)


def test_a_probability_stands_in_for_zeros_and_ones():
    rows = ROWS.assign(flag=ROWS.x1 > 0, chance=1 / (1 + np.exp(-3 * ROWS.x1_hat)))
    with pytest.raises(DataError, match=r"holds probabilities.*numbers 0 and 1"):
        fit(hide(rows, "flag"), "y ~ flag", predictions={"flag": "chance"})
    numbers = hide(rows.astype({"flag": float}), "flag")
    assert fit(numbers, "y ~ flag", predictions={"flag": "chance"}).diagnostics.se_ratio.flag < 0.9


def test_a_shift_in_a_stand_in_is_found():
    with pytest.warns(ShiftWarning, match="differ in .*x1.*label_prob='estimate'"):
        fit(hide(ROWS, "x1", labeled=ROWS.x1 > 0), predictions=X1)


def test_the_note_on_dropped_rows_points_here():
    assert "400 rows lacking a regressor. unlabeled='incomplete'" in text(fit(hide(ROWS, "x1")))
    rows = hide(hide(ROWS, "x1"), "y", labeled=590)
    assert "10 rows lacking only the outcome" in text(fit(rows, predictions=X1))
    apart = fit(hide(ROWS[:300], "x1"), predictions=X1, unlabeled=ROWS[300:])
    assert "100 rows lacking a regressor. Add them to unlabeled" in text(apart)


@pytest.mark.parametrize(
    ("options", "error", "match"),
    [
        ({"predictions": {}}, OptionError, "empty"),
        ({"predictions": {"x1_hat": "x1"}}, OptionError, "true variable comes first"),
        ({"predictions": {"X1": "x1_hat"}}, OptionError, "Did you mean 'x1'"),
        ({"predictions": {"x1": "x1"}}, OptionError, "itself a true value"),
        ({"predictions": {"x1": ROWS.x1_hat}}, OptionError, "name of one column"),
        ({"predictions": {"x1": "nowhere"}}, DataError, "no column 'nowhere'"),
        ({"predictions": {"x1": "g_hat"}}, DataError, "in its stand-in 'g_hat' it holds"),
        ({"predictions": {"x1": "gappy"}}, DataError, "'gappy' is missing in unlabeled, in 1 row"),
        ({"predictions": X1 | {"g": "unsure"}}, DataError, r"stand-in 'unsure'.*'\?'"),
        ({"predictions": X1 | {"x2": "junk"}}, DataError, "undefined on its stand-in 'junk'"),
        ({"predictions": X1, "features": ["x1"]}, OptionError, "hands the learner the answer"),
        ({"unlabeled": "incomplete", "features": "I(x1 > 0)"}, OptionError, "hands the learner"),
        ({"predictions": X1, "debias": True}, OptionError, "no debias term"),
        ({"predictions": X1, "learner_weight": [1, 0]}, OptionError, "stand-ins together"),
        ({"unlabeled": "incomplete", "learner": None}, LearnerError, "needs predictions"),
    ],
)
@pytest.mark.filterwarnings("ignore:A row is labeled only if")
def test_refusals(options, error, match):
    rows = hide(ROWS, "x1").assign(
        gappy=ROWS.x1_hat.mask(ROWS.row == 400), unsure=ROWS.g_hat.mask(ROWS.row == 400, "?")
    )
    with pytest.raises(error, match=match):
        fit(rows, "y ~ x1 + np.log(x2) + g", **options)


@pytest.mark.parametrize("formula", ["y ~ I(x1 - x1.mean())", "I(y - y.mean()) ~ x1"])
def test_terms_that_read_other_rows_are_refused(formula):
    with pytest.raises(FormulaError, match="depends on other rows"):
        fit(hide(ROWS, "x1"), formula, predictions=X1)


def test_what_shows_it():
    result = fit(hide(ROWS, "x1"), learner=Cubic(), predictions=X1)
    assert "x1_hat stands in for x1. This assumes that the labeled rows are a random" in text(
        result
    )
    assert "x1_hat + Cubic" in str(mlsig.table(result, ols=True))
    labels = [entry.get_text() for entry in result.plot_compare().legends[0].get_texts()]
    assert "Predictions as true" in labels
    with pytest.raises(UnavailableError, match="complete rows alone"):
        result.plot_curvature()


@pytest.mark.once
def test_tests_hold_where_taking_predictions_as_true_fails():
    def rows(n, rng):
        x, z, noise, error = rng.normal(size=(4, n))
        frame = pd.DataFrame({"x": x, "z": z + x, "y": x + x**2 / 2 + noise, "guess": x + error})
        return hide(frame, "x", labeled=300)

    def as_true(labeled, unlabeled, seed):
        return smf.ols("y ~ x + z", labeled.assign(x=labeled.guess)).fit(cov_type="HC3")

    methods = {"mlsig": {"predictions": {"x": "guess"}, "unlabeled": "missing"}, "as true": as_true}
    table = mlsig.calibrate(
        "y ~ x + z", rows, [0.5, 1, 0], n=1500, draws=200, methods=methods
    ).table
    assert table.rejection["mlsig"].max() < 0.11  # four Monte Carlo errors above 5%
    assert table.rejection["as true", "x"] > 0.9
    assert table.rmse_ratio["mlsig"].max() < 0.95
