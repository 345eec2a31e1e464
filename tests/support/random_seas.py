"""Random small seas in which every process matters, with any mixture of features.

Rates are of order 1, so that a run to time 1 is brief and yet shows a fault in any of them.
"""

from random import Random

import numpy as np

from abm.scenario import Scenario
from abm.scenario.targets import Target, forceable, why_idle
from tests.support.statistics import sample

# How to run a sea, and the volume for it. There are about 20 organisms in unit volume.
MODES = {
    "exact": {"run.method": "exact", "volume": 30},
    "either": {"run.method": "tau-leap", "volume": 100},  # leaps or events, whichever is cheaper
    "whole": {"run.method": "tau-leap", "run.agents": 10**6, "volume": 50},
    "budget": {"run.method": "tau-leap", "run.agents": 1000, "volume": 1e4},
}
# The same, large enough for a dozen realisations to show a bias of a few percent.
SIZED = {
    "exact": MODES["exact"] | {"volume": 100},
    "whole": MODES["whole"] | {"volume": 200},
    "budget": MODES["budget"] | {"run.agents": 4000},
}
LEAP_BIAS = 0.02  # allowed to steps of the default accuracy, which is 0.05
MEASURES = [
    *("count", "biomass", "ssb", "yield", "biomass_grown", "biomass_respired"),
    *(f"count_{cause}" for cause in ("born", "recruited", "eaten", "died", "starved")),
]
OWN_RATES = ("search", "intake", "respiration", "death", "spawning", "reproduction")
COHORTS = [
    {"name": "old", "events": True, "fraction": 0.2},
    {"name": "sample", "time": 0.123, "count": 20},
    {"name": "young", "born": [0.1, 0.7], "fraction": 0.5, "events": True},
]


def full_sea(changes=None):
    """Two species, two resources, two gears, and every process."""
    regrowth = {"rate": 2, "exponent": -0.2}
    return Scenario(
        volume=1,
        weights=[0.2, 80],
        species=[{"name": "a", "maturity_weight": 2}, {"name": "b", "maturity_weight": 5}],
        predation={
            "search_rate": 0.3,
            "search_exponent": 0.8,
            "efficiency": 0.6,
            "kernel": {"ratio": 12, "width": 0.9},
            "satiation": {"max_intake": 5, "exponent": 0.7},
        },
        plankton={"weights": [0.01, 0.5], "exponent": 2, "coefficient": 5, "regrowth": regrowth},
        resource={"name": "worms", "weights": [0.1, 1], "exponent": 1, "density": 15},
        respiration={"rate": 0.4, "exponent": 0.7, "step": 0.02},
        death={"rate": 0.3, "exponent": -0.25, "starvation": {"reserve": 0.5}},
        maturation={"steepness": 4},
        reproduction={"efficiency": 0.9, "egg_weight": 0.4, "max_recruitment": 8},
        spawning={"rate": 0.1, "exponent": 0.5, "parent_ratio": 1.4, "offspring_ratio": 0.4},
        recruitment={"rate": 3, "weights": [0.5, 1]},
        fishing={"effort": 0.5, "selectivity": {"shape": "sigmoid", "weight": 3, "steepness": 3}},
        gear=[
            {"name": "net", "species": ["a", "b"]},
            {"name": "line", "effort": 0.3, "species": {"b": {"selectivity": {"weight": 6}}}},
        ],
        initial={"weights": [0.5, 12], "exponent": 1.5, "density": 20},
        run={"duration": 1, "record_every": 0.5, "seed": 1},
        output={"bin_width": 1},
    ).replace(changes)


def random_sea(seed, mode, *, solvable=False):
    """`mode` is from MODES or SIZED. If `solvable`, it has only what the solvers follow."""
    random = Random(seed)
    sea = full_sea(mode | {"run.seed": seed} | _community(random, solvable))
    sea = sea.replace(_world(random, sea))
    return sea if solvable else sea.replace(_traits(random, sea))


def outcomes(sea, realisations):
    """MEASURES at the end, in unit volume, by [realisation, species, measure]."""
    last = sample(sea, realisations)[:, -1]
    return np.stack([last[name] for name in MEASURES], axis=-1) / sea.volume


def _community(random, solvable):
    def some(chance, changes):
        return changes if random.random() < chance else {}

    def drop(*keys):
        return dict.fromkeys(keys)

    changes = {
        "predation.search_rate": random.uniform(0.1, 0.4),
        "predation.kernel": {"ratio": random.uniform(6, 40), "width": 0.9},
        "respiration.rate": random.uniform(0.2, 1.2),
        "respiration.step": random.choice([0.002, 0.02, 0.1]),
        **some(0.2, {"predation.kernel": {"shape": "box", "min_ratio": 3, "max_ratio": 60}}),
        **some(0.3, drop("predation.satiation")),
        **some(0.2, {"predation.external_encounter": 0.5}),
        **some(0.2, {"respiration.activity": 0.1}),
        **some(0.2, {"death.maturity_exponent": -0.5}),
        **some(0.4, drop("death.starvation")),
        **some(0.3, drop("plankton.regrowth")),
        **random.choice([{}, drop("resource"), {"resource.worms.regrowth.rate": 1}]),
        **some(0.7, drop("spawning")),
        **some(0.5, drop("recruitment")),
        **some(0.5, drop("reproduction.max_recruitment")),
        **some(0.2, {"reproduction.clutch_size": 3}),
        **some(0.2, {"reproduction.egg_exponent": 0.3}),
        **some(0.3, {"maturation.shape": "step"}),
        **some(0.15, {"switching": {"strength": 0.3}}),
        **some(0.15, {"reservoir": {"weights": [80, 200], "density": 0.05, "roles": ["predator"]}}),
        **some(0.1 * (not solvable), {"predation.efficiency_sd": 0.1}),
        **some(0.1 * (not solvable), {"nursery": {"weights": [0.6, 0.9]}}),
        **some(0.2, {"fishing.effort": {"years": [0, 0.3, 0.7], "values": [1, 0, 0.5]}}),
        **some(0.2, {"fishing.selectivity": {}}),
    }
    if random.random() < 0.25:
        classes = {
            "maturity_weights": [1.5, 8],
            "classes": 3,
            "mutation": random.choice([None, 0.3]),
        }
        return changes | drop("species", "gear") | {"traits": classes}
    return changes | {
        **some(0.4, drop("gear")),
        **some(0.3, {"species.a.interaction": {"a": 0.2, "b": 1.5}, "species.b.efficiency": 0.4}),
        **some(0.2, {"species.a.max_weight": 16}),
    }


def _series(random, key, low, high, sd):
    values = [random.uniform(low, high) for _ in range(3)]
    shape = random.choice([{"times": [0, 0.3, 0.5]}, {"times": [0.2, 0.6, 1.4]}, {"period": 0.7}])
    series = shape | {key: values, "interpolation": random.choice(["step", "linear"])}
    noise = {"noise": {"sd": sd, "correlation_time": 0.5, "step": 0.125}}
    return random.choice([series, series, series | noise, noise])


def _acting(sea, names):
    return [what for what in names if not why_idle(sea, Target(what))]


def _world(random, sea):
    """Forcing, temperature and seasons."""
    changes, names = {"forcing": []}, [one.name for one in sea.all_species()]
    for key in random.sample(forceable(sea), random.choice([0, 1, 2, 4])):
        forcing = {"setting": key.replace("respiration.rate", "respiration")}
        forcing |= _series(random, "factors", 0.2, 2.5, 0.5)
        if "factors" in forcing and "max_" not in key and random.random() < 0.3:
            forcing["factors"][random.randrange(3)] = 0
        if not key.startswith(("plankton", "resource", "gear")) and random.random() < 0.4:
            forcing["species"] = random.choice(names)
        changes["forcing"].append(forcing)
    if random.random() < 0.4:
        able = _acting(sea, [*OWN_RATES, "recruitment", "capacity", "regrowth"])
        forms = [{"q10": 2.5}, {"activation_energy": 0.63}]
        responses = {what: random.choice(forms) for what in random.sample(able, 3)}
        changes["temperature"] = _series(random, "values", 3, 18, 3) | responses | {"reference": 10}
        if sea.species and random.random() < 0.5:
            changes |= {"species.a.temp_min": 4, "species.a.temp_max": 17}
            changes["temperature"]["ranges"] = random.choice(["relative", "thermizer"])
    if random.random() < 0.4:
        key = random.choice(["reproduction.season", *["species.b.season"] * bool(sea.species)])
        changes[key] = random.choice([[0.1, 0.3], [0.5, 0.2], [0, 0.4]])
        changes["reproduction.period"] = random.choice([0.6, 1])
    return changes


def _traits(random, sea):
    """Named traits, a w* that varies within a species, and how they are inherited."""
    changes, is_sexual = {"trait": []}, random.random() < 0.4
    able = _acting(sea, [*OWN_RATES, "fishing", "vulnerability"])
    if sea.predation.external_encounter:
        able = [what for what in able if what not in ("search", "intake")]
    for name in ["y", "z"][: random.choice([0, 1, 1, 2])]:
        rates = {what: random.choice([-1, 0.5, 1]) for what in random.sample(able, 3)}
        trait = {"name": name, "rates": rates, "heritability": random.choice([0, 0.5, 1])}
        if random.random() < 0.3:
            trait |= {"values": [0.5, 2], "heritability": int(not is_sexual)}
        else:
            trait |= {"sd": 0.4, "bounds": random.choice([None, [0.4, 2.2]])}
        if trait["heritability"] and random.random() < 0.5:
            trait["mutation"] = 0.2
        if random.random() < 0.25:
            trait["species"] = sea.all_species()[-1].name
        changes["trait"].append(trait)
    if varies := sea.species and random.random() < 0.4:
        own = {"maturity_weights": [1, 4], "maturity_sd": 0.4, "mutation": random.choice([0, 0.2])}
        own["heritability"] = random.choice([0.5, 1])
        changes |= {f"species.a.{key}": value for key, value in own.items()}
    if is_sexual and (varies or changes["trait"] or sea.trait_names()):
        changes["inheritance"] = "sexual"
    return changes
