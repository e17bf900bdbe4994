"""The model: tables become a design, then held-out predictions, an estimate and a result."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal

from ._fit.options import keywords_of, refuse_unknown
from ._fit.steps import Prepared
from ._formula.names import caller_scope
from ._learning.learner import resolve_learners
from ._messages import raise_warnings
from ._parallel import blas_threads_for
from ._report.document import Summary
from ._sample.arguments import Arguments
from ._sample.from_arrays import read_arrays
from ._sample.from_formula import read_formula
from ._sample.sample import Sample
from ._statsmodels.model import DescribedModel
from ._statsmodels.results import MLAdjOLSResults
from .exceptions import LearnerError

__all__ = ["MLAdjOLS"]


class _Default(str):
    """An "auto" that the user did not type, which gives way to `predictions`."""


_AUTO = _Default("auto")


class MLAdjOLS(DescribedModel):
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

    Examples
    --------
    >>> import numpy as np
    >>> x = np.random.default_rng(0).uniform(size=5100)
    >>> X = np.column_stack([np.ones(5100), x])
    >>> result = MLAdjOLS(x[:100] ** 2, X[:100], "spline", unlabeled=X[100:]).fit()
    >>> result.params.round(3)  # the best line through the curve is x - 1/6
    array([-0.165,  0.998])
    """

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
        subset: Any = None,
        missing: Literal["drop", "raise", "none"] = "drop",
        collinear: Literal["drop", "raise"] = "drop",
        **unknown: Any,
    ) -> None:
        refuse_unknown(unknown, keywords_of(MLAdjOLS.__init__), keywords_of(MLAdjOLS.fit))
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
        self._prepare(read_arrays(endog, exog, arguments), learner, collinear)

    @classmethod
    def from_formula(
        cls,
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
        subset: Any = None,
        missing: Literal["drop", "raise", "none"] = "drop",
        collinear: Literal["drop", "raise"] = "drop",
        randomized: str | list[str] | None = None,
        blocks: Any = None,
        eval_env: Any = None,
        **unknown: Any,
    ) -> MLAdjOLS:
        """Make a model from a formula and a table.

        Parameters
        ----------
        formula : str
            A patsy formula, such as ``"np.log(wage) ~ educ + C(region)"``. It runs as Python
            code: never take one from a stranger.
        data : DataFrame, Polars frame, Arrow table or dict
            The labeled rows.
        learner : str, estimator, list or dict, default "auto"
            ``"auto"`` (a blend of ``"spline"`` and ``"boosting"``), ``"linear"``, ``"spline"``,
            ``"boosting"``, ``"forest"``, ``"nn"``, any object with ``fit`` and ``predict``, or a
            list or dict of these to blend. Pass objects unfitted; they are cloned, never changed.
        absorb : str or list of str, optional
            Columns to absorb as fixed effects, with ``"a:b"`` for combinations. This is the same as
            ``"y ~ x | firm + year"``. The coefficients are then those of the variation within them.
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
            Sampling weights, for labeled and unlabeled rows.
        label_prob : str, Series, array, float, "estimate" or classifier, optional
            Each labeled row's known probability of having been labeled. ``"estimate"``, unless a
            column has that name, cross-fits it from the regressors, features and predictions that
            every row has; a classifier with ``predict_proba`` does so in our model's place. That
            assumes values to be missing at random given those columns, which no test can confirm.
        subset : mask or index labels, optional
            The rows of `data` to use.
        missing : {"drop", "raise", "none"}, default "drop"
            Whether to drop rows with missing values. ``"none"`` raises too.
        collinear : {"drop", "raise"}, default "drop"
            Whether to drop each column that is a combination of earlier ones, with a warning.
            The result lists them in ``dropped_columns``.
        randomized : str or list of str, optional
            The column that was assigned at random, or several whose combinations are the arms.
            `features` then tighten the standard errors. They and the other regressors must have
            been fixed before assignment. This is not for observational data. If clusters were
            assigned, give them to `fit`.
        blocks : str, list of str, Series or array, optional
            The strata within which `randomized` was assigned, each with its own shares. If those
            differ and the formula does not control for them, rows are weighted to equal shares.
        eval_env : int, dict or patsy.EvalEnvironment, optional
            Where the formula finds names that are not columns: by default in the caller, with 1
            in the caller's caller, with -1 nowhere.

        Returns
        -------
        MLAdjOLS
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
        )
        model = cls.__new__(cls)
        model._prepare(
            read_formula(formula, data, caller_scope(eval_env), arguments), learner, collinear
        )
        return model

    def _prepare(self, sample: Sample, learner: Any, collinear: str) -> None:
        unknowns, given = sample.unknowns, bool(sample.selection.given_names)
        if learner is None and not (given or (sample.lacking and sample.lacking.mapped)):
            raise LearnerError("learner=None needs predictions=. Otherwise leave learner out.")
        given = given if unknowns is None else unknowns.factors.all_given
        alone = learner is None or (given and learner is _AUTO)
        targets = sample.endog if unknowns is None else unknowns.truth
        learners = [] if alone else resolve_learners(learner, targets)
        with blas_threads_for(len(sample.names)):
            self._prepared = Prepared.of(sample, learners, collinear)
        super().__init__(self._prepared.model)
        raise_warnings(self._prepared.notes)

    def fit(
        self,
        *,
        method: Literal["crossfit", "split", "pinv", "qr"] = "crossfit",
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
    ) -> MLAdjOLSResults:
        """Estimate the coefficients and their covariance.

        A keyword that the chosen method would ignore raises. None stands for the default, except
        in `random_state`.

        Parameters
        ----------
        method : {"crossfit", "split"}, default "crossfit"
            ``"split"`` is the estimator of Teng and Yang (2020), which validates on one part of
            the labeled rows. Cross-fitting gives every row a turn. statsmodels' solver names,
            ``"pinv"`` and ``"qr"``, mean the default.
        target : {"population", "sample"}, default "population"
            ``"sample"`` if the rows at hand are the whole population. The covariance is then
            that of the correction alone.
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
            Cross-fitting only. 0 gives least squares and 1 trusts the learner as the paper does.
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
        MLAdjOLSResults
        """
        given = dict(locals())
        refuse_unknown(unknown, keywords_of(MLAdjOLS.fit), keywords_of(MLAdjOLS.from_formula))
        with blas_threads_for(len(self._description.names)):
            record = self._prepared.fit(given)
        raise_warnings(record.notes[len(self._prepared.notes) :])
        return MLAdjOLSResults(self, record)

    def summary(self, *args: Any, **kwargs: Any) -> Summary:
        """Fit with the defaults, and return `MLAdjOLSResults.summary` with these arguments."""
        return self.fit().summary(*args, **kwargs)
