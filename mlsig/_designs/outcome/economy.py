"""Bounding the training of learners that can change no standard error.

Without unlabeled rows, the learners only remove a bias of order 1/n. In a large sample, a learner
that is trained on fewer rows does that about as well.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._core.labeled import LeastSquares
from ..._fit.context import FitContext
from ..._fit.out_of_fold import OutOfFold, cross_fit
from ..._learning.builtin import MAX_TREES, MIN_TREES
from ..._learning.training import Training
from ..._messages import Note
from ...exceptions import LearnerError

ROWS = 10_000  # the most rows that a fold then trains on
_LARGE_SAMPLE = (
    12_500  # above this many labeled rows, each of five folds would train on more than `ROWS`
)
_TREE_VISITS = 2e7  # the budget for rows times trees
# The largest debias term, in standard errors, that counts as slight. Two learners' predictions
# differ by well under half of what the linear fit misses, so their estimates differ by under half
# of this.
_SLIGHT_BIAS = 0.1


def cross_fit_economically(context: FitContext, training: Training | None) -> OutOfFold:
    """Cross-fit, with bounded rows and trees if the learners only remove a slight bias."""
    if training is not None and _only_remove_slight_bias(context):
        trees = int(np.clip(_TREE_VISITS / len(context.sample.endog), MIN_TREES, MAX_TREES))
        learners = [
            replace(learner, max_trees=trees, max_rows=ROWS) for learner in training.learners
        ]
        text = (
            "The learners can change no standard error here, so each fold trained on at most about "
            f"{ROWS:,} rows."
        )
        # A user's learner may need all rows, as an encoder does to meet every rare level.
        with suppress(LearnerError):
            out_of_fold = cross_fit(context, replace(training, learners=learners))
            return replace(out_of_fold, notes=[*out_of_fold.notes, Note(text)])
    return cross_fit(context, training)


def _only_remove_slight_bias(context: FitContext) -> bool:
    """Return whether the sample is large, and costly learners could barely move the estimate."""
    sample, options = context.sample, context.options
    if not options.population or sample.unlabeled is not None or len(sample.endog) <= _LARGE_SAMPLE:
        return False
    if all(learner.is_linear for learner in context.learners):
        return False
    return not (options.debias and _largest_debias_term(context.labeled_fit) > _SLIGHT_BIAS)


def _largest_debias_term(labeled_fit: LeastSquares) -> float:
    """Return how far a perfect learner's debias term could move a coefficient, in standard errors.

    With p a row's influence per unit of residual, h its leverage and e its residual, that is taken
    to be ``|Σ p h e| + √Σ (p h e)²``. It is large where a few rows have high leverage, and there
    the learner's details matter.
    """
    projection, basis = labeled_fit.projection, labeled_fit.projection.basis
    errors = np.sqrt(labeled_fit.robust.variances)
    by_row = projection.products(projection.leverage * labeled_fit.resid)
    spread = np.sqrt(np.einsum("ij,ij->i", basis @ (by_row.T @ by_row), basis).clip(0))
    size = np.abs(basis @ by_row.sum(axis=0)) + spread
    return float(np.max(size[errors > 0] / errors[errors > 0], initial=0))
