"""A fit's standard errors and power, at other numbers of labeled and unlabeled rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ..._core.arrays import Array
from ..._record.record import Record
from ..._record.section import Section, span

MAX_ROWS = 10**15  # the largest number of rows that a plan tries or accepts
_MIN_ROWS_PER_COEFFICIENT = 10  # with fewer labeled rows, large-sample variances say little


@dataclass(frozen=True)
class PlanningSection(Section, tag="planning"):
    """What a forecast needs to know besides the fit's covariances."""

    # (2, d): the part of each coefficient's variance that is inversely proportional to the number
    # of labeled rows. Row 0 is for `cov_e`, and row 1 for the labeled fit's robust covariance. It
    # is None if that part is the whole of each.
    variance_from_labels: Array | None
    clusters_partly_labeled: bool  # whether clusters or periods mix labeled and unlabeled rows

    def gain_sentence(self, record: Record) -> str:
        """Say how many labels the labeled fit would need to be as precise as the corrected one."""
        settings = record.settings
        if record.fell_back or not record.unlabeled:
            return ""
        if settings.estimates_label_prob or settings.target == "sample":
            return ""
        n = record.model.nobs
        needed = [
            Forecast.of(record, j, corrected=False).labels_for(variance, n + record.unlabeled)
            for j, variance in enumerate(record.ours.cov.variances)
        ]
        labels = span(np.array(needed), ",.0f")
        if max(needed) >= n + record.unlabeled:  # the cap of `labels_for`
            labels += " (all rows)"
        return f"{record.labeled_fit_name} alone would need {labels} labels to match these {n:,}."


def planning_section(record: Record) -> PlanningSection:
    """Return the planning section, which every record has."""
    section = record.section(PlanningSection)
    assert section is not None
    return section


@dataclass(frozen=True)
class Forecast:
    """How the precision of one coefficient depends on the numbers of rows.

    With n labeled rows among N rows in all, the forecast is::

        variance = labeled_variance / n + full_sample_variance / N
        df = fixed_df + df_per_label * n

    `std_err` and `power` take the numbers of rows as scalars, or as arrays that broadcast.
    """

    labeled_variance: float  # per labeled row
    full_sample_variance: float  # per row, labeled or not; it can be negative
    fixed_df: float
    df_per_label: float
    min_labels: int  # the least number of labeled rows that `labels_needed` returns

    @classmethod
    def of(cls, record: Record, j: int, corrected: bool = True) -> Forecast:
        """Return the forecast for coefficient j of the corrected fit, or else of the labeled fit.

        Let the fit have n labeled rows among N, and the variance v, of which v_L falls with the
        number of labels and the rest with the number of all rows. Then::

            labeled_variance = n v_L
            full_sample_variance = max(N (v - v_L), -n v_L)

        The lower bound keeps every forecast variance from being negative. v_L is from
        `variance_from_labels` if the record has that. Otherwise it is from `cov_e` for the
        corrected fit, and is all of the robust variance for the labeled fit.
        """
        n = record.model.nobs
        section = planning_section(record)
        fit = record.ours if corrected else record.robust
        variance = fit.cov.variances[j]

        if record.settings.estimates_label_prob and not corrected:
            from_labels = np.nan  # complete cases may be biased, however many there are
        elif section.variance_from_labels is not None:
            from_labels = section.variance_from_labels[0 if corrected else 1, j]
        elif corrected:
            from_labels = record.cov_e.variances[j]
        else:
            from_labels = variance

        if section.clusters_partly_labeled:  # further labels bring no further clusters
            fixed_df, df_per_label = fit.dfs[j], 0.0
        else:
            fixed_df, df_per_label = 0.0, fit.dfs[j] / n

        from_all_rows = variance - from_labels
        return cls(
            labeled_variance=n * from_labels,
            full_sample_variance=max(from_all_rows * (n + record.unlabeled), -n * from_labels),
            fixed_df=fixed_df,
            df_per_label=df_per_label,
            min_labels=min(n, _MIN_ROWS_PER_COEFFICIENT * len(record.model.names)),
        )

    def labels_for(self, variance: float, total_rows: int) -> float:
        """Return the number of labeled rows, among `total_rows`, that gives this variance.

        The answer is capped at `total_rows`. No use of the unlabeled rows beats labeling them all,
        so a larger answer would only be estimation error.
        """
        allowed_from_labels = variance - self.full_sample_variance / total_rows
        if allowed_from_labels * total_rows > self.labeled_variance:
            return self.labeled_variance / allowed_from_labels
        return total_rows

    def std_err(self, labeled: Any, unlabeled: Any) -> Any:
        """Return the projected standard error at these numbers of rows."""
        total_rows = labeled + unlabeled
        variance = self.labeled_variance / labeled + self.full_sample_variance / total_rows
        return np.sqrt(np.maximum(variance, 0))

    def power(self, labeled: Any, unlabeled: Any, effect: float, alpha: float) -> Any:
        """Return the chance that the two-sided test rejects 0, if the coefficient is `effect`.

        That is F(c + δ) + F(c - δ), where F is the t distribution function with the forecast's
        degrees of freedom, c = F⁻¹(alpha / 2), and δ = effect / std_err.
        """
        df = np.clip(self.fixed_df + self.df_per_label * labeled, 1, 1e12)
        critical = special.stdtrit(df, alpha / 2)
        with np.errstate(all="ignore"):
            shift = np.divide(effect, self.std_err(labeled, unlabeled))
        return special.stdtr(df, critical + shift) + special.stdtr(df, critical - shift)

    def labels_needed(self, suffices: Callable[[int], bool], max_labels: int | None) -> float:
        """Return the least number of labeled rows that `suffices`, by bisection.

        The answer is at least `min_labels`. It is infinite if `max_labels` does not suffice, where
        None stands for `MAX_ROWS`.
        """
        too_few = self.min_labels - 1
        enough = max_labels or MAX_ROWS
        if not suffices(enough):
            return np.inf
        while enough - too_few > 1:
            middle = (too_few + enough) // 2
            if suffices(middle):
                enough = middle
            else:
                too_few = middle
        return float(enough)
