"""Everything that a fit found, as plain data. Tables, plots and saved files read only this."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.dependence import Dependence
from .._core.effects import Effects
from .._core.freedom import Freedom
from .._core.groups import Groups
from .._core.sandwich import Covariance
from .._formula.design import DesignSpec
from .._messages import Note, counted
from ..exceptions import UnavailableError
from .inference import Inference, Wald, ratio
from .section import Comparator, DesignSection, ModelSection, Section

_Section = TypeVar("_Section", bound=Section)


@dataclass(frozen=True)
class LabeledData:
    """The labeled rows, which `remove_data` drops."""

    endog: Array
    exog: Array
    fit_weights: Array | None  # sampling weights divided by labeling probabilities
    index: pd.Index | None
    variables: pd.DataFrame | None  # the data columns that the formula reads
    effect_codes: Any  # (n, effects): each row's level of each absorbed effect; or None
    offset: Array | None = None

    def effects(self) -> Effects | None:
        """Return the absorbed effects as an object that demeans, or None if there are none."""
        if self.effect_codes is None:
            return None
        return Effects([Groups.of(codes) for codes in self.effect_codes.T], self.fit_weights)


@dataclass(frozen=True)
class FitData:
    """What a fit computed for each labeled row. `remove_data` drops this too."""

    predictions: Array  # (n, learners), out of fold; NaN on the training rows of a split
    clusters: Array | None  # numbered from 0; two columns for two-way clusters
    fitted: Array | None = None  # (n,), the fitted means, if the coefficients do not give them


@dataclass(frozen=True)
class Description:
    """What is known of a model before it is fitted: its names, its regressors and its rows."""

    kind: ModelSection
    endog_name: str
    names: list[str]
    formula: str | None
    # How the formula makes the design matrix from a table. None for a model from arrays.
    design_spec: DesignSpec | None = field(metadata={"saved_as": "design"})
    indexed: bool  # whether outputs are pandas objects
    constant: Array | None  # the vector c with exog @ c = 1, if the regressors span a constant
    intercept: int | None  # the position of the constant column
    weighted_by: list[str]  # which of the keywords "weights" and "label_prob" gave weights
    nobs: int  # the number of labeled rows
    dropped: int  # the number of rows that were left out
    data: LabeledData | None
    dependence: Dependence | None  # if columns were dropped; `names` are then the kept ones
    variable_labels: dict[str, str] = field(default_factory=dict)  # by column, for tables and plots
    mean_weight: float | None = None  # of any weights of the labeled fit; older files lack it
    # If only some coefficients are reported, `names` are those. The others are counted here, with
    # any columns that the fit added, and those of the formula are named.
    unreported: int = 0
    controls: list[str] = field(default_factory=list)

    @property
    def centred(self) -> bool:
        """Whether the model can fit a constant, through its regressors or its absorbed effects."""
        return self.constant is not None or self.kind.absorbs_constant or self.unreported > 0

    @property
    def df_total(self) -> int:
        """The degrees of freedom of the total sum of squares."""
        return self.nobs - self.centred

    @property
    def dropped_columns(self) -> list[str]:
        """The columns of the design matrix that have no coefficient."""
        return [] if self.dependence is None else self.dependence.dropped_names

    @property
    def terms(self) -> list[str]:
        """The term of each column. In a model from arrays, each is a term of its own."""
        term_of = {} if self.design_spec is None else self.design_spec.layout.term_of()
        return [term_of.get(name, name) for name in self.names]

    @property
    def df_model(self) -> int:
        """The number of slopes."""
        return len(self.names) - (self.constant is not None)

    @property
    def df_resid(self) -> int:
        """Labeled rows less coefficients, and less the effects' independent levels."""
        return self.nobs - len(self.names) - self.unreported - self.kind.absorbed_df

    def adjusted(self, rsquared: float) -> float:
        """Return an R-squared with the usual adjustment for the number of coefficients."""
        return 1 - (1 - rsquared) * self.df_total / self.df_resid

    def model_constraints(self, include_intercept: bool) -> Array:
        """Return the matrix R of the hypothesis R b = 0 that the model explains nothing.

        With `include_intercept`, every coefficient is 0. Otherwise the fit may still be a constant.
        Dummies can span that constant, so the hypothesis is that b is a multiple of `constant`.
        """
        identity = np.eye(len(self.names))
        if include_intercept or self.constant is None:
            return identity
        pivot = int(np.flatnonzero(self.constant)[0])
        identity[:, pivot] -= self.constant / self.constant[pivot]
        return np.delete(identity, pivot, axis=0)

    def require_all_coefficients(self, member: str) -> None:
        """Raise an error if the coefficients alone do not give the mean, which `member` needs."""
        if self.unreported:
            raise UnavailableError(
                f"{member} needs the controls' shape, and a fit with focus keeps that only as the "
                f"fittedvalues of its own rows. Use result.{self.kind.twin}, or fit without focus."
            )

    def require_data(self, member: str) -> LabeledData:
        """Return the labeled rows, or raise an error which says that `member` needs them."""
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
    cov_type: str  # under the method "split", that of the robust fit alone
    cov_label: str  # the covariance in a few words, such as "two-way cluster"
    cov_details: dict[str, Any]  # the rule's settings, and the clusters' columns and counts
    small_sample: bool
    folds: int  # 0 if the rows were not divided into folds
    n_repeats: int
    debias: bool
    tail_guard: bool
    tuned: bool  # whether learner weights were chosen from the data
    seed: int
    estimates_label_prob: bool = False


@dataclass(frozen=True)
class Record:
    """The estimates, covariances and diagnostics of one fit."""

    model: Description
    settings: Settings
    ours: Inference  # the corrected fit
    classical: Inference  # the fit on the labeled rows alone, with the classical covariance
    robust: Inference  # the same estimates, with the robust covariance
    # The part of the covariance that is due to the noise which the predictions leave. It is the
    # paper's Sigma_e^2, and the summary follows the paper in calling it that of the correction.
    cov_e: Covariance
    params_learner: Array  # the coefficients that trusting the learner would give
    learners: list[str]
    learner_weights: Array
    df_effective: Array
    rsquared: float  # McFadden's, for logit and Poisson
    labeled_rsquared: float = field(metadata={"saved_as": "ols_rsquared"})  # of the classical fit
    scale: float  # mean squared residual
    heldout_r2: Array  # per learner, then the linear model
    shift_pvalues: dict[str, float]
    unlabeled: int  # the number of unlabeled rows that were used
    unlabeled_dropped: int
    clusters: int | None  # the number of labeled clusters, in the dimension that has fewest
    notes: list[Note]
    fit_data: FitData | None
    design: DesignSection
    sections: list[Section]  # those of other features, in the order of their notes
    unused_freedom: Freedom | None = None  # what small_sample would have given, if that was cheap
    fell_back: bool = False  # whether no corrected estimate was found, so `ours` is the labeled fit
    # As `heldout_r2` without its last entry, once given predictions are put on the right scale.
    rescaled_r2: Array | None = None
    whole: Record | None = None  # the labeled fit of all coefficients, if only some are reported

    @property
    def all_sections(self) -> list[Section]:
        """The model's section, the other features', and the design's."""
        return [self.model.kind, *self.sections, self.design]

    def section(self, kind: type[_Section]) -> _Section | None:
        """Return the section of this class, or None if the fit did not use its feature."""
        return next((section for section in self.all_sections if isinstance(section, kind)), None)

    @property
    def comparators(self) -> list[Comparator]:
        """The estimators that the sections show beside ours."""
        return [fit for section in self.all_sections for fit in section.comparators()]

    @property
    def cov_name(self) -> str:
        """What `cov_type` reports."""
        return "split" if self.settings.method == "split" else self.settings.cov_type

    @property
    def cov_label(self) -> str:
        """Our covariance in a few words, such as "HC3 + tail guard"."""
        return self.unadjusted_cov_label + self.cov_adjustments

    @property
    def unadjusted_cov_label(self) -> str:
        """The start of `cov_label`, which names the type of covariance."""
        return "split" if self.settings.method == "split" else self.settings.cov_label

    @property
    def cov_adjustments(self) -> str:
        """The end of `cov_label`, which names any adjustments to that type."""
        text = ""
        if self.settings.tail_guard:
            text += " + tail guard"
        if self.settings.small_sample:
            text += ", small sample"
        return text

    @property
    def labeled_at_random(self) -> bool:
        """Whether the labeled rows count as a random draw, with no `label_prob`."""
        return not (self.settings.estimates_label_prob or "label_prob" in self.model.weighted_by)

    @property
    def twin(self) -> str:
        """The result's member that is statsmodels' fit, and the prefix of its columns."""
        return self.model.kind.twin

    @property
    def labeled_fit_name(self) -> str:
        """What the usual fit on the labeled rows is called."""
        return self.model.kind.name(weighted=bool(self.model.weighted_by))

    def wald(self, kind: str, constraints: Array, values: Array | float = 0.0) -> Wald:
        """Test `constraints @ params = values` with the "ours", "robust" or "classical" fit.

        The statistic is NaN if the labeled clusters cannot support that many constraints.
        """
        fit: Inference = getattr(self, kind)
        wald = fit.wald(constraints, values)
        if kind == "classical" or self.clusters is None or np.isnan(wald.chi2):
            return wald
        # Unlabeled rows and the jackknife raise the covariance's rank, but say no more about the
        # noise in the labeled rows. So G clusters support at most G - 1 constraints in any case.
        rank = fit.cov.rank_along(constraints, self.classical.cov)
        if wald.df > min(self.clusters - 1, rank):
            return replace(wald, chi2=np.nan)
        return wald

    def doubts(self, kind: str) -> list[Note]:
        """Return the notes that doubt some test of the "ours", "robust" or "classical" fit."""
        notes = (note for note in self.notes if note.doubts_tests)
        return [note for note in notes if kind == "ours" or not note.ours_only]

    @property
    def trained_learners(self) -> bool:
        """Whether rows were dealt out to train learners, and not only predictions were given."""
        return bool(self.settings.folds) or self.settings.method == "split"

    @property
    def predictions_have_weight(self) -> bool:
        """Whether the predictions got any weight in the estimate."""
        return not self.fell_back and bool(np.any(self.learner_weights))

    @property
    def has_unlabeled_rows(self) -> bool:
        """Whether there were unlabeled rows, so that the others need to be called labeled."""
        return bool(self.unlabeled or self.unlabeled_dropped)

    def why_untestable(self, wald: Wald) -> str:
        """Return a message that says why a joint test is NaN."""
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

    def without_rows(self) -> Record:
        """Return the record without anything that has a value for each row, for `remove_data`."""
        freedom = None if self.ours.freedom is None else self.ours.freedom.without_rows()
        ours = replace(self.ours, freedom=freedom)
        model = replace(self.model, data=None)
        sections = [section.without_rows() for section in self.sections]
        whole = None if self.whole is None else self.whole.without_rows()
        return replace(self, model=model, ours=ours, fit_data=None, sections=sections, whole=whole)

    @property
    def se_ratio(self) -> Array:
        """Our standard errors, divided by those of the robust fit on the labeled rows."""
        return ratio(self.ours.bse, self.robust.bse)
