"""What is worked out once for a scenario, however many realisations it has."""

from collections import OrderedDict
from functools import cached_property

import numpy as np

from abm.biology.environment import Climate, Environment
from abm.engine.exact.channels import ChannelBounds
from abm.engine.fields.fields import Fields
from abm.engine.leaping.crowding import Supply
from abm.engine.leaping.tables import Tabulator
from abm.engine.population.plan import Plan
from abm.scenario import Scenario


class Setup:
    """The plan of the population, the fields, and the exact method's channels."""

    def __init__(self, scenario: Scenario) -> None:
        self.plan = Plan(scenario)
        self.fields = Fields(self.plan)
        self.bounds = ChannelBounds(self.plan, self.fields.grid)
        self.climate = Climate(scenario, self.plan.biology)
        self.first_fields = self.fields.neutral(Environment(self.climate).at(0.0))
        self.first_channels = self.bounds.channels()
        # Whether the first step is the same in every realisation, so that they start within it.
        self.is_begun = scenario.run.method == "exact" and not self.fields.follow_population
        self.is_begun &= not (self.climate.series or self.plan.genetics.targets)
        levels = np.ones((len(self.fields.resources.ceiling), 2))
        self.bounds.update(self.first_channels.all, [self.first_fields], levels)

    @cached_property
    def tabulator(self) -> Tabulator:
        """What makes the tables of leaps."""
        return Tabulator(self.plan, self.fields)

    @cached_property
    def supply(self) -> Supply:
        """What counts those who might enter the nursery."""
        return Supply(self.plan, self.fields)


_RECENT: OrderedDict[int, Setup] = OrderedDict()


def setup_for(scenario: Scenario) -> Setup:
    """The setup of this very object, which is made only once."""
    setup = _RECENT.get(id(scenario))  # it keeps its scenario alive, so ids cannot be confused
    if setup is None:
        setup = _RECENT[id(scenario)] = Setup(scenario)
        while len(_RECENT) > 4:
            _RECENT.popitem(last=False)
    return setup
