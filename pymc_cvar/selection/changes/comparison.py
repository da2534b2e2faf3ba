"""`compare_changes`: whether a relation shifted, changed, ended or started."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from pymc_cvar.design.building import read_plan
from pymc_cvar.design.factorisation import log_diagonals, qr_triangle, triangular_factor
from pymc_cvar.design.outliers.influence import influence_warnings
from pymc_cvar.design.outliers.pilot import pilot_design, with_precisions
from pymc_cvar.design.regression import Design
from pymc_cvar.design.specification import Specification, takes_specification
from pymc_cvar.guards.checks import warn
from pymc_cvar.guards.limits import SampleError
from pymc_cvar.inference.evidence.empirical_bayes import choose_candidate
from pymc_cvar.inference.mcmc.chains import Sample, run_chains
from pymc_cvar.inference.mcmc.starting import start_chains
from pymc_cvar.inference.seeds import RandomSeed, make_rng
from pymc_cvar.kernels.runtime.notice import follows_progressbar
from pymc_cvar.priors import HierarchicalPrior, Prior, check_prior
from pymc_cvar.priors.problem import Problem
from pymc_cvar.selection.changes.answer import ChangeComparison
from pymc_cvar.selection.changes.calls import Call
from pymc_cvar.selection.changes.posterior import pool, weigh_changes
from pymc_cvar.selection.changes.precisions import HeldRows, hold_rows

_FEWEST_ROWS = 40
_DRAWS = 300  # they give a row's mean precision to a few percent
_FEWEST_TABLES, _MOST_TABLES = 6, 50  # completed, where there are gaps
_UNTRUSTED_ERROR = 0.05
_CLEARLY = 3.0  # in the log of the odds


@takes_specification
@follows_progressbar
def compare_changes(
    data: Any,
    lags: int = 2,
    *,
    rank_prior: Any = None,
    prior: Prior | None = None,
    random_seed: RandomSeed = None,
    progressbar: bool = True,
    **spec: Unpack[Specification],
) -> ChangeComparison:
    """Whether a relation shifted, changed its weights, ended or started, and whether it holds now.

    It weighs one change, on any date in the middle 90% of the rows, against no change and against
    no relation. Known ``breaks`` stay in every model, so a second call can find a second shift.
    Print the result for the answer in words, and draw it with `plot_changes`.

    Every model sets the same few wildest rows aside, and where the volatility clearly changes it
    discounts turbulent and outlying rows. Under robust errors each row is held at its mean
    precision in one fit of rank 0. With gaps, the answer is the mean over tables completed by a fit
    without a change. Both are approximations.

    Parameters
    ----------
    data : table
        The series in levels, one to a column. Pass prices as logarithms.
    lags : int
        The VAR order in levels.
    rank_prior : sequence or dict, optional
        Prior weights of ranks 0 to n, by default those of the prior.
    prior : HierarchicalPrior, optional
        Here it is the default, and no other prior will do.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool
    **spec
        The specification, which every function that takes data shares.

    Returns
    -------
    object
        - ``table``: a DataFrame with the rows ``no relation``, ``none``, ``shift``, ``weights``,
          ``end`` and ``start``. Each has its ``probability``, and each change its median ``date``
          with the 90% interval from ``lower`` to ``upper``. A date is the first row of the new
          state, as in ``breaks``.
        - ``ranks``: a Series of probabilities by rank, whatever the change.
        - ``holds``: a Series by date, the probability that a relation is at work then.

    References
    ----------
    Gregory and Hansen (1996), for the shifts and changes of weights; Kass and Raftery (1995).

    Examples
    --------
    >>> print(compare_changes(np.log(load_data("fx")[["CHF", "DKK"]])))
    """
    wide, plan = read_plan(data, lags, spec)
    prior = check_changes(prior, plan.deterministic)
    design = plan.design(wide.sample())
    check_length(design)
    for message in influence_warnings(design, of_outliers=False).values():
        warn(message)
    problem = Problem.of(design, prior, rank_prior)
    call = Call.of(data, design, {"rank_prior": rank_prior, "prior": prior, **spec})
    return change_comparison(problem, make_rng(random_seed), progressbar, call)


def check_changes(prior: Any, deterministic: str) -> Prior:
    prior = HierarchicalPrior() if prior is None else check_prior(prior)
    prior.require("changes")
    if deterministic == "none":
        raise ValueError(
            "Changes cannot be compared under deterministic='none', where a relation has no level "
            "to shift or to start from. Use deterministic='restricted_constant'."
        )
    return prior


def check_length(design: Design) -> None:
    """Each half must be able to bear the regression."""
    needed = design.first_row + max(_FEWEST_ROWS, 2 * (design.m + design.q + design.n))
    if (rows := len(design.table.index)) < needed:
        raise SampleError(
            f"Too few rows to split: data has {rows} usable rows of {design.n} series, and with "
            f"lags={design.lags} a search for a change needs at least {needed}. Use more rows, or "
            "compare_ranks on the whole sample."
        )


def change_comparison(
    problem: Problem, rng: np.random.Generator, progressbar: bool, call: Call | None = None
) -> ChangeComparison:
    """`compare_changes`, for a problem that is already checked."""
    design, prior, posteriors = problem.design, problem.prior, []
    for held in _held_tables(problem, rng, progressbar):
        if design.deterministic == "restricted_constant" and not prior.settings().get("drift"):
            # The same model, in the form that has the constant in X.
            held = replace(held, deterministic="constant")
            prior = replace(prior, drift=0.0)  # type: ignore[type-var]
        posteriors.append(weigh_changes(held, held.wild, prior, problem.rank_prior, rng))
        posterior = pool(posteriors)
        if len(posteriors) >= _FEWEST_TABLES and posterior.error < _UNTRUSTED_ERROR / 2:
            break
    if posterior.error > _UNTRUSTED_ERROR:
        warn(
            f"The probabilities of the changes have a Monte Carlo error of {posterior.error:.2f}, "
            "and may be further off than that. Compare a few seeds, or use fewer series."
        )
    comparison = ChangeComparison(design, held, posterior, call)
    if comparison._verdict.row is not None and (lags := _lags_needed(held)) > design.lags:
        warn(
            f"The series need more than lags={design.lags}, and too few lags can pass for a "
            f"change. Trust it only if lags={lags} finds it too."
        )
    return comparison


def _lags_needed(design: Design) -> int:
    """By Schwarz's criterion, up to five lags or a cycle of the seasons and one more."""
    n, given = design.n, design.lags
    longest = min(max(design.seasons or 0, 4) + 1, given + (design.t // 3 - design.m) // n)
    if longest <= given:
        return given
    longer = replace(design.plain, lags=longest, first_row=longest)
    longer = with_precisions(longer, design.precisions[longest - given :])
    m, k = design.m, design.m + design.q
    factor = triangular_factor([longer.X[:, :m], longer.Z, longer.X[:, m:], longer.Y])
    more = np.arange(longest - given + 1)
    fits = np.array([log_diagonals(qr_triangle(factor[k + n * each :, -n:])) for each in more])
    scores = longer.t * fits + more * n**2 * np.log(longer.t) / 2 + _CLEARLY * (more > 0)
    return given + int(scores.argmin())


def _held_tables(
    problem: Problem, rng: np.random.Generator, progressbar: bool
) -> Iterator[HeldRows]:
    """Precisions come from rank 0, which favours no relation, and gaps from full rank."""

    def fit(design: Design, rank: int) -> Sample:
        candidate = choose_candidate(design, problem.prior, rank)[1]
        return run_chains(start_chains(candidate, [rng]), _DRAWS, progressbar=progressbar)

    design, pilot, precisions = problem.design, pilot_design(problem.design), None
    if robust := design.error_model.robust:
        scale = fit(design, 0).errors["scale"][0]
        precisions = np.mean(scale**-2.0, axis=0) * (pilot.precisions > 0)
    if design.table.observations is None:
        yield hold_rows(design, precisions)
        return
    # Under Gaussian errors, one bad tick would make every gap noisy.
    has_tick = not robust and hold_rows(pilot.plain).wild
    sample = fit(replace(design, errors="stochastic_volatility") if has_tick else design, design.n)
    assert sample.imputed is not None
    for gaps in rng.permutation(sample.imputed[0, :: _DRAWS // _MOST_TABLES]):
        table = replace(design.table, levels=design.table.levels.copy(), observations=None)
        table.levels[design.table.observations.is_gap] = gaps
        yield hold_rows(replace(design, table=table), precisions)
