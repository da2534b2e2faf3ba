"""What the plots, the summary and the report show of a table with gaps, also once it is saved."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.dates import date2num

import pymc_cvar as cvar

plt.switch_backend("agg")
QUIET = {"random_seed": 1, "progressbar": False}
SPEC = QUIET | {"aggregated": {"3Y": "sum"}}
HOLES = [40, 41, 100, 118, 119]
pytestmark = pytest.mark.filterwarnings("ignore:.*(chains|alpha is near zero|normalisation)")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def data():
    yields = cvar.load_data("treasury")[["1Y", "3Y", "10Y"]].loc["1990":"1999"]
    yields.iloc[HOLES, 2] = np.nan
    return yields.assign(**{"3Y": yields["3Y"].resample("QS").sum()})


@pytest.fixture(scope="module")
def idata(data):
    quick = {"draws": 60, "chains": 2, "compute_convergence_checks": False}
    return cvar.fit(data, 1, errors="student", **quick, **SPEC)


def drawn(ax, label):
    return next((each for each in [*ax.lines, *ax.collections] if each.get_label() == label), None)


def strip(ax, index):
    paths = drawn(ax, "imputed").get_paths()
    inside = [any(path.contains_point((x, 0.01)) for path in paths) for x in date2num(index)]
    return np.flatnonzero(inside).tolist()


def test_a_history_shows_the_data_as_given_and_the_gaps_as_drawn(data, idata):
    axes = cvar.plot_forecast(cvar.forecast(idata, 3), history=idata, history_rows=120, prob=0.8)
    levels = cvar.impute(idata).sel(series="10Y").to_numpy()[..., HOLES]
    assert drawn(axes[0], "imputed") is None
    np.testing.assert_array_equal(drawn(axes[2], "data").get_ydata(), data["10Y"])
    median = drawn(axes[2], "imputed").get_ydata()
    np.testing.assert_allclose(median[HOLES], np.median(levels, axis=(0, 1)))
    assert np.isnan(median[45:95]).all()
    edges = np.concatenate([path.vertices[:, 1] for path in drawn(axes[2], "80%").get_paths()])
    assert np.isclose(edges, np.quantile(levels[..., -1], 0.9)).any()

    assert np.isnan(drawn(axes[1], "data").get_ydata()).all()
    bars = np.array(axes[1].collections[0].get_segments())
    np.testing.assert_allclose(bars[:, 0, 1], data["3Y"].dropna() / 3)
    np.testing.assert_allclose(bars[:, 1, 0] - bars[:, 0, 0], 91, atol=3)


def test_a_table_as_history_shows_lone_values(data, idata):
    line = drawn(cvar.plot_forecast(cvar.forecast(idata, 3), history=data)[1], "data")
    np.testing.assert_array_equal(line.get_markevery(), data["3Y"][-40:].notna())


def test_a_longer_table_gets_bands_at_its_own_ragged_end(data, idata):
    longer = data.reindex(pd.date_range("1990", periods=122, freq="MS"))
    longer.iloc[-2:, 0] = 9.0
    paths = cvar.forecast(idata, 3, data=longer)
    line = drawn(cvar.plot_forecast(paths, history=idata, data=longer)[1], "imputed")
    assert line.get_xdata()[-1] == longer.index[-1]
    assert line.get_ydata()[-1] > line.get_ydata()[-3] + 1
    with pytest.raises(ValueError, match="data= goes with history=idata"):
        cvar.plot_forecast(paths, history=longer, data=longer)


@pytest.mark.parametrize("as_array", [False, True])
def test_imputed_residuals_are_set_apart(idata, as_array):
    axes = cvar.plot_residuals(cvar.residuals(idata) if as_array else idata)
    hidden = np.flatnonzero(np.isnan(drawn(axes[2, 0], "residual").get_ydata())) + 2
    assert hidden.tolist() == [40, 41, 42, 100, 101, 118, 119]
    counts = [
        line and len(line.get_ydata()) for line in (drawn(a, "quantiles") for a in axes[:, 2])
    ]
    assert counts == [118, None, 111]


def test_a_strip_marks_the_rows_with_gaps(data, idata):
    axes = cvar.plot_historical_decomposition(cvar.historical_decomposition(idata))
    assert drawn(axes[0], "imputed") is None
    assert strip(axes[2], data.index) == HOLES
    pair = cvar.fit(data[["1Y", "10Y"]], 1, errors="student", missing="impute", draws=60, **QUIET)
    assert strip(cvar.plot_spreads(cvar.spreads(pair))[0], data.index) == HOLES
    assert strip(cvar.plot_volatility(pair), data.index) == sorted([*HOLES, 42, 101])


def test_the_summary_counts_the_imputed_cells(idata):
    note = "Cells that are imputed: 120 of '3Y' (given each period's sum) and 5 of '10Y'."
    assert note in cvar.summary(idata).notes


def test_a_saved_fit_opens_whole(data, idata, tmp_path):
    idata.to_netcdf(tmp_path / "fit.nc")
    opened = az.from_netcdf(tmp_path / "fit.nc")
    for read in (
        cvar.impute,
        cvar.spreads,
        cvar.residuals,
        lambda result: cvar.forecast(result, 2, data=data[:99], random_seed=1),
    ):
        xr.testing.assert_equal(read(opened), read(idata))
    assert cvar.summary(opened).notes == cvar.summary(idata).notes


def test_a_saved_comparison_opens_whole(data, tmp_path):
    ranks = cvar.compare_ranks(data[["1Y", "3Y"]], 1, **SPEC)
    ranks.to_netcdf(tmp_path / "ranks.nc")
    opened = cvar.RankComparison.from_netcdf(tmp_path / "ranks.nc")
    pd.testing.assert_frame_equal(opened.table, ranks.table)
    xr.testing.assert_equal(*(cvar.impute(each.fit(1, draws=40)) for each in (opened, ranks)))


def test_an_analysis_has_a_page_and_calls_that_repeat_it(data, tmp_path):
    pair = data[["3Y", "10Y"]]
    analysis = cvar.analyze(pair, errors="gaussian", **SPEC)
    analysis.to_html(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "trace test is left out" in page and "5 of" in page and "trace_test" not in page
    lines = analysis._contents.calls
    exec("\n".join(line for line in lines if "compare_lags" not in line), names := {"data": pair})
    pd.testing.assert_frame_equal(names["ranks"].table, analysis.ranks.table)
