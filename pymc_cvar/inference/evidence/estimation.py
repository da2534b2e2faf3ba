"""The marginal likelihood p(Y) of one model without latent variables.

It is p(Y | β) averaged over the prior of β, and over the settings of that prior.
See Kass and Raftery (1995).
"""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtri, softmax

from pymc_cvar.conjugate.candidates import Candidate
from pymc_cvar.conjugate.collapsed import CollapsedPosterior
from pymc_cvar.conjugate.restrictions.separate import SeparatePosterior
from pymc_cvar.conjugate.smc import log_mean_exp, resample
from pymc_cvar.guards.checks import warn
from pymc_cvar.inference.evidence.importance import ImportanceSample, systematic_error
from pymc_cvar.inference.evidence.quadrature import by_lattice, by_quadrature
from pymc_cvar.inference.threads import count_workers
from pymc_cvar.kernels.beta.subspace import make_subspace
from pymc_cvar.kernels.integrals.grassmann import MOST_DIMENSIONS
from pymc_cvar.kernels.integrals.smc import temper
from pymc_cvar.results.container import pareto_k

WANTED_ERROR = 0.01
# Above this error an estimate is refined if it matters, and above the next it gets a warning.
ROUGH_ERROR, UNTRUSTED_ERROR = 0.05, 0.25
# The draws of each effort: a first look at a large model, a quick estimate and a thorough one.
SCOUTING, QUICK, THOROUGH = range(3)
_FEWEST_DRAWS, _FIRST_DRAWS, _MOST_DRAWS = 200, 2_000, {QUICK: 16_000, THOROUGH: 128_000}
_REPLICATES, _PARTICLES = 12, 400
# A draw takes one angle for each free element. Up to this many, a quick estimate costs little.
_CHEAP, _SCOUTING_ANGLES = 50, 200_000
# Above this error of the first draws, long arithmetic or a control pays. The control takes the
# settings that are this near the best.
_ROUGH_START, _CONTROL_DEPTH = 0.03, 6.0


class Evidence(NamedTuple):
    """A log evidence and its Monte Carlo standard error."""

    log_evidence: float
    mcse: float


def least_effort(candidate: Candidate) -> int:
    """Scouting pays only where importance sampling is dear."""
    if candidate.d <= _CHEAP or not candidate.family.prior.uniform or candidate.is_separate:
        return QUICK
    return SCOUTING


def estimate(
    candidate: Candidate, rng: np.random.Generator, effort: int, cores: int | None = None
) -> Evidence:
    """By the first that applies of a closed form, quadrature, importance sampling and tempering."""
    if not candidate.family.prior.uniform:
        if candidate.d == 0:
            return Evidence(candidate.target.exact_log_evidence(), 0.0)
        size = _PARTICLES * (4 if effort == THOROUGH else 1)
        return by_tempering([candidate.target] * _REPLICATES, np.zeros(1), rng, cores, size)
    if candidate.d == 0:
        return Evidence(float(np.logaddexp.reduce(candidate.mixture.laplace())), 0.0)
    if candidate.is_separate:
        _, estimates, log_counts = separate_estimates(candidate, rng, effort == THOROUGH)
        if log_counts is None:
            return total(estimates)
        logs, errors = np.array(estimates).T - [log_counts, 0 * log_counts]
        shares = softmax(logs)
        error = math.hypot(systematic_error(shares), shares @ errors)
        return Evidence(float(logsumexp(logs)), error)
    # Each setting of a large model takes as long as scouting them all.
    first_look = effort == SCOUTING and len(candidate.mixture) > 1
    if not first_look and (integral := by_quadrature(candidate.mixture)):
        return Evidence(integral.log_evidence, integral.error)
    if (found := by_lattice(candidate.mixture)) and (effort < THOROUGH or found[1] <= WANTED_ERROR):
        return Evidence(*found)

    if effort == SCOUTING:
        size = max(_FEWEST_DRAWS, _SCOUTING_ANGLES // candidate.d)
        sample = ImportanceSample(candidate.mixture, rng, size)
        return Evidence(sample.log_evidence, _small_sample_error(sample, rng))
    sample = ImportanceSample(candidate.mixture, rng, _FIRST_DRAWS)
    most = _MOST_DRAWS[effort]
    if sample.mcse > _ROUGH_START:
        if integral := by_quadrature(sample.mixture, thorough=True):
            return Evidence(integral.log_evidence, integral.error)
        if controlled := _by_control(sample, rng, most, cores):
            return controlled
    while sample.mcse > WANTED_ERROR and len(sample) < most:
        sample.grow_to(min(4 * len(sample), most))
    if sample.largest_share <= 0.01 or pareto_k(sample.logs) <= 0.7:
        return Evidence(sample.log_evidence, sample.mcse)
    if effort < THOROUGH or sample.mcse <= ROUGH_ERROR / 2:
        return Evidence(sample.log_evidence, 2 * sample.mcse)  # the sample variance falls short
    settings, log_counts = _choose_settings(sample.shares, _REPLICATES, rng)
    targets = [candidate.mixture.at(setting) for setting in settings]
    return by_tempering(targets, log_counts - math.log(_REPLICATES), rng, cores, _PARTICLES)


def _by_control(
    sample: ImportanceSample, rng: np.random.Generator, most: int, cores: int | None = None
) -> Evidence | None:
    """Quadrature without the extra determinants, times a sampled ratio for what they add.

    The same draws serve the model with and without them, so most of the noise cancels.
    """
    mixture, plain, size = sample.mixture, sample.mixture.plain(), _FIRST_DRAWS
    if not mixture.powers.any() or mixture.factors.shape[-1] <= MOST_DIMENSIONS:
        return None
    if not (known := by_quadrature(plain, _CONTROL_DEPTH)):
        return None
    while True:
        seed = rng.integers(2**62)
        rngs = [np.random.default_rng(seed) for _ in range(2)]
        with ThreadPoolExecutor(count_workers(cores, 2)) as pool:
            full, part = pool.map(ImportanceSample, (mixture, plain), rngs, (size, size))
        weights = part.weights * (known.shares > 0)[part.settings]
        ratio = full.log_evidence - part.log_evidence - math.log(weights.sum())
        # The weights have a heavy tail, so the sample variance falls short.
        error = 2 * systematic_error(full.weights - weights / weights.sum())
        if error > 2 * full.mcse:
            return None
        if error <= WANTED_ERROR or size >= most // 2:
            return Evidence(known.log_evidence + ratio, math.hypot(error, known.error))
        size *= 4


def separate_estimates(
    candidate: Candidate, rng: np.random.Generator, thorough: bool
) -> tuple[np.ndarray, list[Evidence], np.ndarray | None]:
    """Where each relation has its own span: settings, and for each its weight times its evidence.

    Each takes a run of tempering. So of many settings only a sample is taken, guided by the model
    without the restriction, and the log of each one's expected count in it comes last.
    """
    rows, settings, log_counts = candidate.rows, np.arange(len(candidate.rows)), None
    if len(rows) > _REPLICATES:
        guess = Candidate(candidate.family, candidate.rank).mixture.proposal(0.5)
        settings, log_counts = _choose_settings(guess, _REPLICATES * (2 + 4 * thorough), rng)
    estimates = {}
    for setting in np.unique(settings).tolist():
        target = candidate.target_at(setting)
        assert isinstance(target, SeparatePosterior)
        log_evidence, mcse = target.integrate(rng, thorough and log_counts is None)
        estimates[setting] = Evidence(log_evidence + rows.log_weights[setting], mcse)
    return settings, [estimates[setting] for setting in settings.tolist()], log_counts


def by_tempering(
    targets: Sequence[CollapsedPosterior],
    log_chances: np.ndarray,
    rng: np.random.Generator,
    cores: int | None,
    size: int,
) -> Evidence:
    """From one run of sequential Monte Carlo on each target, which was chosen with that chance."""

    def run(target: CollapsedPosterior, rng: np.random.Generator) -> float:
        populations = temper(make_subspace(target), size, 4 + min(target.d, 60), rng)
        return target.log_constant + logsumexp([each.log_mass for each in populations])

    with ThreadPoolExecutor(count_workers(cores, len(targets))) as pool:
        logs = np.array(list(pool.map(run, targets, rng.spawn(len(targets)))))
    return _of_systematic_sample(logs - log_chances - math.log(len(logs)))


def total(estimates: Sequence[Evidence]) -> Evidence:
    """The sum of independent estimates."""
    logs, errors = np.array(estimates).T
    log_total = float(logsumexp(logs))
    return Evidence(log_total, float(np.linalg.norm(np.exp(logs - log_total) * errors)))


def warn_if_imprecise(estimates: dict[str, Evidence]) -> None:
    if rough := {label: e.mcse for label, e in estimates.items() if e.mcse > UNTRUSTED_ERROR}:
        warn(
            f"The log evidence of {', '.join(rough)} has a Monte Carlo error of up to "
            f"{max(rough.values()):.2f}, and may be further off than that. Compare a few seeds, "
            "or use fewer series or the reference prior."
        )


def _choose_settings(
    shares: np.ndarray, size: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    settings = resample(np.log(shares + 1e-300), size, rng)
    return settings, np.log(size * shares[settings])


def _of_systematic_sample(logs: np.ndarray) -> Evidence:
    """The sum of terms whose spread is all that tells of its error."""
    return Evidence(log_mean_exp(logs) + math.log(len(logs)), systematic_error(logs) / len(logs))


def _small_sample_error(sample: ImportanceSample, rng: np.random.Generator) -> float:
    """The error of so few draws that they may have missed the weights that matter.

    The upper half of the log weights is nearly normal, so the error, bias included, is simulated
    from that law. The true tail is a little heavier, which the sample's own error allows for.
    """
    median, high = np.quantile(sample.logs, [0.5, 0.95])
    spread = (high - median) / ndtri(0.95)
    errors = np.log(np.exp(spread * rng.standard_normal((40, len(sample)))).mean(axis=1))
    return max(1.5 * sample.mcse, math.sqrt(np.mean((errors - spread**2 / 2) ** 2)))
