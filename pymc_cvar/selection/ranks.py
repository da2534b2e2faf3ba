"""`compare_ranks`: Bayes factors for the cointegration rank."""

from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from pymc_cvar.conjugate.candidates import families_of
from pymc_cvar.design.outliers.pilot import pilot_design
from pymc_cvar.design.specification import Specification, takes_specification
from pymc_cvar.guards.checks import check_choice
from pymc_cvar.inference.evidence.effort import Effort
from pymc_cvar.inference.evidence.model_probabilities import Comparison, compare_models, tabulate
from pymc_cvar.inference.evidence.savage_dickey import savage_dickey
from pymc_cvar.inference.seeds import RandomSeed, make_rng
from pymc_cvar.kernels.runtime.notice import follows_progressbar
from pymc_cvar.priors import Prior
from pymc_cvar.priors.problem import Problem, read_problem
from pymc_cvar.results.record import Record
from pymc_cvar.selection.comparison import RankComparison


@takes_specification
@follows_progressbar
def compare_ranks(
    data: Any,
    lags: int = 2,
    *,
    rank_prior: Any = None,
    method: str = "auto",
    prior: Prior | None = None,
    random_seed: RandomSeed = None,
    progressbar: bool = True,
    **spec: Unpack[Specification],
) -> RankComparison:
    """The evidence and posterior probability of every rank from 0 to the number of series.

    Under ``errors="student"`` or ``"stochastic_volatility"`` it runs chains at every rank. They
    give Bayes factors and probabilities but no ``log_evidence``, which `log_evidence` finds for
    one fit.

    Parameters
    ----------
    data : table
        The series in levels, one to a column.
    lags : int
        The VAR order in levels.
    rank_prior : sequence or dict, optional
        Prior weights of ranks 0 to n. A rank that a dict leaves out gets zero. By default they are
        equal, except that `HierarchicalPrior` favours the lower ranks.
    method : {"auto", "savage-dickey"}
        ``"auto"`` is quadrature where that applies, and otherwise importance sampling or tempering.
        ``"savage-dickey"`` is the paper's estimator, for replication: it fails when the evidence
        is strong, and warns. It needs Gaussian errors.
    prior : optional
        Part of the specification below.
    random_seed : int or numpy.random.Generator, optional
        It also seeds the fits and forecasts made from the comparison.
    progressbar : bool
    **spec
        The specification, which every function that takes data shares.

    Returns
    -------
    RankComparison

    References
    ----------
    Kass and Raftery (1995); Villani (2005); Peters, Kannan, Lasscock and Mellen (2010).
    """
    check_choice("method", method, ("auto", "savage-dickey"))
    problem = read_problem(data, lags, prior, spec, rank_prior)
    return rank_comparison(problem, make_rng(random_seed), progressbar, method)


def rank_comparison(
    problem: Problem, rng: np.random.Generator, progressbar: bool, method: str = "auto"
) -> RankComparison:
    """`compare_ranks`, for a problem that is already checked."""
    design, seed = problem.design, int(rng.integers(2**62))
    problem = replace(problem, prior=problem.prior.calibrated(pilot_design(design)))
    table, shares = rank_posterior(problem, Effort(rng, progressbar), method)
    record = Record(design, problem.prior, None, standard=True)
    return RankComparison(record, table, shares, seed, progressbar)


def rank_posterior(problem: Problem, effort: Effort, method: str = "auto") -> Comparison:
    alternatives = [family.candidates() for family in families_of(problem.design, problem.prior)]
    index = pd.RangeIndex(len(problem.rank_prior), name="rank")
    if method == "auto":
        return compare_models(alternatives, problem.rank_prior, index, effort)
    problem.design.require("savage_dickey")
    candidates = [candidate for each in alternatives for candidate in each]
    estimates = savage_dickey(candidates, effort.rng, effort.progressbar)
    return tabulate(estimates, problem.rank_prior, index)
