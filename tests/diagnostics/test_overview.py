import numpy as np
import pytest

from mlsig import DataError, InferenceWarning, ShiftWarning

from ..helpers import CLUSTERED, fit, make_frame


def shift_pvalue(data, pool, **keywords):
    result = fit(data, learner=None, predictions="f", unlabeled=pool, **keywords)
    return result.diagnostics.shift_pvalues.min()


@pytest.mark.parametrize(
    ("column", "change"),
    [
        ("x1", lambda v: v + 0.6),
        ("x1", lambda v: v * 2),
        ("z", lambda v: v - 1),
        ("f", lambda v: v + 2),
    ],
)
def test_shifted_rows_are_named(data, pool, column, change):
    pool = pool.assign(**{column: change(pool[column])})
    with pytest.warns(ShiftWarning, match=f"differ in {column} ") as caught:
        result = fit(data, unlabeled=pool, features="z", predictions="f")
    assert caught[0].filename.endswith("helpers.py")  # the caller's line, not ours
    assert result.diagnostics.warnings == (str(caught[0].message),)
    assert f"Warning: {caught[0].message}" in result.summary(slim=True).extra_txt


def test_label_prob_explains_a_shift():
    rows = make_frame(3000, 1)
    rows["p"] = 0.05 + 0.3 * (rows.x1 > 0)
    labeled = np.random.default_rng(0).random(len(rows)) < rows.p
    assert shift_pvalue(rows[labeled], rows[~labeled], label_prob="p") > 0.001
    with pytest.warns(ShiftWarning, match="label_prob"):
        shift_pvalue(rows[labeled], rows[~labeled])


def test_clusters_explain_a_shift():
    rows = make_frame(4000, 1).assign(id=np.arange(4000) // 40)
    rows["x2"] = np.random.default_rng(0).normal(size=100)[rows.id]
    assert shift_pvalue(rows[:2000], rows[2000:], **CLUSTERED) > 0.001
    with pytest.warns(ShiftWarning):
        shift_pvalue(rows[:2000], rows[2000:])


@pytest.mark.parametrize("keywords", [{}, {"weights": "w"}, CLUSTERED])
def test_well_behaved_data_raise_no_warning(keywords):
    for seed in range(15):
        rows = make_frame(700, seed).assign(
            y=lambda frame: frame.x1 + np.sin(3 * frame.x2) + frame.z
        )
        assert not fit(rows[:200], unlabeled=rows[200:], **keywords).diagnostics.warnings


def test_a_few_rows_carry_the_variance():
    data = make_frame(1000, 1)
    data.loc[data.x2.idxmax(), "y"] = 300
    with pytest.warns(InferenceWarning, match=r"A few rows carry.* x2 \(2.*tail_guard=True"):
        plain = fit(data, "y ~ x2")
    guarded = fit(data, "y ~ x2", tail_guard=True)
    assert (guarded.bse >= plain.bse * (1 - 1e-12)).all()
    assert "HC3 + tail guard" in str(guarded.summary())


def test_few_clusters(data):
    with pytest.warns(InferenceWarning, match="only 10 clusters"):
        assert fit(data.assign(id=data.id % 10), use_t=True, **CLUSTERED).df_resid_inference == 9
    with pytest.raises(DataError, match="in 1 cluster"):
        fit(data.assign(id=1), **CLUSTERED)
    with pytest.raises(DataError, match="4 clusters cannot fill 5 folds"):
        fit(data.assign(id=data.id % 4), "y ~ x1", folds=5, **CLUSTERED)


def test_one_treated_cluster(data):
    with pytest.warns(InferenceWarning, match="treated rests on a single cluster"):
        fit(data.assign(treated=1 * (data.id == 3)), "y ~ treated + x1", **CLUSTERED)


def test_an_exact_fit(data):
    with pytest.warns(InferenceWarning, match="fit the outcome exactly"):
        assert "rounding error" in str(fit(data.assign(y=2 * data.x1), "y ~ x1").summary())


def test_the_report_prints(data, pool):
    text = repr(fit(data, unlabeled=pool).diagnostics)
    assert all(
        word in text for word in ("linear model", "se_ratio", "df_effective", "shift_pvalues")
    )


def test_rounding_error_is_never_significant(data):
    with pytest.warns(InferenceWarning, match="standard error of Intercept is 0"):
        result = fit(data.assign(y=(data.y > 1) & (data.g != "a")), "y ~ g")
    assert result.pvalues.isna().tolist() == [True, False, False]
    assert np.isnan(result.t_test("Intercept").pvalue)
