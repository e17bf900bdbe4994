"""Against the frozen output of tests/reference/sandwich.R."""

from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ..helpers import fit

FOLDER = Path(__file__).parents[1] / "reference"


def covariances(cov_type, weighted, name):
    frozen = pd.read_csv(FOLDER / "sandwich.csv").query("type == @name and weighted == @weighted")
    result = fit(
        pd.read_csv(FOLDER / "chickweight.csv"),
        "weight ~ diet + time",
        weights="w" if weighted else None,
        debias=False,
        cov_type=cov_type,
        cov_kwds=None if cov_type.startswith("HC") else {"groups": "chick"},
    )
    return result.cov_params().to_numpy().ravel(), frozen["value"].to_numpy()


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("cov_type", ["HC0", "HC1", "HC2", "HC3", "cluster", "CR3"])
def test_equal(cov_type, weighted):
    assert_allclose(*covariances(cov_type, weighted, cov_type), rtol=1e-8)


def test_the_clustered_hc3_of_sandwich_has_one_more_factor():
    ours, theirs = covariances("CR3", False, "clusterHC3")
    assert_allclose(ours * 49 / 50, theirs, rtol=1e-8)
