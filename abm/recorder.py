"""Turns a running simulation into rows of the result tables."""

import numpy as np

from abm.arrays import Flags, Floats, Integers, Records
from abm.engine.simulation import Simulation
from abm.tables import COUNT, MASS, NOBODY, fill_ledger, row_type


class Recorder:
    """Gathers records until they are taken."""

    def __init__(self, simulation: Simulation, realisation: int) -> None:
        self._simulation, self._realisation = simulation, realisation
        self._censuses: list[tuple[Floats, ...]] = []  # runs of the arguments of `_keep_censuses`
        self._rows: dict[str, list[Records]] = {}
        self._bytes = 0
        plan = simulation.plan
        more = plan.resource_bins or plan.scenario.output.individuals or plan.scenario.cohort
        self._has_traits = bool(plan.scenario.trait_names())
        self._only_censuses = not (more or plan.scenario.has_seasons())

    def waiting_bytes(self) -> int:
        """Roughly the size of what `take` would return."""
        return self._bytes + sum(part.nbytes for part in self._simulation.log)

    def record(self) -> None:
        """Record the present state."""
        simulation = self._simulation
        state, sums = simulation.state, simulation.census()
        ledger, events = state.ledger[None].copy(), state.events[None].copy()
        variation = simulation.take_variation() if self._has_traits else np.zeros(0)
        self._keep_censuses(
            np.array([simulation.time]), sums[None], ledger, events, variation[None]
        )
        if bins := simulation.plan.resource_bins:
            levels = simulation.resource_levels()
            self._keep("resources", bins.rows(self._realisation, simulation.time, levels))
        if simulation.plan.scenario.output.individuals:
            self._keep("individuals", self._individuals())
        if simulation.status["reported_tags"]:
            self._keep("cohorts", self._cohorts())

    def proceed(self, times: Floats) -> int:
        """Run for a short stretch, record at those of `times` that it reaches, and count them."""
        simulation, taken = self._simulation, 0
        if self._only_censuses and (ahead := simulation.censuses_ahead(times)):
            try:
                simulation.proceed(float(ahead.times[-1]), ahead)
            finally:
                taken = int(ahead.taken[0])
                self._keep_censuses(*(part[:taken] for part in ahead[:5]))
        elif simulation.time < times[0]:
            simulation.proceed(float(times[0]))
        if taken < len(times) and simulation.time >= times[taken]:
            self.record()
            taken += 1
        return taken

    def spectrum(self) -> Records:
        """The present state as rows of `spectra`, which are not kept."""
        return self._spectra(np.array([self._simulation.time]), self._simulation.census()[None])

    def totals(self) -> Records:
        """The present state as rows of `totals`, which are not kept."""
        simulation, state = self._simulation, self._simulation.state
        now = np.array([simulation.time]), simulation.census()[None]
        return self._totals(*now, state.ledger[None], state.events[None])

    def take(self) -> dict[str, Records]:
        """The rows recorded since the last call, by table."""
        if self._simulation.status["reported_tags"]:
            self._keep("events", self._events())
        if self._simulation.environment.climate.series:
            self._keep("forcing", self._simulation.take_forcing())
        tables = {
            name: np.concatenate(parts, dtype=parts[0].dtype) for name, parts in self._rows.items()
        }
        if self._censuses:
            *counts, variation = zip(*self._censuses, strict=True)
            times, sums, ledgers, events = map(np.concatenate, counts)
            tables["totals"] = self._totals(times, sums, ledgers, events)
            tables["spectra"] = self._spectra(times, sums)
            if self._has_traits:
                rows = self._simulation.describe_variation(times, np.concatenate(variation))
                rows["realisation"], tables["traits"] = self._realisation, rows
        self._censuses, self._rows, self._bytes = [], {}, 0
        return tables

    def _keep_censuses(
        self, times: Floats, sums: Floats, ledgers: Floats, events: Floats, variation: Floats
    ) -> None:
        if len(times):
            self._censuses.append((times, sums, ledgers, events, variation))
            self._bytes += 3 * sums.nbytes + variation.nbytes

    def _keep(self, name: str, rows: Records) -> None:
        if len(rows):
            self._rows.setdefault(name, []).append(rows)
            self._bytes += rows.nbytes

    def _blank(self, name: str, shape: int | tuple[int, ...], time: Floats | float) -> Records:
        rows = np.empty(shape, row_type(name, self._simulation.plan.scenario))
        rows["realisation"], rows["time"] = self._realisation, time
        return rows

    def _totals(self, times: Floats, sums: Floats, ledgers: Floats, events: Floats) -> Records:
        rows, whole = self._blank("totals", events.shape, times[:, None]), sums.sum(axis=2)
        rows["species"], rows["events"] = np.arange(events.shape[1]), events
        count, biomass, agents, squares, excess, spawners = whole.transpose(2, 0, 1)
        rows["count"], rows["biomass"], rows["agents"] = count, biomass, agents
        rows["ssb"] = spawners + 0 * self._simulation.plan.biology.species["maturity_weight"][:-1]
        rows["excess_variance"] = excess / (squares + 1e-300)
        fill_ledger(rows, ledgers)
        return rows.ravel()

    def _spectra(self, times: Floats, sums: Floats) -> Records:
        plan = self._simulation.plan
        rows = self._blank("spectra", sums.shape[:3], times[:, None, None])
        rows["species"] = np.arange(sums.shape[1])[:, None]
        rows["maturity_weight"] = plan.biology.species["maturity_weight"][:-1, None]
        rows["weight_low"], rows["weight_high"] = plan.bin_edges[:-1], plan.bin_edges[1:]
        rows["count"], rows["biomass"] = sums[..., COUNT], sums[..., MASS]
        return rows.ravel()

    def _living(self, wanted: Flags) -> Integers:
        """The rows of the living among the wanted, in order of identity."""
        population = self._simulation.state.population
        rows = np.flatnonzero((population.weight > 0) & wanted)
        return rows[np.argsort(population.identity[rows])]

    def _describe(self, name: str, rows: Integers) -> Records:
        population = self._simulation.state.population
        table = self._blank(name, len(rows), self._simulation.time)
        table["id"] = population.identity[rows]
        for column in ("species", "weight", "multiplicity"):
            table[column] = getattr(population, column)[rows]
        for column in ("maturity_weight", "birth_time"):
            table[column] = population.origin[column][rows]
        for trait in self._simulation.plan.scenario.trait:
            table[trait.name] = self._simulation.trait(trait.name, rows)
        return table

    def _individuals(self) -> Records:
        population = self._simulation.state.population
        rows = self._living(np.array(True))
        table, tags = self._describe("individuals", rows), population.tags[rows]
        table["parent"] = population.origin["parent"][rows]
        table["cohort"] = np.where(tags, np.bitwise_count((tags & -tags) - 1).astype(int), NOBODY)
        return table

    def _cohorts(self) -> Records:
        tags = self._simulation.state.population.tags
        rows = self._living(tags != 0)
        places, cohorts = _memberships(tags[rows])
        table = self._describe("cohorts", rows[places])
        table["cohort"] = cohorts
        return table

    def _events(self) -> Records:
        entries = self._simulation.take_log()
        entries = entries[np.argsort(entries["time"], kind="stable")]  # a leap logs out of order
        places, cohorts = _memberships(entries["tags"])
        entries = entries[places]
        table = self._blank("events", len(entries), 0.0)
        table["cohort"] = cohorts
        for column in set(entries.dtype.names or ()) - {"tags"}:
            table[column] = entries[column]
        return table


def _memberships(tags: Integers) -> tuple[Integers, ...]:
    """For each bit that is set: its place in `tags`, and which bit it is."""
    bits = np.arange(int(tags.max(initial=0)).bit_length())
    return np.nonzero(tags[:, None] >> bits & 1)
