import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from mlsig import DataWarning, OptionError, plot_coefficients

from ..helpers import CLUSTERED, fit

plt = pytest.importorskip("matplotlib.pyplot")
pytestmark = pytest.mark.filterwarnings("ignore::mlsig.InferenceWarning")


@pytest.fixture
def panel():
    """Half of the firms gain 1 from period 0 on. There is no period 2."""
    frame = pd.DataFrame(
        [(i, t) for i in range(40) for t in (-3, -2, -1, 0, 1, 3)], columns=["id", "t"]
    )
    frame["d"] = frame.id % 2
    frame["rel"] = frame.t.where(frame.d == 1, -1)
    noise = np.random.default_rng(0).normal(size=len(frame)) / 5
    return frame.assign(y=frame.id / 10 + frame.d * (frame.t >= 0) + noise)


def drawn(figure):
    """By fit: its points, its hollow points and its intervals, each as rows of (x, y)."""
    fits = {}
    for line in figure.axes[0].lines:
        if line.get_color() != "black":
            points, hollow, intervals = fits.setdefault(line.get_color(), ([], [], []))
            filled = points if line.get_markerfacecolor() != "white" else hollow
            (intervals if line.get_marker() == "None" else filled).extend(line.get_xydata())
    return [tuple(map(np.array, parts)) for parts in fits.values()]


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_several_results_share_one_axis(data, pool):
    ours, theirs = fit(data, "y ~ x1 + x2", unlabeled=pool), smf.ols("y ~ z + x1", data).fit()
    figure = plot_coefficients({"A": ours, "_B": theirs}, alpha=0.1, rename={"z": "Zed"}, ols=True)
    assert [text.get_text() for text in figure.axes[0].get_yticklabels()] == ["x1", "x2", "Zed"]
    assert legend(figure) == ["A, mlsig", "A, OLS, classical", "_B"]
    own = [
        (ours, ["x1", "x2"], [0, 1]),
        (ours.ols, ["x1", "x2"], [0, 1]),
        (theirs, ["x1", "z"], [0, 2]),
    ]
    for (points, _, intervals), (result, terms, places) in zip(drawn(figure), own, strict=True):
        assert_allclose(points[:, 0], result.params[terms])
        assert_allclose(intervals[:, 0], result.conf_int(0.1).loc[terms].to_numpy().ravel())
        assert points[:, 1].round().tolist() == places


@pytest.mark.filterwarnings("ignore::mlsig.DataWarning")
@pytest.mark.parametrize(
    ("formula", "terms"),
    [("C(rel, Treatment(-1))", None), ("C(t, Treatment(-1)) * d", "t:d")],
)
def test_an_event_study_has_its_base_period(panel, formula, terms):
    result = fit(panel, f"y ~ {formula} | id + t", "linear", **CLUSTERED)
    ((points, hollow, intervals),) = drawn(plot_coefficients(result, terms=terms))
    assert points[:, 0].tolist() == [-3, -2, 0, 1, 3] and hollow.tolist() == [[-1, 0]]
    assert_allclose(points[:, 1], result.params)
    assert_allclose(points[:, 1], [0, 0, 1, 1, 1], atol=0.3)
    assert_allclose(intervals[:, 1], result.conf_int().to_numpy().ravel())


def test_the_base_is_the_one_that_the_fit_used(panel):
    with pytest.warns(DataWarning, match="Dropped"):
        result = fit(panel, "y ~ C(t, Treatment(-1)):d | id + t", "linear", **CLUSTERED)
    with pytest.warns(DataWarning, match=r"the base is 3, .* with \* in place of :"):
        ((points, hollow, _),) = drawn(plot_coefficients(result))
    assert hollow.tolist() == [[3, 0]] and points[:, 0].tolist() == [-3, -2, -1, 0, 1]


def test_a_level_that_the_effects_absorb_is_no_base(panel):
    panel["rel"] = panel.t.where(panel.d == 1, -1000)
    with pytest.warns(DataWarning):
        result = fit(panel, "y ~ C(rel, Treatment(-1)) | id + t", "linear", **CLUSTERED)
    assert drawn(plot_coefficients(result))[0][1].tolist() == [[-1, 0]]


def test_packages_line_up_and_levels_can_be_renamed(panel):
    fits = [
        smf.ols("y ~ C(rel, Treatment(-1)) + C(id) + C(t)", panel).fit(),
        pytest.importorskip("pyfixest").feols("y ~ i(rel, ref=-2) | id + t", panel),
    ]
    figure = plot_coefficients(fits, terms="rel", rename={"rel": "Years", "rel: -3": "Before"})
    assert [hollow[0, 0].round() for _, hollow, _ in drawn(figure)] == [-1, -2]
    ax = figure.axes[0]
    assert ax.get_xlabel() == "Years" and ax.get_xticklabels()[0].get_text() == "Before"


def test_an_event_study_of_separate_dummies(panel):
    periods = {"lag0": 0, "lead3": -3, "lead2": -2, "lag1": 1, "lag3": 3}
    panel = panel.assign(**{name: 1 * (panel.rel == t) for name, t in periods.items()})
    result = fit(panel, f"y ~ {' + '.join(periods)} + d + C(t)", "linear", **CLUSTERED)
    ((points, hollow, _),) = drawn(plot_coefficients(result, rename=periods, base=-1))
    assert dict(points) == {t: result.params[name] for name, t in periods.items()}
    assert hollow.tolist() == [[-1, 0]]
    with pytest.raises(OptionError, match="rename must give each its period"):
        plot_coefficients(result, base=-1)
    with pytest.raises(OptionError, match="lag0 has period 0, as has the base"):
        plot_coefficients(result, rename=periods, base=0)


def test_a_category_of_words_has_its_base_in_order(data):
    figure, ax = plt.subplots()
    assert plot_coefficients(fit(data, "y ~ C(g, Treatment('b')) + x1"), ax, terms="g") is figure
    assert [text.get_text() for text in ax.get_yticklabels()] == ["g: a", "g: b", "g: c"]
    assert drawn(figure)[0][1].tolist() == [[0, 1]]
    assert not len(drawn(plot_coefficients(fit(data, "y ~ C(g, Sum)")))[0][1])


@pytest.mark.filterwarnings("ignore")
def test_a_second_period_that_is_held_at_zero_is_drawn(panel):
    """With no firm that is never treated, one base period does not identify the others."""
    panel["rel"] = panel.groupby("id").cumcount() - 2 - panel.d
    periods = {f"p{t + 3}": t for t in (-3, -2, 0, 1, 2, 3)}
    panel = panel.assign(**{name: 1 * (panel.rel == t) for name, t in periods.items()})
    dummies = fit(panel, f"y ~ {' + '.join(periods)} | id + t", "linear")
    figures = [
        plot_coefficients(fit(panel, "y ~ C(rel, Treatment(-1)) | id + t", "linear")),
        plot_coefficients(dummies, rename=periods, base=-1),
        plot_coefficients(
            pytest.importorskip("pyfixest").feols("y ~ i(rel, ref=-1) | id + t", panel)
        ),
    ]
    for figure in figures:
        assert drawn(figure)[0][1].tolist() == [[-1, 0], [3, 0]]
        assert legend(figure) == ["Base period, or dropped as collinear"]


def test_periods_written_as_text_are_in_order(panel):
    panel["rel"] = panel.rel.astype(str).replace({"3": "3+"})
    figure = plot_coefficients(fit(panel, "y ~ C(rel, Treatment('-1')) | id + t", "linear"))
    ticks = [text.get_text().replace("\u2212", "-") for text in figure.axes[0].get_xticklabels()]
    assert ticks == ["-3", "-2", "-1", "0", "1", "3+"]
