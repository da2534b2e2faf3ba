"""Parameter draws from the posterior averaged over models.

See Hoeting, Madigan, Raftery and Volinsky (1999).
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from pymc_cvar.results.draws import Draws
from pymc_cvar.results.record import Record


def mix_models(record: Record, choices: np.ndarray, draws_of: Callable[[int, int], Any]) -> Draws:
    """Each draw comes from the model that ``choices`` names, by chain and draw.

    A choice is a place in the table of ranks by the design's alternatives, counted row by row.
    ``draws_of(rank, alternative)`` has as many chains and draws, and is called only for models that
    are used. The relations and terms that a model lacks are zero. Paths keep only their last row.
    """
    design = record.design
    alternatives, shape, m = design.alternatives(), choices.shape, design.m
    widest = int(choices.max()) // len(alternatives)
    beta, B = np.zeros((*shape, design.q, widest)), np.zeros((*shape, m + widest, design.n))
    Sigma, errors = np.empty((*shape, design.n, design.n)), dict[str, np.ndarray]()
    gaps = design.table.observations
    imputed = None if gaps is None else np.empty((*shape, gaps.is_gap.sum()))
    for choice in np.unique(choices).tolist():
        rank, alternative = divmod(choice, len(alternatives))
        own, chosen = alternatives[alternative], choices == choice
        draws = draws_of(rank, alternative)
        chain, draw = (axis[:, None] for axis in np.nonzero(chosen))
        terms = [design.z_names.index(name) for name in own.z_names]
        regressors = [*map(design.x_names.index, own.x_names), *range(m, m + rank)]
        beta[chain, draw, np.array(terms), :rank] = draws.beta[chosen, : own.q]
        B[chain, draw, np.array(regressors, int)] = draws.B[chosen]
        Sigma[chosen] = draws.Sigma[chosen]
        for name, values in draws.errors.items():
            last = values[..., -1:] if values.ndim > len(shape) else values
            errors.setdefault(name, np.empty(last.shape))[chosen] = last[chosen]
        if imputed is not None:
            imputed[chosen] = draws.imputed[chosen]
    chain, draw = map(np.arange, shape)
    return Draws(record, "", chain, draw, beta, B, Sigma, errors, imputed=imputed)
