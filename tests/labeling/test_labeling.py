import pickle

import dask.dataframe as dd
import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.svm import SVC

import mlsig
from mlsig import (
    DataError,
    DataWarning,
    InferenceWarning,
    LearnerError,
    MLAdjOLS,
    OptionError,
    OptionWarning,
    ShiftWarning,
)

from ..designs.regressors.helpers import hide, make_rows
from ..helpers import CLUSTERED, FORMULA, assert_same, fit

ROWS = make_rows(3000).assign(p=lambda d: expit(-1 + 0.8 * d.z))
LUCK = np.random.default_rng(5).random(len(ROWS))
ESTIMATED = {"unlabeled": "missing", "features": ["z"], "label_prob": "estimate"}


def labeled_with(p, column="y"):
    return hide(ROWS, column, labeled=np.asarray(p > LUCK))


@pytest.mark.parametrize(
    "p",
    [ROWS.p, 0.1 + 0.5 * expit(3 * (ROWS.x1**2 - 1)), 0.3 + 0 * ROWS.p],
    ids=["line", "curve", "flat"],
)
def test_the_probabilities_are_found(p):
    found = fit(labeled_with(p), **ESTIMATED).label_prob
    error, flat = ((guess - p[found.index]).abs().mean() for guess in (found, p.mean()))
    assert error < 0.02 + flat / 4


def test_it_removes_the_bias_of_complete_cases():
    result, truth = fit(labeled_with(ROWS.p), **ESTIMATED), smf.ols(FORMULA, ROWS).fit()
    ours, theirs = ((r.predict(ROWS) - truth.fittedvalues).mean() for r in (result, result.ols))
    assert abs(ours) < 0.05 and theirs > 0.2


def test_true_is_not_taken_for_a_request_to_estimate():
    with pytest.warns(OptionWarning, match="pass label_prob='estimate'"):
        result = fit(labeled_with(ROWS.p), unlabeled="missing", label_prob=True)
    assert_same(result, fit(labeled_with(ROWS.p), unlabeled="missing", label_prob=1))


def test_a_regressor_may_be_missing_by_the_outcome():
    rows = labeled_with(expit(-2 + 0.5 * ROWS.y.clip(-1, 5)), "x2")
    result = fit(rows, unlabeled="incomplete", label_prob="estimate")
    truth = smf.ols(FORMULA, ROWS).fit()
    ours, theirs = ((r.predict(ROWS) - truth.fittedvalues).mean() for r in (result, result.ols))
    assert abs(ours) < 0.05 and theirs > 0.2


def test_the_yardstick_is_complete_case_ols():
    rows = labeled_with(ROWS.p)
    result = fit(rows, **ESTIMATED)
    assert_same(result.ols, smf.ols(FORMULA, rows).fit())
    assert_same(result.ols_robust, smf.ols(FORMULA, rows).fit(cov_type="HC3"))
    assert_allclose(result.compare().ols_coef, result.ols.params)
    text = " ".join(str(result.summary()).split())
    assert "Beside OLS" in text and "No test can confirm" in text and "would need" not in text


@pytest.mark.once
def test_the_result_has_the_probabilities_and_their_spread():
    rows = labeled_with(ROWS.p).set_index("row")[::-1]
    result = pickle.loads(pickle.dumps(fit(rows, learner="auto", **ESTIMATED)))
    p, facts = result.label_prob, result.diagnostics
    assert p.index.equals(rows.dropna().index)
    assert facts.label_prob_range == (p.min(), p.max())
    assert_allclose(facts.nobs_effective, (1 / p).sum() ** 2 / (1 / p**2).sum())
    assert_allclose(result.learner_weights.sum(), 1)
    known = {"label_prob": p, "learner_weight": result.learner_weights}
    assert_same(result, fit(rows, learner="auto", **ESTIMATED | known))
    result.remove_data()
    assert "nobs_effective" in repr(result.diagnostics)
    assert fit(ROWS).label_prob is None


def test_weights_that_sum_to_one_are_the_best_such():
    options = ESTIMATED | {"learner": ["linear", "spline"], "predictions": "f", "cov_type": "HC3"}
    result = fit(labeled_with(ROWS.p), **options)
    ols, lam = result.ols, result.learner_weights.to_numpy()
    root = result.label_prob.to_numpy()[:, None] ** -0.5
    q = np.linalg.qr(root * ols.model.exog)[0]
    both, h = (
        root * np.column_stack([result.learner_predictions, ols.model.endog]),
        (q**2).sum(axis=1),
    )
    resid = (both - q @ (q.T @ both)) * (np.sqrt(h) / (1 - h))[:, None]
    trials = np.vstack([lam, np.random.default_rng(0).dirichlet([0.3] * 3, 2000)])
    assert ((resid[:, -1:] - resid[:, :-1] @ trials.T) ** 2).sum(axis=0).argmin() == 0


def test_a_column_of_that_name_wins():
    rows = labeled_with(ROWS.p)
    result = fit(rows.assign(estimate=rows.p), **ESTIMATED)
    assert_same(result, fit(rows, **ESTIMATED | {"label_prob": "p"}))
    assert result.ols.model.weights is not None


def test_a_classifier_is_used_as_it_is():
    with pytest.warns(ShiftWarning, match="do not even that out"):
        result = fit(labeled_with(ROWS.p), **ESTIMATED | {"label_prob": DummyClassifier()})
    assert result.label_prob.nunique() <= 5
    assert "(DummyClassifier)" in str(result.summary())


def test_a_classifier_may_select_by_name_even_predictions():
    parts = (OneHotEncoder(), ["g"]), ("passthrough", ["f"])
    pipeline = make_pipeline(make_column_transformer(*parts), LogisticRegression())
    p = expit(-1.5 + 0.3 * ROWS.f.clip(0, 5) + (ROWS.g == "b") / 2)
    found = fit(
        labeled_with(p), unlabeled="missing", predictions="f", label_prob=pipeline
    ).label_prob
    assert (found - p[found.index]).abs().mean() < 0.03


def test_a_large_pool_is_thinned_alike_in_memory_and_on_dask(monkeypatch):
    monkeypatch.setattr("mlsig._sample.pool._ENOUGH_ROWS", 800)
    rows = labeled_with(ROWS.p / 3)
    known, pool = rows.dropna(), rows[rows.y.isna()]
    one, other = (
        fit(known, **ESTIMATED | {"unlabeled": table})
        for table in (pool, dd.from_pandas(pool, npartitions=3))
    )
    assert_same(one, other)
    assert 0.85 < (one.label_prob / (known.p / 3)).median() < 1.15


def test_arrays():
    rows = labeled_with(ROWS.p).assign(const=1.0)
    model = MLAdjOLS(rows.y, rows[["const", "x1"]], "spline", **ESTIMATED | {"features": rows.z})
    assert_same(model.fit(), fit(rows, "y ~ x1", **ESTIMATED))


@pytest.mark.filterwarnings("ignore::mlsig.ShiftWarning", "ignore:A few rows")
def test_poor_overlap_is_warned_of_with_the_count():
    with pytest.warns(
        InferenceWarning, match="Overlap is poor.*below 0.02 and were floored"
    ) as got:
        result = fit(labeled_with(expit(-1 + 3 * ROWS.z)), **ESTIMATED)
    floored = result.diagnostics.floored
    assert any(f"{floored:,} rows" in str(warning.message) for warning in got)
    assert_allclose(floored, (expit(-1 + 3 * ROWS.z) < 0.02).sum(), 0.25)
    assert result.label_prob.min() >= 0.02


@pytest.mark.parametrize(
    ("never", "match"),
    [
        (ROWS.z > 1.3, "z from 1.[23]"),
        (ROWS.x1.abs() < 0.2, "x1 from -0.[12]"),
        (ROWS.k == 3, "k = 3"),
        (ROWS.g_hat == "c", "g_hat = 'c'"),
        (ROWS.row % 10 == 0, "junk missing"),
        ((ROWS.g == "b") & (ROWS.g_hat == "b"), "combination"),
    ],
)
def test_a_kind_that_is_never_labeled_is_refused(never, match):
    rows = labeled_with(0.4 * ~never).assign(junk=ROWS.junk.mask(ROWS.row % 10 == 0))
    options = ESTIMATED | {"features": ["z", "k", "g_hat", "junk"]}
    with pytest.raises(DataError, match=f"None of the .* rows with .*{match}.* is labeled"):
        fit(rows, **options)


def test_clusters_that_are_labeled_whole_are_no_missing_kind():
    rows = ROWS.assign(id=ROWS.row // 30, size=np.sin(ROWS.row // 30))
    rows = hide(rows, "y", labeled=LUCK[rows.id] < 0.5)
    result = fit(rows, **ESTIMATED | {"features": ["size"]}, **CLUSTERED)
    assert result.label_prob.between(0.3, 0.7).all()


@pytest.mark.parametrize(
    "options",
    [
        CLUSTERED,
        {"cov_type": "cluster", "cov_kwds": {"groups": ["id", "row"]}},
        {"cov_type": "HAC", "cov_kwds": {"time": "id", "maxlags": 1}},
    ],
    ids=["clusters", "two-way", "HAC"],
)
def test_each_cluster_may_have_a_rate_of_its_own(options):
    p = 0.5 + 0.35 * np.sin(ROWS.id)
    result = fit(labeled_with(p), learner="linear", **ESTIMATED | {"features": "C(id)"}, **options)
    assert result.label_prob.corr(p) > 0.9


def test_a_column_that_the_probabilities_cannot_use_is_warned_of():
    rows = hide(labeled_with(ROWS.p), "x1", labeled=ROWS.row % 8 > 0)
    with pytest.warns(InferenceWarning, match=r"Many unlabeled rows have x1 \(8.%\)"):
        result = fit(rows, **ESTIMATED | {"unlabeled": "incomplete"})
    assert "given x2, g, z, being labeled" in " ".join(str(result.summary()).split())
    assert "which can cost more" in " ".join(str(fit(rows, **ESTIMATED).summary()).split())


def test_centring_on_the_labeled_rows_is_warned_of():
    with pytest.warns(DataWarning, match=r"center\(z\) takes its mean from the labeled rows"):
        fit(labeled_with(ROWS.p), "y ~ center(z) * g", **ESTIMATED)


@pytest.mark.filterwarnings("ignore::mlsig.ShiftWarning")
def test_classifiers_that_give_no_rates():
    rows, balanced = labeled_with(ROWS.p), LogisticRegression(class_weight="balanced")
    with pytest.warns(InferenceWarning, match="Remove any class_weight"):
        fit(rows, **ESTIMATED | {"label_prob": balanced})
    with pytest.raises(LearnerError, match="only zeros and ones"):
        fit(rows[:500], **ESTIMATED | {"label_prob": SVC()})


@pytest.mark.parametrize("count", [0, 1, 3])
@pytest.mark.filterwarnings("ignore:No row is unlabeled")
@pytest.mark.filterwarnings("ignore:features are not controls")
def test_hardly_any_unlabeled_row(count):
    result = fit(hide(ROWS[:200], "y", labeled=200 - count), **ESTIMATED)
    assert result.label_prob.min() > 0.8
    assert_allclose(result.params, result.ols.params, atol=0.3 * result.bse.max())


def test_refusals():
    with pytest.raises(OptionError, match="needs the rows that were not labeled"):
        fit(ROWS, label_prob="estimate")
    with pytest.raises(LearnerError, match="no predict_proba"):
        fit(labeled_with(ROWS.p), **ESTIMATED | {"label_prob": Ridge()})
    with pytest.raises(LearnerError, match="Pass an instance"):
        fit(labeled_with(ROWS.p), **ESTIMATED | {"label_prob": LogisticRegression})


def test_the_shift_warning_points_here():
    with pytest.warns(ShiftWarning, match="label_prob='estimate'"):
        fit(labeled_with(ROWS.p), unlabeled="missing", features=["z"])


@pytest.mark.parametrize("spec", ["estimate", LogisticRegression()])
def test_calibrate_keeps_complete_cases_as_its_yardstick(spec):
    def rows(n, rng):
        x, z, noise = rng.normal(size=(3, n))
        return {"x": x, "z": z, "y": np.where(rng.random(n) < expit(z), x + z + noise / 3, np.nan)}

    options = ESTIMATED | {"label_prob": spec, "learner": "linear"}
    table = mlsig.calibrate("y ~ x", rows, [0, 1], n=600, draws=10, **options).table
    assert table.rejection["HC3", "Intercept"] == 1
    assert table.rmse_ratio["mlsig", "Intercept"] < 0.3
