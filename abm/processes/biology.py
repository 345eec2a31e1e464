"""A scenario's parameters as plain arrays, so that one compilation serves every scenario."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from abm.arrays import Floats, Records
from abm.processes import fishing, predation, reproduction
from abm.processes.arrivals import PowerLaw
from abm.processes.curves import CURVE, ROWS, points_of
from abm.processes.prescribed import PRESCRIBED
from abm.scenario import Scenario
from abm.scenario.community import Prescribed, Species
from abm.scenario.curves import Table
from abm.scenario.processes import BoxKernel, LognormalKernel

_NUMBERS = """
    max_weight share trait_width maturity_weight log_maturity log_maturity_low log_maturity_high
    search_rate search_exponent efficiency efficiency_sd plankton_interaction
    kernel_low kernel_high kernel_centre kernel_width kernel_peak max_intake intake_exponent
    spawning_rate spawning_exponent parent_mean parent_width offspring_mean offspring_width
    respiration_rate respiration_exponent activity respiration_step
    death_rate death_exponent death_maturity_exponent log_senescence senescence_exponent
    starvation_rate starvation_exponent
    maturation_steepness maturation_exponent log_asymptotic_ratio
    reproduction_efficiency egg_weight egg_exponent clutch_size max_recruitment
    catchability gear_log_weight gear_follows_maturity gear_steepness length_exponent
"""
SPECIES = np.dtype(
    [
        *((name, "f8") for name in _NUMBERS.split()),
        *((name, "i8") for name in ("kernel_shape", "maturation_shape", "gear_shape")),
        *((name, CURVE) for name in ("kernel_table", "death_table", "allocation_table")),
    ]
)
LENGTH_COEFFICIENT, LENGTH_EXPONENT = 0.01, 3.0  # w = a l^b in grams and centimetres


class Biology(NamedTuple):
    """The parameters of every process. A process that is off has a rate of 0.

    `species` has a row for each of `Scenario.all_species()`, and a last one for the members of
    reservoirs, which follow the scenario's own sections and never mature. Without a maturity
    weight, `maturity_weight` is NaN and its logarithms are 0. `share` is the part that a species
    takes of arrivals whose species is not named.
    """

    species: Records
    interaction: Floats  # θ[predator, prey], with the reservoirs' row and column
    prescribed: Records  # the plankton, if any, then the reservoirs
    points: Floats  # the points of all tables


def biology_of(scenario: Scenario) -> Biology:
    """Flatten a scenario."""
    everyone = scenario.all_species()
    tables = _Tables()
    species = np.zeros(len(everyone) + 1, SPECIES)
    for row, one in zip(species, [*everyone, Species(name="reservoir")], strict=True):
        for part in (_traits, _feeding, _upkeep, _mortality, _breeding, _gear):
            for key, value in part(scenario, one):
                row[key] = tables.add(value) if isinstance(value, Table) else value
    species[-1]["maturation_shape"] = reproduction.NEVER
    species["share"][:-1] = 1 / len(everyone)
    if traits := scenario.traits:
        edges = np.geomspace(*traits.maturity_weights, traits.classes + 1)
        logs, shares = np.log(edges), PowerLaw(*traits.maturity_weights, traits.exponent)
        species["log_maturity_low"][:-1], species["log_maturity_high"][:-1] = logs[:-1], logs[1:]
        species["trait_width"][:-1] = np.diff(logs)
        species["share"][:-1] = np.diff(shares.share_below(edges))

    interaction = np.ones((len(species), len(species)))
    shared = scenario.lookup("predation.interaction") or 0.0
    for i, predator in enumerate(everyone):
        own = predator.interaction or {}
        interaction[i, :-1] = [own.get(prey.name, shared) for prey in everyone]

    given = [part for part in (scenario.plankton, *scenario.reservoir) if part]
    prescribed = np.array([_spectrum(part, scenario.volume, tables) for part in given], PRESCRIBED)
    return Biology(species, interaction, prescribed, np.ascontiguousarray(tables.points))


class _Tables:
    """Gathers the points of all tables into one array."""

    def __init__(self) -> None:
        self.points = np.zeros((len(ROWS), 0))
        self._places: dict[Table, tuple[int, int]] = {}

    def add(self, table: Table) -> tuple[int, int]:
        if table not in self._places:
            start = self.points.shape[1]
            added = points_of(np.log(table.at), np.array(table.values))
            self.points = np.hstack([self.points, added])
            self._places[table] = (start, self.points.shape[1])
        return self._places[table]


_Fields = Iterator[tuple[str, Any]]


def _traits(scenario: Scenario, one: Species) -> _Fields:
    yield "max_weight", min(one.max_weight or math.inf, scenario.weights[1])
    yield "maturity_weight", one.maturity_weight or math.nan
    yield "trait_width", 1.0
    for key in ("log_maturity", "log_maturity_low", "log_maturity_high"):
        yield key, math.log(one.maturity_weight or 1)


def _feeding(scenario: Scenario, one: Species) -> _Fields:
    yield "max_intake", scenario.setting(one, "max_intake") or math.inf
    yield "kernel_width", 1.0
    if scenario.predation is None:
        return
    for key in ("search_rate", "search_exponent", "efficiency", "intake_exponent"):
        yield key, scenario.setting(one, key) or 0.0
    yield "efficiency_sd", scenario.predation.efficiency_sd
    yield (
        "plankton_interaction",
        1 if one.plankton_interaction is None else one.plankton_interaction,
    )
    kernel = scenario.setting(one, "kernel")
    if isinstance(kernel, LognormalKernel):
        centre, width = math.log(kernel.ratio), kernel.width
        low, high = predation.lognormal_support(centre, width)
        yield "kernel_shape", predation.LOGNORMAL
        yield "kernel_peak", 1 / (width * math.sqrt(2 * math.pi)) if kernel.normalised else 1
    elif isinstance(kernel, BoxKernel):
        low, high = math.log(kernel.min_ratio), math.log(kernel.max_ratio or 1e300)
        centre, width = (low + high) / 2, (high - low) / math.sqrt(12)
        yield "kernel_shape", predation.BOX
    else:
        low, high, centre, width = _outline(kernel)
        yield "kernel_shape", predation.TABLE
        yield "kernel_table", kernel
    # For every shape, the centre and the width say how fine a grid must be to see the kernel.
    yield from (("kernel_centre", centre), ("kernel_width", width))
    yield from (("kernel_low", low), ("kernel_high", high))


def _outline(kernel: Table) -> tuple[float, float, float, float]:
    """The support of a tabulated kernel, and its mean and standard deviation in y."""
    y, values = np.log(kernel.at), np.array(kernel.values)
    present = np.flatnonzero(values > 1e-40 * values.max())
    if not present.size:
        return 0.0, 0.0, 0.0, 1.0
    low, high = y[max(present[0] - 1, 0)], y[min(present[-1] + 1, len(y) - 1)]
    fine = np.union1d(y, np.linspace(low, high, 1000))
    mass = np.interp(fine, y, values / values.max()) * np.gradient(fine)
    centre = np.average(fine, weights=mass)
    width = math.sqrt(np.average((fine - centre) ** 2, weights=mass))
    return max(low, 0.0), max(high, 0.0), centre, max(width, 1e-3)


def _upkeep(scenario: Scenario, one: Species) -> _Fields:
    yield "respiration_step", scenario.lookup("respiration.step") or 0.01
    for key in ("respiration_rate", "respiration_exponent", "activity"):
        yield key, scenario.setting(one, key) or 0.0


def _mortality(scenario: Scenario, one: Species) -> _Fields:
    if (death := scenario.death) is None:
        return
    rate = scenario.setting(one, "death_rate")
    yield "death_rate", 1.0 if isinstance(rate, Table) else rate
    if isinstance(rate, Table):
        yield "death_table", rate
    yield "death_exponent", death.exponent
    yield "death_maturity_exponent", death.maturity_exponent
    if death.senescence:
        yield "log_senescence", math.log(death.senescence.weight)
        yield "senescence_exponent", death.senescence.exponent
    if death.starvation:
        yield "starvation_rate", 1 / death.starvation.reserve
        yield "starvation_exponent", death.starvation.exponent


def _breeding(scenario: Scenario, one: Species) -> _Fields:
    if spawning := scenario.spawning:
        yield from (("spawning_rate", spawning.rate), ("spawning_exponent", spawning.exponent))
        yield "parent_mean", math.log(spawning.parent_ratio)
        yield "parent_width", spawning.parent_width
        yield "offspring_mean", math.log(spawning.offspring_ratio)
        yield "offspring_width", spawning.offspring_width
    if maturation := scenario.maturation:
        table = scenario.setting(one, "allocation")
        built_in = reproduction.STEP if maturation.shape == "step" else reproduction.SMOOTH
        yield "maturation_shape", reproduction.TABLE if table else built_in
        if table:
            yield "allocation_table", table
        for key in ("maturation_steepness", "maturation_exponent"):
            yield key, scenario.setting(one, key)
        own = one.asymptotic_weight and one.asymptotic_weight / (one.maturity_weight or 1)
        yield "log_asymptotic_ratio", math.log(own or maturation.asymptotic_ratio)
    yield "egg_weight", scenario.setting(one, "egg_weight") or 1.0
    yield "clutch_size", scenario.lookup("reproduction.clutch_size") or 1
    yield "max_recruitment", scenario.setting(one, "max_recruitment") or math.inf
    if eggs := scenario.reproduction:
        yield "reproduction_efficiency", scenario.setting(one, "reproduction_efficiency")
        yield "egg_exponent", 0.0 if one.egg_weight else eggs.egg_exponent


def _gear(scenario: Scenario, one: Species) -> _Fields:
    exponent = one.length_exponent or LENGTH_EXPONENT
    yield "length_exponent", exponent
    if scenario.fishing is None:
        return
    gear = scenario.setting(one, "selectivity")
    yield "catchability", scenario.setting(one, "catchability")
    if gear.shape == "sigmoid-length":
        coefficient = one.length_coefficient or LENGTH_COEFFICIENT
        yield "gear_shape", fishing.SIGMOID_LENGTH
        yield "gear_log_weight", math.log(coefficient) + exponent * math.log(gear.l50)
        yield "gear_steepness", math.log(3) * gear.l50 / (gear.l50 - gear.l25)
    else:
        yield "gear_shape", fishing.SIGMOID if gear.shape == "sigmoid" else fishing.KNIFE_EDGE
        yield "gear_log_weight", math.log(gear.weight or 1)
        yield "gear_follows_maturity", gear.weight is None
        yield "gear_steepness", gear.steepness or 0.0


def _spectrum(given: Prescribed, volume: float, tables: _Tables) -> tuple[Any, ...]:
    low, high = given.weights
    place, exponent = (0, 0), given.exponent
    if isinstance(given.spectrum, Table):
        # Taking out the overall slope leaves a nearly level table, which has tight bounds.
        at, values = np.array(given.spectrum.at), np.array(given.spectrum.values)
        if values.all():
            exponent = -np.log(values[-1] / values[0]) / np.log(at[-1] / at[0])
        level = np.exp(np.log(values) + exponent * np.log(at / at[0])) if exponent else values
        place = tables.add(Table(at=tuple(at), values=tuple(level)))
        log_level = exponent * math.log(at[0])
    else:
        amount = given.coefficient or given.density or (given.count or 0) / volume
        log_level = math.log(amount) if amount else -math.inf
        if given.coefficient is None:
            log_level -= PowerLaw(low, high, exponent).log_integral()
    roles = getattr(given, "roles", ("plankton", "prey"))
    flags = (role in roles for role in ("plankton", "prey", "predator", "source"))
    return (low, high, math.log(low), math.log(high), log_level, exponent - 1, place, *flags)
