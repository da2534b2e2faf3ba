"""Figure 5: forecasts averaged over ranks against those of the best rank, on random windows."""

import warnings

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import pymc_cvar as cvar
from examples.paper.command_line import make_parser, save_figure, save_table
from examples.paper.markets import LAGS, add_market_options, read_market
from examples.paper.published import PRIORS

WINDOW, HORIZON = 50, 5
COLOURS = {"selection": "C0", "averaging": "C1"}


def score_window(past, future, prior, seed):
    """Each way's scores by step, averaged over series in units of the window's typical change."""
    ranks = cvar.compare_ranks(past, LAGS, prior=prior, random_seed=seed, progressbar=False)
    unit, scores = np.diff(past, axis=0).std(axis=0), {}
    for way in COLOURS:
        paths = ranks.forecast(HORIZON, average=way == "averaging", draws=500).values
        errors = (paths.reshape(-1, *future.shape) - future) / unit
        low, high = np.quantile(errors, [0.05, 0.95], axis=0)
        by_series = {
            "squared_error": errors.mean(axis=0) ** 2,
            "width_90": high - low,
            "coverage_90": (low < 0) & (high > 0),
        }
        scores[way] = pd.DataFrame(
            {name: values.mean(axis=1) for name, values in by_series.items()}, range(1, HORIZON + 1)
        ).assign(probability_of_best=ranks.table["probability"].max())
    return pd.concat(scores)


def score_windows(levels, windows, prior):
    ends = np.random.default_rng(0).integers(WINDOW, len(levels) - HORIZON + 1, windows)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        scores = {
            seed: score_window(levels[end - WINDOW : end], levels[end : end + HORIZON], prior, seed)
            for seed, end in enumerate(ends)
        }
    if caught:
        print(f"{len(caught)} warning(s) over {windows} windows. The first: {caught[0].message}")
    return pd.concat(scores, names=["window", "way", "step"])


def summarize(scores):
    table = scores.groupby(["way", "step"]).mean()
    errors = scores["squared_error"].unstack("way")
    gaps = (errors["averaging"] - errors["selection"]).groupby("step")
    return table, gaps.agg(averaging_minus_selection="mean", se="sem")


def plot_errors(scores, title):
    figure, steps = Figure(figsize=(8, 4), layout="constrained"), np.arange(1, HORIZON + 1)
    axes = figure.subplots()
    for shift, (way, colour) in zip((-0.17, 0.17), COLOURS.items(), strict=True):
        axes.boxplot(
            scores["squared_error"].xs(way, level="way").unstack("step"),
            positions=steps + shift,
            widths=0.28,
            label=way,
            patch_artist=True,
            boxprops={"facecolor": colour},
            medianprops={"color": "black"},
            flierprops={"markersize": 3},
        )
    axes.set_xticks(steps, steps)
    axes.set(yscale="log", xlabel="steps ahead", ylabel="scaled squared error", title=title)
    axes.legend(loc="lower right", ncols=2)
    return figure


def main(argv=None):
    parser = make_parser(__doc__)
    add_market_options(parser)
    parser.add_argument("--prior", choices=PRIORS, default="default")
    options = parser.parse_args(argv)
    data, name = read_market(parser, options, rows=WINDOW + HORIZON)
    scores = score_windows(data.to_numpy(), 8 if options.quick else 100, PRIORS[options.prior])
    name, (table, gaps) = f"figure_5_{name}_{options.prior}", summarize(scores)
    save_table(table, options.output, name)
    save_table(gaps, options.output, f"{name}_difference")
    title = f"Forecast errors for {', '.join(data.columns)}, {options.prior} prior"
    save_figure(plot_errors(scores, title), options.output, name)


if __name__ == "__main__":
    main()
