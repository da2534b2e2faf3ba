"""The chain of any restriction, with latent variables or with a prior that has many settings.

Given the latent variables, β and the setting are chosen among some `Particles`, of which the
present one is the first. That is exact however few they are (Andrieu, Doucet and Holenstein 2010).
Given those, the free model's sweep draws the rest.
"""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from pymc_cvar.conjugate.candidates import Candidate
from pymc_cvar.conjugate.smc import log_mean_exp
from pymc_cvar.conjugate.statistics import FactoredRegression
from pymc_cvar.design.factorisation import qr_triangle
from pymc_cvar.inference.mcmc.chains import Arrays, Chain, Sample
from pymc_cvar.inference.mcmc.gibbs import GibbsChain, GibbsModel
from pymc_cvar.inference.mcmc.particles import PICKS, Particles
from pymc_cvar.kernels.blocks.given_draw import GivenDraw

# The reference is the mean regression of a short chain. It counts only this share of the rows,
# because β varies more than it does given the latent variables.
_SHORT_RUN, _SHARE_OF_ROWS = 80, 0.75
# Under a false hypothesis the free model's latent variables are a poor guide, and a chain that
# moves less often than this gives a new reference.
_ENOUGH_MOVES, _MOST_REFERENCES = 0.8, 3


class RestrictedModel:
    """What the chains of one candidate share. It may also be the free one, to link with others."""

    def __init__(
        self, candidate: Candidate, groups: int, size: int, rng: np.random.Generator
    ) -> None:
        design = candidate.family.design
        free = GibbsModel(replace(candidate, restriction=None))
        guide: GibbsChain | RestrictedChain = GibbsChain(free, rng)
        reference, self.free = _reference(guide)[0], copy(free)
        self.free.target = replace(free.target, pivots=candidate.target.pivots)
        for attempt in range(_MOST_REFERENCES):
            self.particles = Particles(candidate, reference, groups, size, rng)
            if not design.has_latent_variables or attempt == _MOST_REFERENCES - 1:
                break
            reference, rate = _reference(RestrictedChain(self, rng))
            if rate > _ENOUGH_MOVES:
                break


class RestrictedChain(Chain):
    """It draws from one ``group`` of the particles, or from all, and sums their ``mass``.

    Each sweep records, under its name in ``links``, each model's evidence given the latent
    variables. That of its own model counts the present particle, as a bridge needs.
    """

    sampler, tune, batch = "particles", 200, 50

    def __init__(
        self,
        model: RestrictedModel,
        rng: np.random.Generator,
        group: int | None = None,
        links: Mapping[str, RestrictedModel] | None = None,
    ) -> None:
        self.particles, self.rng, self.group = model.particles, rng, group
        self.links = {name: each.particles for name, each in (links or {}).items()}
        free, rows = copy(model.free), model.free.whitened.rows
        # A block that rescales Σ counts the prior's unknowns in h, and α has fewer of them.
        fewer = (rows.n - self.particles.adjusting) * self.particles.rank
        free.whitened = replace(free.whitened, rows=replace(rows, h=rows.h - fewer / rows.n))
        self.gibbs = gibbs = GibbsChain(free, rng)
        gibbs.moves = 0
        self._given, self._repeats = None, 1
        if fewer:
            self._given = GivenDraw(gibbs.regression, gibbs.relations.vectors)
            gibbs.set_blocks([self._given, *gibbs.blocks])
            self._repeats, gibbs.thin = gibbs.thin, 1
        self.outputs = gibbs.outputs | dict.fromkeys(self.links, np.zeros(()))
        self.alarms, self.paths = gibbs.alarms, gibbs.paths
        self.present = int(self.particles.pick(1, rng, group)[0])
        self.mass = np.zeros(len(self.particles.beta))

    def fill(self, out: Arrays, draws: int, tuning: bool) -> float:
        gibbs, rate = self.gibbs, 0.0
        of_sweep = [name for name in out if name in gibbs.outputs]
        for draw in range(draws):
            data = weighted_data(gibbs)
            log_evidence, rate = self._move(data, tuning)
            for repeat in range(self._repeats):
                if self._given is not None:
                    self._draw_adjustment(self._given, weighted_data(gibbs) if repeat else data)
                gibbs.fill({name: out[name][draw : draw + 1] for name in of_sweep}, 1, tuning)
            if out:
                out["accept_rate"][draw] = rate
            for name, other in self.links.items() if out else ():
                out[name][draw] = (
                    log_evidence if other is self.particles else other.estimate(data, self.rng)
                )
        return rate

    def finish(self, out: Arrays) -> Sample:
        return self.gibbs.finish(out)

    def _move(self, data: FactoredRegression, tuning: bool) -> tuple[float, float]:
        """Choose β and the setting. Returns the log evidence, and the chance of a move."""
        particles, gibbs = self.particles, self.gibbs
        picks = np.append(self.present, particles.pick(PICKS - 1, self.rng, self.group))
        logs = particles.log_weights(data, picks)
        self.present = int(picks[(logs + self.rng.gumbel(size=PICKS)).argmax()])
        gibbs.relations.vectors[:] = gibbs.model.whitened.whiten(particles.beta[self.present])
        gibbs.regression.setting[0] = particles.settings[self.present]
        log_evidence = log_mean_exp(logs)
        shares = np.exp(logs - log_evidence) / PICKS
        if not tuning:
            np.add.at(self.mass, picks, shares)
        return log_evidence, float(1 - shares[0])

    def _draw_adjustment(self, given: GivenDraw, data: FactoredRegression) -> None:
        """Σ and B where α is restricted, as a recursive system by Bartlett's method.

        Each combination of the series is a regression on the columns before it, and the relations
        come after the combinations that do not adjust.
        """
        particles, whitened = self.particles, self.gibbs.model.whitened
        rows, beta = particles.rows, particles.beta[self.present]
        n, m, rank, prior = (
            rows.n,
            rows.m,
            particles.rank,
            rows.at(particles.settings[self.present]),
        )
        columns = block_diag(np.eye(m), particles.columns(beta))
        factor = qr_triangle(np.vstack([prior.factor, rows.padded(data.factor)]) @ columns)
        order = np.arange(n)
        own = m + order + rank * (order >= n - particles.adjusting)
        noise = self.rng.standard_normal((len(factor), n)) * (np.arange(len(factor))[:, None] < own)
        noise[own, order] = np.sqrt(self.rng.chisquare(data.t + rows.h - n + 1 + order))
        solved = np.linalg.solve(factor, noise)
        # The whitened columns times ``standard`` are errors of unit variance.
        standard = whitened.factor @ columns @ solved
        root = np.linalg.inv(standard[-n:])
        coefficients, first = standard @ root, m + n - particles.adjusting
        B = -np.vstack([coefficients[:m], solved[first : first + rank] @ root])
        given.give(whitened.whiten(beta), B, qr_triangle(root), coefficients.T)


def weighted_data(chain: GibbsChain) -> FactoredRegression:
    """The design's own [X, Z, Y], under the chain's row precisions and values of the gaps."""
    regression, design = chain.regression, chain.model.design
    squares, axes = np.linalg.eigh(
        regression.columns * regression.precisions @ regression.columns.T
    )
    rows = (axes * np.sqrt(np.maximum(squares, 0))).T @ chain.model.whitened.factor
    shown = np.hstack([rows[:, : design.m + design.q], rows[:, -design.n :]])
    return FactoredRegression(design.t, shown)


def _reference(chain: GibbsChain | RestrictedChain) -> tuple[FactoredRegression, float]:
    """The reference that a short run gives, and its acceptance rate."""
    gibbs = chain if isinstance(chain, GibbsChain) else chain.gibbs
    design, factors, rate = gibbs.model.design, [], 0.0
    if not design.has_latent_variables:
        return FactoredRegression(design.t, design.factor), 1.0
    chain.fill({}, _SHORT_RUN, True)
    for _ in range(_SHORT_RUN):
        rate += chain.fill({}, 1, True) / _SHORT_RUN
        factors.append(weighted_data(gibbs).factor)
    t = round(_SHARE_OF_ROWS * design.t / gibbs.thin ** (1 / 3))
    factor = qr_triangle(np.vstack(factors)) * np.sqrt(t / design.t / _SHORT_RUN)
    return FactoredRegression(t, factor), rate
