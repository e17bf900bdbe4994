"""The marginal effects of a logit or Poisson fit, as users read them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._core.freedom import Freedom
from ..._core.sandwich import Covariance
from ..._formula.design import columns_of
from ..._messages import Note, check_choice, check_flag, check_probability, listing, raise_warnings
from ..._record.inference import Inference
from ..._record.record import Description, Record
from ..._report.cells import Cell
from ..._report.column import Column, Tabulated, from_record
from ..._report.document import Summary
from ..._report.summary import estimates
from ...exceptions import InferenceWarning, OptionError, UnavailableError
from .families import LOGIT
from .section import MarginsSection, glm_section


class MarginalEffects(Tabulated):
    """Effects on the probability or the mean count. ``result.get_margeff()`` returns one.

    It has the members of statsmodels' own, and `table` and `plot_coefficients` take it as a result.
    As in statsmodels and Stata, standard errors take the fit's rows as given. If the average is
    over the labeled ones alone, they allow for its sampling error.

    Attributes
    ----------
    names : list of str
        The columns of the design, without the constant.
    margeff, margeff_se, tvalues, pvalues : ndarray
        The effects, their standard errors, z or t, and two-sided p-values.
    margeff_cov : ndarray
        Their covariance.

    Examples
    --------
    >>> import numpy as np
    >>> from mlsig import MLAdjLogit
    >>> rng = np.random.default_rng(0)
    >>> treated = rng.integers(2, size=2000)
    >>> data = {"treated": treated, "y": rng.random(2000) < 0.3 + 0.2 * treated}
    >>> result = MLAdjLogit.from_formula("y ~ treated", data, "linear").fit()
    >>> result.get_margeff(dummy=True).summary_frame().iloc[:, :2].round(3)
             dy/dx  Std. Err.
    treated  0.215      0.021
    """

    def __init__(
        self, record: Record, names: list[str], fit: Inference, title: str, notes: list[Cell]
    ) -> None:
        self._source, self._fit, self._title, self._notes = record, fit, title, notes
        self.names, self.margeff, self.margeff_se = list(names), fit.params.copy(), fit.bse
        self.margeff_cov, self.tvalues, self.pvalues = fit.cov.matrix, fit.tvalues, fit.pvalues

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Return lower and upper limits at the level ``1 - alpha``, a row per effect."""
        return self._fit.conf_int(alpha)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the effects, tests and limits, under statsmodels' own column names."""
        names = ["dy/dx", "Std. Err.", "z", "Pr(>|z|)", "Conf. Int. Low", "Cont. Int. Hi."]
        values = [self.margeff, self.margeff_se, self.tvalues, self.pvalues, self.conf_int(alpha)]
        return pd.DataFrame(np.column_stack(values), self.names, names)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return them as a `Summary`, with intervals at the level ``1 - alpha``."""
        title = f"{self._title.capitalize()}s, {self._source.plain_name}"
        alpha = check_probability("alpha", alpha)
        return Summary([estimates(self._fit, [*self.names], alpha, title, "dy/dx")], [*self._notes])

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _column(self, alpha: float) -> Column:
        fit, column = self._fit, from_record(self._source, "ours", alpha)
        return replace(
            column,
            names=self.names,
            params=fit.params,
            bse=fit.bse,
            pvalues=fit.pvalues,
            intervals=fit.conf_int(alpha),
            variant=f"{column.variant}, dy/dx",
            quantity=self._title,
            ratio="",
        )


def marginal_effects(
    record: Record, at: str, method: str, dummy: bool, unknown: Mapping[str, Any]
) -> MarginalEffects:
    """Check the arguments of `get_margeff`, and apply the delta method."""
    check_choice("at", at, ("overall", "mean"))
    asked = [name for name, value in unknown.items() if not (value is None or value is False)]
    if method != "dydx" or asked:
        what = asked[0] if asked else f"method={method!r}"
        raise OptionError(f"get_margeff gives dy/dx, and takes no {what}. Leave that out.")
    facts, model, ours = record.section(MarginsSection), record.model, record.ours
    assert facts is not None
    constant = np.zeros(len(model.names)) if model.constant is None else model.constant
    kept = np.flatnonzero(constant == 0)
    if not len(kept):
        raise UnavailableError(
            "The model has no slope beside its constant. Give it an intercept and a regressor."
        )
    kind = int(at == "mean"), int(check_flag("dummy", dummy))
    both = facts.effects[kind][kept]
    values, jacobian, freedom = both[:, 0], both[:, 1:], None
    if ours.freedom is not None:
        dfs = np.array([ours.df_of(row[None]) for row in jacobian])
        freedom = Freedom(np.eye(len(kept)), None, coefficients=dfs)
    root = jacobian @ ours.cov.root
    if facts.noise is not None:
        sizes = np.diag(np.linalg.norm(root, axis=1) + np.abs(values) + 1e-100)  # evens out units
        noise = facts.noise[kind][np.ix_(kept, kept)] / np.outer(*[sizes.diagonal()] * 2)
        root = np.hstack([root, Covariance.of(noise, sizes).root])
    fit = Inference(values, Covariance(root), ours.df, ours.use_t, freedom)
    title = "average marginal effect" if at == "overall" else "at-mean marginal effect"
    names, notes = [model.names[j] for j in kept], _notes(record, at, dummy, kept)
    raise_warnings(notes)
    texts: list[Cell] = ["Warning: " * bool(note.category) + note.text for note in notes]
    return MarginalEffects(record, names, fit, title, texts)


def _notes(record: Record, at: str, dummy: bool, kept: Array) -> list[Note]:
    facts, model = record.section(MarginsSection), record.model
    assert facts is not None
    what = "probability" if glm_section(model).family is LOGIT else "mean"
    where = "averaged over" if at == "overall" else "at the mean of"
    rows = "labeled rows" if facts.rows == model.nobs else "labeled and unlabeled rows"
    noise = "take those rows as given" if facts.noise is None else "allow for their being a sample"
    text = (
        f"Effects on the {what} of {model.endog_name}, {where} the {facts.rows:,} {rows}. Standard "
        f"errors ({record.cov_label}) {noise}."
    )
    notes = [Note(text)]
    if facts.noise is not None and record.design.predicts_outcome:
        text = "Marginal effects leave out the unlabeled rows. Look for outliers among those."
        notes.append(Note(text, InferenceWarning))
    if dummies := listing(model.names[j] for j in facts.dummies if j in kept):
        how = "changes from 0 to 1" if dummy else "slopes; dummy=True gives changes from 0 to 1"
        notes.append(Note(f"For {dummies}, the effects are {how}."))
    if left := [n for j, n in enumerate(model.names) if j not in kept and j != model.intercept]:
        notes.append(Note(f"{listing(left)} stand for the constant, and so have no effect here."))
    if contrasts := _contrasts(model, facts.dummies):
        text = (
            f"For {listing(contrasts)}, the effects are slopes along contrasts, and no changes "
            "between levels. For those, use the default Treatment coding and dummy=True."
        )
        notes.append(Note(text, InferenceWarning))
    if shared := _in_several_terms(model):
        text = (
            f"Several columns depend on {listing(shared)}, and each effect here moves one column "
            "while the others stay, so none is a variable's own effect. For that, "
        )
        if (
            model.weighted_by or glm_section(model).offsets
        ):  # marginaleffects would ignore the first, and fail
            text += "compare result.predict on all rows at two of its values."
        else:
            text += "avg_slopes of the package marginaleffects averages over the labeled rows."
        notes.append(Note(text, InferenceWarning))
    return notes


def _contrasts(model: Description, dummies: list[int]) -> list[str]:
    """The categories whose columns are not dummies of their levels."""
    if (design := model.design_spec) is None:
        return []
    factors = design.layout.factors_of()
    others = (factors[name] for j, name in enumerate(model.names) if j not in dummies)
    alone = dict.fromkeys(own[0] for own in others if len(own) == 1)
    return [factor for factor in alone if not isinstance(design.layout.factors[factor], int)]


def _in_several_terms(model: Description) -> list[Any]:
    """The variables that several terms read, or a numeric factor with several columns."""
    if (design := model.design_spec) is None:
        return []
    counts = Counter[Any]()
    for term, _ in design.layout.terms:
        kinds = (design.layout.factors[factor] for factor in term)
        wide = len(term) > 1 or any(isinstance(kind, int) and kind > 1 for kind in kinds)
        counts.update(columns_of(design.expressions[factor] for factor in term) * (1 + wide))
    return [name for name, count in counts.items() if count > 1]
