"""What a fit must give under any options, from statsmodels and plain matrices.

It shares no code with the package, and knows nothing of what the package declares. Effects are
dummies here. Two facts give the expected values:

- With a learner weight of 0, every design returns the model's fit on the labeled rows. A focus has
  no such weight, and does so with the linear learner.
- With perfect predictions and a weight of 1, it returns the fit on complete data.
"""

import numpy as np
import pandas as pd
import patsy
import statsmodels.api as sm
from numpy.testing import assert_allclose

from mlsig import MLAdjLogit, MLAdjPoisson

from .options import DATA, POOL, REGRESSORS, fit_with, keywords_of, outcome_of, without_learning

SLOPES = REGRESSORS.split(" + ")
FAMILIES = {MLAdjLogit: sm.families.Binomial(), MLAdjPoisson: sm.families.Poisson()}


def check(names):
    """Fit with the named options, and compare with the oracle."""
    keywords = keywords_of(names)
    if keywords.get("method") != "split":  # which has no learner weight
        check_labeled_fit(names, keywords)
    if "randomized" in keywords:
        check_experiment(names, keywords)
    elif "unlabeled" in keywords:
        check_complete_data(names, keywords)
    elif keywords.get("method") == "split":
        check_split_alone(names, keywords)


def check_labeled_fit(names, keywords):
    result = fit_with(names, lean=True, **without_learning(names))
    weights = sampling_weights(DATA, keywords)
    if result.label_prob is not None:
        weights = weights / result.label_prob.to_numpy()
    elif "label_prob" in keywords:
        weights = weights / DATA[keywords["label_prob"]].to_numpy()
    coef, errors = regression(DATA, keywords, weights)
    assert_allclose(result.params[SLOPES], coef, rtol=1e-6)
    if "randomized" not in keywords:  # whose blocks, absorbed or not, change the variance
        assert_errors(result, errors, keywords)


def check_complete_data(names, keywords):
    """The unlabeled rows have their true values, and the predictions are copies of those."""
    changes = {"learner": None, "predictions": "perfect"}
    if isinstance(keywords.get("predictions"), dict):
        variable = "x1" if "x1" in keywords["predictions"] else outcome_of(keywords)
        changes["predictions"] = {variable: "perfect"}
    else:
        variable = outcome_of(keywords)
    data = DATA.assign(perfect=DATA[variable])
    changes["unlabeled"] = keywords["unlabeled"].assign(perfect=keywords["unlabeled"][variable])
    complete = pd.concat([DATA, POOL], ignore_index=True)

    if keywords.get("method") == "split":  # it projects on the validation and unlabeled rows
        validation = np.arange(len(DATA)) % 3 == 0
        result = fit_with(names, data, lean=True, validation=validation, **changes)
        complete = pd.concat([DATA[validation], POOL], ignore_index=True)
    else:
        changes |= {"learner_weight": 1, "debias": False}
        result = fit_with(names, data, lean=True, **changes)
    coef, errors = regression(complete, keywords, sampling_weights(complete, keywords))
    # Logit and Poisson stop within a thousandth of a standard error.
    assert_allclose(result.params[SLOPES] / errors, coef / errors, rtol=0, atol=1e-3)
    if keywords.get("target") == "sample":  # nothing is left that the predictions miss
        assert_allclose(result.bse[SLOPES] / errors, 0, atol=1e-3)
    else:
        assert_errors(result, errors, keywords)


def check_split_alone(names, keywords):
    validation = np.arange(len(DATA)) % 3 == 0
    changes = {"learner": None, "predictions": "perfect", "validation": validation}
    result = fit_with(names, DATA.assign(perfect=DATA.y), lean=True, **changes)
    rows = DATA[validation]
    coef, _ = regression(rows, keywords, sampling_weights(rows, keywords))
    assert_allclose(result.params[SLOPES], coef, rtol=1e-6)


def check_experiment(names, keywords):
    """The outcome is linear in each arm, so the learner is exact and both arms are known."""

    def with_outcome(rows):
        return rows.assign(y=rows.x1 + rows.f2 + rows.treat * (1 + 2 * rows.f2))

    changes = {"learner": "linear", "features": ["f2"], "learner_weight": 1, "debias": False}
    result = fit_with(names, with_outcome(DATA), lean=True, **changes)
    both_arms = with_outcome(
        pd.concat([DATA.assign(treat=arm) for arm in (0, 1)], ignore_index=True)
    )
    coef, _ = regression(both_arms, keywords, sampling_weights(both_arms, keywords))
    assert_allclose(result.params[SLOPES], coef, rtol=1e-6)


def sampling_weights(rows, keywords):
    return rows[keywords["weights"]].to_numpy() if "weights" in keywords else np.ones(len(rows))


def regression(rows, keywords, weights):
    """The slopes, and their standard errors: HC3, or else with no small-sample factor."""
    dummies = [f"C({effect})" for effect in np.atleast_1d(keywords.get("absorb", []))]
    exog = patsy.dmatrix(" + ".join([REGRESSORS, *dummies]), rows, return_type="dataframe")
    family = FAMILIES.get(keywords.get("kind"), sm.families.Gaussian())
    offset = np.log(rows[keywords["exposure"]]) if "exposure" in keywords else None
    endog = rows[outcome_of(keywords)]
    fit = sm.GLM(endog, exog, family, offset=offset, var_weights=weights).fit(tol=1e-13)

    X, mean = exog.to_numpy(), fit.fittedvalues.to_numpy()
    information = weights * family.variance(mean)
    bread = np.linalg.inv(X.T @ (information[:, None] * X))
    influence = (X @ bread) * (weights * (endog.to_numpy() - mean))[:, None]
    if "cov_type" in keywords:
        variances = np.einsum("ij,ij->j", influence, dependence(rows, keywords) @ influence)
    else:
        leverage = information * np.einsum("ij,ij->i", X @ bread, X)
        variances = ((influence / (1 - leverage)[:, None]) ** 2).sum(axis=0)
    errors = np.sqrt(pd.Series(variances, exog.columns)[SLOPES])
    return fit.params[SLOPES], errors


def dependence(rows, keywords):
    """The weight that the product of each two rows' scores has in the covariance."""
    settings = keywords["cov_kwds"]
    if keywords["cov_type"] == "HAC":
        time = rows[settings["time"]].rank(method="dense").to_numpy()
        return np.maximum(1 - np.abs(time[:, None] - time) / (settings["maxlags"] + 1), 0)
    ids = [rows[column].to_numpy() for column in np.atleast_1d(settings["groups"])]
    return np.any([column[:, None] == column for column in ids], axis=0)


def assert_errors(result, errors, keywords):
    """Under dependence, the small-sample factors have tests of their own in tests/covariance."""
    ratios = result.bse[SLOPES] / errors
    if keywords.get("tail_guard"):
        assert (ratios > 1 - 1e-3).all()
    elif "cov_type" in keywords:
        assert ratios.between(0.99, 1.25).all(), ratios
    else:
        assert_allclose(ratios, 1, rtol=1e-3)
