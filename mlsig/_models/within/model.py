"""The within regression: least squares once the fixed effects are taken out of every column."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ... import _support as support
from ..._core.arrays import Array, scale_rows, uniform
from ..._core.effects import Effects
from ..._core.fit_quality import r_squared
from ..._core.labeled import LeastSquares
from ..._core.projection import Projection
from ..._core.rule import Rule
from ..._fit.base_model import GoodnessOfFit, Model
from ..._fit.context import FitContext
from ..._sample.sample import Sample
from ...exceptions import DataError
from .identify import with_full_rank_within
from .reading import Absorbed
from .section import EffectEstimates, WithinSection

_NEGLIGIBLE = 1e-6  # the relative error that the checks of `EffectEstimates` allow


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

    def with_exog(self, exog: Array) -> WithinModel:
        """Return the model of the same rows and effects on other regressors."""
        demeaned, effects = self.effects.demean(exog), self.effects
        absorbed = replace(self.absorbed, exog=exog, demeaned=demeaned)
        sample = replace(self.sample.with_exog(exog), absorbed=absorbed)
        return type(self)(sample, Projection.fit(demeaned, effects.weights, effects))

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
                f"The effects explain the outcome {self.sample.endog_name} exactly, so nothing is "
                "left for the regressors. Absorb fewer effects."
            )
        return labeled_fit

    @property
    def why_no_classifiers(self) -> str:
        """The reason that a classifier cannot be a learner."""
        return "with absorbed effects learners predict what those leave of the outcome"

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
    """Estimate the effects, by least squares of ``endog - exog @ params`` on their dummies.

    A new row's prediction can be arbitrary in two ways. The same solve prepares a check of each, by
    regressing further columns on the dummies:

    - A dropped regressor equals a combination of the kept ones plus some effects, which are
      estimated here. A new row must keep that relation.
    - The labeled rows may not connect all levels. Made-up effects, less those that are recovered
      from their sums, are then effects that sum to 0 in every labeled row. A new row in which they
      do not sum to 0 joins levels that the data do not connect.

    Returns
    -------
    EffectEstimates
        Its `within_rsquared` is left for the caller to fill in.
    """
    assert sample.absorbed is not None
    columns = [sample.endog - sample.exog @ params]
    tolerances = []
    if (dependence := sample.dependence) is not None:
        dropped = sample.absorbed.exog[:, dependence.dropped]
        columns += list((dropped - sample.exog @ dependence.relation).T)
        tolerances += list(_NEGLIGIBLE * np.sqrt(np.mean(dropped**2, axis=0)))

    # Connected effects lose one degree of freedom for each effect after the first.
    n_levels = [len(groups) for groups in effects.groups]
    is_disconnected = effects.rank <= sum(n_levels) - len(n_levels)
    made_up_effects = []
    if is_disconnected or (len(n_levels) > 2 and not effects.exact):  # or the rank is uncertain
        made_up_effects = np.split(uniform(np.arange(sum(n_levels)), 0), np.cumsum(n_levels)[:-1])
        pairs = zip(made_up_effects, effects.groups, strict=True)
        columns.append(np.sum([made_up[groups.codes] for made_up, groups in pairs], axis=0))
        tolerances.append(_NEGLIGIBLE)

    solutions = effects.solve(np.array(columns).T)[1]  # for each effect, (levels, columns)
    for solution, made_up in zip(solutions, made_up_effects, strict=False):
        solution[:, -1] -= made_up
    values = [solution[:, 0] for solution in solutions]
    checks = [solution[:, 1:] for solution in solutions]
    return EffectEstimates(values, checks, np.array(tolerances), within_rsquared=np.nan)
