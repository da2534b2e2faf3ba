"""What one CVAR adds to a model, in a form that outlives `model.copy()` and pickling."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant
from pytensor.raise_op import CheckAndRaise

from pymc_cvar.conjugate.candidates import Candidate
from pymc_cvar.conjugate.collapsed import CollapsedPosterior
from pymc_cvar.conjugate.modes import find_peaks
from pymc_cvar.conjugate.normalization import stack_identity
from pymc_cvar.conjugate.restrictions.hypothesis import Hypothesis, RelationGroup
from pymc_cvar.conjugate.statistics import SufficientStatistics
from pymc_cvar.design.error_model import ErrorModel
from pymc_cvar.design.outliers.pilot import Pilot
from pymc_cvar.design.outliers.smoothing import Smoothed
from pymc_cvar.design.regression import Design
from pymc_cvar.errors.laws import Tensor
from pymc_cvar.guards.phrases import quoted
from pymc_cvar.model.graph.algebra import MatrixNormalGraph
from pymc_cvar.model.graph.formula import Formula
from pymc_cvar.results.layout import (
    INITIAL_GAP,
    OBSERVED,
    SETTING,
    SETTING_INDEX,
    coefficient_blocks,
)
from pymc_cvar.results.record import Record, record_arrays

# The Potentials of a CVAR: log p(Y | β), and the term that takes it out again where Y is observed.
COLLAPSED, BALANCE = "collapsed_likelihood", "likelihood_balance"
# A zero that the likelihood adds, which raises if the data variables have been replaced.
INTACT = "intact_data"
# Parts that the model does not name: β with γ, and the factors of [X, Z, Y] at a draw's setting.
WHOLE_BETA, PRIOR_FACTOR, POSTERIOR_FACTOR = "whole_beta", "prior_factor", "posterior_factor"
IMPUTED = "imputed"
FIXED_DATA = "A CVAR reduces its data once, when it is built. For other data build a new CVAR."


@dataclass(frozen=True, eq=False)
class Component:
    """It rides on the Ops of a CVAR's variables. ``start`` is the default β̃, with γ below it.

    ``target`` is the pilot's, at that ``setting`` of the prior which seems the most probable.
    It and ``candidate`` are those of the free model, whose laws a ``hypothesis`` narrows.
    """

    prefix: str
    record: Record
    candidate: Candidate
    setting: int
    target: CollapsedPosterior
    start: np.ndarray
    collapsed: bool

    @classmethod
    def of(cls, record: Record, prefix: str, collapsed: bool) -> "Component":
        assert record.rank is not None
        candidate = Candidate.of(record.design, record.prior, record.rank)
        setting = int(candidate.mixture.laplace().argmax()) if len(candidate.rows) > 1 else 0
        target = candidate.target_at(setting)
        start = find_peaks(target.statistics, record.rank)[0]
        return cls(prefix, record, candidate, setting, target, start, collapsed)

    @cached_property
    def hypothesis(self) -> Hypothesis | None:
        if (restriction := self.record.restriction) is None:
            return None
        return Hypothesis.of(restriction, self.design.plain, self.target.rank)

    @property
    def relation_groups(self) -> list[RelationGroup]:
        if self.hypothesis:
            return self.hypothesis.groups
        return [RelationGroup(list(range(self.target.rank)), np.eye(self.design.q), [])]

    @cached_property
    def averages(self) -> bool:
        """Whether the prior's setting is a variable of the model."""
        return len(self.candidate.rows) > 1

    @property
    def needs_sweep(self) -> bool:
        return self.averages or self.design.has_latent_variables or bool(self.hypothesis)

    @property
    def whole_beta(self) -> str:
        """The role of β with every row that the prior reads."""
        return WHOLE_BETA if self.statistics.hidden else "beta"

    @property
    def design(self) -> Design:
        return self.record.design

    @property
    def errors(self) -> ErrorModel:
        return self.design.error_model

    @property
    def smoothed(self) -> Smoothed:
        """The pilot's gaps, where the table has any."""
        pilot = self.candidate.family.design
        assert isinstance(pilot, Pilot) and pilot.smoothed is not None
        return pilot.smoothed

    @property
    def statistics(self) -> SufficientStatistics:
        return self.target.statistics

    @property
    def centre(self) -> np.ndarray:
        """The default β, with γ."""
        beta = stack_identity(self.start)
        return self.hypothesis.as_written(beta) if self.hypothesis else beta

    @cached_property
    def factors(self) -> dict[str, np.ndarray]:
        """Both factors by role, under each setting."""
        family, settings = self.candidate.family, range(len(self.candidate.rows))
        each = [family.statistics(self.target.rank, setting) for setting in settings]
        return {
            PRIOR_FACTOR: np.array([statistics.prior_factor for statistics in each]),
            POSTERIOR_FACTOR: np.array([statistics.factor for statistics in each]),
        }

    def prior(self, factor: Tensor = None) -> MatrixNormalGraph:
        return MatrixNormalGraph(self.statistics.prior_factor, self.statistics, self.centre, factor)

    def posterior(self, factor: Tensor = None) -> MatrixNormalGraph:
        return MatrixNormalGraph(self.statistics.factor, self.statistics, self.centre, factor)

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each variable and Potential that is not empty, by its role."""
        design, rank = self.design, self.target.rank
        n, q = design.n, design.q
        shapes: dict[str, tuple[int, ...]] = {"beta_free": (q - rank, rank), "beta": (q, rank)}
        shapes[INITIAL_GAP] = (self.statistics.hidden * rank,)
        if self.averages:
            values = self.candidate.rows.values
            shapes |= dict.fromkeys([SETTING_INDEX, *(SETTING + name for name in values)], ())
        if not self.collapsed:
            B = np.empty((design.m + rank, n))
            shapes |= {role: part.shape for role, part in coefficient_blocks(design, B).items()}
            shapes |= {"Sigma": (n, n), "B": B.shape, "Pi": (n, q), OBSERVED: design.Y.shape}
            shapes |= {law.role: law.shape for law in self.errors.laws(design.t)}
        if design.table.observations is not None:
            shapes[IMPUTED] = (int(design.table.observations.is_gap.sum()),)
        if not self.needs_sweep:
            shapes |= {COLLAPSED: ()} if self.collapsed else {COLLAPSED: (), BALANCE: ()}
        return {role: shape for role, shape in shapes.items() if all(shape)}

    @cached_property
    def data(self) -> dict[str, np.ndarray]:
        """The values of the data variables, by role."""
        return {role: values for role, (_, values) in record_arrays(self.record)[0].items()}

    def replaced_data(self, variables: Mapping[str, Tensor]) -> list[str]:
        """The names of those of these data variables, by role, that no longer hold its data."""
        return [
            self.prefix + role
            for role, var in variables.items()
            if not (isinstance(var, Constant) and np.array_equal(var.data, self.data[role], True))
        ]

    @property
    def posterior_roles(self) -> list[str]:
        return [role for role in self.shapes if role not in (OBSERVED, COLLAPSED, BALANCE)]


class Part(Formula):
    """A Potential or a derived variable of a CVAR. ``reads`` are the roles of its inputs."""

    def __init__(
        self,
        component: Component,
        role: str,
        reads: tuple[str, ...],
        write: Callable[..., Tensor],
        shape: tuple[int, ...],
    ) -> None:
        super().__init__(role, write, shape)
        self.component, self.role, self.reads = component, role, reads


class Derived(Part):
    """A part whose ``write`` takes arrays as well as tensors, so that it needs no compiling."""

    def perform(self, node: Any, inputs: Sequence[Any], outputs: Any) -> None:
        outputs[0][0] = np.array(self.write(*inputs))


class Refusal(CheckAndRaise):
    def do_constant_folding(self, fgraph: Any, node: Any) -> bool:
        return False  # a rewrite would swallow the error


def check_data(component: Component, *data: Tensor) -> Tensor:
    """The formula of `INTACT`."""
    zero = pt.constant(0.0, dtype="float64")
    replaced = component.replaced_data(dict(zip(component.data, data, strict=True)))
    return Refusal(ValueError, data_refusal(replaced))(zero, False) if replaced else zero


def data_refusal(names: list[str]) -> str:
    return f"{quoted(names)} was replaced, as by pm.do. {FIXED_DATA}"
