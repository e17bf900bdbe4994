import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.ensemble import RandomForestRegressor, StackingRegressor, VotingRegressor
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, KFold, RandomizedSearchCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, SplineTransformer

from mlsig import InferenceWarning

from ..helpers import Cubic, assert_same, fit, make_frame

FORMULA, COLUMNS = "y ~ x1 + x2", ["x1", "x2"]
LEAK = r"leak.*fitted on other rows is valid.*predictions="


def trained(model, rows):
    model.fit(rows[COLUMNS].to_numpy(), rows.y.to_numpy())
    return model


def frozen(model):
    return pytest.importorskip("sklearn.frozen").FrozenEstimator(model)


def choice(*models):
    return Pipeline([("model", Ridge())]), {"model": list(models)}


@pytest.mark.parametrize(
    "wrap",
    [
        lambda m: m,
        lambda m: make_pipeline(FunctionTransformer(), m),
        lambda m: VotingRegressor([("old", m), ("new", Ridge())]),
        lambda m: StackingRegressor([("old", make_pipeline(m))], cv="prefit"),
        lambda m: TransformedTargetRegressor(m),
        lambda m: GridSearchCV(*choice(Ridge(), m), cv=2),
    ],
)
@pytest.mark.parametrize("weights", [None, "w"])
def test_a_frozen_estimator_warns_and_stays_untouched(data, wrap, weights):
    learner = wrap(frozen(trained(RandomForestRegressor(5), data)))
    pickle.dumps(learner)  # the first pickling can leave caches behind
    before = pickle.dumps(learner)
    with pytest.warns(InferenceWarning, match=f"FrozenEstimator is never refitted.*{LEAK}"):
        result = fit(data, FORMULA, learner, weights=weights)
    assert pickle.dumps(learner) == before
    assert "FrozenEstimator is never refitted" in " ".join(str(result.summary()).split())


def test_a_frozen_pipeline_from_other_rows_equals_its_predictions(data, pool):
    columns, other = make_column_transformer((SplineTransformer(), COLUMNS)), make_frame(500, 9)
    outside = make_pipeline(columns, Ridge()).fit(other[COLUMNS], other.y)
    with pytest.warns(InferenceWarning, match=LEAK):
        result = fit(data, FORMULA, frozen(outside), unlabeled=pool)
    data, pool = (rows.assign(f=outside.predict(rows[COLUMNS])) for rows in (data, pool))
    assert_same(result, fit(data, FORMULA, None, unlabeled=pool, predictions="f"))


class Pinned(RegressorMixin, BaseEstimator):
    def __init__(self, model):
        self.model = model

    def __sklearn_clone__(self):
        return self

    def __sklearn_is_fitted__(self):
        return True

    def fit(self, X, y):
        return self

    def predict(self, X):
        return self.model.predict(X)


def test_any_estimator_that_is_its_own_clone_counts_as_frozen(data):
    forest = trained(RandomForestRegressor(5), data)
    with pytest.warns(InferenceWarning, match=f"Pinned is never refitted.*{LEAK}"):
        fit(data, FORMULA, make_pipeline(Pinned(forest)))
    assert forest.random_state is None


class Online:
    """Carries on from its sums."""

    def __init__(self, lambda_=0.5):
        self.lambda_, self.gram_, self.cross_, self.log_ = lambda_, 0, np.zeros(7), {"loss": []}

    def fit(self, X, y):
        terms = Cubic.terms(X)
        self.gram_, self.cross_ = self.gram_ + terms.T @ terms, self.cross_ + terms.T @ y

    def predict(self, X):
        return Cubic.terms(X) @ np.linalg.solve(self.gram_ + self.lambda_ * np.eye(7), self.cross_)


class Holder:
    def __init__(self):
        self.model_ = make_pipeline(FunctionTransformer(), RandomForestRegressor(5))

    def fit(self, X, y):
        self.model_.fit(X, y)

    def predict(self, X):
        return self.model_.predict(X)


@pytest.mark.parametrize("kind", [Online, Holder])
def test_a_plain_object_warns_only_once_fitted(data, kind):
    fit(data, FORMULA, kind())
    with pytest.warns(InferenceWarning, match=f"is already fitted.*{LEAK}"):
        fit(data, FORMULA, trained(kind(), data))


def test_a_fitted_estimator_that_clone_resets_is_as_good_as_new(data):
    def forest():
        return make_pipeline(FunctionTransformer(), RandomForestRegressor(5, warm_start=True))

    assert_same(fit(data, FORMULA, trained(forest(), data)), fit(data, FORMULA, forest()), 1e-13)


@pytest.mark.parametrize(
    "learner",
    [
        GridSearchCV(*choice(RandomForestRegressor(3)), cv=2),
        RandomizedSearchCV(*choice(make_pipeline(RandomForestRegressor(3))), n_iter=1, cv=2),
        GridSearchCV(
            GridSearchCV(Ridge(), {"alpha": [1, 30]}), [{"cv": [KFold(2, shuffle=True)]}], cv=2
        ),
        Holder(),
    ],
)
def test_estimators_in_grids_and_attributes_are_seeded(data, learner):
    def states():
        return pickle.dumps((learner, np.random.get_state()))  # noqa: NPY002

    before = states()
    first, second = (fit(data, FORMULA, learner, folds=2).learner_predictions for _ in range(2))
    assert_allclose(first, second, 1e-13)
    assert states() == before
