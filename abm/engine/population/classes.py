"""Cuts the simulated range, and the reservoirs that act on it, into size classes."""

import math

import numpy as np

from abm.arrays import Floats, Integers, Record, Records
from abm.biology.parameters import Biology
from abm.engine.population.groups import groups_of
from abm.engine.population.state import SIZE_CLASS
from abm.processes.curves import AT, POWER, table_bounds
from abm.scenario import Scenario
from abm.tables import NOBODY

KERNEL_SHARE = 0.6
MOST_CLASSES = 300  # in one range, since the channels grow as its square


def size_classes(scenario: Scenario, biology: Biology) -> tuple[Records, Integers]:
    """Each group's classes from light to heavy, then reservoirs' slices; each species' group."""
    width = _width(biology)
    nursery = scenario.nursery.weights if scenario.nursery else ()
    edges = _edges(np.unique(np.clip([*scenario.weights, *nursery], *scenario.weights)), width)
    simulated = _classes(edges)
    if nursery:
        middle = np.sqrt(simulated["low"] * simulated["high"])
        simulated["is_nursery"] = (nursery[0] <= middle) & (middle < nursery[1])
    slices = [
        _slices(scenario, biology, place, width)
        for place, spectrum in enumerate(biology.prescribed)
        if spectrum["is_predator"] or spectrum["is_source"]
    ]
    if scenario.run.method == "exact":
        groups = groups_of(biology, np.log(edges))
    else:  # leaps would pay for the classes, and seldom use them
        groups = np.zeros(len(biology.species) - 1, np.int64)
    count = groups.max() + 1
    classes = np.concatenate([simulated] * count + slices, dtype=SIZE_CLASS)
    classes["place"] = np.arange(len(classes))
    classes["group"] = np.minimum(classes["place"] // len(simulated), count)
    return classes, groups


def _width(biology: Biology) -> float:
    """Narrow classes give tight bounds on the rates, and wide ones tight bounds on the counts."""
    species = biology.species
    at, powers = biology.points[AT], np.nan_to_num(biology.points[POWER])
    exponents = [np.ones(1), species["search_exponent"], biology.prescribed["slope"]]
    for start, stop in biology.rates["curve"].ravel().tolist():  # where they hold for a good way
        exponents.append(powers[start : stop - 1][np.diff(at[start:stop]) > 0.5])
    steepest = np.abs(np.concatenate(exponents)).max()
    return min(max(KERNEL_SHARE * species["kernel_width"].min(), 0.1), 0.3, 1.5 / steepest)


def _edges(stops: Floats, width: float) -> Floats:
    """Edges that include `stops`, and are evenly spaced in log weight between them."""
    width = max(width, math.log(stops[-1] / stops[0]) / MOST_CLASSES)
    counts = np.maximum(np.round(np.diff(np.log(stops)) / width), 1).astype(int)
    runs = map(np.geomspace, stops[:-1], stops[1:], counts + 1)
    return np.unique(np.concatenate(list(runs)))


def _classes(edges: Floats) -> Records:
    classes = np.zeros(len(edges) - 1, SIZE_CLASS)
    classes["low"], classes["high"], classes["reservoir"] = edges[:-1], edges[1:], NOBODY
    return classes


def _slices(scenario: Scenario, biology: Biology, place: int, width: float) -> Records:
    spectrum: Record = biology.prescribed[place]
    edges = _edges(np.array([spectrum["low"], spectrum["high"]]), width)
    if spectrum["is_source"]:
        # Only those very near the range can jump in by a tiny step, so slice ever finer towards it.
        steps = np.exp(width * 0.5 ** np.arange(1, 21))
        near = np.concatenate([scenario.weights[0] / steps, scenario.weights[1] * steps])
        edges = np.union1d(edges, near[(near > edges[0]) & (near < edges[-1])])
    slices = _classes(edges)
    x = np.log(edges)
    per_weight = np.exp(spectrum["log_level"] - (spectrum["slope"] + 1) * x)
    shape = table_bounds(spectrum["table"], biology.points, x[:-1], x[1:])[1]
    slices["reservoir"], slices["slots"] = place, 1
    slices["most_dense"] = np.maximum(per_weight[:-1], per_weight[1:]) * shape
    slices["bound"] = slices["most_dense"] * np.diff(edges) * scenario.volume
    return slices
