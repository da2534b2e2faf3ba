"""Tables 3 and 4: log Bayes factors against rank 0 as a sample grows, and their spread by seed."""

import pandas as pd

from examples.paper.command_line import make_parser, save_table
from examples.paper.markets import LAGS, add_market_options, read_market
from examples.paper.published import RANK_METHODS, weigh_ranks


def log_bayes_factors(data, sizes, seeds):
    for method in RANK_METHODS:
        for size in sizes:
            for seed in range(seeds):
                table, warned = weigh_ranks(data.iloc[:size], LAGS, method, seed)
                for rank, value in table["log_bayes_factor"].iloc[1:].items():
                    yield method, rank, size, value, warned


def main(argv=None):
    parser = make_parser(__doc__)
    add_market_options(parser)
    options = parser.parse_args(argv)
    sizes, seeds = ([50, 400], 2) if options.quick else (range(50, 401, 50), 20)
    data, name = read_market(parser, options, rows=max(sizes))
    columns = ["method", "rank", "rows", "value", "warned"]
    runs = pd.DataFrame(log_bayes_factors(data, sizes, seeds), columns=columns)
    values = runs.groupby(["method", "rank", "rows"])["value"]
    save_table(values.mean().unstack(), options.output, f"log_bayes_factors_{name}", digits=2)
    save_table(values.std().unstack(), options.output, f"log_bayes_factors_{name}_sd")
    print("\nShare of runs with a warning", runs.groupby("method")["warned"].mean().to_string())


if __name__ == "__main__":
    main()
