"""Changes of a setting in mid-run, as factors on the rates that the scenario began with."""

import numpy as np

from abm.biology.environment import Environment
from abm.biology.factors import Factors, place_of
from abm.errors import InputError
from abm.scenario.community import REPLACES
from abm.scenario.targets import Target, target_of
from abm.settings.section import brief, read_number, within


def scale(environment: Environment, key: str, factor: float, species: str | None = None) -> None:
    """From now on, multiply the scenario's value of a setting that can be forced."""
    scenario, biology = environment.climate.scenario, environment.climate.biology
    field, mask = place_of(scenario, biology, _target(environment, key, species))
    factor = _amount(key, factor)
    if not factor and field in ("intake", "max_recruitment"):
        raise InputError(f"{key} must stay above 0.")
    getattr(ready(environment), field)[mask] = factor


def change(environment: Environment, key: str, value: float, species: str | None = None) -> None:
    """From now on, give another value to a number that can be forced. Forcing multiplies it."""
    scenario, biology = environment.climate.scenario, environment.climate.biology
    target, value = _target(environment, key, species), _amount(key, value)
    if key.endswith(".effort"):
        gears = [gear.name for gear in scenario.gear if gear.effort is None]
        shared = key == "fishing.effort" and scenario.gear
        if shared and not gears:
            raise InputError(f"{key} has no effect: every gear has its own. Change gear.*.effort.")
        ready(environment)
        assert environment.efforts is not None
        for gear in gears if shared else [target.entry]:  # type: ignore[list-item]
            environment.efforts[place_of(scenario, biology, target._replace(entry=gear))[1]] = value
        return
    field, mask = place_of(scenario, biology, target)
    levels = _levels(environment, key, target)
    reached = mask & ~np.isnan(levels)
    if not reached.any():
        raise InputError(f"{key} has no effect: every species has its own. Change species.*.")
    if not value and field in ("intake", "max_recruitment"):
        raise InputError(f"{key} must stay above 0.")
    getattr(ready(environment), field)[reached] = np.broadcast_to(value / levels, mask.shape)[
        reached
    ]


def _target(environment: Environment, key: str, species: str | None) -> Target:
    scenario = environment.climate.scenario
    if species is not None and species not in scenario.species_names():
        raise InputError(f"{species!r} is no species.")
    try:
        return target_of(scenario, key, species)
    except InputError as error:
        raise InputError(str(error).replace("be forced", "change in mid-run") + ".") from None


def _amount(key: str, value: float) -> float:
    try:
        if 0 <= (number := read_number(value)) < np.inf:
            return number
    except ValueError:
        pass
    raise InputError(f"{key} must change to a number of at least 0, not {brief(value)}.")


def _levels(environment: Environment, key: str, target: Target) -> np.ndarray:
    """What the scenario has for a key, by species or by resource. NaN where it does not reach."""
    scenario = environment.climate.scenario
    found: list[object]
    if target.what in ("capacity", "regrowth"):
        path = ["regrowth", "rate"] if target.what == "regrowth" else [key.rpartition(".")[2]]
        resources = scenario.all_resources().values()
        found = [
            within(one, path) if target.entry in (None, one.name) else np.nan for one in resources
        ]
    else:
        is_own = key.startswith("species.")
        own = key.rpartition(".")[2] if is_own else {v: k for k, v in REPLACES.items()}.get(key)
        shared = within(scenario, key.split(".")) if not is_own and "." in key else None
        found = []
        for one in scenario.all_species():
            if target.species not in (None, one.name):
                found.append(np.nan)
            elif own and (is_own or target.species):
                found.append(scenario.setting(one, own))
            else:
                found.append(np.nan if own and getattr(one, own) is not None else shared)
        found.append(np.nan if is_own or target.species or not scenario.reservoir else shared)
    if (target.what == "fishing" and scenario.gear) or not all(
        isinstance(level, int | float) and level != 0 for level in found
    ):
        raise InputError(
            f"{key} can be given a new value in mid-run only if it began as one number above 0. "
            "Multiply it by a factor instead."
        )
    return np.array(found, float)


def ready(environment: Environment) -> Factors:
    """The environment's scales, made if it has none, and about to be changed."""
    if environment.scales is None:
        environment.scales = Factors._make(map(np.ones_like, environment.at(0.0)))
        environment.efforts = np.full(environment.scales.rates.shape, np.nan)
    environment.forget()
    return environment.scales
