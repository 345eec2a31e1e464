"""Checks on how organisms differ: maturity weights within a species, and named traits."""

import keyword
import math
from collections.abc import Iterator

import numpy as np

from abm.errors import InputError, suggestion
from abm.scenario.community import Species
from abm.scenario.sections import Sections
from abm.scenario.targets import trait_target
from abm.scenario.traits import MATURITY
from abm.settings.curves import Table

MOST_TRAITS = 32
# The columns of tables of organisms, and the attributes of a Mesa agent.
_TAKEN = """
    point realisation time id species weight maturity_weight birth_time parent cohort cohorts
    multiplicity count age alive model unique_id pos random rng step advance remove
    event other other_weight amount tags is_mature tag ssb biomass to_frame create_agents
    from_dataframe
"""


def faults(scenario: Sections) -> Iterator[str]:
    """What does not fit with the rest of the scenario."""
    for species in scenario.species:
        yield from _maturity(scenario, species)
    yield from _named(scenario)
    yield from _mentions(scenario)
    breeds = scenario.reproduction or scenario.spawning
    mutants = [f"species.{one.name}" for one in scenario.species if one.mutation]
    mutants += [f"trait.{one.name}" for one in scenario.trait if one.mutation]
    for where in ["traits"] * bool(scenario.lookup("traits.mutation")) + mutants:
        if not breeds:
            yield f"{where}.mutation has no effect without [reproduction] or [spawning]"
    if scenario.inheritance == "sexual" and not (breeds and scenario.trait_names()):
        yield (
            "inheritance has no effect: it needs [reproduction] or [spawning], and a [[trait]], "
            "traits.mutation or a species' maturity_weights"
        )


def _maturity(scenario: Sections, species: Species) -> Iterator[str]:
    where, maturity = f"species.{species.name}", species.maturity_weight
    if species.maturity_weights is None:
        for key in ("mutation", "maturity_sd", "heritability"):
            if getattr(species, key) is not None:
                yield f"{where}.{key} needs maturity_weights = [low, high], the bounds on w*"
        return
    if any(one.maturity_weight is None for one in scenario.species) or maturity is None:
        yield f"{where}.maturity_weights needs a maturity_weight for every one of [[species]]"
        return
    low, high = species.maturity_weights
    if not low <= maturity <= high:
        yield f"{where}.maturity_weight is outside its maturity_weights"
    if species.mutation and species.heritability == 0:
        yield f"{where} has a mutation, but a heritability of 0: nothing is inherited"
    top = min(species.max_weight or math.inf, scenario.weights[1])
    if (largest := high * _asymptotic_ratio(scenario, species)) > top * (1 + 1e-9):
        limits = {
            f"{where}.max_weight": species.max_weight or math.inf,
            "the top of weights": scenario.weights[1],
        }
        short = " and ".join(name for name, at in limits.items() if largest > at * (1 + 1e-9))
        yield (
            f"{where}.maturity_weights: at a w* of {high:g} it would grow to {largest:g}, and "
            f"be removed at {top:g}, which would select against it. Raise {short} above "
            f"{largest:g}, or lower that bound"
        )


def _asymptotic_ratio(scenario: Sections, species: Species) -> float:
    """The multiple of w* at which growth stops; 1 if it never does."""
    if not scenario.maturation:
        return 1.0
    if isinstance(allocation := scenario.setting(species, "allocation"), Table):
        full = np.array(allocation.at)[np.array(allocation.values) >= 1]
        return float(full[0]) if len(full) else 1.0
    if species.asymptotic_weight:
        return species.asymptotic_weight / (species.maturity_weight or 1)
    return scenario.maturation.asymptotic_ratio


def _named(scenario: Sections) -> Iterator[str]:
    if len(scenario.trait) > MOST_TRAITS:
        yield f"trait has {len(scenario.trait)} entries, and the most is {MOST_TRAITS}"
    for trait in scenario.trait:
        where, name, seen = f"trait.{trait.name}", trait.name, set()
        if not name.isidentifier() or keyword.iskeyword(name) or name.startswith("_"):
            yield f"trait.name must be one word, as a column's is, not {name!r}"
        if name.lower() in _TAKEN.split() or name in scenario.sweep:
            yield f"trait.name {name!r} is taken by a column or an attribute: choose another"
        if trait.values and trait.heritability and scenario.inheritance == "sexual":
            yield f'{where} has values, which two parents would blend. Give sd, or be "clonal"'
        for key in trait.rates:
            try:
                what = trait_target(scenario, key)
            except InputError as error:
                yield f"{where}.rates: {error}"
                continue
            if what in seen:
                yield f"{where}.rates names {what} twice"
            seen.add(what)
        fed = any(scenario.setting(one, "external_encounter") for one in scenario.all_species())
        if fed and seen & {"search", "intake"}:
            yield f"{where}.rates cannot have search or intake beside an external_encounter"


def _mentions(scenario: Sections) -> Iterator[str]:
    """Of traits in other sections."""
    bounds = {trait.name: trait.bounds or (0, math.inf) for trait in scenario.trait}
    for cohort in scenario.cohort:
        names = [*bounds, *[MATURITY] * bool(scenario.all_species()[0].maturity_weight)]
        for name in set(cohort.traits or ()) - set(names):
            yield (
                f"cohort.{cohort.name}.traits names {name!r}, which is no trait. "
                + suggestion(name, names)
            )
    for initial in scenario.initial:
        listed = (initial.organisms and initial.organisms.traits) or {}
        for name in set(listed) & set(initial.traits or ()):
            yield f"initial.traits.{name} is given both as a setting and as a column: give one"
        given = listed | {name: (value,) for name, value in (initial.traits or {}).items()}
        for name, column in given.items():
            if name not in bounds:
                yield f"initial names {name!r}, which is no [[trait]]. {suggestion(name, bounds)}"
                continue
            low, high = bounds[name]
            for value in column:
                if value is not None and not low <= value <= high:
                    yield f"initial has a {name} of {value:g}, outside trait.{name}.bounds"
