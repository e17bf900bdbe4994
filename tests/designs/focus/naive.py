"""Flexible controls as docs/method.md states them, with statsmodels and one regression at a time.

It shares no code with the package. Effects are dummies, and every candidate term is refitted.
"""

from itertools import combinations

import numpy as np
import statsmodels.api as sm
from scipy.optimize import nnls
from sklearn.tree import DecisionTreeRegressor

from .helpers import Waves


def residuals(values, columns, weights):
    return values - columns @ sm.WLS(values, columns, weights).fit().params


class Regression:
    """A fit on the focus, the dummies of any effects, and controls that can be added to."""

    def __init__(self, y, focus, controls, dummies, weights, family):
        self.y, self.focus, self.dummies = y, focus, dummies
        self.weights, self.family = weights, family
        self.controls = np.empty((len(y), 0))
        self.add(controls.T)

    def add(self, columns):
        self.controls = np.column_stack([self.controls, *columns])
        self.others = np.column_stack([self.controls, self.dummies])
        self.exog = np.column_stack([self.focus, self.others])
        fit = sm.GLM(self.y, self.exog, self.family, var_weights=self.weights).fit(tol=1e-13)
        p, k = self.focus.shape[1], self.controls.shape[1]
        self.params, self.resid = fit.params[:p], fit.resid_working
        self.working_weights = self.weights * self.family.variance(fit.mu)
        self.outcome_target = self.controls @ fit.params[p : p + k] + self.resid

    def focus_target(self, j):
        coef = sm.WLS(self.focus[:, j], self.others, self.working_weights).fit().params
        return self.focus[:, j] - self.dummies @ coef[self.controls.shape[1] :]

    def influence(self):
        """Each row's contribution to the focus's coefficients, and its leverage."""
        X, w = self.exog, self.working_weights
        bread = np.linalg.inv(X.T @ (w[:, None] * X))
        leverage = w * np.einsum("ij,jk,ik->i", X, bread, X)
        return ((X @ bread) * (w * self.resid)[:, None])[:, : self.focus.shape[1]], leverage


def candidates(inputs, target, resid, weights):
    """Each candidate column, with its number of splits."""
    z = (inputs - inputs.mean(axis=0)) / inputs.std(axis=0)
    found = [(left * right, 0) for left, right in combinations(z.T, 2)]
    for column in z.T:
        if len(set(column)) > 2:
            knots = np.unique(np.quantile(column, np.arange(1, 10) / 10))
            found += [
                (column**2, 0),
                (column**3, 0),
                *((np.maximum(column - k, 0), 0) for k in knots),
            ]
    for values in (target, resid):
        tree = DecisionTreeRegressor(max_leaf_nodes=8, min_samples_leaf=max(10, len(z) // 50))
        nodes = tree.fit(z, values, weights).decision_path(z).toarray().T
        depths = tree.tree_.compute_node_depths() - 1
        found += list(zip(1.0 * nodes[1:], depths[1:], strict=True))
    return found


def selected_terms(inputs, target, resid, columns, weights):
    n, chosen = len(target), []
    pool = candidates(inputs, target, resid, weights)
    for step in range(1, (n - columns.shape[1]) // 40 + 1):
        current = np.column_stack([columns, *chosen])
        left, passing = residuals(resid, current, weights), []
        for column, depth in pool:
            x = residuals(column, current, weights)
            if (length := weights @ x**2) < 1e-9 * (weights @ column**2):
                continue
            coef = weights @ (x * left) / length
            classical = weights @ left**2 / (n - current.shape[1]) / length
            leverage = weights * x**2 / length
            jackknife = np.sum((weights * x * (left - coef * x) / (1 - leverage)) ** 2) / length**2
            threshold = 2 * np.log(len(pool) / step) + depth * np.log(20 * inputs.shape[1])
            if coef**2 / max(classical, jackknife) > threshold + 2 * (step == 1):
                passing.append((coef**2 * length, column))
        if not passing:
            break
        chosen.append(max(passing, key=lambda pair: pair[0])[1])
    return chosen


def curves(regression, target, inputs, learners, folds):
    """The blend's curve in a list, which is empty if no learner gets any weight."""
    w, beyond = regression.working_weights, []
    for learner in [Waves(0), *learners]:  # the first is linear
        predicted = np.empty(len(target))
        for fold in set(folds):
            train = folds != fold
            learner.fit(inputs[train], target[train], w[train])
            predicted[~train] = learner.predict(inputs[~train])
        beyond.append(residuals(predicted, regression.others, w))
    beyond = np.column_stack([residuals(column, beyond[0][:, None], w) for column in beyond[1:]])
    left = residuals(target, regression.others, w)
    blend = nnls(beyond * np.sqrt(w)[:, None], left * np.sqrt(w))[0]
    return [beyond @ blend] if blend.any() else []


def adjusted(y, focus, inputs, learners, folds, weights=None, family=None, dummies=None):
    """Return the final regression, and the numbers of terms and of curves that it has."""
    weights = np.ones(len(y)) if weights is None else weights
    controls = sm.add_constant(inputs) if dummies is None else inputs
    dummies = np.empty((len(y), 0)) if dummies is None else dummies
    fit = Regression(y, focus, controls, dummies, weights, family or sm.families.Gaussian())
    for j in range(focus.shape[1]):
        target, w = fit.focus_target(j), fit.working_weights
        fit.add(selected_terms(inputs, target, residuals(target, fit.others, w), fit.others, w))
    fit.add(selected_terms(inputs, fit.outcome_target, fit.resid, fit.exog, fit.working_weights))
    n_terms = fit.controls.shape[1] - controls.shape[1]
    targets = [*map(fit.focus_target, range(focus.shape[1])), fit.outcome_target]
    found = [curve for target in targets for curve in curves(fit, target, inputs, learners, folds)]
    fit.add(found)
    return fit, n_terms, len(found)
