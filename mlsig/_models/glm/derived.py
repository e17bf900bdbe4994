"""Finding the columns of a design matrix that were computed from others, such as a square."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from ..._core.arrays import Array

# A column matches a product if no more than this fraction of what is new in it differs. That allows
# for a square that was rounded, or stored in single precision.
_TOLERANCE = 0.01
_PROBES = 4
_PAIRS_PER_COLUMN = 5  # the most that are tried, so that the cost grows no faster than the fit's
# Two columns can rise together by chance if they have few values, as groups' characteristics do.
_LEAST_VALUES = 8
_POWERS = (-2, -1, 1 / 3, 1 / 2, 3 / 2, 2, 3, 4)
_LOG_SHIFTS = (0, 0.001, 0.01, 0.1, 0.5, 1)  # the usual c in log(x + c)
# The tolerance for a column that differs from a function by no more than its own last digit.
_ROUNDED_TOLERANCE = 0.25
_MOST_ROWS = 20_000  # a function shows in any sample of the rows
_SCREENED_ROWS = 200  # on these, most pairs of columns are already seen not to be monotone


def derived_columns(exog: Array, terms: list[str]) -> list[list[int]]:
    """Return the position of each column that is a function of others, followed by theirs.

    The functions that are found are squares and products, of columns that may have been centred or
    rescaled first, and powers, roots, logs and the kinks of a linear spline. Columns that merely
    rise together, as a minimum wage does with the year, are different variables. Columns that share
    one of the `terms`, as the contrasts of a category do, are not compared.
    """
    if len(exog) > _MOST_ROWS:
        exog = exog[np.random.default_rng(0).choice(len(exog), _MOST_ROWS, replace=False)]
    varying = np.flatnonzero(np.ptp(exog, axis=0))
    columns = exog[:, varying]
    found: dict[frozenset[int], list[int]] = {}
    if len(varying) > 1:
        term = np.array(terms)[varying]
        for positions in (*_products(columns, term), *_monotone(columns)):
            if len(set(term[positions])) > 1:
                found.setdefault(frozenset(positions), varying[positions].tolist())
    return list(found.values())


def _products(columns: Array, term: Array) -> Iterator[list[int]]:
    """Yield each column that adds the same to two others as their product does, and those two."""
    standard = (columns - columns.mean(axis=0)) / columns.std(axis=0)
    pairs = [(i, j) for i, j in _candidates(columns, standard) if i == j or term[i] != term[j]]
    for i, j in pairs[: _PAIRS_PER_COLUMN * len(term)]:
        factors = sorted({i, j})
        q = linalg.qr(standard[:, factors], mode="economic")[0]
        product = standard[:, i] * standard[:, j]
        new = product - product.mean() - q @ (q.T @ product)
        if linalg.norm(new) < 1e-8 * linalg.norm(product):  # as for a dummy inside another
            continue
        new_squares = len(standard) - ((q.T @ standard) ** 2).sum(axis=0)  # of each column
        is_match = (new @ standard) ** 2 > (1 - _TOLERANCE**2) * (new @ new) * new_squares
        is_match[factors] = False
        for k in np.flatnonzero(is_match):
            yield [int(k), *factors]


def _candidates(columns: Array, standard: Array) -> list[list[int]]:
    """Return the pairs of columns whose product seems to be a combination of all the columns.

    Such a product is orthogonal to the residuals of any regression on the columns. So a few
    regressions of noise test all pairs at once.
    """
    if len(columns) <= columns.shape[1] + _PROBES:
        return []
    noise = np.random.default_rng(0).standard_normal((len(columns), _PROBES))
    coef = linalg.pinvh(standard.T @ standard) @ (standard.T @ noise)
    resid = noise - noise.mean(axis=0) - standard @ coef
    unexplained = sum(((standard.T * probe) @ standard) ** 2 for probe in resid.T) / _PROBES
    squares = standard**2
    is_candidate = unexplained < (3 * _TOLERANCE) ** 2 * (squares.T @ squares)
    # The levels of a category never meet, and they can make very many pairs.
    is_nonzero = (columns != 0).astype(np.float32)
    is_candidate &= is_nonzero.T @ is_nonzero > 0
    is_candidate[np.diag_indices(columns.shape[1])] &= _has_third_value(columns)
    return np.argwhere(np.triu(is_candidate)).tolist()


def _monotone(columns: Array) -> Iterator[list[int]]:
    """Yield each column, but for dummies, that is a power, log or kink of another, and that."""
    numeric = np.flatnonzero(_has_third_value(columns))
    screened = columns[:: max(1, len(columns) // _SCREENED_ROWS), numeric]
    for j, source in zip(numeric, screened.T, strict=True):
        if len(np.unique(columns[:, j])) < _LEAST_VALUES:
            continue
        for k in numeric[_follow(screened, source) & (numeric != j)]:
            is_monotone = _follow(columns[:, [k]], columns[:, j]).all()
            if is_monotone and _is_usual_function(columns[:, k], columns[:, j]):
                yield [int(k), int(j)]


def _is_usual_function(column: Array, source: Array) -> bool:
    """Return whether a monotone function of `source` is a power, log or kink, up to rounding."""
    x, first_rows = np.unique(source, return_index=True)
    y = column[first_rows]
    # Whole numbers count as exact, or the year would be the rounded log of whatever grows.
    digits = next((k for k in range(7) if np.allclose(y, y.round(k), 1e-7, 0)), 0)
    last_digit = 10.0**-digits if digits else 0
    new = linalg.norm(_residual(y, x))
    for resid in (*(_residual(y, x, curve) for curve in _curves(x)), y - _kinked_line(y, x)):
        tolerance = _ROUNDED_TOLERANCE if np.abs(resid).max() < last_digit else _TOLERANCE
        if linalg.norm(resid) < tolerance * new:
            return True
    return False


def _curves(x: Array) -> list[Array]:
    """Return the usual transformations of `x`, with 0 where they are undefined."""
    with np.errstate(all="ignore"):
        curves = [x**power for power in _POWERS] + [np.log(x + shift) for shift in _LOG_SHIFTS]
        curves += [np.cbrt(x), np.arcsinh(x), np.exp(x - x.max())]
    # With the square beside it, the cube may have been centred anywhere.
    curves.append(np.column_stack([(x - x.mean()) ** 2, (x - x.mean()) ** 3]))
    return [np.where(np.isfinite(curve), curve, 0) for curve in curves]


def _kinked_line(y: Array, x: Array) -> Array:
    """Return the line through the inner values of a monotone `y`, held within the range of `y`."""
    inner = (y > y.min()) & (y < y.max())
    # A few equal steps, as of a rate that was phased in, count only in the units of x.
    slope = np.sign(y[-1] - y[0])
    if len(np.unique(y)) >= _LEAST_VALUES:
        slope *= y[inner].std() / x[inner].std()
    return np.clip(y[inner].mean() + slope * (x - x[inner].mean()), y.min(), y.max())


def _residual(y: Array, *regressors: Array) -> Array:
    """Return the residual of `y` from least squares on the regressors and a constant."""
    exog = np.column_stack(regressors)
    exog = exog - exog.mean(axis=0)
    sizes = np.abs(exog).max(axis=0)
    exog /= np.where(sizes > 0, sizes, 1)
    return y - y.mean() - exog @ linalg.lstsq(exog, y - y.mean())[0]


def _follow(columns: Array, source: Array) -> Array:
    """Return a mask of the columns that move one way as `source` rises, and only then."""
    order = np.argsort(source)
    steps = np.diff(columns[order], axis=0)
    is_monotone = (steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)
    return is_monotone & ~steps[np.diff(source[order]) == 0].any(axis=0)


def _has_third_value(columns: Array) -> Array:
    return ((columns > columns.min(axis=0)) & (columns < columns.max(axis=0))).any(axis=0)
