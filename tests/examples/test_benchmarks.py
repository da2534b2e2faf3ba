"""The benchmarks still run. No timing is asserted."""

import sys

import numpy as np
import pymc as pm
import pytensor
import pytest

from examples.benchmarks import (
    analysis,
    causality,
    doubts,
    evidence,
    gaps,
    gibbs_peer,
    orders,
    overheads,
    screening,
    speed,
)


def test_the_speed_benchmark_measures_a_fit():
    row = speed.measure("fit (subspace)", "paper n=4", 500)
    assert row["ess_beta"] > 400 and row["r_hat"] < 1.02
    assert row["ess_per_s"] > 0 and np.isnan(row["divergences"])


def test_the_optional_peer_is_asked_for_by_name_and_our_side_runs(monkeypatch):
    monkeypatch.setitem(sys.modules, "alexandria", None)
    with pytest.raises(SystemExit, match="pip install alexandria-python"):
        gibbs_peer.main([])
    assert gibbs_peer.by_fit(*gibbs_peer.PROBLEMS["Treasury"](), 10, 0).shape == (2, 10, 8, 8)


@pytest.mark.slow
def test_the_speed_benchmark_counts_the_divergences_of_nuts():
    with pytensor.config.change_flags(mode="FAST_COMPILE"), pm.Model():
        pm.Normal("x", sigma=1e-6)
        # Untuned steps are far too long for so narrow a law, so each one diverges.
        idata = pm.sample(5, tune=0, chains=2, cores=1, step=pm.NUTS(), random_seed=0)
    assert speed.divergences(idata) == 10


@pytest.mark.slow
def test_the_overheads_are_reported(capsys):
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        overheads.main(["--quick"])
    output = capsys.readouterr().out
    assert all(part in output for part in ("times statsmodels", "5,000 rows", "published"))


def test_the_screen_is_timed_beside_johansens_test(capsys):
    table = screening.main(["--quick"])
    assert table.loc["pairs", "tasks"] == 190 and (table["times as fast"] > 0).all()
    screening.main(["--wide", "--quick"])
    assert "4,950 pairs" in capsys.readouterr().out


def test_the_evidence_benchmark_reports_a_spread():
    [row] = evidence.main(["--quick"]).values()
    assert 0 < row["sd"] < 0.05


@pytest.mark.slow
@pytest.mark.slow
def test_the_study_of_doubts_counts_what_the_report_says():
    hard = doubts.main(["hard", "--only", "near_identity", "--seeds", "1"])
    assert hard.loc["near_identity"].xs("cause named", level=1).eq(1).all()
    assert not hard.loc["near_identity"].xs("right rank", level=1).any()


@pytest.mark.slow
def test_analyze_is_timed_beside_one_comparison():
    table = analysis.main(["--quick"])
    assert table.index.tolist() == ["2 yields"] and table.loc["2 yields", "rows"] == 489


@pytest.mark.slow
def test_the_studies_of_causality_and_of_orders_set_each_beside_its_rivals():
    assert ("real", "gaussian", "statsmodels") in causality.main(["--sets", "1"]).index
    right = orders.main(["--sets", "1"]).loc["all"]
    assert len(right) == 19 and right["integration_orders"] > 0.5


@pytest.mark.slow
def test_the_study_of_gaps_beats_interpolation():
    found = gaps.main(["--quick"])
    assert (found["imputation"]["error"] < 0.7).all()
    assert found["holidays"].loc[0.5, "dropped"] < found["holidays"].loc[0.5, "imputed"]
