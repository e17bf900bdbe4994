"""Giving a record its small-sample degrees of freedom, if they are asked for or cheap."""

from __future__ import annotations

from dataclasses import replace

from .._core.labeled import LeastSquares
from .._record.record import Record
from .found import Found
from .options import Options

_CHEAP = 2e8  # multiplications, roughly
_FEW_TERMS = 60_000  # times the tests to work out, each of which takes many passes over them


def wants_degrees_of_freedom(labeled_fit: LeastSquares, unlabeled: int, options: Options) -> bool:
    """Unasked, they only let the summary say which verdicts they would reverse."""
    if options.small_sample or options.method == "split":
        return options.small_sample
    (n, d), effects = labeled_fit.projection.q.shape, labeled_fit.projection.effects
    width = d + (0 if effects is None or labeled_fit.rule.independent else effects.minor_levels)
    width *= 1 if labeled_fit.projection.root is None else 2
    scores = len(labeled_fit.scores.values)
    if scores * (d + 2) > _FEW_TERMS:
        return False
    return scores * (width * d) ** 2 + 20 * (n * width**2 + unlabeled * d**2) <= _CHEAP


def with_freedom(record: Record, found: Found) -> Record:
    """Add them. Those of the summary's tests are worked out now, and outlive the rows."""
    tests = [record.model.model_constraints(everything) for everything in (False, True)]
    freedom = found.first.rule.freedom(found.first, found.estimate)
    if found.df < found.first.df:  # blocks leave fewer terms than the rule knows of
        freedom = replace(freedom, most=min(freedom.most, found.df))
    freedom = freedom.knowing(tests)
    if record.settings.small_sample:
        return replace(record, ours=replace(record.ours, freedom=freedom))
    return replace(record, unused_freedom=freedom.without_rows())
