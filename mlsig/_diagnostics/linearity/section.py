"""The test of linearity, as a record keeps it and as users read it."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._messages import listing
from ..._record.record import Record
from ..._record.section import Header, Section
from ..._report.summary import pvalue_clause
from .statistic import linearity_pvalue


@dataclass(frozen=True, repr=False, eq=False)
class LinearityTest:
    """A test of whether the outcome's mean is linear, and the variables in which it is not.

    ``result.linearity_test()`` returns one. Print it to see a report.

    Attributes
    ----------
    statistic : float
        The larger z of two tests: of the learners' predictions, and of a curve in the fitted
        values. It is NaN if there is nothing to test, as in a model with a mean for every cell.
    pvalue : float
        Its one-sided p-value, which allows for there being two tests.
    null : str
        The hypothesis, in words.
    sources : Series
        The variables, and pairs ``"a:b"``, that explain what the linear model misses. Each has the
        share of the outcome's variance that it adds to those before it. With absorbed effects, that
        is the variance within them. For logit and Poisson, it is the variance of the working
        outcome, which is the linear predictor plus (y - mean) / variance.

        Sources are sought only if `pvalue` is below 0.1 and the model can fit a constant, on about
        20,000 rows at most. They are a guide, not tests. A category counts with its 60 commonest
        levels at most, and fewer in a small sample or beside another category, so its share can be
        understated.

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
        if np.isnan(self.statistic):
            result = "nothing to test"
        else:
            result = f"p = {self.pvalue:.3g} (the larger of two z is {self.statistic:.2f})"
        lines = [f"Test of linearity: {result}", *textwrap.wrap(f"Null: {self.null}.", 100)]
        if len(self.sources):
            lines += ["Shares of variance:", self.sources.to_string(float_format=_percent)]
        return "\n".join(lines)


@dataclass(frozen=True)
class LinearitySection(Section, tag="linearity"):
    """The result of the test of linearity. Files saved before the test existed lack it."""

    statistic: float
    # What the predictions used besides the regressors, such as "features", or "" if nothing. The
    # null hypothesis says that these add nothing.
    extras: str
    sources: dict[str, float]  # each source's share of the variance, as in `LinearityTest`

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

    def informs(self, record: Record) -> bool:
        """Return whether the summary should report the test.

        With predictions or features, a rejection may only show that they predict. It would invite
        adding them to the formula, which changes what the coefficients mean.
        """
        return record.design.reports_linearity and not self.extras and not np.isnan(self.statistic)

    def add_to_header(self, record: Record, header: Header) -> None:
        """Add the p-value alone, since the larger of two z would seem to disagree with it."""
        if self.informs(record):
            header.tests.append(["Linearity test", pvalue_clause(self.pvalue), "", ""])

    def notes(self, record: Record, alpha: float) -> list[str]:
        """Return a note that names the sources if the test rejects, and otherwise no note."""
        if not (self.informs(record) and self.pvalue < alpha):
            return []
        model = record.model
        text = f"The linearity test rejects: the {model.kind.linear_quantity} curved."
        if not model.centred:
            text += " A missing intercept can also be the cause. Add one to see the sources."
        elif self.sources:
            shares = listing(f"{name} {_percent(share)}" for name, share in self.sources.items())
            text += f" Shares of the {model.kind.variance_name} that the line misses: {shares}."
        else:
            text += " No one variable or pair stands out."
        text += " The tests above are of the best line's coefficients."
        if model.df_model > 1:
            text += (
                " Where a control's curve is missed, such a coefficient can differ from 0 though "
                "its variable has no effect."
            )
        has_controls = model.design_spec is not None and len(model.design_spec.columns) > 1
        if has_controls and not record.has_unlabeled_rows:
            text += " Pass focus='each', which holds the other variables fixed in any shape."
        elif self.sources:
            text += " Add squares, splines or interactions of those variables, and compare."
        return [text]


def _percent(share: float) -> str:
    """Format a share as a percentage, without rounding a small one to zero."""
    return f"{share:.1%}" if share >= 0.001 else "under 0.1%"
