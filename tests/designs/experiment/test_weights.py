"""The learners' weights lean toward linear adjustment unless the data clearly say otherwise."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mlsig._core.crossfit import shrunk_weights

BOTH = np.array([True, True])


def vectors(curve_share):
    """A curve, a line, and a target that blends them with noise orthogonal to both."""
    curve, line, noise = np.eye(3)
    return [curve, line, curve_share * curve + (1 - curve_share) * line + noise]


@pytest.mark.parametrize("df", [10, 40, 4000])
def test_weights_move_toward_the_line_by_the_share_of_the_gain_that_chance_explains(df):
    # Tuned, the squares are 1. With the line alone they are 1 + 2 * 0.6 ** 2.
    pull = 2 * 1 / (df * 0.72)
    expected = (1 - pull) * np.array([0.6, 0.4]) + pull * np.array([0, 1])
    assert_allclose(shrunk_weights(vectors(0.6), BOTH, 1, df), expected)


def test_a_gain_within_chance_leaves_the_line_alone():
    assert_array_equal(shrunk_weights(vectors(0.1), BOTH, 1, 40), [0, 1])


def test_without_a_usable_line_they_move_toward_no_adjustment():
    curve, _, noise = np.eye(3)
    found = shrunk_weights([curve, curve + noise], np.array([True, False]), 1, 10)
    assert_allclose(found, [0.9, 0])


def test_without_a_usable_learner_they_are_zero():
    assert_array_equal(shrunk_weights([np.ones(3)], ~BOTH, 1, 10), [0, 0])
