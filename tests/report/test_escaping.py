import csv
import io
import os
import shutil
import subprocess
from html.parser import HTMLParser

import pytest

from mlsig import OptionError, table

from ..helpers import Cubic, fit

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
        documents[0].save(tmp_path / "t.docx")


def test_latex_compiles_and_shows_the_names(documents, tmp_path):
    if not (shutil.which("pdflatex") and shutil.which("pdftotext")) and not os.environ.get(
        "MLSIG_NEEDS_LATEX"
    ):
        pytest.skip("needs pdflatex and pdftotext (texlive-latex-recommended, poppler-utils)")
    for i, document in enumerate(documents):
        document.save(tmp_path / f"t{i}.tex")
    body = "".join(rf"\input{{t{i}}}\clearpage" for i in range(len(documents)))
    preamble = r"\documentclass{article}\usepackage[margin=1cm]{geometry}\usepackage{booktabs}"
    (tmp_path / "paper.tex").write_text(rf"{preamble}\begin{{document}}{body}\end{{document}}")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-2000:]
    text = subprocess.check_output(
        ["pdftotext", "-layout", "paper.pdf", "-"], cwd=tmp_path, encoding="utf-8"
    )
    for page in text.split("\f")[:2]:
        for part in (
            "& c% #1",
            r"\input{none} }{",
            "<b>bold</b>",
            '"two"; three | four',
            "[1] *star*",
        ):
            assert part in " ".join(page.split())
