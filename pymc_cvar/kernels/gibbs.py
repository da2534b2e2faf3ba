"""Exact draws of Σ given β, and of B given β and Σ.

Σ = K'G G'K, with K the root of the residual cross-product at full rank and G lower triangular.
B is its conditional mean plus noise whose rows are N(0, Σ), mapped through the posterior factor.
Draws are made in batches, with the batch as the last axis of every working array: the matrices
are too small for vector instructions along their own axes.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_cvar.conjugate.reduction import Reduction
from pymc_cvar.kernels.jit import entry, inner
from pymc_cvar.kernels.matrices import copy, normalize, orthogonalize
from pymc_cvar.kernels.stream import Stream

BATCH = 32


class Gibbs(NamedTuple):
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
    frames: np.ndarray
    projector: np.ndarray
    root: np.ndarray
    bartlett: np.ndarray
    sigma_root: np.ndarray
    normals: np.ndarray
    noise: np.ndarray
    loadings: np.ndarray
    basis: np.ndarray
    product: np.ndarray
    gamma_noise: np.ndarray


def make_gibbs(reduction: Reduction, pivots: tuple[int, ...], batch: int = BATCH) -> Gibbs:
    n, m, q, rank = reduction.n, reduction.m, reduction.q, len(pivots)
    factor, x = reduction.factor, reduction.x
    gamma_root = np.linalg.inv(factor[x, x])
    from_frame = np.vstack([reduction.V, -gamma_root @ factor[x, reduction.z] @ reduction.V])
    explained_t = np.zeros((n, q))
    explained_t[:, :n] = reduction.residual_root.T * reduction.signal[:n]

    def room(rows: int, columns: int) -> np.ndarray:
        return np.zeros((rows, columns, batch))

    return Gibbs(
        nu=float(reduction.nu),
        signal=reduction.signal,
        order=np.array([*pivots, *(row for row in range(q) if row not in pivots)]),
        root_t=np.ascontiguousarray(reduction.residual_root.T),
        explained_t=explained_t,
        from_frame=np.ascontiguousarray(from_frame),
        gamma_mean=gamma_root @ factor[x, reduction.y],
        gamma_root=np.ascontiguousarray(gamma_root),
        frame=np.zeros((rank, q)),
        frames=room(q, rank),
        projector=room(n, q),
        root=room(n, n),
        bartlett=room(n, n),
        sigma_root=room(n, n),
        normals=room(m + rank, n),
        noise=room(m + rank, n),
        loadings=room(n, rank),
        basis=room(q + m, rank),
        product=room(q + m, n),
        gamma_noise=room(m, n),
    )


@inner
def _combine(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    """out = left right: one fixed matrix times a batch of matrices."""
    for i in range(left.shape[0]):
        for j in range(out.shape[1]):
            for s in range(out.shape[2]):
                out[i, j, s] = 0.0
            for k in range(left.shape[1]):
                weight = left[i, k]
                if weight != 0:
                    for s in range(out.shape[2]):
                        out[i, j, s] += weight * right[k, j, s]


@inner
def _multiply(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    """out = left right' for each member of a batch, over the shape of ``out``."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            for s in range(out.shape[2]):
                out[i, j, s] = 0.0
            for k in range(left.shape[1]):
                for s in range(out.shape[2]):
                    out[i, j, s] += left[i, k, s] * right[j, k, s]


@inner
def load_frame(gibbs: Gibbs, frame: np.ndarray, slot: int) -> None:
    """Condition one member of the batch on a cointegration space."""
    copy(frame, gibbs.frame)
    orthogonalize(gibbs.frame)
    if gibbs.signal[0] > 100:  # it would magnify what one pass leaves of the overlaps
        orthogonalize(gibbs.frame)
    for i in range(frame.shape[0]):
        square = 0.0
        for k in range(frame.shape[1]):
            square += gibbs.frame[i, k] * gibbs.frame[i, k]
        scale = 1 / math.sqrt(square)
        for k in range(frame.shape[1]):
            gibbs.frames[k, i, slot] = scale * gibbs.frame[i, k]


@inner
def draw_root(gibbs: Gibbs, rng: np.random.Generator) -> None:
    """Draw G: the Cholesky factor of S⋆ relative to K, over Bartlett's factor of a Wishart."""
    root, bartlett, signal = gibbs.root, gibbs.bartlett, gibbs.signal
    n, _, batch = root.shape
    # I − uu' is taken as its own square: a large signal would magnify the rounding in 1 − u².
    _multiply(gibbs.frames, gibbs.frames, gibbs.projector)
    for i in range(n):
        for s in range(batch):
            gibbs.projector[i, i, s] -= 1
    _multiply(gibbs.projector, gibbs.projector, bartlett)
    for j in range(n):
        for i in range(j, n):
            for s in range(batch):
                root[i, j, s] = signal[i] * signal[j] * bartlett[i, j, s] + (i == j)
            for k in range(j):
                for s in range(batch):
                    root[i, j, s] -= root[i, k, s] * root[j, k, s]
            if i == j:
                for s in range(batch):
                    root[j, j, s] = math.sqrt(max(root[j, j, s], 1.0))  # S⋆ is at least K'K
            else:
                for s in range(batch):
                    root[i, j, s] /= root[j, j, s]

    for j in range(n - 1, -1, -1):
        for s in range(batch):
            bartlett[j, j, s] = 1 / math.sqrt(2 * rng.standard_gamma((gibbs.nu - n + j + 1) / 2))
        for k in range(j + 1, n):
            for s in range(batch):
                bartlett[j, k, s] = rng.standard_normal()
        for i in range(j, n):
            for k in range(j + 1, i + 1):
                for s in range(batch):
                    root[i, j, s] -= root[i, k, s] * bartlett[j, k, s]
            for s in range(batch):
                root[i, j, s] *= bartlett[j, j, s]


@inner
def draw_noise(gibbs: Gibbs, root: np.ndarray, rng: np.random.Generator) -> None:
    """Draw the noise in B: independent rows with covariance root root'."""
    normals = gibbs.normals
    for i in range(normals.shape[0]):
        for j in range(normals.shape[1]):
            for s in range(normals.shape[2]):
                normals[i, j, s] = rng.standard_normal()
    _multiply(normals, root, gibbs.noise)


@inner
def draw_parameters(gibbs: Gibbs, rng: np.random.Generator) -> None:
    """Draw for the loaded frames: Σ to ``bartlett``, and Π' above its pull on Γ to ``product``."""
    _, rank, batch = gibbs.frames.shape
    m, n = gibbs.gamma_mean.shape
    draw_root(gibbs, rng)
    _combine(gibbs.root_t, gibbs.root, gibbs.sigma_root)
    _multiply(gibbs.sigma_root, gibbs.sigma_root, gibbs.bartlett)
    draw_noise(gibbs, gibbs.sigma_root, rng)

    _combine(gibbs.explained_t, gibbs.frames, gibbs.loadings)
    for j in range(n):
        for i in range(rank):
            for s in range(batch):
                gibbs.loadings[j, i, s] += gibbs.noise[m + i, j, s]
    _combine(gibbs.from_frame, gibbs.frames, gibbs.basis)
    _multiply(gibbs.basis, gibbs.loadings, gibbs.product)
    _combine(gibbs.gamma_root, gibbs.noise, gibbs.gamma_noise)


@inner
def read_coefficients(gibbs: Gibbs, slot: int, B: np.ndarray) -> None:
    """One member's B. The rows of Π' where β is the identity are α'."""
    q, rank, _ = gibbs.frames.shape
    m, n = gibbs.gamma_mean.shape
    for j in range(n):
        for i in range(m):
            mean = gibbs.gamma_mean[i, j] + gibbs.product[q + i, j, slot]
            B[i, j] = mean + gibbs.gamma_noise[i, j, slot]
        for i in range(rank):
            B[m + i, j] = gibbs.product[gibbs.order[i], j, slot]


@entry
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
    rng = stream.generator
    q, rank, batch = gibbs.frames.shape
    n = len(gibbs.root)
    for first in range(0, len(frames), batch):
        size = min(batch, len(frames) - first)
        for slot in range(size):
            load_frame(gibbs, frames[first + slot], slot)
        draw_parameters(gibbs, rng)
        for slot in range(size):
            draw = first + slot
            read_coefficients(gibbs, slot, B[draw])
            for i in range(n):
                for j in range(n):
                    Sigma[draw, i, j] = gibbs.bartlett[i, j, slot]
                for k in range(q):
                    Pi[draw, i, k] = gibbs.product[k, i, slot]
            for i in range(rank):
                for k in range(q):
                    gibbs.frame[i, k] = gibbs.basis[gibbs.order[k], i, slot]
            normalize(gibbs.frame)
            for i in range(rank):
                for k in range(q):
                    beta[draw, gibbs.order[k], i] = gibbs.frame[i, k]
