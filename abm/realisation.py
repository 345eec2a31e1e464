"""One realisation of a scenario, run in short stretches and recorded as it goes."""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from abm.arrays import Records
from abm.engine.simulation import Halted, Simulation, warm_up
from abm.errors import InputError
from abm.recorder import Recorder
from abm.scenario import Scenario

STRETCH_SECONDS = 0.2
STRETCH_BYTES = 4 * 2**20


class Realisation:
    """Call `work` and `take` in turn until it is `finished`."""

    def __init__(
        self,
        scenario: Scenario,
        number: int,
        threads: int = 1,
        checkpoint: Mapping[str, Any] | None = None,
    ) -> None:
        if scenario.run.seed is None:
            raise InputError("run.seed must be set before a realisation is made.")
        self.simulation = Simulation(scenario, scenario.run.seed, number, threads, checkpoint)
        self.stopped: str | None = None
        self._number, self._times = number, self.simulation.plan.record_times
        self._recorded = 0 if checkpoint is None else int(checkpoint["recorded"])
        self._recorder = Recorder(self.simulation, number)

    @property
    def finished(self) -> bool:
        """Whether it has reached its end, or its limit."""
        return self.stopped is not None or self._recorded == len(self._times)

    @property
    def progress(self) -> float:
        """The share of the run that is done."""
        return 1.0 if self.finished else self.simulation.time / self._times[-1]

    def work(self) -> None:
        """Run for a fraction of a second."""
        recorder, deadline = self._recorder, time.monotonic() + STRETCH_SECONDS
        try:
            while not self.finished:
                self._recorded += recorder.proceed(self._times[self._recorded :])
                if time.monotonic() > deadline or recorder.waiting_bytes() > STRETCH_BYTES:
                    return
        except Halted as reason:
            self.note_halt(reason)

    def note_halt(self, reason: Halted) -> None:
        """Record why the engine cannot go on."""
        self.stopped = f"Realisation {self._number} stopped: {reason}"

    def take(self) -> dict[str, Records]:
        """The rows recorded since the last call, by table."""
        return self._recorder.take()

    def checkpoint(self) -> dict[str, np.ndarray]:
        """Arrays from which a new `Realisation` goes on. Call `take` first; store them at once."""
        return self.simulation.checkpoint() | {"recorded": np.array(self._recorded)}


def prepare(scenario: Scenario) -> None:
    """Check that the engine can run a scenario, and compile or load the code that it needs."""
    warm_up(scenario)
