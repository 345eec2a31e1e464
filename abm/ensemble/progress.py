"""The progress bar."""

import contextlib
import importlib.util
from collections.abc import Callable, Iterator

from rich import progress as bars
from rich.console import Console


@contextlib.contextmanager
def progress_bar(done: int, total: int, wanted: bool | None) -> Iterator[Callable[[float], None]]:
    """A function that shows how many realisations are done, by default only if someone watches."""
    console = Console(stderr=True)
    if wanted is None:
        has_widgets = console.is_jupyter and importlib.util.find_spec("ipywidgets") is not None
        wanted = console.is_interactive or has_widgets
    if not wanted:
        yield lambda done: None
        return
    columns = (
        bars.MofNCompleteColumn(),
        "realisations",
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
        "so far,",
        bars.TimeRemainingColumn(),
        "to go",
    )
    with bars.Progress(
        *columns, console=console, redirect_stdout=False, refresh_per_second=4
    ) as bar:
        task = bar.add_task("", total=total, completed=done)
        yield lambda done: bar.update(task, completed=done)
