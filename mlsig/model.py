"""The public models.

A constructor has `_reading/` turn its arguments into a `Sample` of rows and a `Design`, such as an
experiment (`_designs/`). It also chooses a `Model`, such as least squares (`_models/`). `fit` hands
those to the driver (`_fit/driver.py`), which returns a `Record` of plain data. The result wraps
that record, and `_report/summary.py` lays it out.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Generic, Literal, TypeVar

from ._fit.base_design import Design
from ._fit.base_model import Model
from ._fit.driver import prepare, run_fit
from ._fit.options import SOLVER_KEYWORDS, keywords_of, refuse_unknown
from ._formula.scope import caller_scope
from ._learning.learner import Learner, resolve_learners
from ._messages import raise_warnings
from ._models.glm.model import LogitModel, PoissonModel
from ._models.glm.offsets import with_offset
from ._models.linear import LinearModel
from ._models.within.model import WithinModel
from ._models.within.panel import PanelModel
from ._parallel import blas_threads_for
from ._reading.from_arrays import read_arrays
from ._reading.from_formula import read_formula
from ._report.document import Summary
from ._sample.arguments import Arguments
from ._sample.sample import Sample
from ._statsmodels.base import Results
from ._statsmodels.glm_results import MLAdjGLMResults
from ._statsmodels.model import DescribedModel
from ._statsmodels.results import MLAdjOLSResults
from .exceptions import LearnerError

__all__ = ["MLAdjLogit", "MLAdjOLS", "MLAdjPoisson"]

_Result = TypeVar("_Result", bound=Results)
_Self = TypeVar("_Self", bound="_PublicModel[Any]")


class _Default(str):
    """An "auto" that the user did not type, which gives way to `predictions`."""


_AUTO = _Default("auto")


def _read_learners(learner: Any, sample: Sample, design: Design[Any]) -> list[Learner]:
    """Read the `learner` argument. By default there is none if predictions were given."""
    if learner is None:
        has_stand_ins = sample.missing_pattern is not None and sample.missing_pattern.mapped
        if not (sample.selection.given_names or has_stand_ins):
            raise LearnerError("learner=None needs predictions=. Otherwise leave learner out.")
        return []
    if learner is _AUTO and not design.needs_learner(sample):
        return []
    return resolve_learners(learner, design.learned_values(sample), design.auto_learners)


class _PublicModel(DescribedModel, Generic[_Result]):
    """The constructors and the fit, which all models share."""

    _result: type[_Result]

    def __init__(
        self,
        endog: Any,
        exog: Any,
        learner: Any = _AUTO,
        *,
        absorb: Any = None,
        unlabeled: Any = None,
        features: Any = None,
        predictions: Any = None,
        weights: Any = None,
        label_prob: Any = None,
        offset: Any = None,
        exposure: Any = None,
        subset: Any = None,
        missing: Literal["drop", "raise", "none"] = "drop",
        collinear: Literal["drop", "raise"] = "drop",
        **unknown: Any,
    ) -> None:
        refuse_unknown(unknown, keywords_of(_PublicModel.__init__), keywords_of(_PublicModel.fit))
        arguments = Arguments(
            unlabeled,
            features,
            predictions,
            weights,
            label_prob,
            subset,
            missing,
            collinear,
            absorb,
        )
        sample, design = read_arrays(endog, exog, arguments)
        self._prepare(with_offset(sample, offset, exposure), design, learner, collinear)

    @classmethod
    def from_formula(
        cls: type[_Self],
        formula: str,
        data: Any,
        learner: Any = _AUTO,
        *,
        absorb: Any = None,
        unlabeled: Any = None,
        features: Any = None,
        predictions: Any = None,
        weights: Any = None,
        label_prob: Any = None,
        offset: Any = None,
        exposure: Any = None,
        subset: Any = None,
        missing: Literal["drop", "raise", "none"] = "drop",
        collinear: Literal["drop", "raise"] = "drop",
        randomized: str | list[str] | None = None,
        blocks: Any = None,
        focus: str | list[str] | None = None,
        eval_env: Any = None,
        **unknown: Any,
    ) -> _Self:
        """Make a model from a formula and a table.

        Parameters
        ----------
        formula : str
            A patsy formula, such as ``"np.log(wage) ~ educ + C(region)"``. It runs as Python
            code: never take one from a stranger.
        data : DataFrame, Polars frame, Arrow table or dict
            The labeled rows.
        learner : str, estimator, list or dict, default "auto"
            ``"auto"`` (a blend of ``"spline"`` and ``"boosting"``, and with `focus` of
            ``"kernel"`` too), one of those, ``"linear"``, ``"forest"``, ``"nn"``, any object with
            ``fit`` and ``predict``, or a list or dict of these to blend. Pass objects unfitted;
            they are cloned, never changed.
            None, with `predictions`, fits no learner.
        absorb : str or list of str, optional
            `MLAdjOLS` only. Columns to absorb as fixed effects, with ``"a:b"`` for combinations.
            This is the same as ``"y ~ x | firm + year"``. The coefficients are then those of the
            variation within them.
        unlabeled : table, Dask DataFrame, "missing" or "incomplete", optional
            Rows of the same population that have the regressors and no outcome. ``"missing"``
            takes the rows of `data` that lack only the outcome. ``"incomplete"`` takes those that
            lack the outcome or any regressor, and learns those columns from the rest. Without
            `label_prob`, the labeled rows must be a random draw of all.
        features : list of str, or str, optional
            More inputs for the learner alone: column names, or a right-hand-side formula.
            They may have gaps. They tighten standard errors with `unlabeled` or `randomized`.
        predictions : str, list of str or dict, optional
            Columns, in both tables, that hold predictions of the outcome by a model that was not
            trained on these labeled rows. No learner is fitted unless one is named too.
            A dict, such as ``{"stance": "stance_gpt"}``, maps any of the formula's variables to a
            column that stands in for it. The rows that lack a true value are then unlabeled, and
            a named learner recalibrates the stand-ins.
        weights : str, Series or array, optional
            Sampling weights, for labeled and unlabeled rows. They are not frequencies.
        label_prob : str, Series, array, float, "estimate" or classifier, optional
            Each labeled row's known probability of having been labeled. ``"estimate"``, unless a
            column has that name, cross-fits it from the regressors, features and predictions that
            every row has; a classifier with ``predict_proba`` does so in our model's place. That
            assumes values to be missing at random given those columns, which no test can confirm.
        offset, exposure : str, Series or array, optional
            `MLAdjPoisson` only, for labeled and unlabeled rows. The offset and the log of the
            exposure enter with a coefficient of 1. Learners then learn the rate, weighted by the
            exposure, while given `predictions` are of the outcome itself.
        subset : mask or index labels, optional
            The rows of `data` to use.
        missing : {"drop", "raise", "none"}, default "drop"
            Whether to drop rows with missing values. ``"none"`` raises too.
        collinear : {"drop", "raise"}, default "drop"
            Whether to drop each column that is a combination of earlier ones, with a warning.
            The result lists them in ``dropped_columns``.
        randomized : str or list of str, optional
            `MLAdjOLS` only. The column that was assigned at random, or several whose combinations
            are the arms. `features` then tighten the standard errors. They and the other
            regressors must have been fixed before assignment. This is not for observational data.
            If clusters were assigned, give them to `fit`.
        blocks : str, list of str, Series or array, optional
            The strata within which `randomized` was assigned, each with its own shares. If those
            differ and the formula does not control for them, each block is weighted to the overall
            shares.
        focus : str or list of str, optional
            The variables whose coefficients you want. Terms that contain one enter as written, and
            only they are reported. Every other variable is a control, whose shape is learned: this
            is double machine learning of a partially linear model. ``"each"`` gives every variable
            its turn, together with any that share a term with it. No learner makes an estimate
            causal.
        eval_env : int, dict or patsy.EvalEnvironment, optional
            Where the formula finds names that are not columns: by default in the caller, with 1
            in the caller's caller, with -1 nowhere.

        Returns
        -------
        MLAdjOLS, MLAdjLogit or MLAdjPoisson
        """
        refuse_unknown(unknown, keywords_of(cls.from_formula), keywords_of(cls.fit))
        arguments = Arguments(
            unlabeled,
            features,
            predictions,
            weights,
            label_prob,
            subset,
            missing,
            collinear,
            absorb,
            randomized,
            blocks,
            focus,
        )
        model = cls.__new__(cls)
        sample, design = read_formula(formula, data, caller_scope(eval_env), arguments)
        model._prepare(with_offset(sample, offset, exposure), design, learner, collinear)
        return model

    def _prepare(self, sample: Sample, design: Design[Any], learner: Any, collinear: str) -> None:
        """Choose the model and the learners, and make every check that needs no fit."""
        learners = _read_learners(learner, sample, design)
        with blas_threads_for(len(sample.names)):
            self._prepared = prepare(sample, self._model_for(sample), design, learners, collinear)
        super().__init__(self._prepared.description)
        raise_warnings(self._prepared.notes)

    def _model_for(self, sample: Sample) -> type[Model]:
        """Return the model that the driver is to fit."""
        raise NotImplementedError

    def fit(
        self,
        *,
        method: str = "crossfit",
        target: Literal["population", "sample"] = "population",
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        small_sample: bool = False,
        folds: Any = None,
        n_repeats: int | None = None,
        validation: Any = None,
        learner_weight: Any = None,
        debias: bool | None = None,
        tail_guard: bool | None = None,
        random_state: Any = 0,
        n_jobs: int | None = None,
        progress: bool | Literal["auto"] = "auto",
        **unknown: Any,
    ) -> _Result:
        """Estimate the coefficients and their covariance.

        A keyword that the chosen method would ignore raises. None stands for the default, except
        in `random_state`. ``"split"``, `debias` and `tail_guard` are for `MLAdjOLS` alone.
        statsmodels' ``disp``, ``maxiter``, ``tol`` and ``start_params`` are accepted and change
        nothing, since a fit either converges or says that it did not.

        Parameters
        ----------
        method : {"crossfit", "split"}, default "crossfit"
            ``"split"`` is the estimator of Teng and Yuan (2020), which validates on one part of
            the labeled rows. Cross-fitting gives every row a turn. statsmodels' solver names,
            such as ``"qr"`` and ``"newton"``, mean the default.
        target : {"population", "sample"}, default "population"
            ``"sample"`` if the rows at hand are the whole population. The covariance is then
            ``cov_e`` alone, which is due to the noise that the predictions leave.
        cov_type : {"HC3", "HC2", "HC1", "HC0", "cluster", "CR2", "CR3", "HAC"}, default "HC3"
            Cross-fitting only. The HC types assume independent rows, the next three independent
            clusters, and ``"HAC"`` a stationary series. ``"CR2"`` is bias-reduced, and ``"CR3"``
            the jackknife. With two large absorbed effects the default is ``"HC1"``.
        cov_kwds : dict, optional
            For clusters, ``{"groups": ids}``: a column name, Series or array, or for ``"cluster"``
            a list of two. For ``"HAC"``, statsmodels' ``maxlags``, ``kernel`` and
            ``use_correction``, and ``time``, which by default is the order of the rows.
        use_t : bool, default False
            Use t and F in place of z and chi-square.
        small_sample : bool, default False
            Cross-fitting only. Use t and F with degrees of freedom for each coefficient and each
            joint test, which fall when a few rows or clusters carry its variance.
        folds : int, array, scikit-learn splitter or list of pairs, default 5
            Cross-fitting only. A count, a fold id per labeled row, a splitter, or (train, test)
            pairs of positions. Under two-way clusters the count is per dimension, and under
            ``"HAC"`` folds are blocks of time.
        n_repeats : int, default 1
            Cross-fitting only. Average the predictions over this many assignments into folds.
        validation : float or mask, default 0.3
            ``"split"`` only. The share of labeled rows to validate on, or the rows themselves.
        learner_weight : "auto", float, list or dict, default "auto"
            Cross-fitting only. 0 gives the labeled fit and 1 trusts the learner as the paper does.
            Several learners share one number equally, or take one each.
        debias : bool, default True
            Cross-fitting only. Remove the small-sample bias that curvature gives least squares.
            There is no such term with predicted or missing regressors.
        tail_guard : bool, default False
            Cross-fitting only, without clusters. Never let a variance fall below what a smooth
            model of the squared residuals implies. For outcomes with a few huge values.
        random_state : int, NumPy generator or None, default 0
            Seeds the folds and the learners. With None, the summary prints the seed drawn.
        n_jobs : int, optional
            Processes for the folds, through joblib. The result does not depend on it.
        progress : bool or "auto", default "auto"
            ``"auto"`` shows a bar on long fits in a terminal or notebook.

        Returns
        -------
        MLAdjOLSResults or MLAdjGLMResults
        """
        given = dict(locals())
        refuse_unknown(
            (name for name in unknown if name not in SOLVER_KEYWORDS),
            keywords_of(_PublicModel.fit),
            keywords_of(_PublicModel.from_formula),
        )
        with blas_threads_for(len(self._description.names)):
            record = run_fit(self._prepared, given)
        raise_warnings(record.notes[len(self._prepared.notes) :])
        if record.whole is None:
            return self._result(self, record)
        # statsmodels and other packages read the coefficients' names from the result's model.
        model = copy.copy(self)
        DescribedModel.__init__(model, record.model)
        return self._result(model, record)

    def _lean(self: _Self) -> _Self:
        """Skip what only the summary shows, for simulations that read estimates and tests."""
        self._prepared = replace(self._prepared, skips_extras=True)
        return self

    def summary(self, *args: Any, **kwargs: Any) -> Summary:
        """Fit with the defaults, and return the result's ``summary`` with these arguments."""
        return self.fit().summary(*args, **kwargs)


class MLAdjOLS(_PublicModel[MLAdjOLSResults]):
    """Least squares adjusted by a learner, with tests that hold when the truth is not linear.

    The target is the best linear approximation of the outcome. This constructor takes arrays;
    most users want `from_formula`.

    Parameters
    ----------
    endog : array_like, shape (n,)
        The outcome.
    exog : array_like, shape (n, d)
        The design. As in statsmodels, no constant is added.
    learner : str, estimator, list or dict, default "auto"
        As in `from_formula`.
    absorb : array_like, shape (n,) or (n, k), optional
        A column of ids for each fixed effect; with an `unlabeled` array, a pair of such. Leave the
        constant out of `exog`.
    unlabeled : array_like of shape (m, d), "missing" or "incomplete", optional
        Design rows without an outcome, the rows in which `endog` is NaN, or those with any NaN.
    features, predictions, weights : array_like, optional
        As in `from_formula`, but as arrays. With an `unlabeled` array, each is a pair,
        ``(labeled, unlabeled)``.
    label_prob, subset, missing, collinear
        As in `from_formula`.
    offset, exposure : None
        For `MLAdjPoisson` alone.

    Notes
    -----
    With L the labeled rows, T all rows, f held-out predictions and ``proj`` least squares on a set
    of rows, the estimate is::

        w = proj_L(y) - λ (proj_L(f) - proj_T(f)) + debias

    The two fits of f aim at one value however poor f is, so the weight λ decides only precision.
    The covariance is a sandwich of the three fits' scores. In a randomized experiment, T is a copy
    of every row in every arm. With neither that nor unlabeled rows, the covariance is that of
    robust OLS. The rows must be independent, or dependent as ``cov_type`` says, and the labeled
    ones a random draw of all, or drawn as ``label_prob`` says.

    References
    ----------
    Teng, J. and Yuan, Y. (2020). Inject machine learning into significance test for misspecified
    linear models.

    Chen, Y.-H. and Chen, H. (2000). A unified approach to regression analysis under double-sampling
    designs. *Journal of the Royal Statistical Society, Series B*, 62, 449-460.

    Examples
    --------
    >>> import numpy as np
    >>> from mlsig import MLAdjOLS
    >>> x = np.random.default_rng(0).uniform(size=5100)
    >>> X = np.column_stack([np.ones(5100), x])
    >>> result = MLAdjOLS(x[:100] ** 2, X[:100], "spline", unlabeled=X[100:]).fit()
    >>> result.params.round(3)  # the best line through the curve is x - 1/6
    array([-0.165,  0.997])
    """

    _result = MLAdjOLSResults

    def _model_for(self, sample: Sample) -> type[Model]:
        if sample.absorbed is None:
            return LinearModel
        return WithinModel if sample.absorbed.are_blocks else PanelModel


class MLAdjLogit(_PublicModel[MLAdjGLMResults]):
    """Logistic regression adjusted by a learner, with tests that hold when the model is wrong.

    The outcome is 0 or 1, True or False, or a share. The target is the coefficient that the logit
    would have in the whole population. This constructor takes arrays, as that of `MLAdjOLS` does;
    most users want `from_formula`.

    Notes
    -----
    The target solves ``E[x (y - μ(x'w))] = 0``, with ``μ(t) = 1 / (1 + exp(-t))``. With L the
    labeled rows, T all rows, f held-out or given predictions, and ``step`` a Newton step from w
    toward the fit of a column on a set of rows, the estimate is the w at which::

        step_L(y) - λ (step_L(f) - step_T(f)) = 0

    The weight λ and the sandwich covariance are those of `MLAdjOLS`, on rows scaled by the root of
    ``μ (1 - μ)``, and it assumes the same of the rows. Without unlabeled rows this is maximum
    likelihood with robust standard errors. Separation raises `DataError`.

    References
    ----------
    White, H. (1982). Maximum likelihood estimation of misspecified models. *Econometrica*, 50,
    1-25.

    Chen, Y.-H. and Chen, H. (2000). A unified approach to regression analysis under double-sampling
    designs. *Journal of the Royal Statistical Society, Series B*, 62, 449-460.

    Angelopoulos, A. N., Duchi, J. C. and Zrnic, T. (2023). PPI++: Efficient prediction-powered
    inference.

    Examples
    --------
    People coded 300 of 5,000 texts, and a model that errs on a tenth of them coded all:

    >>> import numpy as np
    >>> from mlsig import MLAdjLogit
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=5000)
    >>> y = x + rng.logistic(size=5000) > 0
    >>> data = {"x": x, "y": np.where(np.arange(5000) < 300, y, np.nan)}
    >>> data["coded"] = y ^ (rng.random(5000) < 0.1)
    >>> result = MLAdjLogit.from_formula("y ~ x", data, predictions={"y": "coded"}).fit()
    >>> result.compare()[["coef", "std_err", "robust_std_err", "naive_coef"]].round(2).tail(1)
       coef  std_err  robust_std_err  naive_coef
    x  0.96      0.1            0.14        0.76
    """

    _result = MLAdjGLMResults

    def _model_for(self, sample: Sample) -> type[Model]:
        return LogitModel


class MLAdjPoisson(_PublicModel[MLAdjGLMResults]):
    """Poisson regression adjusted by a learner, with tests that hold when the model is wrong.

    The outcome is any number of at least 0, with any variance. The target is the coefficient that
    the model would have in the whole population. This constructor takes arrays, as that of
    `MLAdjOLS` does, with ``offset`` and ``exposure`` as pairs beside an ``unlabeled`` array; most
    users want `from_formula`.

    Notes
    -----
    The target solves ``E[x (y - μ)] = 0``, with ``μ = exposure * exp(x'w + offset)``. The estimator
    is that of `MLAdjLogit`, on rows scaled by the root of μ. Without unlabeled rows it is Poisson
    pseudo-maximum likelihood with robust standard errors. Separation, as when a level has only
    zeros, raises `DataError`.

    References
    ----------
    Gourieroux, C., Monfort, A. and Trognon, A. (1984). Pseudo maximum likelihood methods:
    Applications to Poisson models. *Econometrica*, 52, 701-720.

    Chen, Y.-H. and Chen, H. (2000). A unified approach to regression analysis under double-sampling
    designs. *Journal of the Royal Statistical Society, Series B*, 62, 449-460.

    Examples
    --------
    The counts vary far more than Poisson's, so the classical standard error is too small:

    >>> import numpy as np
    >>> from mlsig import MLAdjPoisson
    >>> rng = np.random.default_rng(0)
    >>> x, years = rng.normal(size=1000), rng.uniform(1, 9, size=1000)
    >>> data = {"x": x, "years": years}
    >>> data["y"] = rng.poisson(years * np.exp(x / 2) * rng.exponential(size=1000))
    >>> result = MLAdjPoisson.from_formula("y ~ x", data, "spline", exposure="years").fit()
    >>> result.compare()[["std_err", "glm_std_err"]].round(3).tail(1)
       std_err  glm_std_err
    x    0.057        0.013
    """

    _result = MLAdjGLMResults

    def _model_for(self, sample: Sample) -> type[Model]:
        return PoissonModel
