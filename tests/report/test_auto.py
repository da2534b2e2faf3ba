import re

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_cvar as cvar
from examples import hard_tables
from pymc_cvar.inference.evidence.empirical_bayes import most_probable_design
from pymc_cvar.priors.problem import read_problem
from tests.report.reading import QUICK, headline, run, section

AUTO = QUICK | {"auto": True}


def table(kind):
    return getattr(hard_tables, kind)(np.random.default_rng(0))


def pair(rows=160, freq="QS"):
    rng = np.random.default_rng(0)
    b, gap = rng.normal(size=rows).cumsum(), pd.Series(rng.normal(size=rows)).ewm(alpha=0.5).mean()
    dates = pd.date_range("1980-01-01", periods=rows, freq=freq, name="date")
    return pd.DataFrame({"a": b + gap.to_numpy(), "b": b}, dates)


def assert_is_repeated(analysis, **tables):
    """By the call that the printout ends with, and by those of the page."""
    again = run(section(analysis, "The same without auto"), **tables)["analysis"]
    by_hand = run("\n".join(analysis._contents.calls), **tables)
    for ranks, summary in [(again.ranks, again.summary), (by_hand["ranks"], by_hand["summary"])]:
        pd.testing.assert_frame_equal(ranks.table, analysis.ranks.table)
        pd.testing.assert_frame_equal(summary.beta, analysis.summary.beta)
    return by_hand


def test_it_finds_seasons_and_a_trend_and_gives_each_choice_its_probability():
    data = pair()
    data["a"] += 0.2 * np.arange(160) + 2 * (data.index.quarter == 4)
    analysis = cvar.analyze(data, **AUTO)
    assert "have 1 long-run relation around a trend" in headline(analysis)
    choices = section(analysis, "The choices")
    assert "Seasons: 4, with a probability of over 99%" in choices
    assert "Trend in the relations: one, with a probability of over 99%" in choices
    assert str(analysis).endswith("    seasons=4,\n)")
    lags = assert_is_repeated(analysis, data=data)["lags"]["probability"].groupby("lags").sum()
    [stated] = re.findall(rf"Lags: {analysis.lags}, with a probability of (\d+)%", choices)
    assert abs(int(stated) / 100 - lags[analysis.lags]) < 0.05  # Laplace's method errs by less


def test_it_leaves_alone_what_the_caller_chose():
    data = pair()
    data["a"] += 2 * (data.index.quarter == 4)
    given = {"seasons": None, "deterministic": "trend", "missing": "raise"}
    analysis = cvar.analyze(data, 3, **given, **AUTO)
    direct = cvar.compare_ranks(data, 3, prior=cvar.HierarchicalPrior(), **given, **QUICK)
    pd.testing.assert_frame_equal(analysis.ranks.table, direct.table)
    assert "Pass seasons=4" in section(analysis, "Reasons for doubt")


def test_it_chooses_the_terms_for_a_prior_that_cannot():
    data = table("trending_relation")
    analysis = cvar.analyze(data, prior=cvar.ShrinkagePrior(), **AUTO)
    assert "deterministic='restricted_trend'" in section(analysis, "The same without auto")
    assert_is_repeated(analysis, data=data)


def test_a_shift_is_followed_by_a_break():
    data = table("gradual_shift")
    analysis = cvar.analyze(data, **AUTO)
    [date] = re.findall(r"shifted to a new level .*?(?:on|around) ([\d-]+)", headline(analysis))
    assert f"step.{date}" in analysis.summary.equations["ec1"]
    assert 110 < data.index.get_loc(date) < 130
    assert_is_repeated(analysis, data=data)


@pytest.mark.parametrize(
    "form",
    [
        lambda data: data.iloc[::-1],
        pytest.param(lambda data: data.reset_index(), marks=pytest.mark.slow),
        pytest.param(lambda data: data.reset_index(drop=True), marks=pytest.mark.slow),
        lambda data: data.to_numpy(),
    ],
)
def test_a_start_is_followed_by_the_later_rows_with_their_breaks_and_exog(form):
    data = table("relation_starts")
    data.iloc[600:, 0] += 0.2
    oil = np.random.default_rng(1).normal(size=750)
    given = form(data)
    is_dated = isinstance(given, pd.DataFrame) and "date" in [given.index.name, *given]
    exog = pd.Series(oil, data.index, name="oil") if is_dated else oil
    breaks = [data.index[600] if is_dated else 600]
    analysis = cvar.analyze(given, 1, exog=exog, breaks=breaks, **AUTO)
    assert "a relation started" in headline(analysis) and analysis.ranks.best == 1
    levels = analysis.idata.constant_data["levels"].to_numpy()
    assert abs(len(levels) - 375) < 100
    np.testing.assert_array_equal(levels, data.tail(len(levels)))
    assert_is_repeated(analysis, data=given, exog=exog)


def test_a_change_too_late_to_follow_stays_a_doubt():
    data = pair(200, "MS")
    data.iloc[180:, 0] += 3 * np.random.default_rng(1).normal(size=20).cumsum()
    analysis = cvar.analyze(data, **AUTO)
    assert analysis.idata.constant_data.sizes["data_time"] == 200
    assert "too few to be studied alone" in section(analysis, "Reasons for doubt")


@pytest.fixture(scope="module")
def ragged():
    return cvar.analyze(table("ragged_end"), **AUTO)


def test_a_ragged_end_is_imputed_and_its_nowcast_sees_the_fall(ragged):
    pattern = r"late for 2009-12-01 is about (\S+) \(90% interval: (\S+) to (\S+)\)"
    [stated] = re.findall(pattern, section(ragged, "The nowcast"))
    last = cvar.impute(ragged.idata).sel(series="late").isel(time=-1)
    np.testing.assert_allclose(np.array(stated, float), last.quantile([0.5, 0.05, 0.95]), atol=6e-4)
    assert abs(last.median() - table("ragged_end")["early"].iloc[-1]) < 0.06


@pytest.mark.slow
@pytest.mark.parametrize("word", ["mean", "sum"])
def test_the_nowcast_of_a_quarter_is_completed_by_a_forecast(word):
    whole = pair(240, "MS") + 100
    quarters = getattr(whole["a"].rolling(3), word)().where(whole.index.month % 3 == 0)
    analysis = cvar.analyze(whole.assign(a=quarters).iloc[:-1], aggregated={"a": word}, **AUTO)
    pattern = r"a for the 3 months to 1999-12-01 is about (\S+) \(90% interval: (\S+) to (\S+)\)"
    [stated] = re.findall(pattern, section(analysis, "The nowcast"))
    median, lower, upper = map(float, stated)
    assert abs(median - quarters.iloc[-1]) < upper - lower < 0.05 * median


def test_an_analysis_is_saved_whole(ragged, tmp_path):
    ragged.to_netcdf(path := tmp_path / "analysis.nc")
    opened = cvar.Analysis.from_netcdf(path)
    assert str(opened) == str(ragged) and str(opened.summary) == str(ragged.summary)
    assert "Half-lives in months" in str(opened.summary) and opened.lags == ragged.lags
    pd.testing.assert_frame_equal(opened.diagnostics, ragged.diagnostics)
    pd.testing.assert_frame_equal(opened.ranks.models, ragged.ranks.models)
    xr.testing.assert_equal(opened.forecast(3), ragged.forecast(3))
    opened.to_netcdf(path)
    xr.testing.assert_equal(cvar.impute(az.from_netcdf(path)), cvar.impute(ragged.idata))
    for name, each in [("before", ragged), ("after", cvar.Analysis.from_netcdf(path))]:
        each.to_html(tmp_path / name)
    assert (tmp_path / "before").read_bytes() == (tmp_path / "after").read_bytes()


def test_other_files_and_other_words_for_auto_are_refused(ragged, tmp_path):
    ragged.ranks.to_netcdf(path := tmp_path / "ranks.nc")
    with pytest.raises(ValueError, match="not a saved analysis"):
        cvar.Analysis.from_netcdf(path)
    with pytest.raises(ValueError, match="auto must be True or False"):
        cvar.analyze(pair(), auto="no")


def test_robust_errors_do_not_make_the_pilot_see_seasons_in_walks():
    """Precisions that were fitted with the seasons alone would find them in half of these."""
    months, spec = pair(240, "MS").index, {"seasons": "auto", "errors": "student"}
    tables = np.random.default_rng(0).normal(size=(20, 240, 2)).cumsum(axis=1)
    problems = [
        read_problem(pd.DataFrame(x, months), 1, cvar.HierarchicalPrior(), spec) for x in tables
    ]
    assert sum(bool(most_probable_design(p.design, p.prior, 0)[0].seasons) for p in problems) <= 3
