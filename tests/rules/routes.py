"""Every model under every design that it takes, for the rules that must hold for them all."""

import warnings

import dask.dataframe as dd
import pytest

from mlsig import MLSigWarning

from ..fit.options import DATA, POOL, fit_with, keywords_of
from ..fit.test_combinations import is_refused

MODELS = [[], ["effects"], ["logit"], ["poisson"]]
DESIGNS = [
    [],
    ["unlabeled"],
    ["unlabeled", "predictions"],
    ["unlabeled", "stand-in"],
    ["unlabeled", "regressors"],
    ["unlabeled", "estimated"],
    ["dask"],
    ["randomized"],
    ["blocks"],
    ["absorbed blocks"],
    ["split"],
    ["focus"],
]
ROUTES = [
    [*model, *design]
    for model in MODELS
    for design in DESIGNS
    if not is_refused([*model, *design]) and {*model, *design} != {"effects", "absorbed blocks"}
]


def over_routes(*further):
    """Parametrize a test by `route`, with the further options, wherever those are allowed."""
    routes = [[*route, *further] for route in ROUTES if not is_refused([*route, *further])]
    return pytest.mark.parametrize("route", routes, ids=lambda names: "+".join(names) or "plain")


def shifted(rows):
    """Make the unlabeled rows, of which there are 400, differ from the labeled ones."""
    return rows.assign(z=rows.z + 0.5 * (len(rows) == 400))


def fit_route(route, change=lambda rows: rows, **keywords):
    """Fit with `change` applied to all rows, and return the result and its warnings' texts."""
    if "unlabeled" in keywords_of(route):
        unlabeled = change(POOL)
        if "dask" in route:
            unlabeled = dd.from_pandas(unlabeled, npartitions=2)
        keywords.setdefault("unlabeled", unlabeled)
    if "estimated" in route:
        keywords.setdefault("label_prob", "estimate")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MLSigWarning)
        result = fit_with(route, change(DATA), **keywords)
    return result, [str(warning.message) for warning in caught]
