"""A scenario's parameters as plain arrays, so that one compilation serves every scenario."""

import math
from typing import Any, NamedTuple

import numpy as np

from abm.arrays import Floats, Real, Record, Records
from abm.biology.power_law import PowerLaw
from abm.biology.prescribed import PRESCRIBED, coefficient_log
from abm.biology.resources import ceiling
from abm.jit import kernel
from abm.processes.curves import CURVE, ROWS, interpolate, points_of
from abm.processes.fishing import Fishing
from abm.processes.maturation import NEVER, SMOOTH, TABLE
from abm.processes.process import Process, Rate, Taxon
from abm.scenario import Scenario
from abm.scenario.community import REPLACES, Prescribed, Species
from abm.scenario.sections import PROCESSES
from abm.settings.curves import Table, refined
from abm.settings.section import with_value
from abm.tables import EVENT_NAMES

_NUMBERS = """
    max_weight share trait_width maturity_weight log_maturity log_maturity_low log_maturity_high
    search_rate search_exponent efficiency efficiency_sd
    kernel_low kernel_high kernel_centre kernel_width kernel_peak max_intake intake_exponent
    parent_mean parent_width offspring_mean offspring_width respiration_step
    maturation_steepness maturation_exponent log_asymptotic_ratio immature_below
    egg_weight egg_exponent clutch_size max_recruitment
"""
SPECIES = np.dtype(
    [
        *((name, "f8") for name in _NUMBERS.split()),
        *((name, "i8") for name in ("kernel_shape", "maturation_shape", "ogive_shape")),
        *((name, CURVE) for name in ("kernel_table", "allocation_table", "ogive_table")),
        *((name, CURVE) for name in ("search_table", "intake_table")),
    ]
)
# What stands for a process that is off, where 0 will not do.
_OFF = dict.fromkeys(["kernel_width", "egg_weight", "clutch_size", "trait_width"], 1.0)
_OFF |= {"max_intake": math.inf, "max_recruitment": math.inf, "respiration_step": 0.01}
# A `Rate`, with its curve as a table and its process as a place in PROCESSES.
RATE = np.dtype(
    [
        ("curve", CURVE),
        *((name, "f8") for name in ("relative", "maturity_exponent")),
        *((name, "i8") for name in ("effect", "field", "allocation", "cause", "process", "scaled")),
        ("column", "i8"),  # of the factor that traits put on it, which the engines set
    ]
)
CURVE_TOLERANCE = 1e-6  # power laws, corners and jumps are held exactly, and the rest within this
LENGTH_COEFFICIENT, LENGTH_EXPONENT = 0.01, 3.0  # w = a l^b in grams and centimetres


class Biology(NamedTuple):
    """The parameters of every process that is on.

    `species` has a row for each of `Scenario.all_species()`, and a last one for the members of
    reservoirs, which follow the scenario's own sections and never mature. Without a maturity
    weight, `maturity_weight` is NaN and its logarithms are 0. `share` is the part that a species
    takes of arrivals whose species is not named.
    """

    species: Records
    rates: Records  # [rate, species], in the order of their effects
    interaction: Floats  # θ[predator, prey], with the reservoirs' row and column
    prescribed: Records  # the resources at their ceilings, then the reservoirs
    tastes: Floats  # θ[predator, prescribed]
    points: Floats  # the points of all tables
    times: Floats  # from which each row of `history` holds; the first is 0
    history: Floats  # [time, rate, species]: the factors that multiply the rates


@kernel
def curve_at(rate: Record, points: Floats, x: Real, log_maturity: Real) -> Real:
    """A rate's curve at the log weight x, times what the organism's w* makes of it."""
    value = interpolate(rate["curve"], points, x - rate["relative"] * log_maturity)
    if rate["maturity_exponent"]:
        return value * np.exp(rate["maturity_exponent"] * log_maturity)
    return value


def biology_of(scenario: Scenario) -> Biology:
    """Flatten a scenario."""
    everyone, tables = [*scenario.all_species(), Species(name="reservoir")], _Tables()
    species, declared = _species(scenario, everyone), []
    gears = max(len(scenario.fishing_of(one)) for one in everyone)
    for row, one in zip(species, everyone, strict=True):
        lengths = (
            one.length_coefficient or LENGTH_COEFFICIENT,
            one.length_exponent or LENGTH_EXPONENT,
        )
        own = []
        for place, process in _processes(scenario, one, gears):
            for key, value in process.parameters().items():
                row[key] = (
                    tables.add(np.log(value.at), value.values)
                    if isinstance(value, Table)
                    else value
                )
            own += [
                (_pinned(rate, one), place) for rate in process.rates(Taxon(one.name, *lengths))
            ]
        declared.append(sorted(own, key=lambda pair: pair[0].effect))
    species[-1]["maturation_shape"] = NEVER
    species["immature_below"] = _immature_below(species)

    rates = np.zeros((len(declared[0]), len(species)), RATE)
    moments = {0.0, *(time for own in declared for rate, _ in own for time in rate.history[0])}
    times = np.array(sorted(time for time in moments if time >= 0))
    history = np.zeros((len(times), *rates.shape))
    ends = [*scenario.weights, *(end for part in scenario.reservoir for end in part.weights)]
    span = np.log([min(ends), max(ends)]) + np.array([-0.5, 0.5])
    for which, (row, own) in enumerate(zip(species, declared, strict=True)):
        maturities = np.array([row["log_maturity_high"], row["log_maturity_low"]])
        for k, (rate, place) in enumerate(own):
            curve = tables.add(*_tabulated(rate, *(span - rate.relative * maturities)))
            kinds = rate.effect, rate.field, rate.allocation, EVENT_NAMES.index(rate.cause), place
            rates[k, which] = curve, rate.relative, rate.maturity_exponent, *kinds, rate.scaled, 0
            latest = np.searchsorted(rate.history[0], times, side="right") - 1
            history[:, k, which] = np.take(rate.history[1], latest)

    interaction = np.ones((len(species), len(species)))
    shared = scenario.lookup("predation.interaction") or 0.0
    for i, predator in enumerate(everyone[:-1]):
        thetas = predator.interaction or {}
        interaction[i, :-1] = [thetas.get(prey.name, shared) for prey in everyone[:-1]]

    resources = list(scenario.all_resources().values())
    given = [*(ceiling(scenario, one) for one in resources), *scenario.reservoir]
    tastes = np.ones((len(species), len(given)))
    for k, resource in enumerate(resources):
        tastes[:-1, k] = [(resource.interaction or {}).get(one.name, 1) for one in everyone[:-1]]
    prescribed = np.array([_spectrum(part, scenario.volume, tables) for part in given], PRESCRIBED)
    return Biology(species, rates, interaction, prescribed, tastes, tables.points(), times, history)


def _pinned(rate: Rate, species: Species) -> Rate:
    """A gear set at a species' maturity weight stays there when its members' own w* vary."""
    if not (rate.relative and species.maturity_weights):
        return rate
    at = math.log(species.maturity_weight or 1)
    breaks = [at + x for x in rate.breaks]
    return rate._replace(curve=lambda x: rate.curve(x - at), breaks=breaks, relative=False)


def _immature_below(species: Records) -> Floats:
    """The weight below which none of each species' ogive, and none of its ψ, is above 1e-12."""
    reach = np.where(species["ogive_shape"] == SMOOTH, 28, 1e-9)
    reach /= np.maximum(species["maturation_steepness"], 0.1)
    reach[(species["ogive_shape"] == TABLE) | (species["maturation_shape"] == TABLE)] = math.inf
    least = np.exp(species["log_maturity_low"] - reach)
    return np.where(np.isnan(species["maturity_weight"]), math.inf, least)


def _species(scenario: Scenario, everyone: list[Species]) -> Records:
    """The species' records, with all that no process sets."""
    species = np.zeros(len(everyone), SPECIES)
    for key, value in _OFF.items():
        species[key] = value
    for row, one in zip(species, everyone, strict=True):
        row["max_weight"] = min(one.max_weight or math.inf, scenario.weights[1])
        row["maturity_weight"] = one.maturity_weight or math.nan
        for key in ("log_maturity", "log_maturity_low", "log_maturity_high"):
            row[key] = math.log(one.maturity_weight or 1)
        if one.maturity_weights:
            row["log_maturity_low"], row["log_maturity_high"] = np.log(one.maturity_weights)
    species["share"][:-1] = 1 / (len(everyone) - 1)
    if traits := scenario.traits:
        edges = np.geomspace(*traits.maturity_weights, traits.classes + 1)
        logs, shares = np.log(edges), PowerLaw(*traits.maturity_weights, traits.exponent)
        species["log_maturity_low"][:-1], species["log_maturity_high"][:-1] = logs[:-1], logs[1:]
        species["trait_width"][:-1] = np.diff(logs)
        species["share"][:-1] = np.diff(shares.share_below(edges))
    return species


def _processes(scenario: Scenario, species: Species, gears: int) -> list[tuple[int, Process]]:
    """Those that are on, with their places in PROCESSES and the species' own values put in.

    Fishing comes `gears` times: once for each gear that catches the species, and then idle.
    """
    own = {dotted: getattr(species, key) for key, dotted in REPLACES.items()}
    if species.asymptotic_weight:
        own["maturation.asymptotic_ratio"] /= species.maturity_weight or 1
    if species.egg_weight:
        own["reproduction.egg_exponent"] = 0.0
    if any(one.external_encounter is not None for one in scenario.species):
        # Every species has the same kinds of rate.
        own["predation.external_encounter"] = scenario.setting(species, "external_encounter") or 0.0
    for dotted, value in own.items():
        scenario = scenario if value is None else with_value(scenario, dotted, value)
    each = {key: [getattr(scenario, key)] for key in PROCESSES}
    each["fishing"] = [*scenario.fishing_of(species), *[Fishing(catchability=0)] * gears][:gears]
    return [(k, process) for k, key in enumerate(PROCESSES) for process in each[key] if process]


def _tabulated(rate: Rate, low: float, high: float) -> tuple[Floats, Floats]:
    """Points and values that follow a rate's curve, with none to spare along a power law."""

    def curve(x: Floats) -> Floats:
        return np.fmin(np.nan_to_num(rate.curve(x) + 0 * x, posinf=1e300), 1e300)

    breaks = np.clip(rate.breaks, low, high)
    x = np.linspace(low, high, math.ceil((high - low) / 0.05))
    x = np.unique([*x, *breaks, *np.maximum(breaks - 1e-13 * (1 + np.abs(breaks)), low)])
    with np.errstate(all="ignore"):
        x, values = refined(curve, x, CURVE_TOLERANCE, 0.0)
        logs, share = np.log(values), (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
        in_line = np.abs(logs[1:-1] - logs[:-2] - share * (logs[2:] - logs[:-2])) < 1e-12
    level = (values[:-2] == values[1:-1]) & (values[1:-1] == values[2:])
    kept = np.r_[True, ~(in_line | level), True] | np.isin(x, breaks)
    with np.errstate(all="ignore"):
        if (
            np.all(np.abs(logs - np.interp(x, x[[0, -1]], logs[[0, -1]])) < 1e-12)
            or not values.any()
        ):
            kept[1:-1] = False
    return x[kept], values[kept]


class _Tables:
    """Gathers the points of all tables into one array."""

    def __init__(self) -> None:
        self._parts = [np.zeros((len(ROWS), 0))]
        self._places: dict[bytes, tuple[int, int]] = {}
        self._size = 0

    def add(self, x: Floats, values: Any) -> tuple[int, int]:
        if (key := np.array([x, values]).tobytes()) not in self._places:
            self._parts.append(points_of(x, np.array(values)))
            self._places[key] = (self._size, self._size + len(x))
            self._size += len(x)
        return self._places[key]

    def points(self) -> Floats:
        return np.ascontiguousarray(np.hstack(self._parts))


def _spectrum(given: Prescribed, volume: float, tables: _Tables) -> tuple[Any, ...]:
    low, high = given.weights
    place, exponent = (0, 0), given.exponent
    if isinstance(given.spectrum, Table):
        slope, rest = given.spectrum.levelled()
        place, exponent = tables.add(np.log(rest.at), rest.values), -slope
        log_level = exponent * math.log(rest.at[0])
    else:
        log_level = coefficient_log(given, volume)
    roles = getattr(given, "roles", ("resource", "prey"))
    flags = (role in roles for role in ("resource", "prey", "predator", "source"))
    return (low, high, math.log(low), math.log(high), log_level, exponent - 1, place, *flags)
