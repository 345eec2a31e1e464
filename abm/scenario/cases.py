"""The named cases of a sweep, each of which may change several settings together."""

from collections.abc import Mapping
from typing import Any

from abm.settings.section import brief

CASE = "case"  # its key in a sweep, and its column in the tables
_WHOLE = {"at", "log", "years"}  # the marks of a table that is one value: a curve or a history


def checked_cases(cases: Any) -> list[dict[str, Any]]:
    """The cases, each as its `name` and its changes by dotted key."""
    if not isinstance(cases, list | tuple) or not all(isinstance(c, Mapping) for c in cases):
        raise ValueError(
            f"of {CASE} must be tables, each headed [[sweep.case]] with a name and the settings "
            f"that it changes, not {brief(cases)}"
        )
    names = [case.get("name") for case in cases]
    for name in names:
        if not isinstance(name, str) or not name.strip():
            raise ValueError(f"has a {CASE} without a name")
        if names.count(name) > 1:
            raise ValueError(f"has two cases named {name!r}")
    found = [_by_dotted_key(case) for case in cases]
    for case in found:
        if any(key.partition(".")[0] == "sweep" for key in case):
            raise ValueError(f"has a sweep within the case {case['name']!r}")
    return found


def _by_dotted_key(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Undo the tables that TOML makes of dotted keys. A key in quotes keeps its table whole."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        opens = isinstance(value, Mapping) and value and not _WHOLE & set(value)
        if opens and (prefix or "." not in str(key)):
            flat |= _by_dotted_key(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def label_at(key: str, value: Any) -> Any:
    """What a swept value is called in the tables."""
    return value["name"] if key == CASE else value


def changes_at(key: str, value: Any) -> dict[str, Any]:
    """The changes that a swept value makes."""
    if key != CASE:
        return {key: value}
    return {setting: new for setting, new in value.items() if setting != "name"}


def swept_settings(sweep: Mapping[str, Any]) -> list[str]:
    """The dotted keys that a sweep changes at any point."""
    each = (changes_at(key, value) for key, values in sweep.items() for value in values)
    return list(dict.fromkeys(setting for changes in each for setting in changes))
