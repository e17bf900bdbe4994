import csv
import io
from html.parser import HTMLParser

import pytest

from mlsig import Latex, OptionError, table

from ..helpers import Cubic, fit
from .pdf import typeset

HOSTILE = [
    "a_b & c% #1 $2$",
    r"x^2 ~ \input{none} }{",
    "<b>bold</b> <!-- &amp;",
    'one, "two"; three | four',
    "=1+1",
    "[1] *star* `tick` --",
    "@SUM(A1)",
]
ACCENTED = "größe β ≥ é"


@pytest.fixture
def documents(data):
    names = [*HOSTILE, ACCENTED]
    data = data.assign(g=[names[i % 8] for i in range(200)])
    result = fit(data, "y ~ g", {HOSTILE[0]: Cubic()})
    terms = result.params.index
    summary = result.summary(yname=HOSTILE[4], xname=names, title=HOSTILE[1])
    summary.add_extra_txt([HOSTILE[6], HOSTILE[2]])
    rename = dict(zip(terms, names, strict=True))
    renamed = table(
        {HOSTILE[4]: result}, ols=True, rename=rename, caption=HOSTILE[1], notes=HOSTILE[:3]
    )
    return summary, renamed, result.summary(), table(result, below="ci")


class Reader(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


def test_html(documents):
    for document in documents[:2]:
        page = Reader(document.as_html())
        assert set(HOSTILE) <= set(page.texts) and "b" not in page.tags


def test_markdown(documents):
    markdown = pytest.importorskip("markdown_it").MarkdownIt().enable(["table", "strikethrough"])
    for document in documents[:2]:
        page = Reader(markdown.render(document.as_markdown()))
        assert set(HOSTILE) <= set(page.texts)
        assert "table" in page.tags and not page.tags & {"b", "em", "code", "a"}


def test_csv(documents):
    for document in documents[:2]:
        found = [cell for row in csv.reader(io.StringIO(document.as_csv())) for cell in row]
        assert set(HOSTILE) <= {cell.removeprefix("'") for cell in found}
        for cell in found:
            if cell.startswith(tuple("=+-@")):
                assert float(cell) < 0
    assert "'=1+1" in documents[1].as_frame().index


def test_files_are_utf8(documents, tmp_path):
    for suffix in ("txt", "tex", "html", "md", "csv"):
        documents[1].save(tmp_path / f"t.{suffix}")
        assert "größe" in (tmp_path / f"t.{suffix}").read_text(encoding="utf-8")
    with pytest.raises(OptionError, match=r"must end in \.txt"):
        documents[0].save(tmp_path / "t.pdf")


def test_latex_compiles_and_shows_the_names(documents, tmp_path):
    pages = typeset(documents, tmp_path, margin="1cm")
    for page in pages[:2]:
        for part in (
            "& c% #1",
            r"\input{none} }{",
            "<b>bold</b>",
            '"two"; three | four',
            "[1] *star*",
        ):
            assert part in page.text


def test_word(documents, tmp_path):
    docx = pytest.importorskip("docx")
    for document in documents[:2]:
        document.save(tmp_path / "t.docx")
        tables = docx.Document(tmp_path / "t.docx").tables
        assert {*HOSTILE, ACCENTED} <= {c.text for t in tables for r in t.rows for c in r.cells}


def test_excel(documents, tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    for document in documents[:2]:
        document.save(tmp_path / "t.xlsx")
        found = [cell for row in openpyxl.load_workbook(tmp_path / "t.xlsx").active for cell in row]
        assert {*HOSTILE, ACCENTED} <= {cell.value for cell in found if cell.data_type == "s"}
        assert {cell.data_type for cell in found} == {"s", "n"}


def test_only_marked_text_is_raw_latex(data, tmp_path):
    result = fit(data, "y ~ x1 * g + I(x1 ** 2)")
    made = table(
        {Latex(r"\emph{Main}\\fit", "Main"): result},
        rename={"x1": Latex(r"$\beta_{t}$", "b(t)"), "g": r"$\gamma$"},
        add_rows={Latex("$F$"): Latex(r"$\approx 3$")},
        caption=Latex(r"After \citet{vv}"),
        notes=[Latex(r"See \citet{vv}."), r"Not \citet{vv}."],
    )
    summary = result.summary(yname=Latex(r"$\log w$"), slim=True)
    references = r"\newcommand\citet[1]{Vella and Verbeek}"
    first, second = (page.text for page in typeset([made, summary], tmp_path, preamble=references))
    assert first.count("Vella and Verbeek") == 2 and r"Not \citet{vv}." in first
    assert r"$\gamma$: b" in first and "beta" not in first and "log w" in second
    assert all(part in str(made) for part in ("b(t)^2", "$F$", "Main"))
    assert "emph" not in made.as_html() + made.as_markdown() + made.as_csv()
    with pytest.raises(OptionError, match="takes strings"):
        Latex(3)
