"""A fit's test of linearity, and the variables behind a rejection."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import linalg

from ..._core.arrays import Array, scale_rows, uniform
from ..._core.projection import Projection
from ..._formula.design import DesignSpec, columns_of
from ..._sample.sample import Sample
from .section import LinearitySection
from .sources import Shape, find_sources
from .statistic import ScoreTests, linearity_statistic

if TYPE_CHECKING:
    from ..._fit.context import FitContext
    from ..._fit.out_of_fold import OutOfFold

_SEARCHED_BELOW = 0.1  # the p-value
_SEARCHED_ROWS = 20_000
_SEARCHED_VARIABLES = 100
_ENOUGH_LEVELS = 50


def run_linearity_test(context: FitContext, out_of_fold: OutOfFold) -> LinearitySection:
    """Test whether the labeled fit's residuals follow the predictions, or a curve in the fit."""
    model, sample, labeled_fit = context.model, context.sample, context.labeled_fit
    repeats, extras = _predictions_to_test(sample, out_of_fold)
    extras_text = " and ".join(extras)
    if labeled_fit.is_exact(sample.endog):
        return LinearitySection(np.nan, extras_text, {})
    tests = ScoreTests(*model.unscaled_regression(labeled_fit), labeled_fit.rule, labeled_fit.ids)
    repeats = [(model.on_linear_scale(labeled_fit, values), folds) for values, folds in repeats]
    z = linearity_statistic(tests, sample.exog @ labeled_fit.params, repeats)
    section = LinearitySection(z, extras_text, {})
    # Without a constant, a curve in any variable would be credited with the missing mean.
    if not (section.pvalue < _SEARCHED_BELOW and context.description.centred):
        return section

    rows = _searched_rows(labeled_fit.projection)
    if len(rows) < len(sample.endog):
        tests = _on_rows(tests, rows)
    variables = _variables(context, out_of_fold, extras, rows)
    shapes = {name: Shape.of(values) for name, values in variables.items()}
    shapes = {name: shape for name, shape in shapes.items() if shape.alone.shape[1]}
    names, total = list(shapes), float(model.total_squares(labeled_fit)[rows].sum())
    sources = {
        ":".join(names[j] for j in positions): min(1, gain / total)
        for positions, gain in find_sources(tests, list(shapes.values())).items()
    }
    return replace(section, sources=sources)


def _predictions_to_test(
    sample: Sample, out_of_fold: OutOfFold
) -> tuple[list[tuple[Array, Array]], list[str]]:
    """Choose the learners' predictions, or failing those the given ones.

    Returns
    -------
    repeats : list of (ndarray of shape (n, k), ndarray of shape (n,))
        For each repeat, the predictions and each row's fold.
    extras : list of str
        What the predictions used besides the regressors. The null says that it adds nothing.
    """
    if out_of_fold.truth is not None:  # no learner predicted the outcome from the true regressors
        return [], []
    if out_of_fold.by_repeat is None:
        return [(out_of_fold.predictions, np.zeros(len(sample.endog), dtype=int))], ["predictions"]
    extras = ["features"] if sample.feature_names else []
    repeats = list(zip(out_of_fold.by_repeat, out_of_fold.assignments, strict=True))
    return repeats, [*extras, *out_of_fold.other_variables]


def _variables(
    context: FitContext, out_of_fold: OutOfFold, extras: list[str], rows: Array
) -> dict[str, pd.Series]:
    """Return what the learners saw in these rows, under the names that the user knows."""
    sample = context.sample
    variables: dict[str, pd.Series] = {}
    if "predictions" in extras:
        given = zip(sample.selection.given_names, sample.selection.given.T, strict=True)
        variables |= {name: pd.Series(column[rows]) for name, column in given}
    for group in out_of_fold.other_variables.values():
        variables |= {name: values.iloc[rows] for name, values in group.items()}
    named = {column.label: pd.Series(column.values[rows]) for column in sample.named.values()}
    if sample.design_spec is not None:
        variables = _with_formula_variables(variables, sample, "features" in extras, rows)
    else:
        for j, name in enumerate(sample.names):
            if j != context.description.intercept:
                variables[name] = pd.Series(sample.exog[rows, j])
        if "features" in extras:
            features = zip(sample.feature_names, sample.features.T, strict=True)
            variables |= named | {name: pd.Series(column[rows]) for name, column in features}
    return dict(list((variables | named).items())[:_SEARCHED_VARIABLES])


def _with_formula_variables(
    variables: dict[str, pd.Series], sample: Sample, with_features: bool, rows: Array
) -> dict[str, pd.Series]:
    """Add the data columns that the formula reads, and those of the features if asked."""
    spec = sample.design_spec
    frame = sample.raw() if sample.always_observed is None else sample.variables
    assert spec is not None and frame is not None
    frame = frame.iloc[rows]
    columns = frame.columns if with_features else columns_of(spec.expressions.values())
    variables = variables | {
        str(column): frame[column] for column in columns if _has_levels(frame[column])
    }
    variables |= {name: variables[name].astype("category") for name in _coded(spec, variables)}
    # A term that reads no such column, but an outside array or lists, stands for itself.
    for name, expression in spec.expressions.items():
        if name in sample.names and not variables.keys() & set(map(str, expression.columns)):
            variables[name] = pd.Series(sample.exog[rows, sample.names.index(name)])
    return variables


def _coded(design: DesignSpec, variables: dict[str, pd.Series]) -> list[str]:
    """Those that the formula gives a level for every value, as `C(state)` does to numeric codes."""
    names = []
    for factor, levels in design.layout.factors.items():
        columns = [str(column) for column in design.expressions[factor].columns]
        if not isinstance(levels, int) and len(columns) == 1 and columns[0] in variables:
            names += columns * (variables[columns[0]].nunique() <= len(levels))
    return names


def _has_levels(values: pd.Series) -> bool:
    """Whether its values can be told apart, as lists cannot."""
    try:
        pd.factorize(values)
    except (TypeError, NotImplementedError):
        return False
    return True


def _searched_rows(projection: Projection) -> Array:
    """A bounded sample, in whole units of any effects."""
    n, effects = len(projection.q), projection.effects
    share, units = _SEARCHED_ROWS / n, np.arange(n)
    if effects is not None and share * len(effects.largest) >= _ENOUGH_LEVELS:
        units = pd.factorize(effects.largest.codes)[0]
    rows = np.flatnonzero(uniform(units, 0) < share)
    return rows if len(rows) > min(n, _SEARCHED_ROWS) / 10 else np.arange(n)


def _on_rows(tests: ScoreTests, rows: Array) -> ScoreTests:
    """The same regression on some rows, which may lack a rare level."""
    whole = tests.projection
    root = None if whole.root is None else whole.root[rows]
    q, effects = whole.q[rows], whole.effects and whole.effects.take(rows)
    if effects is not None:
        q = scale_rows(effects.demean(scale_rows(q, None if root is None else 1 / root)), root)
    q = linalg.orth(q, rcond=1e-9)
    projection = Projection(np.eye(q.shape[1]), q, root, effects)
    resid = projection.regress(tests.resid[rows])[1]
    return ScoreTests(projection, resid, tests.rule, tests.ids.take(rows))
