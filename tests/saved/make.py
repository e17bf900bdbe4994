"""Freezes results in the current format: python -m tests.saved.make case [case ...]

Freeze a case when it has a section that no frozen file has; a test says when. It never overwrites
a file. The cases "zone", "utc" and "dates" were frozen under pandas 2.1, which uses pytz.
"""

import json
import sys
import warnings
from pathlib import Path

from mlsig import MLSigWarning
from mlsig._record.saving import FORMAT

from .cases import CASES, readings

if __name__ == "__main__":
    warnings.simplefilter("ignore", MLSigWarning)
    for name in sys.argv[1:]:
        stem = Path(__file__).parent / f"format{FORMAT}-{name}"
        if not stem.with_suffix(".pickle").exists():
            result = CASES[name]()
            result.save(stem.with_suffix(".pickle"))
            stem.with_suffix(".json").write_text(json.dumps(readings(result)) + "\n")
