import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.iolib.summary import Summary

from mlsig import OptionError

from ..helpers import CLUSTERED, fit, model


def numbers(table, columns):
    return np.array([[float(row[j].lstrip("<")) for j in columns] for row in table.data[1:]])


@pytest.mark.parametrize("scale", [1, 1e-9, 1e11])
def test_the_tables_show_the_result(data, pool, scale):
    result = fit(data.assign(y=data.y * scale), unlabeled=pool)
    summary = result.summary(alpha=0.1)
    assert isinstance(summary, Summary)
    assert summary.tables[1].data[0] == ["", "coef", "std err", "z", "P>|z|", "[0.05", "0.95]"]
    expected = np.column_stack([result.params, result.bse, result.conf_int(0.1)])
    assert_allclose(numbers(summary.tables[1], [1, 2, 5, 6]), expected, rtol=5e-3)
    assert_allclose(
        numbers(summary.tables[1], [3, 4]), np.c_[result.tvalues, result.pvalues], atol=6e-4
    )
    beside = np.column_stack(
        [result.params, result.ols.params, result.ols.bse, result.ols_robust.bse]
    )
    assert_allclose(numbers(summary.tables[2], [1, 4, 5, 7]), beside, rtol=5e-3)
    assert_allclose(numbers(summary.tables[3], range(1, 6)), result.cov_e, rtol=5e-4)
    header = summary.tables[0].as_text()
    assert all(f"{value:.2f}" in header for value in (result.chi2, result.ols.fvalue))


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"method": "split"},
        {"target": "sample", "use_t": True},
        {"weights": "w", **CLUSTERED},
        {"predictions": ["f", "f2"]},
    ],
)
@pytest.mark.parametrize("formula", ["y ~ x1", "y ~ x1 * g + np.log(x2) + I(z ** 2) + C(k)"])
def test_plain_text_is_ascii_and_fits(data, pool, formula, keywords):
    text = fit(data.assign(y=data.y / 1e6), formula, unlabeled=pool, **keywords).summary().as_text()
    assert text.isascii() and max(map(len, text.splitlines())) <= 100
    assert ("diagonal" in text) == (formula != "y ~ x1")


def test_disagreements_are_marked(data, pool):
    result = fit(data, unlabeled=pool, features="z")
    alpha = np.sqrt(result.pvalues["x2"] * result.ols.pvalues["x2"])
    differ = (result.pvalues < alpha) != (result.ols.pvalues < alpha)
    assert differ["x2"] and not differ.all()
    assert [
        row[-1] == "!" for row in result.summary(alpha=alpha).tables[2].data[1:]
    ] == differ.tolist()


def test_notes_explain_the_gain(data, pool):
    assert "only removed a small-sample bias" in fit(data).summary().extra_txt
    assert "explain little" in fit(data, learner="linear", unlabeled=pool).summary().extra_txt
    assert "explain some of what" in fit(data, unlabeled=pool).summary().extra_txt


def test_the_arguments_of_statsmodels(data):
    summary = model(data, "y ~ x1").summary("Wage", ["One", "Two"], "Mine", slim=True)
    summary.add_extra_txt(["50% more"])
    assert len(summary.tables) == 2
    assert all(word in str(summary) for word in ("Wage", "Two", "Mine", "50% more"))
    assert summary._repr_html_() == summary.as_html()
    with pytest.raises(OptionError, match="list of 2 names"):
        model(data, "y ~ x1").summary(xname=["One"])
