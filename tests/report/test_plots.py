import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mlsig import MissingDependencyError, OptionError

from ..helpers import fit

plt = pytest.importorskip("matplotlib.pyplot")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_compare_draws_three_intervals_per_coefficient(data, pool):
    result = fit(data, unlabeled=pool)
    figure = result.plot_compare(alpha=0.1)
    assert [ax.get_title("left") for ax in figure.axes] == result.params.index.tolist()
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
