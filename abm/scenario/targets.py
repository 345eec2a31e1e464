"""What forcing, temperature and traits can multiply, and the keys by which they name it."""

from collections.abc import Iterator
from typing import NamedTuple

from abm.errors import InputError, suggestion
from abm.scenario.community import REPLACES
from abm.scenario.sections import PROCESSES, Sections

# What each setting scales. The name of a process stands for its own rate.
_SCALES = {
    "predation.search_rate": "search",
    "predation.satiation.max_intake": "intake",
    "predation.external_encounter": "predation",
    **{f"{key}.rate": key for key, kind in PROCESSES.items() if "rate" in kind.model_fields},
    "recruitment.rate": "recruitment",
    "reproduction.efficiency": "reproduction",
    "reproduction.max_recruitment": "max_recruitment",
    "fishing.effort": "fishing",
    "fishing.catchability": "fishing",
}
_OF_RESOURCES = {
    **dict.fromkeys(["capacity", "density", "count", "coefficient", "spectrum"], "capacity"),
    **dict.fromkeys(["regrowth.rate", "regrowth"], "regrowth"),
}
# The first setting that scales each. "predation" would read as all of it, so is no short name.
_KEYS = {what: key for key, what in reversed(_SCALES.items()) if what != "predation"}
VULNERABILITY = "vulnerability"  # to predators, which only a trait can change


class Target(NamedTuple):
    """Something to multiply: for one species or all, and for one gear or resource or all."""

    what: str
    species: str | None = None
    entry: str | None = None


def target_of(scenario: Sections, key: str, species: str | None = None) -> Target:
    """What a dotted key, or a short name, means in a scenario. An error if that is not there."""
    found = _found(scenario, key)
    if found is None:
        choices = forceable(scenario)
        hint = suggestion(key, choices) if choices else ""
        raise InputError(
            f"{key} cannot be forced. {hint if hint.startswith('Did') else ''} In this scenario, "
            f"these can: {', '.join(choices) or 'none'}".replace("  ", " ")
        )
    if species and found.species not in (None, species):
        raise InputError(f"{key} is of {found.species}, but species is {species!r}")
    found = found._replace(species=found.species or species)
    if reason := why_idle(scenario, found):
        raise InputError(f"{key} has nothing to multiply: {reason}")
    if key.endswith(("respiration.rate", "respiration_rate")) and any(
        scenario.setting(one, "activity")
        for one in scenario.all_species()
        if found.species in (None, one.name)
    ):
        raise InputError(
            f'{key} cannot change apart from activity. Write "respiration", which multiplies both'
        )
    return found


def _found(scenario: Sections, key: str) -> Target | None:
    if key in _SCALES or key in _KEYS:
        return Target(_SCALES.get(key, key))
    if key in ("capacity", "regrowth"):
        return Target(key)
    for name in ("*", *(one.name for one in scenario.species)):
        own = key.removeprefix(f"species.{name}.")
        if own != key and REPLACES.get(own) in _SCALES:
            return Target(_SCALES[REPLACES[own]], None if name == "*" else name)
    for name in ("*", *(gear.name for gear in scenario.gear)):
        if key == f"gear.{name}.effort" and scenario.gear:
            return Target("fishing", entry=None if name == "*" else name)
    places = {where: one.name for where, one in scenario.all_resources().items()}
    for where, resource in [*places.items(), ("resource.*", None)]:
        own = key.removeprefix(f"{where}.")
        if own != key and own in _OF_RESOURCES:
            return Target(_OF_RESOURCES[own], entry=resource)
    return None


def why_idle(scenario: Sections, target: Target) -> str | None:
    """Why a factor on a target would change nothing, or None if it would change something."""
    what, name, entry = target
    if what in ("capacity", "regrowth"):
        if name:
            return "a resource belongs to no species"
        chosen = [one for one in scenario.all_resources().values() if entry in (None, one.name)]
        if what == "regrowth" and not any(one.regrowth for one in chosen):
            return "there is no regrowth"
        return None if chosen else "there is no [plankton] or [[resource]]"
    key = {"predation": "predation.external_encounter", VULNERABILITY: _KEYS["search"]}.get(what)
    key = key or _KEYS[what]
    if scenario.lookup(section := key.rpartition(".")[0]) is None:
        return f"there is no [{section}]"
    everyone = [one for one in scenario.all_species() if name in (None, one.name)]
    if what == "fishing":
        gears = [gear for gear in scenario.gear if entry in (None, gear.name)]
        caught = [fishing for one in everyone for fishing in scenario.fishing_of(one, gears)]
        return None if caught else f"{name} is not fished{' by ' + entry if entry else ''}"
    if (
        what == "recruitment"
        and name
        and scenario.lookup("recruitment.species") not in (None, name)
    ):
        return f"no recruits are {name}"
    own = next((own for own, shared in REPLACES.items() if shared == key), None)
    levels = [scenario.setting(one, own) if own else scenario.lookup(key) for one in everyone]
    return f"there is no {key}" if levels and all(level is None for level in levels) else None


def forceable(scenario: Sections) -> list[str]:
    """The keys that can be forced in a scenario, without those of single species."""

    def keys() -> Iterator[tuple[str, Target]]:
        for where, one in scenario.all_resources().items():
            yield f"{where}.capacity", Target("capacity", entry=one.name)
            yield f"{where}.regrowth.rate", Target("regrowth", entry=one.name)
        yield from ((key, Target(what)) for key, what in _SCALES.items())
        for gear in scenario.gear:
            yield f"gear.{gear.name}.effort", Target("fishing", entry=gear.name)

    return [key for key, target in keys() if not why_idle(scenario, target)]


def trait_target(scenario: Sections, key: str) -> str:
    """The rate of single organisms that a key of `trait.rates` names."""
    choices = [what for what in (*_KEYS, VULNERABILITY) if "recruitment" not in what]
    what = _SCALES.get(key, key)
    if what not in choices:
        raise InputError(
            f"{key} is no rate that a trait multiplies. Those are {', '.join(choices)}"
        )
    if reason := why_idle(scenario, Target(what)):
        raise InputError(f"{key} has nothing to multiply: {reason}")
    if key == "respiration.rate":
        target_of(scenario, key)
    return what
