"""The fast path gives each basket or window what the general path gives it alone."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp

import pymc_cvar as cvar
from pymc_cvar.batch.engine import dispatch
from pymc_cvar.batch.engine.model import read_model
from pymc_cvar.batch.engine.results import Outputs
from pymc_cvar.batch.engine.sampled import fit_by_sampling
from pymc_cvar.batch.engine.single import fit_one
from pymc_cvar.batch.vectorized import fast_path
from pymc_cvar.batch.vectorized.prefilter import screen_for_warnings
from pymc_cvar.conjugate.candidates import families_of
from pymc_cvar.design.building import read_design, read_plan
from pymc_cvar.design.specification import DETERMINISTIC
from pymc_cvar.inference.evidence.importance import ImportanceSample

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SETTINGS = {"random_seed": 1, "progressbar": False}
ROWS, REFERENCE, SHRINKAGE = 300, cvar.ReferencePrior(), cvar.ShrinkagePrior()
HIERARCHICAL = cvar.HierarchicalPrior()
DATES = pd.date_range("1990-01-01", periods=ROWS, freq="MS")
RNG = np.random.default_rng(0)
PAIR = cvar.simulate([-0.1, 0.1], [1, -1], n_obs=ROWS, Psi=[0.3 * np.eye(2)], random_seed=RNG)
PRICES = pd.DataFrame(
    np.hstack([PAIR, RNG.standard_normal((ROWS, 3)).cumsum(axis=0)]), DATES, list("abcde")
)
OIL = pd.Series(RNG.standard_normal(ROWS), DATES, name="oil")
BASKETS = [("a", "b"), ("c", "d"), ("c", "b", "a"), ("e", "a", "d", "b")]


@pytest.fixture(autouse=True)
def independent_general_path(monkeypatch):
    """It would share the fast path's lattice, so here it samples, as it does for larger models."""
    monkeypatch.setattr("pymc_cvar.inference.evidence.quadrature.MOST_ANGLES", 0)


@pytest.fixture
def singly(monkeypatch):
    """The designs that the fast path leaves to be fitted one by one."""
    designs = []

    def watched(model, outputs, design, rng):
        designs.append(design)
        return fit_one(model, outputs, design, rng)

    monkeypatch.setattr(dispatch, "fit_one", watched)
    return designs


def precise_log_factors(data, prior=REFERENCE, lags=2, **spec):
    """The estimator of `compare_ranks`, run on until its error is a fifth of the tolerance."""

    def log_evidence(candidate):
        if candidate.d == 0:
            targets = map(candidate.target_at, range(len(candidate.rows)))
            return logsumexp(
                [each.exact_log_evidence() for each in targets] + candidate.rows.log_weights
            )
        sample = ImportanceSample(candidate.mixture, np.random.default_rng(0), 4000)
        while sample.mcse > 0.004:
            sample.grow_to(2 * len(sample))
        return sample.log_evidence

    families = families_of(read_design(data, lags, **spec), prior)
    logs = logsumexp([list(map(log_evidence, each.candidates())) for each in families], axis=0)
    return logs - logs[0]


def assert_agrees(row, data, tolerance=0.02, **spec):
    odds = spec.get("prior", REFERENCE).rank_weights(data.shape[1])
    logs = np.log([row[f"p_rank_{rank}"] / odds[rank] for rank in range(len(odds))])
    expected = precise_log_factors(data, **spec)
    np.testing.assert_allclose(logs - logs[0], expected, atol=tolerance, rtol=0)


def assert_screen_agrees(data, baskets=BASKETS, **spec):
    for _, row in cvar.screen(data, baskets=baskets, **spec, **SETTINGS).iterrows():
        assert_agrees(row, data[list(row["basket"])], **spec)


@pytest.mark.parametrize("lags", [1, 2, 4])
@pytest.mark.parametrize("deterministic", DETERMINISTIC)
def test_the_reference_prior(deterministic, lags, singly):
    assert_screen_agrees(PRICES, deterministic=deterministic, lags=lags)
    assert not singly


@pytest.mark.parametrize("lags", [1, 2, 4])
@pytest.mark.parametrize("deterministic", ["none", "constant", "trend"])
def test_the_shrinkage_prior(deterministic, lags, singly):
    spec = {"deterministic": deterministic, "lags": lags, "prior": SHRINKAGE}
    assert_screen_agrees(PRICES, BASKETS[:3], **spec)
    assert not singly


@pytest.mark.parametrize(
    "spec",
    [
        {"prior": cvar.ReferencePrior(g=3)},
        {"prior": cvar.ShrinkagePrior(half_life=9, tightness=0.07)},
        {"prior": cvar.ShrinkagePrior(half_life=0)},
        {"prior": SHRINKAGE, "seasons": 12, "exog": OIL},
        {"seasons": 12, "exog": OIL.shift(), "exog_coint": OIL.cumsum().rename("stock")},
        {"breaks": ["1995-03", "2005-07"], "deterministic": "restricted_trend", "lags": 3},
    ],
)
def test_further_settings_and_terms(spec, singly):
    assert_screen_agrees(PRICES, BASKETS[:3], **spec)
    assert not singly


@pytest.mark.parametrize("prior", [REFERENCE, HIERARCHICAL])
@pytest.mark.parametrize("deterministic", DETERMINISTIC)
def test_prices_near_a_billion_that_move_by_cents(deterministic, prior, singly):
    spec = {"deterministic": deterministic, "prior": prior}
    assert_screen_agrees(1e9 + (PRICES / 10).round(2), BASKETS[:3], **spec)
    assert not singly


@pytest.mark.parametrize(
    "spec",
    [
        {"prior": SHRINKAGE, "deterministic": "restricted_constant"},
        {"prior": SHRINKAGE, "deterministic": "restricted_trend", "lags": 1},
        {"prior": SHRINKAGE, "breaks": ["1995-03"]},
        {"deterministic": "auto", "seasons": "auto"},
        {"deterministic": "none", "seasons": 4, "lags": 3},
        {"deterministic": "restricted_constant", "lags": 1, "exog": OIL},
        {"exog": OIL.shift(), "exog_coint": OIL.cumsum().rename("stock")},
        {"prior": cvar.HierarchicalPrior(half_life=9, tightness=0.07, drift=0.5)},
    ],
)
def test_priors_that_add_determinants(spec, singly):
    assert_screen_agrees(PRICES, BASKETS[:3], **{"prior": HIERARCHICAL} | spec)
    assert not singly


def test_a_trend_and_a_break_within_the_error_of_compare_ranks(singly):
    """Their importance weights have heavy tails, so no sample of them is soon more precise."""
    spec = {"prior": HIERARCHICAL, "deterministic": "restricted_trend", "breaks": ["1995-03"]}
    for _, row in cvar.screen(PRICES, baskets=BASKETS[:2], **spec, **SETTINGS).iterrows():
        table = cvar.compare_ranks(PRICES[list(row["basket"])], **spec, **SETTINGS).table
        error = np.hypot(table["mcse"].max(), 0.025) / 4  # that of a probability at evens
        found = row["p_rank_0":"p_rank_2"].to_numpy(float)
        np.testing.assert_allclose(found, table["probability"], atol=4 * error)
    assert len(singly) < 2  # one that the lattice cannot settle is sampled


def test_too_many_angles_for_the_lattice_are_sampled(singly):
    wide = PRICES.join(pd.DataFrame(np.random.default_rng(1).random((ROWS, 2)), DATES))
    spec = {"prior": SHRINKAGE, "deterministic": "restricted_constant"}
    assert cvar.screen(wide, 7, **spec, **SETTINGS)["p_rank_1"].notna().all() and len(singly) == 1


@pytest.mark.parametrize("case", ["restricted_trend", "auto"])
def test_a_drift_that_clashes_is_refused_once(case):
    with pytest.raises(ValueError, match="drift=0"):
        cvar.screen(PRICES, 2, prior=cvar.HierarchicalPrior(drift=0), deterministic=case)


@pytest.mark.parametrize("prior", [REFERENCE, HIERARCHICAL])
def test_a_relation_that_is_nearly_exact(prior, singly):
    twins = PRICES.assign(b=PRICES["a"] + 1e-7 * OIL)
    assert_screen_agrees(twins, BASKETS[::2], prior=prior)
    assert not singly


@pytest.mark.parametrize("prior", [REFERENCE, SHRINKAGE, HIERARCHICAL])
def test_series_that_start_late_end_early_or_have_gaps(prior, singly):
    ragged = PRICES.copy()
    ragged.iloc[:40, 0], ragged.iloc[-25:, 1], ragged.iloc[:7, 2] = np.nan, np.nan, np.nan
    ragged.iloc[[90, 150], 3] = np.nan
    spec = {"prior": prior, "missing": "drop", "deterministic": "trend", "seasons": 12}
    assert_screen_agrees(ragged, [*BASKETS[:3], ("a", "c"), ("b", "e"), ("a", "d")], **spec)
    assert not singly


def test_a_break_outside_a_baskets_rows_is_left_out(singly):
    late = PRICES.assign(a=PRICES["a"].mask(DATES < "1999"))
    table = cvar.screen(late, baskets=BASKETS[:2], breaks=["1995-03"], **SETTINGS)
    for _, row in table.iterrows():
        breaks = None if "a" in row["basket"] else ["1995-03"]
        assert_agrees(row, late[list(row["basket"])], breaks=breaks)
    assert not singly


@pytest.mark.parametrize("expanding", [False, True])
@pytest.mark.parametrize("prior", [REFERENCE, SHRINKAGE, HIERARCHICAL])
def test_windows(prior, expanding, singly):
    data, spec = PRICES[["a", "c", "b"]], {"prior": prior, "deterministic": "trend", "seasons": 4}
    windows = cvar.rolling_ranks(data, 60, step=79, expanding=expanding, **spec, **SETTINGS)
    for end, row in windows.iterrows():
        assert_agrees(row, data[row["start"] : end], **spec)
    assert not singly


@pytest.mark.parametrize("deterministic", ["restricted_constant", "auto"])
def test_each_window_has_its_own_anchor_and_speeds(deterministic, singly):
    data, spec = PRICES[["a", "b"]], {"prior": HIERARCHICAL, "deterministic": deterministic}
    ragged = data.assign(late=PRICES["c"][100:])
    assert_screen_agrees(ragged, [("a", "b"), ("a", "late")], **spec)
    for end, row in cvar.rolling_ranks(data, 70, step=100, **spec, **SETTINGS).iterrows():
        assert_agrees(row, data[row["start"] : end], **spec)
    assert not singly


@pytest.mark.parametrize("role", ["breaks", "exog", "exog_coint"])
def test_every_window_has_the_terms_that_it_can_show(role, singly):
    data, dates = PRICES[["a", "b"]][:130], DATES[:130]
    dummies = {"exog": dates == dates[65], "exog_coint": dates >= dates[65]}
    spec = {role: [dates[65]] if role == "breaks" else pd.Series(1.0 * dummies[role], dates)}
    windows = cvar.rolling_ranks(data, 50, **spec, **SETTINGS)
    assert windows["error"].isna().all() and len(singly) <= 2

    wide, plan = read_plan(data, 2, spec)
    model, table = read_model(plan, [2], None, None, 0), wide.basket([0, 1])
    for start, found in enumerate(np.log(windows["p_rank_1"] / windows["p_rank_0"])):
        design = plan.window_design(table.select(slice(start, start + 50)))
        assert found == pytest.approx(fit_one(model, Outputs(), design, RNG).log_factors[0, 1])
    for place, given in ((0, {}), (40, spec), (80, {})):
        assert_agrees(windows.iloc[place], data[place : place + 50], **given)


@pytest.mark.parametrize(
    ("prior", "deterministic"),
    [
        (REFERENCE, "constant"),
        (REFERENCE, "restricted_trend"),
        (SHRINKAGE, "constant"),
        (SHRINKAGE, "restricted_constant"),
        pytest.param(HIERARCHICAL, "restricted_constant", marks=pytest.mark.slow),
        pytest.param(HIERARCHICAL, "auto", marks=pytest.mark.slow),
    ],
)
def test_the_relation_and_its_competitors_are_those_of_the_general_path(prior, deterministic):
    spec, outputs = {"deterministic": deterministic}, Outputs(relation=True, alone=True)
    data = PRICES[["a", "b"] if prior is HIERARCHICAL else ["a", "b", "c"]]
    model = read_model(read_plan(data, 3, spec)[1], [data.shape[1]], None, prior, 0)
    design, rng = read_design(data, 3, **spec), np.random.default_rng(0)
    exact = fit_one(model, outputs, design, rng)
    sampled = [fit_by_sampling(model, outputs, design, rng) for _ in range(12)]
    for name in ("vectors", "half_life", "alone"):
        values = np.array([getattr(found, name) for found in sampled])
        # One run's spread, which is 3.5 times the error of the mean of twelve.
        assert (abs(getattr(exact, name) - values.mean(axis=0)) <= 1.5 * values.std(0) + 1e-3).all()


def notes_alone(data, **spec):
    """The error and the warnings that `compare_ranks` gives."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            cvar.compare_ranks(data, **spec, **SETTINGS)
        except ValueError as error:
            return str(error), None
    return None, sorted(str(warning.message) for warning in caught)


def assert_same_notes(row, data, **spec):
    error, messages = notes_alone(data, **spec)
    assert (None if pd.isna(row["error"]) else row["error"]) == error
    if error is None:
        found = "" if pd.isna(row["warning"]) else row["warning"]
        assert all(message in found for message in messages)
        assert len(found) == len(" ".join(messages))


def troubled():
    rng = np.random.default_rng(5)
    table = PRICES[["a", "b", "c"]] + 100
    walk = lambda: 100 + rng.standard_normal(ROWS).cumsum()  # noqa: E731
    return table.assign(
        tick=np.where(DATES[120] == DATES, 0, walk()),
        split=table["b"] - 60 * (DATES[170] <= DATES) + OIL,
        frozen=pd.Series(walk(), DATES).mask(DATES[60] < DATES).ffill(),
        returns=OIL,
        more_returns=rng.standard_normal(ROWS),
        late=np.where(DATES[30] > DATES, np.nan, walk()),
        early=np.where(DATES[200] < DATES, np.nan, walk()),
        after=np.where(DATES[230] > DATES, np.nan, walk()),
        gap=np.where(DATES[99] == DATES, np.nan, walk()),
        copy=2 * table["a"],
        rounded_copy=(3 * table["c"]).astype(np.float32),
        huge=1e120 * walk(),
        words="none",
    ).drop(DATES[250:262])


@pytest.mark.parametrize("missing", ["raise", "drop"])
def test_errors_and_warnings_are_those_of_compare_ranks(missing):
    data = troubled()
    table = cvar.screen(data, 2, missing=missing, **SETTINGS)
    for _, row in table.iterrows():
        assert_same_notes(row, data[list(row["basket"])], missing=missing)
    said = " ".join(table["warning"].dropna())
    for sign in ("moves wildly", "new level", "frozen", "returns", "long hole", "Left out"):
        assert sign in said


@pytest.mark.parametrize("scale", [1e-40, 1e40])
def test_a_slip_that_is_large_only_for_the_spread_is_found(scale):
    rng = np.random.default_rng(0)
    market, spread = rng.standard_normal((2, ROWS)).cumsum(axis=1)
    spread[150] += 150
    data = scale * pd.DataFrame({"a": market, "b": market + 0.01 * spread})
    assert "moves wildly" in cvar.screen(data, 2, **SETTINGS).loc[0, "warning"]


@pytest.mark.slow
@pytest.mark.parametrize("window", [40, 250])
def test_windows_of_real_data_get_the_warnings_of_compare_ranks(window):
    yields = cvar.load_data("treasury")[["3M", "1Y"]]
    currencies = np.log(cvar.load_data("fx")[["CHF", "DKK", "GBP"]].loc["2014":"2017"])
    for data in (yields, currencies):
        windows = cvar.rolling_ranks(data, window, step=3, **SETTINGS)
        for end, row in windows.iterrows():
            assert_same_notes(row, data[row["start"] : end])
    assert 0 < windows["warning"].notna().mean() < 1


def test_too_many_regressors_are_told_to_the_short_windows():
    data = PRICES[["a", "b"]][:70]
    windows = cvar.rolling_ranks(data, 40, 6, step=5, expanding=True, **SETTINGS)
    told = windows["warning"].str.contains("HierarchicalPrior").fillna(False)
    assert told.tolist()[:3] == [1, 1, 0]
    for end, row in windows.iterrows():
        assert_same_notes(row, data[:end], lags=6)


def prices_with_outliers():
    """Related series with very fat tails, ticks, splits and ragged ends."""
    rng = np.random.default_rng(2)
    levels = 300 + rng.standard_t(2, (ROWS, 14)).cumsum(axis=0)
    levels[:, 1:8] = levels[:, :1] + rng.standard_t(2, (ROWS, 7)) + 0.1 * levels[:, 1:8]
    levels[100:, 2] /= 2
    levels[200:, 3] += 40
    levels[[1, 150, -1], [4, 8, 9]] += 80
    levels[:40, 5], levels[-30:, 10], levels[:, 11] = np.nan, np.nan, levels[:, 11].round()
    return pd.DataFrame(levels, DATES).add_prefix("s")


@pytest.mark.parametrize(
    "spec",
    [
        {"lags": 1, "deterministic": "none"},
        {"lags": 2},
        {"lags": 4, "deterministic": "restricted_trend"},
        {"exog_coint": pd.Series(1.0 * (DATES[150] == DATES), DATES)},
        {"seasons": 12},
        {"exog": OIL},
        {"breaks": [DATES[200]]},
    ],
)
def test_the_prefilter_gives_the_same_warnings_of_outliers_and_clears_most_tasks(spec, monkeypatch):
    def run():
        data = prices_with_outliers()
        windows = cvar.rolling_ranks(data[["s0", "s3", "s8"]], 80, step=3, **spec, **SETTINGS)
        return [*cvar.screen(data, 2, **spec, **SETTINGS)["warning"], *windows["warning"]]

    def watched(*arguments):
        doubtful, messages = screen_for_warnings(*arguments)
        passed.extend(doubtful)
        return doubtful, messages

    def pass_all(_, stack, *__):
        return np.ones(len(stack.spans), bool), {}

    passed = []
    monkeypatch.setattr(fast_path, "screen_for_warnings", watched)
    filtered = pd.Series(run())
    monkeypatch.setattr(fast_path, "screen_for_warnings", pass_all)
    pd.testing.assert_series_equal(filtered, pd.Series(run()))
    warned = filtered.str.contains("moves wildly|new level").sum()
    assert warned > 20 and filtered.str.contains("new level").any()
    if "exog_coint" not in spec:  # its one row is deleted with an outlier
        assert sum(passed) < (len(passed) - warned) / 4
