"""Everything that a fit found, as plain data. Tables, plots and saved files read only this."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.dependence import Dependence
from .._core.effects import Effects
from .._core.freedom import Freedom
from .._core.groups import Groups
from .._core.sandwich import Covariance
from .._designs.experiment.section import ExperimentFacts
from .._designs.split.estimator import SplitFacts
from .._designs.stand_ins.section import StandInFacts
from .._diagnostics.linearity.section import Linearity
from .._formula.design import Design
from .._labeling.section import LabelingFacts
from .._messages import Note, counted
from .._models.glm.families import FAMILIES, Family
from .._models.glm.section import MarginFacts
from .._models.within.section import EffectEstimates, EffectFacts
from ..exceptions import UnavailableError
from .inference import Inference, Wald, ratio


@dataclass(frozen=True)
class LabeledData:
    """The labeled rows, which `remove_data` drops."""

    endog: Array
    exog: Array
    fit_weights: Array | None  # sampling weights over labeling probabilities
    index: pd.Index | None
    variables: pd.DataFrame | None
    effect_codes: Any  # (n, effects), or None
    offset: Array | None

    def effects(self) -> Effects | None:
        """The absorbed effects, as something to demean with."""
        if self.effect_codes is None:
            return None
        return Effects([Groups.of(codes) for codes in self.effect_codes.T], self.fit_weights)


@dataclass(frozen=True)
class FitData:
    """What a fit adds per labeled row."""

    predictions: Array  # held out; NaN on the training rows of a split
    clusters: Array | None  # numbered from 0; two columns for two-way clusters
    label_prob: Array | None  # if estimated


@dataclass(frozen=True)
class Description:
    """A model apart from its fit."""

    kind: str  # "linear", "logit" or "poisson"
    endog_name: str
    names: list[str]
    formula: str | None
    design: Design | None
    indexed: bool  # whether outputs are pandas objects
    constant: Array | None  # c with exog @ c = 1
    intercept: int | None  # the constant column
    weighting: str  # "", "weights", "label_prob" or "weights, label_prob"
    nobs: int
    dropped: int
    data: LabeledData | None
    dependence: Dependence | None  # if columns were dropped; `names` are then the kept ones
    effects: EffectFacts | None
    variable_labels: dict[str, str]  # by column, for tables and plots
    offsets: dict[str, str | None]  # for "offset" and "exposure", if given, any column's name

    @property
    def family(self) -> Family | None:
        """None for least squares."""
        return FAMILIES.get(self.kind)

    @property
    def centred(self) -> bool:
        """Whether it can fit a constant, by its columns or by its effects."""
        return self.constant is not None or self.effects is not None

    @property
    def df_total(self) -> int:
        """The degrees of freedom of the total sum of squares."""
        return self.nobs - self.centred

    @property
    def dropped_columns(self) -> list[str]:
        """The columns of the design that have no coefficient."""
        return [] if self.dependence is None else self.dependence.dropped_names

    @property
    def df_model(self) -> int:
        """The number of slopes."""
        return len(self.names) - (self.constant is not None)

    @property
    def df_resid(self) -> int:
        """Labeled rows less coefficients, and less the effects' independent levels."""
        return self.nobs - len(self.names) - (0 if self.effects is None else self.effects.df)

    def adjusted(self, rsquared: float) -> float:
        """An R-squared with the usual adjustment for the number of coefficients."""
        return 1 - (1 - rsquared) * self.df_total / self.df_resid

    def model_constraints(self, include_intercept: bool) -> Array:
        """Constraints that leave nothing, or only a constant, even one spanned by dummies."""
        identity = np.eye(len(self.names))
        if include_intercept or self.constant is None:
            return identity
        pivot = int(np.flatnonzero(self.constant)[0])
        identity[:, pivot] -= self.constant / self.constant[pivot]
        return np.delete(identity, pivot, axis=0)

    def require_data(self, member: str) -> LabeledData:
        """The rows, or an error that says why they are gone."""
        if self.data is None:
            raise UnavailableError(
                f"{member} needs the labeled rows, which remove_data dropped. Fit the model again."
            )
        return self.data


@dataclass(frozen=True)
class Settings:
    """How a fit was made."""

    method: str
    target: str
    cov_type: str  # of robust OLS under split
    cov_label: str
    cov_details: dict[str, Any]  # the rule's settings, and the clusters' columns and counts
    small_sample: bool
    folds: int  # 0 if none were dealt
    n_repeats: int
    debias: bool
    tail_guard: bool
    tuned: bool  # whether learner weights were chosen from the data
    seed: int


@dataclass(frozen=True)
class Record:
    """A fit."""

    model: Description
    settings: Settings
    ours: Inference
    classical: Inference
    robust: Inference
    cov_e: Covariance
    params_learner: Array
    learners: list[str]
    learner_weights: Array
    df_effective: Array
    rsquared: float  # McFadden's, for logit and Poisson
    ols_rsquared: float
    scale: float  # mean squared residual
    heldout_r2: Array  # per learner, then the linear model
    shift_pvalues: dict[str, float]
    unlabeled: int
    unlabeled_dropped: int
    clusters: int | None
    split: SplitFacts | None
    notes: list[Note]
    fit_data: FitData | None
    effects: EffectEstimates | None
    within_rsquared: float | None
    unused_freedom: Freedom | None  # what small_sample would have given, if that was cheap
    linearity: Linearity | None  # None in files from before the test existed
    experiment: ExperimentFacts | None
    labeling: LabelingFacts | None
    stand_ins: StandInFacts | None
    # (2, d): the parts of cov_e's variances, and of robust least squares', that fall as 1 / labels.
    # None if that is all of them.
    falling: Array | None
    labeled_singly: bool  # whether clusters or periods are labeled in part
    margins: MarginFacts | None

    @property
    def cov_name(self) -> str:
        """What `cov_type` reports."""
        return "split" if self.settings.method == "split" else self.settings.cov_type

    @property
    def cov_label(self) -> str:
        """The covariance in a few words."""
        settings = self.settings
        label = "split" if settings.method == "split" else settings.cov_label
        return (
            label + " + tail guard" * settings.tail_guard + ", small sample" * settings.small_sample
        )

    @property
    def lacks_regressors(self) -> bool:
        """Whether regressors were predicted or learned, and not only the outcome."""
        return self.stand_ins is not None and self.stand_ins.sources is not None

    @property
    def labeled_at_random(self) -> bool:
        """Whether the labeled rows count as a random draw, with no `label_prob`."""
        return self.labeling is None and "label_prob" not in self.model.weighting

    @property
    def twin(self) -> str:
        """The result's member that is statsmodels' fit, and the prefix of its columns."""
        return "ols" if self.model.family is None else "glm"

    @property
    def plain_name(self) -> str:
        """What the usual fit on the labeled rows is called."""
        if self.model.family is not None:
            return self.model.family.name
        return "WLS" if self.model.weighting else "OLS"

    def wald(self, kind: str, constraints: Array, values: Array | float = 0.0) -> Wald:
        """Test with the "ours", "robust" or "classical" fit; NaN if its covariance cannot."""
        fit: Inference = getattr(self, kind)
        found = fit.wald(constraints, values)
        if kind == "classical" or self.clusters is None or np.isnan(found.chi2):
            return found
        # Unlabeled rows and the jackknife add rank, but say no more about the labeled noise.
        supported = fit.cov.rank_along(constraints, self.classical.cov)
        return (
            found if found.df <= min(self.clusters - 1, supported) else replace(found, chi2=np.nan)
        )

    def why_untestable(self, wald: Wald) -> str:
        """The reason that a joint test is withheld."""
        if wald.df_denom <= 0 and wald.df < (self.clusters or np.inf):
            return (
                f"Too few {'clusters' if self.clusters else 'rows'} carry the variance to test "
                f"{counted(wald.df, 'constraint')} at once: the adjusted F would have no degrees "
                "of freedom. Test fewer."
            )
        start = (
            f"The covariance has too low a rank to test {counted(wald.df, 'constraint')} at once"
        )
        if self.clusters is None:
            return f"{start}: the rows behind some of them leave no residual."
        if wald.df >= self.clusters:
            return f"{start}: {self.clusters:,} clusters support at most {self.clusters - 1:,}."
        return f"{start}: the clusters leave no residual along some, as along their own dummies."

    def fitted(self, member: str) -> Array:
        """The corrected line on the labeled rows, with any effects or offset."""
        data = self.model.require_data(member)
        line = data.exog @ self.ours.params + (0 if data.offset is None else data.offset)
        return line if self.effects is None else line + self.effects.at(data.effect_codes)

    def without_rows(self) -> Record:
        """What `remove_data` leaves."""
        freedom = self.ours.freedom and self.ours.freedom.without_rows()
        ours, model = replace(self.ours, freedom=freedom), replace(self.model, data=None)
        return replace(self, model=model, ours=ours, fit_data=None)

    @property
    def se_ratio(self) -> Array:
        """Our standard errors over robust least squares'."""
        return ratio(self.ours.bse, self.robust.bse)
