"""Writes mizer's model of a sea as a scenario file that says where each value came from."""

import math
from collections.abc import Iterator

import numpy as np

from abm.readers.commented import Line, block, noted, toml_key
from abm.readers.mizer import defaults
from abm.readers.mizer.defaults import USUAL_SEA, Parameters, Sea
from abm.readers.mizer.tables import Tables
from abm.readers.observed import OBSERVED
from abm.settings.curves import TOLERANCE, refined

_PREFACE = """\
# Made from a mizer species table. Weights are in grams, lengths in centimetres and time in years.
# Each comment gives mizer's name for the value, and says whether it was given in the table, derived
# from other values, or is mizer's default. Editing a value here leaves the others as they are."""
UNITS = block("[units]", [Line("weight", "g"), Line("time", "year")])
NUMERICS = """\
[run]
method = "tau-leap"
agents = 40000                       # each stands for many fish
accuracy = 0.2
duration = 20
record_every = 0.25
realisations = 4
seed = 1

[output]
bin_width = 0.25"""
# A species' key in the scenario, and mizer's name for it.
_RENAMED = {
    "maturity_weight": "w_mat",
    "asymptotic_weight": "w_repro_max",
    "max_weight": "w_max",
    "egg_weight": "w_min",
    "length_coefficient": "a",
    "length_exponent": "b",
    "search_rate": "gamma",
    "search_exponent": "q",
    "efficiency": "alpha",
    "plankton_interaction": "interaction_resource",
    "max_intake": "h",
    "intake_exponent": "n",
    "respiration_rate": "ks",
    "respiration_exponent": "p",
    "activity": "k",
    "death_rate": "z0",
    "reproduction_efficiency": "erepro",
    "max_recruitment": "R_max",
}
_UNNAMED_GEAR = "knife_edge_gear"
_ROOM = 1.25  # the least max_weight, over the weight at which growth stops


def scenario_text(tables: Tables) -> str:
    """The commented scenario file for a model's tables."""
    everyone, matrix, sea = tables.species, tables.interaction, {**USUAL_SEA, **tables.given}
    eggs, tops = [one["w_min"] for one in everyone], [_max_weight(one) for one in everyone]
    # Respiration comes in jumps, which can take a hatchling a little below its egg's weight.
    weights = [min(eggs) / 2, max(tops)]
    top = [
        Line("description", f"A sea of {len(everyone)} species, from a mizer species table"),
        Line("volume", 1, "the whole sea"),
        Line("weights", weights, "half the least w_min to the greatest w_max"),
    ]
    parts = [block(_PREFACE, top), UNITS, *_shared(min(eggs), tables.given)]
    parts += [*_gears(tables), NUMERICS]
    for one in everyone:
        own = [*_own(one, min(eggs), weights), *(() if tables.gears else _catch(one))]
        parts.append(block("[[species]]", [*own, *_observed(one, tables.gears or [])]))
        if matrix:
            row = [Line(*pair) for pair in matrix[one.name].items()]
            parts.append(block(noted("[species.interaction]", "given: with each prey"), row))
    for one in everyone:
        number, exponent = defaults.starting_stock(one, everyone[0], sea)
        lines = [
            Line("species", one.name),
            Line("weights", [one["w_min"], one["w_max"]]),
            Line("exponent", exponent),
            Line("density", number),
        ]
        parts.append(block(noted("[[initial]]", "derived: mizer's default start"), lines))
    return "\n\n".join(parts) + "\n"


def _shared(egg_weight: float, given: Sea) -> Iterator[str]:
    """The sections of the processes, which hold for a species that has no value of its own."""
    sea = {**USUAL_SEA, **given}
    usual = defaults.fill(Parameters("", {"w_inf": 4.0}, {"w_inf": "default"}), sea)

    def origin(label: str, *names: str) -> str:
        mine = [name for name in names if name in given]
        return f"{label}: {', '.join(mine)} as set" if mine else f"{label}: default"

    def default(key: str, name: str) -> Line:
        return Line(key, usual[name], f"{name}: default")

    unused = "each species has its own"
    satiation = {"max_intake": usual["h"], "exponent": usual["n"]}
    regrowth = {"rate": sea["r_pp"], "exponent": usual["n"] - 1}
    plankton = [defaults.SMALLEST_PLANKTON, sea["w_pp_cutoff"]]
    sections = {
        "predation": [
            Line("search_rate", usual["gamma"], unused),
            Line("search_exponent", usual["q"], origin("q", "lambda", "n")),
            default("efficiency", "alpha"),
            _kernel(usual),
            Line("satiation", satiation, origin("h, n", "n")),
        ],
        "respiration": [
            Line("rate", usual["ks"], unused),
            default("exponent", "p"),
            Line("step", 0.001, "the share of its weight that a fish loses in one jump"),
        ],
        "death": [Line("rate", 0, unused)],
        "maturation": [
            Line("steepness", 10, "U: default"),
            Line("exponent", usual["m"] - usual["n"], origin("m - n", "n")),
        ],
        "reproduction": [
            default("efficiency", "erepro"),
            Line("egg_weight", egg_weight, "the least w_min"),
        ],
        "plankton": [
            Line("weights", plankton, origin("up to w_pp_cutoff", "w_pp_cutoff")),
            Line("coefficient", sea["kappa"], origin("kappa", "kappa")),
            Line("exponent", sea["lambda"], origin("lambda", "lambda")),
            Line("regrowth", regrowth, origin("r_pp, n - 1", "r_pp", "n")),
        ],
        "fishing": [
            Line("effort", 1, 'or "effort.csv", with years down and species or gears across'),
            default("catchability", "catchability"),
            Line("selectivity", {"shape": "knife-edge"}, "default: at each species' w_mat"),
        ],
    }
    return (block(f"[{name}]", lines) for name, lines in sections.items())


def _own(one: Parameters, shared_egg: float, weights: list[float]) -> Iterator[Line]:
    """A species' values, but for defaults that the sections of the processes already hold."""
    yield Line("name", one.name)
    for key, name in _RENAMED.items():
        usual = one.origins["n" if name == "q" and one.origins["q"] != "given" else name]
        if name == "w_max" and _max_weight(one) > one[name]:
            yield Line(key, _max_weight(one), "above w_max, so that the full grown stay")
        elif name == "z0" and one.values.get("z_ext"):
            yield Line(
                key, _death_curve(one, weights), f"z0 + z_ext w^d; {_origin(one, 'z0', 'd')}"
            )
        elif usual != "default" or (name == "w_min" and one[name] != shared_egg):
            yield Line(key, one[name], _origin(one, name))
    yield _kernel(one)
    for key in (key for key in defaults.THERMAL_RANGE if key in one):
        yield Line(key, one[key], "given: for [temperature]")
    if one.values.get("E_ext"):
        food = {"at": weights, "values": [one["E_ext"] * w ** one["n"] for w in weights]}
        yield Line("external_encounter", food, "E_ext w^n: given")
    if one.origins["w_mat25"] != "derived from w_mat":
        steepness = math.log(3) / math.log(one["w_mat"] / one["w_mat25"])
        yield Line("maturation_steepness", steepness, "U: derived from w_mat25")
    if "given" in (one.origins["m"], one.origins["n"]):
        yield Line("maturation_exponent", one["m"] - one["n"], "derived as m - n")


def _max_weight(one: Parameters) -> float:
    """A last meal may take a fish past the weight where growth stops, and must not remove it."""
    stops = one["w_repro_max"] <= one["w_max"]
    return float(max(one["w_max"], stops * _ROOM * one["w_repro_max"]))


def _death_curve(one: Parameters, weights: list[float]) -> dict[str, list[float]]:
    x, rates = refined(
        lambda x: one["z0"] + one["z_ext"] * np.exp(one["d"] * x),
        np.linspace(math.log(weights[0]), math.log(weights[1]), 9),
        TOLERANCE,
        0.0,
    )
    at = [weights[0], *(float(f"{w:.6g}") for w in np.exp(x[1:-1])), weights[1]]
    return {"at": at, "values": [float(f"{rate:.6g}") for rate in rates]}


def _catch(one: Parameters) -> Iterator[Line]:
    """How a species is caught, by a row of the species table or of the gear table."""
    if one.origins["catchability"] != "default":
        yield Line("catchability", one["catchability"], _origin(one, "catchability"))
    lengths = {key: key for key in defaults.SHAPES["sel_func"][one["sel_func"]]}
    shape, columns = {
        "knife_edge": ("knife-edge", {"weight": "knife_edge_size"}),
        "sigmoid_length": ("sigmoid-length", lengths),
        "double_sigmoid_length": ("double-sigmoid-length", lengths),
        "sigmoid_weight": (
            "sigmoid",
            {"weight": "sigmoidal_weight", "steepness": "sigmoidal_sigma"},
        ),
    }[one["sel_func"]]
    if all(name in one for name in columns.values()):
        gear = {"shape": shape} | {key: one[name] for key, name in columns.items()}
        yield Line("selectivity", gear, _origin(one, *columns.values()))


def _kernel(one: Parameters) -> Line:
    if one["pred_kernel_type"] == "box":
        box = {"shape": "box", "min_ratio": one["ppmr_min"], "max_ratio": one["ppmr_max"]}
        return Line("kernel", box, _origin(one, "ppmr_min", "ppmr_max"))
    bell = {"shape": "lognormal", "ratio": one["beta"], "width": one["sigma"], "normalised": False}
    return Line("kernel", bell, _origin(one, "beta", "sigma"))


def _origin(one: Parameters, *names: str) -> str:
    return "; ".join(f"{name}: {one.origins[name]}" for name in names)


def _gears(tables: Tables) -> Iterator[str]:
    """From the gear table, or else from the species table's column `gear`."""
    rows = tables.gears or tables.species
    if not any("gear" in row for row in rows):
        return
    gears: dict[str, list[Parameters]] = {}
    for row in rows:
        gears.setdefault(row.values.get("gear", _UNNAMED_GEAR), []).append(row)
    for name, caught in gears.items():
        if not tables.gears:
            names = Line("species", [row.name for row in caught], "gear: given")
            yield block("[[gear]]", [Line("name", name), names])
            continue
        yield block("[[gear]]", [Line("name", name)])
        for row in caught:
            yield block(f"[gear.species.{toml_key(row.name)}]", _catch(row))


def _observed(one: Parameters, gears: list[Parameters]) -> Iterator[Line]:
    seen = {key: one[key] for key in OBSERVED if key in one}
    rows = [row for row in gears if row.name == one.name and "yield_observed" in row]
    if rows:
        seen["yield_observed"] = sum(row["yield_observed"] for row in rows)
    return (Line(key, value, "given: for calibrating") for key, value in seen.items())
