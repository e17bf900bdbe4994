"""Summaries, tables, plots and saved files of a fit with a focus."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from sklearn.dummy import DummyRegressor

import mlsig
from mlsig import MLAdjLogit, OptionError, UnavailableError

from .helpers import FORMULA, fit, make_rows, text_of

ROWS = make_rows().eval("y = y - d")
IDLE = "y ~ treat + a + b + c"


@pytest.fixture(scope="module")
def result():
    return fit(ROWS, IDLE, "treat")


def test_the_summary(result):
    lines, row = str(result.summary()).splitlines(), result.compare().loc["treat"]
    text = text_of(result.summary())
    assert max(map(len, lines)) <= 100
    assert row.ols_pvalue < row.pvalue / 100
    for alpha, n_marks in {row.pvalue / 2: 1, (1 + row.pvalue) / 2: 0}.items():
        lines = str(result.summary(alpha=alpha)).splitlines()
        assert sum(line.startswith("treat") and line.endswith("!") for line in lines) == n_marks
    for part in (
        "Corrected estimates",
        "Sigma_e^2",
        "Wald chi2(1)",
        "Focus treat",
        "association of y with treat, holding a, b and c fixed",
        f"R-squared of {row.focus_r2:.3f} (",
        f"and of {row.outcome_r2:.3f} (",
        f"The robustness value is {row.robustness_value:.1%}",
        "No learner makes an estimate causal",
    ):
        assert part in text
    assert text.count("causal") == 1 and "effect" not in text and "inearity" not in text


@pytest.mark.filterwarnings("ignore:A few rows carry")
def test_several_coefficients_get_a_table_of_shares():
    each = fit(ROWS, IDLE, "each")
    table = str(each.summary()).split("variance that the controls explain")[1].split("Sigma")[0]
    for name, row in each.compare().iterrows():
        cells = next(line for line in table.splitlines() if line.startswith(name)).split()
        shares = row[["focus_r2", "outcome_r2", "robustness_value"]].clip(0)
        assert cells[1::2] == [f"{share:.1%}" for share in shares]
    assert "Each variable's estimates are from a partially linear model" in text_of(
        mlsig.table(each)
    )


def test_a_logit_has_no_robustness_value():
    logit = fit(ROWS, "event ~ arm + a + b", "arm", kind=MLAdjLogit)
    assert logit.compare().robustness_value.isna().all()
    assert "obustness" not in text_of(logit.summary())


def test_no_report_claims_a_shape_that_was_not_learned():
    for idle in (fit(ROWS, learner="linear"), fit(ROWS, "y ~ d")):
        assert "this is robust OLS" in text_of(idle.summary())
        text = text_of(idle.summary()) + text_of(mlsig.table(idle))
        assert "partially linear" not in text and "Flexible" not in text


def test_a_table_beside_ols(result):
    table = mlsig.table(result, ols=True)
    frame = table.as_frame()
    assert frame.loc["Flexible controls"].tolist() == ["Yes", "No"]
    assert frame.loc["a"].iloc[0] == "" != frame.loc["a"].iloc[1]
    assert "(1): The estimates are from a partially linear model" in text_of(table)
    assert "Flexible controls: a, b, c in (1)." in text_of(table)
    assert "Flexible controls" in table.as_latex() and "Flexible controls" in table.as_html()


def test_a_table_renames_the_controls(result):
    assert "Flexible controls: Age, b, c." in text_of(mlsig.table(result, rename={"a": "Age"}))


def test_a_table_never_calls_flexible_estimates_plain_ols():
    """The selected terms change the estimate, though a learner that is a constant has no weight."""
    result = fit(ROWS, IDLE, "treat", DummyRegressor(strategy="constant", constant=0))
    assert not result.learner_weights.any() and result.params["treat"] != result.ols.params["treat"]
    for fits in (result, [result, fit(ROWS, IDLE, None)]):
        assert "ML-adjusted OLS estimates." in text_of(mlsig.table(fits))


def test_the_linear_learner_gives_its_formula():
    text = text_of(mlsig.table(fit(ROWS, "y ~ d:female + a", learner="linear")))
    assert " OLS estimates. The formula is y ~ d:female + a." in text


def test_a_control_that_is_left_out_of_a_table_counts_as_included(result):
    without = smf.ols("y ~ treat", ROWS).fit()
    table = mlsig.table([result, result.ols, without], drop={"Controls": ["a", "b", "c"]})
    assert table.as_frame().loc["Controls"].tolist() == ["Yes", "Yes", "No"]
    fits = [result, fit(ROWS, "y ~ treat + treat:a + b + c", "treat")]
    alone = mlsig.table(fits, drop={"Controls": ["a", "b", "c"]})
    assert alone.as_frame().loc["Controls"].tolist() == ["Yes", "Yes"]


def test_the_plots(result):
    for figure in (result.plot_compare(), mlsig.plot_coefficients(result)):
        lines = [line.get_xdata() for line in figure.axes[0].lines]
        interval = result.conf_int().loc["treat"]
        assert any(len(ends) == 2 and np.allclose(ends, interval) for ends in lines)
    assert [ax.get_xlabel() for ax in result.plot_curvature(terms=["a"]).axes] == ["a"]
    plt.close("all")


def test_residuals_are_those_of_the_flexible_regression(result):
    assert_allclose(result.fittedvalues + result.resid, ROWS.y)
    assert_allclose(result.predict(), result.fittedvalues)
    assert_allclose(result.resid @ ROWS[["treat", "a", "b", "c"]], 0, atol=1e-8)
    assert result.rsquared == pytest.approx(1 - result.resid.var() / ROWS.y.var())
    assert result.rsquared > result.ols.rsquared + 0.3
    assert result.df_resid == result.ols.df_resid - sum(result._record.design.added_columns)


def test_what_needs_every_coefficient_is_refused(result):
    for member in (result.predict, result.get_prediction):
        with pytest.raises(UnavailableError, match="needs the controls' shape"):
            member(ROWS.head())
    with pytest.raises(OptionError, match="no unlabeled rows"):
        result.plan(1000, unlabeled=10)


@pytest.mark.parametrize("remove_data", [False, True])
@pytest.mark.filterwarnings("ignore:A few rows carry")
def test_saving(remove_data):
    each, file = fit(ROWS, f"{FORMULA} | year", "each", small_sample=True), io.BytesIO()
    each.save(file, remove_data=remove_data)
    file.seek(0)
    loaded = type(each).load(file)
    assert str(loaded.summary()) == str(each.summary())
    assert str(mlsig.table(loaded, ols=True)) == str(mlsig.table(each, ols=True))
    pd.testing.assert_frame_equal(loaded.compare(), each.compare())
    if not remove_data:
        assert loaded.t_test("d = c").pvalue == each.t_test("d = c").pvalue
