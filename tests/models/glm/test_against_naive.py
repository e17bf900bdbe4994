"""The estimators of docs/method.md, from a root finder and plain matrices."""

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.linalg import inv
from numpy.testing import assert_allclose
from scipy.optimize import root

from mlsig import MLAdjPoisson
from mlsig._models.glm import reweighting

from ...designs.regressors.naive import estimate as with_stand_ins
from ...designs.regressors.naive import recalibrated
from ...helpers import Cubic, assert_same
from .helpers import FAMILIES, FORMULA, both, fit, make_rows, theirs

N = 200


@pytest.fixture(autouse=True)
def exact(monkeypatch):
    monkeypatch.setattr(reweighting, "TOLERANCE", 1e-8)


def rows_and_arrays(kind):
    rows = pd.concat([make_rows(kind, N, 1), make_rows(kind, 500, 2)], ignore_index=True)
    offset = np.log(rows.t.to_numpy()) * (kind is MLAdjPoisson)
    exposure = {"exposure": "t"} if kind is MLAdjPoisson else {}
    return rows, np.asarray(patsy.dmatrix(FORMULA[3:], rows)), offset, exposure


def moments(kind, line):
    mean = FAMILIES[kind].link.inverse(line)
    return mean, FAMILIES[kind].variance(mean)


@both
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.filterwarnings("ignore::mlsig.ShiftWarning")
def test_a_predicted_outcome(kind, weighted):
    rows, X, offset, exposure = rows_and_arrays(kind)
    every = rows.w.to_numpy() if weighted else np.ones(len(rows))
    own = (every / rows.p.to_numpy() ** weighted)[:N]

    def newton(w, values, weights):
        """The step, the HC3 terms, and what λ is tuned on."""
        x = X[: len(weights)]
        mean, v = moments(kind, x @ w + offset[: len(x)])
        p = (x * weights[:, None]) @ inv(x.T @ (x * (weights * v)[:, None]))
        step, h = p.T @ (values[: len(x)] - mean), v * (p * x).sum(axis=1)
        resid = values[: len(x)] - mean - v * (x @ step)
        return step, p * (resid / (1 - h))[:, None], resid * np.sqrt(weights * h / v) / (1 - h)

    def gap(w):
        fits = ((rows.y, own), (rows.f, own), (rows.f, every))
        (y, a, e), (f, b, g), (t, c, _) = (newton(w, v.to_numpy(), weights) for v, weights in fits)
        lam = np.clip(e @ g / (g @ g), 0, 1)
        s = lam * c
        s[:N] += a - lam * b
        return y - lam * (f - t), s.T @ s, lam

    w = root(lambda w: gap(w)[0], np.zeros(5), tol=1e-12).x
    options = {"weights": "w", "label_prob": "p"} if weighted else {}
    options |= {"unlabeled": rows[N:], "predictions": "f", **exposure}
    result = fit(kind, rows[:N], learner=None, **options)
    assert gap(w)[2] > 0
    assert_allclose(result.params, w, 1e-6)
    assert_allclose(result.cov_params(), gap(w)[1], 1e-6)
    assert_allclose(result.learner_weights, gap(w)[2], 1e-6)


@both
def test_a_predicted_regressor(kind):
    rows, X, offset, exposure = rows_and_arrays(kind)
    weights, y, ids = rows.w.to_numpy(), rows.y.to_numpy(), np.arange(len(rows))
    Z = np.column_stack([X, y])
    known, guess = np.delete(Z, 3, axis=1), rows[["guess"]].to_numpy()
    fitted = recalibrated(Z[:N], [3], known, guess, weights[:N])

    def working(z, w):
        seen = X[:N] @ w
        line = np.clip(z[:, :-1] @ w, seen.min() - 1, seen.max() + 1)
        mean, v = moments(kind, line + offset[: len(z)])
        x = z[:, :-1] * np.sqrt(v)[:, None]
        return np.column_stack([x, x @ w + (z[:, -1] - mean) / np.sqrt(v)])

    def step(w):
        return with_stand_ins(working(Z[:N], w), working(fitted, w), weights, 1, ids, "HC3")

    hidden = rows.assign(x1=rows.x1.where(ids < N))
    result = fit(kind, hidden, learner=None, predictions={"x1": "guess"}, weights="w", **exposure)
    w = result.glm.params.to_numpy()
    for _ in range(12):
        w = step(w)["params"]
    assert_allclose(result.params, w, 1e-6)
    assert_allclose(result.cov_params(), step(w)["cov"], 1e-6)


@both
@pytest.mark.parametrize("mapped", [{"y": "f"}, {"x1": "guess"}], ids=str)
def test_the_predictions_taken_as_true(kind, mapped):
    rows, _, offset, exposure = rows_and_arrays(kind)
    ((variable, column),) = mapped.items()
    hidden = rows.assign(**{variable: rows[variable].where(rows.index < N)})
    found = fit(
        kind, hidden, learner=None, predictions=mapped, cov_type="HC0", **exposure
    ).compare()
    as_true = rows.assign(**{variable: rows[column]})
    expected = theirs(kind, as_true, model={"offset": offset}, cov_type="HC0")
    assert_allclose(found.naive_coef, expected.params, 1e-6)
    assert_allclose(found.naive_std_err, expected.bse, 1e-6)


@both
@pytest.mark.filterwarnings("ignore:The stand-in for")
@pytest.mark.parametrize("variable", ["y", "x1"])
def test_perfect_predictions_give_the_fit_on_all_rows(kind, variable):
    rows = rows_and_arrays(kind)[0]
    hidden = rows.assign(**{variable: rows[variable].where(rows.index < N), "c": rows[variable]})
    result = fit(kind, hidden, learner=None, predictions={variable: "c"}, cov_type="HC0")
    assert_same(result, theirs(kind, rows, cov_type="HC0"), 1e-6)


@both
def test_no_weight_gives_the_labeled_fit(kind):
    rows = rows_and_arrays(kind)[0]
    result = fit(kind, rows[:N], learner=Cubic(), unlabeled=rows[N:], learner_weight=0)
    assert_same(result, fit(kind, rows[:N]))


def test_learners_learn_the_rate():
    rows, X, offset, _ = rows_and_arrays(MLAdjPoisson)
    folds, t = np.arange(N) % 2, rows.t.to_numpy()
    result = fit(MLAdjPoisson, rows[:N], unlabeled=rows[N:], exposure="t", folds=folds)
    inputs, train, test = np.column_stack([X, offset]), slice(1, N, 2), slice(0, N, 2)
    scale = np.sqrt(t[train])
    line = np.linalg.lstsq(inputs[train] * scale[:, None], rows.y[train] / scale, rcond=None)[0]
    expected = np.maximum(t[test] * (inputs[test] @ line), 0)
    assert_allclose(result.learner_predictions["linear"][test], expected, atol=1e-5)
