"""What a fit takes at its most probable value. The same input always gives the same answer.

See Giannone, Lenza and Primiceri (2015).
"""

import numpy as np

from pymc_cvar.conjugate.candidates import Candidate, families_of
from pymc_cvar.conjugate.restrictions.restriction import Restriction
from pymc_cvar.design.regression import Design
from pymc_cvar.inference.evidence.estimation import QUICK, estimate, separate_estimates
from pymc_cvar.inference.evidence.importance import ImportanceSample, systematic_error
from pymc_cvar.inference.evidence.quadrature import by_quadrature
from pymc_cvar.priors import Prior

_FIRST_DRAWS, _MOST_DRAWS = 512, 131_072
_MOST_ANGLES = 4_000_000  # a draw takes one for each free element


def choose_candidate(
    design: Design,
    prior: Prior,
    rank: int,
    restriction: Restriction | None = None,
    sweeps: bool = True,
) -> tuple[Design, Candidate]:
    """The model to fit. Only a sampler that ``sweeps`` can average over the prior's settings."""
    design, prior = most_probable_design(design, prior, rank)
    candidate = Candidate.of(design, prior, rank, restriction)
    # The pilot of a table with gaps can favour a setting that the data reject.
    averages = sweeps and bool(prior.averaged or design.has_gaps)
    if len(candidate.rows) > 1 and not averages:
        candidate = Candidate.of(design, empirical_bayes(candidate), rank, restriction)
    return design, candidate


def most_probable_design(design: Design, prior: Prior, rank: int) -> tuple[Design, Prior]:
    """The pilot's choice among the alternatives, and the prior with the scales that they share."""
    if not design.undecided:
        return design, prior
    families, rng = families_of(design, prior, rank), np.random.default_rng(0)
    logs = np.array([estimate(Candidate(each, rank), rng, QUICK)[0] for each in families])
    return design.alternatives()[best_alternative(design, rank, logs)], families[0].prior


def best_alternative(design: Design, rank: int, scores: np.ndarray) -> int:
    """A restricted trend needs a relation, and of equal alternatives the first has fewest terms."""
    terms = np.array([each.q for each in design.alternatives()])
    return int(np.where((rank > 0) | (terms == terms[0]), scores, -np.inf).argmax())


def empirical_bayes(candidate: Candidate) -> Prior:
    """The prior, held at its most probable setting."""
    prior, rows = candidate.family.prior, candidate.rows
    if len(rows) == 1:
        return prior
    setting = _most_probable(candidate, np.random.default_rng(0))
    return prior.held_at({name: float(values[setting]) for name, values in rows.values.items()})


def _most_probable(candidate: Candidate, rng: np.random.Generator) -> int:
    """Draws go on while the lead is in doubt."""
    if candidate.d == 0:
        return int(candidate.mixture.laplace().argmax())
    if candidate.is_separate:
        settings, estimates, _ = separate_estimates(candidate, rng, False)
        return int(settings[np.argmax([each.log_evidence for each in estimates])])
    if integral := by_quadrature(candidate.mixture):
        return int(integral.shares.argmax())
    sample = ImportanceSample(candidate.mixture, rng, _FIRST_DRAWS)
    most = min(_MOST_DRAWS, _MOST_ANGLES // candidate.d)
    while True:
        second, first = sample.shares.argsort()[-2:]
        lead = sample.weights * ((sample.settings == first) * 1 - (sample.settings == second))
        if lead.sum() > 4 * systematic_error(lead) or 4 * len(sample) > most:
            return int(first)
        sample.grow_to(4 * len(sample))
