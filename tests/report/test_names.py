import numpy as np  # noqa: F401  (the formulas use it)
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st

from mlsig import MLAdjOLS, OptionError, table
from mlsig._report.names import plain

from ..helpers import CLUSTERED, fit
from .reading import SQUARED, TIMES, names, rows

G = "C(g, Treatment(reference='b'))"
FORMULA = f"np.log(w) ~ {G} * x1 + I(x1 ** 2) + np.log(x2)"


@pytest.mark.parametrize(
    ("exact", "readable"),
    [
        ("C(region, Treatment(reference='North East'))[T.South]:educ", "region: South * educ"),
        ("I(exper ** 2)", "exper^"),
        ("np.log(hours)", "log(hours)"),
        ("I(np.log(x) ** 2 / 100)", "log(x)^ / 100"),
        ("I((a + b) ** 2)", "(a + b)^"),
        ("I(a + b):c", "(a + b) * c"),
        ("I(x > 2)[T.True]:z", "(x > 2) * z"),
        ("I(g == 'a')[T.True]", "g = a"),
        ('Q("net pay"):union[False]', "net pay * union: False"),
        ("g[T.(0, 5]]:h[T.a:b's]", "g: (0, 5] * h: a:b's"),
        ("pd.cut(x, 3)[T.Interval(0.0, 1.5, closed='right')]", "cut(x, 3): (0, 1.5]"),
        ("C(day)[T.Timestamp('2020-03-28 00:00:00+0100', tz='Europe/Paris')]", "day: 2020-03-28"),
        ("C(k)[T.2.0]", "k: 2"),
        ("C(g, Sum)[S.a]", "g: a (vs. the mean)"),
        ("C(g)[S.Korea]", "g: S.Korea"),
        ("C(g, Poly).Linear", "g: linear (trend)"),
        ("bs(x, df=4)[0]", "bs(x, df=4)[0]"),
        ("year::1981:union", "year: 1981 * union"),
        *((name, name) for name in ("price [USD]", "a-b", "GDP.growth", "Income:2019")),
    ],
)
def test_readable(exact, readable):
    assert plain(exact) == readable.replace("*", TIMES).replace("^", SQUARED)


@given(st.text(st.sampled_from("aC I(.)[]:'\"*T1,=\\"), max_size=14))
def test_any_column_name_gets_a_name(name):
    assert bool(plain(name)) == bool(name)


def test_a_variables_new_name_reaches_all_that_is_made_of_it(data):
    made = table(fit(data, FORMULA), rename={"x1": "Age", "g": "Group", "x2": "Hours", "w": "Pay"})
    assert names(made) == [
        *("Intercept", "Group: a", "Group: c", "Age"),
        *(f"Group: a {TIMES} Age", f"Group: c {TIMES} Age", f"Age{SQUARED}", "log(Hours)"),
    ]
    assert "log(Pay)" in str(made) and "Base level: Group = b." in rows(made)["note"]
    assert made.as_frame().index[::2][1:5].tolist() == [
        *(f"{G}[T.a]", f"{G}[T.c]", "Age", f"{G}[T.a]:x1")
    ]


@pytest.mark.parametrize(
    ("old", "expected"),
    [
        (f"{G}[T.a]:x1", ["New"]),
        (f"g: a {TIMES} x1", ["New"]),
        (f"{G}[T.a]", ["New", f"New {TIMES} x1"]),
        ("g: a", ["New", f"New {TIMES} x1"]),
        ("x1:g", ["New: a", "New: c"]),
        (G, ["New: a", "New: c", f"New: a {TIMES} x1", f"New: c {TIMES} x1"]),
        ("I(x1**2)", ["New"]),
        ("log(x2)", ["New"]),
    ],
)
def test_what_rename_takes(data, old, expected):
    found = names(table(fit(data, FORMULA), rename={old: "New"}))
    assert [name for name in found if "New" in name] == expected


@pytest.mark.parametrize(
    ("asked", "expected"),
    [
        *((term, [f"{G}[T.a]", f"{G}[T.c]"]) for term in (G, "g", "C(g)")),
        *((t, [f"{G}[T.a]:x1", f"{G}[T.c]:x1"]) for t in (f"{G}:x1", "x1:g", f"g {TIMES} x1")),
        *((name, [f"{G}[T.c]"]) for name in (f"{G}[T.c]", "g: c", "g[T.c]")),
        *((name, ["I(x1 ** 2)"]) for name in ("I(x1 ** 2)", "I(x1**2)", f"x1{SQUARED}")),
        ("x1", ["x1"]),
    ],
)
def test_what_keep_takes(data, asked, expected):
    index = table(fit(data, FORMULA), keep=asked).as_frame().index.tolist()
    assert index[: index.index("Labeled N") : 2] == expected


def test_a_trend_is_not_its_dummies(data):
    fits = [fit(data, "y ~ k"), fit(data, "y ~ C(k)")]
    assert names(table(fits, keep="k")) == ["k", "k dummies"]
    assert names(table(fits, rename={"C(k)": "Wave"}))[1:3] == ["k", "Wave: 2"]


@pytest.mark.parametrize("key", ["variable_labels", "column_names_to_labels"])
def test_a_frames_labels(data, key):
    data.attrs[key] = {"x1": "Age", "g": "Group", "x2": None, "y": "Pay", "id": "Firm", "k": "Wave"}
    ours = fit(data.sort_values("x2").query("z < 2"), "y ~ g + x1 + x2 | k", **CLUSTERED)
    for result in (ours, ours.ols_robust):
        found = rows(table(result, rename={"x1": "Mine"}))
        assert list(found)[:5] == ["Group: b", "Group: c", "Mine", "x2", "Wave fixed effects"]
        assert found["Clustered by"] == ["Firm"] and "Pay" in str(table(result))
    arrays = MLAdjOLS(data.y, data[["x1", "x2"]], "linear").fit()
    assert names(table(arrays)) == names(table(smf.ols("y ~ 0 + x1 + x2", data).fit()))
    assert names(table(arrays)) == ["Age", "x2"] and "Age" not in str(ours.summary())


def test_the_labels_of_a_stata_file(data, tmp_path):
    data.to_stata(tmp_path / "d.dta", variable_labels={"x1": "Age in years"})
    with pd.read_stata(tmp_path / "d.dta", iterator=True) as reader:
        frame = reader.read()
        frame.attrs["variable_labels"] = reader.variable_labels()
    assert names(table(fit(frame, "y ~ x1 + x2")))[1:] == ["Age in years", "x2"]


def test_labels_that_would_confuse_are_not_used(data):
    other = data.copy()
    data.attrs["variable_labels"] = {"x1": "Income", "x2": "Income", "z": "In 1990"}
    other.attrs["variable_labels"] = {"z": "In 2000"}
    fits = [fit(frame, "y ~ x1 + x2 + z") for frame in (data, other)]
    assert names(table(fits))[1:] == ["x1", "x2", "z"]


def test_a_row_holds_only_coefficients_that_mean_the_same(data):
    same = [fit(data, formula) for formula in ("y ~ x1 * g", "y ~ C(g, Treatment('a')) * x1")]
    found = rows(table(same))
    assert len(names(table(same))) == 6 and len(set(found[f"x1 {TIMES} g: c"])) == 1
    found = rows(table([fit(data, f"y ~ {g}") for g in ("g", G, "0 + g")]))
    filled = {name: [bool(cell) for cell in cells] for name, cells in found.items()}
    assert filled["g: c (vs. a)"] == [True, False, False]
    assert filled["g: c (vs. b)"] == [False, True, False]
    assert filled["g: c"] == [False, False, True]
    assert "Base level: g = a in (1); g = b in (2)." in found["note"]


def test_one_new_name_joins_rows_unless_a_fit_has_both(data):
    fits, rename = [fit(data, f"y ~ {x}") for x in ("x1", "x2", "x1 + x2")], {"x1": "X", "x2": "X"}
    assert all(rows(table(fits[:2], rename=rename))["X"])
    assert str(table(fits, rename=rename)).count("\nX ") == 2


def test_bad_names(data):
    with pytest.raises(OptionError, match="Did you mean 'log\\(x2\\)'"):
        table(fit(data, FORMULA), drop="log(x3)")
    with pytest.raises(OptionError, match="must be a dict"):
        table(fit(data), rename=["a"])


def test_one_exact_name_with_two_bases_gets_two_rows(data):
    without = data[data.g != "a"].copy()
    fits = [fit(data, "y ~ C(g)"), fit(without, "y ~ C(g)"), smf.ols("y ~ g", without).fit()]
    without["g"] = without.g.replace("b", "later")
    found = rows(table(fits))
    assert [bool(cell) for cell in found["g: c (vs. a)"]] == [True, False, False]
    assert [bool(cell) for cell in found["g: c (vs. b)"]] == [False, True, True]


def test_a_name_with_a_sum_in_it_gets_parentheses(data):
    made = table(fit(data, "y ~ x1 * z + I(x1 ** 2)"), rename={"x1": "Age - 40"})
    assert names(made)[1:] == ["Age - 40", "z", f"(Age - 40) {TIMES} z", f"(Age - 40){SQUARED}"]
