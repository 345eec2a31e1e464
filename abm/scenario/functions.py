"""Turns the Python functions in a scenario into tables, so that all of it is plain data."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from abm.scenario.community import RATE_CURVES, REPLACES
from abm.scenario.sections import Sections
from abm.settings.curves import Table, tabulate
from abm.settings.section import Section, with_value, within


def tabulated_sections(scenario: Sections) -> dict[str, Any]:
    """The sections that can hold a function, with each function sampled where it can be needed."""
    low, high = scenario.weights
    spans = [part.weights for part in scenario.spectra_given().values()]
    ratios = (1.0, max([high, *(s[1] for s in spans)]) / min([low, *(s[0] for s in spans)]))

    def sampled(section: Any, key: str, span: tuple[float, float], where: str) -> Any:
        function = within(section, key.split("."))
        if not callable(function):
            return section
        return with_value(section, key, tabulate(function, *span, f"{where}.{key}".lstrip(".")))

    def over_its_weights(part: Any, where: str) -> Any:
        for key in ("spectrum", "initial", "regrowth.rate") if part else ():
            part = sampled(part, key, part.weights, where)
        return part

    # The members of reservoirs follow the shared sections.
    ends = [low, high, *(end for part in scenario.reservoir for end in part.weights)]
    for key in RATE_CURVES:
        span = (low, high) if key == "death_rate" else (min(ends), max(ends))
        scenario = sampled(scenario, REPLACES[key], span, "")

    shared = scenario.lookup("maturation.allocation")
    by_species = callable(shared) and _takes_maturity(shared) and bool(scenario.species)
    species = []
    for one in scenario.species:
        where = f"species.{one.name}"
        one = sampled(one, "kernel", ratios, where)
        for key in RATE_CURVES:
            one = sampled(one, key, (low, high), where)
        one = sampled(one, "selectivity", (low, high), where)
        if by_species and one.allocation is None:
            one = one.model_copy(update={"allocation": shared})
        one = sampled(one, "mature", (1e-3, 1e3), where)
        species.append(_with_allocation(one, [one.maturity_weight], (low, high), where))

    maturation = sampled(scenario.maturation, "mature", (1e-3, 1e3), "maturation")
    if maturation is not None and by_species:
        maturation = maturation.model_copy(update={"allocation": None})
    maturities = scenario.lookup("traits.maturity_weights") or [
        one.maturity_weight for one in scenario.species
    ]
    gears = []
    for gear in scenario.gear:
        caught = {
            name: sampled(catch, "selectivity", (low, high), f"gear.{gear.name}.species.{name}")
            for name, catch in gear.species.items()
        }
        gears.append(gear.model_copy(update={"species": caught}))
    return {
        "predation": sampled(scenario.predation, "kernel", ratios, "predation"),
        "death": scenario.death,
        "respiration": scenario.respiration,
        "fishing": sampled(scenario.fishing, "selectivity", (low, high), "fishing"),
        "gear": tuple(gears),
        "plankton": over_its_weights(scenario.plankton, "plankton"),
        "resource": tuple(over_its_weights(r, f"resource.{r.name}") for r in scenario.resource),
        "initial": tuple(over_its_weights(entry, "initial") for entry in scenario.initial),
        "reservoir": tuple(
            over_its_weights(part, f"reservoir.{position}")
            for position, part in enumerate(scenario.reservoir)
        ),
        "species": tuple(species),
        "maturation": _with_allocation(maturation, maturities, (low, high), "maturation"),
    }


def _takes_maturity(function: Callable[..., Any]) -> bool:
    """Whether this is ψ(w, w*) rather than ψ(w/w*)."""
    try:
        inspect.signature(function).bind(1.0)
    except TypeError:
        return True
    except ValueError:  # some built-in functions have no signature
        pass
    return False


def _with_allocation(
    section: Section | None, maturities: Any, weights: tuple[float, float], where: str
) -> Section | None:
    function = getattr(section, "allocation", None)
    if section is None or not callable(function):
        return section
    setting = f"{where}.allocation"
    if not maturities or None in maturities:
        raise ValueError(f"{setting} needs maturity weights, from [[species]] or [traits]")
    span = (weights[0] / max(maturities), weights[1] / min(maturities))
    if not _takes_maturity(function):
        return section.model_copy(update={"allocation": tabulate(function, *span, setting)})

    def at(maturity: float) -> Table:
        of_ratio = functools.wraps(function)(lambda ratio: function(ratio * maturity, maturity))
        return tabulate(of_ratio, *span, setting)

    first, *others = map(at, maturities)
    for other in others:
        there = np.interp(np.log(first.at), np.log(other.at), other.values)
        if np.abs(there - first.values).mean() > 1e-3:
            raise ValueError(f"{setting} must depend on w/w* alone when traits are continuous")
    return section.model_copy(update={"allocation": first})
