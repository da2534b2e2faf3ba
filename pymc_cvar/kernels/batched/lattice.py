"""The integral over cointegration spaces where the prior adds determinants, for many tables.

It is importance sampling of the Givens angles at the points of a lattice, so nothing is random.
Each angle has the law that it has in a uniform frame, with its tangent scaled to the posterior's
width. A setting's points are doubled while its error matters to its table.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from pymc_cvar.kernels.batched.canonical import row_product
from pymc_cvar.kernels.beta.givens import rotate
from pymc_cvar.kernels.runtime.bundle import Bundle
from pymc_cvar.kernels.runtime.jit import inner, simd_entry
from pymc_cvar.kernels.runtime.linalg import multiply
from pymc_cvar.kernels.runtime.simd import WIDTH, as_simd, simd_zeros, sum_lanes

# With more angles than this, a lattice is no better than random draws.
MOST_ANGLES = 12
_BITS, _GENERATOR = 14, 1723  # Korobov's rule, the best in a search over 2^4 to 2^11 points
_BLOCKS = 2**_BITS // WIDTH
# Relative errors: that at which to stop, and the most that may remain. Heavy tails would take all
# the points, so the wanted variance grows by its first value with every so many blocks.
_WANTED_ERROR, _MOST_ERROR, _PATIENCE = 0.005, 0.025, 1024
# A setting whose Laplace estimate is this far behind the best, in the log, keeps that estimate.
_NEGLIGIBLE = 11.0
_BLOCKS_FOR_A_MEAN = 16
_SCATTER = 389  # each setting starts at another block, so that their errors tend to cancel
_FURTHER_FREEDOM = 1.0  # it widens a sharp peak's angles a little
_TINY = 1e-100  # subnormal products are slow


class Densities(NamedTuple):
    """Those of β among ``n`` series, with the fields of `CanonicalForms`. ``nu`` is whole."""

    d: np.ndarray
    roots: np.ndarray
    nu: np.ndarray
    n: int


class _Integrand(Bundle):
    """One rank of some `Densities`, and room to work on one of them."""

    d: np.ndarray
    roots: np.ndarray
    nu: np.ndarray
    n: int
    nodes: np.ndarray
    widths: np.ndarray
    factors: np.ndarray  # the roots of I − Λ, C₀ and C₀₂
    frame: np.ndarray
    image: np.ndarray


def log_integrals(
    densities: Densities, logs: np.ndarray, tables: np.ndarray, rank: int, beside: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Add log E |U'DU|^(−ν/2) to the ``logs`` of some ``tables``, which are by setting.

    The mean is weighted by the prior's determinants over their value at the leading directions.
    Second comes the relative error of each table's sum over the settings, with the log that is
    ``beside`` it. A table gets NaN if that is large.
    """
    out, errors, work = np.array(logs, order="C"), np.empty(len(logs)), np.empty((5, logs.shape[1]))
    _integrate(_integrand(densities, rank), tables, beside, work, out, errors)
    out[~(errors <= _MOST_ERROR)] = np.nan
    return out, errors


def second_moments(
    densities: Densities, shares: np.ndarray, maps: np.ndarray, normalized: int
) -> np.ndarray:
    """By table, the posterior mean of yy' at rank 1, for y = map u with its first part of length 1.

    ``shares`` is by table and setting. There is one of the ``maps`` for each that is not zero.
    """
    size, maps = maps.shape[1], np.ascontiguousarray(maps)
    out, work = np.zeros((len(shares), size, size)), (simd_zeros(1, size), simd_zeros(size, size))
    _average(_integrand(densities, 1), shares, maps, normalized, *work, out)
    return out


def _integrand(densities: Densities, rank: int) -> _Integrand:
    (d, roots, nu), q, n = map(np.ascontiguousarray, densities[:3]), len(densities.d), densities.n
    work = np.zeros((rank, q)), np.zeros((3, q, q)), simd_zeros(rank, q), simd_zeros(rank, q)
    return _Integrand(d, roots, nu, n, _nodes(q, rank), *work)


@cache
def _nodes(q: int, rank: int) -> np.ndarray:
    """By block: the tangents of a uniform frame's angles, and then one over their squared density.

    In this order, each aligned run of 2^k blocks is a shifted lattice.
    """
    freedom = np.array([j - i for i in range(rank) for j in range(q - 1, rank - 1, -1)])
    order = sum((np.arange(2**_BITS) >> bit & 1) << (_BITS - 1 - bit) for bit in range(_BITS))
    steps = np.array([pow(_GENERATOR, k, 2**_BITS) for k in range(len(freedom))])
    cells = (order + np.arange(len(freedom))[:, None] * 6257) * steps[:, None] % 2**_BITS
    tangents = np.array([_tangents(f)[own] for f, own in zip(freedom, cells, strict=True)])
    values = np.vstack([tangents, ((1 + tangents**2) ** (freedom[:, None] + 1)).prod(axis=0)])
    nodes = simd_zeros(_BLOCKS, len(values))
    nodes[:] = values.reshape(len(values), _BLOCKS, WIDTH).swapaxes(0, 1)
    return nodes


@cache
def _tangents(freedom: int) -> np.ndarray:
    return np.asarray(stdtrit(freedom, (np.arange(2**_BITS) + 0.5) / 2**_BITS) / freedom**0.5)


@simd_entry
def _integrate(
    f: _Integrand,
    tables: np.ndarray,
    beside: np.ndarray,
    work: np.ndarray,
    logs: np.ndarray,
    errors: np.ndarray,
) -> None:
    settings, (rank, q) = logs.shape[1], f.widths.shape
    sizes, sums, squares, blocks, gains = work[0], work[1], work[2], work[3], work[4]
    # The variance falls faster than the number of points, the more so the fewer the angles.
    rate = 1 + 2 / (rank * (q - rank) + 1)
    for task in range(len(tables)):
        first, own, best = tables[task] * settings, logs[task], -math.inf
        for s in range(settings):
            own[s] += _set_posterior(f, first + s, False)
            best = max(best, own[s])
        for s in range(settings):
            sizes[s], sums[s], squares[s], blocks[s] = math.exp(own[s] - best), 0.0, 0.0, 0.0
            gains[s] = 1.0 if own[s] > best - _NEGLIGIBLE else 0.0
        largest, error, spent = 1.0, math.inf, 0.0
        while largest > 0 and error > min(
            _WANTED_ERROR * math.sqrt(1 + spent / _PATIENCE), _MOST_ERROR
        ):
            least, largest, variance, spent = largest / 6, 0.0, 0.0, 0.0
            total = math.exp(beside[task] - best)
            for s in range(settings):
                done = int(blocks[s])
                if gains[s] >= least and done < _BLOCKS:
                    _set_posterior(f, first + s, True)
                    added = added_squares = 0 * as_simd(f.frame)[0, 0]
                    for block in range(done, max(2 * done, 1)):
                        weights = _weigh(f, first + s, block ^ (s * _SCATTER % _BLOCKS))
                        added, added_squares = added + weights, added_squares + weights * weights
                    newer = sum_lanes(added) / WIDTH
                    apart, sums[s] = (
                        (newer - sums[s]) / (2 * done) if done else 0.0,
                        sums[s] + newer,
                    )
                    squares[s] += sum_lanes(added_squares) / WIDTH
                    blocks[s] = count = max(2 * done, 1)
                    # Few points may have missed the large weights, so their spread has a floor.
                    spread = squares[s] / count - (1 - 0.5 / count) * (sums[s] / count) ** 2
                    # A ridge is slower to settle than that, and then the two halves disagree.
                    variance_of_mean = spread * (WIDTH * count) ** -rate + apart * apart
                    gains[s] = sizes[s] ** 2 * variance_of_mean / count
                if blocks[s]:
                    total += sizes[s] * sums[s] / blocks[s]
                    variance, spent = variance + gains[s] * blocks[s], spent + blocks[s]
                    largest = max(largest, gains[s] if blocks[s] < _BLOCKS else 0.0)
            error = math.sqrt(variance) / total
        for s in range(settings):
            own[s] += math.log(sums[s] / blocks[s]) if blocks[s] else 0.0
        errors[task] = error


@simd_entry
def _average(
    f: _Integrand,
    shares: np.ndarray,
    maps: np.ndarray,
    normalized: int,
    vector: np.ndarray,
    products: np.ndarray,
    out: np.ndarray,
) -> None:
    y, sums, size, used = as_simd(vector), as_simd(products), len(products), 0
    for table in range(len(shares)):
        for s in range(shares.shape[1]):
            if not shares[table, s] > 0:
                continue
            place, total = table * shares.shape[1] + s, 0 * as_simd(f.frame)[0, 0]
            _set_posterior(f, place, True)
            count = 1
            while count < shares[table, s] * _BLOCKS_FOR_A_MEAN:
                count *= 2
            for block in range(count):
                weights, square = _weigh(f, place, block ^ (s * _SCATTER % _BLOCKS)), 0.0
                multiply(as_simd(f.frame), maps[used], y)
                for i in range(normalized):
                    square += y[0, i] * y[0, i]
                total, scale = total + weights, 1 / math.sqrt(square)
                for i in range(size):
                    y[0, i] *= scale if i < normalized else 1.0
                    for j in range(i + 1):
                        sums[i, j] = weights * y[0, i] * y[0, j] + (sums[i, j] if block else 0.0)
            share, used = shares[table, s] / sum_lanes(total), used + 1
            for i in range(size):
                for j in range(i + 1):
                    out[table, i, j] += share * sum_lanes(sums[i, j])
                    out[table, j, i] = out[table, i, j]


@inner
def _set_posterior(f: _Integrand, place: int, with_factors: bool) -> float:
    """Returns the log of the peak's height times its widths, which is Laplace's estimate."""
    (rank, q), nu, squared, height = f.widths.shape, f.nu[place], 1.0, 1.0
    for i in range(rank):
        height *= f.d[i, place]
        for j in range(rank, q):
            freedom = j - i + _FURTHER_FREEDOM
            width = freedom / (freedom + nu * (f.d[j, place] / f.d[i, place] - 1))
            f.widths[i, j], squared = math.sqrt(width), squared * width
    for i in range(q * with_factors):
        f.factors[0, i, i] = math.sqrt(f.d[i, place])
        for j in range(i, q):
            f.factors[1, i, j], f.factors[2, i, j] = (
                f.roots[0, i, j, place],
                f.roots[1, i, j, place],
            )
    return (math.log(squared) - nu * math.log(height)) / 2


@inner
def _weigh(f: _Integrand, place: int, block: int) -> float:
    """Put a block's frames in ``frame``. Returns their weights over Laplace's estimate."""
    (rank, q), frame, nodes = f.widths.shape, as_simd(f.frame), as_simd(f.nodes)
    squared, angle = nodes[block, nodes.shape[1] - 1], 0
    for i in range(rank):
        for k in range(q):
            frame[i, k] = 1.0 if k == i else 0.0
        for j in range(q - 1, rank - 1, -1):
            tangent, angle = f.widths[i, j] * nodes[block, angle], angle + 1
            cosine = 1 / math.sqrt(1 + tangent * tangent)
            rotate(frame, i + 1, i, j, cosine, tangent * cosine)
            for _ in range(j - i + 1):
                squared *= cosine * cosine
    inverse = _inverse_volume(f, 1)
    squared *= _power(inverse if q > f.n else 1 / inverse, abs(q - f.n))
    squared *= _power(inverse / _inverse_volume(f, 2), f.n + 2)
    return math.sqrt(squared * _power(_inverse_volume(f, 0), int(f.nu[place])))


@inner
def _inverse_volume(f: _Integrand, which: int) -> float:
    """|U'F'FU| at the peak over that at the frames, by Gram-Schmidt."""
    (rank, q), frame, image = f.widths.shape, as_simd(f.frame), as_simd(f.image)
    ratio = 0 * frame[0, 0] + 1
    for a in range(rank):
        for i in range(q):
            total = f.factors[which, i, i] * frame[a, i]
            for j in range(i + 1, q if which else 0):
                total += f.factors[which, i, j] * frame[a, j]
            image[a, i] = total
    for a in range(rank):
        inverse = 1 / row_product(image, a, a, q)
        ratio *= f.factors[which, a, a] ** 2 * inverse
        for b in range(a + 1, rank):
            overlap = row_product(image, a, b, q) * inverse
            for i in range(q):
                image[b, i] -= overlap * image[a, i]
    return ratio


@inner
def _power(base: float, exponent: int) -> float:
    """By squaring, since a logarithm would take the lanes one at a time."""
    result = 0 * base + 1
    while exponent:
        if exponent & 1:
            result = max(result * base, _TINY)
        base, exponent = max(base * base, _TINY), exponent >> 1
    return result
