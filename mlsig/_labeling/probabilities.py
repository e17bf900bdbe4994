"""Estimating each row's probability of being labeled.

L is the labeled rows, and T is all rows, labeled or not.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.arrays import Array, uniform
from .._core.blocks import RowBlock
from .._core.folds import RandomFolds
from .._core.groups import Ids
from .._learning.learner import Inputs, Learner
from .._learning.logistic import blend
from .._learning.targets import Observed
from .._learning.training import Training
from .._messages import Note, counted, listing
from .._sample.pool import open_pool, share_to_read
from .._sample.sample import Sample
from ..exceptions import InferenceWarning, LearnerError
from .overlap import refuse_unlabeled_kinds
from .section import LabelingSection

if TYPE_CHECKING:
    from .._fit.context import FitContext

# Probabilities are floored at the lesser of this number and this fraction of the labeled share.
_FLOOR = 0.02
_FLOOR_OF_SHARE = 1 / 15
# Overlap is poor if more than this share of all rows is floored, or if the probabilities leave less
# than this share of the effective number of labeled rows.
_MAX_FLOORED_SHARE = 0.01
_MIN_EFFECTIVE_SHARE = 0.25
# A cluster that would have this many labels by chance, and has none, was passed over on purpose.
_EXPECTED_LABELS = 5
_OFTEN_PRESENT = 0.2  # a column that is not used gets a warning if more unlabeled rows have it


class Labeling(NamedTuple):
    """The labeled rows' estimated probabilities, and what to report about them."""

    probabilities: Array
    section: LabelingSection
    notes: list[Note]


def estimate_labeling(context: FitContext, learners: list[Learner]) -> Labeling:
    """Estimate the probability π of being labeled, for each of the n rows of L.

    An indicator of being labeled is cross-fitted over T, from the variables that every row has.
    If the unlabeled rows are many, only a random share s of them is read, which divides the odds of
    being labeled by s. So a fitted probability p becomes

        π = max(floor, p s / (p s + 1 - p))

    Parameters
    ----------
    learners : list of Learner
        The built-in logistic models, whose predictions are blended, or the user's one classifier.
    """
    sample, options = context.sample, context.options
    n = len(sample.endog)
    is_built_in = not learners[0].classifies
    name = "logistic on splines" if is_built_in else learners[0].name

    # 1. Read the unlabeled rows, or a random share of them.
    pool = open_pool(sample, progress=options.progress, keeps_raw=True)
    rng = np.random.default_rng([options.seed, 1])
    unlabeled, share = None, 1.0
    if pool is not None and pool.size:
        share = share_to_read(n, pool.size)
        unlabeled = pool.total(_Thin(share, int(rng.integers(2**63))))
    given_names = list(sample.selection.unlabeled_given)
    input_names = [*map(str, sample.raw().columns), *given_names, *sample.named_labels]
    if unlabeled is None:
        return _all_labeled(name, input_names, n)

    # 2. Cross-fit the indicator over the labeled rows and those that were read.
    labeled = sample.labeled_block(sample.selection.given)
    rows, frame = _concatenate([labeled, *unlabeled.blocks], [sample.raw(), *unlabeled.frames])
    frame = frame.assign(**dict(zip(given_names, rows.predictions.T, strict=False)))
    features = np.hstack([rows.features, rows.predictions[:, : len(given_names)]])
    is_labeled = (np.arange(len(rows)) < n).astype(float)
    scheme = RandomFolds(len(rows), rows.ids, _role_labeled_whole(rows.ids, is_labeled))
    inputs = Inputs.of(
        rows.exog, features, context.intercept, frame if learners[0].by_name else None, rows.named
    )
    training = Training(
        learners, inputs, [Observed(is_labeled)], scheme, rows.weights, options.n_jobs, False
    )
    n_folds = options.folds if isinstance(options.folds, int) else 5
    by_repeat, _ = training.run(scheme.draw(n_folds, options.n_repeats, rng), rng)
    out_of_fold = by_repeat.mean(axis=0)
    weights = np.ones(len(rows)) if rows.weights is None else rows.weights
    if is_built_in:
        fitted = blend(out_of_fold, is_labeled, weights)
        notes = []
    else:
        fitted = _checked_probabilities(out_of_fold[:, 0], name)
        notes = _miscalibration_notes(fitted, is_labeled, weights, name)

    # 3. Refuse a kind of row that is never labeled.
    units = scheme.units
    if units is None:
        units = context.labeled_fit.rule.folds(len(rows), rows.ids).units
    refuse_unlabeled_kinds(frame, fitted, n, units, share)

    # 4. Undo the effect of thinning on the odds, and apply the floor.
    fitted = fitted * share / (fitted * share + 1 - fitted)
    floor = min(_FLOOR, _FLOOR_OF_SHARE * n / (n + unlabeled.size))
    is_floored = fitted < floor
    probabilities = np.maximum(fitted[:n], floor)
    section = LabelingSection(
        model=name,
        inputs=input_names,
        low=float(probabilities.min()),
        high=float(probabilities.max()),
        effective=_effective_size(weights[:n] / probabilities),
        floor=floor,
        floored=int(is_floored[:n].sum()),
        floored_unlabeled=round(is_floored[n:].sum() / max(len(rows) - n, 1) * unlabeled.size),
        probabilities=probabilities,
    )
    notes += [*learners[0].notes, *_unused_column_notes(sample)]
    if rows.weights is not None:
        notes += learners[0].weight_notes()
    notes += _overlap_notes(section, _effective_size(weights[:n]), n + unlabeled.size)
    return Labeling(probabilities, section, notes)


def _all_labeled(model_name: str, input_names: list[str], n: int) -> Labeling:
    """Return probabilities of 1, for a sample without any usable unlabeled row."""
    section = LabelingSection(
        model=model_name,
        inputs=input_names,
        low=1,
        high=1,
        effective=n,
        floor=0,
        floored=0,
        floored_unlabeled=0,
        probabilities=np.ones(n),
    )
    note = Note("No row is unlabeled, so every labeling probability is 1.")
    return Labeling(np.ones(n), section, [note])


def _effective_size(weights: Array) -> float:
    """Return Kish's effective sample size, (Σ w)² / Σ w²."""
    return float(weights.sum() ** 2 / (weights @ weights))


def _role_labeled_whole(ids: Ids, is_labeled: Array) -> str | None:
    """Return the role of the clusters or periods that were chosen for labeling as wholes, or None.

    A model would memorise which of those are labeled, so folds keep them whole. Other clusters are
    dealt into folds row by row, so that the model can learn each one's labeling rate.
    """
    for role in ids.keys:
        codes = ids.groups(role).codes
        sizes, n_labels = np.bincount(codes), np.bincount(codes, is_labeled)
        # This is over the clusters that have some label and more than one row.
        fully_labeled = (n_labels == sizes)[(n_labels > 0) & (sizes > 1)]
        passed_over = (n_labels == 0) & (sizes * is_labeled.mean() >= _EXPECTED_LABELS)
        all_or_none = fully_labeled.sum() > len(fully_labeled) / 2 and (n_labels == 0).any()
        if all_or_none or sizes[passed_over].sum() > len(codes) / 10:
            return role
    return None


def _miscalibration_notes(
    probabilities: Array, is_labeled: Array, weights: Array, name: str
) -> list[Note]:
    """Warn if a classifier's mean probability is not the labeled share, as under class weights."""
    mean = np.average(probabilities, weights=weights)
    share = np.average(is_labeled, weights=weights)
    variance = share * (1 - share)
    tolerance = max(variance / 4, 4 * np.sqrt(variance / len(probabilities)))
    text = (
        f"The probabilities of {name} average {mean:.2g}, but a share of {share:.2g} of its rows "
        "is labeled, so the weights are wrong. Remove any class_weight or resampling."
    )
    reason = "the estimated probabilities of being labeled do not match the labeled share"
    note = Note(text, InferenceWarning, reason, ours_only=True)
    return [note] if abs(mean - share) > tolerance else []


def _unused_column_notes(sample: Sample) -> list[Note]:
    """Warn of learned columns that many unlabeled rows have, since labeling may depend on them."""
    present = {} if sample.missing_pattern is None else sample.missing_pattern.present
    shown = [f"{name} ({share:.0%})" for name, share in present.items() if share > _OFTEN_PRESENT]
    text = (
        f"Many unlabeled rows have {listing(shown)}, but not all do, so the labeling probabilities "
        "cannot use such a column. If gaps in one variable depend on another of these, the "
        "estimates are biased: drop the rows that lack the latter first."
    )
    reason = "being labeled may depend on a variable that the weights could not use"
    return [Note(text, InferenceWarning, reason)] if shown else []


def _checked_probabilities(probabilities: Array, name: str) -> Array:
    """Return a classifier's output capped at 1, or refuse it if it does not hold probabilities."""
    outside = probabilities.min() < 0 or probabilities.max() > 1 + 1e-6
    if outside or np.isin(probabilities, (0, 1)).all():
        fault = "values outside 0 to 1" if outside else "only zeros and ones"
        raise LearnerError(
            f"The label_prob classifier {name!r} returned {fault}. It must give probabilities: use "
            "one with predict_proba that does not overfit, or 'estimate'. If some rows could never "
            "be labeled, leave them out."
        )
    return np.minimum(probabilities, 1)


def _overlap_notes(section: LabelingSection, effective_before: float, n_rows: int) -> list[Note]:
    """Warn if overlap is poor, or else note any rows whose probability was floored.

    `effective_before` is the effective number of labeled rows under the sampling weights alone, and
    `n_rows` is the number of rows in T.
    """
    floored = section.floored + section.floored_unlabeled
    floored_text = (
        f"{counted(floored, 'row')} ({section.floored:,} labeled) had a labeling probability below "
        f"{section.floor:.2g} and {'was' if floored == 1 else 'were'} floored there"
    )
    many_floored = floored > _MAX_FLOORED_SHARE * n_rows
    if many_floored or section.effective < _MIN_EFFECTIVE_SHARE * effective_before:
        causes = [floored_text] if floored else []
        causes.append(f"the labeled rows are worth {section.effective:,.0f} of equal weight")
        text = (
            f"Overlap is poor: {', and '.join(causes)}. Where labels are that scarce the estimates "
            "rest on the learner, and tests can reject too often. Label more such rows, or leave "
            "their kind out with subset."
        )
        return [Note(text, InferenceWarning, "some kinds of rows were very seldom labeled")]
    return [Note(f"{floored_text}.")] if floored else []


class _Thinned(NamedTuple):
    """A random share of the unlabeled rows. Adding two of these joins their lists."""

    size: int  # the number of usable rows before thinning
    blocks: list[RowBlock]
    frames: list[pd.DataFrame]  # the raw variables of each block


@dataclass(frozen=True)
class _Thin:
    """Keeps a random share of each block's rows, chosen by their positions."""

    share: float
    seed: int

    def __call__(self, block: RowBlock) -> _Thinned:
        assert block.raw is not None
        rows = np.flatnonzero(uniform(block.positions, self.seed) < self.share)
        return _Thinned(len(block), [block.take(rows)], [block.raw().iloc[rows]])


def _concatenate(
    blocks: list[RowBlock], frames: list[pd.DataFrame]
) -> tuple[RowBlock, pd.DataFrame]:
    """Stack the blocks, and their raw variables. Variables whose name repeats are left out."""

    def stack(field: str) -> Any:
        arrays = [getattr(block, field) for block in blocks]
        return None if arrays[0] is None else np.concatenate(arrays)

    ids = Ids({role: np.concatenate([b.ids[role] for b in blocks]) for role in blocks[0].ids.keys})
    named = {name: np.concatenate([b.named[name] for b in blocks]) for name in blocks[0].named}
    fields = "exog", "predictions", "features", "positions", "weights"
    rows = replace(blocks[0], **{field: stack(field) for field in fields}, ids=ids, named=named)
    columns = {
        name: pd.concat([frame[name] for frame in frames if len(frame)], ignore_index=True)
        for name in frames[0].columns.drop_duplicates(keep=False)
    }
    return rows, pd.DataFrame(columns, index=pd.RangeIndex(len(rows)))
