"""Why certain pairs of options are refused, and what to do in their place.

This table only words an error. The declarations decide what is refused, and a pair that is missing
here is refused in general terms. `docs/api.md` shows these pairs.
"""

from __future__ import annotations

from .._support import (
    CLUSTERS,
    DASK,
    EFFECTS,
    ESTIMATED_LABEL_PROB,
    FEATURES,
    FOCUS,
    HAC,
    KNOWN_LABEL_PROB,
    LEARNER_WEIGHT,
    LINEAR,
    LOGIT,
    OFFSET,
    POISSON,
    PREDICTIONS,
    RANDOMIZED,
    REGRESSORS,
    SAMPLE_TARGET,
    SMALL_SAMPLE,
    SPLIT,
    TAIL_GUARD,
    TWO_WAY,
    UNLABELED,
    WEIGHTS,
)

# An option, the options that it is refused with, and the reason with a remedy.
REASONS: tuple[tuple[str, tuple[str, ...], str], ...] = (
    (
        FOCUS,
        (RANDOMIZED,),
        "Random assignment leaves no confounding for flexible controls to remove. Leave focus out, "
        "and pass the covariates in features.",
    ),
    (
        FOCUS,
        (PREDICTIONS, REGRESSORS, UNLABELED, DASK, KNOWN_LABEL_PROB, ESTIMATED_LABEL_PROB),
        "The controls' shape is learned from rows that have every true value, and no correction "
        "carries it to other rows. Fit the complete rows with focus alone, or leave focus out and "
        "write the controls' shape in the formula, as in bs(age, 5).",
    ),
    (
        FOCUS,
        (FEATURES,),
        "Whatever the learners see is a control. Add those columns to the formula, or leave them "
        "out.",
    ),
    (
        FOCUS,
        (SPLIT, TAIL_GUARD, SAMPLE_TARGET, LEARNER_WEIGHT),
        "That option belongs to the correction of the best line, and focus fits another model. "
        "Leave it out.",
    ),
    (
        SPLIT,
        (
            TAIL_GUARD,
            SMALL_SAMPLE,
            WEIGHTS,
            KNOWN_LABEL_PROB,
            ESTIMATED_LABEL_PROB,
            REGRESSORS,
            EFFECTS,
            CLUSTERS,
            HAC,
            TWO_WAY,
        ),
        "It is the paper's test as published, for independent, unweighted rows. Use "
        "method='crossfit'.",
    ),
    (
        TAIL_GUARD,
        (EFFECTS, CLUSTERS, HAC, TWO_WAY),
        "It models the residuals of independent rows. Leave it out, or use small_sample=True.",
    ),
    (
        TAIL_GUARD,
        (REGRESSORS,),
        "It models the residuals of regressors that every row has. Leave it out, or use "
        "small_sample=True.",
    ),
    (
        EFFECTS,
        (ESTIMATED_LABEL_PROB, REGRESSORS),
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
    (  # first, since a dict of predictions also counts as unlabeled rows
        RANDOMIZED,
        (PREDICTIONS,),
        "Given predictions do not say what a row would do in another arm. If they were made "
        "without knowing the arm, pass them in features. If they stand in for outcomes that only "
        "some rows have, leave randomized out.",
    ),
    (
        RANDOMIZED,
        (UNLABELED, DASK, KNOWN_LABEL_PROB, ESTIMATED_LABEL_PROB, REGRESSORS),
        "An experiment is fitted on the rows that have outcomes. Leave that argument out.",
    ),
    (
        RANDOMIZED,
        (EFFECTS,),
        "Only the blocks can be absorbed, as one effect. Write other effects as dummies, "
        "+ C(wave), or pass them in features.",
    ),
    (
        RANDOMIZED,
        (SPLIT, TAIL_GUARD, HAC, TWO_WAY),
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
        TAIL_GUARD,
        (LOGIT, POISSON),
        "It models the residuals of least squares. Leave it out, or use small_sample=True.",
    ),
    (OFFSET, (LINEAR, LOGIT), "Use MLAdjPoisson, or enter that column as a regressor."),
)
