"""What the draws say of the cointegration space, judged the same way in any units."""

from collections.abc import Callable, Sequence

import numpy as np

from pymc_cvar.analysis.row_precisions import weighted_design
from pymc_cvar.conjugate.normalization import best_pivots, normalize
from pymc_cvar.conjugate.restrictions.hypothesis import Hypothesis
from pymc_cvar.design.outliers.pilot import pilot_design
from pymc_cvar.design.regression import Design
from pymc_cvar.results.draws import Draws
from pymc_cvar.results.thinning import flatten

# A normalisation is judged by the 1% of draws in which it is nearest to singular. It is poor if
# those are this many times nearer than its median draw, and than the same 1% of another.
_TAIL, _CLEAR_GAIN = 0.01, 4.0
# It is poor too if this share of draws give its series the other sign, so that β passes through
# infinity among them, and another has less than half that share.
_WRONG_SIGNS = 0.1
# In standard errors, how far the weakest adjustment must stand above the typical size of noise.
_NOISE_MARGIN = 0.25
# Relative differences below this are rounding.
ROUNDING = 1e-10


def series_scales(design: Design) -> np.ndarray:
    if design.has_gaps:  # the pilot's factor counts how much the gaps vary
        changes = pilot_design(design).factor[:, -design.n :]
        return np.asarray(np.linalg.norm(changes, axis=0) / np.sqrt(design.t))
    return design.Y.std(axis=0)


def mean_space(posterior: Draws) -> np.ndarray:
    """A basis of the space whose projection is nearest the mean projection (Villani 2006).

    Angles are those between the spreads themselves, so neither units nor normalisation matter.
    """
    root = _levels_root(posterior)
    frames = np.linalg.qr(root @ flatten(posterior.beta))[0]
    vectors = np.linalg.eigh(np.tensordot(frames, frames, axes=([0, 2], [0, 2])))[1]
    return np.linalg.solve(root, vectors[:, ::-1][:, : posterior.rank])


def is_as_written(posterior: Draws) -> bool:
    """Whether β has the form that a restriction gave it, and no identity on its pivots."""
    block = posterior.beta[:, :, list(posterior.record.pivots)]
    return not np.allclose(block, np.eye(posterior.rank), rtol=0, atol=1e-8)


def hypothesis_of(posterior: Draws) -> Hypothesis | None:
    restriction = posterior.record.restriction
    if restriction is None:
        return None
    return Hypothesis.of(restriction, posterior.design, posterior.rank)


def written_hypothesis(posterior: Draws) -> Hypothesis | None:
    """The restriction, if the relations have the form that it gave them."""
    hypothesis = hypothesis_of(posterior) if posterior.rank else None
    if hypothesis and (hypothesis.is_written(posterior.beta[0, 0]) or is_as_written(posterior)):
        return hypothesis
    return None


def reported_space(posterior: Draws) -> np.ndarray:
    """`mean_space` in the form of the draws of β."""
    space = mean_space(posterior)
    if hypothesis := written_hypothesis(posterior):
        return hypothesis.as_written(space)
    return normalize(space, posterior.record.pivots)


def preferred_pivots(posterior: Draws) -> tuple[int, ...]:
    """The series on which the normalisation keeps furthest from singular, over the draws."""
    return _Normalizations(posterior).best() if _can_choose(posterior) else posterior.record.pivots


def better_pivots(posterior: Draws) -> tuple[int, ...] | None:
    """`preferred_pivots`, if the present ones are poor and those are clearly better."""
    if not _can_choose(posterior):
        return None
    choices, current = _Normalizations(posterior), posterior.record.pivots
    best, present = choices.best(), volumes(choices.frames, current)
    rival = min(np.median(present), _tail(volumes(choices.frames, best)))
    return best if _CLEAR_GAIN * _tail(present) < rival or choices.is_surer(best, current) else None


def _can_choose(posterior: Draws) -> bool:
    # A restriction can force a pivot on a term that is not a series.
    n, pivots = posterior.design.n, posterior.record.pivots
    return 0 < len(pivots) < n and max(pivots) < n


class _Normalizations:
    """The signed volume of each draw's cointegrating vectors on any set of series."""

    def __init__(self, posterior: Draws) -> None:
        design, centre, root = posterior.design, mean_space(posterior), _levels_root(posterior)
        scales, beta = series_scales(design)[:, None], flatten(posterior.beta)
        self.starts = posterior.record.pivots, best_pivots(centre[: design.n] * scales)
        self.frames = scaled_frames(posterior)
        # A basis has no sign of its own, so each is turned to agree with the mean space.
        signs = np.linalg.slogdet((root @ centre).T @ (root @ beta))[0]
        signs *= np.linalg.slogdet(self.frames.mT @ (beta[:, : design.n] * scales))[0]
        self.frames[..., 0] *= np.where(signs < 0, -1.0, 1.0)[:, None]

    def best(self) -> tuple[int, ...]:
        start = max(self.starts, key=lambda rows: _tail(volumes(self.frames, rows)))
        widest = self._climb(start, lambda signed: _tail(np.abs(signed)))
        if self._sureness_of(widest) > 1 - _WRONG_SIGNS:
            return widest
        surest = self._climb(widest, _sureness)
        return surest if self.is_surer(surest, widest) else widest

    def is_surer(self, pivots: Sequence[int], other: Sequence[int]) -> bool:
        few, many = 1 - self._sureness_of(pivots), 1 - self._sureness_of(other)
        noise = 3 * np.sqrt(many / len(self.frames))
        return bool(many > max(_WRONG_SIGNS, 2 * few, few + noise))

    def _sureness_of(self, pivots: Sequence[int]) -> float:
        return float(_sureness(np.linalg.det(self.frames[:, list(pivots)])))

    def _climb(
        self, start: Sequence[int], merit: Callable[[np.ndarray], np.ndarray]
    ) -> tuple[int, ...]:
        """Swap one series at a time for as long as that raises the ``merit`` of the volumes."""
        pivots = list(start)
        while True:
            # By Cramer's rule, each entry of β̃ is the factor by which one swap changes the volume.
            present = np.linalg.det(self.frames[:, pivots])
            swapped = merit(present[:, None, None] * normalize(self.frames, pivots))
            row, relation = np.unravel_index(swapped.argmax(), swapped.shape)
            if not swapped[row, relation] > 1.01 * merit(present):
                return tuple(sorted(pivots))
            pivots[relation] = int(row)


def scaled_frames(posterior: Draws) -> np.ndarray:
    """An orthonormal basis of each draw's β on the series, in units of their changes."""
    design = posterior.design
    return np.linalg.qr(flatten(posterior.beta)[:, : design.n] * series_scales(design)[:, None])[0]


def volumes(frames: np.ndarray, pivots: Sequence[int]) -> np.ndarray:
    """How fully some series enter each space: from 0, where β cannot be solved for them, to 1."""
    return np.abs(np.linalg.det(frames[:, list(pivots)]))


def whitened_adjustment(posterior: Draws) -> np.ndarray:
    """The mean of Π, as the effect on the changes of orthonormal combinations of the levels."""
    whitened = _levels_root(posterior) @ flatten(posterior.beta)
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
    hypothesis, directions = hypothesis_of(posterior), design.n
    if hypothesis and hypothesis.adjustment is not None:
        directions = hypothesis.adjustment.shape[1]
    return bool(weakest < np.sqrt(directions - rank + 1) + np.sqrt(searched) + _NOISE_MARGIN)


def varies(values: np.ndarray) -> np.ndarray:
    """Which elements differ between draws by more than rounding."""
    return np.ptp(values, axis=(0, 1)) > ROUNDING * np.abs(values).max(axis=(0, 1))


def _sureness(signed: np.ndarray) -> np.ndarray:
    """The share of draws that have the commoner sign."""
    return np.maximum(np.mean(signed > ROUNDING, axis=0), np.mean(signed < -ROUNDING, axis=0))


def _tail(values: np.ndarray) -> np.ndarray:
    return np.quantile(values, _TAIL, axis=0)


def _levels_root(posterior: Draws) -> np.ndarray:
    """The triangular factor of Z with X partialled out."""
    design = weighted_design(posterior)
    z = slice(design.m, design.m + design.q)
    return design.factor[z, z]
