"""A setting that is changed or swept and has no effect says what overrides it."""

import logging
import re

import pytest

from abm import load_scenario

pytestmark = pytest.mark.filterwarnings("error")
PSI = {"at": [0.1, 10], "values": [0, 1]}
HUNTERS = {"weights": [6000, 7000], "density": 1, "roles": ["predator"]}


def sea(changes=None):
    return load_scenario("example-sea", changes)


IDLE = [
    ({}, "death.rate", 0, "species.Silverling.death_rate for one, or species.*.death_rate"),
    ({}, "predation.search_rate", 1, "species.*.search_rate"),
    ({}, "predation.kernel.width", 1, "species.*.kernel.width"),
    ({}, "predation.interaction", 0, "species.*.interaction.PREY"),
    ({}, "predation.satiation.max_intake", 1, "species.*.max_intake"),
    ({}, "respiration.rate", 1, "species.*.respiration_rate"),
    ({}, "maturation.asymptotic_ratio", 9, "species.*.asymptotic_weight"),
    ({}, "reproduction.max_recruitment", 1, "species.*.max_recruitment"),
    ({}, "fishing.first_year", 1990, "fishing.effort is one number"),
    ({"maturation.allocation": PSI}, "maturation.exponent", 1, "maturation.allocation overrides"),
    ({"maturation.allocation": PSI}, "species.*.asymptotic_weight", 900, "maturation.allocation"),
    ({"maturation.shape": "step"}, "maturation.steepness", 3, 'shape is "step"'),
    ({"species.*.egg_weight": 0.01}, "reproduction.egg_exponent", 1, "egg_weight overrides"),
    ({"fishing.effort": 0}, "species.Greyjaw.catchability", 2, "fishing.effort is 0"),
    ({"species.*.catchability": 0}, "fishing.effort", 2, "Silverling.catchability is 0"),
    ({"species.*.death_rate": 0}, "death.exponent", 1, "death_rate is 0"),
    ({"plankton": None}, "species.0.plankton_interaction", 2, "no [plankton]"),
    ({"initial.0.weight": 1}, "initial.0.exponent", 2, "initial.weight"),
]


@pytest.mark.parametrize(("before", "key", "value", "reason"), IDLE)
def test_a_change_or_a_sweep_without_effect_says_why(before, key, value, reason):
    scenario, message = sea(before), f"{re.escape(key)} has no effect: .*{re.escape(reason)}"
    with pytest.warns(UserWarning, match=message):
        scenario.replace({key: value})
    with pytest.warns(UserWarning, match=message):
        sea(before | {key: value})
    with pytest.warns(UserWarning, match=f"The sweep of {message}"):
        scenario.replace({f"sweep.{key}": [value]}).points()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"death": {"rate": 1, "exponent": 1}}, "death.rate has no effect"),
        ({"sweep.death": [{"rate": 1}, {"rate": 2}]}, "sweep of death.rate has no effect"),
        ({"volume": 2, "sweep.volume": [1, 3]}, "the sweep of volume overrides"),
        ({"initial.0.count": 2, "sweep.initial.*.density": [1]}, "sweep of initial.*.density"),
        ({"species.0.activity": 1, "species.*.activity": 2}, "later change of species.*.activity"),
        ({"death.rate": 1, "sweep.volume": [1, 2]}, "death.rate has no effect"),
        ({"sweep.species.Greyjaw.activity": [1], "sweep.species.*.activity": [2]}, "overrides it"),
    ],
)
def test_one_change_may_override_another(changes, message):
    with pytest.warns(UserWarning, match=re.escape(message)):
        sea(changes).points()


def test_a_species_cannot_lift_the_shared_limit_on_recruitment():
    limited = sea({"species.0.max_recruitment": None, "reproduction.max_recruitment": 5})
    with pytest.warns(UserWarning, match="reproduction.max_recruitment, which is 5"):
        limited.replace({"species.1.max_recruitment": float("inf")})


@pytest.mark.parametrize(
    "changes",
    [
        {"predation.efficiency": 0.5, "death.exponent": -0.25, "species.*.death_rate": 1},
        {"species.*.activity": 2, "species.Greyjaw.activity": 1},
        {"reservoir": HUNTERS, "predation.search_rate": 1},
        {"species.0.interaction.Greyjaw": None, "predation.interaction": 0},
        {"fishing.catchability": 2, "sweep.fishing.effort": [0, 1]},
        {"sweep.fishing.catchability": [1, 2], "sweep.fishing.effort": [0, 1]},
        {"maturation.allocation": lambda w, maturity: float(w > maturity)},
        {"predation": sea().to_dict()["predation"] | {"efficiency": 0.5}},
        {"fishing": None},
    ],
)
def test_a_change_that_has_an_effect_is_not_warned_of(changes):
    assert sea().replace(changes).points()[-1][1] != sea()


def test_a_change_that_misses_some_species_names_them(caplog):
    with caplog.at_level(logging.INFO, "jumpgrowth"):
        sea({"species.Sandgrubber.death_rate": None, "death.rate": 1})
    assert "their own death_rate: Silverling, Greyjaw" in caplog.text
