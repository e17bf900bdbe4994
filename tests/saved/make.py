"""Freezes results in the current format: python -m tests.saved.make [case ...]

Run it for each new format. It never overwrites a file. The cases in `OLD_PANDAS` are frozen under
pandas 2.1, whose time zones are pytz's.
"""

import json
import sys
import warnings
from pathlib import Path

from mlsig import MLSigWarning
from mlsig._record.saving import FORMAT

from .cases import CASES, OLD_PANDAS, readings

if __name__ == "__main__":
    warnings.simplefilter("ignore", MLSigWarning)
    for name in sys.argv[1:] or [case for case in CASES if case not in OLD_PANDAS]:
        stem = Path(__file__).parent / f"format{FORMAT}-{name}"
        if not stem.with_suffix(".pickle").exists():
            result = CASES[name]()
            result.save(stem.with_suffix(".pickle"))
            stem.with_suffix(".json").write_text(json.dumps(readings(result)) + "\n")
