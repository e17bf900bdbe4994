"""The methods of the wider study, which train each learner once per draw and share it.

Handing a learner's held-out predictions to `predictions=` gives the very result of naming the
learner; `tests/test_studies.py` checks that. Getting them for unlabeled rows needs private names.
"""

from dataclasses import dataclass
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
from scipy import stats

from mlsig import MLAdjOLS
from mlsig._core.crossfit import shares
from mlsig._designs.outcome.design import OutcomeDesign
from mlsig._designs.split.design import SplitDesign

_latest = {}


class _Predicted(Exception):
    """Ends a fit once it has its predictions, which are the argument."""


def _stop(design, context, out_of_fold, pool):
    raise _Predicted(context.sample, out_of_fold, pool.total(lambda block: _Blocks([block])))


class _Blocks(NamedTuple):
    blocks: list


def held_out(formula, features, learner, method, labeled, unlabeled, seed):
    model = MLAdjOLS.from_formula(
        formula, labeled, learner, unlabeled=unlabeled, features=features, eval_env={"np": np}
    )
    try:
        with mock.patch.object(
            SplitDesign if method == "split" else OutcomeDesign, "correct", _stop
        ):
            model.fit(method=method, random_state=seed, progress=False)
    except _Predicted as predicted:
        sample, out_of_fold, (blocks,) = predicted.args
    rest = np.vstack([block.exog for block in blocks])
    rest_predictions = np.vstack([block.predictions for block in blocks])
    pair = np.nan_to_num(out_of_fold.predictions), rest_predictions
    exog = pd.DataFrame(sample.exog, columns=sample.names)
    return sample.endog, exog, rest, pair, out_of_fold.assignments[0]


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
