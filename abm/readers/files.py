"""Scenario files and presets. A file is data: reading one never runs code."""

import os
import re
import tomllib
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from abm.errors import InputError, suggestion
from abm.readers.inputs import read_inputs
from abm.readers.text import read_text
from abm.scenario.scenario import Scenario, ScenarioLike, with_changes
from abm.settings.section import brief

_PRESETS = resources.files("abm.readers") / "presets"
# What a word processor, Windows or another language's habits put in a line that TOML refuses.
_SLIPS = [
    (r"[“”‘’]", 'Use straight quotation marks: "thus".'),
    (r"[^\S \t]", "The line has a non-breaking space: type it again."),
    (r'"[^"]*\\', "Write a path with / between its folders."),
    (r"=\s*-?\d+,\d", "Write decimals with a point, and thousands with no mark."),
    (r"=\s*(TRUE|FALSE|True|False)", "Write true and false in lower case."),
]


def presets() -> list[str]:
    """The names of the scenarios that ship with the package."""
    names = (entry.name for entry in _PRESETS.iterdir())
    return sorted(name.removesuffix(".toml") for name in names if name.endswith(".toml"))


def preset_text(name: str) -> str:
    """A preset as a commented scenario file."""
    if name not in presets():
        raise InputError(f"{name} is not a preset. {suggestion(name, presets())}")
    return (_PRESETS / f"{name}.toml").read_text(encoding="utf-8")


def scenario_source(source: str | os.PathLike[str]) -> str:
    """The text of a scenario file or of a preset."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"{brief(source)} is not a Scenario, a file's name or a preset's name.")
    path = Path(source)
    if str(source) in presets() and not path.is_file():
        return preset_text(str(source))
    if os.path.lexists(path):  # unlike Path.exists, this takes any name
        return read_text(path)
    hint = "" if path.suffix else " " + suggestion(str(source), presets())
    raise InputError(f"{source} is neither a file nor a preset.{hint}")


def load_scenario(source: ScenarioLike, changes: Mapping[str, Any] | None = None) -> Scenario:
    """Read a scenario file or a preset, with `changes` by dotted key as in `Scenario.replace`."""
    if isinstance(source, Scenario):
        return source.replace(changes) if changes else source
    text = scenario_source(source)
    try:
        # Files named in the scenario lie beside it; those in `changes` are the caller's.
        settings = read_inputs(_parse(text), Path(source).parent)
        return with_changes(settings, changes or {})
    except RecursionError:
        raise InputError(f"{source}: its settings are nested too deeply.") from None
    except InputError as error:
        lines = str(error).splitlines()
        raise InputError("\n".join(f"{source}: {line}" for line in lines)) from None


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else ""
        hint = next((f" {hint}" for slip, hint in _SLIPS if re.search(slip, line)), "")
        raise InputError(f"not valid TOML: {error}.{hint}") from None


def parse_change(text: str) -> tuple[str, Any]:
    """Split KEY=VALUE, where VALUE is TOML, a bare word, or `none` to remove the setting."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not key or not equals:
        raise InputError(f"{text!r} is not of the form KEY=VALUE, such as run.seed=7.")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        return key, None if value.lower() == "none" else value
