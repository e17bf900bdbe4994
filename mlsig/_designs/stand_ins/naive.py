"""What taking given predictions as true would give. The summary shows it as a mistake."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._core.full_sample import FullSampleFit
from ..._core.labeled import LeastSquares
from ..._core.projection import FarRowsError
from ..._core.sandwich import Covariance, repair_covariance
from ..._fit.base_model import NoEstimateError, WorkingRows
from ..._fit.context import FitContext
from ..._messages import Note
from ..._record.inference import Inference


def naive_fit(
    context: FitContext, fit_all_rows: Callable[[WorkingRows, LeastSquares], FullSampleFit | None]
) -> tuple[Inference | None, list[Note]]:
    """Fit the model on all rows with the predictions as true, or say why that fails.

    `fit_all_rows` is `Model.full_sample_fit` on rows whose first prediction is taken as the
    outcome. The covariance is of the same kind as that of the labeled fit.
    """
    labeled_fit = context.labeled_fit

    def step(working: WorkingRows) -> FullSampleFit:
        fit = fit_all_rows(working, labeled_fit)
        assert fit is not None
        return fit

    try:
        fit = context.model.iterate(context.start, step, lambda fit: fit.coefficients[:, 0])
    except (FarRowsError, NoEstimateError):
        return None, [Note(f"Taken as true, the predictions {context.model.why_no_fit}.")]
    first_prediction = np.eye(fit.coefficients.shape[1])[0]
    residuals = fit.curvature(first_prediction)
    meat = labeled_fit.meat(residuals.scores, 0.0, residuals.rest)
    cov = Covariance.of(repair_covariance(meat.outer, meat.cross)[0], labeled_fit.projection.basis)
    return Inference(fit.coefficients[:, 0], cov, labeled_fit.df, context.options.use_t), []
