"""A model as statsmodels and the packages around it read one."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.data import ModelData, PandasData
from statsmodels.base.model import Model

from .._core.arrays import Array
from .._record.record import Description
from ..exceptions import UnavailableError
from .design import design_info
from .engines import model_spec, uses_formulaic


class _Data(ModelData):
    """Names and rows. statsmodels' constructor would repeat our checks, at the cost of an SVD."""

    def __init__(self, model: Description) -> None:
        self.description = model
        self._cache: dict[str, Any] = {}
        self.xnames, self.ynames = list(model.names), model.endog_name
        self.k_constant, self.const_idx = int(model.constant is not None), model.intercept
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
        """The formula's columns on the labeled rows, with text as categories."""
        variables = self.description.require_data("model.data.frame").variables
        if variables is None:
            raise UnavailableError("An array model has no frame. Use from_formula.")
        text = [c for c, dtype in variables.dtypes.items() if pd.api.types.is_string_dtype(dtype)]
        return variables.astype(dict.fromkeys(text, "category")).set_axis(self.row_labels)

    @property
    def design_info(self) -> Any:
        """Rebuilt on each use, because it cannot be pickled."""
        design = self.description.design_spec
        if design is None:
            raise UnavailableError("An array model has no formula terms. Use from_formula.")
        return design_info(design, self.description.names)

    @property
    def model_spec(self) -> Any:
        """Its name since statsmodels 0.15, which expects the selected engine's type."""
        return model_spec(self.design_info) if uses_formulaic() else self.design_info


class _IndexedData(_Data, PandasData):
    pass


def model_data(model: Description) -> ModelData:
    """What statsmodels keeps in `model.data`."""
    return (_IndexedData if model.indexed else _Data)(model)


class PointsToOLS:
    """statsmodels' plots and diagnostics reach past a result, for what only least squares has."""

    def __getattr__(self, name: str) -> Any:
        raise UnavailableError(
            f"{type(self).__name__} has no member {name!r}. For one of statsmodels' plots or "
            "diagnostics, which are made for its own fits, pass result.ols or result.glm."
        )


class DescribedModel(PointsToOLS, Model):
    """The model of a loaded result: it has a design, and neither learners nor unlabeled rows."""

    def __init__(self, description: Description) -> None:
        self._description = description
        self.data = model_data(description)
        self.endog, self.exog = self.data.endog, self.data.exog
        self.k_constant, self.nobs = self.data.k_constant, float(description.nobs)
        self.df_model, self.df_resid = float(description.df_model), float(description.df_resid)
        self._data_attr: list[str] = []
        self._init_keys: list[str] = []
        if description.formula is not None:
            self.formula = description.formula

    def fit(self, *args: Any, **kwargs: Any) -> Any:
        """Refuse, since only what a result needs is kept."""
        raise UnavailableError(
            "A saved or trimmed result keeps neither learners nor unlabeled rows. Build the model "
            "again to refit."
        )

    def predict(self, params: Any, exog: Any = None) -> Array:
        """Return the mean at these coefficients, by default on the labeled rows."""
        model = self._description
        if lost := model.kind.left_out_of_predictions:
            raise UnavailableError(f"This would leave out the {lost}. Use result.predict.")
        exog = model.require_data("predict()").exog if exog is None else exog
        exog, gone = np.asarray(exog), model.dependence
        if gone is not None and exog.shape[-1] == len(gone.names):  # as other packages rebuild it
            exog = exog[..., gone.kept]
        return model.kind.mean(exog @ np.asarray(params))
