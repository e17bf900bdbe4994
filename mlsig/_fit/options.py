"""Checking the keywords of `fit`."""

from __future__ import annotations

import inspect
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.rule import IdInput, Rule
from .._covariance.choice import read_rule
from .._messages import check_choice, check_count, check_flag, listing, suggestion
from ..exceptions import KeywordError, OptionError
from .combinations import GUARD, SAMPLE, SMALL, SPLIT

_CROSSFIT_ONLY = (
    "cov_type",
    "cov_kwds",
    "folds",
    "n_repeats",
    "learner_weight",
    "debias",
    "tail_guard",
)


@dataclass(frozen=True)
class Options:
    """The keywords of `fit`, with defaults filled in."""

    method: str
    target: str
    rule: Rule
    ids: dict[str, IdInput]  # those that the rule needs
    use_t: bool
    small_sample: bool
    folds: Any
    n_repeats: int
    validation: Any
    learner_weight: Any  # None: tuned
    debias: bool
    tail_guard: bool
    seed: int
    n_jobs: int | None
    progress: bool | str
    sets_folds: bool  # whether the user gave folds or n_repeats
    sets_rule: bool  # or cov_type

    @classmethod
    def read(cls, given: Mapping[str, Any], paired: bool, undebiased: str = "") -> Options:
        """Check keywords, in which None stands for one that was left out.

        `paired`: there is a table of unlabeled rows. `undebiased`: what rules out a debias term.
        """

        def value(name: str, default: Any) -> Any:
            return default if given[name] is None else given[name]

        method, target = value("method", "crossfit"), value("target", "population")
        if isinstance(method, str) and method in ("pinv", "qr"):  # statsmodels' solvers
            method = "crossfit"
        check_choice("method", method, ("crossfit", "split"))
        check_choice("target", target, ("population", "sample"))
        _refuse_ignored(method, given)
        for name in ("use_t", "small_sample", "debias", "tail_guard"):
            check_flag(name, value(name, False))
        if given["small_sample"] and not value("use_t", True):
            raise OptionError("small_sample=True means t and F. Leave use_t out.")
        if given["debias"] and target == "sample":
            raise OptionError("target='sample' has no debias term. Leave debias out.")
        if given["debias"] and undebiased:
            raise OptionError(f"With {undebiased} there is no debias term. Leave debias out.")
        debiases = not undebiased and method == "crossfit" and target == "population"
        check_choice("progress", value("progress", "auto"), ("auto", True, False))
        n_jobs = given["n_jobs"]
        if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
            raise OptionError(
                f"n_jobs must be a count of processes, or -1 for all; got {n_jobs!r}."
            )
        folds, n_repeats = value("folds", 5), check_count("n_repeats", value("n_repeats", 1), 1)
        if isinstance(folds, Real):
            folds = check_count("folds", folds, 2)
        rule, ids = read_rule(value("cov_type", "HC3"), value("cov_kwds", {}), paired)
        weight = given["learner_weight"]
        return cls(
            method=method,
            target=target,
            rule=rule,
            ids=ids,
            use_t=bool(given["use_t"] or given["small_sample"]),
            small_sample=bool(given["small_sample"]),
            folds=folds,
            n_repeats=n_repeats,
            validation=value("validation", 0.3),
            learner_weight=None if isinstance(weight, str) and weight == "auto" else weight,
            debias=debiases and bool(value("debias", True)),
            tail_guard=bool(given["tail_guard"]),
            seed=seed_from(given["random_state"]),
            n_jobs=None if n_jobs is None else int(n_jobs),
            progress=value("progress", "auto"),
            sets_folds=given["folds"] is not None or n_repeats > 1,
            sets_rule=given["cov_type"] is not None,
        )

    @property
    def features(self) -> set[str]:
        """Its entries in the table of what combines with what."""
        used = {
            SPLIT: self.method == "split",
            SAMPLE: self.target == "sample",
            GUARD: self.tail_guard,
            SMALL: self.small_sample,
        }
        return {self.rule.kind, *(name for name, present in used.items() if present)}

    def fixed_weights(self, names: list[str], last_is_ours: bool = False) -> Array | None:
        """`learner_weight` as a number per learner. One number is shared equally.

        A learner that the user did not name gets 0, unless it is given a number too.
        """
        spec = self.learner_weight
        if spec is None:
            return None
        if last_is_ours and not (isinstance(spec, Collection) and len(spec) == len(names)):
            return np.r_[self.fixed_weights(names[:-1]), 0]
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
    other = _CROSSFIT_ONLY if method == "split" else ("validation",)
    if ignored := [name for name in other if given[name] is not None]:
        owner = "crossfit" if method == "split" else "split"
        raise OptionError(
            f"method={method!r} would ignore {listing(ignored)}. Leave that out, or use "
            f"method={owner!r}."
        )


def seed_from(random_state: Any) -> int:
    """A seed that the summary can print. None draws a fresh one."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31))
    return check_count("random_state", random_state, 0)


def keywords_of(function: Any) -> dict[str, str]:
    """The keywords of a constructor or of `fit`, each with where it belongs."""
    place = "fit(...)" if function.__name__ == "fit" else "the model, not in fit(...)"
    names = inspect.signature(function).parameters
    return {name: place for name in names if name not in ("self", "unknown")}


def refuse_unknown(
    unknown: Iterable[str], here: Iterable[str], elsewhere: Mapping[str, str]
) -> None:
    """Refuse keywords, saying where each belongs if it belongs anywhere."""
    for name in unknown:
        if name in ("cluster", "clusters", "groups", "vcov", "vce", "robust"):
            advice = (
                " Choose the covariance with cov_type, as in "
                "fit(cov_type='cluster', cov_kwds={'groups': 'column name'})."
            )
        elif name in ("fe", "fixef", "fixed_effects", "entity_effects", "time_effects"):
            advice = " Write fixed effects as in 'y ~ x | firm + year', or give absorb=."
        elif name in ("randomized", "blocks") and name not in elsewhere:
            advice = " Experiments need MLAdjOLS.from_formula, which can move a row to another arm."
        elif name == "strata":
            advice = " The strata of an experiment are blocks=, in the model."
        elif name in elsewhere:
            advice = f" It belongs in {elsewhere[name]}."
        elif name == "seed":
            advice = " The seed is fit(random_state=...)."
        else:
            advice = suggestion(name, here) or f" The keywords are {listing(here, 20)}."
        raise KeywordError(f"Unknown keyword {name!r}.{advice}")
