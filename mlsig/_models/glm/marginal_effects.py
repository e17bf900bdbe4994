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
        self, record: Record, names: list[str], fit: Inference, title: str, notes: list[Note]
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
        notes: list[Cell] = [
            f"Warning: {note.text}" if note.category else note.text
            for note in [*self._notes, *self._doubts(self._source.notes)]
        ]
        return Summary([estimates(self._fit, [*self.names], alpha, title, "dy/dx")], notes)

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
            doubts=self._doubts([*self._source.notes, *self._notes]),
        )

    def _doubts(self, notes: list[Note]) -> list[Note]:
        """Return the notes that doubt these effects, each with only the effects that it doubts.

        An effect is 0 just when its coefficient is, so a doubt about one test covers the other.
        """
        narrowed = []
        for note in notes:
            if note.coefficients is not None:
                note = replace(note, coefficients=[n for n in note.coefficients if n in self.names])
            narrowed.append(note)
        return [note for note in narrowed if note.doubts_tests]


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
    if margins is None:
        raise UnavailableError(
            "A fit with focus has no marginal effects, whose standard errors would need those of "
            "the controls' shape. Use MLAdjOLS with the same focus, whose coefficients are "
            "differences in probabilities or in mean counts."
        )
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
    return MarginalEffects(record, [model.names[j] for j in slopes], fit, title, notes)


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
        text = "Marginal effects leave out the unlabeled rows, "
        if record.fell_back:
            text += "as the fit does."
        else:
            text += "which would at least double them. Look for extreme regressors in those rows."
        # The standard errors allow for the smaller average, so the tests hold.
        notes.append(Note(text, InferenceWarning, coefficients=[]))
    if dummies := listing(model.names[j] for j in margins.dummies if j in slopes):
        how = "changes from 0 to 1" if dummy else "slopes; dummy=True gives changes from 0 to 1"
        notes.append(Note(f"For {dummies}, the effects are {how}."))
    spanning_constant = [
        name for j, name in enumerate(model.names) if j not in slopes and j != model.intercept
    ]
    if spanning_constant:
        text = f"{listing(spanning_constant)} stand for the constant, and so have no effect here."
        notes.append(Note(text))
    return [*notes, *_contrast_notes(model, margins), *_shared_variable_notes(model, margins)]


def _contrast_notes(model: Description, margins: MarginsSection) -> list[Note]:
    """Warn of categorical factors whose main effects are not coded as dummies of the levels."""
    if (spec := model.design_spec) is None:
        return []
    factors_of = spec.layout.factors_of()
    main_effects = {
        name: factors_of[name][0]
        for name in model.names
        if len(factors_of[name]) == 1
        and not isinstance(spec.layout.factors[factors_of[name][0]], int)
    }
    columns = [name for name in main_effects if model.names.index(name) not in margins.dummies]
    if not columns:
        return []
    factors = listing(dict.fromkeys(main_effects[name] for name in columns))
    text = (
        f"For {factors}, the effects are slopes along contrasts, and no changes between levels. "
        "For those, use the default Treatment coding and dummy=True."
    )
    reason = "the effects of contrasts are not changes between levels"
    return [Note(text, InferenceWarning, reason=reason, coefficients=columns)]


def _shared_variable_notes(model: Description, margins: MarginsSection) -> list[Note]:
    """Warn of variables that are in several columns, whether the formula or the data show it."""
    variables, columns = _shared_in_formula(model)
    derived = [[model.names[j] for j in positions] for positions in margins.derived]
    # The formula does not know how these columns were made, so no package can move them together.
    precomputed = [names for names in derived if not set(names) <= columns]
    for names in precomputed:
        variables += names[1:]
        columns.update(names)
    if not variables:
        return []
    text = f"Several columns depend on {listing(dict.fromkeys(variables))}"
    if precomputed:
        examples = (f"{name} is a function of {' and '.join(of)}" for name, *of in precomputed)
        text += f" ({listing(examples, 3)})"
    text += (
        ", and each effect here moves one column while the others stay, so none is a variable's "
        "own effect. "
    )
    if precomputed:
        text += (
            "For that, compare result.predict on all rows at two of its values, with the other "
            "columns computed again."
        )
    elif _suits_marginaleffects(model):
        text += "For that, use avg_slopes of the package marginaleffects, on the labeled rows."
    else:
        text += "For that, compare result.predict on all rows at two of its values."
    reason = "several terms depend on one variable, and none of their effects is that variable's"
    in_doubt = [name for name in model.names if name in columns]
    return [Note(text, InferenceWarning, reason=reason, coefficients=in_doubt)]


def _shared_in_formula(model: Description) -> tuple[list[Any], set[str]]:
    """Return the variables in several terms, an interaction or a spline, and all their columns."""
    if (spec := model.design_spec) is None:
        return [], set()
    uses = Counter[Any]()
    variables_of = {}
    for term, _ in spec.layout.terms:
        widths = (spec.layout.factors[factor] for factor in term)  # or levels, for a category
        has_wide_factor = any(isinstance(width, int) and width > 1 for width in widths)
        variables_of[term] = columns_of(spec.expressions[factor] for factor in term)
        uses.update(variables_of[term])
        if len(term) > 1 or has_wide_factor:
            uses.update(variables_of[term])  # such a term is enough by itself, so it counts twice
    shared = [name for name, count in uses.items() if count > 1]
    terms = {term for term, variables in variables_of.items() if set(variables) & set(shared)}
    return shared, {name for name, term in spec.layout.factors_of().items() if term in terms}


def _suits_marginaleffects(model: Description) -> bool:
    """Return whether the package marginaleffects would give this model's effects.

    It ignores weights, and fails on an offset. It also evaluates the formula afresh on the moved
    rows, so that a spline's knots or a column's mean would move with them.
    """
    spec = model.design_spec
    assert spec is not None
    has_state = spec.contextual or any(factor.transforms for factor in spec.expressions.values())
    return not (model.weighted_by or glm_section(model).offsets or has_state)
