"""A table that is read once, and the keywords with which each step of an analysis takes it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

from pymc_cvar.design.building import Plan, make_plan, read_plan
from pymc_cvar.design.regression import Design
from pymc_cvar.design.specification import DEFAULTS, with_defaults
from pymc_cvar.inference.evidence.effort import Effort
from pymc_cvar.inference.seeds import make_rng
from pymc_cvar.priors import HierarchicalPrior
from pymc_cvar.priors.problem import Problem
from pymc_cvar.tables.reading import WideTable

Keywords = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Inquiry:
    """It stands for the call ``compare_ranks(data, lags, **options)``."""

    wide: WideTable
    lags: int
    options: Keywords

    @classmethod
    def read(cls, data: Any, lags: int, options: Keywords) -> Self:
        wide, plan = read_plan(data, lags, _specification(options))
        return cls(wide, plan.lags, options)

    def changed(self, lags: int | None = None, **options: Any) -> Self:
        return replace(self, lags=lags or self.lags, options=self.options | options)

    @cached_property
    def plan(self) -> Plan:
        return make_plan(self.wide, self.lags, with_defaults(_specification(self.options)))

    @cached_property
    def design(self) -> Design:
        wide = self.wide.with_lags(self.lags)
        return self.plan.design(wide.basket(range(len(wide.names))))

    def problem(self) -> Problem:
        return Problem.of(self.design, self.options["prior"], self.options.get("rank_prior"))

    def effort(self, **limits: Any) -> Effort:
        """Each step starts from the seed, as a call of the user's would."""
        return Effort(make_rng(self.options["random_seed"]), **limits)

    def broadest(self) -> Keywords:
        """What must change to allow for slow relations and, unless the case is given, a trend."""
        prior, change = self.options["prior"], Keywords()
        if not prior.supports("auto"):
            prior = change["prior"] = HierarchicalPrior()
        if "deterministic" not in self.options and prior.settings().get("drift") != 0:
            change["deterministic"] = "auto"
        return change


def _specification(options: Keywords) -> Keywords:
    return {name: value for name, value in options.items() if name in DEFAULTS}
