"""A fit's standard errors and power, at other numbers of labeled and unlabeled rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ..._core.arrays import Array
from ..._record.record import Record
from ..._record.section import Section, span

MOST = 10**15  # labeled rows that are tried
_LEAST_PER_COEFFICIENT = 10  # with fewer, large-sample variances say little


@dataclass(frozen=True)
class PlanningSection(Section, tag="planning"):
    """What a forecast needs to know besides the fit's covariances."""

    # (2, d): the parts of the variances in `cov_e`, and then of the robust labeled fit's, that fall
    # as 1 / labels. None if the whole of each does.
    variance_from_labels: Array | None
    clusters_partly_labeled: bool  # or periods

    def gain(self, record: Record) -> str:
        """Say how many labels the usual fit would need to be as precise as ours."""
        settings, n = record.settings, record.model.nobs
        if record.fell_back or not record.unlabeled:
            return ""
        if settings.estimates_label_prob or settings.target == "sample":
            return ""
        needed = [
            Forecast.of(record, j, ours=False).labels_for(variance, n + record.unlabeled)
            for j, variance in enumerate(record.ours.cov.variances)
        ]
        labels = span(np.array(needed), ",.0f")
        return f"{record.labeled_fit_name} alone would need {labels} labels to match these {n:,}."


def planning_section(record: Record) -> PlanningSection:
    """Return the section, which every record has."""
    section = record.section(PlanningSection)
    assert section is not None
    return section


@dataclass(frozen=True)
class Forecast:
    """For one coefficient: variance = noise / labeled + rest / (labeled + unlabeled)."""

    noise: float
    rest: float
    df: tuple[float, float]  # of its test: a constant, and a number per labeled row
    least: int  # labeled rows

    @classmethod
    def of(cls, record: Record, j: int, ours: bool = True) -> Forecast:
        """Our fit's, or that of robust least squares.

        The variance of the correction falls with the labels, and the rest with all rows.
        """
        fit, n = record.ours if ours else record.robust, record.model.nobs
        total = fit.cov.variances[j]
        own = record.cov_e.variances[j] if ours else total
        section = planning_section(record)
        if section.variance_from_labels is not None:
            own = section.variance_from_labels[0 if ours else 1, j]
        df = (fit.dfs[j], 0.0) if section.clusters_partly_labeled else (0.0, fit.dfs[j] / n)
        if (
            record.settings.estimates_label_prob and not ours
        ):  # complete cases may be biased, however many
            own = np.nan
        rest = max((total - own) * (n + record.unlabeled), -n * own)
        return cls(n * own, rest, df, min(n, _LEAST_PER_COEFFICIENT * len(record.model.names)))

    def labels_for(self, variance: float, rows: int) -> float:
        """The labeled rows, of so many in all, that give this variance.

        No use of the unlabeled rows beats labeling them all, so more than that would be noise.
        """
        left = variance - self.rest / rows
        return self.noise / left if left * rows > self.noise else rows

    def std_err(self, labeled: Any, unlabeled: Any) -> Any:
        """The projected standard error."""
        return np.sqrt(np.maximum(self.noise / labeled + self.rest / (labeled + unlabeled), 0))

    def power(self, labeled: Any, unlabeled: Any, effect: float, alpha: float) -> Any:
        """The chance that the two-sided test rejects 0, if the coefficient is `effect`."""
        df = np.clip(self.df[0] + self.df[1] * labeled, 1, 1e12)
        critical = special.stdtrit(df, alpha / 2)
        with np.errstate(all="ignore"):
            shift = np.divide(effect, self.std_err(labeled, unlabeled))
        return special.stdtr(df, critical + shift) + special.stdtr(df, critical - shift)

    def needed(self, suffices: Any, most: int | None) -> float:
        """The least number of labeled rows that `suffices`; infinite if `most` does not."""
        low, high = self.least - 1, most or MOST
        if not suffices(high):
            return np.inf
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if suffices(middle) else (middle, high)
        return float(high)
