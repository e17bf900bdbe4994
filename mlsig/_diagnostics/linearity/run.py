"""A fit's test of linearity, and the variables behind a rejection."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import linalg

from ..._core.arrays import Array, scale_rows, uniform
from ..._core.labeled import LeastSquares
from ..._core.projection import Projection
from ..._fit.out_of_fold import OutOfFold
from ..._formula.design import Design, columns_of
from ..._models.glm.likelihood import GLM
from ..._record.record import Description
from ..._sample.sample import Sample
from .section import Linearity
from .sources import Shape, find_sources
from .statistic import ScoreTests, linearity_statistic

_SEARCHED_BELOW = 0.1  # the p-value
_SEARCHED_ROWS = 20_000
_SEARCHED_VARIABLES = 100
_ENOUGH_LEVELS = 50
_REACH = 1.0  # of log odds or a log mean


def find_linearity(
    model: Description, sample: Sample, labeled_fit: LeastSquares, held: OutOfFold
) -> Linearity:
    """Test with the learners' predictions, or failing those with the given ones."""
    n, glm = len(sample.endog), sample.glm
    projection, resid = (
        (labeled_fit.projection, labeled_fit.resid) if glm is None else glm.unscaled(labeled_fit)
    )
    tests, line = (
        ScoreTests(projection, resid, labeled_fit.rule, labeled_fit.ids),
        sample.exog @ labeled_fit.params,
    )
    repeats: list[tuple[Array, Array]]
    if sample.imputed is not None:  # no learner saw the true regressors
        repeats, extras = [], ""
    elif held.learned is None:
        repeats, extras = [(held.predictions, np.zeros(n, dtype=int))], "predictions"
    else:
        repeats = list(zip(held.learned, held.assignments, strict=True))
        seen = {"features": sample.own_features, "blocks": _blocks(sample)}
        extras = " and ".join(name for name, present in seen.items() if present)
    if labeled_fit.is_exact(sample.endog):
        return Linearity(np.nan, extras, {})
    if glm is not None:
        repeats = [
            (_departures(glm, labeled_fit.params, values), folds) for values, folds in repeats
        ]
    test = Linearity(linearity_statistic(tests, line, repeats), extras, {})
    # Without a constant, a curve in any variable would be credited with the missing mean.
    if not (test.pvalue < _SEARCHED_BELOW and model.centred):
        return test

    rows = _searched_rows(labeled_fit.projection)
    variables = _variables(model, sample, extras, rows)
    part = tests if len(rows) == n else _on_rows(tests, rows)
    shapes = {name: Shape.of(values) for name, values in variables.items()}
    shapes = {name: shape for name, shape in shapes.items() if shape.alone.shape[1]}
    found = find_sources(part, list(shapes.values()))
    names, total = list(shapes), _total_squares(sample, labeled_fit, tests, rows)
    shares = {":".join(names[j] for j in key): min(1, gain / total) for key, gain in found.items()}
    return replace(test, sources=shares)


def _departures(glm: GLM, params: Array, predictions: Array) -> Array:
    """Predictions less the fit, on the scale of the line. Where the fit is near 0 they explode."""
    mean = glm.family.mean(glm.line(params))
    gaps = scale_rows(glm.family.clip(predictions) - mean[:, None], glm.root(params) ** -2)
    return np.clip(gaps, -_REACH, _REACH)


def _blocks(sample: Sample) -> dict[str, pd.Series]:
    """The blocks of an experiment, which its learners see too."""
    experiment = sample.experiment
    if experiment is None or experiment.blocks is None or experiment.absorbs_blocks:
        return {}
    return {experiment.blocks.name: pd.Series(experiment.blocks.codes, dtype="category")}


def _variables(
    model: Description, sample: Sample, extras: str, rows: Array
) -> dict[str, pd.Series]:
    """What the learners saw in these rows, as the user knows it."""
    if sample.design is not None:
        frame = sample.raw() if sample.imputed is None else sample.variables
        assert frame is not None
        frame, own = frame.iloc[rows], columns_of(sample.design.expressions.values())
        used = frame.columns if "features" in extras else own
        found = {name: codes.iloc[rows] for name, codes in _blocks(sample).items()}
        found |= {str(c): frame[c] for c in used if _has_levels(frame[c])}
        found |= {c: found[c].astype("category") for c in _coded(sample.design, found)}
        # A term that reads no such column, but an outside array or lists, stands for itself.
        for name, expression in sample.design.expressions.items():
            if name in sample.names and not found.keys() & set(map(str, expression.columns)):
                found[name] = pd.Series(sample.exog[rows, sample.names.index(name)])
    else:
        names = [*sample.names, *sample.feature_names * (extras == "features")]
        columns = zip(names, [*sample.exog.T, *sample.features.T], strict=False)
        found = {n: pd.Series(c[rows]) for j, (n, c) in enumerate(columns) if j != model.intercept}
    if sample.offset is not None:
        found[sample.feature_names[0]] = pd.Series(sample.offset[rows])
    if extras == "predictions":
        given = zip(sample.selection.given_names, sample.selection.given.T, strict=True)
        found = {name: pd.Series(column[rows]) for name, column in given} | found
    return dict(list(found.items())[:_SEARCHED_VARIABLES])


def _coded(design: Design, variables: dict[str, pd.Series]) -> list[str]:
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


def _total_squares(
    sample: Sample, labeled_fit: LeastSquares, tests: ScoreTests, rows: Array
) -> float:
    """The outcome's, or the working outcome's, on these rows; within any effects."""
    endog, weights = sample.endog, sample.selection.fit_weights
    if sample.family is not None:
        assert tests.projection.root is not None
        endog, weights = tests.resid + sample.exog @ labeled_fit.params, tests.projection.root**2
    if sample.absorbed is None:
        spread = endog - np.average(endog, weights=weights)
    else:
        assert sample.absorbed.demeaned is not None
        spread = labeled_fit.resid + sample.absorbed.demeaned @ labeled_fit.params
    return float(scale_rows(spread**2, weights)[rows].sum())
