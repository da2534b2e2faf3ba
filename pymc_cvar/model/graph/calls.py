"""Refusing the calls of PyMC's functions that would give a wrong answer on a CVAR.

PyMC tells a variable or a step nothing of the call that it serves, so the arguments are read from
the call stack, where nothing is changed. If they are not found there, the call goes unchecked.
"""

import inspect
from typing import Any

import numpy as np
import pymc as pm
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Constant

from pymc_cvar.model.graph.component import Component
from pymc_cvar.results.layout import DIMS, OBSERVED

_REDRAWS_DESCENDANTS = pm.__version__.startswith("5.")
_INTERVENTION_CURE = (
    "Build the model with pm.do(..., make_interventions_shared=False), and in place of idata pass "
    "az.extract(idata, var_names=[v.name for v in model.free_RVs], combined=False) for that model."
)


def arguments_of(function: str) -> dict[str, Any]:
    """The local variables of PyMC's function of this name, if it is running in this thread."""
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_code.co_name == function and frame.f_globals["__name__"].startswith("pymc."):
            return dict(frame.f_locals)
        frame = frame.f_back
    return {}


def refuse_other_normalization(component: Component, posterior: Any) -> None:
    """PyMC rebuilds β from ``beta_free`` by position, whatever its labels say."""
    prefix, rank = component.prefix, component.target.rank
    if (beta := getattr(posterior, "data_vars", {}).get(prefix + "beta")) is None:
        return
    beta = beta.transpose(..., *(prefix + dim for dim in DIMS["beta"]), missing_dims="ignore")
    if component.hypothesis:
        if not component.hypothesis.is_written(beta.to_numpy().reshape(-1, *beta.shape[-2:])[0]):
            raise ValueError(
                "The relations of this result are not in the form of the model's restriction, so "
                "PyMC would misread them. Pass the result as it was sampled, or use add_groups."
            )
    elif not np.allclose(beta.to_numpy()[..., :rank, :], np.eye(rank), rtol=0, atol=1e-8):
        raise ValueError(
            "The relations of this result are not solved for the model's first series, so PyMC "
            "would misread its beta_free and B. Pass renormalize(idata, "
            f"on={list(component.design.table.names[:rank])}), or use add_groups."
        )


def refuse_imputed_likelihood(component: Component, role: str) -> None:
    if role == OBSERVED and component.design.has_gaps and arguments_of("compute_log_density"):
        raise ValueError(
            "PyMC's pointwise likelihood would count the imputed cells as data. Use add_groups, "
            "which counts only the changes that were observed."
        )


def refuse_lost_intervention(component: Component, drawn: str) -> None:
    """Where predictive sampling, which is to draw the role ``drawn``, would not honour pm.do."""
    call, prefix = arguments_of("sample_posterior_predictive"), component.prefix
    posterior = getattr(call.get("trace"), "data_vars", {})
    named = getattr(call.get("model"), "named_vars", {})
    redraws = _REDRAWS_DESCENDANTS and drawn == "B" and prefix + "B" in posterior
    if redraws and prefix + "B" not in (call.get("var_names") or ()):
        for name in (prefix + role for role in ("beta_free", "beta", "Sigma")):
            if isinstance(named.get(name), SharedVariable):
                raise ValueError(
                    f"After pm.do on {name!r}, PyMC 5 would draw B from its prior, and not from "
                    f"the posterior. {_INTERVENTION_CURE}"
                )
    if drawn == OBSERVED and prefix + "Pi" in posterior:
        for name in (prefix + role for role in ("beta_free", "beta", "alpha", "B")):
            fixed, draws = named.get(name), posterior.get(name, ())
            if isinstance(fixed, Constant) and not np.isin(draws, fixed.data).all():
                raise ValueError(
                    f"PyMC would take Pi from the posterior, and ignore the constant {name!r}. "
                    f"{_INTERVENTION_CURE}"
                )
