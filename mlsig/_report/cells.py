"""What a table cell holds, and how each format spells it.

A plain `str` is always treated as the user's text, and escaped.
"""

from __future__ import annotations

import html
import math
import re
import unicodedata
from dataclasses import dataclass


@dataclass(frozen=True)
class Symbol:
    """Our own notation."""

    text: str  # ASCII
    latex: str
    html: str


@dataclass(frozen=True)
class Number:
    """A formatted number, perhaps with brackets."""

    text: str


Cell = str | Symbol | Number | tuple["Cell", ...]

CHI2 = Symbol("chi2", r"$\chi^2$", "&chi;<sup>2</sup>")
R2 = Symbol("R-squared", "$R^2$", "<i>R</i><sup>2</sup>")
SIGMA = Symbol("Sigma_e^2", r"$\hat{\Sigma}_e^2$", "&Sigma;&#770;<sub>e</sub><sup>2</sup>")
HANGING_MINUS = Symbol("-", r"\llap{$-$}", "&minus;")
P = Symbol("p", "$p$", "<i>p</i>")


def stars(count: int, hanging: bool = False) -> Cell:
    """Significance stars. Hanging ones take no width, so that digits stay aligned."""
    marks = "*" * count
    latex = rf"\rlap{{$^{{{marks}}}$}}" if hanging else f"$^{{{marks}}}$"
    style = "line-height:0" + ";display:inline-block;width:0" * hanging
    return Symbol(marks, latex, f'<sup style="{style}">{marks}</sup>') if count else ""


def number(value: float) -> Number:
    """Four decimals, or as many as keep three significant digits."""
    size = abs(value)
    if size == 0 or not math.isfinite(size):
        return Number(f"{value + 0.0:g}")
    if size < 1e-4 or size >= 1e9:
        return Number(f"{value:.3e}")
    magnitude = math.floor(math.log10(size))
    return Number(f"{value:.{max(4, 2 - magnitude) if size < 1e3 else max(0, 6 - magnitude)}f}")


def statistic(value: float, decimals: int = 3) -> Number:
    """A test statistic."""
    return Number(f"{value:.{decimals}f}" if abs(value) < 1e6 else f"{value:.3e}")


def pvalue(value: float) -> Number:
    """Three decimals, or two significant digits."""
    if value < 1e-300:
        return Number("<1e-300")
    return Number(f"{value:.1e}" if value < 0.001 else f"{value:.3f}")


def count(value: float) -> Number:
    """A number of rows."""
    return Number(f"{int(value):,}")


def as_text(cell: Cell) -> str:
    """Plain text on one line."""
    if isinstance(cell, tuple):
        return "".join(map(as_text, cell))
    return _one_line(cell) if isinstance(cell, str) else cell.text


def as_latex(cell: Cell) -> str:
    """LaTeX that needs no package."""
    if isinstance(cell, tuple):
        return "".join(map(as_latex, cell))
    if isinstance(cell, Symbol):
        return cell.latex
    if isinstance(cell, Number):
        text = re.sub(r"e([-+])0*(\d+)", r"$\\times10^{\1\2}$", cell.text.replace("%", r"\%"))
        text = re.sub(r"(?<!\{)-", "$-$", text).replace("{+", "{").replace("<", "$<$")
        return text.replace("[", "{[}").replace("$$", "")
    text = unicodedata.normalize("NFC", _one_line(cell))
    escaped = "".join(_LATEX.get(character, character) for character in text)
    return re.sub(r"([-,'])(?=\1)", r"\1{}", escaped)  # or TeX would join them into one sign


def as_html(cell: Cell) -> str:
    """HTML."""
    if isinstance(cell, tuple):
        return "".join(map(as_html, cell))
    return cell.html if isinstance(cell, Symbol) else html.escape(as_text(cell))


def as_markdown(cell: Cell) -> str:
    """Markdown, as GitHub and Pandoc read it."""
    return re.sub(r"([\\`*_\[\]<>|~^$&#@])", r"\\\1", as_text(cell))


def as_spreadsheet(cell: Cell) -> str:
    """Text with an apostrophe in front, where a spreadsheet would otherwise calculate it."""
    text = as_text(cell)
    if not isinstance(cell, str) and re.fullmatch(r"-?[\d.,]+(e[-+]\d+)?%?", text):
        return text.replace(",", "")
    negative = re.fullmatch(r"\([\d.,e+-]+\)", text)  # accountants' notation
    return f"'{text}" if negative or is_formula(text) else text


def is_formula(text: str) -> bool:
    """Whether a spreadsheet would read this text as a formula."""
    return unicodedata.normalize("NFKC", text).lstrip().startswith(("=", "+", "-", "@"))


def _one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", " ", text)


def _greek() -> dict[str, str]:
    lower = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho "
    lower += "varsigma sigma tau upsilon phi chi psi omega"
    upper = "A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P S Sigma T Upsilon Phi X Psi Omega"
    return {
        chr(first + i): f"$\\{name}${{}}" if len(name) > 1 else name
        for first, names in ((0x3B1, lower), (0x391, upper))
        for i, name in enumerate(names.split())
    }


_LATEX = {
    **{character: f"\\{character}" for character in "#$%&_{}"},
    **_greek(),
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "[": "{[}",  # after \\ or a rule, [ and * would be read as arguments
    "*": "{*}",
    "\u2264": r"$\leq${}",
    "\u2265": r"$\geq${}",
    "\u2260": r"$\neq${}",
    "\u2212": "$-${}",
}
