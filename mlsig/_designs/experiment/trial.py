"""An experiment under one covariance: its units, the arms' shares, and the first and third fits."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._core.arrays import Array, scale_rows
from ..._core.effects import Effects
from ..._core.groups import Groups, Scores
from ..._core.labeled import LeastSquares
from ..._core.projection import Projection
from ..._messages import listing
from ..._sample.sample import Sample
from ...exceptions import DataError
from .all_arms import Copies, Shares
from .assignment import Assignment
from .reading import Experiment

_ROUNDING = 1e-8


@dataclass(frozen=True)
class Trial:
    """All that the estimate needs but the predictions."""

    experiment: Experiment
    units: Groups | None  # the clusters, if each is in one arm
    assignment: Assignment
    unadjusted_fit: LeastSquares
    copies: Copies
    confounded: (
        Array  # the columns for whose sake `unadjusted_fit` gives every block the same shares
    )
    centres: bool  # whether the terms are centred within blocks
    weights: Array | None  # of `unadjusted_fit`

    @classmethod
    def of(cls, experiment: Experiment, sample: Sample, labeled_fit: LeastSquares) -> Trial:
        """Work out the design from the rows, and from the clusters of `labeled_fit`."""
        n = len(sample.endog)
        roles = labeled_fit.rule.cluster_roles
        units, assignment = assigned(experiment, labeled_fit.ids.groups(*roles) if roles else None)
        _refuse_determined(sample, experiment)
        blocks = np.zeros(n, dtype=int) if experiment.blocks is None else experiment.blocks.codes
        shares, weights = assignment.shares[blocks].T, sample.selection.weights
        overall = np.tile(np.bincount(assignment.arms)[:, None] / len(assignment.arms), n)

        # What the blocks' shares lead one to expect of the design. Unless the formula controls for
        # that, its coefficients would mix the effects of the arms with those of the blocks.
        expected = np.einsum("an,and->nd", shares - overall, experiment.exog_by_arm)
        unadjusted_fit, confounded = (
            labeled_fit,
            ~_spans(labeled_fit.projection, expected, sample.exog),
        )
        if confounded.any():
            factors = (overall / shares)[experiment.arms.codes, np.arange(n)]
            weights = scale_rows(factors, weights)
            unadjusted_fit = _weighted(sample, labeled_fit, weights)
        parts = np.ones(n) if units is None else 1 / np.bincount(units.codes)[units.codes]
        in_use = Shares(experiment.arms.codes, 0 * blocks if confounded.any() else blocks, parts)
        copies = Copies.of(unadjusted_fit, experiment.exog_by_arm, in_use, sample.selection.weights)

        probe = np.random.default_rng(0).normal(size=(blocks.max() + 1, 1))[blocks]
        per_unit = labeled_fit.rule.independent or units is not None
        centres = (
            per_unit and blocks.any() and not _spans(labeled_fit.projection, probe, probe).all()
        )
        return cls(
            experiment,
            units,
            assignment,
            unadjusted_fit,
            copies,
            confounded,
            bool(centres),
            weights,
        )

    @property
    def df(self) -> int:
        """The degrees of freedom of t and F. Centring within blocks uses some up."""
        if self.centres:
            return min(self.unadjusted_fit.df, self.assignment.df)
        return self.unadjusted_fit.df

    def centred(self, scores: Scores) -> Scores:
        """Allow for blocks that the formula lacks. Its own dummies would have done so already."""
        return self.assignment.centred(scores) if self.centres else scores

    def df_of(self, scores: Scores) -> float:
        """How many independent terms these are worth."""
        return min(len(scores.values) - 1, self.assignment.effective_df)

    def per_unit(self, columns: Array) -> Array:
        """Each unit's means."""
        return columns if self.units is None else self.units.mean(columns)

    def block_inputs(self, features: Array) -> Array:
        """What adjustment sees of the blocks: dummies, or if they are small the features' means."""
        if (blocks := self.experiment.blocks) is None:
            return np.empty((len(features), 0))
        if self.assignment.has_small_blocks:
            return blocks.groups.mean(features)[blocks.codes]
        return 1.0 * (blocks.codes[:, None] == np.arange(1, len(blocks)))


def assigned(experiment: Experiment, clusters: Groups | None) -> tuple[Groups | None, Assignment]:
    """The clusters if they were assigned whole, and how they, or else the rows, were dealt."""
    arms, name = experiment.arms.codes, experiment.arms.name
    blocks = np.zeros_like(arms) if experiment.blocks is None else experiment.blocks.codes
    units = clusters if clusters is not None and clusters.hold_constant(arms) else None
    if units is not None:
        if not units.hold_constant(blocks):
            raise DataError(
                f"{name} was assigned by cluster, but some clusters lie in more than one block. "
                "Give as blocks the strata within which whole clusters were assigned."
            )
        arms, blocks = units.per_group(arms), units.per_group(blocks)
    if len(alone := np.flatnonzero(np.bincount(arms) < 2)):
        raise DataError(
            f"The arm {listing(experiment.arms.labels[j] for j in alone)} of {name} has a single "
            f"{'row' if units is None else 'cluster'}, which cannot give a variance. Merge it with "
            "another arm, or drop it."
        )
    return units, Assignment(arms, blocks)


def _spans(projection: Projection, columns: Array, like: Array) -> Array:
    """Which of these columns the design holds, up to the rounding error of columns `like` them."""
    rest = np.linalg.norm(projection.regress(columns)[1], axis=0)
    return rest <= _ROUNDING * np.linalg.norm(like, axis=0)


def _weighted(sample: Sample, labeled_fit: LeastSquares, weights: Array) -> LeastSquares:
    effects, exog = labeled_fit.projection.effects, sample.exog
    if effects is not None:
        effects = Effects(effects.groups, weights)
        exog = effects.demean(exog)
    return LeastSquares.fit(
        Projection.fit(exog, weights, effects), sample.endog, labeled_fit.rule, labeled_fit.ids
    )


def _refuse_determined(sample: Sample, experiment: Experiment) -> None:
    """Copies keep the other regressors as they are, which is absurd if those give the arm away."""
    fixed, arms = sample.exog[:, ~experiment.depends_on_arm], experiment.arms
    if not experiment.depends_on_arm.any():
        raise DataError(
            f"No column of the design depends on {arms.name}. Check the formula's terms in it."
        )
    dummies = pd.get_dummies(arms.codes).to_numpy(float)
    if fixed.shape[1]:
        q = Projection.fit(fixed).q
        rest = np.linalg.norm(dummies - q @ (q.T @ dummies), axis=0)
        if (rest < _ROUNDING * np.linalg.norm(dummies, axis=0)).any():
            raise DataError(
                f"The other regressors determine {arms.name}, as do dummies for the assigned "
                f"clusters or columns computed from it. Drop them, or write them in terms of "
                f"{arms.name} in the formula."
            )
