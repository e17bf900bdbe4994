import numpy as np
import pytest
import statsmodels.formula.api as smf

from mlsig import OptionError, table

from ..helpers import CLUSTERED, fit
from .reading import names, rows

STATS = ["rsquared", "rsquared_adj", "rsquared_within"]


def footer(made):
    found = rows(made)
    return {name: found[name] for name in list(found)[len(names(made)) : -1]}


def test_the_default_says_only_what_matters(data, pool):
    plain, pooled = fit(data), fit(data, unlabeled=pool, **CLUSTERED)
    assert footer(table(plain)) == {
        "Observations": ["200"],
        "R-squared": [f"{plain.rsquared:.3f}"],
        "Standard errors": ["robust (HC3)"],
    }
    assert rows(table(plain))["note"].startswith("OLS estimates. A learner removed")
    found = footer(table([plain, pooled], ols="both"))
    assert found["Unlabeled rows"] == ["0", "", "", "600", "", ""]
    assert found["Learner"] == ["", "", "", "spline", "", ""]
    assert found["Standard errors"] == [
        *("robust (HC3)", "classical", "robust (HC3)", "clustered", "classical", "clustered")
    ]
    assert found["Clustered by"] == ["", "", "", "id", "", "id"]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (
            {"cov_type": "cluster", "cov_kwds": {"groups": ["id", "k"]}},
            "two-way clustered by id and k",
        ),
        (
            {**CLUSTERED, "cov_type": "CR2", "small_sample": True},
            "clustered (CR2), small sample by id",
        ),
        ({"cov_type": "cluster", "cov_kwds": {"groups": np.arange(200) // 4}}, "clustered"),
        ({"cov_type": "HAC", "cov_kwds": {"maxlags": 2}}, "HAC, 2 lags"),
        ({"tail_guard": True, "target": "sample"}, "robust (HC3) + tail guard, sample target"),
        ({"method": "split"}, "sample split"),
    ],
)
@pytest.mark.filterwarnings("ignore::mlsig.InferenceWarning")
def test_the_kind_of_errors_is_never_lost(data, options, expected):
    result = fit(data, **options)
    found = rows(table(result, stats=["nobs"]))
    assert list(found)[-2:] == ["Observations", "note"]
    assert f"Standard errors: {expected}." in found["note"]


@pytest.mark.parametrize("weights", [None, "w"])
def test_the_twins_fit_is_that_of_dummies(data, pool, weights):
    result = fit(data, "y ~ x1 + x2 | k + g", unlabeled=pool, weights=weights)
    full, empty = (
        smf.wls(f"y ~ {terms} + C(k) + g", data, weights=data.get(weights, 1.0)).fit()
        for terms in ("x1 + x2", "1")
    )
    found = rows(table([result, result.ols], ols=True, stats=STATS))
    labels = ["R-squared", "Adjusted R-squared", "Within R-squared"]
    theirs = [full.rsquared, full.rsquared_adj, 1 - full.ssr / empty.ssr]
    for label, stat, value in zip(labels, STATS, theirs, strict=True):
        assert found[label] == [f"{getattr(result, stat):.3f}", f"{value:.3f}", f"{value:.3f}"]


def test_what_is_left_out_gets_a_row(data):
    formulas = ["y ~ x1", "y ~ x1 + z + C(k)", "y ~ x1 + z + x2 + g | k", "y ~ 0 + x1 + x2"]
    fits = [fit(data, formula) for formula in formulas]
    found = rows(table(fits, keep="x1"))
    assert {name: "".join(cell[0] for cell in found[name]) for name in list(found)[1:6]} == {
        "Intercept": "YYYN",
        "z": "NYYN",
        "g": "NNYN",
        "x2": "NNYY",
        "k fixed effects": "NYYN",
    }
    assert "Intercept" not in rows(table(fits[:3], drop="Intercept"))
    assert table(fits, keep="x1").as_frame().loc["z"].tolist() == found["z"]
    grouped = table(fits, drop={"Controls": ["z", "x2", "k"]})
    assert rows(grouped)["Controls"] == ["No", "Some", "Yes", "Some"] and "z" not in rows(grouped)
    assert "k: 2" in names(table(fits[1], drop="k: 2"))[-1:]
    assert names(table(fits[1], drop=["k: 2", "k: 3"]))[-1] == "k (other levels)"


def test_added_rows(data):
    added = {"Sample": ["All", None], "Trends": [True, False], "Mean": [1.23456, 2e-6], "To": 1987}
    found = rows(table(fit(data), ols=True, add_rows=added))
    assert [found[label] for label in added] == [
        *(["All", ""], ["Yes", "No"], ["1.235", "2e-06"], ["1987", "1987"])
    ]


def test_t_and_p_under_the_estimates(data):
    result = fit(data, small_sample=True)
    t, p = (table(result, ols=True, below=below) for below in "tp")
    at = 2 * result.params.index.get_loc("g[T.c]") + 1
    assert t.as_frame().iloc[at].tolist() == [
        f"({r.tvalues['g[T.c]']:.2f})" for r in (result, result.ols)
    ]
    assert p.as_frame().iloc[at].tolist() == [
        f"({r.pvalues['g[T.c]']:.3f})" for r in (result, result.ols)
    ]
    assert "(<0.001)" in str(p) and "p-values in" in rows(p)["note"]
    assert ". t statistics in" in rows(t)["note"]
    assert "t or z statistics" in rows(table(fit(data), ols=True, below="t"))["note"]


def test_the_frame_keeps_its_labels_for_programs(data):
    index = table({"A": fit(data, "y ~ x1 | k", **CLUSTERED)}).as_frame().index
    assert index[:12].tolist() == [
        *("x1", "", "Outcome", "Absorbed: k", "Labeled N", "Unlabeled N", "Clusters", "Learner"),
        *("Covariance", "R-squared", "Wald chi2", "Wald p"),
    ]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"stats": ["N"]}, "one of 'nobs'"),
        ({"add_rows": {"A": [1]}, "ols": True}, "1 value for 2 columns"),
        ({"add_rows": [("A", 1)]}, "must be a dict"),
        ({"add_rows": {"A": {"x": 1}}}, "must be a list"),
        ({"text_width": 470}, "in inches"),
        ({"longtable": "yes"}, "longtable must be"),
    ],
)
def test_refusals(data, keywords, message):
    with pytest.raises(OptionError, match=message):
        table(fit(data), **keywords)


def test_trends_by_group_are_not_called_dummies(data):
    found = rows(table([fit(data, f"y ~ x1 + g * {k}") for k in ("k", "C(k)")], keep="x1"))
    assert (found["g \u00d7 k"], found["g \u00d7 k dummies"]) == (["Yes", "No"], ["No", "Yes"])


@pytest.mark.filterwarnings("ignore")
def test_other_models_of_statsmodels_claim_only_what_is_so(data):
    fits = [
        smf.mixedlm("y ~ x1", data, groups="id").fit(),
        smf.quantreg("y ~ x1", data).fit(q=0.25),
        smf.ols("y ~ x1", data).fit(),
    ]
    made = table(fits, stats=["nobs"])
    assert names(made) == ["Intercept", "x1"] and "q = 0.25" in str(made)
    assert "Standard errors: classical in (3)." in rows(made)["note"]
    trimmed = smf.ols("y ~ x1", data).fit()
    trimmed.remove_data()
    with pytest.raises(OptionError, match=r"summary\(\) before remove_data"):
        table(trimmed)
