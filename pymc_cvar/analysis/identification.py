"""What the draws say of the cointegration space, judged the same way in any units."""

import numpy as np

from pymc_cvar.analysis.thinning import flatten
from pymc_cvar.conjugate.normalization import best_pivots
from pymc_cvar.data.design import Design
from pymc_cvar.results.draws import Draws

# A normalisation is poor if this share of draws is on the far side of a singular one,
# and another is this many times further from singular.
_CROSSING_SHARE, _CLEAR_GAIN = 0.01, 2.0
# In standard errors, how far the weakest adjustment must stand above the typical size of noise.
_NOISE_MARGIN = 0.25


def series_scales(design: Design) -> np.ndarray:
    return design.Y.std(axis=0)


def mean_space(posterior: Draws) -> np.ndarray:
    """A basis of the space whose projection is nearest the mean projection (Villani 2006).

    Angles are those between the spreads themselves, so neither units nor normalisation matter.
    """
    root = _levels_root(posterior.design)
    frames = np.linalg.qr(root @ flatten(posterior.beta))[0]
    vectors = np.linalg.eigh(np.tensordot(frames, frames, axes=([0, 2], [0, 2])))[1]
    return np.linalg.solve(root, vectors[:, ::-1][:, : posterior.rank])


def preferred_pivots(posterior: Draws) -> tuple[int, ...]:
    """The series that weigh most in the mean space."""
    design, current = posterior.design, posterior.record.pivots
    # A restriction can force a pivot on a term that is not a series.
    if not current or max(current) >= design.n:
        return current
    return best_pivots(mean_space(posterior)[: design.n] * series_scales(design)[:, None])


def pivot_volumes(posterior: Draws, pivots: tuple[int, ...]) -> np.ndarray:
    """How fully some series enter each draw's space: a determinant from −1 to 1, 0 if singular."""
    design = posterior.design
    scaled = flatten(posterior.beta)[:, : design.n] * series_scales(design)[:, None]
    return np.linalg.det(np.linalg.qr(scaled)[0][:, list(pivots)])


def better_pivots(posterior: Draws) -> tuple[int, ...] | None:
    """The preferred pivots, if the present ones are poor and those are clearly better."""
    current, best = posterior.record.pivots, preferred_pivots(posterior)
    if set(best) == set(current):
        return None
    present, possible = pivot_volumes(posterior, current), pivot_volumes(posterior, best)
    # The product is free of the sign of the basis; where it crosses zero, β̃ passes through ∞.
    positive = np.mean(present * possible > 0)
    crosses = min(positive, 1 - positive) > _CROSSING_SHARE
    gains = np.median(np.abs(possible)) > _CLEAR_GAIN * np.median(np.abs(present))
    return best if crosses and gains else None


def whitened_adjustment(posterior: Draws) -> np.ndarray:
    """The mean of Π, as the effect on the changes of orthonormal combinations of the levels."""
    whitened = _levels_root(posterior.design) @ flatten(posterior.beta)
    return np.mean(flatten(posterior.alpha) @ whitened.mT, axis=0)


def has_weak_adjustment(posterior: Draws) -> bool:
    """Whether some combination of the columns of α is no larger than noise would make it."""
    design, rank = posterior.design, posterior.rank
    if rank == 0:
        return False
    root = np.linalg.cholesky(flatten(posterior.Sigma).mean(axis=0))
    scale = series_scales(design)[:, None]
    standardized = np.linalg.solve(root / scale, whitened_adjustment(posterior) / scale)
    weakest = np.linalg.svd(standardized, compute_uv=False)[rank - 1]
    # Without that relation this is the largest singular value of a block of unit noise.
    searched = design.q - rank + 1 if varies(posterior.beta).any() else 1
    return bool(weakest < np.sqrt(design.n - rank + 1) + np.sqrt(searched) + _NOISE_MARGIN)


def varies(values: np.ndarray) -> np.ndarray:
    """Which elements differ between draws by more than rounding."""
    return np.ptp(values, axis=(0, 1)) > 1e-12 * np.abs(values).max(axis=(0, 1))


def _levels_root(design: Design) -> np.ndarray:
    """The triangular factor of Z with X partialled out."""
    z = slice(design.m, design.m + design.q)
    return design.factor[z, z]
