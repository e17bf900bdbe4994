"""How often each warning fires in the other studies' fits: python -m studies.warning_rates

It runs those studies with few draws, and counts their fits' warnings by the check that made them.
A case is a study's fits of one formula, covariance and rough size. Some cases are built to fail, so
the second table names those in which each check fires most.
"""

import contextlib
import importlib
import io
import sys
import tempfile
import warnings
from unittest import mock

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import mlsig.model
from mlsig._messages import Note

from .common import arguments, report

STUDIES = (
    "missing",
    "glm",
    "dependent",
    "experiments",
    "small_sample",
    "wider",
    "designs",
    "event_study",
    "linearity",
)


def fits_of(study, draws):
    """Run a study, and return a row for each of its fits, with the checks that warned."""
    rows, check_of = [], {}
    make_note, run_fit = Note.__init__, mlsig.model.run_fit

    def noting_the_check(note, text, *args, **keywords):
        check_of.setdefault(text, sys._getframe(1).f_code.co_name.strip("_"))
        make_note(note, text, *args, **keywords)

    def counting(prepared, keywords):
        record = run_fit(prepared, keywords)
        size = 2 ** int(np.log2(record.model.nobs))
        case = f"{record.model.formula}; {record.cov_label}; {size}+ rows"
        checks = {check_of[note.text] for note in record.notes if note.category}
        rows.append({"study": study, "case": case, **dict.fromkeys(checks, 1)})
        return record

    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch("sys.argv", [study, f"--draws={draws}", "--jobs=1", f"--out={folder}"]),
        mock.patch.object(Note, "__init__", noting_the_check),
        mock.patch.object(mlsig.model, "run_fit", counting),
        contextlib.redirect_stdout(io.StringIO()),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")
        importlib.import_module(f"studies.{study}").main()
    return pd.DataFrame(rows)


def main():
    args = arguments(__doc__, draws=20, quick=4, parts=STUDIES)
    runs = Parallel(args.jobs)(delayed(fits_of)(study, args.draws) for study in args.parts)
    fits = pd.concat(runs).set_index(["study", "case"]).fillna(0)
    by_study = (100 * fits.groupby("study").mean()).map("{:.1f}".format)
    by_study.insert(0, "fits", fits.groupby("study").size())
    by_study.loc["all"] = [len(fits), *(100 * fits.mean()).map("{:.1f}".format)]
    cases = fits.groupby(["study", "case"])
    rates = (100 * cases.mean()).rename_axis(columns="check").stack().rename("warns, %")
    often = rates[rates > 5].round().to_frame().join(cases.size().rename("fits"))
    often = often.reorder_levels(["check", "study", "case"]).sort_index()
    sections = {"Fits that warn, %": by_study.T, "Cases in which over 5% warn": often}
    report(args.out / "warning_rates.md", sections)


if __name__ == "__main__":
    main()
