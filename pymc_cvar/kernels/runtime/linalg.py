"""Linear algebra on matrices too small for LAPACK to pay. A frame's vectors are its rows.

All but `eliminate` and `solve_rows` take matrices of lanes as well as of floats.
"""

import math

import numpy as np

from pymc_cvar.kernels.runtime.jit import inner
from pymc_cvar.kernels.runtime.simd import where_positive


@inner
def copy(source: np.ndarray, out: np.ndarray) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = source[i, j]


@inner
def multiply(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    """out = left right', over the shape of ``out``."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            total = 0.0
            for k in range(right.shape[1]):
                total += left[i, k] * right[j, k]
            out[i, j] = total


@inner
def compose(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    """out = left right. ``left`` is of floats, and the zeros that begin its rows cost nothing."""
    for i in range(out.shape[0]):
        first = 0
        while first < right.shape[0] and left[i, first] == 0:
            first += 1
        for j in range(out.shape[1]):
            total = 0.0
            for k in range(first, right.shape[0]):
                total += left[i, k] * right[k, j]
            out[i, j] = total


@inner
def orthogonalize(frame: np.ndarray, triangle: np.ndarray | None = None) -> float:
    """Modified Gram-Schmidt in place, without rescaling. Returns log|frame frame'| as it was.

    Given a ``triangle``, it writes R of the QR decomposition there instead, which is as accurate
    as Householder's. A vector of zeros then gives a row of zeros.
    """
    rank, q = frame.shape
    log_volume, volume = 0.0, 1.0
    for i in range(rank):
        square = 0.0
        for k in range(q):
            square += frame[i, k] * frame[i, k]
        if triangle is not None:
            triangle[i, i] = math.sqrt(square)
            square = where_positive(square, square, 1.0)
        for j in range(i + 1, rank):
            overlap = 0.0
            for k in range(q):
                overlap += frame[i, k] * frame[j, k]
            overlap /= square
            for k in range(q):
                frame[j, k] -= overlap * frame[i, k]
            if triangle is not None:
                triangle[i, j] = overlap * triangle[i, i]
        if triangle is None:
            volume *= square
            if not 1e-50 < volume < 1e50:
                log_volume, volume = log_volume + math.log(volume), 1.0
    return log_volume + math.log(volume)


@inner
def orthonormalize(frame: np.ndarray, passes: int = 2) -> None:
    """Two passes by default, as a large signal would magnify what one leaves of the overlaps."""
    for _ in range(passes):
        orthogonalize(frame)
    for i in range(frame.shape[0]):
        square = 0.0
        for k in range(frame.shape[1]):
            square += frame[i, k] * frame[i, k]
        scale = 1 / math.sqrt(square)
        for k in range(frame.shape[1]):
            frame[i, k] *= scale


@inner
def normalize(frame: np.ndarray) -> float:
    """Change basis in place to [I, x]. Returns log|det| of the leading block as it was."""
    rank, q = frame.shape
    log_determinant, determinant = 0.0, 1.0
    for i in range(rank):
        for j in range(i + 1, rank):
            gain = abs(frame[j, i]) - abs(frame[i, i])
            if not gain <= 0:  # the larger pivot goes up
                for k in range(i, q):
                    upper, lower = frame[i, k], frame[j, k]
                    frame[i, k] = where_positive(gain, lower, upper)
                    frame[j, k] = where_positive(gain, upper, lower)
        pivot = frame[i, i]
        for k in range(i + 1, q):
            frame[i, k] /= pivot
        frame[i, i] = 1.0
        for j in range(rank):
            if j != i:
                factor = frame[j, i]
                for k in range(i, q):
                    frame[j, k] -= factor * frame[i, k]
        determinant *= abs(pivot)
        if not 1e-50 < determinant < 1e50:
            log_determinant, determinant = log_determinant + math.log(determinant), 1.0
    return log_determinant + math.log(determinant)


@inner
def cholesky(matrix: np.ndarray, out: np.ndarray, least_pivot: float) -> None:
    """The lower factor, from the lower triangle, with pivots raised to ``least_pivot``.

    If that is zero, a pivot that is lost in rounding gives a zero column.
    """
    rounding = 0.0 if least_pivot > 0 else 1e-14
    for j in range(matrix.shape[0]):
        scale = 0.0
        for i in range(j, matrix.shape[0]):
            total = matrix[i, j]
            for k in range(j):
                total -= out[i, k] * out[j, k]
            if i == j:
                total = max(total, least_pivot)
                scale = where_positive(total - rounding * matrix[j, j], 1 / math.sqrt(total), 0.0)
            out[i, j] = total * scale


@inner
def solve_rows(lower: np.ndarray, rows: np.ndarray) -> float:
    """Replace each row v by lower⁻¹ v. Returns the sum of their squares."""
    squares = 0.0
    for row in range(rows.shape[0]):
        for i in range(lower.shape[0]):
            total = rows[row, i]
            for k in range(i):
                total -= lower[i, k] * rows[row, k]
            rows[row, i] = total / lower[i, i]
            squares += rows[row, i] * rows[row, i]
    return squares


@inner
def eliminate(matrix: np.ndarray, count: int) -> None:
    """The first ``count`` rows of a Cholesky factorisation in place, on the upper triangle.

    Unlike `cholesky` it can stop early, and leaves the Schur complement in the other rows.
    """
    size = len(matrix)
    for j in range(count):
        scale = 1 / math.sqrt(matrix[j, j])
        for k in range(j, size):
            matrix[j, k] *= scale
        for i in range(j + 1, size):
            share, pivot_row, row = matrix[j, i], matrix[j, i:], matrix[i, i:]
            for k in range(len(row)):
                row[k] -= share * pivot_row[k]


@inner
def rotate_rows(rows: np.ndarray, i: int, j: int, cosine: float, sine: float) -> None:
    for k in range(rows.shape[1]):
        first, second = rows[i, k], rows[j, k]
        rows[i, k], rows[j, k] = cosine * first - sine * second, sine * first + cosine * second
