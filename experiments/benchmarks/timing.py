"""Timing one realisation as an ensemble runs it."""

import sys
import time
from pathlib import Path
from typing import NamedTuple

import psutil

from abm.realisation import Realisation, prepare
from abm.scenario import Scenario


class Timing(NamedTuple):
    """What a run took. Setting up the initial population is left out."""

    seconds: float
    events: float
    simulated: float


def timed(scenario: Scenario, realisations: int = 1, threads: int = 1) -> Timing:
    """Run realisations one after another, with their recording."""
    prepare(scenario)
    seconds = events = 0.0
    for number in range(realisations):
        realisation = Realisation(scenario, number, threads)
        started = time.perf_counter()
        while not realisation.finished:
            realisation.work()
            realisation.take()
        seconds += time.perf_counter() - started
        events += realisation.simulation.state.events.sum()
    return Timing(seconds, events, realisations * scenario.run.duration)


def peak_bytes() -> int:
    """The most memory that this process has held."""
    if sys.platform == "win32":
        return int(psutil.Process().memory_info().peak_wset)
    if sys.platform == "linux":  # where getrusage would count the parent's memory too
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
