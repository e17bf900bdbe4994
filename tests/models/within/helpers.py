import numpy as np

from ...helpers import make_frame

ABSORBED = "y ~ x1 + x2 + g | id + k"
DUMMIES = "y ~ x1 + x2 + g + C(id) + C(k)"
SLOPES = ["g[T.b]", "g[T.c]", "x1", "x2"]


def make_panel(n, seed, units=40):
    """Unbalanced, with effects that go with x1, a time, and a region that holds whole units."""
    frame = make_frame(n, seed)
    frame["id"] = np.random.default_rng([seed, 1]).integers(units, size=n)
    level = np.sin(frame.id)
    return frame.assign(
        y=frame.y + 3 * level + frame.k,
        x1=frame.x1 + level,
        region=frame.id % 12,
        born=frame.id % 7 + 0.1,
        t=np.random.default_rng([seed, 2]).integers(60, size=n),
    )


def clustered(groups, cov_type="cluster"):
    return {"cov_type": cov_type, "cov_kwds": {"groups": groups}}
