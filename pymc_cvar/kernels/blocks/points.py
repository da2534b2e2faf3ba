"""The kernels' draws in the coordinates of a PyMC point, one in each lane.

Σ is held as √ν times the lower triangle of √ν G, row by row, with its diagonal in logs; B as √ν
times its noise relative to K. Both are then about standard normal.
"""

import math

import numpy as np

from pymc_cvar.kernels.blocks.gibbs import Gibbs, draw_noise, draw_root, load_frame
from pymc_cvar.kernels.runtime.jit import simd_entry
from pymc_cvar.kernels.runtime.linalg import multiply, normalize
from pymc_cvar.kernels.runtime.stream import Stream


@simd_entry
def draw_points(
    gibbs: Gibbs,
    frames: np.ndarray,
    new_sigma: bool,
    stream: Stream,
    sigma: np.ndarray,
    noise: np.ndarray,
) -> None:
    """Draw each ``sigma`` given its frame, or read it; then draw each ``noise``."""
    rng, root, scale = stream.generator, gibbs.root, math.sqrt(gibbs.nu)
    if new_sigma:
        for lane in range(len(frames)):
            load_frame(gibbs, frames[lane], lane)
        draw_root(gibbs, rng)
    for lane in range(len(sigma)):
        for i in range(len(root)):
            for j in range(i + 1):
                place = i * (i + 1) // 2 + j
                if new_sigma:
                    relative = scale * root[i, j, lane]
                    sigma[lane, place] = scale * (math.log(relative) if i == j else relative)
                else:
                    relative = sigma[lane, place] / scale
                    root[i, j, lane] = (math.exp(relative) if i == j else relative) / scale
    draw_noise(gibbs, root, rng)
    for lane in range(len(noise)):
        for i in range(noise.shape[1]):
            for j in range(noise.shape[2]):
                noise[lane, i, j] = scale * gibbs.noise[i, j, lane]


@simd_entry
def read_beta_free(V: np.ndarray, frames: np.ndarray, out: np.ndarray) -> None:
    beta_t = np.empty(frames.shape[1:])
    for draw in range(len(frames)):
        multiply(frames[draw], V, beta_t)
        normalize(beta_t)
        for i in range(out.shape[1]):
            for j in range(out.shape[2]):
                out[draw, i, j] = beta_t[j, len(beta_t) + i]
