"""Every pair of options either is refused as docs/api.md says, or agrees with an oracle.

Neither that page nor the oracle reads the package's declarations. So declaring a pair fails a test
until the page says so, and then fails another unless the numbers are right.
"""

import itertools
import re
from pathlib import Path

import numpy as np
import pytest

from mlsig import MLAdjOLS, OptionError, _support
from mlsig._fit.reasons import REASONS
from mlsig._models.glm.model import LogitModel

from ..helpers import assert_same
from . import oracle
from .options import DATA, OPTIONS, POOL, conflict, fit_with, keywords_of

# Perfect predictions, and probabilities that did not choose the labeled rows, both get warnings.
pytestmark = pytest.mark.filterwarnings("ignore::mlsig.MLSigWarning")

# What the docs call each option, and anything that it implies.
PHRASES = {
    "split": {"method='split'"},
    "sample": {"target='sample'"},
    "estimated": {"an estimated label_prob"},
    "effects": {"absorbed effects"},
    "blocks": {"randomized"},
    "absorbed blocks": {"randomized", "absorbed blocks"},
    "dask": {"a Dask pool", "unlabeled"},
    "stand-in": {"predictions"},
    "regressors": {"predicted or missing regressors"},
    "cluster": {"clusters"},
    "CR2": {"clusters"},
    "CR3": {"clusters"},
    "two-way": {"two-way clusters"},
    "logit": {"MLAdjLogit"},
    "poisson": {"MLAdjPoisson"},
    "exposure": {"offset or exposure"},
}


def documented_refusals():
    page = (Path(__file__).parents[2] / "docs" / "api.md").read_text(encoding="utf-8")
    table = page.split("## What does not combine")[1].split("\n## ")[0]
    rows = re.findall(r"^\| (.+) \| (.+) \|$", table.replace("`", "").replace('"', "'"), re.M)
    return {frozenset([option, other]) for option, rest in rows[2:] for other in rest.split(", ")}


REFUSED = documented_refusals()


def phrases_of(names):
    phrases = {phrase for name in names for phrase in PHRASES.get(name, {name})}
    return phrases if "kind" in keywords_of(names) else phrases | {"MLAdjOLS"}


def is_refused(names):
    return any(pair <= phrases_of(names) for pair in REFUSED)


def completed(pair):
    """With unlabeled rows where they are allowed, and with the model that takes an exposure."""
    names = list(pair)
    if "exposure" in pair and not conflict([*names, "poisson"]):
        names.append("poisson")
    if not conflict([*names, "unlabeled"]) and not {"randomized", "focus"} & {*keywords_of(names)}:
        names.append("unlabeled")
    return names


PAIRS = [pair for pair in itertools.combinations(OPTIONS, 2) if not conflict(pair)]
ALLOWED = [pair for pair in PAIRS if not is_refused(completed(pair))]
ALONE = [(name,) for name in OPTIONS if name not in ("estimated", "exposure")]
ids = " with ".join


@pytest.mark.parametrize("pair", [pair for pair in PAIRS if is_refused(pair)], ids=ids)
def test_a_documented_refusal(pair):
    names = pair
    if "estimated" in pair and not conflict([*pair, "unlabeled"]):  # which it needs
        names = [*pair, "unlabeled"]
    with pytest.raises(OptionError, match=r"cannot be used with|no debias term|would ignore"):
        fit_with(names)


@pytest.mark.parametrize("names", [*ALONE, *map(completed, ALLOWED)], ids=ids)
def test_any_other_pair_agrees_with_the_oracle(names):
    oracle.check(names)


def test_the_oracle_catches_a_false_declaration(monkeypatch):
    """A logit model has no code for absorbed effects, and would ignore them."""
    monkeypatch.setattr(LogitModel, "supports", LogitModel.supports | {_support.EFFECTS})
    with pytest.raises(AssertionError, match="Not equal to tolerance"):
        oracle.check(["logit", "effects"])


def in_other_units(frame):
    """Other units for the outcome and the weights, and other names for the ids."""
    frame = frame.assign(y=3 * frame.y, f=3 * frame.f)
    return frame.assign(w=7 * frame.w, id="u" + frame.id.astype(str), t=2 * frame.t)


# These repeat a default or what the test sets anyway, or are checked in another way.
MAY_BE_IDLE = {"debias", "learner_weight", "dask", "poisson"}


@pytest.mark.parametrize("pair", ALLOWED, ids=ids)
def test_units_do_not_matter_and_neither_option_is_ignored(pair):
    names = completed(pair)
    fixed = {} if {"split", "focus"} & {*pair} else {"learner_weight": 0.5}
    result = fit_with(names, **fixed)
    assert "Corrected estimates" in str(result.summary())
    pool = {"unlabeled": in_other_units(POOL)} if "unlabeled" in keywords_of(names) else {}
    again = fit_with(names, in_other_units(DATA), lean=True, **fixed, **pool)
    scale = 3 if keywords_of(names).get("kind", MLAdjOLS) is MLAdjOLS else 1
    np.testing.assert_allclose(again.conf_int(), scale * result.conf_int(), 1e-6)
    if "dask" in pair:
        assert_same(result, fit_with(names, lean=True, unlabeled=POOL, **fixed))
    for name in set(pair) - MAY_BE_IDLE:
        others = [other for other in names if other != name]
        if name == "unlabeled" and "estimated" in pair:  # which cannot do without it
            continue
        without = fit_with(others, lean=True, **fixed)
        assert not np.allclose(without.conf_int()[-3:], result.conf_int()[-3:], 1e-9, 0), name


def test_every_name_that_can_be_declared_is_tried():
    declared = {
        value for name, value in vars(_support).items() if name.isupper() and type(value) is str
    }
    defaults = {_support.LINEAR, _support.OUTCOME, _support.INDEPENDENT}
    assert declared == phrases_of(OPTIONS) | defaults


def test_every_reason_is_for_a_documented_refusal():
    explained = {frozenset([option, other]) for option, others, _ in REASONS for other in others}
    assert explained <= REFUSED
