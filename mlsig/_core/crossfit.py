"""The cross-fitted estimator, which corrects least squares with out-of-fold predictions.

L is the n labeled rows, and T is all rows, labeled or not. There are d regressors and k learners.
For a set of rows S, with design matrix X and a diagonal matrix Ω of weights ω::

    p_i = (X'ΩX)⁻¹ x_i ω_i          the influence of row i's value on the coefficients
    h_i = p_i' x_i                  its leverage
    proj_S(v) = Σ p_i v_i           the coefficients of a regression of v on X
    res_S(v) = v - X proj_S(v)      the residuals of that regression

The outcome y is known only on L, but the predictions f are known on all of T. So the error that
comes from having only L can be observed for f: it is proj_L(f) - proj_T(f). As far as f resembles
y, proj_L(y) has the same error, and subtracting it makes the estimate more precise.

Step numbers are those of `docs/method.md`. Step 1, predicting, is done before this module is used.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.optimize import nnls

from .arrays import Array
from .full_sample import FullSampleFit, curvature_bias
from .groups import Scores
from .labeled import Estimate, LeastSquares
from .sandwich import Covariance, effective_df, repair_covariance
from .tails import variance_shortfall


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
    """Correct the labeled fit by the error that least squares makes on the predictions.

    With the residuals e = res_L(y), g = res_L(f) and g̃ = res_T(f), and learner weights λ::

        params = proj_L(y) - (proj_L(f) - proj_T(f)) λ + Σ_T p_i h_i (g̃λ)_i

    The last sum is the debias term. The covariance is a sandwich of two kinds of scores::

        a_i = p_i (e - gλ)_i    on L, the noise that the predictions do not explain
        c_i = p_i (g̃λ)_i        on T, the "curvature" of the predictions

        cov_e = Σ_L a_i a_i'        cov = Σ_T (a_i + c_i)(a_i + c_i)'

    The curvature is all of f that the regressors do not span. That is any nonlinearity in them, and
    also anything that the features add, even linearly.

    Each score uses the p_i of its own set of rows, and a_i is 0 on unlabeled rows. This is the form
    under HC0. Other rules rescale the scores, or sum them by cluster or period; see `Rule`.

    Parameters
    ----------
    labeled_fit : LeastSquares
        The regression of y on L, which gives proj_L(y), e and the covariance rule.
    predictions : ndarray of shape (n, k)
        The out-of-fold predictions f of the labeled rows, with a column per learner.
    full_sample_fit : FullSampleFit or None
        The regression of f on T, or None if T is L.
    fixed_weights : ndarray of shape (k,), or None
        λ, or None to choose it with `tune_weights`.
    debias : bool
        Whether to add the debias term, which removes the bias of order 1/n that curvature gives
        least squares.
    population : bool
        Whether the target is the population's coefficients. If not, the regressors of T are taken
        as fixed, so there are no scores c and no debias term.
    tail_guard : bool
        Whether to add to `cov` what it lacks of a modelled covariance; see `tails.py`.
    adjust_scores : callable, optional
        Adjusts scores for the design of an experiment, before they are squared.
    weights_sum_to_one : bool
        Whether a tuned λ must sum to exactly 1, rather than to 1 at most.

    Returns
    -------
    Estimate
        The (d,) coefficients, their covariances, λ, and the scores.
    """
    projection = labeled_fit.projection

    # Step 2: regress the predictions on L, which gives proj_L(f) and g.
    coef_on_labeled, prediction_resid = projection.regress(predictions)  # (d, k) and (n, k)
    coef_on_all = coef_on_labeled if full_sample_fit is None else full_sample_fit.coefficients

    # Step 3: weigh the learners, and split e into the part that they explain and the noise.
    if fixed_weights is None:
        learner_weights = tune_weights(
            labeled_fit, prediction_resid, predictions, weights_sum_to_one
        )
    else:
        learner_weights = fixed_weights
    explained = prediction_resid @ learner_weights  # gλ
    noise = labeled_fit.resid - explained  # e - gλ

    # Step 4: correct the estimate. The debias term is added below, since it comes from the same
    # pass over T as the scores c.
    params = labeled_fit.params - (coef_on_labeled - coef_on_all) @ learner_weights

    # Step 5: compute the scores a. If λ is 0 they are those of the labeled fit.
    noise_scores = labeled_fit.scores_of(noise) if learner_weights.any() else labeled_fit.scores
    adjusted_noise_scores = noise_scores if adjust_scores is None else adjust_scores(noise_scores)

    # Add the scores c if the target calls for them, and sum the squares. A row with leverage 1 has
    # no residual, so a root mean square residual stands in for it.
    if not population:
        bias = None
        scores = adjusted_noise_scores
        meat = labeled_fit.meat(scores, labeled_fit.rms_residual(noise))
    elif full_sample_fit is None:
        # T is L, so g̃ = g, and a + c are the scores of the labeled fit whatever the learners do.
        bias = projection.basis @ curvature_bias(projection, explained)
        scores = labeled_fit.scores
        meat = labeled_fit.meat(scores, labeled_fit.rms_residual(labeled_fit.resid))
    else:
        curvature = full_sample_fit.curvature(learner_weights)
        bias = curvature.bias
        scores = noise_scores + curvature.scores
        if adjust_scores is not None:
            scores = adjust_scores(scores)
        stand_in = _stand_in_residuals(labeled_fit, noise, curvature.unit_leverage)
        meat = labeled_fit.meat(scores, stand_in, curvature.rest)

    if debias and bias is not None:
        params = params + bias

    # The covariance is in the coordinates of `projection.basis` until `Covariance.of` converts it.
    total, _ = repair_covariance(meat.outer, meat.cross)
    if tail_guard:
        if population and full_sample_fit is None:
            guarded, guarded_resid = labeled_fit.scores.values, labeled_fit.resid
        else:
            guarded, guarded_resid = noise_scores.values, noise
        total = total + variance_shortfall(projection, guarded_resid, guarded.T @ guarded)
    cov = Covariance.of(total, projection.basis)

    if adjusted_noise_scores is labeled_fit.scores:
        cov_e = labeled_fit.robust  # which is cached
    else:
        cov_e = labeled_fit.covariance(adjusted_noise_scores, noise)

    return Estimate(
        params=params,
        params_learner=coef_on_all @ shares(learner_weights),
        learner_weights=learner_weights,
        cov=cov,
        cov_e=cov_e,
        df_effective=effective_df(meat, projection.basis),
        unlabeled=0 if full_sample_fit is None else full_sample_fit.unlabeled,
        scores=scores,
        meat=meat,
        basis=projection.basis,
        noise_products=lambda: projection.products(noise),
    )


def uncorrected(labeled_fit: LeastSquares, n_weights: int) -> Estimate:
    """Return the labeled fit as an estimate in which all of so many learners have no weight."""
    zeros = np.zeros((len(labeled_fit.resid), n_weights))
    return crossfit(
        labeled_fit,
        zeros,
        None,
        fixed_weights=zeros[0],
        debias=False,
        population=True,
        tail_guard=False,
    )


def _stand_in_residuals(
    labeled_fit: LeastSquares, noise: Array, unit_leverage_in_full_sample: Array
) -> Array:
    """Return a residual to stand in for that of each row with leverage 1 in L.

    Such a row lacks the noise e - gλ. If it has leverage 1 in T too, it also lacks the curvature,
    and needs a stand-in for the sum of the two, which has the size of e.
    """
    lacks_both = np.isin(labeled_fit.projection.unit_leverage, unit_leverage_in_full_sample)
    return np.where(
        lacks_both, labeled_fit.rms_residual(labeled_fit.resid), labeled_fit.rms_residual(noise)
    )


def shares(learner_weights: Array) -> Array:
    """Return the (k,) learner weights scaled to sum to 1, or equal shares if all are 0."""
    if learner_weights.any():
        return learner_weights / learner_weights.sum()
    return np.full(len(learner_weights), 1 / len(learner_weights))


def tune_weights(
    labeled_fit: LeastSquares, prediction_resid: Array, predictions: Array, weights_sum_to_one: bool
) -> Array:
    """Return the learner weights λ ≥ 0 that make the noise scores smallest (step 3).

    λ minimises |t(e) - Σ_j λ_j t(g_j)|², where t is the linear map `Rule.tuning`. For independent
    rows that is Σ ω_i h_i (e - gλ)_i² / (1 - h_i)².

    Parameters
    ----------
    prediction_resid : ndarray of shape (n, k)
        g = res_L(f).
    predictions : ndarray of shape (n, k)
        f, whose size says how much of g could be rounding error.
    weights_sum_to_one : bool
        Whether to minimise subject to Σ λ = 1. Otherwise λ is scaled down if its sum is above 1.

    Returns
    -------
    ndarray of shape (k,)
    """
    usable = (
        differs_from_regressors(labeled_fit, prediction_resid, predictions) | weights_sum_to_one
    )
    if not usable.any():
        return np.zeros(len(usable))
    *candidates, target = (
        labeled_fit.rule.tuning(labeled_fit.projection, resid, labeled_fit.ids)
        for resid in [*prediction_resid.T[usable], labeled_fit.resid]
    )
    if not weights_sum_to_one:
        return best_weights([*candidates, target], usable)

    # If Σ λ = 1, the objective equals |Σ λ_j (t(g_j) - t(e))|². Add the penalty s² (Σ λ - 1)², for
    # any scale s, and drop the constraint. The minimum is then a multiple of the constrained one,
    # so non-negative least squares with one more row finds it.
    scale = np.linalg.norm(target)
    differences = [np.r_[candidate - target, scale] for candidate in candidates]
    return shares(best_weights([*differences, np.r_[0 * candidates[0], scale]], usable))


def differs_from_regressors(
    labeled_fit: LeastSquares, prediction_resid: Array, predictions: Array
) -> Array:
    """Return a (k,) mask of the learners whose predictions are not linear in the regressors.

    A learner's column of `prediction_resid`, which is res_L(f) and has shape (n, k), must be more
    than rounding error beside both its predictions and the outcome's residuals.
    """
    rounding = np.maximum(
        1e-11 * np.linalg.norm(predictions, axis=0), 1e-9 * np.linalg.norm(labeled_fit.resid)
    )
    return np.linalg.norm(prediction_resid, axis=0) > rounding


def best_weights(vectors: list[Array], usable: Array) -> Array:
    """Return the non-negative weights with which some vectors best fit a target vector.

    The weights λ minimise |target - Σ λ_j v_j|², and are then scaled down if their sum is above 1.

    Parameters
    ----------
    vectors : list of ndarray of shape (m,)
        A vector v_j for each usable learner, and last the target.
    usable : ndarray of shape (k,)
        A mask of the learners that have a vector. The others get a weight of 0.

    Returns
    -------
    ndarray of shape (k,)
    """
    weights = np.zeros(len(usable))
    if not usable.any():
        return weights
    # The triangular QR factor poses the same least-squares problem in k + 1 rows at most.
    triangle = np.asarray(np.linalg.qr(np.array(vectors).T, mode="r"))
    if triangle.any():
        triangle /= np.abs(triangle).max()
        weights[usable] = nnls(triangle[:, :-1], triangle[:, -1])[0]
    return weights / max(1.0, weights.sum())


def shrunk_weights(vectors: list[Array], usable: Array, anchor: int, df: float) -> Array:
    """Return `best_weights`, shrunk toward one learner as far as they beat it only by chance.

    Tuning k weights lowers the sum of squares by a share of about k / df even on pure noise, which
    a few dozen units cannot afford. Let λ be the best weights and λ₀ the anchor's alone, with sums
    of squares S and S₀, and let k count the usable learners. The result is::

        λ + (λ₀ - λ) min(1, k S / (df (S₀ - S)))

    The factor is of James and Stein's kind, so the shrinkage vanishes where the gain is real.

    Parameters
    ----------
    vectors, usable
        As in `best_weights`.
    anchor : int
        The position of the learner that has weight 1 in λ₀. If it is not usable, λ₀ is 0.
    df : float
        The degrees of freedom of the sums of squares.

    Returns
    -------
    ndarray of the shape of `usable`
    """
    tuned_weights = best_weights(vectors, usable)
    if not usable.any():
        return tuned_weights
    anchor_weights = np.where((np.arange(len(usable)) == anchor) & usable, 1.0, 0.0)
    candidates, target = np.array(vectors[:-1]), vectors[-1]
    tuned_squares = np.sum((target - tuned_weights[usable] @ candidates) ** 2)
    anchor_squares = np.sum((target - anchor_weights[usable] @ candidates) ** 2)
    gain = df * (anchor_squares - tuned_squares)
    gain_by_chance = usable.sum() * tuned_squares
    if gain <= gain_by_chance:
        return anchor_weights
    return tuned_weights + (anchor_weights - tuned_weights) * gain_by_chance / gain
