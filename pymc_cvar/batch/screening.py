"""`screen`: which baskets of a wide table are cointegrated."""

from typing import Any, Unpack

import numpy as np
import pandas as pd

from pymc_cvar.batch.baskets import read_baskets
from pymc_cvar.batch.changes import find_changes
from pymc_cvar.batch.columns import posterior_of
from pymc_cvar.batch.empirical_bayes import Learnt, learn
from pymc_cvar.batch.engine.basket_fits import BasketFits
from pymc_cvar.batch.engine.model import read_model
from pymc_cvar.batch.engine.results import Outputs
from pymc_cvar.batch.engine.runner import Runner
from pymc_cvar.batch.partners import explained_by_partners
from pymc_cvar.batch.ranking import Ranking
from pymc_cvar.batch.stationary import stationary_alone, warn_of_stationary
from pymc_cvar.design.building import read_plan
from pymc_cvar.design.misspecification import series_warnings
from pymc_cvar.design.specification import Specification, takes_specification
from pymc_cvar.inference.seeds import RandomSeed
from pymc_cvar.priors import Prior
from pymc_cvar.selection.changes.comparison import check_changes


@takes_specification
def screen(
    data: Any,
    size: int | None = None,
    lags: int = 2,
    *,
    baskets: Any = None,
    changes: bool = False,
    rank_prior: Any = None,
    prior: Prior | None = None,
    executor: Any = None,
    random_seed: RandomSeed = None,
    progressbar: bool = True,
    **spec: Unpack[Specification],
) -> pd.DataFrame:
    """Order many baskets of series by the probability that they are cointegrated.

    Under robust errors it samples only the baskets that an approximation leaves in doubt, so its
    probabilities may be a few hundredths from those of `compare_ranks`.

    Parameters
    ----------
    data : table
        The series in levels, one to a column. A gap or a fault in one touches only its baskets.
    size : int, optional
        Screen every basket of this many series. The limit is 5,000,000 baskets.
    lags : int
        The VAR order in levels.
    baskets : iterable of sequences of column names, optional
        Screen these in place of all of one ``size``. They may differ in size.
    changes : bool
        Also run `compare_changes` on every basket, and order the table by whether a relation holds
        now. The prior is then `HierarchicalPrior`, and each basket takes some hundredths of a
        second.
    rank_prior : sequence, dict or "learn", optional
        Prior weights of the ranks, as for `compare_ranks`. Among many baskets the default makes
        many false finds. ``"learn"`` estimates the weights from the baskets of each size, and puts
        them in the table's ``attrs["rank_prior"]``. It also lets "a series is stationary alone"
        compete with a true relation, under the reference or shrinkage prior and Gaussian errors.
    prior : optional
        Part of the specification below.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where to run the fits; by default in this process. The result does not depend on it.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool
    **spec
        The specification, which every function that takes data shares.

    Returns
    -------
    pandas.DataFrame
        One row a basket, the most probable first and failures last.

        - ``basket``: a tuple of names.
        - ``p_cointegrated``: the probability of a rank above 0 and below the number of series.
          With ``"learn"``, a rank that comes from series that are stationary alone does not count,
          nor, among 20 pairs or more, one that a series' best partner explains.
        - ``p_rank_0`` to ``p_rank_n``, and ``best_rank``.
        - ``weights``: a tuple, the posterior mean direction of the relation at rank 1, which is
          the strongest where there are several. The largest has size 1; the first is positive.
        - ``half_life``: in rows, as `half_life` defines it, at the posterior mean of the other
          parameters given those weights; infinite if that is explosive.
        - ``error`` and ``warning``: missing where the basket had none. A series that grows
          exponentially, has a bubble or has seasons that the model lacks is named in each basket.
        - ``false_discovery_rate``: the mean of ``1 - p_cointegrated`` down to this row, which is
          the share of false finds to expect if you keep these rows and the prior is right.
        - ``stationary_alone``: a tuple of the basket's series that look stationary on their own.
          Each of them gives the basket a rank, whatever the other series do.

        With ``changes=True`` those describe the whole sample without a change, except that the
        order and ``false_discovery_rate`` follow the first of three more columns.

        - ``p_holds_now``: the probability that a relation is at work on the basket's last row.
          With ``"learn"``, it is discounted as ``p_cointegrated`` is.
        - ``change``: ``"shift"``, ``"weights"``, ``"end"`` or ``"start"``, where some change has a
          probability over a half; otherwise ``"none"`` or ``"no relation"``.
        - ``change_date``: the median date of that change.

    References
    ----------
    Kass and Raftery (1995); Dempster, Laird and Rubin (1977) and Gonzalo and Granger (1995), for
    ``"learn"``.

    Examples
    --------
    >>> screen(np.log(load_data("fx")), 2, rank_prior="learn").query("false_discovery_rate < 0.1")
    """
    wide, plan = read_plan(data, lags, spec)
    by_size = read_baskets(wide.names, size, baskets)
    learning = isinstance(rank_prior, str) and rank_prior == "learn"
    if changes:
        prior = check_changes(prior, plan.deterministic)
    model = read_model(plan, list(by_size), None if learning else rank_prior, prior, random_seed)
    plan.check_size(wide, len(wide.index), min(by_size))
    runner = Runner("Baskets", executor, progressbar)
    outputs = Outputs(relation=True, alone=learning and model.is_simple, any_rank_prior=learning)

    ranking = Ranking(sum(len(each.members) for each in by_size.values()), max(by_size), changes)
    used, priors = np.zeros(len(wide.names), dtype=bool), {}
    for each in by_size.values():
        used[each.members] = True
    of_series = series_warnings(wide, plan, np.flatnonzero(used))
    stationary = stationary_alone(model, wide, used, Runner("Series", executor, progressbar))
    for n, each in by_size.items():
        fits = BasketFits(model, outputs, wide, each.members)
        found = fits.run(runner)
        found.add_series_warnings(each.members, of_series)
        if learning:
            priors[n], posterior = learn(found, each.members)
            again = Runner("Partners", executor, progressbar)
            explained = explained_by_partners(fits, found, Learnt(priors[n], posterior), again)
        else:
            posterior, explained = posterior_of(found.log_factors, model.rank_priors[n]), 0.0
        if changes:
            searching = Runner("Changes", executor, progressbar)
            searched = find_changes(fits, found, (model.rank_priors | priors)[n], searching)
            searched["p_holds_now"] *= (
                posterior[:, :n].sum(axis=1) if outputs.alone else 1
            ) - explained
            ranking.changes[each.places] = searched
        ranking.add(each, found, posterior, explained)
    del fits, found, posterior, explained, each, by_size  # the table needs the room

    table = ranking.table(wide.names, wide.index, stationary)
    warn_of_stationary([wide.names[j] for j in np.flatnonzero(stationary)], learning)
    if learning:
        table.attrs["rank_prior"] = {n: learnt.tolist() for n, learnt in priors.items()}
    return table
