"""The scenario: everything that the engines and the solvers need to know about a run."""

import contextlib
import itertools
import os
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, Self

from pydantic import model_validator

from abm import _read_inputs, _solve_steady
from abm.errors import InputError
from abm.scenario import consistency, functions
from abm.scenario.cases import CASE, changes_at, label_at
from abm.scenario.changes import changed, storable
from abm.scenario.initial import Snapshot
from abm.scenario.overrides import changed_keys, warn_of_overrides
from abm.scenario.sections import Sections


class Scenario(Sections):
    """A validated, immutable description of a run. A section left out is a process switched off.

    Sections may be given as objects or as dictionaries with the keys of the scenario file.
    """

    @model_validator(mode="before")
    @classmethod
    def _read_files(cls, settings: Any) -> Any:
        return _read_inputs(settings) if isinstance(settings, Mapping) else settings

    @model_validator(mode="after")
    def _resolve(self) -> Self:
        # Still under construction, so nobody has seen the sections that this replaces.
        self.__dict__.update(functions.tabulated_sections(self))
        consistency.check(self)
        return self

    def to_dict(self) -> dict[str, Any]:
        """Every setting as plain data, which `Scenario(**settings)` reads back."""
        settings = self.model_dump(mode="json", exclude_none=True, warnings=False)
        settings["sweep"] = storable(self.sweep)
        return {key: value for key, value in settings.items() if value not in ([], {})}

    def replace(self, changes: Mapping[str, Any] | None = None, /, **sections: Any) -> "Scenario":
        """A copy with other values, by dotted key: `replace({"run.seed": 7}, volume=1e4)`.

        `None` removes a setting or a section. An entry of a list goes by its name or its position,
        as in `species.Cod.death_rate` and `reservoir.0.density`, and `*` means all of them.
        A change that has no effect gets a warning.
        """
        return with_changes(self._given(), {**(changes or {}), **sections})

    def points(self) -> list[tuple[dict[str, Any], "Scenario"]]:
        """The swept values and the scenario at each point of the sweep; one point without one."""
        points = list(self._points())
        first, keys = dict(points[0][1]), []
        for key, values in self.sweep.items():
            if key != CASE:
                keys += changed_keys({key: values[-1]}, first) or [key]
        warn_of_overrides(self, keys, (point for _, point in points), swept=True)
        for case in self.sweep.get(CASE, ()):
            own = (point for labels, point in points if labels[CASE] == case["name"])
            keys = changed_keys(changes_at(CASE, case), self._given())
            warn_of_overrides(self, keys, own, swept=True)
        return points

    def snapshots(self) -> tuple[Snapshot, ...]:
        """What realisations start from in turn, if `initial` is a stored run or is steady."""
        if any(entry.steady for entry in self.initial):
            return (self._steady,)
        return next((entry.results.snapshots for entry in self.initial if entry.results), ())

    @cached_property
    def _steady(self) -> Snapshot:  # solved once, and pickled with the scenario for the workers
        return _solve_steady(self)

    def _points(self) -> Iterator[tuple[dict[str, Any], "Scenario"]]:
        if not self.sweep:
            yield {}, self
            return
        shared: dict[str, Any] = self._given() | {"sweep": {}}
        for values in itertools.product(*self.sweep.values()):
            point, changes = {}, dict[str, Any]()
            for key, value in zip(self.sweep, values, strict=True):
                point[key] = label_at(key, value)
                changes |= changes_at(key, value)
            try:
                yield point, Scenario(**changed(shared, changes, Scenario))
            except InputError as error:
                where = f", case {point[CASE]!r}" if CASE in point else ""
                raise InputError(f"sweep{where}: {error}") from None

    def _given(self) -> dict[str, Any]:
        """The sections as objects, so that those that stay are shared and not validated again."""
        return {key: value for key, value in self if value not in (None, ())}


ScenarioLike = Scenario | str | os.PathLike[str]


def with_changes(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> Scenario:
    """The scenario of `settings` after `changes`, with a warning for each that has no effect."""
    scenario = Scenario(**changed(settings, changes, Scenario))
    keys = changed_keys(changes, settings)
    if keys == ["run.seed"] and getattr(settings.get("run"), "seed", 0) is None:
        return scenario  # a run is being given the seed that it lacks, as every run is
    with contextlib.suppress(InputError):  # a bad point is reported when the sweep is run
        warn_of_overrides(scenario, keys, (point for _, point in scenario._points()))
    return scenario
