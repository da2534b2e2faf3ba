"""A table and its whole specification, read and checked once for every step that uses them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from pymc_cvar.design.building import Plan, read_design
from pymc_cvar.design.outliers.zero_returns import warn_of_zero_returns
from pymc_cvar.design.regression import Design
from pymc_cvar.guards.checks import warn
from pymc_cvar.priors import Prior, check_prior


@dataclass(frozen=True, eq=False)
class Problem:
    """``rank_prior`` holds the prior probabilities of ranks 0 to n."""

    design: Design
    prior: Prior
    rank_prior: np.ndarray

    @classmethod
    def of(cls, design: Design, prior: Any, rank_prior: Any = None) -> Self:
        prior = check_prior(prior)
        check_undecided(prior, design)
        problem = cls(design, prior, read_rank_prior(rank_prior, design.n, prior))
        warn_if_unsuited(prior, design)
        return problem


def read_problem(
    data: Any, lags: int, prior: Any, spec: Mapping[str, Any], rank_prior: Any = None
) -> Problem:
    """The way in for every function of one sample."""
    return Problem.of(read_design(data, lags, **spec), prior, rank_prior)


def check_undecided(prior: Prior, terms: Design | Plan) -> None:
    for option in terms.undecided:
        prior.require("auto", option=option)
    prior.check(terms.deterministic, terms.undecided)
    if "seasons" in terms.undecided and not terms.seasons:
        warn(
            "seasons='auto' found no calendar of months, quarters or days in the rows, so the "
            "model has no seasons. Give the table its dates, or give seasons= the rows in a cycle."
        )


def warn_if_unsuited(prior: Prior, design: Design) -> None:
    for message in prior.warnings(design):
        warn(message)
    warn_of_zero_returns(design)


def read_rank_prior(rank_prior: Any, n: int, prior: Prior) -> np.ndarray:
    """Probabilities of ranks 0 to n, from weights in order or by rank, or else the prior's own."""
    problem = ValueError(
        f"rank_prior must give each rank from 0 to {n} a weight of at least zero, not all zero: "
        f"a list of {n + 1}, or a dict by rank. Got {rank_prior!r}."
    )
    if isinstance(rank_prior, Mapping | pd.Series):
        by_rank = dict(rank_prior)
        if not by_rank.keys() <= set(range(n + 1)):
            raise problem
        rank_prior = [by_rank.get(rank, 0) for rank in range(n + 1)]
    try:
        weights = np.array(prior.rank_weights(n) if rank_prior is None else rank_prior, dtype=float)
    except (TypeError, ValueError):
        raise problem from None
    if weights.shape != (n + 1,) or not (weights.min() >= 0 and 0 < weights.sum() < np.inf):
        raise problem
    return weights / weights.sum()
