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

# What is used, or assumed, in the place of each quantity that the user did not give.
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
        lemma = table.loc["Lemma 1"].iloc[0]
        notes = [
            "All assume independent rows from one population, bounded regressors and errors, and "
            "true constants. Each holds on its own, not jointly. Theorem 1 and Corollary 1 bound "
            "the error of params_learner; Theorem 2 and Corollary 2 that of each of params.",
            f"The paper gives Lemma 1 probability {lemma.paper_probability:.3f}. Its exact "
            f"probability is {lemma.probability:.3f}, which the corollaries here use too.",
            "A bound that rests on a stand-in is an indication, not a guarantee:",
        ]
        lines = [line for note in notes for line in textwrap.wrap(note, 96)]
        lines += [f"  {name}: {why}" for name, why in _STAND_INS.items() if name in used]
        rows = [line.rstrip() for line in text.splitlines()]
        return "\n".join(["Finite-sample bounds (Teng and Yuan, 2020)", *rows, "", *lines])


def range_failure(delta0: float, n: int) -> float:
    """Return the exact chance that Lemma 1 fails: a uniform range has a Beta(n - 1, 2) law."""
    return delta0 * (n - (n - 1) * delta0 ** (1 / (n - 1)))


def compute_bounds(
    record: Record, delta: float, delta0: float, known: Mapping[str, Any], term_ranges: Any
) -> Bounds:
    """Evaluate every bound of the paper, in the notation of `docs/bounds.md`.

    Parameters
    ----------
    delta, delta0 : float
        The paper's chances of failure: δ for the theorems and Lemma 2, and δ₀ for Lemma 1.
    known : mapping
        The user's value, or None, for each of ``loss_range``, ``m``, ``M``, ``K`` and ``C``.
    term_ranges : object
        The user's range for each element of A z, or None.
    """
    section, names = record.section(SplitSection), record.model.names
    if section is None:
        raise OptionError(
            "The bounds are proved for one split of independent, unweighted rows, in a model with "
            "no absorbed effects or focus. If yours is such a model, fit with method='split'."
        )
    delta, delta0 = check_probability("delta", delta), check_probability("delta0", delta0)
    constants = _constants(section, known)
    loss_range, m, M, K, C = constants.values()
    ranges = section.term_ranges if term_ranges is None else _read_ranges(term_ranges, names)
    not_given = {
        name for name, value in {**known, "term_ranges": term_ranges}.items() if value is None
    }
    not_given.add("uniform")
    if not section.linear:
        not_given.add("projection")

    n, d = section.validation_rows, len(names)
    range_factor = delta0 ** (-1 / (n - 1))  # W, by which Lemma 1 widens a sample range
    rate = K**2 * d * np.log(4 * d / delta) / section.total_rows  # t
    matrix_error = C * M**2 / m * (np.sqrt(rate) + rate)  # B, which bounds the error in A
    row_error = matrix_error * section.max_z_norm  # b, which bounds the error in any row's A z
    hoeffding = np.sqrt(np.log(4 / delta) / (2 * n))  # H
    widened_loss_range = section.loss_range * range_factor

    def learner_error(loss_range: float) -> dict[str, float]:
        epsilon = np.sqrt(section.mean_loss + loss_range * np.sqrt(np.log(1 / delta) / (2 * n)))
        size = np.sqrt(d) * M * epsilon
        return {"|g* - g1|": size / m, "|w* - w1|": size / np.sqrt(m)}

    def by_term(values: Array) -> dict[str, float]:
        return dict(zip(names, values, strict=True))

    # Each result has its bounds, its chance of failing apart from Lemma 1, and the keys of
    # `_STAND_INS` that it rests on. Those that rest on "uniform" use Lemma 1.
    sources = {
        "Lemma 1": ({"loss range": widened_loss_range}, 0.0, ["uniform"]),
        "Lemma 2": ({"|A^ - A|": matrix_error}, delta / 2, ["m", "M", "K", "C"]),
        "Theorem 1": (learner_error(loss_range), delta, ["loss_range", "m", "M", "projection"]),
        "Corollary 1": (
            learner_error(widened_loss_range),
            delta,
            ["uniform", "m", "M", "projection"],
        ),
        "Theorem 2": (
            by_term(ranges * hoeffding + matrix_error * section.mean_z_norm),
            delta,
            ["term_ranges", "m", "M", "K", "C", "projection"],
        ),
        "Corollary 2": (
            by_term((section.term_ranges + 2 * row_error) * range_factor * hoeffding + row_error),
            3 * delta,
            ["uniform", "m", "M", "K", "C", "projection"],
        ),
    }
    rows = {}
    for source, (values, failure, rests_on) in sources.items():
        stand_ins = [name for name in rests_on if name in not_given]
        lemma_failure = stated_lemma_failure = 0.0
        if "uniform" in rests_on:
            lemma_failure, stated_lemma_failure = range_failure(delta0, n), delta0
        for quantity, value in values.items():
            rows[source, quantity] = {
                "bound": float(value),
                "probability": max(0.0, 1 - failure - lemma_failure),
                "paper_probability": max(0.0, 1 - failure - stated_lemma_failure),
                "guaranteed": not stand_ins,
                "stand_ins": ", ".join(stand_ins),
            }
    return Bounds(pd.DataFrame.from_dict(rows, orient="index"), pd.Series(constants))


def _constants(section: SplitSection, known: Mapping[str, Any]) -> dict[str, float]:
    """Return the user's constants, checked against the sample, and stand-ins for the others."""
    constants = {
        "loss_range": section.loss_range,
        "m": section.min_eigenvalue,
        "M": section.max_eigenvalue,
        "K": section.spread,
        "C": 1.0,
    }
    for name, value in known.items():
        if value is None:
            continue
        if not isinstance(value, Real) or not 0 < float(value) < np.inf:
            raise OptionError(f"{name} must be a positive number; got {value!r}.")
        # K is a ratio to a population moment, so the sample can rule out only values below 1.
        least = {"loss_range": constants[name], "M": constants[name], "K": 1.0}.get(name, 0.0)
        most = constants[name] if name == "m" else np.inf
        if not least * (1 - 1e-9) <= float(value) <= most * (1 + 1e-9):
            limit = f"at most {most:.6g}" if name == "m" else f"at least {least:.6g}"
            raise OptionError(f"{name}={value!r} cannot be true of these rows: it must be {limit}.")
        constants[name] = float(value)
    return constants


def _read_ranges(spec: Any, names: list[str]) -> Array:
    """Check the `term_ranges` argument, and return a range for each coefficient."""
    try:
        values = [spec[name] for name in names] if isinstance(spec, Mapping | pd.Series) else spec
        ranges = np.broadcast_to(np.asarray(values, dtype=float), len(names))
    except (KeyError, TypeError, ValueError):
        ranges = np.zeros(1)  # refused below
    if not (np.isfinite(ranges) & (ranges > 0)).all():
        raise OptionError(
            f"term_ranges must be one positive number, or one for each of {listing(names)}; "
            f"got {spec!r}."
        )
    return ranges
