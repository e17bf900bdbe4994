"""Signs that an experiment was not run, or is not being fitted, as the method assumes."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._core.arrays import Array, scale_rows
from ..._core.groups import Groups
from ..._fit.cluster_checks import projected_indicators
from ..._fit.out_of_fold import OutOfFold
from ..._messages import Note, listing
from ..._sample.sample import Sample
from ...exceptions import DataError, InferenceWarning, OptionError
from .assignment import Assignment
from .reading import Experiment
from .trial import Trial

# A balance p-value below this gives a warning, and one below its square can give an error. The
# p-values are upper bounds, so sound experiments fail far less often than this level says.
BALANCE_LEVEL = 0.01
_CHECKED_FOLDS = 20  # the most folds of one repeat that are tested for balance
_TOO_MANY_TIES = 15  # this many repeated values within cells cannot be chance
# The share of the clusters that controls may use up. At this share a 5% test rejects about 6%.
_MOST_USED_UP = 0.1


def check_weights(
    experiment: Experiment, sample: Sample, units: Groups | None, assignment: Assignment
) -> list[Note]:
    """Refuse, or warn of, sampling weights that differ between the arms.

    Weights that already correct for shares or dropout would be corrected a second time.
    """
    weights = sample.selection.weights
    if weights is None:
        return []
    log_weights = np.log(weights if units is None else units.mean(weights))
    within = np.round(assignment.within_blocks(log_weights), 9)
    # Such weights favour an arm where it is scarce, which can cancel out over the blocks. So their
    # products with each arm's excess share in the block are tested too.
    shares = assignment.shares[assignment.blocks]
    excess_shares = shares - shares.mean(axis=0)
    columns = np.column_stack([within, scale_rows(np.round(excess_shares[:, 1:], 9), within)])
    if _is_determined_by_cell(within, assignment):
        pvalue = 0.0
    else:
        pvalue = assignment.balance_pvalues(columns).min()
    text = (
        f"The weights differ between the arms of {experiment.arms.name} more than chance "
        "allows, and must be fixed before assignment. Give sampling weights alone: blocks= "
        "corrects for unequal shares, and if groups were assigned, cluster by them. To weight for "
        "dropout, leave out randomized, blocks and features, and put any controls in the formula."
    )
    if pvalue < BALANCE_LEVEL**2:
        raise DataError(text)
    if pvalue >= BALANCE_LEVEL:
        return []
    # Least squares applies the weights once, so it has no second correction to suffer from.
    reason = "the weights differ between the arms more than chance allows"
    return [Note(text, InferenceWarning, reason, ours_only=True)]


def _is_determined_by_cell(within: Array, assignment: Assignment) -> bool:
    """Return whether block and arm give a column exactly, which few units' ranks cannot show.

    `within` is the column less its block means. Blocks in which it is constant are ignored.
    """
    varies_in_block = np.bincount(assignment.blocks, within != 0)[assignment.blocks] > 0
    by_cell = pd.Series(within[varies_in_block]).groupby(assignment.cells[varies_in_block])
    n_ties = varies_in_block.sum() - by_cell.ngroups
    return bool((by_cell.nunique() == 1).all() and n_ties >= _TOO_MANY_TIES)


def refuse_folds_by_arm(trial: Trial, out_of_fold: OutOfFold) -> None:
    """Refuse a user's folds if they follow the arms.

    A row's predictions would then depend on its own arm, which biases the estimate.
    """
    for folds in out_of_fold.assignments:
        dummies = (folds[:, None] == np.unique(folds)[:_CHECKED_FOLDS]).astype(float)
        if trial.assignment.balance_pvalues(trial.unit_means(dummies)).min() < BALANCE_LEVEL**2:
            raise OptionError(
                f"These folds follow the arms of {trial.experiment.arms.name}, as unshuffled ones "
                "do on a sorted frame, and would bias the estimate. Give folds as a count."
            )


def balance_notes(sample: Sample, trial: Trial, in_each_arm: Array) -> list[Note]:
    """Warn of regressors and features that tell the arms apart.

    The mean of the (arms, n, learners) predictions `in_each_arm` is tested too, as a summary of
    all those columns together.
    """
    experiment = trial.experiment
    is_covariate = ~experiment.depends_on_arm
    covariates = sample.exog[:, is_covariate]
    names = [*np.array(sample.names)[is_covariate], *sample.feature_names]
    has_only_constant = len(names) == 1 and is_covariate.any() and np.ptp(covariates) == 0
    if not names or has_only_constant:
        return []
    columns = np.column_stack([covariates, sample.features, in_each_arm.mean(axis=(0, 2))])
    *pvalues, summary_pvalue = trial.assignment.balance_pvalues(trial.unit_means(columns))
    worst_first = np.argsort(pvalues, kind="stable")
    unbalanced = [names[j] for j in worst_first if pvalues[j] < BALANCE_LEVEL]
    if not unbalanced and summary_pvalue >= BALANCE_LEVEL:
        return []
    subject = listing(unbalanced) or "The features together"
    verb = "predicts" if len(unbalanced) == 1 else "predict"
    text = (
        f"{subject} {verb} assignment to {experiment.arms.name} better "
        "than chance allows, and then the estimates can be biased. Remove any column that was "
        "measured after assignment or computed from it; give blocks= if shares differed, and "
        "cluster by the very groups that were assigned, if any. If assignment was not random, "
        "leave out randomized, blocks and features, and put any controls in the formula."
    )
    reason = "the covariates differ between the arms more than random assignment allows"
    return [Note(text, InferenceWarning, reason)]


def design_notes(sample: Sample, trial: Trial) -> list[Note]:
    """Return notes on how the clusters and blocks were interpreted."""
    notes = _used_up_cluster_notes(trial)
    if trial.units is None and trial.unadjusted_fit.rule.cluster_roles:
        text = (
            "Some clusters hold more than one arm, so single rows count as assigned. If groups "
            "were, such as villages within pairs, cluster by those groups."
        )
        notes.append(Note(text))
    if trial.confounded.any():
        shares = trial.assignment.shares
        # Name the arm whose share varies most.
        arm = int(np.argmax(np.round(np.ptp(shares, axis=0), 9)))
        text = (
            f"The blocks differ in their shares (arm {trial.experiment.arms.labels[arm]}: "
            f"{shares[:, arm].min():.1%} to {shares[:, arm].max():.1%}), so plain least squares "
            "can take their differences for effects in "
            f"{listing(np.array(sample.names)[trial.confounded], 2)}. mlsig and linear adjustment "
            "weight each block's rows to the arms' overall shares, so its effects count by its "
            "size."
        )
        if sample.selection.weights is not None:
            text += " That multiplies your weights, which must not correct for shares or dropout."
        notes.append(Note(text))
    return notes


def _used_up_cluster_notes(trial: Trial) -> list[Note]:
    """Warn if controls use up so many clusters that the plain cluster variance is too small.

    That variance loses a cluster for each dummy that is constant within clusters, and so half of
    them in a paired design. CR2 and CR3 correct for it.
    """
    units, experiment = trial.units, trial.experiment
    if units is None or trial.unadjusted_fit.rule.reduces_bias:
        return []
    cluster_level_df = np.sum(projected_indicators(trial.unadjusted_fit.projection, units) ** 2)
    # Every experiment has a constant and the arms' own columns, so those do not count.
    used_up = cluster_level_df - experiment.depends_on_arm.sum() - 1
    if experiment.absorbs_blocks:
        used_up += len(trial.assignment.counts)
    if used_up <= _MOST_USED_UP * len(units):
        return []
    text = (
        f"The model's effects and controls use up about {used_up + 1:,.0f} of the {len(units):,} "
        "clusters, so these standard errors are too small. Use cov_type='CR2', or move those terms "
        "from the formula to blocks= or features=."
    )
    reason = "the controls use up so many clusters that the standard errors are too small"
    return [Note(text, InferenceWarning, reason)]
