"""Getting weights and cluster ids through scikit-learn's wrappers to the parts that use them.

scikit-learn has two ways to do this, and neither reaches everything. Keywords of `fit` stop at a
pipeline inside a voting ensemble. Metadata routing needs a request on each part, and some
estimators refuse it. So unless the user has made those requests, we walk the wrappers ourselves,
with routing off.

A leaf is an estimator that learns the outcome itself, and is not a wrapper that we know.
"""

from __future__ import annotations

import inspect
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, Literal, NamedTuple

import numpy as np

from .._core.arrays import Array
from .cloning import components, is_frozen

_Kind = Literal["untrained", "pipeline", "search", "transformed target", "ensemble", "leaf"]


class Metadata(NamedTuple):
    """What the training rows have besides X and y, under scikit-learn's names."""

    sample_weight: Array | None
    groups: Array | None

    def given(self) -> dict[str, Array]:
        """Return the fields that are not None, as keywords for `fit`."""
        return {name: values for name, values in self._asdict().items() if values is not None}

    def pack(self) -> Array | None:
        """Return the fields as one array, which a wrapper cuts into folds along with X.

        Weights alone are a vector. Otherwise it is a matrix, whose last column is the groups.
        """
        if self.groups is None:
            return self.sample_weight
        return np.column_stack(list(self.given().values()))

    @classmethod
    def unpack(cls, packed: Array | None) -> Metadata:
        """Return the fields of an array that `pack` made."""
        if packed is None or packed.ndim == 1:
            return cls(packed, None)
        weights = packed[:, 0].copy() if packed.shape[1] == 2 else None
        return cls(weights, packed[:, -1].astype(int))


def fit_with(model: Any, X: Any, y: Array, metadata: Metadata) -> Any:
    """Fit our own copy of a user's learner, and return the fitted model."""
    from sklearn import config_context, get_config
    from sklearn.base import clone

    if metadata.groups is not None and not group_splitters(model):
        metadata = metadata._replace(groups=None)
    if metadata.sample_weight is not None and get_config()["enable_metadata_routing"]:
        is_weighted_leaf = _kind(model) == "leaf" and _takes_weights(model, nested=False)
        if is_weighted_leaf or _requests_weights(model):
            with suppress(ValueError, TypeError, RuntimeError):  # a request is lacking, or refused
                routed = clone(model, safe=False)
                routed.fit(X, y, **metadata.given())
                return routed
    if not metadata.given():
        model.fit(X, y)
        return model
    with config_context(enable_metadata_routing=False):
        model.fit(X, y, **_prepare_fit(model, metadata, nested=False))
    return model


def group_splitters(model: Any) -> list[str]:
    """Return the class names of the splitters in a learner that need cluster ids."""
    splitters = filter(_splits_by_group, components(model, attributes=False))
    return [type(splitter).__name__ for splitter in splitters]


def unweighted_estimators(model: Any) -> list[str]:
    """Return the class names of the estimators in a learner that weights do not reach."""
    names = (
        type(leaf).__name__
        for leaf in _leaves(model)
        if not (_takes_weights(leaf, nested=leaf is not model) or _requests_weights(leaf))
    )
    return list(dict.fromkeys(names))


def _prepare_fit(model: Any, metadata: Metadata, nested: bool = True) -> dict[str, Any]:
    """Change the model in place to pass the metadata on, and return the keywords for its `fit`.

    `nested` says whether the model is inside a wrapper.
    """
    kind = _kind(model)
    if kind == "untrained":
        return {}
    if not any(_takes_weights(leaf, nested or leaf is not model) for leaf in _leaves(model)):
        metadata = metadata._replace(sample_weight=None)
    if not metadata.given():
        return {}
    if metadata.groups is not None and _splits_by_group(getattr(model, "cv", None)):
        model.cv = _BoundSplitter(model.cv, metadata.groups)
    weights = metadata._replace(groups=None).given()
    if kind == "pipeline":
        # Any step may need the groups, but only the last one gets the weights.
        by_step = [metadata._replace(sample_weight=None)] * (len(model.steps) - 1) + [metadata]
        return {
            f"{name}__{key}": value
            for (name, step), step_metadata in zip(model.steps, by_step, strict=True)
            for key, value in _prepare_fit(step, step_metadata).items()
        }
    if kind == "transformed target":
        return _prepare_fit(_wrapped(model)[0], metadata)
    if kind == "search":
        model.estimator = _Relay(model.estimator)
        return {"packed": metadata.pack(), **weights}  # the search scores with the weights
    if kind == "ensemble":
        if hasattr(model, "final_estimator"):
            model.final_estimator = _Relay(_wrapped(model)[-1])
        model.estimators = [
            (name, member if member == "drop" else _Relay(member))
            for name, member in model.estimators
        ]
        return {"sample_weight": metadata.pack()}  # the only keyword that an ensemble hands on
    return weights


def _kind(model: Any) -> _Kind:
    """Return which of scikit-learn's wrappers a model is, or else whether it is trained at all."""
    if not hasattr(model, "fit") or is_frozen(model):  # such as "passthrough" and "drop"
        return "untrained"
    if isinstance(getattr(model, "steps", None), list):
        return "pipeline"
    # A subclass with a `fit` of its own may do anything with its keywords, so it counts as a leaf.
    if str(getattr(model.fit, "__module__", "")).startswith("sklearn."):
        if hasattr(model, "param_grid") or hasattr(model, "param_distributions"):
            return "search"
        if hasattr(model, "regressor"):
            return "transformed target"
        if hasattr(model, "estimators"):
            return "ensemble"
    return "leaf"


def _leaves(model: Any) -> list[Any]:
    """Return the estimators that learn the outcome, inside any wrappers."""
    if _kind(model) == "leaf":
        return [model]
    return [leaf for inner in _wrapped(model) for leaf in _leaves(inner)]


def _wrapped(model: Any) -> list[Any]:
    """Return the models that a wrapper trains on the outcome, with any defaults filled in."""
    from sklearn.base import is_classifier
    from sklearn.linear_model import LinearRegression, LogisticRegression, RidgeCV

    kind = _kind(model)
    if kind == "pipeline":
        return [model.steps[-1][1]]
    if kind == "transformed target":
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
    """Yield the search's estimator once for each choice among the estimators in its grid."""
    from sklearn.base import clone
    from sklearn.model_selection import ParameterGrid

    grids = search.param_grid if hasattr(search, "param_grid") else search.param_distributions
    for grid in [grids] if isinstance(grids, Mapping) else grids:
        estimator_options = {
            key: options
            for key, options in grid.items()
            if isinstance(options, list | tuple)
            and any(hasattr(component, "fit") for component in components(options))
        }
        for choice in ParameterGrid(estimator_options):
            yield clone(search.estimator).set_params(**clone(choice, safe=False))


def _takes_weights(model: Any, nested: bool) -> bool:
    """Return whether a model's `fit` takes `sample_weight`.

    For a model that is `nested` in a wrapper, the user must also not have asked to withhold it.
    """
    from sklearn.base import BaseEstimator

    if "sample_weight" not in inspect.signature(model.fit).parameters:
        return False
    describe_routing = getattr(type(model), "get_metadata_routing", None)
    if not nested or describe_routing is not BaseEstimator.get_metadata_routing:
        return True
    return model.get_metadata_routing().fit.requests.get("sample_weight") is not False


def _requests_weights(model: Any) -> bool:
    """Return whether the user has routed weights to some part of a wrapper."""
    from sklearn import get_config

    if get_config()["enable_metadata_routing"] and not is_frozen(model):
        with suppress(AttributeError, RuntimeError):  # not every wrapper can describe its routes
            router = model.get_metadata_routing()
            return not hasattr(router, "fit") and bool(router.consumes("fit", ["sample_weight"]))
    return False


def _splits_by_group(component: Any) -> bool:
    """Return whether an object is a splitter that needs groups, such as `GroupKFold`."""
    if not (hasattr(component, "split") and hasattr(component, "get_metadata_routing")):
        return False
    return bool(component.get_metadata_routing().consumes("split", ["groups"]))


class _BoundSplitter:
    """A splitter that carries its own groups, since few estimators pass groups to their `cv`."""

    def __init__(self, splitter: Any, groups: Array) -> None:
        self.splitter = splitter
        self.groups = groups

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Any:
        return self.splitter.split(X, y, self.groups)

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> Any:
        return self.splitter.get_n_splits(X, y, self.groups)


class _Relay:
    """Takes an estimator's place inside a wrapper, and unpacks the metadata of its rows for it."""

    def __init__(self, relayed: Any) -> None:
        self.relayed = relayed

    def fit(self, X: Any, y: Any, sample_weight: Any = None, packed: Any = None) -> _Relay:
        metadata = Metadata.unpack(sample_weight if packed is None else packed)
        self.relayed.fit(X, y, **_prepare_fit(self.relayed, metadata))
        return self

    def set_params(self, **parameters: Any) -> _Relay:
        self.relayed = self.relayed.set_params(**parameters)
        return self

    @property
    def score(self) -> Any:
        """The estimator's `score` method, made to ignore weights if it cannot take them.

        Weights would otherwise make it fail, and a search would then record a score of NaN.
        """
        score = self.relayed.score
        last_step = self.relayed
        while _kind(last_step) == "pipeline":
            last_step = last_step.steps[-1][1]
        if "sample_weight" in inspect.signature(last_step.score).parameters:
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
