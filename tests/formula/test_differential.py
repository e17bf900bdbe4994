from collections import Counter

import pytest

from .differential import check

ONCE = pytest.mark.once


@pytest.mark.parametrize("first", [0, *(pytest.param(n, marks=ONCE) for n in (50, 100, 150))])
def test_we_give_patsys_design_or_refuse(first):
    pytest.importorskip("pyarrow")
    outcomes = sum(map(check, range(first, first + 50)), Counter())
    assert min(outcomes[step, "equal"] for step in ("fit", "predict", "unlabeled")) >= 25
