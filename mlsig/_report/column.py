"""What tables and plots show of one fit, and how it is read from our own record."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._messages import Note
from .._record.inference import Inference
from .._record.record import Description, Record
from .factors import Factor, level_text, split, term_of

ODDS_RATIO = "odds ratio"
RATE_RATIO = "rate ratio"
_LEARNER_WIDTH = 34


@dataclass(frozen=True)
class Column:
    """One fit, from any package, as tables and plots show it.

    A field is None, NaN or empty if the fit does not provide it.
    """

    estimator: str
    outcome: str
    names: list[str]
    params: Array
    bse: Array
    pvalues: Array
    intervals: Array
    use_t: bool
    nobs: int | None
    covariance: str  # the name of its type, such as "classical", "HC1" or "cluster"
    covariance_adjustments: str = ""  # follows that name, such as " + tail guard"
    targets_sample: bool = False  # whether the fit had target="sample"
    rsquared: float = np.nan  # counting any absorbed effects as regressors
    rsquared_adj: float = np.nan
    is_mean: bool = False  # whether the model is an intercept alone, whose R-squared says nothing
    rsquared_within: float = np.nan
    prsquared: float = np.nan
    wald: tuple[float, float] = (np.nan, np.nan)  # chi-square of the slopes, and the fit's p-value
    clusters: Sequence[int] = ()  # the number of clusters in each dimension
    clustered_by: Sequence[str | None] = ()
    effects: Sequence[str] = ()  # absorbed, as "a" or "a:b"
    controls: Sequence[str] = ()  # the formula's columns that are fitted, but not reported
    flexible_controls: Sequence[str] = ()  # the variables whose shape was learned
    dropped: Sequence[str] = ()  # the columns that were dropped as collinear
    held_at_zero: Sequence[str] = ()  # the dropped columns that others are then measured against
    labels: Mapping[str, str] = field(default_factory=dict)  # of the data's variables
    # The levels of each categorical factor, by the factor's code.
    categories: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    unlabeled: int | None = None  # the number of unlabeled rows
    learner: str = ""
    learner_matters: bool = False  # whether the learner affects the standard errors
    method_note: str = ""  # sentences that say what was done to the usual estimates
    variant: str = ""  # of the estimator, such as "weighted"
    shows_marginal_effects: bool = False
    small_sample: bool = False
    ratio: str = ""  # what the exponential of a slope is, such as "odds ratio"
    quantity: str = ""  # what `params` are, if not coefficients: that ratio, or a marginal effect
    doubts: Sequence[Note] = ()  # the fit's warnings that tests of these coefficients are unsound

    @property
    def eform(self) -> bool:
        """Whether `params` are exponentiated coefficients, such as odds ratios."""
        return self.quantity == self.ratio != ""

    def exponentiated(self) -> Column:
        """Return the column with odds or rate ratios, or unchanged if the model has none.

        As in Stata, the standard errors of the ratios come from the delta method.
        """
        if not self.ratio:
            return self
        with np.errstate(over="ignore"):
            ratios, limits = np.exp(self.params), np.exp(self.intervals)
        errors = ratios * self.bse
        return replace(self, params=ratios, bse=errors, intervals=limits, quantity=self.ratio)

    def statistic(self, j: int) -> float:
        """Return the z or t of coefficient j. For a ratio, that is the statistic of its log."""
        value, std_err = self.params[j], self.bse[j]
        if not std_err:
            return np.nan
        if self.eform:
            return value * np.log(value) / std_err  # the log's standard error is std_err / value
        return value / std_err

    @property
    def heading(self) -> str:
        """The estimator as a table's header prints it, such as "mlsig, weighted"."""
        words = [self.estimator, self.variant]
        if self.shows_marginal_effects:
            words.append("dy/dx")
        return ", ".join(word for word in words if word)

    def is_doubted(self, j: int) -> bool:
        """Return whether the fit warned that the test of coefficient j cannot be trusted."""
        return any(note.doubts(self.names[j]) for note in self.doubts)

    def includes(self, name: str) -> bool:
        """Return whether the fit has this regressor, whether or not it reports its coefficient."""
        return name in self.names or name in self.controls or name in self.flexible_controls

    def position(self, name: str) -> int | None:
        """Return the position of a coefficient, or None if the fit does not have it."""
        return self.names.index(name) if name in self.names else None

    def levels(self, factor: Factor) -> list[str]:
        """Return all levels of a categorical factor in their order, or none if they are unknown."""
        values = self.categories.get(factor.code, ())
        levels_with_dummies = self._dummy_levels[None, factor.code]
        for spell in (repr, str):  # patsy writes a level with repr, and formulaic with str
            levels = [level_text(v if isinstance(v, str) else spell(v)) for v in values]
            if levels_with_dummies <= set(levels):
                return levels
        return []

    def contrasted(self, name: str, factor: Factor) -> frozenset[str | None]:
        """Return the factor's levels that have a dummy in the term of the coefficient `name`."""
        return self._dummy_levels[term_of(name), factor.code]

    def base(self, name: str, factor: Factor) -> str | None:
        """Return the base level of a factor in the coefficient `name`, or None if it is unknown."""
        if not factor.has_base_level:
            return None
        key = term_of(name), factor.code
        if key not in self._bases:
            with_dummy = self._dummy_levels[key]
            without_dummy = [level for level in self.levels(factor) if level not in with_dummy]
            self._bases[key] = without_dummy[0] if len(without_dummy) == 1 else factor.named_base
        return self._bases[key]

    @cached_property
    def _bases(self) -> dict[tuple[str, str], str | None]:
        """A cache of the answers of `base`, by term and factor code."""
        return {}

    @cached_property
    def _dummy_levels(self) -> dict[tuple[str | None, str], frozenset[str | None]]:
        """The levels that have a dummy, even a dropped one.

        The key (term, factor code) gives those that are contrasted with a base level in that term.
        The key (None, factor code) gives those of any dummy in any term.
        """
        levels: dict[tuple[str | None, str], set[str | None]] = defaultdict(set)
        for name in (*self.names, *self.dropped):
            for factor in split(name):
                if factor.is_dummy:
                    levels[None, factor.code].add(factor.level)
                if factor.has_base_level:
                    levels[term_of(name), factor.code].add(factor.level)
        return defaultdict(frozenset, {key: frozenset(levels[key]) for key in levels})


class Tabulated(ABC):
    """Something other than a fit that `table` and `plot_coefficients` can show as one."""

    @abstractmethod
    def _column(self, alpha: float) -> Column:
        """Return it as a column, with intervals at the level ``1 - alpha``."""


def from_record(record: Record, kind: str, alpha: float) -> Column:
    """Return the "ours", "classical" or "robust" fit as a column, even after `remove_data`."""
    if kind != "ours":
        record = record.whole or record
    fit: Inference = getattr(record, kind)
    model, settings = record.model, record.settings
    constraints, doubts = model.model_constraints(False), record.doubts(kind)
    wald = record.wald(kind, constraints)
    wald_pvalue = wald.f_pvalue if fit.use_t else wald.chi2_pvalue
    slopes = [model.names[j] for j in np.flatnonzero(constraints.any(axis=0))]
    if any(note.doubts(name) for note in doubts for name in slopes):
        wald_pvalue = np.nan
    details = {} if kind == "classical" else settings.cov_details
    fields: dict[str, Any] = {
        "outcome": model.endog_name,
        "names": model.names,
        "params": fit.params,
        "bse": fit.bse,
        "pvalues": fit.pvalues,
        "intervals": fit.conf_int(alpha),
        "use_t": fit.use_t,
        "nobs": model.nobs,
        "wald": (wald.chi2, wald_pvalue),
        "doubts": doubts,
        "clusters": details.get("clusters", ()),
        "clustered_by": details.get("groups", ()),
        "small_sample": fit.freedom is not None,
    }
    if kind == "ours":
        fields |= from_description(model, record.rsquared) | _fields_of_our_fit(record)
    else:
        fields |= from_description(model, record.labeled_rsquared)
        fields["estimator"] = record.labeled_fit_name
        fields["covariance"] = settings.cov_label if kind == "robust" else "classical"
    for section in record.all_sections:
        fields |= section.table_fields(record, kind)
    return Column(**fields)


def _fields_of_our_fit(record: Record) -> dict[str, Any]:
    """Return the fields of a `Column` in which our fit differs from those on the labeled rows."""
    on_sample = record.settings.target == "sample"
    can_matter = any([record.unlabeled, on_sample, record.design.learners_always_matter])
    sections = (record.design, *record.sections)
    return {
        "estimator": "mlsig",
        "variant": "weighted" if record.model.weighted_by else "",
        "covariance": record.unadjusted_cov_label,
        "covariance_adjustments": record.cov_adjustments,
        "targets_sample": on_sample,
        "unlabeled": record.unlabeled,
        "learner": learner_label(record),
        "learner_matters": can_matter and record.predictions_have_weight,
        "method_note": " ".join(filter(None, (part.table_note(record) for part in sections))),
    }


def from_description(model: Description, rsquared: float) -> dict[str, Any]:
    """Return the fields that hold for our fit and for statsmodels' fit on its rows alike."""
    factors = {} if model.design_spec is None else model.design_spec.layout.factors
    held_at_zero = []
    if (dependence := model.dependence) is not None:
        # A column of zeros is left out, since no other column is measured against it.
        held_at_zero = [dependence.names[j] for j in dependence.dropped if dependence.sizes[j]]
    return {
        "effects": [],
        "is_mean": not model.df_model,
        "controls": model.controls,
        "dropped": model.dropped_columns,
        "held_at_zero": held_at_zero,
        "labels": model.variable_labels,
        "categories": {code: kind for code, kind in factors.items() if not isinstance(kind, int)},
        **model.kind.fit_statistics(model, rsquared),
    }


def learner_label(record: Record) -> str:
    """Name the learners in a few words."""
    names = record.design.learner_names(record)
    label = " + ".join(names)
    if len(label) > _LEARNER_WIDTH and len(names) > 1:
        return f"blend of {len(names)}"
    return label
