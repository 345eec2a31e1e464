"""The state of a realisation at time 0."""

from collections.abc import Iterator

import numpy as np

from abm.arrays import Floats, Record
from abm.biology.power_law import PowerLaw
from abm.biology.start import Listed, Stock
from abm.engine.numerics.random import LANES, generator_for, seed_lanes, stream_of
from abm.engine.population.plan import Plan
from abm.engine.population.state import (
    HEADROOM,
    LOG_ENTRY,
    POPULATION_TYPES,
    STATUS,
    Channels,
    Index,
    Population,
    State,
)
from abm.tables import CAUSES, NOBODY

BATCH = 2**18  # organisms are drawn this many at a time, to keep temporary arrays small


def initial_agents(plan: Plan) -> int:
    """The number of rows that the initial population takes, or a little more."""
    if budget := plan.budget:
        drawn = sum(min(stock.count, budget.most_for(stock.weights)) for stock in plan.stocks)
        listed = sum(len(part.weight) for part in plan.listed)
    else:
        drawn = sum(stock.count for stock in plan.stocks)
        listed = sum(int(part.multiplicity.sum()) for part in plan.listed)
    return drawn + listed + plan.draws.most_agents()


def first_state(
    plan: Plan, channels: Channels, fields: Floats, levels: Floats, seed: int, realisation: int
) -> State:
    """Draw the initial population. Its classes are still to be laid out."""
    scenario, generator = plan.scenario, generator_for(seed, realisation)
    size = initial_agents(plan)
    constants, status = _copy(plan.constants), np.zeros(1, STATUS)
    constants["salt"] = generator.bit_generator.random_raw() >> 1
    population = Population(*(np.zeros(size + size // 8 + 256, kind) for kind in POPULATION_TYPES))
    rows = 0
    for part in _organisms(plan, realisation, generator):
        span = slice(rows, rows := rows + len(part.weight))
        population.weight[span] = np.maximum(part.weight, scenario.weights[0])
        population.species[span], population.multiplicity[span] = part.species, part.multiplicity
        population.identity[span] = np.arange(span.start, span.stop)
        origin = population.origin[span]
        origin["birth_time"], origin["parent"] = part.birth_time, NOBODY
        origin["maturity_weight"] = part.maturity_weight

    now = status[0]
    now["rows"] = now["alive"] = now["next_id"] = rows
    now["stale_index"] = now["pending"] = True
    now["tagged_until"] = now["reported_until"] = -np.inf
    if scenario.nursery:
        weight, rule = population.weight, constants[0]
        nursed = (weight >= rule["nursery_low"]) & (weight < rule["nursery_high"])
        now["nursery_size"] = population.multiplicity[nursed].sum()
    species, stream = len(plan.species_names), stream_of(generator)
    seed_lanes(stream, lanes := np.zeros(8 * LANES, np.uint64))
    return State(
        status,
        constants,
        stream,
        lanes,
        population,
        Index(plan.intervals, plan.first_class, _copy(plan.classes), np.zeros(0, np.uint32)),
        Channels._make([*map(_copy, channels[:-3]), *channels[-3:]]),
        plan.biology,
        plan.arrivals,
        plan.recruit_shares.copy(),
        fields.copy(),
        levels,
        np.zeros((species, CAUSES, 2)),
        np.zeros(species),
        np.zeros(HEADROOM, LOG_ENTRY),
        plan.birth_tags,
    )


def _copy(array: np.ndarray) -> np.ndarray:
    """By its bytes, since numpy copies records a field at a time."""
    return array.view(np.uint8).copy().view(array.dtype)


def _organisms(plan: Plan, realisation: int, generator: np.random.Generator) -> Iterator[Listed]:
    shared = plan.scenario.run.agents is not None
    for stock in plan.stocks:
        species = plan.biology.species[stock.species]
        for weight, multiplicity in _draws(plan, stock, generator):
            maturity = draw_maturities(plan, species, len(weight), generator)
            weight = weight * (maturity if stock.relative else 1)
            weight = np.minimum(weight, np.nextafter(species["max_weight"], 0))
            same = np.ones(len(weight), int)
            yield Listed(stock.species * same, weight, maturity, 0.0 * same, multiplicity)
    for part in plan.listed:
        own = plan.biology.species["maturity_weight"][part.species]
        if plan.scenario.traits:
            own = np.where(np.isnan(part.maturity_weight), own, part.maturity_weight)
        part = part._replace(maturity_weight=own)
        if not shared:
            times = part.multiplicity.astype(np.int64)
            part = Listed._make(np.repeat(column, times) for column in part)
            part.multiplicity[:] = 1
        yield part
    for part in plan.draws.organisms(realisation, generator):
        for which in np.unique(part.species):
            species, own = plan.biology.species[which], part.species == which
            part.weight[own] = np.minimum(part.weight[own], np.nextafter(species["max_weight"], 0))
            own &= np.isnan(part.maturity_weight) | (plan.scenario.traits is None)
            part.maturity_weight[own] = draw_maturities(plan, species, own.sum(), generator)
        yield part


def _draws(
    plan: Plan, stock: Stock, generator: np.random.Generator
) -> Iterator[tuple[Floats, Floats]]:
    """Each agent's weight, and how many it stands for."""
    if (budget := plan.budget) and stock.count > budget.most_for(stock.weights):
        yield budget.stratified(stock.weights, float(stock.count), generator)
        return
    for done in range(0, stock.count, BATCH):
        size = min(BATCH, stock.count - done)
        yield stock.weights.quantile(generator.random(size)), np.ones(size)


def draw_maturities(
    plan: Plan, species: Record, size: int, generator: np.random.Generator
) -> Floats:
    """Maturity weights for newcomers to a species, or to a class of a continuous trait."""
    if (traits := plan.scenario.traits) is None:
        return np.full(size, species["maturity_weight"])
    low, high = np.exp([species["log_maturity_low"], species["log_maturity_high"]])
    return PowerLaw(low, high, traits.exponent).quantile(generator.random(size))
