"""Sound labels and labeling probabilities get no warning, however they are saved."""

import dask.dataframe as dd
import numpy as np
import pytest

from mlsig import DataWarning

from ..designs.regressors.helpers import hide, make_rows
from ..helpers import assert_same, fit, model

ROWS = make_rows(1500).assign(p=lambda rows: rows.p / 3)
KNOWN = np.random.default_rng(0).random(1500) < ROWS.p
HIDDEN = hide(ROWS, "y", labeled=KNOWN)
OPTIONS = {"learner": "linear", "label_prob": "p"}


@pytest.mark.parametrize("filler", [0, np.nan, ""])
def test_placeholders_for_the_unlabeled_rows_probabilities_change_nothing(filler):
    expected = fit(HIDDEN, unlabeled="missing", **OPTIONS)
    rows = HIDDEN.assign(p=[p if known else filler for p, known in zip(ROWS.p, KNOWN, strict=True)])
    assert_same(fit(rows, unlabeled="missing", **OPTIONS), expected)
    for pool in rows[~KNOWN], dd.from_pandas(rows[~KNOWN], 3), rows[~KNOWN].drop(columns="p"):
        assert_same(fit(rows[KNOWN], unlabeled=pool, **OPTIONS), expected)


def test_a_few_chosen_rows_without_a_label_do_not_make_placeholders_real():
    rows = hide(HIDDEN.assign(p=ROWS.p * KNOWN), "y", labeled=ROWS.row > 50)
    assert fit(rows, unlabeled="missing", **OPTIONS).nobs == KNOWN[51:].sum()


@pytest.mark.parametrize("unused", [{"w": 0}, {"x1": np.nan}])
def test_rows_that_are_not_used_need_no_chance(unused):
    pool = HIDDEN[~KNOWN]
    more = pool.iloc[np.r_[: len(pool), :600]].reset_index(drop=True)
    more.loc[len(pool) :, ["p", *unused]] = [0, *unused.values()]
    results = (fit(ROWS[KNOWN], unlabeled=table, weights="w", **OPTIONS) for table in (more, pool))
    assert_same(*results)


@pytest.mark.parametrize("word", ["none", "unknown", "N/A"])
def test_a_label_that_the_stand_in_has_too_is_a_category(word):
    rows = hide(ROWS.replace({"c": word}), "g")
    assert len(model(rows, "I(g == 'a') ~ x1", predictions={"g": "g_hat"}).endog) == 200


@pytest.mark.parametrize("values", [[-1, 0, 1], [1, 50, 98, 99], [-9, -5, 3]])
def test_numbers_within_a_scale_are_no_codes(values):
    rows = hide(ROWS.assign(y=np.resize(values, 1500)), "y")
    assert len(model(rows, unlabeled="missing").endog) == 200


@pytest.mark.parametrize(
    ("term", "stand_in"),
    [
        ("I(g.str.lower() == 'a')", ROWS.g_hat.str.upper()),
        ("I(g == 'a')", ROWS.g_hat.replace({"b": "B"})),
        ("I(g == 'a')", ROWS.g_hat.mask(ROWS.row % 50 == 0, "unsure")),
        ("I(k > 3)", ROWS.k + ROWS.junk),
        ("I(k == 3)", ROWS.k.astype(str)),
    ],
)
def test_a_stand_in_that_the_term_can_read_may_be_spelled_otherwise(term, stand_in):
    rows = hide(ROWS.assign(guess=stand_in), term[2])
    assert len(model(rows, f"y ~ {term}", predictions={term[2]: "guess"}).endog) == 200


@pytest.mark.parametrize("predictions", [{"y": "guess"}, "guess", None])
def test_a_scale_from_minus_one_to_one_gets_at_most_a_note(predictions):
    score = (ROWS.y - ROWS.y.mean()) / ROWS.y.std()
    guess = score + np.random.default_rng(1).normal(size=1500)
    rows = ROWS.assign(y=score.round().clip(-1, 1).where(KNOWN), guess=guess.round().clip(-1, 1))
    result = fit(rows, "y ~ x1", "linear", unlabeled="missing", predictions=predictions)
    assert ("y is -1, 0 or 1" in " ".join(str(result.summary()).split())) == (predictions is None)


def test_na_is_a_place_only_among_places():
    def build(*levels):
        rows = HIDDEN.assign(region=np.resize(levels, 1500))
        model(rows, "y ~ x1 + region", "linear", unlabeled="incomplete")

    build("EU", "NA", "AS")
    build("EMEA", "NA", "APAC")
    build("ZA", "NA", "BW")
    with pytest.warns(DataWarning, match="region is 'NA' in"):
        build("YES", "NA", "NO")
