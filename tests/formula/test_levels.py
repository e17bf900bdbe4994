"""Levels, contrasts and column types mean the same in every table."""

import decimal

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import mlsig
from mlsig import DataError, DataWarning, FormulaError

from ..helpers import CLUSTERED, assert_same, fit, model

GRADES = pd.CategoricalDtype(["low", "mid", "high"], ordered=True)


class TestContrasts:
    @pytest.fixture
    def periods(self, data):
        return data.assign(t=data.id % 6 - 3)

    @pytest.fixture
    def unused(self, data):
        return data.assign(g=pd.Categorical(data.g, ["a", "none", "b", "c"]))

    @pytest.mark.parametrize("contrast", ["Treatment(-1)", "Sum(omit=-1)"])
    def test_a_base_without_rows_is_refused(self, periods, contrast):
        gappy = periods.assign(x1=periods.x1.mask(periods.t == -1))
        with pytest.raises(DataError, match=r"base level -1 of C\(t.*no complete labeled row"):
            model(gappy, f"y ~ x1 + C(t, {contrast})")

    def test_a_number_read_as_a_position(self, periods):
        with pytest.warns(DataWarning, match="read as a position, and the base is 2"):
            made = model(periods[periods.t != -1], "y ~ C(t, Treatment(-1))")
        assert made.exog_names[-1].endswith("[T.1]")

    @pytest.mark.parametrize(
        ("positional", "named"),
        [("Treatment(2)", "Treatment('b')"), ("Sum(omit=2)", "Sum(omit='b')")],
    )
    def test_positions_count_unused_levels(self, data, unused, positional, named):
        expected = patsy.dmatrix(f"C(g, {named})", data)
        assert_allclose(model(unused, f"y ~ C(g, {positional})").exog, expected)

    @pytest.mark.parametrize(
        ("contrast", "scores"), [("Poly", [0, 2, 3]), ("Poly([1, 2, 4, 8])", [1, 4, 8])]
    )
    def test_a_polynomial_keeps_its_spacing(self, data, unused, contrast, scores):
        expected = patsy.dmatrix(f"C(g, Poly({scores}))", data)
        assert_allclose(model(unused, f"y ~ C(g, {contrast})").exog, expected)

    @pytest.mark.parametrize("contrast", ["m", "ContrastMatrix(m, ['u', 'v'])", "m[[0, 2, 3]]"])
    def test_a_matrix(self, unused, contrast):
        m = np.array([[1, 0], [5, 5], [0, 1], [-1, -1]])
        expected = patsy.dmatrix("C(g, m)", unused)
        assert_allclose(model(unused, f"y ~ C(g, {contrast})", eval_env={"m": m}).exog, expected)

    def test_differences_across_an_unused_level(self, unused):
        with pytest.warns(DataWarning, match="no labeled row at 'none'"):
            model(unused, "y ~ C(g, Diff)")

    @pytest.mark.parametrize(
        ("contrast", "message"),
        [
            ("[[1], [0]]", "has 2 rows for 4 levels"),
            ("Treatment('z')", "no level 'z'"),
            ("Treatment(1)", "base level 'none'"),
            ("'b'", r"Treatment\(level\)"),
        ],
    )
    def test_bad_contrasts(self, unused, contrast, message):
        with pytest.raises(DataError, match=message):
            model(unused, f"y ~ C(g, {contrast})")


class TestOtherRows:
    @pytest.fixture
    def graded(self, data, pool):
        names = dict(zip("abc", GRADES.categories, strict=True))
        return [frame.assign(e=frame.g.map(names).astype(GRADES)) for frame in (data, pool)]

    @pytest.mark.parametrize("term", ["e.cat.codes", "I(e >= 'mid')"])
    @pytest.mark.parametrize(
        "dtype", [str, "category", pd.CategoricalDtype(["high", "low", "mid"], ordered=True)]
    )
    def test_categories_are_those_of_the_labeled_frame(self, graded, term, dtype):
        data, pool = graded
        other = pool.assign(e=pool.e.astype(str).astype(dtype))
        expected = fit(data, f"y ~ x1 + {term}", unlabeled=pool)
        assert_same(fit(data, f"y ~ x1 + {term}", unlabeled=other), expected)
        assert_allclose(expected.predict(other), expected.predict(pool))

    def test_a_learner_that_reads_raw_columns_gets_them_too(self, graded):
        data, pool = graded
        codes = FunctionTransformer(lambda part: part.apply(lambda e: e.cat.codes**2))
        learner = make_pipeline(make_column_transformer((codes, ["e"])), LinearRegression())
        other = pool.assign(e=pool.e.astype(str).astype("category"))
        options = {"features": ["e"], "learner_weight": 1}
        assert_same(*(fit(data, "y ~ x1", learner, unlabeled=p, **options) for p in (other, pool)))

    def test_text_stays_text(self, graded):
        data, pool = graded
        result = fit(data.astype({"e": str}), "y ~ I(e >= 'mid')")
        assert_allclose(result.predict(pool), result.predict(pool.astype({"e": str})))

    def test_a_new_category_has_no_place_in_the_order(self, graded):
        new = {"e": ["mid", "top"]}
        for term in ("e.cat.codes", "I(e >= 'mid')"):
            with pytest.raises(DataError, match=r"order of the categories of e.*1 row \('top'\)"):
                fit(graded[0], f"y ~ {term}").predict(new)
        result = fit(graded[0], "y ~ I(e == 'mid')")
        assert_allclose(result.predict(new), [result.params.sum(), result.params.iloc[0]])

    @pytest.mark.parametrize(
        "term",
        [
            "x1.fillna(x1.mean())",
            "np.where(x1.isna(), x1.median(), x1)",
            "x1.ffill()",
            "x1.fillna(x1.quantile(1))",
            "x1.fillna(z.quantile(0))",
            "x1.fillna(x1.groupby(g).transform('mean'))",
        ],
    )
    def test_gaps_are_not_filled_from_new_rows(self, data, pool, term):
        gappy = pool.assign(x1=pool.x1.mask(pool.index == 5))
        result = fit(data, f"y ~ {term}", unlabeled=pool)
        assert_same(result, fit(data, "y ~ x1", unlabeled=pool))
        for use in (result.predict, lambda rows: fit(data, f"y ~ {term}", unlabeled=rows)):
            with pytest.raises(DataError, match=r"would fill gaps from the other rows.* in 1 row"):
                use(gappy)

    def test_gaps_filled_row_by_row(self, data):
        result = fit(data, "y ~ 0 + x1.fillna(z)")
        assert_allclose(result.predict({"x1": [np.nan], "z": [2]}), 2 * result.params)

    def test_a_flag_for_rare_outliers_depends_on_other_rows(self, data, pool):
        data = data.assign(z=data.z.mask(data.index.isin([3, 50]), 30))
        with pytest.raises(FormulaError, match="depends on other rows"):
            model(data, "y ~ I(z > z.mean() + 8 * z.std())", unlabeled=pool)

    @pytest.mark.parametrize("convert", [lambda b: b * 1, lambda b: b.astype(str)])
    def test_true_and_false_in_another_type(self, data, pool, convert):
        data, pool = (frame.assign(b=frame.z > 0) for frame in (data, pool))
        other = pool.assign(b=convert(pool.b))
        for formula, keywords in (("y ~ I(~b)", {}), ("y ~ x1", {"features": ["b"]})):
            assert_same(*(fit(data, formula, unlabeled=p, **keywords) for p in (other, pool)))

    def test_true_and_false_with_gaps_in_a_dask_frame(self, data, pool):
        dd = pytest.importorskip("dask.dataframe")
        data, pool = (f.assign(b=(f.z > 0).astype(object).mask(f.id < 3)) for f in (data, pool))
        pools = dd.from_pandas(pool, npartitions=3), pool
        assert_same(*(fit(data, unlabeled=rows, features=["b"]) for rows in pools))

    def test_a_feature_of_another_type_is_refused(self, data, pool):
        with pytest.raises(DataError, match=r"feature C\(k\) has the levels 1, 2.* it is text"):
            fit(data, unlabeled=pool.astype({"k": str}), features="C(k)")


class TestMissingOutcomes:
    @pytest.fixture
    def answers(self, data, pool):
        said = np.where(data.y > 1, "yes", "no")
        return pd.concat([data.assign(a=said, v=data.y), pool], ignore_index=True)

    @pytest.mark.parametrize(
        "outcome",
        [
            "a.eq('yes')",
            "a.isin(['yes'])",
            "I(a == 'yes')",
            "np.where(a == 'yes', 1, 0)",
            "a.map(lambda said: said == 'yes')",
            "I(v > 1 + 0 * x1)",
        ],
    )
    def test_they_do_not_count_as_zero(self, answers, data, pool, outcome):
        result = fit(answers, f"{outcome} ~ x1", unlabeled="missing")
        assert_same(result, fit(data, "I(y > 1) ~ x1", unlabeled=pool))
        with pytest.warns(DataWarning, match="missing values in 600 rows.*unlabeled='missing'"):
            assert fit(answers, f"{outcome} ~ x1").nobs == 800

    @pytest.mark.parametrize(
        "outcome", ["I(a.fillna('no') == 'yes')", "v.fillna(0)", "np.where(y_known == 1, v, 0)"]
    )
    @pytest.mark.filterwarnings("ignore:No row is unlabeled")
    def test_gaps_filled_on_purpose(self, answers, outcome):
        answers = answers.assign(y_known=answers.v.notna() * 1)
        assert fit(answers, f"{outcome} ~ x1", unlabeled="missing").nobs == 800

    @pytest.mark.parametrize("term", ["a.eq('yes')", "a.astype('category').cat.codes"])
    def test_regressors_get_the_warning(self, answers, term):
        with pytest.warns(DataWarning, match="missing values in 600 rows"):
            model(answers, f"x1 ~ {term}")


class TestTypes:
    @pytest.fixture
    def pl(self):
        return pytest.importorskip("polars")

    @pytest.fixture
    def pa(self):
        return pytest.importorskip("pyarrow")

    @pytest.mark.parametrize("kind", ["polars", "arrow", "backed", "series", "decimal", "wide"])
    def test_long_ids_with_a_gap(self, data, pl, pa, kind):
        data = data.assign(x1=data.x1.mask(data.index == 0))
        ids = [None, *(2**60 + int(i) for i in data.id[1:])]
        table, groups = pl.from_pandas(data).with_columns(id=pl.Series(ids)), "id"
        if kind in ("arrow", "backed"):
            table = table.to_arrow()
            table = table if kind == "arrow" else table.to_pandas(types_mapper=pd.ArrowDtype)
        elif kind == "series":
            table, groups = data, table["id"]
        elif kind == "decimal":
            table = data.assign(id=[i and decimal.Decimal(i) for i in ids])
        elif kind == "wide":
            table = table.with_columns(pl.col("id").cast(pl.Int128) + pl.lit(10**25, pl.Int128))
        result = fit(table, cov_type="cluster", cov_kwds={"groups": groups})
        assert_same(result, fit(data, **CLUSTERED))

    def test_the_base_of_a_dictionary_is_the_first_in_sorted_order(self, data, pl, pa):
        data = data.sort_values("g", ascending=False, ignore_index=True)
        polars = pl.from_pandas(data).with_columns(pl.col("g").cast(pl.Categorical))
        arrow = pa.Table.from_pandas(data)
        arrow = arrow.set_column(3, "g", arrow["g"].dictionary_encode())
        plain = arrow.replace_schema_metadata()
        for table in (polars, arrow, plain, plain.to_pandas(types_mapper=pd.ArrowDtype)):
            assert model(table, "y ~ g").exog_names == ["Intercept", "g[T.b]", "g[T.c]"]

    def test_a_declared_order_stays(self, data, pl, pa):
        enum = pl.from_pandas(data).with_columns(pl.col("g").cast(pl.Enum(["c", "a", "b"])))
        arrow = pa.Table.from_pandas(data.assign(g=pd.Categorical(data.g, ["c", "a", "b"])))
        for table in (enum, arrow):
            assert model(table, "y ~ g").exog_names == ["Intercept", "g[T.a]", "g[T.b]"]

    def test_only_the_columns_in_use_are_converted(self, data, pool, pl):
        wide = [
            pl.from_pandas(frame).with_columns(odd=pl.col("id").cast(pl.Int128))
            for frame in (data, pool)
        ]
        result = fit(wide[0], unlabeled=wide[1], **CLUSTERED)
        assert_same(result, fit(data, unlabeled=pool, **CLUSTERED))
        assert_allclose(result.predict(wide[1]), result.predict(pool))

    def test_a_stata_column_with_one_labelled_code(self, data, tmp_path):
        data = data.assign(hours=(30 + data.k * 5).mask(data.id < 4, 99))
        data.to_stata(tmp_path / "f.dta", value_labels={"hours": {99: "refused"}})
        read = pd.read_stata(tmp_path / "f.dta")
        with pytest.warns(DataWarning, match=r"labelled codes \('refused'\).*C\(hours\)"):
            model(read, "y ~ hours")
        assert len(model(read, "y ~ C(hours)").exog_names) == 6

    def test_statas_missing_codes(self, data, tmp_path):
        gappy = data.assign(y=data.y.mask(data.id == 1), x1=data.x1.mask(data.id == 2))
        gappy.to_stata(tmp_path / "f.dta")
        assert_same(fit(pd.read_stata(tmp_path / "f.dta", convert_missing=True)), fit(gappy))

    def test_integers_with_a_gap_keep_their_names(self, data):
        gappy = data.assign(k=data.k.astype("Int64").mask(data.index == 0))
        result = fit(gappy, "y ~ C(k) * x1")
        assert result.params.index.equals(fit(data, "y ~ C(k) * x1").params.index)
        for spec in ("C(k)[T.2.0]:x1", {"C(k)[T.2.0]:x1": 0}, "C(k)[T.2]:x1"):
            assert_allclose(result.t_test(spec).tvalue, result.tvalues["C(k)[T.2]:x1"])
        old = ["C(k)[T.2.0]", "C(k)[T.3.0]"]
        assert_allclose(
            result.f_test(" = ".join(old)).pvalue, result.f_test("C(k)[T.2] = C(k)[T.3]").pvalue
        )
        shown = mlsig.table(result, rename={old[0]: "two"}, keep=old).as_frame()
        assert shown.index[[0, 2]].tolist() == ["two", "C(k)[T.3]"]
