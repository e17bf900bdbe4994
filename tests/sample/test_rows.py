"""One row mask for everything, and per-row arguments."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from mlsig import DataError, MLAdjOLS, OptionError

from ..helpers import CLUSTERED, FORMULA, assert_same, fit, model


def clustered(groups):
    return {"cov_type": "cluster", "cov_kwds": {"groups": groups}}


@pytest.mark.parametrize(
    "form",
    [
        lambda column, kept: column.name,
        lambda column, kept: column,
        lambda column, kept: column.sample(frac=1, random_state=0),
        lambda column, kept: column[kept][::-1],
        lambda column, kept: column.to_numpy(),
        lambda column, kept: column.to_numpy()[kept],
        lambda column, kept: column.tolist(),
        lambda column, kept: column.to_frame(),
    ],
)
def test_per_row_arguments_follow_dropped_rows(data, form):
    data = data.set_axis(data.index * 3 + 5)
    kept = (data.k > 1).to_numpy()
    gappy = data.assign(x1=data.x1.where(kept), w=data.w.where(kept))
    w, p, ids = (form(gappy[name], kept) for name in ("w", "p", "id"))
    result = fit(gappy, weights=w, label_prob=p, **clustered(ids))
    assert_same(result, fit(data[kept], weights="w", label_prob="p", **CLUSTERED))


def test_repeated_labels_are_tracked_by_position(data):
    twice = data.assign(x1=data.x1.mask(data.index == 3)).set_axis([*range(100)] * 2)
    result = fit(twice, weights=twice.w)
    assert_same(result, fit(data.drop(3), weights="w"))
    assert np.flatnonzero(result.predict(twice).isna()).tolist() == [3]
    with pytest.raises(DataError, match="labels repeat"):
        fit(twice, weights=twice.w[::-1])


def test_subset(data):
    data, keep = data.set_axis(data.index + 1000), (data.k > 1).to_numpy()
    expected = fit(data[keep], weights="w")
    for subset in (keep, data.k > 1, (data.k > 1)[::-1], data.index[keep]):
        assert_same(fit(data, subset=subset, weights=data.w.to_numpy()), expected)
    for subset in ("k > 1", keep * 1, [5]):
        with pytest.raises(OptionError, match="subset"):
            fit(data, subset=subset)


def test_missing_raise(data):
    with pytest.raises(DataError, match=r"missing in x2 \(1\)"):
        model(data.assign(x2=data.x2.mask(data.index == 0)), missing="raise")
    with pytest.raises(DataError, match=r"x2 \(200\). No row is complete"):
        model(data.assign(x2=np.nan))


def test_zero_weights_drop_rows(data, pool):
    zeroed = [frame.assign(w=frame.w * (frame.g != "c")) for frame in (data, pool)]
    kept = [frame[frame.g != "c"] for frame in (data, pool)]
    results = (
        fit(a, learner=None, predictions="f", unlabeled=b, weights="w") for a, b in (zeroed, kept)
    )
    assert_same(*results)


def test_label_prob_without_unlabeled_rows_is_inverse_weighting(data):
    theirs = smf.wls(FORMULA, data, weights=1 / data.p).fit(cov_type="HC3")
    assert_same(fit(data, label_prob="p", debias=False), theirs)


@pytest.mark.parametrize(
    ("column", "value", "keywords", "message"),
    [
        ("w", -1, {"weights": "w"}, "negative.* in 1 row"),
        ("w", np.nan, {"weights": "w"}, "weights is missing"),
        ("p", 0, {"label_prob": "p"}, r"outside \(0, 1\]"),
        ("p", 1.5, {"label_prob": "p"}, r"\(1.5\)"),
        ("id", np.nan, CLUSTERED, "cluster id is missing in data, in 1 row"),
        ("f", np.nan, {"predictions": "f"}, "prediction 'f' is missing"),
    ],
)
def test_bad_values(data, column, value, keywords, message):
    with pytest.raises(DataError, match=message):
        fit(data.assign(**{column: data[column].mask(data.index == 4, value)}), **keywords)


def test_cluster_ids_of_any_type(data, pool):
    expected = fit(data, unlabeled=pool, **CLUSTERED)
    for convert in (
        lambda s: s.astype(str),
        lambda s: s.astype("category"),
        lambda s: s + 2**60,
        lambda s: s / 8,
    ):
        a, b = (frame.assign(id=convert(frame.id)) for frame in (data, pool))
        assert_same(fit(a, unlabeled=b, **CLUSTERED), expected)
    assert_same(fit(data, unlabeled=pool.astype({"id": float}), **CLUSTERED), expected)
    assert_same(fit(data, unlabeled=pool, **clustered(data["id"])), expected)
    assert_same(fit(data, unlabeled=pool, **clustered((data.id.to_numpy(), pool.id))), expected)
    with pytest.raises(DataError, match="numbers in data and text in unlabeled"):
        fit(data, unlabeled=pool.astype({"id": str}), **CLUSTERED)
    with pytest.raises(OptionError, match="covers only the labeled rows"):
        fit(data, unlabeled=pool, **clustered(data.id.to_numpy()))


class TestArrays:
    @pytest.fixture
    def design(self):
        return lambda frame: frame[["x1", "x2"]].assign(const=1.0)[["const", "x1", "x2"]]

    def test_they_equal_the_formula(self, data, pool, design):
        pairs = {
            name: (data[c].to_numpy(), pool[c].to_numpy())
            for name, c in (("features", "z"), ("predictions", "f"), ("weights", "w"))
        }
        X, rest = design(data).to_numpy(), design(pool).to_numpy()
        result = MLAdjOLS(data.y.to_numpy(), X, "spline", unlabeled=rest, **pairs).fit()
        keywords = {"features": "z", "predictions": "f", "weights": "w"}
        assert_same(result, fit(data, "y ~ x1 + x2", unlabeled=pool, **keywords))
        assert type(result.params) is type(result.cov_params()) is type(result.resid) is np.ndarray
        assert result.cov_e.index.tolist() == ["const", "x1", "x2"]
        assert_allclose(result.predict(X[0]), result.fittedvalues[:1])

    def test_frames_are_matched_by_name(self, data, pool, design):
        result = MLAdjOLS(
            data.y[::-1], design(data), "spline", unlabeled=pool.assign(const=1)
        ).fit()
        assert_same(result, fit(data, "y ~ x1 + x2", unlabeled=pool))
        assert result.params.index.tolist() == ["const", "x1", "x2"]
        assert_allclose(result.predict(design(data).iloc[:, ::-1]), result.fittedvalues)

    def test_missing_outcomes(self, data, pool, design):
        both = pd.concat([data, pool])
        y, X = both.y.to_numpy(), design(both).to_numpy()
        result = MLAdjOLS(y, X, unlabeled="missing", predictions=both.f.to_numpy()).fit()
        assert_same(result, fit(data, "y ~ x1 + x2", None, unlabeled=pool, predictions="f"))

    def test_later_changes_do_not_reach_the_model(self, data, design):
        y, X = np.array(data.y), np.array(design(data), order="F")
        result = MLAdjOLS(y, X, "linear").fit()
        before = result.resid
        y[:], X[:] = 0, 0
        assert_allclose(result.resid, before)

    def test_bad_shapes(self, data, pool, design):
        X, rest = design(data).to_numpy(), design(pool).to_numpy()
        with pytest.raises(DataError, match="same rows"):
            MLAdjOLS(data.y[1:], X)
        with pytest.raises(DataError, match="2 columns and exog 3"):
            MLAdjOLS(data.y, X, unlabeled=rest[:, 1:])
        with pytest.raises(OptionError, match=r"pair, \(labeled, unlabeled\)"):
            MLAdjOLS(data.y, X, unlabeled=rest, predictions=data.f)
        with pytest.raises(OptionError, match="from_formula"):
            MLAdjOLS("y ~ x1", data)
