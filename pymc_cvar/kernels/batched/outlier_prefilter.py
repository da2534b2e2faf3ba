"""The outliers of many baskets or windows, as `design.outliers.stretches` finds those of one table.

That file says what each rule is for. It stays in NumPy, so that a single table compiles nothing.
"""

import math

import numpy as np

from pymc_cvar.kernels.runtime.bundle import Bundle
from pymc_cvar.kernels.runtime.jit import entry, inner
from pymc_cvar.kernels.runtime.simd import (
    WIDTH,
    as_simd,
    max_lanes,
    min_lanes,
    simd_zeros,
    sum_lanes,
    where_positive,
)


class Rules(Bundle):
    outlying: float
    unusual: float
    near: int
    neighbours: int
    mad_to_sd: float
    most_stretches: int
    most_candidates: int


class _Work(Bundle):
    sizes: np.ndarray  # of each series' changes, and then of a task's surprises
    spans: np.ndarray  # that for which each row of sizes is
    peaks: np.ndarray  # a bound on each row of sizes, or −1 if it was cleared and not set
    held: np.ndarray  # the rows of sizes that belong to a task
    means: np.ndarray
    values: np.ndarray  # in lanes, with infinity for those that do not count
    flat: np.ndarray  # the same memory
    largest: np.ndarray
    candidates: np.ndarray


def find_stretches(
    changes: np.ndarray,
    members: np.ndarray,
    spans: np.ndarray,
    mixing: np.ndarray,
    lead: int,
    counts: np.ndarray,
    thresholds: np.ndarray,
    rules: Rules,
) -> tuple[np.ndarray, ...]:
    """The fields of `Stretches`, in the rows of ``changes``.

    Task i has ``changes[members[i]]`` over ``spans[i]``, and ``mixing[i]`` makes its surprises of
    them. The ``lead`` first rows have none, and the mean of the others is over ``counts[i]``.
    """
    n, rows = members.shape[1], int((spans[:, 1] - spans[:, 0]).max())
    values, size = simd_zeros(rows // WIDTH + 4), len(changes) + n
    work = _Work(
        np.empty((size, rows)), np.full((size, 2), -1), np.empty(size), np.empty(2 * n, int),
        np.empty(n), values, values.ravel(), np.empty(rows), np.empty(rows, int),
    )  # fmt: skip
    most = len(members) * rules.most_stretches
    places, sizes = np.empty((4, most), int), np.empty(most)
    members, spans, mixing = map(np.ascontiguousarray, (members.astype(int), spans, mixing))
    tasks = members, spans, mixing, counts, thresholds
    found = _each_task(changes, *tasks, lead, rules, work, places, sizes)
    return *places[:, :found], sizes[:found]


@entry
def _each_task(
    changes: np.ndarray,
    members: np.ndarray,
    spans: np.ndarray,
    mixing: np.ndarray,
    counts: np.ndarray,
    thresholds: np.ndarray,
    lead: int,
    rules: Rules,
    work: _Work,
    places: np.ndarray,
    sizes: np.ndarray,
) -> int:
    n, found = members.shape[1], 0
    for task in range(len(members)):
        start, stop, threshold = spans[task, 0], spans[task, 1], thresholds[task]
        rows, peak = stop - start, 0.0
        for i in range(n):
            work.held[i], work.held[n + i] = members[task, i], len(changes) + i
            later, total = changes[members[task, i]][start + lead : stop], 0.0
            for k in range(len(later)):
                total += later[k]
            work.means[i], work.spans[len(changes) + i, 0] = total / counts[task], -1
        for i in range(2 * n):
            bound = _measure(changes, mixing[task], i, start, stop, lead, threshold, rules, work)
            peak = max(peak, bound)
        if not peak > threshold:
            continue
        # The series' own sizes are reported. Surprises that the bound cleared play no part.
        for i in range(n):
            _measure(changes, mixing[task], i, start, stop, lead, 0.0, rules, work)
            if work.peaks[work.held[n + i]] < 0:
                for k in range(rows):
                    work.sizes[work.held[n + i], k] = 0.0

        first_found, count = found, _rank_candidates(work, rows, threshold, rules)
        for candidate in range(count):
            row, covered = work.candidates[candidate], False
            for earlier in range(first_found, found):
                covered |= places[2, earlier] <= start + row <= places[3, earlier]
            if covered or found - first_found == rules.most_stretches:
                continue
            around = work.sizes[work.held[_largest_at(work, row, 2 * n)]][:rows]
            local = _local_size(work, around, row, rules)
            if around[row] / local > rules.outlying:
                series = _largest_at(work, row, n)
                places[0, found], places[1, found] = task, series
                places[2, found] = start + row - _reach(around, row, -1, local, rules)
                places[3, found] = start + row + _reach(around, row, 1, local, rules)
                sizes[found], found = work.sizes[work.held[series], row] / local, found + 1
                own = changes[members[task, series]][:stop]
                places[3, found - 1] += _recovery(
                    own, places[2, found - 1], places[3, found - 1], rules
                )
    return found


@inner
def _measure(
    changes: np.ndarray,
    mixing: np.ndarray,
    i: int,
    start: int,
    stop: int,
    lead: int,
    threshold: float,
    rules: Rules,
    work: _Work,
) -> float:
    """`_set_sizes` for what `_load` calls i, unless an earlier task left them."""
    which = work.held[i]
    span = work.spans[which]
    if span[0] != start or span[1] != stop or (not threshold and work.peaks[which] < 0):
        span[0], span[1] = start, stop
        _load(changes, mixing, i, start, stop, lead, work)
        work.peaks[which] = _set_sizes(work, which, stop - start, threshold, rules)
    return work.peaks[which]


@inner
def _load(
    changes: np.ndarray, mixing: np.ndarray, i: int, start: int, stop: int, lead: int, work: _Work
) -> None:
    """Put in ``flat`` the changes of series i, or from i = n on the surprises of series i − n."""
    n, values = len(mixing), work.flat[: stop - start]
    own = changes[work.held[i % n]][start:stop]
    if i < n:
        for k in range(len(values)):
            values[k] = own[k]
        return
    for j in range(n):
        other, weight, mean = changes[work.held[j]][start:stop], mixing[i - n, j], work.means[j]
        for k in range(len(values)):
            value = weight * (other[k] - mean) + (values[k] if j else 0.0)
            values[k] = value if own[k] != 0 else 0.0
    for k in range(lead):
        values[k] = 0.0


@inner
def _set_sizes(work: _Work, which: int, rows: int, threshold: float, rules: Rules) -> float:
    """From ``flat``, which it uses up. Returns a bound on the largest.

    It sets none and returns −1 where it can tell that none passes a ``threshold`` above zero.
    """
    values, sizes, lanes = work.flat[:rows], work.sizes[which], as_simd(work.values)
    counts = total = mass = top = 0.0
    for block in range(_pad(work, rows, 0.0)):
        size = abs(lanes[block])
        counts, total = counts + where_positive(size, 1.0, 0.0), total + lanes[block]
        mass, top = mass + size, max(size, top)
    count = int(sum_lanes(counts))
    mean, usual = sum_lanes(total) / count, sum_lanes(mass) / count
    if threshold:
        # If the median is within `slack` of the mean, the deviations' median must exceed `least`.
        slack, under, over, near = 2.5 * usual / math.sqrt(count), 0, 0, 0
        least = (max_lanes(top) + abs(mean) + slack) / (threshold * rules.mad_to_sd)
        for k in range(rows):
            value = values[k] - mean if values[k] != 0 else math.nan
            under, over = under + (value < -slack), over + (value > slack)
            near += abs(value) <= slack + least
        if max(under, over, near) < count // 2:
            return -1.0
    for k in range(rows):
        values[k] = values[k] if values[k] != 0 else math.inf
    peak, scale = 0.0, 1.0
    if count:
        blocks = _pad(work, rows, math.inf)
        _, below, above = _split(work, blocks, 0.0)
        median = _select(work, blocks, count // 2, mean, 2.3 * usual / count)
        for k in range(rows):
            values[k] = abs(values[k] - median)
        deviation = _select(work, blocks, count // 2, 0.8 * usual, 1.7 * usual / count)
        scale = max(rules.mad_to_sd * deviation, min(-below, above))
        peak = (max_lanes(top) + abs(median)) / scale
    for k in range(rows):
        sizes[k] = values[k] / scale if values[k] < math.inf else 0.0
    return peak


@inner
def _pad(work: _Work, count: int, value: float) -> int:
    blocks = count // WIDTH + 1
    for k in range(count, blocks * WIDTH):
        work.flat[k] = value
    return blocks


@inner
def _split(work: _Work, blocks: int, pivot: float) -> tuple[int, float, float]:
    """How many values are at most ``pivot``, the largest of those, and the least of the others."""
    values, count, below, above = as_simd(work.values), 0.0, -math.inf, math.inf
    for block in range(blocks):
        value = values[block]
        excess = value - pivot
        count += where_positive(excess, 0.0, 1.0)
        below = max(where_positive(excess, -math.inf, value), below)
        above = min(where_positive(excess, value, math.inf), above)
    return int(sum_lanes(count)), max_lanes(below), min_lanes(above)


@inner
def _select(work: _Work, blocks: int, place: int, pivot: float, spacing: float) -> float:
    """The value at that place in their order, from a guess at it and at the gaps between them.

    A few counts, which run on vectors, are much quicker than a partition.
    """
    low, high, before, counted = -math.inf, math.inf, pivot, -1
    for attempt in range(1, 2**30):
        count, below, above = _split(work, blocks, pivot)
        if count > place:
            high, nearest = below, below
        else:
            low, nearest = above, above
        if low == high or place <= count <= place + 1:
            return nearest
        if counted >= 0 and abs(count - counted) > 4:
            spacing = (pivot - before) / (count - counted)
        before, counted = pivot, count
        pivot = nearest + spacing * (place - count + (1 if count > place else 0))
        if high - low < math.inf and (attempt % 8 == 0 or not low <= pivot < high):
            pivot = low + (high - low) / 2
            pivot = pivot if pivot < high else low
        elif not low <= pivot < high:  # a step too small to leave the last value
            pivot, spacing = (
                low if low > -math.inf else high - abs(high) * 1e-15 - 1e-300,
                2 * spacing,
            )
    return math.nan


@inner
def _rank_candidates(work: _Work, rows: int, threshold: float, rules: Rules) -> int:
    """Put the rows that pass the threshold in ``candidates``, the largest first."""
    largest, count = work.largest[:rows], 0
    for i in range(len(work.held)):
        sizes = work.sizes[work.held[i]]
        for k in range(rows):
            largest[k] = sizes[k] if i == 0 or sizes[k] > largest[k] else largest[k]
    for k in range(rows):
        if largest[k] > threshold:
            place = count
            while place and largest[work.candidates[place - 1]] < largest[k]:
                work.candidates[place], place = work.candidates[place - 1], place - 1
            work.candidates[place], count = k, min(count + 1, rules.most_candidates)
    return count


@inner
def _largest_at(work: _Work, row: int, among: int) -> int:
    best = 0
    for i in range(among):
        best = i if work.sizes[work.held[i], row] > work.sizes[work.held[best], row] else best
    return best


@inner
def _local_size(work: _Work, sizes: np.ndarray, row: int, rules: Rules) -> float:
    near = sizes[max(row - rules.neighbours, 0) : row + rules.neighbours + 1]
    for k in range(len(near)):
        work.flat[k] = near[k]
    median = _select(work, _pad(work, len(near), math.inf), len(near) // 2, 0.9, 2 / len(near))
    return max(1.0, rules.mad_to_sd * median)


@inner
def _reach(sizes: np.ndarray, row: int, step: int, local: float, rules: Rules) -> int:
    most = min(rules.neighbours, row if step < 0 else len(sizes) - 1 - row)
    latest = 0
    for distance in range(most + 1):
        size = sizes[row + step * distance] / local
        latest = distance if size > max(rules.unusual, sizes[row] / local / 2) else latest
    distance = latest + 1
    while distance <= min(most, latest + rules.near):
        latest = distance if sizes[row + step * distance] / local > rules.unusual else latest
        distance += 1
    return latest


@inner
def _recovery(changes: np.ndarray, first: int, last: int, rules: Rules) -> int:
    path = depth = 0.0
    for row in range(first, min(last + rules.neighbours // 2, len(changes))):
        path += changes[row]
        depth = path if row <= last and abs(path) > abs(depth) else depth
        if row >= last and path * depth < depth * depth / 10:
            return row - last
    return 0
