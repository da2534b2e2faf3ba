"""The installed ArviZ's container and diagnostics: the one place that tells ArviZ 0 from 1."""

from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from os import PathLike
from typing import Any, TypeAlias

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr
from scipy.fft import next_fast_len
from scipy.special import ndtri
from scipy.stats import rankdata

# InferenceData on ArviZ 0, DataTree on ArviZ 1.
Result: TypeAlias = Any

_USES_DATATREE = int(az.__version__.split(".")[0]) >= 1


def make_dataset(
    variables: Mapping[str, tuple[tuple[str, ...], np.ndarray]], coords: Mapping[str, np.ndarray]
) -> xr.Dataset:
    """``xr.Dataset(variables, coords)``, less the merging and aligning that bare arrays can skip.

    Those steps would take as long as sampling a small model does.
    """
    with suppress(AttributeError, TypeError):  # the short cut is private to xarray
        indexes: dict[str, Any] = {}
        contents = {name: xr.Variable(*parts) for name, parts in variables.items()}
        for dim, labels in coords.items():
            if labels.dtype == object:  # they may be dates
                labels = xr.Variable((dim,), labels).to_numpy()
            index = pd.Index(labels, object if labels.dtype == object else None, name=dim)
            indexes[dim] = xr.indexes.PandasIndex(index, dim, labels.dtype, fastpath=True)
            contents |= indexes[dim].create_variables()
        return xr.Dataset._construct_direct(contents, set(coords), indexes=indexes)
    return xr.Dataset(variables, coords)


def make_result(groups: Mapping[str, xr.Dataset], attrs: Mapping[str, Any] | None = None) -> Result:
    """A result that takes over the arrays of ``groups``, so nothing else may keep them."""
    if not _USES_DATATREE:
        return az.InferenceData(attrs=attrs or None, **groups)
    tree = xr.DataTree()
    # Linked by hand, as xarray would copy each group and align it, twice, with the empty root.
    with suppress(AttributeError):
        for name, group in groups.items():
            child = tree._children[name] = xr.DataTree(group, name=name)
            child._parent = tree
    if len(tree.children) < len(groups) or any(c.parent is None for c in tree.children.values()):
        tree = xr.DataTree.from_dict(groups)
    tree.attrs = dict(attrs or {})
    return tree


def get_groups(result: Result) -> dict[str, xr.Dataset]:
    """The groups of a result; none for anything that is not one."""
    if isinstance(result, xr.DataTree):
        return {name: child.to_dataset() for name, child in result.children.items()}
    if not _USES_DATATREE and isinstance(result, az.InferenceData):
        return dict(result.items())
    return {}


def read_groups(path: str | PathLike[str]) -> dict[str, xr.Dataset]:
    """Those of a netCDF file, in memory."""
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        return {name: group.load() for name, group in get_groups(tree).items()}


def with_groups(result: Result, **groups: xr.Dataset) -> Result:
    """A copy of a result, with some groups added or replaced."""
    return copied_result(get_groups(result) | groups, result.attrs)


def copied_result(groups: Mapping[str, xr.Dataset], attrs: Mapping[str, Any]) -> Result:
    """A result that shares no array with ``groups``."""
    copies = {name: group.copy(deep=True) for name, group in groups.items()}
    return make_result(copies, deepcopy(attrs))


def pareto_k(log_weights: np.ndarray) -> float:
    """The tail index of importance weights: their variance is finite below 0.5."""
    with np.errstate(all="ignore"):
        if _USES_DATATREE:
            from arviz_stats.base import array_stats

            # This version takes log likelihoods, and negates them to get weights.
            return float(array_stats.psislw(-log_weights.ravel())[1])
        return float(az.psislw(log_weights.ravel().copy())[1])


def diagnostics(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """R-hat and bulk ESS of each element of an array that starts with chain and draw."""
    if _USES_DATATREE:
        from arviz_stats.base import array_stats as stats
    else:
        stats = az
    # Bare arrays, as labelling them would take longer than the statistics.
    elements = np.moveaxis(draws.reshape(*draws.shape[:2], -1), 2, 0)
    with np.errstate(all="ignore"):
        r_hat = np.array([stats.rhat(element) for element in elements], float)
        ess = np.array([_bulk_ess(element) for element in elements])
    return r_hat.reshape(draws.shape[2:]), ess.reshape(draws.shape[2:])


def _bulk_ess(draws: np.ndarray) -> float:
    """That of Vehtari et al. (2021), as in ArviZ.

    ArviZ's own silences every thread's warnings while it runs, and for good if two overlap.
    """
    n = draws.shape[1] // 2
    if n < 2 or np.isnan(draws).any():
        return np.nan
    halves = np.vstack([draws[:, :n], draws[:, -n:]])
    if (halves == halves[0, 0]).all():
        return halves.size
    scores = ndtri((rankdata(halves) - 3 / 8) / (halves.size + 1 / 4)).reshape(halves.shape)
    means, padded = scores.mean(axis=1), next_fast_len(2 * n)
    power = np.abs(np.fft.rfft(scores - means[:, None], padded)) ** 2
    covariance = np.fft.irfft(power.mean(axis=0), padded)[:n] / n
    rho = 1 - (covariance[0] * n / (n - 1) - covariance) / (covariance[0] + means.var(ddof=1))
    rho[0] = 1
    # Geyer's sequence: sums of neighbours, while they are positive, and made to decrease.
    pairs = rho[: max(2, (n - 1) // 2 * 2)].reshape(-1, 2).sum(axis=1)
    end = np.argmax(np.append(pairs[:-1], 0) <= 0)
    last = rho[2 * end] if pairs[end] >= 0 else max(rho[2 * end], 0)
    time = 2 * np.minimum.accumulate(pairs[:end]).sum() - 1 + last
    return float(halves.size / max(time, 1 / np.log10(halves.size)))
