"""The built-in learners, which the user chooses by name.

`studies/learners.py` measures the choices made here.

scikit-learn is imported on first use, because it would double the time of `import mlsig`.
"""

from __future__ import annotations

import warnings
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._parallel import one_thread
from .kernel import Kernel
from .linear import Linear
from .logistic import Logistic
from .spline import Spline

_THREADED_ROWS = 20_000  # boosting uses OpenMP threads only on more rows than this
MIN_TREES, MAX_TREES = 20, 200
_BINS = 255  # as in scikit-learn


class _Standardised:
    """A scikit-learn model that is fitted on standardised data, so that units do not matter.

    A prediction is

        trend(x) + residual_mean + residual_scale * model(standardised x)

    where the trend is `linear_share` times a linear fit, and the model learns what the trend
    leaves. Trees alone draw a trend as a staircase, whose steps are noise in the correction. But
    the whole linear fit would overshoot where real data level off.
    """

    linear_share = 0.6

    def __init__(self, random_state: int) -> None:
        self.random_state = random_state

    def make(self, n: int) -> Any:
        """Return the unfitted model for n rows."""
        raise NotImplementedError

    def fit(self, X: Array, y: Array, sample_weight: Array | None = None) -> _Standardised:
        """Fit the trend, and then the model to the standardised residuals."""
        self.scaler = Linear().fit(X, y, sample_weight)
        self.input_limits = np.quantile(X[:: 1 + len(X) // 50_000], [0.01, 0.99], axis=0)
        self.linear_fit = Linear().fit(np.clip(X, *self.input_limits), y, sample_weight)
        self.trend_share = self.linear_share if 2 * X.shape[1] < len(y) else 0.0
        self.outcome_range = y.min(), y.max()
        resid = y - self._trend(X)
        self.residual_mean = resid.mean()
        self.residual_scale = resid.std() or 1.0
        self.model = self.make(len(y))
        # Rounding removes last-digit noise, which would otherwise decide between tied splits.
        target = np.round((resid - self.residual_mean) / self.residual_scale, 6)
        self._train(self._inputs(X), target, sample_weight)
        return self

    def _train(self, inputs: Array, target: Array, sample_weight: Array | None) -> None:
        with _threads_for(len(inputs)):
            self.model.fit(inputs, target, sample_weight=sample_weight)

    def _inputs(self, X: Array) -> Array:
        """Return the inputs as the scikit-learn model sees them."""
        return np.clip(self.scaler.standardise(X), -1e6, 1e6)

    def _trend(self, X: Array) -> Array:
        """Return the linear part of the predictions, which is bounded against outlying inputs."""
        linear_predictor = self.linear_fit.predict(np.clip(X, *self.input_limits))
        return self.trend_share * np.clip(linear_predictor, *self.outcome_range)

    def predict(self, X: Array) -> Array:
        """Return a prediction for each row, in the outcome's units."""
        with _threads_for(len(X)):
            baseline = self._trend(X) + self.residual_mean
            return baseline + self.residual_scale * self.model.predict(self._inputs(X))


class Boosting(_Standardised):
    """Histogram gradient boosting, with more and larger trees as rows allow."""

    def __init__(self, random_state: int, max_trees: int = MAX_TREES) -> None:
        super().__init__(random_state)
        self.max_trees = max_trees
        self.edges: dict[int, Array] = {}  # of the columns that we bin ourselves

    def make(self, n: int) -> Any:
        """Return the unfitted model for n rows."""
        from sklearn.ensemble import HistGradientBoostingRegressor

        trees = int(np.clip(2.5 * np.sqrt(n), MIN_TREES, self.max_trees))
        return HistGradientBoostingRegressor(
            max_iter=trees,
            learning_rate=float(np.clip(8 / trees, 0.1, 0.25)),
            max_leaf_nodes=int(np.clip(np.sqrt(n) / 4, 8, 31)),
            min_samples_leaf=int(np.clip(np.sqrt(n) / 5, 4, 20)),
            l2_regularization=5.0,
            early_stopping=n >= 5000,
            random_state=self.random_state,
        )

    def _train(self, inputs: Array, target: Array, sample_weight: Array | None) -> None:
        # scikit-learn finds weighted bins one percentile at a time, which takes most of a fit.
        if sample_weight is not None:
            self.edges = _weighted_bin_edges(inputs, sample_weight)
        super()._train(self._binned(inputs), target, sample_weight)

    def _inputs(self, X: Array) -> Array:
        # Splits fall midway between training values, where held-out rows of a gridded variable
        # lie too. Rounding settles those ties in the same way whatever the variable's units.
        return self._binned(np.round(super()._inputs(X) * 2.0**20))

    def _binned(self, inputs: Array) -> Array:
        for j, edges in self.edges.items():
            inputs[:, j] = np.searchsorted(edges, inputs[:, j])
        return inputs


def _weighted_bin_edges(inputs: Array, weights: Array) -> dict[int, Array]:
    """Return weighted quantiles for each column that has more values than there are bins."""
    edges = {}
    for j, column in enumerate(inputs.T):
        values, codes = np.unique(column, return_inverse=True)
        if len(values) > _BINS:
            cumulative = np.bincount(codes, weights).cumsum()
            ranks = np.arange(1, _BINS) / _BINS * cumulative[-1]
            edges[j] = np.unique(values[np.searchsorted(cumulative, ranks)])
    return edges


class Forest(_Standardised):
    """A random forest, whose trees see at most 20,000 rows each."""

    def make(self, n: int) -> Any:
        """Return the unfitted model for n rows."""
        from sklearn.ensemble import RandomForestRegressor

        return RandomForestRegressor(
            min_samples_leaf=int(np.clip(n // 20, 2, 5)),
            max_features=0.6,
            max_samples=20_000 if n > 20_000 else None,
            random_state=self.random_state,
        )


class Network(_Standardised):
    """The network of Teng and Yuan (2020): two hidden layers of 32 ReLU units, a linear output."""

    linear_share = 0.0

    def make(self, n: int) -> Any:
        """Return the unfitted model for n rows."""
        from sklearn.neural_network import MLPRegressor

        if n <= 2000:
            options: dict[str, Any] = {"solver": "lbfgs", "alpha": 1.0, "max_iter": 100}
        else:
            epochs = int(np.clip(2_000_000 // n, 2, 200))
            options = {"early_stopping": True, "max_iter": epochs, "learning_rate_init": 0.003}
        return MLPRegressor(hidden_layer_sizes=(32, 32), random_state=self.random_state, **options)

    def _inputs(self, X: Array) -> Array:
        return np.round(np.clip(self.scaler.standardise(X), -6, 6), 6)

    def _train(self, inputs: Array, target: Array, sample_weight: Array | None) -> None:
        from sklearn.exceptions import ConvergenceWarning

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # the iteration cap regularises
            self.model.fit(inputs, target)


def _threads_for(rows: int) -> AbstractContextManager[Any]:
    """Return a context that limits OpenMP to one thread, unless there are many rows.

    On few rows threads cost more than they save, and vastly more on a busy machine.
    """
    return nullcontext() if rows > _THREADED_ROWS else one_thread(_openmp())


@cache
def _openmp() -> Any:
    """Return the controller of the OpenMP library that scikit-learn uses."""
    import sklearn.ensemble  # noqa: F401  (loads the library that is to be limited)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="openmp")


SEEDED = {"boosting": Boosting, "forest": Forest, "nn": Network, "kernel": Kernel}
NAMES = ("auto", "linear", "spline", *SEEDED)
LABELING = ("logistic", "logistic on splines")  # not offered as learners of the outcome
AUTO = ("spline", "boosting")


def make_builtin(name: str, seed: int, max_trees: int = MAX_TREES) -> Any:
    """Return a new, unfitted learner with this name."""
    if name == "boosting":
        return Boosting(seed, max_trees)
    if name in LABELING:
        return Logistic(curved=name != "logistic")
    if name in SEEDED:
        return SEEDED[name](seed)
    return Linear() if name == "linear" else Spline()
