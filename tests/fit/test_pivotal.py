import numpy as np
import pandas as pd
import pytest
from scipy import linalg

from mlsig._core.effects import Effects
from mlsig._core.groups import Groups
from mlsig._core.pivotal import pivotal_groups
from mlsig._core.projection import Projection

from ..helpers import CLUSTERED, fit, make_frame


@pytest.mark.parametrize("seed", range(24))
def test_against_the_rank_without_each_group(seed):
    """Unbalanced panels, half of them weighted, with one to three treated units."""
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame({"id": np.repeat(range(12), 12), "t": np.tile(range(6), 24)})
    rows = rows[rng.random(len(rows)) < 0.8]
    weights = np.exp(rng.normal(size=12))[rows.id] if seed % 2 else None
    exog = np.column_stack(
        [
            rng.normal(size=len(rows)),
            7 + ((rows.id <= seed % 3) & (rows.t > 2)),
            (rows.id > 5) & (rows.t == 1),
        ]
    )
    levels = [rows.id, rows.t if seed % 5 else 10 * rows.t + rows.id // 4]
    with_dummies = np.column_stack([exog, *map(pd.get_dummies, levels)]).astype(float)
    effects = Effects([Groups.of(level.to_numpy()) for level in levels], weights)
    projection = Projection.fit(effects.demean(exog), weights, effects)
    for ids in (rows.id.to_numpy(), rows.t.to_numpy()):
        null_spaces = [linalg.null_space(with_dummies[ids != i], 1e-9) for i in np.unique(ids)]
        expected = np.linalg.norm(np.hstack(null_spaces)[:3], axis=1) > 1e-6
        found = pivotal_groups(projection, Groups.of(ids)).unidentified.any(axis=0)
        assert found.tolist() == expected.tolist()


@pytest.mark.parametrize("own", ["C(id)", "C(id) + C(id):x2", "C(county)", "C(id):x2"])
def test_the_clusters_own_effects_get_a_note_and_no_warning(own):
    rows = make_frame(3000, seed=1)
    rows["county"] = 10 * rows.id + rows.index % (1 + rows.id % 3)
    text = fit(rows, f"y ~ x1 + {own}", "linear", **CLUSTERED).summary().extra_txt
    assert "own effects have no valid standard error" in " ".join(text.split())
