"""Adding the variables of one CVAR to a model."""

import types
from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.printing import str_for_dist
from pytensor.graph.basic import Variable

from pymc_cvar.design.regression import Design
from pymc_cvar.errors.laws import Law, Tensor
from pymc_cvar.model.graph.algebra import collapsed_log_likelihood, pick, with_gap, with_identity
from pymc_cvar.model.graph.component import (
    BALANCE,
    COLLAPSED,
    IMPUTED,
    INTACT,
    WHOLE_BETA,
    Component,
    Derived,
    Part,
    check_data,
)
from pymc_cvar.model.graph.distributions import (
    BetaFreeLaw,
    ChangesLaw,
    InitialGapLaw,
    SettingLaw,
)
from pymc_cvar.model.graph.gaps import ImputedLaw
from pymc_cvar.model.graph.restricted import RestrictedBetaLaw, conjugate_laws
from pymc_cvar.model.graph.variable import CVARVariable
from pymc_cvar.results.layout import (
    DIMS,
    INITIAL_GAP,
    OBSERVED,
    OBSERVED_DIMS,
    SETTING,
    SETTING_INDEX,
    coefficient_blocks,
    coordinates,
    observed_coordinates,
    observed_values,
)
from pymc_cvar.results.record import Record, record_arrays


def add_cvar(model: Any, record: Record, collapsed: bool, own_beta_free: Any = None) -> Component:
    """Add a CVAR's variables to the model that is in context."""
    component = Component.of(record, model.name_for("B").removesuffix("B"), collapsed)
    design, rank, shapes = component.design, component.target.rank, component.shapes
    if own_beta_free is not None:
        own_beta_free = _check_beta_free(own_beta_free, (design.q - rank, rank))
    data, add = _add_record(model, component, own_beta_free), _Adder(model, component)
    add.known[INTACT] = Part(component, INTACT, (), partial(check_data, component), ())(*data)

    if component.averages:
        add.random(SettingLaw(component))
        for name, values in component.candidate.rows.values.items():
            add.derived(SETTING + name, partial(pick, values), SETTING_INDEX)
        for role, stack in component.factors.items():
            add.derived(role, partial(pick, stack), SETTING_INDEX, shape=stack.shape[1:])
    if component.hypothesis and rank:
        if (beta := RestrictedBetaLaw(component)).transform().size:
            add.random(beta)
        else:
            add.derived("beta", component.centre[: design.q].copy)
        if "beta_free" in shapes:
            add.derived("beta_free", itemgetter(np.delete(range(design.q), record.pivots)), "beta")
    elif "beta_free" not in shapes:
        add.derived("beta", partial(with_identity, design.q, rank), shape=(design.q, rank))
    else:
        if own_beta_free is None:
            add.random(BetaFreeLaw(component))
        else:
            add.named("beta_free", own_beta_free)
        add.derived("beta", partial(with_identity, design.q, rank), "beta_free")
    if INITIAL_GAP in shapes:
        add.random(InitialGapLaw(component))
        whole = component.centre.shape
        add.derived(WHOLE_BETA, partial(with_gap, *whole), "beta", INITIAL_GAP, shape=whole)
    elif component.whole_beta == WHOLE_BETA:
        add.derived(WHOLE_BETA, component.centre.copy, shape=component.centre.shape)
    if COLLAPSED in shapes:
        add.potential(COLLAPSED, 1.0)
    if collapsed:
        return component

    for kind in conjugate_laws(component):
        if kind.role in shapes:
            add.random(kind(component))
    for law in component.errors.laws(design.t):
        add.random(law)
    size = design.m + rank, design.n
    places = coefficient_blocks(design, np.arange(np.prod(size)).reshape(size))
    for role in ("alpha", "Psi", "mu"):
        if role in shapes:
            add.derived(role, partial(_rows_of, design, role, places[role]), "B")
    if rank:
        add.derived("Pi", _times_transposed, "alpha", "beta")
    else:
        add.derived("Pi", partial(np.zeros, shapes["Pi"]))
    if IMPUTED in shapes:
        add.random(ImputedLaw(component))
    # As a tensor, or PyMC would take each NaN for a variable of its own.
    add.random(ChangesLaw(component), observed=pt.constant(observed_values(design)))
    model.rvs_to_values[add.known[OBSERVED]].data.flags.writeable = False
    if BALANCE in shapes:
        add.potential(BALANCE, -1.0)
    return component


class _Adder:
    """Each variable reads its parents as they are named, so that ``pm.do`` on one reaches it."""

    def __init__(self, model: Any, component: Component) -> None:
        self.model, self.component = model, component
        self.known: dict[str, Tensor] = {}

    def random(self, law: Law, observed: Tensor = None) -> None:
        rv = self.known[law.role] = self.model.register_rv(
            CVARVariable.build(law, self.component, self.known),
            law.role,
            observed=observed,
            dims=self._dims(law.role),
            default_transform=law.transform(),
        )
        rv.str_repr = types.MethodType(str_for_dist, rv)
        rv._repr_latex_ = types.MethodType(partial(str_for_dist, formatting="latex"), rv)

    def potential(self, role: str, sign: float) -> None:
        write = partial(_signed_likelihood, self.component, sign)
        reads = self.component.whole_beta, INTACT
        op = Part(self.component, role, reads, write, ())
        pm.Potential(role, op(*(self.known[parent] for parent in reads)))

    def derived(self, role: str, write: Callable[..., Any], *reads: str, shape: Any = None) -> None:
        op = Derived(self.component, role, reads, write, shape or self.component.shapes[role])
        self.named(role, op(*(self.known[parent] for parent in reads)))

    def named(self, role: str, value: Tensor) -> None:
        if (
            role in self.component.shapes
            and self.component.prefix + role not in self.model.root.named_vars
        ):
            value = pm.Deterministic(role, value, dims=self._dims(role))
        self.known[role] = value

    def _dims(self, role: str) -> tuple[str, ...] | None:
        dims = {**DIMS, **self.component.errors.variables, OBSERVED: OBSERVED_DIMS}.get(role, ())
        return tuple(self.component.prefix + dim for dim in dims) or None


def _rows_of(design: Design, role: str, places: np.ndarray, B: Tensor) -> Tensor:
    return B.take(places) if isinstance(B, np.ndarray) else coefficient_blocks(design, B)[role]


def _times_transposed(alpha: Tensor, beta: Tensor) -> Tensor:
    return alpha.dot(beta.T)


def _signed_likelihood(component: Component, sign: float, beta: Tensor, zero: Tensor) -> Tensor:
    return sign * collapsed_log_likelihood(component.statistics, component.centre, beta) + zero


def _add_record(model: Any, component: Component, own_beta_free: Tensor) -> list[Tensor]:
    """The coordinates, and the constants that a result needs to stand alone."""
    prefix, (constants, labels) = component.prefix, record_arrays(component.record)
    labels |= coordinates(component.design, component.record.pivots) | observed_coordinates(
        component.design
    )
    reserved = [role for role in DIMS if role not in (INITIAL_GAP, IMPUTED)]
    variables = list(dict.fromkeys([*reserved, *component.posterior_roles, OBSERVED, *constants]))
    _check_names(model, prefix, variables, labels, own_beta_free)
    model.add_coords({prefix + dim: values for dim, values in labels.items()})
    for name, (dims, values) in constants.items():
        if dims[0] not in labels:
            model.add_coord(prefix + dims[0], length=len(values))
        constant = pt.constant(values, name=prefix + name)
        model.register_data_var(constant, tuple(prefix + dim for dim in dims))
        # pm.sample puts the model's own arrays in its result, where an edit must not reach them.
        constant.data.flags.writeable = False
    return [model.named_vars[prefix + name] for name in constants]


def _check_beta_free(value: Any, shape: tuple[int, ...]) -> Tensor:
    try:
        tensor = pt.as_tensor_variable(value if isinstance(value, Variable) else np.array(value))
        tensor = tensor.astype("float64")
    except (TypeError, ValueError, NotImplementedError):
        raise ValueError(
            f"beta_free must be a tensor or an array; got {value!r}. Build one from its elements "
            "with pytensor.tensor.stack."
        ) from None
    found = tensor.type.shape
    if None in found:
        found = tuple(int(size) for size in pm.draw(tensor.shape, mode="FAST_COMPILE"))
    if found != shape:
        raise ValueError(
            f"beta_free must have shape {shape}: one row for each term after the first "
            f"{shape[1]}, and one column for each relation. Got {found}."
        )
    if not np.isfinite(getattr(tensor, "data", 0)).all():
        raise ValueError("beta_free must be finite.")
    return tensor


def _check_names(
    model: Any, prefix: str, variables: list[str], labels: dict[str, np.ndarray], beta_free: Tensor
) -> None:
    """Refuse a clash before anything is added, so that the outer model stays usable."""
    named, coords = model.root.named_vars, model.coords
    clashes = [
        name
        for name in (*variables, *labels)
        if named.get(prefix + name, beta_free) is not beta_free
        or (prefix + name in named and name != "beta_free")
        or (
            prefix + name in coords
            and not np.array_equal(coords[prefix + name], labels.get(name, ()))
        )
    ]
    if clashes:
        raise ValueError(
            f"The outer model already uses {', '.join(repr(prefix + c) for c in clashes)}. "
            "Give this CVAR a name of its own with name=."
        )
