"""The conjugate steps for Σ and B."""

from typing import Any

import pymc as pm

from pymc_cvar.model.base_step import CVARStep, Point
from pymc_cvar.model.distributions import CoefficientsRV, SigmaRV
from pymc_cvar.results.layout import STANDARD_STAT


class GibbsSigma(CVARStep):
    """Draw ``Sigma`` from its inverse-Wishart law given ``beta``.

    That law has ``B`` integrated out, so ``B`` is redrawn with it.

    Parameters
    ----------
    vars : list, optional
        ``Sigma`` variables; by default that of every CVAR in the model.
    model : pm.Model, optional
    rng : int or numpy.random.Generator, optional
        Used outside ``pm.sample``, which seeds each chain itself.
    """

    name = "gibbs_sigma"
    _handles = SigmaRV

    def __init__(
        self, vars: Any = None, *, model: Any = None, rng: Any = None, **kwargs: Any
    ) -> None:
        super().__init__(vars, model, rng, kwargs)
        for site in self._sites:
            site.compile_beta(pm.modelcontext(model))
        # The result cannot otherwise tell whether the user added a term, which evidence must know.
        self._stats = {s.block.prefix + STANDARD_STAT: s.terms.standard for s in self._sites}
        self._declare_stats(dict.fromkeys(self._stats, bool))

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        point = dict(point)
        for site in self._sites:
            site.draw(point, site.frame(point), self._stream)
        return point, [dict(self._stats)]


class GibbsB(CVARStep):
    """Draw ``B`` from its matrix-normal law given ``beta`` and ``Sigma``.

    Parameters
    ----------
    vars : list, optional
        ``B`` variables; by default that of every CVAR in the model.
    model : pm.Model, optional
    rng : int or numpy.random.Generator, optional
        Used outside ``pm.sample``, which seeds each chain itself.
    """

    name = "gibbs_b"
    _handles = CoefficientsRV

    def __init__(
        self, vars: Any = None, *, model: Any = None, rng: Any = None, **kwargs: Any
    ) -> None:
        super().__init__(vars, model, rng, kwargs)

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        point = dict(point)
        for site in self._sites:
            site.draw(point, None, self._stream)
        return point, [{}]
