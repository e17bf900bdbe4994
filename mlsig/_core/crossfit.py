"""The cross-fitted estimator. Step numbers are those of `docs/method.md`."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.optimize import nnls

from .arrays import Array
from .full_sample import AllRows, curvature_bias
from .groups import Terms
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
    finish: Callable[[Terms], Terms] | None = None,
    trusts: bool = False,
) -> Estimate:
    """Correct least squares by what it gets wrong about held-out predictions.

    There are three fits: of the outcome on L (`ols`), of the (n, k) `predictions` on L, and of the
    predictions on T (`everyone`, or None if T is L).

        estimate = first - (second - third) λ        cov = rule(a + c)

    `finish` adjusts the terms for the design of an experiment. With `trusts`, λ sums to 1.
    """
    projection = ols.projection
    on_labeled, g = projection.regress(predictions)  # step 2
    lam = tune_weights(ols, g, predictions, trusts) if fixed_weights is None else fixed_weights
    curve = g @ lam
    noise = ols.resid - curve
    a = ols.terms_of(noise) if lam.any() else ols.terms
    own = a if finish is None else finish(a)

    on_all = on_labeled if everyone is None else everyone.coefficients
    params = ols.params - (on_labeled - on_all) @ lam  # step 4
    if not population:
        s, meat = own, ols.meat(own, ols.typical(noise))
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
            s = s if finish is None else finish(s)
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
        cov_e=ols.robust if own is ols.terms else ols.covariance(own, noise),
        df_effective=effective_df(meat, projection.basis),
        unlabeled=0 if everyone is None else everyone.unlabeled,
        terms=s,
        meat=meat,
        noise_rows=lambda: projection.products(noise),
    )


def shares(lam: Array) -> Array:
    """Learner weights scaled to sum to 1; equal if all are 0."""
    return lam / lam.sum() if lam.any() else np.full(len(lam), 1 / len(lam))


def tune_weights(ols: LeastSquares, g: Array, predictions: Array, trusts: bool) -> Array:
    """Step 3: the non-negative weights that make the terms a smallest."""
    usable = usable_curves(ols, g, predictions) | trusts
    columns = [*g.T[usable], ols.resid] if usable.any() else []
    vectors = [ols.rule.tuning(ols.projection, c, ols.ids) for c in columns]
    if trusts:
        # The least |Σ λ (g - e)|² + s² (Σ λ - 1)² lies on the ray of the best λ that sums to 1.
        size = np.linalg.norm(vectors[-1])
        vectors = [
            *(np.r_[v - vectors[-1], size] for v in vectors[:-1]),
            np.r_[0 * vectors[0], size],
        ]
    lam = least_weights(vectors, usable)
    return shares(lam) if trusts else lam


def usable_curves(ols: LeastSquares, g: Array, predictions: Array) -> Array:
    """A mask of the learners that leave the line by more than rounding error."""
    rounding = 1e-11 * np.linalg.norm(predictions, axis=0)
    return np.linalg.norm(g, axis=0) > np.maximum(rounding, 1e-9 * np.linalg.norm(ols.resid))


def least_weights(vectors: list[Array], usable: Array) -> Array:
    """The non-negative weights, 1 at most in sum, with which the vectors best fit the last one."""
    lam = np.zeros(len(usable))
    if not usable.any():
        return lam
    small = np.asarray(np.linalg.qr(np.array(vectors).T, mode="r"))
    if small.any():
        small /= np.abs(small).max()
        lam[usable] = nnls(small[:, :-1], small[:, -1])[0]
    return lam / max(1.0, lam.sum())


def shrunk_weights(vectors: list[Array], usable: Array, anchor: int, df: float) -> Array:
    """`least_weights`, moved toward the learner `anchor` alone as far as they beat it by chance.

    Tuning k weights gains about k / df of the squares from noise, which a few dozen units cannot
    afford. The factor is of James and Stein's kind, and tends to 1 where the gain is real.
    """
    lam, start = least_weights(vectors, usable), 1.0 * (np.arange(len(usable)) == anchor) * usable
    if not usable.any():
        return lam
    columns = np.array(vectors[:-1])
    tuned, untuned = (np.sum((vectors[-1] - w[usable] @ columns) ** 2) for w in (lam, start))
    gain, chance = df * (untuned - tuned), usable.sum() * tuned
    return start if gain <= chance else lam + (start - lam) * chance / gain
