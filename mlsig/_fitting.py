"""One fit, from the checked rows to its record."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ._core.clusters import Clusters
from ._core.crossfit import crossfit
from ._core.fit_quality import find_constant, r_squared
from ._core.labeled import Estimate, LeastSquares
from ._core.projection import FarRowsError, Moments, Projection, is_well_conditioned
from ._core.rows import Array, Block, Pool
from ._core.shift import ShiftSums, ShiftTest
from ._core.split import SplitFacts, largest_norm, split
from ._design.frames import is_dask
from ._design.sample import Sample
from ._design.unlabeled import Unlabeled
from ._holdout import HeldOut, cross_predict, split_predict
from ._learning.heldout import Predictor, Training
from ._learning.learner import Inputs, Learner
from ._messages import Note, counted
from ._options import Options
from ._pool.scan import LocalPool, Scanner
from ._results import checks
from ._results.record import Description, FitRows, Inference, Record, Rows, Settings
from .exceptions import DataError, OptionWarning


@dataclass(frozen=True)
class Prepared:
    """A model that is ready to fit."""

    sample: Sample
    model: Description
    projection: Projection
    learners: list[Learner]

    @classmethod
    def of(cls, sample: Sample, learners: list[Learner]) -> Prepared:
        """Factorise the design, and refuse rows that no fit could use."""
        selection = sample.selection
        weights = selection.label_weights
        projection = checks.factorise(sample.exog, weights, sample.names, "labeled rows")
        if np.ptp(sample.endog) == 0:
            raise DataError(
                f"The outcome {sample.endog_name} is {sample.endog[0]:g} in all "
                f"{len(sample.endog):,} labeled rows, so there is nothing to explain. Check its "
                "coding, and subset if it is given."
            )
        constant, intercept = find_constant(sample.exog, projection)
        kinds = {"weights": selection.weights, "label_prob": selection.label_prob}
        index = selection.rows.labels()
        model = Description(
            endog_name=sample.endog_name,
            names=sample.names,
            formula=sample.formula,
            design=sample.design,
            labelled=index is not None,
            constant=constant,
            intercept=intercept,
            weighting=", ".join(name for name, given in kinds.items() if given is not None),
            nobs=len(sample.endog),
            dropped=selection.dropped,
            rows=Rows(sample.endog, sample.exog, weights, index, sample.variables),
        )
        return cls(sample, model, projection, learners)

    def fit(self, options: Options) -> Record:
        """Held-out predictions, then sums over the unlabeled rows, then the estimate."""
        sample, names = self.sample, self.sample.names
        columns = _distinct([*sample.selection.given_names, *(m.name for m in self.learners)])
        fixed_weights = options.fixed_weights(columns)
        notes, keys, clusters, unlabeled = list[Note](), None, None, sample.unlabeled
        if options.groups is not None:
            keys, unlabeled = sample.clustered(options.groups)
            clusters = Clusters.of(keys)
            notes += checks.cluster_notes(sample.exog, clusters, names, options.cov_type)
        ols = LeastSquares.fit(self.projection, sample.endog, options.cov_type, clusters)
        notes += checks.design_notes(ols, sample.endog, names)
        if options.sets_folds and not self.learners:
            text = "folds and n_repeats have no effect: with predictions alone, nothing is trained."
            notes.append(Note(text, OptionWarning))

        predict = split_predict if options.method == "split" else cross_predict
        held = predict(sample, self._training(keys, options), options)
        positions = np.arange(len(sample.endog))
        weights = sample.selection.weights
        labeled = Block(sample.exog, held.predictions, sample.features, positions, weights, keys)

        pool, sums, shift = None, None, dict[str, float]()
        if unlabeled is not None:
            pool = self._pool(unlabeled, held.predictor, options.progress)
            sums, shift = self._survey(pool, labeled, columns, options.method)
        estimate, facts = _estimate(
            ols, labeled, sample.endog, held, pool, sums, fixed_weights, options
        )

        lost = 0 if pool is None else pool.size - estimate.unlabeled
        if lost:
            reason = "a missing regressor" + (" or a weight of 0" if weights is not None else "")
            notes.append(Note(f"Dropped {counted(lost, 'unlabeled row')} with {reason}."))
        record = self._record(ols, estimate, held, facts, options, columns)
        notes += checks.shift_notes(shift)
        notes += [*checks.variance_notes(record), *checks.tail_notes(record, ols)]
        return replace(
            record, shift_pvalues=shift, unlabeled_dropped=lost, notes=[*sample.notes, *notes]
        )

    def _training(self, clusters: Array | None, options: Options) -> Training | None:
        if not self.learners:
            return None
        sample = self.sample
        frame = sample.raw() if self._by_name else None
        inputs = Inputs.of(sample.exog, sample.features, self.model.intercept, frame)
        weights = sample.selection.label_weights
        return Training(
            self.learners, inputs, sample.endog, weights, clusters, options.n_jobs, options.progress
        )

    @property
    def _by_name(self) -> bool:
        return any(learner.by_name for learner in self.learners)

    def _pool(
        self, unlabeled: Unlabeled, predictor: Predictor | None, progress: bool | str
    ) -> Pool:
        """The unlabeled rows, as something to sum over."""
        width = self.sample.exog.shape[1] + self.sample.features.shape[1]
        scanner = Scanner(unlabeled.reader, predictor, self.model.intercept, self._by_name, width)
        if not is_dask(unlabeled.table):
            return LocalPool(unlabeled.table, scanner, progress)
        from ._pool.dask_ import DaskPool

        return DaskPool(unlabeled.table, unlabeled.columns, scanner)

    def _survey(
        self, pool: Pool, labeled: Block, columns: list[str], method: str
    ) -> tuple[_Sums | None, dict[str, float]]:
        """The first pass over the unlabeled rows, and the test of whether they look alike."""
        if not pool.size:
            return None, {}
        sample = self.sample
        # Learned predictions are functions of the covariates, and a split has none on most rows.
        compared = len(sample.selection.given_names)
        labeled = replace(labeled, predictions=labeled.predictions[:, :compared])
        test = ShiftTest.around(labeled, pool.size)
        sums = pool.total(_Survey(self.projection.basis, test, compared, method == "split"))
        if sums is None or sums.shift is None:
            return sums, {}
        pvalues = test.pvalues(labeled, sample.selection.label_weights, sums.shift)
        names = _distinct([*sample.names, *sample.feature_names, *columns[:compared]])
        found = {
            name: float(pvalues[j]) for j, name in enumerate(names) if j != self.model.intercept
        }
        return sums, found

    def _record(
        self,
        ols: LeastSquares,
        estimate: Estimate,
        held: HeldOut,
        facts: SplitFacts | None,
        options: Options,
        columns: list[str],
    ) -> Record:
        sample, df_resid = self.sample, self.model.df_resid
        clusters = None if ols.clusters is None else len(ols.clusters.keys)
        df_robust = df_resid if clusters is None else clusters - 1
        df = df_robust if facts is None else facts.validation_rows - len(sample.names)
        weights, centred = sample.selection.label_weights, self.model.constant is not None
        resid = sample.endog - sample.exog @ estimate.params
        folds = 0 if facts or not held.deals else int(held.deals[0].max()) + 1
        return Record(
            model=self.model,
            settings=Settings(
                method=options.method,
                target=options.target,
                cov_type=options.cov_type,
                folds=folds,
                n_repeats=max(1, len(held.deals)),
                debias=options.debias,
                tail_guard=options.tail_guard,
                tuned=options.learner_weight is None,
                seed=options.seed,
            ),
            ours=Inference(estimate.params, estimate.cov, df, options.use_t),
            classical=Inference(ols.params, ols.classical(), df_resid, True),
            robust=Inference(ols.params, ols.robust(), df_robust, options.use_t),
            cov_e=estimate.cov_e,
            params_learner=estimate.params_learner,
            learners=columns,
            learner_weights=estimate.learner_weights,
            df_effective=estimate.df_effective,
            rsquared=r_squared(sample.endog, resid, weights, centred),
            ols_rsquared=r_squared(sample.endog, ols.resid, weights, centred),
            scale=float(np.average(resid**2, weights=weights) * len(resid) / df_resid),
            heldout_r2=_heldout_r2(ols, sample.endog, weights, held),
            shift_pvalues={},
            unlabeled=estimate.unlabeled,
            unlabeled_dropped=0,
            clusters=clusters,
            split=facts,
            notes=[],
            fit_rows=FitRows(
                held.predictions, None if ols.clusters is None else ols.clusters.codes
            ),
        )


def _estimate(
    ols: LeastSquares,
    labeled: Block,
    endog: Array,
    held: HeldOut,
    pool: Pool | None,
    sums: _Sums | None,
    fixed_weights: Array | None,
    options: Options,
) -> tuple[Estimate, SplitFacts | None]:
    population = options.target == "population"
    pool, moments = (None, None) if sums is None else (pool, sums.moments)
    try:
        if held.blend is None:
            estimate = crossfit(
                ols,
                labeled,
                pool,
                moments,
                fixed_weights=fixed_weights,
                debias=options.debias,
                population=population,
                tail_guard=options.tail_guard,
            )
            return estimate, None
        norm, validation = 0.0 if sums is None else sums.norm.value, held.deals[0] == 0
        return split(
            ols,
            labeled,
            endog,
            validation,
            pool,
            moments,
            norm,
            blend=held.blend,
            population=population,
        )
    except FarRowsError:
        raise DataError(
            "Some unlabeled rows lie vastly outside the range of the labeled ones. Check both "
            "for other units, and for codes such as 999999999 that stand for missing values."
        ) from None


def _heldout_r2(ols: LeastSquares, endog: Array, weights: Array | None, held: HeldOut) -> Array:
    """For each learner, and then for the linear model on the same folds."""
    deals = [deal - deal.min() for deal in held.deals] or [None]
    linear = np.mean([ols.rows.held_out_resid(ols.resid, deal) for deal in deals], axis=0)
    resids = [*(endog - held.predictions.T), linear]
    rows = slice(None) if held.blend is None else held.deals[0] == 0
    return np.array([r_squared(endog[rows], resid[rows], weights) for resid in resids])


def _distinct(names: list[str]) -> list[str]:
    seen: list[str] = []
    for name in names:
        seen.append(f"{name} ({len(seen) + 1})" if name in seen else name)
    return seen


@dataclass(frozen=True)
class _Largest:
    value: float

    def __add__(self, other: _Largest) -> _Largest:
        return _Largest(max(self.value, other.value))


class _Sums(NamedTuple):
    moments: Moments
    shift: ShiftSums | None
    norm: _Largest


@dataclass(frozen=True)
class _Survey:
    basis: Array
    shift: ShiftTest
    compared: int  # prediction columns that the shift test reads
    wants_norm: bool

    def __call__(self, block: Block) -> _Sums:
        moments = Moments.direct if is_well_conditioned(self.basis) else Moments.of
        return _Sums(
            block.total(lambda b: moments(self.basis, b.exog, b.predictions, b.weights)),
            self.shift(replace(block, predictions=block.predictions[:, : self.compared])),
            _Largest(largest_norm(block.exog) if self.wants_norm else 0.0),
        )
