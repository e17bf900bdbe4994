"""Getting weights and cluster ids through scikit-learn's wrappers to the parts that use them.

scikit-learn has two ways, and neither reaches everything. Keywords stop at a pipeline inside a
vote. Metadata routing needs a request on each part, and some estimators refuse it. So unless the
user has made those requests, we walk the wrappers ourselves, with routing off.
"""

from __future__ import annotations

import inspect
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import Array
from .cloning import is_frozen, parts


class Extras(NamedTuple):
    """What the training rows have besides X and y, under scikit-learn's names."""

    sample_weight: Array | None
    groups: Array | None

    def given(self) -> dict[str, Array]:
        """Those that are there."""
        return {name: values for name, values in self._asdict().items() if values is not None}

    def pack(self) -> Array | None:
        """One array, which a wrapper cuts into folds along with X."""
        if self.groups is None:
            return self.sample_weight
        return np.column_stack(list(self.given().values()))

    @classmethod
    def unpack(cls, packed: Array | None) -> Extras:
        """Undo `pack`."""
        if packed is None or packed.ndim == 1:
            return cls(packed, None)
        weights = packed[:, 0].copy() if packed.shape[1] == 2 else None
        return cls(weights, packed[:, -1].astype(int))


def fit_with(model: Any, X: Any, y: Array, extras: Extras) -> Any:
    """Fit our own copy of a user's learner, and return the fitted model."""
    from sklearn import config_context, get_config
    from sklearn.base import clone

    if extras.groups is not None and not group_splitters(model):
        extras = extras._replace(groups=None)
    if extras.sample_weight is not None and get_config()["enable_metadata_routing"]:
        alone = _kind(model) == "end" and _takes_weights(model, nested=False)
        if alone or _requests_weights(model):
            with suppress(ValueError, TypeError, RuntimeError):  # a request is lacking, or refused
                routed = clone(model, safe=False)
                routed.fit(X, y, **extras.given())
                return routed
    if not extras.given():
        model.fit(X, y)
        return model
    with config_context(enable_metadata_routing=False):
        model.fit(X, y, **_keywords(model, extras, nested=False))
    return model


def group_splitters(model: Any) -> list[str]:
    """The classes of the splitters in a learner that need cluster ids."""
    return [type(part).__name__ for part in parts(model, False) if _splits_by_group(part)]


def unweighted(model: Any) -> list[str]:
    """The classes of the estimators in a learner that weights do not reach."""
    missed = (
        type(end).__name__
        for end in _ends(model)
        if not (_takes_weights(end, nested=end is not model) or _requests_weights(end))
    )
    return list(dict.fromkeys(missed))


def _keywords(model: Any, extras: Extras, nested: bool = True) -> dict[str, Any]:
    """Make the model ready for the extras, and return the keywords for its `fit`."""
    kind = _kind(model)
    if kind == "idle":
        return {}
    if not any(_takes_weights(end, nested or end is not model) for end in _ends(model)):
        extras = extras._replace(sample_weight=None)
    if not extras.given():
        return {}
    if extras.groups is not None and _splits_by_group(getattr(model, "cv", None)):
        model.cv = _BoundSplitter(model.cv, extras.groups)
    weights = extras._replace(groups=None).given()
    if kind == "pipeline":
        shares = [extras._replace(sample_weight=None)] * (len(model.steps) - 1) + [extras]
        return {
            f"{name}__{key}": value
            for (name, step), share in zip(model.steps, shares, strict=True)
            for key, value in _keywords(step, share).items()
        }
    if kind == "target":
        return _keywords(_inner(model)[0], extras)
    if kind == "search":
        model.estimator = _Relay(model.estimator)
        return {"packed": extras.pack(), **weights}  # the search scores with the weights
    if kind == "ensemble":
        if hasattr(model, "final_estimator"):
            model.final_estimator = _Relay(_inner(model)[-1])
        model.estimators = [(n, m if m == "drop" else _Relay(m)) for n, m in model.estimators]
        return {"sample_weight": extras.pack()}  # the only keyword that it hands on
    return weights


def _kind(model: Any) -> str:
    if not hasattr(model, "fit") or is_frozen(model):  # such as "passthrough" and "drop"
        return "idle"
    if isinstance(getattr(model, "steps", None), list):
        return "pipeline"
    # A subclass with a `fit` of its own may do anything with its keywords.
    if str(getattr(model.fit, "__module__", "")).startswith("sklearn."):
        if hasattr(model, "param_grid") or hasattr(model, "param_distributions"):
            return "search"
        if hasattr(model, "regressor"):
            return "target"
        if hasattr(model, "estimators"):
            return "ensemble"
    return "end"


def _ends(model: Any) -> list[Any]:
    """The estimators that learn the outcome, inside any wrappers."""
    if _kind(model) == "end":
        return [model]
    return [end for inner in _inner(model) for end in _ends(inner)]


def _inner(model: Any) -> list[Any]:
    """What a wrapper trains on the outcome, with scikit-learn's defaults filled in."""
    from sklearn.base import is_classifier
    from sklearn.linear_model import LinearRegression, LogisticRegression, RidgeCV

    kind = _kind(model)
    if kind == "pipeline":
        return [model.steps[-1][1]]
    if kind == "target":
        return [LinearRegression() if model.regressor is None else model.regressor]
    if kind == "search":
        return list(_candidates(model))
    if kind == "ensemble":
        final = getattr(model, "final_estimator", "drop")
        if final is None:
            final = LogisticRegression() if is_classifier(model) else RidgeCV()
        return [*(member for _, member in model.estimators), final]
    return []


def _candidates(search: Any) -> Iterator[Any]:
    """The search's estimator, with each choice among the estimators in its grid."""
    from sklearn.base import clone
    from sklearn.model_selection import ParameterGrid

    grids = search.param_grid if hasattr(search, "param_grid") else search.param_distributions
    for grid in [grids] if isinstance(grids, Mapping) else grids:
        swaps = {
            key: options
            for key, options in grid.items()
            if isinstance(options, list | tuple) and any(hasattr(p, "fit") for p in parts(options))
        }
        for choice in ParameterGrid(swaps):
            yield clone(search.estimator).set_params(**clone(choice, safe=False))


def _takes_weights(model: Any, nested: bool) -> bool:
    """Whether its `fit` has the keyword, and the user has not told wrappers to withhold it."""
    from sklearn.base import BaseEstimator

    if "sample_weight" not in inspect.signature(model.fit).parameters:
        return False
    simple = (
        getattr(type(model), "get_metadata_routing", None) is BaseEstimator.get_metadata_routing
    )
    requests = model.get_metadata_routing().fit.requests if nested and simple else {}
    return requests.get("sample_weight") is not False


def _requests_weights(model: Any) -> bool:
    """Whether the user has routed weights to some part of a wrapper."""
    from sklearn import get_config

    if get_config()["enable_metadata_routing"] and not is_frozen(model):
        with suppress(AttributeError, RuntimeError):  # not every wrapper can describe its routes
            router = model.get_metadata_routing()
            return not hasattr(router, "fit") and bool(router.consumes("fit", ["sample_weight"]))
    return False


def _splits_by_group(part: Any) -> bool:
    asks = hasattr(part, "split") and hasattr(part, "get_metadata_routing")
    return asks and bool(part.get_metadata_routing().consumes("split", ["groups"]))


class _BoundSplitter:
    """A splitter that brings its own groups, since few of its owners would pass them."""

    def __init__(self, splitter: Any, groups: Array) -> None:
        self.splitter, self.groups = splitter, groups

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Any:
        return self.splitter.split(X, y, self.groups)

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> Any:
        return self.splitter.get_n_splits(X, y, self.groups)


class _Relay:
    """Stands in for an estimator inside a wrapper, and hands it the extras of its rows."""

    def __init__(self, relayed: Any) -> None:
        self.relayed = relayed

    def fit(self, X: Any, y: Any, sample_weight: Any = None, packed: Any = None) -> _Relay:
        extras = Extras.unpack(sample_weight if packed is None else packed)
        self.relayed.fit(X, y, **_keywords(self.relayed, extras))
        return self

    def set_params(self, **parameters: Any) -> _Relay:
        self.relayed = self.relayed.set_params(**parameters)
        return self

    @property
    def score(self) -> Any:
        """The estimator's, less any weights that would make it fail and so score NaN."""
        score, last = self.relayed.score, self.relayed
        while _kind(last) == "pipeline":
            last = last.steps[-1][1]
        if "sample_weight" in inspect.signature(last.score).parameters:
            return score
        return lambda X, y, sample_weight=None: score(X, y)

    def __getattr__(self, name: str) -> Any:
        if name == "relayed" or name.startswith("__"):  # asked while it is being unpickled
            raise AttributeError(name)
        return getattr(self.relayed, name)

    def __getitem__(self, step: Any) -> Any:
        return self.relayed[step]

    def __sklearn_clone__(self) -> _Relay:
        from sklearn.base import clone

        return _Relay(clone(self.relayed))

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import get_tags

        return get_tags(self.relayed)

    def __sklearn_is_fitted__(self) -> bool:
        from sklearn.utils.validation import check_is_fitted

        check_is_fitted(self.relayed)
        return True
