"""The commands that tabulate traits, and selection on them."""

from typing import Annotated

from typer import Option

import analysis
from experiments.cli.options import Overwrite
from experiments.cli.tables import Community, Csv, From, OverTime, Run, Species, To, _writer

Trait = Annotated[str | None, Option(metavar="NAME", help="Only this trait.")]


def evolution(
    folder: Run,
    file: Csv = None,
    trait: Trait = None,
    species: Species = None,
    community: Community = False,
    among: Annotated[str, Option(metavar="WHO", help="living, adults or newborn.")] = "living",
    overwrite: Overwrite = False,
) -> None:
    """Tabulate each trait over time."""
    write, whose = _writer(file, overwrite), {"species": species or None, "among": among}
    write(analysis.evolution(folder, trait, community=community or None, **whose))


def selection(
    folder: Run,
    file: Csv = None,
    trait: Trait = None,
    species: Species = None,
    community: Community = False,
    first: From = None,
    last: To = None,
    over_time: OverTime = False,
    overwrite: Overwrite = False,
) -> None:
    """Tabulate selection differentials and responses."""
    write, whose = _writer(file, overwrite), {"species": species or None}
    when = {"period": (first, last), "over_time": over_time}
    write(analysis.selection(folder, trait, community=community or None, **whose, **when))
