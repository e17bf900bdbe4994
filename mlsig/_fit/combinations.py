"""What does not combine with what. The refusals, and the table in `docs/api.md`, come from here."""

from __future__ import annotations

from collections.abc import Collection

from .._covariance.table import RULES
from .._data.frames import is_dask
from .._sample.sample import Sample
from ..exceptions import OptionError

SPLIT, GUARD, SMALL = "method='split'", "tail_guard", "small_sample"
SAMPLE, WEIGHTS, PROBABILITIES = "target='sample'", "weights", "label_prob"
EFFECTS, DASK = "absorbed effects", "a Dask pool"
DEPENDENT = tuple(sorted({rule.kind for rule in RULES if not rule.independent}, key=str.lower))

FEATURES = (SPLIT, SAMPLE, GUARD, SMALL, WEIGHTS, PROBABILITIES, EFFECTS, DASK, *DEPENDENT)

# A feature, those that it cannot join, and why not, with the remedy.
REFUSED: tuple[tuple[str, tuple[str, ...], str], ...] = (
    (
        SPLIT,
        (GUARD, SMALL, WEIGHTS, PROBABILITIES, EFFECTS, *DEPENDENT),
        "It is the paper's test as published, for independent, unweighted rows. Use "
        "method='crossfit'.",
    ),
    (
        GUARD,
        (EFFECTS, *DEPENDENT),
        "It models the residuals of independent rows. Leave it out, or use small_sample=True.",
    ),
    (
        EFFECTS,
        (DASK,),
        "Taking them out needs all rows at once. Pass unlabeled.compute(), or a sample of its "
        "units.",
    ),
)


def features_of(sample: Sample) -> set[str]:
    """Those that the model brings. `Options.features` has those of the fit."""
    used = {
        WEIGHTS: sample.selection.weights is not None,
        PROBABILITIES: sample.selection.label_prob is not None,
        EFFECTS: sample.absorbed is not None,
        DASK: sample.unlabeled is not None and is_dask(sample.unlabeled.table),
    }
    return {name for name, present in used.items() if present}


def refuse_combinations(used: Collection[str]) -> None:
    """Refuse the first pair of features that cannot be used together."""
    for feature, others, reason in REFUSED:
        for other in others:
            if feature in used and other in used:
                raise OptionError(f"{feature} cannot be used with {other}. {reason}")
