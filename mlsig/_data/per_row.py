"""Checking weights, labeling probabilities and given predictions."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.arrays import Array
from .dtypes import as_numbers
from .problems import refuse_rows


def read_weights(values: Any, source: str) -> Array:
    """Sampling weights."""
    weights = as_numbers(values, "weights")
    refuse_rows(
        ~(np.isfinite(weights) & (weights >= 0)),
        f"weights is missing, negative or infinite in {source},",
        "Drop those rows, or give them a weight of 0.",
    )
    return weights


def read_label_prob(values: Any) -> Array:
    """Probabilities of being labeled."""
    probabilities = as_numbers(values, "label_prob")
    bad = ~((probabilities > 0) & (probabilities <= 1))
    refuse_rows(
        bad,
        "label_prob is missing or outside (0, 1]",
        "Give each labeled row its probability of being labeled, not a percentage or a weight.",
        probabilities[bad].tolist(),
    )
    return probabilities


def read_predictions(values: Any, name: str, source: str) -> Array:
    """One column of predictions from a model trained elsewhere."""
    predictions = as_numbers(values, f"The prediction {name!r} in {source}")
    refuse_rows(
        ~np.isfinite(predictions),
        f"The prediction {name!r} is missing or infinite in {source},",
        "Every row needs one: fill the gaps with a constant, or pass the column in features=.",
    )
    return predictions
