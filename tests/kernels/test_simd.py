import math

import numpy as np
import pytest
from numba import njit

from pymc_cvar.kernels.runtime.linalg import normalize, orthogonalize
from pymc_cvar.kernels.runtime.simd import WIDTH, as_simd, simd_zeros, sum_lanes


def test_arithmetic_is_numpys_in_each_lane_and_a_comparison_needs_all():
    @njit
    def calculate(room):
        x = as_simd(room)
        x[2] = math.copysign(math.log(2 + abs(x[0])), x[1]) / math.sqrt(max(x[1], 0.5)) - 3 * x[0]
        return x[0] < 9.0, x[0] < x[1], x[0] <= x[0]

    room = simd_zeros(3)
    x, y = room[:2] = np.random.default_rng(0).normal(size=(2, WIDTH))
    assert calculate(room) == (True, False, True)
    expected = np.copysign(np.log(2 + abs(x)), y) / np.sqrt(np.maximum(y, 0.5)) - 3 * x
    np.testing.assert_allclose(room[2], expected, rtol=1e-13)
    room[0, -1] = np.nan
    assert calculate(room) == (False, False, False)


def test_each_lane_pivots_and_guards_its_range_for_itself():
    @njit
    def reduce(room, logs):
        as_simd(logs)[0] = normalize(as_simd(room)[0])
        as_simd(logs)[1] = orthogonalize(as_simd(room)[1])

    frames = np.random.default_rng(0).normal(size=(WIDTH, 4, 6))
    frames[0, 0, 0] = frames[1, :3, 0] = 0
    frames[2] *= 1e90
    frames[3, :, 1] *= 1e-12
    room, logs = simd_zeros(2, 4, 6), simd_zeros(2)
    room[:] = np.moveaxis(frames, 0, -1)
    room[0, ..., -1] = np.nan  # a spoilt lane spoils no other
    reduce(room, logs)
    expected = np.linalg.solve(frames[..., :4], frames)
    np.testing.assert_allclose(np.moveaxis(room[0], -1, 0)[:-1, :, 4:], expected[:-1, :, 4:])
    np.testing.assert_allclose(logs[0, :-1], np.linalg.slogdet(frames[:-1, :, :4])[1])
    np.testing.assert_allclose(logs[1], np.linalg.slogdet(frames @ frames.mT)[1])


def test_logs_are_numpys_over_the_whole_range_and_lanes_add_up():
    @njit
    def take_logs(room):
        x = as_simd(room)
        for i in range(len(x)):
            x[i] = math.log(x[i])
        return sum_lanes(x[1])

    rng, room = np.random.default_rng(0), simd_zeros(3000)
    room[:] = np.exp(rng.uniform(-1, 1, room.shape) * np.tile([709, 1, 1e-9], 1000)[:, None])
    room[0, :10] = 0.0, -0.0, 1.0, -1.0, np.inf, -np.inf, np.nan, 5e-324, 1e-310, 1.79e308
    with np.errstate(all="ignore"):
        expected = np.log(room)
    assert take_logs(room) == pytest.approx(expected[1].sum())
    np.testing.assert_allclose(room, expected, rtol=1e-15)
