"""The kernel learner: a linear fit plus a kernel ridge regression that learns its length scales."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from .._core.arrays import Array, root_of, scale_rows, uniform
from .linear import Linear
from .ridge import PartialRidge, n_unpenalised

_MAX_ROWS = 5000
_CENTRES = 70, 70, 200  # in each round; the first ones need only find the scales
_AMPLITUDE = 5.0  # puts the kernel's columns on the scale that the ridge's penalties are made for
_PREDICT_ROWS = 2048  # the number of rows that are predicted at once


class Kernel:
    """Ridge regression on a Matérn kernel around some of the rows, with an unpenalised linear part.

    It finds smooth functions of several inputs at once, which splines and trees both miss. With z
    the inverse hyperbolic sine of the standardised inputs, and a scale s for each:

        k(z, c) = (1 + r + r² / 3) exp(-r)        r² = 5 Σ_j s_j² (z_j - c_j)²

    The scales start equal. Each round then makes s_j proportional to the spread of the last fit's
    derivative in z_j, so that irrelevant inputs fade (Radhakrishnan et al., 2024). Leave-one-out
    cross-validation chooses the round and the penalty, or chooses the linear part alone.
    """

    def __init__(self, random_state: int) -> None:
        self.random_state = random_state

    def fit(self, X: Array, y: Array, sample_weight: Array | None = None) -> Kernel:
        """Fit the (n,) outcome to the (n, p) inputs, on a random subset of rows if n is large."""
        rows = np.argsort(uniform(np.arange(len(y)), self.random_state))[:_MAX_ROWS]
        X, y, weights = X[rows], y[rows], None if sample_weight is None else sample_weight[rows]
        self.scaler = Linear().fit(X, y, weights)
        self.n_free = n_unpenalised(*X.shape)
        free, Z = self._inputs(X)
        root = root_of(weights)
        ridge = PartialRidge(scale_rows(free, root), scale_rows(y, root))

        best_loss, relevance, variances = ridge.free_loss, np.ones(X.shape[1]), Z.var(axis=0)
        self.centres, self.scales, self.coef = Z[:1], relevance, np.zeros(1)
        self.free_coef = ridge.free_coef(np.zeros((1, 1)), np.zeros(1))
        for n_centres in _CENTRES:
            if not (squared_length := relevance**2 @ variances):
                break
            scales = relevance / np.sqrt(squared_length)
            centres = np.unique(Z[:n_centres], axis=0)
            # Nyström's method: in these coordinates, the ridge penalty is the kernel's own norm.
            among_centres = _kernel(centres, centres, scales)[0]
            triangle = linalg.cholesky(among_centres + 1e-6 * np.eye(len(centres)))
            to_coef = _AMPLITUDE * linalg.solve_triangular(triangle, np.eye(len(triangle)))
            kernel, slope = _kernel(Z, centres, scales)
            basis, on_free = ridge.partial_out(scale_rows(kernel @ to_coef, root))
            loss, coordinates = ridge.fit(basis)
            coef = to_coef @ coordinates
            if loss < best_loss:
                best_loss, self.centres, self.scales, self.coef = loss, centres, scales, coef
                self.free_coef = ridge.free_coef(on_free, coordinates)
            derivatives = slope @ scale_rows(centres, coef) - scale_rows(Z, slope @ coef)
            relevance = derivatives.std(axis=0) * scales**2
        return self

    def _inputs(self, X: Array) -> tuple[Array, Array]:
        """Return the unpenalised columns, and the inputs with their long tails drawn in."""
        standardised = self.scaler.standardise(X)
        free = np.column_stack([np.ones(len(X)), standardised])[:, : self.n_free]
        return free, np.arcsinh(standardised)

    def predict(self, X: Array) -> Array:
        """Return the fitted value of each row."""
        free, Z = self._inputs(X)
        pieces = np.array_split(Z, 1 + len(Z) // _PREDICT_ROWS)
        curve = [_kernel(piece, self.centres, self.scales)[0] @ self.coef for piece in pieces]
        return free @ self.free_coef + np.concatenate(curve)


def _kernel(Z: Array, centres: Array, scales: Array) -> tuple[Array, Array]:
    """Return k for each row and centre, and (1 + r) exp(-r), which its derivative has."""
    rows, centres = Z * scales, centres * scales
    squares = (rows**2).sum(axis=1)[:, None] + (centres**2).sum(axis=1) - 2 * rows @ centres.T
    r = np.sqrt(5 * np.maximum(squares, 0))
    decay = np.exp(-r)
    slope = (1 + r) * decay
    return slope + r * r * decay / 3, slope
