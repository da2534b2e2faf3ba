"""Bayesian cointegrated VAR models (VECMs) for PyMC."""

from pymc_cvar.conjugate.priors import ConjugatePrior, PaperPrior, ReferencePrior
from pymc_cvar.conjugate.restriction import Restriction
from pymc_cvar.data.bundled import load_data
from pymc_cvar.data.simulation import simulate
from pymc_cvar.sampling.fit import fit
