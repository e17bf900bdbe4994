import numpy as np
import pandas as pd
from scipy.special import expit

from mlsig import MLAdjOLS

CONTROLS = ["a", "b", "c"]
FORMULA = "y ~ d + a + b + c"


def make_rows(n=400, seed=0):
    """The outcomes and the regressors d, treat and arm all follow one curve of the controls.

    In y, the coefficient of d is 1, and the others have none.
    """
    rng = np.random.default_rng(seed)
    a, b, c = rng.normal(size=(3, n))
    curve = a**2 + np.sin(3 * b) + (b > 0) * (c > 0) - 1
    unit = rng.integers(40, size=n)
    d = curve + np.sin(unit) + rng.normal(size=n)
    return pd.DataFrame(
        {
            "y": d + curve + c + rng.normal(size=n),
            "event": 1 * (rng.random(n) < expit(d / 4 + curve / 2)),
            "visits": rng.poisson(np.exp(np.tanh(curve) + d / 8)),
            "d": d,
            "treat": 1 * (rng.random(n) < expit(curve)),
            "arm": np.array(["low", "mid", "top"])[
                np.digitize(curve + rng.normal(size=n), [-1, 1])
            ],
            "female": rng.integers(2, size=n),
            "a": a,
            "b": b,
            "c": c,
            "unit": unit,
            "year": rng.integers(35, size=n),
            "w": rng.uniform(0.5, 2, size=n),
        }
    )


def fit(rows, formula=FORMULA, focus="d", learner="spline", kind=MLAdjOLS, **keywords):
    fitting = {key: keywords.pop(key) for key in list(keywords) if key in kind.fit.__kwdefaults__}
    return kind.from_formula(formula, rows, learner, focus=focus, **keywords).fit(**fitting)


def text_of(report):
    return " ".join(str(report).split())


class Waves:
    """Weighted least squares on the inputs and their sines, which needs no seed."""

    def __init__(self, frequency):
        self.frequency = frequency

    def fit(self, X, y, sample_weight=None):
        root = np.ones(len(y)) if sample_weight is None else np.sqrt(sample_weight)
        self.coef = np.linalg.lstsq(self.terms(X) * root[:, None], y * root, rcond=1e-10)[0]
        return self

    def predict(self, X):
        return self.terms(X) @ self.coef

    def terms(self, X):
        return np.column_stack([np.ones(len(X)), X, np.sin(self.frequency * X)])
