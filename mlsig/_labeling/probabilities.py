"""Estimating each row's probability of being labeled."""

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

_FLOOR, _FLOOR_OF_SHARE = 0.02, 1 / 15  # the lesser holds
_MANY_FLOORED, _FEW_EFFECTIVE = 0.01, 0.25  # shares of all rows, and of the labeled ones
_DUE_LABELS = 5  # a cluster that would have so many by chance, and has none, was passed over
_OFTEN = 0.2  # of the unlabeled rows


class Labeling(NamedTuple):
    """The labeled rows' probabilities, and what to say of them."""

    probabilities: Array
    section: LabelingSection
    notes: list[Note]


def estimate_labeling(context: FitContext, learners: list[Learner]) -> Labeling:
    """Cross-fit being labeled over T, from all that the unlabeled rows have."""
    sample, options, rule = context.sample, context.options, context.labeled_fit.rule
    n, pool = len(sample.endog), open_pool(sample, progress=options.progress, keeps_raw=True)
    rng, rest, share = np.random.default_rng([options.seed, 1]), None, 1.0
    if pool is not None and pool.size:
        share = share_to_read(n, pool.size)
        rest = pool.total(_Gather(share, int(rng.integers(2**63))))
    built_in = not learners[0].classifies
    name = "logistic on splines" if built_in else learners[0].name
    given = list(sample.selection.unlabeled_given)
    inputs = [
        *map(str, sample.raw().columns),
        *given,
        *sample.named_labels,
    ]
    if rest is None:
        text = "No row is unlabeled, so every labeling probability is 1."
        return Labeling(
            np.ones(n), LabelingSection(name, inputs, 1, 1, n, 0, 0, 0, np.ones(n)), [Note(text)]
        )

    own = sample.labeled_block(sample.selection.given)
    rows, frame = _joined([own, *rest.blocks], [sample.raw(), *rest.frames])
    frame = frame.assign(**dict(zip(given, rows.predictions.T, strict=False)))
    extra = np.hstack([rows.features, rows.predictions[:, : len(given)]])
    is_labeled = 1.0 * (np.arange(len(rows)) < n)
    scheme = RandomFolds(len(rows), rows.ids, _labeled_whole(rows.ids, is_labeled))
    seen = Inputs.of(
        rows.exog, extra, context.intercept, frame if learners[0].by_name else None, rows.named
    )
    training = Training(
        learners, seen, [Observed(is_labeled)], scheme, rows.weights, options.n_jobs, False
    )
    count = options.folds if isinstance(options.folds, int) else 5
    found = training.run(scheme.draw(count, options.n_repeats, rng), rng)[0].mean(axis=0)
    weights = np.ones(len(rows)) if rows.weights is None else rows.weights
    p = blend(found, is_labeled, weights) if built_in else _checked(found[:, 0], name)
    notes = [] if built_in else _scale_notes(p, is_labeled, weights, name)
    units = rule.folds(len(rows), rows.ids).units if scheme.units is None else scheme.units
    refuse_unlabeled_kinds(frame, p, n, units, share)

    p = p * share / (p * share + 1 - p)  # thinning multiplied the odds
    floor = min(_FLOOR, _FLOOR_OF_SHARE * n / (n + rest.size))
    low, probabilities = p < floor, np.maximum(p[:n], floor)
    inverse = weights[:n] / probabilities
    facts = LabelingSection(
        model=name,
        inputs=inputs,
        low=float(probabilities.min()),
        high=float(probabilities.max()),
        effective=float(inverse.sum() ** 2 / (inverse @ inverse)),
        floor=floor,
        floored=int(low[:n].sum()),
        floored_unlabeled=round(low[n:].sum() / max(len(low) - n, 1) * rest.size),
        probabilities=probabilities,
    )
    notes += [*learners[0].notes, *_unread_notes(sample)]
    notes += learners[0].weight_notes() if rows.weights is not None else []
    before = weights[:n].sum() ** 2 / (weights[:n] @ weights[:n])
    return Labeling(probabilities, facts, notes + _overlap_notes(facts, before, n + rest.size))


def _labeled_whole(ids: Ids, is_labeled: Array) -> str | None:
    """The role of clusters or periods that were chosen for labeling as such, if any were.

    A model would memorise those, so they are held out whole. Others are dealt row by row, so that
    it can learn each one's own rate.
    """
    for role in ids.keys:
        codes = ids.groups(role).codes
        sizes, labels = np.bincount(codes), np.bincount(codes, is_labeled)
        full = (labels == sizes)[(labels > 0) & (sizes > 1)]
        skipped = (labels == 0) & (sizes * is_labeled.mean() >= _DUE_LABELS)
        all_or_none = full.sum() > len(full) / 2 and (labels == 0).any()
        if all_or_none or sizes[skipped].sum() > len(codes) / 10:
            return role
    return None


def _scale_notes(p: Array, is_labeled: Array, weights: Array, name: str) -> list[Note]:
    """Warn of a classifier whose probabilities are not rates, as under class weights."""
    said, share = (np.average(values, weights=weights) for values in (p, is_labeled))
    spread = share * (1 - share)
    text = (
        f"The probabilities of {name} average {said:.2g}, but a share of {share:.2g} of its rows "
        "is labeled, so the weights are wrong. Remove any class_weight or resampling."
    )
    off = abs(said - share) > max(spread / 4, 4 * np.sqrt(spread / len(p)))
    return [Note(text, InferenceWarning)] if off else []


def _unread_notes(sample: Sample) -> list[Note]:
    """Warn of columns that many unlabeled rows have, on which labeling may well depend."""
    present = {} if sample.missing_pattern is None else sample.missing_pattern.present
    shown = [f"{column} ({share:.0%})" for column, share in present.items() if share > _OFTEN]
    text = (
        f"Many unlabeled rows have {listing(shown)}, but not all do, so the labeling probabilities "
        "cannot use such a column. If gaps in one variable depend on another of these, the "
        "estimates are biased: drop the rows that lack the latter first."
    )
    return [Note(text, InferenceWarning)] if shown else []


def _checked(probabilities: Array, name: str) -> Array:
    outside = probabilities.min() < 0 or probabilities.max() > 1 + 1e-6
    if outside or np.isin(probabilities, (0, 1)).all():
        found = "values outside 0 to 1" if outside else "only zeros and ones"
        raise LearnerError(
            f"The label_prob classifier {name!r} returned {found}. It must give probabilities: use "
            "one with predict_proba that does not overfit, or 'estimate'. If some rows could never "
            "be labeled, leave them out."
        )
    return np.minimum(probabilities, 1)


def _overlap_notes(facts: LabelingSection, unweighted: float, rows: int) -> list[Note]:
    """`unweighted` is the effective number of labeled rows before the probabilities."""
    floored, causes = facts.floored + facts.floored_unlabeled, []
    raised = (
        f"{counted(floored, 'row')} ({facts.floored:,} labeled) had a labeling probability below "
        f"{facts.floor:.2g} and {'was' if floored == 1 else 'were'} floored there"
    )
    if floored > _MANY_FLOORED * rows or facts.effective < _FEW_EFFECTIVE * unweighted:
        causes += [raised] if floored else []
        causes.append(f"the labeled rows are worth {facts.effective:,.0f} of equal weight")
        text = (
            f"Overlap is poor: {', and '.join(causes)}. Where labels are that scarce the estimates "
            "rest on the learner, and tests can reject too often. Label more such rows, or leave "
            "their kind out with subset."
        )
        return [Note(text, InferenceWarning)]
    return [Note(f"{raised}.")] if floored else []


class _Gathered(NamedTuple):
    size: int  # before thinning
    blocks: list[RowBlock]
    frames: list[pd.DataFrame]


@dataclass(frozen=True)
class _Gather:
    share: float
    seed: int

    def __call__(self, block: RowBlock) -> _Gathered:
        assert block.raw is not None
        rows = np.flatnonzero(uniform(block.positions, self.seed) < self.share)
        return _Gathered(len(block), [block.take(rows)], [block.raw().iloc[rows]])


def _joined(blocks: list[RowBlock], frames: list[pd.DataFrame]) -> tuple[RowBlock, pd.DataFrame]:
    def join(name: str) -> Any:
        parts = [getattr(block, name) for block in blocks]
        return None if parts[0] is None else np.concatenate(parts)

    ids = Ids({role: np.concatenate([b.ids[role] for b in blocks]) for role in blocks[0].ids.keys})
    named = {name: np.concatenate([b.named[name] for b in blocks]) for name in blocks[0].named}
    names = "exog", "predictions", "features", "positions", "weights"
    rows = replace(blocks[0], **{name: join(name) for name in names}, ids=ids, named=named)
    columns = {
        name: pd.concat([frame[name] for frame in frames if len(frame)], ignore_index=True)
        for name in frames[0].columns.drop_duplicates(keep=False)
    }
    return rows, pd.DataFrame(columns, index=pd.RangeIndex(len(rows)))
