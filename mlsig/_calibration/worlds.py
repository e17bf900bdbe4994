"""Where draws come from, and their true coefficients."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.projection import Projection
from .._core.rule import IdInput
from .._data.frames import as_frame, require_columns
from .._fit.base_model import Model
from .._fit.driver import PreparedModel
from .._messages import listing
from .._record.record import Description
from .._sample.sample import Sample
from ..exceptions import DataError, FormulaError, OptionError

Draw = tuple[pd.DataFrame, pd.DataFrame | None]
CLUSTER = "mlsig_cluster"  # a cluster that is drawn twice counts as two


@dataclass(frozen=True)
class Generated:
    """The user's data-generating function."""

    generate: Callable[[int, np.random.Generator], Any]
    truth: Any
    n: int
    n_unlabeled: int

    def draw(self, rng: np.random.Generator) -> Draw:
        """Labeled and unlabeled rows."""
        size = self.n + self.n_unlabeled
        made, source = self.generate(size, rng), "What data(n, rng) returned"
        if isinstance(made, tuple):
            if self.n_unlabeled:
                raise OptionError("data returns its own unlabeled rows. Leave n_unlabeled out.")
            return as_frame(made[0], source), as_frame(made[1], source)
        frame = as_frame(made, source).reset_index(drop=True)
        if not self.n_unlabeled:
            return frame, None
        if len(frame) != size:
            raise OptionError(f"data({size}, rng) returned {len(frame):,} rows, not {size:,}.")
        return frame.iloc[: self.n], frame.iloc[self.n :]

    def coefficients(self, model: Description) -> pd.Series:
        """The truth, in the order of the model's names."""
        truth, names = self.truth, model.names
        if isinstance(truth, Mapping | pd.Series):
            truth = [truth[name] for name in names] if set(truth.keys()) == set(names) else []
        if np.shape(truth) != (len(names),):
            raise DataError(f"truth must give one value for each of {listing(names, 12)}.")
        found = pd.Series(truth, names, dtype=float)
        if not np.isfinite(found).all():
            raise DataError("truth must be finite. Give a number for each coefficient.")
        return found


def population(
    sample: Sample, frame: pd.DataFrame, groups: Any
) -> tuple[pd.DataFrame, Array | None]:
    """The rows that a model of the whole frame uses, and their clusters' keys."""
    assert sample.design_spec is not None
    sample.design_spec.refuse_contextual("a draw")
    if indexed := [n for n, e in sample.design_spec.expressions.items() if ".index" in e.code]:
        raise FormulaError(
            f"{listing(indexed)} reads the row labels, which a draw does not keep. Compute it "
            "as a column first."
        )
    row_map = sample.selection.row_map
    frame = frame.iloc[row_map.chosen[row_map.labeled]].reset_index(drop=True)
    if groups is None:
        return frame, None
    require_columns(frame, [groups], "data", "groups must name one of its columns.")
    return frame, sample.with_ids({CLUSTER: IdInput(groups, "groups", "cluster id")}).ids[CLUSTER]


@dataclass(frozen=True)
class Resampled:
    """The user's frame as a population, drawn from with replacement."""

    frame: pd.DataFrame
    members: list[Array] | None  # the rows of each cluster
    model: Model  # of the whole frame
    truth: pd.Series
    n: int
    n_unlabeled: int
    absorb: list[str]  # the effects, as a draw must take them

    @classmethod
    def of(
        cls,
        prepared: PreparedModel,
        frame: pd.DataFrame,
        groups: Any,
        n: int | None,
        n_unlabeled: int,
    ) -> Resampled:
        """From a model of the whole frame, whose fit is the truth."""
        model, sample = prepared.model, prepared.model.sample
        frame, keys = population(sample, frame, groups)
        members = None
        if keys is not None:
            members = list(pd.Series(keys).groupby(keys, sort=False).indices.values())
        effects, absorb = model.projection.effects, []
        if sample.absorbed is not None and effects is not None:
            if keys is None:
                raise OptionError(
                    "Resampling single rows would break up the levels of the absorbed effects. "
                    "Cluster by unit, so that units are drawn whole, or give data as a function."
                )
            # A unit that is drawn twice gets an effect for each copy.
            for columns, levels in zip(sample.absorbed.terms.values(), effects.groups, strict=True):
                copies = [CLUSTER] * levels.hold_constant(keys)
                absorb.append(":".join(f"Q({column!r})" for column in [*columns, *copies]))
        truth = pd.Series(model.coefficients(), sample.names)
        n = n or len(frame if members is None else members)
        return cls(frame, members, model, truth, n, n_unlabeled, absorb)

    @property
    def size(self) -> int:
        """The rows, or clusters, of the population."""
        return len(self.frame if self.members is None else self.members)

    def draw(self, rng: np.random.Generator) -> Draw:
        """Labeled and unlabeled rows, or whole clusters."""
        rows, cut, extra = rng.integers(self.size, size=self.n + self.n_unlabeled), self.n, {}
        if self.members is not None:
            parts = [self.members[i] for i in rows]
            extra[CLUSTER] = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
            rows, cut = np.concatenate(parts), sum(map(len, parts[: self.n]))
        frame = self.frame.iloc[rows].reset_index(drop=True).assign(**extra)
        return frame.iloc[:cut], frame.iloc[cut:] if self.n_unlabeled else None

    def coefficients(self, model: Description) -> pd.Series:
        """The truth in a draw's own terms: center() and bs() take their state from the draw."""
        if model.names != list(self.truth.index):
            raise DataError(
                "The draw lacks a level of a category, or has other collinear columns. Raise n, or "
                "merge rare levels."
            )
        assert model.design_spec is not None
        if not any(expression.transforms for expression in model.design_spec.expressions.values()):
            return self.truth
        exog, _ = model.design_spec.read(self.frame, "the population")
        exog = exog if model.dependence is None else exog[:, model.dependence.kept]
        sample, effects = self.model.sample, self.model.projection.effects
        exog = exog if effects is None else effects.demean(exog)
        projection = Projection.fit(exog, sample.selection.weights, effects)
        recoded = replace(self.model, sample=replace(sample, exog=exog), projection=projection)
        return pd.Series(recoded.coefficients(), model.names)
