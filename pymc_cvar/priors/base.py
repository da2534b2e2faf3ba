"""What every prior provides: dummy rows under [X, Z, Y], a law for β, and a saved form."""

import numbers
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from typing import Any, ClassVar, Self

import numpy as np

from pymc_cvar.design.regression import Design
from pymc_cvar.guards.refusals import Refusing
from pymc_cvar.priors.dummy_rows import DummyRows

PRIORS: dict[str, type["Prior"]] = {}


class Prior(Refusing, ABC):
    """A frozen dataclass that reads only a design's factor and layout, so rows may be weighted.

    It may be a mixture over *settings*, such as the speeds that a relation is expected to have. A
    subclass needs a ``kind`` and `dummy_rows`, and is known to saved results once it is defined.
    """

    kind: ClassVar[str]  # its name in a saved result
    # Whether cointegration spaces are equally likely, in which case all ranks share their rows.
    uniform: ClassVar[bool] = True
    # Whether `dummy_rows` also takes a design whose factor and t have a leading axis of tables.
    # A screen then takes h to be n + 2.
    stackable: ClassVar[bool] = False
    # The settings that a fit averages over. Without any, it takes the most probable.
    averaged: ClassVar[tuple[str, ...]] = ()
    refuses = frozenset({"auto", "changes"})

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            PRIORS[cls.kind] = cls

    @abstractmethod
    def dummy_rows(self, design: Design, rank: int) -> DummyRows:
        """The prior at one rank, under each of its settings."""

    def dummy_rows_beside(self, design: Design, rank: int, longest: Design) -> DummyRows:
        """`dummy_rows`, with the prior of Σ of a design that has more lags on the same rows."""
        rows, sigma = self.dummy_rows(design, rank), (..., *(slice(-design.n, None),) * 2)
        rows.zy_rows[sigma] = self.dummy_rows(longest, rank).zy_rows[sigma]
        return rows

    def calibrated(self, design: Design, longest: Design | None = None) -> Self:
        """The prior with the values fixed that the data choose once, for all ranks and settings."""
        return self

    def check(self, deterministic: str, undecided: tuple[str, ...]) -> None:
        """Raise if the prior's own values clash with the specification, whatever the table."""
        return

    def held_at(self, values: Mapping[str, float]) -> Self:
        """The prior at the one setting that has these ``values`` in `dummy_rows`."""
        return replace(self, **values)  # type: ignore[type-var]

    def candidates(self, design: Design, rank: int) -> tuple[Self, ...]:
        """The priors, each with no setting left open, of which this is the mixture."""
        prior = self.calibrated(design)
        values = prior.dummy_rows(design, rank).values
        settings = zip(*(each.tolist() for each in values.values()), strict=True)
        return tuple(prior.held_at(dict(zip(values, one, strict=True))) for one in settings) or (
            prior,
        )

    def unsettled(self) -> Self:
        """The mixture of which `held_at` took one setting."""
        return self

    def rank_weights(self, n: int) -> np.ndarray:
        """The odds of ranks 0 to n, unless the user gives a ``rank_prior``."""
        return np.ones(n + 1)

    def settings(self) -> dict[str, float]:
        """The fixed values that a result should report, where the data may have chosen them."""
        return {}

    def describe(self, design: Design | None = None, drawn: Mapping | None = None) -> str | None:
        """`settings` in words, with the ``drawn`` values of those that a fit averaged over."""
        return None

    def warnings(self, design: Design) -> list[str]:
        """Why this prior does not suit a design."""
        return []

    def to_json(self, ranks: Iterable[int]) -> dict[str, Any]:
        """Plain values that give the same prior at ``ranks``."""
        return asdict(self)  # type: ignore[call-overload, no-any-return]

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> Self:
        """The inverse of `to_json`."""
        return cls(**{name: value for name, value in saved.items() if name != "kind"})

    def _read_number(self, name: str, low: float, high: float, what: str) -> None:
        """Check an optional argument, and keep it as a float."""
        if (value := getattr(self, name)) is not None:
            number = isinstance(value, numbers.Real) and not isinstance(value, bool)
            if not (number and low <= value <= high):
                raise ValueError(f"{name} must be {what}, or None; got {value!r}.")
            object.__setattr__(self, name, float(value))
