"""How fast the relations return: roots, explosive draws and half-lives."""

import numpy as np
import xarray as xr

from pymc_cvar.analysis.identification import normalization_doubt
from pymc_cvar.analysis.labels import draw_coordinates, relation_names
from pymc_cvar.analysis.thinning import batches, flatten
from pymc_cvar.data.checks import warn
from pymc_cvar.data.design import Design
from pymc_cvar.results.container import Result
from pymc_cvar.results.draws import Draws, read_draws

_HARMLESS_GROWTH = 100
# The search for a half-life doubles its stride this often, and gives up past about 10¹⁴ rows.
_STEPS_PER_STRIDE, _DOUBLINGS = 128, 40


def roots(idata: Result, *, name: str | None = None) -> xr.DataArray:
    """The eigenvalues of the companion matrix of the VAR in levels.

    A draw is explosive if one of them has a modulus above 1.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The result of `fit`, or of ``pm.sample`` on a `CVAR`.
    name : str, optional
        Which CVAR, where the result holds several.

    Returns
    -------
    xarray.DataArray
        Complex, with dimensions chain, draw and root. The ``n - rank`` unit roots that the model
        imposes come first, are exactly 1, and are marked by the coordinate ``imposed``. The
        others follow by falling modulus.

    Examples
    --------
    >>> explosive = (abs(roots(idata)) > 1).any("root")
    """
    posterior = read_draws(idata, name)
    free = free_roots(posterior.design, posterior.beta, posterior.B)
    free = np.take_along_axis(free, np.argsort(-np.abs(free), axis=-1, kind="stable"), axis=-1)
    imposed = posterior.design.n - posterior.rank
    values = np.concatenate([np.ones((*free.shape[:2], imposed)), free], axis=-1)
    order = np.arange(values.shape[-1])
    coords = draw_coordinates(posterior, root=order)
    labelled = xr.DataArray(values, coords, tuple(coords), name="roots")
    return labelled.assign_coords(imposed=("root", order < imposed))


def half_life(idata: Result, *, name: str | None = None) -> xr.DataArray:
    """The number of rows in which a shock to each relation first loses half its size.

    The size is the root mean square of the relation's response to a shock to the whole system:
    the square root of Pesaran and Shin's persistence profile. With one relation and ``lags=1``
    the half-life is ``log(0.5) / log|1 + beta'alpha|``.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The result of `fit`, or of ``pm.sample`` on a `CVAR`.
    name : str, optional
        Which CVAR, where the result holds several.

    Returns
    -------
    xarray.DataArray
        Dimensions chain, draw and relation. Explosive draws have an infinite half-life, and a
        warning counts them.

    Examples
    --------
    >>> half_life(idata).median(["chain", "draw"])
    """
    posterior = read_draws(idata, name)
    if doubt := normalization_doubt(posterior):
        warn(doubt)
    lives = half_lives(posterior, largest_modulus(posterior.design, posterior.beta, posterior.B))
    endless = np.isinf(lives).any(axis=-1)
    if endless.any():
        warn(
            f"{endless.sum():,} of {endless.size:,} draws are explosive, so their half-life is "
            "infinite. Use the median, or quantiles with method='nearest', and not the mean."
        )
    coords = draw_coordinates(posterior, relation=relation_names(posterior))
    return xr.DataArray(lives, coords, tuple(coords), name="half_life")


def free_roots(design: Design, beta: np.ndarray, B: np.ndarray) -> np.ndarray:
    """The roots other than the n − r at one, which are left out exactly and not by a tolerance."""
    batch, beta, B = B.shape[:-2], flatten(beta), flatten(B)
    size = beta.shape[-1] + design.m - design.n_outside
    values = np.empty((len(B), size), complex)
    for part in batches(len(B), size**2):
        values[part] = np.linalg.eigvals(_stationary_form(design, beta[part], B[part])[0])
    return values.reshape(*batch, size)


def largest_modulus(design: Design, beta: np.ndarray, B: np.ndarray) -> np.ndarray:
    return np.abs(free_roots(design, beta, B)).max(axis=-1, initial=0.0)


def warn_of_growth(design: Design, beta: np.ndarray, B: np.ndarray, steps: int) -> None:
    """Warn if explosive draws grow enough in ``steps`` rows to swamp an average over draws."""
    modulus = largest_modulus(design, beta, B)
    growing = modulus > _HARMLESS_GROWTH ** (1 / max(steps, 1))
    if growing.any():
        warn(
            f"{growing.sum():,} of {growing.size:,} draws are explosive enough to grow more than "
            f"{_HARMLESS_GROWTH}-fold in {steps:,} steps (the largest root is "
            f"{modulus.max():.4g}). They are kept, so use medians and quantiles, not means. If "
            "they are many, lower the rank or take logarithms of growing series."
        )


def half_lives(posterior: Draws, modulus: np.ndarray) -> np.ndarray:
    """(chain, draw, relation), given the largest free root of each draw."""
    beta, B, Sigma = flatten(posterior.beta), flatten(posterior.B), flatten(posterior.Sigma)
    lives = np.full((len(B), posterior.rank), np.inf)
    stable = np.flatnonzero(modulus.ravel() < 1)
    for part in batches(len(stable), (posterior.design.n * posterior.design.lags) ** 2):
        rows = stable[part]
        advance, loading = _stationary_form(posterior.design, beta[rows], B[rows])
        response = np.linalg.cholesky(Sigma[rows]).mT @ loading
        lives[rows] = _time_to_halve(advance, response, posterior.rank)
    return lives.reshape(*modulus.shape, posterior.rank)


def _stationary_form(
    design: Design, beta: np.ndarray, B: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For the row [relations, lagged changes]: its transition, and what a change adds to it."""
    n, rank, lagged = design.n, beta.shape[-1], design.m - design.n_outside
    coefficients = np.concatenate([B[:, design.m :], B[:, design.n_outside : design.m]], axis=1)
    newest = np.broadcast_to(np.eye(n, lagged), (len(B), n, lagged))
    loading = np.concatenate([beta[:, :n], newest], axis=2)
    carried = np.eye(rank + lagged, k=n)
    carried[:rank] = np.eye(rank, rank + lagged)
    return carried + coefficients @ loading, loading


def _time_to_halve(advance: np.ndarray, response: np.ndarray, rank: int) -> np.ndarray:
    def log_size(response: np.ndarray) -> np.ndarray:
        return np.log(np.linalg.norm(response[..., :rank], axis=1) + np.finfo(float).tiny)

    lives = np.full((len(advance), rank), np.inf)
    pending = np.arange(len(advance))
    before = log_size(response)
    half, elapsed, stride = before - np.log(2), 0, 1
    for step in range(1, _STEPS_PER_STRIDE * _DOUBLINGS):
        response = response @ advance
        after = log_size(response)
        i, j = np.nonzero((after <= half) & np.isinf(lives[pending]))
        # Interpolating the logarithm is exact for geometric decay.
        fraction = (before[i, j] - half[i, j]) / (before[i, j] - after[i, j])
        lives[pending[i], j] = elapsed + stride * fraction
        left = np.isinf(lives[pending]).any(axis=1)
        if not left.any():
            break
        pending, advance, response = pending[left], advance[left], response[left]
        before, half, elapsed = after[left], half[left], elapsed + stride
        if step % _STEPS_PER_STRIDE == 0:
            advance, stride = advance @ advance, 2 * stride
    return lives
