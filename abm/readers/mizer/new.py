"""Writes a commented scenario file for the user to edit."""

import os
import tomllib
from pathlib import Path

from abm.errors import InputError
from abm.files import write_files
from abm.readers.files import preset_text
from abm.readers.formats import TableLike, is_frame
from abm.readers.mizer.writing import scenario_text
from abm.scenario.scenario import Scenario


def new_scenario(
    file: str | os.PathLike[str],
    preset: str | None = None,
    species: "TableLike | None" = None,
    interaction: "TableLike | None" = None,
    overwrite: bool = False,
) -> Path:
    """Write a preset (by default `datta-fig2`), or the sea of a mizer species table, to `file`."""
    if species is None:
        if interaction is not None:
            raise InputError("An interaction matrix needs a species table to go with it.")
        text = preset_text("datta-fig2" if preset is None else preset)
    elif preset is not None:
        raise InputError("Give a preset or a species table, not both.")
    else:
        text = scenario_text(species, interaction)
        Scenario(**tomllib.loads(text))  # write nothing that would not run
    path = Path(file).expanduser()
    if os.path.lexists(path):
        tables = [
            Path(t).expanduser() for t in (species, interaction) if not (t is None or is_frame(t))
        ]  # type: ignore[arg-type]
        # By identity, since Fish.csv is fish.csv on Windows and macOS.
        if path.exists() and any(table.exists() and path.samefile(table) for table in tables):
            raise InputError(f"{path} is one of the tables: give the scenario another name.")
        if not overwrite:
            raise InputError(f"{path} already exists. Choose another name, or ask to overwrite it.")
    write_files({path: text.encode()})
    return path
