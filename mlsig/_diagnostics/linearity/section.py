"""The test of linearity, as a record keeps it and as users read it."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._messages import listing
from ..._record.record import Record
from ..._record.section import Header, Section
from ..._report.cells import letter
from ..._report.summary import verdict
from .statistic import linearity_pvalue


@dataclass(frozen=True, repr=False, eq=False)
class LinearityTest:
    """Whether the line is wrong, and where. ``result.linearity_test()`` returns one; print it.

    Attributes
    ----------
    statistic : float
        The larger z of two tests: of the learners' predictions, and of a curve along the fitted
        line. It is NaN if there is nothing to test, as in a model with a mean for every cell.
    pvalue : float
        Its one-sided p-value, which allows for there being two.
    null : str
        The hypothesis, in words.
    sources : Series
        The variables, and pairs ``"a:b"``, that carry what the line misses, with the share of the
        outcome's variance that each adds to those before it; with absorbed effects, of the
        variance within them. They are sought only if `pvalue` is below 0.1 and the model can fit a
        constant, on about 20,000 rows at most. They are a guide, not tests. A category counts with
        its 60 commonest levels at most, and fewer in a small sample or beside another category, so
        its share can be understated. For logit and Poisson, the variance is that of the working
        outcome, the line plus (y - mean) / variance.

    Examples
    --------
    >>> import numpy as np
    >>> from mlsig import MLAdjOLS
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 300))
    >>> result = MLAdjOLS.from_formula("y ~ x", {"x": x, "y": x**2 + noise}, "spline").fit()
    >>> result.linearity_test().null
    "the outcome's mean is linear in the model's terms"
    >>> list(result.linearity_test().sources.index)
    ['x']
    """

    statistic: float
    pvalue: float
    null: str
    sources: pd.Series

    def __repr__(self) -> str:
        found = f"z = {self.statistic:.2f}, p = {self.pvalue:.3g}"
        lines = [
            f"Test of linearity: {'nothing to test' if np.isnan(self.statistic) else found}",
            *textwrap.wrap(f"Null: {self.null}.", 100),
        ]
        if len(self.sources):
            lines += ["Shares of variance:", self.sources.to_string(float_format=_percent)]
        return "\n".join(lines)


@dataclass(frozen=True)
class LinearitySection(Section, tag="linearity"):
    """What the test found. Results that were saved before it existed have no such section."""

    statistic: float
    extras: str  # what the null also says adds nothing, such as "features"; or ""
    sources: dict[str, float]  # as in `LinearityTest`

    required = False

    @property
    def pvalue(self) -> float:
        """The one-sided p-value."""
        return linearity_pvalue(self.statistic)

    def report(self, record: Record) -> LinearityTest:
        """Return the test in its public form."""
        null = f"the outcome's {record.model.kind.linear_quantity} linear in the model's terms"
        if self.extras:
            null += f", and the {self.extras} add nothing to them"
        sources = pd.Series(self.sources, dtype=float, name="share")
        return LinearityTest(self.statistic, self.pvalue, null, sources)

    def add_to_header(self, record: Record, header: Header) -> None:
        """Add the test, with its null if that says more than linearity."""
        null = ["Null", f"linear; {self.extras} add nothing"] if self.extras else ["", ""]
        header.tests.append(
            [("Linearity ", letter("z")), verdict(self.statistic, self.pvalue), *null]
        )

    def notes(self, record: Record, alpha: float) -> list[str]:
        """If the test rejects, name the variables behind that."""
        if not self.pvalue < alpha:
            return []
        model = record.model
        text = f"The linearity test rejects: the {model.kind.linear_quantity} curved"
        text += f", or the {self.extras} add to the line." if self.extras else "."
        if not model.centred:
            text += " A missing intercept can also be the cause. Add one to see the sources."
        elif self.sources:
            shares = listing(f"{name} {_percent(share)}" for name, share in self.sources.items())
            text += f" Shares of the {model.kind.variance_name} that the line misses: {shares}."
        else:
            text += " No one variable or pair stands out."
        if record.design.advises_on_formula:
            text += " The tests above still hold, for the best line"
            text += "; to fit more than that, add terms in these." if self.sources else "."
        return [text]


def _percent(share: float) -> str:
    return f"{share:.1%}" if share >= 0.001 else "under 0.1%"
