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
    """Σ k(|t - u|) s_t s_u', where s_t is the sum of p_i r_i over the rows of period t.

    Periods are the distinct times of all rows, labeled or not, in order. A lag is one step there.
    """

    name = "HAC"
    kind = support.HAC
    supports = TESTED_OPTIONS
    noun = "periods"
    keywords = ("maxlags", "time", "kernel", "weights_func", "use_correction")

    maxlags: int | None
    kernel: str
    corrects: bool
    function: Any = None  # the user's kernel, until the rule is bound
    periods: Any = None  # sorted keys
    weights: Any = None  # k(0), ..., k(maxlags)

    @classmethod
    def read(cls, cov_kwds: Mapping[str, Any], paired: bool) -> tuple[Rule, dict[str, IdInput]]:
        """See `Rule`."""
        if "kernel" in cov_kwds and "weights_func" in cov_kwds:
            raise OptionError("kernel and weights_func are two names for one thing. Give one.")
        kernel = cov_kwds.get("kernel", cov_kwds.get("weights_func", "bartlett"))
        if not callable(kernel):
            check_choice("kernel", kernel, tuple(_KERNELS))
        lags = check_count("maxlags", cov_kwds["maxlags"], 0) if "maxlags" in cov_kwds else None
        corrects = check_flag("use_correction", cov_kwds.get("use_correction", False))
        named = kernel if isinstance(kernel, str) else getattr(kernel, "__name__", "custom")
        rule = cls(lags, named, corrects, kernel if callable(kernel) else None)
        return rule, {ROLE: IdInput(cov_kwds.get("time"), "time", "time", ordered=True)}

    def bound(self, distinct: Callable[[str], Array]) -> HAC:
        """See `Rule`."""
        periods, lags = distinct(ROLE), self.maxlags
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
        """See `Rule`."""
        kernel = "" if self.kernel == "bartlett" else f", {self.kernel}"
        return f"HAC, {counted(len(self.weights) - 1, 'lag')}{kernel}"

    @property
    def details(self) -> dict[str, Any]:
        """See `Rule`."""
        return {"maxlags": self.maxlags, "kernel": self.kernel, "use_correction": self.corrects}

    def folds(self, n: int, ids: Ids) -> BlockFolds:
        """See `Rule`."""
        return BlockFolds(ids.groups(ROLE), self.periods, len(self.weights) - 1)

    def collect(self, values: Array, ids: Ids) -> Scores:
        """See `Rule`."""
        return ids.groups(ROLE).sum(values)

    def scores(self, sums: Scores, size: Size) -> Scores:
        """See `Rule`."""
        return sums.scaled(np.sqrt(size.rows / size.df) if self.corrects else 1)

    def cross(self, scores: Scores) -> Array:
        """See `Rule`."""
        series = np.zeros((len(self.periods), scores.values.shape[1]))
        series[np.searchsorted(self.periods, scores.keys)] = scores.values  # type: ignore[arg-type]
        total = (self.weights[0] - 1) / 2 * series.T @ series
        for lag, weight in enumerate(self.weights[1:], 1):
            total += weight * (series[lag:].T @ series[:-lag])
        return total + total.T

    def df(self, ids: Ids, df_resid: int) -> int:
        """See `Rule`."""
        periods = ids.groups(ROLE)
        return df_resid if len(periods) == len(periods.codes) else min(len(periods) - 1, df_resid)

    def freedom(self, labeled_fit: LeastSquares, estimate: Estimate) -> Freedom:
        """As if periods were clusters; then each lag's products add variance of their own."""
        design = DesignSpread.of(
            labeled_fit.projection, labeled_fit.ids.groups(ROLE), self.reduces_bias
        )
        penalty = float(2 * self.weights[1:] @ self.weights[1:] / len(self.periods))
        return Freedom(
            labeled_fit.projection.basis,
            [*self.score_spreads(estimate), design],
            labeled_fit.df,
            penalty,
        )

    def notes(self, ids: Ids) -> list[Note]:
        """See `Rule`."""
        periods, notes = ids.groups(ROLE), []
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
            notes.append(Note(text, InferenceWarning))
        text = "HAC errors assume a stationary series, with little dependence beyond their lags."
        return [*notes, Note(text)]


@dataclass(frozen=True)
class BlockFolds:
    """Runs of consecutive periods. A fold does not train on the `gap` periods to either side."""

    labeled: Groups
    periods: Array
    gap: int

    @property
    def units(self) -> Array | None:
        """See `FoldScheme`."""
        return self.labeled.codes if len(self.labeled) < len(self.labeled.codes) else None

    def draw(self, count: int, repeats: int, rng: np.random.Generator) -> Folds:
        """See `FoldScheme`."""
        if repeats > 1:
            raise OptionError("n_repeats would repeat the very same blocks of time. Leave it out.")
        require_enough(len(self.labeled), count, "period")
        assignment = self.labeled.codes * count // len(self.labeled)
        steps, folds = (
            np.searchsorted(self.periods, self.labeled.keys)[self.labeled.codes],
            Folds([assignment]),
        )
        for fold in range(count):
            own = steps[assignment == fold]
            near = (steps >= own.min() - self.gap) & (steps <= own.max() + self.gap)
            if near.all():
                raise DataError(
                    f"No labeled row lies more than {counted(self.gap, 'period')} from fold "
                    f"{fold + 1}, so it has nothing to train on. Lower maxlags, or use more folds."
                )
            folds.buffers[0, fold] = near
        return folds

    def check(self, folds: Folds) -> None:
        """See `FoldScheme`."""
        require_whole(folds, self.labeled, "period")
        for assignment in folds.assignments:
            if np.count_nonzero(np.diff(self.labeled.per_group(assignment))) > assignment.max():
                text = (
                    "The folds are not blocks of time, so a learner can read an outcome from its "
                    "neighbours, and standard errors can be too small. Give folds as a count."
                )
                return folds.notes.append(Note(text, InferenceWarning))

    def route(self, assignment: Array, seed: int) -> Route:
        """A row joins the nearest labeled period."""
        steps = np.searchsorted(self.periods, self.labeled.keys)
        nearest = np.searchsorted((steps[1:] + steps[:-1]) / 2, np.arange(len(self.periods)))
        return _ByPeriod(self.periods, self.labeled.per_group(assignment)[nearest])


@dataclass(frozen=True)
class _ByPeriod:
    periods: Array
    folds: Array

    def __call__(self, positions: Array, ids: Ids) -> Array:
        return self.folds[np.searchsorted(self.periods, ids[ROLE]).clip(max=len(self.folds) - 1)]
