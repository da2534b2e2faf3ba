"""The reasons for doubt, each with its cure. Those that could change the answer most come first."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from pymc_cvar.guards.phrases import counted, listing, percent_text
from pymc_cvar.report.checks import Checks
from pymc_cvar.report.study import Rival, Study
from pymc_cvar.report.wording import assumption, keywords_text, p_value_text, subject

# The table must be mended; the model misses the answer; the rank is open; the fit is in doubt.
_OF_THE_TABLE = (
    *("growth", "identity", "filling", "frozen", "rows"),
    *("bubble", "I(2)", "acceleration", "divergence"),
)
_ORDER = (
    *_OF_THE_TABLE,
    *("change", "trend", "slow"),
    *("seasons", "table", "errors", "rank"),
    *("lags", "autocorrelation", "explosive", "convergence", "normalization", "adjustment"),
    *("normality", "arch", "remark"),
)
# A rank is in doubt below the first, and does not survive other errors below the second.
SURE, _SURVIVES = 0.75, 0.1
# Under another prior a rank must lose this much, and fall this far behind, since rough runs err.
_CLEAR_LOSS, _CLEAR_LEAD = 0.15, 0.1
_CLEARLY_SECOND_ORDER = 0.7  # a short sample alone can leave I(2) with over a half
# With so many checks, these two come often by chance: a test of the errors' law that fails above
# this p-value, and a smaller share of explosive draws, as any slow root gives.
_CLEAR_FAILURE, _MANY_EXPLOSIVE = 0.001, 0.2
_HEADLINES = {
    "growth": ("grows", "grow", "exponentially, so take logarithms and run the analysis again."),
    "filling": ("was", "were", "filled in from a lower frequency, so most rows hold no news."),
    "bubble": ("moves", "move", "explosively for a stretch, as in a bubble."),
    "acceleration": ("grows", "grow", "ever faster for a long stretch, as in a bubble."),
}
_FAILURES = {
    "autocorrelation": "The residuals are autocorrelated",
    "normality": "The residuals do not follow the assumed law",
    "arch": "The residuals have calm and wild spells that the model misses",
}


class Doubt(NamedTuple):
    """One with a ``headline`` contradicts the model's answer, and is said in its place.

    A ``proviso`` goes before an answer that may still hold. A "remark" is too slight to be a
    reason for doubt, and goes with the model.
    """

    kind: str
    text: str
    headline: str = ""
    proviso: str = ""

    @property
    def is_of_the_table(self) -> bool:
        return self.kind in _OF_THE_TABLE and bool(self.headline)

    @property
    def is_urgent(self) -> bool:
        """Whether it is a warning too. The rest are what tests and other assumptions show."""
        return self.kind not in ("errors", "rank", "lags", "remark", *_FAILURES)


def find_doubts(study: Study) -> list[Doubt]:
    doubts = list(_of_series(study.checks))
    if study.summary.explosive_share > 0.5 and not any(d.kind in _OF_THE_TABLE for d in doubts):
        doubts.append(_of_divergence(study))
    doubts += [Doubt("table", text) for text in study.warnings]
    doubts += [*_of_change(study), *_of_rank(study)]
    doubts += _of_fit(study, {doubt.kind for doubt in doubts})
    doubts.sort(key=lambda doubt: _ORDER.index(doubt.kind))
    return [each for i, each in enumerate(doubts) if each.text not in (d.text for d in doubts[:i])]


def _of_series(checks: Checks) -> Iterator[Doubt]:
    """Growth, a bubble or interpolation can pass for I(2), and I(2) for an acceleration."""
    chances = pd.Series(dtype=float) if checks.orders is None else checks.orders["I(2)"]
    chances = chances[(chances > 0.5) & ~chances.index.isin(checks.distorted)]
    if len(chances):
        yield _of_second_order(chances)
    faults = [f for f in checks.faults if f.kind != "acceleration" or f.series not in chances]
    for kind, _, message in faults:
        names, headline = [fault.series for fault in faults if fault.kind == kind], ""
        if kind in _HEADLINES:
            singular, plural, rest = _HEADLINES[kind]
            headline = f"{subject(names, singular, plural)} {rest}"
        elif kind == "identity":
            formula = message.partition(". That is")[0]
            headline = f"{formula}: that is an identity and no long-run relation, so drop one."
        elif kind in ("frozen", "rows"):
            headline = message.partition(". ")[0] + "."
        yield Doubt(kind, message, headline)


def _of_second_order(chances: pd.Series) -> Doubt:
    names, is_clear = list(chances.index), chances.max() > _CLEARLY_SECOND_ORDER
    look = subject(names, "looks", "look")
    return Doubt(
        "I(2)",
        f"{look} I(2), with a probability of {listing([*map(percent_text, chances)])}: even the "
        "changes wander, which this model does not allow. Replace such a series by its growth "
        "rate, or by its ratio to another that shares its trend.",
        f"{look} I(2), so use growth rates or ratios and run the analysis again." * bool(is_clear),
        f"{listing(names)} may be I(2), and this answer holds only if not.",
    )


def _of_divergence(study: Study) -> Doubt:
    return Doubt(
        "divergence",
        f"{percent_text(study.summary.explosive_share).capitalize()} of the fit's draws are "
        "explosive, so some combination of the series grows without bound. Take logarithms of "
        "growing series, or leave out a stretch in which one runs away.",
        f"Among {listing(study.design.table.names)} something grows explosively, so take "
        "logarithms of growing series and run the analysis again.",
    )


def _of_change(study: Study) -> Iterator[Doubt]:
    checks = study.checks
    if checks.change_row is None:
        return
    date = checks.change_date
    cure = f"Use the rows from {date} on"
    if checks.is_shift:
        label = date.removeprefix("row ") if date.startswith("row ") else repr(date)
        cure = f"Add {label} to the breaks" if study.design.breaks else f"Pass breaks=[{label}]"
    if not checks.can_follow:
        cure = "The later rows are too few to be studied alone, so wait for more"
    elif not study.auto:
        cure += ", or pass auto=True, which follows a change"
    again = "a further change" if study.followed else "the change"
    text = f"The model takes the relations to be the same throughout, and so misses {again}"
    yield Doubt(
        "change", " ".join([f"{text} around {date}. {cure}.", *checks.notes]), change_text(checks)
    )


def change_text(checks: Checks, opening: str = "") -> str:
    assert checks.changes is not None
    opening = opening or f"Among {listing(checks.inquiry.wide.names)}"
    return f"{opening}, {checks.changes._dated_headline()}."


def _of_rank(study: Study) -> Iterator[Doubt]:
    rank, probability = study.ranks.best, study.ranks.table["probability"]
    others = []
    for rival in study.rivals:
        best, left = int(rival.probability.idxmax()), rival.probability[rank]
        if "errors" in rival.change:
            if left < _SURVIVES:
                yield _of_errors(rival, rank)
        elif best != rank and left < probability[rank] - _CLEAR_LOSS:
            if rival.change is study.checks.broader and rival.probability[rank + 1 :].sum() > 0.5:
                yield _of_missed_relation(study, rival)
            elif rival.probability[best] > left + _CLEAR_LEAD:
                others.append((rival.change, best))
    if others:
        leads = listing([f"rank {best} leads with {assumption(each)}" for each, best in others])
        yield Doubt(
            "rank",
            f"The data do not settle the rank, which changes with the prior: {leads}. Priors "
            "differ most on slow relations, which a short sample cannot tell from none. Report "
            "each of these ranks, or let theory choose with rank_prior=.",
        )
    elif probability[rank] < SURE:
        other = int(probability.drop(rank).idxmax())
        yield Doubt(
            "rank",
            "The data do not settle the rank. The forecasts allow for that, by averaging over the "
            f"ranks. Before you rely on rank {rank}, look at the fit from .ranks.fit({other}) too.",
        )


def _of_errors(rival: Rival, rank: int) -> Doubt:
    return Doubt(
        "errors",
        f"Rank {rank} does not survive {assumption(rival.change)}. So the wild and the calm rows "
        "tell different stories, and this analysis gives the calm ones more weight. See which they "
        "are with plot_volatility(analysis.idata), and try the periods apart.",
    )


def _of_missed_relation(study: Study, rival: Rival) -> Doubt:
    """A broader model finds more relations than this one does."""
    rank, best, design = study.ranks.best, int(rival.probability.idxmax()), study.design
    kind, which, cause = "slow", "", "a relation slower than its prior expects"
    if rival.trend > 0.5 and "trend" not in design.deterministic:
        kind, which, cause = "trend", " around a trend", "a relation with a trend"
    elif "seasons" in rival.change:
        cause = "a relation that the seasons hide"
    more = percent_text(rival.probability[rank + 1 :].sum())
    cure = keywords_text(rival.change) + ("" if study.auto else ", or auto=True")
    found = f"have more than {counted(rank, 'long-run relation')}{which}"
    if rank == 0:
        found = f"have a long-run relation{which}" + ", or are stationary" * (best == design.n)
    if design.n == 1:
        found = f"is stationary{which}"
    return Doubt(
        kind,
        f"The rank changes with the prior: this model can miss {cause}, and with "
        f"{assumption(rival.change)} a rank above {rank} has {more}. Pass {cure}.",
        f"{listing(design.table.names)} most probably {found}: a broader model gives that {more}.",
    )


def _of_fit(study: Study, kinds: set[str]) -> Iterator[Doubt]:
    """A symptom is left out where one of the other ``kinds`` of doubt names its cause."""
    yield from (Doubt("convergence", text) for text in study.complaints)
    said = {
        "convergence": study.complaints,
        "explosive": kinds & {*_OF_THE_TABLE, "seasons"},
        "adjustment": "rank" in kinds,
    }
    fewer = f"Look at the fit from .ranks.fit({study.ranks.best - 1}) too."
    for kind, problem, cure in study.summary.doubts:
        if said.get(kind):
            continue
        if kind == "explosive" and study.summary.explosive_share < _MANY_EXPLOSIVE:
            yield Doubt("remark", problem)
        else:
            yield Doubt(kind, f"{problem} {fewer if kind == 'adjustment' else cure}")
    tried, lags = len(study.choices.posteriors.get("lags", [])), study.design.lags
    for check, row in study.diagnostics[study.diagnostics["cure"] != ""].iterrows():
        text = f"{_FAILURES[str(check)]} (p-value {p_value_text(row['p_value'])})"
        if check != "autocorrelation" and row["p_value"] > _CLEAR_FAILURE:
            yield Doubt("remark", f"{text}, but that may be chance.")
            continue
        aside = " That may change little, since more lags were not clearly more probable."
        is_tried = check == "autocorrelation" and lags < tried
        yield Doubt(str(check), f"{text}. {row['cure']}{aside * is_tried}")
    if lags == tried > 1:
        yield Doubt(
            "lags", f"The {lags} lags chosen are the most that were tried. Try more with lags=."
        )
