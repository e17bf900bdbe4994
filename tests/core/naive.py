"""The formulas of docs/method.md, row by row, sharing no code with the package."""

import itertools

import numpy as np


class RowSet:
    def __init__(self, X, w):
        self.X, self.w = X, w
        self.gram = sum(w[i] * np.outer(x, x) for i, x in enumerate(X))
        self.p = np.array([np.linalg.solve(self.gram, x * w[i]) for i, x in enumerate(X)])
        self.h = np.array([self.p[i] @ x for i, x in enumerate(X)])

    def proj(self, v):
        return self.p.T @ v

    def res(self, v):
        return v - self.X @ self.proj(v)

    def terms(self, r, cov_type, ids):
        """The term of each row or cluster, by id."""
        (n, d), found = self.X.shape, {}
        count = len(set(ids))
        for unit in set(ids):
            rows = np.flatnonzero(ids == unit)
            term = sum(self.p[i] * r[i] for i in rows)
            if cov_type == "CR3":
                X, w = self.X[rows], self.w[rows]
                term = np.linalg.pinv(self.gram - X.T @ (w[:, None] * X)) @ X.T @ (w * r[rows])
            elif cov_type == "cluster":
                term = term * np.sqrt(count / (count - 1) * (n - 1) / (n - d))
            else:
                slack = 1 - self.h[rows[0]]
                term = (
                    term
                    / {"HC0": 1, "HC1": (1 - d / n) ** 0.5, "HC2": slack**0.5, "HC3": slack}[
                        cov_type
                    ]
                )
            found[unit] = term
        return found


def tune(L, e, g, cov_type, ids):
    """Non-negative least squares, by trying every set of active learners."""
    kind = "cluster" if cov_type in ("cluster", "CR3") else "HC3"
    root = np.linalg.cholesky(L.gram)

    def stacked(r):
        terms = L.terms(r, kind, ids)
        return np.concatenate([root.T @ terms[unit] for unit in sorted(terms)])

    target, columns = stacked(e), np.column_stack([stacked(column) for column in g.T])
    best = np.zeros(g.shape[1])
    for active in itertools.product([False, True], repeat=g.shape[1]):
        lam = np.zeros(g.shape[1])
        lam[list(active)] = np.linalg.lstsq(columns[:, list(active)], target, rcond=None)[0]
        loss, least = (np.sum((target - columns @ trial) ** 2) for trial in (lam, best))
        if (lam >= 0).all() and loss < least:
            best = lam
    return best / max(1, best.sum())


def crossfit(y, X, F, w, pi, ids, cov_type, lam=None):
    """The first len(y) rows are labeled."""
    n = len(y)
    L = RowSet(X[:n], w[:n] / pi)
    T = RowSet(X, w) if len(X) > n else L
    e, g, g_all = L.res(y), L.res(F[:n]), T.res(F)
    lam = tune(L, e, g, cov_type, ids[:n]) if lam is None else lam
    bias = sum(T.p[i] * T.h[i] * (g_all[i] @ lam) for i in range(len(X)))
    params = L.proj(y) - (L.proj(F[:n]) - T.proj(F)) @ lam + bias
    a, c = L.terms(e - g @ lam, cov_type, ids[:n]), T.terms(g_all @ lam, cov_type, ids)
    return {
        "params": params,
        "cov": sum(np.outer(a.get(u, 0) + c[u], a.get(u, 0) + c[u]) for u in c),
        "cov_e": sum(np.outer(term, term) for term in a.values()),
        "lam": lam,
        "params_learner": T.proj(F) @ lam / lam.sum(),
        "terms": np.array([a.get(u, 0) + c[u] for u in c]),
    }


def split(y, X, f, validation):
    """Theorem 3 of the paper, and then the term that it leaves out."""
    n, d = len(y), X.shape[1]
    V = np.flatnonzero(validation)
    rows = np.r_[V, n : len(X)]
    P = RowSet(X[rows], np.ones(len(rows)))
    w1 = P.proj(f[rows])
    A = np.linalg.inv(sum(np.outer(x, x) for x in X) / len(X))
    z = np.array([X[i] * (y[i] - f[i]) for i in V])
    D = sum(np.outer(v - z.mean(0), v - z.mean(0)) for v in z) / (len(V) - d)
    terms = [P.p[i] * r / (1 - P.h[i]) for i, r in enumerate(P.res(f[rows]))]
    for i, v in enumerate(z):
        terms[i] = terms[i] + A @ (v - z.mean(0)) / np.sqrt(len(V) * (len(V) - d))
    return {
        "params": w1 + A @ z.mean(0),
        "cov": sum(np.outer(term, term) for term in terms),
        "cov_e": A @ D @ A / len(V),
        "params_learner": w1,
    }
