"""The exact engine against its peers, on Figure 2 of Datta et al."""

import importlib.util
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from abm.readers import load_scenario
from abm.scenario import Scenario
from analysis.reference.solving import solve
from experiments.benchmarks import network, peers
from experiments.benchmarks.timing import timed

_KEEN = {"search_rate": 500}


def main() -> None:
    """Print events a second, and our speed as a multiple of each peer's."""
    scenario = load_scenario("datta-fig2")
    ours = timed(scenario, realisations=32)
    speed = ours.events / ours.seconds
    print(f"{'jumpgrowth':<28}{speed:14,.0f} events a second")
    large = timed(scenario.replace({"run.duration": 2}, volume=100 * scenario.volume))
    cost = speed * large.seconds / large.events
    print(f"With 100 times the organisms an event costs {cost:.2f} times as much.")

    _unlike_species(scenario)

    coarse, fine = network.figure_2(0.1), network.figure_2(0.02)
    contests: list[tuple[str, str, Callable[[float], float], float]] = [
        ("plain Mesa and numpy", "mesa", peers.by_plain_mesa, 0.1),
        ("GillesPy2 C++, bins of 0.1", "gillespy2", partial(peers.by_gillespy2, coarse), 10),
        ("rebop, bins of 0.1", "rebop", partial(peers.by_rebop, coarse), 10),
        ("rebop, bins of 0.02", "rebop", partial(peers.by_rebop, fine), 0.5),
    ]
    for name, package, peer, duration in contests:
        if importlib.util.find_spec(package) is None:
            print(f'{name:<28}is not installed: pip install ".[peers]" in a clone')
            continue
        # A peer is credited with every event of the process, even those that its bins skip.
        events = timed(scenario.replace({"run.duration": duration}), 8).events / 8
        theirs = events / peer(duration)
        print(
            f"{name:<28}{theirs:14,.0f} events a second; we are {speed / theirs:,.1f} times as fast"
        )
    for spacing, binned in ((0.1, coarse), (0.02, fine)):
        print(
            f"Bins of {spacing} put the count up to {_error(scenario, binned):.1%} out by time 2."
        )


def unlike(scenario: Scenario) -> dict[str, Scenario]:
    """Figure 2 shared among species that differ in one way each. The odd ones are rare."""

    def shared(*species: tuple[float, dict[str, Any]]) -> Scenario:
        (start,) = scenario.to_dict()["initial"]
        return scenario.replace(
            species=[{"name": f"s{i}", **own} for i, (_, own) in enumerate(species)],
            initial=[
                start | {"species": f"s{i}", "density": share * start["density"]}
                for i, (share, _) in enumerate(species)
            ],
        )

    def kernel(log_ratio: float) -> dict[str, Any]:
        return {"kernel": {"ratio": math.exp(log_ratio), "width": 0.3}}

    picky = {"interaction": {"s0": 0.001, "s1": 1}}
    return {
        "four like species": shared(*[(0.25, {})] * 4),
        "search rates 100 times apart": shared((0.99, {"search_rate": 5}), (0.01, _KEEN)),
        "four kernels with no overlap": shared(*((0.25, kernel(y)) for y in (1, 2, 3, 4))),
        "interactions 1,000 times apart": shared((0.95, picky), (0.05, picky)),
        "eight search rates, each twice the last": shared(
            *((2.0 ** -(i + 1), {"search_rate": 5 * 2**i}) for i in range(8))
        ),
    }


def _unlike_species(scenario: Scenario) -> None:
    small = scenario.replace({"run.duration": 2})
    large = small.replace(volume=10 * small.volume)

    def cost(one: Scenario) -> float:
        return min((timing := timed(one)).seconds / timing.events for _ in range(3))

    print("An event's cost over one species', with 2,000 and 20,000 organisms (target 3):")
    for (name, few), many in zip(unlike(small).items(), unlike(large).values(), strict=True):
        print(f"  {name}: {cost(few) / cost(small):.2f} and {cost(many) / cost(large):.2f}")


def _error(scenario: Scenario, binned: network.Network) -> float:
    """The greatest error of a network's mean count, against the jump-growth equation."""
    true = solve(scenario.replace({"run.duration": 2})).totals
    counts = network.mean_course(binned, true["time"].to_numpy()).sum(axis=0)
    return float(np.abs(counts / true["count"] - 1).max())
