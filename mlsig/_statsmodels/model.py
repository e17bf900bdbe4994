"""The model and its data, in the form that statsmodels and related packages read."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.data import ModelData, PandasData
from statsmodels.base.model import Model

from .._core.arrays import Array
from .._record.record import Description
from ..exceptions import DataError, UnavailableError
from .design import design_info
from .engines import model_spec, uses_formulaic


class _Data(ModelData):
    """The names and the labeled rows of a model, as statsmodels keeps them in `model.data`.

    statsmodels' constructor is not called, since it would repeat our checks at the cost of an SVD.
    """

    def __init__(self, model: Description) -> None:
        self.description = model
        self._cache: dict[str, Any] = {}
        self.xnames = list(model.names)
        self.ynames = model.endog_name
        self.k_constant = int(model.constant is not None)
        self.const_idx = model.intercept
        data = model.data
        self.endog = None if data is None else data.endog
        self.exog = None if data is None else data.exog
        if model.formula is not None:
            self.formula = model.formula

    @property
    def row_labels(self) -> pd.Index | None:
        return None if self.description.data is None else self.description.data.index

    @property
    def orig_endog(self) -> Any:
        if self.row_labels is None:
            return self.endog
        return pd.Series(self.endog, self.row_labels, name=self.ynames)

    @property
    def orig_exog(self) -> Any:
        if self.row_labels is None:
            return self.exog
        return pd.DataFrame(self.exog, self.row_labels, self.xnames)

    @property
    def frame(self) -> pd.DataFrame:
        """The formula's columns on the labeled rows, with text as categories.

        Other packages rebuild the design matrix from this, so it has no level that the fit lacks.
        """
        variables = self.description.require_data("model.data.frame").variables
        if variables is None:
            raise UnavailableError("An array model has no frame. Use from_formula.")
        text = [c for c, dtype in variables.dtypes.items() if pd.api.types.is_string_dtype(dtype)]
        frame = variables.astype(dict.fromkeys(text, "category"))
        for column in frame.select_dtypes("category"):
            frame[column] = frame[column].cat.remove_unused_categories()
        return frame.set_axis(self.row_labels)

    @property
    def design_info(self) -> Any:
        """The terms as patsy describes them. That cannot be pickled, so each use rebuilds it."""
        spec = self.description.design_spec
        if spec is None:
            raise UnavailableError("An array model has no formula terms. Use from_formula.")
        return design_info(spec, self.description.names)

    @property
    def model_spec(self) -> Any:
        """What statsmodels 0.15 calls `design_info`, in the type of the selected engine."""
        return model_spec(self.design_info) if uses_formulaic() else self.design_info


class _IndexedData(_Data, PandasData):
    """The same data for a model whose outputs are pandas objects."""


def model_data(model: Description) -> ModelData:
    """Return the object that statsmodels expects in `model.data`."""
    return _IndexedData(model) if model.indexed else _Data(model)


class ExplainsMissingMembers:
    """A mixin whose error for a missing member points the user to `result.ols` or `result.glm`.

    statsmodels' plots and diagnostics read a result's model and inner results, and look there for
    members that only its own fits have.
    """

    def __getattr__(self, name: str) -> Any:
        raise UnavailableError(
            f"{type(self).__name__} has no member {name!r}. For one of statsmodels' plots or "
            "diagnostics, which are made for its own fits, pass result.ols or result.glm, with any "
            "fixed effects written as dummies."
        )


class DescribedModel(ExplainsMissingMembers, Model):
    """The model of a loaded result: it has regressors, but no learners or unlabeled rows."""

    def __init__(self, description: Description) -> None:
        self._description = description
        self.data = model_data(description)
        self.endog = self.data.endog
        self.exog = self.data.exog
        self.k_constant = self.data.k_constant
        self.nobs = float(description.nobs)
        self.df_model = float(description.df_model)
        self.df_resid = float(description.df_resid)
        self._data_attr: list[str] = []
        self._init_keys: list[str] = []
        if description.formula is not None:
            self.formula = description.formula

    def fit(self, *args: Any, **kwargs: Any) -> Any:
        """Raise an error, since a result does not keep what a new fit would need."""
        raise UnavailableError(
            "A saved or trimmed result keeps neither learners nor unlabeled rows. Build the model "
            "again to refit."
        )

    def predict(self, params: Any, exog: Any = None) -> Array:
        """Return the mean at these coefficients, by default on the labeled rows."""
        model = self._description
        model.require_all_coefficients("Prediction")
        if left_out := model.kind.left_out_of_predictions:
            raise UnavailableError(f"This would leave out the {left_out}. Use result.predict.")
        if exog is None:
            exog = model.require_data("predict()").exog
        exog = np.asarray(exog)
        dependence = model.dependence
        # Other packages rebuild the design matrix with the collinear columns that the fit dropped.
        if dependence is not None and exog.shape[-1] == len(dependence.names):
            exog = exog[..., dependence.kept]
        if exog.shape[-1] != len(model.names):
            raise DataError(
                f"exog has {exog.shape[-1]} columns, and the model {len(model.names)}. If another "
                "package built it from the formula, leave out of C(..., levels=) the levels that "
                "no labeled row has."
            )
        return model.kind.mean(exog @ np.asarray(params))
