"""Spending less on learners that can move no standard error."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._core.labeled import LeastSquares
from ..._fit.context import FitContext
from ..._fit.out_of_fold import OutOfFold, cross_fit
from ..._learning.builtin import LEAST_TREES, MOST_TREES
from ..._learning.training import Training
from ..._messages import Note
from ...exceptions import LearnerError

ROWS = 10_000  # that a fold trains on
_FROM = 12_500  # labeled rows, at which five folds train on that many
_TREE_VISITS = 2e7  # rows times trees
# In standard errors. Two fits' predictions differ by well under half of what the line misses, so
# their estimates differ by under half of this.
_REACH = 0.1


def cross_fit_economically(context: FitContext, training: Training | None) -> OutOfFold:
    """Cross-fit, with bounded rows and trees if the learners only remove a slight bias."""
    if training is not None and _only_remove_slight_bias(context):
        trees = int(np.clip(_TREE_VISITS / len(context.sample.endog), LEAST_TREES, MOST_TREES))
        learners = [replace(learner, most_trees=trees) for learner in training.learners]
        text = (
            "The learners can change no standard error here, so each fold trained on at most about "
            f"{ROWS:,} rows."
        )
        # A user's learner may need all rows, as an encoder does to meet every rare level.
        with suppress(LearnerError):
            out_of_fold = cross_fit(context, replace(training, learners=learners, max_rows=ROWS))
            return replace(out_of_fold, notes=[*out_of_fold.notes, Note(text)])
    return cross_fit(context, training)


def _only_remove_slight_bias(context: FitContext) -> bool:
    sample, options = context.sample, context.options
    if not options.population or sample.unlabeled is not None or len(sample.endog) <= _FROM:
        return False
    if all(learner.is_linear for learner in context.learners):
        return False
    return not (options.debias and _reach(context.labeled_fit) > _REACH)


def _reach(labeled_fit: LeastSquares) -> float:
    """How far the debias term of a perfect learner could move a coefficient, in standard errors.

    It is large where a few rows have high leverage, and there the learner's details matter.
    """
    projection, errors = labeled_fit.projection, np.sqrt(labeled_fit.robust.variances)
    scores, basis = projection.products(projection.leverage * labeled_fit.resid), projection.basis
    spread = np.sqrt(np.einsum("ij,ij->i", basis @ (scores.T @ scores), basis).clip(0))
    size = np.abs(basis @ scores.sum(axis=0)) + spread
    return float(np.max(size[errors > 0] / errors[errors > 0], initial=0))
