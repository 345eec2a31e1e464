"""Finds the model among the objects of a file."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from abm.errors import InputError, suggestion
from abm.readers.r import RValue, read_r

DEEPEST = 4  # lists within lists
MOST_LISTED = 20


class Found(NamedTuple):
    """A `MizerParams`, the `MizerSim` that holds it if there is one, and R's name for it."""

    params: RValue
    sim: RValue | None
    name: str


def find_model(path: Path, name: str | None) -> Found:
    """The model called `name`, or else the only one. `sim@params` is a simulation's own start."""
    objects = read_r(path)
    models = {found.name: found for key in objects for found in _models(objects[key], key, 0)}
    if not models:
        held = [_described(key, value) for key, value in objects.items()]
        raise InputError(
            f"{path}: holds no MizerParams or MizerSim, but {_listed(held) or 'nothing'}. "
            "A species table is read from a CSV file, with --species."
        )
    if name is None:
        if len(models) > 1:
            raise InputError(
                f"{path}: holds {len(models)} models: {_listed(list(models))}. "
                "Choose one with --object NAME."
            )
        return next(iter(models.values()))
    for found in list(models.values()):
        if found.sim is not None:
            inner = f"{found.name}@params".removeprefix("@")
            models[inner] = Found(found.params, None, inner)
    if name not in models:
        named = [key for key in models if key]
        hint = suggestion(name, named) if named else "Its one model has no name: give none."
        raise InputError(f"{path}: has no model called {name}. {hint}")
    return models[name]


def _models(value: RValue, name: str, depth: int) -> Iterator[Found]:
    # By their slots, since an extension's objects have classes of their own.
    if value.is_s4:
        if _is_model(value):
            yield Found(value, None, name)
        elif _is_model(value["params"]) and value["n"]:
            yield Found(value["params"], value, name)
    elif depth < DEEPEST:
        for key, part in value.parts().items():
            yield from _models(part, f"{name}${key}" if name else key, depth + 1)


def _is_model(value: RValue) -> bool:
    return value.is_s4 and {"species_params", "w_full"} <= set(value.parts())


def _described(name: str, value: RValue) -> str:
    kind = f"a {classes[0]}" if (classes := value.attribute("class").words()) else ""
    return f"{name} ({kind})" if name and kind else name or kind or "plain data"


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - MOST_LISTED} more" if len(names) > MOST_LISTED else ""
    return ", ".join(names[:MOST_LISTED]) + more
