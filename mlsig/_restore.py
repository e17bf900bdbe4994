"""The one name that saved results refer to. It must never move."""

from __future__ import annotations

from typing import Any


def restore(state: dict[str, Any]) -> Any:
    """Rebuild a result from its saved state."""
    from ._record.saving import from_state
    from ._statsmodels.glm_results import MLAdjGLMResults
    from ._statsmodels.model import DescribedModel
    from ._statsmodels.results import MLAdjOLSResults

    record = from_state(state)
    result_classes = {"ols": MLAdjOLSResults, "glm": MLAdjGLMResults}
    return result_classes[record.twin](DescribedModel(record.model), record)
