"""Phrases that the parts of a report share."""

from collections.abc import Sequence
from typing import Any

from pymc_cvar.design.error_model import ERROR_MODELS
from pymc_cvar.guards.phrases import listing, source_text
from pymc_cvar.report.inquiry import Keywords

TERMS = {
    "none": "no constant",
    "restricted_constant": "a constant in the relations",
    "constant": "a free constant",
    "restricted_trend": "a free constant with a trend in the relations",
    "trend": "a free constant and trend",
}
_PRIORS = {"PaperPrior": "the paper's prior", "ConjugatePrior": "your own prior"}


def assumption(change: Keywords) -> str:
    """Keywords in words. A case that was only held at the fit's own goes without saying."""
    parts = []
    if "errors" in change:
        parts.append(ERROR_MODELS[change["errors"]].description)
    if "prior" in change:
        name = type(change["prior"]).__name__
        parts.append(_PRIORS.get(name, f"the {name.removesuffix('Prior').lower()} prior"))
    if change.get("deterministic") == "auto":
        parts.append("a possible trend")
    if change.get("seasons"):
        parts.append(f"{change['seasons']} seasons")
    return listing(parts)


def keywords_text(options: Keywords, tables: dict[str, str] | None = None) -> str:
    """``tables`` holds the text for those that do not stand by their name alone."""
    texts = {name: value_text(name, value) for name, value in options.items()} | (tables or {})
    return ", ".join(f"{name}={texts[name]}" for name in options)


def value_text(name: str, value: Any) -> str:
    """Text that evaluates to the value, or else the name that stands for it."""
    try:
        return name if name.startswith("exog") else source_text(value)
    except TypeError:
        return name


def subject(names: Sequence[str], singular: str, plural: str) -> str:
    """The names, and the verb that agrees with them."""
    return f"{listing(names)} {singular if len(names) == 1 else plural}"


def duration(rows: float) -> str:
    return f"{rows:,.0f}" if rows >= 10 else f"{rows:.2g}"


def p_value_text(p_value: float) -> str:
    return "below 0.001" if p_value < 0.001 else f"{p_value:.3f}"
