"""One species of a saved model, as lines of a scenario."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from abm.arrays import Floats
from abm.errors import InputError
from abm.readers.commented import Line
from abm.readers.mizer.defaults import THERMAL_RANGE
from abm.readers.mizer.saved import shapes, unsupported
from abm.readers.mizer.saved.model import Gear, Model

HEADROOM = 1.2  # above the weight at which growth ends, so that no leap takes a fish out
INSATIABLE = 1e100  # for a maximum intake that is infinite


class SavedSpecies:
    """A species' own part of each array: from its eggs to the largest that it gets."""

    def __init__(self, model: Model, position: int) -> None:
        self.model, self.position = model, position
        self.name, self.row = model.names[position], model.species[position]
        egg = model.eggs[position]
        self.egg_weight = float(model.w[egg])
        largest = min(self.row.get("w_max", math.inf), model.w[-1])
        last = max(int(np.searchsorted(model.w, largest * (1 - 1e-9))), egg + 1)
        psi = model.by_size("psi")[position]
        grown = np.flatnonzero(psi[egg + 1 :] >= 1 - 1e-12) + egg + 1
        if grown.size:  # growth ends, and mizer keeps the fish that are there
            last = max(last, grown[0])
            self.max_weight = max(largest, HEADROOM * model.w[grown[0]])
        else:
            self.max_weight = largest
        self.sizes = slice(egg, last + 1)
        self.w = model.w[self.sizes]
        self.maturity_weight = min(self.row.get("w_mat", largest / 4), self.max_weight)

    def needed(self, column: str) -> float:
        """A parameter that mizer reads from the table itself, and so cannot do without."""
        if math.isnan(self.row[column]):
            raise InputError(f"{self.name} has no {column} in species_params.")
        return self.row[column]

    def _own(self, slot: str) -> Floats:
        return self.model.by_size(slot)[self.position, self.sizes]

    def lines(self, span: tuple[float, float]) -> list[Line]:
        """Its entry in `[[species]]`. A curve is made to cover `span`."""
        row, (ratios, kernels, _) = self.row, self.model.kernels
        grows_out = self.max_weight == row["w_max"]
        given = {"length_coefficient": "a", "length_exponent": "b"}
        return [
            Line("name", self.name),
            Line("maturity_weight", self.maturity_weight, "w_mat"),
            Line("max_weight", self.max_weight, "w_max" if grows_out else "a little past w_max"),
            Line("egg_weight", self.egg_weight, "w_min, on mizer's grid"),
            *(Line(key, row[name], name) for key, name in given.items() if row[name] > 0),
            Line("efficiency", self.needed("alpha"), "alpha"),
            *self._power("search_vol", ("search_rate", "search_exponent"), ("gamma", "q"), span),
            Line("kernel", *shapes.kernel(ratios, kernels[self.position], row)),
            *self._rate("ext_encounter", "external_encounter", span, absent=0),
            *self._power("intake_max", ("max_intake", "intake_exponent"), ("h", "n"), span),
            *self._upkeep(span),
            *self._rate("mu_b", "death_rate", span),
            *self._allocation(),
            *self._thermal_range(),
            *self._reproduction(),
            *self._observations(),
        ]

    def _power(
        self, slot: str, keys: tuple[str, str], names: tuple[str, str], span: tuple[float, float]
    ) -> list[Line]:
        stored = np.minimum(self._own(slot), INSATIABLE)
        table = self.row[names[0]], self.model.exponent(self.position, names[1])
        law = shapes.power_law(self.w, stored, *table)
        if law == table:
            return list(map(Line, keys, table, names))
        values: tuple[Any, float] = law or (shapes.curve(self.w, stored, span), 0)
        return [Line(keys[0], values[0], f"the stored {slot}"), Line(keys[1], values[1])]

    def _upkeep(self, span: tuple[float, float]) -> list[Line]:
        keys, names = ("respiration_rate", "respiration_exponent", "activity"), ("ks", "p", "k")
        table = ks, p, k = self.row["ks"], self.model.exponent(self.position, "p"), self.row["k"]
        if k >= 0 and shapes.agree(ks * self.w**p + k * self.w, self._own("metab")):
            return list(map(Line, keys, table, names))
        return [*self._power("metab", keys[:2], names[:2], span), Line("activity", 0)]

    def _rate(
        self, slot: str, key: str, span: tuple[float, float], absent: float | None = None
    ) -> Iterator[Line]:
        stored = self._own(slot)
        if not shapes.agree(stored[0], stored):
            yield Line(key, shapes.curve(self.w, stored, span), f"the stored {slot}")
        elif stored[0] != absent:
            usual = slot == "mu_b" and shapes.agree(self.row["z0"], stored)
            yield Line(key, float(stored[0]), "z0" if usual else f"the stored {slot}")

    def _allocation(self) -> Iterator[Line]:
        stored, n = np.minimum(self._own("psi"), 1), self.model.exponent(self.position, "n")
        law = shapes.allocation(self.w, stored, self.row, n)
        if law is None or self.maturity_weight != self.row["w_mat"]:
            curve = shapes.curve(self.w / self.maturity_weight, stored)
            yield Line("allocation", curve, "the stored psi")
            yield from self._ogive(None)
            return
        yield Line("asymptotic_weight", law.asymptotic_weight, law.column)
        yield Line("maturation_steepness", law.steepness, "U, from w_mat25")
        yield Line("maturation_exponent", law.exponent, "m - n")
        yield from self._ogive(law.steepness)

    def _ogive(self, steepness: float | None) -> Iterator[Line]:
        """The share that is mature, for spawning biomass. ψ may have set its steepness."""
        own = steepness or shapes.steepness(self.row)
        own = own if 0 < own < math.inf else shapes.USUAL_STEEPNESS
        logistic = 1 / (1 + (self.w / self.maturity_weight) ** -own)
        stored = self._own("maturity") if self.model.params["maturity"] else logistic
        if not shapes.agree(logistic, stored, 1e-7):  # mizer rounds the smallest shares to 0
            curve = shapes.curve(self.w / self.maturity_weight, np.minimum(stored, 1))
            yield Line("mature", curve, "the stored maturity")
        elif steepness is None:
            yield Line("maturation_steepness", own, "U, from w_mat25: for spawning biomass")

    def _thermal_range(self) -> Iterator[Line]:
        if -100 < self.row["temp_min"] < self.row["temp_max"] < 100:
            yield from (Line(key, self.row[key], "for [temperature]") for key in THERMAL_RANGE)

    def _reproduction(self) -> Iterator[Line]:
        if unsupported.has_fixed_recruitment(self.model):
            yield Line("reproduction_efficiency", 0, "recruitment is constant")
            return
        yield Line("reproduction_efficiency", self.needed("erepro"), "erepro")
        limited = unsupported.recruitment(self.model) != unsupported.UNLIMITED
        if limited and self.row["R_max"] < math.inf:
            yield Line("max_recruitment", self.row["R_max"], "R_max")

    def _observations(self) -> Iterator[Line]:
        """As in mizer, an observation of 0 is none."""
        row = self.row
        if row["biomass_observed"] > 0:
            yield Line("biomass_observed", row["biomass_observed"])
            if row["biomass_cutoff"] > 0:
                yield Line("biomass_cutoff", row["biomass_cutoff"])
        by_gear = [gear["yield_observed"] for gear in self.model.gear_rows(self.position).values()]
        caught = float(np.nansum(by_gear)) or row["yield_observed"]
        if caught > 0:
            yield Line("yield_observed", caught)

    def catch(self, gear: Gear) -> list[Line]:
        """Its entry in a gear, which is empty if the gear retains none of it."""
        stored = gear.selectivity[self.position, self.sizes]
        if not stored.any():
            return []
        row = self.model.gear_rows(self.position).get(gear.name, self.row)
        shape = shapes.selectivity(self.w, stored, row, self.row)
        peak = max(stored.max(), 1.0)  # a selectivity is a share
        curve = shapes.curve(self.w, stored / peak)
        return [
            Line("catchability", float(gear.catchability[self.position] * peak)),
            Line("selectivity", *(shape or (curve, "the stored selectivity"))),
        ]

    def start(self) -> list[Line]:
        """Its entry in `[[initial]]`, which is empty if there are none of it."""
        stored = self.model.start[self.position, self.sizes]
        if (present := shapes.support(stored)) is None:
            return []
        curve = shapes.spectrum(self.w[present], stored[present], self.model.step)
        weights = [curve.at[0], min(curve.at[-1], self.max_weight)]
        return [Line("species", self.name), Line("weights", weights), Line("spectrum", curve)]
