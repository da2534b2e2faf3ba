"""A summary's tables, laid out as a paper would, in text and in HTML."""

import html
import textwrap
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymc_cvar.analysis.doubts import Doubt
from pymc_cvar.analysis.equations import number, percent
from pymc_cvar.analysis.intervals import excludes_zero
from pymc_cvar.analysis.pivoting import ROUNDING

_WIDTH, _MOST_PRINTED_ROWS = 100, 16
_SHORT_NAMES = {
    "normalization": "a poor normalisation",
    "adjustment": "weak adjustment",
    "explosive": "explosive draws",
    "convergence": "convergence",
}


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """What `summary` returns; its attributes are described there."""

    heading: str
    prob: float
    equations: pd.Series
    beta: pd.DataFrame
    alpha: pd.DataFrame
    half_life: pd.DataFrame
    space: pd.DataFrame
    short_run: pd.DataFrame
    exogenous: pd.DataFrame
    sd: pd.DataFrame
    correlation: pd.DataFrame
    error_law: pd.DataFrame
    discounted: pd.DataFrame
    notes: tuple[str, ...]
    diagnostics: pd.DataFrame
    explosive_share: float
    doubts: tuple[Doubt, ...]
    unit: str = "rows"

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(doubt.message for doubt in self.doubts)

    @property
    def adjusting(self) -> dict[str, tuple[str, ...]]:
        clear = self.alpha.index[excludes_zero(self.alpha)]
        return {ec: tuple(name for i, name in clear if i == ec) for ec in self.equations.index}

    def sections(self) -> list[tuple[str, pd.DataFrame]]:
        """The tables as they are printed, each under its title."""
        share = f"{100 * self.prob:g}% interval"
        interval, starred = f"median and {share}", f"median (sd), * if the {share} excludes 0"
        free = self.beta["upper"] - self.beta["lower"] > ROUNDING * self.beta["median"].abs()
        short_run, lagged = _by_equation(self.short_run), "Short-run coefficients"
        if len(short_run) > _MOST_PRINTED_ROWS:
            shown = max(1, _MOST_PRINTED_ROWS // len(self.sd))
            lagged += f" up to lag {shown} (.short_run has all)"
            short_run = short_run.iloc[: shown * len(self.sd)]
        errors = "Errors" if self.error_law.empty else "Errors at a scale of 1"
        sections = [
            (f"Free weights (beta): {interval}", self.beta[free]),
            (f"Adjustment speeds (alpha): {interval}", self.alpha),
            (f"Half-lives in {self.unit}: {interval}", self.half_life),
            ("Posterior mean cointegration space", self.space),
            (f"{lagged}: {starred}", short_run),
            (f"Deterministic and exogenous terms: {starred}", _by_equation(self.exogenous)),
            (f"{errors}: median standard deviations and correlations", self._covariance()),
            (f"Law of the errors: {interval}", self.error_law),
            ("Most discounted rows, and the series that erred most in each", self.discounted),
            ("Diagnostics: the worst element of each variable", self.diagnostics),
        ]
        return [(title, table) for title, table in sections if not table.empty]

    def _covariance(self) -> pd.DataFrame:
        names = self.sd.index
        values = self.correlation["median"].to_numpy().reshape(len(names), -1)
        cells = np.where(np.tri(len(names), dtype=bool), np.char.mod("%.2f", values), "")
        table = pd.DataFrame(cells, names, list(names))
        table.insert(0, "sd", self.sd["median"], allow_duplicates=True)
        return table

    def _opening(self) -> list[str]:
        equations = [f"{relation} = {text}" for relation, text in self.equations.items()]
        return equations or ["No relations: at rank 0 this is a VAR in differences."]

    def _closing(self) -> list[str]:
        lines = [f"Explosive draws: {percent(self.explosive_share)}"]
        # `summary` has just issued these in full, and once is enough.
        if kinds := [_SHORT_NAMES[doubt.kind] for doubt in self.doubts]:
            lines.append(f"Warned of: {', '.join(kinds)}. The text and the cure are in .warnings.")
        return lines

    def __repr__(self) -> str:
        heading = [self.heading, *(textwrap.fill(note, _WIDTH) for note in self.notes)]
        tables = [
            f"{title}\n{table.to_string(float_format=number, line_width=_WIDTH)}"
            for title, table in self.sections()
        ]
        closing = [textwrap.fill(line, _WIDTH) for line in self._closing()]
        return "\n\n".join(["\n".join(heading), "\n".join(self._opening()), *tables, *closing])

    def _repr_html_(self) -> str:
        parts = [f"<p><b>{html.escape(self.heading)}</b></p>"]
        parts += [f"<p>{html.escape(note)}</p>" for note in self.notes]
        parts.append("<pre>" + html.escape("\n".join(self._opening())) + "</pre>")
        for title, table in self.sections():
            parts.append(f"<p><b>{title}</b></p>{table.to_html(float_format=number)}")
        parts += [f"<p>{html.escape(line)}</p>" for line in self._closing()]
        # These classes stop notebooks from reading the $ of a name as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _by_equation(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each regressor and a column for the changes of each series."""
    if table.empty:
        return table
    rows = zip(table["median"], table["sd"], excludes_zero(table), strict=True)
    cells = [f"{median:.3g}{'*' if clear else ''} ({sd:.2g})" for median, sd, clear in rows]
    series, regressors = (table.index.unique(level) for level in table.index.names)
    columns = pd.Index([f"d.{name}" for name in series], name="equation")
    return pd.DataFrame(np.reshape(cells, (len(series), -1)).T, list(regressors), columns)
