"""Which marginal effects are in doubt, and that sound models get no note."""

import numpy as np
import pandas as pd
import pytest

from mlsig import InferenceWarning, MLAdjLogit, MLAdjPoisson, OptionError, UnavailableError

from .helpers import fit, make_rows

ROWS = make_rows(MLAdjLogit, 400, 1).assign(square=lambda d: d.x1**2)


def doubted(result):
    return [note.coefficients for note in result.get_margeff()._column(0.05).doubts]


@pytest.mark.filterwarnings("ignore::mlsig.InferenceWarning")
@pytest.mark.parametrize(
    ("right", "expected"),
    [
        ("g + x1 + x2", []),
        ("x1 + I(x1**2) + x2", [["x1", "I(x1 ** 2)"]]),
        ("x1 + square + x2", [["x1", "square"]]),
        ("x1 + square + x2 * z + w", [["x1", "square", "x2", "z", "x2:z"]]),
        ("C(g, Sum) + x1", [["C(g, Sum)[S.a]", "C(g, Sum)[S.b]"]]),
    ],
)
def test_effects_doubt_only_their_own_columns(right, expected):
    assert doubted(fit(MLAdjLogit, ROWS, f"y ~ {right}")) == expected


def test_effects_keep_the_doubts_of_their_fit():
    with pytest.warns(InferenceWarning, match="above 0 in only 9"):
        result = fit(MLAdjLogit, ROWS.assign(y=ROWS.index < 9), "y ~ x1")
    assert None in doubted(result) and "above 0 in only 9" in str(result.get_margeff())


@pytest.mark.parametrize(
    "right",
    [
        "C(k) + g + x1",
        "I(1 * (k > 2)) + nested + x2",  # one dummy inside another
        "x1 + above",  # a step in x1
        "x1 + close",
        "wealth + climate + x1",  # two characteristics of forty groups
    ],
)
def test_related_columns_are_no_functions_of_each_other(right):
    wealth, climate = np.random.default_rng(0).normal(size=(2, 40))[:, ROWS.id]
    data = ROWS.assign(wealth=wealth, climate=climate, nested=ROWS.k > 3, above=ROWS.x1 > 0)
    data["close"] = data.square + data.x2 / 2
    assert not doubted(fit(MLAdjLogit, data, f"y ~ {right}"))


def test_a_square_is_found_in_a_sample_of_many_rows():
    data = pd.concat([ROWS] * 51, ignore_index=True)
    with pytest.warns(InferenceWarning, match="square is a function of x1"):
        fit(MLAdjLogit, data, "y ~ x1 + square", lean=True).get_margeff()


@pytest.mark.parametrize(
    ("kind", "outcome", "weights"),
    [(MLAdjLogit, "y", "k"), (MLAdjLogit, "f", "w"), (MLAdjPoisson, "t", "k")],
)
def test_sampling_weights_are_not_taken_for_trials(kind, outcome, weights):
    assert "var_weights" not in str(fit(kind, ROWS, f"{outcome} ~ x1", weights=weights).summary())


def test_habits_that_would_change_the_meaning_are_refused():
    with pytest.raises(OptionError, match="maxiter must be"):
        MLAdjLogit.from_formula("y ~ x1", ROWS).fit(maxiter=0, start_params=[0, 1])
    with pytest.raises(UnavailableError, match="for logit fits"):
        fit(MLAdjPoisson, ROWS).pred_table()


YEARS = ROWS.assign(t=1 + np.arange(400) % 15)


@pytest.mark.parametrize(
    "values",
    [
        [5.15] * 7 + [5.85, 6.55] + [7.25] * 6,  # the steps of a minimum wage
        [1] * 3 + [2] * 7 + [3] * 2 + [4] * 3,
        [172, 177, 180, 184, 189, 195, 202, 207, 215, 215, 218, 225, 230, 233, 237],  # prices
    ],
)
def test_a_regressor_that_rises_with_time_is_its_own_variable(values):
    data = YEARS.assign(policy=np.array(values)[YEARS.t - 1])
    assert not doubted(fit(MLAdjLogit, data, "y ~ policy + t"))


@pytest.mark.parametrize(
    "make",
    [
        lambda t: np.log(t).round(2),
        lambda t: np.log10(t + 1).astype(np.float32),
        lambda t: np.sqrt(t).round(2),
        lambda t: 1 / t,
        lambda t: (t - 5) ** 3 / 1000,
        lambda t: (t - 13).clip(lower=0),
        lambda t: t.clip(3, 12) / 10,
    ],
)
def test_powers_logs_and_kinks_are_found(make):
    with pytest.warns(InferenceWarning, match="made is a function of t|t is a function of made"):
        fit(MLAdjLogit, YEARS.assign(made=make(YEARS.t)), "y ~ made + t").get_margeff()
