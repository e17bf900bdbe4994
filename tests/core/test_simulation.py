"""Quick seeded simulations. The long ones are in studies/."""

import numpy as np

from mlsig import calibrate
from studies.truths import SQUARE


def test_classical_ols_over_rejects_and_we_do_not():
    draws = 300
    found = calibrate(
        SQUARE.formula,
        SQUARE.generate,
        SQUARE.coefficients,
        n=100,
        n_unlabeled=1000,
        draws=draws,
        learner="spline",
    ).table
    margin = 3 * np.sqrt(0.05 * 0.95 / draws)
    assert found.loc[("OLS", "x"), "rejection"] > 0.05 + margin
    assert (abs(found.loc["mlsig", "rejection"] - 0.05) < margin).all()
    # A perfect learner leaves sqrt(100 / 1100) = 0.30 of the error of OLS.
    assert found.loc["mlsig", "rmse_ratio"].max() < 0.4
