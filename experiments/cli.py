"""The `jumpgrowth` command. Each subcommand imports what it needs, so that `--help` is instant."""

import atexit
import contextlib
import gc
import logging
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer
from typer import Argument, Option

from abm.errors import InputError
from abm.files import check_writable, write_files

if TYPE_CHECKING:
    from abm.scenario import Scenario

FAILED, MISTAKE, INTERRUPTED = 1, 2, 130  # exit statuses

app = typer.Typer(
    help="Marine size spectra, simulated one organism at a time.",
    epilog="To start: jumpgrowth run datta-fig2 -o out && jumpgrowth compare out",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
log = logging.getLogger("jumpgrowth")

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


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"jumpgrowth {version('jumpgrowth')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def run(
    scenario: ScenarioName,
    folder: Folder,
    changes: Changes = None,
    workers: Annotated[
        int | None, Option(metavar="N", help="Local cores to use. By default, all.")
    ] = None,
    resume: Annotated[
        bool, Option("--resume", help="Go on with the run in DIR, or add realisations to it.")
    ] = False,
    overwrite: Overwrite = False,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on the cluster of this Dask scheduler.")
    ] = None,
) -> None:
    """Run an ensemble and store its tables."""
    loaded = _load(scenario, changes)
    from abm import ensemble
    from abm.store.info import describe_stopped

    warnings.filterwarnings("ignore", ".* is unfinished")  # said below, as an error
    with _if_interrupted(folder, "What is stored in %s is safe: go on with --resume."):
        results = ensemble.run(
            loaded, folder, workers=workers, resume=resume, overwrite=overwrite, client=scheduler
        )
    if not results.finished:
        stopped = describe_stopped(results.info["stopped"], bool(loaded.sweep))
        _fail(f"{stopped}\nWhat was recorded is in {folder}.", FAILED)
    log.info("The tables are in %s (seed %s).", folder, results.info["seed"])


@app.command()
def solve(
    scenario: ScenarioName,
    folder: Folder,
    solver: Annotated[
        str, Option(metavar="NAME", help="jump-growth, von-foerster, diffusion or langevin.")
    ] = "jump-growth",
    changes: Changes = None,
    overwrite: Overwrite = False,
) -> None:
    """Solve a scenario's equations and store the same tables."""
    loaded = _load(scenario, changes)
    from analysis.reference import solve_to

    with _if_interrupted(folder, "The realisations that were finished are in %s."):
        solve_to(loaded, folder, solver, overwrite)
    log.info("The tables are in %s.", folder)


@app.command()
def compare(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder of a run.")],
    solvers: Annotated[
        list[str] | None,
        Option("--solver", metavar="NAME", help="By default jump-growth. May be repeated."),
    ] = None,
) -> None:
    """Hold a run against theory, and write DIR/report.html."""
    from analysis.report import write_report

    report = write_report(folder, solvers=tuple(solvers or ["jump-growth"]))
    print(report.summary)
    log.info("The report is in %s.", report.path)


@app.command()
def steady(
    scenario: ScenarioName,
    solver: Annotated[
        str, Option(metavar="NAME", help="jump-growth, von-foerster or diffusion.")
    ] = "jump-growth",
    changes: Changes = None,
    folder: Annotated[
        Path | None,
        Option("--output", "-o", metavar="DIR", help="Store the spectrum and the eigenvalues."),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Find a scenario's steady state, and say whether it is stable."""
    loaded = _load(scenario, changes)
    folder = folder and folder.expanduser()
    files = [folder / f"{name}.parquet" for name in ("steady", "eigenvalues")] if folder else []
    if folder:
        check_writable(folder)
    for file in files:
        if file.exists() and not overwrite:
            raise InputError(f"{file} already exists. Choose another folder, or add --overwrite.")
    import pandas as pd

    from analysis.reference import steady_state

    state = steady_state(loaded, solver)
    eigenvalues = pd.DataFrame(
        {"real": state.eigenvalues.real, "imaginary": state.eigenvalues.imag}
    )
    totals = state.spectra.groupby("species", sort=False)[["count", "biomass"]].sum()
    print(f"The steady state of {solver} is {'stable' if state.stable else 'unstable'}.")
    for table in (totals.reset_index(), eigenvalues.head(6).add_suffix(" part of eigenvalue")):
        print(f"\n{table.to_string(index=False, float_format='{:.6g}'.format)}")
    if folder:
        tables = (table.to_parquet(index=False) for table in (state.spectra, eigenvalues))
        write_files(dict(zip(files, tables, strict=True)))
        log.info("The tables are in %s.", folder)


@app.command()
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
    check_writable(file.parent)
    if observed and file.exists() and observed.exists() and file.samefile(observed):
        raise InputError(f"{file} is the table of observations: give the scenario another name.")
    if file.exists() and not overwrite:
        raise InputError(f"{file} already exists. Choose another name, or add --overwrite.")
    from analysis.reference.calibration import calibrate

    found = calibrate(
        scenario,
        observed,
        solver,
        reproduction_level=reproduction_level,
        scale=scale,
        changes=_parsed(changes),
    )
    print(found.summary)
    found.write(file, overwrite)
    log.info("The scenario is in %s.", file)


@app.command()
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
        changes=_parsed(changes),
        mizer=mizer,
        volume=volume,
        name=name,
        skip_unsupported=skip_unsupported,
    )
    log.info("The scenario is in %s.", file)


@app.command()
def presets() -> None:
    """List the scenarios that come with jumpgrowth."""
    import tomllib

    from abm.readers import files

    names = files.presets()
    for name in names:
        description = tomllib.loads(files.preset_text(name)).get("description", "")
        print(f"{name:{max(map(len, names))}}  {description}")


@app.command()
def view(
    scenario: ScenarioName,
    port: Annotated[int, Option(metavar="N", min=1, max=65535, help="The local port.")] = 8765,
    changes: Changes = None,
    no_browser: Annotated[bool, Option("--no-browser", help="Do not open a browser.")] = False,
) -> None:
    """Watch a realisation in a browser."""
    loaded = _load(scenario, changes)
    from experiments.view import serve

    serve(loaded, port=port, open_browser=not no_browser)


@app.command()
def reproduce(
    folder: Folder,
    names: Annotated[
        list[str] | None, Argument(metavar="[NAME]...", help="Experiments to run. By default, all.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Redraw the papers' results."""
    from experiments.reproduce import reproduce

    page = reproduce(folder, names=tuple(names or ()), overwrite=overwrite)
    log.info("The page is in %s.", page)


def _load(scenario: str, changes: list[str] | None) -> "Scenario":
    from abm.readers.files import load_scenario

    return load_scenario(scenario, _parsed(changes))


def _parsed(changes: list[str] | None) -> dict[str, Any]:
    from abm.readers.files import parse_change

    return dict(map(parse_change, changes or ()))


@contextlib.contextmanager
def _if_interrupted(folder: Path, notice: str) -> Iterator[None]:
    """After Ctrl-C, give `notice` if the folder was written to, or say that it was not."""

    def stamp() -> tuple[int, int] | None:
        try:
            found = (folder.expanduser() / "run.json").stat()
        except OSError:
            return None
        return found.st_ino, found.st_mtime_ns

    before = stamp()
    try:
        yield
    except KeyboardInterrupt:
        log.info(f"Interrupted. {notice if stamp() != before else '%s is as it was.'}", folder)
        raise


def _fail(message: str, status: int) -> NoReturn:
    print(f"Error: {message}", file=sys.stderr)
    raise SystemExit(status)


class _Notices(logging.Handler):
    """Writes to whatever standard error is now, which a progress bar replaces while it shows."""

    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), file=sys.stderr)


@contextlib.contextmanager
def _plain_messages() -> Iterator[None]:
    """Send notices and warnings to standard error as sentences, each warning once."""
    handler, level, seen = _Notices(), log.level, set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            log.warning("Warning: %s", message)

    log.addHandler(handler)
    log.setLevel(logging.INFO)
    with warnings.catch_warnings():
        warnings.showwarning = show
        try:
            yield
        finally:
            log.removeHandler(handler)
            log.setLevel(level)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command, by default the one on the command line, and exit with its status."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a name in any script prints on any console
            stream.reconfigure(errors="backslashreplace")
    if arguments is None:
        # Imports make a great many objects and no garbage, so seldom look for it, and not at exit.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
    try:
        with _plain_messages():
            app(arguments, prog_name="jumpgrowth")
    except InputError as error:
        _fail(str(error), MISTAKE)
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        _fail(f"{where}{error.strerror or error}", FAILED)
    except MemoryError:
        _fail("Out of memory. Use fewer workers, a smaller volume or fewer records.", FAILED)
    except SystemExit as leaving:
        if leaving.code == INTERRUPTED and arguments is None:
            # An orderly exit would wait for the compiler, or for a solver's threads.
            sys.stdout.flush()
            os._exit(INTERRUPTED)
        raise
