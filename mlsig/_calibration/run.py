"""The function `calibrate`, which fits every method to many simulated data sets.

The "baselines" are the fits that the methods are compared with: the classical and robust fits on
the labeled rows, and in an experiment linear adjustment. Messages call them yardsticks.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._core.sandwich import Covariance
from .._covariance.choice import read_rule
from .._covariance.cluster import dimensions
from .._data.frames import as_frame
from .._designs.experiment.design import ExperimentDesign
from .._designs.experiment.section import ExperimentSection
from .._designs.focus.design import FocusDesign
from .._fit.options import keywords_of, refuse_unknown, seed_from
from .._formula.fixed_effects import split_effects
from .._formula.scope import caller_scope
from .._messages import check_count, check_probability, counted, listing, warn
from .._parallel import run_tasks
from .._record.inference import Inference
from .._record.record import Description
from .._sample.arguments import ESTIMATE
from ..exceptions import DataError, InferenceWarning, LearnerError, MLSigWarning, OptionError
from ..model import MLAdjLogit, MLAdjOLS, MLAdjPoisson
from .placebo import Placebo
from .redrawn import RedrawnFocus
from .report import Calibration, DrawResult, collect
from .worlds import CLUSTER, Generated, Resampled

_World = Generated | Resampled | Placebo | RedrawnFocus

_BATCH = 20  # draws in one parallel task
# The options that the baselines are fitted with too.
_BASELINE_OPTIONS = (
    "absorb",
    "weights",
    "label_prob",
    "cov_type",
    "cov_kwds",
    "use_t",
    "collinear",
    "offset",
    "exposure",
    "focus",
)
# The options of the fit to the whole table, which defines the true coefficients.
_TRUTH_OPTIONS = (
    "absorb",
    "weights",
    "collinear",
    "randomized",
    "blocks",
    "offset",
    "exposure",
    "focus",
)
_LINEAR_ADJUSTMENT = "linear adjustment"


def calibrate(
    formula: str,
    data: Any,
    truth: Any = None,
    *,
    model: Any = MLAdjOLS,
    n: int | None = None,
    n_unlabeled: int = 0,
    draws: int = 500,
    methods: Mapping[str, Mapping[str, Any] | Callable[..., Any]] | None = None,
    alpha: float = 0.05,
    random_state: Any = 0,
    n_jobs: int | None = None,
    progress: bool | Literal["auto"] = "auto",
    eval_env: Any = None,
    **options: Any,
) -> Calibration:
    """Measure by simulation whether the tests hold on data like yours.

    Each draw is fitted by classical OLS, robust OLS and mlsig, and each tests the true
    coefficients.

    With a table and ``randomized=``, the draws are placebo experiments. Each shuffles the arms
    among the rows, or the assigned clusters, within any ``blocks``. The coefficients that depend
    on the arm are then 0, and only they are tested. Linear adjustment, on the first method's
    features, joins the yardsticks.

    With a table and ``focus=``, the draws are placebos too. Each keeps the outcome and controls,
    and gives every row the focus of another row with like controls. Its coefficients are then 0,
    and only they are tested.

    Parameters
    ----------
    formula : str
        As in `MLAdjOLS.from_formula`.
    data : table or callable
        A table is the population: draws resample its rows, or its clusters under a clustered
        ``cov_type``, and its least-squares fit is the truth. A function ``data(n, rng)`` returns
        a table of n rows, or a pair of tables, ``(labeled, unlabeled)``.
    truth : list or dict, optional
        With a function, the coefficients that the model would have in its population. With
        ``focus``, those of the partially linear model.
    model : class, default MLAdjOLS
        Or `MLAdjLogit` or `MLAdjPoisson`, whose own classical and robust fits are then the
        yardsticks, and whose fit to a table is the truth.
    n : int, optional
        Labeled rows per draw, or clusters. With a table, the default is as many as it has,
        which is also the most for a placebo.
    n_unlabeled : int, default 0
        Unlabeled rows per draw, or clusters.
    draws : int, default 500
        500 draws measure a 5% rate with a standard error of 1 point.
    methods : dict, optional
        What to run in place of the one mlsig fit, by name. A dict of keywords adds to `options`;
        ``{"unlabeled": None}`` withholds those rows. A function ``f(labeled, unlabeled, seed)``
        returns a result with ``params`` and ``cov_params()``, or the two as a pair.
    alpha : float, default 0.05
        The level of the tests.
    random_state : int, NumPy generator or None, default 0
        Seeds the draws and the fits.
    n_jobs : int, optional
        Processes, through joblib. The result does not depend on it.
    progress : bool or "auto", default "auto"
        ``"auto"`` shows a bar on long runs in a terminal or notebook.
    eval_env : int, dict or patsy.EvalEnvironment, optional
        As in `MLAdjOLS.from_formula`.
    **options
        Keywords of `MLAdjOLS.from_formula` and `MLAdjOLS.fit`, such as ``learner`` or
        ``cov_type``. Give weights, groups and blocks as column names. A function's table may have
        gaps, for ``unlabeled="missing"`` or ``"incomplete"``.

    Returns
    -------
    Calibration

    Examples
    --------
    >>> import mlsig
    >>> def curved(n, rng):
    ...     x = rng.normal(size=n)
    ...     return {"x": x, "y": x**2}
    >>> check = mlsig.calibrate("y ~ x", curved, [1, 0], n=200, draws=50, learner="spline")
    >>> check.table["rejection"].xs("x", level="term").to_dict()
    {'OLS': 0.4, 'HC3': 0.02, 'mlsig': 0.02}
    """
    if not (isinstance(model, type) and issubclass(model, MLAdjOLS | MLAdjLogit | MLAdjPoisson)):
        raise OptionError(
            f"model must be the class MLAdjOLS, MLAdjLogit or MLAdjPoisson; got {model!r}."
        )
    scope = caller_scope(eval_env)
    seed = seed_from(random_state)
    draws = check_count("draws", draws, 2)
    alpha = check_probability("alpha", alpha)
    if n is not None:
        n = check_count("n", n, 2)
    n_unlabeled = check_count("n_unlabeled", n_unlabeled, 0)

    # From here on, each method is either a function or a complete dict of keywords.
    method_specs = {
        name: _read_method(options, method, generated=callable(data))
        for name, method in (methods or {"mlsig": {}}).items()
    }
    baseline_options = {name: options[name] for name in options if name in _BASELINE_OPTIONS}
    baseline = _read_method(baseline_options, {"learner": "linear"}, generated=True)
    keyword_sets = [spec for spec in (baseline, *method_specs.values()) if isinstance(spec, dict)]
    scope = _variables_mentioned(scope, formula, keyword_sets)

    if any(keywords.get("focus") not in (None, options.get("focus")) for keywords in keyword_sets):
        raise OptionError(
            "A method has another focus than that which defines the truth. Give focus to calibrate "
            "itself, once for all methods."
        )

    draw_formula = formula
    world: _World
    if callable(data):
        if truth is None or n is None:
            raise OptionError("With a data-generating function, give truth and n.")
        world = Generated(data, truth, n, n_unlabeled)
    else:
        if truth is not None or options.get("label_prob") is not None:
            raise OptionError(
                "A table is resampled uniformly, and its own fit is the truth. For truth or "
                "label_prob, give data as a function."
            )
        frame = as_frame(data, "data")
        groups = (baseline.get("cov_kwds") or {}).get("groups")
        _refuse_dependence_lost_in_resampling(keyword_sets)
        truth_options = {name: options[name] for name in _TRUTH_OPTIONS if name in options}
        prepared = model.from_formula(formula, frame, eval_env=scope, **truth_options)._prepared
        _refuse_other_truths(keyword_sets, options, n_unlabeled)
        if isinstance(prepared.design, ExperimentDesign):
            world = Placebo.of(prepared.model, prepared.design.experiment, frame, groups, n)
        elif isinstance(prepared.design, FocusDesign):
            foci = prepared.design.foci
            world = RedrawnFocus.of(prepared.model.sample, foci, frame, groups, n, seed)
        else:
            world = Resampled.of(prepared, frame, groups, n, n_unlabeled)
            if world.absorb:
                draw_formula = split_effects(formula, options.get("absorb"), frame, scope)[0]
            # A draw numbers its clusters afresh, so the fits must use its ids and its effects.
            for keywords in keyword_sets:
                if world.absorb:
                    keywords["absorb"] = world.absorb
                if groups is not None and keywords.get("cov_kwds") == {"groups": groups}:
                    keywords["cov_kwds"] = {"groups": CLUSTER}

    study = _Study(model, draw_formula, world, scope, baseline, method_specs, seed)
    batches = [(range(i, min(i + _BATCH, draws)),) for i in range(0, draws, _BATCH)]
    by_batch = run_tasks(study.run, batches, n_jobs, progress, f"Batches of {_BATCH} draws")
    results = [result for batch in by_batch for result in batch]
    errors = [result for result in results if isinstance(result, Exception)]
    if len(errors) > draws - 2:
        raise errors[0]
    notes = []
    if errors:
        notes.append(
            f"{len(errors):,} of {counted(draws, 'draw')} failed and are left out for every "
            f"method. The first error: {errors[0]}"
        )
        warn(notes[0], InferenceWarning)
    if isinstance(world, RedrawnFocus):
        notes += world.notes
    if isinstance(world, Resampled) and world.n > world.size / 5 and n_unlabeled:
        notes.append(
            "Draws this large repeat many rows, which a learner can memorise, so the gain over "
            "the yardsticks may be overstated. Use n of at most a fifth of the table."
        )
    successes = {draw: result for draw, result in enumerate(results) if isinstance(result, dict)}
    return collect(successes, alpha, _title(formula, world, len(successes)), notes)


def _variables_mentioned(
    scope: Mapping[str, Any], formula: str, keyword_sets: list[dict[str, Any]]
) -> dict[str, Any]:
    """Return the variables of `scope` that the formula or any `features` formula mentions.

    Only these are sent to the worker processes, since the others may not pickle.
    """
    texts = [formula, *(keywords.get("features") for keywords in keyword_sets)]
    words = set(re.findall(r"\w+", " ".join(text for text in texts if isinstance(text, str))))
    return {word: scope[word] for word in words if word in scope}


def _title(formula: str, world: _World, n_draws: int) -> str:
    """Return a line that says what was simulated."""
    if isinstance(world, Placebo):
        return f"{formula}: {n_draws:,} placebo experiments on {world.n:,} {world.unit}"
    if isinstance(world, RedrawnFocus):
        focus = listing(world.variables)
        return f"{formula}: {n_draws:,} placebos for {focus} on {world.n:,} {world.unit}"
    unit = "clusters" if isinstance(world, Resampled) and world.members else "rows"
    title = f"{formula}: {n_draws:,} draws of {world.n:,} labeled {unit}"
    if world.n_unlabeled:
        title += f" and {world.n_unlabeled:,} unlabeled"
    return title


def _refuse_dependence_lost_in_resampling(keyword_sets: list[dict[str, Any]]) -> None:
    """Refuse any covariance but those for independent rows and for one-way clusters."""
    for keywords in keyword_sets:
        cov_type = keywords.get("cov_type") or "HC3"
        rule, _ = read_rule(cov_type, keywords.get("cov_kwds") or {}, False)
        if not rule.independent and len(rule.cluster_roles) != 1:
            raise OptionError(
                "Resampling a table keeps one dimension of clusters, and no order in time. For "
                "two-way clusters or HAC, give data as a function."
            )


def _refuse_other_truths(
    keyword_sets: list[dict[str, Any]], options: Mapping[str, Any], n_unlabeled: int
) -> None:
    """Refuse methods that would estimate other coefficients than those that `options` define."""
    for name, noun in {"absorb": "effects", "offset": "offsets", "exposure": "exposures"}.items():
        if any(keywords.get(name) != options.get(name) for keywords in keyword_sets):
            raise OptionError(
                f"A method has other {noun} than those that define the truth. Give {name} to "
                "calibrate itself, once for all methods."
            )
    randomized = options.get("randomized")
    if any(keywords.get("randomized") not in (None, randomized) for keywords in keyword_sets):
        raise OptionError(
            "A method has another assignment than the placebos. Give randomized to calibrate "
            "itself, once for all methods."
        )
    if n_unlabeled and randomized is not None:
        raise OptionError("An experiment has no unlabeled rows. Leave n_unlabeled out.")
    if n_unlabeled and options.get("focus") is not None:
        raise OptionError("A fit with focus has no unlabeled rows. Leave n_unlabeled out.")


def _read_method(options: Mapping[str, Any], method: Any, generated: bool) -> Any:
    """Return a method's keywords, checked and merged with `options`, or its function unchanged.

    `generated` says that the user's function makes the rows. Those may have missing values, so
    `unlabeled` may then be a word such as "missing".
    """
    if callable(method):
        return method
    keywords = {**options, **method}
    known = {**keywords_of(MLAdjOLS.from_formula), **keywords_of(MLAdjOLS.fit)}
    refuse_unknown((name for name in keywords if name not in known), known, {})
    cov_kwds = keywords.get("cov_kwds") or {}
    groups = dimensions(cov_kwds.get("groups"), False)
    if len(groups) == 1 and "groups" in cov_kwds:
        keywords["cov_kwds"] = {**cov_kwds, "groups": groups[0]}

    # Each draw has other rows, so whatever has a value per row must be given as a column name.
    per_row = [keywords.get(name) for name in ("weights", "offset", "exposure")]
    per_row += [cov_kwds.get("time"), *groups]
    label_prob = keywords.get("label_prob")
    if not hasattr(label_prob, "fit"):
        per_row.append(label_prob)
    blocks = keywords.get("blocks")
    per_row += blocks if isinstance(blocks, list | tuple) else [blocks]
    unlabeled = keywords.get("unlabeled")
    unlabeled_is_allowed = unlabeled is None or (generated and isinstance(unlabeled, str))
    if (
        not unlabeled_is_allowed
        or keywords.get("subset") is not None
        or not all(isinstance(spec, str | None) for spec in per_row)
    ):
        raise OptionError(
            "calibrate draws its own rows. Use n_unlabeled in place of unlabeled, take any subset "
            "first, and give weights, offsets, groups and blocks as column names."
        )
    return keywords


@dataclass(frozen=True)
class _Study:
    """Everything that a worker process needs in order to make draws and fit them."""

    model: Any  # the model's class
    formula: str
    world: _World
    scope: Mapping[str, Any]  # the user's variables that the formulas mention
    baseline: dict[str, Any]  # keywords of the fit that gives the classical and robust baselines
    methods: dict[str, Any]  # by name, each method's keywords or function
    seed: int

    def run(self, draws: range) -> list[dict[str, DrawResult] | Exception]:
        """Return for each draw the result of every method, or the error that stopped a fit."""
        results: list[dict[str, DrawResult] | Exception] = []
        for draw in draws:
            try:
                with warnings.catch_warnings():
                    # Each fit records its warnings, and the report counts them from there.
                    warnings.simplefilter("ignore", MLSigWarning)
                    results.append(self._run_draw(np.random.default_rng([self.seed, draw])))
            except (DataError, LearnerError) as error:
                results.append(error)
        return results

    def _run_draw(self, rng: np.random.Generator) -> dict[str, DrawResult]:
        """Draw one data set, and return the results of the baselines and then of the methods."""
        labeled, unlabeled = self.world.draw(rng)
        seed = int(rng.integers(2**31))
        baseline = self.baseline
        label_prob = baseline.get("label_prob")
        if hasattr(label_prob, "fit") or (label_prob == ESTIMATE and label_prob not in labeled):
            # With estimated labeling probabilities, the baseline is the complete-case fit.
            baseline = baseline | {"label_prob": None}
        record = self._fit(baseline, labeled, None, seed)._record
        truth = self.world.coefficients(record.model)
        baselines = {
            record.labeled_fit_name: DrawResult.of_record(record, "classical", truth),
            record.settings.cov_type: DrawResult.of_record(record, "robust", truth),
        }
        results = {}
        for name, method in self.methods.items():
            if callable(method):
                fit = method(labeled, unlabeled, seed)
            else:
                fit = self._fit(method, labeled, unlabeled, seed)
                experiment = fit._record.section(ExperimentSection)
                if experiment is not None:
                    _refuse_lost_coefficients(fit._record.model, record.model)
                if experiment is not None and experiment.linear is not None:
                    linear = DrawResult.of(experiment.linear, truth)
                    baselines.setdefault(_LINEAR_ADJUSTMENT, linear)
            results[name] = _test_truth(fit, truth, record.model.controls, name)
        if taken := [name for name in results if name in baselines]:
            raise OptionError(f"{taken[0]!r} is the name of a yardstick. Rename that method.")
        return baselines | results

    def _fit(self, keywords: dict[str, Any], labeled: Any, unlabeled: Any, seed: int) -> Any:
        """Fit one draw, passing each keyword to `from_formula` or to `fit` as it belongs."""
        fit_keywords = {"random_state": seed, "progress": False}
        model_keywords = {"unlabeled": unlabeled, "eval_env": self.scope}
        for name, value in keywords.items():
            if name in keywords_of(MLAdjOLS.fit):
                fit_keywords[name] = value
            else:
                model_keywords[name] = value
        model = self.model.from_formula(self.formula, labeled, **model_keywords)
        return model._lean().fit(**fit_keywords)


def _refuse_lost_coefficients(experiment: Description, baseline: Description) -> None:
    """Fail a draw if blocks that lack an arm were left out, and some coefficients with them."""
    if experiment.nobs < baseline.nobs and experiment.names != baseline.names:
        raise DataError(
            "A block of the draw lacks an arm, and leaving it out loses a coefficient. Raise n, or "
            "merge the smallest blocks."
        )


def _test_truth(result: Any, truth: pd.Series, controls: list[str], name: str) -> DrawResult:
    """Test the true coefficients with what the method called `name` returned.

    That is an mlsig result, another result with `params` and `cov_params()`, or those as a pair.
    Under a focus it may also estimate the `controls`, which have no true value and are not tested.
    """
    record = getattr(result, "_record", None)
    tested = [] if record is None else [term for term in record.model.names if term not in controls]
    if record is not None and tested == list(truth.index):
        return DrawResult.of_record(record, "ours", truth.reindex(record.model.names))
    params, cov = result if isinstance(result, tuple) else (result.params, result.cov_params())
    if isinstance(params, pd.Series) and set(params.index) - set(controls) == set(truth.index):
        order = params.index.get_indexer(truth.index)
        params = params.iloc[order]
        cov = np.asarray(cov)[np.ix_(order, order)]
    params = np.asarray(params, dtype=float)
    cov = np.asarray(cov, dtype=float)
    if params.shape != truth.shape or cov.shape != (len(truth), len(truth)):
        raise OptionError(
            f"The method {name!r} must return {len(truth)} estimates and their covariance."
        )
    if not (np.isfinite(cov).all() and np.isfinite(params).all() and (np.diag(cov) > 0).all()):
        raise DataError(f"The method {name!r} returned NaN, or a variance that is not positive.")
    # Factoring the correlation matrix keeps coefficients of a small scale from being rounded away.
    std_err = np.sqrt(np.diag(cov))
    covariance = Covariance.of(cov / np.outer(std_err, std_err), np.diag(std_err))
    use_t = bool(getattr(result, "use_t", False))
    df = int(getattr(result, "df_resid_inference", result.df_resid)) if use_t else 1
    return DrawResult.of(Inference(params, covariance, df, use_t), truth)
