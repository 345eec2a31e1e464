"""Lists the channels of a scenario, and bounds the rate of each from above and below."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from abm.arrays import Flags, Floats, Integers, Record, Records
from abm.biology.rates import rate_bounds
from abm.engine.fields.grid import Grid
from abm.engine.numerics import alias
from abm.engine.population import state as names
from abm.engine.population.plan import Plan
from abm.engine.population.state import (
    ALONE,
    BAND,
    BATCH,
    CHANNEL,
    PREDATION,
    PROPOSAL,
    RECRUITMENT,
    RESOURCE,
    Channels,
)
from abm.errors import InputError
from abm.jit import entry
from abm.processes.curves import extremes, table_bounds
from abm.processes.kernels import preference_bounds
from abm.processes.predation import EXTERNAL_MEAL, search_rate
from abm.processes.process import Effect
from abm.scenario.sections import PROCESSES
from abm.tables import NOBODY

_ROUNDING = np.array([1 - 1e-9, 1 + 1e-9])
_FINE = 24  # bands to a kernel's width
_TAIL = 7.0  # a reservoir's spawning is followed to this many standard deviations

_Group = tuple[int, Integers, Integers | int, Floats]  # kind, actors, targets, [least, most] rates


class ChannelBounds:
    """The channels, with the part of their bounds that never changes."""

    def __init__(self, plan: Plan, grid: Grid) -> None:
        scenario, biology, classes = plan.scenario, plan.biology, plan.classes
        self._scenario, self._biology, self._classes = scenario, biology, classes
        self._low, self._high = np.log(classes["low"]), np.log(classes["high"])
        self._nodes = np.stack([grid.node_below(self._low), grid.node_below(self._high) + 1])
        self._simulated = classes["reservoir"] == NOBODY
        # Who can be in each class: any species below its largest weight, or the reservoirs' row.
        self._present = self._simulated & (classes["low"] < biology.species["max_weight"][:, None])
        self._present[-1] = ~self._simulated
        # Channels of other kinds get the first band, which leaves a uniform number as it is.
        self._bands: list[Records] = [np.array([(0, 1, 1, 1)], BAND)]

        with np.errstate(all="ignore"):
            groups = [
                *self._resource_channels(),
                *self._predation_channels(),
                *self._alone(),
                self._recruiting(),
            ]
        self._channels = np.zeros(sum(len(group[1]) for group in groups), CHANNEL)
        self._channels["kind"] = np.concatenate([np.full(len(g[1]), g[0]) for g in groups])
        self._channels["actor"] = np.concatenate([g[1] for g in groups])
        self._channels["target"] = np.concatenate(
            [np.broadcast_to(g[2], g[1].shape) for g in groups]
        )
        self._rates = np.ascontiguousarray(np.hstack([g[3] for g in groups]).T * _ROUNDING)
        self._refuse_overflow()
        self._lay_band_table()

    def channels(self) -> Channels:
        """Channels for one realisation. Their bounds are still to be set by `update`."""
        size = len(self._channels)
        table, batch = np.zeros(size, alias.COLUMN), np.zeros(BATCH, PROPOSAL)
        workspace = np.zeros(size), np.zeros(size, np.int64)
        return Channels(
            self._channels.copy(), table, batch, *workspace, self._all_bands, self._band_table
        )

    def update(self, channels: Records, fields: Floats, levels: Floats) -> None:
        """Set the bounds to hold under these fields, and the least and greatest `levels`."""
        spans = np.empty((len(fields), len(self._classes), 2))
        _span_fields(fields, self._present, self._nodes, spans)
        _scale(channels, self._rates, spans, levels)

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

    def _predation_channels(self) -> Iterator[_Group]:
        biology, low, high = self._biology, self._low[:, None], self._high[:, None]
        prey = self._simulated
        least, most = np.full((2, len(low), prey.sum()), [[[np.inf]], [[0.0]]])
        for species, interaction, present in zip(
            biology.species, biology.interaction[:, :-1], self._present, strict=True
        ):
            bounds = extremes(partial(search_rate, species, biology.points), low, high)
            ratios = low - self._high[prey], high - self._low[prey]
            bounds = bounds * preference_bounds(species, biology.points, *ratios)
            least[present] = np.minimum(least, bounds[0] * interaction.min())[present]
            most[present] = np.maximum(most, bounds[1] * interaction.max())[present]
        after = self._high + np.log1p(self._greatest_efficiency())
        matters = prey | self._has_role("is_predator") | self._could_land(self._low, after)
        actors, targets = np.nonzero((most != 0) & matters[:, None])
        rates = np.stack([least, most])[:, actors, targets] / self._scenario.volume
        yield PREDATION, actors, targets, rates

    def _resource_channels(self) -> Iterator[_Group]:
        for place, spectrum in enumerate(self._biology.prescribed):
            if spectrum["is_prey"] and self._scenario.predation:
                bands = self._bands_from(spectrum, self._biology.tastes[:, place])
                totals = (bands["bound"] * bands["width"]).sum(axis=1)
                actors = np.flatnonzero(totals != 0)
                self._bands += list(bands[actors])
                yield RESOURCE, actors, place, np.stack([totals[actors]] * 2)

    def _bands_from(self, spectrum: Record, tastes: Floats) -> Records:
        """Bands of the ratio of prey to predator, by [class, band], with bounds on the rate.

        Banding the ratio rather than the prey's weight keeps the kernel's bounds tight however wide
        a class is.
        """
        biology, low, high = self._biology, self._low[:, None], self._high[:, None]
        everyone = biology.species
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
        bands["bound"] = np.where(matters, most * _ROUNDING[1], 0.0)
        bands["squeeze"] = np.where(bands["bound"] > 0, least / bands["bound"], 0.0)
        return bands

    def _alone(self) -> Iterator[_Group]:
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
            pairs = zip(rates, self._biology.species, strict=True)
            bounds = [rate_bounds(*pair, self._biology.points, low, high) for pair in pairs]
            spans = self._over_species(bounds, self._present)
            acts = self._simulated | sources.get(rates[0]["effect"], False)
            actors = np.flatnonzero((spans[1] != 0) & acts)
            yield ALONE, actors, kind, spans[:, actors]

    def _recruiting(self) -> _Group:
        rate = (self._scenario.lookup("recruitment.rate") or 0.0) * self._scenario.volume
        return RECRUITMENT, np.zeros(1, int), 0, np.array([[rate], [rate]]) / _ROUNDING[:, None]

    def _refuse_overflow(self) -> None:
        size = np.maximum(self._classes["bound"][self._channels["actor"]], 1.0)
        with np.errstate(over="ignore", invalid="ignore"):
            overflowing = self._channels[~(self._rates[:, 1] * size < 1e280)]
        for channel in overflowing:
            section = "recruitment" if channel["kind"] == RECRUITMENT else "predation"
            if channel["kind"] == ALONE:
                section = list(PROCESSES)[self._biology.rates[channel["target"], 0]["process"]]
            raise InputError(
                f"{section} has a rate too large to represent near the weight "
                f"{self._classes[channel['actor']]['low']:.3g}. "
                "Check its exponents, or narrow weights."
            )

    def _lay_band_table(self) -> None:
        sizes = np.array([len(bands) for bands in self._bands], dtype=np.int64)
        self._all_bands = bands = np.concatenate(self._bands, dtype=BAND)
        self._band_table = np.zeros(len(bands), alias.COLUMN)
        on_resource = self._channels["kind"] == RESOURCE
        self._channels["first_band"][on_resource] = np.cumsum(sizes)[:-1]
        stack = np.zeros(len(bands), np.int64)
        alias.fill_many(self._band_table, bands["bound"] * bands["width"], sizes, stack)
        self._channels["columns"][on_resource] = sizes[1:]
        self._rates[on_resource] /= _ROUNDING  # these are sums of the bands' bounds, exactly


@entry
def _span_fields(fields: Floats, present: Flags, nodes: Integers, spans: Floats) -> None:
    """The least and the greatest of each field over each class."""
    for which in range(len(spans)):
        if which < names.MULTIPLIERS and which not in (names.HUNGER, names.SWITCHING):
            continue
        for size_class in range(spans.shape[1]):
            least, most = np.inf, 0.0
            for species in range(len(present)):
                if present[species, size_class]:
                    for node in range(nodes[0, size_class], nodes[1, size_class] + 1):
                        least = min(least, fields[which, species, node])
                        most = max(most, fields[which, species, node])
            spans[which, size_class, 0], spans[which, size_class, 1] = min(least, most), most


@entry
def _scale(channels: Records, rates: Floats, spans: Floats, levels: Floats) -> None:
    for place in range(len(channels)):
        channel = channels[place]
        least, most = rates[place, 0], rates[place, 1]
        if channel["kind"] != RECRUITMENT:
            is_alone = channel["kind"] == ALONE
            which = names.MULTIPLIERS + channel["target"] if is_alone else names.HUNGER
            channel["field_bound"] = spans[which, channel["actor"], 1]
            least *= spans[which, channel["actor"], 0]
            most *= spans[which, channel["actor"], 1]
        if channel["kind"] == RESOURCE and channel["target"] < len(levels):
            least *= levels[channel["target"], 0]
            most *= levels[channel["target"], 1]
            channel["field_bound"] *= levels[channel["target"], 1]
        if channel["kind"] == PREDATION:
            least *= spans[names.SWITCHING, channel["target"], 0]
            most *= spans[names.SWITCHING, channel["target"], 1]
        channel["bound"], channel["squeeze"] = most, least / most if most > 0 else 0.0
