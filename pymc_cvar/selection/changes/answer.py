"""What `compare_changes` returns: the answer in words, and its tables."""

import html
import textwrap
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_cvar.design.regression import Design
from pymc_cvar.guards.phrases import listing, percent_text, probability_text, row_label
from pymc_cvar.selection.changes.calls import Call
from pymc_cvar.selection.changes.models import KINDS
from pymc_cvar.selection.changes.posterior import ROWS, ChangePosterior
from pymc_cvar.selection.changes.precisions import HeldRows

_HAPPENED = {
    "shift": "the relation shifted to a new level",
    "weights": "the weights of the relation changed",
    "end": "the relation ended",
    "start": "a relation started",
}
_NEXT = {
    "shift": "To go on, name the break",
    "weights": "To go on, use the later rows",
    "end": "To look for a new relation, use the later rows",
    "start": "To go on, use the later rows",
}
_JUMP = 10.0  # a lasting move of this many typical changes


class Verdict(NamedTuple):
    """A row of the table, which is a change if those have over a half; and the row of its date."""

    kind: str
    row: int | None


class ChangeComparison:
    """The posterior of a change. `compare_changes` describes ``table``, ``ranks`` and ``holds``."""

    def __init__(
        self, design: Design, held: HeldRows, posterior: ChangePosterior, call: Call | None
    ) -> None:
        self._held, self._posterior, self._call = held, posterior, call
        self._has_gaps, joint = design.has_gaps, posterior.joint
        # By kind and by row of the table.
        self._dates = np.pad(joint[1:].sum(axis=1), [(0, 0), (design.first_row - 1, 1)])
        self._index = design.table.index.rename("time")
        self._chances = np.append(joint[0, 0, 0], joint[:, 1:].sum(axis=(1, 2)))
        self._rows = [_quantiles(each) for each in self._dates]
        self._verdict = Verdict(("no relation", "none")[self._chances[:2].argmax()], None)
        if self._chances[2:].sum() > 0.5:
            best = self._chances[2:].argmax()
            self._verdict = Verdict(KINDS[best], int(self._rows[best][0]))

    @cached_property
    def table(self) -> pd.DataFrame:
        index = pd.Index(["no relation", *ROWS], name="change")
        dates = (labels_at(self._index, np.append([-1, -1], r)) for r in np.transpose(self._rows))
        columns = dict(zip(("date", "lower", "upper"), dates, strict=True))
        return pd.DataFrame({"probability": self._chances} | columns, index)

    @cached_property
    def ranks(self) -> pd.Series:
        chances = self._posterior.joint.sum(axis=(0, 2))
        return pd.Series(chances, pd.RangeIndex(len(chances), name="rank"), name="probability")

    @cached_property
    def holds(self) -> pd.Series:
        ended, started = self._dates[[KINDS.index("end"), KINDS.index("start")]].cumsum(axis=1)
        always = 1 - self._chances[0] - started[-1]
        return pd.Series(np.clip(always - ended + started, 0, 1), self._index, name="holds")

    def _spreads(self) -> dict[str, np.ndarray]:
        """By its equation, the strongest relation before a change, and any other after it."""
        (kind, row), first = self._verdict, self._held.first_row - 1
        model = self._posterior.leaders["none" if row is None else kind]
        design, date = model.family.design.plain, 0 if row is None else row - first
        beta, n, q = model.strongest_relation(date), design.n, self._held.q
        # A step that was added for a jump follows the known ones, and is left out to show it.
        own = [j for j, name in enumerate(design.z_names) if name != "jump"]
        Z, whole = design.Z[:, own], slice(None)
        before, after = (whole, whole) if row is None else (slice(date), slice(date, None))
        lines = [(beta[own], after if kind == "start" else before, whole)]
        if kind in ("shift", "weights"):
            added = np.pad(beta[-n:], (0, q - n)) if kind == "weights" else 0
            lines.append((beta[own] + added, after, after))
        spreads, scale = {}, beta[np.abs(beta[:n] * design.Y.std(axis=0)).argmax()]
        for when, (weights, active, shown) in zip(("", "later: "), lines, strict=False):
            spread, values = Z @ weights / scale, np.full(len(self._index), np.nan)
            values[first:-1][shown] = (spread - spread[active].mean())[shown]
            terms = zip(weights[:n] / scale, design.table.names, strict=True)
            equation = " ".join(f"{'−' if w < 0 else '+'} {abs(w):.3g} {name}" for w, name in terms)
            equation = equation.replace(" 1 ", " ")
            spreads[when + equation.removeprefix("+ ")] = values
        return spreads

    def __repr__(self) -> str:
        answer, call, notes = self._answer(), self._next_call(), self._notes()
        lines = [textwrap.fill(answer, 100), *[f"    {call}"] * bool(call), ""]
        lines += [self._formatted().to_string(), "", textwrap.fill(notes, 100)]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        answer, call, notes = map(html.escape, (self._answer(), self._next_call(), self._notes()))
        code = f"<pre>{call}</pre>" if call else ""
        return f"<p>{answer}</p>{code}{self._formatted().to_html()}<p>{notes}</p>"

    def _headline(self) -> str:
        (kind, row), chances = self._verdict, self.table["probability"].map(percent_text)
        if row is None:
            what = (
                "there is no relation" if kind == "no relation" else "the relation did not change"
            )
            return f"most probably {what} ({chances[kind]})"
        return f"most probably {_HAPPENED[kind]} ({chances[kind]})"

    def _dated_headline(self) -> str:
        kind, row = self._verdict
        if row is None:
            return self._headline()
        date, lower, upper = (row_label(self._index, r) for r in self._rows[KINDS.index(kind)])
        between = f"around {date}: with 90%, between {lower} and {upper}"
        return f"{self._headline()}, {f'on {date}' if lower == upper else between}"

    def _answer(self) -> str:
        row, now = self._verdict.row, self.holds.iloc[-1]
        text = f"Among {listing(self._held.table.names)}, {self._dated_headline()}"
        state = "A relation probably holds now" if now > 0.5 else "Probably no relation holds now"
        text += (
            f". Some change has a probability of {percent_text(self._chances[2:].sum())}. {state}: "
            f"the probability of one on {row_label(self._index, -1)} is {percent_text(now)}."
        )
        if self._next_call():
            text += f" {_NEXT[self._verdict.kind]}:"
        elif row is not None:
            text += " The later rows are too few to be studied alone."
        return text

    def _next_call(self) -> str:
        (kind, row), design = self._verdict, self._held
        if row is None or self._call is None:
            return ""
        if kind == "shift":
            return str(self._call.with_break(row))
        enough = len(self._index) - row > design.lags + 2 * len(design.factor)
        return str(self._call.from_row(row)) if enough else ""

    def _notes(self) -> str:
        design, wild = self._held, self._held.wild
        ranks = [f"{rank}: {percent_text(p)}" for rank, p in self.ranks.items() if p >= 0.005]
        notes = [f"The ranks, whatever the change, are {listing(ranks)}."]
        if self.ranks.idxmax() == design.n > 1:
            notes.append("At full rank each series is stationary alone.")
        if wild:
            dates = listing([row_label(self._index, row) for row in wild])
            notes.append(f"The wild moves on {dates} were set aside, and tried as jumps.")
        if self._verdict.kind not in ("shift", "none") and (jumps := self._jumps()):
            notes.append(
                f"The series stay at a new level after {listing(jumps)}. If they are share prices "
                "and that is a split, pass their logarithms, in which it is a shift."
            )
        if design.error_model.robust:
            notes.append(
                f"With {design.error_model.label}, each row is held at its mean precision in a fit "
                "of rank 0, so the probabilities are approximate."
            )
        elif self._held.volatile:
            notes.append("The volatility changes, so turbulent and outlying rows count for less.")
        if self._has_gaps:
            notes.append(
                "The gaps were drawn from a fit without a change, so the probabilities are "
                "approximate, and lean towards no change."
            )
        return " ".join(notes)

    def _jumps(self) -> list[str]:
        """The wild rows at which a positive series moves for good by a quarter of its size."""
        levels, found = self._held.table.levels, []
        typical = np.median(np.abs(np.diff(levels, axis=0)), axis=0)
        for row in self._held.wild:
            before, after = (np.median(part, 0) for part in (levels[:row][-5:], levels[row:][:5]))
            large = np.abs(after - before) > np.maximum(_JUMP * typical, np.fmax(before, after) / 4)
            if (large & (levels > 0).all(axis=0)).any():
                found.append(row_label(self._index, row))
        return found

    def _formatted(self) -> pd.DataFrame:
        table = pd.DataFrame("", self.table.index, self.table.columns)
        table["probability"] = [probability_text(each) for each in self._chances]
        table.iloc[2:, 1:] = [[row_label(self._index, r) for r in rows] for rows in self._rows]
        return table


def labels_at(index: pd.Index, rows: np.ndarray) -> Any:
    """An array that is missing where the row is -1."""
    labels = index.astype("Int64") if index.dtype.kind == "i" else index
    return labels.array.take(rows, allow_fill=True)


def _quantiles(chances: np.ndarray) -> np.ndarray:
    """The rows of the median, and of the ends of the 90% interval."""
    total = chances.cumsum()
    return total.searchsorted(total[-1] * np.array([0.5, 0.05, 0.95]))
