"""Which variables a formula makes controls of."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mlsig import FormulaError, InferenceWarning

from .helpers import fit

pytestmark = pytest.mark.filterwarnings("ignore:.*or a first lag")


@pytest.mark.parametrize(
    "term",
    [
        "y.shift(1)",
        "y.groupby(unit).shift(1)",
        "a.shift(1)",
        "a.groupby(unit).transform('mean')",
        "a.groupby([unit, (d > 0).astype(int)]).transform('mean')",
        "I(y > 0)",
    ],
)
def test_a_term_of_other_rows_or_of_the_outcome_is_a_control_as_it_stands(rows, term):
    """Today's a would be a mediator or another control than yesterday's, and y would be worse."""
    as_column = rows.assign(lag=1.0 * eval(term, {"I": lambda values: values, **rows}))
    ours, expected = fit(rows, f"y ~ d + b + {term}"), fit(as_column, "y ~ d + b + lag")
    if (
        term == "I(y > 0)"
    ):  # patsy puts a category first, and the order of the inputs has some effect
        expected = fit(as_column, "y ~ d + b + C(lag)")
    assert_allclose([ours.params, ours.bse], [expected.params, expected.bse], rtol=1e-6)


@pytest.mark.parametrize(
    "term", ["I(a > a.median())", "pd.qcut(a, 4)", "I(d * (a - a.mean()))", "d:I(a - a.mean())"]
)
def test_a_constant_of_the_whole_column_leaves_the_variable_a_control(rows, term):
    result = fit(rows, f"y ~ d + b + c + {term}", eval_env={"pd": pd})
    assert {*result._record.design.controls} == {"a", "b", "c"}
    assert abs(result.params["d"] - 1) < 0.3 < result.ols.params["d"] - 1


@pytest.mark.parametrize("seed", range(5))
def test_a_status_that_seldom_changes_is_not_taken_for_its_first_value(rows, seed):
    changes = np.random.default_rng(seed).random(len(rows)) < 0.02
    term = "status.groupby(unit).transform('first')"
    result = fit(rows.assign(status=(rows.unit + changes) % 2), f"y ~ d + {term}", learner="linear")
    assert result._record.design.controls == [term]


def test_no_column_of_the_outcome_comes_in_unasked(rows):
    rows = rows.assign(high=1 * (rows.y > 2))
    ours, expected = (fit(rows, f"I(y / w) ~ d + a + {term}") for term in ("I(y > 2)", "C(high)"))
    assert_allclose(ours.params, expected.params)


def test_a_lag_is_a_focus_under_its_own_name(rows):
    assert fit(rows, "y ~ y.shift(1) + a", "y.shift(1)")._record.design.variables == ["y.shift(1)"]


@pytest.mark.parametrize("term", ["d.shift(1)", "I((d - d.mean()) ** 2)", "I(d * a.shift(1))"])
def test_a_term_of_other_rows_of_the_focus_is_reported(rows, term):
    result = fit(rows, f"y ~ d + {term} + b")
    assert list(result.params.index) == ["d", term]
    assert result._record.design.controls == ["b"]


@pytest.mark.filterwarnings("ignore:A few rows carry")
def test_lags_within_one_unit_do_not_go_together(rows):
    lags = {f"{name}.groupby(unit).shift(1)": f"{name}_lag" for name in "ab"}
    as_columns = rows.assign(**{new: eval(term, {**rows}) for term, new in lags.items()})
    ours = fit(rows, "y ~ d + " + " + ".join(lags), "each")
    expected = fit(as_columns, "y ~ d + a_lag + b_lag", "each")
    assert_allclose(ours.cov_params(), expected.cov_params(), rtol=1e-6)


@pytest.mark.parametrize("learner", ["linear", "spline"])
def test_a_formula_needs_its_constant(rows, learner):
    with pytest.raises(FormulaError, match="Keep the intercept"):
        fit(rows, "y ~ 0 + d + a", learner=learner)
    implied = fit(rows, "y ~ 0 + arm + d + a", learner="linear")
    assert_allclose(implied.params, fit(rows, "y ~ arm + d + a", learner="linear").params)


def test_a_focus_that_is_the_square_of_a_control_has_nothing_left(rows):
    with pytest.warns(InferenceWarning, match="determine d: they leave 0.0% of the variance"):
        result = fit(rows.assign(d=rows.a**2), focus=["d", "c"], learner="boosting")
    assert result.compare().focus_r2["d"] == 1 and result.compare().focus_r2["c"] < 0.1


@pytest.mark.parametrize("terms", ["d:arm", "d + I(d * (arm == 'low'))"])
def test_a_category_that_is_only_in_terms_of_the_focus_is_a_control(rows, terms):
    rows = rows.assign(y=rows.y + 5 * (rows.arm == "top"))
    ours, expected = (fit(rows, f"y ~ {terms} + a + b + c{own}") for own in ("", " + arm"))
    assert "arm" in ours._record.design.controls
    assert abs(ours.params.iloc[0] - expected.params.iloc[0]) < expected.bse.iloc[0]
    assert abs(ours.params.iloc[0] - ours.ols.params[ours.params.index[0]]) > 3 * ours.bse.iloc[0]
