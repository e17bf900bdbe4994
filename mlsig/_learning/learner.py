"""A common interface to the built-in learners and to the user's own objects."""

from __future__ import annotations

import inspect
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.blocks import OFFSET_COLUMN
from .._messages import Note, counted, listing, suggestion
from ..exceptions import LearnerError, MLSigError
from .builtin import AUTO, LABELING, MAX_TREES, NAMES, make_builtin
from .cloning import components, leak_notes, seeded_clone
from .linear import Linear
from .routing import Metadata, fit_with, group_splitters, unweighted_estimators


@dataclass(frozen=True)
class Inputs:
    """What learners read for some rows."""

    matrix: Array  # the regressors without the intercept, then named columns, then features
    frame: Any = None  # the raw variables, for learners that select columns by name
    named: Mapping[str, Array] = field(default_factory=dict)  # as in `RowBlock`

    @classmethod
    def of(
        cls,
        exog: Array,
        features: Array,
        intercept: int | None,
        frame: Any,
        named: Mapping[str, Array],
    ) -> Inputs:
        """Join the columns into one matrix, stored by rows so that folds are quick to select."""
        columns = [exog]
        if intercept is not None:
            columns = [exog[:, :intercept], exog[:, intercept + 1 :]]
        columns += [*(values[:, None] for values in named.values()), features]
        width = sum(matrix.shape[1] for matrix in columns)
        return cls(np.concatenate(columns, axis=1, out=np.empty((len(exog), width))), frame, named)

    def head(self, n: int) -> Inputs:
        """Return the first n rows."""
        frame = None if self.frame is None else self.frame.iloc[:n]
        named = {name: values[:n] for name, values in self.named.items()}
        return Inputs(self.matrix[:n], frame, named)

    def take(self, rows: Array) -> Inputs:
        """Return the rows at the given positions."""
        frame = None if self.frame is None else self.frame.iloc[rows]
        named = {name: values[rows] for name, values in self.named.items()}
        return Inputs(self.matrix.take(rows, axis=0), frame, named)


@dataclass(frozen=True)
class Learner:
    """An unfitted learner, of which each fold fits a fresh copy."""

    name: str
    template: Any  # a built-in learner's name, or a private copy of the user's object
    by_name: bool = False  # whether it selects columns by name
    notes: tuple[Note, ...] = ()  # warnings about it, such as that it is already fitted
    max_trees: int = MAX_TREES  # of the built-in boosting
    max_rows: int | None = None  # about as many rows as a fold trains it on, at most

    @property
    def classifies(self) -> bool:
        """Whether it predicts the probability of a 1."""
        return not isinstance(self.template, str) and _is_classifier(self.template)

    @property
    def is_linear(self) -> bool:
        """Whether it is the built-in linear learner."""
        return isinstance(self.template, str) and self.template == "linear"

    def fit(
        self,
        inputs: Inputs,
        endog: Array,
        weights: Array | None,
        clusters: Array | None,
        seed: int,
        where: str,
    ) -> Fitted:
        """Return a fresh copy that is fitted to one fold's training rows.

        `clusters` is passed to any splitter inside the learner that needs groups, and `where` names
        the fold in errors.
        """
        context = f"Learner {self.name!r} in {where}"
        width = (inputs.frame if self.by_name else inputs.matrix).shape[1]
        if not width:  # an intercept-only model leaves nothing but the mean
            return Fitted(Linear().fit(inputs.matrix, endog, weights), context)
        if weights is not None:
            # Round them, so that the learner gets the very same numbers if the user rescales them.
            weights = (weights / weights.mean()).astype(np.float32).astype(float)
        if isinstance(self.template, str):
            model = make_builtin(self.template, seed, self.max_trees)
            with _as_learner_error(context, "fit", _advice(False)):
                return Fitted(model.fit(inputs.matrix, endog, weights), context)
        classifies = self.classifies
        if classifies and np.ptp(endog) == 0:  # most classifiers refuse a single class
            return Fitted(Linear().fit(inputs.matrix, endog), context)
        # Number the clusters by first appearance, so that renaming them changes nothing.
        metadata = Metadata(weights, None if clusters is None else pd.factorize(clusters)[0])
        advice = _advice(self.by_name)
        if clusters is None and (splitters := group_splitters(self.template)):
            advice += (
                f" Its {splitters[0]} gets groups only from a clustered fit: give "
                "cov_type='cluster' and cov_kwds={'groups': ...}, or use another splitter."
            )
        with _as_learner_error(context, "fit", advice), _explaining_text(self.template, context):
            data = inputs.frame.copy() if self.by_name else inputs.matrix
            target = endog.astype(int) if classifies else endog
            model = fit_with(seeded_clone(self.template, seed), data, target, metadata)
        return Fitted(model, context, self.by_name, classifies)

    def weight_notes(self) -> list[Note]:
        """Return a note on the estimators in the user's learner that cannot take weights."""
        if isinstance(self.template, str):
            return []
        with _as_learner_error(f"Learner {self.name!r}", "fit", _advice(self.by_name)):
            unweighted = unweighted_estimators(self.template)
        text = (
            f"In the learner {self.name!r}, {listing(unweighted)} took no sample_weight and "
            "trained unweighted. That can cost precision; the estimates and tests do use the "
            "weights."
        )
        return [Note(text)] if unweighted else []


@dataclass(frozen=True)
class Fitted:
    """A fitted model whose predictions are checked."""

    model: Any
    context: str  # names the learner and the fold in errors
    by_name: bool = False
    classifies: bool = False
    coef: Array | None = None  # if given, `inputs.matrix @ coef` is added to the predictions
    is_rate: bool = False  # whether the predictions must be multiplied by the exposure

    def predict(self, inputs: Inputs) -> Array:
        """Return one finite prediction per row, or raise a LearnerError."""
        n = len(inputs.matrix)
        with _as_learner_error(self.context, "predict", _advice(self.by_name)):
            data = inputs.frame.copy() if self.by_name else inputs.matrix
            if self.classifies and hasattr(self.model, "predict_proba"):
                column = list(getattr(self.model, "classes_", (0, 1))).index(1)
                values = np.asarray(self.model.predict_proba(data), dtype=float)[:, column]
            else:
                values = np.asarray(self.model.predict(data), dtype=float)
        if values.shape not in ((n,), (n, 1)):
            raise LearnerError(
                f"{self.context} returned shape {values.shape} for {counted(n, 'row')}. "
                "Its predict must return one number per row."
            )
        if not np.isfinite(values).all():
            raise LearnerError(
                f"{self.context} returned NaN or infinite predictions. Scale its inputs, "
                "regularise it, or use a built-in learner."
            )
        if self.is_rate:
            return values.ravel() * np.exp(inputs.named[OFFSET_COLUMN])
        if self.coef is not None:
            return values.ravel() + inputs.matrix @ self.coef
        return values.ravel()


def resolve_learners(spec: Any, endog: Array, auto: Sequence[str] = AUTO) -> list[Learner]:
    """Return the learners that the `learner` argument asks for, each with a distinct name.

    `spec` is one learner, a list of them, or a mapping from names to learners. `endog` holds the
    values to be learned, which a classifier needs to be 0 or 1. `auto` is what "auto" means.
    """
    entries: list[tuple[Any, Any]]
    if isinstance(spec, Mapping):
        entries = list(spec.items())
    elif isinstance(spec, list | tuple):
        entries = [(None, item) for item in spec]
    else:
        entries = [(None, spec)]
    if not entries:
        raise LearnerError("learner is empty. Give at least one, or leave it at 'auto'.")
    learners: dict[str, Learner] = {}
    for label, item in entries:
        is_auto = isinstance(item, str) and item == "auto"
        for member in auto if is_auto else [item]:
            template = _checked_template(member, endog)
            if label is None:
                base_name = _default_name(member)
            elif is_auto:
                base_name = f"{label}: {member}"
            else:
                base_name = str(label)
            name, copies = base_name, 1
            while name in learners:
                copies += 1
                name = f"{base_name} ({copies})"
            notes = () if isinstance(template, str) else leak_notes(name, template)
            learners[name] = Learner(name, template, _selects_by_name(template), notes)
    return list(learners.values())


def labeling_learners(spec: Any) -> list[Learner]:
    """Return the learners of the labeling probabilities: built-in ones, the user's, or none."""
    if spec is None:
        return []
    if isinstance(spec, str):
        return [Learner(name, name) for name in LABELING]
    if not (hasattr(spec, "predict_proba") or hasattr(type(spec), "predict_proba")):
        raise LearnerError(
            f"label_prob is a {_default_name(spec)}, which has no predict_proba. Pass a classifier "
            "that gives probabilities, or 'estimate'."
        )
    return resolve_learners(spec, np.arange(2))


def _default_name(item: Any) -> str:
    """Return a built-in learner's name, or the class of an object or of a pipeline's last step."""
    if isinstance(item, str):
        return item
    while isinstance(getattr(item, "steps", None), list):
        item = item.steps[-1][1]
    return type(item).__name__


def _checked_template(item: Any, endog: Array) -> Any:
    """Check one learner, and return its name if it is built in, or else a private copy of it."""
    if isinstance(item, str):
        if item not in NAMES:
            raise LearnerError(
                f"Unknown learner {item!r}.{suggestion(item, NAMES)} The named learners are "
                f"{listing(map(repr, NAMES), 9)}; any object with fit and predict works too."
            )
        return item
    if inspect.isclass(item):
        raise LearnerError(
            f"learner is the class {item.__name__}. Pass an instance: {item.__name__}()."
        )
    # The class is asked too, because some estimators hide `predict` until they are fitted.
    lacking = [n for n in ("fit", "predict") if not (hasattr(item, n) or hasattr(type(item), n))]
    if lacking:
        raise LearnerError(
            f"The learner {item!r} has no {' or '.join(lacking)} method. Pass an object with "
            f"fit(X, y) and predict(X), or one of {listing(map(repr, NAMES), 9)}."
        )
    if _is_classifier(item) and not np.isin(endog, (0, 1)).all():
        what = "the outcome" if endog.ndim == 1 else "a column that it must learn"
        raise LearnerError(
            f"The learner {_default_name(item)} is a classifier, but {what} has values other "
            "than 0 and 1. Use a regressor, or recode it."
        )
    from sklearn.base import clone

    with _as_learner_error(f"Learner {_default_name(item)!r}", "the copying of it", _advice(False)):
        return clone(item, safe=False)


def _is_classifier(model: Any) -> bool:
    from sklearn.base import BaseEstimator, is_classifier

    declared = isinstance(model, BaseEstimator) and is_classifier(model)
    return declared or hasattr(model, "predict_proba")


def _selects_by_name(template: Any) -> bool:
    """Return whether a learner has a `ColumnTransformer` that needs the names of its columns."""
    # A plain object's attributes are not searched, since we cannot know what it passes to them.
    for component in components(template, attributes=False):
        for *_, columns in getattr(component, "transformers", ()):
            if isinstance(columns, slice):
                columns = [columns.start, columns.stop]
            if callable(columns) or any(isinstance(c, str) for c in np.ravel(columns).tolist()):
                return True
    return False


def _advice(by_name: bool) -> str:
    """Return a description of a learner's inputs, for the error that reports its failure."""
    if by_name:
        return (
            "It gets a frame of the variables in the formula and in features=; list there any "
            "other column that it selects. With focus, it gets the controls alone."
        )
    return (
        "It gets a numeric matrix: the design without its intercept, then the features; with "
        "absorbed effects, then both again without those. With focus, it gets the controls alone."
    )


@contextmanager
def _explaining_text(template: Any, context: str) -> Iterator[None]:
    """Explain the failure of a learner that has a text vectorizer, and hands it no text.

    Such a learner is not refused beforehand, since an earlier step may look the texts up.
    """
    try:
        yield
    except (AttributeError, ValueError) as error:
        parts = components(template, attributes=False)
        steps = [step for part in parts for step in getattr(part, "transformers", ())]
        given_text = [part for _, part, column in steps if isinstance(column, str)]
        fed = {id(part) for part in components(given_text)}
        unfed = [part for part in parts if hasattr(part, "build_analyzer") and id(part) not in fed]
        # Without a ColumnTransformer, a vectorizer calls a method of text on a row of numbers.
        if not unfed or not (steps or isinstance(error, AttributeError)):
            raise
        name = type(unfed[0]).__name__
        raise LearnerError(
            f"{context} failed, because its {name} needs one column of text, and learners get a "
            "table. Turn the text of all rows into numeric columns first, and pass those in "
            "features. Or list the column in features, and select it by a name that is not in a "
            f"list: make_column_transformer(({name}(), 'text'))."
        ) from error


@contextmanager
def _as_learner_error(context: str, step: str, advice: str) -> Iterator[None]:
    """Turn any exception but our own into a LearnerError that names the learner and the step."""
    try:
        yield
    except MLSigError:
        raise
    except Exception as error:
        raise LearnerError(
            f"{context} failed in {step}: {type(error).__name__}: {error}\n{advice}"
        ) from error
