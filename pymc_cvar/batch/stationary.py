"""Series that look stationary without any partner, and so lend a rank to each of their baskets."""

from dataclasses import replace

import numpy as np

from pymc_cvar.batch.engine.basket_fits import BasketFits
from pymc_cvar.batch.engine.model import BatchModel
from pymc_cvar.batch.engine.results import Outputs
from pymc_cvar.batch.engine.runner import Runner
from pymc_cvar.guards.checks import warn
from pymc_cvar.guards.phrases import quoted
from pymc_cvar.priors import ReferencePrior
from pymc_cvar.tables.reading import WideTable

# About one random walk in a hundred passes this by chance.
_LEAST_ODDS = 19.0


def stationary_alone(
    model: BatchModel, wide: WideTable, used: np.ndarray, runner: Runner
) -> np.ndarray:
    """Which series return to their deterministic terms, judged alone under the default prior."""
    # Under these odds a series at the threshold is at evens, and gets the most careful look.
    odds = np.array([_LEAST_ODDS, 1]) / (_LEAST_ODDS + 1)
    alone = replace(model, prior=ReferencePrior(), rank_priors={1: odds})
    outputs, members = Outputs(relation=True, warnings=False), np.flatnonzero(used)[:, None]
    found = BasketFits(alone, outputs, wide, members).run(runner)
    stationary = np.zeros(len(used), dtype=bool)
    # An explosive series has rank 1 too.
    returns = np.isfinite(found.half_life[:, 0])
    stationary[used] = (found.log_factors[:, 1] > np.log(_LEAST_ODDS)) & returns
    return stationary


def warn_of_stationary(names: list[str], learning: bool) -> None:
    if names:
        looks, it = ("looks", "it") if len(names) == 1 else ("look", "one of them")
        cure = "" if learning else ' rank_prior="learn" discounts such baskets.'
        warn(
            f"{quoted(names)} {looks} stationary alone, so a basket that holds {it} has a rank of "
            "at least 1 whatever its other series do; see the column 'stationary_alone'. Unless "
            f"the others have real weight in its relation, it is no find.{cure}"
        )
