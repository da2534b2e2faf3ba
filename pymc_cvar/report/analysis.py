"""`analyze`: from a table to an answer in one call."""

import numbers
import textwrap
from copy import deepcopy
from functools import cached_property
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from pymc_cvar.analysis.presentation import Summary
from pymc_cvar.analysis.summary import summary
from pymc_cvar.design.specification import Specification, takes_specification, with_defaults
from pymc_cvar.guards.capture import capture_warnings
from pymc_cvar.guards.checks import warn
from pymc_cvar.inference.progress import progress_bar
from pymc_cvar.inference.seeds import RandomSeed, make_rng
from pymc_cvar.priors import HierarchicalPrior, Prior, ShrinkagePrior, check_prior
from pymc_cvar.report.contents import Contents
from pymc_cvar.report.doubts import find_doubts
from pymc_cvar.report.page import findings_html, page_html
from pymc_cvar.report.pictures import draw_pictures
from pymc_cvar.report.study import STEPS, run_study
from pymc_cvar.results.container import Result, make_result, read_groups, with_groups
from pymc_cvar.selection.comparison import RankComparison
from pymc_cvar.tables.time.calendars import time_unit

_WIDTH = 96
_RANKS, _REPORT = "cvar_ranks", "cvar_report"  # the groups that a saved analysis adds to its fit
_USUAL_HORIZON = {"days": 20, "weeks": 13, "quarters": 8, "years": 5}


class Analysis:
    """What `analyze` found. Print it, or leave it as the last line of a notebook's cell.

    Attributes
    ----------
    ranks : RankComparison
        The probability of each rank.
    idata : InferenceData or DataTree
        The fit of the most probable rank, for `spreads`, `irf`, ArviZ and the like.
    summary : Summary
        Its tables, as `summary` gives them.
    diagnostics : pandas.DataFrame
        The tests of its residuals, as `diagnose` gives them, at the 1% level.
    lags : int
        The VAR order in levels.

    References
    ----------
    Johansen (1995); Kass and Raftery (1995).
    """

    def __init__(
        self, _ranks: RankComparison, _idata: Result, _summary: Summary, _contents: Contents
    ) -> None:
        self._idata, self._summary, self._contents = _idata, _summary, _contents
        self.ranks: RankComparison = _ranks
        self.summary: Summary = deepcopy(_summary)
        self.diagnostics: pd.DataFrame = _contents.diagnostics.copy()
        self.lags: int = _ranks._record.design.lags

    @cached_property
    def idata(self) -> Result:
        """A copy of the fit, so that no change to it reaches the report."""
        return with_groups(self._idata)

    def forecast(self, horizon: int, **options: Any) -> xr.DataArray:
        """Paths of the levels, averaged over the ranks.

        Parameters
        ----------
        horizon : int
            The number of rows ahead.
        **options
            As for `RankComparison.forecast`, such as ``exog`` or ``conditions``. By default each
            chain has 1,000 paths, or as many as `idata` has draws if that is more.
        """
        options.setdefault("draws", self._contents.forecast_draws)
        return self.ranks.forecast(horizon, **options)

    def to_html(
        self,
        path: str | PathLike[str],
        *,
        horizon: int | None = None,
        exog: Any = None,
        exog_coint: Any = None,
    ) -> None:
        """Write the findings, tables and pictures as one page that needs no other file.

        Parameters
        ----------
        path : str or path
        horizon : int, optional
            The rows of the forecast: by default 20 days, 13 weeks, 8 quarters, 5 years, or else 12.
        exog, exog_coint : table, optional
            Future values, if the model has such series. Without them the page has no forecast.
        """
        table = self.ranks._record.design.table
        if not Path(path).parent.is_dir():
            raise FileNotFoundError(f"There is no folder {Path(path).parent} to write the page in.")
        given = {"exog": exog, "exog_coint": exog_coint}
        future = {name: values for name, values in given.items() if values is not None}
        paths = None
        if future or horizon is not None or not (table.exog_names or table.exog_coint_names):
            usual = _USUAL_HORIZON.get(time_unit(table.index), 12)
            rows = min([usual, *map(len, future.values())]) if horizon is None else horizon
            paths = self.forecast(rows, **future)
        pictures = draw_pictures(self._idata, self.ranks, self._contents.changes, paths)
        page = page_html(self._contents, self._summary, pictures, paths, list(future))
        Path(path).write_text(page, encoding="utf-8")

    def to_netcdf(self, path: str | PathLike[str]) -> None:
        """Save the whole analysis, report included. ArviZ opens the same file as the fit."""
        own = {_RANKS: self.ranks._dataset(), _REPORT: self._contents.to_dataset()}
        with_groups(self._idata, **own).to_netcdf(str(path), engine="h5netcdf")

    @classmethod
    def from_netcdf(cls, path: str | PathLike[str]) -> "Analysis":
        """Open an analysis saved by `to_netcdf`, on either stack."""
        groups = read_groups(path)
        if not {_RANKS, _REPORT} <= groups.keys():
            raise ValueError(
                f"{path} is not a saved analysis. Open a fit with az.from_netcdf, and a comparison "
                "of ranks with RankComparison.from_netcdf."
            )
        ranks = RankComparison._from_dataset(groups.pop(_RANKS))
        contents = Contents.from_dataset(groups.pop(_REPORT))
        with capture_warnings():  # the report has them
            return cls(ranks, idata := make_result(groups), summary(idata), contents)

    def __repr__(self) -> str:
        blocks = []
        for title, sentences, form in self._contents.findings:
            first, rest = ("- ", "  ") if form == "list" else ("", "")
            fill = textwrap.TextWrapper(_WIDTH, first, rest, break_on_hyphens=False).fill
            parts = [" ".join(sentences)] if form == "paragraph" else sentences
            blocks.append("\n".join([title, *(parts if form == "code" else map(fill, parts))]))
        return "\n\n".join(blocks)

    def _repr_html_(self) -> str:
        return findings_html(self._contents)


@takes_specification
def analyze(
    data: Any,
    lags: int | None = None,
    *,
    auto: bool = False,
    rank_prior: Any = None,
    prior: Prior | None = None,
    random_seed: RandomSeed = None,
    progressbar: bool = True,
    **spec: Unpack[Specification],
) -> Analysis:
    """Find the long-run relations in a table, and say how far to trust them.

    It chooses the lags, compares the ranks, fits the most probable, and checks that fit. It also
    looks for what the model would miss: a slow relation, a trend, a change, seasons, and series
    that are I(2) or explosive. It tries other priors, Gaussian errors and the trace test.

    Unlike the other functions it defaults to ``errors="stochastic_volatility"``, and without
    ``auto`` to ``prior=ShrinkagePrior()``. Under `PaperPrior` and `ConjugatePrior` the errors are
    Gaussian by default.

    Parameters
    ----------
    data : table
        The series in levels, one to a column: pandas, Polars, xarray or NumPy.
    lags : int, optional
        The VAR order in levels. By default the lowest that has at least a third of the best one's
        probability, out of 6 for 100 rows and up to 12 for longer samples.
    auto : bool
        Whether to choose all that you do not give: `HierarchicalPrior`, the deterministic case,
        the seasons and ``missing="impute"``. A change that is more probable than not is followed,
        by a break after a shift and by the later rows otherwise. It never takes logarithms or
        drops a series. A later release may choose differently, so the report ends with the call
        that gives the same model without ``auto``.
    rank_prior : sequence or dict, optional
        Prior weights of ranks 0 to n, as for `compare_ranks`. ``{2: 1}`` fixes the rank at 2.
    prior : optional
        Part of the specification below.
    random_seed : int or numpy.random.Generator, optional
        It also seeds the forecasts.
    progressbar : bool
    **spec
        The specification, which every function that takes data shares.

    Returns
    -------
    Analysis

    References
    ----------
    Johansen (1995); Kass and Raftery (1995); Carriero, Clark and Marcellino (2016).

    Examples
    --------
    >>> analysis = analyze(load_data("treasury")[["3M", "1Y", "10Y"]], auto=True)
    >>> print(analysis)
    >>> analysis.to_html("yields.html")
    """
    with_defaults(spec)  # refuses an unknown keyword
    if not isinstance(auto, bool | np.bool_):
        raise ValueError(f"auto must be True or False; got {auto!r}.")
    usual = HierarchicalPrior() if auto else ShrinkagePrior()
    prior, rng = usual if prior is None else check_prior(prior), make_rng(random_seed)
    # One whole number, so that the page can print calls that give the same result.
    seed = random_seed if isinstance(random_seed, numbers.Integral) else rng.integers(10**9)
    errors = "stochastic_volatility" if prior.uniform else "gaussian"
    options: dict[str, Any] = {"prior": prior, "errors": errors}
    if auto:
        options["missing"] = "impute"
    # seasons=None is a choice, where any other None is the default.
    given = {**spec, "rank_prior": rank_prior, "random_seed": int(seed)}
    options |= {name: x for name, x in given.items() if x is not None or name == "seasons"}
    with progress_bar("Analysing", STEPS, progressbar) as show:
        study = run_study(data, lags, options, bool(auto), progressbar, show)
    doubts = find_doubts(study)
    for doubt in doubts:
        if doubt.is_urgent:
            warn(doubt.text)
    contents = Contents.of(study, doubts, version("pymc-cvar"))
    return Analysis(study.ranks, study.idata, study.summary, contents)
