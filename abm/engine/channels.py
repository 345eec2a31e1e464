"""Lists the channels of a scenario, and bounds the rate of each from above and below."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from abm.arrays import Flags, Floats, Integers, Record, Records
from abm.engine import alias
from abm.engine import state as names
from abm.engine.grid import Grid
from abm.engine.state import BATCH, CHANNEL, DISH, FORAGE, HUNT, PROPOSAL, RECRUIT, Channels
from abm.errors import InputError
from abm.jit import entry
from abm.processes import death, fishing, predation, reproduction, respiration, spawning
from abm.processes.biology import Biology
from abm.processes.curves import extremes, interpolate, knots
from abm.processes.prescribed import shape_bounds
from abm.scenario import Scenario
from abm.tables import NOBODY

# The field that multiplies each kind of rate, and the section to blame if the rate overflows.
_KINDS = {
    FORAGE: (names.HUNGER, "predation"),
    HUNT: (names.HUNGER, "predation"),
    names.SPAWN: (NOBODY, "spawning"),
    names.RESPIRE: (names.PAID, "respiration"),
    names.DIE: (names.CROWDING, "death"),
    names.STARVE: (names.DEFICIT, "death.starvation"),
    names.FISH: (names.EFFORT, "fishing"),
    names.LAY: (names.SURPLUS, "reproduction"),
    RECRUIT: (NOBODY, "recruitment"),
}
_ROUNDING = np.array([1 - 1e-9, 1 + 1e-9])
_FINE = 24  # dishes to a kernel's width
_TAIL = 7.0  # a reservoir's spawning is followed to this many standard deviations

_Group = tuple[int, Integers, Integers | int, Floats]  # kind, actors, targets, [least, most] rates


class Catalogue:
    """The channels, with the part of their bounds that never changes."""

    def __init__(self, scenario: Scenario, biology: Biology, classes: Records, grid: Grid) -> None:
        self._scenario, self._biology, self._classes = scenario, biology, classes
        self._low, self._high = np.log(classes["low"]), np.log(classes["high"])
        self._nodes = np.stack([grid.node_below(self._low), grid.node_below(self._high) + 1])
        self._simulated = classes["reservoir"] == NOBODY
        # Who can be in each class: any species below its largest weight, or the reservoirs' row.
        self._present = self._simulated & (classes["low"] < biology.species["max_weight"][:, None])
        self._present[-1] = ~self._simulated
        # Channels without a menu get the first dish, which leaves a uniform number as it is.
        self._dishes: list[Records] = [np.array([(0, 1, 1, 1)], DISH)]

        with np.errstate(all="ignore"):
            groups = [*self._foraging(), *self._hunting(), *self._alone(), self._recruiting()]
        self._channels = np.zeros(sum(len(group[1]) for group in groups), CHANNEL)
        self._channels["kind"] = np.concatenate([np.full(len(g[1]), g[0]) for g in groups])
        self._channels["actor"] = np.concatenate([g[1] for g in groups])
        self._channels["target"] = np.concatenate(
            [np.broadcast_to(g[2], g[1].shape) for g in groups]
        )
        self._rates = np.ascontiguousarray(np.hstack([g[3] for g in groups]).T * _ROUNDING)
        self._refuse_overflow()
        self._fields = np.array([_KINDS[kind][0] for kind in sorted(_KINDS)])
        self._lay_menus()

    def channels(self) -> Channels:
        """Channels for one realisation. Their bounds are still to be set by `rebound`."""
        size = len(self._channels)
        table, batch = np.zeros(size, alias.COLUMN), np.zeros(BATCH, PROPOSAL)
        workspace = np.zeros(size), np.zeros(size, np.int64)
        return Channels(
            self._channels.copy(), table, batch, *workspace, self._all_dishes, self._menus
        )

    def rebound(self, channels: Records, fields: Floats) -> None:
        """Set the channels' bounds to hold under these fields."""
        spans = np.empty((names.PLANKTON, len(self._classes), 2))
        _span_fields(fields, self._present, self._nodes, spans)
        _scale(channels, self._rates, self._fields, spans, fields[names.PLANKTON, 0].min())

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

    def _hunting(self) -> Iterator[_Group]:
        biology, low, high = self._biology, self._low[:, None], self._high[:, None]
        prey = self._simulated
        least, most = np.full((2, len(low), prey.sum()), [[[np.inf]], [[0.0]]])
        for species, tastes, present in zip(
            biology.species, biology.interaction[:, :-1], self._present, strict=True
        ):
            bounds = extremes(partial(predation.search_rate, species), low, high)
            ratios = low - self._high[prey], high - self._low[prey]
            bounds = bounds * predation.preference_bounds(species, biology.points, *ratios)
            least[present] = np.minimum(least, bounds[0] * tastes.min())[present]
            most[present] = np.maximum(most, bounds[1] * tastes.max())[present]
        after = self._high + np.log1p(self._greatest_efficiency())
        matters = prey | self._has_role("is_predator") | self._could_land(self._low, after)
        actors, targets = np.nonzero((most != 0) & matters[:, None])
        rates = np.stack([least, most])[:, actors, targets] / self._scenario.volume
        yield HUNT, actors, targets, rates

    def _foraging(self) -> Iterator[_Group]:
        for place, spectrum in enumerate(self._biology.prescribed):
            if spectrum["is_prey"] and self._scenario.predation:
                dishes = self._dishes_from(spectrum)
                totals = (dishes["bound"] * dishes["width"]).sum(axis=1)
                actors = np.flatnonzero(totals != 0)
                self._dishes += list(dishes[actors])
                yield FORAGE, actors, place, np.stack([totals[actors]] * 2)

    def _dishes_from(self, spectrum: Record) -> Records:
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
        food *= shape_bounds(spectrum, biology.points, low - far, high - near)
        level = spectrum["log_level"] + (slope + 1) * near
        for species in everyone:
            rise = species["search_exponent"] - slope
            reach = np.exp(level + np.sort([rise * low, rise * high], axis=0))
            taste = species["plankton_interaction"] if spectrum["is_plankton"] else 1.0
            liking = predation.preference_bounds(species, biology.points, near, far)
            bounds.append(species["search_rate"] * taste * reach * liking * food)
        least, most = self._over_species(bounds, self._present[:, :, None])
        after = high + np.log1p(self._greatest_efficiency() * np.exp(-near))
        matters = (self._simulated | self._could_land(self._low, after.T)).T & (far > near)

        dishes = np.zeros(near.shape, DISH)
        dishes["ratio"], dishes["width"] = np.exp(-far), np.exp(-near) - np.exp(-far)
        dishes["bound"] = np.where(matters, most * _ROUNDING[1], 0.0)
        dishes["sure"] = np.where(dishes["bound"] > 0, least / dishes["bound"], 0.0)
        return dishes

    def _alone(self) -> Iterator[_Group]:
        outsider, low, high = self._biology.species[-1], self._low, self._high
        parent = -outsider["parent_mean"] + _TAIL * outsider["parent_width"] * np.array([-1, 1])
        young = outsider["offspring_mean"] + _TAIL * outsider["offspring_width"] * np.array([-1, 1])
        step = np.log1p(-outsider["respiration_step"])
        sources = {
            names.SPAWN: self._could_land(low + parent[0], high + min(parent[1], 0))
            | self._could_land(low + young[0], high + young[1]),
            names.RESPIRE: self._could_land(low + step, high + step),
        }
        by_species = [
            _own_bounds(s, self._biology.points, low, high) for s in self._biology.species
        ]
        for kind in by_species[0]:
            rates = self._over_species([bounds[kind] for bounds in by_species], self._present)
            actors = np.flatnonzero((rates[1] != 0) & (self._simulated | sources.get(kind, False)))
            if self._scenario.lookup(_KINDS[kind][1]) is not None:
                yield kind, actors, 0, rates[:, actors]

    def _recruiting(self) -> _Group:
        rate = (self._scenario.lookup("recruitment.rate") or 0.0) * self._scenario.volume
        return RECRUIT, np.zeros(1, int), 0, np.array([[rate], [rate]]) / _ROUNDING[:, None]

    def _refuse_overflow(self) -> None:
        size = np.maximum(self._classes["bound"][self._channels["actor"]], 1.0)
        with np.errstate(over="ignore", invalid="ignore"):
            overflowing = self._channels[~(self._rates[:, 1] * size < 1e280)]
        for channel in overflowing:
            raise InputError(
                f"{_KINDS[channel['kind']][1]} has a rate too large to represent near the weight "
                f"{self._classes[channel['actor']]['low']:.3g}. "
                "Check its exponents, or narrow weights."
            )

    def _lay_menus(self) -> None:
        sizes = np.array([len(dishes) for dishes in self._dishes], dtype=np.int64)
        self._all_dishes = dishes = np.concatenate(self._dishes, dtype=DISH)
        self._menus = np.zeros(len(dishes), alias.COLUMN)
        foraging = self._channels["kind"] == FORAGE
        self._channels["menu"][foraging] = np.cumsum(sizes)[:-1]
        stack = np.zeros(len(dishes), np.int64)
        alias.fill_many(self._menus, dishes["bound"] * dishes["width"], sizes, stack)
        self._channels["columns"][foraging] = sizes[1:]
        self._rates[foraging] /= _ROUNDING  # these are sums of the dishes' bounds, exactly


def _own_bounds(species: Record, points: Floats, low: Floats, high: Floats) -> dict[int, Floats]:
    """Bounds on each rate that involves no other organism, before the fields multiply it."""
    traits = np.array([[species["log_maturity_low"]], [species["log_maturity_high"]]])

    def bounds(rate: Callable[[Record, Floats], Floats]) -> Floats:
        return extremes(partial(rate, species), low, high)

    def with_trait(rate: Callable[..., Floats], *turns: float) -> Floats:
        ends = np.array([extremes(partial(rate, log_maturity=t), low, high, turns) for t in traits])
        return np.stack([ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)])

    # A table times a power law need not be monotonic between its points, so bound them apart.
    plain, table = species.copy(), species["death_table"]
    plain["death_table"] = (0, 0)
    dying = with_trait(partial(death.death_rate, plain, points), species["log_senescence"])
    if table["stop"]:
        dying *= extremes(lambda x: interpolate(table, points, x), low, high, knots(table, points))
    allocated = reproduction.allocation_bounds(species, points, low, high)
    clutches = (
        np.sort(reproduction.eggs_per_energy(species, traits), axis=0) / species["clutch_size"]
    )
    return {
        names.SPAWN: bounds(spawning.spawning_rate),
        names.RESPIRE: bounds(respiration.upkeep)
        * (1 - allocated[::-1])
        / species["respiration_step"],
        names.DIE: dying,
        names.STARVE: bounds(death.frailty),
        names.FISH: with_trait(partial(fishing.catch_rate, species)),
        names.LAY: allocated * clutches,
    }


@entry
def _span_fields(fields: Floats, present: Flags, nodes: Integers, spans: Floats) -> None:
    """The least and the greatest of each field over each class."""
    for which in range(len(spans)):
        for home in range(spans.shape[1]):
            least, most = np.inf, 0.0
            for species in range(len(present)):
                if present[species, home]:
                    for node in range(nodes[0, home], nodes[1, home] + 1):
                        least = min(least, fields[which, species, node])
                        most = max(most, fields[which, species, node])
            spans[which, home, 0], spans[which, home, 1] = min(least, most), most


@entry
def _scale(
    channels: Records, rates: Floats, fields: Integers, spans: Floats, grazed: float
) -> None:
    for place in range(len(channels)):
        channel = channels[place]
        least, most, which = rates[place, 0], rates[place, 1], fields[channel["kind"]]
        if which != NOBODY:
            channel["most_hungry"] = spans[which, channel["actor"], 1]
            least *= spans[which, channel["actor"], 0]
            most *= spans[which, channel["actor"], 1]
        if channel["kind"] == FORAGE:
            least *= grazed
        if channel["kind"] == HUNT:
            least *= spans[names.CROWDING, channel["target"], 0]
            most *= spans[names.CROWDING, channel["target"], 1]
        channel["bound"], channel["sure"] = most, least / most if most > 0 else 0.0
