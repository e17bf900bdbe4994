"""A check does not depend on spelling. `tests/faults` has the like for predictions and for ids."""

import numpy as np
import pytest

from mlsig._fit import driver
from mlsig._fit.base_design import Design
from mlsig._fit.base_model import Model

from .routes import ROUTES, fit_route, over_routes

CODINGS = [
    lambda treated: 1 * treated,
    lambda treated: 7.25 + treated,
    lambda treated: 1.0 * ~treated,
    lambda treated: np.where(treated, "ban", "none"),
]


def rests_on_one(said):
    """The warning's first clause. Under some codings the intercept rests on that group too."""
    clauses = [text.split(":")[0] for text in said if "rests on a" in text]
    return [clause.replace("[T.none]", "").replace("Intercept, ", "") for clause in clauses]


def assert_every_coding_warns(route, is_treated, group):
    for coding in CODINGS:
        _, said = fit_route(route, lambda rows, c=coding: rows.assign(z=c(is_treated(rows))))
        assert rests_on_one(said) == [f"The estimate of z rests on a single {group}"]


def in_one_cluster(rows):
    # It has both outcomes and both arms, so that nothing else is amiss.
    return (rows.id == 3) & (rows.t > 10)


@over_routes("cluster")
def test_one_treated_cluster(route):
    assert_every_coding_warns(route, in_one_cluster, "cluster")
    assert not rests_on_one(fit_route(route)[1])


@pytest.mark.parametrize("covariance", ["CR2", "CR3", "two-way"])
@pytest.mark.parametrize("model", [[], ["effects"], ["logit"]], ids=str)
def test_under_every_cluster_covariance(model, covariance):
    assert_every_coding_warns([*model, covariance], in_one_cluster, "cluster")


@over_routes("HAC")
def test_one_treated_period(route):
    def with_periods(rows):
        return rows.assign(t=rows.t // 2)

    for coding in CODINGS[1::2]:
        _, said = fit_route(
            route, lambda rows, c=coding: with_periods(rows.assign(z=c(rows.t // 2 == 9)))
        )
        assert rests_on_one(said) == ["The estimate of z rests on a single period"]
    assert not rests_on_one(fit_route(route, with_periods)[1])


# A logit is separated by a level of one row, and a split has it on one side only.
@pytest.mark.parametrize("route", [r for r in ROUTES if not {"logit", "split"} & {*r}], ids=str)
def test_one_treated_row(route):
    for coding in CODINGS[:2]:

        def with_lone_row(rows, coding=coding):
            return rows.assign(z=coding(rows.index == rows.event.idxmax()))

        assert any("with leverage 1 alone" in text for text in fit_route(route, with_lone_row)[1])


def test_the_routes_have_every_model_and_design(monkeypatch):
    def built_in(base):
        below = {cls for child in base.__subclasses__() for cls in {child, *built_in(child)}}
        return {cls for cls in below if cls.__module__.startswith("mlsig") and cls.supports}

    used, predict = set(), driver._predict

    def recording(context, design):
        used.update([type(context.model), type(design)])
        return predict(context, design)

    monkeypatch.setattr(driver, "_predict", recording)
    for route in ROUTES:
        fit_route(route, lean=True)
    assert used == built_in(Model) | built_in(Design)
