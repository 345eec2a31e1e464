"""The commands that make something to look at."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from experiments.cli.messages import log
from experiments.cli.options import Changes, Folder, Overwrite, ScenarioName, load


def compare(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder of a run.")],
    solvers: Annotated[
        list[str] | None,
        Option("--solver", metavar="NAME", help="By default jump-growth. May be repeated."),
    ] = None,
    tolerance: Annotated[
        float,
        Option(
            metavar="X", help="The share within which means count as agreeing. By default, 0.05."
        ),
    ] = 0.05,
    spacing: Annotated[
        float | None,
        Option(metavar="D", help="The solver's cells in log weight. By default, as in the run."),
    ] = None,
) -> None:
    """Hold a run against theory, and write DIR/report.html."""
    from analysis.report import write_report

    report = write_report(
        folder, solvers=tuple(solvers or ["jump-growth"]), tolerance=tolerance, spacing=spacing
    )
    print(report.summary)
    log.info("The report is in %s.", report.path)


def demo(
    folder: Annotated[
        Path, Option("--output", "-o", metavar="DIR", help="The folder. By default, out-demo.")
    ] = Path("out-demo"),
    overwrite: Overwrite = False,
) -> None:
    """Show individuals against theory, in one picture."""
    from experiments.demo import demo

    print(demo(folder, overwrite))


def view(
    scenario: ScenarioName,
    port: Annotated[int, Option(metavar="N", min=1, max=65535, help="The local port.")] = 8765,
    changes: Changes = None,
    no_browser: Annotated[bool, Option("--no-browser", help="Do not open a browser.")] = False,
) -> None:
    """Watch a realisation in a browser."""
    loaded = load(scenario, changes)
    from experiments.view import serve

    serve(loaded, port=port, open_browser=not no_browser)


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
