"""The names, dimensions and labels of a CVAR's variables, for both routes to a result."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from itertools import chain
from typing import Any

import numpy as np
import xarray as xr

from pymc_cvar.design.regression import Design
from pymc_cvar.results.allocation import empty_draws
from pymc_cvar.results.container import make_dataset
from pymc_cvar.results.record import saved_times

DIMS = {
    "beta_free": ("free_term", "relation"),
    "beta": ("term", "relation"),
    "initial_gap": ("relation",),
    "alpha": ("series", "relation"),
    "Pi": ("series", "term"),
    "Sigma": ("series", "other_series"),
    "B": ("regressor", "series"),
    "mu": ("series",),
    "Psi": ("lag", "series", "other_series"),
    "imputed": ("gap",),
}
SETTING = "prior_"  # before the name of a setting, whether it is a variable or an attribute
# The number of a draw's setting in the prior's grid, and the row of β under its hidden column.
SETTING_INDEX, INITIAL_GAP = SETTING + "setting", "initial_gap"
OBSERVED, OBSERVED_DIMS = "Y", ("time", "series")
# The statistic by which our steps report that a model has no term of the user's on β.
STANDARD_STAT = "standard_model"
_WORTH_THREADS = 500_000  # floats to copy


def coordinates(design: Design, pivots: tuple[int, ...]) -> dict[str, np.ndarray]:
    """Labels by dimension; empty dimensions are left out."""
    relations = [f"ec{i + 1}" for i in range(len(pivots))]
    labels: dict[str, Any] = {
        "series": design.table.names,
        "other_series": design.table.names,
        "term": design.z_names,
        "free_term": [name for i, name in enumerate(design.z_names) if i not in pivots],
        "relation": relations,
        "regressor": [*design.x_names, *relations],
        "lag": range(1, design.lags),
        "gap": np.arange(gaps.is_gap.sum() if (gaps := design.table.observations) else 0),
    }
    return {dim: np.array(values) for dim, values in labels.items() if len(values)}


def coefficient_blocks(design: Design, B: Any) -> dict[str, Any]:
    """α, μ and Ψ as parts of B, which is an array of draws or a tensor."""
    n, m = design.n, design.m
    batch = tuple(B.shape[i] for i in range(B.ndim - 2))
    lagged = B[..., design.n_outside : m, :].reshape((*batch, design.lags - 1, n, n))
    blocks = {"alpha": B[..., m:, :].mT, "Psi": lagged.mT}
    if design.deterministic in ("constant", "restricted_trend", "trend"):
        blocks["mu"] = B[..., 0, :]
    return blocks


def parameter_dataset(
    design: Design,
    pivots: tuple[int, ...],
    beta: np.ndarray,
    B: np.ndarray,
    Sigma: np.ndarray,
    Pi: np.ndarray | None = None,
    imputed: np.ndarray | None = None,
    errors: Mapping[str, np.ndarray] | None = None,
    workers: int = 1,
) -> xr.Dataset:
    """A posterior or prior group, which takes over arrays that start with chain and draw.

    β and Π may have the prior's hidden term.
    """
    beta, hidden = beta[..., : design.q, :], beta[..., design.q :, :]
    leads = pivots == tuple(range(len(pivots)))
    free = beta[..., len(pivots) :, :] if leads else np.delete(beta, pivots, axis=-2)
    values = _copies(coefficient_blocks(design, B) | {"beta_free": free}, workers) | {
        "beta": beta,
        INITIAL_GAP: hidden.reshape(*hidden.shape[:-2], -1),
        "Pi": (beta @ B[..., design.m :, :]).mT if Pi is None else Pi[..., : design.q],
        "Sigma": Sigma,
        "B": B,
        "imputed": np.empty(0) if imputed is None else imputed,
    }
    variables = {
        name: (("chain", "draw", *dims), values[name])
        for name, dims in DIMS.items()
        if name in values and values[name].size
    }
    variables |= error_variables(design, errors or {})
    used = {dim for dims, _ in variables.values() for dim in dims}
    labels = coordinates(design, pivots) | (observed_coordinates(design) if errors else {})
    coords = {dim: values for dim, values in labels.items() if dim in used}
    return make_dataset(variables, sample_coordinates(Sigma) | coords)


def _copies(parts: Mapping[str, np.ndarray], workers: int) -> dict[str, np.ndarray]:
    """A chain to a thread, since writing to fresh memory takes as long as drawing does."""
    if sum(part.size for part in parts.values()) < _WORTH_THREADS:
        return {name: part.copy() for name, part in parts.items()}
    copies = {name: empty_draws(part.shape, part.dtype) for name, part in parts.items()}
    with ThreadPoolExecutor(workers) as pool:
        list(pool.map(np.copyto, chain(*copies.values()), chain(*parts.values())))
    return copies


def error_variables(design: Design, errors: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """The error law's part of a posterior, from arrays that start with chain and draw."""
    dims = design.error_model.variables
    return {name: (("chain", "draw", *dims[name]), errors[name]) for name in errors}


def error_dataset(design: Design, errors: Mapping[str, np.ndarray]) -> xr.Dataset:
    coords = {"time": observed_coordinates(design)["time"]} if errors else {}
    return make_dataset(error_variables(design, errors), coords)


def settings_dataset(values: Mapping[str, np.ndarray], index: np.ndarray) -> xr.Dataset:
    """The settings of the prior that a fit averages over, from their numbers by chain and draw."""
    drawn = {SETTING_INDEX: index} | {SETTING + name: v[index] for name, v in values.items()}
    return xr.Dataset({name: (("chain", "draw"), v) for name, v in drawn.items()})


def sample_coordinates(draws: np.ndarray) -> dict[str, np.ndarray]:
    return {"chain": np.arange(draws.shape[0]), "draw": np.arange(draws.shape[1])}


def observed_coordinates(design: Design) -> dict[str, np.ndarray]:
    times = saved_times(design.table.index[design.first_row :])
    return {"time": times, "series": np.array(design.table.names)}


def observed_values(design: Design) -> np.ndarray:
    """Y, with NaN for a change that has a gap at either end."""
    return np.where(design.observed_changes, design.Y, np.nan)


def observed_dataset(design: Design) -> xr.Dataset:
    changes = observed_values(design)
    return make_dataset({OBSERVED: (OBSERVED_DIMS, changes)}, observed_coordinates(design))
