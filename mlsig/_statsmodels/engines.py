"""statsmodels 0.15 reads a design by the formula engine that is selected now, not by its type."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import statsmodels.formula


def uses_formulaic() -> bool:
    """Whether the user has switched from patsy."""
    options = getattr(statsmodels.formula, "options", None)
    return options is not None and options.formula_engine == "formulaic"


@contextmanager
def patsy_engine() -> Iterator[None]:
    """Switch back for the length of a call."""
    if not uses_formulaic():
        yield
        return
    statsmodels.formula.options.formula_engine = "patsy"
    try:
        yield
    finally:
        statsmodels.formula.options.formula_engine = "formulaic"


def model_spec(info: Any) -> Any:
    """Patsy's terms and their columns in formulaic's classes, which is all that anova_lm reads."""
    from formulaic import ModelSpec, SimpleFormula
    from formulaic.materializers.base import EncodedTermStructure
    from formulaic.parser.types import Factor, Term

    structure = []
    for term, columns in info.term_slices.items():
        factors = [Factor(factor.name()) for factor in term.factors] or [Factor("1")]
        structure.append(EncodedTermStructure(Term(factors), [], info.column_names[columns]))
    formula = SimpleFormula([part.term for part in structure], _ordering="none")
    return ModelSpec(formula=formula, structure=structure)
