"""Table 2: how often each rank is chosen on four simulated series, at each true rank."""

import pandas as pd

from examples.designs import sugita
from examples.paper.command_line import make_parser, save_table
from examples.paper.published import RANK_METHODS, weigh_ranks


def choices(true_ranks, data_sets):
    for rank in true_ranks:
        for seed in range(data_sets):
            data = sugita(rank, random_seed=[rank, seed])
            for method in RANK_METHODS:
                table, warned = weigh_ranks(data, 1, method, seed)
                yield (
                    method,
                    rank,
                    table["probability"].idxmax(),
                    table["probability"].max(),
                    warned,
                )


def main(argv=None):
    options = make_parser(__doc__).parse_args(argv)
    runs = choices([1, 4], 1) if options.quick else choices([1, 2, 3, 4], 20)
    runs = pd.DataFrame(runs, columns=["method", "true rank", "chosen", "probability", "warned"])
    groups = runs.groupby(["method", "true rank"])
    table = groups["chosen"].value_counts().unstack(fill_value=0)
    table = table.reindex(columns=range(5), fill_value=0).assign(
        probability_of_choice=groups["probability"].mean(), warned=groups["warned"].sum()
    )
    save_table(table, options.output, "table_2", digits=2)


if __name__ == "__main__":
    main()
