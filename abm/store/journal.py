"""Changes to a folder of results that are made wholly or not at all.

New files are written to a folder of their own. The arrival there of a plan, which lists them and
those that they replace, decides the change, and only then are the tables touched. Whoever next
writes completes a decided change that a crash cut short, and `table_files` sees through one.
"""

import json
import secrets
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from abm.files import Content, with_retries, write_files
from abm.store.info import INFO
from abm.store.parts import Span

PRIVATE = ".jumpgrowth"  # holds the lock, checkpoints and the change under way

_CHANGE = f"{PRIVATE}/decided"
_PLAN = f"{_CHANGE}/plan.json"


def commit(folder: Path, add: Mapping[str, Content], remove: Iterable[str] = ()) -> None:
    """Write the files of `add` and delete those of `remove`, both by path within `folder`."""
    recover(folder)
    plan = {
        # run.json goes last, so that it never claims what the tables do not yet hold.
        "add": sorted(add, key=lambda path: path == INFO),
        "remove": [path for path in remove if path not in add],
        "prefix": secrets.token_hex(4),  # so that no reader takes one change's file for another's
    }
    drafts = {draft: add[path] for path, draft in _drafts(folder, plan).items()}
    write_files({**drafts, folder / _PLAN: json.dumps(plan).encode()})
    recover(folder)


def recover(folder: Path) -> None:
    """Complete the decided change, if there is one, and drop what is left of any other."""
    plan = _plan(folder)
    # Removing comes first: a reader may briefly miss rows, but never sees one twice.
    for path in plan["remove"]:
        with_retries((folder / path).unlink, missing_ok=True)
    for path, draft in _drafts(folder, plan).items():
        if draft.exists():
            (folder / path).parent.mkdir(exist_ok=True)
            with_retries(draft.replace, folder / path)
    for leftover in list((folder / PRIVATE).glob("*/*")):
        with_retries(leftover.unlink)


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
    for path, draft in _drafts(folder, plan).items():
        if path.startswith(f"{table}/") and draft.exists():
            files[path] = draft
    return {path.removeprefix(f"{table}/"): place for path, place in files.items()}


def _plan(folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(with_retries((folder / _PLAN).read_bytes)))
    except (FileNotFoundError, NotADirectoryError):
        return {"add": [], "remove": []}


def _drafts(folder: Path, plan: dict[str, Any]) -> dict[str, Path]:
    prefix = plan.get("prefix", "")
    return {path: folder / _CHANGE / f"{prefix}{n}" for n, path in enumerate(plan["add"])}
