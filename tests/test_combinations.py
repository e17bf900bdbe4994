"""Every pair of features gives a checked result, or is refused as the table says."""

import itertools
import pickle
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pytest
import statsmodels.formula.api as smf
from sklearn.naive_bayes import GaussianNB

from mlsig import MLAdjLogit, MLAdjOLS, MLAdjPoisson, OptionError
from mlsig._covariance import choice as rules
from mlsig._covariance.choice import RULES
from mlsig._covariance.cluster import Cluster
from mlsig._fit import combinations as table

from .glm.helpers import fit as fit_kind
from .helpers import Cubic, assert_same, fit
from .panels.helpers import clustered, make_panel

DATA, POOL = (
    make_panel(n, seed).assign(
        treat=np.arange(n) % 2,
        guess=lambda d: d.x1 + np.sin(d.k),
        event=lambda d: d.y > 6,
        chance=lambda d: (d.f / 6).clip(0, 1),
    )
    for n, seed in ((300, 1), (400, 2))
)
KEYWORDS = {
    table.SPLIT: [{"method": "split"}],
    table.SAMPLE: [{"target": "sample"}],
    table.GUARD: [{"tail_guard": True}],
    table.SMALL: [{"small_sample": True}],
    table.WEIGHTS: [{"weights": "w"}],
    table.PROBABILITIES: [{"label_prob": "p"}],
    table.EFFECTS: [{"absorb": ["id", "k"]}],
    table.DASK: [{"unlabeled": dd.from_pandas(POOL, npartitions=3)}],
    table.RANDOMIZED: [{"randomized": "treat"}],
    table.POOL: [{"unlabeled": POOL}],
    table.GIVEN: [{"predictions": "f"}],
    # The built-in model would find these rows labeled at random, and change nothing.
    table.ESTIMATED: [{"label_prob": GaussianNB(var_smoothing=0)}],
    table.REGRESSORS: [{"predictions": {"x1": "guess"}}],
    "clusters": [clustered("id", rule.name) for rule in RULES if rule.kind == "clusters"],
    "two-way clusters": [clustered(["id", "t"])],
    "HAC": [{"cov_type": "HAC", "cov_kwds": {"time": "t", "maxlags": 2}}],
    table.LINEAR: [{"kind": MLAdjOLS}],
    table.LOGIT: [{"kind": MLAdjLogit}],
    table.POISSON: [{"kind": MLAdjPoisson, "exposure": "x2"}],
    table.OFFSET: [{"offset": "p"}, {"exposure": "p"}],
}
REFUSED = {frozenset([one, other]) for one, others, _ in table.REFUSED for other in others}
ALTERNATIVES = (
    {*table.DEPENDENT},
    {table.POOL, table.DASK},
    {table.PROBABILITIES, table.ESTIMATED},
    {table.GIVEN, table.REGRESSORS},
    {table.POOL, table.ESTIMATED},  # which always go together
    {table.LINEAR, table.LOGIT, table.POISSON},
)
IMPLIED = {table.LINEAR, table.OFFSET}  # by naming no model, and by Poisson's keywords
PAIRS = [
    pair
    for pair in itertools.combinations(table.FEATURES, 2)
    if not any({*pair} <= one for one in ALTERNATIVES)
    and (frozenset(pair) in REFUSED or not IMPLIED & {*pair})
]


def changed(frame):
    """Other units for the outcome and the weights, and other names for the ids."""
    frame = frame.assign(y=3 * frame.y, f=3 * frame.f)
    return frame.assign(w=7 * frame.w, id="u" + frame.id.astype(str), t=2 * frame.t)


@pytest.mark.parametrize("pair", PAIRS, ids=" with ".join)
def test_each_pair(pair):
    def run(options, data=DATA, pool=POOL, lean=True):
        fixed = {} if "method" in options else {"learner_weight": 0.5}
        pooled = {} if {table.RANDOMIZED, table.POOL} & {*pair} else {"unlabeled": pool}
        options = {"kind": MLAdjOLS, "learner": Cubic(), **pooled, **fixed, **options}
        outcome = "y" if options["kind"] is MLAdjOLS else "event"
        if outcome == "event" and options.get("predictions") == "f":
            options["predictions"] = "chance"
        return fit_kind(data=data, formula=f"{outcome} ~ treat + x1 + x2 + z", lean=lean, **options)

    for first, second in itertools.product(*(KEYWORDS[feature] for feature in pair)):
        if frozenset(pair) in REFUSED:
            with pytest.raises(OptionError):
                run(first | second)
            continue
        result = run(first | second, lean=False)
        local = {key: value for key, value in (first | second).items() if key != "unlabeled"}
        pool = {"unlabeled": changed(POOL)} if table.POOL in pair else {}
        again = run(local | pool, changed(DATA), changed(POOL))
        scale = 1 if "kind" in local else 3
        np.testing.assert_allclose(again.conf_int(), scale * result.conf_int(), 1e-6)
        if table.DASK in pair:
            assert_same(result, run(local))
            continue
        for alone in (first, second):  # neither is ignored
            assert not np.allclose(*(r.conf_int()[-3:] for r in (run(alone), result)), 1e-9, 0)


def test_the_docs_show_the_table():
    page = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    for feature, others, _ in table.REFUSED:
        assert f"| {feature} | {', '.join(others)} |" in page.replace("`", "").replace('"', "'")


def test_a_new_covariance_is_one_class_and_one_entry(monkeypatch):
    class CR0(Cluster):
        name = "CR0"

        def scores(self, sums, size):
            return sums

    monkeypatch.setattr(rules, "RULES", (*RULES, CR0))
    result = fit(DATA, "y ~ x1 | k", debias=False, small_sample=True, **clustered("id", "CR0"))
    theirs = smf.ols("y ~ x1 + C(k)", DATA).fit(
        cov_type="cluster", cov_kwds={"groups": DATA.id, "use_correction": False}
    )
    loaded = pickle.loads(pickle.dumps(result))
    np.testing.assert_allclose([loaded.bse.x1, loaded.ols_robust.bse.x1], theirs.bse.x1)
    assert "CR0, small sample" in str(loaded.summary())
