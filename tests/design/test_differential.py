from collections import Counter

import pytest

from .differential import check

ONCE = pytest.mark.once


@pytest.mark.parametrize(
    "first", [0, 50, pytest.param(100, marks=ONCE), pytest.param(150, marks=ONCE)]
)
def test_we_give_patsys_design_or_refuse(first):
    pytest.importorskip("pyarrow")
    outcomes = sum(map(check, range(first, first + 50)), Counter())
    assert min(outcomes[step, "equal"] for step in ("fit", "predict", "unlabeled")) >= 25
