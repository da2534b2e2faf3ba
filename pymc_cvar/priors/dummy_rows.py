"""A conjugate prior as dummy observations under [X, Z, Y]."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from pymc_cvar.design.factorisation import log_diagonals, one_above_another, qr_triangle


@dataclass(frozen=True, eq=False)
class MatrixNormal:
    """β̃ = mean + row_root⁻¹ N column_root with N standard normal; both roots upper triangular."""

    mean: np.ndarray
    row_root: np.ndarray
    column_root: np.ndarray


class Update(NamedTuple):
    """The triangular factor of data and prior together.

    ``x_rows`` are its rows under X, without the constant's own row where that has scales. By
    setting, ``log_x`` is the log determinant under X with that row, and ``joint`` the rest.
    """

    x_rows: np.ndarray
    log_x: np.ndarray
    joint: np.ndarray


@dataclass(frozen=True, eq=False)
class DummyRows:
    """A prior at one rank, as a mixture of settings. Arrays may have leading axes of tables.

    Under each setting the rows are upper triangular. Given β, the prior is the posterior that they
    alone would give, with ``h`` degrees of freedom. So their last block is the root of the scale of
    Σ at full rank. Under a ``law`` that scale is the same at every β, and without one all
    cointegration spaces are equally likely.

    The settings share ``x_rows``, except that each multiplies the first by its entry of
    ``constant_scales``, if there are any. ``zy_rows`` are by setting, and ``values`` tell the
    settings apart.

    Z may end in *hidden* columns that the design lacks, and in which the data are zero. Their rows
    of β are unknowns of the prior alone.
    """

    n: int
    x_rows: np.ndarray
    zy_rows: np.ndarray
    h: float
    law: MatrixNormal | None = None
    log_weights: np.ndarray = field(default_factory=lambda: np.zeros(1))
    values: dict[str, np.ndarray] = field(default_factory=dict)
    constant_scales: np.ndarray | None = None

    @classmethod
    def of(
        cls, factor: np.ndarray, n: int, m: int, h: float, law: MatrixNormal | None = None
    ) -> Self:
        """A prior with one setting, from all of its rows."""
        return cls(n, factor[..., :m, :], factor[..., None, m:, m:], h, law)

    def __len__(self) -> int:
        return self.zy_rows.shape[-3]

    @property
    def m(self) -> int:
        return self.x_rows.shape[-2]

    @property
    def q(self) -> int:
        return self.zy_rows.shape[-1] - self.n

    @property
    def shared_rows(self) -> np.ndarray:
        return self.x_rows if self.constant_scales is None else self.x_rows[..., 1:, :]

    @property
    def log_x(self) -> np.ndarray:
        """By setting, the log determinant of the rows under X."""
        log_x, scales = log_diagonals(self.x_rows[..., None, :, : self.m]), self.constant_scales
        return np.asarray(log_x if scales is None else log_x + np.log(scales))

    def at(self, setting: int) -> Self:
        """One setting of one table."""
        one, scales = slice(setting, setting + 1), self.constant_scales
        return replace(
            self,
            zy_rows=self.zy_rows[one],
            log_weights=np.zeros(1),
            values={name: values[one] for name, values in self.values.items()},
            constant_scales=None if scales is None else scales[one],
        )

    @cached_property
    def factor(self) -> np.ndarray:
        """All the rows, where there is one setting."""
        [zy_rows], m = self.zy_rows, self.m
        factor = np.zeros((self.x_rows.shape[1],) * 2)
        factor[:m], factor[m:, m:] = self.x_rows, zy_rows
        if self.constant_scales is not None:
            factor[0] *= self.constant_scales[0]
        return factor

    def padded(self, data: np.ndarray) -> np.ndarray:
        """Rows of a design's [X, Z, Y], with zeros in the hidden columns."""
        hidden = self.x_rows.shape[-1] - data.shape[-1]
        return np.insert(data, [-self.n] * hidden, 0.0, axis=-1) if hidden else data

    def update(self, data: np.ndarray, triangle: Callable[..., np.ndarray] = qr_triangle) -> Update:
        """Add the factor of the data. The part under X is worked out once for all the settings."""
        (shared, log_x, further), m = self.partial_out(data, triangle), self.m
        joint = triangle(one_above_another([shared[..., None, m:, m:], self.zy_rows, further]))
        return Update(shared[..., :m, :], log_x, joint)

    def partial_out(
        self, data: np.ndarray, triangle: Callable[..., np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The factor with `shared_rows`, ``log_x``, and what a constant's row leaves in [Z, Y]."""
        m, further = self.m, self.zy_rows[..., :0, :]
        shared = triangle(one_above_another([self.padded(data), self.shared_rows]))
        log_x = log_diagonals(shared[..., None, :m, :m])
        if (scales := self.constant_scales) is not None:
            # As a prediction error, which keeps its precision however large a scale is.
            row = self.x_rows[..., :1, :]
            leverage = np.linalg.solve(shared[..., :m, :m].mT, row[..., :m].mT).mT
            variance = scales**-2.0 + (leverage**2).sum(axis=-1)
            error = row[..., m:] - leverage @ shared[..., :m, m:]
            further = (error / np.sqrt(variance)[..., None])[..., None, :]
            log_x = log_x + np.log(scales) + np.log(variance) / 2
        return shared, log_x, further

    def log_normalizers(self, triangle: Callable[..., np.ndarray] = qr_triangle) -> np.ndarray:
        """By setting, log of its weight times |S|^(h/2) |A|^(n/2) at rank 0."""
        log_scale = log_diagonals(triangle(self.zy_rows[..., -self.n :]))
        return self.log_weights + self.n * self.log_x + self.h * log_scale

    def log_null_evidences(
        self, update: Update, t: np.ndarray, triangle: Callable[..., np.ndarray] = qr_triangle
    ) -> np.ndarray:
        """By setting, log of its weight times p(Y | rank 0), less the terms in t, n and h alone."""
        log_scale = log_diagonals(triangle(update.joint[..., -self.n :]))
        fit = self.n * update.log_x + (t[..., None] + self.h) * log_scale
        return self.log_normalizers(triangle) - fit
