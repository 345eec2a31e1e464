"""Everything about a scenario that is the same for all of its realisations."""

import math

import numpy as np

from abm.arrays import Records
from abm.biology import start
from abm.biology.budget import Budget
from abm.biology.genetics import genetics_of
from abm.biology.parameters import biology_of
from abm.biology.power_law import PowerLaw, quantile_terms
from abm.biology.resources import ResourceBins
from abm.biology.snapshots import Draws
from abm.engine.numerics.intervals import intervals_of
from abm.engine.population.classes import size_classes
from abm.engine.population.layout import lay_out
from abm.engine.population.state import BIRTH_TAG, CONSTANTS, LAY, LOG_ENTRY
from abm.errors import InputError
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
        self.classes, self.groups = size_classes(scenario, biology)
        sizes = self.classes[self.classes["group"] == 0]
        self.intervals = intervals_of(np.append(sizes["low"], sizes["high"][-1]))
        self.first_class = (self.groups * len(sizes)).astype(np.uint32)
        self.budget = Budget(scenario) if scenario.run.agents else None
        fineness = self.budget.each / self.budget.width if self.budget else None
        self.draws = Draws(scenario, biology, fineness)
        self.shares = start.species_shares(
            scenario, biology, scenario.lookup("recruitment.species")
        )
        self.recruit_shares = np.cumsum(self.shares) / np.cumsum(self.shares)[-1]
        self.constants = self._constants()
        self.genetics = genetics_of(scenario)
        self.columns = lay_out(scenario, biology, self.genetics, self.constants)
        self.log_entry = np.dtype([*LOG_ENTRY.descr, *((one.name, "f8") for one in scenario.trait)])
        self.recruit_weights = self._weights(scenario.recruitment)
        laws = self._weights(scenario.nursery), self.recruit_weights
        self.arrivals = np.array([quantile_terms(*law) for law in laws])
        self.birth_tags = self._birth_tags()
        self.record_times = scenario.run.record_times()
        self.bin_edges = scenario.bin_edges()
        self.resource_bins = ResourceBins(scenario)
        self.bins = intervals_of(self.bin_edges)

    def _weights(self, section: Nursery | Recruitment | None) -> PowerLaw:
        if section is None:
            return PowerLaw(1.0, 1.0, 0.0)
        span = section.weights or [getattr(section, "weight", 0.0)] * 2
        low, high = np.clip(span, *self.scenario.weights).tolist()
        return PowerLaw(low, high, section.exponent)

    def _constants(self) -> Records:
        scenario, constants = self.scenario, np.zeros(1, CONSTANTS)
        constants["volume"], constants["low"] = scenario.volume, scenario.weights[0]
        constants["accuracy"], constants["most_organisms"] = (
            scenario.run.accuracy,
            scenario.run.max_organisms,
        )
        constants["simulated_classes"] = np.count_nonzero(self.classes["reservoir"] == NOBODY)
        constants["has_sources"] = self.biology.prescribed["is_source"].any()
        constants["laying"] = np.searchsorted(self.biology.rates["effect"][:, 0], LAY)  # its row
        step = scenario.lookup("respiration.step") or math.inf
        constants["sums_respiration"] = step <= scenario.run.accuracy
        constants["lone_step"] = max(step, scenario.run.accuracy / 500)  # finer would take for ever
        constants["has_budget"] = scenario.run.agents is not None
        if nursery := scenario.nursery:
            constants["nursery_low"], constants["nursery_high"] = np.clip(
                nursery.weights, *scenario.weights
            )
            constants["first_nursery_class"] = self.classes["is_nursery"].argmax()
        constants["trait_exponent"] = scenario.lookup("traits.exponent") or 0.0
        return constants

    def _birth_tags(self) -> Records:
        constants = [
            (
                *cohort.born,
                *(cohort.weights or (0, np.inf)),
                cohort.fraction or 1.0,
                self.species_names.index(cohort.species) if cohort.species else NOBODY,
                bit,
                NOBODY,
            )
            for bit, cohort in enumerate(self.scenario.cohort)
            if cohort.born
        ]
        constants += [
            (0, 0, *span, 0, NOBODY, bit, self.genetics.names.index(name))
            for bit, cohort in enumerate(self.scenario.cohort)
            for name, span in (cohort.traits or {}).items()
            if cohort.born
        ]
        return np.array(constants, BIRTH_TAG)
