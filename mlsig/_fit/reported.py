"""The record of a fit that reports only some of the formula's coefficients."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg

from .._core.arrays import Array
from .._core.crossfit import uncorrected
from .._core.sandwich import Covariance
from .._messages import Note
from .._record.inference import Inference
from .._record.record import Description, Record
from .._record.section import DesignSection
from .base_design import Correction, Reported
from .context import FitContext
from .out_of_fold import OutOfFold
from .recording import make_record


def record_of_reported(
    context: FitContext, out_of_fold: OutOfFold, correction: Correction, reported: Reported
) -> Record:
    """Return the record of the reported coefficients, with the usual fit of all as its `whole`."""
    labeled_fit, estimate, goodness = context.labeled_fit, correction.estimate, reported.goodness
    usual = uncorrected(labeled_fit, len(out_of_fold.names))
    no_correction = Correction(usual, labeled_fit, labeled_fit.df, DesignSection())
    whole = make_record(context, context, out_of_fold, no_correction, None)
    assert whole.fit_data is not None
    mean_square = np.average(goodness.resid**2, weights=context.sample.selection.fit_weights)
    return replace(
        whole,
        model=_description_of(whole.model, reported),
        ours=Inference(estimate.params, estimate.cov, correction.df, context.options.use_t),
        classical=_inference_on(whole.classical, reported.positions),
        robust=_inference_on(whole.robust, reported.positions),
        cov_e=estimate.cov_e,
        params_learner=estimate.params_learner,
        learner_weights=estimate.learner_weights,
        df_effective=estimate.df_effective,
        rsquared=goodness.rsquared,
        scale=float(mean_square * whole.model.nobs / reported.df_resid),
        fit_data=replace(whole.fit_data, fitted=context.sample.endog - goodness.resid),
        design=correction.design_section,
        sections=list(goodness.sections),
        whole=whole,
    )


def _description_of(model: Description, reported: Reported) -> Description:
    positions, data = reported.positions, model.require_data("fit")
    names = [model.names[j] for j in positions]
    dependence = model.dependence
    if dependence is not None:
        dependence = dependence.of_columns(reported.columns)
    return replace(
        model,
        names=names,
        constant=None,
        intercept=None,
        data=replace(data, exog=data.exog[:, positions]),
        dependence=dependence,
        unreported=model.nobs - model.kind.absorbed_df - len(names) - reported.df_resid,
        controls=[name for name in model.names if name not in names],
    )


def _inference_on(fit: Inference, positions: Array) -> Inference:
    """Return the tests of some coefficients, with a triangular root as `rank_along` needs."""
    root = fit.cov.root[positions]
    if root.shape[1] > len(root):
        root = linalg.rq(root, mode="economic")[0]
    return replace(fit, params=fit.params[positions], cov=Covariance(root))


def with_notes(record: Record, of_model: list[Note], of_fit: list[Note]) -> Record:
    """Add the notes, except those of the fit that concern no coefficient which is reported."""
    if record.whole is not None:
        record = replace(record, whole=replace(record.whole, notes=[*of_model, *of_fit]))
        names = {*record.model.names}
        of_fit = [note for note in of_fit if not note.coefficients or names & {*note.coefficients}]
    return replace(record, notes=[*of_model, *of_fit])
