"""Checking weights, labeling probabilities, offsets and given predictions."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core.arrays import Array
from .dtypes import as_numbers
from .problems import refuse_rows

_LARGEST_OFFSET = 100


def read_weights(values: Any, source: str) -> Array:
    """Return sampling weights as floats, after checking that they are finite and not negative."""
    weights = as_numbers(values, "weights")
    refuse_rows(
        ~(np.isfinite(weights) & (weights >= 0)),
        f"weights is missing, negative or infinite in {source},",
        "Drop those rows, or give them a weight of 0.",
    )
    return weights


def read_label_prob(values: Any) -> Array:
    """Return each row's probability of being labeled, after checking that it lies in (0, 1]."""
    probabilities = as_numbers(values, "label_prob")
    bad = ~((probabilities > 0) & (probabilities <= 1))
    refuse_rows(
        bad,
        "label_prob is missing or outside (0, 1]",
        "Give each labeled row its probability of being labeled, not a percentage or a weight.",
        probabilities[bad].tolist(),
    )
    return probabilities


def read_offset(parts: Mapping[str, Any], source: str) -> Array:
    """Return offset + log(exposure), from whichever of these two keys `parts` has."""
    total: Any = 0
    for kind, values in parts.items():
        numbers = as_numbers(values, kind)
        if kind == "exposure":
            refuse_rows(
                ~(np.isfinite(numbers) & (numbers > 0)),
                f"exposure is missing, infinite or not above 0 in {source},",
                "Drop those rows. If it is a log already, pass it as offset.",
            )
            numbers = np.log(numbers)
        refuse_rows(
            ~(np.abs(numbers) <= _LARGEST_OFFSET),
            f"The offset is missing, or beyond {_LARGEST_OFFSET} in size, in {source},",
            "Drop those rows. It is on the log scale: pass a count or a time as exposure.",
        )
        total = total + numbers
    return total


def read_predictions(values: Any, name: str, source: str) -> Array:
    """Return a column of predictions from a model trained elsewhere, which must all be finite."""
    predictions = as_numbers(values, f"The prediction {name!r} in {source}")
    refuse_rows(
        ~np.isfinite(predictions),
        f"The prediction {name!r} is missing or infinite in {source},",
        "Every row needs one: fill the gaps with a constant, or pass the column in features=.",
    )
    return predictions
