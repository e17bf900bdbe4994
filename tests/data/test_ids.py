"""Sound ids draw no warning, and neither do sound effects and features with many levels."""

import datetime as dt

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from ..helpers import CLUSTERED, assert_same, fit, make_frame, model


@pytest.mark.parametrize(
    "recode",
    [
        lambda ids: 10**17 + ids,
        lambda ids: 2.0**52 + ids,
        lambda ids: 2.0**24 + 1 + ids,
        lambda ids: (10**6 * ids).astype(np.float32),
        lambda ids: ids.where(ids > 0, np.inf),
        lambda ids: ids.map(lambda i: dt.date(1500 + i, 1, 1)),
        lambda ids: pd.Categorical("f" + ids.astype(str)).add_categories(["", "F1"]),
    ],
    ids=["long", "long floats", "odd floats", "single", "never", "old dates", "unused levels"],
)
def test_sound_ids_are_read_in_silence(data, recode):
    expected = fit(data, "y ~ x1 | id", "linear", **CLUSTERED)
    assert_same(
        fit(data.assign(id=recode(data.id)), "y ~ x1 | id", "linear", **CLUSTERED), expected
    )


def test_times_in_nanoseconds_may_be_floats(data):
    hac = {"cov_type": "HAC", "cov_kwds": {"time": "t"}}
    result = fit(data.assign(t=1.7e18 + 1e9 * data.index), "y ~ x1", "linear", **hac)
    assert_same(result, fit(data.assign(t=data.index), "y ~ x1", "linear", **hac))


def test_date_objects_match_after_dask_has_made_them_text(data, pool):
    data["id"], pool["id"] = (pd.to_datetime(frame.id, unit="D").dt.date for frame in (data, pool))
    result = fit(data, "y ~ x1", "linear", unlabeled=dd.from_pandas(pool, 2), **CLUSTERED)
    assert_same(result, fit(data, "y ~ x1", "linear", unlabeled=pool, **CLUSTERED))


@pytest.mark.parametrize("effect", ["g:k", "C(g):C(k)", "C(k):g", "C(g):post", "C(id) + k"])
def test_effects_that_suggest_no_trend(data, effect):
    assert model(data.assign(post=data.k // 3), f"y ~ x1 | {effect}").exog_names == ["x1"]


@pytest.mark.filterwarnings("ignore:features are not controls")
def test_a_feature_whose_levels_repeat_keeps_its_dummies():
    data, widths = make_frame(300, seed=3), set()

    class Spy:
        def fit(self, X, y):
            widths.add(X.shape[1])

        def predict(self, X):
            return X[:, 0]

    fit(data.assign(place=data.index % 200), "y ~ x1", Spy(), features="C(place)")
    assert widths == {200}
