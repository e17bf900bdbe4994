"""The contents of a table cell, and their conversion to each output format.

A plain `str` is always treated as the user's text, and escaped.
"""

from __future__ import annotations

import html
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..exceptions import OptionError


@dataclass(frozen=True)
class Latex:
    r"""A name, heading or note that goes into LaTeX as it stands. All other text is escaped.

    Parameters
    ----------
    source : str
        LaTeX for text mode, so math needs its dollar signs. It is not checked.
    text : str, optional
        What the other formats show. By default they show `source`, as text.

    Examples
    --------
    >>> import mlsig
    >>> data = {"lag": [1, 2, 3, 4, 5, 6], "y": [1, 3, 2, 5, 4, 7]}
    >>> result = mlsig.MLAdjOLS.from_formula("y ~ lag", data, "linear").fit()
    >>> rename = {"lag": mlsig.Latex(r"$y_{t-1}$", text="y(t-1)")}
    >>> note = mlsig.Latex(r"Data from \citet{vella1998}.")
    >>> table = mlsig.table(result, rename=rename, notes=note)
    >>> "$y_{t-1}$" in table.as_latex(), "y(t-1)" in table.as_text()
    (True, True)
    """

    source: str
    text: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.source, str) or not isinstance(self.text, str | None):
            raise OptionError(f"Latex takes strings; got {self.source!r} and {self.text!r}.")

    def __str__(self) -> str:
        return self.source if self.text is None else self.text


@dataclass(frozen=True)
class Symbol:
    """A piece of mlsig's own notation, with its form in plain text, LaTeX and HTML."""

    text: str  # limited to Latin-1; `text.py` prints it in ASCII
    latex: str
    html: str


class NumberParts(NamedTuple):
    """A formatted number, split so that it can be aligned on its decimal point.

    For example, "(-12.34)" has prefix "(-", integer "12", fraction ".34" and suffix ")".
    """

    prefix: str  # an opening parenthesis, a minus sign or "<"
    integer: str
    fraction: str  # includes the decimal point
    suffix: str  # an exponent, a percent sign or a closing parenthesis
    stars: str

    @property
    def sides(self) -> tuple[str, str]:
        """The text before the decimal point, and the text from the decimal point on."""
        return self.prefix + self.integer, self.fraction + self.suffix + self.stars


@dataclass(frozen=True)
class Number:
    """A formatted number, which may have brackets or significance stars."""

    text: str
    # Whether to align it on the decimal point. Aligning a count would only widen its column.
    aligned: bool = True

    @property
    def parts(self) -> NumberParts | None:
        """The parts of the number, or None unless it is a single number that is to be aligned."""
        match = re.fullmatch(r"([(<-]*)(\d+)(\.\d+|)((?:e[-+]\d+|%)?\)?)(\**)", self.text)
        return NumberParts(*match.groups()) if match and self.aligned else None


# A tuple is the concatenation of the cells in it.
Cell = str | Latex | Symbol | Number | tuple["Cell", ...]

CHI2 = Symbol("chi2", r"$\chi^2$", "&chi;<sup>2</sup>")
R2 = Symbol("R-squared", "$R^2$", "<i>R</i><sup>2</sup>")
SIGMA = Symbol("Sigma_e^2", r"$\hat{\Sigma}_e^2$", "&Sigma;&#770;<sub>e</sub><sup>2</sup>")
TIMES = (" ", Symbol("\u00d7", r"$\times$", "&times;"), " ")


def letter(name: str) -> Symbol:
    """Return the letter that names a statistic, such as t or p, in italics."""
    return Symbol(name, f"${name}$", f"<i>{name}</i>")


P = letter("p")


def superscript(exponent: str) -> Symbol:
    """Return an exponent as a superscript."""
    character = {"2": "\u00b2", "3": "\u00b3"}.get(exponent)
    return Symbol(
        character or f"^{exponent}", f"$^{{{exponent}}}$", character or f"<sup>{exponent}</sup>"
    )


def stars(count: int) -> Symbol:
    """Return `count` significance stars as a superscript."""
    marks = "*" * count
    return Symbol(marks, f"$^{{{marks}}}$", f'<sup style="line-height:0">{marks}</sup>')


def given(value: Any) -> str | Latex:
    """Convert a name or a note from the user to a cell. Anything but a `Latex` becomes text."""
    return value if isinstance(value, Latex) else str(value)


def join(parts: Iterable[Cell], separator: Cell) -> Cell:
    """Concatenate cells with a separator between them, as `str.join` does for strings."""
    return tuple(piece for part in parts for piece in (separator, part))[1:]


def product(factors: Iterable[Cell]) -> Cell:
    """Join the factors of an interaction with multiplication signs."""
    return join(factors, TIMES)


def flatten(cell: Cell) -> Iterator[str | Latex | Symbol | Number]:
    """Yield the pieces of a cell in order, however deeply its tuples are nested."""
    if isinstance(cell, tuple):
        for piece in cell:
            yield from flatten(piece)
    else:
        yield cell


def number(value: float) -> Number:
    """Format an estimate with four decimals, or with more to keep three significant digits.

    Values from 1,000 on get fewer decimals, and extreme ones are in scientific notation.
    """
    size = abs(value)
    if size == 0 or not math.isfinite(size):
        return Number(f"{value + 0.0:g}")  # adding zero turns -0.0 into 0.0
    if size < 1e-4 or size >= 1e9:
        return Number(f"{value:.3e}")
    magnitude = math.floor(math.log10(size))
    decimals = max(4, 2 - magnitude) if size < 1e3 else max(0, 6 - magnitude)
    return Number(f"{value:.{decimals}f}")


def rounded(value: float, decimals: int) -> str:
    """Format a value with this many decimals, and never as a negative zero.

    Scientific notation is used if the value is huge or too many decimals are requested.
    """
    # A ratio near 1 is allowed more decimals, because scientific notation would hide its digits.
    max_decimals = 12 if 0.5 < value < 2 else 7
    if decimals > max_decimals or abs(value) >= 1e10:
        return f"{value:.2e}"
    return f"{round(value, decimals) + 0.0:.{decimals}f}"


def statistic(value: float, decimals: int = 3) -> Number:
    """Format a test statistic."""
    return Number(f"{value:.{decimals}f}" if abs(value) < 1e6 else f"{value:.3e}")


def pvalue(value: float) -> Number:
    """Format a p-value with three decimals, or with two significant digits below 0.001."""
    if value < 1e-300:
        return Number("<1e-300")
    return Number(f"{value:.1e}" if value < 0.001 else f"{value:.3f}")


def short_pvalue(value: float, decimals: int = 3) -> str:
    """Format a p-value as journals do, with "<0.001" for one that is too small to show."""
    smallest = 10.0**-decimals
    return f"<{smallest:.{decimals}f}" if value < smallest else f"{value:.{decimals}f}"


def count(value: float) -> Number:
    """Format a count, such as a number of rows, with thousands separators."""
    return Number(f"{int(value):,}", aligned=False)


def yes_or_no(flag: bool) -> Cell:
    """Return "Yes" or "No"."""
    return "Yes" if flag else "No"


def as_text(cell: Cell) -> str:
    """Return the cell as plain text on one line."""
    return "".join(
        _one_line(str(piece)) if isinstance(piece, str | Latex) else piece.text
        for piece in flatten(cell)
    )


def as_latex(cell: Cell) -> str:
    """Return the cell as LaTeX that needs no package."""
    if isinstance(cell, tuple):
        return "".join(map(as_latex, cell))
    if isinstance(cell, Latex):
        # The braces keep a change of font or a leading [ from acting outside the cell.
        return f"{{{cell.source}}}"
    if isinstance(cell, Symbol):
        return cell.latex
    if isinstance(cell, Number):
        text = re.sub(r"e([-+])0*(\d+)", r"${\\times}10^{\1\2}$", cell.text.replace("%", r"\%"))
        text = re.sub(r"(?<!\{)-", "$-$", text).replace("{+", "{").replace("<", "$<$")
        return re.sub(r"\*+", r"$^{\g<0>}$", text.replace("[", "{[}").replace("$$", ""))
    text = unicodedata.normalize("NFC", _one_line(cell))
    escaped = "".join(_LATEX_ESCAPES.get(character, character) for character in text)
    # A hyphen that starts a number is a minus sign, as in the level "year: -2".
    escaped = re.sub(r"(?<![^ (])-(?=\d)", "$-${}", escaped)
    # TeX would join repeated hyphens, commas or apostrophes into one sign.
    return re.sub(r"([-,'])(?=\1)", r"\1{}", escaped)


def as_html(cell: Cell) -> str:
    """Return the cell as HTML."""
    return "".join(
        piece.html if isinstance(piece, Symbol) else html.escape(as_text(piece))
        for piece in flatten(cell)
    )


def as_runs(cell: Cell) -> Iterator[tuple[str, str]]:
    """Yield the cell as runs of Unicode text, each with its style: "", "i", "sup" or "sub"."""
    for piece in flatten(cell):
        if isinstance(piece, Symbol):
            for style, styled, plain in re.findall(r"<(\w+)[^>]*>(.*?)</\1>|([^<]+)", piece.html):
                yield html.unescape(styled or plain), style
        elif isinstance(piece, Number):
            without_stars = piece.text.rstrip("*")
            yield re.sub(r"(?<!e)-", "\u2212", without_stars), ""
            yield piece.text[len(without_stars) :], "sup"
        else:
            yield as_text(piece), ""


def as_markdown(cell: Cell) -> str:
    """Return the cell as Markdown, escaped for both GitHub and Pandoc."""
    return re.sub(r"([\\`*_\[\]<>|~^$&#@])", r"\\\1", as_text(cell))


def bare_number(cell: Cell) -> str | None:
    """Return the cell without thousands separators if a spreadsheet may store it as a number.

    Return None for text, and for a number with brackets or stars.
    """
    if isinstance(cell, Number) and re.fullmatch(r"-?[\d.,]+(e[-+]\d+)?%?", cell.text):
        return as_text(cell).replace(",", "")
    return None


def as_spreadsheet(cell: Cell) -> str:
    """Return the cell as text, with a leading apostrophe if a spreadsheet would evaluate it."""
    if digits := bare_number(cell):
        return digits
    text = as_text(cell)
    # Spreadsheets follow accountants in reading a number in parentheses as negative.
    looks_negative = re.fullmatch(r"\([\d.,e+-]+\)", text)
    return f"'{text}" if looks_negative or is_formula(text) else text


def is_formula(text: str) -> bool:
    """Return whether a spreadsheet would read this text as a formula."""
    return unicodedata.normalize("NFKC", text).lstrip().startswith(("=", "+", "-", "@"))


def _one_line(text: str) -> str:
    """Replace line breaks, control characters and whatever else XML forbids with spaces."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]", " ", text)


def _greek_escapes() -> dict[str, str]:
    """Return the LaTeX for each Greek letter. One that has no command becomes a Latin letter."""
    lower = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho "
    lower += "varsigma sigma tau upsilon phi chi psi omega"
    upper = "A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P S Sigma T Upsilon Phi X Psi Omega"
    return {
        chr(first_code_point + i): f"$\\{name}${{}}" if len(name) > 1 else name
        for first_code_point, names in ((0x3B1, lower), (0x391, upper))
        for i, name in enumerate(names.split())
    }


_LATEX_ESCAPES = {
    **{character: f"\\{character}" for character in "#$%&_{}"},
    **_greek_escapes(),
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
    "\u00d7": r"$\times${}",
    "\u2248": r"$\approx${}",
    "\u2206": r"$\Delta${}",
    "\u2032": r"$'${}",
    **dict.fromkeys("\u221a\u2713", r"$\surd${}"),
    **dict.fromkeys("\u2009\u202f", r"\,"),
    **{chr(0x2080 + i): f"$_{i}${{}}" for i in range(10)},
    **{chr(0x2070 + i): f"$^{i}${{}}" for i in (0, 4, 5, 6, 7, 8, 9)},
}
