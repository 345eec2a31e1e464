"""The commands that write or list scenarios."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from abm.errors import InputError
from experiments.cli.messages import log
from experiments.cli.options import Changes, Overwrite, ScenarioName, check_new, parsed


def new(
    file: Annotated[Path, Argument(metavar="FILE", help="The scenario file to write.")],
    preset: Annotated[
        str | None, Option(metavar="NAME", help="Start from this preset. By default, datta-fig2.")
    ] = None,
    species: Annotated[
        Path | None, Option(metavar="CSV", help="Start from a mizer species table.")
    ] = None,
    interaction: Annotated[
        Path | None, Option(metavar="CSV", help="The interaction matrix of those species.")
    ] = None,
    gears: Annotated[
        Path | None, Option(metavar="CSV", help="mizer's gear table for those species.")
    ] = None,
    mizer: Annotated[
        Path | None,
        Option(metavar="MODEL", help="Start from a mizer model in an .rds, .rda or .RData file."),
    ] = None,
    volume: Annotated[
        float | None,
        Option(metavar="V", help="How much of that model's unit of space. By default, 1."),
    ] = None,
    name: Annotated[
        str | None, Option("--object", metavar="NAME", help="Which model, if the file has several.")
    ] = None,
    skip_unsupported: Annotated[
        bool, Option("--skip-unsupported", help="Go on without the parts of it that are R code.")
    ] = False,
    changes: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="KEY=VALUE",
            help="Change a setting, or with --species one of mizer's kappa, lambda, r_pp, "
            "w_pp_cutoff and n. May be repeated.",
        ),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a commented scenario to edit."""
    from abm.readers import new_scenario

    new_scenario(
        file,
        preset,
        species,
        interaction,
        overwrite,
        gears=gears,
        changes=parsed(changes),
        mizer=mizer,
        volume=volume,
        name=name,
        skip_unsupported=skip_unsupported,
    )
    log.info("The scenario is in %s.", file)


def presets() -> None:
    """List the scenarios that come with jumpgrowth."""
    import tomllib

    from abm.readers import files

    names = files.presets()
    for name in names:
        description = tomllib.loads(files.preset_text(name)).get("description", "")
        print(f"{name:{max(map(len, names))}}  {description}")


def calibrate(
    scenario: ScenarioName,
    file: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="The scenario file to write.")
    ],
    observed: Annotated[
        Path | None,
        Option(
            metavar="CSV",
            help="species and biomass_observed, and perhaps biomass_cutoff and yield_observed. "
            "By default, those in the scenario.",
        ),
    ] = None,
    solver: Annotated[
        str, Option(metavar="NAME", help="jump-growth, von-foerster or diffusion.")
    ] = "jump-growth",
    reproduction_level: Annotated[
        float | None,
        Option(metavar="X", help="Recruitment over its limit. By default, each species' own."),
    ] = None,
    scale: Annotated[
        float | None,
        Option(metavar="X", help="First make the sea X times as rich. By default, as needed."),
    ] = None,
    changes: Changes = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a scenario whose steady state has the observed biomasses."""
    file = file.expanduser()
    if observed and file.exists() and observed.exists() and file.samefile(observed):
        raise InputError(f"{file} is the table of observations: give the scenario another name.")
    check_new(file, overwrite)
    from analysis.reference.calibration import calibrate

    found = calibrate(
        scenario,
        observed,
        solver,
        reproduction_level=reproduction_level,
        scale=scale,
        changes=parsed(changes),
    )
    found.write(file, overwrite)  # first, since a pipe that closes would end the command
    print(found.summary)
    log.info("The scenario is in %s.", file)
