"""The answer of a study in a few sentences, none of which its checks contradict."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pymc_cvar.guards.phrases import counted, listing, percent_text, row_label
from pymc_cvar.report.doubts import SURE, Doubt, change_text
from pymc_cvar.report.study import Study
from pymc_cvar.report.wording import duration, subject

# A relation is one series if that is probably stationary, and the two are correlated this much.
_SAME = 0.9
# An order of integration with this probability is set against the rank.
_CLEAR = 0.75
# The doubts that could change the rank.
_TOPICS = {
    "seasons": "seasons",
    "table": "the data",
    "errors": "the rank",
    "rank": "the rank",
}


def answer(study: Study, doubts: list[Doubt]) -> Iterator[str]:
    rank, probability = study.ranks.best, study.ranks.table["probability"]
    sure = f"rank {rank}, with a probability of {percent_text(probability[rank])}"
    yield from _followed(study)
    if faults := [doubt.headline for doubt in doubts if doubt.is_of_the_table]:
        yield from dict.fromkeys(faults)
        yield f"As it stands the table gives {sure}, which cannot be trusted."
        yield "The reasons for doubt say what to do."
        return
    yield from (doubt.proviso for doubt in doubts if doubt.proviso)
    if overruling := [doubt for doubt in doubts if doubt.headline]:
        yield overruling[0].headline
        if overruling[0].kind == "change":
            yield holds_now(study)
        yield f"This model does not allow for that, and gives {sure}."
        yield "All that follows is its own, and the reasons for doubt say how to mend it."
        return
    yield from _verdict(study, sure)
    n, likely = study.design.n, _likely_ranks(probability)
    if probability[0] < 0.5 and n > 1 and n not in likely:
        yield f"The probability of at least one relation is {percent_text(probability[1:].sum())}."
    if len(likely) > 1:
        others = [f"rank {other} ({percent_text(probability[other])})" for other in likely[1:]]
        yield f"Also plausible: {listing(others)}."
        if n in likely and n > 1 and (rank < n or probability[n] < 0.5):
            yield f"At rank {n} each series is stationary by itself, which is no cointegration."
    if study.missed is not None:
        what = "A relation" if study.design.n > 1 else "A return"
        life = f"{duration(study.missed)} {study.summary.unit}"
        yield f"{what} with a half-life of {life} or more could have been missed."
    yield from _against_the_orders(study)
    if topics := [_TOPICS[doubt.kind] for doubt in doubts if doubt.kind in _TOPICS]:
        yield f"There are doubts about {listing(list(dict.fromkeys(topics)))}: see below."


def holds_now(study: Study) -> str:
    assert study.checks.changes is not None
    holds = study.checks.changes.holds
    state = "A relation probably holds" if holds.iloc[-1] > 0.5 else "Probably no relation holds"
    chance = f"{percent_text(holds.iloc[-1])} on {row_label(holds.index, -1)}"
    return f"{state} now: the probability of one is {chance}."


def lone_series(study: Study) -> dict[str, str]:
    """By relation, the one stationary series that it amounts to."""
    design, orders, found = study.design, study.checks.orders, {}
    if orders is None or study.ranks.best == design.n:
        return {}
    series = design.plain.Z[:, : design.n]
    terms = np.column_stack([np.ones(len(series)), design.plain.Z[:, design.n :]])
    levels = series - terms @ np.linalg.lstsq(terms, series)[0]
    for relation in study.summary.equations.index:
        spread = levels @ study.summary.beta.loc[relation, "median"].to_numpy()[: design.n]
        closeness = np.abs(np.corrcoef(spread, levels.T)[0, 1:]) * (orders["I(0)"] > 0.5)
        if closeness.max() > _SAME:
            found[relation] = closeness.idxmax()
    return found


def _followed(study: Study) -> Iterator[str]:
    for number, (checks, _) in enumerate(study.followed):
        yield change_text(checks) if number == 0 else change_text(checks, "Besides that")
        later = f"uses the rows from {checks.change_date} on"
        yield f"So this analysis {'has a break there' if checks.is_shift else later}."


def _verdict(study: Study, sure: str) -> Iterator[str]:
    design, rank = study.design, study.ranks.best
    names, n, alone = (
        listing(design.table.names),
        design.n,
        list(dict.fromkeys(lone_series(study).values())),
    )
    if n == 1:
        verdict = "returns to a mean or a trend" if rank else "wanders, with no level to return to"
        yield f"{names} most probably {verdict} ({sure}). A relation needs a second series."
    elif study.ranks.table["probability"][rank] < 0.5:
        yield f"The data do not settle how many long-run relations {names} have."
        yield f"The most probable is {sure}, and what follows describes its fit."
    elif rank == 0:
        yield f"{names} most probably have no long-run relation ({sure})."
        if study.ranks.table["probability"][0] >= SURE:
            yield (
                "They can drift apart for good, so do not expect any spread between them to return "
                "to its mean. Their changes can still be modelled, and the forecasts do that."
            )
    elif rank == n:
        yield f"{names} are most probably stationary, each by itself ({sure})."
        yield (
            "Each returns to a mean or a trend of its own, so every combination of them does too, "
            "and no relation is special. The model is then an ordinary VAR in levels."
        )
    elif alone:
        others = rank - len(alone)
        rest = counted(others, "other long-run relation") if others else "no long-run relation"
        yield (
            f"{subject(alone, 'is', 'are')} most probably stationary alone, which the rank counts "
            f"as a relation ({sure}). That leaves {rest} among {names}."
        )
    else:
        around, level = (
            (" around a trend", "trend") if "trend" in design.deterministic else ("", "mean")
        )
        yield f"{names} most probably have {counted(rank, 'long-run relation')}{around} ({sure})."
        yield (
            f"A relation is a combination of the series that returns to its {level}. That leaves "
            f"{counted(n - rank, 'common trend')}, which the series follow together."
        )


def _against_the_orders(study: Study) -> Iterator[str]:
    if (orders := study.checks.orders) is None:
        return
    stationary = orders["I(0)"]
    if study.ranks.best == len(orders) and (names := list(orders.index[stationary < 1 - _CLEAR])):
        yield f"But judged alone, {subject(names, 'wanders', 'wander')}."
    if study.ranks.best == 0 and (names := list(orders.index[stationary > _CLEAR])):
        yield f"But judged alone, {subject(names, 'returns', 'return')} to a mean or a trend."


def _likely_ranks(probability: pd.Series) -> list[int]:
    """The fewest ranks that have 90% between them, the most probable first."""
    ordered = probability.sort_values(ascending=False, kind="stable")
    return list(ordered.index[: int(np.searchsorted(ordered.cumsum(), 0.9)) + 1])
