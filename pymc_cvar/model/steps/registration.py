"""Make a bare `pm.sample()` consider our steps."""

from pymc.step_methods import STEP_METHODS

from pymc_cvar.model.steps.conjugate import GibbsB, GibbsSigma
from pymc_cvar.model.steps.metropolis import AdaptiveMetropolisCVAR
from pymc_cvar.model.steps.sweep import GibbsSweep


def register_steps(*others: type) -> None:
    steps = (AdaptiveMetropolisCVAR, GibbsSigma, GibbsB, GibbsSweep, *others)
    STEP_METHODS.extend(step for step in steps if step not in STEP_METHODS)
