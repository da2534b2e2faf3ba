"""`HierarchicalPrior`: a mixture over the speed, the drift and the distance from equilibrium.

The relations are β'(z − z₀) + γ, where z₀ is the *anchor*, the first row of Z, and γ is the gap in
that row. Where the constant is outside the relations, a result reports μ + α(γ − β'z₀) in its
place. γ is then the weight of a hidden column of Z, and the drift μ has the dummy row that undoes
that sum: one under the constant, z₀ under Z, and minus one under the hidden column.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from pymc_cvar.design.regression import Design
from pymc_cvar.design.specification import AUTOMATIC_CASES
from pymc_cvar.guards.phrases import listing, one_of
from pymc_cvar.priors import minnesota
from pymc_cvar.priors.base import Prior
from pymc_cvar.priors.dummy_rows import DummyRows
from pymc_cvar.priors.reference import crowding_warnings, default_g
from pymc_cvar.tables.time.calendars import time_unit

SPREAD = 0.5  # κ: the prior's standard deviation of a speed, over s
_SLOWEST = 8.0  # the gaps that the slowest relation closes over the sample
# Each value with its odds: d in shocks a row, and a in stationary deviations.
_DRIFTS = {0.0: 4, 0.25: 4, 1.0: 4, 4.0: 4, 16.0: 1, 64.0: 1}
_DISTANCES = {1.0: 8, 5.0: 1, 25.0: 1}
NO_DRIFT_PROBABILITY = _DRIFTS[0.0] / sum(_DRIFTS.values())
_SEASON_SIZES = np.array([0.3, 1.0, 3.0])  # w, in shocks
_NO_DRIFT = 1e-7  # it stands for d = 0, so that every setting has the same columns
_SOUND = 0.1  # a row with less precision than this in the pilot may hold a bad tick


@dataclass(frozen=True)
class HierarchicalPrior(Prior):
    """The recommended prior: it allows for slow relations, and can judge trends and seasons.

    It expects a relation to close a share of its gap in each row, the series to drift, and the
    first row to lie some way from equilibrium. It leaves the size of each to the data, and both
    the evidence and a fit average over those sizes. The lagged differences have a Minnesota prior.
    Only this prior takes ``deterministic="auto"`` and ``seasons="auto"``.

    It is the same in any units and column order, and takes from the data only the size of the
    shocks and the first row.

    Parameters
    ----------
    half_life : float, optional
        The number of rows in which you expect a relation to close half of its gap; 0 stands for
        a gap that closes within one row. By default it ranges from that to a twelfth of the sample.
    tightness : float, optional
        About how large you expect a coefficient of the first lagged difference to be, between
        series of one volatility. Lag ``l`` gets ``tightness / l``. By default the data choose it.
    drift : float, optional
        About how far you expect a series to drift in a row, in standard deviations of its shocks.
        It is also how fast a restricted trend moves. By default it ranges from 0 to 64.

    References
    ----------
    Litterman (1986) for the lags, and Strachan and Inder (2004) for the cointegration spaces.
    """

    kind = "hierarchical"
    stackable = True
    averaged = ("half_life", "drift", "distance")
    refuses = frozenset()

    half_life: float | None = None
    tightness: float | None = None
    drift: float | None = None
    # What `calibrated` fixes: the root of Ŝ, the row of Z that is the anchor, and w.
    _root: tuple[tuple[float, ...], ...] = field(default=(), init=False, repr=False)
    _anchor: int = field(default=0, init=False, repr=False)
    _season_size: float | None = field(default=None, init=False, repr=False)
    # The setting at which a sampler holds the prior, if it cannot average over them.
    _held: tuple[tuple[str, float], ...] = field(default=(), init=False, repr=False)

    def __post_init__(self) -> None:
        self._read_number("half_life", *minnesota.HALF_LIFE)
        self._read_number("tightness", *minnesota.TIGHTNESS)
        self._read_number("drift", 0, 1e6, "a number of shocks a row from 0 to 1e6")

    def calibrated(self, design: Design, longest: Design | None = None) -> Self:
        """λ and w are those under which rank 0 has the most evidence, averaged over d."""
        if len(self._root):
            return self
        longest = design if longest is None else longest
        if longest.deterministic != "constant":
            longest = replace(longest, deterministic="constant")
        root = minnesota.scale_root(longest)
        tightnesses = np.array([self.tightness]) if self.tightness else minnesota.TIGHTNESSES
        sizes, tables = _SEASON_SIZES[: None if design.seasons else 1], [1] * (root.ndim - 2)
        outside = _outside_rows(design, np.zeros(design.q), sizes.reshape(-1, *tables))
        rows = minnesota.x_rows(design, outside, root, tightnesses.reshape(-1, 1, *tables))
        case = "constant" if "deterministic" in design.undecided else design.deterministic
        drifts, odds = self._drifts(case)
        constant = _constant_scales(design, drifts), np.log(odds)
        logs = minnesota.log_null_evidence(design, rows, root, SPREAD, constant)
        tightness, size = np.divmod(logs.reshape(-1, *root.shape[:-2]).argmax(axis=0), len(sizes))
        # Those of one table are saved with its result, and those of a stack stay arrays.
        plain: Any = np.asarray if tables else np.generic.item
        return self._with(
            tightness=plain(tightnesses[tightness]) if design.lags > 1 else self.tightness,
            _root=root if tables else tuple(map(tuple, root.tolist())),
            _anchor=plain((design.precisions > _SOUND).argmax(axis=-1)),
            _season_size=plain(sizes[size]) if design.seasons else None,
        )

    def dummy_rows(self, design: Design, rank: int) -> DummyRows:
        prior, n, q = self.calibrated(design), design.n, design.q
        root, anchor = np.array(prior._root), design.row_of_z(prior._anchor)
        s, values, log_weights = prior._grid(design, rank)
        hidden, inside = "const" in design.polynomial_terms[0], design.polynomial_terms[1]

        rows = np.zeros((*s.shape, q + hidden - n, q + hidden))
        rows[..., len(inside) : q - n, :q] = _inside_rows(design)[..., None, :, :]
        gap = np.sqrt(s * (2 - s)) / (SPREAD * s * values["distance"])
        if hidden:
            rows[..., -1, q] = gap
        if "const" in inside:
            rows[..., 0, :q] = gap[..., None] * anchor[..., None, :]
        if "trend" in inside:
            rows[..., 0, n] = 1 / (SPREAD * s * values["drift"])
        size, tightness = (1.0 if v is None else v for v in (prior._season_size, prior.tightness))
        outside = _outside_rows(design, anchor, size)
        if hidden:
            outside = np.insert(outside, -n, -np.eye(design.n_outside)[0], axis=-1)
        return DummyRows(
            n,
            minnesota.x_rows(design, outside, root, tightness),
            minnesota.zy_rows(design, root, SPREAD, s, rows),
            n + 2.0,
            log_weights=log_weights,
            values={name: each for name, each in values.items() if np.ptp(each)},
            constant_scales=_constant_scales(design, values["drift"]),
        )

    def check(self, deterministic: str, undecided: tuple[str, ...]) -> None:
        for case in AUTOMATIC_CASES if "deterministic" in undecided else [deterministic]:
            self._drifts(case)

    def dummy_rows_beside(self, design: Design, rank: int, longest: Design) -> DummyRows:
        return self.calibrated(design, longest).dummy_rows(design, rank)

    def held_at(self, values: Mapping[str, float]) -> Self:
        return self._with(_held=tuple(values.items()))

    def unsettled(self) -> Self:
        return self._with(_held=())

    def rank_weights(self, n: int) -> np.ndarray:
        """Slow relations are cheap, so equal odds would leave much on ranks that nothing shows."""
        return 0.8 ** np.arange(n + 1) * np.append(np.ones(n), 0.5)

    def settings(self) -> dict[str, float]:
        values = {"half_life": self.half_life, "drift": self.drift, "tightness": self.tightness}
        values |= {"season_size": self._season_size} | dict(self._held)
        return {name: value for name, value in values.items() if value is not None}

    def describe(self, design: Design | None = None, drawn: Mapping | None = None) -> str | None:
        values, sentences = self.settings() | dict(drawn or {}), []
        if parts := [_in_words(k, values[k], design) for k in self.averaged if k in values]:
            opening = "{it} expects"
            if self._held:
                opening = "{it} is held at its most probable settings, since this sampler cannot "
                opening += "average over them:"
            elif drawn:
                opening = "given the data, {it} expects"
            sentences.append(f"{opening} {listing(parts)}.")
        if self.half_life is None and design is not None:
            slowest = minnesota.in_units(self._grid(design, 1)[1]["half_life"].max(), design)
            sentences.append(
                f"{{it}} favours half-lives of up to about {slowest}, and may miss slower "
                "relations."
            )
        if self.tightness is not None:
            sentences.append(f"{{it}} shrinks the lags with a tightness of {self.tightness:g}.")
        named = (
            s.format(it="it" if i else "the hierarchical prior") for i, s in enumerate(sentences)
        )
        return " ".join(each[0].upper() + each[1:] for each in named) or None

    def warnings(self, design: Design) -> list[str]:
        return crowding_warnings(design, len(centred_terms(design)))

    def to_json(self, ranks: Iterable[int]) -> dict[str, Any]:
        return {part.name.lstrip("_"): getattr(self, part.name) for part in fields(self)}

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> Self:
        values = {part.name: saved[part.name.lstrip("_")] for part in fields(cls)}
        return cls()._with(**values | {k: tuple(map(tuple, values[k])) for k in ("_root", "_held")})

    def _with(self, **changes: Any) -> Self:
        """`replace`, which would reset the private fields."""
        copy = type(self)()
        vars(copy).update(vars(self) | changes)
        return copy

    def _drifts(self, case: str) -> tuple[np.ndarray, np.ndarray]:
        """The values of d in a deterministic case, and their odds."""
        allowed = {
            drift: odds
            for drift, odds in (_DRIFTS if self.drift is None else {self.drift: 1}).items()
            if case == "constant" or (drift > 0) == ("trend" in case)
        }
        if not allowed:
            clash = "allows a trend, which needs a drift" if "trend" in case else "allows no drift"
            raise ValueError(
                f"Your choice of deterministic {clash}, but the prior has drift={self.drift:g}. "
                "Leave drift= out, or use deterministic='constant'."
            )
        return np.array(list(allowed)), np.array(list(allowed.values()))

    def _grid(
        self, design: Design, rank: int
    ) -> tuple[np.ndarray, dict[str, np.ndarray], np.ndarray]:
        """For every setting: its speed, its values, and the log of its prior probability."""
        speeds, log_odds = minnesota.speed_grid(np.asarray(design.t), _SLOWEST)
        drifts, drift_odds = self._drifts(design.deterministic)
        axes = {
            "half_life": (minnesota.half_lives_of(speeds), log_odds),
            "drift": (drifts, np.log(drift_odds)),
            "distance": (np.array(list(_DISTANCES)), np.log(list(_DISTANCES.values()))),
        }
        fixed = {} if rank else {"half_life": 0.0, "distance": 1.0}  # they belong to relations
        fixed |= {"distance": 1.0} if design.deterministic == "none" else {}
        fixed |= {} if self.half_life is None else {"half_life": self.half_life}
        fixed |= dict(self._held)
        if "half_life" in fixed:
            speeds = np.full_like(speeds[..., :1], minnesota.speed_of(fixed["half_life"]))
        axes |= {name: (np.array([value]), np.zeros(1)) for name, value in fixed.items()}
        places = np.indices([each.shape[-1] for each, _ in axes.values()]).reshape(len(axes), -1)
        values, log_weights = {}, np.zeros(1)
        for (name, (each, logs)), place in zip(axes.items(), places, strict=True):
            logs = logs - np.logaddexp.reduce(logs, axis=-1, keepdims=True)
            values[name], log_weights = each[..., place], log_weights + logs[..., place]
        return speeds[..., places[0]], values, log_weights


def _constant_scales(design: Design, drifts: np.ndarray) -> np.ndarray | None:
    return 1 / np.maximum(drifts, _NO_DRIFT) if "const" in design.polynomial_terms[0] else None


def _seasons(design: Design) -> range:
    first = len(design.polynomial_terms[0])
    return range(first, first + (design.seasons or 1) - 1)


def centred_terms(design: Design) -> list[int]:
    """The columns of X whose prior is centred on the data: a trend, impulses and ``exog``."""
    first = int("const" in design.polynomial_terms[0])
    return [j for j in range(first, design.n_outside) if j not in _seasons(design)]


def _rows_of(design: Design, given: list[int], terms: list[int]) -> np.ndarray:
    """A g-prior: the rows of ``terms`` in the data's factor, after the constant and ``given``."""
    outside, inside = design.polynomial_terms
    given = [0] * ("const" in outside) + [design.m + design.n] * ("const" in inside) + given
    order = [*given, *terms]
    order += sorted(set(range(design.m + design.q + design.n)) - set(order))
    if not terms:
        return np.empty((0, len(order)))
    rows = design.triangle(design.factor[..., order])[..., len(given) : len(given) + len(terms), :]
    return rows[..., np.argsort(order)] / np.sqrt(default_g(design))


def _outside_rows(design: Design, anchor: np.ndarray, season_size: Any) -> np.ndarray:
    """The rows under X before the lags, with the drift's at d = 1, and without a hidden column."""
    centred, seasons = centred_terms(design), _seasons(design)
    of_centred, size = _rows_of(design, [], centred), np.asarray(season_size)[..., None, None]
    stack = np.broadcast_shapes(of_centred.shape[:-2], anchor.shape[:-1], size.shape[:-2])
    rows = np.zeros((*stack, design.n_outside, of_centred.shape[-1]))
    rows[..., centred, :] = of_centred
    # The root of the dummies' cross-product over a cycle makes them orthonormal contrasts.
    cycle, own = np.eye(len(seasons)) - 1 / (len(seasons) + 1), slice(seasons.start, seasons.stop)
    rows[..., own, own] = np.linalg.cholesky(cycle).T / size
    first = int("const" in design.polynomial_terms[0])
    if centred:
        others = rows[..., first:, first:]
        others[:] = design.triangle(others)[..., : design.n_outside - first, :]
    if first:
        rows[..., 0, 0], rows[..., 0, design.m : design.m + design.q] = 1.0, anchor
    return rows


def _inside_rows(design: Design) -> np.ndarray:
    """Under Z, the rows of the steps and ``exog_coint``."""
    m, first = design.m, design.m + design.n + len(design.polynomial_terms[1])
    trend = [first - 1] * ("trend" in design.polynomial_terms[1])
    rows = _rows_of(design, centred_terms(design) + trend, list(range(first, m + design.q)))
    return rows[..., m : m + design.q]


def _in_words(name: str, draws: Any, design: Design | None) -> str:
    """A setting at its posterior median, with its 90% range where that is wider."""
    low, middle, high = np.quantile(draws, [0.05, 0.5, 0.95], method="nearest")
    row = one_of("rows" if design is None else time_unit(design.table.index))
    span = f" (90%: {low:.3g} to {high:.3g})" if low < high else ""
    if name == "half_life":
        return f"a half-life of {'about ' * bool(middle)}{minnesota.in_units(middle, design)}{span}"
    if name == "distance":
        return f"a first row about {middle:g} sd from equilibrium{span}"
    size = f"about {middle:g}" if middle else "0"
    return f"a drift of {size} shock{'s' * bool(middle != 1)} {row}{span}"
