"""The pictures of the page, drawn without pyplot so that no window opens and no figure is left."""

import base64
import io
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pymc_cvar.analysis.spreads import spreads
from pymc_cvar.plots.canvas import literal
from pymc_cvar.plots.changes import plot_changes
from pymc_cvar.plots.forecast import plot_forecast
from pymc_cvar.plots.levels import draw_levels, fitted_levels
from pymc_cvar.plots.ranks import plot_ranks
from pymc_cvar.plots.residuals import plot_residuals
from pymc_cvar.plots.spreads import plot_spreads
from pymc_cvar.plots.times import format_time_axis, time_values
from pymc_cvar.plots.volatility import plot_volatility
from pymc_cvar.results.container import Result
from pymc_cvar.results.draws import Draws, read_draws
from pymc_cvar.selection.changes.answer import ChangeComparison
from pymc_cvar.selection.comparison import RankComparison

_WIDTH_INCHES, _DOTS_PER_INCH = 10.0, 110
_DRAWS_FOR_BANDS = 500


class Picture(NamedTuple):
    title: str
    caption: str
    png: str  # in base 64


def draw_pictures(
    idata: Result,
    ranks: RankComparison,
    changes: ChangeComparison | str | None,
    paths: xr.DataArray | None,
) -> dict[str, Picture]:
    posterior = read_draws(idata)
    design, rank, n = posterior.design, posterior.rank, posterior.design.n
    caption = "The rows that were fitted."
    if design.has_gaps:
        caption += " What was observed is blue, and what is imputed has a 90% band in orange."
    pictures = {
        "data": Picture("The data", caption, _grid(n, _plot_levels, posterior)),
        "ranks": Picture(
            "The number of relations",
            "The posterior probability of each rank.",
            _draw(1, 1, 2.8, lambda axes: plot_ranks(ranks, ax=axes[0, 0])),
        ),
        "residuals": Picture(
            "The residuals",
            "If the model is right they show no pattern, their autocorrelations stay mostly "
            "inside the band, and their quantiles lie on the line.",
            _draw(n, 3, 1.7, lambda axes: plot_residuals(idata, ax=axes), width_ratios=(5, 3, 2)),
        ),
    }
    if png := changes_png(changes):
        caption = (
            "The strongest relation over all the rows, and what the search for a change found."
        )
        pictures["changes"] = Picture("Changes", caption, png)
    if rank:
        # Only the bands are thinned: the titles have the weights of the whole fit, as the text has.
        scores = spreads(idata, draws=_DRAWS_FOR_BANDS)
        pictures["spreads"] = Picture(
            "The spreads",
            "How far each relation is from its mean, in standard deviations.",
            _draw(rank, 1, 2.2, lambda axes: plot_spreads(scores, ax=axes.ravel())),
        )
    if design.error_model.robust:
        pictures["volatility"] = Picture(
            "The volatility",
            "The size of each row's errors. A row with large errors gets little weight.",
            _draw(1, 1, 3.2, lambda axes: plot_volatility(idata, ax=axes[0, 0])),
        )
    if paths is not None:
        pictures["forecast"] = Picture(
            "The forecast",
            "Averaged over the ranks, with the uncertainty of the parameters.",
            _grid(n, plot_forecast, paths, history=idata),
        )
    return pictures


def changes_png(changes: ChangeComparison | str | None) -> str | None:
    """The picture of a comparison, unless it is one already."""
    if not isinstance(changes, ChangeComparison):
        return changes
    return _draw(
        3, 1, 1.8, lambda axes: plot_changes(changes, ax=axes.ravel()), height_ratios=(2, 1, 1)
    )


def _plot_levels(posterior: Draws, ax: np.ndarray) -> None:
    table = posterior.design.table
    times = time_values(table.index)
    for panel, name, levels in zip(ax, table.names, fitted_levels(posterior), strict=True):
        draw_levels(panel, times, levels, [0.9], "C0")
        panel.set_title(literal(name), fontsize="medium")
        format_time_axis(panel, times)


def _grid(count: int, plot: Callable[..., Any], values: Any, **options: Any) -> str:
    """One panel for each series, in two columns or three."""

    def fill(axes: np.ndarray) -> None:
        for spare in axes.ravel()[count:]:
            spare.remove()
        plot(values, ax=axes.ravel()[:count], **options)

    columns = min(count, 2 if count <= 4 else 3)
    return _draw(math.ceil(count / columns), columns, 2.3, fill)


def _draw(
    rows: int, columns: int, row_inches: float, fill: Callable[[np.ndarray], Any], **grid: Any
) -> str:
    from matplotlib.figure import Figure

    figure = Figure((_WIDTH_INCHES, rows * row_inches + 0.4), layout="constrained")
    fill(figure.subplots(rows, columns, squeeze=False, **grid))
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
    return base64.b64encode(stream.getvalue()).decode("ascii")
