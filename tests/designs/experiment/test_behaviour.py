"""What must not matter, what is said, and what is refused."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeRegressor

import mlsig
from mlsig import DataError, FormulaError, InferenceWarning, KeywordError, MLAdjOLS, OptionError

from ...helpers import CLUSTERED, assert_same
from .helpers import Quadratic, make_trial, text_of, trial


def test_a_curve_in_the_features_beats_linear_adjustment(data):
    result = trial(data)
    row = result.compare().loc["treat"]
    assert row.std_err < 0.7 * row.linear_std_err < 0.7 * row.robust_std_err
    controls = smf.ols("y ~ treat + x + z", data).fit(cov_type="HC3")
    worth = (min(row.linear_std_err, controls.bse.treat) / row.std_err) ** 2
    assert f"{worth:.2f} times the size: {worth * 240:,.0f} rows in place of 240" in text_of(result)
    assert "not for observational data" in str(result.summary(slim=True)).replace("\n    ", " ")
    assert "Linear adjustment" in text_of(result)
    assert "Linear adjustment" in [
        text.get_text() for text in result.plot_compare().legends[0].texts
    ]


def test_without_features_it_says_what_would_help(data):
    assert "most precise of them. Columns" in text_of(trial(data, features=None))


def test_how_the_arms_are_written_does_not_matter(data):
    base = trial(data)
    for values in (data.treat == 1, data.treat.map({0: "no", 1: "yes"}), data.treat.astype("Int8")):
        assert_same(trial(data.assign(treat=values)), base)
    assert_same(trial(pl.from_pandas(data)), base)
    flipped = trial(data.assign(treat=1 - data.treat), learner=Quadratic())
    same = trial(data, learner=Quadratic())
    assert_allclose([-flipped.params.treat, flipped.bse.treat], [same.params.treat, same.bse.treat])


def test_an_untidy_frame_is_its_used_rows(data):
    data = data.assign(z=data.z.mask(data.index % 7 == 0), y=data.y.mask(data.index % 11 == 0))
    untidy = data.sort_values("x").set_axis(np.arange(240) // 2)
    options = {"formula": "y ~ blocked", "randomized": "blocked"}
    result = trial(untidy, blocks="block", subset=(untidy.w < 1.9).to_numpy(), **options)
    used = untidy[untidy.y.notna() & (untidy.w < 1.9)].reset_index(drop=True)
    assert_same(result, trial(used, blocks=used.block.astype(str).to_numpy(), **options))
    assert result.nobs == len(used) > used.z.count()
    lost = untidy[untidy.w < 1.9].groupby("blocked").y.apply(lambda y: y.isna().mean())
    assert f"by arm, 0: {lost[0]:.1%}, 1: {lost[1]:.1%}" in text_of(result)


def test_rescaled_predictions_change_nothing(data):
    def rescaled(factor, shift):
        class Rescaled(Quadratic):
            def predict(self, X):
                return factor * super().predict(X) + shift

        return trial(data, learner=Rescaled())

    assert_same(rescaled(1000, 50), rescaled(2, -3), 1e-6)


def test_factorial_arms_are_their_combinations(data):
    both = trial(data, "y ~ treat * female", Quadratic(), randomized=["treat", "female"])
    assert "Arms 4" in text_of(both)
    assert both.bse["female"] < 0.6 * both.ols_robust.bse["female"]


def test_a_pipeline_that_selects_by_name_sees_the_other_arm(data):
    picked = make_column_transformer(("passthrough", ["treat", "x", "z"]))
    by_name = trial(data, learner=make_pipeline(picked, DecisionTreeRegressor(max_depth=3)))
    assert_same(by_name, trial(data, learner=DecisionTreeRegressor(max_depth=3)), 1e-6)


def test_no_outcome_reaches_its_own_copies(data):
    seen = []

    class Spy(DecisionTreeRegressor):
        def fit(self, X, y):
            self.rows_ = set(X[:, 1])
            return super().fit(X, y)

        def predict(self, X):
            seen.append((len(X), len(self.rows_ & set(X[:, 1]))))
            return super().predict(X)

    trial(data, learner=Spy())
    assert np.sum(seen, axis=0).tolist() == [2 * len(data), 0]


def test_clusters_and_pairs_stay_whole_in_the_folds(data):
    class Lookup(DecisionTreeRegressor):
        def fit(self, X, y):
            self.groups_ = set(X[:, 1])
            return super().fit(X, y)

        def predict(self, X):
            assert not self.groups_ & set(X[:, 1])
            return super().predict(X)

    options = {"features": ["id"], "randomized": "clustered", **CLUSTERED}
    assert "clustered, by cluster" in text_of(trial(data, "y ~ clustered", Lookup(), **options))
    options = {"features": ["pair"], "randomized": "paired", "blocks": "pair"}
    assert "Blocks 120" in text_of(trial(data, "y ~ paired", Lookup(), **options))


def test_many_large_blocks_are_adjusted_for():
    data = make_trial(1200)
    data["y"] += 20 * np.sin(data.id)
    data["treat"] = data.groupby("id").cumcount() % 2
    result = trial(data, "y ~ treat * female", "linear", blocks="id")
    assert result.bse["treat:female"] < result.ols_robust.bse["treat:female"] / 4


def test_a_feature_measured_after_assignment_is_named(data):
    with pytest.warns(InferenceWarning, match="^later predicts assignment to treat"):
        trial(data.assign(later=data.z + data.treat), features=["x", "later"])


def test_forgotten_blocks_are_noticed(data):
    options = {"formula": "y ~ blocked", "randomized": "blocked", "features": ["x", "block"]}
    with pytest.warns(InferenceWarning, match="give blocks="):
        trial(data, **options)
    trial(data, blocks="block", **options)


def test_weights_that_follow_the_arm_are_refused(data):
    share = data.groupby("block").blocked.transform("mean")
    data = data.assign(inverse=1 / share.where(data.blocked == 1, 1 - share), by_block=share)
    options = {"randomized": "blocked", "blocks": "block"}
    for frame in (data, data.head(45), data.assign(inverse=data.inverse * data.w)):
        with pytest.raises(DataError, match="weights differ between the arms of blocked"):
            trial(frame, "y ~ blocked", weights="inverse", **options)
    with pytest.raises(DataError, match="weights differ between the arms of blocked"):
        mlsig.calibrate("y ~ blocked", data, weights="inverse", draws=2, **options)
    for weights in ("w", "by_block"):
        result = trial(data, "y ~ blocked", weights=weights, **options)
        assert "That multiplies your weights" in text_of(result)


def test_weights_are_judged_by_cluster_if_clusters_were_assigned(data):
    data = data.assign(by_school=1 + data.id % 7, by_arm=1 + data.clustered)
    options = {"formula": "y ~ clustered", "randomized": "clustered", **CLUSTERED}
    assert "weights differ" not in text_of(trial(data, weights="by_school", **options))
    with pytest.raises(DataError, match="weights differ between the arms of clustered"):
        trial(data, weights="by_arm", **options)


def test_weights_that_lean_toward_an_arm_get_a_warning(data):
    with pytest.warns(InferenceWarning, match="weights differ between the arms"):
        trial(data.assign(w=data.w + 0.4 * data.treat), weights="w")


@pytest.mark.parametrize("formula", ["y ~ treat | pair", "y ~ treat + C(pair)"])
def test_effects_for_pairs_of_clusters_need_cr2(data, formula):
    data = data.assign(pair=data.id // 2, treat=data.id % 2)
    with pytest.warns(InferenceWarning, match="use up about 20 of the 40 clusters"):
        plain = trial(data, formula, blocks="pair", **CLUSTERED)
    mended = trial(data, formula, blocks="pair", **CLUSTERED | {"cov_type": "CR2"})
    assert plain.bse.treat < 0.8 * mended.bse.treat
    trial(data, blocks="pair", **CLUSTERED)


def test_the_summary_fits_its_width_with_long_names_and_numbers(data):
    name = "household_received_the_conditional_transfer"
    data = data.assign(y=data.y * 1234, **{name: data.arm})
    lines = str(trial(data, f"y ~ {name} * female", randomized=name).summary()).splitlines()
    assert max(map(len, lines)) <= 100


def test_too_many_features_for_linear_adjustment():
    data = make_trial(40)
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(40, 30))).add_prefix("n")
    result = trial(data.join(noise), features=list(noise))
    assert result.compare().linear_coef.isna().all()
    assert "more columns than rows" in text_of(result)


def test_a_table_names_the_learner(data):
    assert "spline + linear" in str(mlsig.table(trial(data)))


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"randomized": "treet"}, DataError, "treet"),
        ({"randomized": 1}, OptionError, "must name the column"),
        ({"randomized": "arm"}, OptionError, "which the formula does not use"),
        ({"features": ["x", "treat"]}, OptionError, "among the features"),
        ({"randomized": None, "blocks": "block"}, OptionError, "strata of an experiment"),
        ({"formula": "y ~ w", "randomized": "w"}, DataError, "2 to 20 arms"),
        ({"blocks": "copy"}, DataError, "No block of copy has every arm.*block . has no row in"),
        ({"blocks": "gaps"}, DataError, "blocks is missing"),
        ({"formula": "y ~ lone", "randomized": "lone"}, DataError, "has a single row"),
        ({"formula": "y ~ I(treat - treat.mean())"}, FormulaError, "Use center"),
        ({"formula": "y ~ treat + copy"}, DataError, "computed from treat"),
        ({"formula": "y ~ treat | block + fold"}, OptionError, "Only the blocks"),
        ({"unlabeled": "missing"}, OptionError, "rows that have outcomes"),
        (
            {"formula": "y ~ clustered", "randomized": "clustered", "blocks": "block", **CLUSTERED},
            DataError,
            "more than one block",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::mlsig.DataWarning")
def test_refusals(data, keywords, error, message):
    data = data.assign(gaps=data.block.shift(), lone=data.index == 0, copy=2 * data.treat)
    with pytest.raises(error, match=message):
        trial(data, **keywords)


def test_folds_that_follow_the_arms_are_refused(data):
    with pytest.raises(OptionError, match="follow the arms"):
        trial(data.sort_values("treat"), folds=KFold(2))
    assert trial(data, folds=KFold(2)).bse.treat < trial(data).ols_robust.bse.treat


def test_notes_say_how_the_design_was_read(data):
    assert "single rows count as assigned" in text_of(trial(data, **CLUSTERED))
    options = {"randomized": "blocked", "blocks": "block"}
    assert "shares" not in text_of(trial(data, "y ~ blocked + C(block)", **options))
    found = text_of(trial(data, "y ~ blocked * female + C(block)", **options))
    assert "for effects in blocked:female." in found


def test_arrays_are_pointed_to_formulas(data):
    with pytest.raises(KeywordError, match="from_formula"):
        MLAdjOLS(data.y, data[["treat"]], randomized="treat")
