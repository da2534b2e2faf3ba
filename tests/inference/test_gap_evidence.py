"""Bayes factors with gaps, against quadrature over a missing cell."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp

import pymc_cvar as cvar
from pymc_cvar.conjugate.candidates import families_of
from pymc_cvar.design.outliers.pilot import pilot_design
from pymc_cvar.inference.evidence.effort import Effort
from pymc_cvar.inference.evidence.model_probabilities import compare_models
from pymc_cvar.priors import DummyRows
from pymc_cvar.priors.problem import read_problem
from pymc_cvar.selection.lags import lag_posterior
from tests.gap_oracles import hide
from tests.oracles import fixed_prior, matrix_t, prior_from_rows, series
from tests.robust_oracles import DensePrior, plain_design

ROWS = np.array([[3.0, -1, -1, 0.3], [0, 2, 0.4, -0.5], [0, 0, 1.5, 0.5], [0, 0, 0, 1]])


def over_a_cell(design, cell, log_evidence):
    """The evidence with this cell integrated out, less the log of the grid's step."""
    logs = []
    for value in design.table.levels[cell] + np.linspace(-8, 8, 81):
        levels = design.table.levels.copy()
        levels[cell] = value
        logs.append(log_evidence(replace(design, table=replace(design.table, levels=levels))))
    return logsumexp(logs, axis=0)


@pytest.mark.parametrize("cell", [(7, 0), (14, 1)], ids=["inside", "at the end"])
def test_the_ranks_have_the_bayes_factors_of_quadrature(cell):
    design, dense = (
        plain_design(series(2, 1, 15).to_numpy(), "none", "gaussian"),
        DensePrior(ROWS, 5, 0, 2),
    )
    angles = np.linspace(0, np.pi, 200, endpoint=False)
    lines = np.linalg.solve(ROWS[:2, :2], np.stack([np.cos(angles), np.sin(angles)], 1)[..., None])

    def by_rank(whole):
        return [
            logsumexp(
                dense.log_likelihood(whole.X, whole.Z, whole.Y, b, np.ones((len(b), 14))),
                b=1 / len(b),
            )
            for b in (np.zeros((1, 2, 0)), lines, np.eye(2)[None])
        ]

    exact, prior = over_a_cell(design, cell, by_rank), fixed_prior(DummyRows.of(ROWS, 2, 0, 5.0))
    [family] = families_of(hide(design, [cell]), prior)
    effort = Effort(np.random.default_rng(0), cores=1)
    table = compare_models([family.candidates()], np.ones(3) / 3, pd.RangeIndex(3), effort).table
    assert table["mcse"].max() < 0.05
    assert (np.abs(table["log_bayes_factor"] - exact + exact[0]) <= 4.5 * table["mcse"]).all()


def test_the_lags_have_the_bayes_factors_of_quadrature():
    whole, cell = series(2, 1, 25), (12, 1)
    table = whole.copy()
    table.iloc[cell] = np.nan
    problem = read_problem(table, 3, cvar.ShrinkagePrior(), {"missing": "impute"})
    found = lag_posterior(problem, Effort(np.random.default_rng(0), cores=1)).table.xs(
        0, level="rank"
    )

    pilot, exact = pilot_design(problem.design), []
    for lags in (1, 2, 3):
        [family] = families_of(replace(pilot, lags=lags), problem.prior, None, pilot)
        rows = family.candidates()[0].rows
        X, Z, Y = np.split(rows.at(0).factor, [rows.m, rows.m + rows.q], axis=1)
        nothing = np.zeros((rows.q, 0))
        law = *prior_from_rows(X, Z, Y, nothing), rows.h
        design = replace(problem.design, lags=lags)
        exact.append(over_a_cell(design, cell, lambda d, law=law: matrix_t(*law, d.X, d.Y)))
    assert found["mcse"].max() < 0.1
    assert (np.abs(found["log_bayes_factor"] - exact + exact[0]) <= 4.5 * found["mcse"]).all()
