"""Writing down a model's absorbed effects, and estimating them once the slopes are known."""

from __future__ import annotations

import numpy as np

from ..._core.arrays import Array, uniform
from ..._core.effects import Effects
from ..._sample.sample import Sample
from .section import EffectEstimates, EffectFacts

_NEGLIGIBLE = 1e-6


def describe_effects(sample: Sample, effects: Effects) -> EffectFacts:
    """What is known before any fit."""
    absorbed, dependence = sample.absorbed, sample.dependence
    assert absorbed is not None
    explained = []
    if dependence is not None:
        explained = [dependence.names[j] for j in dependence.dropped if not dependence.sizes[j]]
    levels = absorbed.levels(sample.selection.row_map, effects)
    return EffectFacts(absorbed.terms, levels, effects.rank, len(effects.singletons), explained)


def estimate_effects(sample: Sample, effects: Effects, params: Array) -> EffectEstimates:
    """Least squares of what the slopes leave of the outcome on the effects."""
    assert sample.absorbed is not None
    columns, tolerances = [sample.endog - sample.exog @ params], []
    if (dependence := sample.dependence) is not None:
        dropped = sample.absorbed.exog[:, dependence.dropped]
        columns += list((dropped - sample.exog @ dependence.relation).T)
        tolerances += list(_NEGLIGIBLE * np.sqrt(np.mean(dropped**2, axis=0)))
    # Made-up effects, less those recovered from their sums, are effects that no labeled row can
    # see. A new row whose sum of them is not 0 joins levels that the data do not connect.
    sizes, probe = [len(one) for one in effects.groups], []
    if effects.rank <= sum(sizes) - len(sizes) or (len(sizes) > 2 and not effects.exact):
        probe = np.split(uniform(np.arange(sum(sizes)), 0), np.cumsum(sizes)[:-1])
        columns.append(np.sum([p[g.codes] for p, g in zip(probe, effects.groups, strict=True)], 0))
        tolerances.append(_NEGLIGIBLE)
    found = effects.solve(np.array(columns).T)[1]
    for part, made_up in zip(found, probe, strict=False):
        part[:, -1] -= made_up
    values, checks = [part[:, 0] for part in found], [part[:, 1:] for part in found]
    return EffectEstimates(values, checks, np.array(tolerances))
