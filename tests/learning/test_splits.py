import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import KFold, PredefinedSplit, RepeatedKFold

from mlsig import InferenceWarning, OptionError, OptionWarning

from ..helpers import CLUSTERED, Cubic, assert_same, fit

IDS = np.random.default_rng(0).integers(4, size=200)


class Edited:
    """Four blocks of rows, with training sets that are a function of the usual ones."""

    def __init__(self, edit):
        self.edit = edit

    def split(self, X, y=None):
        return [(self.edit(train, test), test) for train, test in KFold(4).split(X)]


def buffered(train, test):
    return train[(train < test[0] - 10) | (train > test[-1] + 10)]


def pairs(ids):
    return list(PredefinedSplit(ids).split())


@pytest.fixture
def gaps(data):
    return data.assign(x1=data.x1.mask(data.index % 11 == 1))  # the last row too


@pytest.mark.parametrize("folds", [Edited(buffered), Edited(buffered).split(IDS)])
def test_a_buffer_stays_out_of_training(data, folds):
    X, expected = data[["x1", "x2"]].to_numpy(), np.empty(200)
    for train, test in Edited(buffered).split(X):
        model = Cubic()
        model.fit(X[train], data.y[train])
        expected[test] = model.predict(X[test])
    result = fit(data, "y ~ x1 + x2", Cubic(), folds=folds)
    assert_allclose(result.learner_predictions.Cubic, expected)


def test_each_repeat_keeps_its_own_buffers(data):
    first, second = Edited(buffered).split(IDS), pairs(IDS)
    one, other, both = (
        fit(data, folds=folds).learner_predictions for folds in (first, second, second + first)
    )
    assert_allclose(both, (one + other) / 2)


@pytest.mark.parametrize(
    ("edit", "category", "message"),
    [
        (lambda train, test: np.arange(200), OptionWarning, "hold their own test rows"),
        (lambda train, test: [], InferenceWarning, "are empty"),
        (lambda train, test: None, InferenceWarning, "are empty"),
    ],
)
def test_unusable_training_sets_become_all_other_rows(data, edit, category, message):
    with pytest.warns(category, match=message):
        result = fit(data, folds=Edited(edit))
    assert_same(result, fit(data, folds=KFold(4)))


@pytest.mark.parametrize(
    "form",
    [
        PredefinedSplit,
        pairs,
        lambda ids: PredefinedSplit(ids).split(),
        lambda ids: [[train.tolist(), test.tolist()] for train, test in pairs(ids)],
        lambda ids: np.array([(ids != fold, ids == fold) for fold in range(4)]),
    ],
)
@pytest.mark.parametrize("over", ["given", "chosen", "used"])
def test_positions_count_the_rows_as_given_or_as_used(gaps, form, over):
    chosen = gaps.index >= 20
    ids = {"given": IDS, "chosen": IDS[chosen], "used": IDS[chosen & gaps.x1.notna()]}[over]
    assert_same(fit(gaps, subset=chosen, folds=form(ids)), fit(gaps, subset=chosen, folds=IDS))


def test_splits_need_not_mention_dropped_rows(gaps):
    kept = np.flatnonzero(gaps.x1.notna())
    listed = [(kept[train], kept[test]) for train, test in pairs(IDS[kept])]
    for folds in (listed, *(PredefinedSplit(np.where(gaps.x1.isna(), k, IDS)) for k in (-1, 9))):
        assert_same(fit(gaps, folds=folds), fit(gaps, folds=IDS))


def test_pairs_equal_their_splitter(data, pool):
    splitter = RepeatedKFold(n_splits=2, n_repeats=2, random_state=0)
    assert_same(*(fit(data, unlabeled=pool, folds=f) for f in (splitter.split(data), splitter)))


def test_ids_that_are_tuples_are_not_pairs(data):
    ids = data.g.map(lambda g: (g, "all"))
    assert_same(fit(data, folds=ids), fit(data, folds="g"))


def test_positions_under_a_subset_that_reorders(data):
    order = data.index[::-1]
    with pytest.raises(OptionError, match="either order"):
        fit(data, subset=order, folds=pairs(IDS))
    with pytest.warns(OptionWarning, match="in the order of subset"):
        result = fit(data, subset=order, folds=PredefinedSplit(IDS))
    assert_same(result, fit(data.loc[order], folds=IDS))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": PredefinedSplit(np.arange(300) % 3)}, "count 300 rows, but the data have 200"),
        ({"folds": pairs(IDS[:150])}, "count 150 rows, but the data have 200"),
        ({"folds": pairs(IDS)[:3]}, "exactly once"),
        ({"folds": [(a, b, b) for a, b in pairs(IDS)]}, "must be a pair"),
        ({"folds": [(a / 2, b) for a, b in pairs(IDS)]}, "row positions or masks"),
        ({"folds": [(IDS > 1, IDS[:9] < 2)]}, "does not fit the rows"),
        ({"folds": iter([])}, "generator serves only one fit"),
        ({"folds": KFold}, "splitter in folds failed"),
        ({"folds": pairs(IDS), **CLUSTERED}, r"divides \d+ clusters"),
    ],
)
def test_bad_splits(data, options, message):
    with pytest.raises(OptionError, match=message):
        fit(data, **options)
