"""Exact draws of Σ given β, and of B given β and Σ.

Σ = K'G G'K, with K the root of the residual cross-product at full rank and G lower triangular.
B is its conditional mean plus noise whose rows are N(0, Σ), mapped through the posterior factor.
Draws are made side by side, one in each lane of the working arrays. See Sugita (2002).
"""

import math

import numpy as np

from pymc_cvar.conjugate.statistics import SufficientStatistics
from pymc_cvar.kernels.runtime.bundle import Bundle
from pymc_cvar.kernels.runtime.jit import inner, simd_entry
from pymc_cvar.kernels.runtime.linalg import cholesky, compose, multiply, normalize, orthonormalize
from pymc_cvar.kernels.runtime.simd import WIDTH, as_simd, simd_zeros
from pymc_cvar.kernels.runtime.stream import Stream
from pymc_cvar.kernels.runtime.variates import Counter, draw_chi_squares, new_counter, normal_pairs


class Gibbs(Bundle):
    """The fixed matrices of the conditionals, with scratch room; each thread needs its own."""

    nu: float
    signal: np.ndarray
    order: np.ndarray  # the rows of β, those of the identity block first
    root_t: np.ndarray  # K'
    explained_t: np.ndarray  # K' diag(signal): the posterior mean of Π V⁻ᵀ at full rank
    from_frame: np.ndarray  # V, above the change in Γ per unit of V⁻¹Π'
    gamma_mean: np.ndarray  # at Π = 0
    gamma_root: np.ndarray
    frame: np.ndarray
    vectors: np.ndarray
    frames: np.ndarray
    projector: np.ndarray
    root: np.ndarray
    bartlett: np.ndarray
    chi_squares: np.ndarray
    sigma_root: np.ndarray
    normals: np.ndarray
    noise: np.ndarray
    loadings: np.ndarray
    basis: np.ndarray
    product: np.ndarray
    B: np.ndarray


def make_gibbs(statistics: SufficientStatistics, pivots: tuple[int, ...]) -> Gibbs:
    n, m, q, rank = statistics.n, statistics.m, statistics.q, len(pivots)
    factor, x = statistics.factor, statistics.x
    gamma_root = np.linalg.inv(factor[x, x])
    from_frame = np.vstack([statistics.V, -gamma_root @ factor[x, statistics.z] @ statistics.V])
    explained_t = np.zeros((n, q))
    explained_t[:, :n] = statistics.residual_root.T * statistics.signal[:n]

    vectors = simd_zeros(rank, q)
    vectors[:] = np.eye(rank, q)[..., None]  # harmless in the lanes that get no frame
    return Gibbs(
        nu=float(statistics.nu),
        signal=statistics.signal,
        order=np.array([*pivots, *(row for row in range(q) if row not in pivots)]),
        root_t=np.ascontiguousarray(statistics.residual_root.T),
        explained_t=explained_t,
        from_frame=np.ascontiguousarray(from_frame),
        gamma_mean=gamma_root @ factor[x, statistics.y],
        gamma_root=np.ascontiguousarray(gamma_root),
        frame=np.zeros((rank, q)),
        vectors=vectors,
        frames=simd_zeros(q, rank),
        projector=simd_zeros(n, q),
        root=simd_zeros(n, n),
        bartlett=simd_zeros(n, n),
        chi_squares=simd_zeros(n),
        sigma_root=simd_zeros(n, n),
        normals=simd_zeros(m + rank, n),
        noise=simd_zeros(m + rank, n),
        loadings=simd_zeros(n, rank),
        basis=simd_zeros(q + m, rank),
        product=simd_zeros(n, q + m),
        B=simd_zeros(m + rank, n),
    )


@inner
def _fill_with_normals(out: np.ndarray, count: int, row: int, counter: Counter) -> None:
    """The last ``count`` places of a row of lanes."""
    for j in range(out.shape[1] - count, out.shape[1], 2):
        out[row, j], out[row, min(j + 1, out.shape[1] - 1)] = normal_pairs(counter)


@inner
def load_frame(gibbs: Gibbs, frame: np.ndarray, lane: int) -> None:
    """Condition one lane on a cointegration space."""
    for i in range(frame.shape[0]):
        for k in range(frame.shape[1]):
            gibbs.vectors[i, k, lane] = frame[i, k]


@inner
def draw_root(gibbs: Gibbs, rng: np.random.Generator) -> None:
    """Draw G: the Cholesky factor of S⋆ relative to K, over Bartlett's factor of a Wishart."""
    root, bartlett, signal = as_simd(gibbs.root), as_simd(gibbs.bartlett), gibbs.signal
    frames, projector, n = as_simd(gibbs.frames), as_simd(gibbs.projector), len(gibbs.root)
    vectors, counter = as_simd(gibbs.vectors), new_counter(rng.random())
    orthonormalize(vectors, 1 + (signal[0] > 100))
    for i in range(vectors.shape[0]):
        for k in range(vectors.shape[1]):
            frames[k, i] = vectors[i, k]
    # I − uu' is taken as its own square: a large signal would magnify the rounding in 1 − u².
    multiply(frames, frames, projector)
    for i in range(n):
        projector[i, i] -= 1
    multiply(projector, projector, bartlett)
    for j in range(n):
        for i in range(j, n):
            bartlett[i, j] *= signal[i] * signal[j]
        bartlett[j, j] += 1
    cholesky(bartlett, root, 1.0)  # S⋆ is at least K'K

    chi_squares = as_simd(gibbs.chi_squares)
    for j in range(n):
        chi_squares[j] = gibbs.nu - n + j + 1
    draw_chi_squares(gibbs.chi_squares, n * WIDTH, rng)
    for j in range(n - 1, -1, -1):
        scale = 1 / math.sqrt(chi_squares[j])
        _fill_with_normals(bartlett, n - j - 1, j, counter)
        for i in range(j, n):
            total = root[i, j]
            for k in range(j + 1, i + 1):
                total -= root[i, k] * bartlett[j, k]
            root[i, j] = scale * total


@inner
def draw_noise(gibbs: Gibbs, root: np.ndarray, rng: np.random.Generator) -> None:
    """Draw the noise in B: independent rows with covariance root root'."""
    normals, counter = as_simd(gibbs.normals), new_counter(rng.random())
    for i in range(len(normals)):
        _fill_with_normals(normals, len(root), i, counter)
    multiply(normals, as_simd(root), as_simd(gibbs.noise))


@inner
def draw_parameters(gibbs: Gibbs, rng: np.random.Generator) -> None:
    """Draw for the loaded frames: Σ to ``bartlett``, ``B``, and Π to the left of ``product``."""
    frames, sigma_root = as_simd(gibbs.frames), as_simd(gibbs.sigma_root)
    noise, loadings, B = as_simd(gibbs.noise), as_simd(gibbs.loadings), as_simd(gibbs.B)
    basis, product = as_simd(gibbs.basis), as_simd(gibbs.product)
    (q, rank), (m, n) = frames.shape, gibbs.gamma_mean.shape
    draw_root(gibbs, rng)
    compose(gibbs.root_t, as_simd(gibbs.root), sigma_root)
    multiply(sigma_root, sigma_root, as_simd(gibbs.bartlett))
    draw_noise(gibbs, gibbs.sigma_root, rng)

    compose(gibbs.explained_t, frames, loadings)
    for j in range(n):
        for i in range(rank):
            loadings[j, i] += noise[m + i, j]
    compose(gibbs.from_frame, frames, basis)
    multiply(loadings, basis, product)
    compose(gibbs.gamma_root, noise[:m], B[:m])
    for j in range(n):
        for i in range(m):
            B[i, j] += gibbs.gamma_mean[i, j] + product[j, q + i]
        for i in range(rank):  # the columns of Π where β is the identity are α
            B[m + i, j] = product[j, gibbs.order[i]]


@inner
def _unload(lanes: np.ndarray, first: int, count: int, out: np.ndarray) -> None:
    """Copy ``count`` lanes to as many draws of ``out``."""
    for lane in range(count):
        for i in range(out.shape[1]):
            for j in range(out.shape[2]):
                out[first + lane, i, j] = lanes[i, j, lane]


@simd_entry
def complete(
    gibbs: Gibbs,
    frames: np.ndarray,
    stream: Stream,
    beta: np.ndarray,
    B: np.ndarray,
    Sigma: np.ndarray,
    Pi: np.ndarray,
) -> None:
    """Fill in the normalised β and a draw of everything else for each frame."""
    rng, order = stream.generator, gibbs.order
    basis, beta_t = as_simd(gibbs.basis), as_simd(gibbs.vectors)
    rank, q = beta_t.shape
    for first in range(0, len(frames), WIDTH):
        count = min(WIDTH, len(frames) - first)
        for lane in range(count):
            load_frame(gibbs, frames[first + lane], lane)
        draw_parameters(gibbs, rng)
        for i in range(rank):
            for k in range(q):
                beta_t[i, k] = basis[order[k], i]
        normalize(beta_t)
        for i in range(rank):
            for k in range(q):
                basis[order[k], i] = beta_t[i, k]
        _unload(gibbs.basis, first, count, beta)
        _unload(gibbs.B, first, count, B)
        _unload(gibbs.bartlett, first, count, Sigma)
        _unload(gibbs.product, first, count, Pi)
