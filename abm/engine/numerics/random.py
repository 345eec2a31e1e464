"""Random numbers that inline into compiled loops.

A stream is the four words of numpy's SFC64 generator, and gives the same bits. Calling numpy's own
through a function pointer would cost more than the rest of an event.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from abm.arrays import Floats
from abm.jit import entry, kernel, routine

Stream: TypeAlias = NDArray[np.uint64]

_U = np.uint64
_ANY_SEED = np.random.SeedSequence(0)
LANES = 64
FEW = 20.0  # counts with a smaller mean are drawn exactly


def generator_for(seed: int, realisation: int) -> np.random.Generator:
    """The source of all of a realisation's randomness."""
    sequence = np.random.SeedSequence(seed, spawn_key=(realisation,))
    return np.random.Generator(np.random.SFC64(sequence))


def stream_of(generator: np.random.Generator) -> Stream:
    """A stream that goes on from where `generator` has got to."""
    return np.array(generator.bit_generator.state["state"]["state"], dtype=np.uint64)


def generator_from(stream: Stream) -> np.random.Generator:
    """A numpy generator that is seeded by a stream, and independent of it."""
    branch(stream, seed := np.zeros((1, 4), np.uint64))
    source = np.random.SFC64(_ANY_SEED)
    source.state = {**source.state, "state": {"state": seed[0]}}  # type: ignore[typeddict-item]
    return np.random.Generator(source)


@kernel
def _step(a: np.uint64, b: np.uint64, c: np.uint64, counter: np.uint64) -> tuple[np.uint64, ...]:
    """64 random bits, and the four words that follow."""
    result = a + b + counter
    rotated = (c << _U(24)) | (c >> _U(40))
    return result, b ^ (b >> _U(11)), c + (c << _U(3)), rotated + result, counter + _U(1)


@kernel
def bits(stream: Stream) -> np.uint64:
    """64 random bits."""
    result, stream[0], stream[1], stream[2], stream[3] = _step(
        stream[0], stream[1], stream[2], stream[3]
    )
    return result


@kernel
def fraction_of(word: np.uint64) -> float:
    """The top 53 bits as a number in [0, 1)."""
    return float(np.int64(word >> _U(11))) * 2.0**-53


@kernel
def uniform(stream: Stream) -> float:
    """Uniform on [0, 1)."""
    return fraction_of(bits(stream))


@kernel
def step_lanes(lanes: Stream) -> None:
    """Draw four words from each of `LANES` streams at once, on vector registers.

    The streams' states are the first four runs of `LANES` words, and the draws the next four.
    """
    for lane in range(LANES):
        a, b, c, counter = (
            lanes[lane],
            lanes[LANES + lane],
            lanes[2 * LANES + lane],
            lanes[3 * LANES + lane],
        )
        lanes[4 * LANES + lane], a, b, c, counter = _step(a, b, c, counter)
        lanes[5 * LANES + lane], a, b, c, counter = _step(a, b, c, counter)
        lanes[6 * LANES + lane], a, b, c, counter = _step(a, b, c, counter)
        lanes[7 * LANES + lane], a, b, c, counter = _step(a, b, c, counter)
        lanes[lane], lanes[LANES + lane], lanes[2 * LANES + lane], lanes[3 * LANES + lane] = (
            a,
            b,
            c,
            counter,
        )


@entry
def seed_lanes(stream: Stream, lanes: Stream) -> None:
    """Seed independent streams for `step_lanes`."""
    for place in range(4 * LANES):
        lanes[place] = bits(stream) if place < 3 * LANES else _U(1)
    for _ in range(3):
        step_lanes(lanes)


@entry
def branch(stream: Stream, branches: Stream) -> None:
    """Seed an independent stream in each row of `branches`."""
    for row in range(len(branches)):
        for word in range(3):
            branches[row, word] = bits(stream)
        branches[row, 3] = 1
        for _ in range(12):
            bits(branches[row])


def _ziggurat(
    edge: float, tail: float, height: Callable[[float], float], inverse: Callable[[float], float]
) -> tuple[Floats, Floats]:
    """The widths and heights of 256 layers of equal area (Marsaglia & Tsang 2000)."""
    area = edge * height(edge) + tail
    widths = [area / height(edge), edge]
    while len(widths) < 256:
        widths.append(inverse(height(widths[-1]) + area / widths[-1]))
    widths.append(0.0)
    return np.array(widths), np.array([height(width) for width in widths])


_EXP_EDGE, _NORMAL_EDGE = 7.69711747013105, 3.654152885361009
_EXP_WIDTH, _EXP_HEIGHT = _ziggurat(
    _EXP_EDGE, math.exp(-_EXP_EDGE), lambda x: math.exp(-x), lambda y: -math.log(y)
)
_NORMAL_WIDTH, _NORMAL_HEIGHT = _ziggurat(
    _NORMAL_EDGE,
    math.sqrt(math.pi / 2) * math.erfc(_NORMAL_EDGE / math.sqrt(2)),
    lambda x: math.exp(-x * x / 2),
    lambda y: math.sqrt(-2 * math.log(y)),
)


@kernel
def exponential(stream: Stream) -> float:
    """Exponential with mean 1."""
    return exponential_of(bits(stream), stream)


@kernel
def exponential_of(word: np.uint64, stream: Stream) -> float:
    """The same from a random word, drawing more only once in fifty times."""
    while True:
        layer = word & _U(255)
        x = fraction_of(word) * _EXP_WIDTH[layer]
        if x < _EXP_WIDTH[layer + _U(1)]:
            return x
        if layer == 0:
            return _EXP_EDGE - math.log(1 - uniform(stream))
        below, above = _EXP_HEIGHT[layer], _EXP_HEIGHT[layer + _U(1)]
        if below + uniform(stream) * (above - below) < math.exp(-x):
            return x
        word = bits(stream)


@kernel
def normal(stream: Stream) -> float:
    """Standard normal."""
    while True:
        word = bits(stream)
        layer = word & _U(255)
        x = (2 * fraction_of(word) - 1) * _NORMAL_WIDTH[layer]
        if abs(x) < _NORMAL_WIDTH[layer + _U(1)]:
            return x
        if layer == 0:
            return math.copysign(_normal_tail(stream), x)
        below, above = _NORMAL_HEIGHT[layer], _NORMAL_HEIGHT[layer + _U(1)]
        if below + uniform(stream) * (above - below) < math.exp(-x * x / 2):
            return x


@routine
def _normal_tail(stream: Stream) -> float:
    while True:
        beyond = exponential(stream) / _NORMAL_EDGE
        if 2 * exponential(stream) > beyond * beyond:
            return _NORMAL_EDGE + beyond


@routine
def _log_gamma(stream: Stream, shape: float) -> float:
    """The logarithm of a gamma variate, which for a small shape would itself underflow."""
    boost = -exponential(stream) / shape if shape < 1 else 0.0
    d = (shape + 1 if shape < 1 else shape) - 1 / 3
    while True:
        z = normal(stream)
        v = (1 + z / math.sqrt(9 * d)) ** 3
        if v > 0 and -exponential(stream) < z * z / 2 + d * (1 - v + math.log(v)):
            return math.log(d * v) + boost


@routine
def beta(stream: Stream, a: float, b: float) -> float:
    """Beta with shapes a and b."""
    return 1 / (1 + math.exp(min(_log_gamma(stream, b) - _log_gamma(stream, a), 700.0)))


@kernel
def binomial(stream: Stream, trials: float, chance: float) -> float:
    """Binomial: exact when either outcome is rare, and otherwise a rounded normal."""
    rare = min(chance, 1 - chance)
    if rare <= 0 or trials <= 0:
        count = 0.0
    elif trials * rare < FEW:
        count, term = 0.0, math.exp(trials * math.log1p(-rare))
        left = uniform(stream) - term
        while left > 0 and term > 0 and count < trials:
            term *= (trials - count) / (count + 1) * rare / (1 - rare)
            count += 1
            left -= term
    else:
        # Rounding itself adds a variance of 1/12.
        deviation = math.sqrt(trials * rare * (1 - rare) - 1 / 12)
        count = min(max(np.rint(trials * rare + deviation * normal(stream)), 0.0), trials)
    return count if chance <= 0.5 else trials - count
