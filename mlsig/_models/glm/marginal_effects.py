"""The public `MarginalEffects` of a logit or Poisson fit, with their covariance and notes."""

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
        The columns of the design matrix, without the constant.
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
        self._source = record
        self._fit = fit
        self._title = title
        self._notes = notes
        self.names = list(names)
        self.margeff = fit.params.copy()
        self.margeff_se = fit.bse
        self.margeff_cov = fit.cov.matrix
        self.tvalues = fit.tvalues
        self.pvalues = fit.pvalues

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Return lower and upper limits at the level ``1 - alpha``, a row per effect."""
        return self._fit.conf_int(alpha)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the effects, tests and limits, under statsmodels' own column names."""
        names = ["dy/dx", "Std. Err.", "z", "Pr(>|z|)", "Conf. Int. Low", "Cont. Int. Hi."]
        values = [self.margeff, self.margeff_se, self.tvalues, self.pvalues, self.conf_int(alpha)]
        return pd.DataFrame(np.column_stack(values), self.names, names)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the effects as a `Summary`, with intervals at the level ``1 - alpha``."""
        title = f"{self._title.capitalize()}s, {self._source.labeled_fit_name}"
        alpha = check_probability("alpha", alpha)
        return Summary([estimates(self._fit, [*self.names], alpha, title, "dy/dx")], [*self._notes])

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _column(self, alpha: float) -> Column:
        fit = self._fit
        return replace(
            from_record(self._source, "ours", alpha),
            names=self.names,
            params=fit.params,
            bse=fit.bse,
            pvalues=fit.pvalues,
            intervals=fit.conf_int(alpha),
            shows_marginal_effects=True,
            quantity=self._title,
            ratio="",
        )


def marginal_effects(
    record: Record, at: str, method: str, dummy: bool, unknown: Mapping[str, Any]
) -> MarginalEffects:
    """Check the arguments of `get_margeff`, and apply the delta method.

    The fit has stored the k effects and their (k, d) Jacobian J in the d coefficients. With V for
    the covariance of the coefficients, that of the effects is J V J'. If the effects were averaged
    over the labeled rows alone, the covariance of that average is added.
    """
    check_choice("at", at, ("overall", "mean"))
    unsupported = [name for name, value in unknown.items() if not (value is None or value is False)]
    if method != "dydx" or unsupported:
        argument = unsupported[0] if unsupported else f"method={method!r}"
        raise OptionError(f"get_margeff gives dy/dx, and takes no {argument}. Leave that out.")
    margins = record.section(MarginsSection)
    assert margins is not None
    model, ours = record.model, record.ours
    constant = np.zeros(len(model.names)) if model.constant is None else model.constant
    slopes = np.flatnonzero(constant == 0)
    if not len(slopes):
        raise UnavailableError(
            "The model has no slope beside its constant. Give it an intercept and a regressor."
        )
    # The section has the effects for each combination of `at` and `dummy`.
    choice = int(at == "mean"), int(check_flag("dummy", dummy))
    effects_and_jacobian = margins.effects[choice][slopes]
    effects = effects_and_jacobian[:, 0]
    jacobian = effects_and_jacobian[:, 1:]
    freedom = None
    if ours.freedom is not None:
        dfs = np.array([ours.df_of(row[None]) for row in jacobian])
        freedom = Freedom(np.eye(len(slopes)), None, coefficients=dfs)
    cov_root = jacobian @ ours.cov.root
    if margins.noise is not None:
        # The effects may have very different units, so they are scaled before the factorisation.
        scales = np.linalg.norm(cov_root, axis=1) + np.abs(effects) + 1e-100
        scaled_noise = margins.noise[choice][np.ix_(slopes, slopes)] / np.outer(scales, scales)
        cov_root = np.hstack([cov_root, Covariance.of(scaled_noise, np.diag(scales)).root])
    fit = Inference(effects, Covariance(cov_root), ours.df, ours.use_t, freedom)
    title = "average marginal effect" if at == "overall" else "at-mean marginal effect"
    notes = _notes(record, at, dummy, slopes)
    raise_warnings(notes)
    texts: list[Cell] = [f"Warning: {note.text}" if note.category else note.text for note in notes]
    return MarginalEffects(record, [model.names[j] for j in slopes], fit, title, texts)


def _notes(record: Record, at: str, dummy: bool, slopes: Array) -> list[Note]:
    """Return the notes and warnings on the effects of the columns at the positions `slopes`."""
    model = record.model
    margins = record.section(MarginsSection)
    assert margins is not None
    quantity = "probability" if glm_section(model).family is LOGIT else "mean"
    where = "averaged over" if at == "overall" else "at the mean of"
    rows = "labeled rows" if margins.rows == model.nobs else "labeled and unlabeled rows"
    if margins.noise is None:
        treatment_of_rows = "take those rows as given"
    else:
        treatment_of_rows = "allow for their being a sample"
    text = (
        f"Effects on the {quantity} of {model.endog_name}, {where} the {margins.rows:,} {rows}. "
        f"Standard errors ({record.cov_label}) {treatment_of_rows}."
    )
    notes = [Note(text)]
    if margins.noise is not None and record.design.predicts_outcome:
        text = "Marginal effects leave out the unlabeled rows. Look for outliers among those."
        notes.append(Note(text, InferenceWarning))
    if dummies := listing(model.names[j] for j in margins.dummies if j in slopes):
        how = "changes from 0 to 1" if dummy else "slopes; dummy=True gives changes from 0 to 1"
        notes.append(Note(f"For {dummies}, the effects are {how}."))
    spanning_constant = [
        name for j, name in enumerate(model.names) if j not in slopes and j != model.intercept
    ]
    if spanning_constant:
        text = f"{listing(spanning_constant)} stand for the constant, and so have no effect here."
        notes.append(Note(text))
    if factors := _factors_with_contrasts(model, margins.dummies):
        text = (
            f"For {listing(factors)}, the effects are slopes along contrasts, and no changes "
            "between levels. For those, use the default Treatment coding and dummy=True."
        )
        notes.append(Note(text, InferenceWarning))
    if variables := _variables_in_several_columns(model):
        text = (
            f"Several columns depend on {listing(variables)}, and each effect here moves one "
            "column while the others stay, so none is a variable's own effect. For that, "
        )
        # The package marginaleffects would ignore weights, and would fail on an offset.
        if model.weighted_by or glm_section(model).offsets:
            text += "compare result.predict on all rows at two of its values."
        else:
            text += "avg_slopes of the package marginaleffects averages over the labeled rows."
        notes.append(Note(text, InferenceWarning))
    return notes


def _factors_with_contrasts(model: Description, dummies: list[int]) -> list[str]:
    """Return the categorical factors whose main effects are not coded as dummies of the levels."""
    if (spec := model.design_spec) is None:
        return []
    factors_of = spec.layout.factors_of()
    non_dummies = [factors_of[name] for j, name in enumerate(model.names) if j not in dummies]
    main_effects = dict.fromkeys(factors[0] for factors in non_dummies if len(factors) == 1)
    return [factor for factor in main_effects if not isinstance(spec.layout.factors[factor], int)]


def _variables_in_several_columns(model: Description) -> list[Any]:
    """Return the variables that are in several terms, in an interaction, or in a spline or such."""
    if (spec := model.design_spec) is None:
        return []
    uses = Counter[Any]()
    for term, _ in spec.layout.terms:
        widths = (spec.layout.factors[factor] for factor in term)  # or levels, for a category
        has_wide_factor = any(isinstance(width, int) and width > 1 for width in widths)
        variables = columns_of(spec.expressions[factor] for factor in term)
        uses.update(variables)
        if len(term) > 1 or has_wide_factor:
            uses.update(variables)  # such a term is enough by itself, so it counts twice
    return [name for name, count in uses.items() if count > 1]
