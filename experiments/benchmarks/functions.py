"""What it costs to supply rates as Python functions, against the same rates built in."""

import math
import statistics

from abm.readers import load_scenario
from experiments.benchmarks.timing import timed

OWN = {
    "predation.kernel": lambda ratio: math.exp(-0.5 * (math.log(ratio / 100) / 1.3) ** 2),
    "maturation.allocation": lambda share: min(1, (share / 4) ** (1 / 3) / (1 + share**-10)),
    "plankton.spectrum": lambda weight: weight**-2,
    "death.rate": lambda weight: 0.5,
}


def main() -> None:
    """Print the ratio of the times, for each method."""
    for method, duration in (("exact", 0.1), ("tau-leap", 1)):
        changes = {"run.method": method, "run.duration": duration, "run.record_every": duration}
        built_in = load_scenario("trait-community", changes)
        own = built_in.replace(OWN)
        ratio = statistics.median(timed(own).seconds / timed(built_in).seconds for _ in range(5))
        print(f"trait-community with four functions, {method}: {ratio:.2f} times as long")
