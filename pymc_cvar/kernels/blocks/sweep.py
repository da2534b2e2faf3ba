"""The Gibbs sweep: the prior's setting, β, Σ and B, and then each latent block in turn.

Given the blocks the model is conjugate, so β moves as under Gaussian errors, on a `Subspace` whose
target is set anew at each sweep. Whatever a step integrates out is drawn again before it is read.
See Chan (2020) and Koop, León-González and Strachan (2010).
"""

import math

import numpy as np

from pymc_cvar.kernels.beta.subspace import Subspace, draw_proposal, expect, move, weigh
from pymc_cvar.kernels.beta.target import evaluate
from pymc_cvar.kernels.blocks.regression import (
    WeightedRegression,
    draw_coefficients,
    factorize,
    reweigh,
)
from pymc_cvar.kernels.runtime.bundle import Bundle
from pymc_cvar.kernels.runtime.callback import call, copy_bytes
from pymc_cvar.kernels.runtime.jit import entry, inner
from pymc_cvar.kernels.runtime.linalg import compose, copy, multiply, orthonormalize
from pymc_cvar.kernels.runtime.stream import Stream

_SETTING_MOVES = 3


class Relations(Bundle):
    """β, and what sets the targets of three ranks: the chain's own, and one on either side."""

    vectors: np.ndarray  # β'
    frame: np.ndarray
    ranks: np.ndarray  # −1 for one that is not weighed
    log_costs: np.ndarray  # by setting, of each relation
    log_whole: np.ndarray  # by setting, of the extra determinants where β spans all of Z
    total_power: float
    term_roots: np.ndarray
    prior_chart_t: np.ndarray
    from_prior_chart: np.ndarray
    cdf: np.ndarray  # of the proposal for the setting, from 0 to 1
    picks: int  # the settings that a sweep weighs; 0 if it weighs no ranks
    tries: int  # the frames that it draws for each of them, at each rank
    log_evidences: np.ndarray  # of the three ranks, given the latent blocks
    accept_rate: np.ndarray


@inner
def _set_target(
    subspace: Subspace,
    regression: WeightedRegression,
    relations: Relations,
    setting: int,
    log_volume: float,
) -> None:
    """Give a subspace the target that `factorize` has just found."""
    target, q = subspace.target, len(regression.sqrt_one_minus_lambda)
    for i in range(q):
        target.sqrt_one_minus_lambda[i] = regression.sqrt_one_minus_lambda[i]
        subspace.givens.complement[i] = regression.sqrt_one_minus_lambda[i] ** 2
    factors = relations.term_roots[setting]
    for term in range(len(factors)):
        multiply(factors[term], regression.directions, target.extra_factors[term])
    if len(relations.prior_chart_t):
        multiply(regression.to_frame, relations.prior_chart_t, subspace.prior_chart)
        multiply(relations.from_prior_chart, regression.directions, target.from_prior_chart)
        # The chart keeps its determinant, which the prior's normalising constant holds.
        stretch = math.exp(log_volume / q)
        for i in range(q):
            for j in range(q):
                subspace.prior_chart[i, j] /= stretch
                target.from_prior_chart[i, j] *= stretch


@inner
def add_logs(first: float, second: float) -> float:
    high, low = max(first, second), min(first, second)
    return high + math.log1p(math.exp(low - high)) if low > -math.inf else high


@inner
def _find(cdf: np.ndarray, place: float) -> int:
    setting = 0
    while setting + 2 < len(cdf) and cdf[setting + 1] <= place:
        setting += 1
    return setting


@inner
def _log_constant(
    subspace: Subspace,
    regression: WeightedRegression,
    relations: Relations,
    rank: int,
    setting: int,
    factorized: tuple[float, float],
) -> float:
    """The log posterior of a setting over its proposal, less the part that depends on the frame.

    Where there is such a part, the subspace is given it as its target.
    """
    (log_null, log_volume), roots = factorized, regression.sqrt_one_minus_lambda
    total = log_null + rank * (relations.log_costs[setting] - log_volume)
    if rank == len(roots):
        total += relations.log_whole[setting] - 2 * relations.total_power * log_volume
        for i in range(rank):
            total -= regression.nu * math.log(roots[i])
    elif rank:
        _set_target(subspace, regression, relations, setting, log_volume)
    return total - math.log(relations.cdf[setting + 1] - relations.cdf[setting])


@inner
def _weigh_ranks(
    subspaces: tuple[Subspace, Subspace, Subspace],
    regression: WeightedRegression,
    relations: Relations,
    rng: np.random.Generator,
) -> bool:
    """Estimate the three evidences by importance sampling, and choose β and the setting anew.

    The settings are a systematic sample that holds the present one, and the present β stands in
    for one of its frames. The next pair is chosen by importance weight. That leaves the posterior
    exact however few the draws are.
    """
    q, cdf, logs = len(regression.signals), relations.cdf, relations.log_evidences
    setting = regression.setting[0]
    place = cdf[setting] + rng.random() * (cdf[setting + 1] - cdf[setting])
    for k in range(3):
        logs[k] = -math.inf
    for turn in range(relations.picks):
        if turn:
            place += 1 / relations.picks
            setting = _find(cdf, place - int(place))
        factorized = factorize(regression, setting)
        if math.isnan(factorized[0]):
            return False
        for k in range(3):
            rank, subspace = relations.ranks[k], subspaces[k]
            if rank < 0:
                continue
            tries = relations.tries if 0 < rank < q else 1
            constant = _log_constant(subspace, regression, relations, rank, setting, factorized)
            constant -= math.log(tries * relations.picks)
            expect(subspace, tries)
            for attempt in range(tries):
                stands_in, weight = k == 1 and turn == 0 and attempt == 0, 0.0
                if 0 < rank < q and stands_in:
                    multiply(relations.vectors, regression.to_frame, relations.frame)
                    weight = weigh(subspace, relations.frame)[1]
                elif 0 < rank < q:
                    weight = draw_proposal(subspace, False, rng, subspace.proposal)[1]
                if not abs(weight) < math.inf:
                    continue
                logs[k] = add_logs(logs[k], constant + weight)
                share = math.exp(constant + weight - logs[k])
                if k == 1 and not stands_in and rng.random() < share:
                    regression.setting[0] = setting
                    if 0 < rank < q:
                        compose(subspace.proposal, regression.directions, relations.vectors)
            expect(subspace, 0)
    return True


@inner
def _move_relations(
    subspace: Subspace,
    regression: WeightedRegression,
    relations: Relations,
    moves: int,
    jumps: int,
    rng: np.random.Generator,
) -> bool:
    """Move the setting and β. It leaves an orthonormal frame, or returns False if rounding won.

    A new setting is tried at the same frame, in its own canonical coordinates. Those posteriors
    are much alike, so the move acts nearly as if β were integrated out.
    """
    frame, (rank, q), current = relations.frame, relations.frame.shape, 0.0
    for turn in range(jumps + 2):
        is_trial = 0 < turn <= jumps
        setting = _find(relations.cdf, rng.random()) if is_trial else regression.setting[0]
        factorized = factorize(regression, setting)
        if math.isnan(factorized[0]):
            return False
        if turn == 0:
            multiply(relations.vectors, regression.to_frame, frame)
            orthonormalize(frame)
        proposed = _log_constant(subspace, regression, relations, rank, setting, factorized)
        if jumps and 0 < rank < q:
            proposed += evaluate(subspace.target, frame)[1]
        if not is_trial or math.log(rng.random()) < proposed - current:
            regression.setting[0], current = setting, proposed
            if turn >= jumps:
                break
    relations.accept_rate[0] = 1.0
    if moves and 0 < rank < q:
        log_posterior, weight = weigh(subspace, frame)
        expect(subspace, moves)
        accepted = move(subspace, frame, log_posterior, weight, rng, moves)[2]
        relations.accept_rate[0] = accepted / moves
        expect(subspace, 0)
        orthonormalize(frame)
    compose(frame, regression.directions, relations.vectors)
    return True


@entry
def sweep(
    subspaces: tuple[Subspace, Subspace, Subspace],
    regression: WeightedRegression,
    relations: Relations,
    proposal: tuple[Subspace, WeightedRegression, Relations],
    judges: np.ndarray,
    blocks: np.ndarray,
    records: np.ndarray,
    stream: Stream,
    draws: int,
    thin: int,
    moves: int,
    tuning: bool,
) -> bool:
    """Run ``thin`` sweeps for each draw, or return False if rounding stops them.

    A row of ``blocks`` holds the `addresses` of a block. One of ``records`` holds the address of
    an output, that of the array that gathers its draws, and the bytes in a draw. For each row of
    ``judges``, a draw is made from the model of the ``proposal``, and that row is called on it.
    """
    rng = stream.generator
    setting_moves = _SETTING_MOVES if moves and len(relations.cdf) > 2 else 0
    if len(judges):
        reweigh(proposal[1])
    for turn in range(draws * thin):
        if turn == 0 or len(blocks):
            reweigh(regression)
        if relations.picks and not _weigh_ranks(subspaces, regression, relations, rng):
            return False
        subspace, model, drawn = subspaces[1], regression, relations
        for stage in range(1 + len(judges)):
            if stage:
                subspace, model, drawn = proposal
                copy(relations.vectors, drawn.vectors)
            jumps = 0 if stage or relations.picks else setting_moves
            if not _move_relations(subspace, model, drawn, moves, jumps, rng):
                return False
            draw_coefficients(model, drawn.frame, drawn.vectors, rng)
            if stage:
                call(judges[stage - 1, 0], judges[stage - 1, 1], rng, stage == 1)
        for i in range(len(blocks)):
            call(blocks[i, 0], blocks[i, 1], rng, tuning)
        for i in range(len(records)):
            copy_bytes(records[i, 0], records[i, 1] + turn // thin * records[i, 2], records[i, 2])
    return True
