"""A fit in the user's words: equations, speeds, half-lives, and reasons for doubt."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pymc_cvar.analysis import coefficients
from pymc_cvar.analysis.doubts import convergence_table, find_doubts
from pymc_cvar.analysis.equations import equations, nonzero_elements
from pymc_cvar.analysis.half_lives import half_lives
from pymc_cvar.analysis.intervals import intervals
from pymc_cvar.analysis.pivoting import reported_space
from pymc_cvar.analysis.presentation import Summary
from pymc_cvar.analysis.row_precisions import discounted_rows
from pymc_cvar.design.outliers.zero_returns import zero_return_rows
from pymc_cvar.dynamics.stability import largest_modulus
from pymc_cvar.guards.checks import check_probability, warn
from pymc_cvar.guards.phrases import counted, listing, row_label
from pymc_cvar.results.container import Result
from pymc_cvar.results.draws import Draws, read_draws
from pymc_cvar.results.labels import relation_names
from pymc_cvar.tables.time.calendars import time_unit

_DISCOUNTED_ROWS = 5


def summary(idata: Result, *, prob: float = 0.9, name: str | None = None) -> Summary:
    """Describe a fit: its relations, how fast they return, the rest, and whether to trust it.

    It warns of a poor normalisation, adjustment too weak to identify ``beta``, more than 5% of
    explosive draws, and chains that have not converged.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The result of `fit`, or of ``pm.sample`` on a `CVAR`.
    prob : float, default 0.9
        Probability of the equal-tailed intervals.
    name : str, optional
        Which CVAR, where the result holds several.

    Returns
    -------
    Summary
        It prints as text or HTML, and has these attributes.

        - ``equations``: each relation at its median weights, as a Series of text.
        - ``beta``, ``alpha``, ``half_life``: DataFrames of ``median``, ``lower`` and ``upper``.
          Half-lives count rows, and ``unit`` says what a row is, such as ``"months"``.
        - ``adjusting``: for each relation, the series whose interval of ``alpha`` excludes zero.
        - ``space``: the posterior mean cointegration space, normalised like ``beta``.
        - ``short_run``, ``exogenous``: the coefficients of the lagged changes, and of the
          deterministic and exogenous terms, by series and regressor, with their ``sd`` too. A
          season's coefficient is its effect less the average of all seasons.
        - ``sd``, ``correlation``: ``Sigma`` as standard deviations and correlations.
        - ``error_law``, ``discounted``: under robust errors, the error model's parameters, and the
          five rows with the largest ``scale``.
        - ``notes``: sentences on the prior's settings, the breaks, rows without weight, and how
          many cells of each series are imputed.
        - ``diagnostics``: the largest ``r_hat`` and smallest ``ess_bulk`` of each variable.
        - ``explosive_share``: the share of draws with a root outside the unit circle.
        - ``warnings``: the text of each warning. ``doubts`` has each as ``kind``, ``problem``
          and ``cure``.

    References
    ----------
    Johansen (1995); Villani (2006), for the mean cointegration space.

    Examples
    --------
    >>> summary(idata).beta.loc["ec1"]
    """
    prob = check_probability(prob)
    posterior = read_draws(idata, name)
    present = nonzero_elements(posterior)
    posterior = replace(posterior, beta=np.where(present, posterior.beta, 0.0))
    design = posterior.design
    relations = pd.Index(relation_names(posterior), name="relation")
    terms = pd.Index(design.z_names, name="term")
    series = pd.Index(design.table.names, name="series")

    modulus = largest_modulus(design, posterior.beta, posterior.B)
    explosive_share = float(np.mean(modulus > 1))
    convergence = convergence_table(posterior)
    doubts = find_doubts(posterior, convergence, explosive_share)
    for doubt in doubts:
        warn(doubt.message)
    return Summary(
        heading=_heading(posterior),
        prob=prob,
        equations=equations(posterior),
        beta=intervals(posterior.beta.mT, pd.MultiIndex.from_product([relations, terms]), prob),
        alpha=intervals(posterior.alpha.mT, pd.MultiIndex.from_product([relations, series]), prob),
        half_life=intervals(half_lives(posterior, modulus), relations, prob),
        space=pd.DataFrame(np.where(present, reported_space(posterior), 0.0), terms, relations),
        short_run=coefficients.short_run_table(posterior, prob),
        exogenous=coefficients.exogenous_table(posterior, prob),
        sd=coefficients.deviation_table(posterior, prob),
        correlation=coefficients.correlation_table(posterior, prob),
        error_law=coefficients.error_model_table(posterior, prob),
        discounted=discounted_rows(posterior, _DISCOUNTED_ROWS),
        notes=_notes(posterior),
        diagnostics=convergence,
        explosive_share=explosive_share,
        doubts=tuple(doubts),
        unit=time_unit(design.table.index),
    )


def _heading(posterior: Draws) -> str:
    design = posterior.design
    options = f", seasons {design.seasons}" if design.seasons else ""
    options += f", errors {design.errors!r}" if design.error_model.robust else ""
    return (
        f"CVAR of {design.n} series on {len(design.table.levels):,} rows: rank {posterior.rank}, "
        f"lags {design.lags}, deterministic {design.deterministic!r}{options}; "
        f"{len(posterior.chain) * len(posterior.draw):,} draws"
    )


def _notes(posterior: Draws) -> tuple[str, ...]:
    design = posterior.design
    notes = [posterior.record.prior.describe(design, posterior.settings)]
    if steps := design.breaks.steps:
        dates = ", ".join(row_label(design.table.index, step.row) for step in steps)
        notes.append(f"The levels may shift at {dates}.")
    if count := int(zero_return_rows(design).sum()):
        notes.append(f"No weight is given to {counted(count, 'row')} in which no series changes.")
    if (seen := design.table.observations) is not None:
        each = zip(design.table.names, seen.is_gap.sum(axis=0), seen.aggregated, strict=True)
        counts = [
            f"{count:,} of {name!r}" + f" (given each period's {word})" * (word in ("mean", "sum"))
            for name, count, word in each
            if count
        ]
        notes.append(f"Cells that are imputed: {listing(counts)}.")
    return tuple(filter(None, notes))
