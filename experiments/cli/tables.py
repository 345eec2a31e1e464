"""The commands that turn results into a CSV table."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import analysis
from abm.errors import InputError
from abm.files import write_files
from experiments.cli.messages import log
from experiments.cli.options import Changes, Overwrite, check_new, load

if TYPE_CHECKING:
    import pandas as pd

Run = Annotated[Path, Argument(metavar="DIR", help="The folder of a run or of a solver.")]
Csv = Annotated[
    Path | None,
    Option("--output", "-o", metavar="FILE", help="The CSV file. By default, standard output."),
]
Species = Annotated[
    list[str] | None, Option(metavar="NAME", help="Only this species. May be repeated.")
]
Community = Annotated[bool, Option("--community", help="The species together, in place of each.")]
Time = Annotated[float | None, Option(metavar="T", help="The record. By default, the last.")]
From = Annotated[float | None, Option("--from", metavar="T", help="The start of the period.")]
To = Annotated[float | None, Option("--to", metavar="T", help="The end of the period.")]
AllSizes = Annotated[bool, Option("--all-sizes", help="Whole species, in place of each weight.")]
_LIMIT = Option(
    "--limit",
    metavar="[NAME=]X",
    help="An amount, or with --reference a share. Repeat NAME=X for each species' own.",
)
Reference = Annotated[
    str | None,
    Option(metavar="WHAT", help="What the limit is a share of: unfished, start or a folder."),
]
Value = Annotated[str, Option(metavar="NAME", help="The indicator. By default, ssb.")]
OverTime = Annotated[bool, Option("--over-time", help="A row for each time.")]


def indicators(
    folder: Run,
    file: Csv = None,
    species: Species = None,
    community: Community = False,
    weights: Annotated[
        tuple[float, float] | None,
        Option(metavar="LOW HIGH", help="The weights that count for biomass, sizes and slope."),
    ] = None,
    large_weight: Annotated[
        float | None, Option(metavar="W", help="Fish are large from this weight. By default, 100.")
    ] = None,
    large_length: Annotated[float | None, Option(metavar="L", help="Or from this length.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Tabulate biomass, spawning biomass, yield and sizes."""
    sizes = {"weights": weights, "large_weight": large_weight, "large_length": large_length}
    write = _writer(file, overwrite)
    write(analysis.indicators(folder, community=community, species=species or None, **sizes))


def diet(
    folder: Run,
    file: Csv = None,
    time: Time = None,
    first: From = None,
    last: To = None,
    all_sizes: AllSizes = False,
    overwrite: Overwrite = False,
) -> None:
    """Tabulate who eats whom."""
    write = _writer(file, overwrite)
    write(analysis.diet(folder, time=_when(time, first, last), by_size=not all_sizes))


def mortality(
    folder: Run,
    file: Csv = None,
    time: Time = None,
    first: From = None,
    last: To = None,
    all_sizes: AllSizes = False,
    detail: Annotated[bool, Option("--detail", help="By predator and by gear too.")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Tabulate death rates by cause and size."""
    write, when = _writer(file, overwrite), _when(time, first, last)
    write(analysis.mortality(folder, time=when, by_size=not all_sizes, detail=detail))


def risk(
    folder: Run,
    limit: Annotated[list[str], _LIMIT],
    file: Csv = None,
    reference: Reference = None,
    value: Value = "ssb",
    species: Species = None,
    community: Community = False,
    first: From = None,
    last: To = None,
    against: Annotated[
        int | None, Option(metavar="POINT", help="Add paired differences from this point.")
    ] = None,
    over_time: OverTime = False,
    overwrite: Overwrite = False,
) -> None:
    """Tabulate the chance of falling below a limit."""
    write = _writer(file, overwrite)
    asked = {"reference": reference, "value": value, "period": _when(None, first, last)}
    asked |= {"species": species or None, "community": community, "over_time": over_time}
    write(analysis.risk(folder, _limit(limit), against=against, **asked))


def recovery(
    folder: Run,
    limit: Annotated[list[str], _LIMIT],
    file: Csv = None,
    reference: Reference = None,
    value: Value = "ssb",
    species: Species = None,
    community: Community = False,
    first: From = None,
    last: To = None,
    over_time: OverTime = False,
    overwrite: Overwrite = False,
) -> None:
    """Tabulate the time to get back up to a limit."""
    write = _writer(file, overwrite)
    asked = {"reference": reference, "value": value, "period": _when(None, first, last)}
    asked |= {"species": species or None, "community": community, "over_time": over_time}
    write(analysis.recovery(folder, _limit(limit), **asked))


def extinction(
    folder: Run, file: Csv = None, community: Community = False, overwrite: Overwrite = False
) -> None:
    """Tabulate the chance of dying out."""
    write = _writer(file, overwrite)
    write(analysis.extinction(folder, community=community))


def contrast(
    folder: Run,
    file: Csv = None,
    value: Value = "ssb",
    against: Annotated[
        int, Option(metavar="POINT", help="The point to compare with. By default, 0.")
    ] = 0,
    species: Species = None,
    community: Community = False,
    first: From = None,
    last: To = None,
    overwrite: Overwrite = False,
) -> None:
    """Tabulate paired differences between a sweep's points."""
    write = _writer(file, overwrite)
    asked = {"species": species or None, "community": community, "period": _when(None, first, last)}
    write(analysis.contrast(folder, value, against=against, **asked))


def yield_curve(
    source: Annotated[
        str,
        Argument(metavar="SOURCE", help="A scenario, or the folder of a run that swept an effort."),
    ],
    file: Csv = None,
    species: Species = None,
    gear: Annotated[str | None, Option(metavar="NAME", help="Only this gear.")] = None,
    efforts: Annotated[
        str | None, Option(metavar="X,Y,...", help="For a scenario: the efforts to try.")
    ] = None,
    solver: Annotated[
        str | None,
        Option(metavar="NAME", help="For a scenario: jump-growth, von-foerster or diffusion."),
    ] = None,
    changes: Changes = None,
    setting: Annotated[
        str | None, Option(metavar="KEY", help="For a folder: the swept key that is the effort.")
    ] = None,
    limit: Annotated[list[str] | None, _LIMIT] = None,
    reference: Reference = None,
    value: Annotated[str | None, Option(metavar="NAME", help="What the limit is on.")] = None,
    first: From = None,
    last: To = None,
    overwrite: Overwrite = False,
) -> None:
    """Tabulate yield against effort, and find its maximum."""
    write = _writer(file, overwrite)
    if changes and Path(source).expanduser().is_dir():
        raise InputError(f"--set changes a scenario, and {source} is a folder of results.")
    tried = efforts and [_number("--efforts", one) for one in efforts.strip("[] ").split(",")]
    curve = analysis.yield_curve(
        load(source, changes) if changes else source,
        species or None,
        gear=gear,
        efforts=tried,
        solver=solver,
        setting=setting,
        period=_when(None, first, last),
        limit=_limit(limit) if limit else None,
        reference=reference,
        value=value,
    )
    write(curve.table)
    print(curve.summary, file=sys.stdout if file else sys.stderr)


def _writer(file: Path | None, overwrite: bool) -> Callable[["pd.DataFrame"], None]:
    """What writes a table. A file that cannot be written is refused now, before the work."""
    if file:
        check_new(file := file.expanduser(), overwrite)

    def write(table: "pd.DataFrame") -> None:
        if file is None:
            table.to_csv(sys.stdout, index=False, lineterminator="\n")
            return
        write_files({file: lambda out: table.to_csv(out, index=False, lineterminator="\n")})
        log.info("The table is in %s.", file)

    return write


def _when(time: float | None, first: float | None, last: float | None) -> Any:
    if first is None and last is None:
        return time
    if time is not None:
        raise InputError("Give --time, or --from and --to, not both.")
    return first, last


def _limit(texts: list[str]) -> float | dict[str, float]:
    pairs = [text.rpartition("=") for text in texts]
    limits = {name: _number("--limit", amount) for name, _, amount in pairs}
    if len(limits) < len(texts) or ("" in limits and len(limits) > 1):
        raise InputError("Give --limit X once, or --limit NAME=X once for each species.")
    return limits.get("", limits)


def _number(option: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{option} takes numbers, as in 0.2 or 1e9, not {text!r}.") from None
