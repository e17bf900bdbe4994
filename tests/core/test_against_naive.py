import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import GammaRegressor

from ..helpers import Cubic, fit
from . import naive

RIGHT = "x1 + x2 + g"


def check(result, expected):
    assert_allclose(result.params, expected["params"], rtol=1e-9)
    assert_allclose(result.cov_params(), expected["cov"], rtol=1e-8)
    assert_allclose(result.cov_e, expected["cov_e"], rtol=1e-8)
    assert_allclose(result.params_learner, expected["params_learner"], rtol=1e-9)
    assert_allclose(result.correction, expected["params"] - expected["params_learner"], atol=1e-9)


@pytest.mark.filterwarnings("ignore::mlsig.MLSigWarning")
@pytest.mark.parametrize("cov_type", ["HC0", "HC1", "HC2", "HC3", "cluster", "CR3"])
@pytest.mark.parametrize("weighting", [{}, {"weights": "w"}, {"weights": "w", "label_prob": "p"}])
@pytest.mark.parametrize("unlabeled", [0, 600])
def test_crossfit(data, pool, cov_type, weighting, unlabeled):
    pool = pool.assign(id=pool["id"] + 20)[:unlabeled]  # half of the clusters are shared
    both, clustered = pd.concat([data, pool]), cov_type in ("cluster", "CR3")
    result = fit(
        data,
        learner=None,
        predictions=["f", "f2"],
        unlabeled=pool,
        cov_type=cov_type,
        cov_kwds={"groups": "id"} if clustered else None,
        **weighting,
    )
    expected = naive.crossfit(
        data["y"].to_numpy(),
        np.asarray(patsy.dmatrix(RIGHT, both)),
        both[["f", "f2"]].to_numpy(),
        both["w"].to_numpy() if weighting else np.ones(len(both)),
        data["p"].to_numpy() if "label_prob" in weighting else 1,
        both["id"].to_numpy() if clustered else np.arange(len(both)),
        cov_type,
    )
    check(result, expected)
    assert_allclose(result.learner_weights, expected["lam"], atol=1e-9)
    s = expected["terms"]
    second, fourth = (s**2).sum(0), (s**4).sum(0)
    assert_allclose(result.df_effective, 2 * second**2 / (fourth - second**2 / len(s)), rtol=1e-7)


def test_crossfit_with_a_learner_on_the_same_folds(data, pool):
    both = pd.concat([data, pool])
    X, y, ids = np.asarray(patsy.dmatrix(RIGHT, both)), data["y"].to_numpy(), both["id"].to_numpy()
    folds, f = ids % 4, np.empty(len(both))  # an unlabeled row goes to its cluster's fold
    for fold in range(4):
        learner, train = Cubic(), np.flatnonzero(folds[: len(y)] != fold)
        learner.fit(X[train, 1:], y[train])
        f[folds == fold] = learner.predict(X[folds == fold, 1:])
    options = {"cov_type": "CR3", "cov_kwds": {"groups": "id"}, "folds": folds[: len(y)]}
    result = fit(data, learner=Cubic(), unlabeled=pool, **options)
    check(result, naive.crossfit(y, X, f[:, None], np.ones(len(X)), 1, ids, "CR3"))
    assert_allclose(result.learner_predictions["Cubic"], f[: len(y)])


@pytest.mark.parametrize("unlabeled", [0, 600])
@pytest.mark.filterwarnings("ignore:No row is unlabeled")
def test_split(data, pool, unlabeled):
    X = np.asarray(patsy.dmatrix(RIGHT, pd.concat([data, pool[:unlabeled]])))
    y, validation, learner = data["y"].to_numpy(), np.arange(len(data)) % 3 == 0, Cubic()
    learner.fit(X[: len(y)][~validation, 1:], y[~validation])
    expected = naive.split(y, X, learner.predict(X[:, 1:]), validation)
    options = {"method": "split", "validation": validation, "unlabeled": pool[:unlabeled]}
    check(fit(data, learner=Cubic(), **options), expected)
    paper = fit(data, learner=Cubic(), target="sample", **options)
    check(paper, {**expected, "cov": expected["cov_e"]})


@pytest.mark.parametrize("weighted", [False, True])
def test_tail_guard(data, weighted):
    X, y = np.asarray(patsy.dmatrix(RIGHT, data)), data["y"].to_numpy()
    rows = naive.RowSet(X, data["w"].to_numpy() if weighted else np.ones(len(y)))
    squares = (rows.res(y) / (1 - rows.h)) ** 2
    white = np.linalg.qr(X[:, 1:] - X[:, 1:].mean(0))[0] * np.sqrt(len(y))
    gamma = GammaRegressor(alpha=1 / len(y), solver="newton-cholesky", tol=1e-12)
    variances = gamma.fit(white, squares).predict(white)
    robust, modelled = (rows.p.T @ (v[:, None] * rows.p) for v in (squares, variances))
    root = np.linalg.cholesky(modelled)
    values, vectors = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, robust).T))
    assert values.min() < 0.95 < 1 < values.max()  # both sides of the maximum are in play
    expected = root @ vectors @ np.diag(np.maximum(values, 1)) @ vectors.T @ root.T
    result = fit(data, weights="w" if weighted else None, tail_guard=True)
    assert_allclose(result.cov_params(), expected, rtol=1e-6)


def test_heldout_r2_of_the_linear_model_is_that_of_the_linear_learner(data):
    result = fit(data, learner="linear")
    scores = result.diagnostics.heldout_r2
    expected = 1 - ((data.y - result.learner_predictions["linear"]) ** 2).mean() / data.y.var(
        ddof=0
    )
    assert_allclose(scores, expected)
