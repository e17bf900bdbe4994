"""Every option as the keywords that ask for it. It uses public names alone."""

import dask.dataframe as dd
import numpy as np
from sklearn.naive_bayes import GaussianNB

from mlsig import MLAdjLogit, MLAdjOLS, MLAdjPoisson

from ..helpers import Cubic
from ..models.within.helpers import clustered, make_panel

DATA, POOL = (
    make_panel(n, seed).assign(
        treat=np.arange(n) % 2,
        block=np.arange(n) // 2 % 5,  # half of each is treated
        guess=lambda d: d.x1 + np.sin(d.k),
        event=lambda d: 1.0 * (d.y > 6),
        chance=lambda d: (d.f / 6).clip(0, 1),
    )
    for n, seed in ((300, 1), (400, 2))
)
REGRESSORS = "treat + x1 + x2 + z"
OPTIONS = {
    "split": {"method": "split"},
    "sample": {"target": "sample"},
    "tail_guard": {"tail_guard": True},
    "small_sample": {"small_sample": True},
    "debias": {"debias": True},
    "learner_weight": {"learner_weight": 0.5},
    "features": {"features": ["f2"]},
    "weights": {"weights": "w"},
    "label_prob": {"label_prob": "p"},
    # The built-in model would find these rows labeled at random, and change nothing.
    "estimated": {"label_prob": GaussianNB(var_smoothing=0)},
    "effects": {"absorb": ["id", "k"]},
    "randomized": {"randomized": "treat"},
    "blocks": {"randomized": "treat", "blocks": "block"},
    "absorbed blocks": {"randomized": "treat", "absorb": "block"},
    "focus": {"focus": "each"},
    "unlabeled": {"unlabeled": POOL},
    "dask": {"unlabeled": dd.from_pandas(POOL, npartitions=3)},
    "predictions": {"predictions": "f"},
    "stand-in": {"predictions": {"y": "f"}},
    "regressors": {"predictions": {"x1": "guess"}},
    "cluster": clustered("id"),
    "CR2": clustered("id", "CR2"),
    "CR3": clustered("id", "CR3"),
    "two-way": clustered(["id", "t"]),
    "HAC": {"cov_type": "HAC", "cov_kwds": {"time": "t", "maxlags": 2}},
    "logit": {"kind": MLAdjLogit},
    "poisson": {"kind": MLAdjPoisson},
    "exposure": {"exposure": "p"},
}


def conflict(names):
    """Whether two of these options set the same keyword, and so cannot be asked for together."""
    keywords = [keyword for name in names for keyword in OPTIONS[name]]
    return len(keywords) > len(set(keywords))


def keywords_of(names):
    return {keyword: value for name in names for keyword, value in OPTIONS[name].items()}


def without_learning(names):
    """The keywords with which a fit returns the model's own estimate on the labeled rows."""
    return {"learner": "linear"} if "focus" in names else {"learner_weight": 0}


def outcome_of(keywords):
    return "event" if keywords.get("kind") in (MLAdjLogit, MLAdjPoisson) else "y"


def fit_with(names, data=DATA, lean=False, **changes):
    """Fit with the named options. `changes` replace their keywords."""
    keywords = {"kind": MLAdjOLS, "learner": Cubic()} | keywords_of(names) | changes
    outcome, kind = outcome_of(keywords), keywords.pop("kind")
    if outcome == "event" and keywords.get("predictions") == "f":
        keywords["predictions"] = "chance"
    if outcome == "event" and keywords.get("predictions") == {"y": "f"}:
        keywords["predictions"] = {"event": "chance"}
    fitting = {key: keywords.pop(key) for key in list(keywords) if key in kind.fit.__kwdefaults__}
    model = kind.from_formula(f"{outcome} ~ {REGRESSORS}", data, **keywords)
    return (model._lean() if lean else model).fit(**fitting)
