"""Spending less on learners that can move no standard error."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._core.labeled import LeastSquares
from .._learning.builtin import LEAST_TREES, MOST_TREES
from .._learning.heldout import Training
from .._messages import Note
from .._sample.sample import Sample
from .options import Options

ROWS = 10_000  # that a fold trains on
_FROM = 12_500  # labeled rows, at which five folds train on that many
_TREE_VISITS = 2e7  # rows times trees
# In standard errors. Two fits' predictions differ by well under half of what the line misses, so
# their estimates differ by under half of this.
_REACH = 0.1


def economised(
    training: Training, sample: Sample, ols: LeastSquares, options: Options
) -> tuple[Training, list[Note]]:
    """Bound the training rows and the trees, if the learners only remove a slight bias."""
    n = len(sample.endog)
    idle = options.method == "crossfit" and options.target == "population" and not sample.asks_more
    if not idle or n <= _FROM or all(learner.is_line for learner in training.learners):
        return training, []
    if options.debias and _reach(ols) > _REACH:
        return training, []
    trees = int(np.clip(_TREE_VISITS / n, LEAST_TREES, MOST_TREES))
    learners = [replace(learner, most_trees=trees) for learner in training.learners]
    text = (
        f"The learners can change no standard error here, so each fold trained on at most about "
        f"{ROWS:,} rows."
    )
    return replace(training, learners=learners, limit=ROWS), [Note(text)]


def _reach(ols: LeastSquares) -> float:
    """How far the debias term of a perfect learner could move a coefficient, in standard errors.

    It is large where a few rows have high leverage, and there the learner's details matter.
    """
    projection, errors = ols.projection, np.sqrt(ols.robust.variances)
    terms, basis = projection.products(projection.leverage * ols.resid), projection.basis
    spread = np.sqrt(np.einsum("ij,ij->i", basis @ (terms.T @ terms), basis).clip(0))
    size = np.abs(basis @ terms.sum(axis=0)) + spread
    return float(np.max(size[errors > 0] / errors[errors > 0], initial=0))
