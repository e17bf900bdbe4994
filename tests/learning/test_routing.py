"""Weights and cluster ids inside scikit-learn's wrappers, against fits that are made by hand."""

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import AdaBoostRegressor, StackingRegressor, VotingClassifier, VotingRegressor
from sklearn.feature_selection import RFECV
from sklearn.linear_model import LassoCV, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold, RandomizedSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from mlsig import LearnerError

from ..helpers import CLUSTERED, Cubic, fit

FORMULA, HALVES = "y ~ x1 + x2", np.arange(200) % 2
pytestmark = pytest.mark.filterwarnings("error:.*[Ss]cor:UserWarning")  # a search that cannot score


@pytest.fixture(autouse=True, params=[False, True], ids=["keywords", "routing"])
def routing(request):
    with sklearn.config_context(enable_metadata_routing=request.param):
        yield request.param


def predictions(data, learner, **keywords):
    return fit(data, FORMULA, learner, **keywords).learner_predictions.to_numpy().ravel()


def by_hand(data, train):
    """Held-out predictions for HALVES, from `train(X, y, w)`."""
    X, values = data[["x1", "x2"]].to_numpy(), np.empty(len(data))
    for held in (HALVES == 0, HALVES == 1):
        w = data.w[~held].to_numpy()
        with sklearn.config_context(enable_metadata_routing=False):
            values[held] = train(X[~held], data.y[~held].to_numpy(), w / w.mean()).predict(X[held])
    return values


def piped(model):
    return make_pipeline(FunctionTransformer(), "passthrough", model)


def searched(model, **options):
    return GridSearchCV(model, {}, **{"cv": 2, **options})


def voted(model):
    return VotingRegressor([("one", model), ("none", "drop")])


def swapped(model):
    return RandomizedSearchCV(
        Pipeline([("model", KNeighborsRegressor())]), {"model": [model]}, n_iter=1, cv=2
    )


WRAPPERS = [piped, searched, voted, swapped, TransformedTargetRegressor]


def unweighted_note(result):
    return [note.text for note in result._record.notes if "unweighted" in note.text]


@pytest.mark.parametrize("outer", WRAPPERS)
@pytest.mark.parametrize("inner", WRAPPERS)
def test_weights_pass_through_any_two_wrappers(data, outer, inner):
    result = fit(data, FORMULA, outer(inner(Ridge())), weights="w", folds=HALVES)
    assert_allclose(result.learner_predictions.iloc[:, 0], by_hand(data, Ridge().fit), atol=1e-6)
    assert not unweighted_note(result)


def test_weights_reach_every_level_of_a_stack(data):
    plain = StackingRegressor([("a", Ridge(30))], cv=2)
    expected = by_hand(data, lambda X, y, w: plain.fit(X, y, sample_weight=w))
    for member in (Ridge(30), piped(Ridge(30))):
        stack = StackingRegressor([("a", member)], cv=2)
        assert_allclose(predictions(data, stack, weights="w", folds=HALVES), expected, atol=1e-6)


def test_a_search_chooses_as_it_does_with_weights_by_hand(data):
    data = data.assign(w=np.where(data.x1 < 0, 1, 0.01))
    search = GridSearchCV(Ridge(), {"alpha": [0.01, 3, 30, 1e4]}, cv=3)
    expected = by_hand(data, lambda X, y, w: search.fit(X, y, sample_weight=w))
    assert_allclose(predictions(data, search, weights="w", folds=HALVES), expected, atol=1e-6)


def test_a_grid_still_sets_the_parameters_of_a_member(data):
    search = GridSearchCV(voted(piped(Ridge())), {"one__ridge__alpha": [50]}, cv=2)
    found = predictions(data, search, weights="w", folds=HALVES)
    assert_allclose(found, by_hand(data, Ridge(50).fit), atol=1e-6)


def test_weights_reach_an_estimator_that_refuses_routing(data):
    boost = AdaBoostRegressor(n_estimators=3, random_state=0)
    for learner in (boost, searched(boost)):
        found = predictions(data, learner, weights="w", folds=HALVES)
        assert_allclose(found, by_hand(data, boost.fit), atol=1e-6)


def test_an_estimator_that_takes_weights_itself_runs_under_the_users_setting(data, routing):
    class Spy(Cubic):
        def fit(self, X, y, sample_weight):
            assert sklearn.get_config()["enable_metadata_routing"] is routing
            super().fit(X, y)

    fit(data, FORMULA, Spy(), weights="w")


def test_weights_reach_a_vote_of_classifiers(data):
    data = data.assign(y=data.y > 1.5)
    vote = VotingClassifier([("one", piped(LogisticRegression()))], voting="soft")
    found, expected = (
        predictions(data, learner, weights="w")
        for learner in (searched(vote), LogisticRegression())
    )
    assert_allclose(found, expected)


def test_a_vote_weights_the_members_that_can_be(data):
    vote = VotingRegressor([("line", Ridge()), ("near", KNeighborsRegressor())])
    result = fit(data, FORMULA, vote, weights="w", folds=HALVES)
    near = by_hand(data, lambda X, y, w: KNeighborsRegressor().fit(X, y))
    expected = (by_hand(data, Ridge().fit) + near) / 2
    assert_allclose(result.learner_predictions.iloc[:, 0], expected, atol=1e-6)
    (note,) = unweighted_note(result)
    assert "KNeighborsRegressor" in note and "Ridge" not in note


@pytest.mark.parametrize("learner", [Cubic(), searched(piped(KNeighborsRegressor()))])
def test_the_summary_says_when_a_learner_takes_no_weights(data, learner):
    plain, weighted = (fit(data, FORMULA, learner, weights=w) for w in (None, "w"))
    assert_allclose(weighted.learner_predictions, plain.learner_predictions)
    assert "unweighted" in str(weighted.summary())
    assert "unweighted" not in str(plain.summary())


def test_the_users_requests_are_honoured(data):
    with sklearn.config_context(enable_metadata_routing=True):
        asks = Ridge(50).set_fit_request(sample_weight=True)
        scaled = make_pipeline(StandardScaler().set_fit_request(sample_weight=True), asks)
        declines = piped(Ridge(50).set_fit_request(sample_weight=False))
        found = [
            predictions(data, learner, weights="w", folds=HALVES)
            for learner in (scaled, searched(asks), declines)  # the search's scorer has no request
        ]
    expected = [
        lambda X, y, w: clone(scaled).fit(
            X, y, standardscaler__sample_weight=w, ridge__sample_weight=w
        ),
        Ridge(50).fit,
        lambda X, y, w: Ridge(50).fit(X, y),
    ]
    assert_allclose(found, [by_hand(data, train) for train in expected], atol=1e-6)


class Watching(GroupKFold):
    """Checks that it gets the clusters of its own rows, which are the first column."""

    def split(self, X, y=None, groups=None):
        pairs = set(zip(X[:, 0], groups, strict=True))
        assert len(pairs) == len(set(groups)) == len(set(X[:, 0]))
        return super().split(X, y, groups)


def grouped():
    return searched(Ridge(), cv=Watching(2), error_score="raise")


@pytest.mark.parametrize(
    "learner",
    [
        grouped(),
        *(wrap(grouped()) for wrap in WRAPPERS),
        make_pipeline(RFECV(Ridge(), min_features_to_select=2, cv=Watching(2)), Ridge()),
        LassoCV(cv=Watching(2)),
        StackingRegressor([("a", piped(grouped()))], cv=Watching(2)),
    ],
)
@pytest.mark.parametrize("weights", [None, "w"])
def test_an_inner_splitter_gets_the_clusters(data, learner, weights):
    found, line = (
        fit(data, "y ~ id + x1", one, weights=weights, folds=2, **CLUSTERED).learner_predictions
        for one in (learner, "linear")
    )
    assert np.corrcoef(found.iloc[:, 0], line.iloc[:, 0])[0, 1] > 0.8


def test_weights_and_clusters_travel_together(data, pool):
    options = {"weights": "w", "unlabeled": pool, **CLUSTERED}
    learner = voted(searched(piped(Ridge()), cv=GroupKFold(2)))
    assert_allclose(
        fit(data, FORMULA, learner, **options).learner_predictions,
        fit(data, FORMULA, Ridge(), **options).learner_predictions,
    )


def test_an_inner_splitter_without_clusters_names_the_remedy(data):
    with pytest.raises(LearnerError, match=r"GroupKFold.*cov_kwds"):
        fit(data, FORMULA, searched(Ridge(), cv=GroupKFold(2)))
