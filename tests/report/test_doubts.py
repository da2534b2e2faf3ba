"""The default model keeps its numbers, and says what it misses. Each cure is followed."""

import re

import numpy as np
import pandas as pd
import pytest

import pymc_cvar as cvar
from examples import hard_tables
from examples.designs import random_system
from tests.report.reading import QUICK, headline, run, section


def table(kind):
    return getattr(hard_tables, kind)(np.random.default_rng(0))


def doubts(analysis):
    return section(analysis, "Reasons for doubt")


def walks(rows=200):
    steps = np.random.default_rng(0).normal(size=(rows, 3))
    months = pd.date_range("2000-01-01", periods=rows, freq="MS")
    return pd.DataFrame(steps.cumsum(axis=0), months, ["a", "b", "c"])


def test_a_trend_is_named_and_its_cure_finds_the_relation():
    data = table("trending_relation")
    with pytest.warns(UserWarning, match="can miss a relation with a trend"):
        analysis = cvar.analyze(data, **QUICK)
    direct = cvar.compare_ranks(data, analysis.lags, prior=cvar.ShrinkagePrior(), **QUICK)
    pd.testing.assert_frame_equal(analysis.ranks.table, direct.table)
    assert direct.best == 0 and "have a long-run relation around a trend" in headline(analysis)
    [cure] = re.findall(r"Pass (prior=.*?), or auto=True", doubts(analysis))
    cured = run(f"cured = cvar.analyze(data, {cure}, **quick)", data=data, quick=QUICK)["cured"]
    assert "have 1 long-run relation around a trend" in headline(cured)


def test_a_start_is_dated_and_the_later_rows_hold_the_relation():
    data = table("relation_starts")
    analysis = cvar.analyze(data, **QUICK)
    assert "a relation started" in headline(analysis)
    [date] = re.findall(r"Use the rows from (\S+) on", doubts(analysis))
    assert abs(data.index.get_loc(date) - 375) < 100
    assert cvar.analyze(data.loc[date:], **QUICK).ranks.best == 1


def test_a_shift_is_named_and_its_break_mends_it():
    data = table("gradual_shift")
    [date] = re.findall(r"Pass breaks=\['(\S+)'\]", doubts(cvar.analyze(data, **QUICK)))
    assert "have 1 long-run relation" in headline(cvar.analyze(data, breaks=[date], **QUICK))


@pytest.mark.parametrize(
    ("kind", "words", "cure", "rank"),
    [
        ("unlogged", "grow exponentially, so take logarithms", np.log, 1),
        ("near_identity", "is an identity", lambda data: data.drop(columns="GDP"), 0),
        ("interpolated", "filled in from a lower frequency", lambda data: data.iloc[::4], 0),
    ],
)
@pytest.mark.parametrize("auto", [False, True])
def test_a_fault_of_the_table_is_the_headline(kind, words, cure, rank, auto):
    analysis = cvar.analyze(table(kind), auto=auto, **QUICK)
    assert words in headline(analysis)
    assert not re.search("stationary|most probably have", section(analysis, "The answer"))
    assert "Lower the rank" not in doubts(analysis)
    np.testing.assert_array_equal(analysis.idata.constant_data["levels"], table(kind))
    if not auto:
        cured = cvar.analyze(cure(table(kind)), **QUICK)
        assert "cannot be trusted" not in section(cured, "The answer")
        assert cured.ranks.best == rank


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (table("i2_prices"), "I(2)"),
        (walks()[["a", "b"]].cumsum(), "a and b look I(2), so use growth rates"),
    ],
)
def test_series_that_look_second_order_lead_the_answer_and_their_growth_rates_do_not(data, words):
    analysis = cvar.analyze(data, **QUICK)
    assert words in headline(analysis) and "Lower the rank" not in doubts(analysis)
    assert "I(2)" not in section(cvar.analyze(data.diff().dropna(), **QUICK), "The answer")


def test_a_bubble_is_named_and_the_rows_before_it_are_clean():
    data = walks(240)[["a", "b"]]
    data["a"] += 4 * (1.07 ** np.arange(-191, 49).clip(0) - 1)
    analysis = cvar.analyze(data, **QUICK)
    assert headline(analysis) == "a moves explosively for a stretch, as in a bubble."
    [date] = re.findall(r"only the rows up to (\S+)\.", doubts(analysis))
    assert "no long-run relation" in headline(cvar.analyze(data.loc[:date], **QUICK))


@pytest.mark.parametrize("auto", [False, True])
def test_a_frozen_series_is_the_headline_and_no_change(auto):
    data = walks()[["a", "b"]]
    data.iloc[30:, 0] = data.iloc[30, 0]
    analysis = cvar.analyze(data, 2, auto=auto, **QUICK | {"errors": "student"})
    assert headline(analysis).startswith("'a' is frozen at one value from 2002-07-01")
    assert section(analysis, "Changes").startswith("No change was looked for")


def test_half_lives_of_an_hourly_table_are_in_hours():
    data = table("trending_relation").set_axis(pd.date_range("2020-01-01", periods=160, freq="h"))
    analysis = cvar.analyze(data, 1, auto=True, **QUICK)
    assert re.search(r"closes in [\d.]+ hours", section(analysis, "The relations"))
    assert "Half-lives in hours" in str(analysis.summary) and "an hour" in analysis.summary.notes[0]


def test_seasons_come_before_the_failed_tests_that_they_cause():
    data = walks()[["a", "b"]]
    data["a"] += 3 * (data.index.month == 12)
    assert re.match(
        r"- 'a' has a seasonal .*? Pass seasons=12\.", doubts(cvar.analyze(data, **QUICK))
    )
    assert "seasonal" not in doubts(cvar.analyze(data, seasons=12, **QUICK))


def test_a_relation_that_is_one_stationary_series_is_called_that():
    data = walks()
    data["b"] = data["b"].diff().fillna(0).ewm(alpha=0.4).mean()
    text = section(cvar.analyze(data, **QUICK), "The answer")
    assert text.startswith("b is most probably stationary alone")
    assert "leaves no long-run relation among a, b and c" in text


def test_no_relation_says_how_slow_a_missed_one_would_be():
    data = walks()[["a", "b"]]
    analysis = cvar.analyze(data, **QUICK)
    [stated] = re.findall(r"half-life of (\S+) months or more", section(analysis, "The answer"))
    lives = cvar.half_life(analysis.ranks.fit(1, draws=2000)).to_numpy()
    # 500 draws place a 5% quantile to about one point.
    assert abs(np.mean(lives < float(stated)) - 0.05) < 0.04


@pytest.mark.slow
def test_a_rank_that_changes_with_the_prior_is_a_doubt():
    seen = []
    for seed in range(8):
        data, _ = random_system(np.random.default_rng(seed))
        analysis = cvar.analyze(data, 1, **QUICK)
        reference = cvar.compare_ranks(data, 1, **QUICK).table["probability"]
        rank, own = analysis.ranks.best, analysis.ranks.table["probability"].max()
        if reference[rank] < min(reference.max(), own) - 0.2:
            seen.append("changes with the prior" in doubts(analysis))
    assert seen and all(seen)


def test_explosive_draws_at_rank_zero_do_not_ask_for_a_lower_rank():
    idata = cvar.fit(walks()[["a", "b"]].cumsum().cumsum(), 0, 3, random_seed=0, progressbar=False)
    [cure] = [doubt.cure for doubt in cvar.summary(idata).doubts if doubt.kind == "explosive"]
    assert "rank" not in cure and "integration_orders" in cure
