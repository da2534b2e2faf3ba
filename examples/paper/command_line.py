"""What every study takes from the command line, and where its results go."""

import argparse
from pathlib import Path


def make_parser(description):
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--quick", action="store_true", help="a small run of a few seconds")
    parser.add_argument(
        "--output", type=Path, default=Path("build/studies"), help="folder for tables and pictures"
    )
    return parser


def save_table(table, folder, name, digits=3):
    """Print a table rounded, and write it in full."""
    folder.mkdir(parents=True, exist_ok=True)
    table.to_csv(folder / f"{name}.csv")
    print(f"\n{name}\n{table.round(digits).to_string()}")


def save_figure(figure, folder, name):
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / f"{name}.png", dpi=100)
