"""The model that every task of a call fits to its own rows or columns."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_cvar.design.building import Plan
from pymc_cvar.design.error_model import ERROR_MODELS
from pymc_cvar.inference.seeds import RandomSeed, make_rng
from pymc_cvar.priors import Prior, check_prior, prior_from_json, prior_to_json
from pymc_cvar.priors.problem import check_undecided, read_rank_prior


@dataclass(frozen=True, eq=False)
class BatchModel:
    """A checked specification with its priors. ``rank_priors`` is by the number of series."""

    plan: Plan
    prior: Prior
    rank_priors: dict[int, np.ndarray]
    seed: int

    def rng(self, identity: Iterable[int]) -> np.random.Generator:
        """A task's own generator, which no executor, order or other task can change."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=tuple(identity)))

    @property
    def robust(self) -> bool:
        return ERROR_MODELS[self.plan.errors].robust

    @property
    def is_simple(self) -> bool:
        """Whether the errors are Gaussian, and all cointegration spaces equally likely."""
        return self.prior.uniform and not self.robust

    @property
    def has_fast_path(self) -> bool:
        known = ERROR_MODELS[self.plan.errors].student_laws(np.full(3, 0.5)) is not None
        return self.prior.stackable and (known or not self.robust)

    @property
    def batch_sizes(self) -> tuple[int, int]:
        """The fewest and most fits to send together. A simple one takes milliseconds."""
        if self.robust or self.plan.has_gaps:
            return 1, 2
        return 32 if self.is_simple else 1, 64


def read_model(
    plan: Plan, sizes: Sequence[int], rank_prior: Any, prior: Prior | None, random_seed: RandomSeed
) -> BatchModel:
    """Check what does not depend on the task, for models of these numbers of series."""
    prior = check_prior(prior)
    check_undecided(prior, plan)
    if isinstance(rank_prior, str) and rank_prior == "learn":
        raise ValueError(
            'rank_prior="learn" needs the many baskets of screen. Windows share their rows, so '
            "give them weights by rank, or leave rank_prior out."
        )
    return BatchModel(
        plan,
        # As plain values, because a function of the rank may not pickle.
        prior_from_json(prior_to_json(prior, range(max(sizes) + 1))),
        {n: read_rank_prior(rank_prior, n, prior) for n in sizes},
        int(make_rng(random_seed).integers(2**62)),
    )
