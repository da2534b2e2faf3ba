"""The groups that ArviZ needs for leave-one-out, model comparison and predictive checks."""

import numpy as np
import xarray as xr

from pymc_cvar.analysis.pivoting import written_hypothesis
from pymc_cvar.analysis.renormalization import normalized_parameters
from pymc_cvar.design.factorisation import log_diagonals
from pymc_cvar.design.outliers.zero_returns import zero_return_rows
from pymc_cvar.dynamics.recursion import residuals
from pymc_cvar.guards.checks import check_count, check_result_size
from pymc_cvar.inference.seeds import RandomSeed, make_rng
from pymc_cvar.model.prior_draws import draw_prior
from pymc_cvar.results.container import Result, get_groups, with_groups
from pymc_cvar.results.draws import Draws, read_draws
from pymc_cvar.results.labels import draw_coordinates
from pymc_cvar.results.layout import (
    OBSERVED,
    error_dataset,
    observed_coordinates,
    observed_dataset,
    parameter_dataset,
)
from pymc_cvar.results.naming import merge_prefixed
from pymc_cvar.results.thinning import batches, draws_in, flatten, thin


def add_groups(
    idata: Result,
    *,
    log_likelihood: bool = True,
    posterior_predictive: bool = True,
    prior: bool = True,
    draws: int | None = None,
    name: str | None = None,
    random_seed: RandomSeed = None,
) -> Result:
    """Add the groups that ``az.loo``, ``az.compare`` and predictive checks need.

    The observed variable is ``Y``, the changes of the series. Its density and its replicates are
    one step ahead: each row is conditioned on the observed rows before it. Under robust errors
    both are given that row's volatility, if it has one, and not its own fat-tailed factor. Rows in
    which no series changes have no likelihood under robust errors, and are left out of it.

    With gaps, only the changes between two observed values have a density and replicates. The rows
    before them hold each draw's own values.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The result of `fit`, or of ``pm.sample`` on a `CVAR`.
    log_likelihood : bool, default True
        Add the log density of each row, for every posterior draw: chain, draw, time.
    posterior_predictive : bool, default True
        Add replicates of ``Y``: chain, draw, time, series.
    prior : bool, default True
        Add draws of the parameters from the prior. Not available where the prior of ``beta`` is
        your own.
    draws : int, optional
        The most draws in ``posterior_predictive`` (evenly spaced; by default as many as fit in
        200 MB), and the number in ``prior`` (by default as many as in the posterior).
    name : str, optional
        Which CVAR, where the result holds several.
    random_seed : int or numpy.random.Generator, optional
        Seed of the replicates and the prior draws.

    Returns
    -------
    InferenceData or DataTree
        A new result; ``idata`` is left as it was.

    References
    ----------
    Vehtari, Gelman and Gabry (2017).

    Examples
    --------
    >>> az.loo(add_groups(idata, posterior_predictive=False, prior=False))
    """
    posterior, groups = read_draws(idata, name), get_groups(idata)
    draws = None if draws is None else check_count("draws", draws)
    prior_rng, predictive_rng = make_rng(random_seed).spawn(2)
    added = {"observed_data": observed_dataset(posterior.design)}
    if prior:
        added["prior"] = _prior(posterior, draws, prior_rng)
    if log_likelihood:
        added["log_likelihood"] = _log_likelihood(posterior)
    if posterior_predictive:
        added["posterior_predictive"] = _replicates(posterior, draws, predictive_rng)
    merged = {
        key: _merge(key, groups.get(key), update, posterior.prefix) for key, update in added.items()
    }
    return with_groups(idata, **merged)


def _merge(key: str, group: xr.Dataset | None, update: xr.Dataset, prefix: str) -> xr.Dataset:
    if group is None or {str(v) for v in group} <= {prefix + str(v) for v in update}:
        return merge_prefixed(None, update, prefix)
    shared = [dim for dim in ("chain", "draw") if dim in update.dims]
    if not all(np.array_equal(group[dim], update[dim]) for dim in shared):
        raise ValueError(
            f"The {key} group already holds other variables, on other draws. Pass the same draws= "
            f"for every CVAR of a result, or {key}=False."
        )
    return merge_prefixed(group, update, prefix)


def _prior(posterior: Draws, draws: int | None, rng: np.random.Generator) -> xr.Dataset:
    design, record, errors = posterior.design, posterior.record, posterior.design.error_model
    size = draws or len(posterior.chain) * len(posterior.draw)
    paths = sum(map(len, errors.variables.values()))
    per_draw = design.n * (design.m + 4 * design.q) + design.t * paths
    check_result_size("The prior", size * per_draw, "Lower draws.")
    beta, B, Sigma, settings = draw_prior(record, size, rng)
    dataset = parameter_dataset if written_hypothesis(posterior) else normalized_parameters
    group = dataset(design, record.pivots, beta, B, Sigma).assign(settings)
    return group.assign(error_dataset(design, errors.draw_prior((1, size), design.t, rng)))


def _log_likelihood(posterior: Draws) -> xr.Dataset:
    design, Sigma = posterior.design, posterior.Sigma
    size = Sigma[..., 0, 0].size * design.t
    check_result_size("The log likelihood", size, "Keep fewer draws of the posterior.")
    observed = design.observed_changes & ~zero_return_rows(design)[:, None]
    patterns, kinds = np.unique(observed, axis=0, return_inverse=True)
    beta, B = flatten(posterior.beta), flatten(posterior.B)
    values = np.empty((len(B), design.t))
    errors = {name: x.reshape(len(B), *x.shape[2:]) for name, x in posterior.errors.items()}
    for part in batches(len(B), design.Y.size):
        found = residuals(design, beta[part], B[part], draws_in(posterior.imputed, part))
        for kind, seen in enumerate(patterns):
            rows = kinds.ravel() == kind
            root = np.linalg.cholesky(flatten(Sigma)[part][:, seen][..., seen])
            squares = np.square(found[:, rows][..., seen] @ np.linalg.inv(root).mT).sum(axis=-1)
            own = {k: x[part, rows] if x.ndim > 1 else x[part] for k, x in errors.items()}
            density = design.error_model.log_density(own, squares, int(seen.sum()))
            values[part, rows] = density - log_diagonals(root)[:, None]
    coords = draw_coordinates(posterior, time=observed_coordinates(design)["time"])
    group = xr.Dataset({OBSERVED: (tuple(coords), values.reshape(*Sigma.shape[:2], -1))}, coords)
    return group if observed.any(axis=1).all() else group.isel(time=observed.any(axis=1))


def _replicates(posterior: Draws, draws: int | None, rng: np.random.Generator) -> xr.Dataset:
    design = posterior.design
    posterior = thin(posterior, draws, design.Y.size, "The posterior predictive")
    beta, B = flatten(posterior.beta), flatten(posterior.B)
    root = np.linalg.cholesky(flatten(posterior.Sigma)).mT
    values = rng.standard_normal((len(B), *design.Y.shape))
    scale = design.error_model.replicate_scale(posterior.errors, design.t, rng)
    values *= scale.reshape(-1, design.t, 1)
    for part in batches(len(B), design.Y.size):
        expected = design.Y - residuals(
            design, beta[part], B[part], draws_in(posterior.imputed, part)
        )
        values[part] = expected + values[part] @ root[part]
    values[:, ~design.observed_changes] = np.nan
    coords = draw_coordinates(posterior, **observed_coordinates(design))
    values = values.reshape(*posterior.B.shape[:2], *design.Y.shape)
    return xr.Dataset({OBSERVED: (tuple(coords), values)}, coords)
