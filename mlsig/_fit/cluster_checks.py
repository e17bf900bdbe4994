"""What a set of clusters, or of periods, cannot say about the coefficients."""

from __future__ import annotations

import numpy as np

from .._core.arrays import Array, scale_rows, times
from .._core.groups import Groups
from .._core.projection import Projection
from .._core.rule import Rule
from .._formula.design import by_term
from .._messages import Note
from ..exceptions import InferenceWarning
from .context import FitContext

FEW_CLUSTERS = 30
_MANY_DUMMIES = 15  # a term with this many columns is taken for a set of fixed effects
# A coefficient needs this many effective groups. Their number is 1 / Σ s², where s is each group's
# share of the coefficient's variance under independent errors of one size.
_FEW_EFFECTIVE = 3


def check_clusters(context: FitContext) -> tuple[Array, list[Note]]:
    """Warn of clusters that are too few to trust, and of coefficients that rest on one.

    Also return a mask of those coefficients, so that later checks need not warn of them again.
    """
    own_effects, others = _untestable_coefficients(context)
    untestable = own_effects | others
    notes = [*_count_notes(context), *_pivotal_notes(context, own_effects, others)]
    return untestable, [*notes, *_two_group_notes(context, untestable)]


def _count_notes(context: FitContext) -> list[Note]:
    labeled_fit, n_coefficients, notes = context.labeled_fit, len(context.sample.names), []
    n_clusters = labeled_fit.rule.clusters(labeled_fit.counted_ids)
    if n_clusters is None:
        return []
    if n_clusters < FEW_CLUSTERS:
        text = (
            f"There are only {n_clusters} clusters, and with fewer than {FEW_CLUSTERS} tests "
            "reject too often. Pass small_sample=True, which allows for that."
        )
        reason = f"there are only {n_clusters} clusters"
        if not context.options.small_sample:
            notes.append(Note(text, InferenceWarning, reason))
    if n_clusters <= n_coefficients:
        text = (
            f"{n_clusters:,} clusters can test at most {n_clusters - 1:,} constraints at once, and "
            f"there are {n_coefficients:,} coefficients. Larger joint tests are withheld. "
            "Smaller ones can reject too often, above all on columns that few clusters have."
        )
        notes.append(Note(text))
    return notes


def _untestable_coefficients(context: FitContext) -> tuple[Array, Array]:
    """Return masks of the groups' own effects, and of other coefficients that rest on one group.

    Neither kind has a valid test. But nobody reads the former, so only the latter get a warning.
    """
    model, labeled_fit = context.description, context.labeled_fit
    terms = np.array(model.terms)
    own_effects, untestable = np.zeros((2, len(terms)), dtype=bool)
    for groups in labeled_fit.pivotal:
        untestable |= groups.unidentified.any(axis=0)
        if not groups.own_effects.any():
            continue
        # A state has as many dummies as counties, and the intercept is the effect of the base.
        is_own = np.isin(terms, terms[groups.own_effects])
        if model.intercept is not None:
            is_own[model.intercept] = True
        # Dummies that were made beforehand share no term, but many groups have them.
        if groups.unidentified[:, ~is_own].any(axis=1).sum() > groups.n_groups / 2:
            is_own[:] = True
        if not labeled_fit.rule.cluster_roles:
            # A slope for each period is an event study, and is meant to be read.
            periods = labeled_fit.ids.groups(*labeled_fit.rule.group_roles)
            is_own &= [periods.is_constant_within(column) for column in context.sample.exog.T]
        own_effects |= is_own & groups.unidentified.any(axis=0)
    untestable[labeled_fit.unit_leverage_coefficients()] = False  # they have a warning of their own
    return own_effects, untestable & ~own_effects


def _pivotal_notes(context: FitContext, own_effects: Array, others: Array) -> list[Note]:
    model, labeled_fit, notes = context.description, context.labeled_fit, []
    group = labeled_fit.rule.noun.removesuffix("s")

    if names := [model.names[j] for j in np.flatnonzero(own_effects)]:
        text = (
            f"The {group}s' own effects have no valid standard error under this covariance: "
            f"{by_term(names, model.design_spec)}. Read only the other coefficients."
        )
        notes.append(Note(text, None, f"a {group}'s own effect rests on that {group}", names))
    if names := [model.names[j] for j in np.flatnonzero(others)]:
        text = (
            f"The estimate of {by_term(names, model.design_spec)} rests on a single {group}: it is "
            f"not identified without that {group}, whose own noise the standard error cannot see. "
            f"Do not rely on its p-value or interval. {_pivotal_remedy(labeled_fit.rule)}"
        )
        reason = f"the estimate rests on a single {group}"
        notes.append(Note(text, InferenceWarning, reason, names))
    return notes


def _two_group_notes(context: FitContext, excused: Array) -> list[Note]:
    """Warn of coefficients that are identified, but by hardly more than two groups."""
    model, labeled_fit, rule = context.description, context.labeled_fit, context.labeled_fit.rule
    if context.options.small_sample or labeled_fit.fewest_groups < FEW_CLUSTERS:
        return []  # they are allowed for, or there is a warning on all coefficients
    projection, is_few = labeled_fit.projection, np.zeros_like(excused)
    for groups in map(labeled_fit.ids.groups, rule.group_roles):
        # Without weights, no group's share of a variance exceeds the sum of its leverages.
        most = np.bincount(groups.codes, projection.leverage).max()
        if most > 1 / _FEW_EFFECTIVE or context.sample.selection.fit_weights is not None:
            influence = times(scale_rows(projection.q, projection.root), projection.basis.T)
            shares = groups.sum(influence**2).values
            is_few |= shares.sum(axis=0) ** 2 < _FEW_EFFECTIVE * (shares**2).sum(axis=0)
    is_few[labeled_fit.unit_leverage_coefficients()] = False
    if not (names := [model.names[j] for j in np.flatnonzero(is_few & ~excused)]):
        return []
    reason = f"the estimate rests mostly on one or two {rule.noun}"
    remedy = "Pass small_sample=True, which allows for that."
    if len(rule.cluster_roles) == 1:
        remedy = "Pass cov_type='CR2' and small_sample=True, which allow for that."
    text = (
        f"The estimate of {by_term(names, model.design_spec)} rests mostly on one or two "
        f"{rule.noun}, so its test rejects far too often. {remedy}"
    )
    # Among many dummies, as of firms, some are bound to be rare. Those only lose their stars.
    terms = np.array(model.terms)
    is_effect = (terms[:, None] == terms).sum(axis=0) >= _MANY_DUMMIES
    if model.intercept is not None:
        is_effect[model.intercept] = is_effect.any()  # it is the effect of their base level
    is_read = (is_few & ~excused & ~is_effect).any()
    return [Note(text, InferenceWarning if is_read else None, reason, names)]


def _pivotal_remedy(rule: Rule) -> str:
    if not rule.cluster_roles:
        return "If it varies over many units within that period, cluster by unit."
    text = (
        "If it is a treatment, give it to each other cluster in turn, and rank the estimate among "
        "those placebo estimates. If it is a rare level, merge it with another."
    )
    if len(rule.cluster_roles) > 1:
        text += " If it spans many clusters of one dimension, cluster on that one alone."
    return text


def projected_indicators(projection: Projection, clusters: Groups) -> Array:
    """Return each cluster's indicator, scaled to length 1, in the coordinates of the basis."""
    sums = clusters.sum(scale_rows(projection.q, projection.root)).values
    sizes = np.bincount(clusters.codes, None if projection.root is None else projection.root**2)
    return scale_rows(sums, sizes**-0.5)
