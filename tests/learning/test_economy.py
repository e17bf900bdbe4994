"""Training is bounded only where it can move no standard error."""

import numpy as np
import pytest

from mlsig._fit import economy

from ..helpers import Cubic, fit, make_frame

DATA, FORMULA = make_frame(20_000, 1), "y ~ x1 + x2"


def largest_training(data=DATA, **options):
    sizes = []

    class Counting(Cubic):
        def fit(self, X, y):
            sizes.append(len(y))
            super().fit(X, y)

    result = fit(data, FORMULA, Counting(), **options)
    assert ("each fold trained on" in str(result.summary())) == (max(sizes) < 0.69 * len(data))
    return max(sizes)


def test_it_is_bounded_on_many_rows():
    assert 9_000 < largest_training() < 11_000
    assert largest_training(DATA[:12_500]) == 10_000


@pytest.mark.parametrize(
    "options", [{"unlabeled": make_frame(100, 2)}, {"target": "sample"}], ids=["pool", "sample"]
)
def test_it_is_not_where_the_learner_matters(options):
    assert largest_training(**options) == 16_000


@pytest.mark.filterwarnings("ignore::mlsig.InferenceWarning")
def test_nor_where_one_row_has_much_leverage():
    assert largest_training(DATA.assign(x1=DATA.x1.mask(DATA.index == 0, 200))) == 16_000


def test_the_results_barely_move(monkeypatch):
    bounded = fit(DATA, FORMULA)
    monkeypatch.setattr(economy, "_FROM", np.inf)
    full = fit(DATA, FORMULA)
    assert bounded.bse.equals(full.bse)
    assert 0 < (abs(bounded.params - full.params) / full.bse).max() < 0.05
    assert bounded.learner_predictions.notna().all(axis=None)
