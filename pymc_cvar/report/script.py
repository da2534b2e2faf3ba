"""The calls that reproduce a study. Tables stand in their text by name."""

from pymc_cvar.report.inquiry import Keywords
from pymc_cvar.report.study import MISSED_FIT, MISSED_QUANTILE, SIGNIFICANCE, Study
from pymc_cvar.report.wording import keywords_text, value_text

_NOT_CLASSICAL = ("prior", "errors", "rank_prior", "random_seed")


def call_without_auto(study: Study) -> list[str]:
    """Lines of Python. Only the rows of a change that was followed are left to cut."""
    cuts = study.followed[-1].call.tables() if study.followed else {}
    options = {"lags": study.design.lags} | study.inquiry.options
    lines = [f"    {keywords_text({name: x}, cuts)}," for name, x in options.items()]
    return ["analysis = cvar.analyze(", f"    {cuts.get('data', 'data')},", *lines, ")"]


def reproducing_calls(study: Study) -> list[str]:
    """Lines of Python, which leave the comparison of the ranks in ``ranks``."""
    options, lags, checks = study.inquiry.options, study.design.lags, study.checks
    given = ["data", *(name for name, x in options.items() if value_text(name, x) == name)]
    lines = ["import pymc_cvar as cvar", "", f"# Your own, as you passed them: {', '.join(given)}"]
    cuts: dict[str, str] = {}
    for number, (found, after) in enumerate(study.followed, 1):
        arguments = keywords_text(found.inquiry.options | found.change_options, cuts)
        arguments = f"{cuts.get('data', 'data')}, {found.inquiry.lags}, {arguments}"
        lines.append(f"followed_{number} = cvar.compare_changes({arguments})")
        cuts = after.tables()
    lines += [f"{name} = {cut}" for name, cut in cuts.items()]
    lines += [
        "options = dict(",
        *(f"    {keywords_text({k: x})}," for k, x in options.items()),
        ")",
    ]

    def call(name: str, function: str, change: Keywords, lags: int = lags) -> str:
        changed = f" | dict({keywords_text(change)})" * bool(change)
        return f"{name} = cvar.{function}(data, {lags}, **options{changed})"

    if posteriors := study.choices.posteriors:
        if study.design.has_gaps:
            lines.append("# This samples the gaps, where the analysis took a quick approximation.")
        most = len(posteriors["lags"]) if "lags" in posteriors else lags
        lines.append(call("lags", "compare_lags", study.choices.change, most))
    lines += [
        call("ranks", "compare_ranks", {}),
        f"idata = ranks.fit(draws={study.draws})",
        *(["idata = cvar.renormalize(idata)"] if study.renormalized else []),
        "summary = cvar.summary(idata)",
    ]
    if study.diagnostics["p_value"].notna().any():
        lines.append(f"diagnostics = cvar.diagnose(idata, significance={SIGNIFICANCE})")
    if study.causality is not None:
        lines.append("causality = cvar.causality(idata)")
    if study.design.has_gaps:
        lines.append("completed = cvar.impute(idata)")
    if study.missed is not None:
        lives = f"cvar.half_life(ranks.fit(1, {keywords_text(MISSED_FIT)}))"
        lines.append(f"missed = {lives}.quantile({MISSED_QUANTILE}, method='nearest')")
    if checks.changes is not None:
        lines.append(call("changes", "compare_changes", checks.change_options))
    if checks.orders is not None:
        lines.append(
            f"orders = cvar.integration_orders(data, {keywords_text(checks.order_options)})"
        )
    for change, _, _ in study.rivals:
        name = "broader" if change is checks.broader else f"other_{next(iter(change))}"
        lines.append(call(name, "compare_ranks", change))
    if study.trace is not None:
        chosen = {name: getattr(study.design, name) for name in study.inquiry.plan.undecided}
        classical = {k: x for k, x in (options | chosen).items() if k not in _NOT_CLASSICAL}
        arguments = f", {keywords_text(classical)}" * bool(classical)
        lines.append(f"trace = cvar.trace_test(data, {lags}{arguments})")
    return lines


def forecast_call(horizon: int, draws: int, future: list[str]) -> list[str]:
    """``future`` lists the tables that the forecast took."""
    given = [f"future_{name}" for name in future]
    arguments = "".join(f", {name}=future_{name}" for name in future)
    call = f"paths = ranks.forecast({horizon}, draws={draws}{arguments})"
    return [f"# Your own too: {', '.join(given)}", call] if future else [call]
