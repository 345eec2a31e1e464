"""Writes a saved model as a commented scenario, and the tables that go beside it."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from abm.readers.commented import Line, block, noted, toml, toml_key
from abm.readers.mizer.saved import unsupported
from abm.readers.mizer.saved.model import Model
from abm.readers.mizer.saved.resources import resource_lines
from abm.readers.mizer.saved.shapes import Curve
from abm.readers.mizer.saved.species import SavedSpecies
from abm.readers.mizer.saved.thermizer import Climate
from abm.readers.mizer.writing import NUMERICS, UNITS
from abm.readers.rewriting import CurveFiles, csv_bytes
from abm.readers.series import since

FEW_SPECIES, SPACING = 8, 0.125
BIOMASS_TABLE, SERIES_TABLE = "stored-biomass.csv", "thermizer.csv"
# For each key of a section, the species' key that it stands for if they all agree, and the value
# that the section needs if they do not.
_SHARED: dict[str, dict[str, tuple[str, Any]]] = {
    "predation": {
        "search_rate": ("search_rate", 0),
        "search_exponent": ("search_exponent", None),
        "efficiency": ("efficiency", 0.6),
        "kernel": ("kernel", {"shape": "box"}),
    },
    "predation.satiation": {"max_intake": ("max_intake", 1), "exponent": ("intake_exponent", 0)},
    "respiration": {
        "rate": ("respiration_rate", 0),
        "exponent": ("respiration_exponent", None),
        "activity": ("activity", None),
    },
    "death": {"rate": ("death_rate", 0)},
    "maturation": {
        "steepness": ("maturation_steepness", None),
        "exponent": ("maturation_exponent", None),
    },
    "reproduction": {
        "efficiency": ("reproduction_efficiency", 1),
        "egg_weight": ("egg_weight", 0.001),
    },
}
_BREATH = Line("step", 0.001, "the share of its weight that a fish loses in one jump")


class Document:
    """A scenario's text. Long curves are `tables` in `folder`, or in the text if it has none."""

    def __init__(
        self, model: Model, climate: Climate, volume: float, preface: str, folder: str | None
    ) -> None:
        self.model, self.climate, self.folder = model, climate, folder
        self._curves = CurveFiles(folder)
        self.tables = self._curves.tables
        self.everyone = [SavedSpecies(model, k) for k in range(len(model.names))]
        # Respiration comes in jumps, which can take a hatchling a little below its egg's weight.
        low = min(one.egg_weight for one in self.everyone) / 2
        self.span = low, max(one.max_weight for one in self.everyone)
        top = [
            Line("description", f"A sea of {len(model.names)} species, from a saved mizer model"),
            Line("volume", volume, "in the model's own unit of space"),
            Line("weights", list(self.span), "half the least w_min to the greatest max_weight"),
        ]
        own = [{line.key: line for line in one.lines(self.span)} for one in self.everyone]
        parts = [
            block(preface, top),
            UNITS,
            *self._processes(own),
            *self._resources(),
            *self._fishing(),
            *self._series(),
            NUMERICS,
            *self._solver(),
            *self._species(own),
            *self._start(),
        ]
        self.text = "\n\n".join(parts) + "\n"

    def _processes(self, own: list[dict[str, Line]]) -> Iterator[str]:
        """What all species agree on is taken out of `own`."""
        for section, keys in _SHARED.items():
            lines = []
            for key, (theirs, needed) in keys.items():
                found = [one[theirs] for one in own if theirs in one]
                values = {None if isinstance(f.value, Curve) else toml(f.value) for f in found}
                if len(values) == 1 and None not in values:
                    lines.append(found[0]._replace(key=key))
                    for one in own:
                        one.pop(theirs, None)
                elif needed is not None:
                    lines.append(Line(key, needed, "unused: each species has its own"))
            yield block(f"[{section}]", [*lines, *[_BREATH] * (section == "respiration")])
        if unsupported.has_fixed_recruitment(self.model):
            only = self.everyone[0]
            rate = only.needed("constant_reproduction")
            lines = [Line("rate", rate, "constant_reproduction"), Line("weight", only.egg_weight)]
            yield block("[recruitment]", lines)

    def _resources(self) -> Iterator[str]:
        if lines := resource_lines(self.model, self.climate.plankton):
            yield self._block("[plankton]", "plankton", lines)
        for resource in self.model.resources:
            if lines := resource_lines(self.model, resource):
                named = [Line("name", resource.name), *lines]
                yield self._block("[[resource]]", resource.name, named)
                row = map(Line, self.model.names, resource.interaction.tolist())
                yield block(noted("[resource.interaction]", "with each species"), row)

    def _fishing(self) -> Iterator[str]:
        catches = [
            (gear, {one.name: lines for one in self.everyone if (lines := one.catch(gear))})
            for gear in self.model.gears
        ]
        catches = [(gear, caught) for gear, caught in catches if caught]
        if not catches:
            return
        alike = len({gear.effort for gear, _ in catches}) == 1
        shared = [Line("effort", catches[0][0].effort, "the stored effort of every gear")]
        yield block("[fishing]", shared if alike else [])
        for gear, caught in catches:
            own = [] if alike else [Line("effort", gear.effort, "the stored effort")]
            yield block("[[gear]]", [Line("name", gear.name), *own])
            for name, lines in caught.items():
                yield self._block(f"[gear.species.{toml_key(name)}]", f"{gear.name}-{name}", lines)

    def _series(self) -> Iterator[str]:
        """Those of therMizer: the columns of one table, or without a folder in the text."""
        climate, header = self.climate, ["year"]
        given: dict[str, Any]
        for heading, keys, values in climate.series:
            key = "values" if heading == "[temperature]" else "factors"
            header.append(" ".join(keys.values()) if key == "factors" else "temperature")
            if self.folder:
                given = {"file": f"{self.folder}/{SERIES_TABLE}", "column": header[-1]}
            else:
                times = [since(climate.first_year, year) for year in climate.years.tolist()]
                given = {"times": times, key: values.tolist(), "source": SERIES_TABLE}
            lines = itertools.starmap(Line, (keys | given).items())
            start = Line("first_year", climate.first_year, "the year of time 0")
            yield block(noted(heading, "from therMizer"), [*lines, start])
        if self.folder and climate.series:
            columns = [climate.years, *(one.values for one in climate.series)]
            self.tables[SERIES_TABLE] = csv_bytes(header, np.transpose(columns).tolist())

    def _solver(self) -> Iterator[str]:
        """Few species would get finer cells by default than smooth kernels have any use for."""
        ratios, kernels, _ = self.model.kernels
        y, shares = np.log(ratios), kernels / kernels.sum(axis=1, keepdims=True)
        widths = np.sqrt(shares @ y**2 - (shares @ y) ** 2)
        if len(widths) <= FEW_SPECIES and np.all(widths >= 4 * SPACING):
            yield block(
                "[solver]", [Line("spacing", SPACING, "in ln w: halve it to check a result")]
            )

    def _species(self, own: list[dict[str, Line]]) -> Iterator[str]:
        model = self.model
        matrix = model.array("interaction", len(own), len(own))
        plankton = self.climate.plankton
        tastes, has_plankton = plankton.interaction, resource_lines(model, plankton)
        for name, lines, row, taste in zip(model.names, own, matrix, tastes, strict=True):
            if self.climate.holds_ranges:  # a [temperature] would apply them a second time
                del lines["temp_min"], lines["temp_max"]
            if has_plankton and taste != 1:
                key = "plankton_interaction"
                lines[key] = Line(key, float(taste), "interaction_resource")
            yield self._block("[[species]]", name, lines.values())
            if (matrix != 1).any():
                prey = map(Line, model.names, row.tolist())
                yield block(noted("[species.interaction]", "with each prey"), prey)

    def _start(self) -> Iterator[str]:
        for one in self.everyone:
            if lines := one.start():
                yield self._block("[[initial]]", f"{one.name}-initial", lines)
        if self.folder and self.model.stores_start:
            biomasses = self.model.numbers() @ self.model.w
            rows = [(*pair, 0) for pair in zip(self.model.names, biomasses, strict=True) if pair[1]]
            header = ("species", "biomass_observed", "biomass_cutoff")
            self.tables[BIOMASS_TABLE] = csv_bytes(header, rows)

    def _block(self, heading: str, owner: str, lines: Iterable[Line]) -> str:
        placed = (
            line._replace(value=self._curves.placed(_plain(line.value), f"{owner}-{line.key}"))
            for line in lines
        )
        return block(heading, placed)


def _plain(value: Any) -> Any:
    if isinstance(value, Curve):
        return {"at": value.at.tolist(), "values": value.values.tolist()}
    return {key: _plain(part) for key, part in value.items()} if isinstance(value, dict) else value
