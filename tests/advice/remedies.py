"""Finds each remedy that the package's messages name, and the tests that carry them out.

A remedy is a clause that opens with a verb in the imperative. A test quotes it in `advises` or
`assert_advises`, and then does what it says. `python -m tests.advice.remedies` lists those that no
test quotes; give it a part of a path to list only those files.
"""

import ast
import re
import sys
import warnings
from contextlib import contextmanager
from pathlib import Path

import mlsig

ROOT = Path(__file__).parents[2]
VERBS = (
    "absorb add ask assign build call centre change check choose clip cluster code combine "
    "compare compute convert correct count create cut declare define delete divide draw drop "
    "enter export fill filter fit give import install keep label leave list load look lower make "
    "map mark merge move name open pass pool predict put raise read recode reduce refit remove "
    "rename repeat replace rescale reset restart restore run save scale select send set shorten "
    "show sort split start subtract supply take test transform try turn update upgrade use widen "
    "wrap write "
)
_VERB = "|".join(VERBS.split())
_VALUE = "\0"  # stands for a value in an f-string
_CLAUSE = re.compile(
    # A sentence that opens with the verb, or a clause that does so after a condition or a colon.
    rf"(?:(?:^ ?|(?<=[.?{_VALUE}] ))(?:{_VERB.title()})|(?<=[,;:] )(?:{_VERB})) "
    r"(?!of )(?:[^.]|\.(?! |$))*"
)


@contextmanager
def advises(words):
    """Assert that the block raises an error or a warning of ours that has these words."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mlsig.MLSigWarning)
        try:
            yield
            said = [str(warning.message) for warning in caught]
        except mlsig.MLSigError as error:
            said = [str(error)]
    assert_advises(words, " ".join(said))


def assert_advises(words, text):
    """Assert that a text, such as a summary, has these words, wherever its lines are broken."""
    assert words in " ".join(str(text).split())


def named_remedies():
    """Yield the place and the words of each remedy in the package."""
    for path in sorted((ROOT / "mlsig").rglob("*.py")):
        for line, text in _texts(ast.parse(path.read_text(encoding="utf-8"))):
            for clause in _CLAUSE.findall(text):
                yield f"{path.relative_to(ROOT).as_posix()}:{line}", clause.strip()


def _texts(node):
    """Yield each string under a node, with its line, but for docstrings."""
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return
    if isinstance(node, ast.JoinedStr):
        parts = (part.value if isinstance(part, ast.Constant) else _VALUE for part in node.values)
        yield node.lineno, "".join(parts)
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.lineno, node.value
    else:
        for child in ast.iter_child_nodes(node):
            yield from _texts(child)


def quotations():
    """Return the words that the tests give to `advises` and `assert_advises`."""
    quoted = []
    for path in (ROOT / "tests").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and getattr(node.func, "id", "").endswith("advises"):
                quoted += [text for _, text in _texts(node.args[0])]
    return quoted


def untried():
    """Return the place and the words of each remedy that no test quotes in full."""
    quoted, missing = "\n".join(quotations()), []
    for place, clause in named_remedies():
        if not re.search(".*".join(map(re.escape, clause.split(_VALUE))), quoted):
            missing.append(f"{place}: {clause.replace(_VALUE, '{}')}")
    return missing


if __name__ == "__main__":
    parts = sys.argv[1:] or [""]
    print("\n".join(line for line in untried() if any(part in line for part in parts)))
