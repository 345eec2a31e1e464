"""Everything about a scenario that is the same for all of its realisations."""

from collections import OrderedDict

import numpy as np

from abm.arrays import Records
from abm.engine.channels import Catalogue
from abm.engine.classes import size_classes
from abm.engine.fields import Fields
from abm.engine.grid import Grid
from abm.engine.ladder import ladder_of
from abm.engine.state import BIRTH_TAG, EFFORT, RULES
from abm.errors import InputError
from abm.processes import start
from abm.processes.arrivals import PowerLaw, quantile_terms
from abm.processes.biology import biology_of
from abm.processes.fishing import effort_schedule
from abm.processes.reproduction import egg_weight
from abm.scenario import Scenario
from abm.scenario.community import Nursery, Recruitment
from abm.tables import NOBODY


class Plan:
    """A scenario, made ready for the engines."""

    def __init__(self, scenario: Scenario) -> None:
        if scenario.sweep:
            raise InputError("A sweep is many scenarios: choose one of scenario.points().")
        self.scenario = scenario
        self.biology = biology = biology_of(scenario)
        self.species_names = [species.name for species in scenario.all_species()]
        self.stocks, self.listed = start.stocks(scenario, biology), start.listed(scenario, biology)
        self.classes = size_classes(scenario, biology)
        simulated = self.classes[self.classes["reservoir"] == NOBODY]
        self.ladder = ladder_of(np.append(simulated["low"], simulated["high"][-1]))
        self.grid = Grid(scenario, biology)
        eggs = egg_weight(biology.species[:-1], biology.species["log_maturity"][:-1])
        self.egg_nodes = self.grid.node_below(np.log(eggs))
        self.catalogue = Catalogue(scenario, biology, self.classes, self.grid)
        self.fields = Fields(scenario, biology, self.grid)
        self.effort_times, self.efforts = effort_schedule(scenario)
        self.first_fields = self.fields.neutral()
        self.first_fields[EFFORT, :-1] = self.efforts[0, :, None]
        self.first_channels = self.catalogue.channels()
        self.catalogue.rebound(self.first_channels.all, self.first_fields)
        self.shares = start.species_shares(
            scenario, biology, scenario.lookup("recruitment.species")
        )
        self.recruit_shares = np.cumsum(self.shares) / np.cumsum(self.shares)[-1]
        self.rules = self._rules()
        self.recruit_weights = self._weights(scenario.recruitment)
        laws = self._weights(scenario.nursery), self.recruit_weights
        self.arrivals = np.array([quantile_terms(*law) for law in laws])
        self.birth_tags = self._birth_tags()
        self.record_times = scenario.run.record_times()
        self.bin_edges = scenario.bin_edges()
        self.bins = ladder_of(self.bin_edges)

    def _weights(self, section: Nursery | Recruitment | None) -> PowerLaw:
        if section is None:
            return PowerLaw(1.0, 1.0, 0.0)
        span = section.weights or [getattr(section, "weight", 0.0)] * 2
        low, high = np.clip(span, *self.scenario.weights).tolist()
        return PowerLaw(low, high, section.exponent)

    def _rules(self) -> Records:
        scenario, rules = self.scenario, np.zeros(1, RULES)
        rules["volume"], rules["low"] = scenario.volume, scenario.weights[0]
        rules["accuracy"], rules["most_organisms"] = (
            scenario.run.accuracy,
            scenario.run.max_organisms,
        )
        rules["field_origin"], rules["field_spacing"] = self.grid.x[0], self.grid.spacing
        rules["nodes_per_unit"] = 1 / self.grid.spacing
        if nursery := scenario.nursery:
            rules["nursery_low"], rules["nursery_high"] = np.clip(
                nursery.weights, *scenario.weights
            )
            rules["first_nursery_class"] = self.classes["is_nursery"].argmax()
        if scenario.traits:
            rules["continuous_traits"], rules["trait_exponent"] = True, scenario.traits.exponent
        return rules

    def _birth_tags(self) -> Records:
        rules = [
            (
                *cohort.born,
                *(cohort.weights or (0, np.inf)),
                cohort.fraction or 1.0,
                self.species_names.index(cohort.species) if cohort.species else NOBODY,
                bit,
            )
            for bit, cohort in enumerate(self.scenario.cohort)
            if cohort.born
        ]
        return np.array(rules, BIRTH_TAG)


_RECENT: OrderedDict[int, Plan] = OrderedDict()


def plan_for(scenario: Scenario) -> Plan:
    """The plan of this very object, which is made once however many realisations ask for it."""
    plan = _RECENT.get(id(scenario))  # a plan keeps its scenario alive, so ids cannot be confused
    if plan is None:
        plan = _RECENT[id(scenario)] = Plan(scenario)
        while len(_RECENT) > 4:
            _RECENT.popitem(last=False)
    return plan
