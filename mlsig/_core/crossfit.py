"""The cross-fitted estimator. Step numbers are those of `docs/method.md`."""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls

from .all_rows import AllRows, curvature_bias
from .arrays import Array
from .labeled import Estimate, LeastSquares
from .sandwich import Covariance, effective_df, repaired
from .tails import shortfall


def crossfit(
    ols: LeastSquares,
    predictions: Array,
    everyone: AllRows | None,
    *,
    fixed_weights: Array | None,
    debias: bool,
    population: bool,
    tail_guard: bool,
) -> Estimate:
    """Correct least squares by what it gets wrong about held-out predictions.

    There are three fits: of the outcome on L (`ols`), of the (n, k) `predictions` on L, and of the
    predictions on T (`everyone`, or None if T is L).

        estimate = first - (second - third) λ        cov = rule(a + c)
    """
    projection = ols.projection
    on_labeled, g = projection.regress(predictions)  # step 2
    lam = tune_weights(ols, g, predictions) if fixed_weights is None else fixed_weights
    curve = g @ lam
    noise = ols.resid - curve
    a = ols.terms_of(noise) if lam.any() else ols.terms

    on_all = on_labeled if everyone is None else everyone.coefficients
    params = ols.params - (on_labeled - on_all) @ lam  # step 4
    if not population:
        s, meat = a, ols.meat(a, ols.typical(noise))
    else:
        if everyone is None:  # a + c are then the terms of least squares, whatever the learner
            bias = projection.basis @ curvature_bias(projection, curve)
            s, meat = ols.terms, ols.meat(ols.terms, ols.typical(ols.resid))
        else:
            part = everyone.curvature(lam)
            # A row that is alone in T too lacks both residuals, and gets a stand-in for their sum.
            alone = np.isin(projection.lone, part.lone)
            stand_in = np.where(alone, ols.typical(ols.resid), ols.typical(noise))
            bias, s = part.bias, a + part.terms
            meat = ols.meat(s, stand_in, part.rest)
        params = params + bias if debias else params

    total, _ = repaired(meat.outer, meat.cross)
    if tail_guard:
        plain = population and everyone is None
        terms, resid = (ols.terms, ols.resid) if plain else (a, noise)
        total = total + shortfall(projection, resid, terms.values.T @ terms.values)
    return Estimate(
        params=params,
        params_learner=on_all @ shares(lam),
        learner_weights=lam,
        cov=Covariance.of(total, projection.basis),
        cov_e=ols.covariance(a, noise) if lam.any() else ols.robust,
        df_effective=effective_df(meat, projection.basis),
        unlabeled=0 if everyone is None else everyone.unlabeled,
        terms=s,
        meat=meat,
    )


def shares(lam: Array) -> Array:
    """Learner weights scaled to sum to 1; equal if all are 0."""
    return lam / lam.sum() if lam.any() else np.full(len(lam), 1 / len(lam))


def tune_weights(ols: LeastSquares, g: Array, predictions: Array) -> Array:
    """Step 3: the non-negative weights that make the terms a smallest."""
    size = np.linalg.norm(g, axis=0)
    rounding = 1e-11 * np.linalg.norm(predictions, axis=0)
    usable = size > np.maximum(rounding, 1e-9 * np.linalg.norm(ols.resid))
    lam = np.zeros(g.shape[1])
    if not usable.any():
        return lam
    columns = [*g.T[usable], ols.resid]
    system = np.array([ols.rule.tuning(ols.projection, column, ols.ids) for column in columns])
    small = np.asarray(np.linalg.qr(system.T, mode="r"))
    if small.any():
        small /= np.abs(small).max()
        lam[usable] = nnls(small[:, :-1], small[:, -1])[0]
    return lam / max(1.0, lam.sum())
