import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mlsig import FormulaError, OptionError, calibrate

from ...helpers import CLUSTERED
from .helpers import make_trial


def placebo(data, formula="y ~ treat", **keywords):
    keywords = {"randomized": "treat", "features": ["x", "z"], "draws": 4, **keywords}
    return calibrate(formula, data, learner="spline", **keywords)


def frames(data, column, **keywords):
    """What the draws look like."""
    seen = []

    def spy(labeled, unlabeled, seed):
        seen.append(labeled)
        return np.zeros(2), np.eye(2)

    data = data.assign(row=range(len(data)))
    placebo(data, f"y ~ {column}", randomized=column, methods={"spy": spy}, **keywords)
    for frame in seen:
        assert frame.row.is_unique
        assert (frame.y == data.y[frame.row].to_numpy()).all()
        assert (frame[column] != data[column][frame.row].to_numpy()).any()
    assert len(seen) == 4
    return seen


@pytest.mark.parametrize("n", [None, 120])
def test_draws_keep_each_blocks_shares(data, n):
    expected = pd.crosstab(data.block, data.blocked) // (2 if n else 1)
    for frame in frames(data, "blocked", blocks="block", n=n):
        assert pd.crosstab(frame.block, frame.blocked).equals(expected)


def test_draws_keep_pairs_and_clusters_whole(data):
    for frame in frames(data, "paired", blocks="pair", n=60):
        assert frame.groupby("pair").paired.agg(["size", "sum"]).values.tolist() == [[2, 1]] * 30
    for frame in frames(data, "clustered", n=20, **CLUSTERED):
        assert sorted(frame.groupby("id").clustered.sum()) == [0] * 12 + [6] * 8
    for frame in frames(data, "treat", n=20, **CLUSTERED):  # assigned inside the clusters
        assert frame.groupby("id").size().tolist() == [6] * 20


def test_only_the_terms_in_the_arm_are_tested(data):
    found = placebo(data, "y ~ arm * female + x", randomized="arm", features=["z"])
    methods, terms = (found.table.index.unique(level).tolist() for level in (0, 1))
    assert methods == ["OLS", "HC3", "linear adjustment", "mlsig"]
    assert [term.startswith("arm") for term in terms] == [True] * 4 + [False]
    assert_allclose(found.draws.estimate, found.draws.error)
    assert "4 placebo experiments on 240 rows" in str(found)
    assert len(found.plot().axes) == 20


def test_blocks_mislead_least_squares_and_not_the_adjusted_fits(data):
    options = {"randomized": "blocked", "blocks": "block", "draws": 60}
    table = placebo(data, "y ~ blocked", **options).table.xs("blocked", level="term")
    assert table.bias["OLS"] > 10 * table.bias_mc["OLS"]
    assert abs(table.bias["mlsig"]) < 3 * table.bias_mc["mlsig"]
    assert table.rejection["mlsig"] < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 60)
    assert table.rmse["mlsig"] < 0.8 * table.rmse["linear adjustment"]


def test_absorbed_blocks(data):
    found = placebo(data, "y ~ blocked | block", randomized="blocked")
    assert found.table.index.unique("term").tolist() == ["blocked", "(joint)"]


def test_a_function_has_its_own_truth():
    found = placebo(lambda n, rng: make_trial(n, rng), truth=[2, 1], n=120)
    rival = found.draws.query("method == 'linear adjustment' and term == 'treat'")
    assert_allclose(rival.estimate - rival.error, [1] * 4)


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"n": 241}, OptionError, "at most 240"),
        ({"n": 6, "blocks": "block"}, OptionError, "Raise n"),
        ({"n_unlabeled": 10}, OptionError, "no unlabeled rows"),
        ({"blocks": np.arange(240) % 3}, OptionError, "as column names"),
        ({"formula": "y ~ 0 + C(treat)"}, FormulaError, "would not be 0"),
        ({"formula": "y ~ treat + treat:x"}, FormulaError, "treat:x would not be 0"),
        ({"randomized": None, "methods": {"a": {"randomized": "treat"}}}, OptionError, "itself"),
        ({"methods": {"linear adjustment": {}}}, OptionError, "yardstick"),
    ],
)
def test_refusals(data, keywords, error, message):
    with pytest.raises(error, match=message):
        placebo(data, **keywords)
