"""Checks that span the sections of a scenario."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from abm.errors import suggestion
from abm.scenario import changing, gears, varying
from abm.scenario.community import RATE_CURVES, REPLACES
from abm.scenario.sections import PLANKTON, Sections
from abm.settings.curves import Table
from abm.settings.section import within

MOST_COHORTS = 63  # an organism's tags are the bits of one integer
MOST_SPECIES = 1000
MOST_BINS = 10**6
MOST_POINTS = 10**5
ROUNDING = 1 + 1e-12


def check(scenario: Sections) -> None:
    """Raise a ValueError for the first thing that does not fit with the rest."""
    own = _names, _needs, gears.faults, _species, _ranges, _curves, _sizes
    for faults in (*own, changing.faults, varying.faults):
        for fault in faults(scenario):
            raise ValueError(fault)


def _names(scenario: Sections) -> Iterator[str]:
    if scenario.species and scenario.traits:
        yield "species and traits both give the maturity weights: keep one"
    for key in ("species", "resource", "gear", "cohort", "trait", "forcing"):
        for name, times in Counter(entry.name for entry in getattr(scenario, key)).items():
            if times > 1 and name:
                yield f"{key} has {times} entries named {name!r}"
    if scenario.plankton and any(one.name == PLANKTON for one in scenario.resource):
        yield f"resource has an entry named {PLANKTON!r}, which is the name of [plankton]"
    names = [species.name for species in scenario.all_species()]
    mentions = [("recruitment.species", scenario.lookup("recruitment.species"))]
    mentions += [(f"cohort.{cohort.name}.species", cohort.species) for cohort in scenario.cohort]
    mentions += [(f"forcing.{k}.species", one.species) for k, one in enumerate(scenario.forcing)]
    for trait in scenario.trait:
        mentions += [(f"trait.{trait.name}.species", name) for name in trait.species or ()]
    for species in scenario.species:
        mentions += [(f"species.{species.name}.interaction", n) for n in species.interaction or ()]
    for one in scenario.resource:
        mentions += [(f"resource.{one.name}.interaction", name) for name in one.interaction or ()]
    for initial in scenario.initial:
        listed = initial.organisms.extremes() if initial.organisms else {}
        mentions.append(("initial.species", initial.species))
        source = (initial.organisms and initial.organisms.source) or "initial"
        mentions += [(f"{source}, column species,", name) for name in listed]
    for key, mention in mentions:
        if mention is not None and mention not in names:
            yield f"{key} names {mention!r}, which is no species. {suggestion(mention, names)}"


def _needs(scenario: Sections) -> Iterator[str]:
    everyone = scenario.all_species()
    if any(species.maturity_weight is None for species in everyone):
        needy = {
            "maturation": scenario.maturation,
            "switching": scenario.switching,
            "death.maturity_exponent": scenario.lookup("death.maturity_exponent"),
            "initial.relative": any(initial.relative for initial in scenario.initial),
        }
        for key in filter(needy.get, needy):
            yield f"{key} needs a maturity_weight for every one of [[species]], or [traits]"
    stored = sum(initial.results is not None for initial in scenario.initial)
    if stored + any(bool(initial.steady) for initial in scenario.initial) > 1:
        yield "initial can start from one stored run or from the steady state: keep one"
    if scenario.reproduction and not scenario.maturation:
        yield "reproduction needs a [maturation] section, which may be empty"
    sources = any("source" in reservoir.roles for reservoir in scenario.reservoir)
    if sources and (scenario.species or scenario.traits):
        yield (
            "reservoir.roles: a source has no species to give its members. "
            'Set roles = ["prey", "predator"], and use [recruitment] for arrivals'
        )
    if scenario.run.agents is not None:
        if scenario.run.method != "tau-leap":
            yield 'run.agents needs run.method = "tau-leap": the exact engine keeps every organism'
        if sources:
            yield "run.agents cannot go with a reservoir that is a source: use [recruitment]"
    for initial in scenario.initial:
        listed = initial.organisms
        if listed and listed.species and initial.species:
            yield "initial.species is given both as a setting and as a column: give one"
        if listed and listed.maturity_weight and not scenario.traits:
            own = {species.name: species.maturity_weight for species in everyone}
            bounds = {species.name: species.maturity_weights for species in everyone}
            for given, extremes in listed.extremes().items():
                name = given or initial.species or everyone[0].name
                for weight in extremes.maturity_weights:
                    if span := bounds[name]:
                        if not span[0] <= weight <= span[1]:
                            yield (
                                f"initial: a maturity_weight of {weight:g} is outside "
                                f"species.{name}.maturity_weights"
                            )
                    elif not math.isclose(own[name] or 0, weight, rel_tol=1e-6):
                        yield f"initial: a maturity_weight of {weight:g} is not that of {name}"
        if listed and len(everyone) > 1 and not (listed.species or initial.species):
            if not scenario.traits:
                yield "initial needs a species column, since there are several species"
            if not listed.maturity_weight:
                yield "initial needs a maturity_weight column, since there are [traits]"


def _species(scenario: Sections) -> Iterator[str]:
    for species in scenario.all_species():
        where = f"species.{species.name}"
        for key, replaced in REPLACES.items():
            section = replaced.rpartition(".")[0]
            if getattr(species, key) is not None and scenario.lookup(section) is None:
                yield f"{where}.{key} has no effect without [{section}]"
        maturity = species.maturity_weight
        for key in ("max_weight", "asymptotic_weight"):
            if maturity and maturity > (getattr(species, key) or math.inf):
                yield f"{where}.maturity_weight is above its {key}"
        if scenario.predation and scenario.predation.efficiency_sd:
            mean = scenario.setting(species, "efficiency")
            most = math.sqrt(mean * (1 - mean))
            if scenario.predation.efficiency_sd >= most:
                yield (
                    f"predation.efficiency_sd must be below {most:.4g}, "
                    f"for efficiencies within [0, 1] to have the mean {mean:g}"
                )
        for key in ("allocation", "mature"):
            if isinstance(curve := scenario.setting(species, key), Table) and max(curve.values) > 1:
                yield f"maturation.{key} reaches {max(curve.values):g}, but is a share of 1"


def _ranges(scenario: Sections) -> Iterator[str]:
    low, high = scenario.weights
    everyone = scenario.all_species()
    tops = {species.name: min(species.max_weight or high, high) for species in everyone}

    def outside(key: str, least: float, most: float, name: str | None, open_end: bool) -> list[str]:
        top = tops[name] if name else min(tops.values())
        if least * ROUNDING >= low and (most <= top * ROUNDING if open_end else most < top):
            return []
        stray = least if least < low else most
        return [f"{key} reaches {stray:g}, outside the simulated weights [{low:g}, {top:g})"]

    def maturities(name: str | None) -> list[tuple[str, float]]:
        half = 1.0
        if scenario.traits:
            least, most = scenario.traits.maturity_weights
            half = (most / least) ** (0.5 / scenario.traits.classes)
        chosen = [species for species in everyone if name in (None, species.name)]
        return [
            (s.name, end)
            for s in chosen
            for end in s.maturity_weights
            or [(s.maturity_weight or 1) * h for h in (1 / half, half)]
        ]

    for dwarf in (name for name, top in tops.items() if top <= low):
        yield f"species.{dwarf}.max_weight is not above the least simulated weight, {low:g}"
    if scenario.nursery:
        yield from outside("nursery.weights", *scenario.nursery.weights, None, True)
    if arrivals := scenario.recruitment:
        span = arrivals.weights or (arrivals.weight or 0,) * 2
        yield from outside("recruitment.weights", *span, arrivals.species, bool(arrivals.weights))
    for initial in scenario.initial:
        if listed := initial.organisms:
            for given, extremes in listed.extremes().items():
                name = given or initial.species
                for row in extremes.rows:
                    if not low <= (weight := listed.weight[row]) < tops.get(name or "", high):
                        key = f"{listed.source or 'initial'}: the weight of organism {row + 1}"
                        yield from outside(key, weight, weight, name, False)
                if scenario.traits:
                    least, most = scenario.traits.maturity_weights
                    if not all(least <= w <= most for w in extremes.maturity_weights):
                        yield "initial has a maturity_weight outside traits.maturity_weights"
        if not (initial.weights or initial.weight):
            continue
        least, most = initial.weights or (initial.weight or 0,) * 2
        for name, maturity in maturities(initial.species):
            unit = maturity if initial.relative else 1
            yield from outside(
                "initial.weights", least * unit, most * unit, name, bool(initial.weights)
            )
    if eggs := scenario.reproduction:
        for species in everyone:
            for name, maturity in maturities(species.name):
                log_egg = math.log(eggs.egg_weight) + eggs.egg_exponent * math.log(maturity)
                egg = species.egg_weight or math.exp(min(log_egg, 700))
                yield from outside("reproduction.egg_weight", egg, egg, name, False)
    for position, reservoir in enumerate(scenario.reservoir):
        least, most = reservoir.weights
        if "source" in reservoir.roles and most > low * ROUNDING and least * ROUNDING < high:
            yield (
                f"reservoir.{position} is a source, so must lie outside the simulated weights. "
                'Move it, or set roles = ["prey", "predator"]'
            )


def _curves(scenario: Sections) -> Iterator[str]:
    """Each must be given wherever it is needed."""
    low, high = scenario.weights
    curves: list[tuple[str, Any, tuple[float, float]]] = []
    for one in scenario.all_species():
        for key in RATE_CURVES:
            name = REPLACES[key] if getattr(one, key) is None else f"species.{one.name}.{key}"
            curves.append(
                (name, scenario.setting(one, key), (low, min(one.max_weight or high, high)))
            )
    for part in scenario.reservoir:  # its members follow the shared sections
        keys = ["search_rate", "external_encounter", "max_intake"] * (set(part.roles) != {"prey"})
        keys += ["respiration_rate"] * ("source" in part.roles)
        curves += [(REPLACES[key], scenario.lookup(REPLACES[key]), part.weights) for key in keys]
    for where, given in scenario.spectra_given().items():
        for key in ("spectrum", "initial", "regrowth.rate"):
            curves.append((f"{where}.{key}", within(given, key.split(".")), given.weights))
    curves += [
        ("initial.spectrum", one.spectrum, one.weights) for one in scenario.initial if one.weights
    ]
    for key, curve, (least, most) in curves:
        if isinstance(curve, Table) and not curve.covers(least, most):
            yield (
                f"{key} is given from {curve.at[0]:g} to {curve.at[-1]:g}, "
                f"but is needed from {least:g} to {most:g}"
            )
        if isinstance(curve, Table) and key.endswith("max_intake"):
            x = np.log([least, *np.clip(curve.at, least, most), most])
            if not np.all(curve.at_log(x)):
                yield f"{key} must be above 0 from {least:g} to {most:g}"


def _sizes(scenario: Sections) -> Iterator[str]:
    if len(scenario.cohort) > MOST_COHORTS:
        yield f"cohort has {len(scenario.cohort)} entries, and the most is {MOST_COHORTS}"
    if len(scenario.species) > MOST_SPECIES:
        yield f"species has {len(scenario.species)} entries, and the most is {MOST_SPECIES}"
    for cohort in scenario.cohort:
        if (cohort.born[0] if cohort.born else cohort.time or 0) > scenario.run.duration:
            yield f"cohort.{cohort.name} is tagged after run.duration"
    for initial in scenario.initial:
        if (initial.density or 0) * scenario.volume > 1e30:
            yield "initial.density times volume is over 1e30 organisms"
    spans = [scenario.weights] * len(scenario.all_species())
    spans += [one.weights for one in scenario.all_resources().values() if one.regrowth]
    if sum(math.log(high / low) for low, high in spans) / scenario.output.bin_width > MOST_BINS:
        yield f"output.bin_width makes over {MOST_BINS:,} bins: widen it"
    if math.prod(map(len, scenario.sweep.values())) > MOST_POINTS:
        yield f"sweep has over {MOST_POINTS:,} points"
