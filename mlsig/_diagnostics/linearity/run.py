"""Running the test of linearity during a fit, and finding the variables behind a rejection."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._core.thinning import thinned_rows
from ..._formula.design import DesignSpec, columns_of
from ..._sample.sample import Sample
from .section import LinearitySection
from .sources import VariableBasis, find_sources
from .statistic import ScoreTests, linearity_statistic

if TYPE_CHECKING:
    from ..._fit.context import FitContext
    from ..._fit.out_of_fold import OutOfFold

_SEARCH_BELOW_PVALUE = 0.1  # sources are sought only if the test's p-value is below this
_SEARCHED_ROWS = 20_000  # a larger sample is thinned to about this many rows for the search
_SEARCHED_VARIABLES = 100  # the search leaves out any variables after this many


def run_linearity_test(context: FitContext, out_of_fold: OutOfFold) -> LinearitySection:
    """Test whether the labeled fit's residuals follow the predictions, or a curve in the fit.

    If the p-value is small, also find the variables that explain those residuals.
    """
    model, sample, labeled_fit = context.model, context.sample, context.labeled_fit
    repeats, extras = _predictions_to_test(sample, out_of_fold)
    extras_text = " and ".join(extras)
    if labeled_fit.is_exact(sample.endog):
        return LinearitySection(np.nan, extras_text, {})
    tests = ScoreTests(*model.unscaled_regression(labeled_fit), labeled_fit.rule, labeled_fit.ids)
    repeats = [(model.on_linear_scale(labeled_fit, values), folds) for values, folds in repeats]
    statistic = linearity_statistic(tests, sample.exog @ labeled_fit.params, repeats)
    section = LinearitySection(statistic, extras_text, {})
    # Without a constant, a curve in any variable would be credited with the missing mean.
    if not (section.pvalue < _SEARCH_BELOW_PVALUE and context.description.centred):
        return section

    rows = thinned_rows(labeled_fit.projection, _SEARCHED_ROWS)
    if len(rows) < len(sample.endog):
        projection = tests.projection.on_rows(rows)
        resid = projection.regress(tests.resid[rows])[1]
        tests = ScoreTests(projection, resid, tests.rule, tests.ids.take(rows))
    variables = _candidate_variables(context, out_of_fold, extras, rows)
    bases = {name: VariableBasis.of(values) for name, values in variables.items()}
    # A variable that is constant in these rows has no columns.
    bases = {name: basis for name, basis in bases.items() if basis.main_effect.shape[1]}
    names = list(bases)
    total_squares = float(model.total_squares(labeled_fit)[rows].sum())
    sources = {
        ":".join(names[j] for j in positions): min(1, gain / total_squares)
        for positions, gain in find_sources(tests, list(bases.values())).items()
    }
    return replace(section, sources=sources)


def _predictions_to_test(
    sample: Sample, out_of_fold: OutOfFold
) -> tuple[list[tuple[Array, Array]], list[str]]:
    """Return the learners' out-of-fold predictions, or the given ones if there are no learners.

    Returns
    -------
    repeats : list of (ndarray of shape (n, k), ndarray of shape (n,))
        For each repeat of cross-fitting, the predictions and the fold of each labeled row.
    extras : list of str
        Plural nouns for what the predictions used besides the regressors, such as "features". The
        null hypothesis says that these add nothing.
    """
    if out_of_fold.truth is not None:  # no learner predicted the outcome from the true regressors
        return [], []
    if out_of_fold.by_repeat is None:
        return [(out_of_fold.predictions, np.zeros(len(sample.endog), dtype=int))], ["predictions"]
    extras = ["features"] if sample.feature_names or sample.raw_only_features else []
    repeats = list(zip(out_of_fold.by_repeat, out_of_fold.assignments, strict=True))
    return repeats, [*extras, *out_of_fold.other_variables]


def _candidate_variables(
    context: FitContext, out_of_fold: OutOfFold, extras: list[str], rows: Array
) -> dict[str, pd.Series]:
    """Return the variables that the learners saw in these rows, by the names the user knows."""
    sample = context.sample
    variables: dict[str, pd.Series] = {}
    if "predictions" in extras:
        given = zip(sample.selection.given_names, sample.selection.given.T, strict=True)
        variables |= {name: pd.Series(column[rows]) for name, column in given}
    for group in out_of_fold.other_variables.values():
        variables |= {name: values.iloc[rows] for name, values in group.items()}
    named_columns = {
        column.label: pd.Series(column.values[rows]) for column in sample.named.values()
    }
    if sample.design_spec is not None:
        variables = _with_formula_variables(variables, sample, "features" in extras, rows)
    else:
        for j, name in enumerate(sample.names):
            if j != context.description.intercept:
                variables[name] = pd.Series(sample.exog[rows, j])
        if "features" in extras:
            features = zip(sample.feature_names, sample.features.T, strict=True)
            variables |= named_columns
            variables |= {name: pd.Series(column[rows]) for name, column in features}
    variables |= named_columns
    return dict(list(variables.items())[:_SEARCHED_VARIABLES])


def _with_formula_variables(
    variables: dict[str, pd.Series], sample: Sample, with_features: bool, rows: Array
) -> dict[str, pd.Series]:
    """Return `variables` plus the data columns that the formula reads, and features if asked."""
    spec = sample.design_spec
    frame = sample.raw() if sample.always_observed is None else sample.variables
    assert spec is not None and frame is not None
    frame = frame.iloc[rows]
    columns = frame.columns if with_features else columns_of(spec.expressions.values())
    variables = variables | {
        str(column): frame[column] for column in columns if _can_factorize(frame[column])
    }
    for name in _used_as_categories(spec, variables):
        variables[name] = variables[name].astype("category")
    # A term may read none of these columns, but only an outside array or a column of lists. Its
    # column of the design matrix then serves as the variable.
    for name, expression in spec.expressions.items():
        if name in sample.names and not variables.keys() & set(map(str, expression.columns)):
            variables[name] = pd.Series(sample.exog[rows, sample.names.index(name)])
    return variables


def _used_as_categories(spec: DesignSpec, variables: dict[str, pd.Series]) -> list[str]:
    """Return the variables for which the formula has a level for every value, as in `C(state)`."""
    names = []
    for factor, levels in spec.layout.factors.items():
        columns = [str(column) for column in spec.expressions[factor].columns]
        # A numeric factor has a number of columns in place of levels.
        if isinstance(levels, int) or len(columns) != 1:
            continue
        name = columns[0]
        if name in variables and variables[name].nunique() <= len(levels):
            names.append(name)
    return names


def _can_factorize(values: pd.Series) -> bool:
    """Return whether the values can be coded as distinct levels, which lists cannot."""
    try:
        pd.factorize(values)
    except (TypeError, NotImplementedError):
        return False
    return True
