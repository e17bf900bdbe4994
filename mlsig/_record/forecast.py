"""A fit's standard errors and power, at other numbers of labeled and unlabeled rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from ..exceptions import UnavailableError
from .record import Record

_MOST = 10**15  # labeled rows that are tried
_LEAST_PER_COEFFICIENT = 10  # with fewer, large-sample variances say little


@dataclass(frozen=True)
class Forecast:
    """For one coefficient: variance = noise / labeled + rest / (labeled + unlabeled)."""

    noise: float
    rest: float
    ols: float  # robust least squares' variance times the labeled rows
    df_per_row: float
    least: int  # labeled rows

    @classmethod
    def of(cls, record: Record, j: int) -> Forecast:
        """The variance of the correction falls with the labels, and the rest with all rows."""
        if record.split is not None or record.settings.tail_guard:
            raise UnavailableError(
                "plan cannot project the covariance of method='split' or tail_guard=True. Fit "
                "again without that."
            )
        n, own = record.model.nobs, record.cov_e.variances[j]
        rest = (record.ours.cov.variances[j] - own) * (n + record.unlabeled)
        # Complete cases may be biased, and then no number of them would do.
        ols = np.nan if record.labeling else n * record.robust.cov.variances[j]
        least = min(n, _LEAST_PER_COEFFICIENT * len(record.model.names))
        return cls(n * own, max(rest, -n * own), ols, record.ours.dfs[j] / n, least)

    def without_learner(self) -> Forecast:
        """That of robust least squares on the labeled rows."""
        return replace(self, noise=self.ols, rest=0)

    def std_err(self, labeled: Any, unlabeled: Any) -> Any:
        """The projected standard error."""
        return np.sqrt(np.maximum(self.noise / labeled + self.rest / (labeled + unlabeled), 0))

    def power(self, labeled: Any, unlabeled: Any, effect: float, alpha: float) -> Any:
        """The chance that the two-sided test rejects 0, if the coefficient is `effect`."""
        df = np.clip(self.df_per_row * labeled, 1, 1e12)
        critical = special.stdtrit(df, alpha / 2)
        with np.errstate(all="ignore"):
            shift = np.divide(effect, self.std_err(labeled, unlabeled))
        return special.stdtr(df, critical + shift) + special.stdtr(df, critical - shift)

    def needed(self, suffices: Any, most: int | None) -> float:
        """The least number of labeled rows that `suffices`; infinite if `most` does not."""
        low, high = self.least - 1, most or _MOST
        if not suffices(high):
            return np.inf
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if suffices(middle) else (middle, high)
        return float(high)
