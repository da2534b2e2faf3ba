"""The prior of a screen's hypotheses, estimated from the baskets themselves by EM.

A basket has rank r > 0 with probability π_r. With probability π₀ it has no relation, and then its
series i is stationary alone with probability a_i, which is the same in every basket that holds it.
One share for all the series would not do: the few that look stationary make most false finds.
See Dempster, Laird and Rubin (1977).
"""

from typing import NamedTuple

import numpy as np

from pymc_cvar.batch.columns import posterior_of
from pymc_cvar.batch.engine.results import BatchResults, alone_sets

# Each rank is given this much of a basket, so that none is ruled out.
RANK_COUNT = 0.5
# Each series is given this many baskets in which it is like the average series.
_SERIES_COUNT, _FIRST_CHANCE = 1.0, 0.05
# The search ends when no π moves by this share of itself, and no a by this much.
_TOLERANCE, _MOST_STEPS = 2e-4, 1000
_CHUNK = 2**14


class Learnt(NamedTuple):
    """π, and each basket's posterior: of its ranks, and then of the sets in `alone_sets`."""

    rank_prior: np.ndarray
    posterior: np.ndarray


def learn(found: BatchResults, members: np.ndarray) -> Learnt:
    """Where ``found`` has no evidence for series alone, every a_i is zero."""
    n, series, fitted = members.shape[1], int(members.max()) + 1, found.fitted
    sets = [*alone_sets(n), tuple(range(n))] if found.alone.size else []
    factors = posterior_of(np.hstack([found.log_factors, found.alone]), np.ones(1))
    factors[~fitted] = 0
    parts = [slice(first, first + _CHUNK) for first in range(0, len(members), _CHUNK)]
    prior, chances = np.full(n + 1, 1 / (n + 1)), np.full(series, _FIRST_CHANCE * bool(sets))

    for _ in range(_MOST_STEPS):
        counts, (stationary, unrelated) = np.full(n + 1, RANK_COUNT), np.zeros((2, series))
        for part in parts:
            ranks, alone = _shares(factors[part], members[part], sets, prior, chances)
            ranks[0] += alone.sum(axis=0)
            counts += ranks.sum(axis=1)
            for place, column in enumerate(members[part].T if sets else []):
                holding = alone[[place in each for each in sets]].sum(axis=0)
                stationary += np.bincount(column, holding, series)
                unrelated += np.bincount(column, ranks[0], series)
        before = prior, chances
        prior = counts / counts.sum()
        if sets:
            average = (stationary.sum() + RANK_COUNT) / (unrelated.sum() + 2 * RANK_COUNT)
            chances = (stationary + _SERIES_COUNT * average) / (unrelated + _SERIES_COUNT)
        if max(abs(prior / before[0] - 1).max(), abs(chances - before[1]).max()) < _TOLERANCE:
            break

    for part in parts:
        ranks, alone = _shares(factors[part], members[part], sets, prior, chances)
        ranks[n] += alone[-1:].sum(axis=0)
        factors[part] = np.vstack([ranks, alone[:-1]]).T
    factors[~fitted] = np.nan
    return Learnt(prior, factors)


def _shares(
    factors: np.ndarray,
    members: np.ndarray,
    sets: list[tuple[int, ...]],
    prior: np.ndarray,
    chances: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The posterior, by rank and by set, and then by basket. The last set is all the series."""
    n = members.shape[1]
    ranks = np.multiply(factors.T[: n + 1], prior[:, None], order="C")
    chance = chances.take(members.T)
    none_alone, odds = (1 - chance).prod(axis=0), chance / (1 - chance)
    alone = np.empty((len(sets), len(factors)))
    for row, each in enumerate(sets):
        evidence = factors[:, n if len(each) == n else n + 1 + row]
        alone[row] = prior[0] * none_alone * odds[list(each)].prod(axis=0) * evidence
    ranks[0] *= none_alone
    # A failed basket has factors of zero, and so no share in anything.
    scale = 1 / np.maximum(ranks.sum(axis=0) + alone.sum(axis=0), np.finfo(float).tiny)
    return ranks * scale, alone * scale
