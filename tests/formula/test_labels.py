"""A term sees the user's own frame, index and all."""

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose

from mlsig import DataWarning, FormulaError, calibrate

from ..helpers import assert_same, fit, model


def column(data, term, **scope):
    return model(data, f"y ~ 0 + {term}", eval_env={"np": np, "pd": pd, **scope}).exog.squeeze()


@pytest.fixture
def ordered(data):
    return data.sort_values("y")


@pytest.fixture
def panel(data):
    index = pd.MultiIndex.from_product([range(40), range(2001, 2006)], names=["firm", "year"])
    return data.set_axis(index).sort_values("y")


def test_an_outside_series_of_the_sorted_frame(ordered):
    assert_allclose(column(ordered, "I(w * s.x1)", s=ordered), ordered.w * ordered.x1)


@pytest.mark.parametrize("term", ["v", "I(v + 0 * w)", "np.exp(v).apply(np.log)"])
def test_an_outside_series_in_another_order_is_matched_by_label(data, ordered, term):
    with pytest.warns(DataWarning, match="matched to the rows by label"):
        assert_allclose(column(ordered, term, v=data.x1), ordered.x1)


def test_a_transform_of_such_a_series(data, ordered):
    with pytest.warns(DataWarning, match="by label"):
        assert_allclose(column(ordered, "center(v)", v=data.x1), ordered.x1 - data.x1.mean())


@pytest.mark.parametrize("term", ["I(w > v)", "v"])
def test_an_outside_series_that_labels_cannot_match_is_refused(data, term):
    data = data.set_axis(data.id) if term == "v" else data
    with pytest.raises(FormulaError, match=r"identically-labeled|cannot be matched"):
        column(data.sort_values("y"), term, v=data.x1)


@pytest.mark.parametrize("term", ["v", "I(v + 0 * w)"])
def test_an_outside_series_without_the_labels_is_matched_by_position(data, term):
    filtered = data[data.k > 1]
    with pytest.warns(DataWarning, match="matched to the rows by position"):
        assert_allclose(column(filtered, term, v=filtered.x1.reset_index(drop=True)), filtered.x1)


@pytest.mark.filterwarnings("ignore:.*is undefined in")
@pytest.mark.parametrize(
    "term",
    [
        "x1.groupby(level=0).transform('mean')",
        "x1.groupby(level=0).cumsum()",
        "x1.groupby(level='firm').diff()",
        "x1.groupby('firm').shift()",
        "x1.sort_index().groupby('firm').shift().reindex(x1.index)",
        "x1.index.get_level_values('year')",
    ],
)
def test_terms_that_read_a_panels_index(panel, term):
    assert_allclose(column(panel, term), patsy.dmatrix(f"0 + {term}", panel).ravel())


def test_terms_that_read_dates_in_the_index(data, pool):
    data, pool = (
        frame.set_axis(pd.date_range("2000", periods=len(frame), freq=f"{3000 // len(frame)}D"))
        for frame in (data, pool)
    )
    result = fit(data, "y ~ x1 + x1.index.year", unlabeled=pool)
    named = [frame.assign(year=frame.index.year) for frame in (data, pool)]
    expected = fit(named[0], "y ~ x1 + year", unlabeled=named[1])
    assert_same(result, expected)
    assert_allclose(result.predict(pool), expected.predict(named[1]))
    assert_allclose(result.ols.predict(pool), expected.ols.predict(named[1]))
    with pytest.raises(FormulaError, match="reads the row labels"):
        calibrate("y ~ x1.index.year", data, draws=2)


@pytest.mark.parametrize("term", ["score[at]", "score.iloc[at]", "score[at + 0]", "score[s.at_]"])
@pytest.mark.parametrize("sort", [False, True])
def test_a_lookup_by_a_permutation_is_row_for_row(data, ordered, term, sort):
    at = np.random.default_rng(0).permutation(200)
    frame = (ordered if sort else data).assign(at=at, at_=at)
    assert_allclose(column(frame, term, score=data.z, s=frame), data.z.to_numpy()[at])


@pytest.mark.parametrize("index", ["sorted", "repeated", "panel"])
@pytest.mark.parametrize(
    "term",
    [
        "x1.groupby(g).apply(lambda v: v.cumsum())",
        "x1.groupby(g).expanding().sum()",
        "x1.groupby(g).expanding().sum().droplevel(0)",
    ],
)
def test_regrouped_rows_go_back_to_their_places(ordered, panel, index, term):
    frame = {"sorted": ordered, "repeated": ordered.set_axis(ordered.id.array), "panel": panel}[
        index
    ]
    assert_allclose(column(frame, term), frame.groupby("g").x1.cumsum())


def test_regrouping_by_a_level_of_the_index(panel):
    term = "x1.sort_index().groupby(level=0).cumsum()"
    assert_allclose(
        column(panel, term), panel.x1.sort_index().groupby(level=0).cumsum()[panel.index]
    )


def test_a_function_that_returns_a_fresh_series(ordered):
    assert_allclose(column(ordered, "pd.Series(x1.to_numpy())"), ordered.x1)
    assert_allclose(
        column(ordered, "I(w * pd.Series(x1.values, range(len(x1.index))) / w)"), ordered.x1
    )
    with pytest.warns(DataWarning, match="by position"):
        assert_allclose(column(ordered, "pd.Series(x1.to_numpy().cumsum())"), ordered.x1.cumsum())


@pytest.mark.parametrize("rows", ["sorted", "filtered", "panel"])
def test_a_fresh_series_beside_a_column(data, ordered, panel, rows):
    frame = {"sorted": ordered, "filtered": data[data.k > 1], "panel": panel}[rows]
    scope = {"fresh": lambda v: pd.Series(np.asarray(v)), "raw": frame.z.to_numpy()}
    assert_allclose(column(frame, "I(w * fresh(x1))", **scope), frame.w * frame.x1)
    means = column(frame, "fresh(x1).groupby(g).transform('mean')", **scope)
    assert_allclose(means, frame.groupby("g").x1.transform("mean"))
    with pytest.warns(DataWarning, match="by position"):
        assert_allclose(column(frame, "I(w * fresh(raw))", **scope), frame.w * frame.z)


@pytest.mark.parametrize("term", ["I(x1 - x1[0])", "looped(x1)"])
def test_a_subscript_is_a_label_as_in_patsy(ordered, term):
    def looped(values):
        return [values[i] for i in range(len(values))]

    with pytest.warns(DataWarning, match=r"reads rows by their labels.*\.iloc"):
        assert_allclose(column(ordered, term, looped=looped), patsy.dmatrix(term, ordered)[:, 1])


@pytest.mark.parametrize("repeated", [False, True])
def test_a_value_for_each_group_is_refused(panel, repeated):
    with pytest.raises(FormulaError, match="one value per row"):
        column(panel.droplevel("year") if repeated else panel, "x1.groupby(level=0).mean()")


@pytest.mark.filterwarnings("ignore:.*(is undefined in|by label)")
@pytest.mark.parametrize("sort", [False, True])
@pytest.mark.parametrize(
    ("inner", "outer"),
    [
        ("x1", ".groupby(g).transform('mean')"),
        ("x1", ".cumsum()"),
        ("x1", ".groupby(g).shift()"),
        ("pd.Series(x1.to_numpy())", ""),
        ("x1.groupby(g).rolling(1).mean()", ""),
        ("d.x1", ""),
        ("score[at]", ""),
    ],
)
def test_a_transform_learns_from_the_rows_used_and_applies_to_all(data, inner, outer, sort):
    frame = data.assign(y=data.y.mask(data.x1 > 1))
    frame = frame.sort_values("z") if sort else frame
    frame["at"] = np.random.default_rng(0).permutation(200)
    score = pd.Series(frame.x1.to_numpy(), frame["at"].to_numpy()).sort_index()

    def outside(values):
        return eval(f"values{outer}", {"values": values, "g": frame.g})

    used = frame.y.notna() & outside(frame.x1).notna()
    expected = outside(frame.x1 - frame.x1[used].mean())[used]
    assert_allclose(column(frame, f"center({inner}){outer}", d=data, score=score), expected)


def test_transforms_return_what_patsys_do(ordered, pool):
    result = fit(ordered, "y ~ center(x1).abs()")
    assert_allclose(result.model.exog, patsy.dmatrix("center(x1).abs()", ordered))
    distance = (pool.x1 - ordered.x1.mean()).abs()
    assert_allclose(result.predict(pool), result.params.iloc[0] + result.params.iloc[1] * distance)


def test_a_spline_can_be_sliced_as_an_array(ordered):
    whole = patsy.dmatrix("0 + bs(x1, df=4)", ordered)
    assert_allclose(column(ordered, "bs(x1, df=4)[:, 1:]"), whole[:, 1:])


@pytest.mark.parametrize("dtype", ["int64", "int16", "Int64"])
@pytest.mark.parametrize(
    "term", ["I(x1 * code.astype(str).str.endswith('0'))", "I(x1 * (code & 1))", "I(code * 3 & 1)"]
)
def test_integers_stay_integers(data, pool, term, dtype):
    data, pool = (frame.assign(code=frame.id + 100) for frame in (data, pool))
    design = patsy.dmatrix(term, data)
    result = fit(data.astype({"code": dtype}), f"y ~ {term}")
    assert_allclose(result.model.exog, design)
    expected = patsy.dmatrix(design.design_info, pool) @ result.params.to_numpy()
    gappy = pool.assign(code=pool.code.mask(pool.index == 0))  # and so floats
    assert_allclose(result.predict(gappy)[1:], expected[1:])


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(big ** 3)", lambda big: big**3),
        ("I(big * big * big)", lambda big: big**3),
        ("np.power(big, 3)", lambda big: big**3),
        ("big.pow(3)", lambda big: big**3),
        ("I(big ** -1)", lambda big: 1 / big),
        ("I(big ** 2 / (big ** 2).sum())", lambda big: big**2 / (big**2).sum()),
        ("I(small ** 5)", lambda big: (big / 5e6) ** 5),
    ],
)
def test_integers_never_overflow(data, term, expected):
    data = data.assign(big=data.k * 10**8)
    found = column(data, term, small=(data.k * 20).astype("int8"))
    assert_allclose(found, expected(data.big.astype(float)))


def test_the_digits_of_long_ids_are_kept(data):
    data = data.assign(long=data.id + 10**17)
    assert_allclose(column(data, "I(long * 3 % 7)"), data.long * 3 % 7)
    assert model(data, "y ~ 0 + C(k * 10 ** 17 + id % 2)").exog.shape[1] == 10


@pytest.mark.parametrize("offset", [0, 2**63])
@pytest.mark.parametrize("term", ["I(a - b)", "a.sub(b)", "np.subtract(a, b)"])
def test_unsigned_integers_do_not_wrap(data, term, offset):
    a, b = (values.astype("uint64") + np.uint64(offset) for values in (data.k, data.id))
    assert_allclose(column(data.assign(a=a, b=b), term), data.k - data.id)
