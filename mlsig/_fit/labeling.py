"""Estimating each row's probability of being labeled."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.arrays import Array, uniform
from .._core.blocks import Block
from .._core.groups import Ids
from .._core.rule import Rule
from .._learning.heldout import Training
from .._learning.learner import Inputs, Learner
from .._learning.logistic import blend
from .._learning.targets import Observed
from .._messages import Note, counted
from .._record.labeling import LabelingFacts
from .._sample.sample import Sample
from ..exceptions import DataError, InferenceWarning
from .options import Options
from .overlap import refuse_unlabeled_kinds
from .pooling import labeled_block, open_pool

_ENOUGH_ROWS, _ENOUGH_PER_LABELED = 20_000, 2  # a larger pool is thinned to the greater
_FLOOR, _FLOOR_OF_SHARE = 0.02, 1 / 15  # the lesser holds
_MANY_FLOORED, _FEW_EFFECTIVE = 0.01, 0.25  # shares of all rows, and of the labeled ones


class Labeling(NamedTuple):
    """The labeled rows' probabilities, and what to say of them."""

    probabilities: Array
    facts: LabelingFacts
    notes: list[Note]


def estimate_labeling(
    sample: Sample, learners: list[Learner], rule: Rule, intercept: int | None, options: Options
) -> Labeling:
    """Cross-fit being labeled over T, from all that the unlabeled rows have."""
    n, pool = len(sample.endog), open_pool(sample, progress=options.progress, keeps_raw=True)
    rng, rest, share = np.random.default_rng([options.seed, 1]), None, 1.0
    if pool is not None and pool.size:
        share = min(1, max(_ENOUGH_ROWS, _ENOUGH_PER_LABELED * n) / pool.size)
        rest = pool.total(_Gather(share, int(rng.integers(2**63))))
    built_in = not learners[0].classifies
    name = "logistic on splines" if built_in else learners[0].name
    if rest is None:
        text = "No row is unlabeled, so every labeling probability is 1."
        return Labeling(np.ones(n), LabelingFacts(name, 1, 1, n, 0, 0, 0), [Note(text)])

    own = labeled_block(sample, sample.selection.given)
    rows, frame = _joined([own, *rest.blocks], [sample.raw(), *rest.frames])
    given = list(sample.selection.unlabeled_given)
    frame = frame.assign(**dict(zip(given, rows.predictions.T, strict=False)))
    extra = np.hstack([rows.features, rows.predictions[:, : len(given)]])
    is_labeled, scheme = 1.0 * (np.arange(len(rows)) < n), rule.folds(len(rows), rows.ids)
    inputs = Inputs.of(rows.exog, extra, intercept, frame if learners[0].by_name else None)
    training = Training(
        learners, inputs, Observed(is_labeled), scheme, rows.weights, options.n_jobs, False
    )
    count = options.folds if isinstance(options.folds, int) else 5
    found = training.run(scheme.draw(count, options.n_repeats, rng), rng, False)[0].mean(axis=0)
    weights = np.ones(len(rows)) if rows.weights is None else rows.weights
    p = blend(found, is_labeled, weights) if built_in else _checked(found[:, 0], name)
    refuse_unlabeled_kinds(frame, p, n, scheme.units, share)

    p = p * share / (p * share + 1 - p)  # thinning multiplied the odds
    floor = min(_FLOOR, _FLOOR_OF_SHARE * n / (n + rest.size))
    low, probabilities = p < floor, np.maximum(p[:n], floor)
    inverse = weights[:n] / probabilities
    facts = LabelingFacts(
        model=name,
        low=float(probabilities.min()),
        high=float(probabilities.max()),
        effective=float(inverse.sum() ** 2 / (inverse @ inverse)),
        floor=floor,
        floored=int(low[:n].sum()),
        floored_unlabeled=round(low[n:].sum() / max(len(low) - n, 1) * rest.size),
    )
    notes = [note for one in learners for note in one.notes]
    notes += learners[0].weight_notes() if rows.weights is not None else []
    before = weights[:n].sum() ** 2 / (weights[:n] @ weights[:n])
    return Labeling(probabilities, facts, notes + _overlap_notes(facts, before, n + rest.size))


def _checked(probabilities: Array, name: str) -> Array:
    if probabilities.min() < 0 or probabilities.max() > 1 + 1e-6:
        raise DataError(
            f"The label_prob classifier {name!r} returned values outside 0 to 1. Its predict_proba "
            "must give probabilities."
        )
    return np.minimum(probabilities, 1)


def _overlap_notes(facts: LabelingFacts, unweighted: float, rows: int) -> list[Note]:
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
    blocks: list[Block]
    frames: list[pd.DataFrame]


@dataclass(frozen=True)
class _Gather:
    share: float
    seed: int

    def __call__(self, block: Block) -> _Gathered:
        assert block.raw is not None
        rows = np.flatnonzero(uniform(block.positions, self.seed) < self.share)
        return _Gathered(len(block), [block.take(rows)], [block.raw().iloc[rows]])


def _joined(blocks: list[Block], frames: list[pd.DataFrame]) -> tuple[Block, pd.DataFrame]:
    def join(name: str) -> Any:
        parts = [getattr(block, name) for block in blocks]
        return None if parts[0] is None else np.concatenate(parts)

    ids = Ids({role: np.concatenate([b.ids[role] for b in blocks]) for role in blocks[0].ids.keys})
    names = "exog", "predictions", "features", "positions", "weights"
    rows = replace(blocks[0], **{name: join(name) for name in names}, ids=ids)
    columns = {
        name: pd.concat([frame[name] for frame in frames if len(frame)], ignore_index=True)
        for name in frames[0].columns.drop_duplicates(keep=False)
    }
    return rows, pd.DataFrame(columns, index=pd.RangeIndex(len(rows)))
