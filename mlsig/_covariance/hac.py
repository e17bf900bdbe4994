"""Newey and West's covariance for time series, and Driscoll and Kraay's where times repeat."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _support as support
from .._core.arrays import Array
from .._core.folds import Folds, Route, require_enough, require_whole
from .._core.freedom import DesignSpread, Freedom
from .._core.groups import Groups, Ids, Scores
from .._core.labeled import Estimate, LeastSquares
from .._core.rule import TESTED_OPTIONS, IdInput, Rule, Size
from .._messages import Note, check_choice, check_count, check_flag, counted
from ..exceptions import DataError, InferenceWarning, OptionError

ROLE = "time"
FEW_PERIODS = 30
_KERNELS: dict[str, Callable[[int], Array]] = {
    "bartlett": lambda lags: 1 - np.arange(lags + 1) / (lags + 1),
    "uniform": lambda lags: np.ones(lags + 1),
}


@dataclass(frozen=True)
class HAC(Rule):
    """The covariance Σ k(|t - u|) s_t s_u' over all periods t and u, for a kernel k.

    The score s_t is the sum of p_i r_i over the rows of period t. The periods are the distinct
    times of all rows, labeled or not, in order. A lag is one step in that order.
    """

    name = "HAC"
    kind = support.HAC
    supports = TESTED_OPTIONS
    noun = "periods"
    keywords = ("maxlags", "time", "kernel", "weights_func", "use_correction")

    maxlags: int | None
    kernel: str
    use_correction: bool  # whether to multiply the covariance by n / (n - d)
    function: Any = None  # the user's kernel, until `bound` has evaluated it
    periods: Any = None  # the sorted keys of all periods, set by `bound`
    weights: Any = None  # k(0), ..., k(maxlags), set by `bound`

    @classmethod
    def read(cls, cov_kwds: Mapping[str, Any], paired: bool) -> tuple[Rule, dict[str, IdInput]]:
        """Check the kernel and the lags, and return the rule and the id of the rows' times."""
        if "kernel" in cov_kwds and "weights_func" in cov_kwds:
            raise OptionError("kernel and weights_func are two names for one thing. Give one.")
        kernel = cov_kwds.get("kernel", cov_kwds.get("weights_func", "bartlett"))
        if not callable(kernel):
            check_choice("kernel", kernel, tuple(_KERNELS))
        lags = check_count("maxlags", cov_kwds["maxlags"], 0) if "maxlags" in cov_kwds else None
        use_correction = check_flag("use_correction", cov_kwds.get("use_correction", False))
        kernel_name = kernel if isinstance(kernel, str) else getattr(kernel, "__name__", "custom")
        rule = cls(lags, kernel_name, use_correction, kernel if callable(kernel) else None)
        return rule, {ROLE: IdInput(cov_kwds.get("time"), "time", "time", ordered=True)}

    def for_data(self, distinct: Callable[[str], Array]) -> HAC:
        """Return the rule with the data's periods, the number of lags and the kernel's weights."""
        periods = distinct(ROLE)
        lags = self.maxlags
        if lags is None:  # Newey and West's rule of thumb, as in statsmodels
            lags = int(4 * (len(periods) / 100) ** (2 / 9))
        if lags >= len(periods) - 1:
            raise DataError(
                f"maxlags={lags} needs more than the {counted(len(periods), 'period')} that the "
                "data have. Lower it, or check time."
            )
        try:
            weights = np.asarray((self.function or _KERNELS[self.kernel])(lags), dtype=float)
        except (TypeError, ValueError):
            weights = np.empty(0)
        if weights.shape != (lags + 1,) or not np.isfinite(weights).all():
            raise OptionError(
                f"Called with maxlags, the kernel must return the {lags + 1} weights of lags 0 to "
                f"{lags}."
            )
        return replace(self, maxlags=lags, function=None, periods=periods, weights=weights)

    @property
    def label(self) -> str:
        """The name with the number of lags, and with the kernel unless it is Bartlett's."""
        kernel = "" if self.kernel == "bartlett" else f", {self.kernel}"
        return f"HAC, {counted(len(self.weights) - 1, 'lag')}{kernel}"

    @property
    def details(self) -> dict[str, Any]:
        """The lags, kernel and correction, as plain data for the record."""
        return {
            "maxlags": self.maxlags,
            "kernel": self.kernel,
            "use_correction": self.use_correction,
        }

    @property
    def group_roles(self) -> tuple[str, ...]:
        """The rows of a period share a score."""
        return (ROLE,)

    def folds(self, n: int, ids: Ids) -> BlockFolds:
        """Return folds that are runs of periods, kept `maxlags` away from their training rows."""
        return BlockFolds(ids.groups(ROLE), self.periods, len(self.weights) - 1)

    def collect(self, values: Array, ids: Ids) -> Scores:
        """Sum (n, d) values over the rows of each period."""
        return ids.groups(ROLE).sum(values)

    def scores(self, sums: Scores, size: Size) -> Scores:
        """Multiply the periods' sums by √(n / (n - d)), if that correction was asked for."""
        return sums.scaled(np.sqrt(size.rows / size.df) if self.use_correction else 1)

    def cross(self, scores: Scores) -> Array:
        """Return the (d, d) covariance less Σ s_t s_t'.

        With Γ_j = Σ_t s_t s_(t-j)', and a sum over the lags j ≥ 1, that is::

            (k(0) - 1) Γ_0 + Σ k(j) (Γ_j + Γ_j')
        """
        series = np.zeros((len(self.periods), scores.values.shape[1]))
        series[np.searchsorted(self.periods, scores.keys)] = scores.values  # type: ignore[arg-type]
        total = (self.weights[0] - 1) / 2 * series.T @ series
        for lag, weight in enumerate(self.weights[1:], 1):
            total += weight * (series[lag:].T @ series[:-lag])
        return total + total.T

    def df(self, ids: Ids, df_resid: int) -> int:
        """Return `df_resid`, capped at the number of periods less 1 if rows share periods."""
        periods = ids.groups(ROLE)
        if len(periods) == len(periods.codes):
            return df_resid
        return min(len(periods) - 1, df_resid)

    def freedom(self, labeled_fit: LeastSquares, estimate: Estimate) -> Freedom:
        """Return the degrees of freedom for `small_sample`, treating periods as clusters.

        The products at each lag j add variance of their own, so 1 / df is raised by 2 Σ k(j)² over
        the number of periods.
        """
        design_spread = DesignSpread.of(
            labeled_fit.projection, labeled_fit.ids.groups(ROLE), self.reduces_bias
        )
        penalty = float(2 * self.weights[1:] @ self.weights[1:] / len(self.periods))
        return Freedom(
            labeled_fit.projection.basis,
            [*self.score_spreads(estimate), design_spread],
            labeled_fit.df,
            penalty,
        )

    def notes(self, ids: Ids) -> list[Note]:
        """Return notes on what HAC assumes of these periods, and refuse a single period."""
        periods = ids.groups(ROLE)
        notes = []
        if len(periods) == 1:
            raise DataError(
                "All labeled rows have one time, which cannot give a covariance. Check time."
            )
        if len(periods) < len(periods.codes):
            text = (
                f"Rows share times, so they are summed over the {len(periods):,} labeled periods "
                "before lags are taken: these are Driscoll-Kraay errors."
            )
            notes.append(Note(text))
        if len(periods) < FEW_PERIODS:
            text = (
                f"There are only {len(periods)} labeled periods, and with fewer than {FEW_PERIODS} "
                "HAC tests reject too often. In a short panel, cluster by unit instead."
            )
            reason = "there are too few periods for HAC standard errors"
            notes.append(Note(text, InferenceWarning, reason=reason))
        text = "HAC errors assume a stationary series, with little dependence beyond their lags."
        return [*notes, Note(text)]


@dataclass(frozen=True)
class BlockFolds:
    """Folds of consecutive periods. A fold does not train on the `gap` periods to either side."""

    labeled: Groups  # the labeled rows, by period
    periods: Array  # the sorted keys of all periods, labeled or not
    gap: int

    @property
    def units(self) -> Array | None:
        """The number of each row's period, or None if no two rows share one."""
        return self.labeled.codes if len(self.labeled) < len(self.labeled.codes) else None

    def draw(self, count: int, repeats: int, rng: np.random.Generator) -> Folds:
        """Cut the labeled periods into `count` runs of nearly equal length, without randomness."""
        if repeats > 1:
            raise OptionError("n_repeats would repeat the very same blocks of time. Leave it out.")
        require_enough(len(self.labeled), count, "period")
        assignment = self.labeled.codes * count // len(self.labeled)
        folds = Folds([assignment])
        # The position of each labeled row's period among all periods, in which lags are counted.
        times = np.searchsorted(self.periods, self.labeled.keys)[self.labeled.codes]
        for fold in range(count):
            held_out = times[assignment == fold]
            near = (times >= held_out.min() - self.gap) & (times <= held_out.max() + self.gap)
            if near.all():
                raise DataError(
                    f"No labeled row lies more than {counted(self.gap, 'period')} from fold "
                    f"{fold + 1}, so it has nothing to train on. Lower maxlags, or use more folds."
                )
            folds.buffers[0, fold] = near
        return folds

    def check(self, folds: Folds) -> None:
        """Refuse the user's folds if they divide a period, and warn if they are not runs."""
        require_whole(folds, self.labeled, "period", "Give folds as a count.")
        for assignment in folds.assignments:
            if np.count_nonzero(np.diff(self.labeled.per_group(assignment))) > assignment.max():
                text = (
                    "The folds are not blocks of time, so a learner can read an outcome from its "
                    "neighbours, and standard errors can be too small. Give folds as a count."
                )
                reason = "the folds of the cross-fitting were not blocks of time"
                folds.notes.append(Note(text, InferenceWarning, reason=reason, ours_only=True))
                return

    def route(self, assignment: Array, seed: int) -> Route:
        """Send each unlabeled row to the fold of the nearest labeled period."""
        times = np.searchsorted(self.periods, self.labeled.keys)
        nearest = np.searchsorted((times[1:] + times[:-1]) / 2, np.arange(len(self.periods)))
        return _PeriodRoute(self.periods, self.labeled.per_group(assignment)[nearest])


@dataclass(frozen=True)
class _PeriodRoute:
    """Sends each row to the fold that was chosen for its period."""

    periods: Array  # the sorted keys of all periods
    folds: Array  # the fold of each

    def __call__(self, positions: Array, ids: Ids) -> Array:
        return self.folds[np.searchsorted(self.periods, ids[ROLE]).clip(max=len(self.folds) - 1)]
