"""Ridge regression with an unpenalised linear part, tuned by leave-one-out cross-validation."""

from __future__ import annotations

import numpy as np

from .._core.arrays import Array

_PENALTIES = np.logspace(-6, 2, 25)  # per row


class PartialRidge:
    """Fits a target on some unpenalised columns, and on any basis of penalised ones.

    All rows must already be multiplied by the square roots of their weights.
    """

    def __init__(self, free: Array, target: Array) -> None:
        u, singular, vt = np.linalg.svd(free, full_matrices=False)
        kept = singular > 1e-9 * singular[0]
        self._u, self._to_free_coef = u[:, kept], vt[kept].T / singular[kept]
        self._target_on_free = self._u.T @ target
        self._target = target - self._u @ self._target_on_free
        self._one_minus_leverage = 1 - (self._u**2).sum(axis=1)

    @property
    def free_loss(self) -> float:
        """The leave-one-out loss of the unpenalised columns alone."""
        return np.sum((self._target / np.maximum(self._one_minus_leverage, 1e-6)) ** 2)

    def partial_out(self, basis: Array) -> tuple[Array, Array]:
        """Return the (n, k) `basis` less its fit on the unpenalised columns, and that fit."""
        on_free = self._u.T @ basis
        return basis - self._u @ on_free, on_free

    def free_coef(self, on_free: Array, coef: Array) -> Array:
        """Return the unpenalised coefficients that go with the (k,) penalised `coef`."""
        return self._to_free_coef @ (self._target_on_free - on_free @ coef)

    def fit(self, basis: Array) -> tuple[float, Array]:
        """Return the least leave-one-out loss over `_PENALTIES`, and its (k,) coefficients.

        For the (n, k) `basis` B, as `partial_out` returns it, with rows b_i, and a penalty a:

            coef = (B'B + n a I)⁻¹ B' target
            h_i = b_i' (B'B + n a I)⁻¹ b_i
            loss = Σ ((target_i - b_i' coef) / (1 - unpenalised leverage_i - h_i))²
        """
        target = self._target
        eigenvalues, eigenvectors = np.linalg.eigh(basis.T @ basis)
        rotated = basis @ eigenvectors
        shrinkage = 1 / (np.maximum(eigenvalues, 0)[:, None] + len(target) * _PENALTIES)
        coefs = shrinkage * (rotated.T @ target)[:, None]
        divisors = np.maximum(self._one_minus_leverage[:, None] - rotated**2 @ shrinkage, 1e-6)
        losses = (((target[:, None] - rotated @ coefs) / divisors) ** 2).sum(axis=0)
        best = losses.argmin()
        return float(losses[best]), eigenvectors @ coefs[:, best]


def n_unpenalised(n_rows: int, n_inputs: int) -> int:
    """Return how many of the constant and the inputs go unpenalised.

    With few rows per input, an unpenalised linear part would interpolate.
    """
    return 1 + n_inputs if 2 * n_inputs < n_rows else 1
