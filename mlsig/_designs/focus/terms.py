"""Choosing squares, hinges, products and steps of the controls, to enter the regression as terms.

Learners shrink, and what they miss of both the focus and the outcome is bias. A term in the
regression is not shrunk, so the plainest shapes are better fitted there. Terms are chosen for the
focus and for the outcome, as in the double selection of Belloni, Chernozhukov and Hansen (2014).
The choice does not depend on the seed.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import combinations

import numpy as np

from ..._core.arrays import Array, scale_rows
from ..._core.groups import Groups
from ..._core.labeled import LeastSquares
from ..._core.projection import Projection
from ..._core.thinning import thinned_rows

Term = Callable[[Array], Array]  # takes the standardised inputs of some rows, and returns a column

_SEARCHED_ROWS = 10_000  # a larger sample is thinned to about this many rows for the search
_MAX_INPUTS = 40  # that get powers, hinges and products
_MAX_TERMS, _ROWS_PER_TERM = 40, 40  # for each column that terms are chosen for
_LEAVES = 8  # of each tree that proposes steps
_CUTS = 20  # about how many distinct cuts of one input a tree's split is worth
_FIRST_PENALTY = 2.0  # so that a term is seldom added where the truth is linear
_TRIED = 25  # the search ends if none of so many best terms passes the robust test
_MAX_LEVERAGE = 0.99


class TermSearch:
    """The candidate terms of some controls, and forward selection among them."""

    def __init__(self, inputs: Array, fit: LeastSquares) -> None:
        """Prepare the search in the (n, m) `inputs`, with the rows and the clusters of a fit."""
        self.rows = thinned_rows(fit.projection, _SEARCHED_ROWS)
        spread = inputs.std(axis=0)
        varies = spread > 1e-11 * np.abs(inputs).max(axis=0)
        self.inputs = (inputs - inputs.mean(axis=0))[:, varies] / spread[varies]
        self.terms = _fixed_terms(self.inputs[self.rows])
        ids, n = fit.ids.take(self.rows), len(self.rows)
        each_row = Groups(np.arange(n), np.arange(n))
        self.groupings = [each_row, *map(ids.groups, fit.rule.group_roles)]

    def choose(self, projection: Projection, target: Array, resid: Array) -> Array:
        """Return the (n, chosen) columns of the terms that explain the residuals of a regression.

        Parameters
        ----------
        projection : Projection
            The regression, with its weights and effects.
        target, resid : ndarray of shape (n,)
            What the controls are to explain, and its residuals there. Trees on both propose steps.
        """
        inputs, chosen = self.inputs[self.rows], []
        limit = min(_MAX_TERMS, projection.df_resid // _ROWS_PER_TERM)
        if limit and inputs.size and resid.std() > 1e-9 * target.std():
            if len(inputs) < len(self.inputs):
                projection = projection.on_rows(self.rows)
            root = np.ones(len(inputs)) if projection.root is None else projection.root
            # Every split of a tree has already searched the data, so its steps must do better.
            depths = dict.fromkeys(self.terms, 0)
            for values in (target, resid):
                depths |= _steps(inputs, values[self.rows], root**2)
            terms = list(depths)
            columns = np.array([*(term(inputs) for term in terms), resid[self.rows]]).T
            lengths = np.linalg.norm(scale_rows(columns[:, :-1], root), axis=0)
            columns = scale_rows(projection.regress(columns)[1], root)
            positions = _select_forward(
                candidates=columns[:, :-1] / np.where(lengths > 0, lengths, 1),
                resid=columns[:, -1],
                penalties=np.log(_CUTS * inputs.shape[1]) * np.array([*depths.values()]),
                projection=projection,
                groupings=self.groupings,
                limit=limit,
            )
            chosen = [terms[j](self.inputs) for j in positions]
        return np.reshape(chosen, (len(chosen), len(self.inputs))).T


def _fixed_terms(inputs: Array) -> list[Term]:
    """Return each input's square, cube and hinges at its deciles, and the products of pairs."""
    is_many_valued = ((inputs.min(axis=0) < inputs) & (inputs < inputs.max(axis=0))).any(axis=0)
    # If there are too many inputs, the rarest dummies are left to the trees and the learners.
    rarity = np.where(is_many_valued, 0, np.round(np.abs(inputs).max(axis=0, initial=0), 6))
    used = np.argsort(rarity, kind="stable")[:_MAX_INPUTS]
    terms: list[Term] = []
    for j in used[is_many_valued[used]]:
        knots = np.unique(np.quantile(inputs[:, j], np.arange(1, 10) / 10))
        terms += [partial(_product, [j] * power) for power in (2, 3)]
        terms += [partial(_hinge, j, knot) for knot in knots]
    return [*terms, *(partial(_product, list(pair)) for pair in combinations(used, 2))]


def _product(positions: list[int], inputs: Array) -> Array:
    return inputs[:, positions].prod(axis=1)


def _hinge(position: int, knot: float, inputs: Array) -> Array:
    return np.maximum(inputs[:, position] - knot, 0)


def _steps(inputs: Array, values: Array, weights: Array) -> dict[Term, int]:
    """Return the indicator of each node of a small regression tree, with its number of splits."""
    from sklearn.tree import DecisionTreeRegressor

    # Rounding removes last-digit noise, which would otherwise decide between tied splits.
    values = np.round((values - values.mean()) / (values.std() or 1), 6)
    weights = (weights / weights.mean()).astype(np.float32)
    tree = DecisionTreeRegressor(
        max_leaf_nodes=_LEAVES, min_samples_leaf=max(10, len(values) // 50), random_state=0
    ).fit(_gridded(inputs), values, weights)

    nodes = tree.tree_
    paths: dict[int, list[tuple[int, float, bool]]] = {0: []}
    for node in np.flatnonzero(
        nodes.children_left > 0
    ).tolist():  # parents come before their children
        split = nodes.feature[node], nodes.threshold[node]
        paths[nodes.children_left[node]] = [*paths[node], (*split, False)]
        paths[nodes.children_right[node]] = [*paths[node], (*split, True)]
    return {partial(_step, path): len(path) for path in paths.values() if path}


def _step(path: list[tuple[int, float, bool]], inputs: Array) -> Array:
    sides = [(_gridded(inputs[:, j]) > cut) == is_above for j, cut, is_above in path]
    return 1.0 * np.all(sides, axis=0)


def _gridded(inputs: Array) -> Array:
    return np.round(inputs * 2.0**16).astype(np.float32)


def _select_forward(
    candidates: Array,
    resid: Array,
    penalties: Array,
    projection: Projection,
    groupings: list[Groups],
    limit: int,
) -> list[int]:
    """Add candidates one at a time, each the best of those that pass a test, and return them.

    Among m candidates, the j-th to be added needs t² > 2 log(m / j) + its penalty. That threshold
    bounds the share of false discoveries (Abramovich et al., 2006). Both the classical t and the
    robust ones must pass, so that a term is not chosen for one outlier or one cluster.

    Parameters
    ----------
    candidates : ndarray of shape (n, m)
    resid : ndarray of shape (n,)
        Both are weighted residuals of `projection`. Each candidate had length 1 before that.
    groupings : list of Groups
        The rows by themselves, and any clusters or periods.
    """
    chosen: list[int] = []
    added = np.empty((len(resid), 0))  # an orthonormal basis of the chosen candidates
    squares = np.einsum("ij,ij->j", candidates, candidates)  # of what that leaves of each
    leverage, least_squares = projection.leverage, 1e-12 * (resid @ resid)
    while len(chosen) < limit and resid @ resid > least_squares:
        gains = (resid @ candidates) ** 2 / np.where(squares > 1e-9, squares, np.inf)
        variance = resid @ resid / (projection.df_resid - len(chosen))
        thresholds = 2 * np.log(max(len(gains) / (len(chosen) + 1), np.e)) + penalties
        thresholds += 0 if chosen else _FIRST_PENALTY
        # Candidates that span the same column tie, and rounding keeps their order.
        order = np.argsort(-np.round(gains / (resid @ resid), 9), kind="stable")
        for j in order[(gains > thresholds * variance)[order]][:_TRIED]:
            unit = candidates[:, j] - added @ (added.T @ candidates[:, j])
            unit /= np.linalg.norm(unit)
            rest = resid - unit * (unit @ resid)
            isolates_a_row = ((leverage + unit**2 > _MAX_LEVERAGE) & (unit**2 > 1e-6)).any()
            robust = max(_jackknife_variance(unit, rest, groups) for groups in groupings)
            if gains[j] > thresholds[j] * robust and not isolates_a_row:
                break
        else:
            break
        chosen.append(int(j))
        added, resid, leverage = np.column_stack([added, unit]), rest, leverage + unit**2
        squares = squares - (unit @ candidates) ** 2
    return chosen


def _jackknife_variance(unit: Array, resid: Array, groups: Groups) -> float:
    """Return the variance of the coefficient of a column of length 1, leaving out each group."""
    scores, leverage = (np.bincount(groups.codes, unit * values) for values in (resid, unit))
    return float(np.sum((scores / np.maximum(1 - leverage, 1e-9)) ** 2))
