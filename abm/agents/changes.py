"""Settings that a model changes between steps, and the tables that record them."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from abm.agents.steered import EFFORT, Steered
from abm.arrays import Records
from abm.engine.simulation import Simulation
from abm.errors import InputError, suggestion
from abm.scenario.targets import target_of
from abm.settings.section import brief, dotted, read_number

CHANGES = "changes"  # the table's name

_SCHEMA = pa.schema(
    {
        "realisation": pa.int64(),
        "time": pa.float64(),
        "setting": pa.string(),
        "species": pa.string(),
        "value": pa.float64(),
        "factor": pa.float64(),
    }
)


class Changes:
    """Passes changes on to the engine, and keeps a row for each."""

    def __init__(self, realisation: int) -> None:
        self._realisation = realisation
        self.rows: list[dict[str, Any]] = []
        self._steered = Steered()

    def make(self, simulation: Simulation, settings: Any, species: str | None, column: str) -> None:
        """Make all the changes or none. `column` says what they give: a "value" or a "factor"."""
        if not isinstance(settings, Mapping) or not all(isinstance(key, str) for key in settings):
            raise InputError(
                f'Give settings by key, as in {{"fishing.effort": 0.4}}, not {brief(settings)}.'
            )
        names = simulation.plan.species_names
        if species is not None and species not in names:
            raise InputError(f"{species!r} is no species. {suggestion(str(species), names)}")
        settings, environment = dotted(settings), simulation.environment
        before = copy.deepcopy((environment.scales, environment.efforts))
        step_end = simulation.status["step_end"]
        try:
            for key, number in settings.items():
                (simulation.change if column == "value" else simulation.scale)(key, number, species)
        except InputError:
            environment.scales, environment.efforts = before
            environment.forget()
            simulation.status["step_end"] = step_end
            raise
        when = {"realisation": self._realisation, "time": simulation.time, "species": species}
        self.rows += [
            {**when, "setting": key, column: read_number(number)}
            for key, number in settings.items()
        ]
        for key in settings:
            what = target_of(simulation.plan.scenario, key, species).what
            is_effort = column == "value" and key.endswith(".effort")
            self._steered.note(environment, simulation.time, EFFORT if is_effort else what)

    def names(self) -> list[str]:
        """Those of the series that the changes add to the table `forcing`."""
        return list(self._steered.series())

    def among(self, forcing: Records, first: int) -> Records:
        """Rows of `forcing`, with those series in them too, numbered from `first`."""
        parts = list(self._steered.series().values())
        for number, rows in enumerate(parts, first):
            rows["realisation"], rows["forcing"] = self._realisation, number
        rows = np.concatenate([forcing, *parts])
        return rows[np.argsort(rows["time"], kind="stable")]

    def table(self) -> pa.Table:
        """The changes so far, in order."""
        return pa.Table.from_pylist(self.rows, _SCHEMA)
