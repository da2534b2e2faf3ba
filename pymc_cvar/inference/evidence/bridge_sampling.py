"""Bayes factors with the latent variables integrated out, by bridge sampling.

Given the latent variables, a model's evidence is an integral over β alone. Every candidate has
chains of its own, which estimate at each sweep that evidence and those of its neighbours. Bennett's
(1976) bridge turns two samples of their ratio into the Bayes factor. So an improbable model is
measured as a probable one is, and no chain has to find its way there.

The neighbours are the next ranks of a family. At rank 0 each family is also linked to its
*parent*: the earlier one that shares the most terms with it. The neighbour of a restricted model is
the free one.

A compiled sweep weighs the neighbouring ranks where they share the prior's rows. All other
candidates are weighed by their `Particles`.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import groupby
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_expit, softmax

from pymc_cvar.conjugate.candidates import Candidate, families_of
from pymc_cvar.conjugate.smc import log_mean_exp
from pymc_cvar.guards.capture import capture_warnings
from pymc_cvar.guards.checks import warn
from pymc_cvar.inference.evidence.effort import Effort
from pymc_cvar.inference.mcmc.chains import Arrays, Chain, advance, allocate, sound_alarms
from pymc_cvar.inference.mcmc.gibbs import GibbsChain, GibbsModel
from pymc_cvar.inference.mcmc.restricted import RestrictedChain, RestrictedModel
from pymc_cvar.kernels.blocks.null_evidence import NullEvidence
from pymc_cvar.kernels.blocks.sweep import sweep as compiled_sweep
from pymc_cvar.kernels.runtime.jit import would_compile_ahead
from pymc_cvar.priors.problem import Problem

UNTRUSTED_ERROR = 0.02  # the standard error of a probability that gets a warning
_TUNE, _MOST_SWEEPS = 80, 7_680
# A candidate's chains and their first sweeps. Fewer do where only a rough answer is wanted.
_START, _ROUGH_START = (2, 240), (1, 160)
_BATCHES = 16  # to a candidate
PARTICLES = 8, 2000  # the groups of a model's particles, and the size of each
_UNTRUSTED_HYPOTHESES = 0.06  # at even odds, an error of a quarter in their log Bayes factor


def bridge(
    alternatives: Sequence[Sequence[Candidate]], log_prior: np.ndarray, effort: Effort
) -> tuple[np.ndarray, np.ndarray, float]:
    """Log Bayes factors against the first of all the candidates, and their errors' covariance.

    Each alternative has this ``log_prior``, over the ranks from 0 up of one family or of several,
    or over a free model and its restrictions. Chains go on while they leave a probability in doubt,
    and its standard error comes last.
    """
    count, first = _ROUGH_START if effort.wanted_error > UNTRUSTED_ERROR else _START
    runs = (groupby(each, lambda candidate: id(candidate.family)) for each in alternatives)
    families = [list(candidates) for run in runs for _, candidates in run]
    candidates = [candidate for family in families for candidate in family]
    restricted = any(candidate.restriction for candidate in candidates)
    parents = [0] * len(candidates) if restricted else _parents(families)
    chains: Sequence[Sequence[Chain]]
    if by_particles := restricted or not candidates[0].family.prior.uniform:
        effort = effort._replace(cores=1)  # they hold the GIL
        chains = hypotheses = _start_particle_chains(candidates, parents, count, effort.rng)
    else:
        chains = _start_chains(families, count, effort.rng)
    if len(families) > 1:
        _link_families(chains, parents, range(0, len(chains), len(families[0])))
    draws: list[Arrays] = [{} for _ in chains]
    by_rank = np.tile(np.eye(len(log_prior)), len(alternatives))

    unfinished = list(range(len(chains)))
    while unfinished:
        _double(chains, draws, unfinished, first, effort)
        log_factors, covariances, unbridged = _solve(draws, parents)
        probability = softmax(log_factors + np.tile(log_prior, len(alternatives)))
        slopes = by_rank @ (np.diag(probability) - np.outer(probability, probability))
        shares = np.einsum("ij,cjk,ik->ci", slopes, covariances, slopes)
        variances = shares.sum(axis=0) + np.einsum("ij,jk,ik->i", slopes, unbridged, slopes)
        error, shares = float(np.sqrt(max(variances.max(), 0))), shares[:, variances.argmax()]
        unfinished = [
            node
            for node, share in enumerate(shares)
            if error > effort.wanted_error
            and share > 0.2 * shares.max()
            and draws[node]["accept_rate"].shape[1] < _MOST_SWEEPS
        ]

    sound_alarms(chains[0][0].alarms, draws[probability.argmax()])
    covariance = covariances.sum(axis=0) + unbridged
    if by_particles:  # longer chains would not lessen what their particles leave
        errors = [
            own[0].particles.error(np.sum([c.mass for c in own], axis=0)) for own in hypotheses
        ]
        against_free = np.eye(len(chains)) - np.eye(len(chains))[0]
        covariance += against_free * np.square(errors) @ against_free.T
        error = float(np.sqrt((slopes @ covariance * slopes).sum(axis=1).max()))
    if error > (_UNTRUSTED_HYPOTHESES if restricted else max(UNTRUSTED_ERROR, effort.wanted_error)):
        warn(
            f"The {'' if restricted else 'rank '}probabilities have a Monte Carlo error of up to "
            f"{error:.2f}, and may be further off than that. Compare a few seeds, look for frozen "
            "stretches or jumps in the data, or use fewer series."
        )
    return log_factors, covariance, error


def compile_blocks_ahead(read: Callable[[], Problem]) -> None:
    """On a cold cache, set the worker going long before a chain is due, by making spare ones."""
    if not would_compile_ahead(compiled_sweep):
        return
    with capture_warnings(), suppress(ValueError):  # the real chains meet them again
        if (problem := read()).design.has_latent_variables:
            nulls = [each.candidates() for each in families_of(problem.design, problem.prior, 0)]
            chains = _start_chains(nulls, 1, np.random.default_rng(0))
            if len(nulls) > 1:
                _link_families(chains, _parents(nulls), range(len(nulls)))


def _parents(families: Sequence[Sequence[Candidate]]) -> list[int]:
    """The earlier candidate to which each one is linked."""
    terms = [set(candidates[0].family.design.x_names) for candidates in families]
    unshared = [[len(own ^ other) for other in terms[: i or 1]] for i, own in enumerate(terms)]
    ranks, parents = len(families[0]), np.arange(-1, sum(map(len, families)) - 1)
    parents[::ranks] = [ranks * np.argmin(counts) for counts in unshared]
    return parents.tolist()


def _linked(node: int, parents: list[int]) -> list[int]:
    """The candidate itself, its parent and its children."""
    return [i for i, parent in enumerate(parents) if node in (i, parent) or i == parents[node]]


def _start_chains(
    families: Sequence[Sequence[Candidate]], count: int, rng: np.random.Generator
) -> list[list[GibbsChain]]:
    models = [GibbsModel(*candidates) for candidates in families]
    return [
        [GibbsChain(model, r, rank=candidate.rank) for r in rng.spawn(count)]
        for model, candidates in zip(models, families, strict=True)
        for candidate in candidates
    ]


def _start_particle_chains(
    candidates: Sequence[Candidate], parents: list[int], count: int, rng: np.random.Generator
) -> list[list[RestrictedChain]]:
    models, chains = [RestrictedModel(c, *PARTICLES, rng) for c in candidates], []
    for node, model in enumerate(models):
        related = (
            i for i in _linked(node, parents) if candidates[i].family is candidates[node].family
        )
        links = {f"link{i}": models[i] for i in related}
        chains.append([RestrictedChain(model, r, links=links) for r in rng.spawn(count)])
    return chains


def _link_families(chains: Sequence[Sequence[Any]], parents: list[int], nulls: range) -> None:
    """Let the chains of each rank 0 record the evidence of those that it is linked to."""
    sweeps = {node: [getattr(chain, "gibbs", chain) for chain in chains[node]] for node in nulls}
    for node in nulls:
        rivals = {i: sweeps[i][0].model.whitened for i in _linked(node, parents) if i in nulls}
        for chain, sweep in zip(chains[node], sweeps[node], strict=True):
            latent = sweep.regression, sweep.outputs.get("unknowns", np.empty(0))
            links = (NullEvidence(*latent, rival, f"null{i}") for i, rival in rivals.items())
            sweep.set_blocks([*sweep.blocks, *links])
            chain.outputs |= sweep.outputs


def _double(
    chains: Sequence[Sequence[Chain]],
    draws: list[Arrays],
    nodes: list[int],
    first: int,
    effort: Effort,
) -> None:
    """Start the chains of these candidates with ``first`` sweeps, or double their length."""
    tune, added = 0 if draws[0] else _TUNE, {}
    for node in nodes:
        outputs, so_far = chains[node][0].outputs, draws[node].get("accept_rate")
        kept = {name: v for name, v in outputs.items() if not v.ndim or name == "log_evidences"}
        added[node] = allocate(
            kept, len(chains[node]), first if so_far is None else so_far.shape[1]
        )
    running = [chain for node in nodes for chain in chains[node]]
    outs = [
        {name: values[i] for name, values in added[node].items()}
        for node in nodes
        for i in range(len(chains[node]))
    ]
    advance(running, outs, tune, "Models" if tune else "Refining", effort.cores, effort.progressbar)
    for node, new in added.items():
        old = draws[node]
        draws[node] = {name: np.hstack([old[name], new[name]]) for name in old} if old else new


def _solve(draws: list[Arrays], parents: list[int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Log Bayes factors against the first candidate, and the covariance of their errors.

    That comes as a part for each candidate's chains, and one for neighbours that do not overlap.
    """
    size = len(draws)
    steps, doubts = np.zeros((2, size))
    paths = np.zeros((size, size))  # the steps that lead to each candidate
    # By the chains of a candidate, and by batch: what the batch does to each step.
    effects = np.zeros((size, _BATCHES, size))
    for node in range(1, size):
        before = parents[node]
        if kinds := [kind for kind in ("null", "link") if f"{kind}{node}" in draws[node]]:
            own, other = f"{kinds[0]}{node}", f"{kinds[0]}{before}"
            low, high = ((draws[i][own] - draws[i][other]).ravel() for i in (before, node))
        else:
            low = np.diff(draws[before]["log_evidences"][..., 1:]).ravel()
            high = np.diff(draws[node]["log_evidences"][..., :2]).ravel()
        paths[node] = paths[before] + np.eye(size)[node]
        steps[node], effects[[before, node], :, node], doubts[node] = _step(low, high)
    effects = effects @ paths.T
    covariances = effects.mT @ effects / (_BATCHES * (_BATCHES - 1))
    return paths @ steps, covariances, paths * doubts**2 @ paths.T


def log_ratio(low: np.ndarray, high: np.ndarray) -> tuple[float, float]:
    """`bennett` for the draws of two chains, with its standard error."""
    step, effects, doubt = _step(low, high)
    return step, float(np.sqrt((effects**2).sum() / (_BATCHES * (_BATCHES - 1)) + doubt**2))


def _step(low: np.ndarray, high: np.ndarray) -> tuple[float, np.ndarray, float]:
    """`bennett`, what each batch of either sample does to it, and what no batch can show."""
    step = bennett(low, high)
    effects = _batch_effects(log_expit(low - step)), -_batch_effects(log_expit(step - high))
    # The answer is where the two densities cross, so it can be anywhere in a gap between them.
    return step, np.array(effects), max(np.quantile(high, 0.01) - np.quantile(low, 0.99), 0) / 4


def bennett(low: np.ndarray, high: np.ndarray) -> float:
    """log Z₁/Z₀, from the log of density 1 over density 0 at draws from 0 and from 1."""

    def imbalance(step: float) -> float:
        return log_mean_exp(log_expit(low - step)) - log_mean_exp(log_expit(step - high))

    both = np.concatenate([low, high])
    return float(brentq(imbalance, both.min() - 1, both.max() + 1, xtol=1e-6))


def _batch_effects(log_terms: np.ndarray) -> np.ndarray:
    """How far each batch's mean is from that of all, relative to it."""
    means = np.exp(log_terms - log_terms.max()).reshape(_BATCHES, -1).mean(axis=1)
    return means / means.mean() - 1
