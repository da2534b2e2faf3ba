"""A study in plain sentences, with the answer first."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from pymc_cvar.analysis.intervals import excludes_zero
from pymc_cvar.guards.phrases import counted, listing, percent_text, row_label
from pymc_cvar.report.doubts import Doubt, change_text
from pymc_cvar.report.headline import answer, holds_now, lone_series
from pymc_cvar.report.script import call_without_auto
from pymc_cvar.report.study import SIGNIFICANCE, Study
from pymc_cvar.report.wording import TERMS, assumption, duration, subject
from pymc_cvar.results.draws import read_draws
from pymc_cvar.selection.trace import chosen_rank

_ORDERS = {
    "I(0)": "stationary, or I(0)",
    "I(1)": "wandering, or I(1)",
    "I(2)": "I(2), with changes that wander too",
}


class Section(NamedTuple):
    """Its sentences have the ``form`` of a "paragraph", a "list", or lines of "code"."""

    title: str
    sentences: list[str]
    form: str = "paragraph"


def findings(study: Study, doubts: list[Doubt]) -> list[Section]:
    remarks = [doubt.text for doubt in doubts if doubt.kind == "remark"]
    reasons = Section("Reasons for doubt", [d.text for d in doubts if d.kind != "remark"], "list")
    opening = list(answer(study, doubts))
    sections = [
        Section("The answer", opening),
        Section("The relations", list(_relations(study)), "list"),
        Section("The nowcast", list(_nowcast(study)), "list"),
        Section("Changes", list(_changes(study, opening))),
        Section("Each series alone", list(_orders(study))),
        Section("Who helps to predict whom", list(_causality(study))),
        Section("Under other assumptions", list(_other_assumptions(study)), "list"),
        reasons if reasons.sentences else Section(reasons.title, ["The checks found none."]),
        Section("The model", [*_model(study), *remarks]),
    ]
    if study.auto:
        sections.append(Section("The choices", list(_choices(study)), "list"))
        sections.append(Section("The same without auto", call_without_auto(study), "code"))
    return [section for section in sections if section.sentences]


def _relations(study: Study) -> Iterator[str]:
    summary, design, alone = study.summary, study.design, lone_series(study)
    for relation, equation in summary.equations.items():
        life = summary.half_life.loc[relation]
        text = f"{relation} = {equation}. "
        if math.isfinite(life["median"]):
            upper = duration(life["upper"]) if math.isfinite(life["upper"]) else "never"
            text += (
                f"Half of a gap closes in {duration(life['median'])} {summary.unit} "
                f"({summary.prob:.0%} interval: {duration(life['lower'])} to {upper})."
            )
        else:
            text += "In most draws a gap never closes."
        if study.ranks.best < design.n:
            movers = summary.adjusting[relation]
            text += (
                f" {subject(movers, 'adjusts', 'adjust')} to it."
                if movers
                else " No series clearly adjusts."
            )
            if relation in alone:
                text += f" It is little more than {alone[relation]} alone."
            elif excludes_zero(summary.beta.loc[relation].iloc[: design.n]).sum() == 1:
                text += " Only its first weight is clearly not zero."
        yield text
    moving = set().union(*summary.adjusting.values())
    leaders = [name for name in design.table.names if name not in moving]
    if moving and leaders and study.ranks.best < design.n:
        yield f"No clear adjustment is seen in {listing(leaders)}, which may lead the others."


def _nowcast(study: Study) -> Iterator[str]:
    for name, row in study.nowcast.iterrows():
        # Enough places to show two figures of the interval's width.
        places = max(0, 1 - math.floor(math.log10(row["upper"] - row["lower"])))
        median, lower, upper, last = (f"{x:,.{places}f}" for x in row.drop("when"))
        yield (
            f"{name} for {row['when']} is about {median} (90% interval: {lower} to {upper}). It "
            f"was last seen at {last}."
        )


def _changes(study: Study, told: list[str]) -> Iterator[str]:
    checks = study.checks
    if checks.changes is None:
        further = "further " * bool(study.followed)
        yield from (f"No {further}change was looked for, because {why}." for why in checks.notes)
        return
    chance = percent_text(checks.change_probability)
    if study.followed:
        yield f"A further change has a probability of {chance}."
    else:
        yield (
            "That a relation shifted, changed its weights, started or ended has a probability of "
            f"{chance}."
        )
    if checks.change_row is not None and change_text(checks) not in told:
        yield change_text(checks)
    if (holds := holds_now(study)) not in told:
        yield holds


def _orders(study: Study) -> Iterator[str]:
    if (orders := study.checks.orders) is None:
        return
    orders = orders.drop(study.checks.distorted)
    for order, words in _ORDERS.items():
        chances = orders[order][orders.idxmax(axis=1) == order]
        if names := [f"{name} ({percent_text(chance)})" for name, chance in chances.items()]:
            yield f"{subject(names, 'is', 'are')} most probably {words}."


def _causality(study: Study) -> Iterator[str]:
    if study.causality is None:
        return
    clear = study.causality.index[study.causality["p_value"] < SIGNIFICANCE].to_frame(index=False)
    for cause, effects in clear.groupby("cause", sort=False)["effect"]:
        yield f"{cause} helps to predict {listing(list(effects))}."
    if clear.empty:
        yield "No series clearly helps to predict another."
    elif len(clear) < len(study.causality):
        yield "No other help is clear."
    yield f"These are Granger's tests at the {SIGNIFICANCE:.0%} level, which do not show a cause."


def _other_assumptions(study: Study) -> Iterator[str]:
    rank = study.ranks.best
    for change, rival, _ in study.rivals:
        best, other = rival.idxmax(), assumption(change)
        if best == rank:
            verb = "survives" if rival[rank] > 0.5 else "leads narrowly with"
            yield f"Rank {rank} {verb} {other}, where it has {percent_text(rival[rank])}."
        else:
            yield (
                f"With {other}, rank {best} leads ({percent_text(rival[best])}) "
                f"and rank {rank} has {percent_text(rival[rank])}."
            )
    if study.trace is None:
        yield "Johansen's trace test is left out, because it needs a table without gaps."
        return
    chosen = chosen_rank(study.trace["p_value"])
    verdict = "also picks" if chosen == rank else "picks"
    test = f"Johansen's trace test {verdict} rank {chosen} at the 5% level."
    if chosen > rank:
        drift = study.design.deterministic == "constant"
        cases = "the volatility changes" + (" or the series have no drift" if drift else "")
        test += f" It can find too many relations where {cases}."
    elif chosen < rank:
        test += " At that level it can miss a slow relation, or one in a short sample."
    yield " ".join([test, *study.trace_doubts])


def _model(study: Study) -> Iterator[str]:
    design, index, options = study.design, study.design.table.index, study.inquiry.options
    chosen = "as given"
    if (lags := study.choices.posteriors.get("lags")) is not None:
        chosen = f"chosen from 1 to {len(lags)}" if len(lags) > 1 else "all that the rows allow"
    seasons = f", {design.seasons} seasons" if design.seasons else ""
    yield (
        f"The sample has {len(index):,} rows, from {row_label(index, 0)} to {row_label(index, -1)}."
    )
    yield (
        f"The model has {counted(design.lags, 'lag')} ({chosen}), "
        f"{TERMS[design.deterministic]}{seasons}, {design.error_model.description} and "
        f"{assumption({'prior': options['prior']})}."
    )
    # The summary's first note has the prior's drawn settings too, which only an expert needs.
    of_the_prior = read_draws(study.idata).record.prior.describe(design)
    yield from [of_the_prior, *study.summary.notes[1:]] if of_the_prior else study.summary.notes
    if "rank_prior" in options:
        yield "The probabilities include your own prior weights on the ranks."


def _choices(study: Study) -> Iterator[str]:
    design, posteriors = study.design, study.choices.posteriors
    if (lags := posteriors.get("lags")) is not None:
        text = f"Lags: {design.lags}, with a probability of {percent_text(lags[design.lags])}."
        if (best := lags.idxmax()) != design.lags:
            text += f" That of {best} lags is {percent_text(lags[best])}, too small a lead."
        elif lags[best] < 0.5:
            text += " More make little difference."
        yield text
    if (seasons := posteriors.get("seasons")) is not None:
        chosen = design.seasons or f"none rather than {seasons.index[-1]}"
        yield f"Seasons: {chosen}, with a probability of {percent_text(seasons.max())}."
    elif "seasons" not in study.inquiry.options:
        yield "Seasons: none, because the rows follow no calendar of months, quarters or days."
    cases, averaged = posteriors.get("deterministic"), ""
    if "deterministic" in study.inquiry.plan.undecided:
        cases = study.ranks.models.groupby("deterministic")["probability"].sum()
        averaged = " The ranks and the forecasts average over both cases."
    if cases is not None:
        trend = "one" if cases.idxmax() == "restricted_trend" else "none"
        where = "in the relations" if study.ranks.best else "in any relation that there may be"
        if study.ranks.best and design.deterministic != cases.idxmax():
            averaged += f" At rank {study.ranks.best} the other leads, so the fit has that."
        chance = percent_text(cases.max())
        yield f"Trend {where}: {trend}, with a probability of {chance}.{averaged}"
    for checks, _ in study.followed:
        way = "a break" if checks.is_shift else "the later rows"
        date, chance = checks.change_date, percent_text(checks.change_probability)
        yield f"Change: one at {date}, with a probability of {chance}, followed by {way}."
    if study.checks.changes is not None and study.checks.change_row is None:
        chance = percent_text(1 - study.checks.change_probability)
        yield f"Change: {'no other' if study.followed else 'none'}, with a probability of {chance}."
    if design.has_gaps:
        yield f"Gaps: {counted(int(design.table.is_gap.sum()), 'cell')} imputed."
