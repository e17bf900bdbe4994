"""The finite-sample bounds of Teng and Yuan (2020). `docs/bounds.md` states them."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._messages import check_probability, listing
from ..._record.record import Record
from ...exceptions import OptionError
from .section import SplitSection

_STAND_INS = {
    "loss_range": "the range seen on the validation rows, which is never above the true one",
    "term_ranges": "the ranges seen on the validation rows",
    "m": "the smallest eigenvalue of the estimate of A",
    "M": "the largest eigenvalue of the estimate of A",
    "K": "its value in the rows at hand",
    "C": "1, because the paper gives no value",
    "uniform": "Lemma 1 assumes uniformly distributed values, which errors seldom are",
    "projection": "params_learner stands in for the learner's exact projection",
}


@dataclass(frozen=True, repr=False, eq=False)
class Bounds:
    """Finite-sample bounds. ``result.bounds()`` returns one; print it.

    Attributes
    ----------
    table : DataFrame
        A row per ``(source, quantity)``, such as ``("Theorem 2", "x")``. Columns: ``bound``;
        ``probability``, the least chance that it holds if its assumptions do;
        ``paper_probability``, as the paper states it; ``guaranteed``, whether it is free of
        stand-ins; and ``stand_ins``.
    constants : Series
        The values used for ``loss_range``, ``m``, ``M``, ``K`` and ``C``.

    Examples
    --------
    >>> import numpy as np
    >>> import mlsig
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 200))
    >>> model = mlsig.MLAdjOLS.from_formula("y ~ x", {"x": x, "y": x + noise}, "spline")
    >>> bounds = model.fit(method="split").bounds(delta=0.05)
    >>> bounds.table.loc["Theorem 2", ["bound", "probability", "guaranteed"]].round(2)
               bound  probability  guaranteed
    Intercept   1.08         0.95       False
    x           1.26         0.95       False
    """

    table: pd.DataFrame
    constants: pd.Series

    def __repr__(self) -> str:
        table = self.table
        shown = pd.DataFrame(
            {
                "at most": table["bound"].map("{:.4g}".format),
                "probability": table["probability"].map("{:.3f}".format),
                "guaranteed": [f"no: {names}" if names else "yes" for names in table["stand_ins"]],
            }
        )
        width = shown["guaranteed"].str.len().max()
        text = shown.to_string(formatters={"guaranteed": lambda s: s.ljust(width)}, justify="left")
        used = {name for names in table["stand_ins"] for name in names.split(", ")}
        first = table.loc["Lemma 1"].iloc[0]
        notes = [
            "All assume independent rows from one population, bounded regressors and errors, and "
            "true constants. Each holds on its own, not jointly. Theorem 1 and Corollary 1 bound "
            "the error of params_learner; Theorem 2 and Corollary 2 that of each of params.",
            f"The paper gives Lemma 1 probability {first.paper_probability:.3f}. Its exact "
            f"probability is {first.probability:.3f}, which the corollaries here use too.",
            "A bound that rests on a stand-in is an indication, not a guarantee:",
        ]
        lines = [line for note in notes for line in textwrap.wrap(note, 96)]
        lines += [f"  {name}: {why}" for name, why in _STAND_INS.items() if name in used]
        rows = [line.rstrip() for line in text.splitlines()]
        return "\n".join(["Finite-sample bounds (Teng and Yuan, 2020)", *rows, "", *lines])


def range_failure(delta0: float, n: int) -> float:
    """The exact chance that Lemma 1 fails, from the Beta(n - 1, 2) law of a uniform range."""
    return delta0 * (n - (n - 1) * delta0 ** (1 / (n - 1)))


def compute_bounds(
    record: Record, delta: float, delta0: float, known: Mapping[str, Any], term_ranges: Any
) -> Bounds:
    """Evaluate every bound."""
    facts, names = record.section(SplitSection), record.model.names
    if facts is None:
        raise OptionError("The bounds are proved for one split. Fit with method='split'.")
    delta, delta0 = check_probability("delta", delta), check_probability("delta0", delta0)
    constants = _constants(facts, known)
    loss_range, m, M, K, C = constants.values()
    ranges = facts.term_ranges if term_ranges is None else _ranges(term_ranges, names)
    missing = {
        name for name, value in {**known, "term_ranges": term_ranges}.items() if value is None
    }
    missing |= {"uniform"} if facts.linear else {"uniform", "projection"}

    n, d = facts.validation_rows, len(names)
    widen, slip = delta0 ** (-1 / (n - 1)), range_failure(delta0, n)
    ratio = K**2 * d * np.log(4 * d / delta) / facts.total_rows
    matrix_error = C * M**2 / m * (np.sqrt(ratio) + ratio)
    b, hoeffding = matrix_error * facts.max_z_norm, np.sqrt(np.log(4 / delta) / (2 * n))

    def learner_error(loss_range: float) -> dict[str, float]:
        epsilon = np.sqrt(facts.mean_loss + loss_range * np.sqrt(np.log(1 / delta) / (2 * n)))
        size = np.sqrt(d) * M * epsilon
        return {"|g* - g1|": size / m, "|w* - w1|": size / np.sqrt(m)}

    def by_term(values: Array) -> dict[str, float]:
        return dict(zip(names, values, strict=True))

    # Each: its values, its chance of failing apart from Lemma 1, and what it rests on.
    sources = {
        "Lemma 1": ({"loss range": facts.loss_range * widen}, 0.0, "uniform"),
        "Lemma 2": ({"|A^ - A|": matrix_error}, delta / 2, "m M K C"),
        "Theorem 1": (learner_error(loss_range), delta, "loss_range m M projection"),
        "Corollary 1": (learner_error(facts.loss_range * widen), delta, "uniform m M projection"),
        "Theorem 2": (
            by_term(ranges * hoeffding + matrix_error * facts.mean_z_norm),
            delta,
            "term_ranges m M K C projection",
        ),
        "Corollary 2": (
            by_term((facts.term_ranges + 2 * b) * widen * hoeffding + b),
            3 * delta,
            "uniform m M K C projection",
        ),
    }
    rows = {}
    for source, (values, failure, needs) in sources.items():
        stand_ins = [name for name in needs.split() if name in missing]
        exact, stated = (slip, delta0) if "uniform" in needs else (0.0, 0.0)
        for quantity, value in values.items():
            rows[source, quantity] = {
                "bound": float(value),
                "probability": max(0.0, 1 - failure - exact),
                "paper_probability": max(0.0, 1 - failure - stated),
                "guaranteed": not stand_ins,
                "stand_ins": ", ".join(stand_ins),
            }
    return Bounds(pd.DataFrame.from_dict(rows, orient="index"), pd.Series(constants))


def _constants(facts: SplitSection, known: Mapping[str, Any]) -> dict[str, float]:
    seen = {
        "loss_range": facts.loss_range,
        "m": facts.min_eigenvalue,
        "M": facts.max_eigenvalue,
        "K": facts.spread,
        "C": 1.0,
    }
    for name, value in known.items():
        if value is None:
            continue
        if not isinstance(value, Real) or not 0 < float(value) < np.inf:
            raise OptionError(f"{name} must be a positive number; got {value!r}.")
        # K is a ratio to a population moment, so the sample can rule out only values below 1.
        least = {"loss_range": seen[name], "M": seen[name], "K": 1.0}.get(name, 0.0)
        most = seen[name] if name == "m" else np.inf
        if not least * (1 - 1e-9) <= float(value) <= most * (1 + 1e-9):
            limit = f"at most {most:.6g}" if name == "m" else f"at least {least:.6g}"
            raise OptionError(f"{name}={value!r} cannot be true of these rows: it must be {limit}.")
        seen[name] = float(value)
    return seen


def _ranges(spec: Any, names: list[str]) -> Array:
    try:
        values = [spec[name] for name in names] if isinstance(spec, Mapping | pd.Series) else spec
        ranges = np.broadcast_to(np.asarray(values, dtype=float), len(names))
    except (KeyError, TypeError, ValueError):
        ranges = np.zeros(1)
    if not (np.isfinite(ranges) & (ranges > 0)).all():
        raise OptionError(
            f"term_ranges must be one positive number, or one for each of {listing(names)}; "
            f"got {spec!r}."
        )
    return ranges
