"""Holds gears and histories of effort against the rest of a scenario."""

from collections.abc import Iterator

from abm.errors import suggestion
from abm.processes.fishing import EffortHistory, follows_maturity
from abm.scenario.changes import Place
from abm.scenario.sections import Sections


def histories(scenario: Sections) -> dict[str, EffortHistory]:
    """Each history of effort, by its dotted key."""
    efforts = {"fishing.effort": scenario.lookup("fishing.effort")}
    efforts |= {f"gear.{gear.name}.effort": gear.effort for gear in scenario.gear}
    return {key: effort for key, effort in efforts.items() if isinstance(effort, EffortHistory)}


def faults(scenario: Sections) -> Iterator[str]:
    """What does not fit."""
    fishing = scenario.fishing
    if fishing is None:
        if scenario.gear:
            yield "gear needs a [fishing] section, which may be empty. To stop fishing, remove both"
        return
    if fishing.effort is None and not scenario.gear:
        yield "fishing.effort is missing"
    names = scenario.species_names()
    for gear in scenario.gear:
        if gear.effort is None and fishing.effort is None:
            yield f"gear.{gear.name} needs an effort, since there is no fishing.effort"
        yield from _strangers(f"gear.{gear.name}.species", list(gear.species), names, "species")
    for key, history in histories(scenario).items():
        yield from _columns(scenario, key, history, names)
        if fishing.first_year is not None and fishing.first_year < history.years[0]:
            yield f"fishing.first_year is before the first year of {key}, {history.years[0]:g}"
    starts = {history.years[0] for history in histories(scenario).values()}
    if fishing.first_year is None and len(starts) > 1:
        yield "fishing.first_year is needed, since the histories of effort start in different years"
    for one in scenario.all_species():
        relative = any(follows_maturity(each.selectivity) for each in scenario.fishing_of(one))
        if relative and not one.maturity_weight:
            key = "A gear's selectivity" if scenario.gear else "fishing.selectivity"
            yield f"{key} needs a weight, since {one.name} has no maturity_weight"


def _strangers(key: str, mentions: list[str], names: list[str], kind: str) -> Iterator[str]:
    for mention in mentions:
        if mention not in names:
            yield f"{key} names {mention!r}, which is no {kind}. {suggestion(mention, names)}"


def _columns(
    scenario: Sections, key: str, history: EffortHistory, names: list[str]
) -> Iterator[str]:
    users = [
        gear
        for gear in scenario.gear
        if key == ("fishing.effort" if gear.effort is None else f"gear.{gear.name}.effort")
    ]
    if history.gears is not None:
        yield from _strangers(key, list(history.gears), [g.name for g in scenario.gear], "gear")
        missing = [gear.name for gear in users if gear.name not in history.gears]
        if not scenario.gear:
            yield f"{key} is by gear, but there is no [[gear]]"
    elif history.species is not None:
        yield from _strangers(key, list(history.species), names, "species")
        caught = [n for n in names if not scenario.gear or any(n in gear.species for gear in users)]
        missing = [name for name in caught if name not in history.species]
    else:
        return
    if missing:
        yield f"{key} has no column for {', '.join(missing)}: give 0 for no fishing"


def why_idle_with_gears(scenario: Sections, place: Place) -> str | None:
    """Why a setting of fishing has no effect in a scenario that has gears, if it has none."""
    everyone = {one.name: one for one in scenario.all_species()}
    pairs = [(gear, everyone[name]) for gear in scenario.gear for name in gear.species]
    key = next((k for k in ("effort", "catchability", "selectivity") if k in place[1:]), None)
    if key is None or scenario.fishing is None:
        return None
    if place[0] == "gear":
        path = ".".join(map(str, place[3:]))
        pairs = [(gear, one) for gear, one in pairs if gear is scenario.gear[int(place[1])]]
        pairs = [p for p in pairs if key == "effort" or path.startswith(f"{p[1].name}.{key}")]
    elif key == "effort":
        if not (pairs := [(gear, one) for gear, one in pairs if gear.effort is None]):
            return (
                "every gear has its own effort, which overrides it. "
                f"Set gear.{scenario.gear[0].name}.effort for one, or gear.*.effort for all"
            )
    else:
        if place[0] == "species":
            pairs = [(gear, one) for gear, one in pairs if one is scenario.species[int(place[1])]]
        if not pairs:
            return "no gear catches the species"
        gear, one = pairs[0]
        instead = f"Set gear.{gear.name}.species.{one.name}.{key} for one"
        if not (pairs := [(g, s) for g, s in pairs if getattr(g.species[s.name], key) is None]):
            return f"each gear has its own {key}. {instead}, or gear.*.species.*.{key} for all"
        if place[0] == "fishing" and all(getattr(s, key) is not None for _, s in pairs):
            return f"every species has its own {key}. Set species.*.{key} for all"
    fished = [scenario.fishing_of(one, [gear])[0] for gear, one in pairs]
    for factor in ("effort", "catchability"):
        if fished and factor != key and all(getattr(each, factor) == 0 for each in fished):
            return f"the {factor} that goes with it is 0"
    return None
