"""What does not combine with what. The refusals, and the table in `docs/api.md`, come from here."""

from __future__ import annotations

from collections.abc import Collection

from .._covariance.choice import RULES
from .._data.frames import is_dask
from .._sample.sample import Sample
from ..exceptions import OptionError

SPLIT, GUARD, SMALL = "method='split'", "tail_guard", "small_sample"
SAMPLE, WEIGHTS, PROBABILITIES = "target='sample'", "weights", "label_prob"
EFFECTS, DASK, RANDOMIZED = "absorbed effects", "a Dask pool", "randomized"
POOL, GIVEN = "unlabeled", "predictions"
ESTIMATED, REGRESSORS = "an estimated label_prob", "predicted or missing regressors"
LINEAR, LOGIT, POISSON, OFFSET = "MLAdjOLS", "MLAdjLogit", "MLAdjPoisson", "offset or exposure"
DEPENDENT = tuple(sorted({rule.kind for rule in RULES if not rule.independent}, key=str.lower))

FEATURES = (
    *(SPLIT, SAMPLE, GUARD, SMALL, WEIGHTS, PROBABILITIES, EFFECTS, DASK),
    *(RANDOMIZED, POOL, GIVEN, ESTIMATED, REGRESSORS, *DEPENDENT),
    *(LINEAR, LOGIT, POISSON, OFFSET),
)

# A feature, those that it cannot join, and why not, with the remedy.
REFUSED: tuple[tuple[str, tuple[str, ...], str], ...] = (
    (
        SPLIT,
        (GUARD, SMALL, WEIGHTS, PROBABILITIES, ESTIMATED, REGRESSORS, EFFECTS, *DEPENDENT),
        "It is the paper's test as published, for independent, unweighted rows. Use "
        "method='crossfit'.",
    ),
    (
        GUARD,
        (EFFECTS, *DEPENDENT),
        "It models the residuals of independent rows. Leave it out, or use small_sample=True.",
    ),
    (
        GUARD,
        (REGRESSORS,),
        "It models the residuals of regressors that every row has. Leave it out, or use "
        "small_sample=True.",
    ),
    (
        EFFECTS,
        (ESTIMATED, REGRESSORS),
        "Variation within an effect depends on which of its rows are labeled together, and "
        "neither option models that. If each level has many labeled rows, write dummies, "
        "+ C(state).",
    ),
    (
        EFFECTS,
        (DASK,),
        "Taking them out needs all rows at once. Pass unlabeled.compute(), or a sample of its "
        "units.",
    ),
    (
        RANDOMIZED,
        (POOL, DASK, PROBABILITIES, ESTIMATED, REGRESSORS),
        "An experiment is fitted on the rows that have outcomes. Leave that argument out.",
    ),
    (
        RANDOMIZED,
        (GIVEN,),
        "Given predictions do not say what a row would do in another arm. If they were made "
        "without knowing the arm, pass them in features.",
    ),
    (
        RANDOMIZED,
        (EFFECTS,),
        "Only the blocks can be absorbed, as one effect. Write other effects as dummies, "
        "+ C(wave), or pass them in features.",
    ),
    (
        RANDOMIZED,
        (SPLIT, GUARD, "HAC", "two-way clusters"),
        "It is cross-fitted, and its variance comes from the rows or clusters that were assigned. "
        "Use the default, or cluster by what was assigned.",
    ),
    (
        EFFECTS,
        (LOGIT, POISSON),
        "Effects are absorbed for least squares alone. If each level has many labeled rows, write "
        "dummies, + C(state).",
    ),
    (
        RANDOMIZED,
        (LOGIT, POISSON),
        "Use MLAdjOLS, whose coefficient is the difference in probabilities or in mean counts.",
    ),
    (SPLIT, (LOGIT, POISSON), "It is the paper's test of least squares. Use method='crossfit'."),
    (
        GUARD,
        (LOGIT, POISSON),
        "It models the residuals of least squares. Leave it out, or use small_sample=True.",
    ),
    (OFFSET, (LINEAR, LOGIT), "Use MLAdjPoisson, or enter that column as a regressor."),
)


def features_of(sample: Sample) -> set[str]:
    """Those that the model brings. `Options.features` has those of the fit."""
    experiment = sample.experiment
    used = {
        WEIGHTS: sample.selection.weights is not None,
        PROBABILITIES: sample.selection.label_prob is not None,
        ESTIMATED: sample.selection.labeling_model is not None,
        REGRESSORS: sample.imputed is not None,
        EFFECTS: sample.absorbed is not None and not (experiment and experiment.absorbs_blocks),
        RANDOMIZED: experiment is not None,
        POOL: sample.unlabeled is not None or sample.selection.row_map.hidden is not None,
        GIVEN: bool(sample.selection.given_names),
        OFFSET: bool(sample.offsets),
        model_name(sample): True,
        DASK: sample.unlabeled is not None and is_dask(sample.unlabeled.table),
    }
    return {name for name, present in used.items() if present}


def model_name(sample: Sample) -> str:
    """The public class."""
    return LINEAR if sample.family is None else f"MLAdj{sample.family.name}"


def refuse_combinations(used: Collection[str]) -> None:
    """Refuse the first pair of features that cannot be used together."""
    for feature, others, reason in REFUSED:
        for other in others:
            if feature in used and other in used:
                raise OptionError(f"{feature} cannot be used with {other}. {reason}")
