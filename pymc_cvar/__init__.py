"""Bayesian cointegrated VAR models (VECMs) for PyMC."""

from pymc_cvar.conjugate.priors import ConjugatePrior, PaperPrior, ReferencePrior
from pymc_cvar.conjugate.restriction import Restriction
from pymc_cvar.data.bundled import load_data
from pymc_cvar.data.simulation import simulate
from pymc_cvar.sampling.fit import fit
from pymc_cvar.model.cvar import CVAR
from pymc_cvar.model.gibbs_steps import GibbsB, GibbsSigma
from pymc_cvar.model.metropolis_steps import AdaptiveMetropolisCVAR, MixtureMetropolisCVAR, SubspaceMetropolisCVAR
from pymc_cvar.model.registration import register_steps as _register_steps
from pymc_cvar.sampling.recover import recover

_register_steps()
