"""The arguments and options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from abm.errors import InputError
from abm.files import check_writable

if TYPE_CHECKING:
    from abm.scenario import Scenario

ScenarioName = Annotated[
    str, Argument(metavar="SCENARIO", help="A scenario file, or the name of a preset.")
]
Folder = Annotated[Path, Option("--output", "-o", metavar="DIR", help="The folder to write.")]
Changes = Annotated[
    list[str] | None,
    Option(
        "--set", metavar="KEY=VALUE", help="Change a setting, as in run.seed=7. May be repeated."
    ),
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace what was written there before.")]


def load(scenario: str, changes: list[str] | None) -> "Scenario":
    """The scenario, after the changes of `--set`."""
    from abm.readers.files import load_scenario

    return load_scenario(scenario, parsed(changes))


def parsed(changes: list[str] | None) -> dict[str, Any]:
    """The changes of `--set`, by dotted key."""
    from abm.readers.files import parse_change

    return dict(map(parse_change, changes or ()))


def check_new(file: Path, overwrite: bool) -> None:
    """Refuse a file that cannot or may not be written, before the work that fills it."""
    check_writable(file.parent)
    if file.is_dir():
        raise InputError(f"{file} is a folder. Name a file in it.")
    if file.is_file() and not overwrite:
        raise InputError(f"{file} already exists. Choose another name, or add --overwrite.")
