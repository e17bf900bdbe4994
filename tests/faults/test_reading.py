"""Labels, stand-ins and labeling probabilities that gave a wrong or weak fit in silence."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.compose import make_column_transformer
from sklearn.feature_extraction.text import CountVectorizer, TfidfVectorizer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

from mlsig import (
    DataError,
    DataWarning,
    InferenceWarning,
    LearnerError,
    MLAdjLogit,
    MLAdjOLS,
    MLAdjPoisson,
)

N = 3000
RNG = np.random.default_rng(0)
ROWS = pd.DataFrame({"const": 1.0, "x": RNG.normal(size=N), "luck": RNG.random(N)})
ROWS["s"] = np.where(ROWS.x + RNG.logistic(size=N) > 0, "pos", "neg")
ROWS["llm"] = ROWS.s.where(RNG.random(N) < 0.85, RNG.choice(["pos", "neg"], N))
ROWS["y"], ROWS["f"] = (ROWS.s == "pos") * 1.0, (ROWS.llm == "pos") * 1.0
ROWS["x_hat"] = ROWS.x + RNG.normal(size=N)
CODED = ROWS.assign(s=ROWS.s.where(ROWS.index < 450))
POSITIVE, S = "I(s == 'pos') ~ x", {"s": "llm"}
MODELS = [MLAdjOLS, MLAdjLogit, MLAdjPoisson]


def spellings(rows):
    """Ways to pass the same rows, with `y` missing where it is unknown and probabilities `p`."""
    known = rows.y.notna()
    data, pool, X = rows[known], rows[~known], ["const", "x"]

    def formula(frame, label_prob="p", **keywords):
        return lambda kind: kind.from_formula("y ~ x", frame, label_prob=label_prob, **keywords)

    return {
        "missing": formula(rows, unlabeled="missing"),
        "incomplete": formula(rows, unlabeled="incomplete"),
        "dict": formula(rows, predictions={"y": "f"}),
        "values": formula(rows, rows.p.to_numpy(), unlabeled="missing"),
        "polars": formula(pl.from_pandas(rows), unlabeled="missing"),
        "table": formula(data, unlabeled=pool),
        "column of the data": formula(data, data.p, unlabeled=pool),
        "column of both": formula(data, rows.p, unlabeled=pool),
        "dask": formula(data, unlabeled=dd.from_pandas(pool.sort_values("p"), 4, sort=False)),
        "arrays": lambda kind: kind(rows.y, rows[X], unlabeled="missing", label_prob=rows.p),
        "pair": lambda kind: kind(data.y, data[X], unlabeled=pool[X], label_prob=(data.p, pool.p)),
    }


CHANCES = ROWS.assign(p=np.where(ROWS.index % 3, 0.2, 0), y=ROWS.y.where(ROWS.luck < 0.2))
CHANCES["y"] = CHANCES.y.where(CHANCES.p > 0)


@pytest.mark.parametrize("spelling", spellings(CHANCES))
def test_rows_that_can_never_be_labeled_are_refused(spelling):
    message = f"0 in 1,000 of the {CHANCES.y.isna().sum():,} unlabeled rows.*can never be labeled"
    for kind in MODELS:
        with pytest.raises(DataError, match=message):
            spellings(CHANCES)[spelling](kind)


@pytest.mark.parametrize("spelling", ["missing", "table", "dask", "arrays"])
@pytest.mark.parametrize("filler", [0, np.nan])
def test_they_are_warned_of_behind_placeholders(spelling, filler):
    rows = CHANCES.assign(p=CHANCES.p.where(CHANCES.y.notna(), filler))
    message = f"stand for only about {5 * rows.y.count():,} of all 3,000.*can never be labeled"
    with pytest.warns(InferenceWarning, match=message):
        spellings(rows)[spelling](MLAdjOLS)


def test_variables_coded_on_different_rows_are_warned_of():
    rows = ROWS.assign(s=ROWS.s[:300], x=ROWS.x[256:556])
    message = r"as 44 do.* 512 partly labeled rows were ignored \(s in 256, x in 256\)"
    with pytest.warns(DataWarning, match=message):
        MLAdjOLS.from_formula(POSITIVE, rows, predictions=S | {"x": "x_hat"})


def test_the_summary_counts_the_ignored_values_of_learned_columns():
    rows = ROWS.assign(y=ROWS.y[:600], x=ROWS.x[300:900])
    options = {"learner": "linear", "unlabeled": "incomplete"}
    for model in (
        MLAdjOLS.from_formula("y ~ x", rows, **options),
        MLAdjOLS(rows.y, rows[["const", "x"]], **options),
    ):
        assert "600 partly labeled rows were ignored" in " ".join(str(model.summary()).split())


@pytest.mark.parametrize("keywords", [{"predictions": S}, {"unlabeled": "missing"}], ids=str)
@pytest.mark.parametrize("blank", ["", "N/A", "None"])
@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas])
def test_unknown_labels_saved_as_text_are_named(keywords, blank, convert):
    message = f"No row is unlabeled.* s is '{blank}' in 2,550 rows"
    with pytest.warns(DataWarning, match=message):
        MLAdjLogit.from_formula(POSITIVE, convert(CODED.fillna({"s": blank})), **keywords)


@pytest.mark.parametrize("unlabeled", [None, "missing", "incomplete", ROWS[1000:]], ids=type)
@pytest.mark.parametrize("dtype", [object, "category"])
def test_so_are_a_few_among_missing_ones(unlabeled, dtype):
    rows = CODED[:1000].assign(s=CODED.s.mask(CODED.index < 40, "n/a").astype(dtype))
    with pytest.warns(DataWarning, match="^s is 'n/a' in 40 rows"):
        MLAdjLogit.from_formula(POSITIVE, rows, predictions=S, unlabeled=unlabeled)


@pytest.mark.parametrize(("missing_from", "count"), [(N, "2,550"), (500, "50")])
def test_so_are_numeric_codes(missing_from, count):
    rows = ROWS.assign(y=ROWS.y.where(ROWS.index < 450, -99)[:missing_from])
    with pytest.warns(DataWarning, match=f"y is -99 in {count} rows"):
        MLAdjOLS.from_formula("y ~ x", rows, unlabeled="missing")
    with pytest.warns(DataWarning, match=f"y is -99 in {count} rows"):
        MLAdjOLS(rows.y, rows[["const", "x"]], unlabeled="missing")


@pytest.mark.parametrize("codes", [[-1], [9], [99], [-9], [9, 99]], ids=str)
@pytest.mark.parametrize(("predictions", "count"), [({"y": "f"}, 100), ("f", 100), (None, 20)])
def test_so_are_codes_among_zeros_and_ones(codes, predictions, count):
    y = ROWS.y[:500].mask(ROWS.index[:500] < count, np.resize(codes, 500))
    with pytest.warns(DataWarning, match=f"y is {codes[0]} in {count // len(codes)} rows"):
        MLAdjOLS.from_formula(
            "y ~ x", ROWS.assign(y=y), unlabeled="missing", predictions=predictions
        )


@pytest.mark.parametrize(
    "keywords",
    [{"predictions": {"y": "f"}}, {"unlabeled": "incomplete"}, {"unlabeled": ROWS[:0]}],
)
def test_finding_no_unlabeled_row_is_warned_of(keywords):
    with pytest.warns(DataWarning, match="No row is unlabeled"):
        MLAdjOLS.from_formula("y ~ x", ROWS, **keywords)


@pytest.mark.parametrize("formula", [POSITIVE, "y ~ s.isin(['pos'])"])
@pytest.mark.parametrize(
    ("stand_in", "named"),
    [
        (ROWS.llm.str.title(), "'Pos'"),
        (ROWS.llm.mask(ROWS.index > 2900, ROWS.llm + "."), r"'pos\.'"),
        (ROWS.llm.str.upper().astype("category"), "'NEG'"),
        (ROWS.llm.replace({"pos": "positive"}), "'positive'"),
        (ROWS.f, "1.0"),
    ],
)
def test_a_stand_in_that_is_coded_otherwise_is_named(formula, stand_in, named):
    rows = CODED.assign(llm=stand_in)
    for data, unlabeled in [(rows, None), (rows[:450], rows[450:])]:
        with pytest.warns(DataWarning, match=f"The stand-in 'llm' is .*{named}.* but the true"):
            MLAdjOLS.from_formula(formula, data, predictions=S, unlabeled=unlabeled)


def test_so_is_one_with_other_numbers():
    rows = ROWS.assign(y=ROWS.y[:450] + 1)
    with pytest.warns(DataWarning, match="The stand-in 'f' is 0.0 in"):
        MLAdjOLS.from_formula("I(y == 2) ~ x", rows, predictions={"y": "f"})


def test_so_is_a_true_label_with_two_spellings():
    rows = CODED.assign(s=CODED.s.mask(CODED.index < 50, CODED.s.str.title()))
    with pytest.warns(DataWarning, match="s has 'Pos' beside 'pos', which"):
        MLAdjOLS.from_formula(POSITIVE, rows, predictions=S)


@pytest.mark.parametrize(
    ("formula", "column", "value", "keywords"),
    [
        ("x ~ s", "llm", np.nan, {"predictions": S}),
        ("x ~ s", "llm", "N/A", {"predictions": S}),
        ("x ~ np.log(y + 1)", "f", -1, {"predictions": {"y": "f"}}),
        ("y ~ x", "f", np.nan, {"predictions": "f", "unlabeled": "missing"}),
        ("y ~ x", "luck", np.nan, {"weights": "luck", "unlabeled": "missing"}),
    ],
)
@pytest.mark.filterwarnings("ignore:divide by zero")
def test_refusals_count_every_row_of_the_data(formula, column, value, keywords):
    rows = CODED.assign(y=ROWS.y[:450], **{column: ROWS[column].where(ROWS.index % 30 > 0, value)})
    with pytest.raises(DataError, match="in data, in 100 rows"):
        MLAdjOLS.from_formula(formula, rows, **keywords).fit()


@pytest.mark.parametrize(
    "first_step",
    [
        TfidfVectorizer(),
        CountVectorizer(),
        make_column_transformer((TfidfVectorizer(), ["llm"]), ("passthrough", ["x"])),
    ],
)
def test_a_vectorizer_without_text_is_explained(first_step):
    model = MLAdjOLS.from_formula("y ~ x", ROWS, make_pipeline(first_step, Ridge()), features="llm")
    with pytest.raises(LearnerError, match="Vectorizer needs one column of text"):
        model.fit()
