"""The state of a realisation at time 0."""

from collections.abc import Iterator

import numpy as np

from abm.arrays import Floats, Integers
from abm.biology.power_law import PowerLaw
from abm.biology.start import Listed, Stock
from abm.engine.numerics.random import LANES, generator_for, seed_lanes, stream_of
from abm.engine.population.heredity import assign, found_all, reflected
from abm.engine.population.layout import first_heredity
from abm.engine.population.plan import Plan
from abm.engine.population.state import (
    HEADROOM,
    LOG_ENTRY,
    STATUS,
    Channels,
    Index,
    State,
    blank_population,
)
from abm.scenario.traits import MATURITY
from abm.tables import CAUSES, NOBODY

BATCH = 2**18  # organisms are drawn this many at a time, to keep temporary arrays small


def initial_agents(plan: Plan) -> int:
    """The number of rows that the initial population takes, or a little more."""
    if budget := plan.budget:
        drawn = sum(min(stock.count, budget.most_for(stock.weights)) for stock in plan.stocks)
    else:
        drawn = sum(stock.count for stock in plan.stocks)
    listed = sum(int(_pieces(plan, part).sum()) for part in plan.listed)
    return drawn + listed + plan.draws.most_agents()


def _pieces(plan: Plan, part: Listed) -> Integers:
    """How many agents each listed row becomes. Every one of them has its own draw of traits."""
    if not plan.budget:
        return part.multiplicity.astype(np.int64)
    rows = sum(len(one.weight) for one in plan.listed)
    most = max(plan.budget.agents // max(rows, 1), 1) if plan.scenario.trait_names() else 1
    return np.minimum(part.multiplicity, most).astype(np.int64)


def first_state(
    plan: Plan, channels: Channels, fields: Floats, levels: Floats, seed: int, realisation: int
) -> State:
    """Draw the initial population. Its classes are still to be laid out."""
    scenario, generator = plan.scenario, generator_for(seed, realisation)
    size = initial_agents(plan)
    constants, status = _copy(plan.constants), np.zeros(1, STATUS)
    constants["salt"] = generator.bit_generator.random_raw() >> 1
    population = blank_population(size, *plan.columns)
    rows, given = 0, []
    for part in _organisms(plan, realisation, generator):
        span = slice(rows, rows := rows + len(part.weight))
        population.weight[span] = np.maximum(part.weight, scenario.weights[0])
        population.species[span], population.multiplicity[span] = part.species, part.multiplicity
        population.identity[span] = np.arange(span.start, span.stop)
        origin = population.origin[span]
        origin["birth_time"], origin["parent"] = part.birth_time, NOBODY
        origin["maturity_weight"] = part.maturity_weight
        given += [(name, span, values) for name, values in part.traits.items()]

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
    budgets = (2 + len(plan.biology.rates)) * int(constants[0]["own_budgets"]), *fields.shape[1:]
    state = State(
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
        first_heredity(plan.genetics, plan.columns, budgets),
    )
    if constants[0]["has_traits"]:
        found_all(state)
        for name, span, values in given:
            _give(state, plan.genetics.names.index(name), np.arange(span.start, span.stop), values)
    return state


def _give(state: State, trait: int, rows: Integers, values: Floats) -> None:
    """Set the traits that were given, in those whose species has them.

    They are taken for a population of their own, whose mean genetic value is their mean.
    """
    laws = state.heredity.laws[state.population.species[rows], trait]
    own = (laws["is_on"] == 1) & ~np.isnan(values)
    rows, laws = rows[own], laws[own]
    values = np.clip(values[own], np.exp(laws["low"]), np.exp(laws["high"]))
    species, many = state.population.species[rows], state.population.multiplicity[rows]
    means = (
        np.bincount(species, many * np.log(values))[species] / np.bincount(species, many)[species]
    )
    assign(state, trait, rows, values, means - laws["centre"])


def _copy(array: np.ndarray) -> np.ndarray:
    """By its bytes, since numpy copies records a field at a time."""
    return array.view(np.uint8).copy().view(array.dtype)


def _organisms(plan: Plan, realisation: int, generator: np.random.Generator) -> Iterator[Listed]:
    for stock in plan.stocks:
        species = plan.biology.species[stock.species]
        for weight, multiplicity in _draws(plan, stock, generator):
            maturity = draw_maturities(plan, stock.species, len(weight), generator)
            weight = weight * (maturity if stock.relative else 1)
            weight = np.minimum(weight, np.nextafter(species["max_weight"], 0))
            same = np.ones(len(weight), int)
            traits = {name: value * same for name, value in stock.traits.items()}
            yield Listed(stock.species * same, weight, maturity, 0.0 * same, multiplicity, traits)
    for part in plan.listed:
        if plan.scenario.traits:
            own = plan.biology.species["maturity_weight"][part.species]
            part = part._replace(
                maturity_weight=np.where(np.isnan(part.maturity_weight), own, part.maturity_weight)
            )
        pieces = _pieces(plan, part)
        rows = np.repeat(np.arange(len(pieces)), pieces)
        each, extra = np.divmod(part.multiplicity, np.maximum(pieces, 1))
        ranks = np.arange(len(rows)) - (np.cumsum(pieces) - pieces)[rows]
        part = part.at(rows)._replace(multiplicity=each[rows] + (ranks < extra[rows]))
        yield _with_maturities(plan, part, generator)
    for part in plan.draws.organisms(realisation, generator):
        tops = np.nextafter(plan.biology.species["max_weight"], 0)
        part.weight[:] = np.minimum(part.weight, tops[part.species])
        yield _with_maturities(plan, part, generator)


def _with_maturities(plan: Plan, part: Listed, generator: np.random.Generator) -> Listed:
    """Keeps the maturity weights that were given, where they can vary, and draws the others."""
    varies = (plan.genetics.laws["is_on"][:, 0] == 1) | (plan.scenario.traits is not None)
    given = np.where(varies[part.species], part.maturity_weight, np.nan)
    if not plan.scenario.traits:  # a stored run's may lie beyond this scenario's bounds
        ends = (np.exp(plan.biology.species[f"log_maturity_{end}"]) for end in ("low", "high"))
        given = np.clip(given, *(end[part.species] for end in ends))
    maturity = given.copy()
    for which in np.unique(part.species):
        own = (part.species == which) & np.isnan(given)
        maturity[own] = draw_maturities(plan, which, own.sum(), generator)
    return part._replace(maturity_weight=maturity, traits={**part.traits, MATURITY: given})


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


def draw_maturities(plan: Plan, which: int, size: int, generator: np.random.Generator) -> Floats:
    """Maturity weights for newcomers to a species, or to a class of a continuous trait."""
    species, law = plan.biology.species[which], plan.genetics.laws[which, 0]
    if (traits := plan.scenario.traits) is None:
        if spread := np.hypot(law["genetic_sd"], law["own_sd"]):
            return np.exp(
                reflected(generator.normal(law["centre"], spread, size), law["low"], law["high"])
            )
        return np.full(size, species["maturity_weight"])
    low, high = np.exp([species["log_maturity_low"], species["log_maturity_high"]])
    return PowerLaw(low, high, traits.exponent).quantile(generator.random(size))
