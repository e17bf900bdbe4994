"""The steps that bring an older saved format up to date. They work on plain data alone."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

import numpy as np

TAG = "mlsig type"
State = dict[str, Any]
# Warnings up to format 7 that list their coefficients, and the reason that tables give for each.
_NARROW_WARNINGS = {
    r"(.*) is nonzero in a single cluster": "the estimate rests on a single cluster",
    r".* leverage 1 alone identif\w+ (.*)\. Such": "the estimate rests on a single row",
    r"A few \w+ carry the variance of (.*); eff": "a few observations carry most of the variance",
    r"The standard error of (.*) is 0, so": "the standard error is 0",
}


def _from_1(state: State) -> State:
    """Add dropped columns and the kinds of a term's columns, and retag frames and indexes."""
    model = state["record"]["model"]
    model["dependence"] = None
    rows, kinds = model["rows"], {}
    if rows is not None and rows["variables"] is not None:
        names = [name for name, _ in rows["variables"]["columns"]]
        columns = [_column(*column) for _, column in rows["variables"]["columns"]]
        kinds = {n: c["parts"][1] for n, c in zip(names, columns, strict=True) if type(c) is dict}
        index = _tagged("range", 0, rows["variables"]["size"], 1, None)
        rows["variables"] = _tagged("table", index, _tagged("labels", names, None), columns)
    if rows is not None and rows["index"] is not None:
        pairs = zip(rows["index"]["levels"], rows["index"]["names"], strict=True)
        levels = [_tagged("labels", _column(*level), name) for level, name in pairs]
        rows["index"] = _tagged("levels", levels) if len(levels) > 1 else levels[0]
    for expression in (model["design"] or {"expressions": {}})["expressions"].values():
        # Such a term was fitted on floats, and a probe was recorded on text.
        number = "float" if expression.pop("widen") else None
        known = kinds if expression["probe"] is None else {}
        expression["kinds"] = [known.get(column, number) for column in expression["columns"]]
        expression["fills"] = []
        del expression["compares"]
    return state


def _from_2(state: State) -> State:
    """Rename the fields that hold rows, and add effects and degrees of freedom."""
    record = state["record"]
    model = record["model"]
    model["indexed"] = model.pop("labelled")
    data = model["data"] = model.pop("rows")
    if data is not None:
        data |= {TAG: "labeled data", "fit_weights": data.pop("weights"), "effect_codes": None}
    fit_data = record["fit_data"] = record.pop("fit_rows")
    if fit_data is not None:
        fit_data[TAG] = "fit data"
    model |= {"kind": "linear", "effects": None}
    record |= dict.fromkeys(["effects", "within_rsquared", "unused_freedom"])
    for fit in ("ours", "classical", "robust"):
        record[fit]["freedom"] = None
    settings, clusters = record["settings"], record["clusters"]
    details = {} if clusters is None else {"groups": [None], "clusters": [clusters]}
    settings |= {"cov_label": settings["cov_type"], "cov_details": details, "small_sample": False}
    return state


def _from_7(state: State) -> State:
    """Gather into sections what each feature kept in fields of the record."""
    record = state["record"]
    model = record["model"]
    model["kind"] = _model_section(model)
    model["weighted_by"] = [name for name in model.pop("weighting").split(", ") if name]
    record["fell_back"] = bool(np.isnan(record["params_learner"]).all())
    record["design"] = _design_section(record)

    within_rsquared = record.pop("within_rsquared")
    if record["effects"] is not None:
        record["effects"]["within_rsquared"] = within_rsquared
    probabilities = (record["fit_data"] or {}).pop("label_prob", None)
    if record.get("labeling") is not None:
        record["labeling"]["probabilities"] = probabilities
        record["settings"]["estimates_label_prob"] = True
    planning = {
        TAG: "planning",
        "variance_from_labels": record.pop("falling", None),
        "clusters_partly_labeled": record.pop("labeled_singly", False),
    }
    names = "effects", "margins", "linearity", "stand_ins", "labeling"
    sections = [record.pop(name, None) for name in names]
    record["sections"] = [*filter(None, sections), planning]
    for note in record["notes"]:
        if note["category"] == "InferenceWarning":
            note |= _scope_of_warning(note["text"], model["names"])
    return state


def _scope_of_warning(text: str, names: list[str]) -> State:
    """Read from a warning of 0.2.0 or earlier which tests it doubts. By default it doubts all."""
    if re.search("had negative eigenvalues|no finite estimate was found", text):
        return {"coefficients": []}
    for pattern, reason in _NARROW_WARNINGS.items():
        if match := re.match(pattern, text):
            listed = re.sub(r" \([\d.]+\)(?=, |$)", "", match[1])  # less any degrees of freedom
            named = [name for name in names if f", {name}, " in f", {listed}, "]
            is_whole_list = len(", ".join(named)) == len(listed)  # a long one was cut short
            return {"reason": reason, "coefficients": named if is_whole_list else None}
    return {}


def _model_section(model: State) -> State:
    effects, offsets = model.pop("effects"), model.pop("offsets", {})
    if model["kind"] != "linear":
        return {TAG: "glm", "family_name": model["kind"], "offsets": offsets}
    return effects or {TAG: "least squares"}


def _design_section(record: State) -> State:
    split, experiment = record.pop("split"), record.pop("experiment", None)
    sources = (record.get("stand_ins") or {}).pop("sources", None)
    if sources is not None:
        return {TAG: "regressors", "sources": sources}
    if experiment is not None:
        experiment.pop("reweighted", None)  # formats 5 and 6 stored it, and nothing read it
    return split or experiment or {TAG: "outcome"}


def _column(values: Any, levels: Any) -> Any:
    if levels is None:
        return values
    return _tagged("categorical", values, _tagged("categories", *levels))


def _tagged(tag: str, *parts: Any) -> State:
    return {TAG: tag, "parts": list(parts)}


# By the last format that needs each. Formats 3 to 6 differ from 7 only in lacking fields.
MIGRATIONS: dict[int, Callable[[State], State]] = {1: _from_1, 2: _from_2, 7: _from_7}
