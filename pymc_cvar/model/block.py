"""What one CVAR adds to a model, in a form that outlives `model.copy()` and pickling."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from pymc.backends.arviz import coords_and_dims_for_inferencedata

from pymc_cvar.conjugate.modes import find_peaks
from pymc_cvar.conjugate.normalization import stack_identity
from pymc_cvar.conjugate.reduction import Reduction
from pymc_cvar.conjugate.space import Space, make_space
from pymc_cvar.results.record import Record

# The Potentials of a CVAR: log p(Y | β), and the term that takes it out again where Y is observed.
COLLAPSED, BALANCE = "collapsed_likelihood", "likelihood_balance"


@dataclass(frozen=True, eq=False)
class Block:
    """It rides on the Ops of a CVAR's random variables. ``start`` is the default β̃."""

    prefix: str
    space: Space
    start: np.ndarray
    collapsed: bool

    @classmethod
    def of(cls, record: Record, prefix: str, collapsed: bool) -> "Block":
        assert record.rank is not None
        space = make_space(record.design, record.prior, record.rank)
        return cls(prefix, space, find_peaks(space.reduction, record.rank)[0], collapsed)

    @property
    def reduction(self) -> Reduction:
        return self.space.reduction

    @property
    def centre(self) -> np.ndarray:
        return stack_identity(self.start)


def model_constants(model: Any) -> xr.Dataset:
    """The labelled constants of a model: the part of ``constant_data`` that holds its records."""
    coords, dims = coords_and_dims_for_inferencedata(model)
    variables = {
        var.name: (dims[var.name], var.data)
        for var in model.data_vars
        if hasattr(var, "data") and var.name in dims
    }
    used = {dim for var_dims, _ in variables.values() for dim in var_dims}
    return xr.Dataset(variables, {dim: coords[dim] for dim in used & coords.keys()})
