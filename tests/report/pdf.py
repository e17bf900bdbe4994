"""Typesetting with pdfLaTeX or LibreOffice, and reading the pages back."""

import os
import re
import shutil
import subprocess
from dataclasses import dataclass
from html import unescape

import pytest

WORD = re.compile(r'<word xMin="(.*?)" yMin="(.*?)" xMax="(.*?)" yMax="(.*?)">(.*?)</word>')


@dataclass
class Word:
    left: float
    top: float
    right: float
    bottom: float
    text: str


@dataclass
class Page:
    width: float
    height: float
    words: list
    text: str


def need(*programs):
    if not all(map(shutil.which, programs)) and not os.environ.get("MLSIG_NEEDS_PROGRAMS"):
        pytest.skip(f"needs {' and '.join(programs)}; .ci/run names their packages")


def typeset(documents, folder, options="11pt", margin="1in", preamble=""):
    """The pages after one run, which must have no overfull box and no float that is too high."""
    need("pdflatex", "pdftotext")
    sources = [d if isinstance(d, str) else d.as_latex() for d in documents]
    # Like a user, load longtable only where a comment asks for it.
    asked = any(re.search(r"%.*\\usepackage\{.*longtable\}", source) for source in sources)
    (folder / "paper.tex").write_text(
        rf"\documentclass[{options}]{{article}}\usepackage[margin={margin}]{{geometry}}"
        rf"\usepackage{{booktabs{',longtable' * asked}}}\pagestyle{{empty}}{preamble}"
        + "\\begin{document}\n{}\n\\end{document}".replace("{}", "\n\\clearpage\n".join(sources)),
        encoding="utf-8",
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-2000:]
    complaints = re.findall(r"Overfull.*|.*Float too large.*", done.stdout)
    assert not complaints, complaints
    return read(folder / "paper.pdf")


def convert(path):
    need("soffice", "pdftotext")
    profile = f"-env:UserInstallation={(path.parent / 'profile').as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", "pdf", path.name]
    subprocess.run(command, cwd=path.parent, check=True, capture_output=True)
    return read(path.with_suffix(".pdf"))


def read(path):
    boxes, plain = (
        subprocess.check_output(["pdftotext", mode, path, "-"], encoding="utf-8")
        for mode in ("-bbox", "-layout")
    )
    found = re.findall(r'<page width="(.*?)" height="(.*?)">(.*?)</page>', boxes, re.S)
    return [
        Page(
            float(width),
            float(height),
            [Word(*map(float, box), unescape(word)) for *box, word in WORD.findall(body)],
            " ".join(text.split()),
        )
        for (width, height, body), text in zip(found, plain.split("\f"), strict=False)
    ]


def outside(pages, margin=72):
    """The words beyond the margins. A font's box is taller than its letters."""
    return [
        word
        for page in pages
        for word in page.words
        if min(word.left, page.width - word.right) < margin - 0.5
        or min(word.top, page.height - word.bottom) < margin - 4
    ]


def collisions(pages):
    """Pairs of words that are printed over each other."""
    return [
        (a.text, b.text)
        for page in pages
        for i, a in enumerate(page.words)
        for b in page.words[:i]
        if min(a.right, b.right) - max(a.left, b.left) > 1
        and abs(a.top + a.bottom - b.top - b.bottom) < 0.8 * min(a.bottom - a.top, b.bottom - b.top)
        and min(len(a.text), len(b.text)) > 1  # accents and scripts do overlap
    ]
