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
    """Totals and spectra from counts[realisation, time, species, bin], even in log weight."""
    edges = scenario.bin_edges()
    realisation, record, species, _ = np.indices(counts.shape, sparse=True)
    keys = {
        "realisation": realisation,
        "time": scenario.run.record_times()[record],
        "species": species,
    }
    amounts = {"count": counts, "biomass": counts * np.diff(edges) / np.diff(np.log(edges))}
    sums = {name: values.sum(axis=-1, keepdims=True) for name, values in amounts.items()}
    maturity = np.array([one.maturity_weight or np.nan for one in scenario.all_species()])
    bins = {"weight_low": edges[:-1], "weight_high": edges[1:]}
    return {
        "totals": rows("totals", **keys, **sums, agents=sums["count"], excess_variance=np.nan),
        "spectra": rows("spectra", **keys, **amounts, **bins, maturity_weight=maturity[species]),
    }


def stored(folder, scenario, *points):
    """Results with the given tables at each point of the sweep."""
    return write_results(folder, scenario, scenario.run.method, enumerate(points))


def survivors(scenario, rate=1.0, together=1):
    """Counts of 4,000 organisms, even over bins and species, that die at a constant rate."""
    random, species = np.random.default_rng(1), len(scenario.all_species())
    start = random.multinomial(
        4000 // together, [1 / 4 / species] * 4 * species, scenario.run.realisations
    )
    course = [start.reshape(-1, species, 4)]
    for step in np.diff(scenario.run.record_times()):
        course.append(random.binomial(course[-1], np.exp(-rate * step)))
    return together * np.stack(course, axis=1)


def dying(folder, realisations, rate=1.0, together=1, **sections):
    """A run whose scenario has a death rate of 1, and whose organisms die at `rate`."""
    initial = {"weights": [1, {"log": 4}], "exponent": 1, "count": 4000}
    scenario = scenario_of(realisations, death={"rate": 1}, initial=initial, **sections)
    tables = tables_of(scenario, survivors(scenario, rate, together))
    return stored(folder, scenario, *[tables] * len(scenario.points()))
