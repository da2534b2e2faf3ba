"""Bayesian cointegrated VAR models (VECMs) for PyMC.

The names in ``__all__`` are the public interface. The subpackages are internal.
"""

from importlib.metadata import version as _version

from pymc_cvar import errors as _errors  # noqa: F401 (the error models register themselves)
from pymc_cvar.analysis.diagnosis import diagnose
from pymc_cvar.analysis.groups import add_groups
from pymc_cvar.analysis.half_lives import half_life
from pymc_cvar.analysis.imputation import impute
from pymc_cvar.analysis.renormalization import renormalize
from pymc_cvar.analysis.spreads import spreads
from pymc_cvar.analysis.summary import summary
from pymc_cvar.batch.backtesting import backtest
from pymc_cvar.batch.rolling import rolling_ranks
from pymc_cvar.batch.screening import screen
from pymc_cvar.conjugate.restrictions.restriction import Restriction
from pymc_cvar.datasets.bundled import load_data
from pymc_cvar.datasets.simulation import simulate
from pymc_cvar.dynamics.forecast import forecast
from pymc_cvar.dynamics.residuals import residuals
from pymc_cvar.dynamics.stability import roots
from pymc_cvar.model.cvar import CVAR
from pymc_cvar.model.steps.conjugate import GibbsB, GibbsSigma
from pymc_cvar.model.steps.metropolis import (
    AdaptiveMetropolisCVAR,
    MixtureMetropolisCVAR,
    SubspaceMetropolisCVAR,
)
from pymc_cvar.model.steps.registration import register_steps as _register_steps
from pymc_cvar.plots.changes import plot_changes
from pymc_cvar.plots.decompositions import plot_fevd, plot_historical_decomposition
from pymc_cvar.plots.forecast import plot_forecast
from pymc_cvar.plots.ranks import plot_ranks, plot_rolling_ranks
from pymc_cvar.plots.residuals import plot_residuals
from pymc_cvar.plots.responses import plot_irf
from pymc_cvar.plots.spreads import plot_spreads
from pymc_cvar.plots.volatility import plot_volatility
from pymc_cvar.priors import (
    ConjugatePrior,
    HierarchicalPrior,
    PaperPrior,
    ReferencePrior,
    ShrinkagePrior,
)
from pymc_cvar.report.analysis import Analysis, analyze
from pymc_cvar.sampling.fit import fit
from pymc_cvar.sampling.recover import recover
from pymc_cvar.sampling.sample import sample
from pymc_cvar.sampling.step import RestrictedFit as _RestrictedFit
from pymc_cvar.selection.changes.comparison import compare_changes
from pymc_cvar.selection.comparison import RankComparison
from pymc_cvar.selection.evidence import log_evidence
from pymc_cvar.selection.integration import integration_orders
from pymc_cvar.selection.lags import compare_lags
from pymc_cvar.selection.ranks import compare_ranks
from pymc_cvar.selection.restrictions import compare_restrictions
from pymc_cvar.selection.trace import trace_test
from pymc_cvar.structural.causality import causality
from pymc_cvar.structural.decomposition import common_trends, historical_decomposition
from pymc_cvar.structural.identification import identify
from pymc_cvar.structural.information import information_shares
from pymc_cvar.structural.long_run import long_run_impact
from pymc_cvar.structural.responses import fevd, irf

__version__ = _version("pymc-cvar")
__all__ = [
    "CVAR",
    "AdaptiveMetropolisCVAR",
    "Analysis",
    "ConjugatePrior",
    "GibbsB",
    "GibbsSigma",
    "HierarchicalPrior",
    "MixtureMetropolisCVAR",
    "PaperPrior",
    "RankComparison",
    "ReferencePrior",
    "Restriction",
    "ShrinkagePrior",
    "SubspaceMetropolisCVAR",
    "add_groups",
    "analyze",
    "backtest",
    "causality",
    "common_trends",
    "compare_changes",
    "compare_lags",
    "compare_ranks",
    "compare_restrictions",
    "diagnose",
    "fevd",
    "fit",
    "forecast",
    "half_life",
    "historical_decomposition",
    "identify",
    "impute",
    "information_shares",
    "integration_orders",
    "irf",
    "load_data",
    "log_evidence",
    "long_run_impact",
    "plot_changes",
    "plot_fevd",
    "plot_forecast",
    "plot_historical_decomposition",
    "plot_irf",
    "plot_ranks",
    "plot_residuals",
    "plot_rolling_ranks",
    "plot_spreads",
    "plot_volatility",
    "recover",
    "renormalize",
    "residuals",
    "rolling_ranks",
    "roots",
    "sample",
    "screen",
    "simulate",
    "spreads",
    "summary",
    "trace_test",
]

_register_steps(_RestrictedFit)
