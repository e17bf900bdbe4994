import copy
import io
import json
import os
import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np  # noqa: F401  (the formulas use it)
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mlsig import MLAdjOLS, MLAdjOLSResults, SavedResultError, UnavailableError
from mlsig._results import saving

from ..helpers import CLUSTERED, Cubic, assert_same, fit, make_frame, model
from ..saved.make import readings

ROOT = Path(__file__).parents[2]
FIXTURES = sorted((ROOT / "tests" / "saved").glob("*.pickle"))
FORMULA = "y ~ bs(x2, df=4, lower_bound=1, upper_bound=3) + center(x1) + C(g, Sum) + np.log(k)"


def in_fresh_process(code, folder):
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("path", FIXTURES, ids=lambda path: path.stem)
def test_results_of_every_format_open_whole(path):
    result = MLAdjOLSResults.load(path)
    found = readings(result)
    for name, values in json.loads(path.with_suffix(".json").read_text()).items():
        if values and not isinstance(values[0], str):
            assert_allclose(found[name], values, rtol=1e-7, err_msg=name)
        elif values is not None:  # a later release may answer what an earlier one refused
            assert found[name] == values, name
    assert "spline + boosting" in str(result.summary())


def test_every_format_has_a_fixture():
    assert {path.stem.split("-")[0] for path in FIXTURES} == {
        f"format{i + 1}" for i in range(saving.FORMAT)
    }


def test_a_file_refers_to_no_class_of_ours_or_of_pandas(data):
    content = pickle.dumps(fit(data.astype({"g": "category"}), FORMULA), protocol=2)
    names = {arg for op, arg, _ in pickletools.genops(content) if op.name == "GLOBAL"}
    assert {name for name in names if not name.startswith(("numpy", "_codecs", "__builtin__"))} == {
        "mlsig._restore restore"
    }


def test_a_fresh_process_with_a_learner_that_cannot_be_pickled(data, pool, tmp_path):
    learner = Cubic()
    learner.hook = lambda: None
    result = fit(data, FORMULA, learner, unlabeled=pool, **CLUSTERED)
    result.save(tmp_path / "fit.pickle")
    code = """
import pickle
r = pickle.load(open('fit.pickle', 'rb'))
print(r.summary())
print(r.predict({'x1': 1, 'x2': 2, 'g': 'b', 'k': 3})[0].round(9), r.wald_test_terms().table.shape)
"""
    predicted = result.predict({"x1": 1, "x2": 2, "g": "b", "k": 3})[0].round(9)
    assert in_fresh_process(code, tmp_path) == f"{result.summary()}\n{predicted} (5, 3)\n"


def test_functions_of_a_script(tmp_path):
    head = "import mlsig\nfrom tests.helpers import *\n"
    save = """
def bend(x): return x ** 2
MLAdjOLS.from_formula('y ~ bend(x2)', make_frame(99, 1), 'linear').fit().save('f')
"""
    in_fresh_process(head + save, tmp_path)
    load = """
r = mlsig.MLAdjOLSResults.load('f')
def attempt():
    try: print(len(r.predict({'x2': 1})))
    except mlsig.UnavailableError as error: print(error)
attempt()
def bend(x): return x ** 3
attempt()
def bend(x): return x ** 2
attempt()
"""
    absent, changed, same = in_fresh_process(head + load, tmp_path).splitlines()
    assert "'bend'" in absent and "cannot be imported" in absent
    assert "no longer computes" in changed
    assert same == "1"


def test_a_local_function(data):
    def local(x):
        return x**2

    result = fit(data, "y ~ local(x2) + g")
    loaded = pickle.loads(pickle.dumps(result))
    assert str(loaded.summary()) == str(result.summary())
    assert loaded.wald_test_terms().table.equals(result.wald_test_terms().table)
    with pytest.raises(UnavailableError, match=r"'local'.*local function"):
        loaded.predict(data)
    assert_allclose(copy.deepcopy(result).predict(data), result.fittedvalues)


def test_models_and_results_cross_processes(data, pool):
    made = model(data, FORMULA, unlabeled=pool, features="z")
    (result,) = joblib.Parallel(2)([joblib.delayed(MLAdjOLS.fit)(made)])
    assert_same(result, pickle.loads(pickle.dumps(made)).fit())
    assert_allclose(result.predict(pool), made.fit().predict(pool))


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([f"r{i}" for i in range(200)], name="row"),
        pd.MultiIndex.from_product([range(50), pd.date_range("2020", periods=4, tz="UTC")]),
    ],
)
def test_row_labels_survive(data, index):
    result = fit(data.set_axis(index))
    loaded = pickle.loads(pickle.dumps(result))
    assert loaded.resid.index.tolist() == index.tolist() and loaded.resid.index.names == index.names


def test_changing_the_frame_later_changes_nothing(data):
    result, new = fit(data, FORMULA), data.copy()
    expected = fit(new, FORMULA)
    data.loc[:, ["y", "x1"]] = 0.0
    for read in (
        lambda r: r.resid,
        lambda r: r.predict(new),
        lambda r: r.ols.bse,
        lambda r: r.model.data.frame.x1,
    ):
        assert_allclose(read(result), read(expected))


def test_remove_data():
    data = make_frame(20_000, 1)
    result = fit(data, FORMULA, "linear", weights="w", **CLUSTERED)
    summary, predicted, twin, file = (
        str(result.summary()),
        result.predict(data),
        copy.deepcopy(result),
        io.BytesIO(),
    )
    result.save(file, remove_data=True)
    assert len(result.ols.resid) == 20_000
    result.remove_data()
    assert max(len(pickle.dumps(result)), len(pickle.dumps(result.model)), file.tell()) < 15_000
    assert str(result.summary()) == summary
    assert_allclose(result.predict(data), predicted)
    for name in ("resid", "fittedvalues", "ols", "learner_predictions"):
        with pytest.raises(UnavailableError, match=f"{name} needs the labeled rows"):
            getattr(result, name)
    assert len(twin.resid) == 20_000


def test_remove_data_drops_a_variable_from_outside_the_frame():
    data = make_frame(20_000, 1)
    result = fit(data, "y ~ x1 + data.x2", "linear")
    result.remove_data()
    assert len(pickle.dumps(result)) < 15_000


def test_a_failed_save_leaves_the_file_whole(data, tmp_path, monkeypatch):
    path = tmp_path / "fit.pickle"
    path.write_bytes(b"earlier")

    def full(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        fit(data).save(path)
    assert path.read_bytes() == b"earlier" and os.listdir(tmp_path) == ["fit.pickle"]


def test_files_that_cannot_be_opened(data, monkeypatch):
    result = fit(data)
    content = pickle.dumps(result)
    with monkeypatch.context() as patch:
        patch.setattr(saving, "FORMAT", 99)
        future = pickle.dumps(result)
    for bad, message in (
        (content[:500], "damaged"),
        (pickle.dumps([1]), "holds a list"),
        (future, "Upgrade mlsig"),
    ):
        with pytest.raises(SavedResultError, match=message):
            MLAdjOLSResults.load(io.BytesIO(bad))
