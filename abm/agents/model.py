"""A scenario as a Mesa model."""

import inspect
import math
import secrets
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, Self

import mesa
import numpy as np
import pandas as pd

from abm.agents.batch_run import realisation_number
from abm.agents.changes import CHANGES, Changes
from abm.agents.member import Member
from abm.agents.organism import Organism
from abm.agents.roster import Roster
from abm.agents.selection import Selection
from abm.agents.stepping import SteppedRealisation
from abm.arrays import Records
from abm.cost import check_memory
from abm.engine.simulation import Halted
from abm.errors import InputError, suggestion
from abm.readers import load_scenario
from abm.scenario import Scenario, ScenarioLike
from abm.scenario.consistency import MOST_COHORTS
from abm.tables import TABLES, labels_of, to_arrow


class SizeSpectrumModel(mesa.Model):
    """One realisation, stepped from record to record. Left alone, it is the ensemble's.

    `settings` is the scenario, with its seed; Mesa has its own meanings for `scenario` and `time`.
    A subclass that defines `step` calls `super().step()`, or `advance`, to let time pass. Organisms
    that the engine made become agents of `organism_class`, as `organism_class(model, weight)`, when
    `agents` is next read. `realisation` is by default 0, or the iteration of `mesa.batch_run`.
    """

    organism_class: ClassVar[type[Organism]] = Organism
    # Mesa 3.5 keeps an object of its own here. If its page finds one, Reset passes a new one as the
    # argument `scenario`, in place of ours.
    scenario: Any = None
    _given: set[str]  # the names of the arguments that a subclass was called with

    def __new__(cls, /, *arguments: Any, **keywords: Any) -> Self:
        model = super().__new__(cls)
        if arguments or keywords:  # and so not for a copy
            model._given = {
                *keywords,
                *list(inspect.signature(cls.__init__).parameters)[1 : 1 + len(arguments)],
            }
        return model

    def __init__(
        self,
        scenario: ScenarioLike = "datta-fig2",
        *,
        seed: int | None = None,
        realisation: int | None = None,
        threads: int = 1,
        rng: int | None = None,
    ) -> None:
        if seed is not None and rng is not None:
            raise InputError("rng is Mesa's name for seed: give one of them.")
        seed = rng if seed is None else seed
        # The same object keeps the engine's set-up, and a steady state that has been solved.
        is_seeded = seed is None or (isinstance(scenario, Scenario) and scenario.run.seed == seed)
        settings = load_scenario(scenario, None if is_seeded else {"run.seed": seed})
        if settings.run.seed is None:
            settings = settings.replace({"run.seed": secrets.randbits(63)})
        assert settings.run.seed is not None
        member: Member | None = self.__dict__.pop("_member", None)
        given = self.__dict__.pop("_given", ())
        if member:
            member.check(settings, realisation)
            number, threads = member.number, member.threads
        else:
            check_memory(settings)
            number = realisation_number(realisation, seed)
            if unused := [name for name in settings.model if name not in given]:
                warnings.warn(
                    f"model.{unused[0]} has no effect: only abm.run passes [model] on by itself. "
                    "Call your subclass as MyModel(scenario, **scenario.model).",
                    stacklevel=2,
                )
        self.cohort_names = [cohort.name for cohort in settings.cohort]
        self._realisation = SteppedRealisation(settings, number, threads)
        self._realisation.attend = member.attend if member else None
        self.roster = Roster(self._realisation)
        self._last_other_id, self._changed = 0, Changes(number)
        # Mesa's generators are the user's: drawing from them leaves the engine's stream alone.
        super().__init__(rng=np.random.default_rng([settings.run.seed, number, 1]))
        self.scenario = None

    @classmethod
    def _as_member(cls, *arguments: Any) -> Member:
        """What an ensemble runs, with no need to import Mesa or this package."""
        return Member(cls, *arguments)

    @property
    def settings(self) -> Scenario:
        """The scenario that it began with, and its seed. `change` does not alter this."""
        return self._realisation.simulation.plan.scenario

    @settings.setter
    def settings(self, other: Any) -> None:
        raise InputError(
            'settings cannot be replaced. Call model.change({"fishing.effort": 0.5}), or make a '
            "new model from model.settings.replace(...)."
        )

    @property
    def agents(self) -> Any:
        """All agents. Reading this makes one for each organism that has none yet."""
        self._complete()
        return super().agents

    @property
    def agents_by_type(self) -> Any:
        """The agents of each class."""
        self._complete()
        return super().agents_by_type

    @property
    def agent_types(self) -> Any:
        """The classes of the agents."""
        self._complete()
        return super().agent_types

    def register_agent(self, agent: mesa.Agent) -> None:
        """Register an agent. Those that are no organisms get negative ids, so that none clash."""
        super().register_agent(agent)
        getattr(mesa.Agent, "_ids", {}).pop(self, None)  # or Mesa 3.3 would never free the model
        if not isinstance(agent, Organism):
            agent.unique_id = self._last_other_id = self._last_other_id - 1

    def remove_all_agents(self) -> None:
        """Remove every agent. A nursery refills itself."""
        self._complete()
        super().remove_all_agents()

    @property
    def simulated_time(self) -> float:
        """The time that the organisms have reached."""
        return self._realisation.simulation.time

    @property
    def count(self) -> float:
        """The number of organisms, found without making agents."""
        population = self.roster.population
        return float(population.multiplicity[population.weight > 0].sum())

    @property
    def biomass(self) -> float:
        """Their total weight, found without making agents."""
        population = self.roster.population
        return float((population.multiplicity * population.weight).sum())

    def spectrum(self) -> pd.DataFrame:
        """The rows of the `spectra` table for the present moment."""
        return self._frame(self._realisation.spectrum())

    def totals(self) -> pd.DataFrame:
        """The rows of the `totals` table for the present moment, indexed by species."""
        return self._frame(self._realisation.totals()).set_index("species")

    def organisms(self, species: str | None = None) -> Selection:
        """All the organisms, or those of a species, as arrays. No agents are made."""
        return Selection(self.roster, self.roster.living(species))

    def change(self, settings: Mapping[str, float], species: str | None = None) -> None:
        """From now on, give other values to settings that can be forced, by dotted key.

        With `species`, it is for that one alone. If any change is refused, none is made.
        """
        self._changed.make(self._realisation.simulation, settings, species, "value")

    def scale(self, factors: Mapping[str, float], species: str | None = None) -> None:
        """The same, but each becomes a multiple of the scenario's value, which may be a curve."""
        self._changed.make(self._realisation.simulation, factors, species, "factor")

    def step(self) -> None:
        """Advance to the next record time. `running` turns False at `run.duration`."""
        self._run(self._realisation.step)

    def advance(self, duration: float) -> None:
        """Let any length of time pass."""
        if not 0 <= duration < math.inf:
            raise InputError(f"The duration must be finite and not negative, not {duration}.")
        end = self._realisation.time_after(duration)
        self._run(lambda: self._realisation.advance_to(end))

    def tag(
        self, agents: Iterable[Organism] | Selection, name: str, *, events: bool = False
    ) -> None:
        """Add organisms to a cohort, new or not. With `events`, log its meals and spawnings."""
        if isinstance(agents, Selection):
            are_ours = agents._roster is self.roster
            rows = agents._rows[agents.alive].tolist()
        else:
            organisms = list(agents)
            are_ours = all(isinstance(one, Organism) and one.model is self for one in organisms)
            rows = [one._row for one in organisms if are_ours and one.alive]
        if not are_ours:
            raise InputError("Only organisms of this model can be tagged.")
        if name not in self.cohort_names:
            if len(self.cohort_names) == MOST_COHORTS:
                raise InputError(f"A model can hold no more than {MOST_COHORTS} cohorts.")
            self.cohort_names.append(name)
        bit = self.cohort_names.index(name)
        self._realisation.simulation.tag(bit, np.unique(np.array(rows, dtype=np.int64)), events)

    def table(self, name: str) -> pd.DataFrame:
        """What has been recorded so far, as an ensemble would store it."""
        if name == CHANGES:
            return self._changed.table().to_pandas()
        if name not in TABLES:
            raise InputError(f"{name!r} is not a table. {suggestion(name, [*TABLES, CHANGES])}")
        return self._frame(self._forcing() if name == "forcing" else self._realisation.table(name))

    def _forcing(self) -> Records:
        own = self._realisation.table("forcing")
        return self._changed.among(own, len(self.settings.all_series()))

    def _frame(self, rows: Records) -> pd.DataFrame:
        return to_arrow(rows, self._labels("forcing" in (rows.dtype.names or ()))).to_pandas()

    def _labels(self, with_changes: bool = True) -> dict[str, Sequence[str]]:
        labels = labels_of(self.settings)
        series = [*labels["forcing"], *(self._changed.names() if with_changes else ())]
        return {**labels, "cohort": list(self.cohort_names), "forcing": series}

    def _complete(self) -> None:
        self.roster.complete(lambda weight: self.organism_class(self, weight))

    def _run(self, advance: Callable[[], None]) -> None:
        try:
            advance()
        except Halted as reason:
            self.running = False
            raise InputError(f"The model stopped: {reason}") from None
        finally:
            self.roster.prune()
        if self.simulated_time >= self.settings.run.duration:
            self.running = False
