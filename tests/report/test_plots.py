import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mlsig import Latex, MissingDependencyError, OptionError, plot_coefficients

from ..helpers import fit
from .wages import WORDY, nested

plt = pytest.importorskip("matplotlib.pyplot")


def test_compare_draws_three_intervals_per_coefficient(data, pool):
    result = fit(data, unlabeled=pool)
    figure = result.plot_compare(alpha=0.1)
    assert [ax.get_title("left") for ax in figure.axes] == ["Intercept", "g: b", "g: c", "x1", "x2"]
    drawn = [line.get_xdata() for line in figure.axes[3].lines[:6:2]]
    assert_allclose(
        drawn, [r.conf_int(0.1).loc["x1"] for r in (result, result.ols_robust, result.ols)]
    )


@pytest.mark.parametrize("method", ["crossfit", "split"])
def test_curvature_shows_the_parabola(data, method):
    figure = fit(data.assign(y=data.x2**2 + data.z / 20), method=method).plot_curvature()
    assert [ax.get_xlabel() for ax in figure.axes] == ["x1", "x2"]
    x, y = figure.axes[1].lines[2].get_data()
    assert np.corrcoef(y, (x - 2) ** 2)[0, 1] > 0.95


@pytest.mark.parametrize("name", ["plot_compare", "plot_curvature"])
def test_the_users_axes(data, name):
    result = fit(data.rename(columns={"x2": "$a_$"}), 'y ~ x1 + Q("$a_$")')
    plot, terms = getattr(result, name), result.params.index[1:]
    figure, axes = plt.subplots(1, 4)
    assert (
        plot(ax=axes[0], terms=terms)
        is plot(axes[1:3], terms=terms)
        is plot(axes[3], terms="x1")
        is figure
    )
    assert len(axes[0].child_axes) == 2 and all(ax.lines for ax in axes[1:])
    figure.canvas.draw()
    with pytest.raises(OptionError, match="one for each of 2 panels"):
        plot(axes, terms=terms)
    with pytest.raises(OptionError, match="Did you mean 'x1'"):
        plot(terms=["x11"])


def test_without_matplotlib(data, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(MissingDependencyError, match="pip install matplotlib"):
        fit(data).plot_compare()


def overprinted(figure):
    """Texts that overlap another, or leave the figure."""
    figure.canvas.draw()
    texts = [*figure.texts, *(text for legend in figure.legends for text in legend.get_texts())]
    for ax in figure.axes:
        texts += [ax._left_title, ax.xaxis.label, ax.yaxis.label]
        texts += [t.label1 for axis in (ax.xaxis, ax.yaxis) for t in axis._update_ticks()]
    boxes = [(t.get_text(), t.get_window_extent().padded(-0.5)) for t in texts if t.get_text()]
    found = [(a, b) for i, (a, x) in enumerate(boxes) for b, y in boxes[:i] if x.overlaps(y)]
    return found + [a for a, box in boxes if figure.bbox.count_contains(box.corners()) < 4]


@pytest.mark.filterwarnings("ignore::mlsig.InferenceWarning")
@pytest.mark.parametrize("rename", [None, WORDY])
@pytest.mark.once
def test_names_do_not_overprint(rename):
    fits = nested()
    figures = [
        fits[2].plot_compare(rename=rename),
        fits[2].plot_curvature(rename=rename),
        plot_coefficients(fits, rename=rename, ols=True),
        plot_coefficients(fits[2], rename=rename, terms="year"),
    ]
    assert [overprinted(figure) for figure in figures] == [[]] * 4


@pytest.mark.filterwarnings("ignore::mlsig.InferenceWarning")
def test_long_names_in_the_users_axes():
    figure, ax = plt.subplots(layout="constrained")
    plot_coefficients(nested()[1], ax, rename=WORDY)
    assert overprinted(figure) == []


def test_terms_and_rename(data):
    result = fit(data, "y ~ C(g, Treatment('b')) * x1")
    rename = {"g": "Group", "x1": Latex(r"$\tau$")}
    figure = result.plot_compare(terms=["x1", "g"], rename=rename)
    assert [ax.get_title("left") for ax in figure.axes] == [r"$\tau$", "Group: a", "Group: c"]
    figure = result.plot_compare(terms="x1", rename={"x1": Latex(r"\emph{Age}", "Age")})
    assert figure.axes[0].get_title("left") == "Age"


def test_curvature_shows_variables(data):
    result = fit(data, "y ~ x1 * g + I(x1 ** 2) + np.log(x2) + C(k)")
    figure = result.plot_curvature(rename={"x2": "Hours"})
    assert [ax.get_xlabel() for ax in figure.axes] == ["x1", "Hours"]
    assert_allclose(figure.axes[1].lines[1].get_xdata(), data.x2)
    figure = result.plot_curvature(terms=["np.log(x2)", "g", "x1:g"])
    assert [ax.get_xlabel() for ax in figure.axes] == ["log(x2)", "g", "x1"]
    assert_allclose(figure.axes[0].lines[1].get_xdata(), np.log(data.x2))
    _, axes = plt.subplots(1, 5)  # one for each derived column, as a script may still pass
    result.plot_curvature(axes)
    assert [ax.axison for ax in axes] == [True, True, False, False, False]
