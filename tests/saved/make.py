"""Freezes results in the current format: python -m tests.saved.make

Run it once for each new format, and never overwrite the files of an older one.
"""

import json
from pathlib import Path

import numpy as np

from mlsig import MLAdjOLS
from mlsig._results.saving import FORMAT

from ..helpers import CLUSTERED, make_frame

NEW = {"x1": [0.5, -0.5], "x2": [1.5, 2.5], "g": ["a", "c"]}


def readings(result):
    values = {
        "params": result.params,
        "cov": result.cov_params(),
        "cov_e": result.cov_e,
        "pvalues": result.pvalues,
        "chi2": result.chi2,
        "resid": result.resid,
        "robust": result.ols_robust.bse,
        "predictions": result.learner_predictions.fillna(0),
        "heldout_r2": result.diagnostics.heldout_r2,
        "predict": result.predict(NEW),
        "bounds": result.bounds().table["bound"] if result.cov_type == "split" else 0,
    }
    return {name: np.ravel(value).tolist() for name, value in values.items()}


if __name__ == "__main__":
    data, pool = make_frame(80, 1), make_frame(200, 2)
    formula = "y ~ center(x1) + np.log(x2) + C(g, Treatment('b'))"
    for name, weights, options in (
        ("crossfit", "w", CLUSTERED),
        ("split", None, {"method": "split"}),
    ):
        result = MLAdjOLS.from_formula(formula, data, unlabeled=pool, weights=weights).fit(
            **options
        )
        stem = Path(__file__).parent / f"format{FORMAT}-{name}"
        with open(stem.with_suffix(".pickle"), "xb") as file:
            result.save(file)
        stem.with_suffix(".json").write_text(json.dumps(readings(result)) + "\n")
