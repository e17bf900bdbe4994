"""The remedies that the models, their results and the options of `fit` name, carried out."""

import io
import multiprocessing
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.stats.anova import anova_lm
from statsmodels.stats.diagnostic import linear_reset
from statsmodels.stats.outliers_influence import OLSInfluence

import mlsig
from mlsig import MLAdjLogit, MLAdjOLS, MLAdjOLSResults, MLAdjPoisson
from mlsig._core import effects
from mlsig._models.glm import likelihood

from ..helpers import assert_same
from ..models.glm.helpers import FAMILIES, fit, make_rows
from .remedies import advises, assert_advises

BINARY, COUNTS = make_rows(MLAdjLogit, 300, 1), make_rows(MLAdjPoisson, 300, 1)
POOL = make_rows(MLAdjPoisson, 600, 2).drop(columns="y")
PANEL = COUNTS.assign(firm=COUNTS.index // 5, year=COUNTS.index % 5, y=COUNTS.f2 + COUNTS.z)
BY_FIRM = {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}


def ols(formula="y ~ x1", data=PANEL, **keywords):
    return fit(MLAdjOLS, data, formula, **keywords)


def assert_is_glm(kind, data, formula, **keywords):
    """The fit raises no warning, and has statsmodels' estimates."""
    expected = smf.glm(formula, data, family=FAMILIES[kind]).fit().params
    assert_allclose(fit(kind, data, formula, **keywords).params, expected, 1e-5, 1e-10)


def assert_has_slope(formula, dummies, data=PANEL, **keywords):
    found = ols(formula, data, debias=False, **keywords).params["x1"]
    assert_allclose(found, smf.ols(dummies, data).fit().params["x1"])


class TestOptions:
    def test_keywords_that_conflict(self):
        with advises("Leave use_t out"):
            ols(small_sample=True, use_t=False)
        assert ols(small_sample=True).use_t
        with advises("Leave debias out"):
            ols(target="sample", debias=True)
        assert_allclose(ols(target="sample").params, ols().ols.params)
        with advises("Leave debias out"):
            fit(MLAdjLogit, BINARY, debias=True)
        with advises("is for MLAdjOLS's method='split'. Leave that out"):
            fit(MLAdjLogit, BINARY, validation=0.5)
        with advises("which we do not need. Leave it out"):
            fit(MLAdjLogit, BINARY, disp=0)
        assert_is_glm(MLAdjLogit, BINARY, "y ~ x1")
        with advises("Leave that out, or use method='crossfit'"):
            ols(method="split", cov_type="HC1")
        assert ols(method="split", validation=0.5).cov_type == "split"
        assert ols(method="crossfit", cov_type="HC1").cov_type == "HC1"

    def test_keywords_of_other_packages(self):
        model = MLAdjOLS.from_formula("y ~ x1", PANEL, "linear")
        with advises("as in fit(cov_type='cluster', cov_kwds={'groups': 'column name'})"):
            model.fit(cluster="firm")
        theirs = smf.ols("y ~ x1", PANEL).fit(cov_type="cluster", cov_kwds={"groups": PANEL.firm})
        assert_same(model.fit(debias=False, **BY_FIRM), theirs)
        with advises("The seed is fit(random_state=...)"):
            model.fit(seed=1)
        assert_same(model.fit(random_state=1), model.fit(random_state=1))
        with advises("Only MLAdjPoisson takes it. It belongs in the model, not in fit(...)"):
            model.fit(exposure="t")
        assert "Exposure" in str(fit(MLAdjPoisson, COUNTS, exposure="t").summary())

    def test_fixed_effects(self):
        with advises("Write fixed effects as dummies, + C(firm). In MLAdjOLS you can also absorb"):
            fit(MLAdjLogit, BINARY, fe="k")
        assert_is_glm(MLAdjLogit, BINARY, "y ~ x1 + C(k)")
        assert_has_slope("y ~ x1 | firm + year", "y ~ x1 + C(firm) + C(year)")
        assert_has_slope("y ~ x1", "y ~ x1 + C(firm)", absorb="firm")

    @pytest.mark.parametrize("kind", [MLAdjOLS, MLAdjLogit])
    def test_strata(self, kind):
        data = BINARY.assign(firm=BINARY.index // 5, treatment=BINARY.index % 2)
        data["stratum"] = data.firm // 15
        model = kind.from_formula("y ~ x1", data, "linear")
        for call in (model.fit, lambda **given: kind.from_formula("y ~ x1", data, **given)):
            with advises(
                "For a survey, leave the strata out, which errs toward larger standard errors; "
                "give the model weights=, and cluster by sampling units whose ids differ between "
                "strata. For an experiment, use MLAdjOLS.from_formula(..., randomized='treatment', "
                "blocks='stratum')"
            ):
                call(strata="stratum")
        assert fit(kind, data, "y ~ x1", weights="w", **BY_FIRM).cov_type == "cluster"
        with advises("use MLAdjOLS.from_formula(..., randomized='treatment', blocks='stratum')"):
            model.fit(blocks="stratum")
        result = ols("y ~ treatment", data, randomized="treatment", blocks="stratum")
        assert abs(result.tvalues["treatment"]) < 3

    def test_frequencies(self):
        data = BINARY.assign(n=BINARY.k)
        with advises("Repeat each row, as in data.loc[data.index.repeat(data['n'])]"):
            fit(MLAdjLogit, data, freq_weights="n")
        result = fit(MLAdjLogit, data.loc[data.index.repeat(data["n"])], "y ~ x1")
        theirs = smf.glm("y ~ x1", data, family=sm.families.Binomial(), freq_weights=data.n).fit()
        assert_same(result.glm, theirs, 1e-4)
        assert_allclose(result.bse, theirs.bse, 0.1)


class TestLogitAndPoisson:
    def test_outcomes_out_of_range(self):
        with advises("Recode it to 0 and 1, as in I(y == 2), or to a share"):
            fit(MLAdjLogit, BINARY.assign(y=BINARY.y + 1))
        recoded = fit(MLAdjLogit, BINARY.assign(y=BINARY.y + 1), "I(y == 2) ~ x1")
        assert_same(recoded, fit(MLAdjLogit, BINARY, "y ~ x1"))
        assert_is_glm(MLAdjLogit, BINARY, "I(k / 5) ~ x1")
        coded = COUNTS.assign(y=COUNTS.y.mask(COUNTS.index < 30, -1))
        with advises("Check for codes that stand for missing values, or use MLAdjOLS"):
            fit(MLAdjPoisson, coded)
        assert_is_glm(MLAdjPoisson, coded.query("y >= 0"), "y ~ x1")
        assert_has_slope("y ~ x1", "y ~ x1", coded)

    def test_no_convergence(self, monkeypatch):
        far = BINARY.assign(x1=BINARY.x1.mask(BINARY.index == BINARY.y.idxmax(), 1e4))
        monkeypatch.setattr(likelihood, "_STEPS", 7)
        with advises("Look for extreme values of that regressor, or drop that term"):
            fit(MLAdjLogit, far, "y ~ x1 + x2")
        assert_is_glm(MLAdjLogit, far.query("x1 < 99"), "y ~ x1 + x2")
        assert_is_glm(MLAdjLogit, far, "y ~ x2")

    def test_separation(self):
        data = BINARY.assign(y=BINARY.y * (BINARY.g != "a"))
        with advises("Merge rare levels, drop that term or those rows, or label more of them"):
            fit(MLAdjLogit, data)
        assert_is_glm(MLAdjLogit, data.replace({"g": {"a": "b"}}), "y ~ g + x1")
        assert_is_glm(MLAdjLogit, data, "y ~ x1")
        assert_is_glm(MLAdjLogit, data.query("g != 'a'"), "y ~ g + x1")
        more = make_rows(MLAdjLogit, 100, 2).query("g == 'a'")
        assert_is_glm(MLAdjLogit, pd.concat([data, more], ignore_index=True), "y ~ g + x1")

    def test_few_events(self):
        data = make_rows(MLAdjLogit, 900, 1).assign(y=lambda d: 1 * (d.index % 20 == 0))
        with advises("Label more rows, or use fewer terms"):
            fit(MLAdjLogit, data[:300], "y ~ x1 + x2 + z")
        assert_is_glm(MLAdjLogit, data, "y ~ x1 + x2 + z")
        assert_is_glm(MLAdjLogit, data[:300], "y ~ x1")

    def test_trials(self):
        data = BINARY[:30].assign(s=BINARY.k * 4, m=25)
        result = fit(MLAdjLogit, data, "I(s / m) ~ x1", weights="m")
        assert_advises("pass the weights to statsmodels' GLM as var_weights", result.summary())
        family = sm.families.Binomial()
        shares = smf.glm("I(s / m) ~ x1", data, family=family, var_weights=data.m).fit()
        assert_same(shares, smf.glm("s + I(m - s) ~ x1", data, family=family).fit(), 1e-5)

    def test_a_correction_without_an_estimate(self):
        rare = BINARY.g == "c"
        data = BINARY.assign(y=BINARY.y.mask(rare, 1.0 * (rare.cumsum() < 9)))
        data["f"] = data.f.mask(rare, 0.6)
        pool = make_rows(MLAdjLogit, 600, 2).drop(columns="y")
        keywords = {"learner": None, "predictions": "f", "learner_weight": 1}
        with advises(
            "Look for a group with very few events, and for extreme regressors or predictions in "
            "the unlabeled rows"
        ):
            failed = pool.assign(f=pool.f.mask(pool.g == "c", 0))
            fit(MLAdjLogit, data, unlabeled=failed, **keywords)
        others = data[~rare], pool.query("g != 'c'")
        assert fit(MLAdjLogit, others[0], unlabeled=others[1], **keywords).learner_weights.any()
        mended = pool.assign(f=pool.f.mask(pool.g == "c", 0.6))
        assert fit(MLAdjLogit, data, unlabeled=mended, **keywords).learner_weights.any()

    def test_huge_counts(self):
        data = COUNTS.assign(y=COUNTS.y.mask(COUNTS.index == 0, 999))
        with advises("Look for huge outcomes, and for groups with few events"):
            fit(MLAdjPoisson, data, "y ~ x1")
        assert_is_glm(MLAdjPoisson, data[1:], "y ~ x1")

    @pytest.mark.parametrize("kind", FAMILIES)
    def test_rare_events_are_no_outliers(self, kind):
        index = np.arange(3000)
        data = pd.DataFrame({"g": np.array(list("abc"))[index % 3], "y": 1 * (index % 5 == 0)})
        data["y"] = data.y.mask(data.g == "c", 1 * (index % 150 == 2))
        with advises(
            "has no outliers, so those are rare events, or rare errors of the predictions. Label "
            "more rows, or merge groups that have few events"
        ):
            fit(kind, data[:300], "y ~ g")
        assert_is_glm(kind, data, "y ~ g")
        assert_is_glm(kind, data[:300].replace({"g": {"c": "b"}}), "y ~ g")

    def test_offsets_of_new_rows(self):
        result, new = fit(MLAdjPoisson, COUNTS, "y ~ x1", exposure="t"), POOL[:4]
        with advises("Leave it out"):
            result.predict(new, offset=1)
        with advises("Pass exposure=, or add the column 't'. For rates, pass exposure=1"):
            result.predict(new[["x1"]])
        family = sm.families.Poisson()
        theirs = smf.glm("y ~ x1", COUNTS, family=family, exposure=COUNTS.t).fit()
        expected = theirs.predict(new, exposure=new.t)
        assert_allclose(result.predict(new[["x1"]], exposure=new.t), expected, 1e-6)
        assert_allclose(result.predict(new[["x1", "t"]]), expected, 1e-6)
        assert_allclose(result.predict(new[["x1"]], exposure=1), expected / new.t, 1e-6)
        with advises("Use result.predict"):
            result.model.predict(result.params)
        assert_allclose(result.predict(), theirs.predict(), 1e-6)

    def test_a_twin_with_an_offset_and_an_exposure(self):
        twin = fit(MLAdjPoisson, COUNTS, "y ~ x1", exposure="t", offset="p").glm
        with advises("Pass both"):
            twin.predict(exposure=COUNTS.t)
        assert_allclose(twin.predict(exposure=2 * COUNTS.t, offset=COUNTS.p), 2 * twin.fittedvalues)


class TestMarginalEffects:
    @staticmethod
    def own_effect(result):
        """The average slope in x1, of a logit in x1 and its square."""
        _, linear, square = result.params
        p = result.fittedvalues
        return (p * (1 - p) * (linear + 2 * square * BINARY.x1)).mean()

    def test_what_is_not_offered(self):
        result = fit(MLAdjLogit, BINARY, "y ~ x1")
        with advises("takes no method='eyex'. Leave that out"):
            result.get_margeff(method="eyex")
        with advises("Give it an intercept and a regressor"):
            fit(MLAdjLogit, BINARY, "y ~ 0 + g").get_margeff()
        theirs = smf.logit("y ~ x1", BINARY).fit(disp=0)
        assert_allclose(result.get_margeff().margeff, theirs.get_margeff().margeff)

    def test_contrasts(self):
        with advises("use the default Treatment coding and dummy=True"):
            fit(MLAdjLogit, BINARY, "y ~ C(g, Sum)").get_margeff()
        means = BINARY.groupby("g").y.mean()
        found = fit(MLAdjLogit, BINARY, "y ~ C(g)").get_margeff(dummy=True)
        assert_allclose(found.margeff, means[["b", "c"]] - means["a"])

    def test_extreme_unlabeled_rows(self):
        pool = POOL.assign(x1=POOL.x1.mask(POOL.index == 0, 40))
        keywords = {"learner": None, "predictions": "f", "learner_weight": 0}
        with advises("Look for extreme regressors in those rows"):
            fit(MLAdjPoisson, COUNTS, unlabeled=pool, **keywords).get_margeff()
        found = fit(MLAdjPoisson, COUNTS, unlabeled=pool[1:], **keywords).get_margeff()
        assert "899 labeled and unlabeled rows" in " ".join(str(found).split())

    def test_a_precomputed_square(self):
        result = fit(MLAdjLogit, BINARY.assign(square=BINARY.x1**2), "y ~ x1 + square")
        with advises(
            "compare result.predict on all rows at two of its values, with the other columns "
            "computed again"
        ):
            result.get_margeff()
        low, high = (result.predict({"x1": x, "square": x**2}) for x in self.either_side())
        assert_allclose((high - low).mean() / 2e-4, self.own_effect(result), 1e-6)

    def test_terms_that_marginaleffects_would_misread(self):
        result = fit(MLAdjLogit, BINARY, "y ~ standardize(x1) + I(x1**2)")
        with advises("compare result.predict on all rows at two of its values."):
            result.get_margeff()
        low, high = (result.predict({"x1": x}) for x in self.either_side())
        expected = self.own_effect(fit(MLAdjLogit, BINARY, "y ~ x1 + I(x1**2)"))
        assert_allclose((high - low).mean() / 2e-4, expected, 1e-6)

    @staticmethod
    def either_side():
        return BINARY.x1 - 1e-4, BINARY.x1 + 1e-4

    def test_the_package_marginaleffects(self):
        result = fit(MLAdjLogit, BINARY, "y ~ x1 + I(x1**2)")
        with advises("use avg_slopes of the package marginaleffects, on the labeled rows"):
            result.get_margeff()
        if int(pytest.importorskip("polars").__version__.split(".")[0]) > 1:
            pytest.skip("marginaleffects needs Polars 1")
        avg_slopes = pytest.importorskip("marginaleffects").avg_slopes
        assert_allclose(avg_slopes(result)["estimate"], self.own_effect(result), 1e-5)
        with advises("leave out of C(..., levels=) the levels that no labeled row has"):
            avg_slopes(ols("y ~ x1 + C(g, levels=['a', 'b', 'c', 'd'])"), variables="x1")
        result = ols("y ~ x1 + C(g, levels=['a', 'b', 'c'])")
        assert_allclose(avg_slopes(result, variables="x1")["estimate"], result.params["x1"])


class TestAbsorbedEffects:
    def test_no_degrees_of_freedom(self):
        with advises(
            "Absorb fewer or coarser effects; levels need two or more labeled rows to say anything"
        ):
            ols("y ~ x1 | firm:year + g")
        assert_has_slope("y ~ x1 | g", "y ~ x1 + g")
        assert_has_slope("y ~ x1 | firm + g", "y ~ x1 + C(firm) + g")

    def test_absorbed_regressors(self):
        with advises("Add one that varies within the effects' levels, or absorb fewer effects"):
            ols("y ~ firm | firm + year")
        with pytest.warns(mlsig.DataWarning, match="Dropped firm"):
            assert_has_slope("y ~ firm + x1 | firm + year", "y ~ x1 + C(firm) + C(year)")
        with advises("Drop those terms, or absorb fewer effects"):
            ols("y ~ firm + x1 | firm + year", collinear="raise")
        assert_has_slope("y ~ x1 | firm + year", "y ~ x1 + C(firm) + C(year)", collinear="raise")
        assert_has_slope("y ~ firm + x1 | year", "y ~ firm + x1 + C(year)", collinear="raise")

    def test_a_regressor_that_is_nearly_absorbed(self):
        data = PANEL.assign(near=PANEL.firm + 1e-7 * PANEL.x2)
        with advises("its coefficient means nothing: drop that term"):
            ols("y ~ x1 + near | firm", data)
        assert_has_slope("y ~ x1 | firm", "y ~ x1 + C(firm)", data)

    def test_unlabeled_rows_that_break_a_dependence(self):
        data = PANEL.assign(late=1 * (PANEL.firm > 30))
        others = data.assign(late=data.year % 2)
        with advises("Drop that term, or label rows in which it varies"):
            ols("y ~ x1 + late | firm", data, unlabeled=others.drop(columns="y"))
        pool = POOL[:300].assign(firm=PANEL.firm, late=others.late)
        assert ols("y ~ x1 | firm", data, unlabeled=pool).nobs_unlabeled == 300
        assert "late" in ols("y ~ x1 + late | firm", others, unlabeled=pool).params

    def test_covariances(self, monkeypatch):
        formula = "y ~ x1 | firm + year"
        text = ols(formula).summary()
        assert_advises("use fit(cov_type='cluster', cov_kwds={'groups': 'firm'})", text)
        monkeypatch.setattr(effects, "MAX_DUMMY_LEVELS", 2)
        with advises("Use cov_type='HC1', or 'cluster'"):
            ols(formula, cov_type="HC3")
        theirs = smf.ols("y ~ x1 + C(firm) + C(year)", PANEL).fit(cov_type="HC1")
        assert_allclose(ols(formula, cov_type="HC1", debias=False).bse["x1"], theirs.bse["x1"])
        assert "independent, which" not in str(ols(formula, **BY_FIRM).summary())

    def test_no_convergence(self, monkeypatch):
        # The first half of the firms share two sites, and the others hang on in a chain.
        chain = 5 + (PANEL.index - 148) // 5
        data = PANEL.assign(site=(PANEL.year % 2).where(PANEL.firm < 30, chain))
        monkeypatch.setattr(effects, "_ITERATIONS", 4)
        with advises("Keep the well-connected part of the data, or absorb fewer effects"):
            ols("y ~ x1 | firm + site", data)
        assert_has_slope("y ~ x1 | firm + site", "y ~ x1 + C(firm) + C(site)", data[:150])
        assert_has_slope("y ~ x1 | firm", "y ~ x1 + C(firm)", data)

    @pytest.mark.once
    def test_no_convergence_after_a_fork(self, monkeypatch):
        with monkeypatch.context() as patch:
            patch.setattr(effects, "_threads_are_lost", True)
            patch.setattr(effects, "_ITERATIONS", 1)
            with advises(
                "Start it with multiprocessing.get_context('spawn'), or fit in the main process"
            ):
                ols("y ~ x1 | firm + g")
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            spawned = pool.apply_async(ols, ["y ~ x1 | firm + g"]).get(120)
        assert_same(spawned, ols("y ~ x1 | firm + g"))

    def test_predictions(self):
        result, dummies = ols("y ~ x1 | firm", debias=False), ols("y ~ x1 + C(firm)", debias=False)
        expected = smf.ols("y ~ x1 + C(firm)", PANEL).fit(cov_type="HC3").get_prediction(PANEL)
        with advises(
            "Pass a table to a formula model, or add fixed_effects to exog @ params yourself"
        ):
            result.predict(PANEL[["x1"]], transform=False)
        by_hand = PANEL[["x1"]] @ result.params + PANEL.firm.map(result.fixed_effects["firm"])
        assert_allclose(by_hand, expected.predicted_mean)
        with advises(
            "Use the mlsig result's predict; with debias=False and no unlabeled rows it is OLS's"
        ):
            result.ols.predict(PANEL)
        with advises("Use predict, or write the effects as dummies, + C(firm)"):
            result.get_prediction()
        assert_allclose(result.predict(PANEL), expected.predicted_mean)
        assert_allclose(dummies.get_prediction().se_mean, expected.se_mean)

    def test_members_of_the_within_regression(self):
        result, dummies = ols("y ~ x1 | firm"), ols("y ~ x1 + C(firm)").ols
        theirs = smf.ols("y ~ x1 + C(firm)", PANEL).fit()
        with advises(
            "Write them as dummies, + C(firm). Or set cov_type in mlsig's fit, and read ols_robust"
        ):
            _ = result.ols.HC2_se
        robust = ols("y ~ x1 | firm", cov_type="HC2").ols_robust
        assert_allclose([robust.bse["x1"], dummies.HC2_se["x1"]], theirs.HC2_se["x1"])
        with advises("+ C(firm). Or call the mlsig result's linearity_test()"):
            linear_reset(result.ols)
        assert_allclose(linear_reset(dummies).pvalue, linear_reset(theirs).pvalue)
        assert result.linearity_test().pvalue < 0.01
        with advises("Write them as dummies, + C(firm), to see it"):
            result.get_influence()
        with advises("pass result.ols or result.glm, with any fixed effects written as dummies"):
            OLSInfluence(result).summary_frame()
        assert_allclose(OLSInfluence(dummies).cooks_distance, OLSInfluence(theirs).cooks_distance)
        with advises(
            "Use anova_lm(result, typ=2), or for the classical table anova_lm(result.ols)"
        ):
            anova_lm(result)
        assert_allclose(anova_lm(result, typ=2).F["x1"], result.tvalues["x1"] ** 2)
        assert_allclose(anova_lm(result.ols).F["x1"], theirs.tvalues["x1"] ** 2)


class TestResults:
    def test_members_of_the_twin(self):
        with advises("read result.ols.aic"):
            _ = ols().aic
        assert_allclose(ols().ols.aic, smf.ols("y ~ x1", PANEL).fit().aic)
        result = fit(MLAdjLogit, BINARY, "y ~ x1")
        with advises("use result.glm"):
            _ = result.deviance
        assert_allclose(result.glm.deviance, -2 * smf.logit("y ~ x1", BINARY).fit(disp=0).llf)

    def test_no_error_points_to_a_member_that_the_twin_lacks(self):
        names = {name for kind in (ols().ols, fit(MLAdjLogit, BINARY).glm) for name in dir(kind)}
        results = ols(), ols(weights="w"), ols("y ~ x1 | firm"), fit(MLAdjLogit, BINARY)
        for result in results:
            for name in (name for name in names if not name.startswith("_")):
                try:
                    getattr(result, name)
                except mlsig.UnavailableError as error:
                    for twin in ("ols", "glm"):
                        if f"result.{twin}." in str(error) and "plots" not in str(error):
                            with warnings.catch_warnings(action="ignore"):
                                getattr(getattr(result, twin), name)

    def test_use_t(self):
        with advises("Pass use_t to fit()"):
            ols().use_t = True
        assert_allclose(
            ols(use_t=True, debias=False).pvalues,
            smf.ols("y ~ x1", PANEL).fit(cov_type="HC3", use_t=True).pvalues,
        )
        result = ols(small_sample=True)
        with advises("Leave that argument out"):
            result.t_test("x1", use_t=False)
        assert_allclose(result.t_test("x1").pvalue, result.pvalues["x1"])

    def test_old_and_damaged_files(self):
        old = MLAdjOLSResults.load(Path(__file__).parents[1] / "saved" / "format1-crossfit.pickle")
        with advises("Fit the model again"):
            old.linearity_test()
        with advises("Save it again"):
            MLAdjOLSResults.load(io.BytesIO(b"\x80\x04"))
        result, file = ols(), io.BytesIO()
        result.save(file)
        loaded = MLAdjOLSResults.load(io.BytesIO(file.getvalue()))
        assert loaded.linearity_test().pvalue == result.linearity_test().pvalue
        with advises("Build the model again to refit"):
            loaded.model.fit()
        assert_same(ols(), loaded)

    def test_pairs_of_levels(self):
        data = PANEL.assign(is_c=1 * (PANEL.g == "c"), h=PANEL.g)
        with pytest.warns(mlsig.DataWarning, match="collinear"):
            result = ols("y ~ C(is_c) + g", data, debias=False)
        with advises("Remove the term that it overlaps, or use t_test on the levels kept"):
            result.t_test_pairwise("g")
        pairs = ols("y ~ g", debias=False).t_test_pairwise("g").result_frame
        assert_allclose(result.t_test("g[T.b]").pvalue, pairs["P>|z|"]["b-a"])

    def test_array_models_have_no_formula(self):
        data = MLAdjOLS(PANEL.y, sm.add_constant(PANEL.x1), "linear").data
        for name in ("frame", "design_info"):
            with advises("Use from_formula"):
                getattr(data, name)
            assert getattr(ols().model.data, name) is not None

    def test_influence(self):
        with advises("Fit without weights and label_prob to see it"):
            ols(weights="w", label_prob="p").get_influence()
        with advises("Call result.ols.get_influence() to say that this is meant"):
            ols().get_influence()
        expected = smf.ols("y ~ x1", PANEL).fit().get_influence().cooks_distance
        assert_allclose(ols().ols.get_influence().cooks_distance, expected)

    def test_valid_f_tests(self):
        result = ols("y ~ g + x1", use_t=True)
        with advises("use anova_lm(result, typ=2), result.wald_test_terms() or result.f_test(...)"):
            anova_lm(result)
        found = anova_lm(result, typ=2).F["g"], result.wald_test_terms().table.statistic["g"]
        assert_allclose(found, result.f_test("g[T.b], g[T.c]").fvalue)
