"""Draws from the prior of a saved model."""

from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from pymc_cvar.model.graph.assembly import add_cvar
from pymc_cvar.results.layout import INITIAL_GAP, SETTING_INDEX, settings_dataset
from pymc_cvar.results.record import Record


def draw_prior(
    record: Record, size: int, random_seed: Any
) -> tuple[np.ndarray, np.ndarray, np.ndarray, xr.Dataset]:
    """The whole β (in a CVAR's own form), B, Σ and the prior's settings, as one chain."""
    if not record.standard:
        raise ValueError(
            "The prior of this model is not known from its result: it has terms of your own, or "
            "was not sampled by the CVAR steps. Pass prior=False. If it came from a CVAR, "
            "pm.sample_prior_predictive on that model draws from its prior."
        )
    with pm.Model(model=None) as model:
        component = add_cvar(model, record, collapsed=False)
    roles = [role for role in ("beta", INITIAL_GAP, "B", "Sigma", SETTING_INDEX) if role in model]
    # Interpreting the graph is quicker than compiling it, for the few thousand draws wanted.
    draws = pm.draw([model[r] for r in roles], size, random_seed=random_seed, mode="FAST_COMPILE")
    drawn = {r: v.reshape(1, size, *component.shapes[r]) for r, v in zip(roles, draws, strict=True)}
    beta = drawn.get("beta", np.empty((1, size, record.design.q, 0)))
    if INITIAL_GAP in drawn:
        beta = np.concatenate([beta, drawn[INITIAL_GAP][..., None, :]], axis=-2)
    settings = xr.Dataset()
    if component.averages:
        settings = settings_dataset(component.candidate.rows.values, drawn[SETTING_INDEX])
    return beta, drawn.get("B", drawn["Sigma"][..., :0, :]), drawn["Sigma"], settings
