"""Going on with a stored run: whether the scenario allows it, and what is left to do."""

import functools
import logging
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from abm.ensemble.backlog import Backlog
from abm.ensemble.interrupts import interruptibly
from abm.errors import InputError
from abm.scenario import Scenario
from abm.store.coverage import without
from abm.store.info import ENSEMBLES, stored_scenario, stored_tables, versions
from abm.store.parts import Encoder, Position, Span, recorded_tables
from abm.store.repair import plan_repair
from abm.store.sweeps import swept_columns
from abm.store.writer import REPORT, Writer

log = logging.getLogger("jumpgrowth")

# No row that is stored depends on these, except on [solver] through a steady start.
_FREE = ("description", "solver", "run.realisations")


def check_same_model(folder: Path, info: dict[str, Any], model: dict[str, Any] | None) -> None:
    """Refuse a folder that a solver made, or another model, or this one before it was edited."""
    if info["source"] not in ENSEMBLES:
        raise InputError(f"{folder} holds the {info['source']} solver's results, not an ensemble.")
    stored = info.get("model")
    then, now = (one and one["name"] for one in (stored, model))
    if then != now:
        cure = f"with --model FILE.py:{then} (model={then} in Python)" if then else "without one"
        then, now = (f"the model {name}" if name else "no model" for name in (then, now))
        raise InputError(
            f"{folder} was run with {then}, and this run has {now}. Resume {cure}, or choose "
            "another folder."
        )
    # After an exception the model has to be edited, and that must not cost what was finished.
    if stored and model and "failed" not in stored and (edits := _edits(stored, model, "code")):
        raise InputError(
            f"{folder} was run with another version of {now}, which differs in {', '.join(edits)}. "
            "Resume with the model as it was, or choose another folder."
        )


def _edits(stored: dict[str, Any], model: dict[str, Any], part: str) -> list[str]:
    if stored.get("python") != model["python"]:  # whose compiled code differs anyway
        return []
    before, after = stored.get(part, {}), model[part]
    return [name for name in {**before, **after} if before.get(name) != after.get(name)]


def _resumed_model(
    folder: Path, stored: dict[str, Any], model: dict[str, Any], kept: int
) -> dict[str, Any]:
    """What `run.json` is to say of the model, with a warning of any way in which it may differ."""
    edits = list(dict.fromkeys(_edits(stored, model, "code") + _edits(stored, model, "data")))
    history = list(stored.get("edits", []))
    if edits and kept:
        history.append({"changed": edits, "realisations_before": kept})
        warnings.warn(
            f"{model['name']} has changed in {', '.join(edits)} since it made the {kept} "
            f"realisations in {folder}, which are kept. If that would have changed them, run them "
            "all again with --overwrite (overwrite=True in Python).",
            stacklevel=5,
        )
    for key, doubt in (
        ("python", "edits to the model go unnoticed"),
        ("mesa", "new rows may differ"),
    ):
        if stored.get(key) != model[key]:
            change = f"{key.title()} {stored.get(key)}, and this is {model[key]}"
            warnings.warn(f"{folder} was run with {change}: {doubt}.", stacklevel=5)
    return model | ({"edits": history} if history else {})


def reopen(
    writer: Writer,
    info: dict[str, Any],
    scenario: Scenario,
    points: Sequence[Scenario],
    model: dict[str, Any] | None,
) -> Backlog:
    """Prepare `writer` to go on with the run that `info` describes, and return the work left."""
    folder = writer.folder
    stored = stored_scenario(folder, info)
    _check_scenario(folder, stored, scenario, points)
    last_versions = [info["versions"], *info.get("resumed_with", [])][-1]
    _check_versions(folder, "resumed" if "resumed_with" in info else "started", last_versions)
    tables = stored_tables(info)
    new_tables = {
        name: kind for name, kind in recorded_tables(points).items() if name not in tables
    }

    def can_continue(point: int, position: Position) -> bool:
        fault: str | None = f"Its rows lack the table {', '.join(new_tables)}."
        if not new_tables:
            fault = interruptibly(functools.partial(_fault, writer, points[point], point, position))
        if fault:
            where = f" of point {point}" if scenario.sweep else ""
            log.warning("Realisation %d%s starts again. %s", position.realisation, where, fault)
        return not fault

    kept, add, remove = plan_repair(folder, tables, can_continue)
    wanted = [point.run.realisations for point in points]
    backlog = Backlog(wanted, kept)
    log.info(
        "Resuming: %d of %d realisations are stored.", sum(wanted) - backlog.count, sum(wanted)
    )
    stopped = [entry for entry in info["stopped"] if not without([_span(entry)], kept)]
    info = {**info, "scenario": scenario.to_dict(), "stopped": stopped, "tables": tables}
    if model:
        resumed = _resumed_model(folder, info["model"], model, sum(wanted) - backlog.count)
        info["model"] = resumed if backlog.count else info["model"]
    if scenario.solver != stored.solver:
        log.warning("The new [solver] is stored. `jumpgrowth compare` uses it in its next report.")
    if backlog.count:
        info |= {"finished": False, "tables": [*tables, *new_tables]}
        if versions() != last_versions:
            info["resumed_with"] = [*info.get("resumed_with", []), versions()]
        if new_tables and kept:
            log.warning("The stored realisations have no rows in %s.", ", ".join(new_tables))
            info["partial_tables"] = [*info.get("partial_tables", []), *new_tables]
            swept = swept_columns(scenario)
            for span in kept:
                empty = Encoder(points[span.point], swept[span.point], new_tables).finish()
                add |= {f"{name}/{span.name}": content for name, content in empty.items()}
        if (folder / REPORT).exists():
            remove.append(REPORT)
            log.warning(
                "%s goes when new rows come, since it would not describe them. Write it again "
                "with `jumpgrowth compare`.",
                folder / REPORT,
            )
    writer.prepare(info, add, remove)
    return backlog


def _span(stopped: dict[str, Any]) -> Span:
    number = stopped["realisation"]
    return Span(stopped["point"], Position(number), Position(number + 1))


def _fault(writer: Writer, scenario: Scenario, point: int, position: Position) -> str | None:
    """Why the engine cannot go on from a checkpoint, found by trying."""
    from abm.realisation import Realisation

    try:
        Realisation(scenario, position.realisation, checkpoint=writer.checkpoint(point, position))
    except InputError as error:
        return str(error)
    except KeyError as error:
        return f"The checkpoint is damaged: {error.args[0]}."
    return None


def _check_scenario(
    folder: Path, stored: Scenario, scenario: Scenario, points: Sequence[Scenario]
) -> None:
    """Refuse anything that would make the tables differ from those of an undisturbed run."""
    before, after = (one.to_dict() | {"model": one.model} for one in (stored, scenario))
    faults = list(_differences(before, after, ""))
    if not faults and list(stored.sweep) != list(scenario.sweep):
        faults.append(f"sweep had its keys in the order {', '.join(stored.sweep)}")
    if scenario.solver != stored.solver and any(one.steady for p in points for one in p.initial):
        faults.append("[solver] has changed, and the steady start depends on it")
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


def _check_versions(folder: Path, verb: str, earlier: dict[str, str]) -> None:
    for package in ("jumpgrowth", "numpy", "numba"):
        then, now = earlier.get(package), versions()[package]
        change = f"{folder} was {verb} with {package} {then}, and this is {now}"
        if package == "jumpgrowth" and _release(then) > _release(now) > []:
            raise InputError(f"{change}. Resume with that version or a later one.")
        if then != now:
            warnings.warn(f"{change}: new rows may differ from that version's.", stacklevel=2)


def _release(version: str | None) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", str(version))[:3]]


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
