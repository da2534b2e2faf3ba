"""Make a bare `pm.sample()` consider our steps."""

from pymc.step_methods import STEP_METHODS

from pymc_cvar.model.gibbs_steps import GibbsB, GibbsSigma
from pymc_cvar.model.metropolis_steps import AdaptiveMetropolisCVAR


def register_steps() -> None:
    steps = (AdaptiveMetropolisCVAR, GibbsSigma, GibbsB)
    STEP_METHODS.extend(step for step in steps if step not in STEP_METHODS)
