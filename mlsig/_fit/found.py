"""What the estimating steps of a fit hand to those that check and record it."""

from __future__ import annotations

from dataclasses import dataclass, field

from .._core.blocks import Pool
from .._core.labeled import Estimate, LeastSquares
from .._designs.experiment.section import ExperimentFacts
from .._designs.split.estimator import SplitFacts
from .._messages import Note
from .._record.inference import Inference
from .out_of_fold import OutOfFold


@dataclass(frozen=True)
class Found:
    """An estimate, and what went into it."""

    held: OutOfFold
    learners: list[str]  # a name for each column of the predictions
    first: LeastSquares  # the fit that was corrected, in whose coordinates the terms are
    estimate: Estimate
    df: int  # of t and F
    notes: list[Note]
    shift: dict[str, float] = field(default_factory=dict)
    unlabeled_dropped: int = 0
    split: SplitFacts | None = None
    experiment: ExperimentFacts | None = None
    singly: bool = False  # whether labeled rows depend on unlabeled ones
    naive: Inference | None = None  # with given stand-ins taken as true
    stand_in_r2: list[float] | None = None  # if the predictions are not all of the outcome
    pool: Pool | None = None  # unlabeled rows that have the whole design
