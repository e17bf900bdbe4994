"""The base class of the results of all models.

A result's "twin" is statsmodels' own fit on the labeled rows: `result.ols` or `result.glm`.
"""

from __future__ import annotations

import copy
import os
import pickle
from typing import IO, Any, ClassVar

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodResultsWrapper

from .._core.arrays import Array
from .._diagnostics.linearity.section import LinearitySection, LinearityTest
from .._diagnostics.overview import Diagnostics, diagnose
from .._formula.references import Unpickler
from .._labeling.section import LabelingSection
from .._record.files import write_whole
from .._record.inference import Inference, Wald
from .._record.record import Record
from .._record.saving import to_state
from .._restore import restore
from ..exceptions import SavedResultError, UnavailableError
from .inference import Tests
from .model import DescribedModel
from .reports import Reports
from .twins import twin_lacks

# Members of statsmodels' results that are not defined for our estimator.
_TWIN_ONLY = {
    *("llf", "aic", "bic", "info_criteria", "summary2", "normalized_cov_params"),
    *(f"HC{i}_se" for i in range(4)),
    *(f"cov_HC{i}" for i in range(4)),
    *("compare_f_test", "compare_lr_test", "compare_lm_test", "get_robustcov_results"),
}


class Results(Reports, LikelihoodResultsWrapper):
    """The members that every model's result has."""

    _twin_name: ClassVar[str]  # the member that holds statsmodels' own fit
    _twin_class: ClassVar[type]  # the class of that fit

    def __init__(self, model: DescribedModel, record: Record) -> None:
        self._record = record
        self._results = Tests(model, record)

    def __getattribute__(self, name: str) -> Any:
        twin = type(self)._twin_name
        if name in _TWIN_ONLY:
            text = f"{name} is not defined for this estimator."
            if self._twin_has(name):
                text += f" For the {twin.upper()} fit's, read result.{twin}.{name}."
            raise UnavailableError(text)
        # The base class would hide our properties' errors, and needs `_results` to be there.
        if name.startswith("_") or hasattr(type(self), name):
            return object.__getattribute__(self, name)
        try:
            return super().__getattribute__(name)
        except AttributeError:
            text = f"{type(self).__name__} has no member {name!r}."
            if name.startswith(("ols", "glm")):
                text += f" statsmodels' fits are result.{twin} and result.{twin}_robust."
            elif self._twin_has(name):
                text += f" statsmodels' fit has one: use result.{twin}."
            raise UnavailableError(text) from None

    def _twin_has(self, name: str) -> bool:
        return hasattr(self._twin_class, name) and not twin_lacks(self._record.model, name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "use_t":  # statsmodels lets this be set, and then ignores it
            raise UnavailableError("use_t is fixed by the fit. Pass use_t to fit().")
        super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return sorted({*dir(self._results), *dir(type(self))} - _TWIN_ONLY)

    def __repr__(self) -> str:
        model = self._record.model
        return (
            f"<{type(self).__name__}: {model.formula or model.endog_name}, {model.nobs:,} labeled "
            f"and {self._record.unlabeled:,} unlabeled rows>"
        )

    def _by_coefficient(self, values: Array) -> Any:
        """Return a copy of `values`, indexed by coefficient if the model's outputs are pandas."""
        return self._results.model.data.wrap_output(np.array(values), "columns")

    @property
    def _fit(self) -> Inference:
        return self._record.ours

    @property
    def params(self) -> Any:
        """The corrected estimates."""
        return self._by_coefficient(self._fit.params)

    @property
    def bse(self) -> Any:
        """The standard errors of the corrected estimates."""
        return self._by_coefficient(self._fit.bse)

    @property
    def tvalues(self) -> Any:
        """The z statistics, or t under ``use_t``."""
        return self._by_coefficient(self._fit.tvalues)

    @property
    def pvalues(self) -> Any:
        """Two-sided p-values."""
        return self._by_coefficient(self._fit.pvalues)

    def conf_int(self, alpha: float = 0.05) -> Any:
        """Return confidence intervals.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the confidence level.

        Returns
        -------
        DataFrame or ndarray
            A row per coefficient; lower limits in column 0 and upper in column 1.
        """
        return self._by_coefficient(self._fit.conf_int(alpha))

    def cov_params(self, *args: Any, **kwargs: Any) -> Any:
        """Return the covariance of the estimates; with statsmodels' arguments, a part of it."""
        cov = np.array(self._results.cov_params(*args, **kwargs))
        if args or kwargs:
            return cov
        return self._results.model.data.wrap_output(cov, "cov")

    @property
    def cov_type(self) -> str:
        """The covariance type, or ``"split"`` under that method."""
        return self._record.cov_name

    @property
    def cov_e(self) -> pd.DataFrame:
        """The covariance due to the noise that the predictions leave, the paper's Sigma_e^2."""
        names = self._record.model.names
        return pd.DataFrame(self._record.cov_e.matrix, names, names)

    @property
    def params_learner(self) -> Any:
        """The learner's projection on the model: what trusting it would give.

        For logit and Poisson it is one Newton step toward that, from `params`.
        """
        return self._by_coefficient(self._record.params_learner)

    @property
    def correction(self) -> Any:
        """``params - params_learner``."""
        return self.params - self.params_learner

    @property
    def learner_weights(self) -> pd.Series:
        """The weight of each learner and given prediction. All zero means the labeled fit.

        With predicted or missing regressors, all stand-ins share one weight. With ``focus``, each
        learner has a weight for each column of the focus, and one for the outcome. Selected terms
        may then adjust the fit even if all are zero.
        """
        return pd.Series(self._record.learner_weights, self._record.learners, copy=True)

    @property
    def learner_predictions(self) -> pd.DataFrame:
        """Held-out predictions, a column per learner; NaN on the training rows of a split.

        With predicted or missing regressors, the columns are the stand-ins, given and learned.
        With ``focus``, they are named as in `learner_weights`.
        """
        record = self._record
        index = record.model.require_data("learner_predictions").index
        assert record.fit_data is not None
        return pd.DataFrame(record.fit_data.predictions, index, record.learners, copy=True)

    @property
    def label_prob(self) -> pd.Series | None:
        """The labeled rows' estimated probabilities of being labeled, as used; else None."""
        record = self._record
        if (labeling := record.section(LabelingSection)) is None:
            return None
        index = record.model.require_data("label_prob").index
        return pd.Series(labeling.probabilities, index, name="label_prob", copy=True)

    @property
    def dropped_columns(self) -> list[str]:
        """The regressors that were dropped, as collinear or as absorbed by effects."""
        return self._record.model.dropped_columns

    @property
    def nobs_unlabeled(self) -> int:
        """The number of unlabeled rows that were used."""
        return self._record.unlabeled

    @property
    def df_effective(self) -> Any:
        """Effective degrees of freedom of each variance; low if a few rows carry it."""
        return self._by_coefficient(self._record.df_effective)

    @property
    def df_inference(self) -> Any:
        """Degrees of freedom of each t test; infinite for z. ``small_sample`` makes them differ."""
        return self._by_coefficient(self._fit.dfs)

    @property
    def diagnostics(self) -> Diagnostics:
        """Held-out fit, gain over the robust fit, shift between the rows, and warnings."""
        return diagnose(self._record)

    def _model_wald(self, include_intercept: bool = False) -> Wald:
        return self._record.wald("ours", self._record.model.model_constraints(include_intercept))

    def model_test(self, include_intercept: bool = False) -> Any:
        """Test that all slopes are zero.

        Parameters
        ----------
        include_intercept : bool, default False
            Test the intercept too.

        Returns
        -------
        statsmodels ContrastResults
            Wald's chi-square, or F under ``use_t``. NaN if there is nothing to test, and with a
            warning if there are too few clusters for it.
        """
        return self._results.report(self._model_wald(include_intercept))

    def linearity_test(self) -> LinearityTest:
        """Test that the outcome's mean is linear in the formula's terms.

        For logit that is the log odds, and for Poisson the log of the mean.
        It asks whether the labeled fit's residuals follow the held-out predictions, or a curve
        along the fitted line. It allows for unequal variances, weights, and whatever dependence
        ``cov_type`` does. With ``features``, the null also says that they add nothing. mlsig's
        own tests hold whether or not it rejects. With predicted or missing regressors it tries
        only the curve along the fitted line. A fit with ``focus`` does not have it.

        Returns
        -------
        LinearityTest

        Examples
        --------
        >>> import numpy as np
        >>> from mlsig import MLAdjOLS
        >>> a, b, noise = np.random.default_rng(0).normal(size=(3, 500))
        >>> data = {"a": a, "b": b, "y": a + a * b + noise}
        >>> test = MLAdjOLS.from_formula("y ~ a + b", data, "spline").fit().linearity_test()
        >>> test.pvalue < 0.001, list(test.sources.index)
        (True, ['a:b'])
        """
        if self._record.whole is not None:
            raise UnavailableError(
                "With focus the controls need not be linear, so the fit does not test that. Call "
                "linearity_test() on a fit without focus."
            )
        if (linearity := self._record.section(LinearitySection)) is None:
            raise UnavailableError(
                "This result was saved before mlsig had the test of linearity, which needs the "
                "folds of the fit. Fit the model again."
            )
        return linearity.report(self._record)

    @property
    def chi2(self) -> float:
        """Wald's chi-square for all slopes."""
        return self._model_wald().chi2

    @property
    def chi2_pvalue(self) -> float:
        """The p-value of `chi2`; under ``small_sample``, that of the adjusted `fvalue`."""
        return self._model_wald().chi2_pvalue

    @property
    def fvalue(self) -> float:
        """`chi2` over the number of slopes; under ``small_sample``, scaled as Hotelling's is."""
        return self._model_wald().f

    @property
    def f_pvalue(self) -> float:
        """The p-value of `fvalue` under the F distribution."""
        return self._model_wald().f_pvalue

    @property
    def fittedvalues(self) -> Any:
        """The fitted mean of each labeled row."""
        self._record.model.require_data("fittedvalues")
        return self.predict()

    @property
    def resid(self) -> Any:
        """The outcome less `fittedvalues`."""
        return self._record.model.require_data("resid").endog - self.predict()

    def predict(self, exog: Any = None, transform: bool = True) -> Any:
        """Evaluate the fitted mean."""
        raise NotImplementedError

    def remove_data(self) -> None:
        """Drop every row. Estimates, tests, the summary and prediction on new rows remain.

        Under ``small_sample``, tests of a combination of coefficients go with the rows, except
        those in the summary.
        """
        record = self._record.without_rows()
        self.__dict__.clear()
        Results.__init__(self, DescribedModel(record.model), record)

    def save(self, fname: str | os.PathLike[str] | IO[bytes], remove_data: bool = False) -> None:
        """Save as a pickle that every later release opens. Learners are not saved.

        Parameters
        ----------
        fname : str, path or binary file
            If saving fails, an existing file stays as it was.
        remove_data : bool, default False
            Leave the rows out of the file. This result keeps them.
        """
        record = self._record.without_rows() if remove_data else self._record
        content = pickle.dumps(type(self)(self._results.model, record), protocol=4)
        if isinstance(fname, str | os.PathLike):
            write_whole(fname, content)
        else:
            fname.write(content)

    @classmethod
    def load(cls, fname: str | os.PathLike[str] | IO[bytes]) -> Any:
        """Open a saved result. It is a pickle and can run code: never open a stranger's.

        Parameters
        ----------
        fname : str, path or binary file

        Returns
        -------
        MLAdjOLSResults or MLAdjGLMResults
            Whichever was saved.
        """
        if isinstance(fname, str | os.PathLike):
            with open(os.path.expanduser(fname), "rb") as file:
                return cls.load(file)
        name = getattr(fname, "name", "The file")
        try:
            result = Unpickler(fname).load()
        except SavedResultError:
            raise
        except Exception as error:
            raise SavedResultError(
                f"{name} is damaged, or is not a saved result ({type(error).__name__}: {error}). "
                "Save it again."
            ) from error
        if not isinstance(result, Results):
            raise SavedResultError(f"{name} holds a {type(result).__name__}, not an mlsig result.")
        return result

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (to_state(self._record),)

    def __copy__(self) -> Any:
        return type(self)(self._results.model, self._record)

    def __deepcopy__(self, memo: Any) -> Any:
        # A record never changes, so it can be shared. That also keeps a formula's local functions
        # usable, which copying through `__reduce__` would not.
        return copy.copy(self)
