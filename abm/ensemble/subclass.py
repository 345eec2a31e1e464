"""The user's subclass of the Mesa model: finding it, describing it, and sending it to workers.

The ensemble knows it only by its `_as_member`, so that nothing here imports Mesa.
"""

import functools
import importlib
import io
import marshal
import os
import pickle
import secrets
import sys
import sysconfig
import types
import weakref
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

from abm.ensemble.failure import Failure
from abm.ensemble.fingerprint import Fingerprint
from abm.errors import InputError, suggestion
from abm.settings.section import brief

PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"

_OURS = {"abm", "analysis", "experiments", "mesa"}
_Cached: Any = type(functools.cache(len))

# By token. Unpickling a class in the process that has it would overwrite its methods with copies.
_known: weakref.WeakValueDictionary[str, type] = weakref.WeakValueDictionary()


class Subclass:
    """A class that any process can `load`, once it has been packed."""

    def __init__(self, model: Any) -> None:
        kind = _named(os.fspath(model)) if isinstance(model, str | os.PathLike) else model
        if not isinstance(kind, type) or not hasattr(kind, "_as_member"):
            shown = f"an instance of {type(kind).__name__}" if hasattr(kind, "_as_member") else None
            raise InputError(
                f"model must be a subclass of SizeSpectrumModel, not {shown or brief(kind)}. Give "
                "the class itself, and put its arguments in the scenario, as in "
                'scenario.replace({"model.target": 0.3}).'
            )
        self.name: str = kind.__name__
        self._kind, self._token, self._packed = kind, secrets.token_hex(8), b""
        _known[self._token] = kind
        self._packages = _packages_of(kind)
        fingerprint = Fingerprint(kind, self._packages)
        self.info = {  # what run.json says of it
            "name": self.name,
            "module": kind.__module__,
            "mesa": metadata.version("mesa"),
            "python": PYTHON,
            "code": fingerprint.code,
            "data": fingerprint.data,
        }

    def __reduce__(self) -> tuple[Any, ...]:
        return Sent, (self.name, self._token, self._packed, self._packages, self.info)

    def load(self) -> Any:
        """The class."""
        return self._kind

    def pack(self) -> None:
        """Pickle the class with the user's code that it needs, so that workers import none of it.

        An import would run a script again, and would miss what has been changed since.
        """
        modules = [sys.modules.get(name) for name in self._packages - {"__main__"}]
        try:
            try:
                self._packed = _pickled(
                    self._kind, [m for m in modules if m and not _is_installed(m)]
                )
            except Exception:  # then they do import it, and check what they get
                self._packed = _pickled(self._kind, [])
        except Exception as error:
            raise InputError(
                f"{self.name} cannot be sent to other processes ({error}). Make what cannot be "
                "pickled in its __init__, not in the class or in a global variable."
            ) from None


@dataclass(frozen=True)
class Sent:
    """What a `Subclass` is in a worker."""

    name: str
    token: str
    packed: bytes
    packages: set[str]
    info: dict[str, Any]

    def load(self) -> Any:
        """The class."""
        if kind := _known.get(self.token):
            return kind
        if self.info["python"] != PYTHON:
            raise InputError(
                f"A worker has Python {PYTHON}, and cannot run {self.name} as compiled by Python "
                f"{self.info['python']}. Use the same version on both."
            )
        try:
            kind = pickle.loads(self.packed)
        except Exception as error:
            raise InputError(
                f"A worker cannot load {self.name} ({type(error).__name__}: {error}). Workers need "
                "the packages that the model imports."
            ) from None
        found = Fingerprint(kind, self.packages).code
        code = self.info["code"]
        if others := [key for key, digest in code.items() if found.get(key, digest) != digest]:
            raise InputError(
                f"A worker's copy of {self.name} differs from this one in {', '.join(others)}. "
                "Install the same code there, and restart it."
            )
        _known[self.token] = kind
        return kind


def _pickled(kind: type, modules: list[types.ModuleType]) -> bytes:
    """A class, with the code of these modules in place of their names."""
    import cloudpickle

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            # cloudpickle 3.1.3 drops the name of the file, without which a traceback has no lines.
            if isinstance(value, types.CodeType):
                return marshal.loads, (marshal.dumps(value),)
            # It sends the first of these by name, and in Python 3.11 cannot send the second.
            if isinstance(value, _Cached) and value.__module__.partition(".")[0] in by_value:
                return _cached, (value.__wrapped__, value.cache_parameters())
            if type(value) is functools.cached_property:
                return functools.cached_property, (value.func,), {"attrname": value.attrname}
            return super().reducer_override(value)

    by_value = {"__main__", *(module.__name__ for module in modules)}
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [module for module in modules if module.__name__ not in registered]
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        Pickler(content := io.BytesIO()).dump(kind)
        return content.getvalue()
    finally:
        for module in modules:
            if module.__name__ in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.unregister_pickle_by_value(module)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _packages_of(kind: type) -> set[str]:
    """The top-level modules that define the class, and those in use from the same folders."""
    names = {base.__module__.partition(".")[0] for base in kind.__mro__}
    names = names - _OURS - set(sys.stdlib_module_names) | names & {"__main__"}
    own = [sys.modules.get(name) for name in names]
    folders = {_folder(one) or Path.cwd() for one in own if not _is_installed(one)}
    loaded = {name: one for name, one in list(sys.modules.items()) if "." not in name}
    return names | {name for name, one in loaded.items() if _folder(one) in folders} - _OURS


def _folder(module: Any) -> Path | None:
    """Where a top-level module or package was imported from."""
    names = vars(module) if isinstance(module, types.ModuleType) else {}
    place = next(iter(names.get("__path__") or ()), None) or names.get("__file__")
    return Path(place).absolute().parent if isinstance(place, str) else None


def _is_installed(module: Any) -> bool:
    folder = _folder(module)
    return folder is not None and (
        folder.name in ("site-packages", "dist-packages")
        or folder == Path(sysconfig.get_path("stdlib"))
    )


def _named(text: str) -> Any:
    """The class of "file.py:Class" or "module:Class", or of "file.py" if that defines just one."""
    file, _, name = (text, "", "") if text.endswith(".py") else text.rpartition(":")
    if file.endswith(".py"):
        module = _executed(file)
    elif all(part.isidentifier() for part in file.split(".")):
        module = _imported(file)
    else:
        raise InputError(
            "model must be a class, a file and a class as in rules.py:Harvest, or a module and a "
            f"class as in fleet.rules:Harvest, not {text!r}."
        )
    models = {
        key: value
        for key, value in vars(module).items()
        if isinstance(value, type) and hasattr(value, "_as_member")
    }
    own = [key for key, value in models.items() if value.__module__ == module.__name__]
    if not name and len(own) == 1:
        return models[own[0]]
    if name not in models:
        fault = f"has no model {name}" if name else "must be followed by :Class"
        raise InputError(f"{file} {fault}. {suggestion(name, own)}")
    return models[name]


def _imported(name: str) -> types.ModuleType:
    """A module that is installed, or else is in the working folder."""
    _look_in(Path.cwd())
    try:
        return importlib.import_module(name)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and f"{name}.".startswith(f"{error.name}."):
            raise InputError(
                f"The model's module {name} is neither installed nor in the working folder."
            ) from None
        raise Failure(0, 0, error).error(f"This came from importing {name}.") from error.__cause__


def _look_in(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.append(str(folder))


def _executed(file: str) -> types.ModuleType:
    """A file as a module that is read afresh, and that can import those beside it."""
    if not (path := Path(file).expanduser().absolute()).is_file():
        raise InputError(f"The model's file {file} does not exist.")
    module = types.ModuleType(f"_model_{path.stem.replace('.', '_')}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    _look_in(path.parent)
    try:
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    except Exception as error:
        raise Failure(0, 0, error).error(f"This came from loading {path}.") from error.__cause__
    return module
