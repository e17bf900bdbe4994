"""Simulated truths whose best linear approximation is known exactly."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Truth:
    formula: str
    generate: Callable
    coefficients: tuple[float, ...]


def square(n, rng):
    x = rng.uniform(size=n)
    return pd.DataFrame({"x": x, "y": x**2})


def line(n, rng):
    """The paper does not state the noise; its standard errors imply 0.01."""
    x = rng.uniform(size=n)
    return pd.DataFrame({"x": x, "y": x + 0.01 * rng.normal(size=n)})


SQUARE = Truth("y ~ x", square, (-1 / 6, 1))
LINE = Truth("y ~ x", line, (0, 1))


def _normal(departure, intercept=1.0):
    """1 + x1 + x2 / 2 plus a departure that is uncorrelated with three standard normals."""

    def generate(n, rng):
        x1, x2, x3 = rng.normal(size=(3, n))
        y = 1 + x1 + x2 / 2 + departure(x1, x2, x3, rng.normal(size=n), rng)
        return pd.DataFrame({"x1": x1, "x2": x2, "x3": x3, "y": y})

    return Truth("y ~ x1 + x2 + x3", generate, (intercept, 1, 0.5, 0))


TRUTHS = {
    "linear": _normal(lambda x1, x2, x3, e, rng: e),
    # E[x^2] = 1 and E[cos 2x] = exp(-2); both are even, so the slopes stay.
    "curved": _normal(lambda x1, x2, x3, e, rng: x1**2 + np.cos(2 * x2) + e, 2 + np.exp(-2)),
    "interactions": _normal(lambda x1, x2, x3, e, rng: x1 * x2 + x2 * x3 + e),
    "heteroskedastic": _normal(lambda x1, x2, x3, e, rng: np.exp(x1 / 2) * e),
    "heavy-tailed": _normal(lambda x1, x2, x3, e, rng: x1**2 / 2 + rng.standard_t(3, len(e)), 1.5),
}
