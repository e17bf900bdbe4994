import inspect
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import mlsig
from mlsig import MLAdjOLS, OptionError

from ..helpers import CLUSTERED, assert_same, fit, model


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"method": "cross"}, "one of 'crossfit', 'split'"),
        ({"target": "all"}, "one of 'population', 'sample'"),
        ({"cov_type": "HC4"}, "one of 'HC0'"),
        ({"cov_type": "nonrobust"}, "result.ols"),
        ({"cov_type": "cluster"}, "needs cov_kwds"),
        ({"cov_kwds": {"groups": "id"}}, "would ignore groups"),
        ({"cov_type": "cluster", "cov_kwds": {"group": "id"}}, "It takes 'groups'"),
        ({"cov_type": "CR3", "cov_kwds": {"groups": ["id", "k"]}}, "has 2 columns"),
        ({"validation": 0.5}, "would ignore validation"),
        ({"method": "split", "folds": 5, "debias": True}, "would ignore folds, debias"),
        ({"method": "split", **CLUSTERED}, "method='crossfit'"),
        ({"method": "split", "weights": "w"}, "method='crossfit'"),
        ({"target": "sample", "debias": True}, "no debias term"),
        ({"tail_guard": True, **CLUSTERED}, "independent rows"),
        ({"learner_weight": -1}, "at least 0"),
        ({"learner_weight": [0.5, 0.5]}, "each of 'spline'"),
        ({"use_t": "yes"}, "True or False"),
        ({"n_repeats": 0}, "at least 1"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"random_state": "a"}, "random_state"),
    ],
)
def test_bad_options(data, keywords, message):
    with pytest.raises(OptionError, match=message):
        fit(data, **keywords)


def test_unknown_keywords(data):
    made = model(data)
    for keyword, message in (
        ("cluster", "cov_type='cluster'"),
        ("fold", "Did you mean 'folds'"),
        ("weights", "in the model"),
    ):
        with pytest.raises(TypeError, match=message):
            made.fit(**{keyword: 1})
    with pytest.raises(mlsig.KeywordError, match=r"belongs in fit\("):
        model(data, cov_type="HC1")


def test_a_drawn_seed_is_printed_and_repeats_the_fit(data):
    result = fit(data, random_state=None)
    seed = int(re.search(r"Seed +(\d+)", str(result.summary()))[1])
    assert_same(fit(data, random_state=seed), result)
    assert_same(*(fit(data, random_state=np.random.default_rng(1)) for _ in range(2)))


def test_progress(data, capsys):
    fit(data)
    assert capsys.readouterr() == ("", "")
    fit(data, progress=True)
    assert "Fitting learners" in capsys.readouterr().err


def test_importing_is_light():
    code = "import sys, mlsig; print([*{'sklearn', 'matplotlib', 'dask'} & {*sys.modules}])"
    assert (
        subprocess.check_output([sys.executable, "-c", code], cwd=Path(__file__).parents[2]).strip()
        == b"[]"
    )


@pytest.mark.parametrize(
    "function",
    [
        MLAdjOLS.from_formula,
        MLAdjOLS.fit,
        mlsig.table,
        mlsig.calibrate,
        mlsig.MLAdjOLSResults.bounds,
        mlsig.MLAdjOLSResults.summary,
    ],
)
def test_docstrings_list_every_argument(function):
    section = inspect.getdoc(function).split("----------\n")[1].split("\n\nReturns")[0]
    documented = re.findall(r"\w+", " ".join(re.findall(r"^\S[^:\n]*", section, re.M)))
    assert documented == [
        name for name in inspect.signature(function).parameters if name not in ("self", "unknown")
    ]
