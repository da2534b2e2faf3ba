"""A Metropolis step on β̃: it keeps a compiled chain in line with PyMC's point."""

import functools
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from rich.progress import TextColumn
from rich.table import Column

from pymc_cvar.kernels.chain import Chain
from pymc_cvar.kernels.points import read_beta_free
from pymc_cvar.kernels.settings import RATES, make_settings
from pymc_cvar.model.base_step import CVARStep, Point, Site
from pymc_cvar.model.distributions import BetaFreeRV

_START_TRIES = 200


class BetaStep(CVARStep):
    _handles = BetaFreeRV
    _sampler: ClassVar[str]

    def __init__(
        self, vars: Any, model: Any, rng: Any, from_pymc: dict[str, Any], **options: Any
    ) -> None:
        super().__init__(vars, model, rng, from_pymc)
        self._movers = [
            _Mover(site, pm.modelcontext(model), self._sampler, options) for site in self._sites
        ]
        self._declare_stats({name: np.float64 for mover in self._movers for name in mover.stats})

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        point, stats = dict(point), {}
        for mover in self._movers:
            stats.update(mover.move(point, self.rng, self.tune))
        return point, [stats]

    def _begin_chain(self, rng: np.random.Generator) -> None:
        super()._begin_chain(rng)
        for mover in getattr(self, "_movers", ()):
            mover.chain = None

    def _progressbar_config(self, n_chains: int = 1) -> Any:
        column = TextColumn(
            "{task.fields[beta_accept]:0.2f}", table_column=Column("Accept", ratio=1)
        )
        return [column], {"beta_accept": [0.0] * n_chains}

    def _make_progressbar_update_functions(self) -> Any:
        names, shown = [mover.stats[0] for mover in self._movers], [0.0]

        def update(stats: dict[str, float]) -> dict[str, float]:
            # A moving average, as one draw's rate may rest on one move.
            shown[0] += 0.02 * (sum(stats[name] for name in names) / len(names) - shown[0])
            return {"beta_accept": shown[0]}

        return (update,)


class _Mover:
    """The chain of one CVAR. It is started at the first move, with that chain's generator."""

    def __init__(self, site: Site, model: Any, sampler: str, options: dict[str, Any]) -> None:
        self.site, self.key = site, site.keys["beta_free"]
        self.settings = make_settings(sampler, site.block.space, options)
        self.stats = [site.block.prefix + name for name in RATES[sampler]]
        self.chain: Chain | None = None
        self.last = b""
        self.users_logp: Any = None
        if site.terms.on_beta:
            self.users_logp = model.compile_fn(
                model.logp(vars=site.terms.on_beta),
                inputs=model.value_vars,
                on_unused_input="ignore",
            )

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"chain": None}  # a worker starts its own

    def move(self, point: Point, rng: np.random.Generator, tuning: bool) -> dict[str, float]:
        if self.chain is None:
            self.chain = self._start(point, rng)
        elif point[self.key].tobytes() != self.last:
            self.chain.frame[:] = self.site.frame(point)
        if self.users_logp is None:
            rates = self.chain.run(1, tuning)[1]
        else:
            log_term = functools.partial(self._log_term, point)
            rates = self.chain.run_corrected(log_term, tuning)[1]
            if not tuning and log_term(self.chain.frame) == -np.inf:
                raise ValueError(
                    f"No {self.key} was found that the terms added on it allow. Give one with "
                    f"pm.sample(initvals={{{self.key!r}: ...}})."
                )
        point[self.key] = self._beta_free(self.chain.frame)
        self.last = point[self.key].tobytes()
        # The move had Σ and B integrated out, so both are due again.
        self.site.draw(point, self.chain.frame, self.chain.stream)
        return dict(zip(self.stats, rates[0].tolist(), strict=False))

    def _start(self, point: Point, rng: np.random.Generator) -> Chain:
        block = self.site.block
        given = self.site.frame(point)
        if not np.array_equal(point[self.key], block.start):
            return Chain(block.space, self.settings, rng, given)
        chain = Chain(block.space, self.settings, rng)
        for _ in range(_START_TRIES):
            if self.users_logp is None or self._log_term(point, chain.frame) > -np.inf:
                break
            chain.frame[:] = chain.dispersed_frame()
        return chain

    def _beta_free(self, frame: np.ndarray) -> np.ndarray:
        beta_free = np.empty(self.site.block.start.shape)
        read_beta_free(self.site.block.reduction.V, frame, beta_free)
        return beta_free

    def _log_term(self, point: Point, frame: np.ndarray) -> float:
        value = float(self.users_logp(point | {self.key: self._beta_free(frame)}))
        return -np.inf if np.isnan(value) else value
