"""One fit, from the checked rows to its record."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.all_rows import Streamed
from .._core.arrays import Array
from .._core.blocks import Block, Pool
from .._core.crossfit import crossfit
from .._core.dependence import Dependence
from .._core.first_pass import FirstPass, FirstSums
from .._core.groups import Ids
from .._core.labeled import Estimate, LeastSquares
from .._core.projection import FarRowsError, Projection
from .._core.shift import ShiftTest
from .._core.split import SplitFacts, split
from .._data.frames import is_dask
from .._learning.heldout import Predictor, Training
from .._learning.learner import Inputs, Learner
from .._messages import Note, counted
from .._record.record import Description, Record
from .._sample.collinear import empty_cells, without_collinear
from .._sample.sample import Sample
from .._unlabeled.reader import Unlabeled
from .._unlabeled.scan import LocalPool, Scanner
from ..exceptions import DataError, OptionWarning
from . import checks
from .cluster_checks import cluster_effects, cluster_notes
from .holdout import HeldOut, cross_predict, split_predict
from .options import Options
from .recording import describe, make_record

_SEARCHED_ROWS = 2000


@dataclass(frozen=True)
class Prepared:
    """A model that is ready to fit."""

    sample: Sample
    model: Description
    projection: Projection
    learners: list[Learner]

    @classmethod
    def of(cls, sample: Sample, learners: list[Learner], collinear: str) -> Prepared:
        """Decompose the design, and refuse rows that no fit could use."""
        sample, projection = _identified(sample, collinear)
        if np.ptp(sample.endog) == 0:
            raise DataError(
                f"The outcome {sample.endog_name} is {sample.endog[0]:g} in all "
                f"{len(sample.endog):,} labeled rows, so there is nothing to explain. Check its "
                "coding, and subset if it is given."
            )
        return cls(sample, describe(sample, projection), projection, learners)

    @property
    def notes(self) -> list[Note]:
        """What is known before any fit."""
        return [*self.sample.notes, *(note for one in self.learners for note in one.notes)]

    def fit(self, keywords: Mapping[str, Any]) -> Record:
        """Held-out predictions, then sums over the unlabeled rows, then the estimate."""
        sample, names = self.sample, self.sample.names
        options = Options.read(keywords, sample.selection.row_map.table is not None)
        columns = _distinct([*sample.selection.given_names, *(m.name for m in self.learners)])
        fixed_weights = options.fixed_weights(columns)
        ids, unlabeled = sample.with_ids(options.ids)
        notes = options.rule.notes(ids)
        ols = LeastSquares.fit(self.projection, sample.endog, options.rule, ids)
        own, confined = cluster_effects(ols, sample.exog)
        notes += cluster_notes(self.model, ols, own, confined, options.use_t)
        notes += checks.design_notes(ols, sample.endog, names)
        if options.sets_folds and not self.learners:
            text = "folds and n_repeats have no effect: with predictions alone, nothing is trained."
            notes.append(Note(text, OptionWarning))

        predict = split_predict if options.method == "split" else cross_predict
        held = predict(sample, self._training(ids, options), options)
        notes += held.notes
        positions = np.arange(len(sample.endog))
        weights = sample.selection.weights
        labeled = Block(sample.exog, held.predictions, sample.features, positions, weights, ids)

        pool, sums, shift = None, None, dict[str, float]()
        if unlabeled is not None:
            pool = self._pool(unlabeled, held.predictor, options.progress)
            sums, shift = self._first_pass(pool, labeled, columns, options)
        estimate, facts = _estimate(
            ols, labeled, sample.endog, held, pool, sums, fixed_weights, options
        )

        lost = 0 if pool is None else pool.size - estimate.unlabeled
        if lost:
            reason = "a missing regressor" + (" or a weight of 0" if weights is not None else "")
            notes.append(Note(f"Dropped {counted(lost, 'unlabeled row')} with {reason}."))
        record = make_record(self.model, ols, estimate, held, facts, options, columns)
        notes += checks.shift_notes(shift)
        notes += [*checks.variance_notes(record, own), *checks.tail_notes(record, ols, own)]
        return replace(
            record, shift_pvalues=shift, unlabeled_dropped=lost, notes=[*self.notes, *notes]
        )

    def _training(self, ids: Ids, options: Options) -> Training | None:
        if not self.learners:
            return None
        sample = self.sample
        frame = sample.raw() if self._by_name else None
        inputs = Inputs.of(sample.exog, sample.features, self.model.intercept, frame)
        weights, scheme = sample.selection.fit_weights, options.rule.folds(len(sample.endog), ids)
        return Training(
            self.learners, inputs, sample.endog, scheme, weights, options.n_jobs, options.progress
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
        from .._unlabeled.dask_ import DaskPool

        return DaskPool(unlabeled.table, unlabeled.columns, scanner)

    def _first_pass(
        self, pool: Pool, labeled: Block, columns: list[str], options: Options
    ) -> tuple[FirstSums | None, dict[str, float]]:
        """The first pass over the unlabeled rows, and the test of whether they look alike."""
        if not pool.size:
            return None, {}
        sample = self.sample
        # Learned predictions are functions of the covariates, and a split has none on most rows.
        compared = len(sample.selection.given_names)
        labeled = replace(labeled, predictions=labeled.predictions[:, :compared])
        test = ShiftTest.around(labeled, pool.size, options.rule)
        sums = pool.total(
            FirstPass(self.projection.basis, test, compared, options.method == "split")
        )
        if sums is None or sums.shift is None:
            return sums, {}
        pvalues = test.pvalues(labeled, sample.selection.fit_weights, sums.shift)
        names = _distinct([*sample.names, *sample.feature_names, *columns[:compared]])
        found = {
            name: float(pvalues[j]) for j, name in enumerate(names) if j != self.model.intercept
        }
        return sums, found


def _identified(sample: Sample, collinear: str) -> tuple[Sample, Projection]:
    """Decompose the design, if need be without its collinear columns."""
    weights = sample.selection.fit_weights

    def decompose(sample: Sample) -> Projection:
        remedy = "Drop a term, or merge rare levels."
        return checks.decompose(sample.exog, weights, sample.names, "labeled rows", remedy)

    try:
        return sample, decompose(sample)
    except DataError as error:
        if sample.exog.any(axis=0).sum() >= len(sample.endog) > _SEARCHED_ROWS:
            raise  # a dummy for every row, which it would take minutes to confirm
        dependence = Dependence.find(sample.exog, weights, sample.names)
        if not len(dependence.dropped) or not 0 < len(dependence.kept) < len(sample.endog):
            raise
        if collinear == "raise":
            raise DataError(f"{error}{empty_cells(sample)}") from None
    sample = without_collinear(sample, dependence)
    return sample, decompose(sample)


def _estimate(
    ols: LeastSquares,
    labeled: Block,
    endog: Array,
    held: HeldOut,
    pool: Pool | None,
    sums: FirstSums | None,
    fixed_weights: Array | None,
    options: Options,
) -> tuple[Estimate, SplitFacts | None]:
    population = options.target == "population"
    pool, moments = (None, None) if sums is None else (pool, sums.moments)
    try:
        if held.blend is None:
            basis = ols.projection.basis
            everyone = None if pool is None else Streamed(basis, ols.rule, labeled, pool, moments)
            estimate = crossfit(
                ols,
                labeled.predictions,
                everyone,
                fixed_weights=fixed_weights,
                debias=options.debias,
                population=population,
                tail_guard=options.tail_guard,
            )
            return estimate, None
        norm, validation = 0.0 if sums is None else sums.norm.value, held.assignments[0] == 0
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


def _distinct(names: list[str]) -> list[str]:
    seen: list[str] = []
    for name in names:
        seen.append(f"{name} ({len(seen) + 1})" if name in seen else name)
    return seen
