"""Checking that known labeling probabilities give every unlabeled row a chance."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.blocks import RowBlock
from .._data.alignment import ColumnName
from .._data.frames import is_dask
from .._messages import Note, counted
from .._unlabeled.reader import ColumnReader
from ..exceptions import DataError, InferenceWarning
from .pool import open_pool
from .sample import Sample

_KEY = "label_prob"
# The labeled rows stand for too few rows if they fall short by more than both of these.
_SHORTFALL_SHARE = 0.1
_SHORTFALL_STD_ERRS = 3


def check_label_prob(sample: Sample) -> list[Note]:
    """Refuse unlabeled rows that could never be labeled, and warn if there seem to be some.

    Only the labeled rows' probabilities enter the fit, so users also fill the others with 0 or NaN
    as a placeholder. The labeled rows tell the two apart, since Σ 1/π over them estimates the
    number of rows that had a chance (Horvitz and Thompson, 1952).
    """
    counts = _count_rows(sample)
    if counts is None:
        return []
    unlabeled, positive, zero = map(int, counts)
    probabilities = sample.selection.label_prob
    assert probabilities is not None
    n, represented = len(probabilities), np.sum(1 / probabilities)
    # Among placeholders, a row that was chosen for labeling and got no label keeps its probability.
    if zero and positive > min(n, (represented - n) / 2):
        raise DataError(
            f"label_prob is 0 in {zero:,} of the {counted(unlabeled, 'unlabeled row')}. Those rows "
            "can never be labeled, so no labeled row stands for them, and the estimates would be "
            "biased. Leave them out and report on the rest, or label a random draw of them too."
        )
    total = n + unlabeled
    std_err = np.sqrt(np.sum((1 - probabilities) / probabilities**2))
    allowed = max(_SHORTFALL_SHARE * total, _SHORTFALL_STD_ERRS * std_err)
    if positive == unlabeled or total - represented <= allowed:
        return []
    text = (
        f"label_prob is 0 or missing in {counted(unlabeled - positive, 'unlabeled row')}, and at "
        f"their probabilities the labeled rows stand for only about {represented:,.0f} of all "
        f"{total:,}. If the others can never be labeled, the estimates are biased: leave those "
        "out and report on the rest. If they could have been, give every row its true probability."
    )
    return [Note(text, InferenceWarning, reason="some rows seem to have had no chance of a label")]


def _count_rows(sample: Sample) -> Array | None:
    """Count the usable unlabeled rows: all, those with a probability above 0, and those with 0.

    Return None if there is nothing to check. Usually that shows without reading whole rows.
    """
    source, unlabeled = sample.selection.unlabeled_label_prob, sample.unlabeled
    if source is None or unlabeled is None:
        return None
    values = unlabeled.table[source.column] if isinstance(source, ColumnName) else source
    if is_dask(values):
        lacking = values.map_partitions(_lacks_probability, meta=(_KEY, bool)).any().compute()
    else:
        lacking = _lacks_probability(values).any()
    if not lacking:
        return None
    reader = replace(unlabeled.reader, named={_KEY: ColumnReader({_KEY: source}, _read)})
    pool = open_pool(replace(sample, unlabeled=replace(unlabeled, reader=reader)))
    assert pool is not None
    return pool.total(_count_block)


def _as_floats(values: pd.Series) -> Array:
    """Return a column as floats, with NaN for any placeholder that is not a number."""
    if values.dtype != float:
        values = pd.to_numeric(values.astype(object), errors="coerce")
    return values.to_numpy(float, na_value=np.nan)


def _lacks_probability(values: pd.Series) -> pd.Series:
    return pd.Series(~(_as_floats(values) > 0), name=_KEY)


def _read(values: dict[str, Any], source: str) -> Array:
    return _as_floats(values[_KEY])


def _count_block(block: RowBlock) -> Array:
    values = block.named[_KEY]
    return np.array([len(values), np.sum(values > 0), np.sum(values == 0)])
