"""The within regression: least squares once the fixed effects are taken out of every column."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ... import _support as support
from ..._core.arrays import Array, scale_rows, uniform
from ..._core.effects import Effects
from ..._core.fit_quality import r_squared
from ..._core.labeled import LeastSquares
from ..._core.rule import Rule
from ..._fit.base_model import GoodnessOfFit, Model
from ..._fit.context import FitContext
from ..._sample.sample import Sample
from ...exceptions import DataError
from .identify import with_full_rank_within
from .reading import Absorbed
from .section import EffectEstimates, WithinSection

_NEGLIGIBLE = 1e-6


class WithinModel(Model):
    """Least squares with absorbed effects, on the labeled rows alone.

    By itself it serves an experiment whose blocks are absorbed. `PanelModel` extends it to any
    effects, with unlabeled rows.
    """

    name = support.LINEAR
    supports = support.COMMON_OPTIONS | {
        support.RANDOMIZED,
        support.BLOCK_EFFECTS,
        support.INDEPENDENT,
        support.CLUSTERS,
        support.DEBIAS,
    }

    @classmethod
    def of(cls, sample: Sample, collinear: str) -> WithinModel:
        """Demean the regressors, and drop or refuse those that the effects absorb."""
        return cls(*with_full_rank_within(sample, collinear))

    @property
    def absorbed(self) -> Absorbed:
        """The effects as the user gave them."""
        assert self.sample.absorbed is not None
        return self.sample.absorbed

    @property
    def effects(self) -> Effects:
        """The effects on the labeled rows, as something to demean with."""
        assert self.projection.effects is not None
        return self.projection.effects

    def section(self) -> WithinSection:
        """Return the effects' levels, and the regressors that they absorbed."""
        dependence, effects = self.sample.dependence, self.effects
        explained = []
        if dependence is not None:
            explained = [dependence.names[j] for j in dependence.dropped if not dependence.sizes[j]]
        levels = self.absorbed.levels(self.sample.selection.row_map, effects)
        return WithinSection(
            self.absorbed.terms, levels, effects.rank, len(effects.singletons), explained
        )

    def fit(self, rule: Rule) -> LeastSquares:
        """Fit the within regression, and refuse an outcome that the effects explain exactly."""
        labeled_fit = super().fit(rule)
        if not (labeled_fit.params.any() or labeled_fit.resid.any()):
            raise DataError(
                f"The effects explain the outcome {self.sample.endog_name} exactly, so nothing is left for "
                "the regressors. Absorb fewer effects."
            )
        return labeled_fit

    @property
    def why_no_classifiers(self) -> str:
        """The reason that a classifier cannot be a learner."""
        return "absorbed effects learners predict what those leave of the outcome"

    def goodness_of_fit(self, context: FitContext, params: Array) -> GoodnessOfFit:
        """Estimate the effects at these coefficients, and return R-squared with and within them."""
        sample = self.sample
        estimates = _estimate_effects(sample, self.effects, params)
        codes = context.description.require_data("fit").effect_codes
        resid = sample.endog - sample.exog @ params - estimates.at(codes)
        demeaned = self.outcome_to_explain(context.labeled_fit)
        within = r_squared(demeaned, resid, sample.selection.fit_weights, centred=False)
        estimates = replace(estimates, within_rsquared=within)
        return self.explained_by(context, resid)._replace(sections=[estimates])

    def outcome_to_explain(self, labeled_fit: LeastSquares) -> Array:
        """Return the demeaned outcome, which the fit gives more cheaply than demeaning would."""
        assert self.absorbed.demeaned is not None
        return labeled_fit.resid + self.absorbed.demeaned @ labeled_fit.params

    def total_squares(self, labeled_fit: LeastSquares) -> Array:
        """Return each row's part of the sum of squares within the effects."""
        demeaned = self.outcome_to_explain(labeled_fit)
        return scale_rows(demeaned**2, self.sample.selection.fit_weights)


def _estimate_effects(sample: Sample, effects: Effects, params: Array) -> EffectEstimates:
    """Least squares of what the slopes leave of the outcome on the effects."""
    assert sample.absorbed is not None
    columns, tolerances = [sample.endog - sample.exog @ params], []
    if (dependence := sample.dependence) is not None:
        dropped = sample.absorbed.exog[:, dependence.dropped]
        columns += list((dropped - sample.exog @ dependence.relation).T)
        tolerances += list(_NEGLIGIBLE * np.sqrt(np.mean(dropped**2, axis=0)))
    # Made-up effects, less those recovered from their sums, are effects that no labeled row can
    # see. A new row whose sum of them is not 0 joins levels that the data do not connect.
    sizes, probe = [len(one) for one in effects.groups], []
    if effects.rank <= sum(sizes) - len(sizes) or (len(sizes) > 2 and not effects.exact):
        probe = np.split(uniform(np.arange(sum(sizes)), 0), np.cumsum(sizes)[:-1])
        columns.append(np.sum([p[g.codes] for p, g in zip(probe, effects.groups, strict=True)], 0))
        tolerances.append(_NEGLIGIBLE)
    found = effects.solve(np.array(columns).T)[1]
    for part, made_up in zip(found, probe, strict=False):
        part[:, -1] -= made_up
    values, checks = [part[:, 0] for part in found], [part[:, 1:] for part in found]
    return EffectEstimates(values, checks, np.array(tolerances), within_rsquared=np.nan)
