"""Refusing every combination that the model, the design and the covariance have not declared."""

from __future__ import annotations

from collections.abc import Collection
from itertools import combinations
from typing import Any, NamedTuple

from .. import _support as support
from .._core.blocks import OFFSET_COLUMN
from .._data.frames import is_dask
from .._sample.sample import Sample
from ..exceptions import OptionError
from .reasons import REASONS


class Declaration(NamedTuple):
    """The name of a model, a design or a kind of covariance, and what it has been tested with."""

    name: str
    supports: frozenset[str]

    @classmethod
    def of(cls, part: Any) -> Declaration:
        """Read the declaration of a model or a design."""
        return cls(part.name, part.supports)


def options_of(sample: Sample) -> set[str]:
    """Return the names of the options that the constructor was given."""
    selection, absorbed = sample.selection, sample.absorbed
    has_given_stand_ins = sample.missing_pattern is not None and bool(sample.missing_pattern.mapped)
    is_used = {
        support.UNLABELED: sample.unlabeled is not None
        or selection.row_map.unlabeled_rows is not None,
        support.DASK: sample.unlabeled is not None and is_dask(sample.unlabeled.table),
        support.PREDICTIONS: bool(selection.given_names) or has_given_stand_ins,
        support.FEATURES: sample.has_features,
        support.WEIGHTS: selection.weights is not None,
        support.KNOWN_LABEL_PROB: selection.label_prob is not None,
        support.ESTIMATED_LABEL_PROB: selection.estimates_label_prob,
        support.REGRESSORS: sample.always_observed is not None,
        support.RANDOMIZED: sample.is_randomized,
        support.EFFECTS: absorbed is not None and not absorbed.are_blocks,
        support.BLOCK_EFFECTS: absorbed is not None and absorbed.are_blocks,
        support.OFFSET: OFFSET_COLUMN in sample.named,
    }
    return {name for name, used in is_used.items() if used}


def refuse_undeclared(options: Collection[str], *parts: Declaration) -> None:
    """Refuse a fit unless every part supports every option, and each two parts go together.

    Two parts go together if either names the other. So a new model, design or covariance can
    declare its pairs without a change to the existing ones.
    """
    names = [part.name for part in parts]
    undeclared = [
        (part.name, option)
        for option in sorted(options)
        for part in parts
        if option not in names and option not in part.supports
    ]
    undeclared += [
        (first.name, second.name)
        for first, second in combinations(parts, 2)
        if first.name not in second.supports and second.name not in first.supports
    ]
    if undeclared:
        raise OptionError(_explain(undeclared[0], {*options, *names}))


def _explain(pair: tuple[str, str], used: set[str]) -> str:
    """Give a known reason for refusing what is `used`, or else name the undeclared `pair`."""
    for option, others, reason in REASONS:
        for other in others:
            if option in used and other in used:
                return f"{option} cannot be used with {other}. {reason}"
    return (
        f"{pair[0]} cannot be used with {pair[1]}. That combination has not been shown to give "
        "valid tests. Leave one of them out."
    )
