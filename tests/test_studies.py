import pytest

from studies.shared_fits import SharedFits

from .helpers import FORMULA, assert_same, fit


@pytest.mark.filterwarnings("ignore::mlsig.ShiftWarning")  # training rows hold a filler
@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.filterwarnings("ignore:features are not controls")
def test_shared_fits_are_the_real_fits(data, pool, pooled):
    shared = SharedFits(FORMULA, ("z",))
    keywords = {"features": "z", "unlabeled": pool if pooled else None, "random_state": 3}
    assert_same(shared.default(data, pool, 3, pool=pooled), fit(data, learner="auto", **keywords))
    paper = fit(data, learner="nn", method="split", target="sample", **keywords)
    assert_same(shared.paper(data, pool, 3, pool=pooled), paper)
