import numpy as np
import pandas as pd
import pytest

from mlsig import DataError, DataWarning, MLAdjOLS, OptionError
from mlsig._unlabeled import scan

from ..helpers import CLUSTERED, FORMULA, assert_same, fit, make_frame


def test_missing_takes_the_rows_without_an_outcome(data, pool):
    keywords = {"features": "z", "predictions": "f", "weights": "w", **CLUSTERED}
    both = pd.concat([data, pool, pool[:1].assign(x1=np.nan)])
    result = fit(both, unlabeled="missing", **keywords)
    assert_same(result, fit(data, unlabeled=pool, **keywords))
    assert (result.nobs, result.nobs_unlabeled) == (200, 600)


def test_by_default_such_rows_are_dropped_with_a_hint(data, pool):
    result = fit(pd.concat([data, pool]))
    assert_same(result, fit(data))
    assert "600 rows lacking only the outcome. unlabeled='missing'" in result.summary().extra_txt


def test_the_layout_of_the_frame_does_not_matter(data, pool):
    other = pool.assign(g=pd.Categorical(pool.g, ["c", "x", "a", "b"]), extra="text").iloc[:, ::-1]
    assert_same(fit(data, unlabeled=other), fit(data, unlabeled=pool))


@pytest.mark.parametrize(
    "empty", [lambda p: p[:0], lambda p: pd.DataFrame(), lambda p: p.assign(x1=np.nan)]
)
@pytest.mark.filterwarnings("ignore:No row is unlabeled")
def test_no_usable_rows(data, pool, empty):
    assert_same(fit(data, unlabeled=empty(pool), **CLUSTERED), fit(data, **CLUSTERED))


def test_incomplete_rows_are_counted(data, pool):
    result = fit(data, unlabeled=pool.assign(x2=pool.x2.mask(pool.index < 7)))
    assert result.nobs_unlabeled == 593
    assert "Dropped 7 unlabeled rows" in result.summary().extra_txt


@pytest.mark.parametrize(
    ("change", "formula", "message"),
    [
        (lambda p: p.assign(g=p.g.mask(p.index < 2, "d")), FORMULA, r"in 2 rows \('d'\).*Merge"),
        (lambda p: p.assign(x2=p.x2 + 1), "y ~ bs(x2, df=4)", "defined from 1.* to 2.*upper_bound"),
        (lambda p: p.drop(columns="x2"), FORMULA, "unlabeled has no column 'x2'"),
        (lambda p: p.assign(x2=np.inf), FORMULA, "x2 is infinite in unlabeled, in 600 rows"),
        (lambda p: p.astype({"x2": str}), FORMULA, "x2 is numeric in data, but in unlabeled"),
        (lambda p: p.assign(x2=p.x2 * 1e12), FORMULA, "vastly outside"),
    ],
)
def test_bad_rows(data, pool, change, formula, message):
    with pytest.raises(DataError, match=message):
        fit(data, formula, unlabeled=change(pool))


def test_the_labeled_rows_again_among_the_unlabeled(data):
    with pytest.warns(DataWarning, match="count twice"):
        fit(data.sample(100, random_state=0), unlabeled=data)


def test_an_unknown_word(data):
    with pytest.raises(OptionError, match="'missing' or 'incomplete'"):
        fit(data, unlabeled="nan")


def test_predictions_replace_the_learner_unless_one_is_named(data, pool):
    keywords = {"unlabeled": pool, "predictions": ["f", "f2"]}
    alone = MLAdjOLS.from_formula(FORMULA, data, **keywords).fit()
    assert alone.learner_weights.index.tolist() == ["f", "f2"]
    assert_same(fit(data, learner=None, unlabeled=pool, predictions=data[["f", "f2"]]), alone)
    named = MLAdjOLS.from_formula(FORMULA, data, "auto", **keywords).fit()
    assert named.learner_weights.index.tolist() == ["f", "f2", "spline", "boosting"]


@pytest.mark.parametrize(
    "options", [{}, CLUSTERED, {**CLUSTERED, "cov_type": "CR3"}, {"method": "split"}]
)
def test_chunks_do_not_change_the_result(data, monkeypatch, options):
    pool = make_frame(30_000, 2)
    pool.loc[1000:3000, "x1"] = np.nan  # a whole chunk
    whole = fit(data, unlabeled=pool, features="z", **options)
    monkeypatch.setattr(scan, "_CHUNK_NUMBERS", 1)
    chunked = fit(data, unlabeled=pool, features="z", **options)
    assert_same(chunked, whole, 1e-10)
    pd.testing.assert_series_equal(
        chunked.diagnostics.shift_pvalues, whole.diagnostics.shift_pvalues
    )
