"""Moves on the errors' law and on the size of Σ, given the residuals and with u integrated out.

Write Σ = Σ' exp(s) with |Σ'| = 1. The log variance of row t is then ℓ_t = offset + x_t, for the
stationary AR(1) x, and s is the mean of ℓ. Expanded to second order about a reference path, the
likelihood makes (offset, x) Gaussian with a tridiagonal precision. That approximation serves twice:

- Stretches of x are proposed from it, so the work is linear in the rows.
- When (df, φ, τ) move, the path keeps its standardised place in it. The move then acts nearly as
  if the path were integrated out, and does not slow down as the rows grow.

Both are Metropolis moves on the exact density. Without a volatility, x is zero and (df, s) move.
See Shephard and Pitt (1997).
"""

import math
from collections.abc import Mapping

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import digamma, expit, logit

from pymc_cvar.kernels.blocks.adaptive_proposal import Proposal, learn, make_proposal, propose
from pymc_cvar.kernels.runtime.bundle import Bundle
from pymc_cvar.kernels.runtime.jit import inner
from pymc_cvar.kernels.runtime.simd import WIDTH, simd_zeros
from pymc_cvar.kernels.runtime.variates import draw_chi_squares

# df and 1 − φ are uniform on a log scale within these bounds; τ is half-normal(1) within its own.
DF_BOUNDS = (3.0, 60.0)
PERSISTENCE_BOUNDS = (0.8, 0.995)
VOLATILITY_SD_BOUNDS = (0.0, 2.0)
# Six times the largest τ. Only errors that vanish take x so far, and rounding would then follow.
PATH_LIMIT = 12.0
_LOG_LOWEST_DF, _LOG_HIGHEST_DF = (math.log(df) for df in DF_BOUNDS)
_LOG_QUICKEST, _LOG_SLOWEST = (math.log(1 - phi) for phi in PERSISTENCE_BOUNDS)
_LARGEST_SD = VOLATILITY_SD_BOUNDS[1]
_LOG_LARGEST_SD = math.log(_LARGEST_SD)
_STRETCH_RATE, _SHORT_STRETCH = 0.8, 24.0
# Places in ``state``. The prior of Σ and B adds −SHAPE s − RATE exp(−s) to the log density.
OFFSET, SHAPE, RATE, _REFERENCE_LEVEL, _LOG_STRETCH, _SWEEPS = range(6)


class Volatility(Bundle):
    """The state of the errors' law, what tuning has learnt, and working room for one thread."""

    n: int
    has_path: bool
    counts: np.ndarray
    rows: float
    state: np.ndarray
    point: np.ndarray  # the logits of df and φ within their bounds, and log τ; or df's, and s
    x: np.ndarray
    decay: np.ndarray  # exp(−x)
    proposal: Proposal
    reference: np.ndarray  # ℓ less its mean
    reference_decay: np.ndarray
    squares: np.ndarray  # e'Σ'⁻¹e
    pull: np.ndarray  # the approximate log likelihood is pull ℓ − curvature ℓ²/2
    curvature: np.ndarray
    variance: np.ndarray  # of each x given the next and the approximate likelihood so far
    filtered_pull: np.ndarray
    filtered_curvature: np.ndarray
    noise: np.ndarray
    new_point: np.ndarray
    new_x: np.ndarray
    new_decay: np.ndarray
    lanes: np.ndarray
    line: np.ndarray  # the same memory


def make_volatility(
    n: int, has_path: bool, counts: np.ndarray, squares: np.ndarray, prior_shape: float,
    rng: np.random.Generator,
) -> Volatility:  # fmt: skip
    """A dispersed start near what the pilot's residual ``squares``, at |Σ'| = 1, suggest."""
    t, used = len(counts), counts > 0
    logs = np.log(np.maximum(squares, 0.01 * np.median(squares[used])))
    level = logs[used].mean()
    reference = np.zeros(t)
    if has_path:
        sums, sizes = gaussian_filter1d(np.array([counts * (logs - level), counts]), 8.0)
        reference = np.clip(sums / (sizes + 0.1), -PATH_LIMIT / 3, PATH_LIMIT / 3)
        reference -= reference.mean()
    level -= digamma(n / 2) + math.log(2) + 0.1  # the mean log of χ² times a typical u
    sd = min(1.0, 15 / math.sqrt(t)) * np.array([1, 1, 0.6] if has_path else [1, 0.1])
    spread = np.log(np.clip(reference.std(), 0.2, 0.9 * _LARGEST_SD))
    centre = np.array([-0.5, 0.0, spread] if has_path else [-0.5, level])
    point = centre + sd * rng.standard_normal(len(sd))
    point[2:] = np.minimum(point[2:], _LOG_LARGEST_SD)
    state = np.array([level, prior_shape, 0.0, level, math.log(min(t, 64)), 0.0])
    lines = "squares pull curvature variance filtered_pull filtered_curvature noise new_x new_decay"
    lanes = simd_zeros(t // WIDTH + 1)
    return Volatility(
        n, has_path, counts, float(counts.sum()), state, point, reference.copy(),
        np.exp(-reference), make_proposal(centre, sd), reference, np.exp(-reference),
        new_point=np.zeros(len(sd)), **{name: np.zeros(t) for name in lines.split()},
        lanes=lanes, line=lanes.reshape(-1),
    )  # fmt: skip


def load_errors(volatility: Volatility, errors: Mapping[str, np.ndarray]) -> None:
    """Take the state of a law from its variables. The size of Σ follows with its next draw."""
    places = [(np.log(errors["df"]) - _LOG_LOWEST_DF) / (_LOG_HIGHEST_DF - _LOG_LOWEST_DF)]
    if volatility.has_path:
        log_speed = np.log(1 - errors["volatility_persistence"])
        places.append((log_speed - _LOG_QUICKEST) / (_LOG_SLOWEST - _LOG_QUICKEST))
        volatility.point[2] = np.log(np.clip(errors["volatility_sd"], 1e-12, _LARGEST_SD))
        x = errors["log_volatility"] - errors["volatility_mean"]
        volatility.x[:] = np.clip(x, -PATH_LIMIT, PATH_LIMIT)
        volatility.decay[:] = np.exp(-volatility.x)
    volatility.point[: len(places)] = logit(np.clip(places, 1e-12, 1 - 1e-12))


def degrees_at(place: float) -> float:
    """The df of `read_point`, for Python."""
    return float(np.exp(_LOG_LOWEST_DF + expit(place) * (_LOG_HIGHEST_DF - _LOG_LOWEST_DF)))


@inner
def read_point(point: np.ndarray) -> tuple[float, float, float, float]:
    """df, φ and τ, and the log prior density of the point."""
    place = 1 / (1 + math.exp(-point[0]))
    df = math.exp(_LOG_LOWEST_DF + place * (_LOG_HIGHEST_DF - _LOG_LOWEST_DF))
    density = place * (1 - place)
    if len(point) < 3:
        return df, 0.0, 0.0, math.log(density)
    place = 1 / (1 + math.exp(-point[1]))
    phi = 1 - math.exp(_LOG_QUICKEST + place * (_LOG_SLOWEST - _LOG_QUICKEST))
    # A logit would stretch the values near τ's bound into a long tail, in which chains stick.
    if point[2] > _LOG_LARGEST_SD:
        return df, phi, _LARGEST_SD, -math.inf
    sd = math.exp(point[2])
    return df, phi, sd, math.log(density * place * (1 - place) * sd) - sd * sd / 2


@inner
def mean_of(values: np.ndarray) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total / len(values)


@inner
def _decay(x: np.ndarray, out: np.ndarray) -> bool:
    """out = exp(−x), if x is within its limit. Unlike libm's, this loop runs on vectors."""
    outside = 0
    for i in range(len(x)):
        outside += not abs(x[i]) <= PATH_LIMIT
        y = x[i] / -128
        high = 1 / 120 + y * (1 / 720 + y * (1 / 5040 + y * (1 / 40320 + y / 362880)))
        y = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * high))))
        for _ in range(7):
            y *= y
        out[i] = y
    return outside == 0


@inner
def log_spread(squares: np.ndarray, decay: np.ndarray, factor: float) -> float:
    """Σ log(1 + factor · squares · decay), with one log for many rows unless that overflows."""
    total = 0.0
    for first in range(0, len(squares), 128):
        some, their_decay, product = squares[first : first + 128], decay[first : first + 128], 1.0
        for i in range(len(some)):
            product *= 1 + factor * some[i] * their_decay[i]
        if product < math.inf:
            total += math.log(product)
        else:
            for i in range(len(some)):
                total += math.log(1 + factor * some[i] * their_decay[i])
    return total


@inner
def _log_size_prior(volatility: Volatility, level: float) -> float:
    return -volatility.state[SHAPE] * level - volatility.state[RATE] * math.exp(-level)


@inner
def _log_density(
    volatility: Volatility, point: np.ndarray, offset: float, x: np.ndarray, decay: np.ndarray
) -> float:
    """The exact joint density of the law's parameters, the offset and the path."""
    df, phi, sd, total = read_point(point)
    n, t = volatility.n, len(x)
    constant = math.lgamma((df + n) / 2) - math.lgamma(df / 2) - n / 2 * (math.log(df) + offset)
    total += volatility.rows * constant
    total -= (df + n) / 2 * log_spread(volatility.squares, decay, math.exp(-offset) / df)
    if not volatility.has_path:
        return total + _log_size_prior(volatility, offset)
    counted = innovations = 0.0
    for i in range(t):
        counted += volatility.counts[i] * x[i]
    later = x[1:]
    for i in range(t - 1):
        innovations += (later[i] - phi * x[i]) ** 2
    kept = 1 - phi * phi
    total -= (x[0] * x[0] + innovations / kept) / (2 * sd * sd)
    total -= t * math.log(sd) + (t - 1) / 2 * math.log(kept) + n / 2 * counted
    return total + _log_size_prior(volatility, offset + mean_of(x))


@inner
def _approximate(volatility: Volatility, df: float) -> None:
    """Expand the log likelihood of each ℓ about the reference path."""
    state, n, t = volatility.state, volatility.n, len(volatility.x)
    level = state[_REFERENCE_LEVEL]
    factor, half = math.exp(-level) / df, (df + n) / 2
    tilt = (state[RATE] * math.exp(-level) - state[SHAPE]) / t
    for i in range(t):
        rest = 1 / (1 + factor * volatility.squares[i] * volatility.reference_decay[i])
        curvature = half * rest * (1 - rest)
        slope = half * (1 - rest) - n / 2 * volatility.counts[i] + tilt
        volatility.curvature[i] = curvature
        volatility.pull[i] = slope + curvature * (level + volatility.reference[i])


@inner
def _filter(volatility: Volatility, phi: float, sd: float, first: int, stop: int) -> float:
    """Factorise the precision of x on some rows. Returns the log of its determinant."""
    precision, last = 1 / (sd * sd * (1 - phi * phi)), len(volatility.x) - 1
    link, inside = phi * precision, (1 + phi * phi) * precision
    variance = pull = curvature = log_determinant = 0.0
    product = 1.0
    for i in range(first, stop):
        carried = link * variance
        pull = volatility.pull[i] + carried * pull
        curvature = volatility.curvature[i] + carried * curvature
        diagonal = (inside if 0 < i < last else precision) + volatility.curvature[i]
        pivot = diagonal - link * link * variance
        variance = 1 / pivot
        volatility.variance[i] = variance
        volatility.filtered_pull[i], volatility.filtered_curvature[i] = pull, curvature
        product *= pivot
        if not 1e-200 < product < 1e200:
            log_determinant, product = log_determinant + math.log(product), 1.0
    return log_determinant + math.log(product)


@inner
def _fit_path(volatility: Volatility, point: np.ndarray) -> tuple[float, float, float, float]:
    """The approximation at a point: the offset's mean and sd, φ/σ², and the log of its volume."""
    df, phi, sd, _ = read_point(point)
    _approximate(volatility, df)
    log_determinant = _filter(volatility, phi, sd, 0, len(volatility.x))
    pull = precision = 0.0
    for i in range(len(volatility.x)):
        taken = volatility.filtered_curvature[i] * volatility.variance[i]
        pull += volatility.pull[i] - taken * volatility.filtered_pull[i]
        precision += volatility.curvature[i] - taken * volatility.filtered_curvature[i]
    log_volume = -(log_determinant + math.log(precision)) / 2
    return pull / precision, 1 / math.sqrt(precision), phi / (sd * sd * (1 - phi * phi)), log_volume


@inner
def _unroll(
    volatility: Volatility, offset: float, link: float, first: int, stop: int, following: float
) -> None:
    """Turn ``noise`` into ``new_x``, backwards from the value of x that follows the rows."""
    variance, noise = volatility.variance[first:stop], volatility.noise[first:stop]
    pull = volatility.filtered_pull[first:stop]
    curvature = volatility.filtered_curvature[first:stop]
    x = volatility.new_x[first:stop]
    for i in range(len(x)):
        x[i] = variance[i] * (pull[i] - offset * curvature[i]) + math.sqrt(variance[i]) * noise[i]
    for i in range(len(x) - 1, -1, -1):
        following = x[i] + link * variance[i] * following
        x[i] = following


@inner
def _standardize(
    volatility: Volatility, offset: float, link: float, first: int, stop: int, following: float
) -> None:
    """The ``noise`` that `_unroll` would turn into the present x."""
    variance, noise = volatility.variance[first:stop], volatility.noise[first:stop]
    pull = volatility.filtered_pull[first:stop]
    curvature = volatility.filtered_curvature[first:stop]
    x, later = volatility.x[first:stop], volatility.x[first + 1 : stop]
    for i in range(len(later)):
        noise[i] = later[i]
    noise[len(later)] = following
    for i in range(len(x)):
        mean = variance[i] * (pull[i] - offset * curvature[i] + link * noise[i])
        noise[i] = (x[i] - mean) / math.sqrt(variance[i])


@inner
def _keep(volatility: Volatility, first: int, stop: int) -> None:
    x, decay = volatility.x[first:stop], volatility.decay[first:stop]
    new_x, new_decay = volatility.new_x[first:stop], volatility.new_decay[first:stop]
    for i in range(len(x)):
        x[i], decay[i] = new_x[i], new_decay[i]


@inner
def _move_stretches(volatility: Volatility, rng: np.random.Generator) -> float:
    """One pass of proposals along x. Returns the share of rows that moved."""
    df, phi, sd, _ = read_point(volatility.point)
    x, new_x, pull = volatility.x, volatility.new_x, volatility.pull
    n, t, offset = volatility.n, len(x), volatility.state[OFFSET]
    link, factor = phi / (sd * sd * (1 - phi * phi)), math.exp(-offset) / df
    _approximate(volatility, df)
    # The approximation's tails are too light, and a path out there needs short steps to return.
    fresh = 1.0 if rng.random() < 0.9 else rng.random() ** 2
    # Where df is high the path follows single rows, far from the reference. Short stretches cope.
    usual = math.exp(volatility.state[_LOG_STRETCH]) if rng.random() < 0.7 else _SHORT_STRETCH
    length = 1 + int(usual * (0.5 + rng.random()))
    level, moved = offset + mean_of(x), 0
    for start in range(-int(rng.random() * length), t, length):
        first, stop = max(start, 0), min(start + length, t)
        from_before = link * x[first - 1] if first else 0.0
        following = x[stop] if stop < t else 0.0
        pull[first] += from_before
        _filter(volatility, phi, sd, first, stop)
        pull[first] -= from_before
        noise, kept = volatility.noise[first:stop], math.sqrt(1 - fresh * fresh)
        if fresh < 1:
            _standardize(volatility, offset, link, first, stop, following)
        for i in range(len(noise)):
            noise[i] = fresh * rng.standard_normal() + (kept * noise[i] if fresh < 1 else 0.0)
        _unroll(volatility, offset, link, first, stop, following)
        if not _decay(new_x[first:stop], volatility.new_decay[first:stop]):
            continue

        gain = shift = 0.0
        for i in range(first, stop):
            step, middle = new_x[i] - x[i], offset + (new_x[i] + x[i]) / 2
            slope = pull[i] - volatility.curvature[i] * middle
            gain -= step * (n / 2 * volatility.counts[i] + slope)
            shift += step / t
        squares = volatility.squares[first:stop]
        gain += (df + n) / 2 * log_spread(squares, volatility.decay[first:stop], factor)
        gain -= (df + n) / 2 * log_spread(squares, volatility.new_decay[first:stop], factor)
        gain += _log_size_prior(volatility, level + shift) - _log_size_prior(volatility, level)
        if math.log(rng.random()) < gain:
            _keep(volatility, first, stop)
            level, moved = level + shift, moved + stop - first
    return moved / t


@inner
def _draw_offset(volatility: Volatility, rng: np.random.Generator) -> None:
    """Draw the level to which ℓ returns, given ℓ: x shifts one way, and the offset the other."""
    _, phi, sd, _ = read_point(volatility.point)
    x, t = volatility.x, len(volatility.x)
    size = (1 - phi) * t + 2 * phi
    shift = ((1 - phi) * t * mean_of(x) + phi * (x[0] + x[t - 1])) / size
    shift += sd * math.sqrt((1 + phi) / size) * rng.standard_normal()
    for i in range(t):
        volatility.new_x[i] = x[i] - shift
    if _decay(volatility.new_x, volatility.new_decay):
        _keep(volatility, 0, t)
        volatility.state[OFFSET] += shift


@inner
def _move_parameters(
    volatility: Volatility, moves: int, tuning: bool, rng: np.random.Generator
) -> float:
    """Jumps and steps in turn. Returns the share that were accepted."""
    state, point, new_point = volatility.state, volatility.point, volatility.new_point
    t, place = len(volatility.x), 0.0
    current = _log_density(volatility, point, state[OFFSET], volatility.x, volatility.decay)
    if volatility.has_path:
        # Steps of df alone, with the path held still, need no approximation.
        for _ in range(2):
            before = point[0]
            point[0] += 2 * rng.random() * rng.standard_normal()
            proposed = _log_density(
                volatility, point, state[OFFSET], volatility.x, volatility.decay
            )
            if math.log(rng.random()) < proposed - current:
                current = proposed
            else:
                point[0] = before
        mean, sd, link, log_volume = _fit_path(volatility, point)
        _standardize(volatility, state[OFFSET], link, 0, t, 0.0)
        place, current = (state[OFFSET] - mean) / sd, current + log_volume
    accepted = 0
    for move in range(moves):
        jump = move % 3 != 1
        gain = propose(volatility.proposal, point, jump, rng, new_point)
        if volatility.has_path:
            mean, sd, link, proposed = _fit_path(volatility, new_point)
            offset, x, decay = mean + sd * place, volatility.new_x, volatility.new_decay
            _unroll(volatility, offset, link, 0, t, 0.0)
            if not _decay(x, decay):
                proposed = -math.inf
        else:
            offset, x, decay, proposed = new_point[1], volatility.x, volatility.decay, 0.0
        proposed += _log_density(volatility, new_point, offset, x, decay)
        accept = math.log(rng.random()) < gain + proposed - current
        if accept:
            for i in range(len(point)):
                point[i] = new_point[i]
            if volatility.has_path:
                _keep(volatility, 0, t)
            state[OFFSET], current, accepted = offset, proposed, accepted + 1
        if tuning:
            learn(volatility.proposal, point, jump, accept)
    return accepted / moves


@inner
def _learn_path(volatility: Volatility, moved: float) -> None:
    state, reference, x = volatility.state, volatility.reference, volatility.x
    state[_SWEEPS] += 1
    rate, mean = 2.5 / (state[_SWEEPS] + 8), mean_of(x)
    state[_REFERENCE_LEVEL] += rate * (state[OFFSET] + mean - state[_REFERENCE_LEVEL])
    for i in range(len(x)):
        reference[i] += rate * (x[i] - mean - reference[i])
        reference[i] = min(max(reference[i], -PATH_LIMIT), PATH_LIMIT)
    _decay(reference, volatility.reference_decay)
    log_stretch = state[_LOG_STRETCH] + 2 * math.sqrt(rate) * (moved - _STRETCH_RATE)
    state[_LOG_STRETCH] = min(max(log_stretch, 1.0), math.log(8 * len(x)))


@inner
def move_errors(
    volatility: Volatility,
    prior_square: float,
    level: float,
    moves: int,
    tuning: bool,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """Move given e'Σ⁻¹e in ``squares`` and summed over the dummy rows, at a Σ whose s is ``level``.

    Returns the new s, and the acceptance rate of the law's parameters.
    """
    state, size = volatility.state, math.exp(level)
    for i in range(len(volatility.x)):
        volatility.squares[i] *= size
    state[OFFSET], state[RATE] = level - mean_of(volatility.x), size * prior_square / 2
    if volatility.has_path:
        moved = _move_stretches(volatility, rng)
        _draw_offset(volatility, rng)
    else:
        volatility.point[1], moved = level, 1.0
    rate = _move_parameters(volatility, moves, tuning, rng) if moves else math.nan
    if tuning and volatility.has_path:
        _learn_path(volatility, moved)
    return state[OFFSET] + mean_of(volatility.x), rate


@inner
def draw_precisions(volatility: Volatility, rng: np.random.Generator, out: np.ndarray) -> None:
    """Draw u, and set each row's precision to 1 / (v u)."""
    df, decay = read_point(volatility.point)[0], volatility.decay
    factor, centring = math.exp(-volatility.state[OFFSET]), math.exp(mean_of(volatility.x))
    for i in range(len(decay)):
        volatility.line[i] = df + volatility.n * volatility.counts[i]
    draw_chi_squares(volatility.lanes, len(decay), rng)
    for i in range(len(decay)):
        spread = df + factor * volatility.squares[i] * decay[i]
        out[i] = volatility.line[i] * centring * decay[i] / spread
