"""What reading a model's arguments returns."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from .._designs.experiment.design import ExperimentDesign
from .._designs.experiment.reading import Experiment
from .._designs.focus.design import FocusDesign
from .._designs.focus.reading import Focus
from .._designs.outcome.design import OutcomeDesign
from .._designs.regressors.design import RegressorsDesign
from .._designs.stand_ins.factors import ImputedDesign
from .._fit.base_design import Design
from .._sample.label_prob import check_label_prob
from .._sample.placeholders import placeholder_notes
from .._sample.sample import Sample


class Reading(NamedTuple):
    """The checked rows, and the study's design that the arguments describe."""

    sample: Sample
    design: Design[Any]


def check_labeling(
    sample: Sample,
    labels: Mapping[Hashable, pd.Series],
    stand_ins: Mapping[Hashable, pd.Series],
) -> Sample:
    """Check the division into labeled and unlabeled rows, and return the sample with any warnings.

    `labels` and `stand_ins` are as in `placeholder_notes`.
    """
    outcome, given = labels.get(sample.endog_name), sample.selection.given
    # One given prediction says as much as a stand-in. Several may each be for one class.
    if outcome is not None and given.shape[1] == 1:
        stand_ins = {sample.endog_name: pd.Series(given[:, 0], outcome.index), **stand_ins}
    notes = placeholder_notes(labels, stand_ins, found=sample.unlabeled is not None)
    return replace(sample, notes=[*sample.notes, *notes, *check_label_prob(sample)])


def choose_design(
    experiment: Experiment | None, imputed: ImputedDesign | None, foci: Sequence[Focus] = ()
) -> Design[Any]:
    """Return the study's design: a focus, an experiment, missing regressors, or a missing outcome.

    If the arguments ask for several, the first is returned, and the driver then refuses the others.
    """
    if foci:
        return FocusDesign(list(foci))
    if experiment is not None:
        return ExperimentDesign(experiment)
    if imputed is not None:
        return RegressorsDesign(imputed)
    return OutcomeDesign()
