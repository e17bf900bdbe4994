"""The public `Diagnostics` object, which gathers the diagnostics of a fit."""

from __future__ import annotations

from dataclasses import dataclass, replace

import pandas as pd

from .._labeling.section import LabelingSection
from .._record.record import Record


@dataclass(frozen=True, repr=False, eq=False)
class Diagnostics:
    """What to look at before trusting a fit. ``result.diagnostics`` returns one.

    Attributes
    ----------
    heldout_r2 : Series
        R-squared on held-out rows for each learner, and last for the model itself. With absorbed
        effects it is that within them. With predicted or missing regressors it is that of each
        stand-in for its true column. With ``focus`` it is that of each learner for each target.
    se_ratio : Series
        Our standard errors over those of the robust fit on the labeled rows. Below 1 is a gain.
    df_effective : Series
        Effective degrees of freedom of each coefficient's variance. A low value means that a few
        rows or clusters carry it.
    shift_pvalues : Series
        Per regressor, feature and given prediction, the p-value of equal mean and spread in
        labeled and unlabeled rows, adjusted for their number. Empty without unlabeled rows.
    warnings : tuple of str
        Every warning that the model and the fit raised.
    label_prob_range : tuple of float, or None
        Under an estimated ``label_prob``, the least and greatest among the labeled rows.
    nobs_effective : float or None
        Likewise, the labeled rows of equal weight that these are worth (Kish's formula).
    floored : int or None
        Likewise, the rows, labeled or not, whose probability was raised to the floor.

    Examples
    --------
    >>> import numpy as np
    >>> from mlsig import MLAdjOLS
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 3000))
    >>> data = {"x": x, "y": np.where(np.arange(3000) < 300, x**2 + noise, np.nan)}
    >>> model = MLAdjOLS.from_formula("y ~ x", data, "spline", unlabeled="missing")
    >>> checks = model.fit().diagnostics
    >>> list(checks.heldout_r2.index), bool(checks.se_ratio["x"] < 0.6)
    (['spline', 'linear model'], True)
    """

    heldout_r2: pd.Series
    se_ratio: pd.Series
    df_effective: pd.Series
    shift_pvalues: pd.Series
    warnings: tuple[str, ...]
    label_prob_range: tuple[float, float] | None = None
    nobs_effective: float | None = None
    floored: int | None = None

    def __repr__(self) -> str:
        frames = [self.heldout_r2.to_frame(), pd.concat([self.se_ratio, self.df_effective], axis=1)]
        if len(self.shift_pvalues):
            frames.append(self.shift_pvalues.to_frame())
        tables = [frame.to_string(float_format="{:.3f}".format) for frame in frames]
        if self.label_prob_range is not None:
            tables.append(
                "label_prob_range: {:.3g} to {:.3g}; ".format(*self.label_prob_range)
                + f"nobs_effective: {self.nobs_effective:,.0f}; floored: {self.floored:,}"
            )
        return "\n\n".join([*tables, *(f"Warning: {text}" for text in self.warnings)])


def diagnose(record: Record) -> Diagnostics:
    """Return a record's diagnostics, indexed by the names of its learners and coefficients."""
    names = record.model.names
    heldout_names = [*record.learners, record.model.kind.heldout_name]
    diagnostics = Diagnostics(
        heldout_r2=pd.Series(record.heldout_r2, heldout_names, name="heldout_r2", copy=True),
        se_ratio=pd.Series(record.se_ratio, names, name="se_ratio"),
        df_effective=pd.Series(record.df_effective, names, name="df_effective", copy=True),
        shift_pvalues=pd.Series(record.shift_pvalues, dtype=float, name="shift_pvalues"),
        warnings=tuple(note.text for note in record.notes if note.category is not None),
    )
    labeling = record.section(LabelingSection)
    if labeling is None:
        return diagnostics
    return replace(
        diagnostics,
        label_prob_range=(labeling.low, labeling.high),
        nobs_effective=labeling.effective,
        floored=labeling.floored + labeling.floored_unlabeled,
    )
