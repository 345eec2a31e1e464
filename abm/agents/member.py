"""A subclass of the Mesa model as one realisation of an ensemble."""

import copy
import inspect
import itertools
from collections.abc import Callable, Collection, Iterator
from typing import Any

import mesa
import pyarrow as pa

from abm.agents.changes import CHANGES
from abm.agents.collected import Collected
from abm.arrays import Records
from abm.errors import InputError, suggestion
from abm.scenario import Scenario

MOST_IDLE_STEPS = 10_000  # in a row, in which no time passes

_THE_ENSEMBLES = ("scenario", "seed", "rng", "realisation", "threads")


class Member:
    """Makes a model of a class for one realisation, steps it to the end, and gives its rows."""

    def __init__(
        self, kind: Any, scenario: Scenario, number: int, threads: int, swept: Collection[str] = ()
    ) -> None:
        self.number, self.threads = number, threads
        self._kind, self._scenario, self._name = kind, scenario, kind.__name__
        self._call = self._arguments()
        self._collected = Collected(number, swept)
        self._hear: Callable[[float], None] = lambda progress: None
        self._model: Any = None
        self.stopped: str | None = None
        for name, value in inspect.getmembers_static(kind):
            if isinstance(value, mesa.DataCollector):
                raise InputError(
                    f"{self._name}.{name} belongs to the class, so all realisations would collect "
                    f"into it. Make it in __init__, as self.{name}."
                )

    def run(self, hear: Callable[[float], None]) -> None:
        """Run to the end. `hear` gets the share that is done, and may raise to give up."""
        self._hear, self._model = hear, self._kind.__new__(self._kind)
        model, duration = self._model, self._scenario.run.duration
        # This is how the number arrives, whatever the subclass's __init__ passes on.
        model._member = self
        try:
            model.__init__(*self._call[0], **self._call[1])
            if "_member" in vars(model):
                raise InputError(f"{self._name}.__init__ must call super().__init__(scenario).")
            idle = 0
            while model.running and (before := model.simulated_time) < duration:
                self.attend()
                model.step()
                idle = idle + 1 if model.simulated_time == before else 0
                if idle == MOST_IDLE_STEPS:
                    raise InputError(
                        f"No time has passed in {idle:,} steps. {self._name}.step must call "
                        "super().step() or self.advance(duration)."
                    )
        except InputError:
            if "_realisation" not in vars(model) or not model._realisation.stopped:
                raise
        self._collected.note(model, model.simulated_time)
        self.stopped = model._realisation.stopped
        if not self.stopped and model.simulated_time < duration:
            self.stopped = (
                f"Realisation {self.number} stopped: at time {model.simulated_time:.6g} "
                f"{self._name} set running to False."
            )

    def attend(self) -> None:
        """What is due whenever time is about to pass."""
        time = self._model.simulated_time
        self._collected.note(self._model, time)
        self._hear(min(time / self._scenario.run.duration, 1.0))

    def check(self, settings: Scenario, number: int | None) -> None:
        """Refuse a model that is about to be other than what the folder will say that it is."""
        if number not in (None, self.number):
            raise InputError(
                f"{self._name} sets realisation to {number}, but is realisation {self.number} of "
                "the ensemble. Leave that argument out."
            )
        if settings is self._scenario:
            return
        given, used = self._scenario.to_dict(), settings.to_dict()
        if others := [key for key in {**given, **used} if given.get(key) != used.get(key)]:
            raise InputError(
                f"{self._name} does not pass on the scenario and the seed that it is given: it "
                f"changes {', '.join(others)}, so the folder would not describe its rows. Give "
                "those settings to run, in the scenario or its sweep, or call self.change."
            )

    def records(self) -> Iterator[dict[str, Records]]:
        """The rows of the standard tables up to `run.duration`, in parts."""
        parts = (part for part in self._model._realisation.parts() if part[0] != "forcing")
        for name, rows in itertools.chain(parts, [("forcing", self._model._forcing())]):
            if len(rows := rows[rows["time"] <= self._scenario.run.duration]):
                yield {name: rows}

    def labels(self) -> dict[str, Any]:
        """The names in those rows, with the cohorts and the series that the model added."""
        return dict(self._model._labels())

    def own_tables(self) -> dict[str, pa.Table]:
        """The tables of its DataCollectors, and that of its changes of settings."""
        changes = self._model._changed
        return self._collected.tables() | ({CHANGES: changes.table()} if changes.rows else {})

    def _arguments(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        signature, own = inspect.signature(self._kind.__init__), self._scenario.model
        parameters = dict(list(signature.parameters.items())[1:])
        takes_any = any(one.kind is one.VAR_KEYWORD for one in parameters.values())
        for name in own:
            if name in _THE_ENSEMBLES:
                raise InputError(f"model.{name} cannot be set: the ensemble gives the model that.")
            if name not in parameters and not takes_any:
                hint = suggestion(
                    name, [n for n in parameters if n not in _THE_ENSEMBLES], "model."
                )
                raise InputError(f"model.{name} is not an argument of {self._name}. {hint}")
        # Those that it names get the ensemble's values, in place of its defaults.
        given = {"realisation": self.number, "threads": self.threads}
        given["seed" if "seed" in parameters else "rng"] = self._scenario.run.seed or 0
        keywords = {name: value for name, value in given.items() if name in parameters}
        keywords |= copy.deepcopy(own)
        first = next(iter(parameters.values()), None)
        comes_first = first is not None and first.kind < first.KEYWORD_ONLY
        if first is not None and comes_first and first.name != "scenario":
            is_free = first.default is first.empty and first.name not in keywords
            comes_first = is_free and "scenario" not in parameters
        call = (
            ((self._scenario,), keywords)
            if comes_first
            else ((), {"scenario": self._scenario, **keywords})
        )
        try:
            signature.bind(None, *call[0], **call[1])
        except TypeError as error:
            raise InputError(
                f"{self._name} cannot be made ({error}). Its __init__ must take the scenario, and "
                "the scenario's [model] must give each other argument that has no default."
            ) from None
        return call
