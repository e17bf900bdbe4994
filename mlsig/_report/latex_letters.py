"""Setting letters beyond ASCII in a document that loads no package for them.

The two lists of characters are those that compile under pdfLaTeX in TeX Live 2022.
"""

from __future__ import annotations

import re
import unicodedata

from . import cells
from .cells import Cell, Symbol

_KNOWN_TO_PDFLATEX = (
    r"\x00-\x7f\u00a0-\u0125\u0128-\u0137\u0139-\u013e\u0141-\u0148\u014a-\u0165\u0168-\u017e\u0192"
    r"\u01c4-\u01d4\u01e2\u01e3\u01e6-\u01eb\u01f0\u01f4\u01f5\u0218-\u021b\u0232\u0233\u0237\u02c6"
    r"\u02c7\u02d8\u02d9\u02db-\u02dd\u0e3f\u1e02\u1e03\u1e0d\u1e1e-\u1e21\u1e25\u1e30\u1e31\u1e37"
    r"\u1e43\u1e45\u1e47\u1e5b\u1e63\u1e6d\u1e8e-\u1e91\u1e9e\u1ef2\u1ef3\u200c\u2010-\u2016"
    r"\u2018-\u201a\u201c-\u201e\u2020-\u2022\u2026\u2030\u2031\u2039-\u203b\u203d\u2044\u204e"
    r"\u2052\u20a1\u20a4\u20a6\u20a9\u20ab\u20ac\u20b1\u2103\u2116\u2117\u211e\u2120\u2122\u2126"
    r"\u2127\u212e\u2190-\u2193\u2329\u232a\u2422\u2423\u25e6\u25ef\u266a\u27e8\u27e9\u3008\u3009"
    r"\ufb00-\ufb06"
)
# Of those, the ones that need the font encoding T1, such as guillemets, thorn and Polish ogoneks.
_NEEDING_T1 = (
    "\u00ab\u00bb\u00d0\u00de\u00f0\u00fe\u0104\u0105\u0110\u0111\u0118\u0119\u012e\u012f\u014a"
    "\u014b\u0172\u0173\u01ea\u01eb\u02db\u201a\u201e\u2039\u203a"
)
_UNKNOWN = re.compile(f"[^{_KNOWN_TO_PDFLATEX}]")
# XeLaTeX and LuaLaTeX, which define \Umathchar, have these letters in the document's own font.
_SWITCH_TO_T1 = r"\ifdefined\Umathchar\else\fontencoding{T1}\selectfont\fi"
# A Latin or Greek letter with combining accents, or else any character that is not ASCII.
_LETTER = re.compile(r"([A-Za-z\u0391-\u03ce][\u0300-\u036f]+|[^\x00-\x7f])")
_MATH_ACCENTS = {
    "\u0300": "grave",
    "\u0301": "acute",
    "\u0302": "hat",
    "\u0303": "tilde",
    "\u0304": "bar",
    "\u0305": "bar",
    "\u0306": "breve",
    "\u0307": "dot",
    "\u0308": "ddot",
    "\u030c": "check",
    "\u0342": "tilde",
}
# These shape the letters of Persian and Indic scripts, or mark where a word may break.
_MEANINGFUL_INVISIBLES = "\u200c\u200d\u00ad"
_FONT_COMMENT = r"""% By default, pdfLaTeX lacks these characters: {}
% Use LuaLaTeX or XeLaTeX, with \usepackage{{fontspec}} and a \setmainfont that has them."""
_MAX_LISTED = 20  # characters in that comment


def visible(text: str) -> str:
    """Return text on one line, without invisible characters such as the zero-width space."""
    characters = []
    for character in unicodedata.normalize("NFC", cells.as_text(text)):
        category = unicodedata.category(character)
        if category == "Zs" and character not in "\u00a0\u2009\u202f":  # LaTeX has these three
            characters.append(" ")
        elif category != "Cf" or character in _MEANINGFUL_INVISIBLES:
            characters.append(character)
    return "".join(characters)


def as_latex(cell: Cell) -> str:
    """Return `cells.as_latex`, with commands for the letters at which pdfLaTeX would stop."""
    pieces: list[Cell] = []
    for piece in cells.flatten(cell):
        if not isinstance(piece, str):
            pieces.append(piece)
            continue
        # A run of ordinary text stays whole, since its escapes depend on their neighbours.
        run = ""
        for part in _LETTER.split(visible(piece)):
            if command := _command(part):
                pieces += [run, Symbol(part, command, part)]
                run = ""
            else:
                run += part
        pieces.append(run)
    return cells.as_latex(tuple(pieces))


def _command(letter: str) -> str:
    """Return the LaTeX for a letter that needs T1 or a math accent, and otherwise ""."""
    if len(letter) == 1 and letter in _NEEDING_T1:
        return f"{{{_SWITCH_TO_T1} {letter}}}"
    if not _UNKNOWN.search(letter):
        return ""
    base, *accents = list(unicodedata.normalize("NFD", letter))
    # `cells` sets Greek in math mode, or as the Latin letter that looks the same.
    math = cells.as_latex(base).removesuffix("{}").strip("$")
    if not (accents and base.isalpha() and math.isascii() and set(accents) <= set(_MATH_ACCENTS)):
        return ""
    if len(math) == 1:
        math = rf"\mathrm{{{math}}}"
    for accent in accents:
        math = rf"\{_MATH_ACCENTS[accent]}{{{math}}}"
    return f"${math}${{}}"


def with_font_comment(source: str) -> str:
    """Return LaTeX, after a comment that says what it needs if pdfLaTeX lacks a character of it."""
    if unknown := list(dict.fromkeys(_UNKNOWN.findall(source))):
        return f"{_FONT_COMMENT.format(' '.join(unknown[:_MAX_LISTED]))}\n{source}"
    return source
