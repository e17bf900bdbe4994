"""The tests' comparison with patsy, on many more cases: python -m studies.differential"""

from collections import Counter

import pandas as pd
from joblib import Parallel, delayed

from tests.formula.differential import check

from .common import arguments, report


def main():
    args = arguments(__doc__, draws=5000, quick=200)
    outcomes = sum(Parallel(args.jobs)(map(delayed(check), range(args.draws))), Counter())
    table = pd.Series(outcomes).unstack(fill_value=0).rename_axis("step")
    report(args.out / "differential.md", {"Cases, none of which differed": table})


if __name__ == "__main__":
    main()
