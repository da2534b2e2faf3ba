"""One way to compare models: from a set of candidates to their posterior probabilities.

Each row of the answer, such as a rank, is an even mixture of one candidate from each
*alternative*, such as a deterministic case.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from pymc_cvar.conjugate.candidates import Candidate
from pymc_cvar.inference.evidence.bridge_sampling import bridge
from pymc_cvar.inference.evidence.effort import Effort
from pymc_cvar.inference.evidence.estimation import (
    QUICK,
    ROUGH_ERROR,
    SCOUTING,
    Evidence,
    estimate,
    least_effort,
    warn_if_imprecise,
)
from pymc_cvar.inference.progress import progress_bar

PROBABILITY_ERROR = "probability_mcse"  # where in a table's attrs the largest one is
# A model this far behind the best, in log posterior, has no probability worth refining.
_NEGLIGIBLE = 10.0
# Refining a large model takes seconds. This far behind, its error moves no probability by 0.001.
_MINOR = 4.6


class Comparison(NamedTuple):
    """``shares`` is the posterior of the alternatives given each row of the ``table``."""

    table: pd.DataFrame
    shares: np.ndarray


def compare_models(
    alternatives: Sequence[Sequence[Candidate]],
    prior: np.ndarray,
    index: pd.Index,
    effort: Effort,
    at_pilot: bool = False,
) -> Comparison:
    """The rows have this ``prior`` and ``index``, and Bayes factors are against the first.

    Latent variables are integrated out, unless they are to be held ``at_pilot``'s values.
    """
    family = alternatives[0][0].family
    if at_pilot or not family.design.has_latent_variables:
        candidates = [candidate for each in alternatives for candidate in each]
        labels = [_label(index, row) for row in range(len(index))] * len(alternatives)
        log_prior = np.tile(_log(prior), len(alternatives))
        return tabulate(_refine(candidates, labels, log_prior, effort), prior, index)
    logs, covariance, error = bridge(alternatives, _log(prior), effort)
    table, shares = _summarize(logs, covariance, prior, index, relative=True)
    table.attrs[PROBABILITY_ERROR] = error
    return Comparison(table, shares)


def tabulate(estimates: Sequence[Evidence], prior: np.ndarray, index: pd.Index) -> Comparison:
    """From independent estimates, by alternative and then by row."""
    logs, errors = np.array(estimates).T
    return _summarize(logs, np.diag(errors**2), prior, index, relative=False)


def _summarize(
    logs: np.ndarray, covariance: np.ndarray, prior: np.ndarray, index: pd.Index, relative: bool
) -> Comparison:
    logs = logs.reshape(-1, len(index)).T
    evidence, shares = np.logaddexp.reduce(logs, axis=1) - np.log(logs.shape[1]), softmax(logs, 1)
    slopes = np.hstack([np.diag(column) for column in shares.T])
    slopes = slopes - relative * slopes[0]
    mcse = np.sqrt(np.maximum((slopes @ covariance * slopes).sum(axis=1), 0))
    known = np.full(len(index), np.nan) if relative else evidence
    values = np.column_stack([known, mcse, evidence - evidence[0], softmax(evidence + _log(prior))])
    columns = ["log_evidence", "mcse", "log_bayes_factor", "probability"]
    return Comparison(pd.DataFrame(values, index, columns), shares)


def _refine(
    candidates: list[Candidate], labels: list[str], log_prior: np.ndarray, effort: Effort
) -> list[Evidence]:
    """A first estimate for each candidate, and then better ones where they could matter."""
    spent, estimates = np.array([least_effort(each) for each in candidates]), list[Evidence]()
    reach = np.where(spent == SCOUTING, _MINOR, _NEGLIGIBLE)
    with progress_bar("Evidence", len(candidates), effort.progressbar) as show:
        for candidate, level in zip(candidates, spent, strict=True):
            estimates.append(estimate(candidate, effort.rng, level, effort.cores))
            show(len(estimates), "")
        # One at a time and the best first, since each estimate can change which models matter.
        while True:
            logs, errors = np.array(estimates).T
            lead = logs + log_prior + 4 * errors - (logs + log_prior).max()
            waiting = (spent == SCOUTING) & (lead > -_NEGLIGIBLE)
            if not waiting.any():
                waiting = (spent == QUICK) & (lead > -reach) & (errors > ROUGH_ERROR)
            if not waiting.any():
                break
            index = int(np.where(waiting, logs + log_prior, -np.inf).argmax())
            spent[index] += 1
            show(len(estimates), f"refining {labels[index]}")
            estimates[index] = estimate(candidates[index], effort.rng, spent[index], effort.cores)
    warn_if_imprecise({labels[i]: estimates[i] for i in np.flatnonzero(lead > -reach)})
    return estimates


def _label(index: pd.Index, row: int) -> str:
    values = index[row] if index.nlevels > 1 else [index[row]]
    pairs = zip(index.names, values, strict=True)
    return " with ".join(
        f"{name} {v!r}" if isinstance(v, str) else f"{name} {v}" for name, v in pairs
    )


def _log(prior: np.ndarray) -> np.ndarray:
    return np.log(prior, out=np.full(len(prior), -np.inf), where=prior > 0)
