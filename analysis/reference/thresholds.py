"""The weights at which something happens to a species, and which its cells must respect."""

import math
from typing import NamedTuple

import numpy as np

from abm.arrays import Floats, Record, Records
from abm.biology import start
from abm.biology.parameters import Biology
from abm.biology.power_law import PowerLaw
from abm.processes import maturation, reproduction
from abm.processes.curves import VALUE, interpolate, knots
from abm.processes.process import Effect
from abm.scenario import Scenario
from abm.scenario.community import Recruitment

ABOVE, BELOW = 1, -1  # the side of a weight on which its organisms lie
# Growth ends in a drop, measured as a share of what is assimilated.
REACHED = 1e-4  # after a smaller drop, hardly anyone lives to see the end
PASSED = 1e-2  # after a larger one, a last meal soon carries everybody just past it
_JUST_BEFORE = np.array([0.002, 0.004])  # the drop is extrapolated from these log distances


class Thresholds(NamedTuple):
    """One species' thresholds, in log weight."""

    floor: float  # nobody can be lighter
    top: float  # whoever reaches it has left
    full_size: float  # growth stops here, within the range; or infinity
    lingering: float  # growth is slow at the top, as if it would stop this far on; or infinity
    pins: list[tuple[float, int]]  # weights that need a node, each with its side
    jumps: list[float]  # where a rate or the density jumps, the most important first
    knots: Floats  # every rate is smooth between these
    singles: Floats  # where organisms start or arrive with less spread than a cell has


def thresholds_of(
    scenario: Scenario, biology: Biology, spacing: float, stored: list[start.Listed]
) -> list[Thresholds]:
    """The thresholds of each species, for cells of about a given width."""
    starts: list[list[Floats]] = [[] for _ in biology.species[:-1]]
    for s, _, law in starting_laws(scenario, biology):
        starts[s].append(_span(law, spacing))
    for part in start.listed(scenario, biology):
        for s in np.unique(part.species):
            starts[s].append(np.log(part.weight[part.species == s])[:, None].repeat(2, axis=1))
    for s, own in enumerate(starts if stored else ()):
        if len(x := np.log(np.concatenate([part.weight[part.species == s] for part in stored]))):
            own.append(np.array([[x.min(), x.max()]]))
    shares = start.species_shares(scenario, biology, scenario.lookup("recruitment.species"))
    found = []
    for s, (own, share) in enumerate(zip(starts, shares, strict=True)):
        species, rates = biology.species[s], biology.rates[:, s]
        laws = [recruits_law(scenario.recruitment)] if scenario.recruitment and share else []
        if scenario.reproduction:
            laws.append(eggs_law(species))
            if scenario.lookup("traits.mutation"):  # an egg's weight goes by its parent's class
                laws += [eggs_law(biology.species[end]) for end in (0, -2)]
        if nursery := scenario.nursery:
            laws.append(PowerLaw(*nursery.weights, nursery.exponent))
        arrivals = np.vstack([np.zeros((0, 2)), *(_span(law, spacing) for law in laws)])
        spans = np.vstack([arrivals, *own])
        found.append(
            _thresholds(scenario, species, rates, biology.points, arrivals, spans, spacing)
        )
    return found


def _thresholds(
    scenario: Scenario,
    species: Record,
    rates: Records,
    points: Floats,
    arrivals: Floats,
    spans: Floats,
    spacing: float,
) -> Thresholds:
    """`spans` has the least and greatest weight of the `arrivals`, and of those who start."""
    low, top = math.log(scenario.weights[0]), math.log(species["max_weight"])
    single = spans[:, 0] == spans[:, 1]

    def has(effect: Effect) -> bool:
        curves = rates["curve"][rates["effect"] == effect].tolist()
        return any(points[VALUE, slice(*curve)].any() for curve in curves)

    singles, grows = spans[single, 0], bool(species["search_rate"]) or has(Effect.FEED)
    respires = has(Effect.SHRINK)
    anywhere = scenario.spawning or any("source" in part.roles for part in scenario.reservoir)
    floor = low if respires or anywhere or not len(spans) else max(spans.min(), low)

    # Organisms of one weight are shared between two nodes, unless one of those is out of reach.
    pins = []
    if (grows or respires) and not anywhere:
        ends = [some.min() if grows else some.max() for some in (arrivals, spans) if len(some)]
        pins = [(end, ABOVE if grows else BELOW) for end in dict.fromkeys(ends) if end in singles]
    end, drop, slope = _end_of_growth(species, points)
    full_size = lingering = math.inf
    if grows and low < end <= top + 1e-9 and (end < top - 1e-9 or drop < REACHED):
        full_size = min(end, top)
        pins.insert(0, (full_size, ABOVE if drop > PASSED else BELOW))
    elif grows and end > low and slope > 0 and not anywhere:
        lingering = max(drop / slope + end - top, 1e-6)

    maturity, jumps = species["log_maturity"], []
    if species["maturation_shape"] == maturation.STEP:
        jumps.append(maturity)
    bends = [np.array([maturity, end]), end - np.geomspace(1e-6, spacing, 12)]
    removals = rates[rates["effect"] == Effect.REMOVE]
    tables = [(rate["curve"], rate["relative"] * maturity) for rate in removals[::-1]]
    for table, origin in (*tables, (species["allocation_table"], maturity)):
        bends.append(origin + knots(table, points))
        jumps += list(origin + _steps(table, points, spacing))
    bends.append(maturity + knots(species["ogive_table"], points))
    jumps += [math.log(end) for cohort in scenario.cohort for end in cohort.weights or ()]
    jumps += spans[~single].ravel().tolist()
    bins = np.log(scenario.bin_edges()[:-1]).tolist()
    jumps += bins[-1:] if changes_weight(scenario) or scenario.output.bin_width < spacing else bins
    jumps = [x for x in jumps if low < x < top]
    return Thresholds(floor, top, full_size, lingering, pins, jumps, np.hstack(bends), singles)


def changes_weight(scenario: Scenario) -> bool:
    """Whether any process moves organisms from one weight to another."""
    return bool(scenario.predation or scenario.respiration or scenario.spawning)


def _end_of_growth(species: Record, points: Floats) -> tuple[float, float, float]:
    """The least log weight at which ψ is 1, by how much ψ jumps there, and its slope before."""
    ends = knots(species["allocation_table"], points)
    if species["maturation_shape"] != maturation.TABLE:
        ends = np.array([0.0, species["log_asymptotic_ratio"]])
    ends = ends[maturation.allocation(species, points, ends) >= 1 - 1e-12]
    if not ends.size:
        return math.inf, 0.0, 0.0
    near, far = 1 - np.asarray(maturation.allocation(species, points, ends[0] - _JUST_BEFORE))
    return species["log_maturity"] + ends[0], 2 * near - far, (far - near) / _JUST_BEFORE[0]


def _steps(table: Record, points: Floats, spacing: float) -> Floats:
    """Where a table changes by a tenth much faster than across a cell, or by half within two."""
    at = knots(table, points)
    if not at.size:
        return at
    middle = (at[:-1] + at[1:]) / 2
    around = interpolate(table, points, middle + spacing * np.array([[-1], [1]]))
    values = interpolate(table, points, at)
    change = np.abs(np.diff(values))
    is_step = (np.diff(at) < spacing / 4) & (change > 0.1 * np.max(around, axis=0))
    steepest = np.argmax(change / np.diff(at))
    is_step[steepest] |= np.ptp(around[:, steepest]) > 0.45 * values.max()
    return middle[is_step]


def as_one_weight(law: start.Law, spacing: float) -> float | None:
    """The mean of a law that is narrower than a cell."""
    if math.log(law.high / law.low) >= 0.999 * spacing:
        return None
    shares = (np.arange(64) + 0.5) / 64
    return law.low if law.low == law.high else float(law.quantile(shares).mean())


def _span(law: start.Law, spacing: float) -> Floats:
    weight = as_one_weight(law, spacing)
    return np.log([[weight or law.low, weight or law.high]])


def eggs_law(species: Record) -> PowerLaw:
    """The weight of a species' eggs."""
    weight = float(reproduction.egg_weight(species, species["log_maturity"]))
    return PowerLaw(weight, weight, 0.0)


def recruits_law(recruitment: Recruitment) -> PowerLaw:
    """The weights of recruits."""
    low, high = recruitment.weights or (recruitment.weight or 0.0,) * 2
    return PowerLaw(low, high, recruitment.exponent)


def starting_laws(
    scenario: Scenario, biology: Biology, whole: bool = False
) -> list[tuple[int, float, start.Law]]:
    """The species, the count and the weights of each stock. `whole` rounds as the engines do."""
    unrounded = [
        (int(species), counts[species], law, initial.relative)
        for initial, law, counts in start.distributions(scenario, biology)
        for species in np.flatnonzero(counts)
    ]
    stocks = [stock[:4] for stock in start.stocks(scenario, biology)] if whole else unrounded
    found = []
    for species, count, law, relative in stocks:
        if relative and isinstance(law, PowerLaw):
            unit = biology.species[species]["maturity_weight"]
            law = PowerLaw(law.low * unit, law.high * unit, law.exponent)
        found.append((species, float(count), law))
    return found
