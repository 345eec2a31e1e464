"""Lists the channels of one group of species, and bounds the rate of each from above and below."""

from collections.abc import Iterator
from functools import partial
from itertools import chain

import numpy as np

from abm.arrays import Flags, Floats, Integers, Record, Records
from abm.biology.rates import rate_bounds
from abm.engine.population.plan import Plan
from abm.engine.population.state import (
    ALONE,
    BAND,
    PREDATION,
    RESOURCE,
)
from abm.processes.curves import extremes, table_bounds
from abm.processes.kernels import preference_bounds
from abm.processes.predation import EXTERNAL_MEAL, search_rate
from abm.processes.process import Effect
from abm.tables import NOBODY

ROUNDING = np.array([1 - 1e-9, 1 + 1e-9])
_FINE = 24  # bands to a kernel's width
_TAIL = 7.0  # a reservoir's spawning is followed to this many standard deviations

Listing = tuple[int, Integers, Integers | int, Floats]  # kind, actors, targets, [least, most] rates


class GroupChannels:
    """The channels of the actors in one group's classes. The last group is the reservoirs'.

    `present` is by [species, class], and `appeal` is the group's row of `Channels.appeal`.
    """

    def __init__(self, plan: Plan, group: int, present: Flags, appeal: Floats) -> None:
        self._scenario, self._biology = plan.scenario, plan.biology
        self._classes = classes = plan.classes[plan.classes["group"] == group]
        self._low, self._high = np.log(classes["low"]), np.log(classes["high"])
        self._sizes = plan.classes[plan.classes["group"] == 0]
        self._simulated = classes["reservoir"] == NOBODY
        self._members = np.flatnonzero(present[:, classes["place"]].any(axis=1))
        self._present = present[self._members][:, classes["place"]]
        self._appeal = appeal[plan.groups]
        self.bands: list[Records] = []  # of each RESOURCE channel that has been listed

    def listings(self) -> Iterator[Listing]:
        """All of the group's channels."""
        if len(self._members):
            kinds = self._resource_channels(), self._predation_channels(), self._alone()
            for kind, actors, targets, rates in chain(*kinds):
                yield kind, self._classes["place"][actors], targets, rates

    def _over_species(self, bounds: list[Floats], present: Flags) -> Floats:
        """The widest of the species' bounds, counting only the species that can be there."""
        stacked = np.array(bounds)
        least = np.where(present, stacked[:, 0], np.inf).min(axis=0)
        most = np.where(present, stacked[:, 1], 0.0).max(axis=0)
        return np.stack([np.minimum(least, most), most])

    def _has_role(self, role: str) -> Flags:
        roles = np.append(self._biology.prescribed[role], False)
        return roles[self._classes["reservoir"]]

    def _could_land(self, least: Floats, most: Floats) -> Flags:
        """Whether a source's member, jumping to a log weight between these, matters."""
        low, high = np.log(self._scenario.weights)
        return (most >= low) & (least < high) & self._has_role("is_source")

    def _greatest_efficiency(self) -> float:
        outsider = self._biology.species[-1]
        return 1.0 if outsider["efficiency_sd"] else outsider["efficiency"]

    def _predation_channels(self) -> Iterator[Listing]:
        biology, low, high = self._biology, self._low[:, None], self._high[:, None]
        if not (eaten := self._appeal > 0).any():
            return
        ratios = low - np.log(self._sizes["high"]), high - np.log(self._sizes["low"])
        least, most = np.full((2, *ratios[0].shape), [[[np.inf]], [[0.0]]])
        for which, present in zip(self._members, self._present, strict=True):
            species = biology.species[which]
            interaction = biology.interaction[which, :-1][eaten] / self._appeal[eaten]
            bounds = extremes(partial(search_rate, species, biology.points), low, high)
            bounds = bounds * preference_bounds(species, biology.points, *ratios)
            least[present] = np.minimum(least, bounds[0] * interaction.min())[present]
            most[present] = np.maximum(most, bounds[1] * interaction.max())[present]
        after = self._high + np.log1p(self._greatest_efficiency())
        matters = (
            self._simulated | self._has_role("is_predator") | self._could_land(self._low, after)
        )
        actors, targets = np.nonzero((most != 0) & matters[:, None])
        rates = np.stack([least, most])[:, actors, targets] / self._scenario.volume
        yield PREDATION, actors, targets, rates

    def _resource_channels(self) -> Iterator[Listing]:
        for place, spectrum in enumerate(self._biology.prescribed):
            if spectrum["is_prey"] and self._scenario.predation:
                bands = self._bands_from(spectrum, self._biology.tastes[self._members, place])
                totals = (bands["bound"] * bands["width"]).sum(axis=1)
                actors = np.flatnonzero(totals != 0)
                self.bands += list(bands[actors])
                yield RESOURCE, actors, place, np.stack([totals[actors]] * 2)

    def _bands_from(self, spectrum: Record, tastes: Floats) -> Records:
        """Bands of the ratio of prey to predator, by [class, band], with bounds on the rate.

        Banding the ratio rather than the prey's weight keeps the kernel's bounds tight however wide
        a class is.
        """
        biology, low, high = self._biology, self._low[:, None], self._high[:, None]
        everyone = biology.species[self._members]
        first = np.maximum(low - spectrum["log_high"], everyone["kernel_low"].min())
        last = np.minimum(high - spectrum["log_low"], everyone["kernel_high"].max())
        last = np.maximum(first, last)
        fine = min(everyone["kernel_width"].min() / _FINE, 0.04, 0.2 / (abs(spectrum["slope"]) + 1))
        count = int(np.clip((last - first).max() / fine, 8, 512))
        edges = first + (last - first) * np.linspace(0, 1, count + 1)
        near, far = edges[:, :-1], edges[:, 1:]

        slope, bounds = spectrum["slope"], []
        food = extremes(lambda y: np.exp((slope + 1) * (y - near)), near, far)
        food *= table_bounds(spectrum["table"], biology.points, low - far, high - near)
        level = spectrum["log_level"] + (slope + 1) * near
        for species, theta in zip(everyone, tastes, strict=True):
            rise = species["search_exponent"] - slope
            reach = np.exp(level + np.sort([rise * low, rise * high], axis=0))
            reach *= table_bounds(species["search_table"], biology.points, low, high)
            preferred = preference_bounds(species, biology.points, near, far)
            bounds.append(species["search_rate"] * theta * reach * preferred * food)
        least, most = self._over_species(bounds, self._present[:, :, None])
        after = high + np.log1p(self._greatest_efficiency() * np.exp(-near))
        matters = (self._simulated | self._could_land(self._low, after.T)).T & (far > near)

        bands = np.zeros(near.shape, BAND)
        bands["ratio"], bands["width"] = np.exp(-far), np.exp(-near) - np.exp(-far)
        bands["bound"] = np.where(matters, most * ROUNDING[1], 0.0)
        bands["squeeze"] = np.where(bands["bound"] > 0, least / bands["bound"], 0.0)
        return bands

    def _alone(self) -> Iterator[Listing]:
        outsider, low, high = self._biology.species[-1], self._low, self._high
        parent = -outsider["parent_mean"] + _TAIL * outsider["parent_width"] * np.array([-1, 1])
        young = outsider["offspring_mean"] + _TAIL * outsider["offspring_width"] * np.array([-1, 1])
        step = np.log1p(-outsider["respiration_step"])
        sources = {
            Effect.SPAWN: self._could_land(low + parent[0], high + min(parent[1], 0))
            | self._could_land(low + young[0], high + young[1]),
            Effect.SHRINK: self._could_land(low + step, high + step),
            Effect.FEED: self._could_land(low, high + EXTERNAL_MEAL),
        }
        for kind, rates in enumerate(self._biology.rates):
            pairs = zip(rates[self._members], self._biology.species[self._members], strict=True)
            bounds = [rate_bounds(*pair, self._biology.points, low, high) for pair in pairs]
            spans = self._over_species(bounds, self._present)
            acts = self._simulated | sources.get(rates[0]["effect"], False)
            actors = np.flatnonzero((spans[1] != 0) & acts)
            yield ALONE, actors, kind, spans[:, actors]
