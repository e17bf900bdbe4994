"""Against the frozen output of tests/reference/fixest.py."""

import re
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ...helpers import fit
from ...reference.fixest import CASES, TERMS, nlswork
from .helpers import clustered

FROZEN = pd.read_csv(Path(__file__).parents[2] / "reference" / "fixest.csv")


@pytest.mark.filterwarnings("ignore:There are only 12 clusters")
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_equal(case, weighted):
    effects, groups = CASES[case]
    result = fit(
        nlswork(),
        f"ln_wage ~ {' + '.join(TERMS)} | {effects}",
        "linear",
        weights="w" if weighted else None,
        debias=False,
        use_t=True,
        **(clustered(groups) if groups else {"cov_type": "HC1"}),
    )
    singletons = int(re.search(r"Singletons +(\d+)", str(result.summary()))[1])
    found = {name: getattr(result, name) for name in ("params", "bse", "pvalues")}
    found |= {"rows": result.nobs - singletons, "within": result.rsquared_within}
    frozen = FROZEN.query("case == @case and weighted == @weighted")
    assert singletons > 500
    for name, values in found.items():
        assert_allclose(frozen.value[frozen.type == name], values, 1e-7, 1e-12, err_msg=name)
