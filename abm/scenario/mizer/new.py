"""Writes a commented scenario file for the user to edit."""

import os
import tomllib
from pathlib import Path

from abm.errors import InputError
from abm.scenario.files import preset_text
from abm.scenario.formats import TableLike, is_frame
from abm.scenario.mizer.writing import scenario_text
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
    path = Path(file)
    tables = [table for table in (species, interaction) if not (table is None or is_frame(table))]
    if os.path.realpath(path) in map(os.path.realpath, tables):  # type: ignore[arg-type]
        raise InputError(f"{path} is one of the tables: give the scenario another name.")
    try:
        if not path.parent.exists():
            path.parent.mkdir(parents=True)
        with path.open("w" if overwrite else "x", encoding="utf-8") as stream:
            stream.write(text)
    except FileExistsError:
        raise InputError(
            f"{path} already exists. Choose another name, or ask to overwrite it."
        ) from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}.") from None
    return path
