"""A realisation that its user steps, edits and copies, with its tables kept in memory."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from abm.arrays import Records
from abm.engine.simulation import Halted
from abm.realisation import Realisation
from abm.tables import TABLES, row_type

ROUNDING = 1e-12  # twelve steps of 1/12 must end at 1


class SteppedRealisation(Realisation):
    """Goes to any time, even beyond `run.duration`. It is copied and pickled as a checkpoint."""

    attend: Callable[[], None] | None = None  # called whenever time is about to pass; not copied

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._tables: dict[str, list[Records]] = {name: [] for name in TABLES}

    def __getstate__(self) -> dict[str, Any]:
        self._gather()
        simulation = self.simulation
        start = simulation.plan.scenario, self._number, simulation.blocks.threads
        return {"arguments": (*start, self.checkpoint()), "tables": self._tables}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__init__(*state["arguments"])
        self._tables = state["tables"]

    def step(self) -> None:
        """Advance to the next record time."""
        self._record_if_due()
        self.advance_to(self._next_record())

    def advance_to(self, end: float) -> None:
        """Advance to a time, recording on the way."""
        while self.simulation.time < end:
            if self.attend:
                self.attend()
            self._record_if_due()
            try:
                self.simulation.proceed(min(end, self._next_record()))
            except Halted as reason:
                self.note_halt(reason)
                raise

    def time_after(self, duration: float) -> float:
        """The time so much later, which is a record's if only rounding says otherwise."""
        now, times = self.simulation.time, self._times
        end = float(f"{now + duration:.15g}")
        nearest = float(times[min(int(times.searchsorted(end * (1 - ROUNDING))), len(times) - 1)])
        return nearest if nearest > now and math.isclose(nearest, end, rel_tol=ROUNDING) else end

    def spectrum(self) -> Records:
        """The present state as rows of `spectra`."""
        return self._recorder.spectrum()

    def totals(self) -> Records:
        """The present state as rows of `totals`."""
        return self._recorder.totals()

    def table(self, name: str) -> Records:
        """The rows recorded so far."""
        self._record_if_due()
        self._gather()
        if parts := self._tables[name]:
            return np.concatenate(parts)
        return np.zeros(0, row_type(name, self.simulation.plan.scenario))

    def parts(self) -> Iterator[tuple[str, Records]]:
        """The rows recorded so far, of every table and a part at a time."""
        self._record_if_due()
        self._gather()
        return ((name, rows) for name, parts in self._tables.items() for rows in parts)

    def _gather(self) -> None:
        for name, rows in self.take().items():
            self._tables[name].append(rows)

    def _next_record(self) -> float:
        times = self._times
        beyond = self._recorded + 1 - len(times)
        return float(times[-1] + beyond * times[1] if beyond > 0 else times[self._recorded])

    def _record_if_due(self) -> None:
        # Recording waits for the next step, so that it sees the edits and tags made before it.
        if self.simulation.time >= self._next_record():
            self._recorder.record()
            self._recorded += 1
