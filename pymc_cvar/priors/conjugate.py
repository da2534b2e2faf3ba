"""`ConjugatePrior`: the paper's family, with a Gaussian law for the free block of β."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cho_solve

from pymc_cvar.design.factorisation import qr_triangle
from pymc_cvar.design.regression import Design
from pymc_cvar.priors.base import Prior
from pymc_cvar.priors.dummy_rows import DummyRows, MatrixNormal

Setting: TypeAlias = ArrayLike | Callable[[int], ArrayLike] | None


@dataclass(frozen=True, eq=False, kw_only=True)
class ConjugatePrior(Prior):
    """The paper's family of priors with your own values.

    ``Sigma ~ IW(S, h)``, ``B | Sigma ~ MN(P, inv(A), Sigma)`` and
    ``beta ~ MN(beta_mean, inv(H), Q)`` given that its top block is the identity. Each argument is
    a scalar, a matrix, or a function of the rank that returns one of these. A scalar fills a mean
    and multiplies the identity elsewhere. An argument left out takes the data-based value of
    `PaperPrior`.

    Parameters
    ----------
    P : (k, n)
        Mean of ``B``, whose rows are the columns of X and then the relations.
    A : (k, k)
        Row precision of ``B``.
    S : (n, n)
        Scale of ``Sigma``.
    h : float
        Degrees of freedom of ``Sigma``, above ``n - 1``.
    beta_mean : (q - r, r) or (q, r)
        Mean of ``beta_free``, or of the whole of ``beta``.
    Q : (r, r)
        Column covariance of ``beta``.
    H : (q - r, q - r) or (q, q)
        Row precision of ``beta_free``, or of the whole of ``beta``.

    References
    ----------
    Sugita (2002); Peters, Kannan, Lasscock and Mellen (2010).
    """

    kind = "conjugate"
    uniform = False
    refuses = frozenset({"auto", "changes", "restrictions"})

    P: Setting = None
    A: Setting = None
    S: Setting = None
    h: Setting = None
    beta_mean: Setting = None
    Q: Setting = None
    H: Setting = None

    def dummy_rows(self, design: Design, rank: int) -> DummyRows:
        return _conjugate_rows(_settings(self, rank), design, rank)

    def to_json(self, ranks: Iterable[int]) -> dict[str, Any]:
        by_rank = {
            str(rank): {name: value.tolist() for name, value in _settings(self, rank).items()}
            for rank in ranks
        }
        return {"by_rank": by_rank}

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> Self:
        return cls(**{f.name: _SavedSetting(saved["by_rank"], f.name) for f in fields(cls)})


@dataclass(frozen=True)
class _SavedSetting:
    by_rank: dict[str, dict[str, Any]]
    name: str

    def __call__(self, rank: int) -> Any:
        return self.by_rank[str(rank)].get(self.name)


def _conjugate_rows(given: dict[str, np.ndarray], design: Design, rank: int) -> DummyRows:
    n, m, q = design.n, design.m, design.q
    k, y = m + rank, slice(m + q, None)
    data = design.factor / np.sqrt(len(design.table.levels))
    factor = np.zeros_like(data)

    factor[:k, :k] = _root(given, "A", rank, k) if "A" in given else data[:k, :k]
    if "P" in given:
        mean = _mean(given, "P", rank, (k, n))
    else:
        mean = np.linalg.solve(data[:k, :k], data[:k, y])
    factor[:k, y] = factor[:k, :k] @ mean if given.keys() & {"A", "P"} else data[:k, y]
    factor[y, y] = _root(given, "S", rank, n) if "S" in given else qr_triangle(data[:, y])

    h = given.get("h", np.asarray(n + 1.0))
    if h.ndim or h <= n - 1:
        raise ValueError(f"The prior's h must be one number above n - 1 = {n - 1}; got {h}.")
    return DummyRows.of(factor, n, m, float(h), _beta_law(given, data[:, m : m + q], rank))


def _beta_law(given: dict[str, np.ndarray], levels: np.ndarray, rank: int) -> MatrixNormal:
    """The law of β̃ given that the top block of β is the identity."""
    q = levels.shape[1]
    free = q - rank
    if free * rank == 0:
        return MatrixNormal(np.zeros((free, rank)), np.eye(free), np.eye(rank))

    if "H" in given:
        root = _root(given, "H", rank, free, q)
        levels = np.column_stack([np.zeros((len(root), q - len(root))), root])
    row_root = qr_triangle(levels[:, rank:])

    mean = np.zeros((free, rank))
    if "beta_mean" in given:
        mean = _mean(given, "beta_mean", rank, (free, rank), (q, rank))
    if len(mean) == q:
        pull = levels[:, rank:].T @ levels[:, :rank] @ (np.eye(rank) - mean[:rank])
        mean = mean[rank:] - cho_solve((row_root, False), pull)
    column_root = _root(given, "Q", rank, rank) if "Q" in given else np.eye(rank)
    return MatrixNormal(mean, row_root, column_root)


def _settings(prior: ConjugatePrior, rank: int) -> dict[str, np.ndarray]:
    """The values that the user gave, at one rank."""
    given = {}
    for field in fields(prior):
        value = getattr(prior, field.name)
        value = value(rank) if callable(value) else value
        if value is None:
            continue
        try:
            given[field.name] = np.array(value, dtype=float)
        except (TypeError, ValueError):
            raise ValueError(
                f"The prior's {field.name} must be a number, a matrix or a function of the rank; "
                f"got {value!r}."
            ) from None
        if not np.isfinite(given[field.name]).all():
            raise ValueError(f"The prior's {field.name} must be finite.")
    return given


def _matrix(
    given: dict[str, np.ndarray], name: str, rank: int, shapes: Iterable[tuple[int, int]]
) -> np.ndarray:
    value = given[name]
    for shape in shapes:
        if value.shape == shape or value.size == shape[0] * shape[1] == 0:
            return value.reshape(shape)
    raise ValueError(
        f"The prior's {name} has shape {value.shape}, but rank {rank} needs "
        f"{' or '.join(map(str, shapes))}. Give a scalar, a matrix of that shape, or a function "
        "of the rank."
    )


def _mean(
    given: dict[str, np.ndarray], name: str, rank: int, *shapes: tuple[int, int]
) -> np.ndarray:
    if given[name].ndim == 0:
        return np.full(shapes[0], given[name])
    return _matrix(given, name, rank, shapes)


def _root(given: dict[str, np.ndarray], name: str, rank: int, *sizes: int) -> np.ndarray:
    """The upper Cholesky factor of a setting that has to be positive definite."""
    if given[name].ndim == 0:
        value = given[name] * np.eye(sizes[0])
    else:
        value = _matrix(given, name, rank, [(size, size) for size in sizes])
    scale = np.sqrt(np.abs(np.diag(value)))
    if (np.abs(value - value.T) > 1e-8 * np.outer(scale, scale)).any():
        raise ValueError(f"The prior's {name} must be symmetric and positive definite.")
    try:
        return np.linalg.cholesky(value).T
    except np.linalg.LinAlgError:
        raise ValueError(
            f"The prior's {name} is not positive definite at rank {rank}. "
            "Give a positive scalar, or a matrix whose eigenvalues are all positive."
        ) from None
