"""Checking the keywords of `fit`."""

from __future__ import annotations

import inspect
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from .. import _support as support
from .._core.arrays import Array
from .._core.rule import IdInput, Rule
from .._covariance.choice import read_rule
from .._messages import check_choice, check_count, check_flag, listing, suggestion
from ..exceptions import KeywordError, OptionError

# For each method, the keywords that the other method would ignore.
_KEYWORDS_ONLY_FOR = {
    "crossfit": (
        "cov_type",
        "cov_kwds",
        "folds",
        "n_repeats",
        "learner_weight",
        "debias",
        "tail_guard",
    ),
    "split": ("validation",),
}
# statsmodels' solvers all reach one estimate, so their names and settings change nothing here.
_SOLVERS = {
    *("pinv", "qr", "irls", "newton", "bfgs", "lbfgs", "nm"),
    *("cg", "ncg", "powell", "basinhopping", "minimize"),
}
SOLVER_KEYWORDS = ("disp", "maxiter", "tol", "start_params")
_ONLY_IN = {"absorb": "MLAdjOLS", "offset": "MLAdjPoisson", "exposure": "MLAdjPoisson"}
_EXPERIMENT = "use MLAdjOLS.from_formula(..., randomized='treatment', blocks='stratum')"


@dataclass(frozen=True)
class Options:
    """The keywords of `fit`, with defaults filled in."""

    method: str
    target: str
    rule: Rule
    ids: dict[str, IdInput]  # the per-row ids that the covariance needs, by role
    use_t: bool
    small_sample: bool
    folds: Any  # a count, a splitter, (train, test) pairs, or a fold id for each row
    n_repeats: int
    validation: Any
    learner_weight: Any  # None if the weights are to be tuned
    debias: bool  # the driver turns this off where there is no debias term
    tail_guard: bool
    seed: int
    n_jobs: int | None
    progress: bool | str
    folds_given: bool  # whether the user gave folds, or n_repeats above 1
    folds_are_default: bool  # whether the user left folds out
    cov_type_given: bool  # whether the user gave cov_type
    debias_requested: bool  # whether the user asked for the debias term

    @classmethod
    def read(
        cls, given: Mapping[str, Any], has_unlabeled_table: bool, lacking_debias: Sequence[str]
    ) -> Options:
        """Check the keywords of `fit`, and fill in their defaults.

        Parameters
        ----------
        given : mapping
            Every keyword of `fit`, with statsmodels' own under "unknown". None stands for one that
            was left out.
        has_unlabeled_table : bool
            Whether the unlabeled rows came as a table of their own, so that the covariance's ids
            may be a (labeled, unlabeled) pair.
        lacking_debias : sequence of str
            The names of the model and the design, for each that has no debias term.
        """

        def given_or(name: str, default: Any) -> Any:
            return default if given[name] is None else given[name]

        method = given_or("method", "crossfit")
        target = given_or("target", "population")
        if isinstance(method, str) and method.lower() in _SOLVERS:
            method = "crossfit"
        if (maxiter := given["unknown"].get("maxiter")) is not None:
            check_count("maxiter", maxiter, 1)  # in statsmodels, 0 returns the starting values
        check_choice("method", method, ("crossfit", "split"))
        check_choice("target", target, ("population", "sample"))
        _refuse_ignored(method, given)
        for name in ("use_t", "small_sample", "debias", "tail_guard"):
            check_flag(name, given_or(name, False))
        if given["small_sample"] and not given_or("use_t", True):
            raise OptionError("small_sample=True means t and F. Leave use_t out.")
        if given["debias"] and target == "sample":
            raise OptionError("target='sample' has no debias term. Leave debias out.")
        if given["debias"] and lacking_debias:
            raise OptionError(
                f"With {lacking_debias[0]} there is no debias term. Leave debias out."
            )
        check_choice("progress", given_or("progress", "auto"), ("auto", True, False))
        n_jobs = given["n_jobs"]
        if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
            raise OptionError(
                f"n_jobs must be a count of processes, or -1 for all; got {n_jobs!r}."
            )
        n_repeats = check_count("n_repeats", given_or("n_repeats", 1), 1)
        folds = given_or("folds", 5)
        if isinstance(folds, Real):
            folds = check_count("folds", folds, 2)
        rule, ids = read_rule(
            given_or("cov_type", "HC3"), given_or("cov_kwds", {}), has_unlabeled_table
        )
        learner_weight = given["learner_weight"]
        if isinstance(learner_weight, str) and learner_weight == "auto":
            learner_weight = None
        return cls(
            method=method,
            target=target,
            rule=rule,
            ids=ids,
            use_t=bool(given["use_t"] or given["small_sample"]),
            small_sample=bool(given["small_sample"]),
            folds=folds,
            n_repeats=n_repeats,
            validation=given_or("validation", 0.3),
            learner_weight=learner_weight,
            debias=target == "population" and bool(given_or("debias", True)),
            tail_guard=bool(given["tail_guard"]),
            seed=seed_from(given["random_state"]),
            n_jobs=None if n_jobs is None else int(n_jobs),
            progress=given_or("progress", "auto"),
            folds_given=given["folds"] is not None or n_repeats > 1,
            folds_are_default=given["folds"] is None,
            cov_type_given=given["cov_type"] is not None,
            debias_requested=bool(given["debias"]),
        )

    def for_groups(self, n_groups: int) -> Options:
        """Return the options with no more default folds than there are groups to fill them."""
        return replace(self, folds=min(self.folds, n_groups)) if self.folds_are_default else self

    @property
    def population(self) -> bool:
        """Whether the target is the population, and not only the rows at hand."""
        return self.target == "population"

    @property
    def used(self) -> set[str]:
        """The names of the options in use that the model, design and covariance must support."""
        is_used = {
            support.SPLIT: self.method == "split",
            support.SAMPLE_TARGET: not self.population,
            support.TAIL_GUARD: self.tail_guard,
            support.SMALL_SAMPLE: self.small_sample,
            support.DEBIAS: self.debias_requested,
            support.LEARNER_WEIGHT: self.learner_weight is not None,
        }
        return {name for name, used in is_used.items() if used}

    def fixed_weights(self, names: list[str], last_was_added: bool = False) -> Array | None:
        """Return `learner_weight` as a number for each learner, or None if they are to be tuned.

        A single number is divided equally among the learners in `names`. `last_was_added` says that
        the design added the last learner, which then gets 0 unless the user gave it a number too.
        """
        spec = self.learner_weight
        if spec is None:
            return None
        if last_was_added and not (isinstance(spec, Collection) and len(spec) == len(names)):
            return np.r_[self.fixed_weights(names[:-1]), 0]
        # Wrong keys and values that are not numbers become an empty array, which is refused below.
        if isinstance(spec, Mapping | pd.Series):
            spec = [spec[name] for name in names] if set(spec.keys()) == set(names) else []
        try:
            weights = np.array(spec, dtype=float)
        except (TypeError, ValueError):
            weights = np.empty(0)
        if weights.ndim == 0:
            weights = np.full(len(names), weights / len(names))
        if weights.shape != (len(names),) or not (np.isfinite(weights) & (weights >= 0)).all():
            raise OptionError(
                "learner_weight must be 'auto', a number of at least 0, or one such number for "
                f"each of {listing(map(repr, names))}; got {self.learner_weight!r}."
            )
        return weights


def _refuse_ignored(method: str, given: Mapping[str, Any]) -> None:
    """Refuse keywords that belong to the other method."""
    other_method = "crossfit" if method == "split" else "split"
    ignored = [name for name in _KEYWORDS_ONLY_FOR[other_method] if given[name] is not None]
    if not ignored:
        return
    start = f"method={method!r} would ignore {listing(ignored)}"
    if method == "split":
        raise OptionError(f"{start}. Leave that out, or use method='crossfit'.")
    # Most models and designs refuse a split, so it is not advised.
    raise OptionError(f"{start}, which is for MLAdjOLS's method='split'. Leave that out.")


def seed_from(random_state: Any) -> int:
    """Return an integer seed, which the summary can print. If given None, draw a fresh one."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31))
    return check_count("random_state", random_state, 0)


def keywords_of(function: Any) -> dict[str, str]:
    """Return the keywords of a constructor or of `fit`, each with words for where it belongs."""
    place = "fit(...)" if function.__name__ == "fit" else "the model, not in fit(...)"
    names = inspect.signature(function).parameters
    return {name: place for name in names if name not in ("self", "unknown")}


def refuse_unknown(
    unknown: Iterable[str], here: Iterable[str], elsewhere: Mapping[str, str]
) -> None:
    """Raise `KeywordError` for the first unknown keyword, if any, with advice on what was meant.

    Parameters
    ----------
    unknown : iterable of str
        The keywords that the function was given and does not take.
    here : iterable of str
        The keywords that it does take.
    elsewhere : mapping
        The keywords of related functions, each with where it belongs, as from `keywords_of`.
    """
    for name in unknown:
        if name in ("cluster", "clusters", "groups", "vcov", "vce", "robust"):
            advice = (
                " Choose the covariance with cov_type, as in "
                "fit(cov_type='cluster', cov_kwds={'groups': 'column name'})."
            )
        elif name in ("fe", "fixef", "fixed_effects", "entity_effects", "time_effects"):
            advice = (
                " Write fixed effects as dummies, + C(firm). In MLAdjOLS you can also absorb them, "
                "as in 'y ~ x | firm + year' or with absorb=."
            )
        elif name in ("randomized", "blocks"):
            advice = f" Experiments need a formula and least squares: {_EXPERIMENT}."
        elif name == "focus" and name not in elsewhere:
            advice = " Flexible controls need a formula: use from_formula(..., focus='treatment')."
        elif name in ("strata", "stratum"):
            advice = (
                " For a survey, leave the strata out, which errs toward larger standard errors; "
                "give the model weights=, and cluster by sampling units whose ids differ between "
                f"strata. For an experiment, {_EXPERIMENT}."
            )
        elif name in ("freq_weights", "fweights", "fweight"):
            advice = (
                " mlsig's weights= are sampling weights: a row is one observation however large "
                "its weight, so frequencies there would give the right estimates with wrong "
                "standard errors. Repeat each row, as in data.loc[data.index.repeat(data['n'])]."
            )
        elif name in ("var_weights", "aweights"):
            advice = (
                " mlsig's weights= are sampling weights, and say nothing of a row's variance. Pass "
                "these as weights= to the model for the same weighted fit, with robust standard "
                "errors."
            )
        elif name in SOLVER_KEYWORDS:
            advice = " It is a setting of statsmodels' solvers, which we do not need. Leave it out."
        elif name in elsewhere and name in _ONLY_IN:
            advice = f" Only {_ONLY_IN[name]} takes it. It belongs in {elsewhere[name]}."
        elif name in elsewhere:
            advice = f" It belongs in {elsewhere[name]}."
        elif name == "seed":
            advice = " The seed is fit(random_state=...)."
        else:
            advice = suggestion(name, here) or f" The keywords are {listing(here, 20)}."
        raise KeywordError(f"Unknown keyword {name!r}.{advice}")
