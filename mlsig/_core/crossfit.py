"""The cross-fitted estimator. Step numbers are those of `docs/method.md`."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.optimize import nnls

from .arrays import Array
from .full_sample import FullSampleFit, curvature_bias
from .groups import Scores
from .labeled import Estimate, LeastSquares
from .sandwich import Covariance, effective_df, repaired
from .tails import shortfall


def crossfit(
    labeled_fit: LeastSquares,
    predictions: Array,
    full_sample_fit: FullSampleFit | None,
    *,
    fixed_weights: Array | None,
    debias: bool,
    population: bool,
    tail_guard: bool,
    adjust_scores: Callable[[Scores], Scores] | None = None,
    weights_sum_to_one: bool = False,
) -> Estimate:
    """Correct least squares by what it gets wrong about held-out predictions.

    There are three fits: of the outcome on L (`labeled_fit`), of the (n, k) `predictions` on L, and of the
    predictions on T (`full_sample_fit`, or None if T is L).

        estimate = first - (second - third) λ        cov = rule(a + c)

    `adjust_scores` adjusts the terms for the design of an experiment. With `weights_sum_to_one`, λ sums to 1.
    """
    projection = labeled_fit.projection
    on_labeled, g = projection.regress(predictions)  # step 2
    lam = (
        tune_weights(labeled_fit, g, predictions, weights_sum_to_one)
        if fixed_weights is None
        else fixed_weights
    )
    curve = g @ lam
    noise = labeled_fit.resid - curve
    a = labeled_fit.scores_of(noise) if lam.any() else labeled_fit.scores
    own = a if adjust_scores is None else adjust_scores(a)

    on_all = on_labeled if full_sample_fit is None else full_sample_fit.coefficients
    params = labeled_fit.params - (on_labeled - on_all) @ lam  # step 4
    if not population:
        s, meat = own, labeled_fit.meat(own, labeled_fit.rms_residual(noise))
    else:
        if (
            full_sample_fit is None
        ):  # a + c are then the terms of least squares, whatever the learner
            bias = projection.basis @ curvature_bias(projection, curve)
            s, meat = (
                labeled_fit.scores,
                labeled_fit.meat(labeled_fit.scores, labeled_fit.rms_residual(labeled_fit.resid)),
            )
        else:
            part = full_sample_fit.curvature(lam)
            # A row that is alone in T too lacks both residuals, and gets a stand-in for their sum.
            alone = np.isin(projection.unit_leverage, part.unit_leverage)
            stand_in = np.where(
                alone, labeled_fit.rms_residual(labeled_fit.resid), labeled_fit.rms_residual(noise)
            )
            bias, s = part.bias, a + part.scores
            s = s if adjust_scores is None else adjust_scores(s)
            meat = labeled_fit.meat(s, stand_in, part.rest)
        params = params + bias if debias else params

    total, _ = repaired(meat.outer, meat.cross)
    if tail_guard:
        plain = population and full_sample_fit is None
        scores, resid = (labeled_fit.scores, labeled_fit.resid) if plain else (a, noise)
        total = total + shortfall(projection, resid, scores.values.T @ scores.values)
    return Estimate(
        params=params,
        params_learner=on_all @ shares(lam),
        learner_weights=lam,
        cov=Covariance.of(total, projection.basis),
        cov_e=labeled_fit.robust
        if own is labeled_fit.scores
        else labeled_fit.covariance(own, noise),
        df_effective=effective_df(meat, projection.basis),
        unlabeled=0 if full_sample_fit is None else full_sample_fit.unlabeled,
        scores=s,
        meat=meat,
        noise_rows=lambda: projection.products(noise),
    )


def shares(lam: Array) -> Array:
    """Learner weights scaled to sum to 1; equal if all are 0."""
    return lam / lam.sum() if lam.any() else np.full(len(lam), 1 / len(lam))


def tune_weights(
    labeled_fit: LeastSquares, g: Array, predictions: Array, weights_sum_to_one: bool
) -> Array:
    """Step 3: the non-negative weights that make the terms a smallest."""
    usable = usable_predictions(labeled_fit, g, predictions) | weights_sum_to_one
    columns = [*g.T[usable], labeled_fit.resid] if usable.any() else []
    vectors = [labeled_fit.rule.tuning(labeled_fit.projection, c, labeled_fit.ids) for c in columns]
    if weights_sum_to_one:
        # The least |Σ λ (g - e)|² + s² (Σ λ - 1)² lies on the ray of the best λ that sums to 1.
        size = np.linalg.norm(vectors[-1])
        vectors = [
            *(np.r_[v - vectors[-1], size] for v in vectors[:-1]),
            np.r_[0 * vectors[0], size],
        ]
    lam = best_weights(vectors, usable)
    return shares(lam) if weights_sum_to_one else lam


def usable_predictions(labeled_fit: LeastSquares, g: Array, predictions: Array) -> Array:
    """A mask of the learners that leave the line by more than rounding error."""
    rounding = 1e-11 * np.linalg.norm(predictions, axis=0)
    return np.linalg.norm(g, axis=0) > np.maximum(
        rounding, 1e-9 * np.linalg.norm(labeled_fit.resid)
    )


def best_weights(vectors: list[Array], usable: Array) -> Array:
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
    """`best_weights`, moved toward the learner `anchor` alone as far as they beat it by chance.

    Tuning k weights gains about k / df of the squares from noise, which a few dozen units cannot
    afford. The factor is of James and Stein's kind, and tends to 1 where the gain is real.
    """
    lam, start = best_weights(vectors, usable), 1.0 * (np.arange(len(usable)) == anchor) * usable
    if not usable.any():
        return lam
    columns = np.array(vectors[:-1])
    tuned, untuned = (np.sum((vectors[-1] - w[usable] @ columns) ** 2) for w in (lam, start))
    gain, chance = df * (untuned - tuned), usable.sum() * tuned
    return start if gain <= chance else lam + (start - lam) * chance / gain
