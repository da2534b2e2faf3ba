"""NUTS on the collapsed model, by nutpie where it is installed."""

import importlib.util
import inspect
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from pymc_cvar.model.cvar import add_cvar
from pymc_cvar.results.container import get_groups
from pymc_cvar.results.record import Record


def low_rank_options() -> dict[str, Any]:
    """nutpie's low-rank mass matrix, under the name that the installed version gives it."""
    import nutpie

    if "adaptation" in inspect.signature(nutpie.sample).parameters:
        return {"adaptation": "low_rank"}
    return {"low_rank_modified_mass_matrix": True}


def sample_collapsed(
    record: Record,
    starts: np.ndarray,
    *,
    seed: int,
    progressbar: bool,
    target_accept: float = 0.8,
    **lengths: Any,
) -> tuple[np.ndarray, xr.Dataset]:
    """β̃ by chain and draw, and the sampler's statistics. nutpie takes only the first start."""
    with pm.Model(model=None) as model:
        add_cvar(model, record, collapsed=True)
    if importlib.util.find_spec("nutpie") is None:
        result = pm.sample(
            model=model,
            init="adapt_full",
            initvals=[{"beta_free": start} for start in starts],
            target_accept=target_accept,
            random_seed=seed,
            progressbar=progressbar,
            compute_convergence_checks=False,
            **lengths,
        )
    else:
        import nutpie

        compiled = nutpie.compile_pymc_model(
            model,
            var_names=["beta_free"],
            initial_points={"beta_free": starts[0]},
            jitter_rvs=set(),
        )
        result = nutpie.sample(
            compiled,
            target_accept=target_accept,
            seed=seed,
            progress_bar=progressbar,
            save_warmup=False,
            **low_rank_options(),
            **lengths | {"tune": max(lengths["tune"], 1)},
        )
    groups = get_groups(result)
    stats = groups["sample_stats"]
    per_draw = [name for name in stats.data_vars if stats[name].dims == ("chain", "draw")]
    numeric = [name for name in per_draw if stats[name].dtype.kind in "biuf"]
    return groups["posterior"]["beta_free"].to_numpy(), stats[numeric].drop_attrs()
