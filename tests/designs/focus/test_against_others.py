"""Flexible controls against a naive reimplementation, statsmodels and PySensemakr."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from mlsig import MLAdjLogit, MLAdjOLS, MLAdjPoisson

from ...fit.options import OPTIONS, fit_with
from ...helpers import assert_same, make_frame
from . import naive
from .helpers import CONTROLS, FORMULA, Waves, fit

LEARNERS = [Waves(3), Waves(2)]
FOLDS = np.arange(400) % 4


def naive_fit(rows, outcome="y", focus=("d",), controls=CONTROLS, **keywords):
    columns = (rows[list(names)].to_numpy(float) for names in (focus, controls))
    regression, *counts = naive.adjusted(
        rows[outcome].to_numpy(float), *columns, LEARNERS, FOLDS, **keywords
    )
    return regression, counts


def assert_agrees(result, *regressions):
    """The estimates are those of the regressions, with their joint HC3 covariance."""
    scores = [values / (1 - h)[:, None] for values, h in (r.influence() for r in regressions)]
    scores = np.hstack(scores)
    assert_allclose(result.params, np.concatenate([r.params for r in regressions]), rtol=1e-6)
    assert_allclose(result.cov_params(), scores.T @ scores, rtol=1e-5)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize(
    ("kind", "outcome", "family"),
    [
        (MLAdjOLS, "y", None),
        (MLAdjLogit, "event", sm.families.Binomial()),
        (MLAdjPoisson, "visits", sm.families.Poisson()),
    ],
)
def test_one_focus(rows, kind, outcome, family, weights):
    formula = FORMULA.replace("y", outcome)
    result = fit(rows, formula, "d", LEARNERS, kind, weights=weights, folds=FOLDS)
    expected, counts = naive_fit(
        rows, outcome, family=family, weights=weights and rows.w.to_numpy()
    )
    assert_agrees(result, expected)
    assert min(counts) > 0 and result._record.design.added_columns == [sum(counts)]


def test_absorbed_effects(rows):
    result = fit(rows, f"{FORMULA} | unit", "d", LEARNERS, weights="w", folds=FOLDS)
    dummies = pd.get_dummies(rows.unit).to_numpy(float)
    assert_agrees(result, naive_fit(rows, dummies=dummies, weights=rows.w.to_numpy())[0])


def test_a_category(rows):
    result = fit(rows, "y ~ arm + a + b + c", "arm", LEARNERS, folds=FOLDS)
    assert list(result.params.index) == ["arm[T.mid]", "arm[T.top]"]
    coded = rows.join(pd.get_dummies(rows.arm))
    assert_agrees(result, naive_fit(coded, focus=["mid", "top"])[0])


def test_an_interaction_with_a_control(rows):
    result = fit(rows, "y ~ treat * female + a + b", "treat", LEARNERS, folds=FOLDS)
    assert list(result.params.index) == ["treat", "treat:female"]
    coded = rows.assign(both=rows.treat * rows.female)
    assert_agrees(result, naive_fit(coded, "y", ["treat", "both"], ["female", "a", "b"])[0])


@pytest.mark.filterwarnings("ignore:A few rows carry")
def test_each_variable_with_their_joint_covariance(rows):
    names = ["d", "b", "a"]
    result = fit(rows, "y ~ d + b + a", "each", LEARNERS, folds=FOLDS)
    regressions = [naive_fit(rows, "y", [v], [w for w in names if w != v])[0] for v in names]
    assert_agrees(result, *regressions)


@pytest.mark.parametrize("model", [[], ["weights"], ["effects"], ["logit"], ["poisson"]], ids=str)
@pytest.mark.parametrize("covariance", ["HC3", "cluster", "CR2", "CR3", "two-way", "HAC"])
@pytest.mark.filterwarnings("ignore::mlsig.InferenceWarning")
def test_the_linear_learner_gives_the_robust_fit(model, covariance):
    names = [*model, "small_sample", *([covariance] if covariance in OPTIONS else [])]
    ours = fit_with(names, learner="linear", focus=["x1", "z"])
    plain = fit_with(names, learner="linear", learner_weight=0)
    kept = ["x1", "z"]
    assert_allclose(ours.params, plain.params[kept], rtol=1e-7)
    assert_allclose(ours.cov_params(), plain.cov_params().loc[kept, kept], rtol=1e-6)
    assert_allclose(ours.pvalues, plain.pvalues[kept], rtol=1e-4)


def test_the_comparison_is_with_ols_on_the_whole_formula(rows):
    result, ols = fit(rows), smf.ols(FORMULA, rows).fit()
    row = result.compare().astype(float).loc["d"]
    assert_allclose(result.ols.params, ols.params)
    assert_allclose(row[["ols_coef", "ols_std_err"]], [ols.params["d"], ols.bse["d"]])
    assert_allclose(row["robust_std_err"], ols.HC3_se["d"])
    assert_same(result.ols_robust, smf.ols(FORMULA, rows).fit(cov_type="HC3"))


@pytest.mark.parametrize(("weights", "robustness_value"), [(None, 0.368969), ("w", 0.373199)])
def test_what_the_controls_explain(weights, robustness_value):
    """The robustness values are those of PySensemakr 0.0.8, for statsmodels' fit of the formula."""
    rows, controls = make_frame(200, 1), "x1 + x2 + g"
    row = fit(rows, f"y ~ z + {controls}", "z", "linear", weights=weights).compare().loc["z"]
    assert row["robustness_value"] == pytest.approx(robustness_value, abs=1e-6)
    for column, variable in [("focus_r2", "z"), ("outcome_r2", "y")]:
        theirs = smf.wls(f"{variable} ~ {controls}", rows, weights=rows.w if weights else 1).fit()
        assert row[column] == pytest.approx(theirs.rsquared_adj)
