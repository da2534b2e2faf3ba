"""Random numbers for all lanes at once, several times as fast as NumPy's are one by one.

They come from SplitMix64. A kernel seeds it afresh from the generator for each batch of work, so
the generator's state is still the only one that a chain has to save.
"""

import math
from typing import Any, TypeAlias

import numpy as np
from numba import types
from numba.extending import intrinsic

from pymc_cvar.kernels.runtime.jit import inner
from pymc_cvar.kernels.runtime.simd import (
    BITS,
    SIMD,
    VECTOR,
    WIDTH,
    as_simd,
    in_all_lanes,
    where_positive,
)

Counter: TypeAlias = Any

_COUNTER = types.CPointer(types.uint64)
_INCREMENTS = [0x9E3779B97F4A7C15 * (lane + 1) % 2**64 for lane in range(WIDTH)]
_ROUNDS = (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(7, -1, -1))


@intrinsic
def new_counter(typing_context: Any, seed: Any) -> Any:
    """SplitMix64's state, from a uniform. It lives on the stack, so it must not be returned."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        with builder.goto_entry_block():  # or a loop would fill the stack
            counter = builder.alloca(BITS.element)
        builder.store(builder.bitcast(arguments[0], BITS.element), counter)
        return counter

    return _COUNTER(types.float64), generate


@intrinsic
def uniforms(typing_context: Any, counter: Any) -> Any:
    """Strictly between 0 and 1."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        count = builder.load(arguments[0])
        builder.store(builder.add(count, count.type(_INCREMENTS[-1])), arguments[0])
        bits = builder.add(in_all_lanes(builder, count), BITS(_INCREMENTS))
        for shift, factor in _ROUNDS:
            bits = builder.mul(builder.xor(bits, builder.lshr(bits, BITS(shift))), BITS(factor))
        bits = builder.xor(bits, builder.lshr(bits, BITS(31)))
        # As the fraction of a number from 1 to 2. Its last bit is set, so it is neither.
        bits = builder.or_(builder.lshr(bits, BITS(12)), BITS(0x3FF << 52 | 1))
        return builder.fsub(builder.bitcast(bits, VECTOR), VECTOR(1.0))

    return SIMD(_COUNTER), generate


@inner
def normal_pairs(counter: Counter) -> tuple[float, float]:
    """Two standard normals in each lane, by the Box-Muller method."""
    # A quarter of the angle, so that a short series gives its sine to the last bit.
    quarter, square_radius = (
        math.pi / 2 * (uniforms(counter) - 0.5),
        -2 * math.log(uniforms(counter)),
    )
    square, series = quarter * quarter, 0.0
    for coefficient in _SINE:
        series = series * square + coefficient
    sine = quarter * series
    square = sine * sine
    sine, cosine = 2 * sine * math.sqrt(1 - square), 1 - 2 * square
    radius = math.sqrt(square_radius)
    return radius * (1 - 2 * sine * sine), radius * 2 * sine * cosine


@inner
def draw_chi_squares(room: np.ndarray, count: int, rng: np.random.Generator) -> None:
    """Replace the first ``count`` numbers in a row of lanes, which are degrees of freedom.

    It is Marsaglia and Tsang's (2000) method, for two degrees or more.
    """
    lanes, counter = as_simd(room), new_counter(rng.random())
    length, spare, has_spare = (count + WIDTH - 1) // WIDTH, lanes[0], False
    for place in range(count, length * WIDTH):
        room[length - 1, place % WIDTH] = 1e6  # which is never rejected
    for i in range(length):
        centre = lanes[i] * 0.5 - 1 / 3
        step, pending = 1 / math.sqrt(9 * centre), where_positive(centre, 1.0, 0.0)
        while not pending <= 0:
            normal = spare
            if not has_spare:
                normal, spare = normal_pairs(counter)
            shift, uniform, has_spare = step * normal, uniforms(counter), not has_spare
            base, square = 1 + shift, shift * shift
            cube = base * base * base
            # A bound on the remainder of the series of log(base) settles most lanes without a log.
            margin = (1 - uniform) * where_positive(shift, 1.0, base)
            margin -= 0.75 * centre * square * square
            if not margin > 0:
                margin = centre * (4.5 * square + 1 - cube + math.log(cube)) - math.log(uniform)
            lanes[i] = where_positive(pending, 2 * centre * cube, lanes[i])
            pending = where_positive(margin, 0.0, pending)
