"""Random frames and formulas, held to patsy's design on the user's own frame."""

import warnings
from collections import Counter

import numpy as np
import pandas as pd
import patsy
from numpy.testing import assert_allclose

from mlsig import MLAdjOLS, MLSigError

INDEXES = {
    "plain": lambda n, rng: pd.RangeIndex(n),
    "shuffled": lambda n, rng: pd.Index(rng.permutation(n)),
    "filtered": lambda n, rng: pd.Index(np.sort(rng.choice(3 * n, n, replace=False))),
    "repeated": lambda n, rng: pd.Index(rng.integers(9, size=n)),
    "text": lambda n, rng: pd.Index([f"r{i}" for i in rng.permutation(n)]),
    "panel": lambda n, rng: pd.MultiIndex.from_arrays(divmod(rng.permutation(n), 6)),
    "dates": lambda n, rng: pd.date_range("2015", periods=n, freq="20D")[rng.permutation(n)],
}
# The first type of each column is the one that patsy is given; it refuses most of the others.
TYPES = {
    "x": [float, "Float64", object, "float64[pyarrow]"],
    "k": ["int64", "int8", "uint64", "Int64", "UInt8", object, "int64[pyarrow]"],
    "g": [object, "string", "category", "string[pyarrow]"],
    "b": [bool, "boolean", object, "bool[pyarrow]"],
}
GRADES = pd.CategoricalDtype(["low", "mid", "high"], ordered=True)
# These must never be refused.
ROW_WISE = [
    *("x", "k", "g", "b", "e", "C(k)", "g:x", "g * b", "C(k):v", "np.log(v)", "Q('odd name')"),
    *("I(x ** 2)", "I(k ** 3)", "I(k - 3)", "I(k * x)", "I(k // 2)", "I(v * (k & 1))", "I(1 / k)"),
    *("I(x > 0)", "I(~b)", "I(b * v)", "np.where(g == 'a', v, 0)", "g.isin(['a', 'b'])"),
    *("g.str.upper()", "I(v * k.astype(str).str.endswith('2'))", "x.clip(-1, 1)", "x.fillna(0)"),
    *("e.cat.codes", "I(e >= 'mid')", "C(e, Treatment('mid'))", "C(e, Poly)", "C(g, Sum)"),
    *("C(k, Treatment(3))", "C(g, Helmert)", "C(k % 2)", "pd.cut(v, [0, 2, 9])", "k.map(table)"),
    *("np.maximum(x, v)", "t.dt.year", "C(t.dt.quarter)", "v.apply(np.sqrt)", "I(k.abs() + v)"),
]
STATEFUL = ["center(v)", "center(v).abs()", "standardize(k):g", "cr(v, df=3)", "I(center(v) ** 2)"]
# These depend on the other rows, so they may be refused on new ones.
CONTEXTUAL = [
    *("v.shift()", "v.diff()", "v.cumsum()", "v.rank()", "I(v - v.mean())", "pd.qcut(v, 3)"),
    *("v.groupby(k).transform('mean')", "v.groupby(level=0).cumsum()", "v.rolling(3).mean()"),
    *("v.groupby(level=0).transform('max')", "v.groupby(e, observed=True).shift()"),
    *("I(v * data.x)", "data.v", "np.arange(len(v))", "x.fillna(x.median())", "v.cummax()"),
    *("v.sort_index().cumsum().reindex(v.index)", "v.index.year", "x.ffill()"),
]


def make_frames(n, rng, gaps):
    """A frame that patsy can read, and the same values in other types."""
    plain = pd.DataFrame(
        {
            "y": rng.normal(size=n),
            "x": rng.normal(size=n),
            "v": rng.uniform(1, 3, size=n),
            "odd name": rng.normal(size=n),
            "k": rng.integers(1, 6, size=n),
            "g": rng.choice(["a", "b", "c"], size=n),
            "b": rng.random(n) < 0.5,
            "e": pd.Categorical(rng.choice(GRADES.categories, size=n), dtype=GRADES),
            "t": pd.Timestamp("2010") + pd.to_timedelta(rng.integers(3000, size=n), unit="D"),
        }
    ).astype({"g": object})
    for column in gaps:
        plain[column] = plain[column].mask(rng.random(n) < 0.05)
    return plain, plain.astype({c: kinds[rng.integers(len(kinds))] for c, kinds in TYPES.items()})


class Spy:
    """A learner that keeps the rows it is asked to predict."""

    def __init__(self, seen):
        self.seen = seen

    def __deepcopy__(self, memo):
        return self

    def fit(self, X, y):
        pass

    def predict(self, X):
        self.seen.append(X)
        return np.zeros(len(X))


def sorted_rows(matrix):
    return matrix[np.lexsort(matrix.round(8).T)]


def check(seed):
    """Raise if we differ from patsy in one random case. Return what happened at each step."""
    rng = np.random.default_rng(seed)
    kind = rng.choice(list(INDEXES))
    gaps = [column for column in ("y", "x", "g", "e") if rng.random() < 0.2]
    # We learn a transform's state from the rows that are used, and patsy from all of them.
    choices = [ROW_WISE, ROW_WISE, STATEFUL if not gaps and seed % 2 else CONTEXTUAL]
    terms = [str(rng.choice(choices[i])) for i in rng.permutation(3)[: rng.integers(1, 4)]]
    formula, row_wise = f"y ~ {' + '.join(terms)}", not set(terms) & set(CONTEXTUAL)
    index, other = (INDEXES[kind](n, rng) for n in (150, 60))
    plain, messy = (frame.set_axis(index) for frame in make_frames(150, rng, gaps))
    new_plain, new = (frame.set_axis(other) for frame in make_frames(60, rng, gaps))
    new["e"] = new.e.astype([object, GRADES, pd.CategoricalDtype(["mid", "high", "low"])][seed % 3])
    scope = {"np": np, "pd": pd, "data": plain, "table": {i: np.sqrt(i) for i in range(9)}}
    context, outcomes = f"seed {seed}: {formula} on a {kind} index", Counter()

    def attempt(step, action, must_work):
        try:
            found = action()
        except MLSigError as error:
            assert not must_work, f"{context}: {step} refused: {error}"
            outcomes[step, "refused"] += 1
            return None
        outcomes[step, "equal"] += 1
        return found

    def build(**keywords):
        return MLAdjOLS.from_formula(formula, messy, Spy(seen), eval_env=scope, **keywords).fit()

    seen = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            y, design = patsy.dmatrices(formula, plain, patsy.EvalEnvironment([scope]))
        except (patsy.PatsyError, ValueError):
            return Counter({("fit", "patsy refused"): 1})
        result = attempt("fit", build, must_work=design.shape[0] > 2 * design.shape[1])
        if result is None:
            return outcomes
        names = design.design_info.column_names
        assert sorted([*result.params.index, *result.dropped_columns]) == sorted(names), context
        kept = [names.index(name) for name in result.params.index]
        assert_allclose(result.model.exog, design[:, kept], atol=1e-9, err_msg=context)
        assert_allclose(result.model.endog, y.ravel(), err_msg=context)

        row_wise = row_wise and not result.dropped_columns
        predicted = attempt("predict", lambda: result.predict(new), row_wise)
        seen.clear()
        pooled = attempt("unlabeled", lambda: build(unlabeled=new), row_wise)
        if predicted is not None or pooled is not None:
            expected = np.asarray(patsy.dmatrix(design.design_info, new_plain))[:, kept]
        if predicted is not None and (row_wise or not result.dropped_columns):
            assert predicted.index.equals(new.index), context
            line = expected @ result.params.to_numpy()
            assert_allclose(predicted.dropna(), line, atol=1e-8, err_msg=context)
        if pooled is not None and len(kept) > 1:
            rows = np.vstack(seen)[result.model.exog.shape[0] :]
            assert_allclose(
                sorted_rows(rows), sorted_rows(expected[:, 1:]), 0, 1e-9, err_msg=context
            )
    return outcomes
