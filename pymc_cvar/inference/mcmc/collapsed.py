"""The chain of a model without latent variables: β alone, and then Σ and B for many β at once."""

from functools import cached_property

import numpy as np

from pymc_cvar.conjugate.collapsed import CollapsedPosterior
from pymc_cvar.inference.mcmc.chains import Arrays, Chain, Sample, allocate
from pymc_cvar.inference.mcmc.metropolis import MetropolisChain
from pymc_cvar.inference.mcmc.settings import RATES, Settings, default_tune
from pymc_cvar.kernels.blocks.gibbs import complete, make_gibbs
from pymc_cvar.kernels.runtime.jit import compile_ahead
from pymc_cvar.kernels.runtime.simd import WIDTH
from pymc_cvar.kernels.runtime.stream import make_stream

_WORK_PER_BATCH = 3e7  # roughly, in arithmetic operations
_PARAMETERS = ("beta", "B", "Sigma", "Pi")


class CollapsedChain(Chain):
    def __init__(
        self,
        target: CollapsedPosterior,
        settings: Settings,
        rng: np.random.Generator,
        start: np.ndarray | None = None,
    ) -> None:
        self.target, self.sampler, self._start = target, settings.sampler, (settings, rng, start)
        self.outputs = parameter_outputs(target) | dict.fromkeys(RATES[self.sampler], np.zeros(()))
        self.tune, self.stream = default_tune(target, settings), make_stream(rng)
        self.gibbs = make_gibbs(target.statistics, target.pivots)
        like = np.empty((0, 0, 0))
        compile_ahead(complete, self.gibbs, like, self.stream, *[like] * len(_PARAMETERS))

        n, m = target.statistics.n, target.statistics.m
        per_move = 200 + target.q**2 * target.rank + target.d**2
        per_draw = (settings.moves + settings.jumps) * per_move + n * (m + target.q) ** 2
        length = int(_WORK_PER_BATCH / per_draw)
        self.batch = max(1, length if length < WIDTH else min(length, 2048) // WIDTH * WIDTH)

    @cached_property
    def metropolis(self) -> MetropolisChain:
        """Started on the chain's own thread, since the search for a start may be long."""
        return MetropolisChain(self.target, *self._start)

    def fill(self, out: Arrays, draws: int, tuning: bool) -> float:
        target = self.target
        if target.d:
            frames, rates = self.metropolis.run(draws, tuning)
        else:  # there is nothing to move, and every draw is exact
            frames, rates = np.tile(np.eye(target.rank, target.q), (draws, 1, 1)), np.ones((1, 2))
        if out:
            complete(
                self.gibbs, target.whole_frames(frames), self.stream, *(out[k] for k in _PARAMETERS)
            )
            for name, values in zip(RATES[self.sampler], rates.T, strict=False):
                out[name][:] = values
        return float(rates[:, 0].mean())

    def finish(self, out: Arrays) -> Sample:
        beta, B, Sigma, Pi = (out[name] for name in _PARAMETERS)
        return Sample(beta, B, Sigma, Pi, {name: out[name] for name in RATES[self.sampler]})


def parameter_outputs(target: CollapsedPosterior) -> Arrays:
    statistics, rank = target.statistics, len(target.pivots)
    n, m, q = statistics.n, statistics.m, statistics.q
    shapes = [(q, rank), (m + rank, n), (n, n), (n, q)]
    return dict(zip(_PARAMETERS, map(np.empty, shapes), strict=True))


def complete_sample(
    target: CollapsedPosterior, beta: np.ndarray, rng: np.random.Generator
) -> Sample:
    """Everything else, given β by chain and draw."""
    parts = allocate(parameter_outputs(target), *beta.shape[:2]).values()
    gibbs, stream = make_gibbs(target.statistics, target.pivots), make_stream(rng)
    for chain, draws in enumerate(beta):
        frames = np.ascontiguousarray((target.statistics.to_frame @ draws).mT)
        complete(gibbs, frames, stream, *(part[chain] for part in parts))
    return Sample(*parts)  # type: ignore[arg-type]
