"""The "worlds" that a calibration draws data sets from, and their true coefficients.

A world has the methods `draw` and `coefficients`. `placebo.py` and `redrawn.py` have two more.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.rule import IdInput
from .._data.frames import as_frame, require_columns
from .._fit.base_model import Model
from .._fit.driver import PreparedModel
from .._messages import listing
from .._record.record import Description
from .._sample.sample import Sample
from ..exceptions import DataError, FormulaError, OptionError

Draw = tuple[pd.DataFrame, pd.DataFrame | None]  # the labeled rows, and any unlabeled rows
# The column that numbers the clusters of a draw, so that one that is drawn twice counts as two.
CLUSTER = "mlsig_cluster"


@dataclass(frozen=True)
class Generated:
    """A world whose draws come from the user's data-generating function."""

    generate: Callable[[int, np.random.Generator], Any]
    truth: Any
    n: int
    n_unlabeled: int

    def draw(self, rng: np.random.Generator) -> Draw:
        """Call the function, and return its labeled rows and any unlabeled rows."""
        size = self.n + self.n_unlabeled
        generated = self.generate(size, rng)
        source = "What data(n, rng) returned"
        if isinstance(generated, tuple):
            if self.n_unlabeled:
                raise OptionError("data returns its own unlabeled rows. Leave n_unlabeled out.")
            return as_frame(generated[0], source), as_frame(generated[1], source)
        frame = as_frame(generated, source).reset_index(drop=True)
        if not self.n_unlabeled:
            return frame, None
        if len(frame) != size:
            raise OptionError(f"data({size}, rng) returned {len(frame):,} rows, not {size:,}.")
        return frame.iloc[: self.n], frame.iloc[self.n :]

    def coefficients(self, model: Description) -> pd.Series:
        """Return the true coefficients that the user gave, in the order of the model's names."""
        truth = self.truth
        names = model.names
        if model.controls and model.design_spec is not None:
            # Under a focus, the truth may also have the controls, which are not tested.
            if isinstance(truth, Mapping | pd.Series):
                truth = {name: value for name, value in truth.items() if name not in model.controls}
            elif np.shape(truth) == (len(model.design_spec.layout.names),):
                truth = pd.Series(truth, model.design_spec.layout.names)[names]
        if isinstance(truth, Mapping | pd.Series):
            truth = [truth[name] for name in names] if set(truth.keys()) == set(names) else []
        if np.shape(truth) != (len(names),):
            raise DataError(f"truth must give one value for each of {listing(names, 12)}.")
        coef = pd.Series(truth, names, dtype=float)
        if not np.isfinite(coef).all():
            raise DataError("truth must be finite. Give a number for each coefficient.")
        return coef


def population(
    sample: Sample, frame: pd.DataFrame, groups: Any
) -> tuple[pd.DataFrame, Array | None]:
    """Return the rows of `frame` that `sample` has as labeled, and any cluster key of each.

    A formula whose value in one row depends on the other rows, or on the index, is refused.
    """
    assert sample.design_spec is not None
    sample.design_spec.refuse_contextual("a draw")
    expressions = sample.design_spec.expressions
    reading_index = [name for name in expressions if ".index" in expressions[name].code]
    if reading_index:
        raise FormulaError(
            f"{listing(reading_index)} reads the row labels, which a draw does not keep. Compute "
            "it as a column first."
        )
    row_map = sample.selection.row_map
    frame = frame.iloc[row_map.chosen[row_map.labeled]].reset_index(drop=True)
    if groups is None:
        return frame, None
    require_columns(frame, [groups], "data", "groups must name one of its columns.")
    return frame, sample.with_ids({CLUSTER: IdInput(groups, "groups", "cluster id")}).ids[CLUSTER]


@dataclass(frozen=True)
class Resampled:
    """A world whose draws resample the rows or clusters of the user's table, with replacement."""

    frame: pd.DataFrame
    members: list[Array] | None  # the rows of each cluster; None if single rows are drawn
    model: Model  # the model of the whole table
    truth: pd.Series
    n: int
    n_unlabeled: int
    absorb: list[str]  # the `absorb` argument with which to fit a draw

    @classmethod
    def of(
        cls,
        prepared: PreparedModel,
        frame: pd.DataFrame,
        groups: Any,
        n: int | None,
        n_unlabeled: int,
    ) -> Resampled:
        """Build the world from a model of the whole table, whose fit gives the truth."""
        model = prepared.model
        sample = model.sample
        frame, keys = population(sample, frame, groups)
        members = None
        if keys is not None:
            members = list(pd.Series(keys).groupby(keys, sort=False).indices.values())
        effects = model.projection.effects
        absorb = []
        if sample.absorbed is not None and effects is not None:
            if keys is None:
                raise OptionError(
                    "Resampling single rows would break up the levels of the absorbed effects. "
                    "Cluster by unit, so that units are drawn whole, or give data as a function."
                )
            for columns, levels in zip(sample.absorbed.terms.values(), effects.groups, strict=True):
                interacted = list(columns)
                if levels.is_constant_within(keys):
                    # Each level lies within one cluster. If that is drawn twice, each copy of the
                    # level gets its own effect.
                    interacted.append(CLUSTER)
                absorb.append(":".join(f"Q({column!r})" for column in interacted))
        truth = pd.Series(model.coefficients(), sample.names)
        n = n or len(frame if members is None else members)
        return cls(frame, members, model, truth, n, n_unlabeled, absorb)

    @property
    def size(self) -> int:
        """The number of rows, or of clusters, in the population."""
        return len(self.frame if self.members is None else self.members)

    def draw(self, rng: np.random.Generator) -> Draw:
        """Draw rows or whole clusters, and return the labeled rows and any unlabeled rows."""
        drawn = rng.integers(self.size, size=self.n + self.n_unlabeled)
        cluster_column = {}
        if self.members is None:
            rows = drawn
            n_labeled_rows = self.n
        else:
            clusters = [self.members[i] for i in drawn]
            sizes = [len(cluster) for cluster in clusters]
            cluster_column[CLUSTER] = np.repeat(np.arange(len(clusters)), sizes)
            rows = np.concatenate(clusters)
            n_labeled_rows = sum(sizes[: self.n])
        frame = self.frame.iloc[rows].reset_index(drop=True).assign(**cluster_column)
        unlabeled = frame.iloc[n_labeled_rows:] if self.n_unlabeled else None
        return frame.iloc[:n_labeled_rows], unlabeled

    def coefficients(self, model: Description) -> pd.Series:
        """Return the true coefficients of the regressors as one draw's `model` defines them.

        Transforms such as center() and bs() take their means and knots from the draw. If the
        formula has any, the population is fitted again with the draw's version of them.
        """
        if model.names != list(self.truth.index):
            raise DataError(
                "The draw lacks a level of a category, or has other collinear columns. Raise n, or "
                "merge rare levels."
            )
        assert model.design_spec is not None
        if not any(expression.transforms for expression in model.design_spec.expressions.values()):
            return self.truth
        exog, _ = model.design_spec.read(self.frame, "the population")
        if model.dependence is not None:
            exog = exog[:, model.dependence.kept]
        return pd.Series(self.model.with_exog(exog).coefficients(), model.names)
