"""Working under either of statsmodels' formula engines, patsy and formulaic.

statsmodels 0.15 assumes that a model's terms belong to the engine that is currently selected, and
does not look at their type. Ours are always patsy's.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import statsmodels.formula


def uses_formulaic() -> bool:
    """Return whether the user has selected formulaic as statsmodels' formula engine."""
    options = getattr(statsmodels.formula, "options", None)
    return options is not None and options.formula_engine == "formulaic"


@contextmanager
def patsy_engine() -> Iterator[None]:
    """Select patsy as the formula engine inside a `with` block or a decorated function."""
    if not uses_formulaic():
        yield
        return
    statsmodels.formula.options.formula_engine = "patsy"
    try:
        yield
    finally:
        statsmodels.formula.options.formula_engine = "formulaic"


def model_spec(info: Any) -> Any:
    """Convert a `patsy.DesignInfo` to a formulaic `ModelSpec`.

    Only the terms and their columns are filled in, since `anova_lm` reads nothing else.
    """
    from formulaic import ModelSpec, SimpleFormula
    from formulaic.materializers.base import EncodedTermStructure
    from formulaic.parser.types import Factor, Term

    structure = []
    for term, columns in info.term_slices.items():
        factors = [Factor(factor.name()) for factor in term.factors] or [Factor("1")]
        structure.append(EncodedTermStructure(Term(factors), [], info.column_names[columns]))
    formula = SimpleFormula([encoded.term for encoded in structure], _ordering="none")
    return ModelSpec(formula=formula, structure=structure)
