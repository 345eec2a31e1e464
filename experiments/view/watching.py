"""The model behind the page: what the sliders change, and what is kept for the plots."""

import logging
import threading
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abm.agents.model import SizeSpectrumModel
from abm.errors import InputError
from abm.readers import load_scenario
from abm.scenario import Scenario, ScenarioLike
from abm.scenario.overrides import own_key, why_idle
from abm.settings.curves import Table
from abm.settings.section import within

MAIN_SETTINGS = (
    "volume",
    "predation.search_rate",
    "predation.efficiency",
    "predation.kernel.ratio",
    "predation.kernel.width",
    "spawning.rate",
    "respiration.rate",
    "death.rate",
    "reproduction.efficiency",
    "switching.strength",
    "fishing.effort",
)
MOST_TAGGED = 2000  # every member costs a row at every record


def adjustable(scenario: Scenario) -> dict[str, dict[str, Any]]:
    """For each main setting, the numbers in force by dotted key: shared, and species' own."""
    found = {}
    for key in MAIN_SETTINGS:
        own, *rest = own_key(key) or [""]
        keeping = [one for one in scenario.species if own and getattr(one, own) is not None]
        values = {
            ".".join(["species", s.name, own, *rest]): within(s, [own, *rest]) for s in keeping
        }
        if len(keeping) < len(scenario.all_species()) or not why_idle(scenario, key):
            values[key] = within(scenario, key.split("."))
        if key == "fishing.effort":
            values |= {f"gear.{gear.name}.effort": gear.effort for gear in scenario.gear}
        numbers: dict[str, Any] = {k: v for k, v in values.items() if isinstance(v, float)}
        tables = {name: value for name, value in values.items() if isinstance(value, Table)}
        numbers |= {f"{name}.values": np.array(table.values) for name, table in tables.items()}
        if numbers:
            found[key] = numbers
    return found


def is_off(values: dict[str, Any]) -> bool:
    """Whether a slider's numbers are all 0, so that it gives percentages of 1 instead."""
    return not any(np.any(value) for value in values.values())


def watchable(source: ScenarioLike) -> Scenario:
    """Realisation 0 of the scenario, with a seed and a cohort, and no tables that are not shown."""
    scenario = load_scenario(source)
    if scenario.sweep:
        point, scenario = scenario.points()[0]
        logging.getLogger("jumpgrowth").info("Showing the first point of the sweep: %s.", point)
    if scenario.model:
        warnings.warn("[model] has no effect here: no subclass of yours is run.", stacklevel=2)
    # One realisation, so that the solver follows its weather and not a mean over others'.
    changes = {"output.individuals": False, "run.realisations": 1, "model": {}}
    model = SizeSpectrumModel(scenario.replace(changes))
    return model.settings if scenario.cohort else model.settings.replace(cohort=_cohort(model))


def _cohort(model: SizeSpectrumModel) -> dict[str, Any]:
    """One species' organisms just above the median weight, or else the first to be born."""
    settings, bins = model.settings, model.spectrum()
    floor = settings.nursery.weights[1] * (1 - 1e-9) if settings.nursery else 0
    bins = bins[(bins["count"] > 0) & (bins["weight_low"] >= floor)].sort_values("weight_low")
    if bins.empty:
        return {"name": "first born", "born": [0, settings.run.duration / 10]}
    low = float(bins["weight_low"][bins["count"].cumsum() >= bins["count"].sum() / 2].iloc[0])
    band = bins[bins["weight_low"].between(low, 1.3 * low)]
    counts = band.groupby("species")["count"].sum()
    high = float(band["weight_high"].max())
    cohort = {"name": f"weights {low:.3g} to {high:.3g}", "time": 0, "weights": [low, high]}
    if settings.species:
        cohort["species"] = counts.idxmax()
    tagged = counts.max() if settings.species else counts.sum()
    if tagged > MOST_TAGGED and settings.run.agents is None:
        cohort["fraction"] = MOST_TAGGED / float(tagged)
    return cohort


class Snapshot(NamedTuple):
    """What the plots show. They never read the engine, which another thread may be stepping."""

    time: float
    spectrum: pd.DataFrame
    totals: pd.DataFrame
    sizes: pd.DataFrame
    forcing: pd.DataFrame
    traits: pd.DataFrame


class WatchedModel(SizeSpectrumModel):
    """`base` with settings changed by sliders, which give percentages of its values, or of 1 for 0.

    `changes` holds the percentages that differ from the start. Mesa's buttons cannot show an error,
    so one is kept in `problem` for the page.
    """

    def __init__(self, base: Scenario, **kwargs: float) -> None:  # Mesa insists on this name
        sliders = adjustable(base)
        self.changes = {
            key: share for key, share in kwargs.items() if share != 100 * (not is_off(sliders[key]))
        }
        wanted = {
            name: (value + is_off(sliders[key])) * (share / 100)
            for key, share in self.changes.items()
            for name, value in sliders[key].items()
        }
        self.problem: str | None = None
        try:
            super().__init__(base.replace(wanted) if wanted else base)
        except InputError as error:
            super().__init__(base)
            self.changes = {}
            self.problem = f"The sliders were not applied: {error} Move them and press Reset."
        self._stepping = threading.Lock()
        self._sizes: list[tuple[Any, ...]] = []
        self._look()

    def step(self) -> None:
        """Advance to the next record, and take a snapshot."""
        with self._stepping:
            if not self.running:
                return
            try:
                super().step()
            except InputError as error:
                self.problem = str(error)
            else:
                self._look()

    def _look(self) -> None:
        time, population = self.simulated_time, self.roster.population
        for bit, cohort in enumerate(self.cohort_names):
            members = np.flatnonzero((population.weight > 0) & ((population.tags >> bit) & 1 > 0))
            for species in np.unique(population.species[members]):
                rows = members[population.species[members] == species]
                weight, number = population.weight[rows], population.multiplicity[rows]
                mean = np.average(weight, weights=number)
                sd = np.sqrt(np.average((weight - mean) ** 2, weights=number))
                name = self.roster.species_names[species]
                self._sizes.append((time, cohort, name, number.sum(), mean, sd))
        columns = ["time", "cohort", "species", "organisms", "weight", "weight_sd"]
        sizes = pd.DataFrame(self._sizes, columns=columns)
        totals, *others = map(self.table, ("totals", "forcing", "traits"))
        self.snapshot = Snapshot(time, self.spectrum(), totals, sizes, *others)
