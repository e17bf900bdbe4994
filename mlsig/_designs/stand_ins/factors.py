"""Rebuilding the design, and the outcome, where some of their factors are unknown.

A factor is coded as its numbers, or as a dummy for each level but the first. Those may be
probabilities. A block's `exog` holds the *shared* factors: the known ones, and given stand-ins.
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
    """Where each factor lies. It holds no rows, and so can travel to Dask's workers."""

    layout: Layout  # of the design, and last the outcome
    always_observed: list[str]
    unknown: list[str]  # those that are shared too have a given stand-in
    kept: Array  # the columns that were not dropped as collinear

    @classmethod
    def of(
        cls, layout: Layout, outcome: str, always_observed: list[str], unknown: list[str]
    ) -> Factors:
        """Add the outcome to a design's layout."""
        terms = [*layout.terms, _alone(outcome)]
        whole = Layout([*layout.names, outcome], layout.factors | {outcome: 1}, terms)
        return cls(whole, always_observed, unknown, np.arange(len(whole.names)))

    @classmethod
    def of_columns(cls, names: list[str], outcome: str, unknown: list[str]) -> Factors:
        """For an array model, in which each column is a factor."""
        layout = Layout(names, dict.fromkeys(names, 1), list(map(_alone, names)))
        return cls.of(layout, outcome, [n for n in [*names, outcome] if n not in unknown], unknown)

    def names(self, factors: Iterable[str]) -> list[str]:
        """Those of some factors' coded columns."""
        found = []
        for name in factors:
            kind = self.layout.factors[name]
            parts = range(kind) if isinstance(kind, int) else kind[1:]
            found += [name] if kind == 1 else [f"{name}[{part}]" for part in parts]
        return found

    def code(self, values: Mapping[str, Array], size: int) -> Array:
        """Factors side by side, from their numbers or level codes."""
        parts = [np.empty((size, 0))]
        for name, value in values.items():
            kind = self.layout.factors[name]
            dummies = not isinstance(kind, int)
            parts.append(value[:, None] == np.arange(1, len(kind)) if dummies else value)
        return np.column_stack(parts)

    def split(self, factors: list[str], matrix: Array) -> dict[str, Array]:
        """The reverse: each factor's columns."""
        edges = np.cumsum([len(self.names([name])) for name in factors], dtype=int)
        return dict(zip(factors, np.split(matrix, edges, axis=1), strict=False))

    def built_from(self, factors: Iterable[str]) -> Array:
        """A mask of the layout's columns that need no other factors."""
        terms = (t for t, subterms in self.layout.terms for *_, k in subterms for _ in range(k))
        return np.array(list(map(set(factors).issuperset, terms)))

    @property
    def known(self) -> Array:
        """A mask of the layout's columns that every row has."""
        return self.built_from(set(self.always_observed) - set(self.unknown))

    @property
    def all_given(self) -> bool:
        """Whether no factor has to be learned."""
        return set(self.unknown) <= set(self.always_observed)

    def fill(self, always_observed: Array, learned: Array | None = None) -> Array:
        """All columns of the layout. Those that need a factor which is absent mean nothing."""
        if learned is None:
            values = self.split(
                self.unknown, np.zeros((len(always_observed), len(self.names(self.unknown))))
            )
            values |= self.split(self.always_observed, always_observed)
        else:
            values = self.split(self.always_observed, always_observed) | self.split(
                self.unknown, learned
            )
        return self.layout.fill(values, len(always_observed))

    def as_true(self, block: RowBlock) -> RowBlock:
        """The block with the design of the given stand-ins, and their outcome as its prediction."""
        whole = self.fill(block.exog)[:, self.kept]
        return replace(block, exog=whole[:, :-1], predictions=whole[:, -1:])

    def checking(self, dependence: Dependence) -> Callable[[Array], Array]:
        """From shared factors, a mask of the rows that break a dependence among known columns."""
        return _Check(self, dependence.among(self.known[:-1]))


def _alone(name: str) -> Any:
    """The layout's term for one column of numbers."""
    return (name,), [((name,), {}, 1)]


@dataclass(frozen=True)
class _Check:
    factors: Factors
    dependence: Dependence

    def __call__(self, always_observed: Array) -> Array:
        return self.dependence.reduce(self.factors.fill(always_observed)[:, :-1])[1]


@dataclass(frozen=True)
class Rebuild:
    """From a block to its known columns, and the columns that its stand-ins make."""

    factors: Factors
    given: int  # the block's first predictions, which are of the outcome
    blend: Array | None  # from the rest of them to a column for each that is unknown

    def __call__(self, block: RowBlock) -> tuple[Array, Array]:
        factors, known = self.factors, self.factors.known
        unknown = ~known & np.isin(np.arange(len(known)), factors.kept)
        whole = factors.fill(block.exog)
        parts = [whole[:, unknown & factors.built_from(factors.always_observed)]]
        parts.append(block.predictions[:, : self.given])
        if self.blend is not None:
            learned = block.predictions[:, self.given :] @ self.blend
            parts.append(factors.fill(block.exog, learned)[:, unknown])
        return whole[:, known], np.hstack(parts)


@dataclass(frozen=True)
class ImputedDesign:
    """The labeled rows of a model whose unlabeled rows lack regressors."""

    factors: Factors
    always_observed: Array
    truth: Array  # the unknown factors, coded

    def for_sample(self) -> AlwaysObserved:
        """Return what a `Sample` needs to know of the columns that every row has."""
        factors = self.factors
        names = factors.names(factors.always_observed)
        return AlwaysObserved(
            self.always_observed, names, bool(factors.known[-1]), factors.checking
        )
