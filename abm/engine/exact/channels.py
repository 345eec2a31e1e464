"""The channels of a scenario, and the bounds on their rates under the present fields."""

from collections.abc import Sequence

import numpy as np

from abm.arrays import Flags, Floats, Integers, Records
from abm.engine.exact.listing import ROUNDING, GroupChannels, Listing
from abm.engine.fields.grid import Grid
from abm.engine.numerics import alias
from abm.engine.population import state as names
from abm.engine.population.plan import Plan
from abm.engine.population.state import (
    ALONE,
    BAND,
    BATCH,
    CHANNEL,
    POOL,
    PREDATION,
    PROPOSAL,
    RECRUITMENT,
    RESOURCE,
    SLACK,
    Channels,
    State,
)
from abm.errors import InputError
from abm.jit import entry
from abm.scenario.sections import PROCESSES
from abm.tables import NOBODY


class ChannelBounds:
    """The channels, with the part of their bounds that never changes."""

    def __init__(self, plan: Plan, grid: Grid) -> None:
        scenario, biology, classes = plan.scenario, plan.biology, plan.classes
        self._scenario, self._biology, self._classes = scenario, biology, classes
        self._stores = scenario.has_seasons()
        low, high = np.log(classes["low"]), np.log(classes["high"])
        self._nodes = np.stack([grid.node_below(low), grid.node_below(high) + 1])
        # Who can have each class's size: a species below its largest weight, or the reservoirs.
        simulated = classes["reservoir"] == NOBODY
        self._at_size = simulated & (classes["low"] < biology.species["max_weight"][:, None])
        self._at_size[-1] = ~simulated
        self._appeal = _appeal(biology.interaction, plan.groups)
        own = np.append(plan.groups, len(self._appeal) - 1)[:, None] == classes["group"]
        self._present = self._at_size & own
        self._pools = np.zeros((len(self._appeal), len(plan.intervals.edges) - 1), POOL)
        # Channels of other kinds get the first band, which leaves a uniform number as it is.
        self._bands: list[Records] = [np.array([(0, 1, 1, 1)], BAND)]

        parts: list[Listing] = []
        for group, appeal in enumerate(self._appeal):
            channels = GroupChannels(plan, group, self._present, appeal)
            with np.errstate(all="ignore"):
                parts += channels.listings()
            self._bands += channels.bands
        parts.append(self._recruiting())
        self._channels = np.zeros(sum(len(g[1]) for g in parts), CHANNEL)
        self._channels["kind"] = np.concatenate([np.full(len(g[1]), g[0]) for g in parts])
        self._channels["actor"] = np.concatenate([g[1] for g in parts])
        self._channels["target"] = np.concatenate(
            [np.broadcast_to(g[2], g[1].shape) for g in parts]
        )
        alone = self._channels["kind"] == ALONE
        self._channels["column"] = plan.constants["search_column"]
        self._channels["column"][alone] = biology.rates["column"][
            self._channels["target"][alone], 0
        ]
        self._rates = np.ascontiguousarray(np.hstack([g[3] for g in parts]).T * ROUNDING)
        self._refuse_overflow()
        self._lay_band_table()
        order = np.append(np.argsort(self._channels["actor"][:-1], kind="stable"), -1)
        self._channels, self._rates = self._channels[order], self._rates[order]
        classes["channels"] = np.bincount(self._channels["actor"][:-1], minlength=len(classes))
        classes["first_channel"] = np.cumsum(classes["channels"]) - classes["channels"]

    def channels(self) -> Channels:
        """Channels for one realisation. Their bounds are still to be set by `update`."""
        sizes = len(self._channels), len(self._classes) + 1
        tables = np.zeros(sizes[0], alias.COLUMN), np.zeros(sizes[1], alias.COLUMN)
        # Empty slots may take about as long as setting the bounds anew would.
        slacks = np.array([(2, 0, sizes[1] + 48), (3, 0, sizes[0] // 2 + 32)], SLACK)
        workspace = np.zeros(BATCH, PROPOSAL), np.zeros(max(sizes)), np.zeros(max(sizes), np.int64)
        fixed = self._appeal, self._all_bands, self._band_table
        own = self._channels.copy(), *tables, slacks, *workspace, self._pools.copy()
        return Channels._make([*own, *fixed])

    def update(
        self, channels: Records, fields: Sequence[Floats], levels: Floats, recruiting: float = 1.0
    ) -> None:
        """Set the bounds to hold under these fields, and the least and greatest `levels`.

        `fields` has two, the least and the greatest, if organisms' budgets differ. `recruiting`
        is the present factor on recruitment.
        """
        spans = np.empty((len(fields), len(fields[0]), len(self._classes), 2))
        for own, span in zip(fields, spans, strict=True):
            _span_fields(own, self._present, self._at_size, self._nodes, span)
        spans[-1, ..., 0] = spans[0, ..., 0]
        if self._stores:  # eggs are laid between the steps
            spans[-1, names.MULTIPLIERS :][self._biology.rates["effect"][:, 0] == names.LAY] = 0
        _scale(channels, self._rates, spans[-1], levels)
        channels[-1]["bound"] *= recruiting

    def allow_for_traits(self, state: State) -> None:
        """Raise the bounds by the greatest factors. Squeezes are left to each one's own."""
        _raise_bounds(state.channels.all, state.constants, state.heredity.work[names.MOST])

    def _recruiting(self) -> Listing:
        rate = (self._scenario.lookup("recruitment.rate") or 0.0) * self._scenario.volume
        return RECRUITMENT, np.zeros(1, int), 0, np.array([[rate], [rate]]) / ROUNDING[:, None]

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
        self._rates[on_resource] /= ROUNDING  # these are sums of the bands' bounds, exactly


def _appeal(interaction: Floats, groups: Integers) -> Floats:
    """See `Channels.appeal`."""
    count = groups.max() + 1
    most = np.zeros((count + 1, count))
    np.maximum.at(most, (np.append(groups, count)[:, None], groups), interaction[:, :-1])
    return most / np.maximum(most.max(axis=1, keepdims=True), 1e-300)


@entry
def _span_fields(
    fields: Floats, in_class: Flags, at_size: Flags, nodes: Integers, spans: Floats
) -> None:
    """The least and the greatest of each field over each class."""
    for which in range(len(spans)):
        if which < names.MULTIPLIERS and which not in (names.SEARCH, names.SWITCHING):
            continue
        present = at_size if which == names.SWITCHING else in_class  # prey are pooled by size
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
            which = names.MULTIPLIERS + channel["target"] if is_alone else names.SEARCH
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


@entry
def _raise_bounds(channels: Records, constants: Records, most: Floats) -> None:
    for place in range(len(channels) - 1):  # the last is recruitment
        channel = channels[place]
        scale = most[channel["column"]]
        if channel["kind"] != ALONE:
            scale = max(scale, most[constants[0]["intake_column"]])
        if channel["kind"] == PREDATION:
            scale *= most[constants[0]["exposure_column"]]
        channel["bound"] *= scale
        channel["field_bound"] *= scale
