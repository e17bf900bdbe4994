"""A column's min or max in a term keeps its value in data, on any other rows."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mlsig import FormulaError

from ..helpers import fit


def with_periods(frame, t):
    return frame.assign(t=t, day=pd.Timestamp("2020") + pd.to_timedelta(t, unit="D"))


def since_start(t):
    return t - t.min()


def is_last(t):
    return t == t.max()


@pytest.mark.parametrize(
    ("term", "by_hand"),
    [
        ("I(t == t.max())", "I(t == 90)"),
        ("I(t - t.min())", "I(t - 80)"),
        ("I(t - min(t))", "I(t - 80)"),
        ("I(t / np.max(t))", "I(t / 90)"),
        ("I((t - t.min()) / (t - t.min()).max())", "I((t - 80) / 10)"),
        ("np.where(t > t.min(), 'b', 'a')", "np.where(t > 80, 'b', 'a')"),
        ("center(t - t.min())", "center(t)"),
        ("I((day - day.min()).dt.days)", "I(t - 80)"),
        ("t.fillna(t.max())", "t.fillna(90)"),
        ("np.max([t - t.min(), z], axis=0)", "np.maximum(t - 80, z)"),
        ("t.apply(lambda v: max(v, 85))", "np.maximum(t, 85)"),
    ],
)
@pytest.mark.parametrize("later", [[90], [70, 80], [80, 90], [100, np.nan]])
@pytest.mark.filterwarnings("ignore::mlsig.ShiftWarning")  # the new periods differ on purpose
@pytest.mark.filterwarnings("ignore:Unlabeled rows lie far outside")
def test_new_rows_get_the_ends_of_data(data, pool, term, by_hand, later):
    data = with_periods(data, 80 + data.index % 2 * 10).sort_values("x1")
    pool = with_periods(pool, np.resize(later, len(pool)))
    pool = pool.dropna() if "lambda" in term else pool
    ours, twin = (fit(data, f"y ~ x1 + {t}", unlabeled=pool) for t in (term, by_hand))
    assert_allclose(ours.params, twin.params)
    assert_allclose(ours.bse, twin.bse)
    assert_allclose(pickle.loads(pickle.dumps(ours)).predict(pool), twin.predict(pool))


@pytest.mark.parametrize(
    "term",
    [
        "since_start(t)",
        "is_last(t)",
        "I(t - t.groupby(g).transform('min'))",
        "t.groupby(g).transform(lambda s: s - s.min())",
        "I(t - g.map(t.groupby(g).min()))",
        "I((x1 - x1.mean()) / x1.max())",
    ],
)
def test_ends_that_cannot_be_fixed_are_refused(data, term):
    data = with_periods(data, 80 + data.index % 2 * 10)
    result = fit(data, f"y ~ {term}")
    with pytest.raises(FormulaError, match="depends on other rows"):
        result.predict(data.iloc[:2])
