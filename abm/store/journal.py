"""Changes to a folder of results that are made wholly or not at all.

New files are written to a draft folder beside a list of those that they replace. One rename makes
the draft a decided change, and only then are the tables touched. Whoever next writes completes a
decided change that a crash cut short, and `table_files` sees through one meanwhile.
"""

import json
import os
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from abm.store.info import INFO
from abm.store.parts import Span

PRIVATE = ".jumpgrowth"  # holds the lock, checkpoints and the change under way

_DRAFT, _DECIDED, _PLAN = f"{PRIVATE}/draft", f"{PRIVATE}/decided", "plan.json"


def commit(folder: Path, add: Mapping[str, Any], remove: Iterable[str] = ()) -> None:
    """Write the files of `add` and delete those of `remove`, both by path within `folder`.

    Each new file is given as its bytes, or as a function that writes them to an open file.
    """
    recover(folder)
    draft = folder / _DRAFT
    # run.json goes last, so that it never claims what the tables do not yet hold.
    paths = sorted(add, key=lambda path: path == INFO)
    plan = {"add": paths, "remove": [path for path in remove if path not in add]}
    try:
        draft.mkdir()
        for number, path in enumerate(paths):
            _write(draft / str(number), add[path])
        _write(draft / _PLAN, json.dumps(plan).encode())
    except OSError:
        shutil.rmtree(draft, ignore_errors=True)
        raise
    draft.rename(folder / _DECIDED)
    recover(folder)


def recover(folder: Path) -> None:
    """Complete the decided change, if there is one, and drop any draft."""
    plan = _plan(folder)
    # Removing comes first: a reader may briefly miss rows, but never sees one twice.
    for path in plan["remove"]:
        (folder / path).unlink(missing_ok=True)
    for number, path in enumerate(plan["add"]):
        waiting = folder / _DECIDED / str(number)
        if waiting.exists():
            (folder / path).parent.mkdir(exist_ok=True)
            waiting.replace(folder / path)
    for leftover in (folder / _DECIDED, folder / _DRAFT):
        if leftover.exists():
            shutil.rmtree(leftover)


def table_files(folder: Path, table: str) -> dict[Span, Path]:
    """The files of a table in the order of their rows, even while a run is changing them."""
    files, again = None, _listing(folder, table)
    while files != again:
        files, again = again, _listing(folder, table)
    spans = ((Span.of(name), path) for name, path in sorted(again.items()))
    return {span: path for span, path in spans if span is not None}


def _listing(folder: Path, table: str) -> dict[str, Path]:
    plan = _plan(folder)
    try:
        files = {f"{table}/{path.name}": path for path in (folder / table).iterdir()}
    except (FileNotFoundError, NotADirectoryError):
        files = {}
    for path in plan["remove"]:
        files.pop(path, None)
    for number, path in enumerate(plan["add"]):
        waiting = folder / _DECIDED / str(number)
        if path.startswith(f"{table}/") and waiting.exists():
            files[path] = waiting
    return {path.removeprefix(f"{table}/"): place for path, place in files.items()}


def _plan(folder: Path) -> dict[str, list[str]]:
    try:
        plan = json.loads((folder / _DECIDED / _PLAN).read_bytes())
    except FileNotFoundError:
        return {"add": [], "remove": []}
    return dict(plan)


def _write(path: Path, content: Any) -> None:
    with path.open("wb") as file:
        if callable(content):
            content(file)
        else:
            file.write(content)
        file.flush()
        os.fsync(file.fileno())  # some file systems admit to being full only here
