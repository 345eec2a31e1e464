"""The true rates of single organisms: each process's own rate, times the fields."""

import math

from abm.arrays import Floats, Record
from abm.engine.random import Stream, beta
from abm.engine.state import (
    CROWDING,
    DEFICIT,
    DIE,
    EFFORT,
    FISH,
    HUNGER,
    PAID,
    PLANKTON,
    RESPIRE,
    SPAWN,
    STARVE,
    SURPLUS,
    State,
)
from abm.jit import kernel, routine, signed, unsigned
from abm.processes.biology import Biology
from abm.processes.death import death_rate, frailty
from abm.processes.fishing import catch_rate
from abm.processes.predation import efficiency_shapes, preference, search_rate
from abm.processes.prescribed import density
from abm.processes.reproduction import NEVER, SMOOTH, allocation, eggs_per_energy
from abm.processes.respiration import upkeep
from abm.processes.spawning import spawning_rate

Spot = tuple[int, float]  # the node below a weight, and the share of the way to the next


@kernel
def locate(fields: Floats, rules: Record, x: float) -> Spot:
    """Where the log weight x falls on the fields' grid."""
    position = (x - rules["field_origin"]) * rules["nodes_per_unit"]
    position = min(max(position, 0.0), fields.shape[2] - 1.000001)
    node = signed(position)
    return unsigned(node), position - node


@kernel
def field(fields: Floats, which: int, species: int, spot: Spot) -> float:
    """A field, interpolated between its nodes."""
    node, share = spot
    below = fields[which, unsigned(species), node]
    return below + share * (fields[which, unsigned(species), node + unsigned(1)] - below)


@kernel
def kept_for_growth(species: Record, points: Floats, x: float, log_maturity: float) -> float:
    """1 − ψ."""
    if species["maturation_shape"] == NEVER:
        return 1.0
    z = x - log_maturity
    if species["maturation_shape"] == SMOOTH and species["maturation_steepness"] * z < -40:
        return 1.0  # ψ is below the last digit, and most organisms are this small
    return 1 - allocation(species, points, z)


@kernel
def draw_efficiency(species: Record, stream: Stream) -> float:
    """The share of one meal that is assimilated."""
    if species["efficiency_sd"] == 0:
        return species["efficiency"]
    a, b = efficiency_shapes(species)
    return beta(stream, a, b)


@kernel
def forage_rate(state: State, eater: int, weight: float, prey_weight: float, source: int) -> float:
    """Meals from a prescribed spectrum, in unit time and unit prey-to-predator ratio."""
    biology, fields, rules = state.biology, state.fields, state.rules[0]
    species, spectrum = biology.species[eater], biology.prescribed[source]
    x, prey_x = math.log(weight), math.log(prey_weight)
    rate = search_rate(species, x) * preference(species, biology.points, x - prey_x)
    rate *= density(spectrum, biology.points, prey_x) * weight / prey_weight
    if spectrum["is_plankton"]:
        rate *= field(fields, PLANKTON, 0, locate(fields, rules, prey_x))
        rate *= species["plankton_interaction"]
    return rate * field(fields, HUNGER, eater, locate(fields, rules, x))


@kernel
def hunt_rate(state: State, eater: int, weight: float, prey: int, prey_weight: float) -> float:
    """The rate at which one organism eats another, times the volume."""
    biology, fields, rules = state.biology, state.fields, state.rules[0]
    species, x, prey_x = biology.species[eater], math.log(weight), math.log(prey_weight)
    rate = search_rate(species, x) * preference(species, biology.points, x - prey_x)
    rate *= biology.interaction[eater, prey] * field(
        fields, HUNGER, eater, locate(fields, rules, x)
    )
    return rate * field(fields, CROWDING, prey, locate(fields, rules, prey_x))


@routine
def own_rate(
    biology: Biology,
    fields: Floats,
    kind: int,
    which: int,
    x: float,
    spot: Spot,
    log_maturity: float,
) -> float:
    """The rate of an event that involves no other organism."""
    species, points = biology.species[which], biology.points
    if kind == DIE:
        return death_rate(species, points, x, log_maturity) * field(fields, CROWDING, which, spot)
    if kind == SPAWN:
        return spawning_rate(species, x)
    if kind == STARVE:
        deficit = field(fields, DEFICIT, which, spot)
        return frailty(species, x) * deficit if deficit * species["starvation_rate"] else 0.0
    if kind == FISH:
        return catch_rate(species, x, log_maturity) * field(fields, EFFORT, which, spot)
    kept = kept_for_growth(species, points, x, log_maturity)
    if kind == RESPIRE:
        steps = upkeep(species, x) / species["respiration_step"]
        return kept * steps * field(fields, PAID, which, spot)
    if kept == 1:
        return 0.0
    clutches = eggs_per_energy(species, log_maturity) / species["clutch_size"]
    return (1 - kept) * clutches * field(fields, SURPLUS, which, spot)
