"""Ids, effects and features that were misread in silence, or that took all the memory."""

import os
import subprocess
import sys
import tracemalloc

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

from mlsig import (
    DataError,
    DataWarning,
    FormulaError,
    MLAdjLogit,
    MLAdjOLS,
    MLAdjPoisson,
    OptionError,
)

from ..helpers import CLUSTERED, assert_same, fit, make_frame, model

FLAWS = pytest.mark.parametrize(
    ("flaw", "words"),
    [("", "blank level"), ("  ", "blank level"), ("F1", "'F1' and 'f1'"), ("f1 ", "outer spaces")],
)


def with_text_ids(frame, flaw=None):
    ids = "f" + frame.id.astype(str)
    return frame.assign(id=ids if flaw is None else ids.mask(frame.index < 20, flaw))


@FLAWS
@pytest.mark.parametrize(
    "use",
    [
        lambda d: model(d, "y ~ x1 | id"),
        lambda d: model(d.astype({"id": "category"}), "y ~ x1", absorb="id:g"),
        lambda d: MLAdjOLS(d.y, d[["x1"]], absorb=d.id.to_numpy()),
        lambda d: fit(pl.from_pandas(d), "y ~ x1", "linear", **CLUSTERED),
        lambda d: fit(d, "y ~ x1", "linear", cov_type="CR2", cov_kwds={"groups": list(d.id)}),
        lambda d: MLAdjPoisson.from_formula("k ~ x1", d, "linear").fit(**CLUSTERED),
        lambda d: model(
            pd.concat([d.assign(t=0), d.assign(t=1)]), "y ~ t", randomized="t", blocks=["g", "id"]
        ),
        lambda d: fit(
            d.assign(t=pd.Categorical(d.id, ordered=True)),
            "y ~ x1",
            "linear",
            cov_type="HAC",
            cov_kwds={"time": "t", "maxlags": 1},
        ),
    ],
    ids=["effect", "combined", "arrays", "cluster", "list", "Poisson", "blocks", "time"],
)
def test_text_ids_get_the_warnings_of_dummies(data, use, flaw, words):
    with pytest.warns(DataWarning, match=words):
        use(with_text_ids(data, flaw))


@FLAWS
@pytest.mark.parametrize("holder", ["same", "pandas", "Polars", "Dask"])
def test_flawed_ids_in_the_unlabeled_rows_alone(data, pool, holder, flaw, words):
    data, pool = with_text_ids(data), with_text_ids(pool, flaw)
    if holder == "same":
        data = pd.concat([data, pool], ignore_index=True)
    tables = {"pandas": pool, "Polars": pl.from_pandas(pool), "Dask": dd.from_pandas(pool, 2)}
    with pytest.warns(DataWarning, match=words):
        result = fit(data, "y ~ x1", "linear", unlabeled=tables.get(holder, "missing"), **CLUSTERED)
    assert words in " ".join(str(result.summary()).split())


@pytest.mark.parametrize(
    "retype",
    [lambda days: days.dt.date, lambda days: days.dt.to_period("D"), lambda days: days.astype(str)],
    ids=["date", "period", "text"],
)
def test_cluster_dates_match_however_they_are_typed(data, pool, retype):
    expected = fit(data, "y ~ x1", "linear", unlabeled=pool, predictions="f", **CLUSTERED)
    data["id"], pool["id"] = (pd.to_datetime(frame.id, unit="D") for frame in (data, pool))
    pool["id"] = retype(pool.id)
    result = fit(data, "y ~ x1", "linear", unlabeled=pool, predictions="f", **CLUSTERED)
    assert_same(result, expected)


def test_cluster_ids_that_cannot_match_are_refused(data, pool):
    data["id"], pool["id"] = 10**17 + data.id, 10**17 + pool.id
    with pytest.raises(DataError, match="integers in data and floats in unlabeled"):
        fit(data, unlabeled=pool.astype({"id": float}), **CLUSTERED)
    with pytest.raises(DataError, match="floats in data and integers in unlabeled"):
        fit(data.assign(id=data.id * 37.0), unlabeled=pool.assign(id=pool.id * 37), **CLUSTERED)
    data["id"], pool["id"] = (pd.to_datetime(frame.k, unit="D") for frame in (data, pool))
    for text, hours in [(data.id.dt.strftime("%d/%m/%Y"), 0), (data.id.astype(str), 6)]:
        later = pool.assign(id=pool.id + pd.Timedelta(hours=hours))
        with pytest.raises(DataError, match="text in data and dates in unlabeled"):
            fit(data.assign(id=text), unlabeled=later, **CLUSTERED)


@pytest.mark.parametrize("dtype", [float, "category"])
@pytest.mark.parametrize("step", [16, 1000])
def test_long_cluster_ids_that_have_merged_as_floats(data, dtype, step):
    ids = (10**17 + step * (data.index // 4) + data.index % 4).astype(float)
    with pytest.warns(DataWarning, match="id has values too large for floats"):
        fit(data.assign(id=ids.astype(dtype)), "y ~ x1", "linear", **CLUSTERED)


def test_ids_that_rounding_has_merged(data):
    with pytest.warns(DataWarning, match="id has values too large for floats"):
        model(data.assign(id=(2**25 + data.id).astype(np.float32)), "y ~ x1 | id")
    hac = {"cov_type": "HAC", "cov_kwds": {"time": "t", "maxlags": 1}}
    for times in (10**17 + 4 * data.index, 1e17 + 4 * data.index):
        with pytest.warns(DataWarning, match="t has values too large for floats"):
            fit(data.assign(t=times), "y ~ x1", "linear", **hac)


@pytest.mark.parametrize(
    ("formula", "absorb"),
    [("y ~ x1 | C(g):k", None), ("y ~ x1 | id + k*C(g)", None), ("y ~ x1", ["id", "C(g):k"])],
)
def test_a_trend_after_the_bar(data, formula, absorb):
    with pytest.warns(DataWarning, match=r"no slope in k\. Write .*C\(k\).*among the regressors"):
        model(data, formula, absorb=absorb)


@pytest.mark.parametrize("retype", [lambda span: span, lambda span: span.astype(object)])
def test_durations_are_not_sent_to_nanoseconds(data, retype):
    data["span"] = retype(pd.to_timedelta(data.k, "D"))
    with pytest.raises(DataError, match=r"exposure must be numeric.*\.dt\.days"):
        MLAdjPoisson.from_formula("k ~ x1", data, exposure="span")
    with pytest.raises(DataError, match=r"pd\.Timedelta\(days=1\)"):
        MLAdjOLS(data.y, data[["x1", "span"]])


@pytest.mark.parametrize("term", ["offset(np.log(w))", "offset(log(w))", "exposure(w)"])
def test_an_offset_in_the_formula(data, term):
    with pytest.raises(FormulaError, match=r"exposure='t'.*offset='z'"):
        MLAdjPoisson.from_formula(f"k ~ x1 + {term}", data)


@pytest.mark.parametrize("left", ["cbind(k, 5 - k)", "k + I(5 - k)", "np.c_[k, 5 - k]", None])
def test_successes_and_failures_point_to_shares(data, left):
    with pytest.raises((FormulaError, DataError), match=r"the share .* as weights"):
        if left is None:
            MLAdjLogit(np.c_[data.k, 5 - data.k], data[["x1"]])
        else:
            MLAdjLogit.from_formula(f"{left} ~ x1", data)


@pytest.mark.parametrize("features", [["z", "name"], "z + C(name) + name:z", "z + C(w)"])
def test_an_id_as_a_feature_is_left_out(data, pool, features):
    data["name"], pool["name"] = ([f"u{i}" for i in frame.index] for frame in (data, pool))
    with pytest.warns(DataWarning, match="as ids and raw text do, so it is not used"):
        result = fit(data, unlabeled=pool, features=features)
    assert_same(result, fit(data, unlabeled=pool, features=["z"]))


def peak_bytes(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_pipeline_reads_raw_text_that_gets_no_dummies():
    data = make_frame(3000, seed=3)
    data["text"] = [f"{'good' if z > 0 else 'bad'} {i}" for i, z in enumerate(data.z)]
    words = make_column_transformer((CountVectorizer(vocabulary=["good", "bad"]), "text"))
    learner = make_pipeline(words, Ridge())
    assert peak_bytes(lambda: model(data, "z ~ 1", learner, features=["text"])) < 3000**2
    data.loc[300:, "z"] = np.nan
    result = fit(data, "z ~ 1", learner, features=["text"], unlabeled="missing")
    assert result.bse.iloc[0] < 0.8 * result.ols.bse.iloc[0]  # The sign is 2/π of the variance.


def test_a_level_per_row_is_refused_before_any_dummy_is_built():
    data = make_frame(1500, seed=3)

    def refused():
        with pytest.raises(DataError, match=r"1,500 coefficients .* C\(x1\) has a different level"):
            model(data, "y ~ C(x1)")

    assert peak_bytes(refused) < 1500**2


def test_a_formula_of_600_terms():
    names = [f"x{j}" for j in range(600)]
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(700, 601)), columns=["y", *names])
    built = model(data, f"y ~ {' + '.join(names)} - x1 - 1", "linear")
    assert built.exog_names == ["x0", *names[2:]]
    assert_allclose(built.exog, data[built.exog_names])
    for count in (250, 600):
        with pytest.raises(FormulaError, match="too many operations"):
            model(data, f"y ~ I({' + '.join(names[:count])})")


@pytest.mark.parametrize("size", [200, 600])
def test_a_pair_as_a_list(data, pool, size):
    y, exog, other = data.y, sm.add_constant(data[["x1"]]), sm.add_constant(pool[["x1"]][:size])
    weights = [data.w.to_numpy(), pool.w.to_numpy()[:size]]
    with pytest.raises(OptionError, match="as a tuple, not a list"):
        MLAdjOLS(y, exog, unlabeled=other, weights=weights)
    with pytest.raises(OptionError, match="one value per row"):
        MLAdjOLS(y, exog, weights=weights)


@pytest.mark.once
def test_notes_on_missing_features_follow_the_features():
    script = """
import numpy as np, pandas as pd, mlsig
data = pd.DataFrame(np.random.default_rng(0).normal(size=(50, 2)), columns=["y", "x"])
data[list("abcdefgh")] = np.nan
model = mlsig.MLAdjOLS.from_formula("y ~ x", data, "linear", features=list("abcdefgh"))
print(model.fit().summary())
"""
    env = os.environ | {"PYTHONHASHSEED": "1", "PYTHONIOENCODING": "utf-8"}
    run = subprocess.run([sys.executable, "-c", script], env=env, capture_output=True, check=True)
    places = [run.stdout.index(f"The feature {name} is".encode()) for name in "abcdefgh"]
    assert places == sorted(places)
