"""Checking weights, labeling probabilities, given predictions and ids."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._core.arrays import Array
from .._core.rule import IdInput
from .dtypes import as_numbers, clean, factorize, is_number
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


def read_ids(values: Any, column: IdInput, source: str) -> tuple[Array, str]:
    """A uint64 key per row that depends on the id alone, and what the ids are.

    The ids 7 and 7.0 get one key, because a column with gaps is read as floats.
    """
    series, name = clean(values), getattr(values, "name", None)
    place = "" if name is None else f" in column {name!r}"
    refuse_rows(
        series.isna().to_numpy(),
        f"The {column.noun} is missing in {source},",
        f"Drop those rows, or give each one of its own{place}.",
    )
    codes = None
    if not is_number(series):
        codes, distinct = factorize(series)
        series = clean(pd.Series(distinct, dtype=object))
    numeric = is_number(series) or types.is_bool_dtype(series.dtype)
    if not numeric:
        keys = pd.util.hash_array(np.array([str(item) for item in series], dtype=object))
    elif series.dtype == float:
        ids = series.to_numpy()
        whole = (ids == np.rint(ids)) & (np.abs(ids) < 2.0**63)
        keys = np.where(whole, np.where(whole, ids, 0).astype(np.int64), ids.view(np.int64))
    else:
        keys = series.to_numpy()
    keys = keys.astype(np.uint64)
    return (keys if codes is None else keys[codes]), "numbers" if numeric else "text"
