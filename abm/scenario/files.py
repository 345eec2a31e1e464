"""Scenario files and presets. A file is data: reading one never runs code."""

import os
import tomllib
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from abm.errors import InputError, suggestion
from abm.scenario.inputs import read_inputs
from abm.scenario.scenario import Scenario, changed
from abm.scenario.text import read_text

ScenarioLike = Scenario | str | os.PathLike[str]

_PRESETS = resources.files("abm.scenario") / "presets"


def presets() -> list[str]:
    """The names of the scenarios that ship with the package."""
    names = (entry.name for entry in _PRESETS.iterdir())
    return sorted(name.removesuffix(".toml") for name in names if name.endswith(".toml"))


def preset_text(name: str) -> str:
    """A preset as a commented scenario file."""
    if name not in presets():
        raise InputError(f"{name} is not a preset. {suggestion(name, presets())}")
    return (_PRESETS / f"{name}.toml").read_text(encoding="utf-8")


def load_scenario(source: ScenarioLike, changes: Mapping[str, Any] | None = None) -> Scenario:
    """Read a scenario file or a preset, with `changes` by dotted key as in `Scenario.replace`."""
    if isinstance(source, Scenario):
        return source.replace(changes) if changes else source
    path = Path(source)
    if str(source) in presets() and not path.is_file():
        text = preset_text(str(source))
    elif path.exists():
        text = read_text(path)
    else:
        hint = "" if path.suffix else " " + suggestion(str(source), presets())
        raise InputError(f"{source} is neither a file nor a preset.{hint}")
    try:
        # Files named in the scenario lie beside it; those in `changes` are the caller's.
        settings = read_inputs(tomllib.loads(text), path.parent)
        return Scenario(**changed(settings, changes or {}))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{source}: not valid TOML: {error}") from None
    except InputError as error:
        lines = str(error).splitlines()
        raise InputError("\n".join(f"{source}: {line}" for line in lines)) from None


def parse_change(text: str) -> tuple[str, Any]:
    """Split KEY=VALUE, where VALUE is TOML, a bare word, or `none` to remove the setting."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not key or not equals:
        raise InputError(f"{text!r} is not of the form KEY=VALUE, such as run.seed=7.")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key, None if value.lower() == "none" else value
