"""Writes a commented scenario file for the user to edit."""

import os
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from abm.errors import InputError
from abm.files import write_files
from abm.readers.commented import edited
from abm.readers.files import preset_text
from abm.readers.formats import TableLike
from abm.readers.mizer.tables import read_tables, split_changes, warn_of_idle_ranges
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
    mizer: str | os.PathLike[str] | None = None,
    volume: float | None = None,
    name: str | None = None,
    skip_unsupported: bool = False,
) -> Path:
    """Write a preset (by default `datta-fig2`), mizer's tables or a saved model to `file`.

    `changes` are as for `scenario_from_species`. `mizer` and the arguments after it are those of
    `scenario_from_mizer`. That model's long curves go in a folder beside `file`.
    """
    path, (given, rest) = Path(file).expanduser(), split_changes(changes)
    sources = {"a preset": preset, "a species table": species, "a saved model": mizer}
    if len(chosen := [what for what, source in sources.items() if source is not None]) > 1:
        raise InputError(f"Give {chosen[0]} or {chosen[1]}, not both.")
    if species is None:
        parts = {"An interaction matrix": interaction, "A gear table": gears}
        _refuse(parts | (dict(given) if mizer is None else {}), "a species table")
    saved, beside, folder = None, {}, f"{path.stem}-data"
    if mizer is not None:
        from abm.readers.mizer.saved import SavedModel

        saved = SavedModel(mizer, 1 if volume is None else volume, name, skip_unsupported)
        scenario, document = saved.scenario(changes), saved.document(folder)
        text = document.text
        beside = {path.parent / folder / table: data for table, data in document.tables.items()}
    else:
        options = {
            "--volume": volume,
            "--object": name,
            "--skip-unsupported": skip_unsupported or None,
        }
        _refuse(options, "a saved model (--mizer)")
        if species is None:
            text = preset_text("datta-fig2" if preset is None else preset)
        else:
            text = scenario_text(read_tables(species, interaction, gears, given))
        scenario = with_changes(tomllib.loads(text), rest)  # write nothing that would not run
        warn_of_idle_ranges(scenario)
    if rest:
        text = edited(text, rest, scenario, "as set", path.parent, path.parent)
    changed = {file: data for file, data in beside.items() if not _holds(file, data)}
    for target in (path, *changed):
        _check_free(target, (species, interaction, gears, mizer, *rest.values()), overwrite)
    write_files(changed | {path: text.encode()})
    if saved:
        saved.explain(scenario, path, folder)
    return path


def _refuse(parts: Mapping[str, Any], needed: str) -> None:
    for name in (name for name, part in parts.items() if part is not None):
        raise InputError(f"{name} needs {needed} to go with it.")


def _holds(path: Path, data: bytes) -> bool:
    return os.path.isfile(path) and path.read_bytes() == data  # noqa: PTH113


def _check_free(path: Path, inputs: Iterable[Any], overwrite: bool) -> None:
    if os.path.lexists(path):
        tables = [os.path.expanduser(t) for t in inputs if isinstance(t, str | os.PathLike)]  # noqa: PTH111
        # By identity, since Fish.csv is fish.csv on Windows and macOS.
        if path.exists() and any(os.path.exists(t) and path.samefile(t) for t in tables):  # noqa: PTH110
            raise InputError(
                f"{path} is one of the tables or models: give the scenario another name."
            )
        if not overwrite:
            raise InputError(f"{path} already exists. Choose another name, or ask to overwrite it.")
