"""The steps of a whole analysis, each a call that a user could make."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_cvar.analysis.diagnosis import diagnose
from pymc_cvar.analysis.half_lives import half_lives
from pymc_cvar.analysis.pivoting import better_pivots
from pymc_cvar.analysis.presentation import Summary
from pymc_cvar.analysis.renormalization import renormalize
from pymc_cvar.analysis.summary import summary
from pymc_cvar.design.regression import Design
from pymc_cvar.dynamics.stability import largest_modulus
from pymc_cvar.guards.capture import capture_warnings
from pymc_cvar.guards.limits import SampleError
from pymc_cvar.inference.evidence.bridge_sampling import compile_blocks_ahead
from pymc_cvar.priors import ReferencePrior, ShrinkagePrior
from pymc_cvar.report.checks import Checks, run_checks
from pymc_cvar.report.choices import Choices, choose
from pymc_cvar.report.inquiry import Inquiry, Keywords
from pymc_cvar.report.nowcast import nowcast
from pymc_cvar.results.container import Result
from pymc_cvar.results.draws import read_draws
from pymc_cvar.selection.changes.calls import Call
from pymc_cvar.selection.comparison import RankComparison
from pymc_cvar.selection.ranks import rank_comparison, rank_posterior
from pymc_cvar.selection.trace import trace_doubts, trace_table
from pymc_cvar.structural.causality import causality
from pymc_cvar.tables.plausibility import warn_if_implausible

STEPS = 6
_MOST_CHANGES = 2  # that are followed
# Three checks at the usual 5% would fault one right model in seven.
SIGNIFICANCE = 0.01
# The standard error of a probability under other assumptions, where only the gist matters.
ROUGH_ERROR = 0.04
# Draws of each chain. A longer fit is made only if the one before it warns.
_DRAWS = (500, 1000, 2000)
# The fit that says how slow a missed relation would be, and the quantile that it reports.
MISSED_FIT, MISSED_QUANTILE = {"draws": 250, "chains": 2}, 0.05


class Rival(NamedTuple):
    """The ranks with some keywords changed, and the probability of a trend in the relations."""

    change: Keywords
    probability: pd.Series
    trend: float


class Followed(NamedTuple):
    """The checks that found a change, and the ``call`` for the table once it is followed."""

    checks: Checks
    call: Call


@dataclass(frozen=True, eq=False)
class Study:
    """All that an analysis found. What the table or the rank does not allow is None.

    ``design`` is that of the fit. ``missed`` is the shortest half-life that the data leave open
    at rank 0. ``warnings`` are those of the table and the ranks, and ``complaints`` the fit's.
    """

    auto: bool
    inquiry: Inquiry
    choices: Choices
    followed: list[Followed]
    checks: Checks
    design: Design
    ranks: RankComparison
    rivals: list[Rival]
    trace: pd.DataFrame | None
    trace_doubts: list[str]
    idata: Result
    draws: int
    renormalized: bool
    summary: Summary
    diagnostics: pd.DataFrame
    causality: pd.DataFrame | None
    nowcast: pd.DataFrame
    missed: float | None
    warnings: list[str]
    complaints: list[str]

    @property
    def first_checks(self) -> Checks:
        """Those of the whole table."""
        return self.followed[0].checks if self.followed else self.checks

    @property
    def forecast_draws(self) -> int:
        """The other ranks get no second try, so they skip the shortest length."""
        return max(self.draws, _DRAWS[1])


def run_study(
    data: Any,
    lags: int | None,
    options: Keywords,
    auto: bool,
    progressbar: bool,
    show: Callable[[int, str], None],
) -> Study:
    warnings: list[str] = []

    @contextmanager
    def step(done: int, label: str, keep_warnings: bool) -> Iterator[list[str]]:
        show(done, label)
        with capture_warnings() as messages:
            yield messages
        warnings.extend(messages if keep_warnings else [])

    def prepare(given: Inquiry) -> tuple[Inquiry, Choices, Checks]:
        with step(0, "choosing the lags", False):
            inquiry, choices = choose(given, lags is not None, auto)
        with step(1, "checking the table", False):
            return inquiry, choices, run_checks(inquiry)

    # The warnings of the side steps are about other models, or come again in the main one.
    with step(0, "reading the table", True):
        given = Inquiry.read(data, 1 if lags is None else lags, options)
    compile_blocks_ahead(given.changed(**given.broadest()).problem)
    (inquiry, choices, checks), followed = prepare(given), list[Followed]()
    with suppress(SampleError):  # the change then stays a reason for doubt
        while auto and checks.can_follow and len(followed) < _MOST_CHANGES:
            call = followed[-1].call if followed else Call.of(data, inquiry.design, options)
            given, change = _follow(given, checks, call)
            inquiry, choices, checks = prepare(given)
            followed.append(change)
    with step(2, "comparing the ranks", True):
        inquiry = inquiry.changed()  # the design is made again, for its warnings
        warn_if_implausible(inquiry.design.table)
        ranks = rank_comparison(inquiry.problem(), inquiry.effort().rng, progressbar)
    for draws in _DRAWS:
        with step(3, f"fitting rank {ranks.best}", False) as complaints:
            idata = ranks.fit(draws=draws)
        if not complaints:
            break
    with step(4, "checking the fit", False):
        if renormalized := bool(better_pivots(read_draws(idata))):
            idata = renormalize(idata)
        described, posterior = summary(idata), read_draws(idata)
        try:
            diagnostics = diagnose(idata, significance=SIGNIFICANCE)
        except SampleError as too_few_rows:
            diagnostics = _unchecked()
            warnings.append(str(too_few_rows))
        design = posterior.design
        helps = causality(idata) if design.n > 1 and (ranks.best or design.lags > 1) else None
        newest = nowcast(posterior, inquiry.effort().rng)
        missed = None if ranks.best else _shortest_half_life(ranks)
    with step(5, "trying other assumptions", False):
        rivals = list(_rivals(inquiry, design, checks.broader))
        trace = None if design.has_gaps else trace_table(design)
        doubts = [] if trace is None else trace_doubts(replace(design, errors="gaussian"), trace)
    show(STEPS, "")
    return Study(
        auto, inquiry, choices, followed, checks, design, ranks, rivals, trace, doubts, idata,
        draws, renormalized, described, diagnostics, helps, newest, missed,
        list(dict.fromkeys(warnings)), list(complaints),
    )  # fmt: skip


def _follow(given: Inquiry, checks: Checks, call: Call) -> tuple[Inquiry, Followed]:
    """With a break after a shift, and otherwise on the later rows."""
    row, wide = checks.change_row, given.wide
    assert row is not None
    date = checks.inquiry.design.table.index[row]
    if checks.is_shift:
        call = call.with_break(int(call.index.searchsorted(date)))
    else:
        wide = wide.select(wide.index.slice_indexer(date))
        call = call.from_row(int(call.index.searchsorted(date)))
        if call.index[0] != date:  # numbered anew
            wide = replace(wide, index=pd.RangeIndex(len(wide.index)))
    options = {name: value for name, value in given.options.items() if name != "breaks"}
    return Inquiry(wide, given.lags, options | call.break_option()), Followed(checks, call)


def _rivals(inquiry: Inquiry, fitted: Design, broader: Keywords) -> Iterator[Rival]:
    other = (
        ReferencePrior() if type(inquiry.options["prior"]) is ShrinkagePrior else ShrinkagePrior()
    )
    chosen = {name: getattr(fitted, name) for name in inquiry.plan.undecided}
    gaussian = {"errors": "gaussian"} if fitted.error_model.robust else {}
    for change in filter(None, [broader, {"prior": other} | chosen, gaussian]):
        with suppress(SampleError):  # further terms may need more rows than there are
            problem = inquiry.changed(**change).problem()
            table, shares = rank_posterior(problem, inquiry.effort(wanted_error=ROUGH_ERROR))
            trends = ["trend" in each.deterministic for each in problem.design.alternatives()]
            weights = table["probability"].to_numpy()[1:] + 1e-300
            trend = weights @ shares[1:] @ trends / weights.sum()
            yield Rival(change, table["probability"], float(trend))


def _shortest_half_life(ranks: RankComparison) -> float | None:
    posterior = read_draws(ranks.fit(1, **MISSED_FIT))
    lives = half_lives(posterior, largest_modulus(posterior.design, posterior.beta, posterior.B))
    shortest = np.quantile(lives, MISSED_QUANTILE, method="nearest")
    return float(shortest) if np.isfinite(shortest) else None


def _unchecked() -> pd.DataFrame:
    checks = pd.Index(["autocorrelation", "normality", "arch"], name="check")
    return pd.DataFrame({"p_value": float("nan"), "passed": False, "cure": ""}, checks)
