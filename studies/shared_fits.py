"""The methods of the wider study, which train each learner once per draw and share it.

Handing a learner's held-out predictions to `predictions=` gives the very result of naming the
learner; `tests/test_studies.py` checks that. Getting them for unlabeled rows needs private names.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from mlsig import MLAdjOLS
from mlsig._core.crossfit import shares
from mlsig._core.folds import RandomFolds
from mlsig._core.groups import Ids
from mlsig._fit.options import Options
from mlsig._fit.out_of_fold import cross_fit, split_predict
from mlsig._learning.learner import Inputs
from mlsig._learning.targets import Observed
from mlsig._learning.training import Training

_latest = {}


def held_out(formula, features, learner, method, labeled, unlabeled, seed):
    model = MLAdjOLS.from_formula(
        formula, labeled, learner, unlabeled=unlabeled, features=features, eval_env={"np": np}
    )
    prepared, sample = model._prepared, model._prepared.sample
    options = Options.read(
        {**MLAdjOLS.fit.__kwdefaults__, "method": method, "random_state": seed}, True
    )
    predict = split_predict if method == "split" else cross_fit
    own = Inputs.of(sample.exog, sample.features, prepared.model.intercept, None)
    scheme = RandomFolds(len(sample.endog), Ids())
    held = predict(
        sample, Training(prepared.learners, own, Observed(sample.endog), scheme), options
    )
    block, _ = sample.unlabeled.reader(unlabeled, 0, 0)
    inputs = Inputs.of(block.exog, block.features, prepared.model.intercept, None)
    pair = np.nan_to_num(held.predictions), held.predictor(inputs, block.positions, Ids())
    return (
        sample.endog,
        pd.DataFrame(sample.exog, columns=sample.names),
        block.exog,
        pair,
        held.assignments[0],
    )


@dataclass(frozen=True)
class SharedFits:
    formula: str
    features: tuple[str, ...] = ()

    def _parts(self, learner, method, labeled, unlabeled, seed):
        key = (self, seed, len(labeled))
        if _latest.get(method, [None])[0] != key:
            features = list(self.features) or None
            parts = held_out(self.formula, features, learner, method, labeled, unlabeled, seed)
            _latest[method] = key, parts
        return _latest[method][1]

    def default(self, *draw, pool=True, **options):
        y, X, rest, pair, _ = self._parts("auto", "crossfit", *draw)
        given = {"unlabeled": rest, "predictions": pair} if pool else {"predictions": pair[0]}
        return MLAdjOLS(y, X, **given).fit(**options)

    def paper(self, *draw, pool=True):
        y, X, rest, pair, assignment = self._parts("nn", "split", *draw)
        given = {"unlabeled": rest, "predictions": pair} if pool else {"predictions": pair[0]}
        return MLAdjOLS(y, X, **given).fit(
            method="split", target="sample", validation=assignment == 0
        )

    def ppi(self, *draw):
        """PPI++ on the default's blend. It returns intervals alone, so it has no joint test."""
        from ppi_py import ppi_ols_ci

        y, X, rest, (own, others), _ = self._parts("auto", "crossfit", *draw)
        blend = shares(self.default(*draw).learner_weights.to_numpy())
        low, high = ppi_ols_ci(X.to_numpy(), y, own @ blend, rest, others @ blend, alpha=0.05)
        return (low + high) / 2, np.diag(((high - low) / 2 / stats.norm.isf(0.025)) ** 2)
