"""The commands that run or solve a scenario."""

import warnings
from pathlib import Path
from typing import Annotated

from typer import Option

from abm.errors import InputError
from abm.files import check_writable, write_files
from experiments.cli.messages import FAILED, fail, if_interrupted, log
from experiments.cli.options import Changes, Folder, Overwrite, ScenarioName, load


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
    model: Annotated[
        str | None,
        Option(
            metavar="FILE:CLASS",
            help="A subclass of SizeSpectrumModel to run, as rules.py:Harvest or "
            "package.module:Harvest.",
        ),
    ] = None,
) -> None:
    """Run an ensemble and store its tables."""
    loaded = load(scenario, changes)
    from abm import ensemble
    from abm.store.info import describe_stopped

    warnings.filterwarnings("ignore", ".* is unfinished")  # said below, as an error
    with if_interrupted(folder, "What is stored in %s is safe: go on with --resume."):
        results = ensemble.run(
            loaded,
            folder,
            workers=workers,
            resume=resume,
            overwrite=overwrite,
            client=scheduler,
            model=model,
        )
    if not results.finished:
        stopped = describe_stopped(results.info["stopped"], bool(loaded.sweep))
        fail(f"{stopped}\nWhat was recorded is in {folder}.", FAILED)
    log.info("The tables are in %s (seed %s).", folder, results.info["seed"])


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
    loaded = load(scenario, changes)
    from analysis.reference import solve_to

    with if_interrupted(folder, "The realisations that were finished are in %s."):
        solve_to(loaded, folder, solver, overwrite)
    log.info("The tables are in %s.", folder)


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
    loaded = load(scenario, changes)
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


def compile_() -> None:
    """Compile the engine now, rather than in the first run."""
    from experiments.compiling import compile_engine

    log.info("Compiling the engine. This takes a minute or two, unless it has been done.")
    compile_engine()
