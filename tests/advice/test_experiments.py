"""The remedies of experiments and of `calibrate`, each carried out."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from mlsig import MLAdjPoisson, calibrate

from ..designs.experiment.helpers import make_trial, text_of
from ..helpers import CLUSTERED, assert_same, fit
from .remedies import advises, assert_advises

BLOCKED = {"formula": "y ~ blocked", "randomized": "blocked"}
BY_CLUSTER = {"formula": "y ~ clustered", "randomized": "clustered"}


@pytest.fixture
def data():
    return make_trial()


def trial(data, formula="y ~ treat", **keywords):
    return fit(data, formula, "linear", **{"randomized": "treat", "features": ["z"], **keywords})


def assert_is_ols(data, formula, **keywords):
    """The experiment runs, and with no weight on the learner it is least squares."""
    trial(data, formula, **keywords)
    result = trial(data, formula, learner_weight=0, **keywords)
    assert_allclose(result.params, smf.ols(formula, data).fit().params)


def assert_runs_as_a_regression(data, formula, weights=None):
    theirs = smf.wls(formula, data, weights=data[weights] if weights else 1.0).fit()
    result = fit(data, formula, "linear", weights=weights, debias=False)
    assert_allclose(result.params, theirs.params)


def test_weights_that_follow_the_arm(data):
    share = data.groupby("block").blocked.transform("mean")
    data["both"] = data.w / share.where(data.blocked == 1, 1 - share)
    with advises(
        "Give sampling weights alone: blocks= corrects for unequal shares, and if groups were "
        "assigned, cluster by them. To weight for dropout, leave out randomized, blocks and "
        "features, and put any controls in the formula."
    ):
        trial(data, weights="both", blocks="block", **BLOCKED)
    result = trial(data, weights="w", blocks="block", learner_weight=0, **BLOCKED)
    assert_allclose(result.params, smf.wls("y ~ blocked", data, weights=data.both).fit().params)
    assert_runs_as_a_regression(data, "y ~ blocked + z + C(block)", "both")


def test_weights_of_groups_that_were_assigned():
    data = make_trial(2400).assign(w=lambda frame: 1 + frame.id)
    with advises("if groups were assigned, cluster by them"):
        trial(data, weights="w", **BY_CLUSTER)
    trial(data, weights="w", **BY_CLUSTER, **CLUSTERED)


def test_folds_that_follow_the_arm(data):
    with advises("Give folds as a count"):
        trial(data.assign(fold=data.treat), folds="fold")
    trial(data, folds=2)


def test_features_that_predict_the_arm(data):
    data = data.assign(later=data.z + data.treat)
    with advises(
        "Remove any column that was measured after assignment or computed from it; give blocks= "
        "if shares differed, and cluster by the very groups that were assigned, if any. If "
        "assignment was not random, leave out randomized, blocks and features, and put any "
        "controls in the formula."
    ):
        trial(data, features=["z", "later"])
    assert_is_ols(data, "y ~ treat")
    assert_runs_as_a_regression(data, "y ~ treat + later")

    with advises("give blocks= if shares differed"):
        trial(data, features=["block"], **BLOCKED)
    trial(data, features=["block"], blocks="block", **BLOCKED)
    large = make_trial(2400)
    with advises("cluster by the very groups that were assigned"):
        trial(large, features=["id"], **BY_CLUSTER)
    trial(large, features=["id"], **BY_CLUSTER, **CLUSTERED)


def test_clusters_that_are_coarser_than_what_was_assigned():
    data = make_trial().assign(village=lambda frame: frame.index // 3)
    data = data.assign(pair=data.village // 2, treat=data.village % 2)

    def clustered_by(groups):
        return trial(data, blocks="pair", cov_type="cluster", cov_kwds={"groups": groups})

    assert_advises("cluster by those groups", clustered_by("pair").summary())
    assert "treat, by cluster" in text_of(clustered_by("village"))


def test_terms_that_use_up_the_clusters(data):
    data = data.assign(pair=data.id // 2, treat=data.id % 2)
    with advises(
        "Use cov_type='CR2', or move those terms from the formula to blocks= or features="
    ):
        trial(data, "y ~ treat | pair", **CLUSTERED)
    options = {"learner_weight": 0, **CLUSTERED}
    means = data.groupby(["pair", "treat"]).y.mean().unstack()
    paired = (means[1] - means[0]).sem()
    assert_allclose(trial(data, "y ~ treat | pair", **options | {"cov_type": "CR2"}).bse, paired)
    assert_allclose(trial(data, blocks="pair", **options).bse.treat, paired, 0.02)

    data["region"] = data.id // 4
    with advises("use up about 10 of the 40 clusters"):
        trial(data, "y ~ treat + C(region)", **CLUSTERED)
    trial(data, features="z + C(region)", **CLUSTERED)


def test_blocks_with_gaps(data):
    gappy = data.assign(block=data.block.mask(data.index < 6))
    with advises("Drop those rows, or fill it in"):
        trial(gappy, blocks="block")
    assert_same(trial(gappy.dropna(), blocks="block"), trial(data[6:], blocks="block"))
    assert_same(trial(gappy.fillna(data), blocks="block"), trial(data, blocks="block"))


def test_a_group_in_one_arm(data):
    data["group"] = data.block.mask((data.index < 40) & (data.treat == 0), 3)
    with advises("Drop that term, or merge the group with another"):
        trial(data, "y ~ treat * C(group)")
    assert_is_ols(data, "y ~ treat + C(group)")
    assert_is_ols(data.assign(group=data.group.clip(upper=2)), "y ~ treat * C(group)")


def test_what_randomized_names(data):
    data["cash"] = 1 * (data.arm == "cash")
    with advises("Write the formula in terms of that column, or name the columns that it does use"):
        trial(data, "y ~ cash", randomized="arm")
    assert_is_ols(data, "y ~ I(arm == 'cash')", randomized="arm")
    assert_is_ols(data, "y ~ cash", randomized="cash")
    with advises("Remove it there; the learners see the arm anyway"):
        trial(data, features=["z", "treat"])
    assert_is_ols(data, "y ~ treat", features=["z"])


def test_no_block_has_every_arm(data):
    with advises(
        "cluster by them, and neither absorb them nor give them as blocks. Otherwise, merge "
        "blocks, or fit fewer arms at a time"
    ):
        trial(data, blocks="id", **BY_CLUSTER)
    with advises("neither absorb them"):
        trial(data, "y ~ clustered | id", randomized="clustered")
    assert_is_ols(data, **BY_CLUSTER, **CLUSTERED)

    # Each site compares the control with one of the two treatments.
    data["site"] = np.where(data.arm == "control", data.female, data.arm == "cash")
    data["site"] += 2 * (data.index % 2)
    options = {"formula": "y ~ arm", "randomized": "arm", "blocks": "site"}
    with advises("No block of site has every arm"):
        trial(data, **options)
    assert trial(data.assign(site=data.site // 2), **options).nobs == 240
    assert "Blocks 2" in text_of(trial(data[data.site % 2 == 1], **options))


def test_some_blocks_lack_an_arm(data):
    data = data.drop([0, 2])
    options = {"formula": "y ~ paired", "randomized": "paired", "blocks": "pair"}
    with advises("merge each such block with a similar one"):
        trial(data, **options)
    assert trial(data.assign(pair=data.pair.replace({0: 2, 1: 3})), **options).nobs == 238


def test_a_term_that_reads_the_arm_of_other_rows(data):
    with advises("Use center(), or keep treat as a factor of its own"):
        trial(data, "y ~ I(treat - treat.mean())")
    assert_is_ols(data, "y ~ center(treat)")
    with advises("keep treat as a factor of its own"):
        trial(data, "y ~ treat + x + I(treat * (x - x.mean()))")
    assert_is_ols(data, "y ~ treat + x + treat:I(x - x.mean())")


def test_too_few_or_too_many_arms(data):
    for frame, subset in ((data, data.treat == 1), (data.assign(y=data.y[data.treat == 1]), None)):
        with advises("Check that the data, and any subset, have complete rows in another arm"):
            trial(frame, subset=subset)
    assert trial(data, subset=data.female == 1).nobs == data.female.sum()
    with advises(
        "Merge its values into fewer, or leave out randomized, blocks and features, and put any "
        "controls in the formula"
    ):
        trial(data, "y ~ w", randomized="w", blocks="block")
    assert_is_ols(data.assign(w=data.w.round()), "y ~ w", randomized="w")
    assert_runs_as_a_regression(data, "y ~ w + z + C(block)")


def test_an_arm_of_one_row(data):
    data.loc[0, "arm"] = "other"
    with advises("Merge it with another arm, or drop it"):
        trial(data, "y ~ arm", randomized="arm")
    assert_is_ols(data.replace({"arm": {"other": "cash"}}), "y ~ arm", randomized="arm")
    assert_is_ols(data[data.arm != "other"], "y ~ arm", randomized="arm")


def test_clusters_that_span_blocks(data):
    data["stratum"] = data.id % 2
    with advises("Give as blocks the strata within which whole clusters were assigned"):
        trial(data, blocks="block", **BY_CLUSTER, **CLUSTERED)
    trial(data, blocks="stratum", **BY_CLUSTER, **CLUSTERED)
    options = {"randomized": "clustered", **CLUSTERED}
    with advises(
        "Write it as dummies, and give as blocks only strata within which whole clusters were "
        "assigned"
    ):
        trial(data, "y ~ clustered | block", **options)
    assert_is_ols(data, "y ~ clustered + C(block)", **options)
    trial(data, "y ~ clustered + C(block)", blocks="stratum", **options)


def test_regressors_that_hide_or_reveal_the_arm(data):
    with advises("Check the formula's terms in it"):
        trial(data, "y ~ x + I(1 * (treat > 1))")
    assert_is_ols(data, "y ~ x + I(1 * (treat > 0))")
    with advises("Drop them, or write them in terms of treat in the formula"):
        trial(data.assign(dose=2 * data.treat), "y ~ dose + treat:x")
    assert_is_ols(data, "y ~ treat:x")
    assert_is_ols(data, "y ~ I(2 * treat) + treat:x")


def test_an_experiment_without_features(data):
    bare = trial(data, features=None)
    assert_advises("pass them as features=", bare.summary())
    assert trial(data, features=["x", "z"]).bse.treat < 0.9 * bare.bse.treat
    with advises("Leave unlabeled out"):
        bare.plan(960, unlabeled=100)
    assert_allclose(bare.plan(960).table.std_err, bare.bse.treat / 2, 0.02)


def simulate(data, formula="y ~ x", truth=None, draws=3, **keywords):
    return calibrate(formula, data, truth, draws=draws, learner="linear", **keywords)


def assert_every_draw_runs(*arguments, draws=3, **keywords):
    found = simulate(*arguments, draws=draws, **keywords)
    assert found.notes == () and found.draws["draw"].nunique() == draws
    return found


def line(n, rng):
    x, noise = rng.normal(size=(2, n))
    ids = {"id": np.arange(n) % 20, "t": np.arange(n) // 20}
    return pd.DataFrame({"x": x, "y": 1 + 2 * x + noise, "p": 0.5, **ids})


def test_a_function_needs_its_truth():
    with advises("give truth and n"):
        simulate(line)
    with advises("Give a number for each coefficient"):
        simulate(line, truth=[1, np.nan], n=50)
    found = assert_every_draw_runs(line, truth=[1, 2], n=50).draws.query("term == 'x'")
    assert_allclose(found.estimate - found.error, 2)


def test_what_a_table_cannot_simulate():
    table = line(400, np.random.default_rng(0))
    two_way = {"cov_type": "cluster", "cov_kwds": {"groups": ["id", "t"]}}
    hac = {"cov_type": "HAC", "cov_kwds": {"time": "t", "maxlags": 1}}
    for options in ({"truth": [1, 2]}, {"label_prob": "p"}, two_way, hac):
        with advises("give data as a function"):
            simulate(table, **options)
        assert_every_draw_runs(line, n=400, **{"truth": [1, 2]} | options)
    with advises("Cluster by unit, so that units are drawn whole, or give data as a function"):
        simulate(table, "y ~ x | id")
    assert_every_draw_runs(table, "y ~ x | id", **CLUSTERED)
    assert_every_draw_runs(line, "y ~ x | id", [2], n=400)


def test_draws_that_repeat_many_rows(data):
    found = simulate(data, n=49, n_unlabeled=50)
    assert_advises("Use n of at most a fifth of the table", found)
    assert_every_draw_runs(data, n=48, n_unlabeled=50)


def test_options_that_define_the_truth(data):
    data["count"] = np.random.default_rng(0).poisson(data.w)
    with advises("Give absorb to calibrate itself, once for all methods"):
        simulate(data, methods={"a": {"absorb": "id"}}, **CLUSTERED)
    assert_every_draw_runs(data, absorb="id", methods={"a": {}}, **CLUSTERED)
    for name in ("offset", "exposure"):
        with advises("to calibrate itself, once for all methods"):
            simulate(data, "count ~ x", model=MLAdjPoisson, methods={"a": {name: "w"}})
        assert_every_draw_runs(data, "count ~ x", model=MLAdjPoisson, **{name: "w"})
    with advises("Give randomized to calibrate itself, once for all methods"):
        simulate(data, "y ~ treat", methods={"a": {"randomized": "treat"}})
    assert_every_draw_runs(data, "y ~ treat", randomized="treat", methods={"a": {}})


def test_unlabeled_rows_that_cannot_be_drawn(data):
    def pair(n, rng):
        return line(n, rng), line(n, rng)[["x"]]

    function = {"data": pair, "truth": [1, 2], "n": 50}
    for options in (function, {"data": data, "formula": "y ~ treat", "randomized": "treat"}):
        with advises("Leave n_unlabeled out"):
            simulate(n_unlabeled=10, **options)
        assert_every_draw_runs(**options)


def test_arguments_with_a_value_for_each_row(data):
    placebo = {"formula": "y ~ treat", "randomized": "treat"}
    counts = {"formula": "female ~ x", "model": MLAdjPoisson}
    for wrong, right in (
        ({"unlabeled": data}, {"n": 40, "n_unlabeled": 50}),
        ({"subset": data.w > 1}, {"data": data[data.w > 1]}),
        ({"weights": data.w}, {"weights": "w"}),
        (counts | {"offset": data.w}, counts | {"offset": "w"}),
        (CLUSTERED | {"cov_kwds": {"groups": data.id}}, CLUSTERED),
        (placebo | {"blocks": data.block}, placebo | {"blocks": "block"}),
    ):
        with advises(
            "Use n_unlabeled in place of unlabeled, take any subset first, and give weights, "
            "offsets, groups and blocks as column names"
        ):
            simulate(data, **wrong)
        assert_every_draw_runs(**{"data": data} | right)


def test_a_method_with_a_yardsticks_name(data):
    with advises("Rename that method"):
        simulate(data, methods={"OLS": {}})
    assert "mine" in assert_every_draw_runs(data, methods={"mine": {}}).table.index


def test_a_term_that_reads_the_index(data):
    with advises("Compute it as a column first"):
        simulate(data, "y ~ I(x * x.index)")
    assert_every_draw_runs(data.assign(trend=data.x * data.index), "y ~ trend")


@pytest.mark.parametrize("options", [{}, {"randomized": "treat"}], ids=["resampled", "placebo"])
def test_a_level_that_draws_lack(options):
    data = make_trial(2000)
    data["g"] = np.where(data.index < 40, "rare", data.arm)
    options = {"formula": "y ~ treat * g", "draws": 5, **options}
    with advises("Raise n, or merge rare levels"):
        simulate(data, n=60, **options)
    assert_every_draw_runs(data, n=1500, **options)
    assert_every_draw_runs(data.replace({"g": {"rare": "cash"}}), n=60, **options)


def test_placebos_too_small_for_their_blocks(data):
    data["block"] = data.block.mask(data.index < 12, 3)
    options = {"blocks": "block", **BLOCKED}
    needed = -(-240 // pd.crosstab(data.block, data.blocked).min(axis=None))
    with advises("Raise n to 48, or merge the smallest blocks"):
        simulate(data, n=30, **options)
    assert_every_draw_runs(data, n=int(needed), **options)
    assert_every_draw_runs(data.assign(block=data.block.clip(upper=2)), n=30, **options)


def test_generated_blocks_that_lack_an_arm():
    def sites(n, rng, small=2):
        site = np.where(np.arange(n) < n // 30, small, np.arange(n) % 2)
        return {"site": site, "treat": rng.integers(2, size=n), "y": rng.normal(size=n)}

    options = {"formula": "y ~ treat + C(site)", "randomized": "treat", "blocks": "site"}
    with advises("Raise n, or merge the smallest blocks"):
        simulate(sites, truth=[0] * 4, n=60, draws=8, **options)
    assert_every_draw_runs(sites, truth=[0] * 4, n=600, **options)
    assert_every_draw_runs(lambda n, rng: sites(n, rng, 1), truth=[0] * 3, n=60, **options)


def test_terms_that_a_placebo_does_not_make_zero(data):
    for formula in ("y ~ 0 + C(treat)", "y ~ treat + treat:x"):
        with advises(
            "Keep the intercept, and write interactions with their main effects, as in treat * x"
        ):
            simulate(data, formula, randomized="treat")
    assert_every_draw_runs(data, "y ~ C(treat)", randomized="treat")
    assert_every_draw_runs(data, "y ~ treat * x", randomized="treat")
