"""A report as HTML: its findings for a notebook, and the whole of it as one page."""

from functools import cache
from typing import Any

import pandas as pd
import xarray as xr

from pymc_cvar.analysis.equations import number
from pymc_cvar.analysis.presentation import Summary
from pymc_cvar.guards.phrases import listing, row_label
from pymc_cvar.report.contents import Contents, with_p_values
from pymc_cvar.report.nowcast import QUANTILES
from pymc_cvar.report.pictures import Picture
from pymc_cvar.report.script import forecast_call


def findings_html(contents: Contents) -> str:
    return str(_templates().get_template("findings.html").render(findings=contents.findings))


def page_html(
    contents: Contents,
    summary: Summary,
    pictures: dict[str, Picture],
    paths: xr.DataArray | None,
    future: list[str],
) -> str:
    calls = contents.calls
    if paths is not None:
        calls = calls + forecast_call(paths.sizes["time"], contents.forecast_draws, future)
    page = _templates().get_template("page.html")
    return str(
        page.render(
            title=f"Long-run relations among {listing(list(summary.sd.index))}",
            findings=contents.findings,
            pictures=pictures,
            placed=contents.tables,
            fit_tables=summary.sections(),
            checks=with_p_values(contents.diagnostics.drop(columns="cure")),
            forecast=None if paths is None else _last_step(paths),
            calls="\n".join(calls),
            version=contents.version,
        )
    )


@cache
def _templates() -> Any:
    from jinja2 import Environment, PackageLoader, StrictUndefined
    from markupsafe import Markup

    environment = Environment(
        loader=PackageLoader("pymc_cvar.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    # pandas escapes the labels and the cells itself.
    environment.filters["table"] = lambda table: Markup(
        table.to_html(float_format=number, border=0, na_rep="")
    )
    return environment


def _last_step(paths: xr.DataArray) -> tuple[str, pd.DataFrame]:
    points = paths.isel(time=-1).quantile([*QUANTILES.values()], ["chain", "draw"]).T.to_pandas()
    title = f"The forecast for {row_label(paths.indexes['time'], -1)}: median and 90% interval"
    return title, points.set_axis(list(QUANTILES), axis=1)
