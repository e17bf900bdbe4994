import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import GroupKFold, KFold, RepeatedKFold, ShuffleSplit
from sklearn.neighbors import KNeighborsRegressor

from mlsig import DataError, OptionError, OptionWarning

from ..helpers import CLUSTERED, assert_same, fit


@pytest.mark.parametrize("learner", ["auto", KNeighborsRegressor(10)])
@pytest.mark.parametrize(
    "options", [{}, {"n_repeats": 2, "folds": 2}, {"folds": KFold(3, shuffle=True)}]
)
@pytest.mark.filterwarnings("ignore::mlsig.InferenceWarning")
def test_no_outcome_reaches_its_own_prediction(data, learner, options):
    moved = data.assign(y=data.y + 50 * (data.index == 17))
    before, after = (fit(f, learner=learner, **options).learner_predictions for f in (data, moved))
    assert_allclose(after.loc[17], before.loc[17])
    assert not np.allclose(after, before)


def test_no_outcome_reaches_its_own_cluster(data):
    own = data.id == 3
    before, after = (
        fit(f, **CLUSTERED).learner_predictions for f in (data, data.assign(y=data.y + own))
    )
    assert_allclose(after[own], before[own])
    assert not np.allclose(after, before)


def test_each_unlabeled_row_is_predicted_once(data, pool):
    seen = []

    class Spy:
        def fit(self, X, y):
            pass

        def predict(self, X):
            seen.extend(X[:, 0])
            return X[:, 0] ** 2

    fit(data, "y ~ x1", Spy(), unlabeled=pool)
    assert sorted(seen) == sorted([*data.x1, *pool.x1])


def test_ids_and_splitters_agree(data, pool):
    ids = np.repeat(list("abcd"), 50)
    expected = fit(data, unlabeled=pool, folds=KFold(4))
    assert_same(fit(data, unlabeled=pool, folds=ids), expected)
    assert_same(fit(data.assign(fold=ids), unlabeled=pool, folds="fold"), expected)
    assert_same(fit(data, unlabeled=pool, folds=pd.Series(ids)[::-1]), expected)


def test_repeats_average_the_predictions(data):
    splitter = RepeatedKFold(n_splits=2, n_repeats=2, random_state=0)
    tests = [test for _, test in splitter.split(data)]
    parts = [fit(data, folds=data.index.isin(test)).learner_predictions for test in tests[::2]]
    result = fit(data, folds=splitter)
    assert_allclose(result.learner_predictions, (parts[0] + parts[1]) / 2)
    assert "2 folds x 2" in str(result.summary())


@pytest.mark.filterwarnings("ignore:The groups parameter is ignored")
def test_folds_must_keep_clusters_whole(data):
    assert fit(data, folds=GroupKFold(4), **CLUSTERED).learner_weights.iloc[0] > 0.5
    with pytest.raises(OptionError, match=r"divides \d+ clusters"):
        fit(data, folds=KFold(4), **CLUSTERED)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"folds": 1}, OptionError, "at least 2"),
        ({"folds": 201}, DataError, "200 labeled rows cannot fill 201 folds"),
        ({"folds": np.zeros(200)}, OptionError, "one fold"),
        ({"folds": np.arange(7)}, DataError, "7 values, but the data have 200"),
        ({"folds": ShuffleSplit(3)}, OptionError, "exactly once"),
        ({"folds": KFold(3), "n_repeats": 2}, OptionError, "very same folds"),
        ({"folds": np.arange(200) % 2, "n_repeats": 2}, OptionError, "fresh folds"),
        ({"method": "split", "validation": 1.5}, OptionError, "between 0 and 1"),
        ({"method": "split", "validation": 0.02}, DataError, "from 4 validation rows"),
        ({"method": "split", "validation": np.ones(200, bool)}, DataError, "0 of 200"),
    ],
)
def test_bad_folds(data, options, error, message):
    with pytest.raises(error, match=message):
        fit(data, **options)


def test_split_names_the_column_that_validation_cannot_identify(data):
    with pytest.raises(DataError, match=r"g\[T.c\] is zero in the validation rows.*crossfit"):
        fit(data, method="split", validation=data.g != "c")


def test_folds_without_a_learner_warn(data):
    with pytest.warns(OptionWarning, match="nothing is trained"):
        fit(data, learner=None, predictions="f", folds=3)


@pytest.mark.filterwarnings("ignore:features are not controls")
def test_a_large_panel_is_demeaned_in_whole_units_and_then_thinned():
    class Spy:
        def fit(self, X, y):
            seen.append((len(X), len(np.unique(X[:, 1]))))

        def predict(self, X):
            return np.zeros(len(X))

    seen, rng = [], np.random.default_rng(0)
    unit = np.repeat(np.arange(6000), 10)
    rows = {"unit": unit, "x": rng.normal(size=60_000), "y": rng.normal(size=60_000)}
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "unit"}}
    fit(rows, "y ~ x | unit", Spy(), features=["unit"], **options)
    for n_rows, n_units in seen:
        assert 9000 < n_rows < 11_000
        assert 1800 < n_units < 2200  # about 20,000 rows, in units of 10
    assert len(seen) == 5
