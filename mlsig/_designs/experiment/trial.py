"""What a fit knows of an experiment before any learner is trained.

An `Experiment` has the arms and blocks of the rows. A `Trial` adds what depends on the covariance
that `fit` was given, since its clusters say whether rows or whole clusters were assigned. Whichever
was assigned is called a *unit*. An arm's *share* is its fraction of the units, overall or in a
block.
"""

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
from .all_arms import ArmShares, Copies
from .assignment import Assignment
from .reading import Experiment

_ROUNDING = 1e-8  # a residual below this fraction of a column's length counts as zero


@dataclass(frozen=True)
class Trial:
    """Everything that an experiment's estimate needs, except the predictions.

    Attributes
    ----------
    experiment : Experiment
        The arms, the blocks, and the regressors in every arm.
    units : Groups or None
        The clusters, if each lies in one arm and so was assigned whole. None if rows were assigned.
    assignment : Assignment
        Each unit's arm and block.
    unadjusted_fit : LeastSquares
        The fit that the learners correct. It is the labeled fit, unless some regressor is
        `confounded`. Then the rows are reweighted, so that every block has the same shares.
    copies : Copies
        Every row in every arm, ready for the regression of the predictions.
    confounded : ndarray of bool, shape (d,)
        The regressors for which plain least squares could take differences between the blocks for
        effects of the arms.
    lacks_blocks : bool
        Whether there are blocks for which the formula has no dummies or effects.
    row_weights : ndarray of shape (n,), or None
        The weights of `unadjusted_fit`.
    """

    experiment: Experiment
    units: Groups | None
    assignment: Assignment
    unadjusted_fit: LeastSquares
    copies: Copies
    confounded: Array
    lacks_blocks: bool
    row_weights: Array | None

    @classmethod
    def of(cls, experiment: Experiment, sample: Sample, labeled_fit: LeastSquares) -> Trial:
        """Work out how the arms were assigned, from the rows and the clusters of `labeled_fit`."""
        # 1. Find the units, and each arm's share of them. Both arrays have shape (arms, n).
        n = len(sample.endog)
        cluster_roles = labeled_fit.rule.cluster_roles
        clusters = labeled_fit.ids.groups(*cluster_roles) if cluster_roles else None
        units, assignment = find_units(experiment, clusters)
        _refuse_regressors_that_reveal_arm(sample, experiment)
        arms = experiment.arms.codes
        blocks = np.zeros(n, dtype=int) if experiment.blocks is None else experiment.blocks.codes
        block_shares = assignment.shares[blocks].T
        overall_shares = np.tile(np.bincount(assignment.arms)[:, None] / len(assignment.arms), n)

        # 2. Unequal shares make a row's expected regressors depend on its block. Unless the formula
        # controls for that shift, its coefficients would mix the effects of the arms with those of
        # the blocks. The remedy is to weight every block to the overall shares.
        shift = np.einsum("an,and->nd", block_shares - overall_shares, experiment.exog_by_arm)
        confounded = ~_in_span(labeled_fit.projection, shift, scale=sample.exog)
        sampling_weights = sample.selection.weights
        row_weights: Array | None
        if confounded.any():
            share_ratios = (overall_shares / block_shares)[arms, np.arange(n)]
            row_weights = scale_rows(share_ratios, sampling_weights)
            unadjusted_fit = _refit_with_weights(sample, labeled_fit, row_weights)
            share_groups = np.zeros_like(blocks)  # one group, so the copies take the overall shares
        else:
            row_weights = sampling_weights
            unadjusted_fit = labeled_fit
            share_groups = blocks

        # 3. Copy every row into every arm, and weight each copy by its arm's share.
        unit_fractions = np.ones(n) if units is None else 1 / np.bincount(units.codes)[units.codes]
        shares = ArmShares(arms, share_groups, unit_fractions)
        copies = Copies.of(unadjusted_fit, experiment.exog_by_arm, shares, sampling_weights)

        lacks_blocks = blocks.any() and not _controls_for_blocks(labeled_fit.projection, blocks)
        return cls(
            experiment,
            units,
            assignment,
            unadjusted_fit,
            copies,
            confounded,
            bool(lacks_blocks),
            row_weights,
        )

    @property
    def centres_scores(self) -> bool:
        """Whether the scores are centred within blocks.

        Blocking lowers the variance. If the formula lacks the blocks, centring gives the credit for
        that. It needs one score for each unit.
        """
        has_unit_scores = self.unadjusted_fit.rule.independent or self.units is not None
        return self.lacks_blocks and has_unit_scores

    @property
    def df(self) -> int:
        """The degrees of freedom of t and F. Centring within blocks uses some up."""
        if self.centres_scores:
            return min(self.unadjusted_fit.df, self.assignment.df)
        return self.unadjusted_fit.df

    def centred(self, scores: Scores) -> Scores:
        """Centre the scores within blocks, unless the formula's own dummies have done so."""
        return self.assignment.centred(scores) if self.centres_scores else scores

    def effective_df(self, scores: Scores) -> float:
        """Return the degrees of freedom of these scores, which are few if some arm is small."""
        return min(len(scores.values) - 1, self.assignment.effective_df)

    def unit_means(self, columns: Array) -> Array:
        """Return the mean of each column over the rows of each unit."""
        return columns if self.units is None else self.units.mean(columns)

    def block_controls(self, features: Array) -> Array:
        """Return the columns by which the learners and linear adjustment allow for the blocks.

        They are dummies for all blocks but the first. If the blocks are too small or too many for
        that, they are the block means of the (n, k) `features`.
        """
        blocks = self.experiment.blocks
        if blocks is None:
            return np.empty((len(features), 0))
        if self.assignment.has_small_blocks:
            return blocks.groups.mean(features)[blocks.codes]
        return (blocks.codes[:, None] == np.arange(1, len(blocks))).astype(float)


def find_units(experiment: Experiment, clusters: Groups | None) -> tuple[Groups | None, Assignment]:
    """Find the units that were assigned, and the arm and block of each.

    Returns
    -------
    units : Groups or None
        The `clusters`, if each lies in one arm. Otherwise None, and the units are the rows.
    assignment : Assignment
    """
    arms, name = experiment.arms.codes, experiment.arms.name
    blocks = np.zeros_like(arms) if experiment.blocks is None else experiment.blocks.codes
    units = clusters if clusters is not None and clusters.is_constant_within(arms) else None
    if units is not None:
        if not units.is_constant_within(blocks):
            remedy = "Give as blocks the strata within which whole clusters were assigned."
            if experiment.absorbs_blocks:
                remedy = (
                    "An absorbed effect counts as the blocks. Write it as dummies, and give as "
                    "blocks only strata within which whole clusters were assigned."
                )
            raise DataError(
                f"{name} was assigned by cluster, but some clusters lie in more than one block. "
                f"{remedy}"
            )
        arms, blocks = units.per_group(arms), units.per_group(blocks)
    too_small = np.flatnonzero(np.bincount(arms) < 2)
    if len(too_small):
        raise DataError(
            f"The arm {listing(experiment.arms.labels[j] for j in too_small)} of {name} has a "
            f"single {'row' if units is None else 'cluster'}, which cannot give a variance. Merge "
            "it with another arm, or drop it."
        )
    return units, Assignment(arms, blocks)


def _in_span(projection: Projection, columns: Array, scale: Array) -> Array:
    """Return a mask of the `columns` that are linear combinations of the regressors.

    Rounding error is judged against the lengths of the columns of `scale`.
    """
    _, resid = projection.regress(columns)
    return np.linalg.norm(resid, axis=0) <= _ROUNDING * np.linalg.norm(scale, axis=0)


def _controls_for_blocks(projection: Projection, blocks: Array) -> bool:
    """Return whether the regressors and absorbed effects span a dummy for every block."""
    # One random combination of the dummies is in the span only if all of them are.
    combination = np.random.default_rng(0).normal(size=(blocks.max() + 1, 1))[blocks]
    return bool(_in_span(projection, combination, scale=combination).all())


def _refit_with_weights(sample: Sample, labeled_fit: LeastSquares, weights: Array) -> LeastSquares:
    """Repeat the labeled fit with other row weights, under which any effects are absorbed anew."""
    effects, exog = labeled_fit.projection.effects, sample.exog
    if effects is not None:
        effects = Effects(effects.groups, weights)
        exog = effects.demean(exog)
    return LeastSquares.fit(
        Projection.fit(exog, weights, effects), sample.endog, labeled_fit.rule, labeled_fit.ids
    )


def _refuse_regressors_that_reveal_arm(sample: Sample, experiment: Experiment) -> None:
    """Refuse a formula in which no regressor depends on the arm, or the others determine it.

    A row's copies keep the other regressors as they are, which makes no sense if those give the
    arm away.
    """
    arms = experiment.arms
    covariates = sample.exog[:, ~experiment.depends_on_arm]
    if not experiment.depends_on_arm.any():
        raise DataError(
            f"No column of the design depends on {arms.name}. Check the formula's terms in it."
        )
    dummies = pd.get_dummies(arms.codes).to_numpy(float)
    if covariates.shape[1]:
        q = Projection.fit(covariates).q
        unexplained = np.linalg.norm(dummies - q @ (q.T @ dummies), axis=0)
        if (unexplained < _ROUNDING * np.linalg.norm(dummies, axis=0)).any():
            raise DataError(
                f"The other regressors determine {arms.name}, as do dummies for the assigned "
                f"clusters or columns computed from it. Drop them, or write them in terms of "
                f"{arms.name} in the formula."
            )
