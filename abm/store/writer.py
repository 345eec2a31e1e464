"""Writing a folder of results, by one run at a time."""

import contextlib
import itertools
import os
import shutil
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from abm.arrays import Records
from abm.errors import InputError
from abm.files import NO_ROOM, Content
from abm.scenario import Scenario
from abm.store import journal
from abm.store.checkpoints import Checkpoint, StoredCheckpoint, checkpoint_path, stored_checkpoints
from abm.store.info import ENSEMBLES, INFO, encode_info, new_info, read_info, stored_tables
from abm.store.journal import PRIVATE, table_files
from abm.store.own_tables import can_name_a_folder, check_names, fitted
from abm.store.parts import (
    FILE_BYTES,
    GROUP_BYTES,
    Encoder,
    Position,
    Span,
    reading,
    recorded_tables,
    rewritten,
    row_bytes,
)
from abm.store.results import Results
from abm.store.sweeps import swept_columns
from abm.tables import TABLES

SOLVER_SECONDS = 30  # after which a solver's finished realisations are stored
REPORT = "report.html"
RESUME_ADVICE = "What was stored is safe: go on with --resume (resume=True in Python)."

# What file browsers and file systems leave in a folder, besides hidden files.
_LITTER = {"thumbs.db", "ehthumbs.db", "desktop.ini", "icon\r", "@eadir", "lost+found"}


class Writer:
    """The one writer of a folder, as `writing` hands it out."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.info: dict[str, Any] = {}
        self.is_temporary = False  # whether the folder goes if the run fails
        self.unmerged = 0  # appends since small files were last merged
        self._full: set[Path] = set()  # files found too large to merge
        self._waiting: tuple[Mapping[str, Content], Sequence[str]] | None = None

    def begin(
        self,
        scenario: Scenario,
        source: str,
        tables: Sequence[str],
        model: dict[str, Any] | None = None,
    ) -> None:
        """Start a run whose first rows will replace any results that are here."""
        names = dict.fromkeys([*TABLES, *_listed_tables(self.folder)])
        old = [f"{name}/{span.name}" for name in names for span in table_files(self.folder, name)]
        old += [REPORT] if old else []
        info = new_info(scenario, source, tables) | ({"model": model} if model else {})
        self.prepare(info, {}, old + stored_checkpoints(self.folder))

    def prepare(
        self, info: dict[str, Any], add: Mapping[str, Content], remove: Sequence[str]
    ) -> None:
        """Hold a change back until the next is made, so that a run that cannot start makes none."""
        self.info, self._waiting = info, (add, remove)

    def append(
        self,
        span: Span,
        files: Mapping[str, Content],
        checkpoint: Checkpoint | None = None,
        stopped: Sequence[dict[str, Any]] = (),
    ) -> None:
        """Add a file to each table, with the state at the span's end if that is mid-realisation."""
        add: dict[str, Any] = {f"{name}/{span.name}": content for name, content in files.items()}
        if "model" in self.info:
            add = self._with_own_tables(span, files)
        remove = [checkpoint_path(span.point, span.start)] if span.start.segment else []
        if checkpoint is not None:
            add[checkpoint_path(span.point, span.end)] = lambda file: np.savez(file, **checkpoint)
        if stopped:
            self.info["stopped"] = sorted(
                [*self.info["stopped"], *stopped], key=lambda s: (s["point"], s["realisation"])
            )
            add[INFO] = encode_info(self.info)
        self._commit(add, remove)
        self.unmerged += 1

    def _with_own_tables(self, span: Span, files: Mapping[str, Any]) -> dict[str, Content]:
        """What to add for a model's output, which may bring new tables and columns."""
        tables = self.info["tables"]
        new = [name for name in files if name not in tables]
        check_names(name for name in (*tables, *new) if name not in TABLES)
        going = set(self._waiting[1] if self._waiting else ())
        for name in new:
            _refuse_foreign(_in_the_way(self.folder / name, lambda path: path in going))
        if self._waiting:  # so that what is on disk is this run's
            self._commit({}, [])
        add = fitted(self.folder, [*tables, *new], span, files)
        if new:
            self.info["tables"] = [*tables, *new]
            add[INFO] = encode_info(self.info)
        return add

    def checkpoint(self, point: int, position: Position) -> Checkpoint:
        """The state that `append` stored for a position."""
        return StoredCheckpoint(self.folder / checkpoint_path(point, position))

    def merge_small_files(self, enough: Callable[[], bool] = lambda: False) -> None:
        """Join small files that follow one another, until there are no more or it is `enough`."""
        self.unmerged = 0
        if self._waiting:
            self._commit({}, [])
        for name in dict.fromkeys([*TABLES, *stored_tables(self.info)]):
            for group in self._small_neighbours(name):
                if enough():
                    return
                if len(group) > 1:
                    paths = [f"{name}/{span.name}" for span in group]
                    merged = group[0]._replace(end=group[-1].end)
                    content = rewritten(name, [self.folder / path for path in paths], merged)
                    self._commit({f"{name}/{merged.name}": content}, paths)

    def finish(self) -> None:
        """Record that there is no more to do."""
        self.info["finished"] = not self.info["stopped"]
        self._commit({INFO: encode_info(self.info)}, [])

    def has_rows(self, table: str) -> bool:
        """Whether a stored table has any rows."""
        return any(map(_bytes_in_memory, table_files(self.folder, table).values()))

    def note_failure(self, point: int, realisation: int) -> None:
        """Record where the user's model raised an exception."""
        self.info["model"]["failed"] = {"point": point, "realisation": realisation}
        self._commit({INFO: encode_info(self.info)}, [])

    def _commit(self, add: Mapping[str, Content], remove: Sequence[str]) -> None:
        if self._waiting is None:
            journal.commit(self.folder, add, remove)
            return
        add = {**self._waiting[0], **add, INFO: encode_info(self.info)}
        remove = [*self._waiting[1], *remove]
        journal.commit(self.folder, add, remove)
        self._waiting = None
        for name in {*TABLES, *(path.partition("/")[0] for path in remove)}:
            with contextlib.suppress(OSError):  # unless it is empty
                (self.folder / name).rmdir()

    @property
    def has_written(self) -> bool:
        """Whether the folder holds any of this writer's work."""
        return bool(self.info) and self._waiting is None

    def _small_neighbours(self, name: str) -> Iterator[list[Span]]:
        most = 4 * GROUP_BYTES
        group: list[Span] = []
        total = 0
        for span, path in table_files(self.folder, name).items():
            size = most if path in self._full else _bytes_in_memory(path)
            if size > most // 2:
                self._full.add(path)
                continue
            follows = group and (group[-1].point, group[-1].end) == (span.point, span.start)
            if not follows or total + size > most:
                yield group
                group, total = [], 0
            group.append(span)
            total += size
        yield group


def _bytes_in_memory(path: Path) -> int:
    with reading(path) as file:
        return file.metadata.num_rows * row_bytes(file.schema_arrow)


@contextlib.contextmanager
def writing(
    folder: str | os.PathLike[str], *, overwrite: bool = False, resume: bool = False
) -> Iterator[Writer]:
    """Lock a folder for writing. What it holds is untouched until the writer begins."""
    path = Path(folder).expanduser().absolute()
    lock = filelock.FileLock(path / PRIVATE / "lock", timeout=0)
    try:
        is_new = not path.exists()
        if not (path / PRIVATE).is_dir():  # so that a refusal leaves nothing in a user's folder
            _check(path, overwrite, resume)
        (path / PRIVATE).mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"Another run is writing to {path}. Wait for it, or choose another folder."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot write to {path}: {error.strerror or error}.") from None
    writer = Writer(path)
    try:
        journal.recover(path)
        _check(path, overwrite, resume)
        yield writer
    except OSError as error:
        if error.errno not in NO_ROOM:
            raise
        message = f"There is no room left to write {path} ({error.strerror})."
        if writer.has_written and writer.info["source"] in ENSEMBLES:
            message += f" Make room. {RESUME_ADVICE}"
        raise OSError(error.errno, message) from None
    finally:
        lock.release()
        if is_new and not (path / INFO).exists():
            shutil.rmtree(path / PRIVATE, ignore_errors=True)
            with contextlib.suppress(OSError):
                path.rmdir()


def _check(folder: Path, overwrite: bool, resume: bool) -> None:
    """Refuse a folder in which writing would destroy or mix with something not ours to lose."""
    if not folder.exists():
        return
    if not folder.is_dir():
        raise InputError(f"{folder} is a file. Results need a folder: choose another name.")
    if all(_is_litter(entry) for entry in folder.iterdir()):
        return
    if resume:
        read_info(folder)
        return
    ours = (folder / INFO).exists() and bool(table_files(folder, "totals"))
    if not overwrite:
        raise InputError(
            f"{folder} already holds results. Choose another folder, or replace them with "
            "--overwrite (overwrite=True in Python). An ensemble can go on with --resume."
            if ours
            else f"{folder} is not empty. Choose another folder, or write beside what it holds "
            "with --overwrite (overwrite=True in Python)."
        )
    foreign = []
    if (folder / INFO).exists() and not ours:
        try:
            read_info(folder)
        except InputError:
            foreign.append(folder / INFO)
    for name in TABLES:
        foreign += _in_the_way(folder / name, lambda path: bool(Span.of(path.partition("/")[2])))
    _refuse_foreign(foreign)


def _listed_tables(folder: Path) -> list[str]:
    """The tables of the results that are in a folder, if there are any."""
    try:
        return [name for name in read_info(folder).get("tables", ()) if can_name_a_folder(name)]
    except InputError:
        return []


def _in_the_way(table: Path, is_ours: Callable[[str], bool]) -> list[Path]:
    """What would be taken for a part of a table, and is not one."""
    if not table.is_dir():
        return [table] if table.exists() else []
    others = (
        f for f in table.iterdir() if not (is_ours(f"{table.name}/{f.name}") or _is_litter(f))
    )
    return [f for f in others if f.name[0] != "_"]  # which readers of Parquet pass over


def _refuse_foreign(foreign: Sequence[Path]) -> None:
    if foreign:
        raise InputError(
            f"{foreign[0]} is in the way of the results, and is not jumpgrowth's to remove. "
            "Move it, or choose another folder."
        )


def _is_litter(path: Path) -> bool:
    return path.name.startswith(".") or path.name.lower() in _LITTER


def write_results(
    folder: str | os.PathLike[str],
    scenario: Scenario,
    source: str,
    chunks: Iterable[tuple[int, Mapping[str, Records]]],
    overwrite: bool = False,
) -> Results:
    """Store a solver's records: chunks of (point, records by table), in the order of their rows.

    Earlier results are replaced only once there are rows to store. If `chunks` fails or is
    interrupted, those that it gave are kept.
    """
    scenarios, swept = [point for _, point in scenario.points()], swept_columns(scenario)
    with writing(folder, overwrite=overwrite) as writer:
        chunks = iter(chunks)
        chunk = next(chunks, None)
        kinds = recorded_tables(scenarios)
        names = [name for name in kinds if name in ("totals", "spectra", "resources")]
        tables = {n: kinds.get(n, TABLES[n]) for n in (*names, *(chunk[1] if chunk else ()))}
        writer.begin(scenario, source, list(tables))
        for point, one in enumerate(scenarios):
            for segment in itertools.count():
                span = Span(point, Position(0, segment), Position(0, segment + 1))
                encoder, began = Encoder(one, swept[point], tables), time.monotonic()
                while chunk and chunk[0] == point:
                    encoder.add(chunk[1])
                    try:
                        chunk = next(chunks, None)
                    except BaseException:
                        writer.append(span, encoder.finish())
                        raise
                    if encoder.size > FILE_BYTES or time.monotonic() > began + SOLVER_SECONDS:
                        break
                if not chunk or chunk[0] != point:
                    break
                writer.append(span, encoder.finish())
            writer.append(span._replace(end=Position(one.run.realisations)), encoder.finish())
        if chunk:
            raise ValueError(f"the rows of point {chunk[0]} are out of order")
        writer.finish()
    return Results(folder)
