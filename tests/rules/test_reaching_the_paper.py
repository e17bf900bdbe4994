"""If a fit says that a test cannot be trusted, no table or plot prints it as if it could."""

import ast
import io
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import mlsig
from mlsig._record.migrations import _scope_of_warning

from .routes import fit_route, over_routes, shifted

ALL_STARRED = {"stars": [0.9999]}  # so that only a warning can keep a star from an estimate


def starred(result, **keywords):
    estimates = mlsig.table(result, **ALL_STARRED, **keywords).as_frame()
    return {name for name in result.params.index if "*" in estimates.loc[name].iloc[0]}


def dotted_intervals(figure):
    lines = [line for ax in figure.axes for line in ax.lines if len(line.get_xdata()) == 2]
    text = " ".join(text.get_text() for text in figure.findobj(plt.Text))
    plt.close(figure)
    return sum(line.get_linestyle() == ":" for line in lines), " ".join(text.split())


def one_treated_cluster(rows):
    return rows.assign(z=1 * ((rows.id == 3) & (rows.t > 10)))


@over_routes("cluster")
def test_one_doubted_coefficient(route):
    result, _ = fit_route(route, one_treated_cluster)
    reason = "not reliable, because the estimate rests on a single cluster"
    assert "z" not in starred(result) and "x2" in starred(result)
    assert f"The test of z is {reason}" in " ".join(str(mlsig.table(result)).split())
    n_dotted, text = dotted_intervals(mlsig.plot_coefficients(result, terms=["x2", "z"]))
    assert n_dotted == 1 and reason in text
    file = io.BytesIO()
    result.save(file, remove_data=True)
    file.seek(0)
    assert starred(type(result).load(file)) == starred(result)


@over_routes()
def test_stars_are_withheld_just_when_the_fit_warns(route):
    sound, said = fit_route(route)
    assert not said and starred(sound) == set(sound.params.index)
    assert "reliable" not in str(mlsig.table(sound))


@pytest.mark.parametrize("route", [["unlabeled"], ["logit", "dask"], ["split", "unlabeled"]])
def test_a_shift_doubts_every_test(route):
    result, said = fit_route(route, shifted)
    assert any("differ in" in text for text in said) and not starred(result)


@pytest.fixture(scope="module")
def doubted():
    return fit_route(["cluster"], one_treated_cluster)[0]


def test_every_format_says_why(doubted):
    table = mlsig.table([doubted, fit_route([])[0]], ols="robust")
    for text in (table.as_latex(), table.as_html(), table.as_markdown(), table.as_csv()):
        assert re.search(r"test of z in \(1\), \(2\) is not reliable", text)
    assert table.as_frame().loc["Unreliable tests"].tolist() == ["z", "z", "", ""]


def test_no_p_value_is_printed(doubted):
    frame = mlsig.table(doubted, below="p", stats=["chi2_pvalue"]).as_frame().iloc[:, 0]
    assert frame.iloc[frame.index.get_loc("z") + 1] == "(withheld)" and frame["Wald p"] == ""
    assert "z is not reliable" in " ".join(str(mlsig.table(doubted, stars=False)).split())
    assert "reliable" not in str(mlsig.table(doubted, drop=["z"]))


def test_the_comparison_plot(doubted):
    for ax in (None, plt.subplots(1, 2)[1]):
        n_dotted, text = dotted_intervals(doubted.plot_compare(ax, terms=["x2", "z"]))
        assert n_dotted == 3 and "rests on a single cluster" in text


def test_the_statsmodels_fits_of_a_result(doubted):
    logit, _ = fit_route(["logit", "cluster"], one_treated_cluster)
    for twin in (doubted.ols, doubted.ols_robust, logit.glm, logit.glm_robust):
        assert starred(twin) == set(twin.params.index) - {"z"}


@pytest.mark.parametrize(
    ("text", "doubted"),
    [
        ("d is nonzero in a single cluster, so", ["d"]),
        ("A few rows carry the variance of x (2.1), I(x, 2) (3.0); effective", ["x", "I(x, 2)"]),
        ("2 rows with leverage 1 alone identify d, x. Such a row", ["d", "x"]),
        ("The standard error of C(g) (7 columns), d is 0, so there", None),
        ("The covariance (HAC) had negative eigenvalues, and", []),
        ("There are only 10 clusters, and", None),
    ],
)
def test_the_warnings_of_older_files(text, doubted):
    assert _scope_of_warning(text, ["d", "x", "I(x, 2)", "z"]).get("coefficients") == doubted


def test_marginal_effects():
    result, _ = fit_route(["logit", "cluster"], one_treated_cluster)
    frame = mlsig.table(result.get_margeff(), **ALL_STARRED).as_frame().iloc[:, 0]
    assert "*" not in frame["z"] and "*" in frame["x2"]


def test_every_warning_on_inference_says_which_tests_and_why():
    """Without a reason, a table could only point to the summary."""
    unexplained = []
    for path in Path(mlsig.__file__).parent.rglob("*.py"):
        for call in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if not (isinstance(call, ast.Call) and getattr(call.func, "id", "") == "Note"):
                continue
            keywords = {keyword.arg for keyword in call.keywords}
            explained = len(call.args) > 2 or keywords & {"reason", "coefficients"}
            if re.search("InferenceWarning|ShiftWarning", ast.unparse(call)) and not explained:
                unexplained.append(f"{path.name}:{call.lineno}")
    assert not unexplained
