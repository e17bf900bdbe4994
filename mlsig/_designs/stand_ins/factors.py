"""Rebuilding the design matrix, and the outcome, where some of their factors are unknown.

A *factor* is one expression of a formula, such as ``np.log(x)`` or ``C(g)``. It is *coded* as its
numbers, or as a dummy for each level but the first. A learned dummy may be a probability.

When regressors are missing, a `RowBlock`'s `exog` is not the design matrix. It holds the coded
factors that are always observed: those that every row has, and the given stand-ins.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._core.arrays import Array
from ..._core.blocks import RowBlock
from ..._core.dependence import Dependence
from ..._formula.patsy_ import Layout
from ..._sample.sample import AlwaysObserved


@dataclass(frozen=True)
class Factors:
    """Which factors are observed or unknown, and how they make the design matrix and the outcome.

    It holds no rows, and so can be sent to Dask's workers.
    """

    layout: Layout  # of the design matrix, with the outcome as its last column
    always_observed: list[str]
    unknown: list[str]  # a factor that is in both lists has a given stand-in
    kept: Array  # the positions of the columns that were not dropped as collinear

    @classmethod
    def of(
        cls, layout: Layout, outcome: str, always_observed: list[str], unknown: list[str]
    ) -> Factors:
        """Add the outcome to the layout of a design matrix."""
        terms = [*layout.terms, _numeric_term(outcome)]
        with_outcome = Layout([*layout.names, outcome], layout.factors | {outcome: 1}, terms)
        return cls(with_outcome, always_observed, unknown, np.arange(len(with_outcome.names)))

    @classmethod
    def of_columns(cls, names: list[str], outcome: str, unknown: list[str]) -> Factors:
        """Describe a model that was given as arrays, in which each column is a factor."""
        layout = Layout(names, dict.fromkeys(names, 1), list(map(_numeric_term, names)))
        always_observed = [name for name in [*names, outcome] if name not in unknown]
        return cls.of(layout, outcome, always_observed, unknown)

    def names(self, factors: Iterable[str]) -> list[str]:
        """Return the names of these factors' coded columns."""
        names = []
        for factor in factors:
            width_or_levels = self.layout.factors[factor]
            if not isinstance(width_or_levels, int):
                names += [f"{factor}[{level}]" for level in width_or_levels[1:]]
            elif width_or_levels == 1:
                names.append(factor)
            else:
                names += [f"{factor}[{j}]" for j in range(width_or_levels)]
        return names

    def code(self, values: Mapping[str, Array], size: int) -> Array:
        """Return the coded columns of `size` rows, from each factor's numbers or level codes."""
        columns = [np.empty((size, 0))]
        for factor, value in values.items():
            width_or_levels = self.layout.factors[factor]
            if isinstance(width_or_levels, int):
                columns.append(value)
            else:
                columns.append(value[:, None] == np.arange(1, len(width_or_levels)))
        return np.column_stack(columns)

    def split(self, factors: list[str], matrix: Array) -> dict[str, Array]:
        """Split a matrix of coded columns into those of each factor."""
        edges = np.cumsum([len(self.names([name])) for name in factors], dtype=int)
        return dict(zip(factors, np.split(matrix, edges, axis=1), strict=False))

    def built_from(self, factors: Iterable[str]) -> Array:
        """Return a mask of the layout's columns that need no factors but these."""
        available = set(factors)
        mask = []
        for term_factors, subterms in self.layout.terms:
            n_columns = sum(width for *_, width in subterms)
            mask += [available.issuperset(term_factors)] * n_columns
        return np.array(mask)

    @property
    def known(self) -> Array:
        """A mask of the layout's columns whose true values every row has."""
        return self.built_from(set(self.always_observed) - set(self.unknown))

    @property
    def all_given(self) -> bool:
        """Whether every unknown factor has a given stand-in, so that none has to be learned."""
        return set(self.unknown) <= set(self.always_observed)

    def fill(self, always_observed: Array, learned: Array | None = None) -> Array:
        """Build all columns of the layout from coded factors.

        Any `learned` values of the unknown factors override their given stand-ins. Without those,
        a factor that has no stand-in is set to 0, and the columns that need it mean nothing.
        """
        n_rows = len(always_observed)
        observed = self.split(self.always_observed, always_observed)
        if learned is None:
            zeros = np.zeros((n_rows, len(self.names(self.unknown))))
            values = self.split(self.unknown, zeros) | observed
        else:
            values = observed | self.split(self.unknown, learned)
        return self.layout.fill(values, n_rows)

    def as_true(self, block: RowBlock) -> RowBlock:
        """Take the given stand-ins as true. The outcome becomes the block's one prediction."""
        columns = self.fill(block.exog)[:, self.kept]
        return replace(block, exog=columns[:, :-1], predictions=columns[:, -1:])

    def dependence_check(self, dependence: Dependence) -> Callable[[Array], Array]:
        """Return a function that finds the rows which break a dependence among known columns."""
        return _DependenceCheck(self, dependence.among(self.known[:-1]))


def _numeric_term(name: str) -> Any:
    """Return the layout's term for one column of numbers."""
    return (name,), [((name,), {}, 1)]


@dataclass(frozen=True)
class _DependenceCheck:
    """Takes the always observed factors, and returns a mask of the rows that break a dependence."""

    factors: Factors
    dependence: Dependence

    def __call__(self, always_observed: Array) -> Array:
        return self.dependence.reduce(self.factors.fill(always_observed)[:, :-1])[1]


@dataclass(frozen=True)
class Rebuild:
    """Takes a block of rows, and returns their known columns and the stand-ins for the others.

    The stand-ins are, in order, the columns built from given stand-ins, any given predictions of
    the outcome, and the columns built from the learners' predictions.
    """

    factors: Factors
    n_given: int  # how many of the block's predictions, at its start, are given ones of the outcome
    blend: Array | None  # combines the other predictions into one for each unknown coded column

    def __call__(self, block: RowBlock) -> tuple[Array, Array]:
        factors, known = self.factors, self.factors.known
        unknown = ~known & np.isin(np.arange(len(known)), factors.kept)
        columns = factors.fill(block.exog)
        stand_ins = [
            columns[:, unknown & factors.built_from(factors.always_observed)],
            block.predictions[:, : self.n_given],
        ]
        if self.blend is not None:
            learned = block.predictions[:, self.n_given :] @ self.blend
            stand_ins.append(factors.fill(block.exog, learned)[:, unknown])
        return columns[:, known], np.hstack(stand_ins)


@dataclass(frozen=True)
class ImputedDesign:
    """The coded factors on the labeled rows, for a model whose unlabeled rows lack regressors."""

    factors: Factors
    always_observed: Array  # the factors that every row has, with any given stand-ins
    truth: Array  # the true values of the unknown factors

    def for_sample(self) -> AlwaysObserved:
        """Return what a `Sample` needs to know of the columns that every row has."""
        factors = self.factors
        names = factors.names(factors.always_observed)
        return AlwaysObserved(
            self.always_observed, names, bool(factors.known[-1]), factors.dependence_check
        )
