"""What one organism's leap costs, in exact events, on a grid of seas."""

import itertools
import math
import time

from abm.engine.simulation import Simulation, warm_up
from abm.readers import load_scenario
from abm.scenario import Scenario

ORGANISMS = 1_000_000
SEAS = [(120, 2.1, 0.1, True)]
SEAS += list(itertools.product((100, 1000), (1.0, 2.5), (0.1, 0.6), (False, True)))


def sea(ratio: float, width: float, efficiency: float, nursery: bool) -> Scenario:
    """`ocean` with another kernel, at a search rate that keeps its pace of growth."""
    food = ratio**0.15 * math.exp((0.15 * width) ** 2 / 2)
    changes = {
        "volume": ORGANISMS / 2500,
        "predation.kernel": {"ratio": ratio, "width": width},
        "predation.efficiency": efficiency,
        "predation.search_rate": 0.42 / (efficiency * food),
        "plankton.weights": [1e-3 / ratio * math.exp(-3 * width), 1e-3],
    }
    if nursery:
        changes |= {"recruitment": None, "nursery": {"weights": [0.001, 0.0012], "exponent": 2}}
    return load_scenario("ocean", changes)


def costs(scenario: Scenario) -> tuple[float, float]:
    """One organism's leap in exact events, and how many times as fast the leaps are."""
    warm_up(scenario)
    leaping = Simulation(scenario, 1, 0)
    exact = Simulation(scenario.replace({"run.method": "exact"}), 1, 0)
    leaps = 0
    seconds = {leaping: 0.0, exact: 0.0}
    for simulation in (leaping, exact):  # the first stretch sets up
        simulation.proceed(1.0)
    before = {simulation: simulation.state.events.sum() for simulation in seconds}
    for _ in range(5):  # in turn, so that a drifting machine favours neither
        leaps += int(leaping.status["alive"])
        for simulation in seconds:
            started = time.thread_time()
            simulation.proceed(10.0)
            seconds[simulation] += time.thread_time() - started
    if not leaping.status["leaping"]:
        raise RuntimeError("The engine chose exact steps, so there is no leap to time.")
    each = {one: seconds[one] / (one.state.events.sum() - before[one]) for one in seconds}
    return seconds[leaping] / leaps / each[exact], each[exact] / each[leaping]


def main() -> None:
    """Print each sea, and the worst."""
    print("ratio  width  efficiency  nursery  exact events  times as fast")
    worst = 0.0
    for ratio, width, efficiency, nursery in SEAS:
        cost, gain = costs(sea(ratio, width, efficiency, nursery))
        print(
            f"{ratio:5}{width:7}{efficiency:12}{nursery!s:>9}{cost:14.2f}{gain:15,.0f}", flush=True
        )
        worst = max(worst, cost)
    print(f"At worst, one organism's leap costs {worst:.2f} exact events (target: under 1).")
