"""Writes a commented scenario file for the user to edit."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from abm.errors import InputError
from abm.files import write_files
from abm.readers.commented import edited
from abm.readers.files import preset_text
from abm.readers.formats import TableLike
from abm.readers.mizer.tables import read_tables, split_changes
from abm.readers.mizer.writing import scenario_text
from abm.scenario.scenario import with_changes


def new_scenario(
    file: str | os.PathLike[str],
    preset: str | None = None,
    species: "TableLike | None" = None,
    interaction: "TableLike | None" = None,
    overwrite: bool = False,
    *,
    gears: "TableLike | None" = None,
    changes: Mapping[str, Any] | None = None,
) -> Path:
    """Write a preset (by default `datta-fig2`), or the sea of mizer's tables, to `file`.

    `changes` are as for `scenario_from_species`.
    """
    path, (given, changes) = Path(file).expanduser(), split_changes(changes)
    if species is None:
        parts = {"An interaction matrix": interaction, "A gear table": gears} | dict(given)
        for name in (name for name, part in parts.items() if part is not None):
            raise InputError(f"{name} needs a species table to go with it.")
        text = preset_text("datta-fig2" if preset is None else preset)
    elif preset is not None:
        raise InputError("Give a preset or a species table, not both.")
    else:
        text = scenario_text(read_tables(species, interaction, gears, given))
    scenario = with_changes(tomllib.loads(text), changes)  # write nothing that would not run
    if changes:
        text = edited(text, changes, scenario, "as set", path.parent, path.parent)
    if os.path.lexists(path):
        named = (species, interaction, gears, *changes.values())
        tables = [os.path.expanduser(t) for t in named if isinstance(t, str | os.PathLike)]  # noqa: PTH111
        # By identity, since Fish.csv is fish.csv on Windows and macOS.
        if path.exists() and any(os.path.exists(t) and path.samefile(t) for t in tables):  # noqa: PTH110
            raise InputError(f"{path} is one of the tables: give the scenario another name.")
        if not overwrite:
            raise InputError(f"{path} already exists. Choose another name, or ask to overwrite it.")
    write_files({path: text.encode()})
    return path
