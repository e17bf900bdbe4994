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
from .._record.inference import Inference
from .._record.record import Description, Record
from .factors import Factor, level_text, split, term_of

ODDS_RATIO = "odds ratio"
RATE_RATIO = "rate ratio"
_LEARNER_WIDTH = 34


@dataclass(frozen=True)
class Column:
    """A fit from any package. What it cannot tell is None, NaN or empty."""

    estimator: str
    outcome: str
    names: list[str]
    params: Array
    bse: Array
    pvalues: Array
    intervals: Array
    use_t: bool
    nobs: int | None
    covariance: str  # in our words, such as "classical", "HC1" or "cluster"
    rsquared: float = np.nan  # with any effects
    rsquared_adj: float = np.nan
    rsquared_within: float = np.nan
    prsquared: float = np.nan
    wald: tuple[float, float] = (np.nan, np.nan)  # chi-square of the slopes, and the fit's p-value
    clusters: Sequence[int] = ()  # in each dimension
    clustered_by: Sequence[str | None] = ()
    effects: Sequence[str] = ()  # absorbed, as "a" or "a:b"
    dropped: Sequence[str] = ()  # as collinear
    held_at_zero: Sequence[str] = ()  # those of them against which others are then measured
    labels: Mapping[str, str] = field(default_factory=dict)
    categories: Mapping[str, Sequence[Any]] = field(default_factory=dict)  # by a factor's code
    unlabeled: int | None = None
    learner: str = ""
    learner_matters: bool = False  # to the standard errors
    variant: str = ""  # of the estimator, such as "weighted"
    small_sample: bool = False
    ratio: str = ""  # what the exponential of a slope is, such as "odds ratio"
    quantity: str = ""  # what `params` are, if not coefficients: that ratio, or a marginal effect

    @property
    def eform(self) -> bool:
        """Whether it shows ratios."""
        return self.quantity == self.ratio != ""

    def exponentiated(self) -> Column:
        """As ratios, if it has them. As in Stata, their standard errors are the delta method's."""
        if not self.ratio:
            return self
        with np.errstate(over="ignore"):
            ratios, limits = np.exp(self.params), np.exp(self.intervals)
        errors = ratios * self.bse
        return replace(self, params=ratios, bse=errors, intervals=limits, quantity=self.ratio)

    def statistic(self, j: int) -> float:
        """A coefficient's z or t, which for a ratio is that of its log."""
        value, error = self.params[j], self.bse[j]
        return (value * np.log(value) if self.eform else value) / error if error else np.nan

    @property
    def heading(self) -> str:
        """The estimator, as printed."""
        return ", ".join(filter(None, (self.estimator, self.variant)))

    def position(self, name: str) -> int | None:
        """Where it has a coefficient, if it does."""
        return self.names.index(name) if name in self.names else None

    def levels(self, factor: Factor) -> list[str]:
        """All levels of a category in their order, or none if they are unknown."""
        values, seen = self.categories.get(factor.code, ()), self._seen[None, factor.code]
        for spell in (repr, str):  # patsy's way, and formulaic's
            levels = [level_text(v if isinstance(v, str) else spell(v)) for v in values]
            if seen <= set(levels):
                return levels
        return []

    def contrasted(self, name: str, factor: Factor) -> frozenset[str | None]:
        """The levels that have a column beside this factor's, in the term of a coefficient."""
        return self._seen[term_of(name), factor.code]

    def base(self, name: str, factor: Factor) -> str | None:
        """The level against which this factor of a coefficient is measured, if that is known."""
        key = term_of(name), factor.code
        if factor.has_base_level and key not in self._bases:
            missing = [level for level in self.levels(factor) if level not in self._seen[key]]
            self._bases[key] = missing[0] if len(missing) == 1 else factor.named_base
        return self._bases[key] if factor.has_base_level else None

    @cached_property
    def _bases(self) -> dict[tuple[str, str], str | None]:
        return {}

    @cached_property
    def _seen(self) -> dict[tuple[str | None, str], frozenset[str | None]]:
        """By term and category, the levels that are set against a base; under None, all."""
        seen: dict[tuple[str | None, str], set[str | None]] = defaultdict(set)
        for name in (*self.names, *self.dropped):
            for factor in filter(lambda factor: factor.is_dummy, split(name)):
                seen[None, factor.code].add(factor.level)
                if factor.has_base_level:
                    seen[term_of(name), factor.code].add(factor.level)
        return defaultdict(frozenset, {key: frozenset(own) for key, own in seen.items()})


class Tabulated(ABC):
    """Something other than a fit that `table` and `plot_coefficients` can show as one."""

    @abstractmethod
    def _column(self, alpha: float) -> Column:
        """Return it as a column, with intervals at the level ``1 - alpha``."""


def from_record(record: Record, kind: str, alpha: float) -> Column:
    """Return our fit, or its "classical" or "robust" twin. It works after `remove_data`."""
    fit: Inference = getattr(record, kind)
    model, settings = record.model, record.settings
    wald = record.wald(kind, model.model_constraints(False))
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
        "wald": (wald.chi2, wald.f_pvalue if fit.use_t else wald.chi2_pvalue),
        "clusters": details.get("clusters", ()),
        "clustered_by": details.get("groups", ()),
        "small_sample": fit.freedom is not None,
    }
    if kind == "ours":
        fields |= from_description(model, record.rsquared) | _fields_of_our_fit(record)
    else:
        fields |= from_description(model, record.labeled_rsquared)
        fields["estimator"] = record.plain_name
        fields["covariance"] = settings.cov_label if kind == "robust" else "classical"
    for section in record.all_sections:
        fields |= section.table_fields(record, kind)
    return Column(**fields)


def _fields_of_our_fit(record: Record) -> dict[str, Any]:
    on_sample = record.settings.target == "sample"
    return {
        "estimator": "mlsig",
        "variant": "weighted" if record.model.weighted_by else "",
        "covariance": f"{record.cov_label}, sample" if on_sample else record.cov_label,
        "unlabeled": record.unlabeled,
        "learner": learner_label(record),
        "learner_matters": any([record.unlabeled, on_sample, record.design.learners_always_matter]),
    }


def from_description(model: Description, rsquared: float) -> dict[str, Any]:
    """Return the fields that hold for our fit and for statsmodels' fit on its rows alike."""
    factors = {} if model.design_spec is None else model.design_spec.layout.factors
    held_at_zero = []
    if (dependence := model.dependence) is not None:
        held_at_zero = [dependence.names[j] for j in dependence.dropped if dependence.sizes[j]]
    return {
        "effects": [],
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
