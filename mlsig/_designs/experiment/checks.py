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

BALANCE_LEVEL = 0.01  # of a bound, which real experiments pass far more often than that
_CHECKED_FOLDS = 20
_TIES = 15  # equal values within cells that are too many for chance
_MOST_SPENT = 0.1  # of the clusters; at this share a 5% test rejects about 6%


def check_weights(
    experiment: Experiment, sample: Sample, units: Groups | None, assignment: Assignment
) -> list[Note]:
    """Weights that already correct for shares or dropout would be corrected a second time."""
    weights, blocks = sample.selection.weights, assignment.blocks
    if weights is None:
        return []
    logs = np.log(weights if units is None else units.mean(weights))
    within = np.round(assignment.within_blocks(logs), 9)
    # Such weights favour an arm where it is scarce, which can cancel out over the blocks.
    excess = assignment.shares[blocks] - assignment.shares[blocks].mean(axis=0)
    columns = np.column_stack([within, scale_rows(np.round(excess[:, 1:], 9), within)])
    bound = 0 if _set_by_arm(within, assignment) else assignment.imbalance(columns).min()
    text = (
        f"The weights differ between the arms of {experiment.arms.name} more than chance "
        "allows, and must be fixed before assignment. Give sampling weights alone: blocks= "
        "corrects for unequal shares, and if groups were assigned, cluster by them. To weight for "
        "dropout, leave randomized out."
    )
    if bound < BALANCE_LEVEL**2:
        raise DataError(text)
    return [Note(text, InferenceWarning)] if bound < BALANCE_LEVEL else []


def _set_by_arm(within: Array, assignment: Assignment) -> bool:
    """Whether block and arm give a column exactly, which a rank test of few units cannot show."""
    varies = np.bincount(assignment.blocks, within != 0)[assignment.blocks] > 0
    cells = pd.Series(within[varies]).groupby(assignment.cells[varies])
    return bool((cells.nunique() == 1).all() and varies.sum() - cells.ngroups >= _TIES)


def refuse_folds_by_arm(trial: Trial, held: OutOfFold) -> None:
    """A row's predictions would then depend on its own arm, which biases the estimate."""
    for folds in held.assignments:
        dummies = trial.per_unit(1.0 * (folds[:, None] == np.unique(folds)[:_CHECKED_FOLDS]))
        if trial.assignment.imbalance(dummies).min() < BALANCE_LEVEL**2:
            raise OptionError(
                f"These folds follow the arms of {trial.experiment.arms.name}, as unshuffled ones "
                "do on a sorted frame, and would bias the estimate. Give folds as a count."
            )


def balance_notes(sample: Sample, trial: Trial, copied: Array) -> list[Note]:
    """Warn of columns that tell the arms apart, the learners' summary of them included."""
    experiment, fixed = trial.experiment, ~trial.experiment.depends_on_arm
    names = [*np.array(sample.names)[fixed], *sample.feature_names]
    if len(names) <= (fixed.any() and np.ptp(sample.exog[:, fixed]) == 0):
        return []
    columns = np.column_stack([sample.exog[:, fixed], sample.features, copied.mean(axis=(0, 2))])
    *bounds, together = trial.assignment.imbalance(trial.per_unit(columns))
    found = [names[j] for j in np.argsort(bounds, kind="stable") if bounds[j] < BALANCE_LEVEL]
    if not found and together >= BALANCE_LEVEL:
        return []
    subject = listing(found) or "The features together"
    text = (
        f"{subject} predict{'s' * (len(found) == 1)} assignment to {experiment.arms.name} better "
        "than chance allows, and then the estimates can be biased. Remove any column that was "
        "measured after assignment or computed from it; give blocks= if shares differed, and "
        "cluster by the very groups that were assigned, if any. If assignment was not random, "
        "leave randomized out."
    )
    return [Note(text, InferenceWarning)]


def design_notes(sample: Sample, trial: Trial) -> list[Note]:
    """Say how the clusters and blocks were read."""
    notes, shares = _spent_clusters(trial), trial.assignment.shares
    if trial.units is None and trial.unadjusted_fit.rule.cluster_roles:
        text = (
            "Some clusters hold more than one arm, so single rows count as assigned. If groups "
            "were, such as villages within pairs, cluster by those groups."
        )
        notes.append(Note(text))
    if trial.confounded.any():
        arm = int(np.argmax(np.round(np.ptp(shares, axis=0), 9)))
        text = (
            f"The blocks differ in their shares (arm {trial.experiment.arms.labels[arm]}: "
            f"{shares[:, arm].min():.1%} to {shares[:, arm].max():.1%}), so plain least squares "
            "can take their differences for effects in "
            f"{listing(np.array(sample.names)[trial.confounded], 2)}. mlsig and linear adjustment "
            "weight the rows to equal shares, so each block's effects count by its size."
        )
        if sample.selection.weights is not None:
            text += " That multiplies your weights, which must not correct for shares or dropout."
        notes.append(Note(text))
    return notes


def _spent_clusters(trial: Trial) -> list[Note]:
    """The plain cluster variance loses a cluster for each dummy, so half of them in pairs."""
    units, projection = trial.units, trial.unadjusted_fit.projection
    if units is None or trial.unadjusted_fit.rule.reduces_bias:
        return []
    spent = (
        np.sum(projected_indicators(projection, units) ** 2)
        - trial.experiment.depends_on_arm.sum()
        - 1
    )
    spent += len(trial.assignment.counts) * trial.experiment.absorbs_blocks
    if spent <= _MOST_SPENT * len(units):
        return []
    text = (
        f"The model's effects and controls use up about {spent + 1:,.0f} of the {len(units):,} "
        "clusters, so these standard errors are too small. Use cov_type='CR2'."
    )
    return [Note(text, InferenceWarning)]
