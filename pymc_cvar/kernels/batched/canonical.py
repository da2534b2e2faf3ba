"""The canonical form of many small posteriors: every table of a stack, under every setting.

It is `conjugate.statistics.canonical_form`, by Jacobi's rotations, with a posterior in each lane.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pymc_cvar.kernels.runtime.bundle import Bundle
from pymc_cvar.kernels.runtime.jit import inner, simd_entry
from pymc_cvar.kernels.runtime.linalg import multiply, orthogonalize, rotate_rows
from pymc_cvar.kernels.runtime.simd import WIDTH, as_simd, simd_zeros, where_positive

# Two directions are orthogonal once their squared cosine is below this.
_ORTHOGONAL, _MOST_SWEEPS = 1e-26, 30


class CanonicalForms(NamedTuple):
    """The last axis is that of the posteriors, with the settings of a table side by side.

    ``d`` is 1 − λ, ascending. Row i of ``vectors`` is the β of direction i, and that of
    ``loadings`` its α. ``residual_root`` is that of S⋆ at full rank, and ``roots`` are those of C₀
    and C₀₂ in these directions. ``log_null`` is log(|S|^(h/2) / |S⋆|^(ν/2)) at rank 0.
    ``log_costs`` is by rank from 1: what the prior adds to the log Bayes factor at the leading
    directions. It is the same at any others if ``uneven`` is 0.
    """

    d: np.ndarray
    vectors: np.ndarray
    loadings: np.ndarray
    residual_root: np.ndarray
    roots: np.ndarray
    log_null: np.ndarray
    log_costs: np.ndarray
    uneven: np.ndarray
    nu: np.ndarray


class _Work(Bundle):
    columns: np.ndarray  # of prior and data
    prior_columns: np.ndarray  # with Z first, and with Y first
    triangles: np.ndarray  # R of those three
    directions: np.ndarray  # each a row: its signal, its frame, its β and its α
    images: np.ndarray
    roots: np.ndarray


def canonical_forms(
    data: np.ndarray, prior: np.ndarray, further: np.ndarray, n: int, t: np.ndarray
) -> CanonicalForms:
    """From rows under [Z, Y], with X partialled out, for a prior with h = n + 2.

    ``data`` is by table. The ``prior``'s rows and any ``further`` ones are by table and setting.
    """
    tables, settings, rows, size = prior.shape
    q, count = size - n, tables * settings
    blocks = -(-count // WIDTH)
    shapes: Any = (q,), (q, q), (q, n), (n, n), (2, q, q), (), (n,), (), ()
    out = CanonicalForms(*in_lanes(*((*shape, blocks) for shape in shapes)))
    out.nu.ravel()[:count] = np.repeat(t + n + 2, settings)
    height = data.shape[1] + rows + further.shape[2]
    shapes = (size, height), (2, size, rows), (3, size, size), (q, 2 * size), (q, q), (2, q, q)
    work = _Work(*in_lanes(*shapes))
    data, prior, further = map(np.ascontiguousarray, (data, prior, further))
    _each_block(data, prior, further, work, *out)
    return CanonicalForms(*(each.reshape(*each.shape[:-2], -1)[..., :count] for each in out))


def in_lanes(*shapes: tuple[int, ...]) -> Iterator[np.ndarray]:
    """`simd_zeros` of each shape, for the price of one."""
    room = simd_zeros(sum(map(math.prod, shapes)))
    for shape in shapes:
        yield room[: math.prod(shape)].reshape(*shape, WIDTH)
        room = room[math.prod(shape) :]


@simd_entry
def _each_block(
    data: np.ndarray,
    prior: np.ndarray,
    further: np.ndarray,
    work: _Work,
    d: np.ndarray,
    vectors: np.ndarray,
    loadings: np.ndarray,
    residual_root: np.ndarray,
    roots: np.ndarray,
    log_null: np.ndarray,
    log_costs: np.ndarray,
    uneven: np.ndarray,
    nu: np.ndarray,
) -> None:
    q, n, h = len(d), len(log_costs), len(log_costs) + 2
    triangles, directions = as_simd(work.triangles), as_simd(work.directions)
    joint, own, images = triangles[0], as_simd(work.roots), as_simd(work.images)
    for block in range(len(nu)):
        _load(data, prior, further, block, n, work)
        orthogonalize(as_simd(work.columns), joint)
        for k in range(2):
            orthogonalize(as_simd(work.prior_columns)[k], triangles[1 + k])
        diagonalize(joint, n, directions)

        volume = growth = 0 * joint[0, 0] + 1
        for i in range(q):
            square = row_product(directions, i, i, n + q)
            as_simd(d)[i, block] = 1 / square
            volume, growth = volume * triangles[1, i, i] / joint[i, i], growth * square
            for j in range(q):
                as_simd(vectors)[i, j, block] = directions[i, n + q + j]
            for j in range(n):
                as_simd(loadings)[i, j, block] = directions[i, n + 2 * q + j]
        log_scale, shrinkage = math.log(growth) / 2, 1 / math.sqrt(growth)
        for i in range(n):
            log_scale += math.log(joint[q + i, q + i])
            shrinkage *= triangles[2, i, i] / joint[q + i, q + i]
            for j in range(n):
                as_simd(residual_root)[i, j, block] = joint[q + i, q + j]
        as_simd(log_null)[block] = h * math.log(shrinkage) - (as_simd(nu)[block] - h) * log_scale

        for k in range(2):
            root = triangles[1 + k, k * n : k * n + q, k * n : k * n + q]
            multiply(directions[:, n + q : n + 2 * q], root, images)
            orthogonalize(images, own[k])
        cost, log_volume, distance = 0 * volume, math.log(volume), 0 * volume
        for i in range(min(n, q)):
            cost += log_volume + (n - h - q) * math.log(own[0, i, i]) + h * math.log(own[1, i, i])
            as_simd(log_costs)[i, block] = cost
        for i in range(q):
            for j in range(i, q):
                first, second = own[0, i, j] / own[0, 0, 0], own[1, i, j] / own[1, 0, 0]
                distance += abs(first - second) + abs(q - n) * abs(first - (1.0 if i == j else 0.0))
                as_simd(roots)[0, i, j, block] = own[0, i, j]
                as_simd(roots)[1, i, j, block] = own[1, i, j]
        as_simd(uneven)[block] = distance


@inner
def _load(
    data: np.ndarray, prior: np.ndarray, further: np.ndarray, block: int, n: int, work: _Work
) -> None:
    """Lanes beyond the last posterior repeat it."""
    tables, settings, rows, size = prior.shape
    columns, prior_columns, own = work.columns, work.prior_columns, data.shape[1]
    for lane in range(WIDTH):
        place = min(block * WIDTH + lane, tables * settings - 1)
        table, setting = place // settings, place % settings
        for j in range(size):
            for i in range(rows):
                columns[j, i, lane] = prior[table, setting, i, j]
            for i in range(own):
                columns[j, rows + i, lane] = data[table, i, j]
            for i in range(further.shape[2]):
                columns[j, rows + own + i, lane] = further[table, setting, i, j]
    loaded, copies = as_simd(columns), as_simd(prior_columns)
    for j in range(size):
        turned = j + n if j + n < size else j + n - size
        for i in range(rows):
            copies[0, j, i] = copies[1, turned, i] = loaded[j, i]


@inner
def row_product(rows: np.ndarray, i: int, j: int, length: int) -> float:
    """That of the first ``length`` elements of rows i and j."""
    total = 0.0
    for k in range(length):
        total += rows[i, k] * rows[j, k]
    return total


@inner
def diagonalize(joint: np.ndarray, n: int, rows: np.ndarray) -> None:
    """Rotate the rows of [signal, I] until they are orthogonal, the longest first."""
    q = len(rows)
    for i in range(q):
        for j in range(n):
            total = rows[i, n + 2 * q + j] = joint[i, q + j]
            for k in range(j):
                total -= rows[i, k] * joint[q + k, q + j]
            rows[i, j] = total / joint[q + j, q + j]
        for j in range(q - 1, -1, -1):
            total = 0 * joint[0, 0] + (1.0 if i == j else 0.0)
            rows[i, n + j] = total
            for k in range(j + 1, q):
                total -= joint[j, k] * rows[i, n + q + k]
            rows[i, n + q + j] = total / joint[j, j]
    for _ in range(_MOST_SWEEPS):
        done = True
        for i in range(q):
            for j in range(i + 1, q):
                first, second = row_product(rows, i, i, n + q), row_product(rows, j, j, n + q)
                overlap, lead = row_product(rows, i, j, n + q), first - second
                # A lane that is done stays as it is, so it does not depend on the others.
                excess = (
                    max(overlap * overlap, (0 - lead) * abs(lead)) - _ORTHOGONAL * first * second
                )
                if max(excess, 0.0) <= 0.0:
                    continue
                done = False
                near = abs(lead) + math.sqrt(lead * lead + 4 * overlap * overlap)
                length = math.sqrt(near * near + 4 * overlap * overlap)
                cosine = where_positive(lead, near, 2 * overlap) / length
                sine = where_positive(lead, 2 * overlap, near) / length
                cosine, sine = (
                    where_positive(excess, cosine, 1.0),
                    where_positive(excess, sine, 0.0),
                )
                rotate_rows(rows, i, j, cosine, 0 - sine)
        if done:
            break
