"""The first leap has no earlier one to say how far ahead to set the fields."""

import math

import pytest

import abm


def test_the_first_leap_meets_a_relaxing_resource_as_it_is_halfway():
    # Weight grows at the rate 0.1 (1 + e^(−t)), since the plankton starts at twice its capacity.
    plankton = {"weights": [1e-6, 1e-5], "exponent": 1, "coefficient": 1e9 / 9e-6}
    start = [2 * plankton["coefficient"] / w for w in plankton["weights"]]
    plankton |= {"regrowth": {"rate": 1}, "initial": {"at": plankton["weights"], "values": start}}
    feeding = {"search_rate": 1e-10, "search_exponent": 1, "efficiency": 1, "interaction": 0}
    sea = abm.Scenario(
        volume=1,
        weights=[1, 10],
        predation=feeding | {"kernel": {"shape": "box"}},
        plankton=plankton,
        initial={"weight": 2, "count": 100},
        run={"duration": 4, "record_every": 1, "method": "tau-leap", "accuracy": 0.3, "seed": 1},
    )
    first, last = abm.run(sea, workers=1).totals["biomass"][:2]
    assert math.log(last / first) == pytest.approx(0.1 * (2 - math.exp(-1)), abs=0.005)
