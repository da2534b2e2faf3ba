"""The conjugate model under new row precisions: its canonical form, and draws of Σ and B.

Everything is in the coordinates of `Whitened`. Triangular factors are upper.
"""

import math

import numpy as np

from pymc_cvar.conjugate.whitening import Whitened
from pymc_cvar.kernels.runtime.bundle import Bundle
from pymc_cvar.kernels.runtime.jit import inner
from pymc_cvar.kernels.runtime.linalg import compose, copy, eliminate, multiply, rotate_rows
from pymc_cvar.kernels.runtime.simd import WIDTH, as_simd, simd_zeros, sum_lanes
from pymc_cvar.kernels.runtime.variates import draw_chi_squares

_JACOBI_SWEEPS = 30


class WeightedRegression(Bundle):
    """The conjugate core of one chain: the numbers of a `Whitened`, and the present draw.

    A latent block acts on the model by changing ``precisions`` or ``columns``.
    """

    columns: np.ndarray
    column_lanes: np.ndarray  # the same memory, with zeros beyond the last row
    counts: np.ndarray
    precisions: np.ndarray
    explained: np.ndarray
    x_rows: np.ndarray
    x_gram: np.ndarray  # of the rows that all settings share
    constant_scales: np.ndarray
    zy_rows: np.ndarray
    zy_grams: np.ndarray
    log_constants: np.ndarray
    lines: np.ndarray  # lanes: room for two columns
    line: np.ndarray  # the first of them
    h: float
    nu: float
    setting: np.ndarray  # one index
    B: np.ndarray
    sigma_root: np.ndarray
    gram: np.ndarray  # the factor's rows under X, above what X leaves of the cross-product
    x_factor: np.ndarray  # those rows with the constant's own, and below them what is left of it
    block: np.ndarray  # the factor under [Z, Y]
    root: np.ndarray  # its part under Y
    signals: np.ndarray  # by direction of a frame, what it explains of Y in units of ``root``
    sqrt_one_minus_lambda: np.ndarray
    to_frame: np.ndarray
    directions: np.ndarray  # V'
    missed: np.ndarray
    scale: np.ndarray
    coefficients: np.ndarray  # by series, the combination of columns that gives its residual
    standardized: np.ndarray  # the same in units of Σ
    factored: np.ndarray  # one more than the setting that `factorize` last did, and its results


def make_regression(model: Whitened, rank: int) -> WeightedRegression:
    rows, (size, t) = model.rows, model.columns.shape
    n, m, q = rows.n, rows.m, rows.q
    room = [(m + rank, n), (n, n), (size, size), (m + 1, size), (q + n, q + n), (n, n), (q, n)]
    # There is always some padding, or Numba would compile again for columns that are contiguous.
    lanes, lines = simd_zeros(size, t // WIDTH + 1), simd_zeros(2, max(t, n) // WIDTH + 1)
    columns = lanes.reshape(size, -1)[:, :t]
    columns[:] = model.columns
    return WeightedRegression(
        columns, lanes, model.counts, np.ones(t), model.explained, rows.x_rows,
        np.ascontiguousarray(rows.shared_rows.T @ rows.shared_rows),
        np.empty(0) if rows.constant_scales is None else rows.constant_scales.copy(),
        rows.zy_rows, np.ascontiguousarray(rows.zy_rows.mT @ rows.zy_rows), model.log_constants,
        lines, lines[0].reshape(-1), float(rows.h), float(model.counts.sum() + rows.h),
        np.zeros(1, np.int64),
        *map(np.zeros, [*room, (q,), (q, q), (q, q), (n, q), (n, n)]),
        *map(np.zeros, [(n, size), (n, size), (3,)]),
    )  # fmt: skip


@inner
def reweigh(regression: WeightedRegression) -> None:
    """Take the weighted cross-product, and partial out X. The longest step, so four at a time."""
    columns, lines = as_simd(regression.column_lanes), as_simd(regression.lines)
    (size, rows), gram, line = columns.shape, regression.gram, lines[1]
    for row in range(len(regression.precisions)):
        regression.line[row] = regression.precisions[row]
    for i in range(size):
        for row in range(rows):
            line[row] = lines[0, row] * columns[i, row]
        for j in range(size - 1, i - 1, -4):
            j1, j2, j3 = max(j - 1, i), max(j - 2, i), max(j - 3, i)
            a, b, c, d = columns[j], columns[j1], columns[j2], columns[j3]
            sum_a = sum_b = sum_c = sum_d = 0.0
            for row in range(rows):
                sum_a += line[row] * a[row]
                sum_b += line[row] * b[row]
                sum_c += line[row] * c[row]
                sum_d += line[row] * d[row]
            gram[i, j], gram[i, j1] = sum_lanes(sum_a), sum_lanes(sum_b)
            gram[i, j2], gram[i, j3] = sum_lanes(sum_c), sum_lanes(sum_d)
        for j in range(i, size):
            gram[i, j] += regression.x_gram[i, j]
    m = len(regression.x_rows)
    eliminate(gram, m)
    regression.factored[0] = 0
    copy(gram, regression.x_factor[:m])


@inner
def _add_constant_row(regression: WeightedRegression, scale: float) -> None:
    """By Givens rotations, which keep their precision however large the scale is."""
    factor, m = regression.x_factor, len(regression.x_rows)
    copy(regression.gram, factor[:m])
    for k in range(factor.shape[1]):
        factor[m, k] = scale * regression.x_rows[0, k]
    for i in range(m):
        length = math.sqrt(factor[i, i] * factor[i, i] + factor[m, i] * factor[m, i])
        rotate_rows(factor, i, m, factor[i, i] / length, -factor[m, i] / length)


@inner
def _diagonalize(regression: WeightedRegression) -> None:
    """Jacobi's rotations, until the rows of ``signals`` are orthogonal and descend in length."""
    signals = regression.signals
    q, n = signals.shape
    for _ in range(_JACOBI_SWEEPS):
        settled = True
        for i in range(q):
            for j in range(i + 1, q):
                first = second = overlap = 0.0
                for k in range(n):
                    first += signals[i, k] * signals[i, k]
                    second += signals[j, k] * signals[j, k]
                    overlap += signals[i, k] * signals[j, k]
                # The density reads 1 + signal², so that is what the overlap is held against.
                if overlap * overlap <= 1e-26 * (1 + first) * (1 + second):
                    if first >= second:
                        continue
                    cosine, sine = 0.0, 1.0
                else:
                    half = (first - second) / 2
                    lead = abs(half) + math.sqrt(half * half + overlap * overlap)
                    length = math.sqrt(lead * lead + overlap * overlap)
                    cosine, sine = lead / length, -overlap / length
                    if half < 0:
                        cosine, sine = -sine, -cosine
                settled = False
                rotate_rows(signals, i, j, cosine, sine)
                rotate_rows(regression.to_frame, i, j, cosine, sine)
                rotate_rows(regression.directions, i, j, cosine, sine)
        if settled:
            return


@inner
def factorize(regression: WeightedRegression, setting: int) -> tuple[float, float]:
    """The canonical form under one setting of the prior.

    Returns the log of the setting's weight times the evidence of rank 0, which is NaN if rounding
    won, and log|C₁|/2.
    """
    block, root, signals = regression.block, regression.root, regression.signals
    (q, n), m, x_factor = signals.shape, len(regression.x_rows), regression.x_factor
    factored = regression.factored
    if factored[0] == setting + 1:
        return factored[1], factored[2]
    factored[0] = 0
    if len(regression.constant_scales):
        _add_constant_row(regression, regression.constant_scales[setting])
    for i in range(q + n):
        for j in range(i, q + n):
            block[i, j] = regression.gram[m + i, m + j] + regression.zy_grams[setting, i, j]
            block[i, j] += x_factor[m, m + i] * x_factor[m, m + j]
    eliminate(block, q + n)
    if not block[q + n - 1, q + n - 1] > 0:
        return math.nan, math.nan
    log_null = regression.log_constants[setting]
    for i in range(m):
        log_null -= n * math.log(x_factor[i, i])
    for i in range(n):
        log_null -= regression.nu * math.log(block[q + i, q + i])
        for j in range(i, n):
            root[i, j] = block[q + i, q + j]

    log_volume = 0.0
    for i in range(q):
        log_volume += math.log(block[i, i])
        for j in range(n):
            total = block[i, q + j]
            for k in range(i, q):
                total += block[i, k] * regression.explained[k, j]
            for k in range(j):
                total -= signals[i, k] * root[k, j]
            signals[i, j] = total / root[j, j]
        for j in range(q - 1, -1, -1):
            regression.to_frame[i, j] = block[i, j]
            total = 1.0 if j == i else 0.0
            for k in range(j + 1, i + 1):
                total -= block[j, k] * regression.directions[i, k]
            regression.directions[i, j] = total / block[j, j]
    _diagonalize(regression)
    for i in range(q):
        total = 1.0
        for j in range(n):
            total += signals[i, j] * signals[i, j]
        regression.sqrt_one_minus_lambda[i] = 1 / math.sqrt(total)
        log_null -= regression.nu / 2 * math.log(total)
    factored[0], factored[1], factored[2] = setting + 1, log_null, log_volume
    return log_null, log_volume


@inner
def _draw_sigma(
    regression: WeightedRegression,
    frame: np.ndarray,
    rng: np.random.Generator,
    loadings: np.ndarray,
) -> None:
    """Draw Σ = root'root by Bartlett's method. ``loadings`` gets what the frame explains."""
    missed, scale, sigma_root = regression.missed, regression.scale, regression.sigma_root
    n, q = missed.shape
    compose(frame, regression.signals, loadings)
    for j in range(n):
        for k in range(q):
            total = regression.signals[k, j]
            for i in range(len(frame)):
                total -= frame[i, k] * loadings[i, j]
            missed[j, k] = total
    multiply(missed, missed, scale)
    for i in range(n):
        scale[i, i] += 1
        for j in range(i):
            scale[i, j] = 0.0
    eliminate(scale, n)
    compose(scale, regression.root, sigma_root)
    for i in range(n):
        regression.line[i] = regression.nu - n + i + 1
    draw_chi_squares(regression.lines[0], n, rng)
    for i in range(n - 1, -1, -1):
        for k in range(i + 1, n):
            normal = rng.standard_normal()
            for j in range(k, n):
                sigma_root[i, j] -= normal * sigma_root[k, j]
        diagonal = math.sqrt(regression.line[i])
        for j in range(i, n):
            sigma_root[i, j] /= diagonal


@inner
def draw_coefficients(
    regression: WeightedRegression,
    frame: np.ndarray,
    vectors: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Draw Σ and B given an orthonormal ``frame``, whose β' is ``vectors``."""
    x_factor, coefficients, line = regression.x_factor, regression.coefficients, regression.line
    B, sigma_root = regression.B, regression.sigma_root
    (rank, q), (n, size) = frame.shape, coefficients.shape
    m = size - q - n
    _draw_sigma(regression, frame, rng, B[m:])
    for i in range(m + rank):
        for k in range(n):
            line[k] = rng.standard_normal()
        for j in range(n - 1, -1, -1):
            total = 0.0
            for k in range(j + 1):
                total += line[k] * sigma_root[k, j]
                if i >= m:
                    total += B[i, k] * regression.root[k, j]
            B[i, j] = total

    for j in range(n):
        for k in range(q):
            total = regression.explained[k, j]
            for i in range(rank):
                total -= vectors[i, k] * B[m + i, j]
            coefficients[j, m + k] = total
        for k in range(n):
            coefficients[j, m + q + k] = 1.0 if k == j else 0.0
        for i in range(m - 1, -1, -1):
            total = B[i, j]
            for k in range(i + 1, size):
                total += x_factor[i, k] * coefficients[j, k]
            B[i, j] = total / x_factor[i, i]
            coefficients[j, i] = -B[i, j]


@inner
def log_size(regression: WeightedRegression) -> float:
    """log|Σ| / n."""
    root, total = regression.sigma_root, 0.0
    for i in range(len(root)):
        total += 2 * math.log(root[i, i]) / len(root)
    return total


@inner
def standardize(regression: WeightedRegression) -> None:
    standardized, root = regression.standardized, regression.sigma_root
    for j in range(len(root)):
        for k in range(standardized.shape[1]):
            total = regression.coefficients[j, k]
            for i in range(j):
                total -= standardized[i, k] * root[i, j]
            standardized[j, k] = total / root[j, j]


@inner
def square_residuals(regression: WeightedRegression, squares: np.ndarray) -> float:
    """Fill ``squares`` with e'Σ⁻¹e by row, and return its sum over the dummy rows."""
    columns, coefficients = as_simd(regression.column_lanes), regression.standardized
    setting, x_rows = regression.setting[0], regression.x_rows
    (n, size), m, of_prior = coefficients.shape, len(x_rows), 0.0
    standardize(regression)
    for j in range(n):
        for i in range(size):
            total = 0.0
            for k in range(0 if i < m else m, size):
                entry = x_rows[i, k] if i < m else regression.zy_rows[setting, i - m, k - m]
                total += entry * coefficients[j, k]
            if i == 0 and len(regression.constant_scales):
                total *= regression.constant_scales[setting]
            of_prior += total * total
    line = as_simd(regression.lines)[0]
    for row in range(columns.shape[1]):
        square = 0.0
        for j in range(n):
            residual = 0.0
            for k in range(size - n + j + 1):  # later series play no part
                residual += coefficients[j, k] * columns[k, row]
            square += residual * residual
        line[row] = square
    for row in range(len(squares)):
        squares[row] = regression.line[row]
    return of_prior
