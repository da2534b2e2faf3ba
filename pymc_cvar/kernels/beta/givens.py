"""A proposal close to the reference posterior: a product of tabulated laws of Givens angles.

A frame is [I, 0] rotated in the planes (i, j), for i < rank <= j. Under the uniform law the angles
are independent with density ∝ cos^(j−i−1) θ, and the likelihood is nearly a product over them too.
Each law is tabulated in y, where |tan θ| = width · y / (1 − y). Angles are drawn in turn, and each
width follows the eigenvalues as the earlier rotations have mixed them, which keeps the importance
weights even when eigenvalues are crowded.
"""

import math
from functools import lru_cache

import numpy as np

from pymc_cvar.conjugate.collapsed import CollapsedPosterior
from pymc_cvar.conjugate.statistics import log_grassmann_volume
from pymc_cvar.kernels.runtime.bundle import Bundle
from pymc_cvar.kernels.runtime.jit import inner
from pymc_cvar.kernels.runtime.linalg import copy, normalize
from pymc_cvar.kernels.runtime.simd import as_simd, simd_zeros
from pymc_cvar.kernels.runtime.variates import new_counter, uniforms

CELLS = 64
_Y = (np.arange(CELLS) + 0.5) / CELLS


class Givens(Bundle):
    """Tables indexed by vector i and complement direction j − rank, with scratch room."""

    cdf: np.ndarray
    guide: np.ndarray  # the first cell to try for each of CELLS equal slices of the cdf
    nu: np.ndarray  # ν, lessened for each angle by what the later angles make up
    complement: np.ndarray  # 1 − λ
    log_uniform: float
    mixed: np.ndarray
    vectors: np.ndarray  # lanes: 1 − λ as mixed; what `_find_cells` reads and writes
    angles: np.ndarray  # lanes: the cosines and the sines


def tabulate(posterior: CollapsedPosterior) -> Givens:
    rank, q = posterior.rank, posterior.q
    vectors, angles = simd_zeros(2, max(q, 4)), simd_zeros(2, rank, q)
    log_uniform = -log_grassmann_volume(q, rank)
    return Givens(
        *_tables(posterior),
        posterior.sqrt_one_minus_lambda**2,
        log_uniform,
        np.zeros(q),
        vectors,
        angles,
    )


@lru_cache(maxsize=1)  # the chains of a fit ask one after another
def _tables(posterior: CollapsedPosterior) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rank, q, d, gap = posterior.rank, posterior.q, posterior.d, posterior.gaps
    freedom = np.arange(rank, q) - np.arange(rank)[:, None] + 1.0

    # Flattening guards the tails, but its cost grows with the number of angles.
    nu = posterior.statistics.nu * (1 - 0.13 * min(1, 4 / math.sqrt(d)))
    variance = 1 / (nu * gap + freedom)
    later_in_vector = np.cumprod(1 - variance[:, ::-1], axis=1)[:, ::-1] / (1 - variance)
    later_vectors = np.cumsum(variance, axis=0) - variance
    nus = nu * np.maximum(later_in_vector - later_vectors, 0.2)

    tangent2 = (4 / (nus * gap + freedom))[..., None] * (_Y / (1 - _Y)) ** 2
    log_mass = -freedom[..., None] / 2 * np.log1p(tangent2)
    log_mass -= nus[..., None] / 2 * np.log1p(gap[..., None] * tangent2 / (1 + tangent2))
    mass = np.exp(log_mass) / (1 - _Y) ** 2
    defensive = min(0.01, 0.15 / d)
    mass = (1 - defensive) * mass / mass.sum(-1, keepdims=True) + defensive / CELLS

    cdf = np.zeros((rank, q - rank, CELLS + 1))
    np.cumsum(mass, axis=-1, out=cdf[..., 1:])
    cdf[..., -1] = 1
    offsets = np.arange(d).reshape(rank, q - rank, 1)
    slices = np.searchsorted((cdf[..., :-1] + offsets).ravel(), _Y - 0.6 / CELLS + offsets)
    guide = np.maximum(slices - CELLS * offsets - 1, 0).astype(np.uint8)
    return cdf, guide, nus


@inner
def _width_squared(nu: float, freedom: int, inside: float, outside: float) -> float:
    """The width of an angle between directions with these values of 1 − λ."""
    return 4 * inside / (nu * max(outside - inside, 0.0) + freedom * inside)


@inner
def _mix(inside: float, outside: float, tangent2: float) -> tuple[float, float]:
    """The two values of 1 − λ after a rotation."""
    turned = (inside + tangent2 * outside) / (1 + tangent2)
    return turned, inside * outside / turned


@inner
def _times_angle_density(
    squared: tuple[float, float],
    mass: float,
    y: float,
    width2: float,
    tangent2: float,
    freedom: int,
) -> tuple[float, float]:
    """Multiply in the square of an angle's density over its density under the uniform law.

    ``squared`` is a log and a factor still to be logged, as logs are the dearest part of a move.
    """
    logged, factor = squared
    density = 0.5 * CELLS * mass * (1 - y) * (1 - y)
    factor *= density * density / width2
    if freedom * tangent2 < 200 and 1e-100 < factor < 1e100:
        power = 1 + tangent2
        while freedom:
            if freedom & 1:
                factor *= power
            power, freedom = power * power, freedom >> 1
        return logged, factor
    return logged + math.log(factor) + freedom * math.log(1 + tangent2), 1.0


@inner
def rotate(frame: np.ndarray, vectors: int, i: int, j: int, cosine: float, sine: float) -> None:
    """Turn the first ``vectors`` of a frame from direction i towards direction j."""
    for vector in range(vectors):
        along, across = frame[vector, i], frame[vector, j]
        frame[vector, i] = cosine * along - sine * across
        frame[vector, j] = sine * along + cosine * across


@inner
def _find_cells(cdf: np.ndarray, guide: np.ndarray, count: int, lanes: np.ndarray) -> None:
    """The first row holds levels of the cdf. The next three get their cells, and the cdf's ends."""
    for lane in range(count):
        level = lanes[0, lane]
        cell = np.uint64(guide[np.uint64(level * CELLS)])
        cell += np.uint64(cdf[1:][cell] <= level)  # the usual step, without a branch to mispredict
        while cdf[1:][cell] <= level:
            cell += np.uint64(1)
        lanes[1, lane], lanes[2, lane], lanes[3, lane] = cell, cdf[cell], cdf[1:][cell]


@inner
def draw_frames(givens: Givens, rng: np.random.Generator, count: int, frame: np.ndarray) -> float:
    """Draw an orthonormal frame in each of the first ``count`` lanes.

    Returns their log densities relative to the uniform law.
    """
    rank, q = frame.shape
    vectors, angles = as_simd(givens.vectors), as_simd(givens.angles)
    mixed, drawn, counter = vectors[0], vectors[1], new_counter(rng.random())
    for k in range(q):
        mixed[k] = givens.complement[k]
    squared = (0 * mixed[0], 0 * mixed[0] + 1)
    for i in range(rank - 1, -1, -1):
        inside = mixed[i]
        for j in range(rank, q):
            cdf, guide = givens.cdf[i, j - rank], givens.guide[i, j - rank]
            signed = 2 * uniforms(counter) - 1
            drawn[0], drawn[1], drawn[2], drawn[3] = abs(signed), 0.0, 0.0, 2.0  # harmless lanes
            _find_cells(cdf, guide, count, givens.vectors[1])
            mass = drawn[3] - drawn[2]
            y = (drawn[1] + (drawn[0] - drawn[2]) / mass) * (1 / CELLS)
            odds = y / (1 - y)
            width2 = _width_squared(givens.nu[i, j - rank], j - i + 1, inside, mixed[j])
            tangent2 = width2 * odds * odds
            inside, mixed[j] = _mix(inside, mixed[j], tangent2)
            squared = _times_angle_density(squared, mass, y, width2, tangent2, j - i + 1)
            cosine2 = 1 / (1 + tangent2)
            angles[0, i, j] = math.sqrt(cosine2)
            angles[1, i, j] = math.copysign(math.sqrt(tangent2 * cosine2), signed)

    for i in range(rank):
        for k in range(q):
            frame[i, k] = 1.0 if k == i else 0.0
        for j in range(q - 1, rank - 1, -1):
            rotate(frame, i + 1, i, j, angles[0, i, j], angles[1, i, j])
    return 0.5 * (squared[0] + math.log(squared[1])) - givens.log_uniform


@inner
def frame_log_density(givens: Givens, frame: np.ndarray, scratch: np.ndarray) -> float:
    """The density that `draw_frames` gives to the space of any frame."""
    rank, q = frame.shape
    copy(frame, scratch)
    normalize(scratch)
    for k in range(q):
        givens.mixed[k] = givens.complement[k]
    squared = (0.0, 1.0)
    for i in range(rank - 1, -1, -1):
        inside = givens.complement[i]
        for j in range(rank, q):
            tangent = scratch[i, j] / scratch[i, i]
            if not abs(tangent) < 1e100:
                return math.nan
            width2 = _width_squared(givens.nu[i, j - rank], j - i + 1, inside, givens.mixed[j])
            y = abs(tangent) / (math.sqrt(width2) + abs(tangent))
            cell, tangent2 = min(int(CELLS * y), CELLS - 1), tangent * tangent
            mass = givens.cdf[i, j - rank, cell + 1] - givens.cdf[i, j - rank, cell]
            inside, givens.mixed[j] = _mix(inside, givens.mixed[j], tangent2)
            squared = _times_angle_density(squared, mass, y, width2, tangent2, j - i + 1)
            cosine = 1 / math.sqrt(1 + tangent2)
            rotate(scratch, i + 1, i, j, cosine, -tangent * cosine)
    return 0.5 * (squared[0] + math.log(squared[1])) - givens.log_uniform
