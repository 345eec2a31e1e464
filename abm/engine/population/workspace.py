"""Owns a realisation's arrays, and enlarges them, which compiled code cannot do."""

import numpy as np

from abm.arrays import Records
from abm.biology.series import tidy
from abm.engine.numerics.blocks import Blocks
from abm.engine.population.index import reindexed
from abm.engine.population.plan import Plan
from abm.engine.population.state import HEADROOM, LOG_ENTRY, Population, State

LOG_SIZE = 4096


class Halted(Exception):
    """A realisation cannot go on. The message says why."""


class Workspace:
    """A state and the threads that work on it. Enlarging replaces `state`: do not keep it."""

    def __init__(self, plan: Plan, state: State, threads: int) -> None:
        self.plan, self.state, self.status = plan, state, state.status[0]
        self.blocks = Blocks(threads)
        self.log: list[Records] = []
        self._scratch: dict[np.dtype, Records] = {}

    def make_room(self) -> None:
        """Make sure that any one event fits, and that the size classes are up to date."""
        self.reserve(0, 0)
        if self.status["stale_index"]:
            self.state = reindexed(self.state, self.blocks)

    def reserve(self, rows: int, entries: int) -> None:
        """Make room for so many more rows and log entries."""
        status = self.status
        self.check_limit(rows)
        needed = status["alive"] + rows + HEADROOM
        if needed > len(self.state.population.weight):
            self._enlarge(int(needed + min(needed // 2 + 64, needed // 8 + 2**18)))
        if status["logged"] + entries + HEADROOM > len(self.state.log):
            self._flush_log()
            if (size := max(entries + HEADROOM, LOG_SIZE)) > len(self.state.log):
                logged = np.zeros((size, len(self.plan.scenario.trait)))
                heredity = self.state.heredity._replace(logged=logged)
                self.state = self.state._replace(log=np.zeros(size, LOG_ENTRY), heredity=heredity)

    def check_limit(self, more: float) -> None:
        """Stop a realisation whose population, with so many more, would pass its limit."""
        limit = self.plan.scenario.run.max_organisms
        if self.status["alive"] + more > limit:
            raise Halted(
                f"the population passed run.max_organisms = {limit:,} at time "
                f"{self.status['time']:.6g}. "
                "Check that deaths can keep up with births, or raise the limit."
            )

    def take_log(self) -> Records:
        """The entries since the log was last taken."""
        self._flush_log()
        parts, self.log = self.log, []
        return np.concatenate([np.zeros(0, self.plan.log_entry), *parts], dtype=self.plan.log_entry)

    def scratch(self, kind: np.dtype) -> Records:
        """An array with an entry for each row, which keeps its contents as the rows grow."""
        size = len(self.state.population.weight)
        if len(old := self._scratch.get(kind, np.zeros(0, kind))) < size:
            self._scratch[kind] = np.empty(size, kind)
            self._scratch[kind][: len(old)] = old
        return self._scratch[kind]

    def _flush_log(self) -> None:
        status = self.status
        if status["logged"]:
            entries = self.state.log[: status["logged"]].copy()
            if self.plan.scenario.trait:
                values = tidy(np.exp(self.state.heredity.logged[: len(entries)]))
                entries = np.hstack([entries.view(float).reshape(len(entries), -1), values])
            self.log.append(entries.view(self.plan.log_entry).ravel())
            status["logged"] = 0

    def _enlarge(self, size: int) -> None:
        # A column at a time, so that the old and the new are never both whole in memory.
        for name in Population._fields:
            old = getattr(self.state.population, name)
            new = np.zeros((size, *old.shape[1:]), old.dtype)
            new[: len(old)] = old
            population = self.state.population._replace(**{name: new})
            self.state = self.state._replace(population=population)
