"""What the user has added to a model on top of one CVAR, which decides what may sample it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pytensor.graph.traversal import ancestors

from pymc_cvar.model.algebra import Tensor
from pymc_cvar.model.block import BALANCE, COLLAPSED
from pymc_cvar.model.distributions import BetaFreeRV, CoefficientsRV, SigmaRV
from pymc_cvar.results.layout import OBSERVED

_ROLES = {"beta_free": BetaFreeRV, "Sigma": SigmaRV, "B": CoefficientsRV}


@dataclass(frozen=True, eq=False)
class UserTerms:
    """``free`` holds the CVAR's own free variables by role; ``on_beta`` the terms on β̃ alone.

    ``obstacles`` says what keeps Σ and B from being conjugate.
    """

    free: dict[str, Tensor]
    on_beta: list[Tensor]
    obstacles: list[str]
    beta_is_ours: bool

    @property
    def standard(self) -> bool:
        return self.beta_is_ours and not self.on_beta and not self.obstacles


def find_user_terms(model: Any, prefix: str) -> UserTerms:
    named = {role: model.named_vars.get(prefix + role) for role in _ROLES}
    free = {
        role: var
        for role, var in named.items()
        if var in model.free_RVs and isinstance(var.owner.op, _ROLES[role])
    }
    ours = {prefix + name for name in (COLLAPSED, BALANCE, OBSERVED)}
    ours |= {var.name for var in free.values()}

    # A model transformation such as pm.do or pm.observe may have replaced one of our variables.
    is_full = prefix + BALANCE in model.named_vars
    obstacles = [
        f"{prefix + role!r} is no longer free"
        for role in ("Sigma", "B")
        if is_full and named[role] is not None and role not in free
    ]
    if is_full and not _observes_its_own_data(model, prefix):
        obstacles.append(f"{prefix + OBSERVED!r} no longer holds the CVAR's data")

    on_beta = []
    for term in (*model.basic_RVs, *model.potentials):
        if term.name not in ours:
            parents = random_parents(model, term)
            if any(free.get(role) in parents for role in ("Sigma", "B")):
                obstacles.append(f"{term.name!r} depends on {prefix}Sigma or {prefix}B")
            elif free.get("beta_free") in parents:
                on_beta.append(term)
    return UserTerms(free, on_beta, obstacles, named["beta_free"] is None or "beta_free" in free)


def random_parents(model: Any, term: Tensor) -> set[Tensor]:
    """The model's random variables that a term depends on directly."""
    variables = set(model.basic_RVs)
    inputs = term.owner.inputs if term.name in {var.name for var in variables} else [term]
    return variables.intersection(ancestors(inputs, blockers=variables))


def check_self_contained(model: Any) -> None:
    """Refuse to sample an inner model whose posterior is not its own."""
    root = model.root
    if root is model:
        return
    own_terms = [*model.basic_RVs, *model.potentials]
    outside = set(root.free_RVs) - set(model.free_RVs)
    names = {var.name for term in own_terms for var in random_parents(root, term) & outside}
    own_free, own_names = set(model.free_RVs), {term.name for term in own_terms}
    for term in (*root.observed_RVs, *root.potentials):
        if term.name not in own_names and random_parents(root, term) & own_free:
            names.add(term.name)
    if names:
        raise ValueError(
            f"This CVAR is tied to {', '.join(map(repr, sorted(names)))} in the outer model, which "
            "sampling it alone would ignore. Call pm.sample() in the outer `with pm.Model():` "
            "block, outside the CVAR's own."
        )


def _observes_its_own_data(model: Any, prefix: str) -> bool:
    observed = model.named_vars.get(prefix + OBSERVED)
    levels = model.named_vars[prefix + "levels"]
    if observed not in model.observed_RVs or not hasattr(levels, "data"):
        return False
    value = getattr(model.rvs_to_values[observed], "data", None)
    changes = levels.data[1:] - levels.data[:-1]
    return value is not None and np.array_equal(value, changes[len(changes) - len(value) :])
