"""Writing a model and its estimate down as plain data."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._core.arrays import Array, scale_rows
from .._core.fit_quality import find_constant, r_squared
from .._core.labeled import LeastSquares
from .._core.projection import Projection
from .._core.sandwich import Covariance
from .._designs.stand_ins.section import StandInFacts
from .._labeling.probabilities import Labeling
from .._learning.learner import Learner
from .._models.within.model import describe_effects, estimate_effects
from .._record.inference import Inference
from .._record.record import Description, FitData, LabeledData, Record, Settings
from .._sample.sample import Sample
from .found import Found
from .options import Options


def describe(sample: Sample, projection: Projection) -> Description:
    """What a result needs to know of its model."""
    selection, weights = sample.selection, sample.selection.fit_weights
    constant = intercept = facts = codes = None
    if (effects := projection.effects) is None:
        constant, intercept = find_constant(sample.exog, projection)
    else:
        facts = describe_effects(sample, effects)
        codes = np.array([one.codes for one in effects.groups], dtype=np.int32).T
    kinds = {"weights": selection.weights, "label_prob": selection.label_prob}
    index = selection.row_map.labels()
    return Description(
        kind="linear" if sample.family is None else sample.family.kind,
        endog_name=sample.endog_name,
        names=sample.names,
        formula=sample.formula,
        design=sample.design,
        indexed=index is not None,
        constant=constant,
        intercept=intercept,
        weighting=", ".join(name for name, given in kinds.items() if given is not None),
        nobs=len(sample.endog),
        dropped=selection.dropped,
        data=LabeledData(
            sample.endog, sample.exog, weights, index, sample.variables, codes, sample.offset
        ),
        dependence=sample.dependence,
        effects=facts,
        variable_labels=sample.variable_labels,
        offsets=sample.offsets,
    )


def make_record(
    model: Description, sample: Sample, labeled_fit: LeastSquares, found: Found, options: Options
) -> Record:
    """The record of a fit, as yet without its notes and the test of linearity."""
    endog, weights, df_resid = sample.endog, sample.selection.fit_weights, model.df_resid
    estimate, held = found.estimate, found.held
    codes = [labeled_fit.ids.groups(role).codes for role in labeled_fit.rule.cluster_roles]
    resid, within, fixed = endog - sample.exog @ estimate.params, endog, None
    if (effects := labeled_fit.projection.effects) is not None:
        fixed = estimate_effects(sample, effects, estimate.params)
        resid = resid - fixed.at(model.require_data("fit").effect_codes)
        assert sample.absorbed is not None
        within = labeled_fit.resid + sample.absorbed.demeaned @ labeled_fit.params
    classical, root = Inference(labeled_fit.params, labeled_fit.classical(), df_resid, True), None
    scores = [r_squared(endog, own, weights, model.centred) for own in (resid, labeled_fit.resid)]
    if (glm := sample.glm) is not None:
        resid, root = (
            endog - glm.family.mean(glm.line(estimate.params)),
            glm.root(labeled_fit.params),
        )
        scores = [glm.pseudo_r_squared(params) for params in (estimate.params, labeled_fit.params)]
        unit = 1 if weights is None else np.sqrt(weights.mean())  # their scale must not matter
        classical = Inference(
            labeled_fit.params, Covariance(unit * labeled_fit.projection.basis), df_resid, False
        )
    details = _details(labeled_fit, options)
    return Record(
        model=_with_used_labels(model, details.get("groups", [])),
        settings=Settings(
            method=options.method,
            target=options.target,
            cov_type=labeled_fit.rule.name,
            cov_label=labeled_fit.rule.label,
            cov_details=details,
            small_sample=options.small_sample,
            folds=held.folds,
            n_repeats=max(1, len(held.assignments)),
            debias=options.debias,
            tail_guard=options.tail_guard,
            tuned=options.learner_weight is None,
            seed=options.seed,
        ),
        ours=Inference(estimate.params, estimate.cov, found.df, options.use_t),
        classical=classical,
        robust=Inference(labeled_fit.params, labeled_fit.robust, labeled_fit.df, options.use_t),
        cov_e=estimate.cov_e,
        params_learner=estimate.params_learner,
        learners=found.learners,
        learner_weights=estimate.learner_weights,
        df_effective=estimate.df_effective,
        rsquared=scores[0],
        ols_rsquared=scores[1],
        scale=float(np.average(resid**2, weights=weights) * len(resid) / df_resid),
        heldout_r2=_heldout_r2(labeled_fit, within, weights, found, root),
        shift_pvalues=found.shift,
        unlabeled=estimate.unlabeled,
        unlabeled_dropped=found.unlabeled_dropped,
        clusters=labeled_fit.rule.clusters(labeled_fit.counted_ids),
        split=found.split,
        notes=[],
        fit_data=FitData(
            held.predictions, np.column_stack(codes).squeeze() if codes else None, None
        ),
        effects=fixed,
        within_rsquared=None if fixed is None else r_squared(within, resid, weights, False),
        unused_freedom=None,
        linearity=None,
        experiment=found.experiment,
        labeling=None,
        stand_ins=None,
        falling=None,
        labeled_singly=found.singly,
        margins=None,
    )


def with_missing(
    record: Record,
    sample: Sample,
    learners: list[Learner],
    first: LeastSquares,
    found: Found,
    labeling: Labeling | None,
) -> Record:
    """Add what stood in for missing values, any estimated probabilities, and what plans need."""
    if (missing_pattern := sample.missing_pattern) is not None:
        mapped = {str(variable): str(column) for variable, column in missing_pattern.mapped.items()}
        sources = [*mapped.values(), *sample.selection.given_names, *(m.name for m in learners)]
        own = None if sample.imputed is None else sources or ["linear"]
        facts = StandInFacts(mapped, list(map(str, missing_pattern.learned)), own, found.naive)
        record = replace(record, stand_ins=facts)
    if labeling is not None and record.fit_data is not None:
        rows = replace(record.fit_data, label_prob=labeling.probabilities)
        record = replace(record, labeling=labeling.facts, fit_data=rows)
    return replace(record, falling=_falling(first, found, sample.selection.label_prob))


def _falling(first: LeastSquares, found: Found, label_prob: Array | None) -> Array | None:
    """The parts of `cov_e`, and of the first fit's variances, that fall as 1 / labels."""
    estimate = found.estimate
    if not (
        estimate.unlabeled and estimate.noise_rows and (found.singly or label_prob is not None)
    ):
        return None
    n, parts = len(first.resid), []
    share, left = n / (n + estimate.unlabeled), np.ones(n)
    if label_prob is not None:  # a row that was sure to be labeled has nothing more to give
        left = np.maximum(1 - label_prob * np.mean(share / label_prob), 0) / (1 - share)
    fits = (
        (estimate.cov_e, estimate.noise_rows(), found.first),
        (first.robust, first.projection.products(first.resid), first),
    )
    for cov, rows, fit in fits:
        squares = (rows @ fit.projection.basis.T) ** 2
        total = squares.sum(axis=0)
        own = np.minimum(cov.variances, total) if found.singly else cov.variances
        parts.append(own * (left @ squares) / np.where(total > 0, total, 1))
    return np.array(parts)


def _with_used_labels(model: Description, clusters: list[str | None]) -> Description:
    """A survey has thousands of labels, and a saved result should hold only its own."""
    variables = model.require_data("fit").variables
    effects = [] if model.effects is None else model.effects.terms.values()
    columns = [*model.names, *model.dropped_columns] if variables is None else variables.columns
    used = {model.endog_name, *columns, *clusters, *(c for effect in effects for c in effect)}
    labels = {column: text for column, text in model.variable_labels.items() if column in used}
    return replace(model, variable_labels=labels)


def _details(labeled_fit: LeastSquares, options: Options) -> dict[str, Any]:
    """The rule's settings, and for each dimension of clusters its count and any column's name."""
    roles = labeled_fit.rule.cluster_roles
    specs = (options.ids[role].spec for role in roles)
    names = [spec if isinstance(spec, str) else getattr(spec, "name", None) for spec in specs]
    clusters = {
        "groups": [name if isinstance(name, str) else None for name in names],
        "clusters": [len(labeled_fit.counted_ids.groups(role)) for role in roles],
    }
    return labeled_fit.rule.details | (clusters if roles else {})


def _heldout_r2(
    labeled_fit: LeastSquares, endog: Array, weights: Array | None, found: Found, root: Array | None
) -> Array:
    """For each learner, and then for the model on the same folds; within any effects.

    `root` takes working residuals back to the outcome's scale.
    """
    held = found.held
    assignments = [assignment - assignment.min() for assignment in held.assignments] or [None]
    linear = np.mean(
        [
            labeled_fit.projection.held_out_resid(labeled_fit.resid, assignment)
            for assignment in assignments
        ],
        axis=0,
    )
    linear = scale_rows(linear, root)
    if found.stand_in_r2 is not None:
        return np.array([*found.stand_in_r2, r_squared(endog, linear, weights)])
    effects = labeled_fit.projection.effects
    predictions = held.predictions if effects is None else effects.demean(held.predictions)
    resids = [*(endog - predictions.T), linear]
    rows = slice(None) if held.blend is None else held.assignments[0] == 0
    return np.array([r_squared(endog[rows], resid[rows], weights) for resid in resids])
