"""One organism's feeding and respiration over a leap.

Small meals are summed into one draw with their mean and variance, and so are the steps of
respiration. A large meal, which adds more than `accuracy` of the weight, stays a jump.
Rates are taken at the midpoint of the way, so the error is of second order in the leap.
"""

import math
from typing import NamedTuple

from abm.arrays import Floats, Record, Records
from abm.biology.parameters import Biology
from abm.engine.fields.rates import Position, draw_efficiency, field, locate
from abm.engine.numerics.random import Stream, poisson, positive, uniform
from abm.engine.population.state import GAIN, LARGE_MEALS, LOSS, MEALS, SPREAD
from abm.jit import kernel, routine, signed, unsigned
from abm.processes.maturation import kept_for_growth


class Environment(NamedTuple):
    """What an organism grows in."""

    constants: Records
    biology: Biology
    fields: Floats
    food: Floats  # [species, node]: biomass
    large_meals: (
        Floats  # [species, nodes below the predator]: large meals for each unit of that biomass
    )


@kernel
def grow(
    environment: Environment,
    which: int,
    log_maturity: float,
    weight: float,
    duration: float,
    stream: Stream,
) -> tuple[float, float, float]:
    """The weight gained, the weight lost, and the number of events that they stand for."""
    fields, constants, points = (
        environment.fields,
        environment.constants[0],
        environment.biology.points,
    )
    species = environment.biology.species[unsigned(which)]
    gained, lost, events = 0.0, 0.0, 0.0
    while True:
        x = math.log(weight)
        position = locate(fields, constants, x)
        pace = field(fields, GAIN, which, position) - field(fields, LOSS, which, position)
        pace *= kept_for_growth(species, points, x, log_maturity)
        halfway = locate(fields, constants, x + pace * duration / 2)
        hazard, chance = field(fields, LARGE_MEALS, which, halfway), uniform(stream)
        quiet = duration
        if chance < hazard * duration:  # otherwise there is surely none, and no need for a log
            quiet = min(-math.log1p(-chance) / hazard, duration)
        gain, loss, count = _small_changes(
            environment, species, which, log_maturity, x, pace, quiet, stream
        )
        gain, loss = gain * weight, loss * weight
        weight += gain - loss
        gained, lost, events = gained + gain, lost + loss, events + count
        if quiet == duration or not 0 < weight < species["max_weight"]:
            return gained, lost, events
        meal = weight * _large_meal(environment, which, halfway, stream)
        meal *= kept_for_growth(species, points, math.log(weight), log_maturity)
        weight, gained, events = weight + meal, gained + meal, events + 1
        duration -= quiet


@kernel
def _small_changes(
    environment: Environment,
    species: Record,
    which: int,
    log_maturity: float,
    x: float,
    pace: float,
    duration: float,
    stream: Stream,
) -> tuple[float, float, float]:
    """`grow` between large meals, as shares of the weight e^x, which starts to change at `pace`."""
    fields, half = environment.fields, pace * duration / 2
    position = locate(fields, environment.constants[0], x + half)
    kept = kept_for_growth(species, environment.biology.points, x + half, log_maturity)
    gaining = kept * field(fields, GAIN, which, position) * duration
    losing = kept * field(fields, LOSS, which, position) * duration
    # An early lead compounds, as growth depends on weight. This is its effect on the variance.
    lead = gaining + ((gaining - losing) / half - 2 if half != 0 else 0.0)
    compounding = 1 + min(max(lead, -0.5), 1.0)
    size = 1 + half * (1 + half * 2 / 3)  # the mean weight on the way
    variance = (kept * size) ** 2 * field(fields, SPREAD, which, position) * duration
    gain = positive(stream, gaining * size, variance * compounding)
    meals = field(fields, MEALS, which, position) * duration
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
def _large_meal(environment: Environment, which: int, position: Position, stream: Stream) -> float:
    """What one large meal adds before any goes to eggs, as a share of the weight."""
    node, share = signed(position[0]), position[1]
    above = share * environment.fields[LARGE_MEALS, which, node + 1]
    if uniform(stream) * field(environment.fields, LARGE_MEALS, which, position) < above:
        node += 1
    reach = min(node + 1, environment.large_meals.shape[1])
    total = 0.0
    for below in range(reach):
        total += environment.large_meals[which, below] * environment.food[which, node - below]
    left, below = uniform(stream) * total, 0
    while below < reach - 1:
        left -= environment.large_meals[which, below] * environment.food[which, node - below]
        if left < 0:
            break
        below += 1
    y = abs(below + uniform(stream) - 0.5) * environment.constants[0]["field_spacing"]
    return draw_efficiency(environment.biology.species[which], stream) * math.exp(-y)
