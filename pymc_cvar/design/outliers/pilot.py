"""The pilot: a quick robust fit, whose weighted rows a prior reads in place of the data.

A prior that took its scales from least squares would keep a bad tick, and no sampler could take
it out again.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from pymc_cvar.design.factorisation import qr_triangle, side_by_side, triangular_factor
from pymc_cvar.design.outliers.smoothing import Smoothed, smooth
from pymc_cvar.design.outliers.stretches import MAD_TO_SD
from pymc_cvar.design.outliers.zero_returns import unchanged, zero_return_rows
from pymc_cvar.design.regression import Design
from pymc_cvar.guards.limits import SampleError
from pymc_cvar.guards.phrases import quoted

_DF, _PASSES = 4, 10
# Each lives as long as its design, so the steps of an analysis share one.
_PILOTS: WeakKeyDictionary[Design, Design] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Pilot(Design):
    """A design whose rows of [X, Z, Y] are multiplied by √precision, less those that have none.

    Its gaps hold their ``smoothed`` means, and its factor has their covariance too.
    """

    row_precisions: np.ndarray = field(kw_only=True)
    smoothed: Smoothed | None = field(default=None, kw_only=True)

    @property
    def precisions(self) -> np.ndarray:
        return self.row_precisions

    @property
    def t(self) -> int:
        return int(np.count_nonzero(self.precisions))

    @cached_property
    def plain(self) -> Design:
        return Design(**{part.name: getattr(self, part.name) for part in fields(Design)})

    @cached_property
    def X(self) -> np.ndarray:
        return self._weigh(self.plain.X)

    @cached_property
    def Z(self) -> np.ndarray:
        return self._weigh(self.plain.Z)

    @cached_property
    def Y(self) -> np.ndarray:
        return self._weigh(self.plain.Y)

    @cached_property
    def factor(self) -> np.ndarray:
        factor = triangular_factor([self.X, self.Z, self.Y])
        if self.smoothed is None:
            return factor
        spread = np.tensordot(self.smoothed.spread[:, : self.lags + 1], self.level_effects)
        return qr_triangle(np.vstack([factor, spread]))

    def _weigh(self, block: np.ndarray) -> np.ndarray:
        kept = self.precisions > 0
        return np.sqrt(self.precisions[kept, None]) * block[kept]


def pilot_design(design: Design) -> Design:
    """The design that a prior should read: ``design`` itself unless it has latent variables."""
    if not design.has_latent_variables or isinstance(design, Pilot):
        return design
    if design not in _PILOTS:
        moving = ~zero_return_rows(design)
        _check_moving_rows(design, moving)
        if design.table.observations is None:
            columns = side_by_side([design.X[:, : design.n_outside + design.n], design.Z, design.Y])
            rows = moving, design.exact_rows, unchanged(design).T
            precisions = robust_precisions(columns.T, *rows, _factorize)
            if design.undecided:  # precisions favour the terms that they were fitted with
                precisions = (precisions + pilot_design(design.alternatives()[0]).precisions) / 2
            _PILOTS[design] = with_precisions(design, precisions)
        else:
            smoothed = smooth(design, design.table.observations)
            completed = replace(design, table=replace(design.table, levels=smoothed.levels))
            pilot = with_precisions(completed, moving * smoothed.precisions[design.first_row - 1 :])
            _PILOTS[design] = replace(pilot, smoothed=smoothed)
    return _PILOTS[design]


def with_precisions(design: Design, precisions: np.ndarray) -> Pilot:
    parts = {part.name: getattr(design, part.name) for part in fields(Design)}
    return Pilot(**parts, row_precisions=precisions)


def robust_precisions(
    columns: np.ndarray,
    moving: np.ndarray,
    exact: np.ndarray,
    unchanged: np.ndarray,
    factorize: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> np.ndarray:
    """Student-t precisions of mean one, for a table or a stack, with the rows on the last axis.

    ``columns`` are those of [X, Z, Y] less the longer lags, and ``factorize`` weights their rows.
    """
    n, count = unchanged.shape[-2], moving.sum(axis=-1, keepdims=True)

    def precisions_at(standardized: np.ndarray, size: Any) -> np.ndarray:
        squares = np.einsum("...jk,...jk->...k", standardized, standardized)
        precisions = moving / (_DF + size * squares)
        return np.asarray(precisions * (count / precisions.sum(axis=-1, keepdims=True)))

    # What an impulse fits exactly, such as the jump at a known break, is no error.
    errors = (moving & ~exact)[..., None, :]
    precisions = precisions_at(_standardize(columns[..., -n:, :], errors, unchanged), 1)
    # Orthonormal columns keep the precision of large levels through the passes.
    columns = np.linalg.inv(factorize(columns, 1.0 * moving)).mT @ columns
    for _ in range(_PASSES):
        residuals = np.linalg.inv(factorize(columns, precisions))[..., -n:].mT @ columns
        precisions = precisions_at(residuals, count - columns.shape[-2] + n)
    return precisions


def _factorize(columns: np.ndarray, precisions: np.ndarray) -> np.ndarray:
    return triangular_factor([(np.sqrt(precisions) * columns).T])


def _standardize(Y: np.ndarray, errors: np.ndarray, unchanged: np.ndarray) -> np.ndarray:
    """Distances from each series' median, in units of a scale that ignores wild rows and ties."""
    distances = np.abs(Y - _quantile(Y, errors, 0.5)) * errors
    untied = ~unchanged & (distances > 1e-9 * _quantile(distances, errors, 0.9))
    scales = np.where(untied.any(axis=-1, keepdims=True), _quantile(distances, untied, 0.5), 1.0)
    return np.asarray(distances / (MAD_TO_SD * scales))


def _quantile(values: np.ndarray, kept: np.ndarray, share: float) -> np.ndarray:
    """Of the ``kept`` values along the last axis, which stays."""
    ordered = np.sort(np.where(kept, values, np.nan))
    place = share * np.maximum(kept.sum(axis=-1, keepdims=True) - 1, 0)
    low, high = (np.take_along_axis(ordered, f(place).astype(int), -1) for f in (np.floor, np.ceil))
    return np.asarray(low + (high - low) * (place % 1))


def _check_moving_rows(design: Design, moving: np.ndarray) -> None:
    """The whole design has full rank, but the rows that count may not."""
    if moving.all():
        return
    names = (*design.x_names, *design.z_names, *design.table.names)
    why = f"errors={design.errors!r} gives no weight to the rows in which no series changes"
    if moving.sum() <= len(names):
        raise SampleError(
            f"Too few rows: {why}, which leaves {moving.sum()} of {design.t:,}, and more than "
            f"{len(names)} are needed. Use more rows, or sample the series less often."
        )
    factor = triangular_factor([design.X[moving], design.Z[moving], design.Y[moving]])
    lost = np.abs(factor.diagonal()) < 1e-7 * np.abs(design.factor.diagonal())
    if lost.any():
        raise SampleError(
            f"{why}, and the other rows cannot tell {quoted([names[lost.argmax()]])} from the rest "
            "of the model. Drop the rows that were filled forward, such as weekends, and any "
            "seasons or dummies that stand for them."
        )
