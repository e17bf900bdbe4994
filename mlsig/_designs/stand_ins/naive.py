"""What taking given predictions as true would give: the mistake that the summary shows."""

from __future__ import annotations

import numpy as np

from ..._core.arrays import Array
from ..._core.blocks import Block, Mapped, Pool
from ..._core.full_sample import AllRows, MomentsIn, Streamed
from ..._core.labeled import LeastSquares
from ..._core.projection import FarRowsError
from ..._core.sandwich import Covariance, repaired
from ..._messages import Note
from ..._models.glm.reweighting import UnsettledError, settle
from ..._record.inference import Inference
from ..._sample.sample import Sample


def naive_fit(ols: LeastSquares, everyone: AllRows, use_t: bool) -> Inference:
    """Least squares on T of the first column of predictions, with the fit's kind of covariance."""
    first = np.eye(everyone.coefficients.shape[1])[0]
    part = everyone.curvature(first)
    meat = ols.meat(part.terms, 0.0, part.rest)
    cov = Covariance.of(repaired(meat.outer, meat.cross)[0], ols.projection.basis)
    return Inference(everyone.coefficients[:, 0], cov, ols.df, use_t)


def naive_on(
    sample: Sample, ols: LeastSquares, labeled: Block, pool: Pool, use_t: bool
) -> tuple[Inference | None, list[Note]]:
    """The model's own fit of these rows' first predictions, or a note that there is none."""
    glm = sample.glm

    def step(params: Array) -> tuple[Array, Streamed]:
        working = None if glm is None else glm.working(params)
        own, rest = (working(labeled), Mapped(pool, working)) if working else (labeled, pool)
        everyone = Streamed(ols, own, rest, pool.total(MomentsIn(ols.projection.basis, working)))
        return everyone.coefficients[:, 0], everyone

    try:
        everyone = step(ols.params)[1] if glm is None else settle(ols, step)
    except (FarRowsError, UnsettledError):
        causes = "would make the design collinear"
        if glm is not None:
            causes = "give no fit: they may separate the outcome, be collinear, or have outliers"
        return None, [Note(f"Taken as true, the predictions {causes}.")]
    return naive_fit(ols, everyone, use_t), []
