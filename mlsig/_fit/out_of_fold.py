"""From the options of a fit to held-out predictions for the labeled rows."""

from __future__ import annotations

from collections.abc import Iterable, Sized
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._core.arrays import Array
from .._core.folds import Folds, random_folds
from .._data.alignment import RowMap
from .._data.dtypes import factorize
from .._designs.split.estimator import stack_weights
from .._learning.splits import from_pairs, from_splitter, holds_pairs
from .._learning.targets import Observed
from .._learning.training import Predictor, Training
from .._messages import Note, check_probability
from .._sample.sample import Sample
from ..exceptions import DataError, OptionError
from .identify import decompose
from .options import Options


@dataclass(frozen=True)
class OutOfFold:
    """Predictions that no row's own outcome reached."""

    predictions: Array  # given columns, then learners
    predictor: Predictor | None  # for unlabeled rows
    assignments: list[Array]
    blend: Array | None = None  # under split
    notes: tuple[Note, ...] = ()
    folds: int = 0  # per repeat, under cross-fitting
    learned: Array | None = None  # (repeats, n, learners), before their average is taken


def cross_fit(sample: Sample, training: Training | None, options: Options) -> OutOfFold:
    """Give every row a turn at being held out."""
    given = sample.selection.given
    if training is None:
        return OutOfFold(given, None, [])
    rng = np.random.default_rng(options.seed)
    folds = _folds(sample, training, options, rng)
    learned, predictor = training.run(folds, rng, sample.asks_more)
    notes = folds.notes
    if training.fit_weights is not None:
        notes += [note for learner in training.learners for note in learner.weight_notes()]
    count = folds.count or int(folds.assignments[0].max()) + 1
    predictions = np.hstack([given, learned.mean(axis=0)])
    return OutOfFold(predictions, predictor, folds.assignments, None, tuple(notes), count, learned)


def _folds(sample: Sample, training: Training, options: Options, rng: np.random.Generator) -> Folds:
    spec, scheme, row_map = options.folds, training.scheme, sample.selection.row_map
    if isinstance(spec, int):
        return scheme.draw(spec, options.n_repeats, rng)
    if hasattr(spec, "split") and not isinstance(spec, str):
        matrix, units = training.inputs.matrix, scheme.units
        folds = from_splitter(spec, matrix, sample.endog, units, row_map, options.n_repeats, rng)
    elif options.n_repeats > 1:
        raise OptionError("n_repeats needs fresh folds. Give folds as a count, or leave it out.")
    else:
        folds = _listed_folds(spec, row_map)
    if any(assignment.max() < 1 for assignment in folds.assignments):
        raise OptionError("folds puts every row in one fold. At least 2 folds are needed.")
    scheme.check(folds)
    return folds


def _listed_folds(spec: Any, row_map: RowMap) -> Folds:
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
    return Folds([pd.factorize(codes)[0]])


def split_predict(sample: Sample, training: Training | None, options: Options) -> OutOfFold:
    """Train on one part of the rows and predict the other."""
    rng = np.random.default_rng(options.seed)
    held = _validation_rows(sample, options.validation, rng)
    remedy = "Use method='crossfit', which uses every row, or a larger validation share."
    decompose(sample.exog[held], None, sample.names, "validation rows", remedy)
    train, given = np.flatnonzero(~held), sample.selection.given
    several = given.shape[1] + (0 if training is None else len(training.learners)) > 1
    needed = 5 if several else 0 if training is None else 2
    if len(train) < needed:
        raise DataError(
            f"validation leaves {len(train)} of {len(held):,} labeled rows for training, and "
            f"{needed} are needed. Lower it."
        )
    assignment = np.where(held, 0, -1)
    predictions, predictor, learned, inner = given, None, None, given[train]
    if training is not None:
        learned, predictor = training.run(Folds([assignment]), rng, sample.asks_more)
        predictions = np.hstack([given, learned[0]])
        if several:  # the blend is part of the learner, so it must not see the validation rows
            part = replace(
                training, inputs=training.inputs.take(train), target=Observed(sample.endog[train])
            )
            again, _ = part.run(
                Folds([random_folds(len(train), 5, None, rng)]), rng, keep_models=False
            )
            inner = np.hstack([inner, again[0]])
    blend = stack_weights(inner, sample.endog[train]) if several else np.ones(1)
    return OutOfFold(predictions, predictor, [assignment], blend, learned=learned)


def _validation_rows(sample: Sample, spec: Any, rng: np.random.Generator) -> Array:
    n = len(sample.endog)
    if isinstance(spec, Real):
        return rng.permutation(n) < round(check_probability("validation", spec) * n)
    mask = sample.selection.row_map.on_labeled(spec, "validation")
    if not types.is_bool_dtype(mask.dtype) or mask.hasnans:
        raise OptionError("validation must be a share, or True or False for each labeled row.")
    return mask.to_numpy(bool)
