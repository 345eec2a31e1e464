"""Plankton and other resources: densities that are grazed down and regrow.

A resource's *ceiling* is the greater of its capacity and its density at time 0, and its *level* is
its density over that. Only forcing takes it above 1. Densities are per unit volume and log weight.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from abm.arrays import Floats, Real, Records
from abm.biology.prescribed import coefficient_log
from abm.biology.quadrature import Quadrature
from abm.scenario import Scenario
from abm.scenario.community import Prescribed, Resource
from abm.scenario.initial import Snapshot
from abm.settings.curves import TOLERANCE, Table, corners, power_law, refined
from abm.tables import TABLES

Density = Callable[[Floats], Real]


def capacity(resource: Prescribed, volume: float, x: Floats) -> Real:
    """The density to which it regrows."""
    if resource.spectrum is not None:
        return power_law(resource.spectrum, 1, x)
    return np.exp(coefficient_log(resource, volume) + (1 - resource.exponent) * x)


def regrowth(resource: Resource, x: Floats) -> Real:
    """r in dN/dt = r (capacity − N) − grazing N."""
    if resource.regrowth is None:
        return 0 * x
    with np.errstate(over="ignore", invalid="ignore"):
        rate = power_law(resource.regrowth.rate, resource.regrowth.exponent, x)
    return np.minimum(np.nan_to_num(rate), 1e260)


def regrown(level: Real, full: Real, regrowth: Real, grazing: Real, elapsed: float) -> Real:
    """The level after a time of steady grazing, where `full` is that of the capacity."""
    pace = np.maximum(regrowth + grazing, 1e-300)
    return level - (full * regrowth / pace - level) * np.expm1(-pace * elapsed)


def at_first(resource: Resource, volume: float, snapshot: Snapshot | None, x: Floats) -> Real:
    """The density at time 0: a snapshot's wherever it has one, else the resource's own."""
    own = capacity(resource, volume, x)
    if resource.initial is not None:
        own = power_law(resource.initial, 1, x)
    if (stored := _stored(resource, snapshot)) is None:
        return own
    low, high = np.log([stored.at[0], stored.at[-1]])
    return np.where((x > low - 1e-9) & (x < high + 1e-9), power_law(stored, 1, x), own)


def _stored(resource: Resource, snapshot: Snapshot | None) -> Table | None:
    return snapshot.resources.get(resource.name) if snapshot and resource.regrowth else None


def resource_knots(resource: Resource, snapshots: Sequence[Snapshot] = ()) -> Floats:
    """The log weights between which its capacity and its densities at time 0 are smooth."""
    curves = resource.spectrum, resource.initial, *(_stored(resource, one) for one in snapshots)
    ends = np.log(resource.weights)
    return np.unique(np.concatenate([ends, *map(corners, curves)]).clip(*ends))


def ceiling(scenario: Scenario, resource: Resource) -> Resource:
    """The resource, with its ceiling as its prescribed density."""
    snapshots = scenario.snapshots()
    if resource.regrowth is None or (resource.initial is None and not snapshots):
        return resource

    def most(x: Floats) -> Floats:
        starts = [at_first(resource, scenario.volume, one, x) for one in snapshots or [None]]
        return np.max([capacity(resource, scenario.volume, x), *starts], axis=0) * np.exp(-x)

    x = resource_knots(resource, snapshots)
    x, values = refined(most, x[np.diff(x, prepend=-math.inf) > 1e-12], TOLERANCE / 10, 0.0)
    if (values * np.exp(x) <= (1 + TOLERANCE) * capacity(resource, scenario.volume, x)).all():
        return resource
    table = Table.model_construct(at=tuple(np.exp(x).tolist()), values=tuple(values.tolist()))
    return resource.model_copy(update={"spectrum": table})


class ResourceBins:
    """Makes rows of the table `resources` from levels at any nodes."""

    def __init__(self, scenario: Scenario) -> None:
        self._parts, rows = [], [np.zeros(0, TABLES["resources"])]
        for place, resource in enumerate(scenario.all_resources().values()):
            if resource.regrowth:
                edges, top = scenario.bin_edges(resource.weights), ceiling(scenario, resource)
                x = np.log(edges)
                cuts = np.append(resource_knots(top), np.arange(x[0], x[-1], 0.25))
                bins = Quadrature(x[:-1], x[1:], cuts)
                most = scenario.volume * capacity(top, scenario.volume, bins.x)
                self._parts.append((place, bins, most, most * np.exp(bins.x)))
                rows.append(own := np.zeros(len(x) - 1, TABLES["resources"]))
                own["resource"], own["weight_low"], own["weight_high"] = (
                    place,
                    edges[:-1],
                    edges[1:],
                )
        self._blank = np.concatenate(rows)

    def __len__(self) -> int:
        return len(self._blank)

    def rows(self, realisation: int, time: float, level: Callable[[int, Floats], Real]) -> Records:
        """One record, given the level of each resource as a function of log weight."""
        rows, end = self._blank.copy(), 0
        rows["realisation"], rows["time"] = realisation, time
        for place, bins, numbers, masses in self._parts:
            levels = level(place, bins.x)
            counts = bins.integral(levels * numbers)
            own = rows[end : (end := end + len(counts))]
            own["count"], own["biomass"] = counts, bins.integral(levels * masses)
        return rows
