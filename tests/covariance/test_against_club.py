"""CR2, Satterthwaite and HTZ against the frozen output of tests/reference/club.R."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ..helpers import fit

FOLDER = Path(__file__).parents[1] / "reference"
CHICKS = ("chickweight.csv", "chick", "w", ["diet[T.d2]", "diet[T.d3]", "diet[T.d4]", "time"])
DEATHS = ("mortality.csv", "state", "pop", ["legal", "beertaxa"])


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    ("case", "formula"),
    [
        ("chicks", "weight ~ diet + time"),
        ("deaths", "mrate ~ legal + beertaxa + C(state) + C(year)"),
        ("deaths", "mrate ~ legal + beertaxa + C(year) | state"),
        ("deaths", "mrate ~ legal + beertaxa | state + year"),
    ],
)
def test_equal(case, formula, weighted):
    file, groups, weights, terms = CHICKS if case == "chicks" else DEATHS
    result = fit(
        pd.read_csv(FOLDER / file),
        formula,
        "linear",
        weights=weights if weighted else None,
        debias=False,
        cov_type="CR2",
        cov_kwds={"groups": groups},
        small_sample=True,
    )
    joint, one = result.wald_test(terms), result.t_test(f"{terms[0]} - 2 * {terms[1]}")
    found = {
        "cov": result.cov_params().loc[terms, terms],
        "df": result.df_inference[terms],
        "pvalues": result.pvalues[terms],
        "joint": [joint.statistic, joint.df_denom, float(joint.pvalue)],
        "difference": [one.tvalue.item() ** 2, one.df_denom, float(one.pvalue)],
    }
    frozen = pd.read_csv(FOLDER / "club.csv").query("case == @case and weighted == @weighted")
    for name, values in found.items():
        assert_allclose(np.ravel(values), frozen.value[frozen.type == name], 1e-7, err_msg=name)
