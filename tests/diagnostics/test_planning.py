import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.stats.power import normal_power

from mlsig import OptionError, UnavailableError

from ..designs.regressors.helpers import hide, make_rows
from ..helpers import CLUSTERED, fit

ROWS = make_rows(8000)
MAPPED = {"predictions": {"y": "f", "x2": "x2_hat"}}


def with_labels(n, rows=ROWS, **options):
    return fit(hide(rows, "y", "x2", labeled=n), learner=None, **MAPPED, **options)


@pytest.fixture(scope="module")
def result():
    return with_labels(1000)


def test_it_passes_through_the_fit(result):
    table = result.plan(1000, effect=0.1).table.droplevel([1, 2])
    assert_allclose(table.std_err, result.bse[1:])
    assert_allclose(table.ols_std_err, result.ols_robust.bse[1:])
    assert_allclose(table.power, normal_power(0.1 / result.bse[1:], 1, 0.05))


@pytest.mark.parametrize(
    ("labeled", "unlabeled"), [(2000, None), (4000, None), (2000, 1000), (1000, 0)]
)
@pytest.mark.filterwarnings("ignore:No row is unlabeled")
def test_it_foretells_other_fits(result, labeled, unlabeled):
    rows = ROWS if unlabeled is None else ROWS[: labeled + unlabeled]
    planned = result.plan(labeled, unlabeled).table.std_err
    assert_allclose(planned, with_labels(labeled, rows).bse[1:], 0.1)


def test_needed_is_the_least_that_suffices(result):
    for target, column, limit in (
        ({"std_err": 0.03}, "std_err", 0.03),
        ({"effect": 0.08}, "power", 0.8),
    ):
        n = int(result.plan(terms="x2", **target).needed["x2"])
        before, after = result.plan([n - 1, n], terms="x2", **target).table[column]
        assert (before - limit) * (after - limit) < 0


def test_none_may_be_enough(result):
    plan = result.plan(std_err={"x1": 0.001})
    assert plan.needed.to_dict() == {"x1": np.inf}
    assert "none is enough" in repr(plan) and "all 8,000 rows" in repr(plan)
    wider = result.plan(unlabeled=[0, 10**6], std_err={"x1": 0.001}).needed["x1"]
    assert 8000 < wider[10**6] < wider[0] < np.inf
    assert result.plan(unlabeled=0, effect=0).needed.eq(np.inf).all()


def test_without_unlabeled_rows_errors_fall_with_the_root():
    for options in ({}, {"randomized": "g"}, {"target": "sample"}):
        result = fit(ROWS[:300], **options)
        assert_allclose(result.plan(1200).table.std_err, result.bse[1:] / 2)
    with pytest.raises(OptionError, match="no unlabeled rows"):
        fit(ROWS[:300], randomized="g").plan(unlabeled=10)


def test_few_clusters_cost_power_and_are_noted():
    plain, adjusted = (
        with_labels(1000, use_t=t, **CLUSTERED).plan(effect=0.1) for t in (False, True)
    )
    assert (adjusted.table.power <= plain.table.power).all()
    assert (adjusted.table.power < plain.table.power - 0.005).any()
    assert "single rows within the clusters" in " ".join(repr(plain).split())


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("mapped", [MAPPED, {"predictions": {"y": "f"}}], ids=str)
@pytest.mark.filterwarnings("ignore:No row is unlabeled")
def test_clusters_are_labeled_as_they_are_now(whole, mapped):
    ids = ROWS.row // 10 if whole else ROWS.row % 800
    rows = ROWS.assign(id=ids, y=ROWS.y + np.random.default_rng(0).normal(size=800)[ids])
    now, later = (
        fit(
            hide(rows, *mapped["predictions"], labeled=n),
            "y ~ I(x2 - 2)",
            None,
            **mapped,
            **CLUSTERED,
        )
        for n in (2000, 8000)
    )
    table = now.plan(8000, terms=list(now.params.index)).table
    assert_allclose(table.std_err, later.bse, 0.15)
    assert_allclose(table.ols_std_err, later.bse, 0.15)


@pytest.mark.parametrize("spec", ["p", "estimate"])
@pytest.mark.filterwarnings("ignore:No row is unlabeled")
def test_unequal_probabilities_stop_at_one(spec):
    rows, luck = (
        ROWS.assign(p=np.where(ROWS.g == "a", 0.7, 0.08)),
        np.random.default_rng(0).random(8000),
    )
    plan = with_labels(luck < rows.p, rows, label_prob=spec).plan(8000)
    assert_allclose(plan.table.std_err, with_labels(8000).bse[1:], 0.1)


def test_the_summary_says_what_ols_would_need(result):
    needs = (1000 * (result.ols_robust.bse / result.bse) ** 2).clip(upper=8000)
    text = " ".join(str(result.summary()).split())
    assert f"OLS alone would need {needs.min():,.0f} to {needs.max():,.0f} labels" in text


def test_it_outlives_the_rows():
    result = with_labels(300)
    before = result.plan().table
    result.remove_data()
    assert result.plan().table.equals(before)


def test_the_plot(result):
    plan = result.plan(terms=["x2", "x1"], std_err=0.02)
    axes = plan.plot(rename={"x2": "Second"}).axes
    assert [one.get_title("left") for one in axes] == ["Second", "x1"]
    x, y = axes[0].lines[0].get_data()
    assert_allclose(np.interp([1000, 2000, 4000], x, y), plan.table.std_err["x2"], 1e-3)


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({"power": 0.8, "std_err": 0.1}, "either power or std_err"),
        ({"power": 80}, "such as 0.8"),
        ({"std_err": 0}, "above 0"),
        ({"effect": {"x1": 1}, "terms": ["x1", "x2"]}, "one for each"),
        ({"effect": np.nan}, "one number"),
        ({"labeled": 2}, "at least 6"),
        ({"labeled": 10**20}, "at most"),
        ({"labeled": []}, "whole number"),
        ({"unlabeled": -1}, "at least 0"),
        ({"terms": "nowhere"}, "nowhere"),
    ],
)
def test_refusals(result, options, match):
    with pytest.raises(OptionError, match=match):
        result.plan(**options)


@pytest.mark.parametrize("options", [{"method": "split"}, {"tail_guard": True}], ids=str)
def test_covariances_that_cannot_be_projected(options):
    with pytest.raises(UnavailableError, match="cannot project"):
        fit(ROWS[:200], **options).plan()
