from collections import Counter

import pytest

from .differential import check


@pytest.mark.parametrize("first", range(0, 200, 50))
def test_we_give_patsys_design_or_refuse(first):
    pytest.importorskip("pyarrow")
    outcomes = sum(map(check, range(first, first + 50)), Counter())
    assert min(outcomes[step, "equal"] for step in ("fit", "predict", "unlabeled")) >= 25
