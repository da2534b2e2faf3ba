import numpy as np
import pandas as pd
import pytest

import pymc_cvar as cvar
from examples.benchmarks.false_discoveries import Market, make_table
from pymc_cvar.batch import partners
from pymc_cvar.batch.partners import _permanent_components

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_the_permanent_component_is_gonzalo_and_grangers():
    levels = cvar.simulate([-0.3, 0.1], [1, -1], n_obs=20_000, random_seed=0).to_numpy(copy=True)
    trend, spread = levels @ [0.25, 0.75], levels @ [[1], [-1]]
    permanent, share = _permanent_components(levels, -2 * spread + [7, 7])
    # The standard error of a series' part of the spread is 0.01.
    assert (np.std(permanent - trend[:, None], axis=0) < 0.04 * spread.std()).all()
    np.testing.assert_allclose(share, np.diff(trend).var() / np.diff(levels.T).var(1), rtol=0.06)


@pytest.mark.parametrize("ragged", [False, True])
def test_strangers_are_discounted_but_not_partners_or_ranks(ragged, monkeypatch):
    """Three groups of four series that all adjust quickly, among 18 walks."""
    market, totals = Market(0.4, alpha=(-0.15, 0.15), correlation=0, size=4), 0
    for seed in range(3):
        levels, planted = make_table(market, 30, np.random.default_rng(seed))
        if ragged:
            levels[:20, 0] = levels[500, 5] = np.nan
            levels[:, -1] = 1
        with monkeypatch.context() as patch:
            after = learnt(levels)
            patch.setattr(partners, "_FEWEST_PAIRS", np.inf)
            before = learnt(levels).loc[after.index]
        pd.testing.assert_frame_equal(after.filter(like="rank"), before.filter(like="rank"))
        fitted = after[after["error"].isna()]
        assert fitted["p_cointegrated"].is_monotonic_decreasing
        expected = (1 - fitted["p_cointegrated"]).expanding().mean()
        np.testing.assert_allclose(fitted["false_discovery_rate"], expected, atol=1e-12)
        both = pd.concat([before, after], axis=1)["p_cointegrated"]
        totals += both.groupby(both.index.isin(planted)).sum().to_numpy()
    strangers, true = totals[:, 1] / totals[:, 0]
    assert strangers < 0.5 and true > 0.9


def learnt(levels):
    table = cvar.screen(levels, 2, rank_prior="learn", missing="drop", progressbar=False)
    return table.set_index("basket")
