"""Honest significance tests when a linear model is only an approximation."""

from ._calibration.report import Calibration
from ._calibration.run import calibrate
from ._designs.split.bounds import Bounds
from ._diagnostics.linearity.section import LinearityTest
from ._diagnostics.overview import Diagnostics
from ._diagnostics.planning.plan import Plan
from ._models.glm.marginal_effects import MarginalEffects
from ._report.cells import Latex
from ._report.coefficients import plot_coefficients
from ._report.document import Summary, Table
from ._report.table import table
from ._statsmodels.glm_results import MLAdjGLMResults
from ._statsmodels.results import MLAdjOLSResults
from .exceptions import (
    DataError,
    DataWarning,
    FormulaError,
    InferenceWarning,
    KeywordError,
    LearnerError,
    MissingDependencyError,
    MLSigError,
    MLSigWarning,
    OptionError,
    OptionWarning,
    SavedResultError,
    ShiftWarning,
    UnavailableError,
)
from .model import MLAdjLogit, MLAdjOLS, MLAdjPoisson

__version__ = "0.2.0"

__all__ = [
    "Bounds",
    "Calibration",
    "DataError",
    "DataWarning",
    "Diagnostics",
    "FormulaError",
    "InferenceWarning",
    "KeywordError",
    "Latex",
    "LearnerError",
    "LinearityTest",
    "MLAdjGLMResults",
    "MLAdjLogit",
    "MLAdjOLS",
    "MLAdjOLSResults",
    "MLAdjPoisson",
    "MLSigError",
    "MLSigWarning",
    "MarginalEffects",
    "MissingDependencyError",
    "OptionError",
    "OptionWarning",
    "Plan",
    "SavedResultError",
    "ShiftWarning",
    "Summary",
    "Table",
    "UnavailableError",
    "calibrate",
    "plot_coefficients",
    "table",
]
