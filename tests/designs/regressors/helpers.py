import numpy as np

from ...helpers import make_frame


def make_rows(n=600, seed=1):
    """With a stand-in for the outcome, for a number and for a category."""
    frame, rng = make_frame(n, seed), np.random.default_rng([seed, 9])
    return frame.assign(
        x1_hat=frame.x1 / 2 + rng.normal(size=n) / 3,
        x2_hat=frame.x2 * rng.uniform(0.8, 1.3, size=n),
        g_hat=frame.g.where(rng.random(n) < 0.7, rng.choice(["a", "b", "c"], size=n)),
        junk=rng.normal(size=n),
        row=np.arange(n),
    )


def hide(frame, *columns, labeled=200):
    """Only the first rows keep these columns, or those of a mask."""
    known = np.arange(len(frame)) < labeled if np.ndim(labeled) == 0 else labeled
    return frame.assign(**{column: frame[column].where(known) for column in columns})
