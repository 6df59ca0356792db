"""A method as chosen for a run: labelled, with its parameters, and able to travel to workers."""

import hashlib
import inspect
import sys
from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module
from operator import attrgetter
from pathlib import Path
from typing import Any

import cloudpickle
from pydantic_core import to_jsonable_python

from ..core.errors import InputError
from ..core.method import Method, declared
from ..io.output import content_hash, file_hash
from .plugin_file import PluginFile, declared_files
from .source import Code, code_of, has_source, top_name
from .tuning import Tuned, tuned
from .watch import LABEL


@dataclass(frozen=True)
class Choice:
    """Builds fresh instances of one method, in any process.

    An installed class is found again by name and a plugin file is carried as text. Any other
    class, such as one defined in a notebook, is carried by cloudpickle. A tuned method travels
    as its plain class, and is wrapped again on arrival.
    """

    label: str
    parameters: dict[str, Any] = field(hash=False)
    module: str
    qualname: str
    file: PluginFile | None = field(default=None, repr=False)
    cls: type[Method] | None = field(default=None, repr=False)
    is_tuned: bool = False

    @classmethod
    def of(cls, method: Method, label: str = "", file: PluginFile | None = None) -> "Choice":
        kind = method.plain if isinstance(method, Tuned) else type(method)
        findable = kind.__module__ != "__main__" and "<locals>" not in kind.__qualname__
        local = file is None and not (findable and has_source(kind.__module__))
        rebuilt = vars(type(method)(**method.parameters()))
        if lost := [key for key in vars(method) if key == key.strip("_") and key not in rebuilt]:
            raise InputError(
                f"method {method.name}: {lost[0]} was set on the object, but is not a parameter, "
                f"so workers would not get it. Annotate it in the class, as in `{lost[0]}: float`."
            )
        return cls(
            label or method.name,
            method.parameters(),
            kind.__module__,
            kind.__qualname__,
            file,
            kind if local else None,
            isinstance(method, Tuned),
        )

    def create(self) -> Method:
        if "fingerprint" in vars(self):
            self._check_code()
        kind = self._class()
        method = (tuned(kind) if self.is_tuned else kind)(**self.parameters)
        vars(method)[LABEL] = self.label
        return method

    def _class(self) -> type[Method]:
        return self.cls or attrgetter(self.qualname)(
            self.file.load() if self.file else import_module(self.module)
        )

    def _check_code(self) -> None:
        """Refuse to work under a key that was made from other code than this process has."""
        # Our own modules are checked once for all methods, when a worker starts.
        differing = [name for name in self._code.differing() if top_name(name) != "erpbench"]
        if not differing and self.cls is None and self._data != self._hash_data():
            differing = ["its data_files"]
        if differing:
            raise InputError(
                f"a worker has another version of {differing[0]} than the run started with. "
                "Install the same on every node, and edit nothing during a run."
            )

    @cached_property
    def _code(self) -> Code:
        if self.file is not None:
            return self.file.code()
        if self.cls is not None:
            return code_of(*_libraries(self.cls))
        return code_of(self.module, package=top_name(self.module))

    @cached_property
    def _data(self) -> list[str]:
        return self._hash_data()

    def _hash_data(self) -> list[str]:
        if self.file is not None:
            return [self.file.digest]
        folder = Path(getattr(sys.modules.get(self._class().__module__), "__file__", "")).parent
        try:
            paths = declared_files(folder, declared(self._class(), "data_files") or ())
        except InputError as error:
            raise InputError(f"method {self.label}: {error}") from None
        return [file_hash(path) for path in paths]

    @cached_property
    def fingerprint(self) -> str:
        """Changes with the parameters, the method's source and data, and what it imports."""
        code = content_hash(self._code.fingerprint, self._data, self.cls and _by_value(self.cls))
        if self.is_tuned:
            code += code_of(Tuned.__module__).fingerprint
        return content_hash(code, self.qualname, self._plain_parameters())

    def _plain_parameters(self) -> Any:
        try:
            return to_jsonable_python(self.parameters)
        except ValueError as error:
            raise InputError(
                f"method {self.label}: parameters must be numbers, text, or lists of them: {error}"
            ) from None

    def describe(self) -> dict[str, Any]:
        """Return what a manifest records, so that a report never needs the plugin."""
        method = self.create()
        facts = ("name", "family", "latency", "amplitude", "landmark", "baseline", "citation")
        look = {name: declared(type(method), name) for name in ("plot_color", "plot_marker")}
        return {
            "label": self.label,
            **{name: getattr(method, name) for name in facts},
            **{name: value for name, value in look.items() if value},
            "needs_training": method.needs_training,
            "summary": summary(type(method)),
            "uses_design": method.uses_design,
            "bibtex": method.bibtex,
            "parameters": self._plain_parameters(),
            "fingerprint": self.fingerprint,
        }


def summary(cls: type[Method]) -> str:
    """Return the first line of a method's own docstring."""
    return inspect.cleandoc(cls.__doc__ or "").partition("\n")[0]


def _by_value(cls: type[Method]) -> str:
    """Hash a class with all that it refers to. This differs between processes: never stale."""
    imported = code_of(cls.__module__).fingerprint if cls.__module__ in sys.modules else ""
    return content_hash(hashlib.sha256(cloudpickle.dumps(cls)).hexdigest(), imported)


def _libraries(cls: type[Method]) -> list[str]:
    """Name the modules that a notebook's class uses: its pickle holds only their names."""
    names = {base.__module__ for base in cls.__mro__}
    for _, function in inspect.getmembers(cls, inspect.isfunction):
        used = (function.__globals__.get(name) for name in function.__code__.co_names)
        names |= {module.__name__ for value in used if (module := inspect.getmodule(value))}
    return sorted(names - {cls.__module__, "__main__"})
