"""Cross-fitting: predicting each labeled row from learners that did not train on it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence, Sized
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.folds import Folds
from .._data.alignment import RowMap
from .._data.dtypes import factorize
from .._learning.learner import Learner
from .._learning.splits import from_pairs, from_splitter, holds_pairs
from .._learning.training import Predictor, Training
from .._messages import Note, distinct
from .._sample.sample import Sample
from ..exceptions import OptionError
from .context import FitContext
from .options import Options

_Self = TypeVar("_Self", bound="OutOfFold")


@dataclass(frozen=True, kw_only=True)
class OutOfFold:
    """Predictions for the labeled rows, none of which depends on its own row's outcome.

    A design may subclass this, to carry more from its `predict` to its `correct`.
    """

    predictions: Array  # (n, k): the given predictions, and then those of the learners
    names: list[str]  # the names of those k columns
    predictor: Predictor | None = None  # predicts other rows in the same way
    assignments: Sequence[Array] = ()  # for each repeat, the fold of each row
    n_folds: int = 0  # the number of folds in each repeat, or 0 if nothing was cross-fitted
    by_repeat: Array | None = None  # (repeats, n, learners): the predictions before averaging
    held_out: Array | None = None  # a mask of the rows that have predictions, if not all do
    truth: Array | None = None  # (n, k): what each column predicts, if that is not the outcome
    # In that case, the same columns by variable: its name, its stand-in and its true values.
    by_variable: Sequence[tuple[str, Array, Array]] = ()
    # Variables that the learners saw besides the regressors and the features. Each group of them is
    # keyed by the plural noun that messages call it.
    other_variables: Mapping[str, dict[str, pd.Series]] = field(default_factory=dict)
    notes: Sequence[Note] = ()

    @classmethod
    def extending(cls: type[_Self], base: OutOfFold, **changes: Any) -> _Self:
        """Make an instance of a subclass from the fields of `base`, and further or changed ones."""
        return cls(**vars(base) | changes)


def prediction_names(context: FitContext, learners: Sequence[Learner]) -> list[str]:
    """Return a distinct name for each given prediction and each learner."""
    return distinct(
        [*context.sample.selection.given_names, *(learner.name for learner in learners)]
    )


def cross_fit(context: FitContext, training: Training | None) -> OutOfFold:
    """Deal the rows into folds, and predict each fold from learners trained on the others.

    The predictions are averaged over the repeats. If `training` is None there are no learners, and
    only the given predictions are returned.
    """
    given = context.sample.selection.given
    if training is None:
        return OutOfFold(predictions=given, names=prediction_names(context, []))
    rng = np.random.default_rng(context.options.seed)
    folds = make_folds(context.sample, training, context.options, rng)
    by_repeat, predictor = training.run(folds, rng)
    notes = list(folds.notes)
    if training.fit_weights is not None:
        notes += [note for learner in training.learners for note in learner.weight_notes()]
    return OutOfFold(
        predictions=np.hstack([given, by_repeat.mean(axis=0)]),
        names=prediction_names(context, training.learners),
        predictor=predictor,
        assignments=folds.assignments,
        n_folds=folds.per_repeat,
        by_repeat=by_repeat,
        notes=notes,
    )


def make_folds(
    sample: Sample, training: Training, options: Options, rng: np.random.Generator
) -> Folds:
    """Draw the folds, or read and check those that the user gave."""
    spec = options.folds
    scheme = training.scheme
    row_map = sample.selection.row_map
    if isinstance(spec, int):
        return scheme.draw(spec, options.n_repeats, rng)
    if hasattr(spec, "split") and not isinstance(spec, str):
        folds = from_splitter(
            spec,
            training.inputs.matrix,
            sample.endog,
            scheme.units,
            row_map,
            options.n_repeats,
            rng,
        )
    elif options.n_repeats > 1:
        raise OptionError("n_repeats needs fresh folds. Give folds as a count, or leave it out.")
    else:
        folds = _read_listed_folds(spec, row_map)
    if any(assignment.max() < 1 for assignment in folds.assignments):
        raise OptionError("folds puts every row in one fold. At least 2 folds are needed.")
    scheme.check(folds)
    return folds


def _read_listed_folds(spec: Any, row_map: RowMap) -> Folds:
    """Read folds that were given as (train, test) pairs, or as an id for each row."""
    if isinstance(spec, Iterable) and not isinstance(spec, Sized):
        spec = list(spec)
        if not spec:
            raise OptionError(
                "folds is empty. A generator serves only one fit: keep its pairs in a list, or "
                "pass the splitter itself."
            )
    if holds_pairs(spec):
        return from_pairs(spec, row_map)
    codes, _ = factorize(row_map.on_labeled(spec, "folds"))
    if (codes < 0).any():
        raise OptionError("folds has missing values. Give every labeled row a fold id.")
    return Folds([pd.factorize(codes)[0]])  # the folds are numbered in order of appearance
