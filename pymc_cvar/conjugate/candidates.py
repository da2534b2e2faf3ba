"""The models that are fitted and compared: a regression, a prior, a rank and a restriction."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from pymc_cvar.conjugate.collapsed import CollapsedPosterior
from pymc_cvar.conjugate.mixture import Mixture
from pymc_cvar.conjugate.restrictions.restricted import restrict
from pymc_cvar.conjugate.restrictions.restriction import Restriction
from pymc_cvar.conjugate.restrictions.separate import SeparatePosterior
from pymc_cvar.conjugate.statistics import FactoredRegression, SufficientStatistics
from pymc_cvar.conjugate.unrestricted import free_target
from pymc_cvar.design.outliers.pilot import pilot_design
from pymc_cvar.design.regression import Design
from pymc_cvar.priors import DummyRows, Prior


class Family:
    """A regression and its prior, with the work that its ranks and restrictions share.

    Its algebra is that of the pilot, so it is exact only where the model has no latent variables.
    Ranks go up to ``top``. ``longest`` is a design with more lags, whose prior of Σ it takes.
    """

    def __init__(
        self, design: Design, prior: Prior, top: int | None = None, longest: Design | None = None
    ) -> None:
        self.design, self.longest = pilot_design(design), longest
        self.prior = prior.calibrated(self.design, longest)
        self.top = design.n if top is None else top
        self._data: Design | FactoredRegression = self.design
        self._rows: dict[int, DummyRows] = {}
        self._statistics: dict[tuple[DummyRows, int], SufficientStatistics] = {}

    def candidates(self) -> list["Candidate"]:
        return [Candidate(self, rank) for rank in range(self.top + 1)]

    def given(self, data: FactoredRegression) -> Self:
        """The same prior, with other data."""
        other = copy(self)
        other._data, other._statistics = data, {}
        vars(other).pop("mixtures", None)
        return other

    def rows(self, rank: int) -> DummyRows:
        design, prior, rank = self.design, self.prior, self.top if self.prior.uniform else rank
        if rank not in self._rows and self.longest is None:
            self._rows[rank] = prior.dummy_rows(design, rank)
        elif rank not in self._rows and self.longest is not None:
            self._rows[rank] = prior.dummy_rows_beside(design, rank, self.longest)
        return self._rows[rank]

    def statistics(self, rank: int, setting: int) -> SufficientStatistics:
        rows = self.rows(rank)
        if (rows, setting) not in self._statistics:
            one = rows.at(setting) if len(rows) > 1 else rows
            self._statistics[rows, setting] = SufficientStatistics(self._data, one)
        return self._statistics[rows, setting]

    @cached_property
    def mixtures(self) -> list[Mixture]:
        like = CollapsedPosterior(statistics := self.statistics(0, 0), 0, statistics.signal, 0.0)
        return Mixture.of_every_rank(self._data, self.rows(0), like)


@dataclass(frozen=True, eq=False)
class Candidate:
    """One model, under all the settings of its prior."""

    family: Family
    rank: int
    restriction: Restriction | None = None

    @classmethod
    def of(
        cls, design: Design, prior: Prior, rank: int, restriction: Restriction | None = None
    ) -> Self:
        return cls(Family(design, prior, rank), rank, restriction)

    @property
    def rows(self) -> DummyRows:
        return self.family.rows(self.rank)

    @property
    def d(self) -> int:
        """The free elements of β."""
        return self.target.d if self.restriction else self.rank * (self.rows.q - self.rank)

    @property
    def is_separate(self) -> bool:
        """Whether each relation has a span of its own, which the kernels cannot sample."""
        return bool(self.restriction) and isinstance(self.target, SeparatePosterior)

    @property
    def needs_particles(self) -> bool:
        """Whether it has latent variables or settings, and a restriction that the sweep lacks."""
        design, mixed = self.family.design, len(self.rows) > 1
        if self.restriction is None or not (design.has_latent_variables or mixed):
            return False
        has_known = self.target.fixed is not None and self.target.fixed.size > 0
        return self.is_separate or self.target.statistics.n < design.n or (has_known and mixed)

    @cached_property
    def target(self) -> CollapsedPosterior:
        """That of the first setting, whose sizes and kind all the settings share."""
        return self.target_at(0)

    def target_at(self, setting: int) -> CollapsedPosterior:
        statistics = self.family.statistics(self.rank, setting)
        if self.restriction is None:
            return free_target(statistics, self.rank)
        self.family.prior.require("restrictions")
        return restrict(statistics, self.family.design, self.rank, self.restriction)

    @cached_property
    def mixture(self) -> Mixture:
        """Under a uniform prior, where the relations share one span."""
        if len(self.rows) > 1 and self.restriction is None:
            return self.family.mixtures[self.rank]
        targets = [self.target, *map(self.target_at, range(1, len(self.rows)))]
        return Mixture.of(targets, self.rows.log_weights)


def families_of(
    design: Design, prior: Prior, top: int | None = None, longest: Design | None = None
) -> list[Family]:
    """One for each of the design's alternatives. They share a pilot and the prior's scales."""
    pilot = pilot_design(design)
    prior = prior.calibrated(pilot, longest)
    return [Family(each, prior, top, longest) for each in pilot.alternatives()]
