import pickle
import random

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.ensemble import RandomForestRegressor, StackingRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, SplineTransformer, StandardScaler
from sklearn.tree import DecisionTreeRegressor

from mlsig import LearnerError
from mlsig._learning.builtin import Boosting
from mlsig._learning.spline import Spline

from ..helpers import Cubic, assert_same, fit, make_frame

NAMED = ["auto", "linear", "spline", "boosting", "forest", "nn", "kernel"]


@pytest.mark.parametrize("name", [name for name in NAMED if name != "linear"])
@pytest.mark.filterwarnings("ignore:features are not controls")
def test_named_learners_beat_the_line(data, name):
    *scores, linear = fit(data, learner=name, features="z", folds=3).diagnostics.heldout_r2
    assert min(scores) > linear + 0.1


@pytest.mark.filterwarnings("ignore::mlsig.InferenceWarning")
@pytest.mark.parametrize("name", NAMED)
def test_named_learners_work_on_twenty_rows_in_any_units(name):
    data = make_frame(20, 3)
    scaled = data.assign(y=data.y * 2.0**30, x1=data.x1 * 2.0**-27)
    plain, other = (fit(frame, "y ~ x1 + x2", name, folds=2) for frame in (data, scaled))
    assert_allclose(other.learner_predictions / 2.0**30, plain.learner_predictions, rtol=1e-6)


@pytest.mark.parametrize("name", ["spline", "boosting", "nn", "kernel"])
@pytest.mark.filterwarnings("ignore:features are not controls")
def test_named_learners_on_many_rows(name):
    result = fit(make_frame(64_000, 3), learner=name, features="z", folds=2)
    assert result.diagnostics.heldout_r2[name] > 0.85  # the noise allows 0.90


def test_the_spline_does_not_blow_up_outside_its_range():
    x = np.random.default_rng(0).uniform(size=(200, 1))
    far = Spline().fit(x, x[:, 0] ** 3).predict(np.array([[1e3], [-1e3]]))
    assert np.abs(far).max() < 1.1e3


def test_the_users_learner_is_cloned_and_seeded(data):
    learner = make_pipeline(StandardScaler(), RandomForestRegressor(5))
    before, states = pickle.dumps(learner), (pickle.dumps(np.random.get_state()), random.getstate())  # noqa: NPY002
    first, second, other = (fit(data, learner=learner, random_state=seed) for seed in (0, 0, 1))
    assert_same(first, second, 1e-13)
    assert not np.allclose(first.params, other.params)
    assert pickle.dumps(learner) == before
    assert (pickle.dumps(np.random.get_state()), random.getstate()) == states  # noqa: NPY002


def test_a_seed_that_the_user_set_stays(data):
    options = {"learner": RandomForestRegressor(5, random_state=7), "folds": np.arange(200) % 5}
    assert_same(fit(data, random_state=1, **options), fit(data, random_state=2, **options))


def test_parallel_folds_give_the_same_result(data, pool):
    assert_same(*(fit(data, learner="auto", unlabeled=pool, n_jobs=j) for j in (None, 2)), 1e-12)


def test_blends_are_named(data):
    listed = fit(data, learner=["spline", Cubic(), Cubic()], predictions="f")
    assert listed.learner_weights.index.tolist() == ["f", "spline", "Cubic", "Cubic (2)"]
    assert 0.5 < listed.learner_weights.sum() <= 1 + 1e-12
    named = fit(data, learner={"a": "spline", "b": Cubic()}, learner_weight={"b": 0.2, "a": 0.7})
    assert named.learner_weights.to_dict() == {"a": 0.7, "b": 0.2}


def test_a_blend_under_split_ignores_the_validation_outcomes(data):
    held = np.arange(200) < 60
    options = {"learner": ["spline", Cubic(), "linear"], "method": "split", "validation": held}
    first, second = (
        fit(frame, **options) for frame in (data, data.assign(y=data.y + held * data.z))
    )
    assert_allclose(first.params_learner, second.params_learner)
    assert first.learner_weights["linear"] < 0.3


def test_a_pipeline_that_selects_by_name_gets_the_raw_variables(data, pool):
    columns = make_column_transformer(
        (OneHotEncoder(drop="first"), ["g"]), (SplineTransformer(), ["x1", "z"])
    )
    learner = make_pipeline(columns, LinearRegression())
    result = fit(data, learner=learner, features="z", unlabeled=pool, weights="w")
    assert result.learner_weights.iloc[0] > 0.7
    with pytest.raises(LearnerError, match="list there any other column"):
        fit(data, learner=learner)


def test_a_classifier_gives_probabilities(data):
    data = data.assign(y=data.y > 1.5)
    predictions = fit(data, learner=LogisticRegression()).learner_predictions.to_numpy()
    assert predictions.min() > 0 and predictions.max() < 1
    assert abs(predictions.mean() - data.y.mean()) < 0.03
    with pytest.raises(LearnerError, match="classifier, but the outcome"):
        fit(data, "x1 ~ x2", LogisticRegression())


def test_weights_reach_a_learner_only_if_it_takes_them(data):
    def predictions(learner, **keywords):
        return fit(data, learner=learner, **keywords).learner_predictions

    assert_allclose(
        predictions(KNeighborsRegressor(), weights="w"), predictions(KNeighborsRegressor())
    )
    assert not np.allclose(
        predictions(LinearRegression(), weights="w"), predictions(LinearRegression())
    )
    assert_allclose(
        predictions(LinearRegression(), weights="w"), predictions("linear", weights="w"), atol=1e-6
    )


def test_lightgbm_with_odd_term_names(data):
    lightgbm = pytest.importorskip("lightgbm")
    learner = lightgbm.LGBMRegressor(n_estimators=30, min_child_samples=5, verbose=-1, n_jobs=1)
    assert fit(data, "y ~ g + x1 * x2", learner).learner_weights.iloc[0] > 0.3


class Broken:
    def __init__(self, answer):
        self.answer = answer

    def fit(self, X, y):
        return self

    def predict(self, X):
        return self.answer(X)


@pytest.mark.parametrize(
    ("learner", "message"),
    [
        (DecisionTreeRegressor, r"Pass an instance: DecisionTreeRegressor\(\)"),
        ("forrest", "Did you mean 'forest'"),
        ([], "empty"),
        (None, "needs predictions="),
        (StandardScaler(), "no predict method"),
        (Broken(lambda X: 1 / 0), "'Broken' in fold 1 failed in predict: ZeroDivisionError"),
        (Broken(lambda X: X[:, 0] * np.nan), "'Broken' in fold 1 returned NaN"),
        (Broken(lambda X: X), r"'Broken' in fold 1 returned shape \(40, 4\)"),
    ],
)
def test_bad_learners(data, learner, message):
    with pytest.raises(LearnerError, match=message):
        fit(data, learner=learner)


def test_a_column_of_predictions_is_fine(data):
    column, flat = (fit(data, learner=Broken(lambda X, j=j: X[:, j] ** 2)) for j in ([2], 2))
    assert_same(column, flat)


def test_a_learner_that_hides_predict_until_fitted(data):
    stack = StackingRegressor([("near", KNeighborsRegressor())], cv=2)
    assert fit(data, learner=stack).learner_weights.iloc[0] > 0.3


def test_the_spline_follows_an_exact_curve_just_past_its_range():
    x = np.linspace(0.05, 0.95, 80)[:, None]
    assert_allclose(Spline().fit(x, x[:, 0] ** 2).predict(np.array([[0], [1]])), [0, 1], atol=2e-3)


def test_weighted_boosting_has_its_bins_where_the_weight_is():
    """Only a tenth of the rows count, and their wave is too fine for a tenth of the bins."""
    x = np.random.default_rng(0).random((20_000, 1))
    counts, wave = x[:, 0] < 0.1, np.sin(1000 * x[:, 0])
    learner = Boosting(0).fit(x, wave, np.where(counts, 1, 1e-9))
    assert np.mean((learner.predict(x) - wave)[counts] ** 2) < 0.1
