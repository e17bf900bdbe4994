"""Spending less on learners that can move no standard error."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._core.labeled import LeastSquares
from ..._fit.options import Options
from ..._fit.out_of_fold import OutOfFold, cross_fit
from ..._learning.builtin import LEAST_TREES, MOST_TREES
from ..._learning.training import Training
from ..._messages import Note
from ..._sample.sample import Sample
from ...exceptions import LearnerError

ROWS = 10_000  # that a fold trains on
_FROM = 12_500  # labeled rows, at which five folds train on that many
_TREE_VISITS = 2e7  # rows times trees
# In standard errors. Two fits' predictions differ by well under half of what the line misses, so
# their estimates differ by under half of this.
_REACH = 0.1


def predict_cheaply(
    sample: Sample, training: Training | None, labeled_fit: LeastSquares, options: Options
) -> OutOfFold:
    """Cross-fit, with bounded rows and trees if the learners only remove a slight bias."""
    if training is not None and _is_idle(sample, training, labeled_fit, options):
        trees = int(np.clip(_TREE_VISITS / len(sample.endog), LEAST_TREES, MOST_TREES))
        learners = [replace(learner, most_trees=trees) for learner in training.learners]
        text = (
            "The learners can change no standard error here, so each fold trained on at most about "
            f"{ROWS:,} rows."
        )
        # A user's learner may need all rows, as an encoder does to meet every rare level.
        with suppress(LearnerError):
            held = cross_fit(sample, replace(training, learners=learners, limit=ROWS), options)
            return replace(held, notes=(*held.notes, Note(text)))
    return cross_fit(sample, training, options)


def _is_idle(
    sample: Sample, training: Training, labeled_fit: LeastSquares, options: Options
) -> bool:
    if options.target == "sample" or sample.asks_more or len(sample.endog) <= _FROM:
        return False
    if all(learner.is_line for learner in training.learners):
        return False
    return not (options.debias and _reach(labeled_fit) > _REACH)


def _reach(labeled_fit: LeastSquares) -> float:
    """How far the debias term of a perfect learner could move a coefficient, in standard errors.

    It is large where a few rows have high leverage, and there the learner's details matter.
    """
    projection, errors = labeled_fit.projection, np.sqrt(labeled_fit.robust.variances)
    scores, basis = projection.products(projection.leverage * labeled_fit.resid), projection.basis
    spread = np.sqrt(np.einsum("ij,ij->i", basis @ (scores.T @ scores), basis).clip(0))
    size = np.abs(basis @ scores.sum(axis=0)) + spread
    return float(np.max(size[errors > 0] / errors[errors > 0], initial=0))
