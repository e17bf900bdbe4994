import numpy as np
import pandas as pd

from ...helpers import fit


def make_trial(n=240, seed=0):
    """Several assignments of the same rows. The outcome responds to `treat` alone."""
    rng = np.random.default_rng(seed)
    x, z, noise = rng.normal(size=(3, n))
    row = np.arange(n)
    block, school = row % 3, rng.permutation(n) % 40
    treat = rng.permutation(n) % 3 // 2
    rank = pd.Series(rng.random(n)).groupby(block).rank(pct=True).to_numpy()
    return pd.DataFrame(
        {
            "y": x + x**2 + z / 2 + block + treat * (1 + x) + noise / 2,
            "x": x,
            "z": z,
            "female": rng.integers(2, size=n),
            "w": rng.uniform(0.5, 2, size=n),
            "fold": rng.permutation(n) % 4,
            "treat": treat,
            "arm": rng.permutation(np.resize(["control", "cash", "training"], n)),
            "block": block,
            "blocked": 1 * (rank <= 0.25 * (block + 1)),  # shares of 1/4, 1/2 and 3/4
            "pair": row // 2,
            "paired": (row + np.repeat(rng.integers(2, size=n // 2), 2)) % 2,
            "id": school,
            "clustered": 1 * (rng.permutation(40) < 16)[school],
        }
    )


def trial(data, formula="y ~ treat", learner="spline", **keywords):
    keywords = {"randomized": "treat", "features": ["x", "z"], **keywords}
    return fit(data, formula, learner, **keywords)


def text_of(result):
    return " ".join(str(result.summary()).split())


class Quadratic:
    """Least squares on all products of two inputs."""

    def fit(self, X, y, sample_weight=None):
        root = np.sqrt(np.ones(len(y)) if sample_weight is None else sample_weight)
        self.coef = np.linalg.lstsq(self.terms(X) * root[:, None], y * root, rcond=1e-10)[0]
        return self

    def predict(self, X):
        return self.terms(X) @ self.coef

    @staticmethod
    def terms(X):
        X = np.column_stack([np.ones(len(X)), X])
        return np.einsum("ij,ik->ijk", X, X).reshape(len(X), -1)
