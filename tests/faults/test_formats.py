"""Tables of other packages' fits, the output formats, saving, and statsmodels' covariance names."""

import contextlib
import io
import os
import re
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.miscmodels.ordinal_model import OrderedModel

from mlsig import MLAdjLogit, OptionError, table

from ..helpers import fit
from ..report.pdf import typeset
from ..report.reading import rows

Binomial, links = sm.families.Binomial, sm.families.links


@pytest.fixture
def data(data):
    return data.assign(d=(data.z + data.x1 / 4 > 0.5) * 1, n=data.k**2)


@pytest.fixture
def result(data):
    return fit(data, "y ~ x1 * x2 + I(x1**2) + I(x1**3)", "linear")


def test_hc3_is_named_only_where_it_was_computed(data):
    logits = [smf.logit("d ~ x1", data).fit(disp=0, cov_type=name) for name in ("HC0", "HC3")]
    assert_allclose(logits[0].bse, logits[1].bse)
    others = [
        smf.glm("d ~ x1", data, family=Binomial()).fit(cov_type="hc1"),
        smf.ols("d ~ x1", data).fit(cov_type="HC3"),
        MLAdjLogit.from_formula("d ~ x1", data, "linear").fit().glm_robust,
    ]
    expected = ["robust (HC0)"] * 3 + ["robust (HC3)"] * 2
    assert rows(table([*logits, *others]))["Standard errors"] == expected


def test_links_and_weights_are_named(data):
    fits = [
        smf.glm("d ~ x1", data, family=Binomial()).fit(),
        smf.glm("d ~ x1", data, family=Binomial(links.Probit())).fit(),
        smf.glm("d ~ x1", data, family=Binomial(), var_weights=data.k).fit(),
        *(
            OrderedModel(data.k, data[["x1"]], distr=name).fit(disp=0)
            for name in ("logit", "probit")
        ),
    ]
    assert [rows(table(one))["note"].partition(" estimates")[0] for one in fits] == [
        *("GLM, Binomial (logit)", "GLM, Binomial (probit)", "GLM, Binomial (logit), weighted"),
        *("OrderedModel, logit", "OrderedModel, probit"),
    ]


@pytest.mark.filterwarnings("ignore:The Log link function")
@pytest.mark.parametrize(
    ("formula", "family", "ratio"),
    [("d ~ g", Binomial, "risk"), ("n ~ g", sm.families.Gamma, "mean")],
)
def test_a_log_link_gives_the_ratio_of_its_family(data, formula, family, ratio):
    made = table(smf.glm(formula, data, family=family(links.Log())).fit(), eform=True)
    assert f"Shown are {ratio} ratios" in rows(made)["note"]


def test_an_estimated_dispersion_is_named(data):
    model = smf.glm("n ~ x1", data, family=sm.families.Poisson())
    fits = [model.fit(), model.fit(scale="X2"), model.fit(scale="X2", cov_type="HC0")]
    dispersion = (fits[1].bse.x1 / fits[0].bse.x1) ** 2
    expected = ["classical", f"classical, dispersion {dispersion:.3g}", "robust (HC0)"]
    assert rows(table(fits))["Standard errors"] == expected


@pytest.mark.parametrize(("outcome", "shown"), [("flag", "flag: False"), ("k + n", "k / (k + n)")])
def test_a_binomial_outcome_of_several_columns(data, outcome, shown):
    glm = smf.glm(f"{outcome} ~ x1", data.assign(flag=data.d > 0), family=Binomial()).fit()
    assert f"Outcome: {shown}." in rows(table({"Fit": glm}))["note"]


@pytest.mark.once
def test_european_letters_compile_with_no_further_package(result, tmp_path):
    name = "ηλικία Ώ ΐ β\u0302 x\u0304 «âge» „Alter“ Þjóð Dąb zero\u200bwidth wide\u2003space"
    made = table({name: result}, rename={"x2": name}, caption=name, notes=name)
    documents = [r"\listoftables", made, result.summary(yname=name, title=name)]
    for _ in range(2):  # the second run reads the caption back
        pages = typeset(documents, tmp_path)
    assert all("zerowidth" in page.text and "Alter" in page.text for page in pages[:3])
    assert "%" not in made.as_latex().splitlines()[0]


def test_other_scripts_get_a_comment(result):
    summary = result.summary(yname="доход")
    for source in (
        table(result, rename={"x1": "доход"}).as_latex(),
        summary.as_latex(),
        summary.tables[0].as_latex_tabular(),
    ):
        assert re.match(r"%.*: д о х\n%.*usepackage\{fontspec\}", source)  # noqa: RUF001


def test_line_breaks_in_long_latex_words_are_spaces(result):
    source = table(result, notes="first" * 9 + "\n" + "second" * 9).as_latex()
    assert "first second" in source.replace(r"\-", "")
    assert table(result, notes="\n" * 60).as_latex() == table(result, notes=" " * 60).as_latex()


@pytest.mark.parametrize("code_page", ["cp1250", "cp1251", "cp932", "cp936", "ascii"])
def test_printing_under_a_code_page(result, code_page):
    made = table(result, stats=["rsquared", "chi2"], drop="I(x1 ** 3)")
    console = io.TextIOWrapper(io.BytesIO(), code_page)
    with contextlib.redirect_stdout(console):
        print(made, result.summary(), result.plan(), sep="\n")
    text = str(made)
    assert text.isascii()
    assert "x1^2" in text and "x1^3" in text
    estimates = [line for line in text.splitlines() if line.startswith("x1") and "." in line]
    assert len({line.index(".") for line in estimates}) == 1


def test_excel_reads_no_character_code_in_a_name(result, tmp_path):
    names = {"x1": "treat_x2010_post", "x2": "a_x000D_x1_ b"}
    table(result, rename=names, caption=names["x1"]).save(tmp_path / "t.xlsx")
    with zipfile.ZipFile(tmp_path / "t.xlsx") as book:
        xml = "".join(book.read(part).decode() for part in book.namelist())
    assert not re.search("_x[0-9A-F]{1,4}_", xml)
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").active
    assert set(names.values()) <= {cell.value for cell in sheet["A"]}


@contextlib.contextmanager
def as_ordinary_user():
    """Root may write any file, so it takes the id of the user nobody for a while."""
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    if is_root:
        os.seteuid(65534)
    try:
        yield
    finally:
        if is_root:
            os.seteuid(0)


@pytest.mark.parametrize("name", ["fit.pickle", "table.tex", "table.xlsx"])
def test_saving_needs_the_permission_that_open_needs(result, name, tmp_path):
    saved = result if name == "fit.pickle" else table(result)
    saved.save(tmp_path / name)  # imports what saving needs, which another user may not read
    with as_ordinary_user(), tempfile.TemporaryDirectory() as folder:
        path = Path(folder, name)
        path.write_bytes(b"earlier")
        path.chmod(0o444)
        with pytest.raises(PermissionError, match=name):
            saved.save(path)
        assert path.read_bytes() == b"earlier" and os.listdir(folder) == [name]
        path.chmod(0o644)
        os.chmod(folder, 0o555)
        saved.save(path)
        assert path.read_bytes() != b"earlier"


@pytest.mark.parametrize(
    ("cov_type", "advice"),
    [
        ("hac-groupsum", "'HAC' with cov_kwds={'time'"),
        ("nw-groupsum", "'HAC' with cov_kwds={'time'"),
        ("HAC-Panel", "'cluster' with the units"),
        ("nw-panel", "'cluster' with the units"),
        ("cluster-crv3", "use cov_type='CR3'"),
        ("cluster-jk", "use cov_type='CR3'"),
        ("fixed scale", "Leave cov_type out"),
    ],
)
def test_statsmodels_other_covariances_point_to_ours(data, cov_type, advice):
    with pytest.raises(OptionError, match=re.escape(advice)):
        fit(data, cov_type=cov_type, cov_kwds={"time": np.arange(200) // 4, "maxlags": 2})
