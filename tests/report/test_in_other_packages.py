"""Other packages take our results as they are, and show our standard errors."""

import pytest
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col

from ..helpers import fit


@pytest.fixture
def result(data, pool):
    found = fit(data, unlabeled=pool, features="z")
    assert f"{found.bse['x1']:.3f}" != f"{found.ols.bse['x1']:.3f}"
    return found


def test_summary_col(result):
    text = str(summary_col([result, result.ols], stars=True))
    assert f"({result.bse['x1']:.4f})" in text and f"({result.ols.bse['x1']:.4f})" in text


def test_stargazer(result):
    made = pytest.importorskip("stargazer.stargazer").Stargazer([result, result.ols])
    assert f"({result.bse['x1']:.3f})" in made.render_latex()
    assert f"({result.bse['x1']:.3f})" in made.render_html()


def test_maketables(result):
    made = pytest.importorskip("maketables").ETable([result, result.ols])
    assert f"({result.bse['x1']:.3f})" in made.make(type="tex")


def test_marginaleffects(result):
    if int(pytest.importorskip("polars").__version__.split(".")[0]) >= 2:
        pytest.skip("marginaleffects 0.6 fails on Polars 2, for OLS too")
    marginaleffects = pytest.importorskip("marginaleffects")
    found, expected = marginaleffects.predictions(result), result.get_prediction()
    assert_allclose(found["estimate"], expected.predicted_mean)
    assert_allclose(found["std_error"], expected.se_mean, rtol=1e-4)
    slope = marginaleffects.avg_slopes(result, variables="x1")
    assert_allclose(slope["std_error"], result.bse["x1"], rtol=1e-3)
