"""Tables and summaries on the page, in LaTeX and in Word."""

import re
import sys
from itertools import pairwise

import numpy as np
import pytest

from mlsig import MissingDependencyError, table

from ..helpers import fit
from .pdf import collisions, convert, outside, typeset
from .wages import ABSORBED, WORDY, fitted, nested

pytestmark = [pytest.mark.once, pytest.mark.filterwarnings("ignore::mlsig.InferenceWarning")]


def documents():
    fits, absorbed = nested(), fitted(ABSORBED)
    named = dict(zip(["Mincer equation", "With demographics", "Everything"], fits, strict=True))
    return [
        table(fits),
        table([*fits, absorbed], drop=["year", "occupation"], caption="Wages", label="tab:w"),
        table([*fits, absorbed], rename=WORDY, caption="Long names. " * 12, notes="A note. " * 60),
        table(named, ols="both", rename=WORDY),
        table([*fits, absorbed], ols="both", below="ci", caption="In parts"),
        table(fits, longtable=False, caption="Floats", below="p"),
        table(absorbed, longtable=True, below="t"),
        fits[2].summary(),
        absorbed.summary(yname=WORDY["lwage"] * 2),
    ]


@pytest.mark.parametrize("options", ["11pt", "12pt,a4paper", "10pt"])
def test_the_wage_tables_stay_on_the_page(options, tmp_path):
    assert [len(result.params) for result in nested()] == [5, 17, 32]
    pages = typeset(documents(), tmp_path, options)
    assert outside(pages) == [] and collisions(pages) == []


def test_the_checks_can_fail(tmp_path):
    pages = typeset([r"\noindent\llap{out}in\llap{over}"], tmp_path)
    assert outside(pages) and collisions(pages)
    with pytest.raises(AssertionError, match="Overfull"):
        typeset([r"\hbox to 1pt{wide}"], tmp_path)


def test_a_narrow_page_gets_smaller_type(tmp_path):
    fits = nested()
    made = [table(fits, ols=True, rename=WORDY), table(fits[:2]), fits[1].summary()]
    pages = typeset(made, tmp_path, margin="1.6in", preamble=r"\linespread{1.6}")
    assert outside(pages, 1.6 * 72) == [] and collisions(pages) == []


def test_a_long_table_breaks_with_its_header_and_keeps_every_number(tmp_path):
    fits = nested()
    after = table(fits[0], caption="Next")
    first, second, third = typeset([table(fits, caption="All"), after], tmp_path)
    assert all("lwage (1) (2) (3)" in page.text for page in (first, second))
    assert "Table 1 (continued)" in second.text and "Table 2: Next" in third.text
    assert "Observations 4,360 4,360 4,360" in second.text and "Base levels" in second.text
    printed = re.findall(r"\((\d\.\d+)\)", first.text + second.text)
    assert sorted(printed) == sorted(f"{error:.3f}" for result in fits for error in result.bse)


def test_a_long_table_waits_for_the_floats_before_it(tmp_path):
    first, second = table(nested()[:2], caption="First"), table(nested(), caption="Second")
    source = "\n\n".join(["Text. " * 400, first.as_latex(), second.as_latex()])
    text = " ".join(page.text for page in typeset([source], tmp_path))
    assert text.index("Table 1: First") < text.index("Table 2: Second")


def test_the_documents_own_settings(tmp_path):
    made = [table(nested()[:2], caption="Stretched")]
    assert outside(typeset(made, tmp_path, preamble=r"\def\arraystretch{1.4}")) == []
    made = [table([nested()[0]] * 6, text_width=3.2, longtable=False)]
    assert collisions(typeset(made, tmp_path, "twocolumn")) == []
    (page,) = typeset([table([nested()[0]] * 12, text_width=9)], tmp_path, "11pt,landscape")
    assert "(6) (7)" in page.text and outside([page]) == []


def test_ordinary_words_are_not_cut(tmp_path):
    words = ["Unemployment", "Participation", "Manufacturing", "Entrepreneurship", "CO\u2082"]
    made = table(dict.fromkeys([*words, "Nonmanufacturing"], nested()[0]))
    text = typeset([made], tmp_path)[0].text
    assert all(word in text and word in str(made) for word in words[:4])


def test_only_a_table_that_breaks_needs_longtable():
    fits = nested()
    for made in (table(fits[:2], ols=True), table(fits, longtable=False), fits[2].summary()):
        assert "longtable" not in made.as_latex()


def test_parts_keep_twins_together_and_share_a_number(tmp_path):
    made = table([*nested()[:2]] * 2, ols="both", caption="Wide")
    text = " ".join(page.text for page in typeset([made], tmp_path))
    assert "(1) (2) (3) (4) (5) (6) mlsig" in text and "(7) (8) (9) (10) (11) (12) mlsig" in text
    assert "Table 1 (continued)" in text and "Table 2" not in text


def test_a_part_of_a_summary_goes_inside_a_float(data, tmp_path):
    part = fit(data).summary().tables[1]
    inside = f"\\begin{{table}}\\fbox{{{part.as_latex_tabular(center=False)}}}\\end{{table}}"
    pages = typeset([part.as_latex_tabular(), inside], tmp_path)
    assert [page.text.count("Intercept") for page in pages] == [1, 1] and outside(pages) == []


@pytest.fixture
def scaled(data):
    """Estimates of either sign, with one to four digits before the point and up to six after."""
    frame = data.assign(x1=data.x1 / -2e3, x2=data.x2 / 40, z=data.z * 1e4)
    return fit(frame, "y ~ x1 + x2 + z + g")


def points(page, digit):
    """Where the decimal points are, given the width of a digit and of what may lead it."""
    found = []
    for word in page.words:
        if number := re.match(r"(\(?\u2212?)(\d+)\.\d{3}", word.text):
            lead = sum(digit[character] for character in number[1])
            found.append(word.left + lead + len(number[2]) * digit["0"])
    return found


def test_numbers_align_on_the_point_in_latex(scaled, tmp_path):
    (page,) = typeset([table(scaled)], tmp_path)
    found = points(page, {"0": 4.98, "(": 3.87, "\u2212": 7.75})  # of cmr10
    assert len(found) == 13 and np.ptp(found) < 0.1


def test_numbers_align_on_the_point_in_text(scaled):
    lines = [line for line in str(table(scaled)).splitlines() if re.search(r"\d\.\d{3}", line)]
    assert len(lines) == 13 and len({line.index(".") for line in lines}) == 1


def test_numbers_align_on_the_point_in_word(scaled, tmp_path):
    pytest.importorskip("docx")
    table(scaled).save(tmp_path / "t.docx")
    (page,) = convert(tmp_path / "t.docx")
    found = points(page, {"0": 5, "(": 3.33, "\u2212": 5.64})  # of Times at 10 points
    assert len(found) == 13 and np.ptp(found) < 0.5


def test_word_breaks_with_its_header_and_stays_on_the_page(tmp_path):
    pytest.importorskip("docx")
    table(nested(), ols=True, rename=WORDY).save(tmp_path / "t.docx")
    pages = convert(tmp_path / "t.docx")
    assert len(pages) > 1 and all("(1) (2) (3) (4) (5) (6)" in page.text for page in pages)
    assert outside(pages) == [] and collisions(pages) == []
    assert "Observations" in pages[-1].text and "Base levels" in pages[-1].text


def test_excel_holds_what_is_printed(scaled, tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    table(scaled, rename={"z": "1980"}, stars=[1e-9]).save(tmp_path / "t.xlsx")
    rows = list(openpyxl.load_workbook(tmp_path / "t.xlsx").active.values)
    by_name = {row[0]: (row[1], below[1]) for row, below in pairwise(rows)}
    assert by_name["x1"] == (f"{scaled.params['x1']:.3f}*", f"({scaled.bse['x1']:.3f})")
    assert by_name["g: c"][0] == round(scaled.params["g[T.c]"], 3)
    assert by_name["Observations"][0] == 200 and "1980" in by_name


@pytest.mark.parametrize(
    ("suffix", "module", "package"), [("docx", "docx", "python-docx"), ("xlsx", *["openpyxl"] * 2)]
)
def test_without_the_extras(scaled, tmp_path, monkeypatch, suffix, module, package):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(MissingDependencyError, match=f"pip install {package}"):
        table(scaled).save(tmp_path / f"t.{suffix}")
    assert not list(tmp_path.iterdir())


def test_text_stays_within_100_columns_with_its_names_whole():
    for result in (nested()[2], fitted(ABSORBED)):
        text = str(result.summary(yname=WORDY["lwage"] * 2))
        assert max(map(len, text.splitlines())) <= 100
        assert all(text.count(name) >= 3 for name in result.params.index)
        assert any("Sigma_e^2 is" in line and line.endswith(".") for line in text.splitlines())
    assert max(map(len, str(table(nested(), ols=True, rename=WORDY)).splitlines())) <= 100
