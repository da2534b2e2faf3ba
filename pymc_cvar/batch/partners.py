"""Let a series' best partner explain it first, so that it does not look related to strangers.

Where a relation undoes much of a series' changes, that series seems to return to any walk that
lies near its trend. So its other pairs are fitted again with its permanent component, which a true
partner follows as well. See Gonzalo and Granger (1995).
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from pymc_cvar.batch.empirical_bayes import RANK_COUNT, Learnt
from pymc_cvar.batch.engine.basket_fits import BasketFits
from pymc_cvar.batch.engine.results import BatchResults, Outputs
from pymc_cvar.batch.engine.runner import Runner
from pymc_cvar.tables.reading import WideTable

# Fewer pairs than this are too few to learn two more priors from.
_FEWEST_PAIRS = 20
# A series is replaced if it has a partner at these log odds, and less than this share of the
# variance of its changes is permanent.
_SURE, _PERMANENT_SHARE = 4.0, 0.75
# Of its best few partners whose log odds are this close, it takes the one that explains most.
_RIVALS, _CLOSE = 3, 0.75
# Pairs above this probability are fitted again: the best few, or else that share of the screen.
_LEAST_PROBABILITY, _FEW, _SHARE = 0.05, 256, 0.05
_STEPS = 50


def explained_by_partners(
    fits: BasketFits, found: BatchResults, learnt: Learnt, runner: Runner
) -> np.ndarray | float:
    """The part of each pair's probability of rank 1 that it owes to a series' best partner."""
    members, (prior, posterior) = fits.members, learnt
    if members.shape[1] != 2 or len(members) < _FEWEST_PAIRS:
        return 0.0
    log_prior = np.log(prior[1] / prior[0])
    series, links = _best_links(found, members, log_prior)
    levels = fits.wide.series.values
    spreads = (levels[:, members[links]] * found.vectors[links]).sum(axis=2)
    permanent, share = _permanent_components(levels[:, series], spreads)
    order = np.argsort(share)[: (share < _PERMANENT_SHARE).sum()]
    chosen = np.sort(order[np.unique(series[order], return_index=True)[1]])
    if not len(chosen):
        return 0.0
    series, links, permanent = series[chosen], links[chosen], permanent[:, chosen]

    pairs = _with_replacements(members, series, links, len(fits.wide.names))
    related, further = posterior[:, 1], (pairs != members).any(axis=1)
    with np.errstate(divide="ignore"):
        before = np.log(related) - np.log(posterior[:, 0] + posterior[:, 2:].sum(axis=1))
    again = np.flatnonzero(further & (related > _LEAST_PROBABILITY))
    again = again[np.argsort(-before[again])[: max(_FEW, int(_SHARE * len(members)))]]
    if not len(again):
        return 0.0
    wide = _with_columns(fits.wide, series, permanent)
    refits = replace(fits, outputs=Outputs(warnings=False), wide=wide, members=pairs[again])
    after = before - log_prior
    after[again] = np.fmin(after[again], refits.run(runner).log_factors[:, 1])

    # False finds swelled the prior, and further partners may be rarer or commoner than first ones.
    for kind in (further & found.fitted, ~further & found.fitted):
        after[kind] += _log_prior_odds(after[kind], log_prior)
    return np.clip(expit(-after) - expit(-before), 0, related)  # type: ignore[no-any-return]


def _best_links(
    found: BatchResults, members: np.ndarray, log_prior: float
) -> tuple[np.ndarray, np.ndarray]:
    """The series that surely have a partner, once for each of their best pairs, strongest first.

    A relation must beat "one of the two is stationary" as well as "there is none".
    """
    links = np.flatnonzero(found.log_factors[:, 1] + log_prior > _SURE)
    odds = found.log_factors[links, 1] + log_prior - found.alone[links].max(axis=1, initial=0)
    order = np.argsort(-odds)[: (odds > _SURE).sum()].repeat(2)
    series, odds = members[links[order[::2]]].ravel(), odds[order]
    by_series = pd.Series(odds).groupby(series)
    best = (by_series.cumcount() < _RIVALS) & (odds >= _CLOSE * by_series.transform("first"))
    return series[best], links[order[best]]


def _permanent_components(levels: np.ndarray, spreads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each series less its part of the spread, and the share of its changes' variance that is left.

    Where the spread is unknown it counts as zero, so the series keeps its own gaps.
    """

    def centred(values: np.ndarray) -> np.ndarray:
        known = np.isfinite(values)
        return np.where(known, values - values.sum(axis=0, where=known) / known.sum(axis=0), 0)

    with np.errstate(divide="ignore", invalid="ignore"):
        time, gaps = centred(np.arange(len(levels))[:, None] + 0 * spreads), centred(spreads)
        gaps -= time * (time * gaps).sum(axis=0) / (time**2).sum(axis=0)
        closing = centred(np.diff(spreads, axis=0))
        changes = centred(np.diff(levels + 0 * spreads, axis=0))
        part = (changes * gaps[:-1]).sum(axis=0) / (closing * gaps[:-1]).sum(axis=0)
        share = ((changes - part * closing) ** 2).sum(axis=0) / (changes**2).sum(axis=0)
    return levels - part * gaps, share


def _with_replacements(
    members: np.ndarray, series: np.ndarray, links: np.ndarray, width: int
) -> np.ndarray:
    """The pairs, with column ``width + i`` for ``series[i]`` except beside its own partner."""
    columns, partners = np.arange(width, dtype=members.dtype), np.full(width, -1, members.dtype)
    columns[series] = width + np.arange(len(series))
    partners[series] = members[links].sum(axis=1) - series
    theirs = partners[members]
    pairs = np.where(theirs == members[:, ::-1], members, columns[members])
    # With one partner, two series would get one trend. The less sure of them stays as it is.
    alike = np.flatnonzero((theirs[:, 0] == theirs[:, 1]) & (theirs[:, 0] >= 0))
    weaker = pairs[alike].argmax(axis=1)
    pairs[alike, weaker] = members[alike, weaker]
    return pairs


def _with_columns(wide: WideTable, like: np.ndarray, values: np.ndarray) -> WideTable:
    """The table with more series, which have the gaps of those at ``like``."""
    names = (*wide.names, *(f"the trend of {wide.names[j]}" for j in like))
    series = wide.series._replace(values=np.hstack([wide.series.values, values]), names=names)
    return replace(wide.take([*range(len(wide.names)), *like.tolist()]), series=series)


def _log_prior_odds(log_factors: np.ndarray, start: float) -> float:
    """Those of a relation among these pairs, by EM. The improbable ones act as their mean."""
    faint = log_factors + start < logit(_LEAST_PROBABILITY)
    count, logs = faint.sum(), log_factors[~faint]
    mean = np.log(np.exp(log_factors[faint]).sum() / max(count, 1) + np.finfo(float).tiny)
    for _ in range(_STEPS):
        related = expit(logs + start).sum() + count * expit(mean + start)
        start = logit((related + RANK_COUNT) / (len(log_factors) + 2 * RANK_COUNT))
    return start
