"""The steady states of one scenario as the effort of some of its fishing is varied."""

import contextlib
from collections.abc import Sequence

import numpy as np
import pandas as pd

from abm.arrays import Flags, Floats
from abm.biology.series import held
from abm.errors import InputError
from abm.scenario import Scenario
from abm.tables import COUNT, EVENT_NAMES, MASS, Cause
from analysis.reference.conditions import steady_factors, warn_of_holding
from analysis.reference.course import DETERMINISTIC, check_solver, equation_of
from analysis.reference.linear import MOST_UNKNOWNS, Linearised
from analysis.reference.newton import newton
from analysis.reference.start import SEARCHES, TRACE
from analysis.reference.steady import settle, stability
from analysis.statistics.food_web import gear_rates
from analysis.statistics.indicators import RECRUITS


class Equilibria:
    """The fishing of `species` by `gear` is varied. None stands for every one.

    All else is as at the end of the run. Where the varied efforts differ, they keep their
    proportions, and *the effort* is the greatest of them.
    """

    def __init__(
        self,
        scenario: Scenario,
        solver: str,
        species: Sequence[str] | None = None,
        gear: str | None = None,
    ) -> None:
        check_solver(solver, DETERMINISTIC)
        self._equation = equation_of(scenario, solver, traced=False)
        warn_of_holding(scenario, scenario.run.duration)
        self._linear = Linearised(self._equation)
        self._community = community = self._equation.community
        self._names = scenario.species_names()
        chosen = [name in (species or self._names) for name in self._names]
        self._gear = gear_rates(community, gear)
        greatest = community.rates.curves.max(axis=2)
        self._varied = (self._gear * np.append(chosen, False) * greatest) > 0
        histories = community.biology.times, community.biology.history
        self._history = held(histories, np.array(scenario.run.duration)).copy()
        efforts = self._history[self._varied]
        self.present = float(efforts.max(initial=0))
        self._mix = efforts / self.present if self.present else np.ones(len(efforts))
        # The death rate of the most selected fish, at unit effort.
        self.catchability = float((greatest[self._varied] * self._mix).max(initial=0))
        self._states: dict[float, Floats] = {}

    def at(self, effort: float) -> pd.DataFrame:
        """The stocks, by species. `yield_rate` is the gear's, and `fishing_mortality` of all."""
        state, equation, community = self._state(effort), self._equation, self._community
        count, volume = equation.count, community.scenario.volume
        flow, masses = equation.flow(state), (state * equation.w)[:count]
        caught = np.einsum(
            "rs,rsc->sc", self._gear * equation.factors.rates, community.rates.curves
        )
        biomass = masses.sum(axis=1)
        arrivals = [EVENT_NAMES.index(cause) for cause in RECRUITS]
        amounts = {
            "count": state[:count].sum(axis=1),
            "biomass": biomass,
            "ssb": np.vecdot(community.mature, masses),
            "yield_rate": np.vecdot(caught[:count], masses),
            "recruitment": flow.ledger[:, COUNT, arrivals].sum(axis=1),
        }
        table = volume * pd.DataFrame(amounts, pd.Index(self._names, name="species"))
        fished = np.abs(flow.ledger[:, MASS, Cause.FISHED])
        return table.assign(fishing_mortality=fished / np.where(biomass > 0, biomass, np.nan))

    def is_stable(self, effort: float) -> bool | None:
        """Whether every disturbance dies away. None if the grid is too fine to tell."""
        state = self._state(effort)
        return None if self._linear.size > MOST_UNKNOWNS else stability(self._linear, state, 1)[1]

    def _state(self, effort: float) -> Floats:
        """The steady state, with the equation left at that effort."""
        self._history[self._varied] = effort * self._mix
        community = self._community
        community.biology.history[:] = self._history  # where `settle` too will look
        self._equation.force(steady_factors(community.climate, community.scenario.run.duration))
        if effort not in self._states:
            self._states[effort] = np.maximum(self._search(effort), 0)
        return self._states[effort]

    def _search(self, effort: float) -> Floats:
        # A state without some species is steady too, so it is no guess, and no answer at first.
        whole = [known for known, state in self._states.items() if self._alive(state).all()]
        if whole:
            guess = self._states[min(whole, key=lambda known: abs(known - effort))]
            state = newton(self._linear, guess, insist=False)
            if state is not None and (state.sum(axis=1) >= 1e-2 * guess.sum(axis=1)).all():
                return state
        state = None
        for runs in SEARCHES:
            with contextlib.suppress(InputError):
                state = settle(self._linear, duration=runs * self._community.scenario.run.duration)
            if state is not None and self._alive(state).all():
                break
        if state is None:
            raise InputError(
                f"{self._equation.solver} finds no steady state at an effort of {effort:g}. There "
                "may be none, as when a population grows without bound."
            )
        state[: self._equation.count][~self._alive(state)] = 0
        return state

    def _alive(self, state: Floats) -> Flags:
        equation = self._equation
        biomass, start = (
            equation.totals(one)[: equation.count, MASS] for one in (state, equation.start())
        )
        return biomass > TRACE * max(biomass.sum(), start.sum())
