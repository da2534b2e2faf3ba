import numpy as np
import pytest
from numba import njit
from scipy import stats

from pymc_cvar.kernels.runtime.simd import WIDTH, as_simd, simd_zeros
from pymc_cvar.kernels.runtime.variates import draw_chi_squares, new_counter, normal_pairs, uniforms


@njit
def fill(room, chi_squares, count, rng):
    lanes = as_simd(room)
    for i in range(len(lanes)):
        counter = new_counter(rng.random())
        lanes[i, 0] = uniforms(counter)
        lanes[i, 1], lanes[i, 2] = normal_pairs(counter)
    draw_chi_squares(chi_squares, count, rng)


def test_uniforms_and_normals_have_their_laws_and_all_lanes_are_independent():
    room = simd_zeros(60_000, 3)
    fill(room, simd_zeros(1), 0, np.random.default_rng(0))
    room[:, 1:] = stats.norm.cdf(room[:, 1:])
    for draws in np.moveaxis(room, 1, 0):
        assert stats.kstest(draws.ravel(), "uniform").pvalue > 1e-4
        edges = np.array([0, 1e-5, 1e-4, 1e-3, 0.5, 1 - 1e-3, 1 - 1e-4, 1 - 1e-5, 1])
        counts = np.histogram(draws, edges)[0]
        assert stats.chisquare(counts, draws.size * np.diff(edges)).pvalue > 1e-4
    centred = room.reshape(-1, 2 * 3 * WIDTH) - 0.5  # with the next call's
    correlations = np.corrcoef(np.hstack([centred, centred**2]).T)
    assert np.abs(np.triu(correlations, 1)).max() * np.sqrt(len(centred)) < 5.5


def test_chi_square_draws_have_the_law_of_their_own_lane():
    freedoms, room = [2.0, 3.5, 6.0, 30.0, 1e6], simd_zeros(70_000)
    line, count = room.reshape(-1), room.size - 5
    line[:count] = np.resize(freedoms, count)
    fill(simd_zeros(1, 3), room, count, np.random.default_rng(0))
    for first, freedom in enumerate(freedoms):
        draws = line[first:count:5]
        assert stats.kstest(draws, stats.chi2(freedom).cdf).pvalue > 1e-4
        assert draws.mean() == pytest.approx(freedom, abs=4 * np.sqrt(2 * freedom / len(draws)))
