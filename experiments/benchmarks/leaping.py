"""Leaps on the `ocean` preset: against the exact engine, on two cores, and in memory."""

import statistics
import subprocess
import sys

from abm.readers import load_scenario
from experiments.benchmarks.timing import timed

# Prints the most memory that a fresh process has used, in bytes, before and after a run.
_PEAKS = """
from abm.readers import load_scenario
from experiments.benchmarks.timing import peak_bytes, timed

for volume in (4, 4000):
    timed(load_scenario("ocean", {"volume": volume, "run.duration": 0.25}))
    print(peak_bytes())
"""


def main() -> None:
    """Print each measurement."""
    ocean = load_scenario("ocean", {"run.duration": 1})
    # Each is timed in turn, seven times, so that a drifting machine favours neither.
    pairs = [(timed(ocean), timed(ocean, threads=2)) for _ in range(7)]
    one = statistics.median(alone.seconds for alone, _ in pairs)
    gains = sorted(alone.seconds / shared.seconds for alone, shared in pairs)
    exact = timed(ocean.replace({"run.method": "exact", "run.duration": 0.002}))
    leaped, stepped = pairs[0][0].events / one, exact.events / exact.seconds
    print(f"A million organisms, exactly: {stepped:16,.0f} events a second")
    print(
        f"A million organisms, leaping: {leaped:16,.0f}, or {leaped / stepped:,.0f} times as fast"
    )
    print(f"Two threads leap {gains[3]:.2f} times as fast as one ({gains[0]:.2f}-{gains[-1]:.2f}).")

    printed = subprocess.run([sys.executable, "-c", _PEAKS], capture_output=True, check=True)
    small, large = map(int, printed.stdout.split())
    print(
        f"Ten million organisms take {(large - small) / 1e7:.0f} bytes each, "
        f"or {large / 1e7:.0f} with Python and its libraries."
    )
