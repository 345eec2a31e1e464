"""The `jumpgrowth` command. Each subcommand imports what it needs, so that `--help` is instant."""

import atexit
import gc
import os
import sys
from collections.abc import Sequence
from typing import Annotated

import typer
from typer import Option

from abm.errors import InputError
from experiments.cli import evolution, running, scenarios, showing, tables
from experiments.cli.messages import (
    FAILED,
    INTERRUPTED,
    MISTAKE,
    fail,
    plain_messages,
    showing_model_errors,
)

app = typer.Typer(
    help="Marine size spectra, simulated one organism at a time.",
    epilog="To start: jumpgrowth demo",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    *(running.run, running.solve, showing.compare, running.steady),
    *(scenarios.calibrate, scenarios.new, scenarios.presets),
    *(tables.indicators, tables.diet, tables.mortality),
    *(tables.risk, tables.recovery, tables.extinction, tables.contrast, tables.yield_curve),
    *(evolution.evolution, evolution.selection),
    *(showing.demo, showing.view, showing.reproduce),
):
    app.command()(command)
app.command("compile")(running.compile_)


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
        with plain_messages(), showing_model_errors():
            app(arguments, prog_name="jumpgrowth")
    except InputError as error:
        fail(str(error), MISTAKE)
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        fail(f"{where}{error.strerror or error}", FAILED)
    except MemoryError:
        fail("Out of memory. Use fewer workers, a smaller volume or fewer records.", FAILED)
    except SystemExit as leaving:
        if leaving.code == INTERRUPTED and arguments is None:
            # An orderly exit would wait for the compiler, or for a solver's threads.
            sys.stdout.flush()
            os._exit(INTERRUPTED)
        raise
