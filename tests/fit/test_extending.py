"""The recipes of docs/development.md, followed from outside the package."""

import pickle
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.sandbox.regression.gmm import IV2SLS

import mlsig
from mlsig import MLAdjOLS, OptionError, ShiftWarning
from mlsig import _support as support
from mlsig._core.crossfit import crossfit
from mlsig._core.labeled import LeastSquares
from mlsig._core.projection import Projection
from mlsig._covariance import choice
from mlsig._covariance.cluster import Cluster
from mlsig._designs.outcome.design import OutcomeDesign
from mlsig._fit.base_design import Correction, Design
from mlsig._fit.base_model import Model
from mlsig._fit.out_of_fold import cross_fit
from mlsig._models.linear import LinearModel
from mlsig._record.section import DesignSection, ModelSection

from .options import DATA, OPTIONS, POOL, REGRESSORS, fit_with

COLUMNS = REGRESSORS.split(" + ")


# A model: two-stage least squares, in which the column f2 is an instrument for the last regressor.


@dataclass(frozen=True)
class TwoStageSection(ModelSection, tag="toy two-stage"):
    instrument: str

    def name(self, weighted):
        return "2SLS"

    def add_to_header(self, record, header):
        header.settings["Instrument"] = self.instrument


class TwoStageModel(Model):
    name = "TwoStage"
    supports = frozenset({support.OUTCOME, support.INDEPENDENT, support.CLUSTERS})

    def section(self):
        return TwoStageSection(self.sample.named["instrument"].label)

    def fit(self, rule):
        """The bread and the scores have the first stage's fit, and the residuals the regressors."""
        exog, endog = self.sample.exog, self.sample.endog
        instruments = np.column_stack([exog[:, :-1], self.sample.named["instrument"].values])
        second_stage = Projection.fit(instruments @ Projection.fit(instruments).regress(exog)[0])
        params, _ = second_stage.regress(endog)
        return LeastSquares.of(second_stage, params, endog - exog @ params, rule, self.sample.ids)


def read_instrument(values, source):
    return values["instrument"].to_numpy(float)


class TwoStage(MLAdjOLS):
    def _prepare(self, sample, *others):
        sample = sample.with_column("instrument", "f2", {"instrument": "f2"}, read_instrument)
        super()._prepare(sample, *others)

    def _model_for(self, sample):
        return TwoStageModel


# A design: prediction-powered inference in its first form, which trusts each prediction in full.


@dataclass(frozen=True)
class TrustingSection(DesignSection, tag="toy trusting"):
    largest_error: float

    def add_to_header(self, record, header):
        header.settings["Trust"] = "full"

    def notes(self, record, alpha):
        return [f"The largest error of a prediction is {self.largest_error:.2f}."]


class TrustingDesign(Design):
    name = "full trust"
    supports = frozenset(
        {support.LINEAR, support.INDEPENDENT, support.UNLABELED, support.PREDICTIONS}
    )

    def predict(self, context, training):
        return cross_fit(context, training)

    def correct(self, context, out_of_fold, pool):
        labeled_fit, predictions = context.labeled_fit, out_of_fold.predictions
        full_sample_fit = None
        if pool is not None:
            labeled = context.sample.labeled_block(predictions)
            full_sample_fit = context.model.full_sample_fit(
                context.start, labeled_fit, labeled, pool, False
            )
        estimate = crossfit(
            labeled_fit,
            predictions,
            full_sample_fit,
            fixed_weights=np.full(predictions.shape[1], 1 / predictions.shape[1]),
            debias=False,
            population=True,
            tail_guard=False,
        )
        errors = context.sample.endog - predictions.mean(axis=1)
        return Correction(
            estimate, labeled_fit, labeled_fit.df, TrustingSection(np.abs(errors).max())
        )


class Trusting(MLAdjOLS):
    def _prepare(self, sample, design, *others):
        super()._prepare(sample, TrustingDesign(), *others)


def test_a_new_model():
    data = DATA.assign(f2=DATA.z + DATA.f2 / 4)
    exog, instruments = (sm.add_constant(data[[*COLUMNS[:-1], last]]) for last in ("z", "f2"))
    theirs = IV2SLS(data.y, exog, instruments).fit()
    influence = np.linalg.solve(instruments.T @ exog.to_numpy(), instruments.T * theirs.resid)

    result = pickle.loads(pickle.dumps(fit_with([], data, kind=TwoStage, cov_type="HC0")))
    assert_allclose(result.params, theirs.params)
    assert_allclose(result.cov_params(), influence @ influence.T)
    assert_allclose(result.compare().ols_std_err, theirs.bse)
    summary = str(result.summary())
    assert "ML-adjusted 2SLS regression" in summary and "Instrument" in summary
    assert "2SLS" in str(mlsig.table(result, ols=True))


def test_a_new_design():
    def coefficients(values, rows):
        return sm.OLS(values, sm.add_constant(rows[COLUMNS])).fit().params.to_numpy()

    result = fit_with(["unlabeled", "predictions"], kind=Trusting, learner=None)
    result = pickle.loads(pickle.dumps(result))
    rows = pd.concat([DATA, POOL])
    assert_allclose(result.params, coefficients(rows.f, rows) + coefficients(DATA.y - DATA.f, DATA))
    summary = str(result.summary())
    assert "Trust" in summary and f"prediction is {(DATA.y - DATA.f).abs().max():.2f}." in summary


def test_a_new_design_gets_the_shared_checks():
    with pytest.warns(ShiftWarning, match="differ in x2"):
        fit_with([], kind=Trusting, unlabeled=POOL.assign(x2=POOL.x2 + 1))


DECLARED = {
    TwoStage: {"cluster", "CR2", "CR3"},
    Trusting: {"unlabeled", "predictions", "stand-in"},
}


@pytest.mark.parametrize("toy", DECLARED)
@pytest.mark.parametrize("option", [name for name in OPTIONS if "kind" not in OPTIONS[name]])
@pytest.mark.filterwarnings("ignore:No row is unlabeled")
def test_a_toy_is_refused_with_every_option_that_it_did_not_declare(toy, option):
    if option in DECLARED[toy]:
        assert np.isfinite(fit_with([option], kind=toy).bse).all()
        return
    if (toy, option) == (Trusting, "focus"):
        pytest.skip("a focus is itself a design, which this toy replaces")
    names = [option, "unlabeled"] if option == "estimated" else [option]
    with pytest.raises(OptionError, match=r"cannot be used with|no debias term"):
        fit_with(names, kind=toy)


@pytest.mark.parametrize("model", ["logit", "poisson"])
def test_a_toy_design_is_refused_with_other_models(model):
    kind = OPTIONS[model]["kind"]

    class TrustingOther(kind):
        def _prepare(self, sample, design, *others):
            super()._prepare(sample, TrustingDesign(), *others)

    with pytest.raises(OptionError, match=f"{kind.__name__} cannot be used with full trust"):
        TrustingOther.from_formula("event ~ x1", DATA)


def test_the_two_toys_are_refused_together():
    class Both(TwoStage, Trusting):
        pass

    with pytest.raises(OptionError, match="TwoStage cannot be used with full trust"):
        fit_with([], kind=Both)


@pytest.mark.parametrize("parent", [LinearModel, OutcomeDesign])
def test_a_declaration_is_not_inherited(parent):
    assert parent.supports and not type("Child", (parent,), {}).supports


class CR0(Cluster):
    name = "CR0"

    def scores(self, sums, size):
        return sums


def test_a_new_covariance_of_a_known_kind(monkeypatch):
    monkeypatch.setattr(choice, "RULES", (*choice.RULES, CR0))
    result = fit_with(["cluster", "small_sample"], absorb="k", debias=False, cov_type="CR0")
    theirs = smf.ols(f"y ~ {REGRESSORS} + C(k)", DATA).fit(
        cov_type="cluster", cov_kwds={"groups": DATA.id, "use_correction": False}
    )
    loaded = pickle.loads(pickle.dumps(result))
    assert_allclose([loaded.bse.x1, loaded.ols_robust.bse.x1], theirs.bse.x1)
    assert "CR0, small sample" in str(loaded.summary())


def test_a_covariance_of_a_new_kind_declares_its_pairs(monkeypatch):
    class Survey(CR0):
        kind = "a survey"
        supports = frozenset({support.LINEAR, support.OUTCOME, support.WEIGHTS})

    monkeypatch.setattr(choice, "RULES", (*choice.RULES, Survey))
    assert fit_with(["cluster", "weights"], cov_type="CR0").cov_type == "CR0"
    for option in ("logit", "randomized", "effects", "unlabeled", "small_sample"):
        with pytest.raises(OptionError, match="a survey"):
            fit_with(["cluster", option], cov_type="CR0")
