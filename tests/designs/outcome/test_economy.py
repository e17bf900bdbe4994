"""Training is bounded only where it can move no standard error."""

import numpy as np
import pytest
from sklearn.compose import make_column_transformer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from mlsig._designs.outcome import economy

from ...helpers import Cubic, fit, make_frame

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


@pytest.mark.filterwarnings("ignore:features are not controls")
def test_nor_for_a_learner_that_needs_every_level():
    data = DATA.assign(
        job=np.where(DATA.index < 600, (DATA.index // 6).map("j{}".format), "common")
    )
    data = data.assign(fold=data.index % 5)
    pipe = make_pipeline(make_column_transformer((OneHotEncoder(), ["job"])), Ridge())
    result = fit(data, FORMULA, pipe, features=["job"], folds="fold")
    assert "each fold trained on" not in str(result.summary())


def test_the_results_barely_move(monkeypatch):
    bounded = fit(DATA, FORMULA)
    monkeypatch.setattr(economy, "_LARGE_SAMPLE", np.inf)
    full = fit(DATA, FORMULA)
    assert bounded.bse.equals(full.bse)
    assert 0 < (abs(bounded.params - full.params) / full.bse).max() < 0.05
    assert bounded.learner_predictions.notna().all(axis=None)
