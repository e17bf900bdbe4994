import numpy as np
import patsy
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression

from mlsig import InferenceWarning

from ...core import naive as plain
from ...helpers import Cubic, fit
from . import naive
from .helpers import hide, make_rows

pytestmark = pytest.mark.once

ROWS, N = make_rows(), 200
FORMULA = "y ~ x1 * g + np.log(x2)"


def whole(frame):
    y, X = patsy.dmatrices(FORMULA, frame)
    return np.column_stack([X, y]), [*X.design_info.column_names, "y"]


def covariance(cov_type):
    """The keywords, and each row's unit."""
    if cov_type.startswith("HC"):
        return {"cov_type": cov_type}, ROWS.row.to_numpy()
    return {"cov_type": cov_type, "cov_kwds": {"groups": "id"}}, ROWS.id.to_numpy()


def assert_agrees(result, expected):
    assert_allclose(result.params, expected["params"], 1e-8)
    assert_allclose(result.cov_params(), expected["cov"], 1e-7, 1e-12)
    assert_allclose(result.cov_e, expected["cov_e"], 1e-7, 1e-12)


@pytest.mark.filterwarnings("ignore::mlsig.ShiftWarning")  # p is not how these were labeled
@pytest.mark.parametrize("cov_type", ["HC0", "HC1", "HC2", "HC3", "cluster", "CR3"])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    "mapped", [{"x1": "x1_hat"}, {"g": "g_hat", "y": "f"}, {"x2": "x2_hat", "x1": "junk"}], ids=str
)
def test_given_stand_ins(mapped, weighted, cov_type):
    (Z, names), (keywords, ids) = whole(ROWS), covariance(cov_type)
    rebuilt, _ = whole(ROWS.assign(**{true: ROWS[column] for true, column in mapped.items()}))
    unknown = (rebuilt != Z).any(axis=0)
    w, pi = (ROWS.w.to_numpy(), ROWS.p.to_numpy()[:N]) if weighted else (np.ones(len(Z)), 1)
    fitted = naive.recalibrated(Z[:N], unknown, Z[:, ~unknown], rebuilt[:, unknown], w[:N] / pi)
    keywords |= {"weights": "w", "label_prob": "p"} if weighted else {}
    result = fit(hide(ROWS, *mapped), FORMULA, None, predictions=mapped, **keywords)
    assert list(result.params.index) == names[:-1]
    assert_agrees(result, naive.estimate(Z[:N], fitted, w, pi, ids, cov_type))


def test_wild_stand_ins_are_moved_to_the_edge():
    rows = ROWS.assign(x1_hat=ROWS.x1_hat.mask(ROWS.row.isin([300, 400, 500]), -99))
    Z, rebuilt = whole(rows)[0], whole(rows.assign(x1=rows.x1_hat))[0]
    unknown, ones = (rebuilt != Z).any(axis=0), np.ones(len(Z))
    fitted = naive.recalibrated(Z[:N], unknown, Z[:, ~unknown], rebuilt[:, unknown], ones[:N])
    with pytest.warns(InferenceWarning, match="In 3 unlabeled rows the stand-ins lie far outside"):
        result = fit(hide(rows, "x1"), FORMULA, None, predictions={"x1": "x1_hat"})
    assert_agrees(result, naive.estimate(Z[:N], fitted, ones, 1, np.arange(len(Z)), "HC3"))
    assert (abs(result.params - result.ols.params) < 3 * result.ols_robust.bse).all()


def held_out(inputs, values, folds):
    """Each row from the model of the labeled rows outside its fold."""
    found = np.empty(len(inputs))
    for fold in set(folds):
        model, train = Cubic(), np.flatnonzero(folds[:N] != fold)
        model.fit(inputs[train], values[train])
        found[folds == fold] = model.predict(inputs[folds == fold])
    return found


@pytest.mark.parametrize("given", [False, True])
def test_learned_stand_ins_on_the_same_folds(given):
    """Every cluster has labeled rows, so an unlabeled row's fold is its cluster's."""
    (Z, names), (keywords, ids) = whole(ROWS), covariance("cluster")
    folds, unknown = ids % 4, np.array(["x1" in name for name in names])
    inputs = np.column_stack(
        [ROWS.g == "b", ROWS.g == "c", np.log(ROWS.x2), ROWS.y, ROWS.z, *[ROWS.x1_hat] * given]
    )
    learned = held_out(inputs, ROWS.x1.to_numpy(), folds)
    stand_ins = np.hstack(
        [whole(ROWS.assign(x1=v))[0][:, unknown] for v in [learned, *[ROWS.x1_hat] * given]]
    )
    fitted = naive.recalibrated(Z[:N], unknown, Z[:, ~unknown], stand_ins, np.ones(N))
    keywords |= {"predictions": {"x1": "x1_hat"}} if given else {"unlabeled": "incomplete"}
    result = fit(hide(ROWS, "x1"), FORMULA, Cubic(), features=["z"], folds=folds[:N], **keywords)
    assert_allclose(result.learner_predictions["x1 (learned)"], learned[:N], atol=1e-8)
    assert_agrees(result, naive.estimate(Z[:N], fitted, np.ones(len(Z)), 1, ids, "cluster"))


@pytest.mark.filterwarnings("ignore:In 1 unlabeled row")  # where the cubic shoots off
def test_a_learned_category_enters_by_its_probabilities():
    (Z, names), (keywords, ids) = whole(ROWS), covariance("cluster")
    unknown, inputs = np.array(["g[" in name for name in names]), ROWS[["x1", "x2", "y"]].copy()
    inputs["x2"] = np.log(inputs.x2)
    b, c = (held_out(inputs.to_numpy(), 1.0 * (ROWS.g == v).to_numpy(), ids % 4) for v in "bc")
    stand_ins = np.column_stack([b, c, b * ROWS.x1, c * ROWS.x1])
    fitted = naive.recalibrated(Z[:N], unknown, Z[:, ~unknown], stand_ins, np.ones(N))
    keywords |= {"unlabeled": "incomplete", "folds": ids[:N] % 4}
    result = fit(hide(ROWS, "g"), FORMULA, Cubic(), **keywords)
    assert_agrees(result, naive.estimate(Z[:N], fitted, np.ones(len(Z)), 1, ids, "cluster"))


@pytest.mark.parametrize("hidden", ["y", "x1"])
@pytest.mark.filterwarnings("ignore:In 1 unlabeled row")  # where the cubic shoots off
def test_estimated_probabilities_on_the_same_folds(hidden):
    seen = []

    class Watched(LogisticRegression):
        def predict_proba(self, X):
            seen.append(np.isin(ROWS.z, X[:, -1]))
            return super().predict_proba(X)

    (Z, names), (keywords, ids) = whole(ROWS), covariance("cluster")
    keywords |= {"unlabeled": "incomplete", "features": ["z"], "folds": ids[:N] % 4}
    classifier = Watched(solver="newton-cholesky", tol=1e-12)
    result = fit(
        hide(ROWS, hidden), "y ~ x1 + np.log(x2)", Cubic(), label_prob=classifier, **keywords
    )

    Z = Z[:, [names.index(name) for name in ("Intercept", "x1", "np.log(x2)", "y")]]
    unknown = np.array([False, hidden == "x1", False, hidden == "y"])
    inputs, pi = np.column_stack([Z[:, ~unknown][:, 1:], ROWS.z]), np.empty(len(Z))
    assert (np.sum(seen, axis=0) == 1).all() and len(seen) == 5
    for fold in seen:
        model = LogisticRegression(solver="newton-cholesky", tol=1e-12)
        pi[fold] = model.fit(inputs[~fold], ROWS.row[~fold] < N).predict_proba(inputs[fold])[:, 1]
    assert_allclose(result.label_prob, pi[:N], 1e-8)

    learned, ones = held_out(inputs, Z[:, unknown][:, 0], ids % 4)[:, None], np.ones(len(Z))
    if hidden == "y":
        expected = plain.crossfit(
            Z[:N, -1], Z[:, :-1], learned, ones, pi[:N], ids, "cluster", np.ones(1)
        )
    else:
        fitted = naive.recalibrated(Z[:N], unknown, Z[:, ~unknown], learned, 1 / pi[:N])
        expected = naive.estimate(Z[:N], fitted, ones, pi[:N], ids, "cluster", lam=1)
    assert_agrees(result, expected)


@pytest.mark.parametrize("mapped", [{"x1": "x1_hat", "g": "g_hat"}, {"y": "f"}], ids=str)
@pytest.mark.parametrize("cov_type", ["HC3", "cluster"])
def test_the_predictions_taken_as_true_are_statsmodels(mapped, cov_type):
    keywords, ids = covariance(cov_type)
    result = fit(hide(ROWS, *mapped), FORMULA, predictions=mapped, weights="w", **keywords)
    swapped = ROWS.assign(**{true: ROWS[column] for true, column in mapped.items()})
    groups = {"groups": ids} if cov_type == "cluster" else None
    theirs = smf.wls(FORMULA, swapped, weights=ROWS.w).fit(cov_type=cov_type, cov_kwds=groups)
    table = result.compare()
    assert_allclose(table.naive_coef, theirs.params)
    assert_allclose(table.naive_std_err, theirs.bse)
    assert "taking the predictions as true, on all 600 rows" in str(result.summary())
