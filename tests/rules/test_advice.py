"""Advice is true. `tests/advice` carries out each remedy, and here every route is advised."""

import ast
import re

import numpy as np
import pytest

import mlsig
from mlsig import MLAdjOLS

from ..advice.remedies import untried
from ..fit.options import without_learning
from ..fit.test_combinations import is_refused
from .routes import fit_route, over_routes, shifted

SETTING = re.compile(r"\b([a-z_]+)=(True|False|'\w+'|\d+)")
KEYWORDS = {*MLAdjOLS.fit.__kwdefaults__, "label_prob", "learner"}


def test_every_remedy_is_carried_out_by_some_test():
    assert not untried()


def with_an_outlier(rows):
    return rows.assign(y=rows.y.mask(rows.x2 == rows.x2.max(), 500))


def in_few_clusters(rows):
    return rows.assign(id=rows.id % 12)


@over_routes()
def test_no_summary_names_a_setting_that_its_fit_refuses(route):
    troubles = [(route, with_an_outlier), (route, shifted)]
    if not is_refused([*route, "cluster"]):
        troubles += [([*route, "cluster"], change) for change in (with_an_outlier, in_few_clusters)]
    for names, change in troubles:
        result, _ = fit_route(names, change)
        for keyword, value in set(SETTING.findall(" ".join(result.summary().extra_txt.split()))):
            if keyword in KEYWORDS:
                advised = {keyword: ast.literal_eval(value)}
                if keyword == "cov_type":
                    advised["cov_kwds"] = {"groups": "id"}
                again, _ = fit_route(names, change, lean=True, **advised)
                assert np.isfinite(again.params).all()


@over_routes("features")
def test_no_summary_advises_adding_a_prediction_or_a_feature(route):
    result, _ = fit_route(route)
    text = result.summary().as_text()
    if "regressors" in route:  # which tests the formula alone
        assert not {"f2", "guess"} & set(result.linearity_test().sources.index)
    else:
        assert "inearity" not in text


@over_routes()
def test_a_table_claims_an_adjustment_only_if_there_was_one(route):
    def note(result):
        return " ".join(str(mlsig.table(result)).split())

    result, _ = fit_route(route)
    changed_errors = not np.allclose(result.compare().se_ratio, 1)
    claim = "partially linear model" if "focus" in route else "ML-adjusted"
    assert (claim in note(result)) == changed_errors
    if "split" not in route:
        idle, _ = fit_route(route, **without_learning(route))
        assert not re.search(f"{claim}|removed a|let the unlabeled", note(idle))


@pytest.mark.parametrize("route", [[], ["effects"], ["logit"], ["randomized"], ["focus"]], ids=str)
def test_only_a_fit_with_unlabeled_rows_speaks_of_labeled_ones(route):
    text = fit_route(route)[0].summary().as_text()
    assert not re.search(r"\b[Ll]abeled|Unlabeled", text)
    assert all(part in text for part in ("Corrected estimates", "Sigma_e^2", "chi2", "Classical"))
