"""Exponent balancing: Southwell (2017), section 2.

Given the switching, every exponent is linear in two: B, of time, and Λ, of abundance. Each rate
that a scenario sets is then one linear condition on that pair.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from abm.arrays import Floats
from abm.errors import InputError, suggestion
from abm.processes.fishing import EffortHistory, Fishing, follows_maturity
from abm.readers import load_scenario
from abm.scenario import Scenario, ScenarioLike
from abm.scenario.community import RATE_CURVES, REPLACES, Species
from abm.settings.curves import Table
from abm.settings.section import within
from analysis.theory._numerics import require

TOLERANCE = 1e-4  # so that 0.6667 passes for 2/3
_ONE = np.array([0.0, 0.0, 1.0])
# The name of a setting, its value, and its balanced value as coefficients of (B, Λ, 1).
_Condition = tuple[str, float, Floats]


@dataclass(frozen=True)
class Exponents:
    """A balanced set of exponents: (53), (68) and (69)."""

    time_exponent: float  # B
    abundance_exponent: float  # Λ
    switching_exponent: float  # r = χ(Λ − Ω − AΓ)
    intake_exponent: float  # n
    respiration_exponent: float  # p
    search_exponent: float  # q
    starvation_exponent: float  # d
    death_exponent: float  # Q
    community_exponent: float  # λ
    prey_exponent: float  # λ_*


@dataclass(frozen=True)
class Scaling:
    """Whether a scenario's rates are scale-free. It is true if they are."""

    reasons: tuple[str, ...]  # why not
    exponents: Exponents | None  # if they are, and the scenario fixes them all

    def __bool__(self) -> bool:
        return not self.reasons

    def __str__(self) -> str:
        return "\n".join(["Not scale-free:", *self.reasons]) if self.reasons else "Scale-free."


def balance(
    *,
    switching: float = 0.0,
    weight_exponent: float = 0.0,
    maturity_exponent: float = 0.0,
    trait_exponent: float = 1.0,
    **given: float,
) -> Exponents:
    """All exponents from any two independent ones, named as in `Exponents`.

    `switching` is χ, `weight_exponent` Ω, `maturity_exponent` Γ and `trait_exponent` A.
    """
    require(0, switching=switching)
    require(0, strict=True, trait_exponent=trait_exponent)
    require(-math.inf, weight_exponent=weight_exponent, maturity_exponent=maturity_exponent)
    forms = _forms(switching, weight_exponent, maturity_exponent, trait_exponent)
    for name in given.keys() - forms.keys():
        raise InputError(f"{name} is not an exponent. {suggestion(name, forms)}")
    require(-math.inf, strict=False, **given)
    conflicts, exponents = _solve([(name, given[name], forms[name]) for name in given], forms)
    if conflicts:
        raise InputError(" ".join(conflicts))
    if exponents is None:
        raise InputError(
            "Give two independent exponents, such as intake_exponent and search_exponent."
        )
    return exponents


def scaling(scenario: ScenarioLike) -> Scaling:
    """Whether the rates of a scenario are scale-free, and if not, why.

    The boundaries (the range, the nursery, recruitment, the start) are not judged: every finite
    system has them.
    """
    scenario = load_scenario(scenario)
    switching = [
        scenario.lookup(f"switching.{key}") or 0.0
        for key in ("strength", "weight_exponent", "maturity_exponent")
    ]
    forms = _forms(switching[0], switching[1], switching[2], 1.0)
    conflicts, exponents = _solve(list(_conditions(scenario, forms)), forms)
    reasons = tuple(dict.fromkeys([*_fixed_scales(scenario), *conflicts]))
    return Scaling(reasons, None if reasons else exponents)


def _forms(chi: float, omega: float, gamma: float, trait: float) -> dict[str, Floats]:
    time, abundance, one = np.eye(3)
    switched = chi * (abundance - (omega + trait * gamma) * one)
    return {
        "time_exponent": time,
        "abundance_exponent": abundance,
        "switching_exponent": switched,
        "intake_exponent": one - time,
        "respiration_exponent": one - time,
        "search_exponent": abundance + switched - (1 + trait) * one - time,
        "starvation_exponent": one - switched,
        "death_exponent": (switched - time) / trait,
        "community_exponent": abundance - trait * one,
        "prey_exponent": abundance + switched - trait * one,
    }


def _solve(
    conditions: list[_Condition], forms: dict[str, Floats]
) -> tuple[list[str], Exponents | None]:
    """Take the conditions in turn: each either narrows (B, Λ) or must agree with those before."""
    names: list[str] = []
    rows = _ONE[None]  # rows @ (B, Λ, 1) = values
    values, conflicts = [1.0], []
    for name, value, form in conditions:
        shares = np.linalg.lstsq(rows.T, form)[0]
        if not np.allclose(shares @ rows, form, rtol=0, atol=1e-9):
            rows = np.vstack([rows, form])
            names.append(name)
            values.append(value)
        elif abs(shares @ values - value) > TOLERANCE:
            causes = [n for n, share in zip(names, shares[1:], strict=True) if abs(share) > 1e-9]
            conflicts.append(
                f"{name} is {value:g}, but must be {round(shares @ values, 9) + 0:.6g} to balance "
                f"{' and '.join(causes) or 'the switching'}."
            )
    if len(rows) < 3:
        return conflicts, None
    solution = np.linalg.solve(rows, values)
    return conflicts, Exponents(**{name: float(form @ solution) for name, form in forms.items()})


def _conditions(scenario: Scenario, forms: dict[str, Floats]) -> Iterator[_Condition]:
    speed = -forms["time_exponent"]
    for species in scenario.all_species():
        for key in ("search_exponent", "intake_exponent", "respiration_exponent"):
            value = scenario.setting(species, key)
            idle = key == "respiration_exponent" and not scenario.setting(
                species, "respiration_rate"
            )
            if value is not None and not idle:
                own = getattr(species, key) is not None
                yield f"species.{species.name}.{key}" if own else REPLACES[key], value, forms[key]
        if scenario.setting(species, "external_encounter"):
            yield "The exponent of predation.external_encounter", 0.0, forms["intake_exponent"]
        if scenario.setting(species, "activity"):
            yield "The exponent of respiration.activity", 1.0, forms["respiration_exponent"]
    if scenario.spawning and scenario.spawning.rate:
        yield "spawning.exponent", scenario.spawning.exponent, speed
    if death := scenario.death:
        if any(scenario.setting(one, "death_rate") for one in scenario.all_species()):
            name = "death.exponent" + " + death.maturity_exponent" * bool(death.maturity_exponent)
            yield name, death.exponent + death.maturity_exponent, forms["death_exponent"]
        if death.starvation:
            name = "death.starvation.exponent"
            yield name, death.starvation.exponent, forms["starvation_exponent"]
    if _fishing(scenario):
        yield "The exponent of fishing mortality", 0.0, speed
    for where, resource in scenario.all_resources().items():
        if resource.spectrum is None:
            yield f"{where}.exponent", resource.exponent, forms["prey_exponent"]
            if resource.regrowth:
                yield f"{where}.regrowth.exponent", resource.regrowth.exponent, speed
    for position, reservoir in enumerate(scenario.reservoir):
        for role in reservoir.roles if reservoir.spectrum is None else ():
            form = forms["prey_exponent" if role == "prey" else "community_exponent"]
            yield f"reservoir.{position}.exponent", reservoir.exponent, form


def _fishing(scenario: Scenario) -> list[Fishing]:
    everyone = scenario.all_species()
    return [each for one in everyone for each in scenario.fishing_of(one) if each.effort]


def _fixed_scales(scenario: Scenario) -> Iterator[str]:
    """Whatever singles out one weight, one time or one species."""
    everyone = scenario.all_species()
    if scenario.lookup("death.senescence.exponent"):
        yield "death.senescence sets in at a fixed weight."
    if any(isinstance(scenario.setting(one, "death_rate"), Table) for one in everyone):
        yield "death.rate is a curve. Give a power law as death.rate and death.exponent."
    for key in (key for key in RATE_CURVES if key != "death_rate"):
        if any(isinstance(scenario.setting(one, key), Table) for one in everyone):
            yield f"{REPLACES[key]} is a curve, not a power law."
    for where, part in scenario.spectra_given().items():
        for key in ("spectrum", "regrowth.rate"):
            if isinstance(within(part, key.split(".")), Table):
                yield f"{where}.{key} is a curve. Give a power law by its exponent."
    for resource in scenario.resource:
        if len({(resource.interaction or {}).get(one.name, 1) for one in everyone}) > 1:
            yield f"The species differ in resource.{resource.name}.interaction."
    if any(isinstance(each.effort, EffortHistory) for each in _fishing(scenario)):
        yield "fishing.effort changes at fixed times."
    if not all(follows_maturity(each.selectivity) for each in _fishing(scenario)):
        yield "fishing.selectivity sets in at a fixed size."
    if scenario.gear and any(
        scenario.fishing_of(one) != scenario.fishing_of(everyone[0]) for one in everyone
    ):
        yield "The gears do not catch all species alike."
    if eggs := scenario.reproduction:
        if any(scenario.setting(one, "max_recruitment") for one in everyone):
            yield "reproduction.max_recruitment is a fixed number of recruits."
        if eggs.egg_exponent != 1 and not all(one.egg_weight for one in everyone):
            yield (
                f"reproduction.egg_exponent is {eggs.egg_exponent:g}, but must be 1 for eggs to "
                "scale with the maturity weight."
            )
    for key in [*REPLACES, "max_weight", "plankton_interaction"]:
        first, *others = (_comparable(scenario, one, key) for one in everyone)
        if not all(_alike(first, other) for other in others):
            relative = ", even relative to maturity_weight" * key.endswith("_weight")
            yield f"The species differ in {key}{relative}."


def _comparable(scenario: Scenario, species: Species, key: str) -> object:
    own = getattr(species, key)
    if own and key.endswith("_weight"):
        return own / (species.maturity_weight or 1)
    if key == "interaction":
        shared = scenario.lookup(REPLACES[key])
        levels = {(own or {}).get(prey.name, shared) for prey in scenario.all_species()}
        return levels.pop() if len(levels) == 1 else species.name
    if key == "plankton_interaction":
        return 1.0 if own is None else own
    return scenario.setting(species, key) if key in REPLACES else own


def _alike(one: object, other: object) -> bool:
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=TOLERANCE)
    return one == other
