"""Fitting every method to many draws."""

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
from .._fit.options import keywords_of, refuse_unknown, seed_from
from .._formula.fixed_effects import split_effects
from .._formula.scope import caller_scope
from .._messages import check_count, check_probability, counted, warn
from .._parallel import run_tasks
from .._record.inference import Inference
from .._sample.arguments import ESTIMATE
from ..exceptions import DataError, InferenceWarning, LearnerError, MLSigWarning, OptionError
from ..model import MLAdjLogit, MLAdjOLS, MLAdjPoisson
from .placebo import Placebo
from .report import Calibration, Outcome, collect
from .worlds import CLUSTER, Generated, Resampled

_BATCH = 20
_SHARED = (
    "absorb",
    "weights",
    "label_prob",
    "cov_type",
    "cov_kwds",
    "use_t",
    "collinear",
    "offset",
    "exposure",
)  # with the yardsticks
# These define a table's truth.
_DEFINING = ("absorb", "weights", "collinear", "randomized", "blocks", "offset", "exposure")
_RIVAL = "linear adjustment"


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

    Parameters
    ----------
    formula : str
        As in `MLAdjOLS.from_formula`.
    data : table or callable
        A table is the population: draws resample its rows, or its clusters under a clustered
        ``cov_type``, and its least-squares fit is the truth. A function ``data(n, rng)`` returns
        a table of n rows, or a pair of tables, ``(labeled, unlabeled)``.
    truth : list or dict, optional
        With a function, the coefficients that the model would have in its population.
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
    >>> found = mlsig.calibrate("y ~ x", curved, [1, 0], n=200, draws=50, learner="spline")
    >>> found.table["rejection"].xs("x", level="term").to_dict()
    {'OLS': 0.4, 'HC3': 0.02, 'mlsig': 0.02}
    """
    if not (isinstance(model, type) and issubclass(model, MLAdjOLS | MLAdjLogit | MLAdjPoisson)):
        raise OptionError(
            f"model must be the class MLAdjOLS, MLAdjLogit or MLAdjPoisson; got {model!r}."
        )
    scope, seed = caller_scope(eval_env), seed_from(random_state)
    draws, alpha = check_count("draws", draws, 2), check_probability("alpha", alpha)
    n = None if n is None else check_count("n", n, 2)
    n_unlabeled = check_count("n_unlabeled", n_unlabeled, 0)
    plans = {
        name: _plan(options, m, callable(data)) for name, m in (methods or {"mlsig": {}}).items()
    }
    baseline = _plan(
        {k: v for k, v in options.items() if k in _SHARED}, {"learner": "linear"}, True
    )
    # Workers get only the variables that the formulas mention; the rest may not pickle.
    texts = [formula, *(plan.get("features") for plan in plans.values() if isinstance(plan, dict))]
    words = set(re.findall(r"\w+", " ".join(text for text in texts if isinstance(text, str))))
    scope = {word: scope[word] for word in words if word in scope}

    fitted = formula
    world: Generated | Resampled | Placebo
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
        frame, groups = as_frame(data, "data"), (baseline.get("cov_kwds") or {}).get("groups")
        for plan in (p for p in (baseline, *plans.values()) if isinstance(p, dict)):
            rule, _ = read_rule(plan.get("cov_type") or "HC3", plan.get("cov_kwds") or {}, False)
            if not rule.independent and len(rule.cluster_roles) != 1:
                raise OptionError(
                    "Resampling a table keeps one dimension of clusters, and no order in time. For "
                    "two-way clusters or HAC, give data as a function."
                )
        building = {name: options[name] for name in _DEFINING if name in options}
        whole = model.from_formula(formula, frame, eval_env=scope, **building)._prepared
        fits = [plan for plan in (baseline, *plans.values()) if isinstance(plan, dict)]
        _refuse_other_truths(fits, options, n_unlabeled)
        if isinstance(whole.design, ExperimentDesign):
            world = Placebo.of(whole.model, whole.design.experiment, frame, groups, n)
        else:
            world = Resampled.of(whole, frame, groups, n, n_unlabeled)
            if world.absorb:
                fitted = split_effects(formula, options.get("absorb"), frame, scope)[0]
            for plan in fits:
                if world.absorb:
                    plan["absorb"] = world.absorb
                if groups is not None and plan.get("cov_kwds") == {"groups": groups}:
                    plan["cov_kwds"] = {"groups": CLUSTER}

    study = _Study(model, fitted, world, scope, baseline, plans, seed)
    batches = [(range(i, min(i + _BATCH, draws)),) for i in range(0, draws, _BATCH)]
    results = run_tasks(study.run, batches, n_jobs, progress, f"Batches of {_BATCH} draws")
    outcomes = [outcome for batch in results for outcome in batch]
    errors = [outcome for outcome in outcomes if isinstance(outcome, Exception)]
    if len(errors) > draws - 2:
        raise errors[0]
    notes = []
    if errors:
        notes.append(
            f"{len(errors):,} of {counted(draws, 'draw')} failed and are left out for every "
            f"method. The first error: {errors[0]}"
        )
        warn(notes[0], InferenceWarning)
    if isinstance(world, Resampled) and world.n > world.size / 5 and n_unlabeled:
        notes.append(
            "Draws this large repeat many rows, which a learner can memorise, so the gain over "
            "the yardsticks may be overstated. Use n of at most a fifth of the table."
        )
    unit = "clusters" if isinstance(world, Resampled) and world.members else "rows"
    title = f"{formula}: {draws - len(errors):,} draws of {world.n:,} labeled {unit}"
    title += f" and {n_unlabeled:,} unlabeled" if n_unlabeled else ""
    if isinstance(world, Placebo):
        title = (
            f"{formula}: {draws - len(errors):,} placebo experiments on {world.n:,} {world.unit}"
        )
    kept = {i: outcome for i, outcome in enumerate(outcomes) if isinstance(outcome, dict)}
    return collect(kept, alpha, title, notes)


def _refuse_other_truths(
    fits: list[dict[str, Any]], options: Mapping[str, Any], n_unlabeled: int
) -> None:
    """A table's truth follows from `options`, so no method may ask for another."""
    for name, what in {"absorb": "effects", "offset": "offsets", "exposure": "exposures"}.items():
        if any(plan.get(name) != options.get(name) for plan in fits):
            raise OptionError(
                f"A method has other {what} than those that define the truth. Give {name} to "
                "calibrate itself, once for all methods."
            )
    if any(plan.get("randomized") not in (None, options.get("randomized")) for plan in fits):
        raise OptionError(
            "A method has another assignment than the placebos. Give randomized to calibrate "
            "itself, once for all methods."
        )
    if n_unlabeled and options.get("randomized") is not None:
        raise OptionError("An experiment has no unlabeled rows. Leave n_unlabeled out.")


def _plan(options: Mapping[str, Any], method: Any, generated: bool) -> Any:
    """A method's keywords. `generated`: the user's function makes the rows, and any gaps."""
    if callable(method):
        return method
    plan = {**options, **method}
    known = {**keywords_of(MLAdjOLS.from_formula), **keywords_of(MLAdjOLS.fit)}
    refuse_unknown((name for name in plan if name not in known), known, {})
    cov_kwds = plan.get("cov_kwds") or {}
    groups = dimensions(cov_kwds.get("groups"), False)
    if len(groups) == 1 and "groups" in cov_kwds:
        plan["cov_kwds"] = {**cov_kwds, "groups": groups[0]}
    per_row = (*map(plan.get, ("weights", "offset", "exposure")), cov_kwds.get("time"), *groups)
    per_row += () if hasattr(plan.get("label_prob"), "fit") else (plan.get("label_prob"),)
    blocks = plan.get("blocks")
    per_row += tuple(blocks) if isinstance(blocks, list | tuple) else (blocks,)
    if (
        not isinstance(plan.get("unlabeled"), (str | None) if generated else type(None))
        or plan.get("subset") is not None
        or not all(isinstance(spec, str | None) for spec in per_row)
    ):
        raise OptionError(
            "calibrate draws its own rows. Use n_unlabeled in place of unlabeled, take any subset "
            "first, and give weights, offsets, groups and blocks as column names."
        )
    return plan


@dataclass(frozen=True)
class _Study:
    model: Any
    formula: str
    world: Generated | Resampled | Placebo
    scope: Mapping[str, Any]
    baseline: dict[str, Any]
    plans: dict[str, Any]
    seed: int

    def run(self, draws: range) -> list[dict[str, Outcome] | Exception]:
        outcomes: list[dict[str, Outcome] | Exception] = []
        for draw in draws:
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", MLSigWarning)  # counted, from each result
                    outcomes.append(self._draw(np.random.default_rng([self.seed, draw])))
            except (DataError, LearnerError) as error:
                outcomes.append(error)
        return outcomes

    def _draw(self, rng: np.random.Generator) -> dict[str, Outcome]:
        labeled, unlabeled = self.world.draw(rng)
        seed = int(rng.integers(2**31))
        baseline, spec = self.baseline, self.baseline.get("label_prob")
        if hasattr(spec, "fit") or (spec == ESTIMATE and spec not in labeled):
            baseline = baseline | {"label_prob": None}  # the yardstick is the complete cases
        record = self._fit(baseline, labeled, None, seed)._record
        truth = self.world.coefficients(record.model)
        yardsticks = {
            record.plain_name: Outcome.of_record(record, "classical", truth),
            record.settings.cov_type: Outcome.of_record(record, "robust", truth),
        }
        outcomes = {}
        for name, plan in self.plans.items():
            if callable(plan):
                result = plan(labeled, unlabeled, seed)
            else:
                result = self._fit(plan, labeled, unlabeled, seed)
                experiment = result._record.section(ExperimentSection)
                if experiment is not None and experiment.linear is not None:
                    yardsticks.setdefault(_RIVAL, Outcome.of(experiment.linear, truth))
            outcomes[name] = _outcome(result, truth, name)
        if taken := [name for name in outcomes if name in yardsticks]:
            raise OptionError(f"{taken[0]!r} is the name of a yardstick. Rename that method.")
        return yardsticks | outcomes

    def _fit(self, plan: dict[str, Any], labeled: Any, unlabeled: Any, seed: int) -> Any:
        fitting = {"random_state": seed, "progress": False}
        building = {"unlabeled": unlabeled, "eval_env": self.scope}
        for name, value in plan.items():
            (fitting if name in keywords_of(MLAdjOLS.fit) else building)[name] = value
        return self.model.from_formula(self.formula, labeled, **building)._lean().fit(**fitting)


def _outcome(result: Any, truth: pd.Series, name: str) -> Outcome:
    record = getattr(result, "_record", None)
    if record is not None and record.model.names == list(truth.index):
        return Outcome.of_record(record, "ours", truth)
    params, cov = result if isinstance(result, tuple) else (result.params, result.cov_params())
    if isinstance(params, pd.Series) and set(params.index) == set(truth.index):
        order = params.index.get_indexer(truth.index)
        params, cov = params.iloc[order], np.asarray(cov)[np.ix_(order, order)]
    params, cov = np.asarray(params, dtype=float), np.asarray(cov, dtype=float)
    if params.shape != truth.shape or cov.shape != truth.shape * 2:
        raise OptionError(
            f"The method {name!r} must return {len(truth)} estimates and their covariance."
        )
    if not (np.isfinite(cov).all() and np.isfinite(params).all() and (np.diag(cov) > 0).all()):
        raise DataError(f"The method {name!r} returned NaN, or a variance that is not positive.")
    scale = np.sqrt(np.diag(cov))
    root = Covariance.of(cov / np.outer(scale, scale), np.diag(scale))
    use_t = bool(getattr(result, "use_t", False))
    df = int(getattr(result, "df_resid_inference", result.df_resid)) if use_t else 1
    fit = Inference(params, root, df, use_t)
    return Outcome.of(fit, truth)
