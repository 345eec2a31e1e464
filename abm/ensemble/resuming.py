"""Whether a stored run can go on under the scenario now given."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from abm.errors import InputError
from abm.scenario import Scenario
from abm.store.info import ENSEMBLES, stored_scenario, versions

_FREE = ("description", "solver", "run.realisations")  # no row that is stored depends on these


def check_resumable(folder: Path, info: dict[str, Any], scenario: Scenario) -> None:
    """Refuse anything that would make the tables differ from those of an undisturbed run."""
    if info["source"] not in ENSEMBLES:
        raise InputError(f"{folder} holds the {info['source']} solver's results, not an ensemble.")
    stored = stored_scenario(folder, info)
    faults = list(_differences(stored.to_dict(), scenario.to_dict(), ""))
    if not faults and list(stored.sweep) != list(scenario.sweep):
        faults.append(f"sweep had its keys in the order {', '.join(stored.sweep)}")
    if scenario.run.realisations < stored.run.realisations:
        faults.append(
            f"run.realisations was {stored.run.realisations} and is now "
            f"{scenario.run.realisations}, but can only rise"
        )
    if faults:
        more = [f"and {len(faults) - 8} more"] if len(faults) > 8 else []
        listed = "".join(f"\n  {fault}" for fault in [*faults[:8], *more])
        raise InputError(
            f"{folder} holds a run of a different scenario:{listed}\n"
            "Resume with the same settings, or choose another folder."
        )
    for package in ("jumpgrowth", "numpy", "numba"):
        then, now = info["versions"].get(package), versions()[package]
        change = f"{folder} was started with {package} {then}, and this is {now}"
        if then != now and package == "jumpgrowth":
            raise InputError(f"{change}. Resume with that version, or choose another folder.")
        if then != now:
            warnings.warn(f"{change}: new rows may differ from that version's.", stacklevel=2)


def _differences(old: Any, new: Any, key: str) -> Iterator[str]:
    # A `source` names the file that a table came from, and files move.
    if old == new or key in _FREE or (key.endswith(".source") and isinstance(old or new, str)):
        return
    if isinstance(old, dict) and isinstance(new, dict):
        for name in {**old, **new}:
            yield from _differences(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for position, (before, after) in enumerate(zip(old, new, strict=True)):
            name = before.get("name", position) if isinstance(before, dict) else position
            yield from _differences(before, after, f"{key}.{name}")
    else:
        yield f"{key} was {_shown(old)} and is now {_shown(new)}"


def _shown(value: Any) -> str:
    text = "not set" if value is None else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."
