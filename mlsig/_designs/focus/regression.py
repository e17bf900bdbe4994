"""The regression of the outcome on the focus and its controls, to which columns can be added."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._core.arrays import Array, scale_rows
from ..._core.labeled import LeastSquares
from ..._core.projection import CollinearError, Projection
from ..._core.rule import Rule
from ..._fit.base_model import GoodnessOfFit, Model
from ..._fit.context import FitContext
from ...exceptions import DataError

_SPANNED = 1e-6  # a column adds nothing if a regression leaves less than this share of its length


@dataclass(frozen=True)
class Regression:
    """A model's fit on k columns of controls, followed by p columns of the focus.

    Because of that order, the first k coordinates of its projection span the controls, and the last
    p span what those leave of the focus.
    """

    model: Model
    fit: LeastSquares
    k: int
    # The focus's columns that the controls would span, were some column not left out for that
    # reason. If they would span only a combination, these are all of them.
    determined: frozenset[int] = frozenset()

    @classmethod
    def of(cls, model: Model, rule: Rule, controls: Array, focus: Array) -> Regression:
        """Fit the model again, on the (n, k) `controls` and the (n, p) `focus`."""
        model = model.with_exog(np.hstack([controls, focus]))
        return cls(model, model.fit(rule), controls.shape[1])

    @property
    def controls(self) -> Array:
        """The (n, k) columns of the controls."""
        return self.model.sample.exog[:, : self.k]

    @property
    def focus(self) -> Array:
        """The (n, p) columns of the focus."""
        return self.model.sample.exog[:, self.k :]

    @cached_property
    def working(self) -> tuple[Projection, Array]:
        """The fit as weighted least squares, and its residuals."""
        return self.model.unscaled_regression(self.fit)

    @cached_property
    def on_controls(self) -> Projection:
        """The projection on the controls alone, with the weights of `working`."""
        return self.working[0].first(self.k)

    def focus_less_effects(self) -> Array:
        """Return the (n, p) focus, less any absorbed effects that its regression estimates."""
        if self.on_controls.effects is None:
            return self.focus
        coef, resid = self.on_controls.regress(self.focus)
        return self.controls @ coef + resid

    def outcome_less_focus(self) -> Array:
        """Return the (n,) working outcome, less the fitted part of the focus and of any effects."""
        return self.controls @ self.fit.params[: self.k] + self.working[1]

    def goodness(self, context: FitContext) -> GoodnessOfFit:
        """Return the residuals and the R-squared of this regression."""
        return self.model.goodness_of_fit(replace(context, labeled_fit=self.fit), self.fit.params)

    def with_controls(self, columns: Array) -> Regression:
        """Return the fit with those of the (n, m) columns that add something and can be fitted."""
        room = self.fit.projection.df_resid // 2
        columns = columns[:, independent_columns(self.on_controls, columns)[:room]]
        kept = independent_columns(self.working[0], columns)
        regression = self._extended(columns[:, kept])
        determined = self._spanned_by(columns) if len(kept) < columns.shape[1] else frozenset()
        return replace(regression, determined=self.determined | determined)

    def _spanned_by(self, columns: Array) -> frozenset[int]:
        """Return the focus's columns that these and the controls span, or else all of them."""
        positions, last = range(self.focus.shape[1]), columns.shape[1]
        with_each = (np.column_stack([columns, self.focus[:, j]]) for j in positions)
        adds = [last in independent_columns(self.on_controls, both) for both in with_each]
        return frozenset([j for j in positions if not adds[j]] or positions)

    def _extended(self, columns: Array) -> Regression:
        """Add the columns, except any that would separate the outcome of a logit or Poisson fit."""
        if not columns.size:
            return self
        with suppress(DataError, CollinearError):
            controls = np.hstack([self.controls, columns])
            return Regression.of(self.model, self.fit.rule, controls, self.focus)
        if columns.shape[1] == 1:
            return self
        earlier, later = np.array_split(columns, 2, axis=1)
        return self._extended(earlier)._extended(later)


def independent_columns(projection: Projection, columns: Array) -> list[int]:
    """Return the positions of the columns that the projection and the earlier ones do not span."""
    if not columns.size:
        return []
    resid = scale_rows(projection.regress(columns)[1], projection.root)
    # Rounding error grows with a column's level, and not only with its spread.
    sizes = np.abs(columns - columns.mean(axis=0)) + _SPANNED * np.abs(columns)
    lengths = np.linalg.norm(scale_rows(sizes, projection.root), axis=0)
    kept: list[int] = []
    for j, column in enumerate(resid.T):
        column = column - resid[:, kept] @ (resid[:, kept].T @ column)
        if (length := np.linalg.norm(column)) > _SPANNED * lengths[j]:
            resid[:, j] = column / length
            kept.append(j)
    return kept
