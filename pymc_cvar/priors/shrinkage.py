"""`ShrinkagePrior`: a relation closes about a share s of its gap each row, and lags shrink."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from pymc_cvar.design.regression import Design
from pymc_cvar.priors import minnesota
from pymc_cvar.priors.base import Prior
from pymc_cvar.priors.dummy_rows import DummyRows
from pymc_cvar.priors.reference import crowding_warnings, default_g

SPREAD = 0.4  # κ: the prior's standard deviation of a speed, over s
# How many gaps the slowest relation closes over the sample. Taking a free trend out of a random
# walk makes it look quicker, so there a relation must be quicker too to be told from one.
_SLOWEST, _SLOWEST_BESIDE_TREND = 50.0, 85.0
_CONSTANT_G = 4.0


@dataclass(frozen=True)
class ShrinkagePrior(Prior):
    """A quicker and narrower form of `HierarchicalPrior`, which rules out slow relations.

    It expects a relation to close a share of its gap in each row, and it shrinks the coefficients
    of the lagged differences towards zero, the later lags the most. Like `ReferencePrior` it is
    the same in any units and column order, finds all cointegration spaces equally likely, and
    takes its scales from the data.

    Parameters
    ----------
    half_life : float, optional
        The number of rows in which you expect a relation to close half of its gap; 0 stands for
        a gap that closes within one row. By default the evidence of a rank is averaged over
        several half-lives, and a fit uses the most probable one given its rank.
    tightness : float, optional
        About how large you expect a coefficient of the first lagged difference to be, between
        series of one volatility. Lag ``l`` gets ``tightness / l``, so a smaller value shrinks
        more. By default it is the one of 0.02, 0.05, 0.1, 0.2, 0.35, 0.6 and 1 that gives rank 0
        the most evidence.

    References
    ----------
    Litterman (1986), for the Minnesota prior on the lags; Villani (2005), for the space.
    """

    kind = "shrinkage"
    stackable = True

    half_life: float | None = None
    tightness: float | None = None
    # Whether the half-life is one of several, over which the evidence is still to be averaged.
    _chosen: bool = field(default=False, init=False, repr=False)

    def __post_init__(self) -> None:
        self._read_number("half_life", *minnesota.HALF_LIFE)
        self._read_number("tightness", *minnesota.TIGHTNESS)

    @property
    def speed(self) -> float | None:
        """s, the share of its gap that a relation is expected to close in a row."""
        return None if self.half_life is None else minnesota.speed_of(self.half_life)

    def calibrated(self, design: Design, longest: Design | None = None) -> Self:
        if self.tightness is not None or design.lags == 1:
            return self
        return replace(self, tightness=float(self._tightness(design, minnesota.scale_root(design))))

    def dummy_rows(self, design: Design, rank: int) -> DummyRows:
        return self.dummy_rows_beside(design, rank, design)

    def dummy_rows_beside(self, design: Design, rank: int, longest: Design) -> DummyRows:
        speeds, log_weights = np.array([self.speed or 1.0]), np.zeros(1)
        if self.half_life is None and rank:  # without a relation, s plays no part
            closings = _SLOWEST_BESIDE_TREND if design.deterministic == "trend" else _SLOWEST
            speeds, log_weights = minnesota.speed_grid(np.asarray(design.t), closings)
        values = {"half_life": minnesota.half_lives_of(speeds)} if rank else {}
        root = minnesota.scale_root(longest)
        x_rows = _x_rows(design, root, self._tightness(design, root))
        zy_rows = minnesota.zy_rows(design, root, SPREAD, speeds, _inside_rows(design))
        return DummyRows(design.n, x_rows, zy_rows, design.n + 2.0, None, log_weights, values)

    def held_at(self, values: Mapping[str, float]) -> Self:
        if self.half_life is not None or not values:
            return self
        held = replace(self, half_life=values["half_life"])
        object.__setattr__(held, "_chosen", True)
        return held

    def unsettled(self) -> Self:
        return replace(self, half_life=None) if self._chosen else self

    def settings(self) -> dict[str, float]:
        values = {"half_life": self.half_life, "speed": self.speed, "tightness": self.tightness}
        return {name: value for name, value in values.items() if value is not None}

    def describe(self, design: Design | None = None, drawn: Mapping | None = None) -> str | None:
        parts = []
        if self.half_life == 0:
            parts.append("expects gaps to close within a row (a half-life of 0)")
        elif self.half_life is not None:
            parts.append(
                f"expects a half-life of about {minnesota.in_units(self.half_life, design)}"
            )
        if self.tightness is not None:
            parts.append(f"shrinks the lags with a tightness of {self.tightness:g}")
        return f"The shrinkage prior {' and '.join(parts)}." if parts else None

    def warnings(self, design: Design) -> list[str]:
        return crowding_warnings(design, design.n_outside)

    def to_json(self, ranks: Iterable[int]) -> dict[str, Any]:
        return {"half_life": self.half_life, "tightness": self.tightness, "chosen": self._chosen}

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> Self:
        if saved["chosen"]:
            return cls(None, saved["tightness"]).held_at(saved)
        return cls(saved["half_life"], saved["tightness"])

    def _tightness(self, design: Design, root: np.ndarray) -> Any:
        """The given λ, or that under which rank 0 has the most evidence."""
        if self.tightness is not None or design.lags == 1:
            return self.tightness or 1.0
        grid = minnesota.TIGHTNESSES.reshape(-1, *[1] * (root.ndim - 2))
        logs = minnesota.log_null_evidence(design, _x_rows(design, root, grid), root, SPREAD)
        return minnesota.TIGHTNESSES[logs.argmax(axis=0)]


def _x_rows(design: Design, root: np.ndarray, tightness: Any) -> np.ndarray:
    outside = design.factor[..., : design.n_outside, :] / np.sqrt(default_g(design))
    return minnesota.x_rows(design, outside, root, tightness)


def _inside_rows(design: Design) -> np.ndarray:
    """Under Z, the rows of the restricted terms in a factor where they follow the outside ones."""
    n, m, q = design.n, design.m, design.q
    if q == n:
        return np.empty((0, q))
    Z = design.factor[..., design.n_outside :, m : m + q]
    rows = np.roll(design.triangle(np.roll(Z, -n, axis=-1))[..., : q - n, :], n, axis=-1)
    weakness = default_g(design) * np.ones((q - n, 1))
    if "const" in design.polynomial_terms[1]:
        weakness[..., 0, :] = _CONSTANT_G
    return (rows / np.sqrt(weakness))[..., None, :, :]
