"""The step of a restricted CVAR, which hands PyMC the draws of `fit`, one at a time."""

from typing import Any

import numpy as np

from pymc_cvar.guards.checks import warn
from pymc_cvar.model.steps.base import CVARStep, Memory
from pymc_cvar.model.steps.point_view import Point, PointView
from pymc_cvar.model.steps.setting import SettingMover
from pymc_cvar.model.steps.sweep import rate_names
from pymc_cvar.model.user_terms import OF_THE_PRIOR
from pymc_cvar.results.container import get_groups
from pymc_cvar.results.layout import INITIAL_GAP, SETTING_INDEX, STANDARD_STAT
from pymc_cvar.sampling.fit import fit_record

_DRAWS = 1000  # of one fit


class RestrictedFit(CVARStep):
    """Draw all the variables of a CVAR that has a restriction.

    Where the user's terms have sent the others to NUTS, it moves the prior's own variables by the
    model's log density.
    """

    name = "restricted_fit"
    default_tune_steps = 0
    _sweeps = _restricted = True

    def _prepare(self, model: Any) -> None:
        stats: dict[str, Any] = {}
        self._by_density = {}
        for view in self._views:
            prefix, roles = view.component.prefix, self._roles(view)
            stats[prefix + STANDARD_STAT] = bool
            if roles <= {*OF_THE_PRIOR}:
                view.compile_beta(model)
                self._by_density[view] = view.compile(model, model.logp())
            elif others := [role for role in view.keys if role not in roles]:
                raise ValueError(
                    f"{prefix + others[0]!r} has a step of its own, but the variables of a "
                    "restricted CVAR are drawn together. Leave step= out, or use step=pm.NUTS()."
                )
            else:
                stats |= {prefix + name: np.float64 for name in rate_names(view, True)}
        self._declare_stats(stats)

    def _start(self, view: PointView, point: Point, memory: Memory) -> Any:
        if view in self._by_density:
            return SettingMover(view, self._by_density[view], self.rng, None)
        return _Fits(view, self.rng, point, memory)


class _Fits:
    """One chain of `fit` after another. Nothing else in the model bears on these variables.

    Each chain tunes itself, so the point rests while PyMC tunes. The seed and the number of draws
    so far are all the state.
    """

    def __init__(
        self, view: PointView, rng: np.random.Generator, point: Point, memory: Memory
    ) -> None:
        self.view, self.rates, self.values = view, rate_names(view, True), Memory()
        place = memory["place"] if memory else np.array([rng.integers(2**62), 0])
        self.seed, self.count = int(place[0]), int(place[1])
        if not memory and "beta" in view.keys:
            default = view.transforms["beta"].coordinates(
                view.component.centre[: view.component.design.q]
            )
            if not np.allclose(point[view.keys["beta"]], default):
                warn("The chains of a restricted CVAR choose their own start. Leave initvals out.")

    def memory(self) -> Memory:
        return {"place": np.array([self.seed, self.count])}

    def move(self, point: Point, tuning: bool) -> dict[str, Any]:
        stats: dict[str, Any] = dict.fromkeys(self.rates, np.nan)
        if not tuning:
            batch, draw = divmod(self.count, _DRAWS)
            if not (draw and self.values):
                self._fit(batch)
            self._write(point, {name: values[draw] for name, values in self.values.items()})
            stats = {name: self.values[name][draw] for name in self.rates}
            self.count += 1
        stats[STANDARD_STAT] = self.view.terms.standard
        return {self.view.component.prefix + name: value for name, value in stats.items()}

    def _fit(self, batch: int) -> None:
        result = fit_record(
            self.view.component.record,
            draws=_DRAWS,
            chains=1,
            compute_convergence_checks=False,
            random_seed=np.random.default_rng([self.seed, batch]),
            progressbar=False,
        )
        groups = get_groups(result)
        variables = {**groups["posterior"], **groups["sample_stats"]}
        self.values = {str(name): values.to_numpy()[0] for name, values in variables.items()}

    def _write(self, point: Point, drawn: Memory) -> None:
        view, beta = self.view, self.view.component.centre.copy()
        if beta.size:
            beta[:] = np.vstack([drawn[role] for role in ("beta", INITIAL_GAP) if role in drawn])
        for role, key in view.keys.items():
            given = (beta, drawn.get(SETTING_INDEX, view.component.setting)) if role == "B" else ()
            value, transform = drawn[role], view.transforms[role]
            point[key] = np.array(
                value if transform is None else transform.coordinates(value, *given)
            )
