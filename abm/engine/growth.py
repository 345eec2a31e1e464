"""One organism's feeding and respiration over a leap.

Small meals are summed into one draw with their mean and variance, and so are the steps of
respiration. A feast, which is a meal that adds more than `accuracy` of the weight, stays a jump.
Rates are taken at the midpoint of the way, so the error is of second order in the leap.
"""

import math
from typing import NamedTuple

from abm.arrays import Floats, Record, Records
from abm.engine.random import Stream, poisson, positive, uniform
from abm.engine.rates import Spot, draw_efficiency, field, kept_for_growth, locate
from abm.engine.state import FEASTS, GAIN, LOSS, MEALS, SPREAD
from abm.jit import kernel, routine, signed, unsigned
from abm.processes.biology import Biology


class Waters(NamedTuple):
    """What an organism grows in."""

    rules: Records
    biology: Biology
    fields: Floats
    food: Floats  # [species, node]: biomass
    feasts: Floats  # [species, nodes below the predator]: feasts for each unit of that biomass


@kernel
def grow(
    waters: Waters, which: int, log_maturity: float, weight: float, duration: float, stream: Stream
) -> tuple[float, float, float]:
    """The weight gained, the weight lost, and the number of events that they stand for."""
    fields, rules, points = waters.fields, waters.rules[0], waters.biology.points
    species = waters.biology.species[unsigned(which)]
    gained, lost, events = 0.0, 0.0, 0.0
    while True:
        x = math.log(weight)
        spot = locate(fields, rules, x)
        pace = field(fields, GAIN, which, spot) - field(fields, LOSS, which, spot)
        pace *= kept_for_growth(species, points, x, log_maturity)
        halfway = locate(fields, rules, x + pace * duration / 2)
        hazard, luck = field(fields, FEASTS, which, halfway), uniform(stream)
        quiet = duration
        if luck < hazard * duration:  # otherwise there is surely no feast, and no need for a log
            quiet = min(-math.log1p(-luck) / hazard, duration)
        gain, loss, count = _glide(waters, species, which, log_maturity, x, pace, quiet, stream)
        gain, loss = gain * weight, loss * weight
        weight += gain - loss
        gained, lost, events = gained + gain, lost + loss, events + count
        if quiet == duration or not 0 < weight < species["max_weight"]:
            return gained, lost, events
        feast = weight * _feast(waters, which, halfway, stream)
        feast *= kept_for_growth(species, points, math.log(weight), log_maturity)
        weight, gained, events = weight + feast, gained + feast, events + 1
        duration -= quiet


@kernel
def _glide(
    waters: Waters,
    species: Record,
    which: int,
    log_maturity: float,
    x: float,
    pace: float,
    duration: float,
    stream: Stream,
) -> tuple[float, float, float]:
    """`grow` between feasts, as shares of the weight e^x, which starts to change at `pace`."""
    fields, half = waters.fields, pace * duration / 2
    spot = locate(fields, waters.rules[0], x + half)
    kept = kept_for_growth(species, waters.biology.points, x + half, log_maturity)
    gaining = kept * field(fields, GAIN, which, spot) * duration
    losing = kept * field(fields, LOSS, which, spot) * duration
    # An early lead compounds, as growth depends on weight. This is its effect on the variance.
    lead = gaining + ((gaining - losing) / half - 2 if half != 0 else 0.0)
    compounding = 1 + min(max(lead, -0.5), 1.0)
    size = 1 + half * (1 + half * 2 / 3)  # the mean weight on the way
    variance = (kept * size) ** 2 * field(fields, SPREAD, which, spot) * duration
    gain = positive(stream, gaining * size, variance * compounding)
    meals = field(fields, MEALS, which, spot) * duration
    if losing <= 0:
        return gain, 0.0, meals
    step = species["respiration_step"]
    expected = losing / step
    if expected < 2 or step > 0.05:
        steps = poisson(stream, expected)
    else:
        steps = positive(stream, expected, expected * compounding)
    return gain, -(1 + gain / 2) * math.expm1(steps * math.log1p(-step)), meals + steps


@routine
def _feast(waters: Waters, which: int, spot: Spot, stream: Stream) -> float:
    """What one feast adds before any goes to eggs, as a share of the weight."""
    node, share = signed(spot[0]), spot[1]
    above = share * waters.fields[FEASTS, which, node + 1]
    if uniform(stream) * field(waters.fields, FEASTS, which, spot) < above:
        node += 1
    reach = min(node + 1, waters.feasts.shape[1])
    total = 0.0
    for below in range(reach):
        total += waters.feasts[which, below] * waters.food[which, node - below]
    left, below = uniform(stream) * total, 0
    while below < reach - 1:
        left -= waters.feasts[which, below] * waters.food[which, node - below]
        if left < 0:
            break
        below += 1
    y = abs(below + uniform(stream) - 0.5) * waters.rules[0]["field_spacing"]
    return draw_efficiency(waters.biology.species[which], stream) * math.exp(-y)
