"""What a calibration found, in words and as a file."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from abm.readers.observed import OBSERVED
from abm.readers.rewriting import write_changed
from abm.scenario import Scenario, ScenarioLike
from analysis.reference.eigenvalues import Values

OTHER_UNIT = 100  # a scale beyond this, either way, may come from a mistake in the units
_HEADINGS = {
    "biomass_observed": "observed biomass",
    "biomass": "fitted",
    "yield_observed": "observed yield",
    "yield": "fitted",
    "reproduction_efficiency_before": "reproduction_efficiency",
    "reproduction_efficiency": "becomes",
    "max_recruitment_before": "max_recruitment",
    "max_recruitment": "becomes",
    "reproduction_level": "level",
    "catchability_factor": "catchability times",
}


@dataclass(frozen=True)
class Calibration:
    """A calibrated scenario. `table` has a row for each species, in unit volume.

    `changes` has all that was set, by dotted key. `stable` is None if the grid is too fine to tell.
    """

    scenario: Scenario = field(repr=False)
    solver: str
    table: pd.DataFrame = field(repr=False)
    scale: float
    stable: bool | None
    eigenvalues: Values = field(repr=False)
    changes: dict[str, Any] = field(repr=False)
    _source: ScenarioLike = field(repr=False)
    _asked: dict[str, Any] = field(repr=False)  # the changes that were made to it first
    _before: Scenario = field(repr=False)

    @property
    def summary(self) -> str:
        """Observed beside fitted, what was changed, and whether the state is stable."""
        table, fished = self.table, bool(self.table.yield_observed.notna().any())
        columns = list(_HEADINGS)
        parts = [f"The steady state of {self.solver}:", self._shown(columns[: 4 if fished else 2])]
        if len(cut := table[table.biomass_cutoff > 0]):
            each = map("{} from {:.4g}".format, cut.species, cut.biomass_cutoff)
            parts.append(f"Biomass counts from a least weight: {', '.join(each)}.")
        if unseen := list(
            table.species[table.biomass_observed.isna() & table.yield_observed.isna()]
        ):
            parts.append(f"With nothing observed, recruitment is kept for {', '.join(unseen)}.")
        if self.scale != 1:
            parts.append(
                f"First the sea was made {self.scale:.4g} times as rich: the resources and "
                "max_recruitment were multiplied by that, and the search rates divided."
            )
        if not 1 / OTHER_UNIT < self.scale < OTHER_UNIT:
            unit = self.scenario.units.weight
            parts[-1] += (
                " That suits observations of another area. Check that they are in the scenario's "
                f"unit of weight{f' ({unit})' if unit else ''}, or the sea has the wrong number of "
                "fish, and so the wrong risks."
            )
        parts += [
            "These were changed, and the run starts from the steady state. The level is "
            "recruitment over max_recruitment.",
            self._shown(columns[4:] if fished else columns[4:-1]),
            self._verdict(),
        ]
        return "\n\n".join(parts)

    def _shown(self, columns: list[str]) -> str:
        return self.table[["species", *columns]].to_string(
            index=False,
            header=["species", *map(_HEADINGS.__getitem__, columns)],
            float_format="{:.4g}".format,
            na_rep="-",
        )

    def _verdict(self) -> str:
        if self.stable is None:
            return "The grid is too fine to test the state for stability."
        rate = self.eigenvalues[0].real
        if self.stable:
            return (
                f"The state is stable: the slowest disturbance dies away at the rate {-rate:.2g}."
            )
        weak = np.any(self.table.reproduction_level < 0.5)
        return (
            f"The state is unstable: a disturbance grows at the rate {rate:.2g}, so a run will "
            "leave it." + " A greater --reproduction-level may steady it." * bool(weak)
        )

    def write(self, file: str | os.PathLike[str], overwrite: bool = False) -> Path:
        """Write the scenario, with its comments kept and its new curves in a folder beside it."""
        seen = {key: value for key, value in self.changes.items() if key.endswith(OBSERVED)}
        fitted = {key: value for key, value in self.changes.items() if key not in seen}
        steps = [
            (self._asked, self._before, "as set"),
            (seen, self._before.replace(seen), "from the table of observations"),
            (fitted, self.scenario, "calibrated"),
        ]
        return write_changed(self._source, steps, Path(file).expanduser(), overwrite)
