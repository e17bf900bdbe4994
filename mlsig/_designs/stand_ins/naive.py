"""What taking given predictions as true would give: the mistake that the summary shows."""

from __future__ import annotations

import numpy as np

from ..._core.arrays import Array
from ..._core.blocks import Block, MappedPool, Pool
from ..._core.full_sample import FullSampleFit, MomentsIn, StreamedFit
from ..._core.labeled import LeastSquares
from ..._core.projection import FarRowsError
from ..._core.sandwich import Covariance, repaired
from ..._messages import Note
from ..._models.glm.reweighting import UnsettledError, settle
from ..._record.inference import Inference
from ..._sample.sample import Sample


def naive_fit(labeled_fit: LeastSquares, full_sample_fit: FullSampleFit, use_t: bool) -> Inference:
    """Least squares on T of the first column of predictions, with the fit's kind of covariance."""
    first = np.eye(full_sample_fit.coefficients.shape[1])[0]
    part = full_sample_fit.curvature(first)
    meat = labeled_fit.meat(part.scores, 0.0, part.rest)
    cov = Covariance.of(repaired(meat.outer, meat.cross)[0], labeled_fit.projection.basis)
    return Inference(full_sample_fit.coefficients[:, 0], cov, labeled_fit.df, use_t)


def naive_on(
    sample: Sample, labeled_fit: LeastSquares, labeled: Block, pool: Pool, use_t: bool
) -> tuple[Inference | None, list[Note]]:
    """The model's own fit of these rows' first predictions, or a note that there is none."""
    glm = sample.glm

    def step(params: Array) -> tuple[Array, StreamedFit]:
        working = None if glm is None else glm.working(params)
        own, rest = (working(labeled), MappedPool(pool, working)) if working else (labeled, pool)
        full_sample_fit = StreamedFit(
            labeled_fit, own, rest, pool.total(MomentsIn(labeled_fit.projection.basis, working))
        )
        return full_sample_fit.coefficients[:, 0], full_sample_fit

    try:
        full_sample_fit = step(labeled_fit.params)[1] if glm is None else settle(labeled_fit, step)
    except (FarRowsError, UnsettledError):
        causes = "would make the design collinear"
        if glm is not None:
            causes = "give no fit: they may separate the outcome, be collinear, or have outliers"
        return None, [Note(f"Taken as true, the predictions {causes}.")]
    return naive_fit(labeled_fit, full_sample_fit, use_t), []
