"""The remedies of the covariances, folds, plans, tables, plots and saved files."""

import io
import os
import pickle
import subprocess

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from sklearn.model_selection import GroupKFold, KFold

import mlsig
from mlsig import MLAdjLogit, MLAdjOLSResults, table
from mlsig._record import saving
from mlsig._record.section import SECTIONS

from .. import helpers
from ..helpers import CLUSTERED, make_frame
from ..report.conftest import close_figures  # noqa: F401
from ..report.pdf import need, read, typeset
from ..report.reading import rows
from .remedies import advises, assert_advises

FORMULA = "y ~ x1 + x2"


@pytest.fixture
def data(data):
    return data.assign(t=np.arange(200) // 4, unit=np.arange(200) // 5, one=1)


def fit(data, formula=FORMULA, **keywords):
    return helpers.fit(data, formula, "linear", **keywords)


def clustered(groups, cov_type="cluster"):
    return {"cov_type": cov_type, "cov_kwds": {"groups": groups}}


def hac(**cov_kwds):
    return {"cov_type": "HAC", "cov_kwds": {"time": "t", "maxlags": 2, **cov_kwds}}


def assert_errors(result, data, **options):
    assert_allclose(result.bse, smf.ols(FORMULA, data).fit(**options).bse)


def assert_driscoll_kraay(result, data, maxlags=2):
    cov_kwds = {"time": data.t.to_numpy(), "maxlags": maxlags, "use_correction": False}
    assert_errors(result, data, cov_type="hac-groupsum", cov_kwds=cov_kwds)


def test_the_classical_covariance(data):
    with advises(
        "Leave cov_type out; the classical fit is in result.ols, or in result.glm for logit and "
        "Poisson"
    ):
        fit(data, cov_type="nonrobust")
    assert_errors(fit(data).ols, data)
    data["d"] = (data.z > 0) * 1
    logit = MLAdjLogit.from_formula("d ~ x1", data, "linear").fit()
    assert_allclose(logit.glm.bse, smf.logit("d ~ x1", data).fit(disp=0).bse, 1e-6)


def test_statsmodels_other_covariances(data):
    with advises("use cov_type='HAC' with cov_kwds={'time': 'column name'}, and any 'maxlags'"):
        fit(data, **hac() | {"cov_type": "hac-groupsum"})
    assert_driscoll_kraay(fit(data, **hac()), data)
    with advises(
        "Use cov_type='cluster' with the units as groups, which allows any dependence within a unit"
    ):
        fit(data, cov_type="hac-panel", cov_kwds={"groups": "unit", "maxlags": 2})
    assert_errors(fit(data, **clustered("unit")), data, **clustered(data.unit))
    with advises("use cov_type='CR3' with the same groups"):
        fit(data, **clustered("unit", "cluster-crv3"))
    ols = sm.OLS(data.y, sm.add_constant(data[["x1", "x2"]]))
    refits = [sm.OLS(ols.endog[data.unit != g], ols.exog[data.unit != g]).fit() for g in range(40)]
    moves = np.array([refit.params for refit in refits]) - ols.fit().params.to_numpy()
    assert_allclose(fit(data, **clustered("unit", "CR3")).cov_params(), moves.T @ moves)


def test_keywords_of_a_covariance(data):
    with advises("needs cov_kwds={'groups': 'column name'}"):
        fit(data, cov_type="cluster")
    with advises("That is for 'cluster', 'CR2', 'CR3'"):
        fit(data, cov_kwds={"groups": "id"})
    assert_errors(fit(data, **CLUSTERED), data, **clustered(data.id))
    for cov_type in ("CR2", "CR3"):
        assert fit(data, **clustered("id", cov_type)).cov_type == cov_type
    with advises("two names for one thing. Give one"):
        fit(data, **hac(kernel="bartlett", weights_func="bartlett"))
    for name in ("kernel", "weights_func"):
        assert_driscoll_kraay(fit(data, **hac(**{name: "bartlett"})), data)


def test_groups(data, pool):
    data["town"] = data.unit * 2 + data.index % 2
    with advises("Of two that are nested, choose the coarser"):
        fit(data, **clustered(["unit", "town"], "CR2"))
    assert fit(data, **clustered("unit", "CR2")).df_resid_inference == 39
    for groups in ("one", ["id", "one"]):
        with advises("Check groups, and cluster at a finer level"):
            fit(data, **clustered(groups))
    assert_errors(fit(data, **clustered("unit")), data, **clustered(data.unit))
    with advises("Give both the same"):
        fit(data, unlabeled=pool, **clustered((data[["id", "k"]], pool.id)))
    helpers.assert_same(
        fit(data, unlabeled=pool, **clustered((data.id, pool.id))),
        fit(data, unlabeled=pool, **CLUSTERED),
    )


def test_effects_too_large_for_a_bias_reduction():
    data = make_frame(2400, 1).assign(level=np.arange(2400) % 600)
    for cov_type in ("CR2", "CR3"):
        with advises("Use cov_type='cluster', with small_sample=True if need be"):
            fit(data, "y ~ x1 | level", **clustered("id", cov_type))
    usual, small = (fit(data, "y ~ x1 | level", small_sample=s, **CLUSTERED) for s in (False, True))
    assert_allclose(usual.bse, small.bse)
    assert 20 < small.df_inference.x1 <= 39


def test_lags_and_times(data):
    with advises("Lower it, or check time"):
        fit(data, **hac(maxlags=60))
    with advises("Lower it, or check time"):
        fit(data, **hac(time="one"))
    with advises("Check time"):
        fit(data.assign(t=0), unlabeled=data.assign(x1=-data.x1).drop(columns="y"), **hac())
    with advises("Lower maxlags, or use more folds"):
        fit(data, **hac(maxlags=20))
    assert_driscoll_kraay(fit(data, **hac()), data)
    assert_driscoll_kraay(fit(data, folds=25, **hac(maxlags=20)), data, 20)


def test_a_short_panel(data):
    with advises("In a short panel, cluster by unit instead"):
        fit(data.assign(t=data.index % 5), **hac(maxlags=0))
    assert_errors(fit(data, **clustered("unit")), data, **clustered(data.unit))


def test_folds_in_time(data):
    with advises("the very same blocks of time. Leave it out"):
        fit(data, n_repeats=2, **hac())
    with advises("own period's predictions. Give folds as a count"):
        fit(data, folds=KFold(7), **hac())
    with advises("too small. Give folds as a count"):
        fit(data, folds=GroupKFold(), **hac())
    assert_driscoll_kraay(fit(data, folds=7, **hac()), data)


def test_folds_of_clusters(data):
    with advises("Keep clusters whole (GroupKFold), or give folds as a count"):
        fit(data, folds=KFold(), **CLUSTERED)
    for folds in (GroupKFold(), 5):
        assert_errors(fit(data, folds=folds, **CLUSTERED), data, **clustered(data.id))
    with advises("Use folds=40, or more clusters"):
        fit(data, folds=45, **CLUSTERED)
    assert_errors(fit(data, folds=40, **CLUSTERED), data, **clustered(data.id))
    assert_errors(fit(data, folds=45, **clustered("t")), data, **clustered(data.t))


def test_folds_of_two_dimensions(data):
    both = clustered(["id", "unit"])
    with advises("Give folds as a count, which each dimension is dealt into"):
        fit(data, folds=KFold(), **both)
    assert_errors(fit(data, folds=5, **both), data, **clustered(data[["id", "unit"]].to_numpy()))


@pytest.mark.filterwarnings("ignore::mlsig.InferenceWarning")  # of few clusters
@pytest.mark.parametrize("count", [2, 3])
def test_two_dimensions_that_are_dealt_alike(data, count):
    data["few"] = data.index % count
    one, both = clustered("few"), clustered(["few", "few"])
    if count == 2:
        with advises("with it. Cluster on one dimension"):
            fit(data, folds=2, **both)
    else:
        with advises("Use more folds, or cluster on one dimension"):
            fit(data, folds=2, n_repeats=30, **both)
        assert_errors(fit(data, folds=3, **both), data, **clustered(data.few))
    assert_errors(fit(data, folds=2, **one), data, **clustered(data.few))


def test_bounds(data):
    with advises("If yours is such a model, fit with method='split'"):
        fit(data).bounds()
    assert (fit(data, method="split").bounds().table["bound"] > 0).all()


def test_plans(data, pool):
    for option in ({"method": "split"}, {"tail_guard": True}):
        with advises("Fit again without that"):
            fit(data, **option).plan()
    result = fit(data, unlabeled=pool)
    with advises("Give one of them"):
        result.plan(power=0.9, std_err=0.1)
    for name, target in (("power", 0.9), ("std_err", 0.02)):
        needed = result.plan(terms="x1", effect=0.05, unlabeled=0, **{name: target}).needed.x1
        reached = result.plan(needed, terms="x1", effect=0.05, unlabeled=0).table[name]
        assert_allclose(reached, target, 0.01)
    assert_advises("Give the least effect that would matter as effect=", result.plan())
    assert "noisy" not in str(result.plan(effect=0.2))
    assert_advises("To plan for new rows, give unlabeled=", result.plan(effect=0.01))
    assert np.isfinite(result.plan(effect=0.01, unlabeled=600).needed).all()


def test_degrees_of_freedom_without_the_rows(data):
    kept, trimmed = (fit(data, small_sample=True) for _ in range(2))
    trimmed.remove_data()
    with advises("Keep them, or fit the model again"):
        trimmed.t_test("x1 = x2")
    assert 1 < kept.t_test("x1 = x2").df_denom < 197


def test_a_file_of_a_later_release(data, monkeypatch):
    """An earlier release is this one with a lower format, or without a section."""
    result = fit(data, "y ~ x1 | k")
    content = pickle.dumps(result)
    with monkeypatch.context() as earlier, advises("Upgrade mlsig"):
        earlier.setattr(saving, "FORMAT", saving.FORMAT - 1)
        MLAdjOLSResults.load(io.BytesIO(content))
    with monkeypatch.context() as earlier, advises("Upgrade mlsig"):
        earlier.delitem(SECTIONS, "effect facts")
        MLAdjOLSResults.load(io.BytesIO(content))
    helpers.assert_same(MLAdjOLSResults.load(io.BytesIO(content)), result)


def test_a_missing_folder(data, tmp_path):
    made, path = table(fit(data)), tmp_path / "tables" / "main.txt"
    with pytest.raises(FileNotFoundError) as error:
        made.save(path)
    assert_advises("Create it first", error.value)
    path.parent.mkdir()
    made.save(path)
    assert path.read_text() == f"{made}\n"


def test_results_of_a_table(data):
    result = fit(data)
    with advises("Give at least one result"):
        table([])
    with advises("Give one each"):
        table([result, result], names=["Only"])
    with advises("has none. Leave it out"):
        table(result, eform=True)
    assert rows(table([result, result], names=["A", "B"]))["Observations"] == ["200"] * 2
    model = smf.ols(FORMULA, data)
    with advises("Call .fit() on it"):
        table(model)
    assert rows(table(model.fit()))["Observations"] == ["200"]


@pytest.mark.parametrize("kind", [smf.ols, smf.glm, smf.poisson])
def test_a_statsmodels_fit_without_its_rows(data, kind):
    whole, early, late = (kind("k ~ x1", data).fit(disp=0) for _ in range(3))
    early.remove_data()
    if kind != smf.glm:  # which has its statistics at once
        with advises("Call its summary() before remove_data()"):
            table(early)
    late.summary()
    late.remove_data()
    assert str(table(late)) == str(table(whole))


def ticks(figure):
    axes = figure.axes[0]
    return [label.get_text() for label in axes.get_xticklabels() + axes.get_yticklabels()]


@pytest.mark.filterwarnings("ignore:.*collinear.*:mlsig.DataWarning")
def test_terms_of_a_plot(data):
    result = fit(data.assign(twice=2 * data.x1), "y ~ x1 + twice + x2")
    with advises("Leave it out of terms"):
        mlsig.plot_coefficients(result, terms=["x1", "twice"])
    assert "x1" in ticks(mlsig.plot_coefficients(result, terms=["x1"]))


def test_periods_of_an_event_study(data):
    result = fit(data.join(pd.get_dummies(data.g, dtype=float)), "y ~ b + c")
    with advises("rename must give each its period"):
        mlsig.plot_coefficients(result, base=-1)
    for periods in ({"b": 0, "c": 0}, {"b": -1, "c": 0}):
        with advises("Give each its own"):
            mlsig.plot_coefficients(result, rename=periods, base=-1)
    figure = mlsig.plot_coefficients(result, rename={"b": -2, "c": 0}, base=-1)
    assert drawn(figure) >= {(-2, result.params.b), (-1, 0), (0, result.params.c)}


def drawn(figure):
    return {tuple(point) for line in figure.axes[0].lines for point in line.get_xydata()}


def test_the_base_of_an_interaction(data):
    data["treated"] = data.unit % 2
    with pytest.warns(mlsig.DataWarning, match="collinear"):
        result = fit(data, "y ~ C(k, Treatment(2)):treated | unit + k")
    with advises("To choose the base, write the interaction with * in place of :"):
        mlsig.plot_coefficients(result)
    with pytest.warns(mlsig.DataWarning, match="absorbed by the effects"):  # the main effects
        result = fit(data, "y ~ C(k, Treatment(2)) * treated | unit + k")
    assert (2, 0) in drawn(mlsig.plot_coefficients(result, terms="k:treated"))


@pytest.mark.once
def test_a_long_table_in_two_columns(tmp_path):
    result = fit(make_frame(900, 1), "y ~ C(id)")
    assert_advises(
        "With two columns or endfloat, make it with longtable=False", table(result).as_latex()
    )
    pages = typeset([table(result, longtable=False)], tmp_path, options="twocolumn")
    text = " ".join(page.text for page in pages)
    assert all(f"id: {level} " in text for level in range(1, 40))


@pytest.mark.once
def test_another_script(data, tmp_path):
    made = table(fit(data), rename={"x1": "доход", "x2": "«Þjóð»"})
    assert_advises(
        r"Use LuaLaTeX or XeLaTeX, with \usepackage{fontspec} and a \setmainfont that has them",
        made.as_latex(),
    )
    need("lualatex", "pdftotext")
    if not os.environ.get("MLSIG_NEEDS_PROGRAMS") and subprocess.call(
        ["kpsewhich", "luaotfload.sty"]
    ):
        pytest.skip("needs LuaLaTeX's font loader; .ci/run names its package")
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs,fontspec}\setmainfont{Liberation Serif}"
        f"\\begin{{document}}\n{made.as_latex()}\n\\end{{document}}",
        encoding="utf-8",
    )
    command = ["lualatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    (page,) = read(tmp_path / "paper.pdf")
    assert "доход" in page.text and "«Þjóð»" in page.text
