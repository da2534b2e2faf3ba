"""Johansen's eigenvalues, and the rank probabilities that Laplace's method gives for them."""

from typing import NamedTuple

import numpy as np
from scipy.special import logit

# A result has changed if the chance of some rank or more moves this far, and its odds by this
# factor, or if the speed of a relation changes by that one.
_PROBABILITY_MOVED, _ODDS_FACTOR, _SPEED_FACTOR = 0.4, 20.0, 2.5


class LaplaceApproximation(NamedTuple):
    """Of one regression or a stack of them.

    ``odds`` are λ / (1 − λ), which grow in step with the speed at which a relation closes.
    """

    odds: np.ndarray
    probabilities: np.ndarray

    @classmethod
    def of(cls, factor: np.ndarray, n: int, t: np.ndarray) -> "LaplaceApproximation":
        """``factor`` is that of ``t`` rows of [Z, Y], with X partialled out."""
        q = factor.shape[-1] - n
        signal = factor[..., :q, q:] @ np.linalg.inv(factor[..., q:, q:])
        odds = np.zeros(signal.shape[:-1])
        odds[..., :n] = np.linalg.svd(signal, compute_uv=False) ** 2
        return cls.at(odds, n, t)

    @classmethod
    def at(cls, odds: np.ndarray, n: int, t: np.ndarray) -> "LaplaceApproximation":
        """From the ``odds`` of every column of Z."""
        return cls(odds[..., :n], _rank_probabilities(odds, n, t[..., None]))

    def take(self, which: np.ndarray) -> "LaplaceApproximation":
        return LaplaceApproximation(self.odds[which], self.probabilities[which])

    def change_from(self, other: "LaplaceApproximation") -> np.ndarray:
        """±2 if the rank is materially higher or lower here, ±1 if only a speed is, and else 0."""
        here, there = (
            each.probabilities.cumsum(axis=-1)[..., :-1].clip(1e-9, 1 - 1e-9)
            for each in (self, other)
        )
        decisive = np.abs(logit(here) - logit(there)) > np.log(_ODDS_FACTOR)
        of_rank = _sign_of_largest((there - here) * decisive, _PROBABILITY_MOVED)
        rank = np.minimum(self.probabilities.argmax(axis=-1), other.probabilities.argmax(axis=-1))
        shared = np.arange(self.odds.shape[-1]) < rank[..., None]
        ratios = np.divide(self.odds, other.odds, out=np.ones(shared.shape), where=shared)
        of_speed = _sign_of_largest(np.log(ratios), np.log(_SPEED_FACTOR))
        return np.where(of_rank, 2 * of_rank, of_speed)


def _sign_of_largest(values: np.ndarray, least: float) -> np.ndarray:
    highest, lowest = values.max(axis=-1), values.min(axis=-1)
    return np.where(highest > -lowest, 1, -1) * (np.maximum(highest, -lowest) > least)


def _rank_probabilities(odds: np.ndarray, n: int, t: np.ndarray) -> np.ndarray:
    """Laplace's method for the reference prior, one angle between two directions at a time."""
    places = np.arange(odds.shape[-1])
    gaps = np.maximum((1 + odds[..., None]) / (1 + odds[..., None, :]) - 1, 0)
    widths = np.log1p(t[..., None] * gaps / (np.abs(places - places[:, None]) - 0.3)) / 2
    # Rank r pays for the angles between its r directions and the others.
    gains = t / 2 * np.log1p(odds) - n / 2 * np.log(10 * np.sqrt(t))
    steps = gains - widths.sum(axis=-1) + widths.sum(axis=-2)
    logs = np.zeros((*odds.shape[:-1], n + 1))
    logs[..., 1:] = steps[..., :n].cumsum(axis=-1)
    odds = np.exp(logs - logs.max(axis=-1, keepdims=True))
    return np.asarray(odds / odds.sum(axis=-1, keepdims=True))
