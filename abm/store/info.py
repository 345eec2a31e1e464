"""`run.json`: what was run, with what, and whether it finished."""

import functools
import json
import platform
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

from abm.errors import InputError
from abm.files import with_retries
from abm.scenario import Scenario

FORMAT = 1
INFO = "run.json"
MIXED = "exact and tau-leap"  # the source of a sweep over run.method
ENSEMBLES = ("exact", "tau-leap", MIXED)  # the sources that can be resumed

_KINDS = {"source": str, "finished": bool, "stopped": list, "versions": dict, "scenario": dict}


@functools.cache
def versions() -> dict[str, str]:
    """The versions of Python and of the packages that shape a result."""
    found = {"python": platform.python_version()}
    for package in ("jumpgrowth", "numpy", "numba", "scipy", "pyarrow"):
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            found[package] = "unknown"
    return found


def new_info(scenario: Scenario, source: str, tables: Sequence[str]) -> dict[str, Any]:
    """The description of a run that is about to start."""
    return {
        "format": FORMAT,
        "source": source,
        "finished": False,
        "seed": scenario.run.seed,
        "stopped": [],
        "tables": list(tables),
        "versions": dict(versions()),
        "scenario": scenario.to_dict(),
    }


def encode_info(info: dict[str, Any]) -> bytes:
    """Strict JSON, which any language reads."""
    return (json.dumps(info, indent=2, allow_nan=False) + "\n").encode()


def read_info(folder: Path) -> dict[str, Any]:
    """The description of the run in `folder`."""
    path = folder / INFO
    if not folder.is_dir():
        fault = "is a file" if folder.exists() else "does not exist"
        raise InputError(f"{folder} {fault}. Give the folder that a run was written to.")
    try:
        info = json.loads(with_retries(path.read_bytes))
    except FileNotFoundError:
        above = (folder.parent / INFO).is_file()
        hint = f"Did you mean {folder.parent}?" if above else "Give the folder of a run."
        raise InputError(f"{folder} holds no results: it has no {INFO}. {hint}") from None
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"{path} cannot be read: {error}") from None
    if not isinstance(info, dict) or type(info.get("format")) is not int or info["format"] < 1:
        raise InputError(f"{path} was not written by jumpgrowth: it has no format version.")
    if info["format"] > FORMAT:
        raise InputError(
            f"{path} is in format {info['format']}, and this version of jumpgrowth reads formats "
            f"up to {FORMAT}. Upgrade jumpgrowth to open it."
        )
    for key, kind in _KINDS.items():
        if not isinstance(info.get(key), kind):
            raise InputError(f"{path} is damaged: {key} is missing or of the wrong type.")
    model = info.get("model", {"name": ""})
    if not isinstance(model, dict) or not isinstance(model.get("name"), str):
        raise InputError(f"{path} is damaged: model has no name.")
    return info


def stored_scenario(folder: Path, info: dict[str, Any]) -> Scenario:
    """The scenario that `info` describes."""
    try:
        return Scenario(**info["scenario"])
    except InputError as error:
        raise InputError(f"{folder / INFO}: {error}") from None


def stored_tables(info: dict[str, Any]) -> list[str]:
    """The tables that have a file for every part of the run."""
    if "tables" in info:
        return list(info["tables"])
    tables, scenario = ["totals", "spectra"], info["scenario"]  # as release 0.1.0 chose them
    if info["source"] in ENSEMBLES:
        swept = scenario.get("sweep", {})
        outputs = [output or {} for output in swept.get("output", [scenario.get("output")])]
        if any(swept.get("output.individuals", [o.get("individuals") for o in outputs])):
            tables += ["individuals"]
        if any(swept.get("cohort", [scenario.get("cohort")])):
            tables += ["cohorts", "events"]
    return tables


def describe_stopped(stopped: list[dict[str, Any]], swept: bool) -> str:
    """What to tell a user about the realisations that stopped before `run.duration`."""
    where = f"At point {stopped[0]['point']} of the sweep: " if swept else ""
    more = f" In all, {len(stopped):,} realisations stopped early; {INFO} lists them."
    return f"{where}{stopped[0]['message']}{more if len(stopped) > 1 else ''}"
