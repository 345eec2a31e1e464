"""One realisation of a scenario, run in short stretches and recorded as it goes."""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from abm.arrays import Records
from abm.engine import checkpoint as checkpoints
from abm.engine.plan import plan_for
from abm.engine.simulation import Simulation
from abm.engine.tagging import Tagger
from abm.engine.warm_up import warm_up
from abm.engine.workspace import Halted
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
        self.simulation = Simulation(plan_for(scenario), scenario.run.seed, number, threads)
        self.stopped: str | None = None
        self._number, self._times = number, self.simulation.plan.record_times
        self._recorded, tagged_until = 0, -np.inf
        if checkpoint is not None:
            checkpoints.restore(self.simulation, checkpoint)
            self._recorded, tagged_until = int(checkpoint["recorded"]), float(checkpoint["tagged"])
        self._tagger = Tagger(self.simulation, tagged_until)
        self._recorder = Recorder(self.simulation, number)
        self._tagger.catch_up()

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
        simulation, recorder = self.simulation, self._recorder
        deadline = time.monotonic() + STRETCH_SECONDS
        try:
            while not self.finished:
                due = float(self._times[self._recorded])
                if simulation.time < due:
                    self._tagger.proceed(due)
                if simulation.time >= due:
                    recorder.record()
                    self._recorded += 1
                if time.monotonic() > deadline or recorder.waiting_bytes() > STRETCH_BYTES:
                    return
        except Halted as reason:
            self.stopped = f"Realisation {self._number} stopped: {reason}"

    def take(self) -> dict[str, Records]:
        """The rows recorded since the last call, by table."""
        return self._recorder.take()

    def checkpoint(self) -> dict[str, np.ndarray]:
        """Arrays from which a new `Realisation` goes on. Call `take` first; store them at once."""
        marks = {"recorded": np.array(self._recorded), "tagged": np.array(self._tagger.done_until)}
        return checkpoints.saved(self.simulation) | marks


def prepare(scenario: Scenario) -> None:
    """Check that the engine can run a scenario, and compile or load the code that it needs."""
    warm_up(plan_for(scenario))
