"""What the tail guard costs in width: python -m studies.width

Without unlabeled rows no learner changes a standard error, so the quickest one serves.
"""

import pandas as pd

from .common import arguments, report
from .wider import SIZES, simulate

CASES = ("401ksubs", "NMES1988", "diamonds", "heavy-tailed", "linear")


def width(name, n, draws, jobs):
    plain = {"learner": "linear", "unlabeled": None}
    methods = {"default": plain, "guard": {**plain, "tail_guard": True}}
    errors = simulate(name, n, draws, jobs, methods).table["mean_se"].dropna()
    return (errors["guard"] / errors["default"]).mean()


def main():
    args = arguments(__doc__, draws=800, quick=40)
    found = {(name, n): width(name, n, args.draws, args.jobs) for name in CASES for n in SIZES}
    table = pd.Series(found).map("{:.2f}".format).rename_axis(["case", "n"]).to_frame("width")
    report(args.out / "width.md", {"Mean standard error with the guard, over without": table})


if __name__ == "__main__":
    main()
