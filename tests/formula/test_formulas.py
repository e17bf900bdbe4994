import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from mlsig import DataError, DataWarning, FormulaError, MLAdjOLS, OptionError, UnavailableError

from ..helpers import assert_same, fit, model


@pytest.mark.parametrize(
    "right",
    [
        "1",
        "0 + x1",
        "0 + g + x1",
        "x1 * x2 * g",
        "g:C(k) + x1",
        "C(g, Treatment('b')) + C(k, Sum):x1",
        "C(k, Poly) + C(g, levels=['c', 'a', 'b'])",
        "bs(x1, df=4):g + np.log(x2)",
        "cr(x1, df=3, constraints='center') + standardize(x2) + center(z)",
        "I(x1 > 0) + I(x2 ** 2) + np.maximum(z, 0)",
        "pd.cut(x2, [0, 2, 4]) + g.isin(['a'])",
    ],
)
def test_the_design_is_patsys(data, right):
    theirs, result = (
        smf.ols(f"y ~ {right}", data).fit(cov_type="HC3"),
        fit(data, f"y ~ {right}", debias=False),
    )
    assert result.params.index.tolist() == theirs.params.index.tolist()
    assert_allclose(result.model.exog, theirs.model.exog, atol=1e-12)
    assert_same(result, theirs)
    assert_allclose(result.predict(data[:9]), theirs.fittedvalues[:9])
    assert_allclose(
        [result.rsquared, result.rsquared_adj], [theirs.rsquared, theirs.rsquared_adj], atol=1e-12
    )
    assert result.df_model == theirs.df_model
    assert str(result.summary()).count(result.params.index[-1]) >= 3


def test_the_callers_names(data):
    def twice(x):
        return 2 * x

    C = shift = 3  # noqa: F841
    odd = data.rename(columns={"x1": "odd name", "x2": "größe", "z": "I"})
    result = MLAdjOLS.from_formula(
        'y ~ Q("odd name") + twice(größe + shift) + C(g) + I(I)', odd, "linear"
    )
    expected = fit(data, "y ~ x1 + I(2 * (x2 + 3)) + g + z", "linear")
    assert_same(result.fit(), expected)


def test_eval_env(data):
    for scope in ({"f": np.exp}, patsy.EvalEnvironment([{"f": np.exp}])):
        assert_allclose(model(data, "y ~ f(x1)", eval_env=scope).exog[:, 1], np.exp(data.x1))
    with pytest.raises(FormulaError, match="import numpy as np"):
        model(data, "y ~ np.exp(x1)", eval_env=-1)


def test_a_transform_has_one_state_from_the_rows_that_are_used(data, pool):
    gappy = data.assign(x1=data.x1.mask(data.index == 0), y=data.y.mask(data.index == 1))
    mean, std = data.x1[2:].mean(), data.x1[2:].std(ddof=0)
    by_hand = [frame.assign(x1=(frame.x1 - mean) / std) for frame in (data[2:], pool)]
    result = fit(gappy, "y ~ standardize(x1)", unlabeled=pool)
    assert_same(result, fit(by_hand[0], "y ~ x1", unlabeled=by_hand[1]))


def test_a_term_that_depends_on_other_rows_is_not_applied_to_new_ones(data, pool):
    formula = "y ~ I(x1 - x1.mean())"
    with pytest.raises(FormulaError, match=r"depends on other rows.*center\(\)"):
        model(data, formula, unlabeled=pool)
    with pytest.raises(FormulaError, match="depends on other rows"):
        fit(data, formula).predict(pool)


def test_a_function_that_changes_after_the_fit(data):
    power = [2]

    def raised(x):
        return x ** power[0]

    result = fit(data, "y ~ raised(x2)")
    assert_allclose(result.predict(data), result.fittedvalues)
    power[0] = 3
    with pytest.raises(UnavailableError, match="no longer computes"):
        result.predict(data)


def test_levels_without_rows_get_no_column(data):
    unused = data.assign(g=pd.Categorical(data.g, ["none", "a", "b", "c"]))
    assert_same(fit(unused), fit(data))
    assert_same(fit(data.assign(y=data.y.mask(data.g == "a"))), fit(data[data.g != "a"]))


def test_a_level_in_one_fold_only(data):
    folds = np.where(data.g == "c", 0, np.arange(200) % 3)
    found = fit(data, learner="linear", folds=folds).learner_predictions["linear"]
    # The first fold's model has met no "c", and treats it as the base level.
    trained = smf.ols("y ~ x1 + x2 + I(g == 'b')", data[folds > 0]).fit()
    assert_allclose(found[folds == 0], trained.predict(data[folds == 0]))


def test_rows_that_a_function_loses_are_reported(data):
    with pytest.warns(
        DataWarning, match=rf"np.log\(x1\) is undefined in {(data.x1 < 0).sum()} rows"
    ):
        assert fit(data, "y ~ np.log(x1)").nobs == (data.x1 > 0).sum()


@pytest.mark.parametrize(
    ("formula", "error", "message"),
    [
        ("y ~ np.log(k - 1)", DataError, r"np.log\(k - 1\) is infinite in data, in \d+ rows"),
        ("np.log(k - 1) ~ x1", DataError, r"np.log\(k - 1\) is infinite"),
        ("I(0 * y + 2) ~ x1", DataError, "is 2 in all 200 labeled rows"),
        ("y ~ C(x1)", DataError, "200 coefficients cannot be estimated.* 200 labeled rows"),
        ("y ~ x1 + xx2", FormulaError, r"(?s)Did you mean 'x2'.*\^\^\^"),
        ("y ~ log(x2)", FormulaError, "np.log"),
        ("y ~ x1 +", patsy.PatsyError, r"\^"),
        ("x1 + x2", FormulaError, "one outcome"),
        ("y + z ~ x1", FormulaError, "one outcome"),
        ("y ~ 0", FormulaError, "no regressors"),
        ("y ~ x1 + y", FormulaError, "is a regressor too"),
    ],
)
def test_bad_formulas(data, formula, error, message):
    with pytest.raises(error, match=message):
        model(data, formula)


def test_a_design_too_large_for_memory_is_refused_with_its_size():
    n = 1_000_000
    data = pd.DataFrame({"y": np.arange(n) % 3, "id": np.arange(n)})
    with pytest.raises(DataError, match=r"1,000,000 rows.*8,000.0 GB.*C\(id\)"):
        model(data, "y ~ C(id)")


class TestFeatures:
    def test_they_reach_only_the_learner(self, data, pool):
        plain, helped = (fit(data, unlabeled=pool, features=f) for f in (None, ["z"]))
        assert helped.params.index.equals(plain.params.index)
        assert (
            helped.diagnostics.heldout_r2["spline"] > plain.diagnostics.heldout_r2["spline"] + 0.05
        )
        assert_same(fit(data, unlabeled=pool, features="z + 1"), helped)

    def test_gaps_and_new_levels_never_change_the_sample(self, data, pool):
        data = data.assign(z=data.z.mask(data.k == 1), s=data.g.mask(data.k == 2))
        pool = pool.assign(z=pool.z.mask(pool.k == 1), s=pool.g.mask(pool.k == 2, "new"))
        result = fit(data, "y ~ x1", unlabeled=pool, features="z + s + center(z):s")
        assert (result.nobs, result.nobs_unlabeled) == (200, 600)

    def test_the_outcome_is_no_feature(self, data):
        for keywords in ({"features": ["z", "y"]}, {"predictions": "y"}):
            with pytest.raises(OptionError, match="hands the learner the answer"):
                model(data, "np.exp(y) ~ x1", **keywords)
