"""Each remedy for a formula, a table or a per-row argument does what it promises."""

import io
import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

from mlsig import MLAdjLogit, MLAdjOLS, MLAdjPoisson

from ..helpers import CLUSTERED, assert_same, make_frame
from .remedies import advises, assert_advises

HAC = {"cov_type": "HAC", "cov_kwds": {"time": "t", "maxlags": 1}}


def build(data, formula="y ~ x1", learner="linear", eval_env=1, **keywords):
    return MLAdjOLS.from_formula(formula, data, learner, eval_env=eval_env, **keywords)


def fit(data, formula="y ~ x1", learner="linear", **keywords):
    fitting = {key: keywords.pop(key) for key in ("cov_type", "cov_kwds") if key in keywords}
    return build(data, formula, learner, 2, **keywords).fit(**fitting)


def assert_columns(model, *columns):
    """The regressors after the intercept are these."""
    assert_allclose(np.asarray(model.exog)[:, 1:], np.column_stack(columns).astype(float))


def filled(template, first, second=""):
    """Put the user's names into advice, which has them as the groups of a regular expression."""
    return template.replace(r"\1", first).replace(r"\2", second)


def dummies(values):
    return pd.get_dummies(values, drop_first=True)


def slope(formula, data):
    return pytest.approx(smf.ols(formula, data).fit().params["x1"])


def doubled(values):
    return 2 * values


def test_r_and_stata_spellings_of_categories(data):
    with advises(filled(r"Write categories as C(\1)", "k")):
        build(data, "y ~ factor(k)")
    with advises(filled(r"Write Stata's i.\1 as C(\1)", "k")):
        build(data, "y ~ i.k")
    assert_columns(build(data, "y ~ C(k)"), dummies(data.k))
    with advises(filled(r"Choose a base level with C(\1, Treatment(base))", "k")):
        build(data, "y ~ relevel(k, 3)")
    with advises(filled(r"Write Stata's ib\1.\2 as C(\2, Treatment(\1))", "3", "k")):
        build(data, "y ~ ib3.k")
    with advises("Choose a base level with Treatment(level)"):
        build(data, "y ~ C(k, 3)")
    assert_columns(build(data, "y ~ C(k, Treatment(3))"), pd.get_dummies(data.k).drop(columns=3))
    with advises(filled(r"Write their cells as C(\1):C(\2)", "g", "k")):
        build(data, "y ~ interaction(g, k)")
    fitted = smf.ols("y ~ cell", data.assign(cell=data.g + data.k.astype(str))).fit().fittedvalues
    assert_allclose(fit(data, "y ~ C(g):C(k)").ols.fittedvalues, fitted)


def test_r_and_stata_spellings_of_numbers(data):
    x1, x2, k = data.x1, data.x2, data.k
    with advises("Write a power with **, as in I(x ** 2)"):
        build(data, "y ~ I(k^2)")
    with advises("R's poly(k, 2) is k + I(k ** 2) here; bs(k, df=4) is a spline"):
        build(data, "y ~ poly(k, 2)")
    assert_columns(build(data, "y ~ k + I(k ** 2)"), k, k**2)
    with advises("A natural spline is cr(x1, df=4, constraints='center')"):
        build(data, "y ~ ns(x1, 4)")
    assert len(build(data, "y ~ cr(x1, df=4, constraints='center') + bs(k, df=4)").exog_names) == 9
    with advises("List them, as in 'y ~ ' + ' + '.join(columns)"):
        build(data, "y ~ .")
    with advises(filled(r"Write Stata's c.\1 as plain \1", "x1")):
        build(data, "y ~ c.x1")
    assert_columns(build(data, "y ~ " + " + ".join(["x1", "x2"])), x1, x2)
    with advises("Write Stata's a#b as a:b, a##b as a*b, and i.a as C(a)"):
        build(data, "y ~ x1##x2")
    assert_columns(build(data, "y ~ x1:x2"), x1 * x2)
    assert_columns(build(data, "y ~ x1*x2"), x1, x2, x1 * x2)
    with advises(filled(r"Convert it with \1.astype(float)", "g")):
        build(data, "y ~ as.numeric(g)")
    assert_columns(build(data.assign(g=k.astype(str)), "y ~ g.astype(float)"), k)
    with advises("Write nesting as a/b, and membership as a.isin([...])"):
        build(data, "y ~ k %in% x1")
    assert_columns(build(data, "y ~ k.isin([1, 2]) + x1/x2"), k < 3, x1, x1 * x2)
    with advises("The natural log is np.log"):
        build(data, "y ~ ln(x2)")
    with advises("R's ifelse is np.where"):
        build(data, "y ~ ifelse(k > 2, 1, 0)")
    assert_columns(build(data, "y ~ np.log(x2) + np.where(k > 2, 1, 0)"), np.log(x2), k > 2)


def test_lags(data):
    with advises(
        filled(r"Write a lag as \1.shift(), or in a sorted panel as \1.groupby(unit).shift()", "x1")
    ):
        build(data, "y ~ L.x1")
    lags = {"x1.shift()": data.x1.shift(), "x1.groupby(g).shift()": data.groupby("g").x1.shift()}
    for term, lag in lags.items():
        with advises("or a first lag. Those rows are dropped"):
            assert_columns(build(data, f"y ~ {term}"), lag.dropna())


def test_arithmetic(data):
    x1, x2, z = data.x1, data.x2, data.z
    with advises("For arithmetic, write I(x1 - z)"):
        build(data, "y ~ x2 + x1 - z")
    with advises("For arithmetic, write I(x1 * x1)"):
        build(data, "y ~ x1:x1")
    with advises("Write arithmetic inside I(), as in I(x / 1000)"):
        build(data, "y ~ z / 1000")
    built = build(data, "y ~ x2 + I(x1 - z) + I(x1 * x1) + I(z / 1000)")
    assert_columns(built, x2, x1 - z, x1**2, z / 1000)
    total = " + ".join(["x1"] * 300)
    with advises("Compute it as a column first"):
        build(data, f"y ~ I({total})")
    assert_columns(build(data.assign(total=300 * x1), "y ~ total"), 300 * x1)


def test_names(data):
    data["my x"] = data.x1
    with advises("Write it as Q('my x')"):
        build(data, "y ~ my x")
    with advises('Write a column with spaces or signs in its name as Q("my column")'):
        build(data, "y ~ my  x")
    assert_columns(build(data, 'y ~ Q("my x")'), data.x1)
    with advises("Add `import numpy as np`"):
        build(data, "y ~ np.sqrt(k)", eval_env={})
    with advises("Write np.sqrt after `import numpy as np`"):
        build(data, "y ~ sqrt(k)")
    with advises("Add `import pandas as pd`"):
        build(data, "y ~ pd.to_numeric(k)", eval_env={})
    built = build(data, "y ~ np.sqrt(k) + pd.to_numeric(k)", eval_env={"np": np, "pd": pd})
    assert_columns(built, data.k**0.5, data.k)


def test_offsets_and_exposures(data):
    expected = smf.poisson("k ~ x1", data, exposure=data.w).fit(disp=0).params
    data["log_w"], data["span"] = np.log(data.w), pd.to_timedelta(data.w, "D")

    def params(data, formula="k ~ x1", **keywords):
        return MLAdjPoisson.from_formula(formula, data, "linear", **keywords).fit().glm.params

    with advises(
        "Give MLAdjPoisson exposure='t' for offset(log(t)), or offset='z' for offset(z). In "
        "MLAdjOLS, subtract it from the outcome, as in I(y - z)"
    ):
        params(data, "k ~ x1 + offset(np.log(w))")
    with advises("Drop those rows. If it is a log already, pass it as offset"):
        params(data, exposure="log_w")
    with advises("Drop those rows. It is on the log scale: pass a count or a time as exposure"):
        params(data.assign(w=data.w * 100), offset="w")
    assert_allclose(params(data, exposure="w"), expected, 1e-6)
    assert_allclose(params(data, offset="log_w"), expected, 1e-6)
    with_offset = smf.glm("y ~ x1", data, offset=data.z).fit()
    assert_allclose(fit(data, "I(y - z) ~ x1").ols.params, with_offset.params)

    with advises(
        "Divide it by a unit, such as pd.Timedelta(days=1), or take .dt.days for whole days"
    ):
        params(data, exposure="span")
    assert_allclose(params(data, exposure=data.span / pd.Timedelta(days=1)), expected, 1e-6)
    days = pd.to_timedelta(data.id + 1, "D").dt.days
    assert_allclose(params(data, exposure=days), params(data, exposure=data.id + 1))


def test_successes_and_failures(data):
    data["s"], data["f"] = data.k, data.id + 1
    with advises(
        "give MLAdjLogit the share s / (s + f) as the outcome, in a formula inside I(), and the "
        "trials s + f as weights"
    ):
        MLAdjLogit.from_formula("cbind(s, f) ~ x1", data)
    model = MLAdjLogit.from_formula("I(s / (s + f)) ~ x1", data, "linear", weights=data.s + data.f)
    binomial = smf.glm("s + f ~ x1", data, family=sm.families.Binomial()).fit(cov_type="HC0")
    assert_allclose(model.fit().glm.params, binomial.params, 1e-6)


def test_contrasts(data):
    data["k"] *= 10
    with advises("name one of 10, 20, 30, 40, 50"):
        build(data, "y ~ C(k, Treatment(1))")
    gappy = data.assign(x1=data.x1.mask(data.k == 10))
    with advises("Choose one of 20, 30, 40, 50, or fill the gaps in its rows"):
        build(gappy, "y ~ x1 + C(k, Treatment(10))")
    assert len(build(gappy, "y ~ x1 + C(k, Treatment(20))").exog_names) == 5
    assert_columns(
        build(gappy.fillna(data), "y ~ x1 + C(k, Treatment(10))"), dummies(data.k), data.x1
    )
    with advises("Give one for each"):
        build(data, "y ~ C(g, [[0], [1]])")
    assert_columns(build(data, "y ~ C(g, [[0], [1], [5]])"), data.g.map({"a": 0, "b": 1, "c": 5}))


def test_terms_that_read_other_rows(data, pool):
    with advises(
        "Use center() or standardize(), which remember their state, or compute it as a column first"
    ):
        build(data, "y ~ I(x1 - x1.mean())", unlabeled=pool)
    data["c"], pool["c"] = data.x1 - data.x1.mean(), pool.x1 - data.x1.mean()
    expected = fit(data, "y ~ c", unlabeled=pool)
    assert_same(fit(data, "y ~ center(x1)", unlabeled=pool), expected)
    assert_allclose(fit(data, "y ~ standardize(x1)", unlabeled=pool).tvalues, expected.tvalues)

    gappy, mean = pool.assign(x1=pool.x1.mask(pool.k == 1)), data.x1.mean()
    with advises("Fill them first, or write the value as a number in the formula"):
        fit(data, "y ~ x1.fillna(x1.mean())", unlabeled=gappy)
    filled = fit(data, "y ~ x1.fillna(x1.mean())", unlabeled=gappy.fillna(mean))
    assert_same(fit(data, f"y ~ x1.fillna({mean})", unlabeled=gappy), filled)


def test_new_levels(data, pool):
    pool.loc[:29, "g"] = "d"
    with advises("Merge the others into these, drop their rows, or label some of them"):
        fit(data, "y ~ g", unlabeled=pool)
    assert len(fit(data, "y ~ g", unlabeled=pool.replace({"g": {"d": "c"}})).params) == 3
    assert len(fit(data, "y ~ g", unlabeled=pool[30:]).params) == 3
    more = pd.concat([data, pool[:10].assign(y=pool.f)], ignore_index=True)
    assert len(fit(more, "y ~ g", unlabeled=pool[10:]).params) == 4

    data["g"] = pd.Categorical(data.g, ordered=True)
    result = fit(data, "y ~ g.cat.codes")
    with advises("Merge the others into these, or declare them in data too"):
        result.predict(pool[:1])
    assert_allclose(result.predict({"g": ["c"]}), result.params @ [1, 2])
    result = fit(data.assign(g=data.g.cat.add_categories("d")), "y ~ g.cat.codes")
    assert_allclose(result.predict(pool[:1]), result.params @ [1, 3])


def test_too_many_levels(data):
    with advises("'y ~ x | id'. Enter a number without C()"):
        build(pd.DataFrame(np.arange(10**6).reshape(-1, 2), columns=["y", "x1"]), "y ~ C(x1)")
    with advises("Enter a number without C(), or cut it into bins with pd.qcut. Drop an id"):
        build(data, "y ~ C(x1)")
    assert_columns(build(data, "y ~ x1"), data.x1)
    assert_columns(build(data, "y ~ pd.qcut(x1, 4)"), dummies(pd.qcut(data.x1, 4)))

    large = make_frame(4000, seed=3).assign(a=np.arange(4000) // 4, b=np.arange(4000) % 1000)
    with advises("drop it or merge its levels. MLAdjOLS can absorb ids without dummies"):
        build(large, "y ~ x1 + C(a):C(b)")
    assert len(build(large, "y ~ x1 + C(a // 500):C(b // 500)").exog_names) == 5
    assert build(large, "y ~ x1 | a + b").exog_names == ["x1"]


def test_features(data, pool):
    expected = fit(data, unlabeled=pool, features=["z"])
    with advises("Give a right-hand side only"):
        build(data, features="y ~ z")
    with advises("Put the values in the frame and name them"):
        build(data, features=data.z.to_numpy())
    assert_same(fit(data, unlabeled=pool, features="z + 1"), expected)
    with advises("Give both columns one type"):
        fit(data, unlabeled=pool.astype({"k": str}), features="C(k)")
    as_text = fit(data.astype({"k": str}), unlabeled=pool.astype({"k": str}), features="C(k)")
    assert_same(as_text, fit(data, unlabeled=pool, features="C(k)"))


def test_text_and_ids_as_features(data, pool):
    for frame in (data, pool):
        frame["text"] = [f"{'good' if z > 0 else 'bad'} {i}" for i, z in enumerate(frame.z)]
        frame["good"] = frame.text.str.count("good")
    with advises(
        "Leave it out, turn it into numbers, or use a pipeline whose ColumnTransformer selects it "
        "by name"
    ):
        build(data, features=["text"])
    words = CountVectorizer(vocabulary=["good"])
    columns = make_column_transformer((words, "text"), remainder="passthrough", sparse_threshold=0)
    learner = make_pipeline(columns, LinearRegression())
    result = fit(data, learner=learner, unlabeled=pool, features=["text"])
    assert_same(result, fit(data, learner=LinearRegression(), unlabeled=pool, features=["good"]))
    assert result.bse.iloc[0] < fit(data, unlabeled=pool).bse.iloc[0]

    large = make_frame(4400, seed=3).assign(place=np.arange(4400) % 1001)
    with advises("Merge its rare levels, or leave it out"):
        build(large, features="C(place)")
    build(large, features="C(place.clip(upper=50))")


def test_the_bar(data):
    expected = slope("y ~ x1 + C(g):C(k)", data)
    with advises("Use one"):
        build(data, "y ~ x1 | g:k", absorb="g:k")
    with advises("write fixest's a^b as a:b"):
        build(data, "y ~ x1 | g^k")
    with advises("Write them as in 'y ~ x | firm + year'"):
        build(data, "y ~ x1 |")
    with advises("Fixed effects follow all the regressors, without brackets"):
        build(data, "y ~ x1 + (1 | k)")
    with advises("Put the ids in the frame, under names that are text"):
        build(data, absorb=data.k)
    with advises(
        "Write C(g):C(k) to say so. For a slope per level, move C(g):k among the regressors"
    ):
        build(data, "y ~ x1 | C(g):k")
    for formula, absorb in [
        ("y ~ x1 | g:k", None),
        ("y ~ x1 | C(g):C(k)", None),
        ("y ~ x1", "g:k"),
    ]:
        assert fit(data, formula, absorb=absorb).ols.params["x1"] == expected

    with advises(
        "compute any other as a column first. For a slope per level, write C(firm):x among the "
        "regressors"
    ):
        build(data, "y ~ x1 | g[k]")
    assert fit(data, "y ~ x1 + C(g):k | g").ols.params["x1"] == slope("y ~ x1 + g + g:k", data)
    assert fit(data.assign(c=data.k > 2), "y ~ x1 | c").ols.params["x1"] == slope(
        "y ~ x1 + I(k > 2)", data
    )


def test_a_bar_between_binaries(data):
    data["x1"], data["b"] = (data.x1 > 0).astype(int), (data.k > 3).astype(int)
    with advises("Write I(x1 | b) to say so. For fixed effects, write 'y ~ x1' with absorb=['b']"):
        build(data, "y ~ x1 | b")
    assert_columns(build(data, "y ~ I(x1 | b)"), data.x1 | data.b)
    assert fit(data, "y ~ x1", absorb=["b"]).ols.params["x1"] == slope("y ~ x1 + b", data)
    floats = data.astype({"x1": float})
    with advises("write I((x1 == 1) | (b == 1)). For fixed effects"):
        build(floats, "y ~ x1 | b")
    assert_columns(build(floats, "y ~ I((x1 == 1) | (b == 1))"), data.x1 | data.b)


def test_dates(data):
    data["day"] = pd.to_datetime(data.k, unit="D")
    with advises(
        "Turn it into a number, such as days since a start, or write C(day) if dummies are meant"
    ):
        build(data, "y ~ day")
    with advises("Turn it into a number, such as days since a start"):
        build(data, "day ~ x1")
    data["days"] = (data.day - pd.Timestamp("1970-01-01")).dt.days
    assert_columns(build(data, "y ~ days"), data.k)
    assert_allclose(build(data, "days ~ x1").endog, data.k)
    assert_columns(build(data, "y ~ C(day)"), dummies(data.k))


def test_numbers_as_text(data, pool):
    text = data.astype({"k": str})
    with advises(
        "Convert it with pd.to_numeric, or read the file with decimal=, thousands= or na_values=. "
        "Write C(k) if its 5 values are meant as categories"
    ):
        build(text, "y ~ k")
    with advises("pd.to_numeric converts it"):
        build(text, "y ~ np.log(k)")
    assert_columns(build(text, "y ~ pd.to_numeric(k)"), data.k)
    assert_columns(build(text, "y ~ C(k)"), dummies(data.k))
    file = data.assign(k=text.k.mask(data.k == 1, "-") + ".000,5").to_csv()
    read = pd.read_csv(io.StringIO(file), decimal=",", thousands=".", na_values="-.000,5")
    assert_columns(build(read, "y ~ k"), data.k[data.k > 1] * 1000 + 0.5)

    with advises("Convert it with pd.to_numeric, or recode it as 0 and 1"):
        build(text, "k ~ x1")
    assert_allclose(build(text, "pd.to_numeric(k) ~ x1").endog, data.k)
    assert_allclose(build(data, "g.map({'a': 1, 'b': 0, 'c': 0}) ~ x1").endog, data.g == "a")
    result, new = fit(data, "y ~ k"), pool.astype({"k": str})
    with advises("Convert it with pd.to_numeric"):
        result.predict(new)
    assert_allclose(result.predict({"k": pd.to_numeric(new.k)}), result.predict(pool))

    data["h"] = pd.Categorical(data.k).rename_categories({5: "refused"})
    with advises(
        "convert it with pd.to_numeric(h.astype(object), errors='coerce'), which makes the codes "
        "missing. Write C(h) if dummies are meant"
    ):
        build(data, "y ~ h")
    assert_columns(build(data, "y ~ C(h)"), dummies(data.k))
    data["h"] = pd.to_numeric(data.h.astype(object), errors="coerce")
    assert_columns(build(data, "y ~ h"), data.k[data.k < 5])


@pytest.mark.parametrize(
    ("formula", "keywords"), [("y ~ g", {}), ("y ~ x1 | g", {}), ("y ~ x1", CLUSTERED)]
)
def test_flawed_text(data, formula, keywords):
    column = "id" if keywords else "g"
    ids = data[column] = "f" + data[column].astype(str)
    miscased = ids.mask(data.k == 1, ids.str.upper() + " ")
    with advises("merge them with .str.strip().str.lower() if they are not"):
        fit(data.assign(**{column: miscased}), formula, **keywords)
    mended = data.assign(**{column: miscased.str.strip().str.lower()})
    assert_same(fit(mended, formula, **keywords), fit(data, formula, **keywords))

    blank = data.assign(**{column: ids.mask(data.index < 5, "")})
    with advises("drop those rows") if keywords else advises("replace it with NaN"):
        fit(blank, formula, **keywords)
    mended = blank[blank[column] != ""] if keywords else blank.replace("", np.nan)
    assert_same(fit(mended, formula, **keywords), fit(data[5:], formula, **keywords))


def test_comparisons_of_missing_values(data):
    data["z"] = data.z.mask(data.index >= 150)
    with advises("Drop or fill those rows first, or pass unlabeled='missing' to use them"):
        build(data, "I(z > 0) ~ x1")
    assert len(build(data.dropna(), "I(z > 0) ~ x1").endog) == 150
    assert len(build(data.fillna(0), "I(z > 0) ~ x1").endog) == 200
    coded = fit(data.assign(y=np.heaviside(data.z, 0)), unlabeled="missing")
    assert_same(fit(data, "I(z > 0) ~ x1", unlabeled="missing"), coded)


def test_row_labels_in_terms(data):
    scope = {"other": data.z[::-1], "short": np.arange(3.0)}
    with advises("Put it in the frame to be sure; .to_numpy() matches by position"):
        build(data, "y ~ other", eval_env=scope)
    assert_columns(build(data.assign(other=scope["other"]), "y ~ other"), data.z)
    assert_columns(build(data, "y ~ other.to_numpy()", eval_env=scope), data.z[::-1])
    with advises("put outside variables in the frame"):
        build(data, "y ~ short", eval_env=scope)

    scope["other"] = data.z.set_axis(data.index + 1000)
    with advises(
        "Check that the order is the same; put it in the frame, or write .to_numpy() to say so"
    ):
        build(data, "y ~ other", eval_env=scope)
    assert_columns(build(data, "y ~ other.to_numpy()", eval_env=scope), data.z)

    repeated = data.set_axis(data.index // 2)
    scope["other"] = repeated.z[::-1]
    with advises("Put it in the frame, or write .to_numpy() if it is in the same order."):
        build(repeated, "y ~ other", eval_env=scope)
    assert_columns(build(repeated, "y ~ other.to_numpy()", eval_env=scope), data.z[::-1])
    assert_columns(build(repeated, "y ~ z"), data.z)

    ordered = data.sort_values("x1")
    with advises("use .iloc, or reset_index(drop=True) first"):
        build(ordered, "y ~ I(x1 - x1[0])")
    assert_columns(build(ordered, "y ~ I(x1 - x1.iloc[0])"), ordered.x1 - data.x1.min())
    renumbered = ordered.reset_index(drop=True)
    assert_columns(build(renumbered, "y ~ I(x1 - x1[0])"), ordered.x1 - data.x1.min())


def test_a_constraint_on_a_dropped_column(data):
    data["twice"] = 2 * data.x1
    with pytest.warns(match="twice"):
        result = fit(data, "y ~ x1 + x2 + twice")
    with advises("Leave it out, or drop another column in its place"):
        result.f_test("x2 = 0, twice = 0")
    assert result.t_test("x2 = 0").pvalue == pytest.approx(result.pvalues["x2"])
    swapped = fit(data, "y ~ x2 + twice")
    assert swapped.t_test("twice = 0").pvalue == pytest.approx(result.pvalues["x1"])


def test_functions_in_formulas(data):
    def reloaded(function):
        result = build(data, "y ~ f(x1)", eval_env={"f": function}).fit()
        return pickle.loads(pickle.dumps(result))

    with advises("define it in a module that both programs can import, and fit and save again"):
        reloaded(lambda values: 2 * values).predict(data)
    assert_allclose(reloaded(doubled).predict(data), fit(data).fittedvalues)

    scale = [2]
    model = build(data, "y ~ f(x1)", eval_env={"f": lambda values: scale[0] * values})
    result, scale[0] = model.fit(), 3
    with advises("Restore it, or fit again"):
        result.predict(data)
    scale[0] = 2
    assert_allclose(result.predict(data), result.fittedvalues)


def test_per_row_arguments(data, pool):
    expected, w = fit(data, weights="w"), data.w
    with advises("Give one value per labeled row, or pass unlabeled= too"):
        build(data, weights=(w, pool.w))
    with advises("Give one value per row"):
        build(data, weights=w.to_numpy()[1:])
    with advises("Give the name of a column instead"):
        build(data, weights=dd.from_pandas(w, 1))
    with advises("Give it the data's index, or pass .to_numpy() if it is in the same order"):
        build(data, weights=w.set_axis(w.index + 1))
    with advises("Put it in the frame, or pass .to_numpy() if it is in the same order"):
        build(data, weights=w.set_axis(w.index // 2))
    assert_same(fit(data, weights=w), expected)
    assert_same(fit(data, weights=w.to_numpy()), expected)
    exog = sm.add_constant(data[["x1"]])
    with advises("Give weights as an array"):
        MLAdjOLS(data.y, exog, weights="w")
    assert_same(MLAdjOLS(data.y, exog, "linear", weights=w.to_numpy()).fit(), expected)

    with advises("Give weights for (labeled, unlabeled) rows as a tuple, not a list"):
        build(data, unlabeled=pool, weights=[w, pool.w])
    with advises("name a column of both tables, or give a pair, (labeled, unlabeled)"):
        build(data, unlabeled=pool, weights=w.to_numpy())
    expected = fit(data, unlabeled=pool, weights="w")
    assert_same(fit(data, unlabeled=pool, weights=(w, pool.w)), expected)
    both = pd.concat([data, pool], ignore_index=True)
    with advises("give weights for all rows at once, not as a pair"):
        build(both, unlabeled="missing", weights=(w, pool.w))
    assert_same(fit(both, unlabeled="missing", weights=both.w.to_numpy()), expected)


def test_subsets(data):
    with advises("pass data.eval('k > 2')"):
        build(data, subset="k > 2")
    subset = (data.k > 2).astype(int)
    with advises("pass `subset == 1`"):
        build(data, subset=subset)
    for mask in (data.eval("k > 2"), subset == 1):
        assert_columns(build(data, subset=mask), data.x1[data.k > 2])


def test_tables(data):
    with advises("Call .compute() on it first"):
        build(dd.from_pandas(data, 2))
    assert_columns(build(dd.from_pandas(data, 2).compute()), data.x1)
    twice = data[["y", "x1", "x1"]]
    with advises("Drop or rename the copies"):
        build(twice)
    assert_columns(build(twice.iloc[:, :2]), data.x1)
    assert_columns(build(twice.set_axis(["y", "x1", "copy"], axis=1)), data.x1)
    file = data.to_csv(sep=";")
    with advises("read the file with sep=';'"):
        build(pd.read_csv(io.StringIO(file)))
    assert_columns(build(pd.read_csv(io.StringIO(file), sep=";")), data.x1)
    with advises(".reset_index() makes it a column"):
        build(data.set_index("x1"))
    assert_columns(build(data.set_index("x1").reset_index()), data.x1)
    lists = data.assign(tags=[[k] for k in data.k])
    with advises("Turn it into numbers or text"):
        build(lists, "y ~ C(tags)")
    assert_columns(build(lists, "y ~ tags.str[0]"), data.k)
    assert_columns(build(lists, "y ~ tags.map(str)"), dummies(data.k))


def test_cluster_ids(data, pool):
    expected = fit(data, **CLUSTERED)
    panel = data.set_index(["id", "k"])
    with advises("Choose one level, as with data.index.get_level_values(0)"):
        fit(panel, cov_type="cluster", cov_kwds={"groups": panel.index})
    groups = panel.index.get_level_values(0)
    assert_same(fit(panel, cov_type="cluster", cov_kwds={"groups": groups}), expected)

    gappy = data.assign(id=data.id.mask(data.index < 5))
    with advises("Drop those rows, or fill in their own cluster ids in column 'id'"):
        fit(gappy, **CLUSTERED)
    assert_same(fit(gappy.dropna(), **CLUSTERED), fit(data[5:], **CLUSTERED))
    assert_same(fit(gappy.fillna(data), **CLUSTERED), expected)

    file = data.assign(id=10**17 + data.id).to_csv()
    with advises("Read them as text, or as pandas' Int64"):
        fit(pd.read_csv(io.StringIO(file), dtype={"id": float}), **CLUSTERED)
    for dtype in (str, "Int64"):
        assert_same(fit(pd.read_csv(io.StringIO(file), dtype={"id": dtype}), **CLUSTERED), expected)

    with advises("Give both columns one type"):
        fit(data.astype({"id": str}), unlabeled=pool, **CLUSTERED)
    as_text = fit(data.astype({"id": str}), unlabeled=pool.astype({"id": str}), **CLUSTERED)
    assert_allclose(as_text.ols.bse, fit(data, unlabeled=pool, **CLUSTERED).ols.bse)


def test_times(data, pool):
    data["t"], pool["t"] = data.index, 200 + pool.index
    expected, days = fit(data, **HAC), pd.to_datetime(data.t, unit="D")
    with advises("Convert it with pd.to_datetime or pd.to_numeric"):
        fit(data.assign(t=days.astype(str)), **HAC)
    assert_same(fit(data.assign(t=pd.to_datetime(days.astype(str))), **HAC), expected)
    assert_same(fit(data.assign(t=pd.to_numeric(data.t.astype(str))), **HAC), expected)
    large = 10**17 + data.t
    with advises("Count them from the first, as integers"):
        fit(data.assign(t=large), **HAC)
    assert_same(fit(data.assign(t=large - large.min()), **HAC), expected)

    by_order = {"cov_type": "HAC", "cov_kwds": {"maxlags": 1}}
    with advises("Name its column: cov_kwds={'time': ...}"):
        fit(data, unlabeled=pool, **by_order)
    assert fit(data, unlabeled=pool, **HAC).nobs == 200
    shuffled = data.set_axis(days.to_numpy()).sort_values("x1")
    with advises("sort them, or give cov_kwds={'time': ...}"):
        fit(shuffled, **by_order)
    result = fit(shuffled.sort_index(), **by_order)
    assert_advises("If they are not one sorted series, give cov_kwds", result.summary())
    assert_same(result, expected)
    assert_allclose(fit(shuffled, **HAC).ols_robust.bse, expected.ols_robust.bse)


def test_invalid_rows(data, pool):
    def with_bad(column, value):
        return data.assign(**{column: data[column].mask(data.index < 5, value)})

    with advises("Drop those rows, or give them a weight of 0"):
        build(with_bad("w", np.nan), weights="w")
    assert_same(fit(with_bad("w", 0), weights="w"), fit(data[5:], weights="w"))
    with advises(
        "Give each labeled row its probability of being labeled, not a percentage or a weight"
    ):
        build(data, label_prob=1 / data.p)
    expected = smf.wls("y ~ x1", data, weights=1 / data.p).fit().params
    assert_allclose(fit(data, label_prob=data.p).ols.params, expected)
    with advises(
        "Drop those rows or change the term; the log of 0 and division by 0 are the usual causes"
    ):
        build(with_bad("w", 0), "y ~ np.log(w)")
    assert_columns(build(with_bad("w", 0)[5:], "y ~ np.log(w)"), np.log(data.w[5:]))
    assert_columns(build(with_bad("w", 0), "y ~ np.log1p(w)"), np.log1p(with_bad("w", 0).w))

    gappy = with_bad("f", np.nan)
    with advises("fill the gaps with a constant, or pass the column in features="):
        build(gappy, unlabeled=pool, predictions="f")
    for result in (
        fit(gappy.fillna(gappy.f.mean()), unlabeled=pool, predictions="f"),
        fit(gappy, unlabeled=pool, features=["f"]),
    ):
        assert result.bse.iloc[0] < result.ols.bse.iloc[0]


def test_new_rows_beyond_a_spline(data):
    beyond = {"x2": [3.5]}
    with advises(
        "Widen it with bs(..., lower_bound=, upper_bound=), or use cr(), which extends linearly"
    ):
        fit(data, "y ~ bs(x2, df=4)").predict(beyond)
    for term in ("bs(x2, df=4, lower_bound=0, upper_bound=4)", "cr(x2, df=4) - 1"):
        theirs = smf.ols(f"y ~ {term}", data).fit().predict(pd.DataFrame(beyond))
        assert_allclose(fit(data, f"y ~ {term}").predict(beyond), theirs, rtol=1e-6)


def test_a_column_that_reads_as_a_number(data):
    data["inf"] = data.x1
    with advises("Write it as Q('inf')"):
        fit(data, "y ~ inf")
    assert_same(fit(data, "y ~ Q('inf')"), fit(data))
