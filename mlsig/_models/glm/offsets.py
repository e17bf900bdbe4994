"""The offset of a Poisson model. It is the first feature, so all that reads features sees it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..._data.per_row import read_offset
from ..._sample.sample import Sample


def with_offset(sample: Sample, offset: Any, exposure: Any) -> Sample:
    """Read those that are not None, for all rows."""
    specs = {"offset": offset, "exposure": exposure}
    given = {kind: spec for kind, spec in specs.items() if spec is not None}
    if not given:
        return sample
    both = {kind: sample.selection.row_map.on_both(spec, kind) for kind, spec in given.items()}
    total = read_offset({kind: own for kind, (own, _) in both.items()}, "data")
    if (unlabeled := sample.unlabeled) is not None:
        others: Any = {kind: other for kind, (_, other) in both.items()}
        unlabeled = replace(unlabeled, reader=replace(unlabeled.reader, offsets=others))
    columns = {kind: sample.selection.row_map.column_name(spec) for kind, spec in given.items()}
    names = [f"log({columns[k] or k})" if k == "exposure" else columns[k] or k for k in columns]
    return replace(
        sample,
        features=np.column_stack([total, sample.features]),
        feature_names=[" + ".join(names), *sample.feature_names],
        offsets=columns,
        unlabeled=unlabeled,
    )
