"""What a report holds besides the fit and the ranks, and its saved form. See docs/format.md."""

import json
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from pymc_cvar.guards.phrases import probability_text
from pymc_cvar.report.doubts import Doubt
from pymc_cvar.report.findings import Section, findings
from pymc_cvar.report.pictures import changes_png
from pymc_cvar.report.script import reproducing_calls
from pymc_cvar.report.study import Study
from pymc_cvar.report.wording import assumption
from pymc_cvar.selection.changes.answer import ChangeComparison

REPORT = "cvar_report"
Tables = list[tuple[str, pd.DataFrame]]


@dataclass(frozen=True, eq=False)
class Contents:
    """``tables`` are by their place on the page. Once saved, ``changes`` is only their picture."""

    findings: list[Section]
    tables: dict[str, Tables]
    diagnostics: pd.DataFrame
    changes: ChangeComparison | str | None
    calls: list[str]
    forecast_draws: int
    version: str

    @classmethod
    def of(cls, study: Study, doubts: list[Doubt], version: str) -> Self:
        changes, orders, helps = study.first_checks.changes, study.checks.orders, study.causality
        tables = {
            "series": [] if orders is None else [("Orders of integration", _as_text(orders))],
            "ranks": _rank_tables(study),
            "changes": [] if changes is None else [("Each kind of change", changes._formatted())],
            "fit": [] if helps is None else [("Granger causality: p-values", _by_pair(helps))],
        }
        return cls(
            findings(study, doubts), tables, study.diagnostics, changes, reproducing_calls(study),
            study.forecast_draws, version,
        )  # fmt: skip

    def to_dataset(self) -> xr.Dataset:
        saved = vars(self) | {"changes": changes_png(self.changes)}
        text = json.dumps(saved, default=lambda table: table.to_dict("tight"))
        return xr.Dataset({REPORT: ("cvar_byte", np.frombuffer(text.encode("ascii"), np.int8))})

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Self:
        def table(parts: dict[str, Any]) -> Any:
            return pd.DataFrame.from_dict(parts, "tight") if "index_names" in parts else parts

        saved = json.loads(dataset[REPORT].to_numpy().tobytes(), object_hook=table)
        return cls(**saved | {"findings": [Section(*each) for each in saved["findings"]]})


def with_p_values(tests: pd.DataFrame) -> pd.DataFrame:
    return tests.assign(p_value=tests["p_value"].map(probability_text, na_action="ignore"))


def _rank_tables(study: Study) -> Tables:
    probabilities = {"this analysis": study.ranks.table["probability"]}
    probabilities |= {assumption(rival.change): rival.probability for rival in study.rivals}
    tables = [("The probability of each rank", _as_text(pd.DataFrame(probabilities)))]
    if study.trace is not None:
        tables.append(("Johansen's trace test", with_p_values(study.trace)))
    if (lags := study.choices.posteriors.get("lags")) is not None:
        by_lags = _as_text(lags.to_frame("probability").T)
        tables.append(("The probability of each number of lags", by_lags))
    return tables


def _by_pair(causality: pd.DataFrame) -> pd.DataFrame:
    names = causality.index.unique("cause")
    return _as_text(causality["p_value"].unstack().loc[names, names.rename("effect")])


def _as_text(probabilities: pd.DataFrame) -> pd.DataFrame:
    return probabilities.map(probability_text, na_action="ignore")
