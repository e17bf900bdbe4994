import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression

import mlsig
from mlsig import (
    DataError,
    DataWarning,
    InferenceWarning,
    LearnerError,
    MLAdjLogit,
    MLAdjOLS,
    MLAdjPoisson,
    OptionError,
    ShiftWarning,
    UnavailableError,
)
from mlsig._models.glm import likelihood as glm

from ...helpers import assert_same
from .helpers import FORMULA, both, fit, make_rows, theirs

BINARY, COUNTS = make_rows(MLAdjLogit, 300, 1), make_rows(MLAdjPoisson, 300, 1)
POOL = make_rows(MLAdjPoisson, 600, 2).drop(columns="y")


@both
@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda d: d.y.where(d.g != "c", 0), r"g = 'c': y is predicted perfectly in at least 9\d"),
        (lambda d: d.y.where(d.g != "a", 0), "g = 'a': "),  # the base level
    ],
)
def test_a_level_without_events(kind, change, named):
    data = make_rows(kind, 300, 1)
    with pytest.raises(DataError, match=f"Separation by {named}"):
        fit(kind, data.assign(y=change(data)))


@pytest.mark.parametrize(
    ("outcome", "named"),
    [("x1 > 0.3", "x1"), ("x1 > x2 - 2", "x1, x2")],
)
def test_complete_separation(outcome, named):
    with pytest.raises(DataError, match=f"Separation by {named}: "):
        fit(MLAdjLogit, BINARY.assign(y=BINARY.eval(outcome)), weights="w")


def test_an_outlier_or_a_steep_slope_is_no_separation():
    far = BINARY.assign(x1=BINARY.x1.mask(BINARY.index == BINARY.y.idxmax(), 1e4))
    steep = BINARY.assign(y=1.0 * (BINARY.x1 + BINARY.z / 5 > 0))
    for data, same in ((far, far.query("x1 < 99")), (steep, steep)):  # the outlier adds nothing
        expected = theirs(MLAdjLogit, same, cov_type="HC0")
        assert_same(fit(MLAdjLogit, data, cov_type="HC0"), expected, 1e-6)


def test_a_fit_that_does_not_converge(monkeypatch):
    monkeypatch.setattr(glm, "_STEPS", 2)
    with pytest.raises(DataError, match=r"did not converge: the coefficient of .*x1"):
        fit(MLAdjLogit, BINARY)


def test_predictions_that_separate_do_no_harm():
    rows = make_rows(MLAdjLogit, 2000, 1).assign(said=lambda d: 1.0 * (d.x1 > 0))
    hidden = rows.assign(y=rows.y.where(rows.index < 300))
    result = fit(MLAdjLogit, hidden, learner=None, predictions={"y": "said"})
    assert (abs(result.params - result.glm.params) < result.bse).all()
    assert result.compare().naive_coef.isna().all()
    assert "may separate the outcome" in result.summary().extra_txt


@both
@pytest.mark.filterwarnings("ignore::mlsig.ShiftWarning")
def test_a_correction_that_leaves_no_events_falls_back(kind):
    data, pool = make_rows(kind, 300, 1), make_rows(kind, 3000, 2)
    rare = data.g == "c"
    data = data.assign(y=data.y.mask(rare, 1.0 * (rare.cumsum() < 9)), f=data.f.mask(rare, 0.6))
    pool = pool.assign(f=pool.f.mask(pool.g == "c", 0))
    with pytest.warns(InferenceWarning, match=r"no finite estimate was found for g\[T.c\]"):
        result = fit(kind, data, learner=None, unlabeled=pool, predictions="f", learner_weight=1)
    assert_same(result, fit(kind, data))
    assert not result.learner_weights.any() and "labeled rows alone" in str(result.summary())


@both
@pytest.mark.filterwarnings("ignore::mlsig.ShiftWarning")
def test_a_correction_that_settles_at_almost_no_events_falls_back(kind):
    # In the group c, the corrected mean is 0.1 + (0.5 - 0.6) plus the little that is left.
    data = pd.DataFrame({"g": np.repeat(["b", "c"], 100), "f": 0.6})
    data["y"] = 1.0 * (data.index % np.where(data.g == "c", 10, 2) == 0)

    def corrected(left):
        pool = data.assign(f=np.where(data.g == "c", 0.4 + 2 * left, 0.6)).drop(columns="y")
        keywords = {"unlabeled": pool, "predictions": "f", "learner_weight": 1}
        return fit(kind, data, "y ~ g", None, **keywords)

    assert_allclose(corrected(0.02).predict({"g": ["c"]}), 0.02, 1e-3)
    with pytest.warns(InferenceWarning, match=r"no finite estimate was found for g\[T.c\]"):
        result = corrected(1e-4)
    assert_same(result, fit(kind, data, "y ~ g"))


@pytest.mark.parametrize(
    ("kind", "outcome", "message"),
    [
        (MLAdjLogit, "y + 1", r"outside 0 to 1 .*2\.0.*Recode"),
        (MLAdjPoisson, "y - 1", "is negative"),
        (MLAdjPoisson, "0 * y", "nothing to explain"),
    ],
)
def test_outcomes_out_of_range(kind, outcome, message):
    with pytest.raises(DataError, match=message):
        fit(kind, BINARY.assign(y=BINARY.eval(outcome)))


def test_warnings_of_scale_and_of_few_events():
    with pytest.warns(DataWarning, match="'z' lies outside 0 to 1"):
        fit(MLAdjLogit, BINARY, learner=None, predictions="z")
    with pytest.warns(InferenceWarning, match="y is below 1 in only 9 labeled rows"):
        fit(MLAdjLogit, BINARY.assign(y=BINARY.index > 8), "y ~ x1")


def test_oversampled_events_count_for_less():
    rows = make_rows(MLAdjLogit, 3000, 1).assign(said=lambda d: 1.0 * (d.f > 0.92))
    rows = rows.assign(p=np.where(rows.said, 1, 0.02), y=rows.y * rows.said)
    rows.loc[:9, "y"], rows.loc[10:, "y"] = [1, 0] * 5, rows.y.where(rows.p > rows.w / 2 - 0.25)
    with pytest.warns(InferenceWarning) as caught:
        fit(MLAdjLogit, rows, "y ~ x2", None, predictions={"y": "said"}, label_prob="p")
    texts = " ".join(str(warning.message) for warning in caught)
    assert re.search(r"above 0 in only \d\d+ labeled rows \(worth \d at", texts)


@pytest.mark.filterwarnings("ignore::mlsig.ShiftWarning", "ignore:With the unlabeled rows, no")
@pytest.mark.parametrize("weight", [0, "auto"])
def test_an_unlabeled_outlier_gives_no_huge_effect(weight):
    pool = POOL.assign(x1=POOL.x1.mask(POOL.index == 0, 999))
    keywords = {"unlabeled": pool, "predictions": "f", "learner_weight": weight}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "A few rows carry")
        result = fit(MLAdjPoisson, COUNTS, learner=None, **keywords)
    with pytest.warns(InferenceWarning, match="leave out the unlabeled rows"):
        found = result.get_margeff()
    assert_allclose(found.margeff, fit(MLAdjPoisson, COUNTS).get_margeff().margeff)


def test_contrasts_are_no_changes_between_levels():
    for contrast in ("Sum", "[[0, 0], [1, 0], [1, 1]]"):
        with pytest.warns(InferenceWarning, match="slopes along contrasts"):
            fit(MLAdjLogit, BINARY, f"y ~ C(g, {contrast})").get_margeff(dummy=True)


def test_a_ratio_near_1_keeps_its_digits():
    result = fit(MLAdjLogit, BINARY.assign(x1=1e6 * BINARY.x1), "y ~ x1")
    cell = mlsig.table(result, eform=True, stars=False).as_frame().loc["x1"].item()
    assert abs(np.log(float(cell)) - result.params.x1) < result.bse.x1 / 10


def test_offsets_in_every_form():
    result = fit(MLAdjPoisson, COUNTS, unlabeled=POOL, exposure="t")
    frame = pd.concat([COUNTS, POOL], ignore_index=True)
    root = np.sqrt(frame.t)[::-1]  # matched by label
    for keywords in ({"offset": np.log(frame.t)}, {"offset": np.log(root), "exposure": root}):
        assert_same(fit(MLAdjPoisson, frame, unlabeled="missing", **keywords), result, 1e-6)
    rest = np.column_stack([np.ones(600), POOL.g == "b", POOL.g == "c", POOL.x1, POOL.x2])
    pair = COUNTS.t.to_numpy(), POOL.t.to_numpy()
    arrays = MLAdjPoisson(
        COUNTS.y.to_numpy(), result.model.exog, "linear", unlabeled=rest, exposure=pair
    )
    assert_same(arrays.fit(), result)
    with pytest.warns(ShiftWarning, match=r"log\(t\)"):
        fit(MLAdjPoisson, COUNTS, unlabeled=POOL.assign(t=12 * POOL.t), exposure="t")


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"exposure": COUNTS.t - 1}, DataError, "not above 0 in data"),
        ({"offset": 1000 * COUNTS.t}, DataError, "pass a count or a time as exposure"),
        ({"offset": COUNTS.t.shift()}, DataError, "offset is missing"),
        ({"exposure": "t", "unlabeled": POOL.assign(t=0)}, DataError, "above 0 in unlabeled"),
        ({"exposure": 2 * COUNTS.t, "unlabeled": POOL}, OptionError, "only the labeled rows"),
        ({"debias": True}, OptionError, "MLAdjPoisson there is no debias"),
    ],
)
def test_bad_options(keywords, error, message):
    with pytest.raises(error, match=message):
        fit(MLAdjPoisson, COUNTS, **keywords)


def test_classifiers():
    keywords = {"learner": LogisticRegression(), "unlabeled": POOL, "features": ["z"]}
    result = fit(MLAdjLogit, BINARY, **keywords)
    assert result.learner_predictions.iloc[:, 0].between(0, 1, "neither").all()
    assert result.diagnostics.se_ratio.mean() < 1
    with pytest.raises(LearnerError, match="predict a rate"):
        fit(MLAdjPoisson, BINARY, exposure="t", **keywords)


def test_no_prediction_forgets_its_exposure():
    result, new = fit(MLAdjPoisson, COUNTS, exposure="t"), POOL[:4]
    rates = result.predict(new.drop(columns="t"), exposure=1)
    assert_allclose(result.predict(new), rates * new.t)
    assert_allclose(result.predict(new, exposure=new.t[::-1]), rates * new.t)
    assert_allclose(result.predict(exposure=1) * COUNTS.t, result.fittedvalues)
    with pytest.raises(OptionError, match="add the column 't'"):
        result.predict(new.drop(columns="t"))
    with pytest.raises(OptionError, match="without offset"):
        result.predict(new, offset=1)
    with pytest.raises(UnavailableError, match="offset"):
        result.model.predict(result.params, result.model.exog)


def test_members_of_other_fits_say_where_they_are():
    result = fit(MLAdjLogit, BINARY)
    for name, advice in {"aic": "glm.aic", "ols": "result.glm", "deviance": "result.glm"}.items():
        with pytest.raises(UnavailableError, match=advice):
            getattr(result, name)
    assert not any(hasattr(result, name) for name in ("rsquared", "ssr", "bounds"))


def test_the_summary_and_a_trimmed_result():
    result = fit(MLAdjPoisson, COUNTS, unlabeled=POOL, exposure="t", features=["z"])
    text, effects = str(result.summary()), result.get_margeff().summary_frame()
    for part in ("ML-adjusted Poisson", "Classical Poisson chi2(4)", "Pseudo R", "rate ratios"):
        assert part in text
    assert "OLS" not in text + str(result.plan())
    assert "log mean is linear" in result.linearity_test().null
    result.remove_data()
    loaded = pickle.loads(pickle.dumps(result))
    assert type(loaded) is mlsig.MLAdjGLMResults and str(loaded.summary()) == text
    pd.testing.assert_frame_equal(loaded.get_margeff().summary_frame(), effects)


def test_ratios_in_tables():
    logit, linear = fit(MLAdjLogit, BINARY), fit(MLAdjOLS, BINARY)
    fits = [logit, smf.logit(FORMULA, BINARY).fit(disp=0), logit.glm, linear, logit.get_margeff()]

    def numbers(**keywords):
        frame = mlsig.table(fits, stars=False, digits=6, **keywords).as_frame()
        return frame.iloc[6:8].map(lambda cell: cell.strip("()[]").split(",")[0]).to_numpy(float)

    (coef, error), (ratio, spread) = numbers(), numbers(eform=True)
    assert_allclose(ratio, np.r_[np.exp(coef[:3]), coef[3:]], 1e-5)
    assert_allclose(spread, np.r_[ratio[:3] * error[:3], error[3:]], 1e-4)
    assert_allclose(numbers(eform=True, below="t")[1], numbers(below="t")[1])
    low = numbers(eform=True, below="ci")[1, 0]
    assert_allclose([low, coef[4]], [np.exp(logit.conf_int()[0].x1), fits[4].margeff[2]], 1e-4)
    text = " ".join(str(mlsig.table(fits, eform=True)).split())
    assert "odds ratios in (1), (2), (3); coefficients in (4); average marginal effects" in text
    assert text.count(f"{logit.prsquared:.3f}") >= 3
    assert "are rate" in str(mlsig.table(fit(MLAdjPoisson, COUNTS), eform=True))
    for show in (mlsig.table, mlsig.plot_coefficients, type(linear).plot_compare):
        with pytest.raises(OptionError, match="has none"):
            show(linear, eform=True)
    with pytest.raises(OptionError, match="has none"):
        mlsig.plot_coefficients([logit, linear], eform=True)


def test_plots():
    import matplotlib.pyplot as plt

    result = fit(MLAdjLogit, BINARY, learner="spline")
    limits = np.exp(result.conf_int().loc["x1"])
    figures = (
        mlsig.plot_coefficients(result, terms="x1", eform=True),
        result.plot_compare(terms=["x1"], eform=True),
    )
    for (ax,) in (figure.axes for figure in figures):
        assert ax.get_xscale() == "log" and len(ax.get_xticks()) > 1
        assert_allclose(ax.lines[0].get_xdata(), limits)
    ax = mlsig.plot_coefficients(result, terms="g", eform=True).axes[0]
    assert [1.0] in [list(line.get_xdata()) for line in ax.lines]  # the base level
    dots = result.plot_curvature(terms=["x2"]).axes[0].lines[1].get_ydata()
    assert_allclose(dots, result.learner_predictions.spline - result.fittedvalues)
    plt.close("all")


@both
@pytest.mark.filterwarnings("ignore:A few rows carry")
def test_linearity(kind):
    data = make_rows(kind, 1500, 1)
    curved = fit(
        kind, data, "y ~ g + x1 + np.sin(3 * x2) + I(z**3) + np.log(t)", "spline"
    ).linearity_test()
    right = fit(kind, data, "y ~ g + x1 + np.sin(3 * x2) + z + np.log(t)", "spline")
    assert curved.pvalue < 0.001 < right.linearity_test().pvalue
    assert curved.sources.index[0] == "z"


def test_calibrate():
    rows, formula = make_rows(MLAdjPoisson, 3000, 1), "y ~ center(x1)"
    keywords = {"model": MLAdjPoisson, "exposure": "t", "predictions": "f"}
    found = mlsig.calibrate(formula, rows, n=150, n_unlabeled=600, draws=60, **keywords)
    ours = found.table.loc["mlsig"].drop("(joint)")
    assert list(found.table.index.unique("method")) == ["Poisson", "HC3", "mlsig"]
    assert (abs(ours.bias) < 3 * ours.bias_mc).all() and (ours.rmse_ratio < 1).all()
    slope = found.draws.query("term == 'center(x1)'").iloc[0]
    truth = theirs(MLAdjPoisson, rows, formula, {"exposure": rows.t}).params.iloc[1]
    assert_allclose(slope.estimate - slope.error, truth, 1e-7)
    with pytest.raises(OptionError, match="model must be the class"):
        mlsig.calibrate(formula, rows, model="logit")
