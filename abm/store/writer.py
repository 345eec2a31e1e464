"""Writing a folder of results, by one run at a time."""

import contextlib
import errno
import itertools
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from abm.arrays import Records
from abm.errors import InputError
from abm.scenario import Scenario
from abm.store import journal
from abm.store.checkpoints import Checkpoint, StoredCheckpoint, checkpoint_path
from abm.store.info import ENSEMBLES, INFO, encode_info, new_info, read_info
from abm.store.journal import PRIVATE, table_files
from abm.store.parts import BLANK, FILE_BYTES, GROUP_BYTES, Encoder, Position, Span, parquet_writer
from abm.store.results import Results
from abm.store.sweeps import swept_columns
from abm.tables import TABLES

REPORT = "report.html"
RESUME_ADVICE = "What was stored is safe: go on with --resume (resume=True in Python)."


class Writer:
    """The one writer of a folder, as `writing` hands it out."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.info: dict[str, Any] = {}
        self.unmerged = 0  # appends since small files were last merged
        self._full: set[Path] = set()  # files found too large to merge

    def begin(self, scenario: Scenario, source: str, tables: Sequence[str]) -> None:
        """Start a run with empty `tables`, in place of any results that were here."""
        old = [f"{name}/{span.name}" for name in TABLES for span in table_files(self.folder, name)]
        old += [REPORT] if old else []
        old += [f"{PRIVATE}/{path.name}" for path in (self.folder / PRIVATE).glob("*.npz")]
        blanks = Encoder(scenario, swept_columns(scenario)[0], tables).finish()
        self.info = new_info(scenario, source)
        add = {f"{name}/{BLANK.name}": content for name, content in blanks.items()}
        journal.commit(self.folder, {**add, INFO: encode_info(self.info)}, old)
        for name in TABLES.keys() - set(tables):
            with contextlib.suppress(OSError):
                (self.folder / name).rmdir()

    def reopen(self, scenario: Scenario) -> None:
        """Go on with the run that is here. Its report would no longer describe the tables."""
        self.info = {**self.info, "finished": False, "scenario": scenario.to_dict()}
        journal.commit(self.folder, {INFO: encode_info(self.info)}, [REPORT])

    def append(
        self,
        span: Span,
        files: Mapping[str, pa.Buffer],
        checkpoint: Checkpoint | None = None,
        stopped: Sequence[dict[str, Any]] = (),
    ) -> None:
        """Add a file to each table, with the state at the span's end if that is mid-realisation."""
        add: dict[str, Any] = {f"{name}/{span.name}": content for name, content in files.items()}
        remove = [f"{name}/{BLANK.name}" for name in files]
        if span.start.segment:
            remove.append(checkpoint_path(span.point, span.start))
        if checkpoint is not None:
            add[checkpoint_path(span.point, span.end)] = lambda file: np.savez(file, **checkpoint)
        if stopped:
            self.info["stopped"] = sorted(
                [*self.info["stopped"], *stopped], key=lambda s: (s["point"], s["realisation"])
            )
            add[INFO] = encode_info(self.info)
        journal.commit(self.folder, add, remove)
        self.unmerged += 1

    def checkpoint(self, point: int, position: Position) -> Checkpoint:
        """The state that `append` stored for a position."""
        return StoredCheckpoint(self.folder / checkpoint_path(point, position))

    def merge_small_files(self, enough: Callable[[], bool] = lambda: False) -> None:
        """Join small files that follow one another, until there are no more or it is `enough`."""
        self.unmerged = 0
        for name in TABLES:
            for group in self._small_neighbours(name):
                if enough():
                    return
                if len(group) > 1:
                    self._merge(name, group)

    def finish(self) -> None:
        """Record that there is no more to do."""
        self.info["finished"] = not self.info["stopped"]
        journal.commit(self.folder, {INFO: encode_info(self.info)})

    def _small_neighbours(self, name: str) -> Iterator[list[Span]]:
        most = 4 * GROUP_BYTES // TABLES[name].itemsize
        group: list[Span] = []
        total = 0
        for span, path in table_files(self.folder, name).items():
            rows = most if path in self._full else pq.read_metadata(path).num_rows
            if rows > most // 2:
                self._full.add(path)
                continue
            follows = group and (group[-1].point, group[-1].end) == (span.point, span.start)
            if not follows or total + rows > most:
                yield group
                group, total = [], 0
            group.append(span)
            total += rows
        yield group

    def _merge(self, name: str, spans: list[Span]) -> None:
        paths = [f"{name}/{span.name}" for span in spans]
        table = pa.concat_tables(_read(self.folder / path) for path in paths)
        sink = pa.BufferOutputStream()
        with parquet_writer(sink, table.schema) as file:
            file.write_table(table, row_group_size=GROUP_BYTES // TABLES[name].itemsize)
        merged = spans[0]._replace(end=spans[-1].end)
        journal.commit(self.folder, {f"{name}/{merged.name}": sink.getvalue()}, paths)


def _read(path: Path) -> pa.Table:
    with pq.ParquetFile(path) as file:
        return file.read(use_threads=False)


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
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        message = f"There is no room left to write {path} ({error.strerror})."
        if writer.info.get("source") in ENSEMBLES:
            message += f" Make room. {RESUME_ADVICE}"
        raise OSError(error.errno, message) from None
    finally:
        lock.release()
        if is_new and not (path / INFO).exists():
            with contextlib.suppress(OSError):
                Path(lock.lock_file).unlink(missing_ok=True)
                (path / PRIVATE).rmdir()
                path.rmdir()


def _check(folder: Path, overwrite: bool, resume: bool) -> None:
    """Refuse a folder in which writing would destroy or mix with something not ours to lose."""
    if not folder.exists():
        return
    if not folder.is_dir():
        raise InputError(f"{folder} is a file. Results need a folder: choose another name.")
    if all(entry.name == PRIVATE for entry in folder.iterdir()):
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
    for table in (folder / name for name in TABLES):
        if table.is_dir():
            # Readers of Parquet pass over names that start with a dot or an underscore.
            foreign += [f for f in table.iterdir() if not (Span.of(f.name) or f.name[0] in "._")]
        elif table.exists():
            foreign.append(table)
    if foreign:
        raise InputError(
            f"{foreign[0]} is in the way of the results, and is not jumpgrowth's to remove. "
            "Move it, or choose another folder."
        )


def write_results(
    folder: str | os.PathLike[str],
    scenario: Scenario,
    source: str,
    chunks: Iterable[tuple[int, Mapping[str, Records]]],
    overwrite: bool = False,
) -> Results:
    """Store a solver's records: chunks of (point, records by table), in the order of their rows.

    Earlier results are replaced only once the first chunk has come.
    """
    scenarios, swept = [point for _, point in scenario.points()], swept_columns(scenario)
    with writing(folder, overwrite=overwrite) as writer:
        chunks = iter(chunks)
        first = list(itertools.islice(chunks, 1))
        writer.begin(scenario, source, ["totals", "spectra"])
        segments = itertools.count()
        for point, group in itertools.groupby(itertools.chain(first, chunks), lambda c: c[0]):
            for files in _files(scenarios[point], swept[point], (rows for _, rows in group)):
                segment = next(segments)
                writer.append(Span(point, Position(0, segment), Position(0, segment + 1)), files)
        writer.finish()
    return Results(folder)


def _files(
    scenario: Scenario, swept: Mapping[str, pa.Scalar], chunks: Iterator[Mapping[str, Records]]
) -> Iterator[dict[str, pa.Buffer]]:
    for first in chunks:
        encoder = Encoder(scenario, swept)
        for tables in itertools.chain([first], chunks):
            encoder.add(tables)
            if encoder.size > FILE_BYTES:
                break
        yield encoder.finish()
