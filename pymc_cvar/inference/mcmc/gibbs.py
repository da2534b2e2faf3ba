"""The chain of a model with latent variables or a mixture prior: a sweep over a tuple of blocks."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pymc_cvar.conjugate.candidates import Candidate
from pymc_cvar.conjugate.collapsed import CollapsedPosterior
from pymc_cvar.conjugate.whitening import whiten
from pymc_cvar.design.outliers.smoothing import Smoothed
from pymc_cvar.inference.mcmc.chains import Arrays, Chain, Resumable, Sample
from pymc_cvar.inference.mcmc.metropolis import MetropolisChain, dispersed_frame
from pymc_cvar.inference.mcmc.settings import make_settings
from pymc_cvar.kernels.beta.subspace import Subspace, make_subspace
from pymc_cvar.kernels.blocks.block import Block
from pymc_cvar.kernels.blocks.imputation import Imputation
from pymc_cvar.kernels.blocks.jumps import judge
from pymc_cvar.kernels.blocks.regression import make_regression
from pymc_cvar.kernels.blocks.sweep import Relations, sweep
from pymc_cvar.kernels.runtime.callback import addresses, compile_step_ahead
from pymc_cvar.kernels.runtime.stream import make_stream

_WORK_PER_BATCH = 2e8  # roughly, in arithmetic operations
# A sweep that weighs ranks goes through all of so many settings, and takes a sample of more.
_MOST_SETTINGS, _SAMPLED_SETTINGS, _FRAMES = 8, 6, 16
# The pilot's precisions are not the posterior's, so its evidence for a setting is halved.
_FLATTENING = 0.5
_JUMPS = 3  # in a sweep, where its one block offers them
_THINNING = (1.5, 12), (3.0, 30)  # of a chain with gaps, and of a thorough one


class GibbsModel:
    """What the chains of one candidate share, or of all the ranks of one family.

    ``target`` is the pilot's at a probable setting of the prior. It shapes the proposals.
    """

    def __init__(self, *candidates: Candidate) -> None:
        first, rows = candidates[0], candidates[0].rows
        self.design, self.proposal = first.family.design, np.full(len(rows), 1 / len(rows))
        if len(rows) > (_MOST_SETTINGS if len(candidates) > 1 else 1):
            self.proposal = np.mean([c.mixture.proposal(_FLATTENING) for c in candidates], axis=0)
        self.smoothed: Smoothed | None = getattr(self.design, "smoothed", None)
        self.setting = int(self.proposal.argmax())
        self.target = first.target_at(self.setting)
        self.whitened = whiten(self.design, rows, self.target, self.setting)


class GibbsChain(Chain, Resumable):
    """The state that the PyMC step, `fit` and the bridge sampler all drive.

    Given a ``rank``, it is run for evidence: a sweep also estimates that of this rank and of its
    two neighbours, given the latent blocks. With no ``moves``, β and the setting stay as they are.
    A ``thorough`` chain runs enough sweeps to a draw for every parameter to be read.
    """

    sampler, tune = "subspace", 200

    def __init__(
        self,
        model: GibbsModel,
        rng: np.random.Generator,
        start: np.ndarray | None = None,
        moves: int | None = None,
        rank: int | None = None,
        thorough: bool = False,
    ) -> None:
        self.model, self.stream, whitened = model, make_stream(rng), model.whitened
        target = model.target if rank is None else replace(model.target, rank=rank)
        settings = make_settings(self.sampler, target, {"moves": moves})
        if start is None and target.gaussian and target.d:
            start = MetropolisChain(target, settings, rng).frame
        frame = dispersed_frame(target, rng) if start is None else start
        self.moves, self.relations = settings.moves, _relations(model, frame, rank is not None)
        own = _subspace(model, target.rank)
        self.subspaces: Any = tuple(
            own if each in (-1, target.rank) else _subspace(model, int(each))
            for each in self.relations.ranks
        )
        self.regression = make_regression(whitened, target.rank)
        self.regression.setting[0] = model.setting
        blocks = model.design.error_model.blocks(self.regression, rng, rank is not None)
        self.thin = 1
        if model.smoothed and whitened.gaps:
            blocks = Imputation(self.regression, whitened.gaps, model.smoothed.draw(rng)), *blocks
            # The less of a series is observed, the slower its parameters move. With lags, its
            # variance from row to row is barely identified, and is slower still.
            share = np.isfinite(model.smoothed.observations.values).mean(axis=0).min()
            power, most = _THINNING[thorough and model.design.lags > 1]
            self.thin = min(round(share**-power), most)
        self.set_blocks(blocks)
        self.paths = set(model.design.error_model.variables)

        (size, rows), picks = whitened.columns.shape, self.relations.picks
        frames = self.moves + picks * (1 + 3 * self.relations.tries)
        work = rows * (600 + size**2 / 4) + size**3 + 20 * frames * target.q**3
        self.batch = max(1, int(_WORK_PER_BATCH / work / self.thin))

    def set_blocks(self, blocks: Sequence[Block]) -> None:
        relations, regression, self.blocks = self.relations, self.regression, tuple(blocks)
        self._steps = np.empty((0, 2), int)
        for block in blocks:
            compile_step_ahead(block.step, block.state)
        self._jumps: tuple[Any, ...] | None = None
        self.alarms = {name: text for block in blocks for name, text in block.alarms.items()}
        self.outputs = {
            "vectors": relations.vectors,
            "B": regression.B,
            "sigma_root": regression.sigma_root,
            "setting": regression.setting[0, ...],
            "accept_rate": relations.accept_rate[0, ...],
            **{name: values for block in blocks for name, values in block.outputs.items()},
        }
        if relations.picks:
            self.outputs["log_evidences"] = relations.log_evidences
        self._ends = {name: v.ctypes.data + v.nbytes for name, v in self.outputs.items()}

    def set_state(self, beta: np.ndarray, latent: Mapping[str, np.ndarray]) -> None:
        """Go to a point of an unrestricted model. Σ and B are drawn before they are read."""
        self.relations.vectors[:] = self.model.whitened.whiten(beta)
        self.regression.setting[0] = latent.get("setting", self.regression.setting[0])
        for block in self.blocks:
            block.load(latent)

    def carried(self) -> Arrays:
        core = {"vectors": self.relations.vectors, "setting": self.regression.setting}
        of_blocks = {name: v for block in self.blocks for name, v in block.carried.items()}
        return core | {"precisions": self.regression.precisions} | of_blocks

    def recall(self, memory: Mapping[str, np.ndarray]) -> None:
        super().recall(memory)
        self._jumps = None
        for block in self.blocks:
            if isinstance(block, Imputation):
                block.load({})  # which writes the gaps into the regression

    def run(self, draws: int, tuning: bool) -> Sample:
        out = {name: np.empty((draws, *v.shape), v.dtype) for name, v in self.outputs.items()}
        self.fill(out, draws, tuning)
        return self.finish(out)

    def fill(self, out: Arrays, draws: int, tuning: bool) -> float:
        """An array that is shorter than its output takes that output's last values."""
        records = np.empty((len(out), 3), int)
        for record, (name, values) in zip(records, out.items(), strict=True):
            size = values.nbytes // draws
            assert values.flags.c_contiguous and size <= self.outputs[name].nbytes
            record[:] = self._ends[name] - size, values.ctypes.data, size
        if self._jumps is None or tuning:
            self._jumps = None if tuning else self._plan_jumps()
        proposal, judges, _ = self._jumps or self._no_jumps
        run = partial(sweep, self.subspaces, self.regression, self.relations, proposal, judges)
        if len(self._steps) < len(self.blocks):
            # The worker takes the blocks in order, so compile the sweep and then from their end.
            run(self._steps, records, self.stream, 0, self.thin, self.moves, tuning)
            steps = [addresses(block.step, block.state) for block in reversed(self.blocks)]
            self._steps = np.array(steps[::-1], int)
        if not run(self._steps, records, self.stream, draws, self.thin, self.moves, tuning):
            raise ValueError(
                "The weights of the rows grew too uneven to compute with: the model fits some rows "
                "all but exactly. Look for frozen or interpolated stretches in the data, and drop "
                "them, or use errors='gaussian'."
            )
        return float(self.relations.accept_rate[0])

    @property
    def _no_jumps(self) -> tuple[Any, ...]:
        return (self.subspaces[1], self.regression, self.relations), self._steps[:0], None

    def _plan_jumps(self) -> tuple[Any, ...]:
        """The proposal's model as tuning left it, its judges, and the state that those read."""
        subspace, relations = self.subspaces[1], self.relations
        spare = partial(make_regression, self.model.whitened, len(relations.frame))
        alone = self.moves and len(self.blocks) == 1
        if not alone or (jumps := self.blocks[0].jumps(spare, relations.vectors)) is None:
            return self._no_jumps
        nu, target, givens = jumps.proposal.nu, subspace.target, subspace.givens
        givens = replace(givens, nu=givens.nu * nu / self.regression.nu)
        subspace = replace(subspace, target=replace(target, nu=nu), givens=givens)
        relations = replace(relations, vectors=jumps.proposed_vectors, accept_rate=np.zeros(1))
        judges = np.array([addresses(judge, jumps)] * _JUMPS)
        return (subspace, jumps.proposal, relations), judges, jumps

    def finish(self, out: Arrays) -> Sample:
        model, rest = self.model, dict(out)
        batch, rows = out["setting"].shape, model.whitened.rows
        stacks = [rest.pop(name) for name in ("vectors", "B", "sigma_root")]
        vectors, B, root = (each.reshape(out["setting"].size, *each.shape[-2:]) for each in stacks)
        restored = model.whitened.restore(vectors, B, root, model.target.pivots)
        beta, B, Sigma, Pi = (part.reshape(*batch, *part.shape[1:]) for part in restored)
        errors = {name: rest.pop(name) for name in model.design.error_model.variables}
        settings = {name: v[out["setting"]] for name, v in rows.values.items() if len(rows) > 1}
        imputed = model.smoothed.gaps(rest.pop("unknowns")) if model.smoothed else None
        return Sample(beta, B, Sigma, Pi, rest, errors, settings, imputed)


def _subspace(model: GibbsModel, rank: int) -> Subspace:
    """Room for the target at one rank. Where there is none to sample, it only has the type."""
    target = model.target
    if not 0 < rank < target.q:
        return make_subspace(CollapsedPosterior(target.statistics, 1, np.ones(2), 0.0))
    extra = tuple((power, np.eye(target.q)) for power in model.whitened.terms.powers)
    # Copies, because the sweep overwrites them.
    charts: dict[str, Any] = {
        name: np.array(chart, order="C")
        for name in ("sqrt_one_minus_lambda", "prior_chart", "from_prior_chart")
        if (chart := getattr(target, name)) is not None
    }
    return make_subspace(replace(target, rank=rank, extra_determinants=extra, **charts))


def _relations(model: GibbsModel, frame: np.ndarray, for_evidence: bool) -> Relations:
    target, whitened, (costs, powers, roots) = model.target, model.whitened, model.whitened.terms
    # A frame of the pilot's target as whitened vectors.
    directions = whitened.whiten(target.statistics.V if target.fixed is None else np.eye(target.q))
    ranks, settings = len(frame) + np.arange(-1, 2), len(model.proposal)
    ranks[(ranks > whitened.rows.n) | ((ranks != len(frame)) & (not for_evidence))] = -1
    picks = settings if settings <= _MOST_SETTINGS else _SAMPLED_SETTINGS
    charts = np.empty((2, 0, 0))
    if target.prior_chart is not None:
        chart_t = target.prior_chart.T @ directions
        charts = np.array([chart_t, np.linalg.inv(chart_t).T], order="C")
    return Relations(
        frame @ directions, np.zeros(frame.shape), ranks, costs,
        2 * np.linalg.slogdet(roots)[1] @ powers, float(powers.sum()), roots, charts[0], charts[1],
        np.append(0, model.proposal.cumsum()), picks * for_evidence, max(8, _FRAMES // picks),
        np.zeros(3), np.zeros(1),
    )  # fmt: skip
