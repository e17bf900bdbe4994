import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from mlsig import MLAdjOLS

FORMULA = "y ~ x1 + x2 + g"
CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": "id"}}


def make_frame(n, seed):
    """A curved truth, with a column for every per-row argument."""
    rng = np.random.default_rng(seed)
    x1, x2, z = rng.normal(size=n), rng.uniform(1, 3, size=n), rng.normal(size=n)
    g = rng.choice(["a", "b", "c"], size=n)
    mean = 1 + x1 + x1**2 / 2 + np.sin(3 * x2) + (g == "b") + z / 2
    return pd.DataFrame(
        {
            "y": mean + rng.normal(size=n) / 2,
            "x1": x1,
            "x2": x2,
            "g": g,
            "z": z,
            "k": rng.integers(1, 6, size=n),
            "id": rng.integers(40, size=n),
            "w": rng.uniform(0.5, 2, size=n),
            "p": rng.uniform(0.3, 0.9, size=n),
            "f": mean + rng.normal(size=n) / 3,
            "f2": x1**2 + rng.normal(size=n),
        }
    )


def model(data, formula=FORMULA, learner="spline", **keywords):
    keywords.setdefault("eval_env", 1)
    return MLAdjOLS.from_formula(formula, data, learner, **keywords)


def fit(data, formula=FORMULA, learner="spline", **keywords):
    """Fit, sending each keyword where it belongs."""
    fitting = {k: keywords.pop(k) for k in list(keywords) if k in MLAdjOLS.fit.__kwdefaults__}
    return model(data, formula, learner, eval_env=2, **keywords).fit(**fitting)


def assert_same(left, right, rtol=1e-8):
    """Equal estimates and covariance, measured in standard errors."""
    scale = np.asarray(right.bse)
    assert_allclose(np.asarray(left.params) / scale, np.asarray(right.params) / scale, rtol, rtol)
    outer = np.outer(scale, scale)
    covariances = (np.asarray(result.cov_params()) / outer for result in (left, right))
    assert_allclose(*covariances, rtol, rtol)


class Cubic:
    """A deterministic learner with nothing but fit and predict."""

    def fit(self, X, y):
        self.coef = np.linalg.lstsq(self.terms(X), y, rcond=None)[0]

    def predict(self, X):
        return self.terms(X) @ self.coef

    @staticmethod
    def terms(X):
        return np.column_stack([np.ones(len(X)), X, X**2, X**3])
