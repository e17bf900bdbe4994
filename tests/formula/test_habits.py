"""What users of R, Stata and fixest write gets its cause, and our spelling."""

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose

from mlsig import DataError, DataWarning, FormulaError, OptionError

from ..helpers import CLUSTERED, assert_same, fit, model


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ I(k^2)", r"bit by bit.*\*\*"),
        ("y ~ I(k^2 + id)", r"\*\*"),
        ("y ~ x1 + (1|id)", "Fixed effects follow"),
        ("y - x1 ~ k", r"I\(y - x1\)"),
        ("y - x1 - z ~ k", r"I\(y - x1 - z\)"),
        ("y**2 ~ k", r"I\(y\*\*2\)"),
        ("y ~ x1 + x1**2", r"just x1.*I\(x1\*\*2\)"),
        ("y ~ x1*x1", r"I\(x1\*x1\)"),
        ("y ~ x1 - z", "removes a term that is not there"),
    ],
)
def test_slips_run_as_in_patsy_with_one_warning(data, formula, message):
    with pytest.warns(DataWarning, match=message) as caught:
        made = model(data, formula)
    endog, exog = patsy.dmatrices(formula, data)
    assert_allclose(np.column_stack([made.endog, made.exog]), np.hstack([endog, exog]))
    assert len(caught) == 1


@pytest.mark.parametrize(
    "right", ["I(a | b)", "I(a ^ b)", "I(k | 1)", "(x1 + z)**2", "x1 * z - z", "x1 - 1"]
)
def test_what_is_plainly_meant_raises_no_warning(data, right):
    data = data.assign(a=data.z > 0, b=(data.k > 2) * 1)
    assert_allclose(model(data, f"y ~ {right}").exog, patsy.dmatrix(right, data))


@pytest.mark.parametrize(
    ("right", "advice"),
    [
        ("poly(x1, 2)", "x1 + I(x1 ** 2)"),
        ("factor(k)", "C(k)"),
        ("as.factor(k)", "C(k)"),
        ("i.k", "C(k)"),
        ("i(k)", "C(k)"),
        ("i(k, ref=2)", "C(k, Treatment("),
        ("ib2.k", "C(k, Treatment(2))"),
        ("c.x1#c.z", "a:b"),
        ("L.x1", "x1.shift()"),
        ("ln(x2)", "np.log"),
        (".", "' + '.join(columns)"),
        ("a.b", "Q('a.b')"),
        ("x1.lag", "Q('x1.lag')"),
        ("class", "Q('class')"),
        ("gdp-pc", "Q('gdp-pc')"),
        ("np.log(my wage)", "Q('my wage')"),
        ("firm", "reset_index()"),
        ("C(type)", "reset_index()"),
        ("I(x1^2)", "I(x ** 2)"),
        ("(1|g)", "y ~ x | firm"),
        ("x1 / 1000", "I(x / 1000)"),
        ("Intercept", "rename it"),
    ],
)
@pytest.mark.parametrize("scope", [{"np": np}, {"np": np, "i": 3, "poly": np.poly}])
def test_errors_give_our_spelling(data, right, advice, scope):
    odd = dict.fromkeys(["a.b", "x1.lag", "class", "gdp-pc", "my wage", "Intercept"], data.z)
    index = pd.MultiIndex.from_arrays([data.id, data.k], names=["firm", "type"])
    with pytest.raises(FormulaError) as caught:
        model(data.assign(**odd).set_axis(index), f"y ~ {right}", eval_env=scope)
    assert advice in str(caught.value)
    assert "np.poly" not in str(caught.value) and "holds text" not in str(caught.value)


def test_a_column_named_intercept_can_be_the_constant(data):
    assert_same(fit(data.assign(Intercept=1), "y ~ 0 + Intercept + x1"), fit(data, "y ~ x1"))


@pytest.mark.parametrize("separator", [";", "\t"])
def test_a_file_read_with_the_wrong_separator(data, separator):
    joined = pd.DataFrame({separator.join(["y", "x1", "z"]): ["1;2;3"] * 9})
    for build in (lambda: model(joined, "y ~ x1"), lambda: model(data, "y ~ x1", unlabeled=joined)):
        with pytest.raises(DataError) as caught:
            build()
        assert f"sep={separator!r}" in str(caught.value)


def test_a_missing_cluster_id_names_its_column(data, pool):
    data, pool = (frame.rename(columns={"id": "school"}) for frame in (data, pool))
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "school"}}
    spoiled = [frame.assign(school=frame.school.mask(frame.index == 1)) for frame in (data, pool)]
    for labeled, unlabeled in ((spoiled[0], pool), (data, spoiled[1])):
        with pytest.raises(DataError, match=r"cluster id is missing.*column 'school'"):
            fit(labeled, unlabeled=unlabeled, **options)


def test_groups_in_the_index(data):
    panel = data.set_index(["id", "k"])
    with pytest.raises(OptionError, match=r"MultiIndex.*get_level_values"):
        fit(panel, cov_type="cluster", cov_kwds={"groups": panel.index})
    with pytest.raises(DataError, match=r"no column 'id'.*reset_index"):
        fit(panel, **CLUSTERED)
    result = fit(panel, cov_type="cluster", cov_kwds={"groups": panel.index.get_level_values(0)})
    assert_same(result, fit(data, **CLUSTERED))


def test_a_dask_series_is_no_table(data, pool):
    rows = pytest.importorskip("dask.dataframe").from_pandas(pool, npartitions=2)
    with pytest.raises(DataError, match=r"Dask Series.*to_frame"):
        model(data, "y ~ x1", unlabeled=rows.x1)


@pytest.mark.parametrize("term", ["c.x1", "lag(x1)"])
def test_the_users_own_names_get_no_advice_meant_for_statas(data, term):
    with pytest.raises(FormulaError, match="one value per row") as caught:
        model(data, f"y ~ {term}", eval_env={"c": data[:9], "lag": lambda x: x[1:]})
    assert str(caught.value).endswith("^")
