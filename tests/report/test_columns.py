"""Results of pyfixest and linearmodels beside ours. These also guard their private attributes."""

import pytest

from mlsig import OptionError, table

from ..helpers import fit
from .reading import names, rows
from .wages import CLUSTERED, wages

pf = pytest.importorskip("pyfixest")
lm = pytest.importorskip("linearmodels")
pytestmark = pytest.mark.filterwarnings("ignore::mlsig.InferenceWarning")


def test_one_model_from_three_packages_shares_its_rows():
    data = wages()
    panel = data.set_index(["nr", "year"])
    fits = [
        fit(
            data,
            "lwage ~ union + C(region, Treatment('North Central')) | nr + year",
            "linear",
            **CLUSTERED,
        ),
        pf.feols(
            "lwage ~ union + i(region, ref='North Central') | nr + year", data, {"CRV1": "nr"}
        ),
        lm.PanelOLS.from_formula(
            "lwage ~ 1 + union + region + EntityEffects + TimeEffects", panel
        ).fit(cov_type="clustered", cluster_entity=True),
    ]
    found = rows(table(fits, stars=False, drop="Intercept"))
    assert list(found) == [
        *("region: North East", "region: South", "region: West", "union"),
        *("nr fixed effects", "year fixed effects", "Observations", "R-squared"),
        *("Within R-squared", "Clustered by", "Clusters", "note"),
    ]
    assert all(len(set(cells)) == 1 for name, cells in found.items() if name != "note")
    assert "Base level: region = North Central in (1), (2)." in found["note"]


def neighbours():
    data = wages()
    panel, ids = data.set_index(["nr", "year"]), data[["nr"]].astype("category")
    simple, instrumented = "lwage ~ 1 + union", "lwage ~ 1 + [union ~ married]"
    both = {"cov_type": "clustered", "cluster_entity": True, "cluster_time": True}
    return [
        (pf.feols("lwage ~ union", data, "iid"), "OLS", "classical"),
        (
            pf.feols("lwage ~ union", data, "hetero", weights="hours"),
            "OLS, weighted",
            "robust (HC1)",
        ),
        (pf.feols("lwage ~ union", data, {"CRV1": "nr"}, lean=True), "OLS", "clustered by nr"),
        (pf.feols("lwage ~ 1 | union ~ married", data, "iid"), "2SLS", "classical"),
        (pf.fepois("hours ~ union | year", data, {"CRV1": "nr"}), "Poisson", "clustered by nr"),
        (lm.RandomEffects.from_formula(simple, panel).fit(), "RandomEffects", "classical"),
        (
            lm.PooledOLS.from_formula(simple, panel).fit(**both),
            "PooledOLS",
            "clustered by nr and year",
        ),
        (lm.PooledOLS.from_formula(simple, panel).fit(cov_type="clustered"), "PooledOLS", "robust"),
        (lm.IV2SLS.from_formula(instrumented, data).fit(), "IV-2SLS", "robust"),
        (lm.AbsorbingLS(data.lwage, data[["union"]], absorb=ids).fit(), "Absorbing LS", "robust"),
    ]


def test_each_column_shows_its_own_numbers():
    for result, estimator, errors in neighbours():
        if hasattr(result, "coef"):
            own = result.coef(), result.se(), result.tstat(), result.confint(alpha=0.1)
        else:
            own = result.params, result.std_errors, result.tstats, result.conf_int(0.9)
        b, se, t, (low, high) = (values.loc["union"] for values in own)
        shown = [
            table(result, keep="union", below=below, alpha=0.1, stars=False).as_frame().iloc[:2, 0]
            for below in ("se", "t", "ci")
        ]
        assert shown[0].iloc[0] == f"{b:.3f}"
        assert [s.iloc[1] for s in shown] == [
            f"({se:.3f})",
            f"({t:.2f})",
            f"[{low:.3f}, {high:.3f}]",
        ]
        note = rows(table(result, stats=[]))["note"]
        assert note.startswith(f"{estimator} estimates.") and f"errors: {errors}." in note


def test_pyfixests_several_fits_and_two_dimensions():
    data = wages()
    data.attrs["variable_labels"] = {"union": "Union member"}
    made = table(pf.feols("lwage + hours ~ union | rur^year", data, {"CRV1": "nr + year"}))
    assert names(made) == ["Union member", "rur \u00d7 year fixed effects"]
    assert rows(made)["Clusters"] == ["545 and 8"] * 2
    assert made.as_frame().columns.tolist() == ["(1) OLS lwage", "(2) OLS hours"]


def test_a_model_or_a_system_is_refused():
    data = wages()
    with pytest.raises(OptionError, match=r"Call .fit\(\)"):
        table(lm.IV2SLS.from_formula("lwage ~ 1 + union", data))
    with pytest.raises(OptionError, match="one equation"):
        table(lm.SUR.from_formula({"a": "lwage ~ 1 + union", "b": "hours ~ 1"}, data).fit())


def test_what_a_result_does_not_keep_is_not_made_up():
    data = wages()
    lean = pf.feols("lwage ~ union | C(year)", data, {"CRV1": "nr"}, lean=True)
    found = rows(table([lean, fit(data, "lwage ~ union | year", "linear", **CLUSTERED)]))
    assert found["Clusters"] == ["545"] * 2 and found["year fixed effects"] == ["Yes"] * 2
    fits = [
        fit(data, "lwage ~ region", "linear"),
        *(
            lm.IV2SLS.from_formula("lwage ~ 1 + region", d).fit()
            for d in (data, data[data.nrthcen == 0])
        ),
    ]
    found = rows(table(fits))
    assert [bool(cell) for cell in found["region: West (vs. North Central)"]] == [True, True, False]
    assert "Base level: region = North Central in (1)." in found["note"]
