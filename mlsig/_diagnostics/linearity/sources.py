"""Finding the variables, or pairs of them, that explain what a linear model misses.

Such a variable or pair is called a source. The notation is that of `statistic.py`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from ..._core.arrays import Array, scale_rows
from .statistic import ScoreTests

_FEW_VALUES = 6  # a numeric variable with no more distinct values than this counts as a category
_MAX_DUMMIES = 60  # a category with more levels keeps its commonest ones
_SCREENED_LEVELS = 5  # the number of a category's levels that are used to rank its pairs
_DECISIVE_RATIO = 10  # a gain of over this many times what noise would explain needs no test
_KNOTS = (-0.8, 0.0, 0.8)  # of the linear spline, in normal scores
_SHORTLIST_SIZE = 6  # the number of variables, and also of pairs, that become candidates
_MAX_SOURCES = 4
_ALPHA = 0.05
_MINOR_SHARE = 0.1  # a gain of no more than this share of the largest one is not worth reporting


@dataclass(frozen=True)
class VariableBasis:
    """The columns that stand for one variable in the search."""

    main_effect: Array  # (n, k): a spline or dummies, which can fit a curve in the variable
    interaction: Array  # (n, m): what is multiplied by another variable's columns to form a pair

    @classmethod
    def of(cls, values: pd.Series) -> VariableBasis:
        """Expand a column of any type. Missing values count as a level of their own.

        The main effect is dummies for a category or a number with few values, and otherwise a
        spline in the normal scores Φ⁻¹((rank - 1/2) / count) with a quadratic in the values.
        Interactions use centred dummies for a category or a binary variable, and otherwise the
        normal scores.
        """
        codes, levels = pd.factorize(values, use_na_sentinel=False)
        is_time = values.dtype.kind in "mM"
        is_numeric = pd.api.types.is_numeric_dtype(values) or is_time
        max_dummies = _FEW_VALUES if is_numeric else _max_dummies(len(codes))
        n_dummies = min(len(levels) - 1, max_dummies)
        commonest = np.argsort(-np.bincount(codes), kind="stable")[:n_dummies]
        dummies = (codes[:, None] == commonest).astype(float)
        if not is_numeric or len(levels) <= 2:
            return cls(dummies, dummies - dummies.mean(axis=0))

        # Normal scores do not depend on a transform that the formula may have applied.
        missing = values.isna().to_numpy()
        quantiles = (values.rank().to_numpy(float, na_value=np.nan) - 0.5) / (~missing).sum()
        normal_scores = np.nan_to_num(special.ndtri(quantiles))
        if len(levels) <= _FEW_VALUES:
            return cls(dummies, normal_scores[:, None])

        hinges = [np.maximum(normal_scores - knot, 0) for knot in _KNOTS]
        columns = [normal_scores, normal_scores**2, *hinges, missing]
        if not is_time:
            raw = values.to_numpy(float, na_value=np.nan)
            centred = np.nan_to_num(raw - np.median(raw[~missing]), posinf=0, neginf=0)
            columns += [centred, centred**2]
        return cls(np.array(columns).T, normal_scores[:, None])


def _max_dummies(n_rows: int) -> int:
    """Return how many dummies a category may have: one per 20 rows, within fixed limits."""
    return int(np.clip(n_rows // 20, 12, _MAX_DUMMIES))


def find_sources(tests: ScoreTests, bases: Sequence[VariableBasis]) -> dict[tuple[int, ...], float]:
    """Choose the sources by forward selection.

    Each step takes the candidate with the largest `_net_gain`. It becomes a source if that gain is
    far above what noise would explain, or if it passes a score test. After the first source, the
    test has a Bonferroni adjustment for the p (p + 1) / 2 variables and pairs. The source is then
    regressed out of the residuals and out of the other candidates.

    Parameters
    ----------
    tests : ScoreTests
        Those of the labeled fit, on the rows that are searched.
    bases : sequence of VariableBasis
        One for each of the p variables.

    Returns
    -------
    dict
        In the order of selection, the positions in `bases` of each source's one or two variables,
        and the weighted sum of squares that it explains, less what noise alone would explain.
    """
    candidates = _shortlist(tests, bases) if bases else {}
    sources: dict[tuple[int, ...], float] = {}
    selected = np.empty((len(tests.resid), 0))  # the orthonormal columns of all sources so far
    root = tests.projection.root
    alpha = _ALPHA
    while candidates and len(sources) < _MAX_SOURCES:
        gains = {key: _net_gain(tests, columns) for key, columns in candidates.items()}
        best = max(gains, key=lambda key: gains[key])
        gain = gains[best]
        columns = candidates.pop(best)
        if gain <= _MINOR_SHARE * max(sources.values(), default=0):
            break
        # With few clusters a score test of many columns cannot reject, however large the curve.
        # So a gain that is far above the noise is accepted without one.
        noise = np.sum((tests.weighted_resid() @ columns) ** 2) - gain
        if gain > _DECISIVE_RATIO * noise or special.ndtr(-tests.z(columns)) < alpha:
            sources[best] = gain
            alpha = 2 * _ALPHA / (len(bases) * (len(bases) + 1))
            selected = np.hstack([selected, columns])
            # For orthonormal columns G, the coefficients of a regression on them are G'Ω v.
            to_coef = scale_rows(selected, None if root is None else root**2).T
            tests = replace(tests, resid=tests.resid - selected @ (to_coef @ tests.resid))
            for key, candidate in candidates.items():
                residuals = candidate - selected @ (to_coef @ candidate)
                candidates[key] = _orthonormal_basis(residuals, root)
    return sources


def _shortlist(tests: ScoreTests, bases: Sequence[VariableBasis]) -> dict[tuple[int, ...], Array]:
    """Return the most promising variables and pairs, by their positions in `bases`.

    Each has an (n, r) orthonormal basis of what it adds to the regressors.
    """
    # The ranking does not take fixed effects out of each variable, which would be slow.
    without_effects = replace(tests, projection=replace(tests.projection, effects=None))
    gains = [
        _net_gain(without_effects, without_effects.residual_basis(basis.main_effect))
        for basis in bases
    ]
    best = np.argsort(gains)[::-1][:_SHORTLIST_SIZE].tolist()
    candidates: dict[tuple[int, ...], Array] = {(j,): bases[j].main_effect for j in best}

    screened = [basis.interaction[:, :_SCREENED_LEVELS] for basis in bases]
    for j, k in _best_pairs(tests, screened):
        narrower, wider = sorted((j, k), key=lambda position: screened[position].shape[1])
        left, right = screened[narrower], screened[wider]
        if left.shape[1] == 1:  # the product stays small enough with all of the other's columns
            right = bases[wider].interaction
        candidates[j, k] = (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)
    return {key: tests.residual_basis(columns) for key, columns in candidates.items()}


def _best_pairs(tests: ScoreTests, screened: Sequence[Array]) -> list[list[int]]:
    """Return the pairs of variables whose products seem to explain most of the residuals.

    The product g of a column of one variable and a column of another has the rough gain::

        ((Σ ω_i e_i g_i)² - Σ (ω_i e_i g_i)²) / Σ ω_i g_i²

    where the second sum is what noise would add to the first. A pair is ranked by the total over
    its products. They are not made orthogonal to X, so that a few matrix products rank all pairs.

    Parameters
    ----------
    screened : sequence of ndarray of shape (n, m_j)
        The columns of each variable j.

    Returns
    -------
    list of [j, k]
        At most `_SHORTLIST_SIZE` pairs of positions with j < k, the best first.
    """
    n_variables = len(screened)
    variable_of_column = np.repeat(np.arange(n_variables), [block.shape[1] for block in screened])
    columns = np.hstack(screened)
    root = tests.projection.root
    weights = np.ones(len(columns)) if root is None else root**2
    scores = scale_rows(columns, weights * tests.resid)
    squares = columns**2
    beyond_noise = (scores.T @ columns) ** 2 - (scores**2).T @ squares
    product_gains = beyond_noise / np.maximum(scale_rows(squares, weights).T @ squares, 1e-300)
    pair_gains = np.zeros((n_variables, n_variables))
    np.add.at(pair_gains, np.ix_(variable_of_column, variable_of_column), product_gains)
    pairs = np.column_stack(np.triu_indices(n_variables, 1))
    ranking = np.argsort(-pair_gains[tuple(pairs.T)])
    return pairs[ranking[:_SHORTLIST_SIZE]].tolist()


def _net_gain(tests: ScoreTests, columns: Array) -> float:
    """Return how much some columns lower the weighted sum of squares, beyond what chance would.

    For (n, k) orthonormal columns G with the coefficients b = G'Ωe, this is b'b - trace(V), where V
    is the (k, k) robust covariance of b.
    """
    if not columns.shape[1]:
        return 0.0
    coef = tests.weighted_resid() @ columns
    # V uses the residuals e - Gb, so that a strong curve does not count as noise against itself.
    refitted = replace(tests, resid=tests.resid - columns @ coef)
    _, cov = refitted.total_score(columns)
    return float(coef @ coef - np.trace(cov))


def _orthonormal_basis(columns: Array, root: Array | None) -> Array:
    """Return an (n, r) basis G of the columns with G'ΩG = I, where `root` is √ω."""
    weighted = scale_rows(columns, root)
    eigenvalues, eigenvectors = np.linalg.eigh(weighted.T @ weighted)
    kept = eigenvalues > 1e-8
    return columns @ (eigenvectors[:, kept] / np.sqrt(eigenvalues[kept]))
