"""The half-lives of the relations of many models: posterior draws, or the baskets of a screen.

They are read from the persistence profile of Pesaran and Shin (1996).
"""

import math

import numpy as np

from pymc_cvar.kernels.runtime.jit import entry, inner, simd_entry
from pymc_cvar.kernels.runtime.simd import WIDTH, as_simd, simd_zeros, where_positive

# The search doubles its stride this often, and gives up past about 10¹⁴ rows.
_STEPS_PER_STRIDE, _DOUBLINGS = 128, 40


def search_half_lives(advance: np.ndarray, response: np.ndarray, rank: int) -> np.ndarray:
    """For stable models, when the norm of ``(response @ advance^h)[:, j]`` halves, for j < rank."""
    advance, response = np.ascontiguousarray(advance), np.ascontiguousarray(response)
    (count, n, size), blocks = response.shape, -(-len(advance) // WIDTH)
    lives = simd_zeros(rank, blocks)
    _search(advance, response, simd_zeros(3, n + size, size), simd_zeros(2, size), lives)
    return lives.reshape(rank, blocks * WIDTH)[:, :count].T


def are_stable(advance: np.ndarray) -> np.ndarray:
    """Whether every root is inside the unit circle, far more cheaply than from the roots."""
    stable = np.zeros(len(advance), bool)
    _mark_stable(np.ascontiguousarray(advance), np.empty((2, *advance.shape[1:])), stable)
    return stable


@entry
def _mark_stable(advance: np.ndarray, powers: np.ndarray, stable: np.ndarray) -> None:
    for task in range(len(stable)):
        power = advance[task]
        for doubling in range(_DOUBLINGS):
            square = _square(power, powers[doubling & 1])
            # Some power has a norm below 1 if, and only if, every root does.
            power, stable[task] = powers[doubling & 1], square < 1
            if not 1 <= square < 1e250:
                break


@inner
def _square(matrix: np.ndarray, out: np.ndarray) -> float:
    """Returns the sum of the squares of ``out``. Any rows below the square are left alone."""
    size, norm = matrix.shape[1], 0.0
    for i in range(size):
        for j in range(size):
            total = 0.0
            for k in range(size):
                total += matrix[i, k] * matrix[k, j]
            out[i, j] = total
            norm += total * total
    return norm


@simd_entry
def _search(
    advance: np.ndarray,
    response: np.ndarray,
    matrices: np.ndarray,
    states: np.ndarray,
    lives: np.ndarray,
) -> None:
    size = advance.shape[1]
    for block in range(lives.shape[1]):
        for lane in range(WIDTH):
            task = min(block * WIDTH + lane, len(advance) - 1)
            for i in range(matrices.shape[1]):
                for k in range(size):
                    value = advance[task, i, k] if i < size else response[task, i - size, k]
                    matrices[2, i, k, lane] = value
        for j in range(len(lives)):
            as_simd(lives)[j, block] = _time_to_halve(as_simd(matrices), j, as_simd(states))


@inner
def _time_to_halve(matrices: np.ndarray, j: int, states: np.ndarray) -> float:
    """The last of the ``matrices`` is the advance above the response; the others take powers."""
    size, advance = states.shape[1], matrices[2]
    response, zero = advance[size:], 0 * advance[0, 0]
    before, life, going = zero, zero + math.inf, zero + 1
    for i in range(size):
        states[0, i] = 1.0 if i == j else 0.0
    for i in range(len(response)):
        before += response[i, j] * response[i, j]
    goal, elapsed, stride = before / 4, 0.0, 1.0
    for doubling in range(_DOUBLINGS):
        for step in range(_STEPS_PER_STRIDE):
            old, new, after = step & 1, 1 - (step & 1), zero
            for i in range(size):
                total = 0.0
                for k in range(size):
                    total += advance[i, k] * states[old, k]
                states[new, i] = total
            for i in range(len(response)):
                total = 0.0
                for k in range(size):
                    total += response[i, k] * states[new, k]
                after += total * total
            arrived = where_positive(after - goal, zero, going)
            if not arrived <= 0.0:
                # Interpolating the logarithm is exact for geometric decay.
                now = elapsed + stride * math.log(before / goal) / math.log(before / after)
                life, going = where_positive(arrived, now, life), going - arrived
                if going <= 0.0:
                    return life
                for i in range(size):  # or it would decay into subnormal numbers, which are slow
                    states[new, i] *= going
            before, elapsed = after, elapsed + stride
        _square(advance, matrices[doubling & 1])
        advance, stride = matrices[doubling & 1], 2 * stride
    return life
