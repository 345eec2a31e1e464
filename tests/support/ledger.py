"""The balance of numbers and mass in one realisation's tables."""

import numpy as np

from abm.tables import BIOMASS_LEDGER, COUNT_LEDGER


def assert_balanced(scenario, tables):
    """The ledger accounts for the totals, and the totals for the individuals."""
    totals = tables["totals"].reshape(-1, len(scenario.all_species()))
    counts, masses = (
        sum(totals[name] for name in ledger) for ledger in (COUNT_LEDGER, BIOMASS_LEDGER)
    )
    assert np.array_equal(totals["count"] - totals["count"][0], counts)
    turnover = sum(np.abs(totals[name]) for name in ["biomass", *BIOMASS_LEDGER])
    assert np.all(np.abs(totals["biomass"] - totals["biomass"][0] - masses) <= 1e-10 * turnover)

    everyone = tables.get("individuals", np.zeros(0, [("time", "f8")]))
    for time, count in zip(totals["time"][:, 0], totals["count"].sum(axis=1), strict=True):
        present = everyone[everyone["time"] == time]
        if not len(present):
            assert count == 0
            continue
        assert present["multiplicity"].sum() == count
        assert len(np.unique(present["id"])) == len(present)
        low, high = scenario.weights
        assert np.all((present["weight"] >= low) & (present["weight"] < high))
        if scenario.nursery:
            low, high = scenario.nursery.weights
            inside = everyone[(everyone["weight"] >= low) & (everyone["weight"] < high)]
            now, at_first = (inside["multiplicity"][inside["time"] == t].sum() for t in (time, 0))
            assert now == at_first
