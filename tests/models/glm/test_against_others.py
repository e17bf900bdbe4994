"""Without unlabeled rows: statsmodels, and the frozen output of tests/reference/glm.R."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit

from mlsig import InferenceWarning, MLAdjLogit, MLAdjPoisson, OptionError

from ...helpers import assert_same
from .helpers import FORMULA, both, fit, make_rows, theirs

FOLDER = Path(__file__).parents[2] / "reference"
FROZEN = pd.read_csv(FOLDER / "glm.csv").groupby(["family", "weighted", "type"])["value"]


@pytest.mark.parametrize("key", [key for key in FROZEN.groups if key[2] != "params"], ids=str)
def test_r_sandwich(key):
    family, weighted, cov_type = key
    model = (MLAdjLogit, "I(weight > 120)", None), (MLAdjPoisson, "weight", "w")
    kind, outcome, exposure = model[family == "poisson"]
    result = fit(
        kind,
        pd.read_csv(FOLDER / "chickweight.csv"),
        f"{outcome} ~ diet + time",
        exposure=exposure,
        weights="w" if weighted else None,
        cov_type=cov_type,
        cov_kwds=None if cov_type.startswith("HC") else {"groups": "chick"},
    )
    assert_allclose(result.params, FROZEN.get_group((family, weighted, "params")), 1e-9)
    assert_allclose(np.ravel(result.cov_params()), FROZEN.get_group(key), 1e-8)


@both
@pytest.mark.parametrize("cov_type", ["HC0", "cluster", "two-way", "HAC"])
def test_statsmodels(kind, cov_type):
    data = make_rows(kind, 900, 1).assign(other=np.arange(900) % 45, time=np.arange(900))
    options = {
        "HC0": None,
        "cluster": {"groups": data.id},
        "two-way": {"groups": data[["id", "other"]].to_numpy()},
        "HAC": {"maxlags": 3},
    }
    options = {"cov_type": cov_type.replace("two-way", "cluster"), "cov_kwds": options[cov_type]}
    result, robust = fit(kind, data, **options), theirs(kind, data, **options)
    assert_same(result, robust)
    assert_same(result.glm_robust, robust)
    assert_allclose(result.pvalues, robust.pvalues, 1e-6)
    assert_allclose(*(r.wald_test_terms(scalar=True).pvalues for r in (result, robust)), 1e-6)


@both
def test_the_classical_twin_and_the_fit(kind):
    data = make_rows(kind, 300, 1)
    both_kinds = {"offset": data.z / 3, "exposure": data.t} if kind is MLAdjPoisson else {}
    result, plain = fit(kind, data, **both_kinds), theirs(kind, data, model=both_kinds)
    assert_same(result.glm, plain)
    assert_allclose(result.compare().glm_pvalue, plain.pvalues, 1e-6)
    for name in ("llf", "aic", "deviance", "resid_pearson", "fittedvalues"):
        assert_allclose(getattr(result.glm, name), getattr(plain, name), 1e-8)
    assert_allclose(result.fittedvalues, plain.fittedvalues, 1e-8)
    assert_allclose(result.resid, plain.resid_response, atol=1e-8)
    assert_allclose(result.prsquared, plain.pseudo_rsquared("mcf"), 1e-7)
    assert "x1" in str(result.glm_robust.summary())


@both
def test_weights_have_no_scale(kind):
    data = make_rows(kind, 300, 1)
    result = fit(kind, data, weights=1000 * data.w, cov_type="HC0")
    unit = {"var_weights": data.w / data.w.mean()}
    assert_same(result, theirs(kind, data, model=unit, cov_type="HC0"))
    assert_same(result.glm, theirs(kind, data, model=unit))


def test_shares_and_amounts():
    data = make_rows(MLAdjLogit, 200, 1).assign(y=lambda d: (d.y + d.f) / 2)
    for kind in (MLAdjLogit, MLAdjPoisson):
        assert_same(fit(kind, data, cov_type="HC0"), theirs(kind, data, cov_type="HC0"))


@both
def test_units_and_levels_do_not_matter(kind):
    data, pool = make_rows(kind, 300, 1), make_rows(kind, 900, 2)
    moved = [f.assign(x1=1e7 * f.x1, x2=f.x2 + 2000) for f in (data, pool)]
    if kind is MLAdjPoisson:
        moved = [f.assign(y=f.y * 1e9, f=f.f * 1e9) for f in moved]
    first, second = (
        fit(kind, own, learner=None, unlabeled=rest, predictions="f")
        for own, rest in ((data, pool), moved)
    )
    assert_allclose(first.tvalues[1:], second.tvalues[1:], 1e-6)


@both
def test_predictions_and_their_intervals(kind):
    data, new = make_rows(kind, 300, 1), make_rows(kind, 5, 2)
    named, own, theirs_new = {}, {}, {}
    if kind is MLAdjPoisson:
        named, own, theirs_new = {"exposure": "t"}, {"exposure": data.t}, {"exposure": new.t}
    result = fit(kind, data, cov_type="HC0", **named)
    robust = theirs(kind, data, model=own, cov_type="HC0")
    expected = robust.get_prediction(new, **theirs_new).summary_frame()
    pd.testing.assert_frame_equal(result.get_prediction(new).summary_frame(), expected, rtol=1e-7)
    assert_allclose(result.glm_robust.predict(new, **theirs_new), expected["mean"], 1e-7)
    assert_allclose(result.predict(new), expected["mean"], 1e-7)
    link = robust.model.family.link
    assert_allclose(result.predict(new, which="linear"), link(expected["mean"]), 1e-6)


@both
@pytest.mark.parametrize("at", ["overall", "mean"])
@pytest.mark.parametrize("dummy", [False, True])
def test_marginal_effects(kind, at, dummy):
    data, formula = make_rows(kind, 300, 1), "y ~ x1 + x2 + I(k > 2)"
    model = (smf.logit if kind is MLAdjLogit else smf.poisson)(formula, data)
    expected = model.fit(cov_type="HC0", disp=0, tol=1e-13).get_margeff(at, dummy=dummy)
    found = fit(kind, data, formula, cov_type="HC0").get_margeff(at, dummy=dummy)
    pd.testing.assert_frame_equal(found.summary_frame(), expected.summary_frame(), rtol=1e-6)
    assert_allclose(found.margeff_cov, expected.margeff_cov, 1e-5)


def test_marginal_effects_of_levels_over_all_rows_with_weights_and_exposure():
    data, pool = (make_rows(MLAdjPoisson, n, seed) for n, seed in ((200, 1), (500, 2)))
    keywords = {"unlabeled": pool, "predictions": "f", "weights": "w", "exposure": "t"}
    result, rows = fit(MLAdjPoisson, data, **keywords), pd.concat([data, pool])

    def effects(w):
        def mean(level):
            line = w[0] + w[1] * (level == "b") + w[2] * (level == "c") + w[3] * rows.x1
            return np.average(rows.t * np.exp(line + w[4] * rows.x2), weights=rows.w)

        return np.r_[mean("b") - mean("a"), mean("c") - mean("a"), mean(rows.g) * w[3:]]

    w, found = result.params.to_numpy(), result.get_margeff(dummy=True)
    jacobian = np.array([effects(w + h) - effects(w - h) for h in 1e-6 * np.eye(5)]).T / 2e-6
    assert_allclose(found.margeff, effects(w), 1e-9)
    assert_allclose(found.margeff_cov, jacobian @ result.cov_params().to_numpy() @ jacobian.T, 1e-6)
    assert "700 labeled and unlabeled rows" in " ".join(str(found).split())


@pytest.mark.parametrize("at", ["overall", "mean"])
def test_an_average_over_the_labeled_rows_has_its_own_error(at):
    rows = make_rows(MLAdjLogit, 2000, 1).assign(b=lambda d: 1.0 * (d.k > 2))
    hidden = rows.assign(x1=rows.x1.where(rows.index < 200))
    result = fit(MLAdjLogit, hidden, "y ~ x1 + z + b", None, predictions={"x1": "guess"})
    X, w = result.model.exog, result.params.to_numpy()

    def effects(w, shares):
        x, shares = (X, shares) if at == "overall" else (shares[None] @ X, np.ones(1))
        p, high, low = (expit(x[:, :3] @ w[:3] + b * w[3]) for b in (x[:, 3], 1, 0))
        return np.r_[shares @ (p * (1 - p)) * w[1:3], shares @ (high - low)]

    even, h = np.full(200, 1 / 200), 1e-6
    jacobian = np.array([effects(w + h * e, even) - effects(w, even) for e in np.eye(4)]).T / h
    pulls = [effects(w, even + h * (e - even)) - effects(w, even) for e in np.eye(200)]
    pulls = np.array(pulls) / h / 200
    expected = jacobian @ result.cov_params().to_numpy() @ jacobian.T + 0.9 * pulls.T @ pulls
    assert_allclose(result.get_margeff(at, dummy=True).margeff_se ** 2, np.diag(expected), 1e-4)


def test_what_marginal_effects_do_not_cover():
    data = make_rows(MLAdjLogit, 200, 1)
    for formula in ("y ~ x1 + I(x1**2)", "y ~ x1 * g", "y ~ x2 + bs(x1, df=3)"):
        with pytest.warns(InferenceWarning, match="Several columns depend on .*x1"):
            fit(MLAdjLogit, data, formula).get_margeff()
    result = fit(MLAdjLogit, data, "y ~ 0 + g + x1", small_sample=True)
    assert result.get_margeff(atexog=None, count=False).names == ["x1"]
    with_constant = fit(MLAdjLogit, data, "y ~ g + x1", small_sample=True).get_margeff()
    assert_allclose(result.get_margeff().pvalues, with_constant.pvalues[-1:], 1e-6)
    assert with_constant.pvalues[-1] > fit(MLAdjLogit, data, "y ~ g + x1").get_margeff().pvalues[-1]
    for keywords in ({"method": "eyex"}, {"at": "median"}, {"count": True}, {"atexog": {1: 0}}):
        with pytest.raises(OptionError):
            result.get_margeff(**keywords)


def test_the_package_marginaleffects():
    import polars

    if int(polars.__version__.split(".")[0]) > 1:
        pytest.skip("marginaleffects needs Polars 1")
    marginaleffects = pytest.importorskip("marginaleffects")
    result = fit(MLAdjLogit, make_rows(MLAdjLogit, 200, 1), FORMULA)
    found, ours = marginaleffects.avg_slopes(result, variables="x1"), result.get_margeff()
    assert_allclose(
        [found["estimate"][0], found["std_error"][0]], [ours.margeff[2], ours.margeff_se[2]], 1e-3
    )
