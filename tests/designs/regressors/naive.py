"""The stand-in estimator of docs/method.md, row by row, sharing no code with the package."""

import numpy as np
from numpy.linalg import inv, solve
from scipy.linalg import eigh

from ...core.naive import RowSet


def recalibrated(Z, unknown, known, stand_ins, w):
    """Ẑ on all rows. Z and w are of the labeled rows, and `known` has the constant."""
    n, L = len(Z), RowSet(known[: len(Z)], w)
    S = stand_ins - known @ L.proj(stand_ins[:n])
    R = L.res(Z[:, unknown])
    ss, sr, rr = (a.T @ (w[:, None] * b) for a, b in ((S[:n], S[:n]), (S[:n], R), (R, R)))
    squares, directions = eigh(sr @ inv(rr) @ sr.T, ss)
    df = w.sum() ** 2 / (w @ w) - known.shape[1]
    chance = (np.sqrt(S.shape[1]) + np.sqrt(R.shape[1])) ** 2 / df
    fitted = known @ L.proj(Z)
    for r2, v in zip(squares, directions.T, strict=True):
        if r2 > chance / (1 + chance):
            score, (low, high) = S @ v, np.quantile(S[:n] @ v, [0, 1])
            score[score > 2 * high - low], score[score < 2 * low - high] = high, low
            fitted[:, unknown] += (1 - chance * (1 - r2) / r2) * np.outer(score, v @ sr)
    return fitted


def centred_terms(fitted, w, gram, beta, cov_type, ids):
    X, resid = fitted[:, :-1], fitted[:, -1] - fitted[:, :-1] @ beta
    rows = RowSet.__new__(RowSet)
    rows.X, rows.w, rows.gram = X, w, gram
    rows.p = np.array([solve(gram, x * w[i]) for i, x in enumerate(X)])
    rows.h = (rows.p * X).sum(axis=1)
    mean = rows.p.T @ resid / w.sum()
    return {u: t - w[ids == u].sum() * mean for u, t in rows.terms(resid, cov_type, ids).items()}


def estimate(Z, fitted, w, pi, ids, cov_type, lam=None):
    """Z is the labeled rows' design and then their outcome, and they come first."""
    n, own = len(Z), w[: len(Z)] / pi
    L = RowSet(Z[:, :-1], own)
    theta, e = L.proj(Z[:, -1]), L.res(Z[:, -1])

    def mean_products(rows, weights):
        return sum(v * np.outer(z, z) for z, v in zip(rows, weights, strict=True)) / weights.sum()

    M = mean_products(fitted, w) + mean_products(Z, own) - mean_products(fitted[:n], own)
    third = solve(M[:-1, :-1], M[:-1, -1])
    if lam is None:
        a = L.terms(e, "HC0", ids[:n])
        b = centred_terms(fitted[:n], own, L.gram, theta, "HC0", ids[:n])
        aa, ab, bb = (sum(p[u] @ L.gram @ q[u] for u in a) for p, q in ((a, a), (a, b), (b, b)))
        scores = fitted[:, :-1] * (fitted[:, -1] - fitted[:, :-1] @ theta)[:, None]
        squares = [s @ solve(L.gram, s) for s in scores - np.average(scores[:n], 0, own)]
        rho = np.average(squares, weights=w) / np.average(squares[:n], weights=own)
        lam = np.clip(ab / bb / (1 + max(rho - 1, 0) * (1 - ab**2 / aa / bb)), 0, 1)
    a = L.terms(e, cov_type, ids[:n])
    b = centred_terms(fitted[:n], own, L.gram, theta, cov_type, ids[:n])
    c = centred_terms(fitted, w, w.sum() * M[:-1, :-1], third, cov_type, ids)
    s = np.array([a.get(u, 0) - lam * (b.get(u, 0) - c[u]) for u in c])
    noise = np.array([a[u] - lam * b[u] for u in a])
    return {"params": theta + lam * (third - theta), "cov": s.T @ s, "cov_e": noise.T @ noise}
