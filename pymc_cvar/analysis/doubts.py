"""Reasons not to trust a fit, each with its cure."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_cvar.analysis.equations import percent
from pymc_cvar.analysis.pivoting import (
    better_pivots,
    has_weak_adjustment,
    hypothesis_of,
    is_as_written,
    varies,
)
from pymc_cvar.guards.checks import warn
from pymc_cvar.guards.phrases import quoted
from pymc_cvar.results.container import diagnostics
from pymc_cvar.results.draws import Draws
from pymc_cvar.sampling.convergence import r_hat_limit

_LEAST_ESS, _LARGEST_EXPLOSIVE_SHARE = 100, 0.05


class Doubt(NamedTuple):
    """``kind`` is "normalization", "adjustment", "explosive" or "convergence"."""

    kind: str
    problem: str
    cure: str

    @property
    def message(self) -> str:
        return f"{self.problem} {self.cure}"


def find_doubts(posterior: Draws, convergence: pd.DataFrame, explosive_share: float) -> list[Doubt]:
    doubts, weak = [], has_weak_adjustment(posterior)
    if poor := normalization_doubt(posterior):
        # Solving for a series that hardly enters also scales α towards zero, so α must wait.
        again = " Then read the summary again, for the rank may also be too high." if weak else ""
        doubts.append(poor._replace(cure=poor.cure + again))
    elif weak:
        effect = ", so beta is not identified" if varies(posterior.beta).any() else ""
        problem = (
            f"alpha is near zero for at least one relation, or one combination of them{effect}."
        )
        cure = f"Rank {posterior.rank} may be too high: see compare_ranks."
        doubts.append(Doubt("adjustment", problem, cure))
    if explosive_share > _LARGEST_EXPLOSIVE_SHARE:
        share = percent(explosive_share)
        problem = f"{share} of the draws are explosive; they are kept in every read-out."
        cure = "Lower the rank, or take logarithms of growing series."
        if posterior.rank == 0:
            cure = (
                "The changes themselves wander: take logarithms of growing series, and growth "
                "rates of any that integration_orders finds to be I(2)."
            )
        # The lags mimic a fixed seasonal pattern with roots on the unit circle.
        if posterior.design.lags >= 4 and not posterior.design.seasons:
            cure += " If the data have a seasonal pattern, pass seasons=."
        doubts.append(Doubt("explosive", problem, cure))
    r_hat, ess = convergence["r_hat"].max(), convergence["ess_bulk"].min()
    if np.isnan(ess):
        problem = "There are too few draws to judge convergence."
        doubts.append(Doubt("convergence", problem, "Sample again with more."))
    elif r_hat > r_hat_limit(*posterior.Sigma.shape[:2]) or ess < _LEAST_ESS:
        problem = (
            f"The chains are too short or disagree (R-hat up to {r_hat:.3f}, effective sample "
            f"size down to {ess:.0f})."
        )
        doubts.append(Doubt("convergence", problem, "Sample again with more draws."))
    return doubts


def normalization_doubt(posterior: Draws) -> Doubt | None:
    """A doubt, if the normalisation is poor and another is clearly better."""
    if is_as_written(posterior) and (hypothesis := hypothesis_of(posterior)):
        problem, put, cure = (hypothesis.doubt(posterior.beta) or "").partition(" Put ")
        return Doubt("normalization", problem, (put + cure).strip()) if problem else None
    if not (best := better_pivots(posterior)):
        return None
    names = posterior.design.z_names
    poor, better = ([names[i] for i in rows] for rows in (posterior.record.pivots, best))
    return Doubt(
        "normalization",
        f"The relations are solved for {quoted(poor)}, which may hardly enter them, so beta is "
        "wild: this is a poor normalisation.",
        f"Put {quoted(better)} first in the data, or without a refit call "
        f"renormalize(idata, on={better}).",
    )


def warn_of_normalization(posterior: Draws) -> None:
    if doubt := normalization_doubt(posterior):
        warn(doubt.message)


def convergence_table(posterior: Draws) -> pd.DataFrame:
    """The largest R-hat and the smallest effective sample size of each variable."""
    variables = {
        "beta": posterior.beta,
        "alpha": posterior.alpha,
        "Sigma": np.diagonal(posterior.Sigma, axis1=-2, axis2=-1),
        **{name: x[..., None] for name, x in posterior.errors.items() if x.ndim == 2},
    }
    moving = {label: values[:, :, varies(values)] for label, values in variables.items()}
    labels = np.repeat(list(moving), [values.shape[-1] for values in moving.values()])
    if not len(labels):
        return pd.DataFrame(columns=["r_hat", "ess_bulk"], dtype=float)
    r_hat, ess = diagnostics(np.concatenate(list(moving.values()), axis=-1))
    rows = {
        label: (r_hat[labels == label].max(), np.round(ess[labels == label].min()))
        for label in moving
        if label in labels
    }
    return pd.DataFrame.from_dict(rows, orient="index", columns=["r_hat", "ess_bulk"])
