"""What the user has added to a model on top of one CVAR, which decides what may sample it."""

from dataclasses import dataclass
from functools import cache
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from pytensor.compile.ops import ViewOp
from pytensor.graph.traversal import ancestors
from pytensor.scalar.basic import Identity
from pytensor.tensor.shape import SpecifyShape

from pymc_cvar.errors.laws import Tensor
from pymc_cvar.guards.phrases import quoted
from pymc_cvar.model.graph.component import BALANCE, COLLAPSED, Component, Part, data_refusal
from pymc_cvar.model.graph.variable import CVARVariable
from pymc_cvar.results.layout import INITIAL_GAP, OBSERVED, SETTING_INDEX, observed_values

# The variables that a prior may add, which `GibbsSweep` can move whatever else the model holds.
OF_THE_PRIOR = (SETTING_INDEX, INITIAL_GAP)
DERIVED = ("beta", "alpha", "Pi", "mu", "Psi")
# The steps each ask, and the answer takes a graph of the whole log density.
_DEPENDENCE: WeakKeyDictionary[Any, tuple[Any, dict[str, set[str]]]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class UserTerms:
    """``free`` holds the CVAR's own free variables by role; ``on_beta`` the terms on β̃ alone.

    ``obstacles`` says what keeps the rest from being conjugate. ``replaced`` names the derived
    variables that no longer follow from β̃ and B, and ``replaced_data`` the data variables.
    """

    free: dict[str, Tensor]
    on_beta: list[Tensor]
    obstacles: list[str]
    replaced: list[str]
    replaced_data: list[str]
    beta_is_ours: bool

    @property
    def standard(self) -> bool:
        return self.beta_is_ours and not self.on_beta and not self.obstacles

    def need_nuts(self, op: CVARVariable) -> bool:
        """Whether they keep the CVAR's own steps from this variable."""
        unmoved = op.role == "beta_free" and op.component.design.has_latent_variables
        return op.role not in OF_THE_PRIOR and bool(self.obstacles or (unmoved and self.on_beta))

    def refuse_replaced(self) -> None:
        if self.replaced_data:
            raise ValueError(data_refusal(self.replaced_data))
        if self.replaced:
            raise ValueError(
                f"{quoted(self.replaced)} was replaced, as by pm.do. That acts on Y "
                "in pm.sample_posterior_predictive and pm.sample_prior_predictive, but the "
                "posterior of B and beta_free would no longer describe the model. Sample the "
                "original model. To fix beta use CVAR(beta_free=...), and to restrict alpha use "
                "CVAR(restriction=...)."
            )


def find_components(model: Any) -> list[Component]:
    """The CVARs of a model."""
    ops = (_op(term) for term in (*model.basic_RVs, *model.potentials))
    components = (op.component for op in ops if isinstance(op, CVARVariable | Part))
    return list({component.prefix: component for component in components}.values())


def find_user_terms(model: Any, component: Component) -> UserTerms:
    prefix = component.prefix
    named = {role: model.named_vars.get(prefix + role) for role in component.shapes}
    free = {
        role: var
        for role, var in named.items()
        if var in model.free_RVs and _is_own(var, component, role)
    }
    altered = _altered_roles(model, component, named, free)
    data = {role: model.named_vars.get(prefix + role) for role in component.data}
    new_data = component.replaced_data({r: _origin(v) for r, v in data.items() if v is not None})
    obstacles = [f"{name!r} was replaced" for name in (*(prefix + r for r in altered), *new_data)]
    if OBSERVED in named.keys() - altered and not _observes(model, named[OBSERVED], component):
        obstacles.append(f"{prefix + OBSERVED!r} no longer holds the CVAR's data")

    ours = {prefix + role for role in (*free, COLLAPSED, BALANCE, OBSERVED) if role in named}
    terms = [term for term in (*model.basic_RVs, *model.potentials) if term.name not in ours]
    on_beta, reads = [], value_dependence(model) if terms else {}
    for term in terms:
        roles = [role for role, var in free.items() if var.name in reads[term.name]]
        if conjugate := [prefix + role for role in roles if role != "beta_free"]:
            obstacles.append(f"{term.name!r} depends on {' and '.join(conjugate)}")
        elif roles:
            on_beta.append(term)
    replaced = [prefix + role for role in altered if role in (*DERIVED, "beta_free")]
    beta_is_ours = "beta_free" in free or "beta_free" not in named or bool(component.hypothesis)
    return UserTerms(free, on_beta, obstacles, replaced, new_data, beta_is_ours)


def value_dependence(model: Any) -> dict[str, set[str]]:
    """For each term of the log density, the free variables whose values it reads, all by name.

    A term's random parents would not do: a transform can make it read others too.
    """
    terms = [*model.basic_RVs, *model.potentials]
    key = (terms, [model.rvs_to_values[var] for var in model.basic_RVs])
    if model not in _DEPENDENCE or _DEPENDENCE[model][0] != key:
        names = {model.rvs_to_values[var]: var.name for var in model.free_RVs}
        densities = model.logp(terms, sum=False)
        reads = ({names[var] for var in ancestors([d]) if var in names} for d in densities)
        _DEPENDENCE[model] = key, dict(zip((term.name for term in terms), reads, strict=True))
    return _DEPENDENCE[model][1]


def check_self_contained(model: Any) -> None:
    """Refuse to sample an inner model whose posterior is not its own."""
    root = model.root
    own = {term.name for term in (*model.basic_RVs, *model.potentials)}
    if model is root or len(own) == len(root.basic_RVs) + len(root.potentials):
        return
    reads = value_dependence(root)
    names = {name for term in own for name in reads[term] - own}
    outside = {term.name for term in (*root.observed_RVs, *root.potentials)} - own
    # Data on a variable that itself depends on ours bear on ours too.
    tied = set(own)
    for var in root.free_RVs:
        tied |= {var.name} if reads[var.name] & tied else set()
    names |= {term for term in outside if reads[term] & tied}
    if names:
        raise ValueError(
            f"This CVAR is tied to {', '.join(map(repr, sorted(names)))} in the outer model, which "
            "sampling it alone would ignore. Call pm.sample() in the outer `with pm.Model():` "
            "block, outside the CVAR's own."
        )


def _altered_roles(
    model: Any, component: Component, named: dict[str, Tensor], free: dict[str, Tensor]
) -> list[str]:
    """Where a transformation such as pm.do or pm.observe has changed the CVAR's own graph."""
    altered: dict[str, None] = {}

    @cache
    def visit(var: Tensor, role: str) -> None:
        var = _origin(var)
        # In a free model it may be anything, as long as β is made of it.
        if role == "beta_free" and not component.hypothesis:
            if named[role] is not None and var is not _origin(named[role]):
                altered["beta"] = None
        elif not _is_own(var, component, role) or (
            isinstance(_op(var), CVARVariable) and role != OBSERVED and var is not free.get(role)
        ):
            altered[role] = None
        else:
            for parent, parent_role in zip(var.owner.inputs, _op(var).reads, strict=False):
                visit(parent, parent_role)

    for role, var in named.items():
        if var is not None:
            visit(var, role)
        elif role not in (*DERIVED, "beta_free"):
            altered[role] = None
    return list(altered)


def _is_own(var: Tensor, component: Component, role: str) -> bool:
    op = _op(var)
    return isinstance(op, CVARVariable | Part) and (op.component.prefix, op.role) == (
        component.prefix,
        role,
    )


def _op(var: Tensor) -> Any:
    return getattr(_origin(var).owner, "op", None)


def _origin(var: Tensor) -> Tensor:
    """What a variable is, behind the copies that naming it and copying its model add."""
    while var.owner and (
        isinstance(var.owner.op, ViewOp | SpecifyShape)
        or isinstance(getattr(var.owner.op, "scalar_op", None), Identity)
    ):
        var = var.owner.inputs[0]
    return var


def _observes(model: Any, observed: Tensor, component: Component) -> bool:
    values = model.rvs_to_values[observed] if observed in model.observed_RVs else None
    return np.array_equal(getattr(values, "data", ()), observed_values(component.design), True)
