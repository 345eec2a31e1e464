"""How ensembles scale: with cores, with the number of realisations, and in memory."""

import importlib.util
import json
import subprocess
import sys
import time
from typing import Any

from abm.ensemble import run
from abm.ensemble.local import local_cores
from abm.readers import load_scenario
from abm.scenario import Scenario
from experiments.benchmarks import network, peers

ONE_CORE_SECONDS = 40  # the length of the ensemble on which two workers race one
_PEAK = """
import json, sys
from abm import load_scenario, run
from experiments.benchmarks.timing import peak_bytes

run(load_scenario("datta-fig2", json.loads(sys.argv[1])), workers=1, progress=False)
print(peak_bytes())
"""


def main() -> None:
    """Print each measurement."""
    run(_small(1), progress=False)  # compiling is not what is measured
    _two_workers()
    _many_realisations()
    against_rebop()
    _memory()


def _small(realisations: int) -> Scenario:
    """Figure 2 in a twentieth of its volume, which starts with 100 organisms."""
    whole = load_scenario("datta-fig2")
    changes = {"run.duration": 1, "run.record_every": 0.1, "run.realisations": realisations}
    return whole.replace(changes, volume=whole.volume / 20)


def _timed(scenario: Scenario, workers: int | None) -> tuple[float, int]:
    """The seconds that a run takes, and the files that it leaves."""
    start = time.perf_counter()
    results = run(scenario, workers=workers, progress=False)
    return time.perf_counter() - start, len(list(results.folder.rglob("*.parquet")))


def _two_workers() -> None:
    if local_cores() < 2:
        print("Two workers against one: this machine has one core.")
        return
    each = _timed(load_scenario("datta-fig2", {"run.realisations": 8}), 1)[0] / 8
    count = 2 * max(1, round(ONE_CORE_SECONDS / each / 2))
    scenario = load_scenario("datta-fig2", {"run.realisations": count})
    one, two = (_timed(scenario, workers)[0] for workers in (1, 2))
    print(
        f"{count:,} realisations of datta-fig2: {one:.1f} s on one worker, {two:.1f} s on two, "
        f"{one / two:.2f} times as fast"
    )


def _many_realisations() -> None:
    print(f"10,000 realisations of 100 organisms, 11 records each, on {local_cores()} cores:")
    feeding = _small(10_000)
    for scenario in (feeding.replace(predation=None, plankton=None), feeding):
        sample = run(scenario.replace({"run.realisations": 20}), progress=False).totals
        events = sample.groupby("realisation")["events"].last().mean()
        seconds, files = _timed(scenario, None)
        print(f"  with about {events:,.0f} events each: {seconds:.1f} s, {files} files")


def against_rebop(realisations: int = 2000) -> None:
    """Tiny realisations on one core. Ours are stored as Parquet, and rebop's thrown away."""
    if importlib.util.find_spec("rebop") is None:
        print('rebop is not installed: pip install ".[peers]" in a clone')
        return
    # Case 001-01 of Evans, Gillespie & Wilkinson (2008). An organism splits in two to give birth.
    splitting = Scenario(
        volume=1,
        weights=(2.0**-40, 2),
        spawning={"rate": 0.1, "parent_ratio": 2, "offspring_ratio": 0.5},
        death={"rate": 0.11},
        initial={"weight": 1, "count": 100},
        run={"duration": 50, "record_every": 1, "seed": 1},
        output={"bin_width": 200},
    )
    dying = _small(1).replace(predation=None, plankton=None, nursery=None)
    binned = network.figure_2(0.1, share=1 / 20)
    contests = {
        "birth and death, 51 records": (splitting, network.birth_and_death(100, 0.1, 0.11), 1),
        "death alone, 11 records": (dying, network.birth_and_death(100, 0, 0.1), 1),
        "Figure 2, 11 records": (_small(1), binned, 100),
    }
    print("A realisation of 100 organisms, against rebop (target: faster):")
    for name, (scenario, reactions, fewer) in contests.items():
        ours = _timed(scenario.replace({"run.realisations": realisations}), 1)[0] / realisations
        times = scenario.run.record_times()
        theirs = peers.ensemble_by_rebop(reactions, times, max(realisations // fewer, 1))
        print(
            f"  {name}: {1e3 * ours:.2f} ms against {1e3 * theirs:.2f} ms, "
            f"{theirs / ours:.2f} times as fast"
        )


def _memory() -> None:
    usual = {"run.duration": 1, "run.record_every": 0.005, "output.individuals": True}
    cases: dict[str, dict[str, Any]] = {
        "32 realisations, 201 records": {},
        "320 realisations, 201 records": {"run.realisations": 320},
        "32 realisations, 2,001 records": {"run.record_every": 0.0005},
    }
    print("Peak memory of one worker on datta-fig2, with every organism recorded:")
    for name, changes in cases.items():
        print(f"  {name}: {_peak_bytes({**usual, **changes}) / 1e6:.0f} MB")


def _peak_bytes(changes: dict[str, Any]) -> int:
    """The most memory that a run in a fresh process holds."""
    return int(subprocess.check_output([sys.executable, "-c", _PEAK, json.dumps(changes)]))
