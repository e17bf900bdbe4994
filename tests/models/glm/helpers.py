import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit

from mlsig import MLAdjLogit, MLAdjPoisson

from ...helpers import make_frame

FORMULA = "y ~ g + x1 + x2"
FAMILIES = {MLAdjLogit: sm.families.Binomial(), MLAdjPoisson: sm.families.Poisson()}
both = pytest.mark.parametrize("kind", FAMILIES, ids=lambda kind: kind.__name__)


def make_rows(kind, n, seed):
    """A curved truth, with a prediction `f` of the outcome and a `guess` at x1."""
    frame, rng = make_frame(n, seed), np.random.default_rng([seed, 1])
    line = frame.x1 / 2 + np.sin(3 * frame.x2) / 2 + (frame.g == "b") / 2 + frame.z
    frame = frame.assign(guess=frame.x1 + rng.normal(size=n) / 2, t=rng.uniform(0.5, 3, n))
    if kind is MLAdjLogit:
        return frame.assign(y=1.0 * (rng.random(n) < expit(2 * line)), f=expit(line))
    mean = frame.t * np.exp(line / 2)
    return frame.assign(y=1.0 * rng.poisson(mean), f=0.8 * mean)


def fit(kind, data, formula=FORMULA, learner="linear", lean=False, **keywords):
    """Fit, sending each keyword where it belongs."""
    fitting = {k: keywords.pop(k) for k in list(keywords) if k in kind.fit.__kwdefaults__}
    model = kind.from_formula(formula, data, learner, eval_env={"np": np}, **keywords)
    return (model._lean() if lean else model).fit(**fitting)


def theirs(kind, data, formula=FORMULA, model=(), **keywords):
    model = sm.GLM.from_formula(formula, data, family=FAMILIES[kind], **dict(model))
    return model.fit(start_params=model.fit(tol=1e-13).params, **keywords)
