"""Writes mizer's model of a sea as a scenario file that says where each value came from."""

import math
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import tomli_w

from abm.readers.formats import TableLike
from abm.readers.mizer import defaults
from abm.readers.mizer.defaults import Parameters
from abm.readers.mizer.species import read_interaction, read_species

_PREFACE = """\
# Made from a mizer species table. Weights are in grams, lengths in centimetres and time in years.
# Each comment gives mizer's name for the value, and says whether it was given in the table, derived
# from other values, or is mizer's default. Editing a value here leaves the others as they are."""
_NUMERICS = """\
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
    "catchability": "catchability",
}


class _Line(NamedTuple):
    key: str
    value: Any
    note: str = ""


def scenario_text(species: TableLike, interaction: "TableLike | None" = None) -> str:
    """The commented scenario file for a species table and an interaction matrix."""
    everyone = read_species(species)
    names = [one.name for one in everyone]
    matrix = None if interaction is None else read_interaction(interaction, names)
    eggs, tops = [one["w_min"] for one in everyone], [one["w_max"] for one in everyone]
    top = [
        _Line("description", f"A sea of {len(names)} species, from a mizer species table"),
        _Line("volume", 1, "the whole sea"),
        # Respiration comes in jumps, which can take a hatchling a little below its egg's weight.
        _Line("weights", [min(eggs) / 2, max(tops)], "half the least w_min to the greatest w_max"),
    ]
    parts = [_block(_PREFACE, top), *_shared(min(eggs)), _NUMERICS]
    for one in everyone:
        parts.append(_block("[[species]]", _own(one, min(eggs))))
        if matrix:
            row = [_Line(*pair) for pair in matrix[one.name].items()]
            parts.append(_block(_noted("[species.interaction]", "given: with each prey"), row))
    for one in everyone:
        number, exponent = defaults.starting_stock(one, everyone[0])
        lines = [
            _Line("species", one.name),
            _Line("weights", [one["w_min"], one["w_max"]]),
            _Line("exponent", exponent),
            _Line("density", number),
        ]
        parts.append(_block(_noted("[[initial]]", "derived: mizer's default start"), lines))
    return "\n\n".join(parts) + "\n"


def _shared(egg_weight: float) -> Iterator[str]:
    """The sections of the processes, which hold for a species that has no value of its own."""
    usual = defaults.fill(Parameters("", {"w_inf": 4.0}, {"w_inf": "default"}))

    def default(key: str, name: str) -> _Line:
        return _Line(key, usual[name], f"{name}: default")

    unused = "each species has its own"
    satiation = {"max_intake": usual["h"], "exponent": usual["n"]}
    regrowth = {"rate": defaults.REGROWTH_RATE, "exponent": usual["n"] - 1}
    sections = {
        "predation": [
            _Line("search_rate", usual["gamma"], unused),
            default("search_exponent", "q"),
            default("efficiency", "alpha"),
            _kernel(usual),
            _Line("satiation", satiation, "h, n: default"),
        ],
        "respiration": [
            _Line("rate", usual["ks"], unused),
            default("exponent", "p"),
            _Line("step", 0.001, "the share of its weight that a fish loses in one jump"),
        ],
        "death": [_Line("rate", 0, unused)],
        "maturation": [
            _Line("steepness", 10, "U: default"),
            _Line("exponent", usual["m"] - usual["n"], "m - n: default"),
        ],
        "reproduction": [
            default("efficiency", "erepro"),
            _Line("egg_weight", egg_weight, "the least w_min"),
        ],
        "plankton": [
            _Line("weights", list(defaults.PLANKTON_WEIGHTS), "default"),
            _Line("coefficient", defaults.KAPPA, "kappa: default"),
            _Line("exponent", defaults.LAMBDA, "lambda: default"),
            _Line("regrowth", regrowth, "r_pp, n - 1: default"),
        ],
        "fishing": [
            _Line("effort", 1, 'or "effort.csv", with years down and species across'),
            default("catchability", "catchability"),
            _Line("selectivity", {"shape": "knife-edge"}, "default: at each species' w_mat"),
        ],
    }
    return (_block(f"[{name}]", lines) for name, lines in sections.items())


def _own(one: Parameters, shared_egg: float) -> Iterator[_Line]:
    """A species' values, but for defaults that the sections of the processes already hold."""
    yield _Line("name", one.name)
    for key, name in _RENAMED.items():
        usual = one.origins["n" if name == "q" and one.origins["q"] != "given" else name]
        if usual != "default" or (name == "w_min" and one[name] != shared_egg):
            yield _Line(key, one[name], _origin(one, name))
    yield _kernel(one)
    if one.origins["w_mat25"] != "derived from w_mat":
        steepness = math.log(3) / math.log(one["w_mat"] / one["w_mat25"])
        yield _Line("maturation_steepness", steepness, "U: derived from w_mat25")
    if "given" in (one.origins["m"], one.origins["n"]):
        yield _Line("maturation_exponent", one["m"] - one["n"], "derived as m - n")
    shape, columns = {
        "knife_edge": ("knife-edge", {"weight": "knife_edge_size"}),
        "sigmoid_length": ("sigmoid-length", {"l25": "l25", "l50": "l50"}),
        "sigmoid_weight": (
            "sigmoid",
            {"weight": "sigmoidal_weight", "steepness": "sigmoidal_sigma"},
        ),
    }[one["sel_func"]]
    if all(name in one for name in columns.values()):
        gear = {"shape": shape} | {key: one[name] for key, name in columns.items()}
        yield _Line("selectivity", gear, _origin(one, *columns.values()))


def _kernel(one: Parameters) -> _Line:
    if one["pred_kernel_type"] == "box":
        box = {"shape": "box", "min_ratio": one["ppmr_min"], "max_ratio": one["ppmr_max"]}
        return _Line("kernel", box, _origin(one, "ppmr_min", "ppmr_max"))
    bell = {"shape": "lognormal", "ratio": one["beta"], "width": one["sigma"], "normalised": False}
    return _Line("kernel", bell, _origin(one, "beta", "sigma"))


def _origin(one: Parameters, *names: str) -> str:
    return "; ".join(f"{name}: {one.origins[name]}" for name in names)


def _block(heading: str, lines: Iterable[_Line]) -> str:
    texts = (_noted(f"{_key(line.key)} = {_toml(line.value)}", line.note) for line in lines)
    return "\n".join([heading, *texts])


def _noted(text: str, note: str) -> str:
    return f"{text:<35}  # {note}" if note else text


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _toml(key)


def _toml(value: Any) -> str:
    """A value on one line. Twelve digits hide the last bits, which differ between machines."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(part)}" for key, part in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, float):
        short = f"{value:.12g}"
        return re.sub(r"\.?0*e\+0?", "e", f"{value:.11e}") if value >= 1e7 else short
    return tomli_w.dumps({"value": value}).removeprefix("value = ").rstrip("\n")
