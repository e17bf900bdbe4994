from itertools import count, pairwise

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.compose import make_column_transformer
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from mlsig import DataError, OptionError

from ..helpers import CLUSTERED, assert_same, fit, make_frame
from ..test_parallel import needs_frames

dask = pytest.importorskip("dask")
dd = pytest.importorskip("dask.dataframe")
distributed = pytest.importorskip("distributed")

FORMULA = "y ~ g + np.log(x2) + center(x1)"


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "processes": True}
    with (
        dask.config.set({"distributed.worker.profile.enabled": False}),  # it samples every 10 ms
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


@pytest.mark.once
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


def by_pass(*versions):
    """A frame whose partitions are those of the next version in each pass."""

    def part(j, passes):
        return dask.delayed(lambda: versions[next(passes)][j])()

    parts = [part(j, count()) for j in range(len(versions[0]))]
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_delayed(parts, meta=versions[0][0].iloc[:0])


class Fixed:
    """The same in every fold, so that the order of the unlabeled rows cannot matter."""

    def fit(self, X, y):
        pass

    def predict(self, X):
        return 9 * X[:, 0] ** 2


def shares(n, seed):
    rng = np.random.default_rng(seed)
    a = rng.integers(65, size=n) / 64
    return pd.DataFrame({"a": a, "b": 1 - a, "y": 9 * a**2 + rng.normal(size=n) / 9})


@pytest.mark.parametrize("move", ["within", "between", "resized", "shuffle", "set_index"])
def test_shares_that_come_back_in_another_order(move):
    def cut(rows, size):
        return [rows[i * size : (i + 1) * size] for i in range(20)]

    data, options = shares(200, 1), {"formula": "y ~ 0 + a + b", "learner": Fixed()}
    pool = shares(2000, 2).rename(columns={"y": "key"})
    parts = cut(pool, 100)
    if move in ("shuffle", "set_index"):
        moving = getattr(dd.from_pandas(pool, npartitions=8), move)("key")
    elif move == "within":
        moving = by_pass(parts, parts, [part[::-1] for part in parts])
    else:
        moving = by_pass(parts, parts, cut(pool[::-1], 100 if move == "between" else 130))
    assert_same(fit(data, unlabeled=moving, **options), fit(data, unlabeled=pool, **options))


@pytest.mark.filterwarnings("ignore::mlsig.ShiftWarning")
@pytest.mark.parametrize("moved", ["raw variable", "cluster"])
def test_rows_that_swap_what_the_design_does_not_show(data, pool, moved):
    if moved == "cluster":  # it picks the fold
        pool, options = pool.assign(x1=0.5, id=pool.id % 40), {"formula": "y ~ x1", **CLUSTERED}
    else:  # one cluster, so one fold
        learner = make_pipeline(make_column_transformer(("passthrough", ["x1"])), Ridge())
        pool = pool.dropna().sort_values("x1").query("x1 > 0").assign(id=3)
        options = {"formula": "y ~ I(x1 > 0)", "learner": learner, **CLUSTERED}
    options["weights"] = "w"
    result = fit(data, unlabeled=by_pass([pool], [pool], [pool[::-1]]), **options)
    assert_same(result, fit(data, unlabeled=pool, **options))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p: p[:-43], "900 rows, then 857"),
        (lambda p: p[:0], "900 rows, then 0"),
        (lambda p: pd.concat([p, p[:43]]), "900 rows, then 943"),
        (lambda p: p.fillna({"x1": 0}), "882 usable rows, then 900"),
        *(
            (lambda p, name=name: p.assign(**{name: p[name].to_numpy()[::-1]}), "other values")
            for name in ("x2", "z", "f", "w", "id")
        ),
    ],
)
def test_a_pool_that_changes_is_refused(data, pool, change, message):
    options = {"features": "z", "predictions": "f", "weights": "w", **CLUSTERED}
    with pytest.raises(DataError, match=rf"{message}.*persist\(\)"):
        fit(data, unlabeled=by_pass([pool], [pool], [change(pool)]), **options)


def test_a_pool_that_grows_after_it_is_counted_is_refused(data, pool):
    with pytest.raises(DataError, match="857 rows, then 900"):
        fit(data, unlabeled=by_pass([pool[43:]], [pool]), target="sample")


def test_rounding_between_passes_is_no_change(data, pool):
    rounded = pool.astype({"x1": "float32", "x2": "float32"}).astype(pool.dtypes)
    result = fit(data, unlabeled=by_pass([pool], [pool], [rounded]))
    assert_same(result, fit(data, unlabeled=pool), 1e-5)


def test_rows_that_stay_put_are_predicted_once(data, pool):
    seen = []

    class Spy(Fixed):
        def predict(self, X):
            seen.append(len(X))
            return X[:, 0] ** 2

    fit(data, "y ~ x2", Spy(), unlabeled=partitioned(pool, [400]))
    assert sum(seen) == len(data) + len(pool)


def test_scikit_learns_settings_and_wrappers_reach_the_partitions(client, data, pool):
    options = {"learner": GridSearchCV(needs_frames(), {}, cv=2), "weights": "w"}
    with sklearn.config_context(transform_output="pandas"), dask.config.set(scheduler=client):
        result, expected = (
            fit(data, unlabeled=rows, **options) for rows in (partitioned(pool, [400]), pool)
        )
    assert_same(result, expected)


def test_per_row_arguments_must_be_columns(data, pool):
    with pytest.raises(OptionError, match="must name a column"):
        fit(data, unlabeled=partitioned(pool, []), weights=(data.w, pool.w))
