"""`compare_lags`: the joint posterior of the lag order and the rank."""

from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from pymc_cvar.conjugate.candidates import families_of
from pymc_cvar.design.outliers.pilot import pilot_design
from pymc_cvar.design.specification import Specification, takes_specification
from pymc_cvar.guards.checks import check_count
from pymc_cvar.inference.evidence.effort import Effort
from pymc_cvar.inference.evidence.estimation import Evidence
from pymc_cvar.inference.evidence.model_probabilities import Comparison, compare_models, tabulate
from pymc_cvar.inference.seeds import RandomSeed, make_rng
from pymc_cvar.kernels.runtime.notice import follows_progressbar
from pymc_cvar.priors import Prior
from pymc_cvar.priors.problem import Problem, read_problem


@takes_specification
@follows_progressbar
def compare_lags(
    data: Any,
    max_lags: int,
    *,
    rank_prior: Any = None,
    prior: Prior | None = None,
    random_seed: RandomSeed = None,
    progressbar: bool = True,
    **spec: Unpack[Specification],
) -> pd.DataFrame:
    """The joint posterior of ``lags`` from 1 to ``max_lags`` and of the rank.

    Every model explains the same rows, those after the first ``max_lags``, and has the prior for
    ``Sigma`` of the longest one. Lag orders are equally likely a priori.

    Use ``prior=HierarchicalPrior()`` here: the reference prior charges so much for a lag that it
    chooses too few. Under a prior that shrinks them, lag orders that make no difference are about
    equally probable. Take the lowest of those.

    With ``errors`` other than ``"gaussian"`` the table is an approximation. A quick robust fit
    gives each row one weight, the same in every model, and the table is that of Gaussian errors on
    the weighted rows. So choose the lags from it, and the rank from `compare_ranks`. Its
    ``log_evidence`` cannot be compared with that of any other call.

    Where gaps are imputed nothing is approximated, under any ``errors``, but every model is
    sampled. That takes about ``max_lags`` times as long as `compare_ranks`.

    Parameters
    ----------
    data : table
        The series in levels, one to a column.
    max_lags : int
        The highest VAR order in levels.
    rank_prior, prior, random_seed, progressbar
        As for `compare_ranks`.
    **spec
        The specification, which every function that takes data shares.

    Returns
    -------
    DataFrame
        Indexed by ``lags`` and ``rank``, with the columns of `RankComparison`'s table. Bayes
        factors are against one lag and rank 0. ``table["probability"].idxmax()`` is the best pair.

    References
    ----------
    Kass and Raftery (1995).
    """
    problem = read_problem(data, check_count("max_lags", max_lags), prior, spec, rank_prior)
    return lag_posterior(problem, Effort(make_rng(random_seed), progressbar)).table


def lag_posterior(problem: Problem, effort: Effort, quick: bool = False) -> Comparison:
    """`compare_lags`, for a problem that is checked.

    If ``quick``, gaps stay at the pilot too, and open options are judged by Laplace's method.
    """
    longest = pilot_design(problem.design)
    orders, ranks = range(1, longest.lags + 1), range(longest.n + 1)
    by_order = [families_of(replace(longest, lags=p), problem.prior, None, longest) for p in orders]
    alternatives = [
        [candidate for family in families for candidate in family.candidates()]
        for families in zip(*by_order, strict=True)
    ]
    index = pd.MultiIndex.from_product([orders, ranks], names=["lags", "rank"])
    prior = np.tile(problem.rank_prior, len(orders))
    if quick and longest.undecided:  # its error is much the same for all the models of one rank
        logs = [np.logaddexp.reduce(c.mixture.laplace()) for each in alternatives for c in each]
        return tabulate([Evidence(log, 0.0) for log in logs], prior, index)
    return compare_models(alternatives, prior, index, effort, quick or not longest.has_gaps)
