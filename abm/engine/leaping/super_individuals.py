"""Leaps for super-individuals: agents that each stand for many organisms (Scheffer et al. 1995).

Such an agent follows the path of one of its members, so growth keeps its spread. It meets the rest
of the community through the fields: it feeds on their biomass, and loses members to predators.
"""

import math

import numpy as np

from abm.arrays import Floats, Record, Records
from abm.engine.exact.events import BORN, EATEN, GROWN, RECRUITED
from abm.engine.fields.rates import field, locate, own_rate
from abm.engine.leaping.growth import Environment, grow
from abm.engine.leaping.growth_step import RESPIRED, Block, add_task, grown_until, growth_step
from abm.engine.leaping.resampling import resample
from abm.engine.numerics.random import binomial, borrowed, uniform
from abm.engine.population import state as names
from abm.engine.population.budget import Budget
from abm.engine.population.plan import Plan
from abm.engine.population.rows import add_row, tags_of, within_range
from abm.engine.population.start import draw_maturities
from abm.engine.population.state import State, record
from abm.engine.population.workspace import Workspace
from abm.jit import entry, kernel, signed
from abm.processes.maturation import kept_for_growth
from abm.processes.reproduction import egg_survival, egg_weight
from abm.tables import COUNT, MASS, NOBODY

NEWCOMER = record(
    floats="birth_time weight maturity_weight multiplicity", integers="cause species parent"
)


def leap(budget: Budget, space: Workspace, environment: Environment, until: float) -> None:
    """Take everybody, and those born on the way, to the time `until`."""
    plan, status = space.plan, space.status
    start, rows = status["time"], status["rows"]
    clutches = np.zeros(rows)
    growth_step(space, environment, until, _live_block, clutches)
    status["grown_until"] = until
    with borrowed(space.state.random) as generator:
        eggs = _eggs(plan, budget, space.state, clutches, until - start, generator)
        newcomers = np.concatenate(
            [np.zeros(0, NEWCOMER), *eggs, *_recruits(plan, budget, until - start, generator)],
            dtype=NEWCOMER,
        )
    if len(newcomers):
        newcomers["birth_time"] += start
        status["stale_index"] = False  # the index is not needed
        space.make_room(len(newcomers), len(newcomers) * (len(plan.birth_tags) > 0))
        _admit(space.state, newcomers)
        growth_step(space, environment, until, _live_block, np.zeros(status["rows"]))
    status["time"] = until
    resample(budget, space)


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
    budget: Budget,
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
        egg = math.log(egg_weight(species, species["log_maturity"]))
        node, _ = locate(state.fields, state.constants[0], egg)
        cells = state.fields[names.GAIN, which, node] * duration / budget.width
        brood = _arrivals(budget.each * min(0.25 + cells, 8), mean, duration, generator)
        parents = parents[np.searchsorted(laid, laid[-1] * generator.random(len(brood)))]
        brood["cause"], brood["species"] = BORN, which
        brood["multiplicity"] *= species["clutch_size"]
        brood["parent"] = population.identity[parents]
        brood["maturity_weight"] = population.origin["maturity_weight"][parents]
        brood["weight"] = egg_weight(species, population.origin["log_maturity"][parents])
        broods.append(brood)
    return broods


def _recruits(
    plan: Plan, budget: Budget, duration: float, generator: np.random.Generator
) -> list[Records]:
    if (recruitment := plan.scenario.recruitment) is None:
        return []
    weights, groups = plan.recruit_weights, []
    for which in np.flatnonzero(plan.shares):
        mean = recruitment.rate * plan.scenario.volume * duration * plan.shares[which]
        group = _arrivals(budget.most_for(weights), mean, duration, generator)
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
        add_row(state, new["cause"], time, *traits, new["parent"], new["multiplicity"])


@entry
def _live_block(
    state: State,
    environment: Environment,
    block: Block,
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
            gain, laid, fate = _live(state, environment, block, row, step)
            gained, left = gained + gain, left - step
            clutches[row] += laid
        gone = fate != NOBODY or not within_range(state, which, population.weight[row])
        if gone or tags_of(state, row):
            posted = add_task(block, posted, row, before, gained, until)
            block.tasks[posted - 1]["fate"] = fate
    return posted


@kernel
def _own_step(state: State, row: int, left: float) -> float:
    """The small grow fastest, so each agent divides the leap as finely as it needs."""
    population, fields, constants = state.population, state.fields, state.constants[0]
    which, x = signed(population.species[row]), math.log(population.weight[row])
    position = locate(fields, constants, x)
    pace = field(fields, names.GAIN, which, position) + field(fields, names.LOSS, which, position)
    if pace * left > constants["accuracy"]:
        species, log_maturity = state.biology.species[which], population.origin[row]["log_maturity"]
        pace *= kept_for_growth(species, state.biology.points, x, log_maturity)
    return left / max(np.ceil(pace * left / constants["accuracy"]), 1.0)


@kernel
def _live(
    state: State, environment: Environment, block: Block, row: int, duration: float
) -> tuple[float, float, int]:
    """One agent's own step. Returns its gain, its clutches, and its fate if no member is left."""
    population, biology, fields = state.population, state.biology, state.fields
    which, weight = signed(population.species[row]), population.weight[row]
    many, log_maturity = population.multiplicity[row], population.origin[row]["log_maturity"]
    gain, loss, events = grow(environment, which, log_maturity, weight, duration, block.stream)
    halfway = weight + (gain - loss) / 2
    x = math.log(halfway)
    position = locate(fields, state.constants[0], x)
    # Being eaten comes first among the hazards, and then each row of `Biology.rates`.
    hazards, kinds, laid = block.hazards, biology.rates, 0.0
    hazard = hazards[0] = field(fields, names.EATEN, which, position)
    for kind in range(len(kinds)):
        effect, hazards[kind + 1] = kinds[kind, 0]["effect"], 0.0
        if effect >= names.REMOVE:
            rate = own_rate(biology, fields, kind, which, x, position, log_maturity)
            if effect == names.REMOVE:
                hazard, hazards[kind + 1] = hazard + rate, rate
            else:
                laid += rate
    chance = -math.expm1(-hazard * duration)
    laid *= many * (chance / hazard if chance > 0 else duration)
    dead = binomial(block.stream, many, chance)

    fed = many - dead / 2  # the dead have lived through half of the step
    block.ledger[which, GROWN, MASS] += fed * gain
    block.ledger[which, RESPIRED, MASS] -= fed * loss
    block.events[which] += fed * events + dead
    if dead == many:  # the last to die are booked with the agent, under one cause
        population.weight[row] = halfway
        left, kind = uniform(block.stream) * hazard - hazards[0], -1
        while left >= 0 and kind < len(kinds) - 1:
            left, kind = left - hazards[kind + 2], kind + 1
        return gain / 2, laid, EATEN if kind < 0 else kinds[kind, 0]["cause"]
    population.weight[row] = max(weight + gain - loss, 1e-300)
    population.multiplicity[row] = many - dead
    for place in range(len(kinds) + 1):
        if dead > 0 and hazards[place] > 0:
            remaining = 0.0
            for later in range(place, len(kinds) + 1):
                remaining += hazards[later]
            these = binomial(block.stream, dead, hazards[place] / remaining)
            cause = kinds[place - 1, 0]["cause"] if place else EATEN
            block.ledger[which, cause, COUNT] -= these
            block.ledger[which, cause, MASS] -= these * halfway
            dead -= these
    return gain, laid, NOBODY
