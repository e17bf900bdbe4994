"""Which variables, or pairs of them, carry what a line misses."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from ..._core.arrays import Array, scale_rows
from .statistic import ScoreTests

_FEW_VALUES = 6  # a number with no more is a category
_WIDTH = 60  # columns of a candidate, at most; a category keeps its commonest levels
_SCREENED_LEVELS = 5
_DECISIVE = 10  # times what noise would explain
_KNOTS = (-0.8, 0.0, 0.8)  # in normal scores
_SHORTLIST, _NAMED = 6, 4
_LEVEL = 0.05
_MINOR = 0.1  # of the first source's share; less is not worth a word


@dataclass(frozen=True)
class Shape:
    """The columns in which a variable can bend, and those with which it enters products."""

    alone: Array
    paired: Array

    @classmethod
    def of(cls, values: pd.Series) -> Shape:
        """From a column of any type. Gaps are a level of their own."""
        codes, levels = pd.factorize(values, use_na_sentinel=False)
        numeric = pd.api.types.is_numeric_dtype(values) or values.dtype.kind in "mM"
        count = min(len(levels) - 1, _width(len(codes)) if not numeric else _FEW_VALUES)
        dummies = 1.0 * (codes[:, None] == np.argsort(-np.bincount(codes), kind="stable")[:count])
        if not numeric or len(levels) <= 2:
            return cls(dummies, dummies - dummies.mean(axis=0))
        # Normal scores do not depend on a transform that the formula may have applied.
        gaps = values.isna().to_numpy()
        ranks = (values.rank().to_numpy(float, na_value=np.nan) - 0.5) / (~gaps).sum()
        score = np.nan_to_num(special.ndtri(ranks))
        if len(levels) <= _FEW_VALUES:
            return cls(dummies, score[:, None])
        bends = [score, score**2, *(np.maximum(score - knot, 0) for knot in _KNOTS), gaps]
        if values.dtype.kind not in "mM":
            raw = values.to_numpy(float, na_value=np.nan)
            raw = np.nan_to_num(raw - np.median(raw[~gaps]), posinf=0, neginf=0)
            bends += [raw, raw**2]
        return cls(np.array(bends).T, score[:, None])


def _width(rows: int) -> int:
    return int(np.clip(rows // 20, 12, _WIDTH))


def find_sources(tests: ScoreTests, shapes: Sequence[Shape]) -> dict[tuple[int, ...], float]:
    """By forward selection, the positions of each source and the squares that it explains.

    What noise alone would explain is taken off. After the first, a source must pass a score test
    that allows for the number of candidates.
    """
    candidates = _shortlist(tests, shapes) if shapes else {}
    found: dict[tuple[int, ...], float] = {}
    taken, root = np.empty((len(tests.resid), 0)), tests.projection.root
    level = _LEVEL
    while candidates and len(found) < _NAMED:
        gains = {key: _gain(tests, columns) for key, columns in candidates.items()}
        key = max(gains, key=lambda key: gains[key])
        columns = candidates.pop(key)
        if gains[key] <= _MINOR * max(found.values(), default=0):
            break
        # With few clusters a score test of many columns cannot reject, however large the curve.
        noise = np.sum((_weighted(tests) @ columns) ** 2) - gains[key]
        if gains[key] > _DECISIVE * noise or special.ndtr(-tests.z(columns)) < level:
            found[key], level = gains[key], 2 * _LEVEL / (len(shapes) * (len(shapes) + 1))
            taken = np.hstack([taken, columns])
            pulls = scale_rows(taken, None if root is None else root**2).T
            tests = replace(tests, resid=tests.resid - taken @ (pulls @ tests.resid))
            for other, part in candidates.items():
                candidates[other] = _orthonormal(part - taken @ (pulls @ part), root)
    return found


def _shortlist(tests: ScoreTests, shapes: Sequence[Shape]) -> dict[tuple[int, ...], Array]:
    """What the most promising variables and pairs add to the design."""
    quick = replace(tests, projection=replace(tests.projection, effects=None))
    gains = [_gain(quick, quick.beyond(shape.alone)) for shape in shapes]
    best = np.argsort(gains)[::-1][:_SHORTLIST].tolist()
    columns: dict[tuple[int, ...], Array] = {(j,): shapes[j].alone for j in best}

    screened = [shape.paired[:, :_SCREENED_LEVELS] for shape in shapes]
    owners = np.repeat(np.arange(len(shapes)), [part.shape[1] for part in screened])
    paired = np.hstack(screened)
    weights = np.ones(len(paired)) if tests.projection.root is None else tests.projection.root**2
    pulls, squares = scale_rows(paired, weights * tests.resid), paired**2
    beyond_noise = (pulls.T @ paired) ** 2 - (pulls**2).T @ squares
    each = beyond_noise / np.maximum(scale_rows(squares, weights).T @ squares, 1e-300)
    by_pair = np.zeros((len(shapes),) * 2)
    np.add.at(by_pair, np.ix_(owners, owners), each)
    pairs = np.column_stack(np.triu_indices(len(shapes), 1))
    for j, k in pairs[np.argsort(-by_pair[tuple(pairs.T)])[:_SHORTLIST]].tolist():
        few, many = sorted((screened[j], screened[k]), key=lambda part: part.shape[1])
        if few.shape[1] == 1:
            many = (shapes[j] if many is screened[j] else shapes[k]).paired
        columns[j, k] = (few[:, :, None] * many[:, None, :]).reshape(len(paired), -1)
    return {key: tests.beyond(part) for key, part in columns.items()}


def _gain(tests: ScoreTests, columns: Array) -> float:
    """The fall in the weighted squares that orthonormal columns bring, less its mean by chance."""
    if not columns.shape[1]:
        return 0.0
    along = _weighted(tests) @ columns
    # The noise is measured on what they leave, so that a strong curve does not count against it.
    rest = replace(tests, resid=tests.resid - columns @ along)
    return float(along @ along - np.trace(rest.of(columns)[1]))


def _weighted(tests: ScoreTests) -> Array:
    root = tests.projection.root
    return tests.resid if root is None else tests.resid * root**2


def _orthonormal(columns: Array, root: Array | None) -> Array:
    weighted = scale_rows(columns, root)
    values, vectors = np.linalg.eigh(weighted.T @ weighted)
    return columns @ (vectors[:, values > 1e-8] / np.sqrt(values[values > 1e-8]))
