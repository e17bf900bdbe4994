"""Writing effects, learning beside them, and reading the result."""

import copy
import io
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from statsmodels.stats.anova import anova_lm

import mlsig
from mlsig import DataError, DataWarning, FormulaError, OptionError, UnavailableError
from mlsig._models.within import panel

from ...core import naive
from ...helpers import Cubic, assert_same, fit, model
from .helpers import ABSORBED, SLOPES, clustered, make_panel

PLAIN = "y ~ x1 + x2 + g"


@pytest.mark.parametrize(
    ("formula", "absorb"),
    [
        (PLAIN, ["id", "k"]),
        (PLAIN, "id + k"),
        (PLAIN, ["unit id", "k"]),
        ("y~x1+x2+g|C(id)+C(k)", None),
        ("y ~ 0 + x1 + x2 + g | Q('unit id') + k", None),
        ("y ~ x1 + x2 + g - 1 | text + day", None),
        (f"{PLAIN} | id:region + k", None),
    ],
)
def test_spellings(data, pool, formula, absorb):
    def more(frame):
        day = pd.Timestamp("2020-01-01") + pd.to_timedelta(frame.k, "D")
        return frame.assign(
            text="u|" + frame.id.astype(str), day=day, **{"unit id": 1.0 * frame.id}
        )

    result = fit(more(data), formula, absorb=absorb, unlabeled=more(pool))
    assert list(result.params.index) == SLOPES
    assert_same(result, fit(data, ABSORBED, unlabeled=pool))
    assert_allclose(result.predict(more(data)), result.fittedvalues)


@pytest.mark.parametrize(
    ("formula", "absorb", "error", "message"),
    [
        (ABSORBED, "t", OptionError, "Use one"),
        ("y ~ x1 | firm", None, DataError, "no column 'firm'"),
        ("y ~ x1 | id ^ k", None, FormulaError, "a:b"),
        ("y ~ x1 | id[x2]", None, FormulaError, "slope per level"),
        ("y ~ x1 | id | x2 ~ z", None, FormulaError, "no instruments"),
        ("y ~ x1 | id | k", None, FormulaError, "more than one part"),
        ("y ~ x1 |", None, FormulaError, "No effect is named"),
        ("y ~ 1 | id", None, FormulaError, "no regressors besides"),
        ("y ~ born | id", None, DataError, "No regressor is left"),
        ("born ~ x1 | id", None, DataError, "explain the outcome born exactly"),
        ("y ~ x1 | z", None, DataError, "leaves too few"),
        ("y ~ x1 | firm.id", None, FormulaError, r"Q\('firm.id'\)"),
        ("y ~ x1 | huge", None, DataError, "may have merged"),
        (PLAIN, np.zeros(300), OptionError, "must be column names"),
    ],
)
def test_refusals(data, formula, absorb, error, message):
    with pytest.raises(error, match=message):
        fit(data.assign(huge=data.id + 1e17, **{"firm.id": data.id}), formula, absorb=absorb)


@pytest.mark.parametrize("flags", [bool, int])
def test_a_bar_between_flags_means_or(data, flags):
    data = data.assign(a=(data.x2 > 2.5).astype(flags), b=(data.z > 1).astype(flags))
    with pytest.warns(DataWarning, match=r"I\(a \| b\).*'y ~ x1 \+ a' with absorb=\['b', 'x2'\]"):
        bare = fit(data, "y ~ x1 + a | b + x2")
    assert_same(bare, fit(data, "y ~ x1 + I(a | b) + x2"))
    with pytest.warns(DataWarning, match="read as 'or'"):
        assert_same(fit(data, "y ~ a | b | id"), fit(data, "y ~ I(a | b)", absorb="id"))
    assert list(fit(data, "y ~ a | id").fixed_effects) == ["id"]
    assert list(fit(data, "y ~ a + x1 | b").fixed_effects) == ["b"]


def test_flags_are_judged_on_the_subset_and_never_become_effects_unasked(data):
    data = data.assign(a=np.where(data.k == 5, 9, data.x2 > 2.5), b=1 * (data.z > 1))
    with pytest.warns(DataWarning, match="read as 'or'"):
        assert not fit(data, "y ~ a | b", subset=data.a < 9).fixed_effects
    with pytest.raises(FormulaError, match=r"could mean 'or'.*absorb=\['b', 'k'\]"):
        fit(data.assign(a=1.0 * (data.a == 1)), "y ~ a | b + k")


def test_regressors_that_the_effects_absorb(data, pool):
    formula = "y ~ x1 + born + x2 + I(born + k) + g + I(x1 + np.sin(id)) | id + k"
    said = r"born, I\(born \+ k\): absorbed by the effects; I\(x1 .*collinear.*meaning of x1"
    with pytest.warns(DataWarning, match=said):
        result = fit(data, formula, unlabeled=pool)
    assert_same(result, fit(data, ABSORBED, unlabeled=pool))
    assert len(result.dropped_columns) == 3
    assert "Regressors absorbed" in str(result.summary())
    assert_allclose(result.predict(data), result.fittedvalues)
    with pytest.warns(DataWarning, match="NaN in 300 rows"):
        assert result.predict(data.assign(born=data.born + 1)).isna().all()
    with pytest.raises(DataError, match="absorbed by the effects"):
        model(data, formula, collinear="raise")
    with pytest.warns(DataWarning), pytest.raises(DataError, match="breaks that dependence"):
        fit(data, formula, unlabeled=pool.assign(born=pool.z))


@pytest.mark.parametrize("offset", [0, 100])
def test_rounding_error_is_no_regressor(data, offset):
    data["age"] = (offset + np.sqrt(data.born) + np.sqrt(data.k)).astype(np.float32)
    with pytest.warns(DataWarning, match="all but a millionth of age"):
        model(data, "y ~ x1 + age | id + k")


def test_rows_without_a_level_are_dropped(data, pool):
    gappy = [frame.assign(id=frame.id.mask(frame.index < 7)) for frame in (data, pool)]
    result = fit(gappy[0], ABSORBED, unlabeled=gappy[1])
    assert_same(result, fit(data[7:], ABSORBED, unlabeled=pool[7:]))
    assert "Dropped 7 unlabeled rows" in str(result.summary())
    assert result.predict(gappy[0]).isna().sum() == 7
    with pytest.raises(DataError, match=r"the effect id \(7\)"):
        model(gappy[0], ABSORBED, missing="raise")
    with pytest.raises(DataError, match="numbers in data and text in unlabeled"):
        fit(data, ABSORBED, unlabeled=pool.astype({"id": str}))


def test_dates_match_however_they_are_typed(data, pool):
    data["day"], days = (pd.to_datetime(frame.k, unit="D") for frame in (data, pool))
    expected = fit(data, ABSORBED, unlabeled=pool)
    for day in (days.dt.date, days.dt.to_period("D"), days.dt.as_unit("s").astype("category")):
        result = fit(data, f"{PLAIN} | id + day", unlabeled=pool.assign(day=day))
        assert_same(result, expected)
    assert_allclose(result.predict(data.assign(day=data.day.dt.date)), result.fittedvalues)
    for day in (days.astype(str), days.dt.tz_localize("Europe/Paris")):
        with pytest.raises(DataError, match="one type"):
            fit(data, f"{PLAIN} | id + day", unlabeled=pool.assign(day=day))


def test_other_ways_to_hold_the_rows(data, pool):
    options = {"features": "z", "weights": "w", **clustered("id")}
    expected = fit(data, ABSORBED, unlabeled=pool, **options)
    together = pd.concat([data, pool]).set_axis(np.arange(800)[::-1])
    assert_same(fit(together, ABSORBED, unlabeled="missing", **options), expected)
    tables = pl.from_pandas(data), pl.from_pandas(pool)
    assert_same(fit(tables[0], ABSORBED, unlabeled=tables[1], **options), expected)
    made = model(data, ABSORBED, unlabeled=pool, features="z", weights="w")
    for twin in (copy.deepcopy(made), pickle.loads(pickle.dumps(made))):
        assert_same(twin.fit(n_jobs=2, **clustered("id")), expected)


def demeaned(frame, values, weights):
    dummies = pd.get_dummies(frame[["id", "k"]].astype(str)).to_numpy(float)
    root = np.sqrt(weights.to_numpy())[:, None]
    return values - dummies @ np.linalg.lstsq(root * dummies, root * values, rcond=None)[0]


@pytest.mark.parametrize("cov_type", ["HC0", "CR3"])
def test_a_naive_reimplementation(data, pool, cov_type):
    """The learner too. Every unit is labeled or has one fold, and CR3 only decides the folds."""
    pool = pool[pool.id < 40]
    both, folds, n = pd.concat([data, pool]), data.id.to_numpy() % 3, len(data)
    raw = both[["x1", "x2", "z"]].to_numpy()
    inputs = np.hstack([raw, demeaned(both, raw, both.w)])
    f = np.empty(len(both))
    for fold in range(3):
        train, held = np.flatnonzero(folds != fold), both.id.to_numpy() % 3 == fold
        rows = data.iloc[train]
        within = demeaned(rows, rows[["x1", "x2", "y"]].to_numpy(), rows.w)
        line = naive.RowSet(within[:, :2], rows.w.to_numpy())
        learner = Cubic()
        learner.fit(inputs[train], line.res(within[:, 2]))
        f[held] = learner.predict(inputs[held]) + inputs[held, 3:5] @ line.proj(within[:, 2])
    options = {"unlabeled": pool, "weights": "w"}
    if cov_type == "CR3":
        options |= {"learner": Cubic(), "features": "z", "folds": folds, **clustered("id", "CR3")}
        result = fit(data, "y ~ x1 + x2 | id + k", **options)
        assert_allclose(result.learner_predictions["Cubic"], f[:n], atol=1e-7)
        given = {"learner": None, "predictions": (f[:n], f[n:]), "features": None, "folds": None}
        assert_same(result, fit(data, "y ~ x1 + x2 | id + k", **options | given), 1e-6)
        return
    options |= {"learner": None, "predictions": (f[:n], f[n:]), "learner_weight": 0.6}
    result = fit(data, "y ~ x1 + x2 | id + k", cov_type="HC0", **options)
    on_l = demeaned(data, np.column_stack([raw[:n, :2], f[:n], data.y]), data.w)
    on_t = demeaned(both, np.column_stack([raw[:, :2], f]), both.w)
    L, T = (
        naive.RowSet(on_l[:, :2], data.w.to_numpy()),
        naive.RowSet(on_t[:, :2], both.w.to_numpy()),
    )
    curve = 0.6 * T.res(on_t[:, 2])
    params = L.proj(on_l[:, 3] - 0.6 * on_l[:, 2]) + 0.6 * T.proj(on_t[:, 2]) + T.proj(T.h * curve)
    terms = T.p * curve[:, None]
    terms[:n] += L.p * L.res(on_l[:, 3] - 0.6 * on_l[:, 2])[:, None]
    assert_allclose(result.params, params, 1e-9)
    assert_allclose(result.cov_params(), terms.T @ terms, 1e-9)


@pytest.mark.parametrize("limit", [20_000, 100])
def test_no_outcome_reaches_its_own_prediction(data, monkeypatch, limit):
    monkeypatch.setattr(panel, "_ENOUGH_ROWS", limit)
    changed = data.assign(y=data.y + 5 * (data.index == 0))
    before, after = (
        fit(d, ABSORBED, Cubic()).learner_predictions["Cubic"] for d in (data, changed)
    )
    assert before[0] == after[0]
    assert (before != after).any() or limit == 100


def test_the_effects_do_not_reach_the_learner(data, pool):
    options = {"unlabeled": pool, "features": "z", "learner": Cubic()}
    result = fit(data, ABSORBED, **options)
    assert_same(
        fit(data.assign(y=data.y + 50 * data.born - data.k**2), ABSORBED, **options), result
    )
    assert (result.diagnostics.se_ratio < 0.95).all()


def test_learners_of_other_kinds(data, pool):
    by_name = make_column_transformer((PolynomialFeatures(), ["x1", "z"]))
    result = fit(data, ABSORBED, make_pipeline(by_name, Ridge()), unlabeled=pool, features="z")
    assert result.learner_weights.iloc[0] > 0.5
    with pytest.raises(mlsig.LearnerError, match="Use a regressor"):
        model(data, "I(y > 4) ~ x1 | id", LogisticRegression())


def test_whole_units_are_no_shift():
    frame = make_panel(4000, 0, units=60)
    frame["x2"] = frame.x2 / 10 + np.random.default_rng(0).normal(size=60)[frame.id]
    result = fit(frame[frame.id < 30], ABSORBED, "linear", unlabeled=frame[frame.id >= 30])
    assert result.diagnostics.shift_pvalues.min() > 0.01


def test_prediction(data, pool):
    result = fit(data, "y ~ x1 | id + g:k", unlabeled=pool)
    with pytest.warns(DataWarning, match="No labeled row has their level"):
        predicted = result.predict(pool)
    found, known = result.fixed_effects, pool[pool.id < 40]
    cells = found["g:k"].loc[list(zip(known.g, known.k, strict=True))].to_numpy()
    expected = result.params.x1 * known.x1 + known.id.map(found["id"]) + cells
    pd.testing.assert_series_equal(predicted.dropna(), expected)
    assert_allclose(result.predict(known.iloc[0]), expected.iloc[0])
    with pytest.raises(DataError, match="no column 'id'"):
        result.predict(pool.drop(columns="id"))
    for refused in (
        result.get_prediction,
        result.get_influence,
        lambda: result.predict([[1.0]], transform=False),
        lambda: result.ols.predict(known),
        lambda: result.ols.HC3_se,
        lambda: result.ols.get_influence(),
        lambda: result.ols.get_robustcov_results("HC2"),
        lambda: result.model.predict(result.params),
    ):
        with pytest.raises(UnavailableError, match="effects"):
            refused()


def test_what_the_reports_say(data):
    data.loc[:2, "id"] = [100, 101, 102]
    result = fit(data, ABSORBED)
    text = " ".join(str(result.summary()).split())
    for part in ("id 43 k 5", "Singletons 3", f"Within R-squared {result.rsquared_within:.3f}"):
        assert part in text
    assert "cov_kwds={'groups': 'id'}" in text
    assert "To cluster" not in str(fit(data, ABSORBED, **clustered("id")).summary())
    assert list(mlsig.table([result, fit(data)]).as_frame().loc["Absorbed: k"]) == ["Yes", "No"]
    footer = mlsig.table([result, result.ols, result.ols_robust]).as_frame()
    assert footer.loc[["Absorbed: k", "R-squared"]].nunique(axis=1).eq(1).all()
    with pytest.raises(OptionError, match="typ=2"):
        anova_lm(result)
    assert list(result.wald_test_terms().table.index) == ["g", "x1", "x2"]
    assert_allclose(result.t_test_pairwise("g").result_frame.coef[:2], result.params[:2])
    assert len(result.plot_curvature().axes) == 2


@pytest.mark.parametrize("remove_data", [False, True])
def test_saving(data, remove_data):
    result, file = fit(data, "y ~ x1 | id + g:k", small_sample=True), io.BytesIO()
    result.save(file, remove_data)
    loaded = pickle.loads(file.getvalue())
    assert str(loaded.summary()) == str(result.summary())
    assert_allclose(loaded.predict(data), result.fittedvalues)
    pd.testing.assert_series_equal(loaded.fixed_effects["g:k"], result.fixed_effects["g:k"])


def test_calibrate_draws_whole_units(data):
    options = {"draws": 20, "learner": "linear", "n": 60}
    found = mlsig.calibrate("y ~ center(x1) | id + k", data, **options, **clustered("id", "CR2"))
    named = mlsig.calibrate(
        "y ~ x1",
        data,
        absorb=["id", "k"],
        methods={"mlsig": {"absorb": ["id", "k"]}},
        **options,
        **clustered("id", "CR2"),
    )
    assert_allclose(found.table, named.table, atol=1e-7)
    truth = (found.draws.estimate - found.draws.error).dropna()
    assert_allclose(truth, fit(data, "y ~ x1 | id + k").ols.params.x1)
    with pytest.raises(OptionError, match="drawn whole"):
        mlsig.calibrate(ABSORBED, data)
    for options in (clustered(["id", "t"]), {"methods": {"series": {"cov_type": "HAC"}}}):
        with pytest.raises(OptionError, match="give data as a function"):
            mlsig.calibrate(PLAIN, data, **options)
