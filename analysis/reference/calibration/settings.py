"""The changes to a scenario, by dotted key, that make it hold a fitted state."""

from typing import Any

import numpy as np

from abm.arrays import Floats
from abm.scenario import Scenario
from abm.scenario.community import Species
from abm.settings.curves import Table
from abm.settings.section import within
from analysis.reference.equation import Equation

Changes = dict[str, Any]
LEAST_LEVEL = 1e-6  # stands for no limit where a species has had one
_GAP = 1e-9  # in log weight, between the steps of a starting spectrum


def rounded(value: Any, digits: int = 7) -> Any:
    """A number or an array of them, with no more digits than a fit needs."""
    if np.ndim(value):
        return [rounded(part, digits) for part in value]
    return float(f"{value:.{digits}g}")


def scaled(scenario: Scenario, factor: float) -> Changes:
    """Every density times `factor`, with each organism's life as it was: mizer's scaleModel."""
    places: list[tuple[str, Any, str, float]] = [
        ("predation", scenario.predation, "search_rate", 1 / factor),
        ("switching", scenario.switching, "scale", 1 / factor),
        ("recruitment", scenario.recruitment, "rate", factor),
        ("reproduction", scenario.reproduction, "max_recruitment", factor),
    ]
    for one in scenario.species:
        places.append((f"species.{one.name}", one, "search_rate", 1 / factor))
        places.append((f"species.{one.name}", one, "max_recruitment", factor))
    for where, part in scenario.spectra_given().items():
        keys = ("density", "count", "coefficient", "spectrum", "initial")
        places += [(where, part, key, factor) for key in keys]
    changes: Changes = {}
    for where, section, key, by in places:
        if isinstance(value := within(section, [key]), Table):
            values = rounded(by * np.array(value.values))
            changes[f"{where}.{key}"] = {"at": list(value.at), "values": values}
        elif value:
            changes[f"{where}.{key}"] = rounded(by * value)
    return changes


def reproduction(
    scenario: Scenario, one: Species, eggs: float, recruits: float, level: float, fixed: bool
) -> Changes:
    """Beverton-Holt's two parameters, for `recruits` from a stock that now lays `eggs`.

    The `level` is recruitment over its limit. Unless it is `fixed`, it is lowered where that keeps
    the efficiency from passing 1.
    """
    before = scenario.setting(one, "reproduction_efficiency")
    least = before * recruits / eggs  # with every egg a recruit
    efficiency = least / (1 - level)
    if not fixed and max(least, before) <= 1 < efficiency:
        efficiency, level = 1.0, 1 - least
    changes = {f"species.{one.name}.reproduction_efficiency": rounded(efficiency)}
    if level or scenario.setting(one, "max_recruitment"):
        changes[f"species.{one.name}.max_recruitment"] = rounded(recruits / max(level, LEAST_LEVEL))
    return changes


def fishing(scenario: Scenario, one: Species, factor: float) -> Changes:
    """A species' catchability times `factor`, in every gear that catches it."""
    gears = [gear for gear in scenario.gear if one.name in gear.species]
    owners = [f"gear.{gear.name}.species" for gear in gears] or ["species"]
    return {
        f"{owner}.{one.name}.catchability": rounded(factor * each.catchability)
        for owner, each in zip(owners, scenario.fishing_of(one), strict=True)
    }


def start(equation: Equation, state: Floats, factor: float = 1.0) -> Changes:
    """A start from `state` times `factor`, with a step for each cell so as to keep its numbers."""
    grid, scenario, entries = equation.grid, equation.community.scenario, []
    state = factor * np.maximum(state, 0)
    for s, one in enumerate(scenario.species):
        if not state[s].any():
            continue
        cells = slice(grid.first, grid.stop[s])
        # The full grown are at one weight, and nobody is in the rest of their cell.
        edges = np.union1d(grid.own_edges[s, :-1][cells], grid.highs[s, cells])
        top = float(equation.community.biology.species["max_weight"][s])
        edges = np.append(edges[np.diff(edges, append=np.log(top)) > 4 * _GAP], np.log(top))
        numbers = np.zeros(len(edges) - 1)
        numbers[np.searchsorted(edges, grid.own_edges[s, cells] + 4 * _GAP) - 1] = state[s, cells]
        # A spectrum that came to an end would move the solver's cells, and so the steady state.
        numbers = np.maximum(numbers, 1e-60 * numbers.max())
        w = np.exp(np.column_stack([edges[:-1] + _GAP, edges[1:] - _GAP]))
        at = [scenario.weights[0], *rounded(w.ravel()[1:-1], 12), top]
        values = rounded(((numbers / np.diff(edges))[:, None] / w).ravel())
        spectrum = {"at": at, "values": values}
        entries.append({"species": one.name, "weights": [at[0], top], "spectrum": spectrum})
    changes: Changes = {"initial": entries}
    curves = equation.community.resources.curves(state[equation.food])
    for where, resource in scenario.all_resources().items():
        if curve := curves.get(resource.name):
            changes[f"{where}.initial"] = {"at": list(curve.at), "values": rounded(curve.values)}
    return changes
