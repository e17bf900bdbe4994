"""Sound ids draw no warning, and neither do sound effects and features with many levels."""

import datetime as dt

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from mlsig import DataWarning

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


def test_hashes_may_be_floats(data, pool):
    expected = fit(data, "y ~ x1", "linear", unlabeled=pool, predictions="f", **CLUSTERED)
    for frame in (data, pool):
        frame["id"] = pd.util.hash_array(frame.id.to_numpy()).astype(float)
    assert_same(
        fit(data, "y ~ x1", "linear", unlabeled=pool, predictions="f", **CLUSTERED), expected
    )


def periods(freq):
    return lambda ids: pd.Series(pd.Period("2001-03-05", freq) + i for i in ids)


def days(ids):
    return pd.to_datetime(ids, unit="D")


@pytest.mark.parametrize("text_in", ["data", "unlabeled", "dask"])
@pytest.mark.parametrize(
    "dates",
    [
        *map(periods, ["Y-JUN", "Q", "Q-MAR", "M", "W", "W-WED", "D", "h"]),
        days,
        lambda ids: days(ids).dt.date,
        lambda ids: days(ids).astype("category"),
        lambda ids: days(ids) + pd.Timedelta(hours=6),
    ],
)
def test_cluster_dates_match_their_text(data, pool, dates, text_in):
    options = {"predictions": "f", **CLUSTERED}
    expected = fit(data, "y ~ x1", "linear", unlabeled=pool, **options)
    data["id"], pool["id"] = dates(data.id), dates(pool.id)
    as_text = data if text_in == "data" else pool
    as_text["id"] = as_text.id.astype(str)
    unlabeled = dd.from_pandas(pool, 2) if text_in == "dask" else pool
    assert_same(fit(data, "y ~ x1", "linear", unlabeled=unlabeled, **options), expected)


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


@pytest.mark.filterwarnings("ignore:features are not controls")
@pytest.mark.parametrize(
    ("rows", "levels", "message"),
    [
        (2002, 1001, "each of its 1,001 levels, so the fit will be slow"),
        (20_000, 10_000, r"10,000 levels, whose dummies would take 1\.6 GB, so it is not used"),
    ],
)
def test_very_many_levels_that_repeat_are_kept_if_they_fit(rows, levels, message):
    data = make_frame(rows, seed=3).assign(firm=np.arange(rows) % levels)
    with pytest.warns(DataWarning, match=message):
        model(data, "y ~ x1", "linear", features="C(firm)")
