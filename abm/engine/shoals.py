"""Leaps for agents that each stand for many organisms.

Such an agent follows the path of one of its members, so growth keeps its spread. It meets the rest
of the community through the fields: it feeds on their biomass, and loses members to predators.
"""

import math

import numpy as np

from abm.arrays import Floats, Record, Records
from abm.engine import state as names
from abm.engine.beginning import draw_maturities
from abm.engine.events import BORN, DIED, EATEN, FISHED, GROWN, RECRUITED, RESPIRED, STARVED
from abm.engine.growth import Waters, grow
from abm.engine.plan import Plan
from abm.engine.population import enrol, tags_of, within_range
from abm.engine.random import binomial, borrowed, uniform
from abm.engine.rates import field, kept_for_growth, locate, own_rate
from abm.engine.resampling import Quota
from abm.engine.state import COUNT, MASS, State, record
from abm.engine.sweep import Share, grown_until, post, sweep
from abm.engine.workspace import Workspace
from abm.jit import entry, kernel, signed
from abm.processes.reproduction import egg_survival, egg_weight
from abm.tables import NOBODY

NEWCOMER = record(
    floats="birth_time weight maturity_weight multiplicity", integers="cause species parent"
)
_CAUSES = (EATEN, DIED, STARVED, FISHED)


def leap(plan: Plan, quota: Quota, space: Workspace, waters: Waters, until: float) -> None:
    """Take everybody, and those born on the way, to the time `until`."""
    clock = space.state.clock[0]
    start, rows = clock["time"], clock["rows"]
    clutches = np.zeros(rows)
    sweep(space, waters, until, _live_block, clutches)
    clock["grown_until"] = until
    with borrowed(space.state.random) as generator:
        eggs = _eggs(plan, quota, space.state, clutches, until - start, generator)
        newcomers = np.concatenate(
            [np.zeros(0, NEWCOMER), *eggs, *_recruits(plan, quota, until - start, generator)],
            dtype=NEWCOMER,
        )
    if len(newcomers):
        newcomers["birth_time"] += start
        clock["cramped"] = False  # the index is not needed
        space.make_room(len(newcomers), len(newcomers) * (len(plan.birth_tags) > 0))
        _admit(space.state, newcomers)
        sweep(space, waters, until, _live_block, np.zeros(clock["rows"]))
    clock["time"] = until
    quota.resample(space)


def _arrivals(
    agents: float, mean: float, duration: float, generator: np.random.Generator
) -> Records:
    """A Poisson number of arrivals, as at most `agents` agents spread evenly over the leap."""
    total = float(generator.poisson(mean)) if mean < 1e15 else round(mean)
    size = int(min(total, math.ceil(agents)))
    newcomers = np.zeros(size, NEWCOMER)
    if size:
        newcomers["multiplicity"] = total // size + (np.arange(size) < total % size)
        newcomers["birth_time"] = (
            (generator.permutation(size) + generator.random(size)) / size * duration
        )
    return newcomers


def _eggs(
    plan: Plan,
    quota: Quota,
    state: State,
    clutches: Floats,
    duration: float,
    generator: np.random.Generator,
) -> list[Records]:
    population, broods = state.population, []
    layers = np.flatnonzero(clutches > 0)
    kinds = population.species[layers]
    for which in np.flatnonzero(np.bincount(kinds)):
        species: Record = plan.biology.species[which]
        parents = layers[kinds == which]
        laid = np.cumsum(clutches[parents])
        rate = laid[-1] * species["clutch_size"] / (duration * plan.scenario.volume)
        mean = laid[-1] * egg_survival(rate, species["max_recruitment"])
        # Enough agents to fill the cells that the eggs grow through before the next leap.
        cells = state.fields[names.GAIN, which, plan.egg_nodes[which]] * duration / quota.width
        brood = _arrivals(quota.each * min(0.25 + cells, 8), mean, duration, generator)
        parents = parents[np.searchsorted(laid, laid[-1] * generator.random(len(brood)))]
        brood["cause"], brood["species"] = BORN, which
        brood["multiplicity"] *= species["clutch_size"]
        brood["parent"] = population.identity[parents]
        brood["maturity_weight"] = population.origin["maturity_weight"][parents]
        brood["weight"] = egg_weight(species, population.origin["log_maturity"][parents])
        broods.append(brood)
    return broods


def _recruits(
    plan: Plan, quota: Quota, duration: float, generator: np.random.Generator
) -> list[Records]:
    if (recruitment := plan.scenario.recruitment) is None:
        return []
    weights, groups = plan.recruit_weights, []
    for which in np.flatnonzero(plan.shares):
        mean = recruitment.rate * plan.scenario.volume * duration * plan.shares[which]
        group = _arrivals(quota.most_for(weights), mean, duration, generator)
        group["cause"], group["species"], group["parent"] = RECRUITED, which, NOBODY
        group["weight"] = weights.quantile(generator.random(len(group)))
        species = plan.biology.species[which]
        group["maturity_weight"] = draw_maturities(plan, species, len(group), generator)
        groups.append(group)
    return groups


@entry
def _admit(state: State, newcomers: Records) -> None:
    for place in range(len(newcomers)):
        new = newcomers[place]
        time, traits = new["birth_time"], (new["species"], new["weight"], new["maturity_weight"])
        enrol(state, new["cause"], time, *traits, new["parent"], new["multiplicity"])


@entry
def _live_block(
    state: State,
    waters: Waters,
    share: Share,
    start: int,
    stop: int,
    until: float,
    clutches: Floats,
) -> int:
    """Grow and thin the agents of one block, and note the clutches that each is expected to lay."""
    population, posted = state.population, 0
    for row in range(start, stop):
        before, which = population.weight[row], signed(population.species[row])
        left = until - grown_until(state, row)
        if before == 0 or left <= 0:
            continue
        gained, fate = 0.0, NOBODY
        while left > 0 and fate == NOBODY and within_range(state, which, population.weight[row]):
            step = _own_step(state, row, left)
            gain, laid, fate = _live(state, waters, share, row, step)
            gained, left = gained + gain, left - step
            clutches[row] += laid
        gone = fate != NOBODY or not within_range(state, which, population.weight[row])
        if gone or tags_of(state, row):
            posted = post(share, posted, row, before, gained, until)
            share.errands[posted - 1]["fate"] = fate
    return posted


@kernel
def _own_step(state: State, row: int, left: float) -> float:
    """The small grow fastest, so each agent divides the leap as finely as it needs."""
    population, fields, rules = state.population, state.fields, state.rules[0]
    which, x = signed(population.species[row]), math.log(population.weight[row])
    spot = locate(fields, rules, x)
    pace = field(fields, names.GAIN, which, spot) + field(fields, names.LOSS, which, spot)
    if pace * left > rules["accuracy"]:
        species, log_maturity = state.biology.species[which], population.origin[row]["log_maturity"]
        pace *= kept_for_growth(species, state.biology.points, x, log_maturity)
    return left / max(np.ceil(pace * left / rules["accuracy"]), 1.0)


@kernel
def _live(
    state: State, waters: Waters, share: Share, row: int, duration: float
) -> tuple[float, float, int]:
    """One agent's own step. Returns its gain, its clutches, and its fate if no member is left."""
    population, biology, fields = state.population, state.biology, state.fields
    which, weight = signed(population.species[row]), population.weight[row]
    many, log_maturity = population.multiplicity[row], population.origin[row]["log_maturity"]
    gain, loss, events = grow(waters, which, log_maturity, weight, duration, share.stream)
    halfway = weight + (gain - loss) / 2
    x = math.log(halfway)
    spot = locate(fields, state.rules[0], x)
    hazards = (
        field(fields, names.EATEN, which, spot),
        own_rate(biology, fields, names.DIE, which, x, spot, log_maturity),
        own_rate(biology, fields, names.STARVE, which, x, spot, log_maturity),
        own_rate(biology, fields, names.FISH, which, x, spot, log_maturity),
    )
    hazard = hazards[0] + hazards[1] + hazards[2] + hazards[3]
    chance = -math.expm1(-hazard * duration)
    laid = own_rate(biology, fields, names.LAY, which, x, spot, log_maturity)
    laid *= many * (chance / hazard if chance > 0 else duration)
    dead = binomial(share.stream, many, chance)

    fed = many - dead / 2  # the dead have lived through half of the step
    share.ledger[which, GROWN, MASS] += fed * gain
    share.ledger[which, RESPIRED, MASS] -= fed * loss
    share.events[which] += fed * events + dead
    if dead == many:  # the last to die are booked with the agent, under one cause
        population.weight[row] = halfway
        luck, cause = uniform(share.stream) * hazard, 0
        while cause < 3 and luck >= hazards[cause]:
            luck, cause = luck - hazards[cause], cause + 1
        return gain / 2, laid, _CAUSES[cause]
    population.weight[row] = max(weight + gain - loss, 1e-300)
    population.multiplicity[row] = many - dead
    remaining = (hazard, hazards[1] + hazards[2] + hazards[3], hazards[2] + hazards[3], hazards[3])
    for cause in range(4):
        if dead > 0 and hazards[cause] > 0:
            these = binomial(share.stream, dead, hazards[cause] / remaining[cause])
            share.ledger[which, _CAUSES[cause], COUNT] -= these
            share.ledger[which, _CAUSES[cause], MASS] -= these * halfway
            dead -= these
    return gain, laid, NOBODY
