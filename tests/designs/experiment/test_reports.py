"""The regression with controls, the note on the gain, and the note under a table."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

from mlsig import DataWarning, InferenceWarning, MLAdjOLSResults

from ...helpers import CLUSTERED, assert_same
from .helpers import make_trial, text_of, trial

BLOCKED = {"formula": "y ~ blocked", "randomized": "blocked", "blocks": "block"}
PAIRED = {"formula": "y ~ paired", "randomized": "paired", "blocks": "pair"}
WITH_BLOCKS = "y ~ blocked + x + z + C(block)"


@pytest.mark.parametrize(
    ("options", "formula", "cov_type"),
    [
        ({}, "y ~ treat + x + z", "HC3"),
        ({"formula": "y ~ x + treat * female"}, "y ~ treat * female + x + z", "HC3"),
        ({"formula": "y ~ 0 + C(treat)"}, "y ~ 0 + C(treat) + center(x) + center(z)", "HC3"),
        (BLOCKED, WITH_BLOCKS, "HC3"),
        (BLOCKED | {"features": None}, "y ~ blocked + C(block)", "HC3"),
        (BLOCKED | {"features": ["block", "x", "z"]}, WITH_BLOCKS, "HC3"),
        (BLOCKED | {"formula": "y ~ blocked | block"}, WITH_BLOCKS, "HC3"),
        (BLOCKED | {"formula": "y ~ blocked + C(block)"}, WITH_BLOCKS, "HC3"),
        (BLOCKED | {"weights": "w", "cov_type": "HC1"}, WITH_BLOCKS, "HC1"),
        (BLOCKED | CLUSTERED, WITH_BLOCKS, "cluster"),
        (PAIRED, "y ~ paired + x + z + C(pair)", "HC2"),
    ],
)
def test_the_regression_with_controls_is_statsmodels(data, options, formula, cov_type):
    result = trial(data, learner="linear", **options)
    weights = data.w if "weights" in options else 1.0
    cov_kwds = {"groups": data.id} if cov_type == "cluster" else None
    theirs = smf.wls(formula, data, weights=weights).fit(cov_type=cov_type, cov_kwds=cov_kwds)
    section = result._record.design
    terms = result.params.index[section.depends_on_arm]
    assert_allclose(section.with_controls.params, theirs.params[terms])
    assert_allclose(section.with_controls.bse, theirs.bse[terms])
    assert f"(robust: {cov_type}) ====" in text_of(result).split("LS with controls:")[1]


def test_pairs_of_clusters_are_clustered_by_pair(data):
    data = data.assign(pair=data.id // 2, treat=data.id % 2)
    result = trial(data, learner="linear", blocks="pair", **CLUSTERED)
    columns = ["y", "treat", "x", "z"]
    within = data[columns] - data.groupby("pair")[columns].transform("mean")
    theirs = smf.ols("y ~ treat + x + z", within).fit("pinv", "cluster", {"groups": data.pair})
    assert_allclose(result._record.design.with_controls.bse, theirs.bse.treat)
    assert "(robust: cluster, by block)" in text_of(result)


@pytest.mark.parametrize(
    "options",
    [
        {"features": None},
        {"formula": "y ~ treat + x + z"},
        BLOCKED | {"formula": "y ~ blocked | block", "features": None},
        BLOCKED | {"formula": "y ~ 0 + C(blocked)"},  # the effects would absorb an arm's mean
    ],
)
def test_controls_are_not_shown_if_they_add_nothing_or_change_the_terms(data, options):
    assert "with controls" not in text_of(trial(data, learner="linear", **options))


def test_more_blocks_than_the_jackknife_takes_cost_only_the_controls():
    data = make_trial(1200)
    result = trial(data, learner="linear", **PAIRED, **CLUSTERED | {"cov_type": "CR3"})
    assert "with controls" not in text_of(result)


def test_complete_blocks_get_no_warning(data):
    data = data.assign(y=data.y.mask(data.index % 5 == 0))
    assert trial(data, learner="linear", **BLOCKED).diagnostics.warnings == ()


def note(result):
    return result._record.design.table_note(result._record)


def test_the_table_names_the_covariates_and_the_learners_with_weight(data):
    data = data.assign(z=data.z.mask(data.index < 9), empty=np.nan)
    options = {"features": "np.exp(x) + z + arm + empty", "learner_weight": [1, 0]}
    assert note(trial(data, "y ~ treat * female", **options)) == (
        "The estimates are adjusted for female, x, z and arm, with cross-fitted predictions from "
        "the spline learner."
    )
    assert "the spline and linear learners." in note(trial(data, learner_weight=[0.5, 0.5]))


def test_it_says_when_nothing_was_adjusted(data):
    assert note(trial(data, learner="linear", learner_weight=0)) == (
        "Predictions of the outcome from x and z got no weight, so they do not adjust the "
        "estimates."
    )
    assert note(trial(data, features=None)) == "No covariates were added to the regression."


@pytest.mark.parametrize("design", [{}, BLOCKED, PAIRED])
@pytest.mark.parametrize("others", [[], ["x"]])
def test_an_id_among_the_features_changes_nothing(data, design, others):
    data = data.assign(name=[f"p{i}" for i in data.index])
    with pytest.warns(DataWarning, match="name has too few labeled rows"):
        result = trial(data, learner="linear", features=[*others, "name"], **design)
    expected = trial(data, learner="linear", features=others or None, **design)
    assert_same(result, expected)
    assert note(result) == note(expected)


def test_raw_text_is_named_if_a_pipeline_reads_it(data):
    data = data.assign(name=[f"p{i}" for i in data.index])
    data["text"] = np.where(data.x > 0.5, "good ", "bad ") + data.name
    learner = make_pipeline(make_column_transformer((TfidfVectorizer(), "text")), Ridge())
    result = trial(data, learner=learner, features=["text", "name"])
    assert result.bse["treat"] < 0.9 * result.ols_robust.bse["treat"]
    assert "adjusted for text, with" in note(result)


def test_it_says_how_the_blocks_were_treated(data):
    within = "learner. The arms are compared within 3 blocks of block."
    weighted = "weighted to the arms' overall shares, so that its effects count by its size."
    reweighted = note(trial(data, learner="linear", **BLOCKED))
    assert within in reweighted and reweighted.endswith(weighted)
    absorbed = trial(data, learner="linear", **BLOCKED | {"formula": "y ~ blocked | block"})
    assert note(absorbed).endswith(within)
    unnamed = trial(data, learner="linear", **PAIRED | {"blocks": data.pair.to_numpy()})
    assert note(unnamed).endswith("within 120 blocks.")
    with pytest.warns(DataWarning, match="Left out 2 of the 120 blocks"):
        result = trial(data.drop([0, 2]), learner="linear", **PAIRED)
    assert note(result).endswith(
        "118 blocks of pair. That leaves out 2 blocks in which an arm is missing."
    )


def test_it_uses_labels_and_counts_what_it_cannot_name(data):
    data.attrs["variable_labels"] = {"x": "Baseline score", "block": "Site"}
    found = note(trial(data, learner="linear", **BLOCKED))
    assert "for Baseline score and z," in found and "3 blocks of Site." in found
    record = trial(data, learner="linear")._record
    many = replace(record.design, covariates=[f"v{j}" for j in range(25)])
    assert "v18, v19 and 5 more, with" in many.table_note(record)


def test_a_saved_result_keeps_both_notes(data, tmp_path):
    result = trial(data, learner="linear", **BLOCKED)
    result.save(tmp_path / "result.pickle", remove_data=True)
    loaded = MLAdjOLSResults.load(tmp_path / "result.pickle")
    assert (note(loaded), text_of(loaded)) == (note(result), text_of(result))


@pytest.mark.parametrize(
    ("formula", "start"),
    [
        ("y ~ treat + x", "The estimates are adjusted for baseline covariates"),
        ("y ~ treat + treat:x", "The estimates are adjusted for baseline covariates"),
        ("y ~ C(treat)", "No covariates"),
    ],
)
def test_an_older_file_without_features_goes_by_its_formula(data, formula, start):
    record = trial(data, formula, features=None, learner_weight=[1, 0])._record
    assert replace(record.design, covariates=None).table_note(record).startswith(start)


def test_an_older_file_says_what_it_knows():
    result = MLAdjOLSResults.load(Path(__file__).parents[2] / "saved/format7-experiment.pickle")
    assert note(result).startswith("The estimates are adjusted for baseline covariates, with")
    assert "those of robust OLS and" in text_of(result)


@pytest.mark.parametrize(
    ("options", "reason", "ours_only"),
    [
        ({"features": ["later"]}, "covariates differ", False),
        ({"weights": "leaning"}, "weights differ", True),
        ({"formula": "y ~ odd | twin", "randomized": "odd", **CLUSTERED}, "use up", False),
    ],
)
def test_warnings_give_a_table_its_reason(data, options, reason, ours_only):
    data = data.assign(later=data.z + data.treat, leaning=data.w + 0.4 * data.treat)
    with pytest.warns(InferenceWarning):
        result = trial(data.assign(odd=data.id % 2, twin=data.id // 2), learner="linear", **options)
    (found,) = (note for note in result._record.notes if note.doubts_tests)
    assert reason in found.reason and found.ours_only == ours_only
