"""Whole chains of any kind, one thread each, in batches that are short enough for Ctrl-C."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TypeAlias

import numpy as np

from pymc_cvar.guards.checks import check_result_size, warn
from pymc_cvar.inference.threads import Report, run_in_threads
from pymc_cvar.results.allocation import empty_draws

Arrays: TypeAlias = dict[str, np.ndarray]
# The share of draws that may raise a block's alarm before its warning is given.
TOLERATED_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class Sample:
    """Draws, in arrays with the same leading axes. β and Π include the prior's hidden terms.

    ``errors`` holds the error model's variables, and ``settings`` those of the prior if they vary.
    """

    beta: np.ndarray
    B: np.ndarray
    Sigma: np.ndarray
    Pi: np.ndarray
    stats: Arrays = field(default_factory=dict)
    errors: Arrays = field(default_factory=dict)
    settings: Arrays = field(default_factory=dict)
    imputed: np.ndarray | None = None  # the levels in the table's gaps


class Resumable(ABC):
    """A state that PyMC can save, and give to a chain in another process."""

    @abstractmethod
    def carried(self) -> Arrays:
        """All that one draw hands to the next, except the state of the generator."""

    def memory(self) -> Arrays:
        return {name: values.copy() for name, values in self.carried().items()}

    def recall(self, memory: Mapping[str, np.ndarray]) -> None:
        for name, values in self.carried().items():
            values[...] = memory[name]


class Chain(ABC):
    """``outputs`` has an array like each draw of each name, and ``alarms`` is as for a `Block`.

    ``batch`` draws take some hundredths of a second, and ``tune`` are enough to discard.
    """

    sampler: str
    outputs: Arrays
    alarms: Mapping[str, str] = {}
    paths: Collection[str] = ()  # outputs of which a forecast needs only the last row
    batch: int
    tune: int

    @abstractmethod
    def fill(self, out: Arrays, draws: int, tuning: bool) -> float:
        """Make draws, record those outputs that ``out`` has, and return an acceptance rate."""

    @abstractmethod
    def finish(self, out: Arrays) -> Sample:
        """The draws of all the outputs, with any leading axes, in the design's own terms."""


def allocate(outputs: Arrays, chains: int, draws: int) -> Arrays:
    check_result_size(
        f"{chains} chain(s) of {draws:,} draws",
        chains * draws * sum(like.size for like in outputs.values()),
        "Ask for fewer draws, chains, rows, series or lags.",
    )
    return {name: empty_draws((chains, draws, *v.shape), v.dtype) for name, v in outputs.items()}


def run_chains(
    chains: Sequence[Chain],
    draws: int,
    tune: int | None = None,
    cores: int | None = 1,
    progressbar: bool = False,
    paths: bool = True,
) -> Sample:
    """Each chain has a generator of its own, so the draws do not depend on ``cores``.

    Without ``paths``, a variable that has a value for each row keeps only its last.
    """
    first = chains[0]
    cut = [] if paths else [name for name in first.paths if first.outputs[name].ndim]
    kept = first.outputs | {name: first.outputs[name][-1:] for name in cut}
    out = allocate(kept, len(chains), draws)
    parts = [{name: values[i] for name, values in out.items()} for i in range(len(chains))]
    advance(chains, parts, first.tune if tune is None else tune, "Sampling", cores, progressbar)
    sound_alarms(first.alarms, out)
    return first.finish(out)


def advance(
    chains: Sequence[Chain],
    outs: Sequence[Arrays],
    tune: int,
    label: str,
    cores: int | None,
    progressbar: bool,
) -> None:
    """Tune each chain, and then fill its arrays."""
    lengths, rates = [len(next(iter(out.values()))) for out in outs], dict[int, float]()

    def run(index: int, report: Report) -> None:
        chain = chains[index]
        for tuning, length, out in ((True, tune, {}), (False, lengths[index], outs[index])):
            for first in range(0, length, chain.batch):
                size = min(chain.batch, length - first)
                part = {name: values[first : first + size] for name, values in out.items()}
                rates[index] = chain.fill(part, size, tuning)
                if not report(size):
                    return

    def note() -> str:
        return f"acceptance {sum(rates.copy().values()) / len(rates):.2f}"

    tasks = [partial(run, index) for index in range(len(chains))]
    run_in_threads(tasks, len(chains) * tune + sum(lengths), label, cores, progressbar, note)


def sound_alarms(alarms: Mapping[str, str], out: Arrays) -> None:
    for name, message in alarms.items():
        if out[name].mean() > TOLERATED_SHARE:
            warn(message)
