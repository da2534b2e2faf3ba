"""What `fit` does besides under a restriction."""

from dataclasses import replace
from typing import Any

import numpy as np

from pymc_cvar.conjugate.candidates import Candidate
from pymc_cvar.conjugate.restrictions import smc
from pymc_cvar.conjugate.restrictions.hypothesis import Hypothesis
from pymc_cvar.conjugate.restrictions.partial_system import PartialSystem
from pymc_cvar.conjugate.unrestricted import free_target
from pymc_cvar.inference.mcmc.chains import Chain, Sample, allocate
from pymc_cvar.inference.mcmc.collapsed import complete_sample, parameter_outputs
from pymc_cvar.inference.mcmc.restricted import RestrictedChain, RestrictedModel

_LEAST_PARTICLES, _PARTICLES_PER_DRAW = 1000, 3


def start_restricted_chains(
    candidate: Candidate, chains: int, draws: int, rng: np.random.Generator
) -> list[Chain]:
    """Each has particles of its own, so R-hat sees whether there are enough."""
    allocate(parameter_outputs(candidate.target), chains, draws)  # refuses a result past the limit
    size = max(_LEAST_PARTICLES, _PARTICLES_PER_DRAW * draws)
    model = RestrictedModel(candidate, chains, size, rng)
    return [RestrictedChain(model, each, group) for group, each in enumerate(rng.spawn(chains))]


def run_separate(target: Any, draws: int, chains: int, rng: np.random.Generator) -> Sample:
    """Draws where each relation has its own span. A chain is one group of tempered particles."""
    allocate(parameter_outputs(target), chains, draws)  # refuses a result past the limit
    points, rate = smc.draw(target.vectors, chains, draws, rng)
    beta = target.statistics.V @ target.vectors.frames(points).mT
    sample = complete_sample(target, beta.reshape(chains, draws, *beta.shape[1:]), rng)
    return replace(sample, stats={"accept_rate": np.full((chains, draws), rate)})


def finish_restricted(candidate: Candidate, sample: Sample, rng: np.random.Generator) -> Sample:
    """Draws of the whole model with β as the user wrote it, from those of its restricted space."""
    assert candidate.restriction is not None
    design, beta, B, Sigma = candidate.family.design, sample.beta, sample.B, sample.Sigma
    hypothesis = Hypothesis.of(candidate.restriction, design.plain, candidate.rank)
    if hypothesis.adjustment is not None and candidate.needs_particles:
        B[..., design.m :, ~hypothesis.adjustment.any(axis=1)] = 0  # they are zero up to rounding
    elif hypothesis.adjustment is not None:
        split = PartialSystem(candidate.family.statistics(candidate.rank, 0), hypothesis.adjustment)
        rest = complete_sample(free_target(split.marginal, 0), beta[..., :0], rng)
        B, Sigma = split.join(rest.B, rest.Sigma, B, Sigma)
    beta, B = write_relations(hypothesis, beta, B)
    return replace(sample, beta=beta, B=B, Sigma=Sigma, Pi=(beta @ B[..., design.m :, :]).mT)


def write_relations(
    hypothesis: Hypothesis, beta: np.ndarray, B: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """β in the basis that the user wrote, and B with the α that leaves Π as it is."""
    written, m, rows = hypothesis.as_written(beta), hypothesis.design.m, list(hypothesis.pivots)
    adjustment = np.linalg.solve(written[..., rows, :], beta[..., rows, :] @ B[..., m:, :])
    # Adding zero keeps a restricted weight from printing as -0.
    return written + 0.0, np.concatenate([B[..., :m, :], adjustment + 0.0], axis=-2)
