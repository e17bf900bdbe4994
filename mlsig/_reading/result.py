"""What reading a model's arguments returns."""

from __future__ import annotations

from typing import Any, NamedTuple

from .._designs.experiment.design import ExperimentDesign
from .._designs.experiment.reading import Experiment
from .._designs.outcome.design import OutcomeDesign
from .._designs.regressors.design import RegressorsDesign
from .._designs.stand_ins.factors import ImputedDesign
from .._fit.base_design import Design
from .._sample.sample import Sample


class Reading(NamedTuple):
    """The checked rows, and the study's design that the arguments describe."""

    sample: Sample
    design: Design[Any]


def choose_design(experiment: Experiment | None, imputed: ImputedDesign | None) -> Design[Any]:
    """Return the study's design: an experiment, missing regressors, or else a missing outcome.

    An experiment that also has missing regressors is returned as an experiment, and the driver
    then refuses that combination.
    """
    if experiment is not None:
        return ExperimentDesign(experiment)
    if imputed is not None:
        return RegressorsDesign(imputed)
    return OutcomeDesign()
