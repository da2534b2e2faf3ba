"""Real series to stand in for the paper's futures prices, which are not public."""

from pathlib import Path

import pandas as pd

import pymc_cvar as cvar

# The paper does not give the order that it fits to real data; this is the package's default.
LAGS = 2
PAPER_PERIOD = slice("2005-08-31", "2008-09-30")


def _equities():
    from arch.data import nasdaq, sp500  # optional, and its prices may not be redistributed

    closes = {"SP500": sp500.load()["Close"], "NASDAQ": nasdaq.load()["Close"]}
    return pd.DataFrame(closes).loc[PAPER_PERIOD]


SOURCES = {
    "yields": lambda: cvar.load_data("treasury")[["1Y", "5Y", "10Y"]],
    "currencies": lambda: cvar.load_data("fx").loc[PAPER_PERIOD, ["CAD", "AUD", "NZD"]],
    "equities": _equities,
}


def add_market_options(parser):
    parser.add_argument(
        "--data",
        nargs="+",
        default=["yields"],
        help=f"{', '.join(SOURCES)}, or a CSV file with dates in its first column; "
        "several are joined on their common dates",
    )
    parser.add_argument("--columns", nargs="+", help="the series to keep, in order")


def read_market(parser, options, rows):
    """The chosen series, which must have ``rows`` rows, and a name for the files made from them."""
    frames = []
    for source in options.data:
        if source in SOURCES:
            frames.append(SOURCES[source]())
        elif Path(source).is_file():
            frames.append(pd.read_csv(source, index_col=0, parse_dates=True, na_values="."))
        else:
            parser.error(f"--data {source} is neither a file nor one of {', '.join(SOURCES)}")
    data = pd.concat(frames, axis=1, join="inner")
    if unknown := set(options.columns or ()) - set(data.columns):
        parser.error(f"no column {', '.join(sorted(unknown))}; there are {', '.join(data.columns)}")
    data = data[options.columns or data.columns].dropna().sort_index()
    if len(data) < rows:
        parser.error(f"this study needs {rows} complete rows, and the data have {len(data)}")
    return data, "_".join(Path(source).stem for source in options.data)
