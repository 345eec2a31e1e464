"""Warns of a changed or swept setting that has no effect, and says what overrides it."""

import logging
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from abm.scenario.changes import Place, displaces, places
from abm.scenario.community import REPLACES, Species
from abm.scenario.gears import histories, why_idle_with_gears
from abm.scenario.sections import PLANKTON, Sections
from abm.settings.section import Section, within

_OWN_KEYS = {shared: own for own, shared in REPLACES.items()}
# While the setting on the left is 0, those that start as on the right make no difference.
_FACTORS = {
    "predation.search_rate": ("predation.",),
    "spawning.rate": ("spawning.",),
    "respiration.rate": ("respiration.exponent",),
    "death.rate": ("death.exponent", "death.maturity_exponent", "death.senescence"),
    "recruitment.rate": ("recruitment.",),
    "reproduction.efficiency": ("reproduction.clutch_size", "reproduction.max_recruitment"),
    "switching.strength": ("switching.",),
    "fishing.effort": ("fishing.catchability", "fishing.selectivity"),
    "fishing.catchability": ("fishing.effort", "fishing.first_year", "fishing.selectivity"),
}
_OF_ANY_FOOD = ("predation.external_encounter", "predation.efficiency", "predation.satiation")


def changed_keys(changes: Mapping[str, Any], before: Mapping[str, Any]) -> list[str]:
    """The dotted keys that `changes` set. Of a whole table, those that differ from `before`."""
    keys: list[str] = []
    for key, value in changes.items():
        if key.partition(".")[0] != "sweep":
            leaves = dict(_leaves(key, value))
            if callable(value) and key == "maturation.allocation":
                continue  # ψ(w, w*) is handed to the species, and would seem overridden by them
            keys += [k for k in leaves if not _same(leaves[k], before, k)] or leaves
    return keys


def _leaves(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Section):
        value = {name: getattr(value, name) for name in sorted(value.model_fields_set)}
    whole = (
        key in _OWN_KEYS
        or not isinstance(value, Mapping)
        or {"log", "file", "snapshots"} & set(value)
    )
    if not whole:
        for name, part in value.items():
            if part is not None:
                yield from _leaves(f"{key}.{name}", part)
    elif value is not None or key in _OWN_KEYS:  # removing what has no effect is only tidying
        yield key, value


def _same(new: Any, before: Mapping[str, Any], key: str) -> bool:
    old = within(before, key.split("."))
    if isinstance(old, Section) and isinstance(new, dict):
        old = old.model_dump(mode="json", exclude_none=True)
    try:
        return bool(new == old)
    except (TypeError, ValueError):  # an array or a DataFrame
        return False


def warn_of_overrides(
    scenario: Sections, keys: list[str], points: Iterable[Sections], swept: bool = False
) -> None:
    """Warn of each of `keys` that has no effect at any of the `points` of `scenario`'s sweep."""
    order = keys if swept else [*keys, *scenario.sweep]
    settings = dict(scenario)
    where = {key: places(settings, key) for key in order}
    reasons: dict[str, str | None] = {}
    for position, key in enumerate(keys):
        for after, later in enumerate(order[position + 1 :], position + 1):
            if where[key] and all(any(displaces(p, q) for p in where[later]) for q in where[key]):
                kind = "sweep" if swept or after >= len(keys) else "later change"
                reasons[key] = f"the {kind} of {later} overrides it"
    idle: dict[str, str | None] = {key: None for key in keys if key not in reasons}
    for point in points if idle else ():
        found = {key: why_idle(point, key) for key in idle}
        if not (idle := {key: reason for key, reason in found.items() if reason}):
            break
    for key, reason in (reasons | idle).items():
        if reason:
            subject = f"The sweep of {key}" if swept else key
            warnings.warn(f"{subject} has no effect: {reason}.", stacklevel=3)
    for key in keys:
        own, *_ = own_key(key) or [""]
        keeping = [one.name for one in scenario.species if own and getattr(one, own) is not None]
        kind = "species"
        if key.startswith("fishing.effort"):
            keeping = [gear.name for gear in scenario.gear if gear.effort is not None]
            kind, own = "gears", "effort"
        if keeping and key not in reasons | idle and own != "interaction":
            message = "%s does not reach the %s that have their own %s: %s."
            logging.getLogger("jumpgrowth").info(message, key, kind, own, ", ".join(keeping))


def own_key(key: str) -> list[str]:
    """The parts of the key by which a species replaces a shared setting, if it can."""
    for shared, own in _OWN_KEYS.items():
        if f"{key}.".startswith(f"{shared}."):
            return (own + key.removeprefix(shared)).split(".")
    return []


def why_idle(scenario: Sections, key: str) -> str | None:
    """Why the setting with this dotted key has no effect, or None if it has one."""
    reasons = [_why_idle_at(scenario, place) for place in places(dict(scenario), key)]
    return reasons[0] if reasons and all(reasons) else None


def _why_idle_at(scenario: Sections, place: Place) -> str | None:
    section, last, holder = place[0], place[-1], within(scenario, place[:-1])
    if last == "exponent" and "regrowth" in place and within(holder, ["rate"]) == 0:
        return "regrowth.rate is 0"
    if section in ("plankton", "resource") and "initial" in place[1:3]:
        name = scenario.resource[int(place[1])].name if section == "resource" else PLANKTON
        for entry in scenario.initial:
            if entry.steady:
                return "the run starts from the steady state, at which it is only a guess"
            if entry.results and all(name in one.resources for one in entry.results.snapshots):
                return "initial.results overrides it"
    if section == "resource" and scenario.predation is None and "interaction" in place:
        return "there is no [predation]"
    if place == ("fishing", "first_year") and scenario.fishing and not histories(scenario):
        return "fishing.effort is one number, not a history"
    of_catch = section == "species" and {"catchability", "selectivity"} & set(place[2:3])
    if scenario.gear and (section in ("fishing", "gear") or of_catch):
        return why_idle_with_gears(scenario, place)
    if section == "species" and last in ("temp_min", "temp_max") and not scenario.temperature:
        return "there is no [temperature]"
    if section == "species" and len(place) > 2:
        one, own = scenario.species[int(place[1])], str(place[2])
        if own == "plankton_interaction" and scenario.plankton is None:
            return "there is no [plankton]"
        if own == "max_recruitment" and one.max_recruitment is None:
            limit = scenario.setting(one, own)
            return limit and f"inf leaves it to reproduction.max_recruitment, which is {limit:g}"
        return _why_unused_by(scenario, one, REPLACES[own]) if own in REPLACES else None
    if section in ("initial", "recruitment") and last == "exponent" and within(holder, ["weight"]):
        return f"{section}.weight gives all of them one weight"
    key = ".".join(map(str, place))
    everyone = list(scenario.all_species())
    hunting = key.startswith(
        ("predation.search", "predation.kernel", "predation.satiation", "predation.external")
    )
    if hunting and any("predator" in part.roles for part in scenario.reservoir):
        everyone.append(Species(name="reservoir"))  # its members follow the shared sections
    own, *rest = own_key(key) or [""]
    names = {one.name for one in everyone}
    others = [one for one in everyone if not own or getattr(one, own) is None]
    if own == "interaction":
        others = [one for one in everyone if set(one.interaction or ()) < names]
    if not others and within(scenario, place[:1]) is not None:
        instead = "interaction.PREY" if own == "interaction" else ".".join([own, *rest])
        return (
            f"every species has its own {own}, which overrides it. "
            f"Set species.{everyone[0].name}.{instead} for one, or species.*.{instead} for all"
        )
    reasons = [_why_unused_by(scenario, one, key) for one in others]
    return reasons[0] if reasons and all(reasons) else None


def _why_unused_by(scenario: Sections, one: Species, key: str) -> str | None:
    """Why a setting of a process, or the species' own in its place, does nothing for a species."""

    def source(shared: str) -> tuple[str, Any]:
        own = _OWN_KEYS.get(shared)
        if own and getattr(one, own) is not None:
            return f"species.{one.name}.{own}", getattr(one, own)
        return shared, scenario.lookup(shared)

    if key == "reproduction.period" and not source("reproduction.season")[1]:
        return "there is no reproduction.season"
    if key.startswith("maturation.") and key.split(".")[1] not in ("allocation", "mature"):
        name, allocation = source("maturation.allocation")
        if allocation is not None:
            ogive = key in ("maturation.shape", "maturation.steepness")
            return f"{name} overrides it" + ogive * ", except in spawning biomass"
        if key == "maturation.steepness" and scenario.lookup("maturation.shape") == "step":
            return 'maturation.shape is "step"'
    if key == "reproduction.egg_exponent" and one.egg_weight:
        return f"species.{one.name}.egg_weight overrides it"
    for factor, multiplied in _FACTORS.items():
        name, value = source(factor)
        fed = factor == "predation.search_rate" and scenario.setting(one, "external_encounter")
        if fed and key.startswith(_OF_ANY_FOOD):
            continue
        if key != factor and key.startswith(multiplied) and value == 0:
            return f"{name} is 0"
    return None
