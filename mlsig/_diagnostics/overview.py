"""The diagnostics of a fit, and the sentences that explain its gain over least squares."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._designs.experiment.section import ExperimentFacts
from .._messages import listing
from .._record.inference import ratio
from .._record.record import Record
from .planning.forecast import Forecast


@dataclass(frozen=True, repr=False, eq=False)
class Diagnostics:
    """What to look at before trusting a fit. ``result.diagnostics`` returns one.

    Attributes
    ----------
    heldout_r2 : Series
        R-squared on held-out rows for each learner, and last for the model itself. With absorbed
        effects it is that within them. With predicted or missing regressors it is that of each
        stand-in for its true column.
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
    >>> found = model.fit().diagnostics
    >>> list(found.heldout_r2.index), bool(found.se_ratio["x"] < 0.6)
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
        parts = [self.heldout_r2.to_frame(), pd.concat([self.se_ratio, self.df_effective], axis=1)]
        parts += [self.shift_pvalues.to_frame()] if len(self.shift_pvalues) else []
        tables = [part.to_string(float_format="{:.3f}".format) for part in parts]
        if self.label_prob_range is not None:
            tables.append(
                "label_prob_range: {:.3g} to {:.3g}; ".format(*self.label_prob_range)
                + f"nobs_effective: {self.nobs_effective:,.0f}; floored: {self.floored:,}"
            )
        return "\n\n".join([*tables, *(f"Warning: {text}" for text in self.warnings)])


def diagnose(record: Record) -> Diagnostics:
    """Label a record's diagnostics."""
    names, facts = record.model.names, record.labeling
    return Diagnostics(
        pd.Series(
            record.heldout_r2, [*record.learners, _own_name(record)], name="heldout_r2", copy=True
        ),
        pd.Series(record.se_ratio, names, name="se_ratio"),
        pd.Series(record.df_effective, names, name="df_effective", copy=True),
        pd.Series(record.shift_pvalues, dtype=float, name="shift_pvalues"),
        tuple(note.text for note in record.notes if note.category is not None),
        None if facts is None else (facts.low, facts.high),
        None if facts is None else facts.effective,
        None if facts is None else facts.floored + facts.floored_unlabeled,
    )


def _own_name(record: Record) -> str:
    return f"{'linear' if record.model.family is None else record.plain_name} model"


def learner_sentence(record: Record) -> str:
    """How well the learners predict, and how far they are used."""
    *scores, linear = record.heldout_r2
    weights = record.learner_weights
    if record.lacks_regressors:
        parts = [f"{name} {s:.3f}" for name, s in zip(record.learners, scores, strict=True)]
        return (
            f"Stand-ins' held-out R-squared: {listing(parts, 8)}. Their weight is {weights[0]:.2f}."
        )
    shown = record.settings.method == "crossfit" or len(weights) > 1
    parts = [
        f"{name} {score:.3f}" + (f" (weight {weight:.2f})" if shown else "")
        for name, score, weight in zip(record.learners, scores, weights, strict=True)
    ]
    within = "within " * (record.effects is not None)
    line = _own_name(record) if record.experiment is None else "the formula alone"
    return f"Held-out {within}R-squared: {listing(parts, 8)}; {line} {linear:.3f}."


def gain_sentence(record: Record) -> str:
    """Why the standard errors are, or are not, below those of robust least squares."""
    if np.isnan(record.params_learner).all():  # a warning says why
        return "The unlabeled rows could not be used."
    text, n = _reason(record), record.model.nobs
    if not record.unlabeled or record.labeling or record.settings.target == "sample":
        return text
    needs = [
        Forecast.of(record, j, ours=False).labels_for(variance, n + record.unlabeled)
        for j, variance in enumerate(record.ours.cov.variances)
    ]
    rows = _span(np.array(needs), ",.0f")
    return f"{text} {record.plain_name} alone would need {rows} labels to match these {n:,}."


def _reason(record: Record) -> str:
    settings, robust = record.settings, f"robust {record.plain_name}"
    compared = f"Standard errors are {_span(record.se_ratio)} times those of {robust}"
    if record.experiment is not None:
        return _experiment_sentence(record, record.experiment)
    if settings.method == "split":
        assert record.split is not None
        return (
            f"{compared}. The correction uses only the {record.split.validation_rows:,} "
            "validation rows; method='crossfit' uses all."
        )
    if settings.tail_guard:
        return f"{compared}, with the tail guard, which can only widen them."
    if settings.target == "sample":
        return (
            f"{compared}. They treat the rows at hand as the whole population, so curvature adds "
            "no uncertainty."
        )
    if not record.unlabeled and record.stand_ins is not None:
        return f"No row lacks a true value, so standard errors equal those of {robust}."
    if not record.unlabeled:
        role = "removes only the small-sample bias" if settings.debias else "changes nothing"
        other = ", or randomized= in an experiment" * (record.model.family is None)
        return (
            f"With no unlabeled rows, standard errors equal those of {robust}, and the learner "
            f"{role}. Pass unlabeled= to tighten them{other}."
        )
    if record.labeling is not None:
        return (
            f"{compared} on the complete cases, which can be biased; validity can cost precision."
        )
    if not np.nanmin(record.se_ratio, initial=1) < 0.97:
        if not settings.tuned:
            return f"{compared}, with learner_weight fixed by hand."
        if record.unlabeled < record.model.nobs / 2:
            return f"{compared}: the unlabeled rows are too few to add much."
        if record.lacks_regressors:
            return (
                f"{compared}: the unlabeled rows say little of what they lack. Features may help."
            )
        return f"{compared}: the learner finds little that the line misses. More features may help."
    if record.lacks_regressors:
        return f"{compared}: the stand-ins let the unlabeled rows count."
    return f"{compared}: the learner finds what the line misses, and the unlabeled rows measure it."


def _experiment_sentence(record: Record, facts: ExperimentFacts) -> str:
    """What the adjustment is worth in sample size, for the coefficients that depend on the arm."""
    errors = record.ours.bse[facts.moving]
    plain = ratio(errors, np.sqrt(facts.unadjusted.variances[facts.moving]))
    terms = facts.name if len(errors) == 1 and ":" not in facts.name else "the terms in the arms"
    text = f"For {terms}, standard errors are {_span(plain)} times those without adjustment"
    if facts.linear is None:
        text += "; linear adjustment would have more columns than rows."
    else:
        linear = ratio(errors, facts.linear.bse[facts.moving])
        text += f", and {_span(linear)} times those of linear adjustment."
    if record.settings.target == "sample":
        return f"{text} They are for these rows alone, so they do not convert to a sample size."
    if not np.nanmin(plain, initial=1) < 0.99:
        advice = " Columns that were measured before assignment help: pass them as features=."
        return f"{text} That is no gain in sample size.{advice * (not facts.has_features)}"
    worth, units = ratio(np.ones(1), plain**2), sum(facts.arms.values())
    rows = _span(worth * units, ",.0f")
    return (
        f"{text} Without adjustment, that precision would take a sample {_span(worth)} times the "
        f"size: {rows} {facts.unit}s in place of {units:,}."
    )


def _span(values: Array, form: str = ".2f") -> str:
    finite = values[np.isfinite(values)]
    low, high = (format(v, form) for v in ((finite.min(), finite.max()) if len(finite) else (1, 1)))
    return low if low == high else f"{low} to {high}"
