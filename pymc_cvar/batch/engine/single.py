"""One basket or window, whose design has been checked: its warnings, and its results."""

import numpy as np

from pymc_cvar.batch.columns import posterior_of
from pymc_cvar.batch.engine.model import BatchModel
from pymc_cvar.batch.engine.results import BatchResults, Outputs
from pymc_cvar.batch.engine.sampled import fit_by_sampling
from pymc_cvar.batch.vectorized.panel import Panel, StackedDesign
from pymc_cvar.batch.vectorized.quadrature import can_stack, fit_stack
from pymc_cvar.design.building import warn_of_influence
from pymc_cvar.design.regression import Design
from pymc_cvar.inference.evidence.effort import Effort
from pymc_cvar.priors.problem import Problem, warn_if_unsuited
from pymc_cvar.selection.ranks import rank_posterior


def warn_of_design(model: BatchModel, design: Design) -> None:
    warn_of_influence(design)
    warn_if_unsuited(model.prior, design)


def fit_one(
    model: BatchModel, outputs: Outputs, design: Design, rng: np.random.Generator
) -> BatchResults:
    """By quadrature where that is precise, and otherwise as `compare_ranks` does it."""
    if can_stack(model.prior, design) and not model.robust:
        levels, members = design.table.levels, np.arange(design.n)[None]
        panel, spans = Panel(design, levels, len(levels)), np.array([[0, len(levels)]])
        stack = StackedDesign.of(panel, members, spans, design.factor[None])
        if (found := fit_stack(model.prior, stack, stack.factor, outputs)).fitted.all():
            return found
    return fit_by_sampling(model, outputs, design, rng)


def model_posterior(model: BatchModel, design: Design, rng: np.random.Generator) -> np.ndarray:
    """The probability of each rank, and by column of each of the design's alternatives."""
    rank_prior = model.rank_priors[design.n]
    if not design.undecided:
        return posterior_of(fit_one(model, Outputs(), design, rng).log_factors, rank_prior).T
    table, shares = rank_posterior(Problem(design, model.prior, rank_prior), Effort(rng, cores=1))
    return table[["probability"]].to_numpy() * shares  # type: ignore[no-any-return]
