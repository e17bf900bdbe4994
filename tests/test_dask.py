from itertools import pairwise

import joblib
import numpy as np
import pandas as pd
import pytest

from mlsig import DataError, OptionError

from .helpers import CLUSTERED, assert_same, fit, make_frame

dask = pytest.importorskip("dask")
dd = pytest.importorskip("dask.dataframe")
distributed = pytest.importorskip("distributed")

FORMULA = "y ~ g + np.log(x2) + center(x1)"


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "processes": True}
    with (
        distributed.LocalCluster(
            host="127.0.0.1", dashboard_address="127.0.0.1:0", **options
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as found,
    ):
        yield found


@pytest.fixture
def pool():
    frame = make_frame(900, 2).drop(columns="y")
    return frame.assign(x1=frame.x1.mask(frame.index % 50 == 0), id=frame.id + 20)


def partitioned(frame, cuts):
    edges = [0, *cuts, len(frame)]
    parts = [dask.delayed(frame.iloc[a:b]) for a, b in pairwise(edges)]
    return dd.from_delayed(parts, meta=frame.iloc[:0])


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"method": "split"},
        {"features": ["z", "k"], "predictions": "f", "weights": "w", **CLUSTERED},
        {**CLUSTERED, "cov_type": "CR3", "n_repeats": 2},
    ],
)
@pytest.mark.parametrize("cuts", [[], [0, 1, 1, 2, 400, 900], list(range(0, 900, 70))])
def test_any_partitioning_gives_the_pandas_result(data, pool, cuts, keywords):
    expected = fit(data, FORMULA, unlabeled=pool, **keywords)
    result = fit(data, FORMULA, unlabeled=partitioned(pool, cuts), **keywords)
    assert_same(result, expected, 1e-10)
    assert str(result.summary()) == str(expected.summary())


def test_no_rows_at_all(data, pool):
    assert_same(fit(data, unlabeled=partitioned(pool[:0], [0])), fit(data))


def test_worker_processes(client, data, pool, tmp_path):
    def local(x):
        return np.abs(x)

    dd.from_pandas(pool, npartitions=4).to_parquet(tmp_path)
    formula, keywords = f"{FORMULA} + local(z)", {"learner": "auto", "weights": "w", **CLUSTERED}
    with (
        client.as_current(),
        dask.config.set(scheduler=client),
        distributed.get_task_stream(client) as stream,
    ):
        result = fit(data, formula, unlabeled=dd.read_parquet(tmp_path), **keywords)
    assert_same(result, fit(data, formula, unlabeled=pool, **keywords), 1e-10)
    assert any("scan" in str(task["key"]) for task in stream.data)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda p: p.assign(g=p.g.mask(p.index % 400 == 1, "new")),
        lambda p: p.assign(x2=p.x2.mask(p.index > 880, 0)),
        lambda p: p.assign(w=p.w.mask(p.index == 501, -1)),
    ],
)
def test_a_bad_row_gives_the_error_of_pandas(client, data, pool, spoil):
    with pytest.raises(DataError) as local:
        fit(data, FORMULA, unlabeled=spoil(pool), weights="w")
    with pytest.raises(DataError) as remote, dask.config.set(scheduler=client):
        fit(data, FORMULA, unlabeled=partitioned(spoil(pool), [300, 600, 890]), weights="w")
    assert str(remote.value) == str(local.value)


def test_folds_through_joblibs_dask_backend(client, data, pool):
    with (
        joblib.parallel_config(backend="dask", client=client),
        distributed.get_task_stream(client) as stream,
    ):
        result = fit(data, unlabeled=pool, n_jobs=-1)
    assert_same(result, fit(data, unlabeled=pool), 1e-12)
    assert any("fit_fold" in str(task["key"]) for task in stream.data)


def test_rows_that_come_back_in_another_order(data, pool):
    def shuffled(part):
        return part.sample(frac=1, random_state=next(seeds))

    seeds, meta = iter(range(1000)), pool.iloc[:0]
    moving = dd.from_delayed([dask.delayed(lambda: shuffled(pool))()], meta=meta)
    result, expected = (fit(data, unlabeled=rows) for rows in (moving, pool))
    pd.testing.assert_series_equal(result.bse, expected.bse, rtol=0.1)


def test_per_row_arguments_must_be_columns(data, pool):
    with pytest.raises(OptionError, match="must name a column"):
        fit(data, unlabeled=partitioned(pool, []), weights=(data.w, pool.w))
