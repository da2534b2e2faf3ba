"""The quick mode of each of the paper's studies."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose

import pymc_cvar as cvar
from examples.paper import averaging, bayes_factors, rank_counts, samplers, ten_series


@pytest.fixture
def quick(tmp_path):
    """Runs a study, and returns a reader of its tables."""

    def run(study, *arguments):
        study.main(["--quick", "--output", str(tmp_path), *arguments])
        return lambda name, keys: pd.read_csv(tmp_path / f"{name}.csv", index_col=[*range(keys)])

    return run


def is_drawn(picture):
    """Whether it has coloured marks, which empty axes lack."""
    return (np.ptp(imread(picture)[..., :3], axis=-1) > 0.3).mean() > 0.002


@pytest.mark.slow
def test_samplers(quick, tmp_path):
    means = quick(samplers)("table_1", 4).loc["mean"]
    auto = means.xs("auto", level="sampler")
    assert_allclose(auto.loc[("default", 10), "trace(Sigma)"], 4, atol=0.8)
    assert_allclose(auto.loc[("paper", 10)], auto.loc[("paper", 0)], atol=0.15)
    last_row = auto[["beta[4,1]", "beta[4,2]"]].mean(axis=1)
    assert last_row["wide beta", 10] < last_row["paper", 10] - 0.2 < 0
    assert means.loc[("paper", 0, "Algorithm 1"), "acceptance"] == pytest.approx(0.36, abs=0.08)
    assert is_drawn(tmp_path / "figure_1.png")


@pytest.mark.slow
def test_ten_series(quick, tmp_path):
    table = quick(ten_series)("figure_2", 2)
    assert len(table) == 6
    # From a start of 10, the default sampler is near the truth within a short run.
    assert_allclose(table.loc[("default", "auto"), list(ten_series.SHOWN)], -1, atol=0.8)
    assert is_drawn(tmp_path / "figure_2.png")


@pytest.mark.slow
def test_rank_counts(quick):
    table = quick(rank_counts)("table_2", 2)
    chosen = table[list("01234")].idxmax(axis=1).astype(int)
    assert chosen.tolist() == [1, 4] * 3
    assert table.loc[("paper prior, Savage-Dickey", 4), "warned"] == 1
    assert table.loc["default", "warned"].sum() == 0


def test_bayes_factors_from_a_csv_file(quick, tmp_path, yields):
    yields.iloc[::-1].to_csv(tmp_path / "mine.csv")
    read = quick(bayes_factors, "--data", str(tmp_path / "mine.csv"), "--columns", "3M", "1Y")
    direct = cvar.compare_ranks(yields.iloc[:400, :2], random_seed=0, progressbar=False).table
    means = read("log_bayes_factors_mine", 2)
    assert_allclose(means.loc["default", "400"], direct["log_bayes_factor"][1:], atol=0.1)
    # Full rank has a closed form and the default prior a quadrature, so only the rest can vary.
    spread = read("log_bayes_factors_mine_sd", 2)
    assert (spread.xs(2, level="rank") == 0).all(axis=None)
    assert (spread.loc["default"] == 0).all(axis=None)
    assert (spread.xs(1, level="rank").drop("default") > 0).all(axis=None)


@pytest.mark.parametrize("data", ["yields", "currencies", "equities"])
def test_averaging(quick, tmp_path, data):
    table = quick(averaging, "--data", data)(f"figure_5_{data}_default", 2)
    widths = table["width_90"].unstack("way")
    assert (widths.diff().iloc[1:] > 0).all(axis=None)
    assert not widths["averaging"].equals(widths["selection"])
    assert table["coverage_90"].mean() > 0.7
    assert is_drawn(tmp_path / f"figure_5_{data}_default.png")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["--data", "bonds"], "neither a file nor"), (["--columns", "2Y"], "no column 2Y")],
)
def test_unknown_data_is_named(quick, capsys, arguments, message):
    with pytest.raises(SystemExit):
        quick(averaging, *arguments)
    assert message in capsys.readouterr().err
