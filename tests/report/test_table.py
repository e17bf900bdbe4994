import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from mlsig import OptionError, table

from ..helpers import CLUSTERED, FORMULA, fit, model


@pytest.fixture
def result(data, pool):
    return fit(data, unlabeled=pool, **CLUSTERED)


def under(frame, name):
    return frame.iloc[frame.index.tolist().index(name) + 1].tolist()


def test_cells(data, result):
    plain = smf.ols("y ~ x1 + z", data).fit(cov_type="HC1")
    frame = table([result, plain], ols="both").as_frame()
    fits = [result, result.ols, result.ols_robust, plain]
    assert frame.loc["x1"].tolist() == [f"{r.params['x1']:.3f}***" for r in fits]
    assert under(frame, "x1") == [f"({r.bse['x1']:.3f})" for r in fits]
    assert frame.loc["z"].tolist()[:3] == [""] * 3
    assert frame.loc["Unlabeled N"].tolist() == ["600", "", "", ""]
    assert frame.loc["Covariance"].tolist() == ["cluster", "classical", "cluster", "HC1"]
    assert frame.loc["Wald chi2"].tolist() == [f"{r.fvalue * r.df_model:.1f}" for r in fits]
    assert frame.loc["R-squared"].tolist() == [f"{r.rsquared:.3f}" for r in fits]


def test_a_twin_is_the_statsmodels_column_even_without_rows(data):
    result = fit(data, weights="w")
    result.remove_data()
    frame = table([result, smf.wls(FORMULA, data, weights=data.w).fit()], ols=True).as_frame()
    assert frame.iloc[:, 1].tolist() == frame.iloc[:, 2].tolist()


def test_options(result):
    made = table(
        {"Main": result},
        below="ci",
        alpha=0.1,
        stars=[0.001],
        digits=2,
        order=["x2"],
        drop=["g"],
        rename={"x1": "First"},
        caption="Title",
        label="tab:main_fit",
        notes="Mine.",
    )
    frame, (low, high) = made.as_frame(), result.conf_int(0.1).loc["x1"]
    assert frame.index.tolist()[:7:2] == ["x2", "Intercept", "First", "Outcome"]
    assert frame.loc["First"].item() == f"{result.params['x1']:.2f}*"
    assert under(frame, "First") == [f"[{low:.2f}, {high:.2f}]"]
    assert "90% confidence intervals in brackets. * p<0.001. Mine." in " ".join(str(made).split())
    assert "\\caption{Title}\n\\label{tab:main_fit}" in made.as_latex()
    kept = table(result, keep=["x2", "g"], stars=False)
    assert kept.as_frame().index.tolist()[:6:2] == ["x2", "g[T.b]", "g[T.c]"] and "*" not in str(
        kept
    )


@pytest.mark.parametrize("scale", [1e3, 1e12])
def test_a_tiny_estimate_keeps_its_digits(data, scale):
    result = fit(data.assign(x1=data.x1 * scale))
    shown = under(table(result).as_frame(), "x1")[0]
    assert float(shown.strip("()")) == pytest.approx(result.bse["x1"], rel=0.05, abs=0)


def test_other_statsmodels_results(data):
    logit = smf.logit("b ~ x1", data.assign(b=1 * (data.y > 1))).fit(disp=0)
    arrays = sm.OLS(data.y.to_numpy(), sm.add_constant(data.x1.to_numpy())).fit()
    frame = table([logit, arrays]).as_frame()
    assert under(frame, "x1") == [f"({logit.bse['x1']:.3f})", f"({arrays.bse[1]:.3f})"]


def test_bad_arguments(data, result):
    cases = [
        ({"drop": ["x11"]}, "Did you mean 'x1'"),
        ({"rename": {"nothing": "a"}}, "rename names 'nothing'"),
        ({"names": ["a", "b"]}, "2 names for 1 result"),
        ({"label": "a}b"}, "label may hold"),
        ({"stars": [5]}, "between 0 and 1"),
    ]
    for keywords, message in cases:
        with pytest.raises(OptionError, match=message):
            table(result, **keywords)
    with pytest.raises(OptionError, match=r"Call .fit\(\)"):
        table([model(data)])
