from math import log, sqrt

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mlsig import MLAdjOLS, OptionError
from mlsig._designs.split.bounds import range_failure

from ...helpers import fit


@pytest.fixture
def small():
    """Mean xx' = diag(1, 4), so m = 1/4, M = 1 and K = 1. With f = 0, the errors are y."""
    data = pd.DataFrame({"x": [-2, 2] * 4, "y": [1, 0, -1, 2, 0, 0, 0, 0], "f": 0})
    return fit(data, "y ~ x", None, predictions="f", method="split", validation=data.index < 4)


def test_hand_worked_values(small):
    # On V: losses 1, 0, 1, 4; z = (1, -2), (0, 0), (-1, 2), (2, 4); A z ranges over 3 and 1.5.
    found = small.bounds(0.1, delta0=0.125)
    bound = found.table["bound"]
    assert_allclose(found.constants, [4, 0.25, 1, 1, 1])
    widen = 2  # 0.125 ** (-1 / 3)
    assert_allclose(bound["Lemma 1"], [8])
    lemma2 = 4 * (sqrt(log(80) / 4) + log(80) / 4)
    assert_allclose(bound["Lemma 2"], [lemma2])
    for source, spread in (("Theorem 1", 4), ("Corollary 1", 8)):
        epsilon = sqrt(1.5 + spread * sqrt(log(10) / 8))
        assert_allclose(bound[source], [sqrt(2) * 4 * epsilon, sqrt(2) * 2 * epsilon])
    ranges, root, b = np.array([3, 1.5]), sqrt(log(40) / 8), lemma2 * sqrt(20)
    assert_allclose(bound["Theorem 2"], ranges * root + lemma2 * sqrt(1.25))
    assert_allclose(bound["Corollary 2"], (ranges + 2 * b) * widen * root + b)
    by_source = found.table.groupby(level=0, sort=False).first()
    assert_allclose(by_source["paper_probability"], [0.875, 0.95, 0.9, 0.775, 0.9, 0.575])
    assert_allclose(by_source["probability"], [0.6875, 0.95, 0.9, 0.5875, 0.9, 0.3875])


def test_a_stand_in_is_never_a_guarantee(small, data):
    assert not small.bounds().table["guaranteed"].any()
    assert "yes" not in repr(small.bounds()) and "not a guarantee" in repr(small.bounds())
    known = {
        "loss_range": 9,
        "term_ranges": {"x": 2, "Intercept": 4},
        "m": 0.2,
        "M": 2,
        "K": 1.5,
        "C": 3,
    }
    table = small.bounds(**known).table
    assert {source for source, _ in table.index[table["guaranteed"]]} == {
        "Lemma 2",
        "Theorem 1",
        "Theorem 2",
    }
    assert_allclose(
        table["bound"]["Theorem 1"].iloc[0], sqrt(2) * 10 * sqrt(1.5 + 9 * sqrt(log(20) / 8))
    )
    curved = fit(data, method="split").bounds(loss_range=99, m=1e-3, M=1e3).table
    assert curved["stand_ins"]["Theorem 1"].tolist() == ["projection"] * 2


@pytest.mark.parametrize(
    "keywords",
    [
        {"loss_range": 3},
        {"m": 0.3},
        {"M": 0.9},
        {"K": 0.5},
        {"C": -1},
        {"delta": 5},
        {"term_ranges": [1, 2, 3]},
    ],
)
def test_constants_that_cannot_be_true(small, keywords):
    with pytest.raises(OptionError, match=f"^{next(iter(keywords))}"):
        small.bounds(**keywords)


def test_only_for_split(data):
    with pytest.raises(OptionError, match="method='split'"):
        fit(data).bounds()


def test_lemma_1_fails_more_often_than_the_paper_says():
    draws, n = 20_000, 30
    ranges = np.ptp(np.random.default_rng(0).uniform(size=(draws, n)), axis=1)
    failed = np.mean(ranges * 0.05 ** (-1 / (n - 1)) < 1)
    assert abs(failed - range_failure(0.05, n)) < 3 * sqrt(0.2 * 0.8 / draws)
    assert failed > 0.15


@pytest.mark.filterwarnings("ignore::mlsig.MLSigWarning")
def test_the_bounds_hold_where_their_assumptions_do():
    # x is +-1, so A = I and K = 1. The error y - f is uniform on [0, 1], whatever x is.
    rng, truth, held, ratios = np.random.default_rng(0), np.array([1.5, 1]), [], []
    for _ in range(100):
        X = np.column_stack([np.ones(20_200), rng.choice([-1, 1], 20_200)])
        f = X.sum(axis=1)
        y = f[:200] + rng.uniform(size=200)
        model = MLAdjOLS(y, X[:200], unlabeled=X[200:], predictions=(f[:200], f[200:]))
        result = model.fit(method="split", validation=0.5)
        bound = result.bounds(0.05, loss_range=1, term_ranges=[1, 2], m=0.9, M=1.1, K=1, C=1).table[
            "bound"
        ]
        errors = np.r_[np.linalg.norm(result.params_learner - truth), abs(result.params - truth)]
        ratios.append(errors / np.r_[bound["Theorem 1"].iloc[1], bound["Theorem 2"]])
        held.append(ratios[-1] <= 1)
    assert (np.mean(held, axis=0) >= 0.95).all()
    assert (np.max(ratios, axis=0) > 0.25).all()  # so the check is not vacuous
