"""Folders of results written from data whose law is known, with no engine involved."""

import numpy as np

from abm.scenario import Scenario
from abm.store import write_results
from abm.tables import TABLES


def scenario_of(realisations, duration=1.0, every=0.25, **sections):
    run = {"duration": duration, "record_every": every, "realisations": realisations, "seed": 1}
    settings = {
        "volume": 1,
        "weights": [1, {"log": 4}],
        "initial": {"weights": [1, 2], "count": 10},
        "output": {"bin_width": 1},
        "run": run | sections.pop("run", {}),
    }
    return Scenario(**settings | sections)


def rows(table, **columns):
    """Records with the columns broadcast against each other, by realisation and time."""
    arrays = dict(zip(columns, np.broadcast_arrays(*columns.values()), strict=True))
    records = np.zeros(next(iter(arrays.values())).size, TABLES[table])
    for name, values in arrays.items():
        records[name] = values.ravel()
    return records[np.lexsort((records["time"], records["realisation"]))]


def tables_of(scenario, counts):
    """Totals and spectra from counts[realisation, time, species, bin]."""
    edges = scenario.bin_edges()
    realisation, record, species, _ = np.indices(counts.shape, sparse=True)
    keys = {
        "realisation": realisation,
        "time": scenario.run.record_times()[record],
        "species": species,
    }
    amounts = {"count": counts, "biomass": counts * np.sqrt(edges[:-1] * edges[1:])}
    sums = {name: values.sum(axis=-1, keepdims=True) for name, values in amounts.items()}
    return {
        "totals": rows("totals", **keys, **sums, agents=sums["count"]),
        "spectra": rows("spectra", **keys, **amounts, weight_low=edges[:-1], weight_high=edges[1:]),
    }


def stored(folder, scenario, *points):
    """Results with the given tables at each point of the sweep."""
    return write_results(folder, scenario, scenario.run.method, enumerate(points))
