"""Owns a realisation's arrays, and enlarges them, which compiled code cannot do."""

import numpy as np

from abm.arrays import Records
from abm.engine.blocks import Blocks
from abm.engine.index import reindexed
from abm.engine.state import HEADROOM, LOG_ENTRY, Population, State

LOG_SIZE = 4096


class Halted(Exception):
    """A realisation cannot go on. The message says why."""


class Workspace:
    """A state and the threads that work on it. Enlarging replaces `state`: do not keep it."""

    def __init__(self, state: State, threads: int) -> None:
        self.state = state
        self.blocks = Blocks(threads)
        self.log: list[Records] = []
        self._scratch: dict[np.dtype, Records] = {}

    def make_room(self, rows: int = 0, entries: int = 0) -> None:
        """Make sure that any one event fits, and so many more rows and log entries."""
        clock, limit = self.state.clock[0], self.state.rules[0]["most_organisms"]
        if clock["alive"] > limit:
            raise Halted(
                f"the population passed run.max_organisms = {limit:,} at time {clock['time']:.6g}. "
                "Check that deaths can keep up with births, or raise the limit."
            )
        needed = clock["alive"] + rows + HEADROOM
        if needed > len(self.state.population.weight):
            self._enlarge(int(needed + min(needed // 2 + 64, needed // 8 + 2**18)))
        if clock["logged"] + entries + HEADROOM > len(self.state.books.log):
            self._flush_log()
            if (size := max(entries + HEADROOM, LOG_SIZE)) > len(self.state.books.log):
                books = self.state.books._replace(log=np.zeros(size, LOG_ENTRY))
                self.state = self.state._replace(books=books)
        if clock["cramped"]:
            self.state = reindexed(self.state, self.blocks)

    def take_log(self) -> Records:
        """The entries since the log was last taken."""
        self._flush_log()
        parts, self.log = self.log, []
        return np.concatenate([np.zeros(0, LOG_ENTRY), *parts], dtype=LOG_ENTRY)

    def scratch(self, kind: np.dtype) -> Records:
        """An array with an entry for each row. It takes up memory only where it is written."""
        size = len(self.state.population.weight)
        if len(self._scratch.get(kind, ())) < size:
            self._scratch[kind] = np.empty(size, kind)
        return self._scratch[kind]

    def _flush_log(self) -> None:
        clock = self.state.clock[0]
        if clock["logged"]:
            self.log.append(self.state.books.log[: clock["logged"]].copy())
            clock["logged"] = 0

    def _enlarge(self, size: int) -> None:
        # A column at a time, so that the old and the new are never both whole in memory.
        for name in Population._fields:
            old = getattr(self.state.population, name)
            new = np.zeros(size, old.dtype)
            new[: len(old)] = old
            population = self.state.population._replace(**{name: new})
            self.state = self.state._replace(population=population)
