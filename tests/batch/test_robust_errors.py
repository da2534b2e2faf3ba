import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import pymc_cvar as cvar
from pymc_cvar.batch.engine import dispatch
from pymc_cvar.batch.engine.single import fit_one

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SETTINGS = {"random_seed": 1, "progressbar": False}
LAWS = ["student", "stochastic_volatility"]
CLEAN = cvar.simulate([-0.1, 0.1], [1, -1], n_obs=300, random_seed=0) + 100
TICKED = CLEAN.assign(y1=CLEAN["y1"].mask(CLEAN.index == 150, 0))


@pytest.mark.slow
@pytest.mark.parametrize("errors", LAWS)
def test_a_bad_tick_changes_neither_rank_nor_relation(errors):
    clean = cvar.screen(CLEAN, 2, **SETTINGS).iloc[0]
    misled = cvar.screen(TICKED, 2, **SETTINGS).iloc[0]
    assert misled["half_life"] < clean["half_life"] / 3 and "moves wildly" in misled["warning"]
    harm = abs(misled["p_rank_1"] - clean["p_rank_1"])

    row = cvar.screen(TICKED, 2, errors=errors, **SETTINGS).iloc[0]
    window = cvar.rolling_ranks(TICKED, 300, errors=errors, **SETTINGS).iloc[0]
    alone = cvar.compare_ranks(TICKED, errors=errors, **SETTINGS).table["probability"]
    for found in (row, window):
        # Each run goes on until its standard error is 0.01 at most.
        assert found["p_rank_1"] == pytest.approx(alone[1], abs=4 * np.sqrt(2) * 0.01)
        assert abs(found["p_rank_1"] - clean["p_rank_1"]) < harm / 2
    assert row["half_life"] == pytest.approx(clean["half_life"], rel=0.2)
    idata = cvar.fit(TICKED, 1, errors=errors, **SETTINGS)
    assert 0.25 < float((cvar.half_life(idata) < row["half_life"]).mean()) < 0.75
    slope = idata.posterior["beta"].sel(term="y2")
    assert 0.25 < float((slope < row["weights"][1] / row["weights"][0]).mean()) < 0.75


@pytest.mark.slow
@pytest.mark.parametrize("errors", LAWS)
def test_a_backtest_forecasts_as_compare_ranks_does(errors):
    spec = {"errors": errors, "prior": cvar.ShrinkagePrior()} | SETTINGS
    table = cvar.backtest(TICKED, 3, window=297, draws=2000, **spec).query("method == 'averaging'")
    paths = cvar.compare_ranks(TICKED[:297], **spec).forecast(3).to_numpy().reshape(-1, 6)
    for bound, share in (("lower", 0.05), ("upper", 0.95)):
        below = (paths < table[bound].to_numpy()).mean(axis=0)
        assert (abs(below - share) < 4 * np.sqrt(0.05 * 0.95 * (1 / 2000 + 1 / len(paths)))).all()


@pytest.mark.slow
def test_a_screen_takes_the_papers_prior_with_robust_errors():
    options = {"errors": "student", "prior": cvar.PaperPrior(), "progressbar": False}
    pair = CLEAN.iloc[:, :2]
    found = cvar.screen(pair, 2, random_seed=0, **options)["p_cointegrated"].item()
    expected = cvar.compare_ranks(pair, random_seed=1, **options).table["probability"][1]
    assert found == pytest.approx(expected, abs=0.06)  # each has an error of up to 0.01


def fat_tailed_pairs(rows, closings):
    """Pairs that close so many gaps, with fat tails, a changing volatility and one bad tick."""
    rng, columns = np.random.default_rng(3), []
    for each in closings:
        scale = np.exp(lfilter([0.1], [1, -0.97], rng.standard_normal(rows)))
        market, news = rng.standard_t(4, (2, rows)) * scale
        columns += [market.cumsum(), market.cumsum() + lfilter([1], [1, each / rows - 1], news)]
    columns[0][rows // 2] += 60
    table = pd.DataFrame(np.transpose(columns)).add_prefix("s")
    return table, list(zip(table.columns[::2], table.columns[1::2], strict=True))


@pytest.fixture
def sampled(monkeypatch):
    """The series of the baskets that are sampled."""
    names = []

    def watched(model, outputs, design, rng):
        names.extend([design.table.names] * (design.n > 1))
        return fit_one(model, outputs, design, rng)

    monkeypatch.setattr(dispatch, "fit_one", watched)
    return names


@pytest.mark.parametrize(
    "spec",
    [
        {"errors": "student"},
        *(
            pytest.param(spec, marks=pytest.mark.slow)
            for spec in (
                {"errors": LAWS[1], "prior": cvar.ShrinkagePrior()},
                {"errors": LAWS[1], "prior": cvar.HierarchicalPrior(), "deterministic": "auto"},
                {"errors": "student", "breaks": [400], "seasons": 5, "lags": 3},
            )
        ),
    ],
)
def test_baskets_that_are_not_sampled_have_the_probabilities_of_compare_ranks(spec, sampled):
    prices, baskets = fat_tailed_pairs(1000, [0, 4, 8, 12, 16, 24, 60])
    found = cvar.screen(prices, baskets=baskets, **spec, **SETTINGS).set_index("basket")
    kept = [basket for basket in baskets if basket not in sampled]
    errors = [
        found.loc[[basket], "p_rank_0":"p_rank_2"].to_numpy()[0]
        - cvar.compare_ranks(prices[list(basket)], **spec, **SETTINGS).table["probability"]
        for basket in kept
    ]
    assert len(kept) >= 2 and np.abs(errors).max() < 0.05
    assert np.sqrt(np.mean(np.square(errors))) < 0.02


def test_only_short_baskets_whose_rank_is_in_doubt_are_sampled(sampled):
    prices, baskets = fat_tailed_pairs(200, [0, 0, 8, 12, 16])
    spec = {"errors": "student", **SETTINGS}
    found = cvar.screen(prices, baskets=baskets, **spec)
    doubtful = found["basket"][found["p_cointegrated"].between(0.3, 0.7)]
    assert len(doubtful) and set(doubtful) <= set(sampled)
    sampled.clear()
    cvar.screen(prices, baskets=baskets, rank_prior=[1e9, 1, 1], **spec)
    assert not sampled


def test_a_rank_prior_that_is_learnt_leaves_more_in_doubt(sampled):
    prices, baskets = fat_tailed_pairs(200, [0, 0])
    cvar.screen(prices, baskets=baskets, errors="student", rank_prior="learn", **SETTINGS)
    assert sorted(set(sampled)) == baskets


def test_rows_without_a_change_get_no_weight_and_their_warning(sampled):
    prices, baskets = fat_tailed_pairs(600, [0, 60])
    filled = prices.iloc[np.sort(np.r_[:600, 5:600:9])].reset_index(drop=True)
    spec = {"baskets": baskets, "errors": "student", "lags": 1, **SETTINGS}
    found, expected = cvar.screen(filled, **spec), cvar.screen(prices, **spec)
    assert found["warning"].str.contains("No series changes in 67 rows").all() and not sampled
    np.testing.assert_allclose(found["p_rank_1"], expected["p_rank_1"], atol=1e-3)
