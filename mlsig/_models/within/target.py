"""What learners are trained on when effects are absorbed."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..._core.arrays import Array, root_of, scale_rows
from ..._core.effects import Effects
from ..._learning.targets import TrainingSet, subsample

_ENOUGH_LEVELS = 50  # below this many units, a subsample takes single rows and not whole units


@dataclass(frozen=True)
class WithinResidual:
    """A `Target`: what a within regression on the training rows leaves of the outcome.

    So a held-out unit needs no effect of its own. The regression's fitted values are added back to
    the predictions, from the demeaned regressors that begin the second half of the inputs.
    """

    endog: Array
    exog: Array
    effects: Effects
    n_inputs: int  # the number of columns that learners see
    max_rows: int | None  # about as many rows as a fold trains on, at most

    @cached_property
    def _units(self) -> Array:
        """Each row's unit, numbered by first appearance so that renaming changes nothing."""
        return pd.factorize(self.effects.largest.codes)[0]

    def training_set(self, rows: Array) -> TrainingSet:
        """Run the within regression on these rows, and return its residuals."""
        rows = self._bounded(rows)
        effects = self.effects.take(rows)
        demeaned = effects.demean(np.column_stack([self.exog[rows], self.endog[rows]]))
        weighted = scale_rows(demeaned, root_of(effects.weights))
        norms = np.linalg.norm(weighted[:, :-1], axis=0)
        norms[norms == 0] = 1
        slopes = np.linalg.lstsq(weighted[:, :-1] / norms, weighted[:, -1], rcond=1e-9)[0] / norms
        coef = np.zeros(self.n_inputs)
        coef[self.n_inputs // 2 :][: len(slopes)] = slopes
        resid = demeaned[:, -1] - demeaned[:, :-1] @ slopes
        # A singleton's residual is 0 whatever its outcome, and would teach only that.
        kept = effects.informative if len(effects.informative) else slice(None)
        return TrainingSet(rows[kept], resid[kept], coef)

    def _bounded(self, rows: Array) -> Array:
        """Subsample whole units, before demeaning, which takes much of the time."""
        if self.max_rows is None or len(rows) <= self.max_rows:
            return rows
        units_kept = self.max_rows / len(rows) * len(self.effects.largest)
        keys = self._units[rows] if units_kept >= _ENOUGH_LEVELS else rows
        chosen = rows[subsample(keys, self.max_rows, seed=len(rows))]
        return chosen if len(chosen) > self.max_rows / 10 else rows
