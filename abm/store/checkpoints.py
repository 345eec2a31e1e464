"""The state of a realisation that is under way, on disk."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from abm.errors import InputError
from abm.files import with_retries
from abm.store.journal import PRIVATE
from abm.store.parts import Position

Checkpoint = Mapping[str, Any]  # arrays by name


def checkpoint_path(point: int, position: Position) -> str:
    """Where in a folder of results the state at a position is kept."""
    return f"{PRIVATE}/checkpoint-{point}-{position.realisation}-{position.segment}.npz"


def stored_checkpoints(folder: Path) -> list[str]:
    """The paths of all that a folder holds."""
    return [f"{PRIVATE}/{path.name}" for path in (folder / PRIVATE).glob("*.npz")]


class StoredCheckpoint(Checkpoint):
    """Arrays that are read one at a time, so that restoring a population takes little memory."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._names: list[str] = self._read(list)

    def __getitem__(self, name: str) -> Any:
        return self._read(lambda arrays: arrays[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)  # another machine cannot read this disk

    def _read(self, pick: Any) -> Any:
        try:
            with with_retries(lambda: self._path.open("rb")) as file, np.load(file) as arrays:
                return pick(arrays)
        except (KeyError, MemoryError, PermissionError):
            raise
        except Exception as error:  # damage can come up through zipfile, zlib or numpy's parser
            raise InputError(f"The checkpoint {self._path} cannot be read ({error}).") from None
