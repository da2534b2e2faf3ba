"""A Metropolis step on β̃: it keeps a compiled chain in line with PyMC's point."""

import functools
from typing import Any, ClassVar

import numpy as np
from rich.progress import TextColumn
from rich.table import Column

from pymc_cvar.inference.mcmc.metropolis import MetropolisChain, dispersed_frame
from pymc_cvar.inference.mcmc.settings import RATES, Settings, make_settings
from pymc_cvar.kernels.blocks.points import read_beta_free
from pymc_cvar.kernels.runtime.simd import WIDTH
from pymc_cvar.model.graph.distributions import BetaFreeLaw
from pymc_cvar.model.steps.base import CVARStep, Memory
from pymc_cvar.model.steps.conjugate import Conditionals
from pymc_cvar.model.steps.point_view import PassedPoint, Point, PointView
from pymc_cvar.results.layout import INITIAL_GAP, SETTING_INDEX

_START_TRIES = 200
_FULL_TUNE = 1000
_AHEAD = "ahead "  # in a memory, before the key of draws that are yet to be handed out


class BetaStep(CVARStep):
    _handles = BetaFreeLaw
    _sampler: ClassVar[str]

    def __init__(
        self, vars: Any, model: Any, rng: Any, from_pymc: dict[str, Any], **options: Any
    ) -> None:
        self._options = options
        super().__init__(vars, model=model, rng=rng, **from_pymc)

    def _prepare(self, model: Any) -> None:
        options = self._options
        self._plans = {view: _plan(view, model, self._sampler, options) for view in self._views}
        self.default_tune_steps = max(_tune(view, self._plans[view][0]) for view in self._views)
        rates = RATES[self._sampler]
        names = [view.component.prefix + name for view in self._views for name in rates]
        self._declare_stats(dict.fromkeys(names, np.float64))

    def _start(self, view: PointView, point: Point, memory: Memory) -> Any:
        start = functools.partial(_Mover, view, *self._plans[view], self.rng)
        return (
            _Movers(view, start, point, memory) if view.component.averages else start(point, memory)
        )

    def _progressbar_config(self, n_chains: int = 1) -> Any:
        column = TextColumn(
            "{task.fields[beta_accept]:0.2f}", table_column=Column("Accept", ratio=1)
        )
        return [column], {"beta_accept": [0.0] * n_chains}

    def _make_progressbar_update_functions(self) -> Any:
        names = [view.component.prefix + RATES[self._sampler][0] for view in self._views]
        shown = [0.0]

        def update(stats: dict[str, float]) -> dict[str, float]:
            # A moving average, as one draw's rate may rest on one move.
            shown[0] += 0.02 * (sum(stats[name] for name in names) / len(names) - shown[0])
            return {"beta_accept": shown[0]}

        return (update,)


def _plan(
    view: PointView, model: Any, sampler: str, options: dict[str, Any]
) -> tuple[Settings, Any]:
    """The sampler's settings, and the log of the user's terms on β as a function of a point."""
    settings = make_settings(sampler, view.component.target, options)
    terms = view.terms.on_beta
    return settings, view.compile(model, model.logp(vars=terms)) if terms else None


def _tune(view: PointView, settings: Settings) -> int:
    """Under a uniform prior the jumps need no tuning, and a whitened walk starts nearly right."""
    target = view.component.target
    walks_alone = settings.sampler != "subspace" and not (
        settings.jumps and settings.coordinates == "whitened"
    )
    if target.gaussian or view.terms.on_beta or walks_alone or settings.sampler == "mixture":
        return _FULL_TUNE
    return 100 if settings.sampler == "subspace" else min(100 + 25 * target.d, _FULL_TUNE)


class _Movers:
    """A chain for each setting of the prior that is met. `GibbsSweep` moves between them."""

    def __init__(self, view: PointView, start: Any, point: Point, memory: Memory) -> None:
        self.view, self.start, self.movers = view, start, dict[int, _Mover]()
        for setting in sorted({key.partition(" ")[0] for key in memory}):
            own = {k.partition(" ")[2]: v for k, v in memory.items() if k.startswith(f"{setting} ")}
            there = point | {view.keys[SETTING_INDEX]: np.array(int(setting))}
            self.movers[int(setting)] = start(there, own)

    def memory(self) -> Memory:
        memories = {setting: mover.memory() for setting, mover in self.movers.items()}
        return {f"{k} {name}": v for k, memory in memories.items() for name, v in memory.items()}

    def move(self, point: PassedPoint, tuning: bool) -> dict[str, float]:
        if (setting := self.view.setting(point)) not in self.movers:
            self.movers[setting] = self.start(point, {})
        return self.movers[setting].move(point, tuning)


class _Mover:
    """The chain of one CVAR, at the setting of its first point. γ moves with β̃.

    A call of a kernel costs more than a draw, so it draws ahead while nothing else moves β.
    """

    def __init__(
        self,
        view: PointView,
        settings: Settings,
        users_logp: Any,
        rng: np.random.Generator,
        point: Point,
        memory: Memory,
    ) -> None:
        self.view, self.key, self.users_logp = view, view.keys["beta_free"], users_logp
        self.stats = [view.component.prefix + name for name in RATES[settings.sampler]]
        self.keys = [view.keys[role] for role in ("beta_free", INITIAL_GAP) if role in view.keys]
        target, self.conditionals = view.target(point), Conditionals(view, rng)
        if memory or not np.array_equal(view.beta(point), view.component.centre):
            self.chain = MetropolisChain(target, settings, rng, view.frame(point))
        else:
            self.chain = MetropolisChain(target, settings, rng)
            self._disperse_within_support(point)
        # The point's β as the chain left it, whether it was tuning, and the draws to come.
        self.last, self.tuning = self._bytes(point), True
        self.ahead, self.rates = dict[str, np.ndarray](), list[list[float]]()
        if memory:
            self.chain.recall(memory)
            self.last, self.tuning = memory["last"].tobytes(), bool(memory["tuning"])
            self.rates = memory["rates"].tolist()
            ahead = {key: values.copy() for key, values in memory.items() if key.startswith(_AHEAD)}
            self.ahead = {key.removeprefix(_AHEAD): values for key, values in ahead.items()}

    def memory(self) -> Memory:
        own = {
            "last": np.frombuffer(self.last, np.uint8),
            "tuning": self.tuning,
            "rates": self.rates,
        }
        own |= {_AHEAD + key: values for key, values in self.ahead.items()}
        return self.chain.memory() | {name: np.array(values) for name, values in own.items()}

    def move(self, point: PassedPoint, tuning: bool) -> dict[str, float]:
        is_moved = self._bytes(point) != self.last
        if is_moved or (self.rates and tuning != self.tuning):
            self.chain.frame[:], self.rates = self.view.frame(point), []
        if not self.rates:
            self._draw_ahead(point, 1 if is_moved else WIDTH, tuning)
        place = -len(self.rates)
        for key, values in self.ahead.items():
            point[key] = values[place]
        self.last = self._bytes(point)
        if self.view.component.averages and self.conditionals.keys:
            self.conditionals.draw(point)
        point.fresh |= self.conditionals.keys
        return dict(zip(self.stats, self.rates.pop(0), strict=False))

    def _draw_ahead(self, point: Point, draws: int, tuning: bool) -> None:
        averages = self.view.component.averages
        if self.users_logp is None:
            frames, rates = self.chain.run(1 if averages else draws, tuning)
        else:
            log_term = functools.partial(self._log_term, point)
            frames, rates = self.chain.run_corrected(log_term, tuning)
            if not tuning and log_term(self.chain.frame) == -np.inf:
                raise ValueError(
                    f"No {self.key} was found that the terms added on it allow. Give one with "
                    f"pm.sample(initvals={{{self.key!r}: ...}})."
                )
        self.ahead, self.rates, self.tuning = self._read(frames), rates.tolist(), tuning
        # The moves had Σ and B integrated out, so both are due again.
        if self.conditionals.keys and not averages:
            self.ahead |= self.conditionals.draws(frames)

    def _bytes(self, point: Point) -> bytes:
        return b"".join([point[key].tobytes() for key in self.keys])

    def _disperse_within_support(self, point: Point) -> None:
        for _ in range(_START_TRIES):
            if self.users_logp is None or self._log_term(point, self.chain.frame) > -np.inf:
                break
            self.chain.frame[:] = dispersed_frame(self.chain.target, self.chain.rng)

    def _read(self, frames: np.ndarray) -> Point:
        below = np.empty((len(frames), *self.view.component.start.shape))
        read_beta_free(self.chain.target.statistics.V, frames, below)
        return self.view.split_beta(below)

    def _log_term(self, point: Point, frame: np.ndarray) -> float:
        there = point | {key: values[0] for key, values in self._read(frame[None]).items()}
        value = float(self.users_logp(there))
        return -np.inf if np.isnan(value) else value
