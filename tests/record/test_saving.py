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
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mlsig import MLAdjOLS, MLAdjOLSResults, MLSigError, SavedResultError, UnavailableError, table
from mlsig._formula.references import Unpickler
from mlsig._record import saving
from mlsig._record.migrations import TAG
from mlsig._record.section import SECTIONS, DesignSection, Section
from mlsig._restore import restore

from ..helpers import CLUSTERED, Cubic, assert_same, fit, make_frame, model
from ..saved.cases import CASES, readings

ROOT = Path(__file__).parents[2]
FIXTURES = sorted((ROOT / "tests" / "saved").glob("*.pickle"))
FORMULA = "y ~ bs(x2, df=4, lower_bound=1, upper_bound=3) + center(x1) + C(g, Sum) + np.log(k)"
REFUSED = {
    "split": {"plan"},
    "array": {"variables"},
    "frame": {"variables"},
    "context": {"predict"},
    "focus": {"predict", "linearity", "sources"},
    "trimmed": {"resid", "labels", "variables", "robust", "predictions"},
}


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
    found = readings(result, catch=MLSigError)  # a refusal fails below, unless it was frozen too
    for name, values in json.loads(path.with_suffix(".json").read_text()).items():
        if values and not isinstance(values[0], str):
            assert_allclose(found[name], values, rtol=1e-7, err_msg=name)
        elif values is not None:  # a later release may answer what an earlier one refused
            assert found[name] == values, name
    assert "spline + boosting" in str(result.summary())
    assert "Observations" in str(table(result, ols=True))


def test_a_file_keeps_the_labels_of_its_own_variables():
    path = ROOT / "tests" / "saved" / "format4-labels.pickle"
    text = str(table(MLAdjOLSResults.load(path)))
    assert all(name in text for name in ("center(First)", "Group: a", "Firm"))
    assert b"Unused" not in pickle.dumps(CASES["labels"]())


def test_every_format_has_a_fixture():
    assert {path.stem.split("-")[0] for path in FIXTURES} == {
        f"format{i + 1}" for i in range(saving.FORMAT)
    }


def state_in(path):
    """The plain data of a file, before it becomes a result."""

    class StateReader(Unpickler):
        def find_class(self, module, name):
            return dict if name == "restore" else super().find_class(module, name)

    with open(path, "rb") as file:
        return StateReader(file).load()


def stored_names(value):
    """Every (tag, field) at any depth of a state."""
    if isinstance(value, list | tuple):
        return set().union(*map(stored_names, value))
    if not isinstance(value, dict):
        return set()
    names = {
        (value[TAG], key)
        for key in value
        if TAG in value and key != "parts" and "parts" not in value
    }
    return names | stored_names(list(value.values()))


@pytest.mark.parametrize("path", FIXTURES, ids=lambda path: path.stem)
def test_no_stored_field_is_ignored(path):
    """Unknown fields are skipped, so a rename without `saved_as` would lose data in silence."""
    state = state_in(path)
    record = saving.from_state(state)  # which brings the state up to date in place
    assert stored_names(state) <= stored_names(saving.to_state(record))


def test_every_section_is_in_a_frozen_file():
    frozen = {
        section.tag
        for path in FIXTURES
        for section in MLAdjOLSResults.load(path)._record.all_sections
    }
    ours = {tag for tag, kind in SECTIONS.items() if kind.__module__.startswith("mlsig.")}
    assert ours - frozen == {DesignSection.tag}  # which only a design's own section extends


@pytest.fixture
def state(data):
    return saving.to_state(fit(data)._record)


def test_a_field_that_a_file_lacks_gets_its_default(state):
    del state["record"]["fell_back"], state["record"]["model"]["variable_labels"]
    record = saving.from_state(state)
    assert record.fell_back is False and record.model.variable_labels == {}


def test_additions_by_a_later_release_are_skipped(state):
    expected = str(restore(copy.deepcopy(state)).summary())
    state["record"]["settings"]["later"] = {TAG: "a later class", "value": 1}
    state["record"]["sections"].append({TAG: "a later diagnostic", "value": 1})
    assert str(restore(state).summary()) == expected


def test_a_warning_of_a_later_class_is_still_a_warning(state):
    state["record"]["notes"].append({TAG: "note", "text": "Beware.", "category": "LaterWarning"})
    assert restore(state).diagnostics.warnings == ("Beware.",)


def test_a_file_that_needs_an_unknown_section_is_refused(data, monkeypatch):
    """An older release must not show a result of a new model as least squares."""
    content = pickle.dumps(fit(data, "y ~ x1 | k"))
    monkeypatch.delitem(SECTIONS, "effect facts")
    with pytest.raises(SavedResultError, match=r"uses 'effect facts'.*Upgrade mlsig"):
        MLAdjOLSResults.load(io.BytesIO(content))


def test_two_sections_cannot_share_a_tag():
    with pytest.raises(TypeError, match="belongs to LinearitySection"):
        type("Other", (Section,), {}, tag="linearity")


def names_in(content):
    """Every class and function that loading would import, in pickles inside the pickle too."""
    found = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            found.add(f"{module}.{name}")
            return super().find_class(module, name)

    Recorder(io.BytesIO(content)).load()
    for _, arg, _ in pickletools.genops(content):
        if isinstance(arg, bytes) and arg.startswith(b"\x80\x04\x95"):
            found |= names_in(arg)
    return found


@pytest.mark.filterwarnings("ignore::mlsig.MLSigWarning")
@pytest.mark.parametrize("case", CASES)
def test_a_file_names_no_class_of_ours_or_of_pandas(case):
    result = CASES[case]()
    content = pickle.dumps(result, protocol=4)
    allowed = ("numpy.", "builtins.", "datetime.", "patsy.")
    assert {n for n in names_in(content) if not n.startswith(allowed)} == {"mlsig._restore.restore"}
    found = readings(pickle.loads(content))
    assert found == readings(result)
    # Two refusals are equal too, so only the expected ones may occur.
    of_other_models = {"effects", "levels"} if case in ("logit", "poisson") else {"margins"}
    refused = {name for name, values in found.items() if values is None}
    assert refused == of_other_models | REFUSED.get(case, set())


def test_a_crash_is_not_read_as_a_refusal(data, monkeypatch):
    monkeypatch.setattr(MLAdjOLSResults, "compare", lambda self: np.ones(2) + np.ones(3))
    with pytest.raises(ValueError, match="broadcast"):
        readings(fit(data))


def test_an_old_result_reads_new_rows_by_its_own_categories():
    result = MLAdjOLSResults.load(ROOT / "tests" / "saved" / "format1-ordered.pickle")
    assert_allclose(result.predict(result.model.data.frame.astype({"g": str})), result.fittedvalues)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_saving_to_a_pipe(data, tmp_path):
    result, pipe = fit(data[:30], "y ~ x2", "linear"), tmp_path / "pipe"
    os.mkfifo(pipe)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        result.save(pipe, remove_data=True)  # small enough for the pipe's buffer
        assert pipe.is_fifo()
        assert_same(MLAdjOLSResults.load(reader), result)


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
        pd.date_range("2020-10-24", periods=200, freq="60min", tz="Europe/Paris"),
        pd.date_range("2020", periods=200, tz="+05:30"),
        pd.period_range("2000Q1", periods=200, freq="Q-NOV"),
        pd.period_range("2000-01", periods=200, freq="M"),
        pd.period_range("2000-01-01", periods=200, freq="W-WED"),
        pd.timedelta_range("1D", periods=200),
        pd.interval_range(0, 200),
        pd.CategoricalIndex(pd.cut(range(200), 7)),
        pd.Index([None, *range(199)], dtype="Int64"),
        pd.Index([pd.Timestamp("2020"), "a", (1, 2), *range(197)], tupleize_cols=False),
    ],
)
def test_row_labels_survive(data, index):
    result = fit(data.set_axis(index))
    content = pickle.dumps(result, protocol=4)
    loaded = pickle.loads(content).resid.index
    assert list(map(str, loaded)) == list(map(str, index)) and loaded.names == index.names
    assert type(loaded) is type(index) and str(loaded.dtype) == str(index.dtype)
    assert not any(name.startswith(("pandas", "pytz")) for name in names_in(content))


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
