"""Hashes of code and of all that it relies on, so that no result outlives the code that made it."""

import ast
import os
import re
import sys
import sysconfig
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from importlib.util import decode_source, find_spec, resolve_name
from pathlib import Path

from .. import _IMPORTED_AT
from ..io.output import content_hash, file_hash

OURS = ("erpbench", "erpbench_methods")
COMPILED = (".so", ".pyd", ".dll", ".dylib")
_MAX_FILES = 400  # a larger library is not read, but counts by the hashes that its installer kept
_PROCESS = uuid.uuid4().hex


@dataclass(frozen=True)
class Code:
    """What some modules consist of, in the process that looked.

    ``parts`` has a hash or version for each (kind, module), and must be the same on every worker.
    ``local`` has what may rightly differ between machines, such as compiled files.
    """

    parts: Mapping[tuple[str, str], str | None]
    local: Mapping[tuple[str, str], str | None]
    process: str = field(default_factory=lambda: _PROCESS)

    @property
    def fingerprint(self) -> str:
        return content_hash(sorted(self.parts.items()), sorted(self.local.items()))

    def differing(self) -> list[str]:
        """Name the modules that differ in this process. An absent one will fail by itself."""
        if self.process == _PROCESS:
            return []
        own = {key: _first_seen(*key) for key in self.parts}
        return sorted({key[1] for key, part in own.items() if part not in (None, self.parts[key])})


def code_of(*names: str, package: str = "") -> Code:
    """Describe modules and all that they import.

    Source is followed through erpbench, ``package``, code that is not installed, and small
    libraries, whose other files count too: an author's own is often reinstalled at one version.
    """
    parts: dict[tuple[str, str], str | None] = {}
    local: dict[tuple[str, str], str | None] = {}
    pending, seen = [(name, False) for name in names], set()
    while pending:
        name, for_us = pending.pop()
        top = top_name(name)
        if (name, for_us) in seen or top in sys.stdlib_module_names or name == "erpbench":
            continue
        seen.add((name, for_us))
        library = None if top in OURS else _library(top)
        if library and (for_us or library.established):
            parts["version", top], local["record", top] = library.version, library.record
            if top != package:
                local["edited", top] = _load_token(top, _source_path(top))
                continue
        elif library and ("files", top) not in parts:
            parts["files", top], local["compiled", top] = _files(top), _files(top, compiled=True)
        if (path := _source_path(name)) is not None:
            text = decode_source(path.read_bytes())
            parts["source", name] = content_hash(text)
            local["edited", name] = _load_token(name, path)
            parent = name if path.name == "__init__.py" else name.rpartition(".")[0]
            pending += [(imported, top in OURS) for imported in imports(text, parent)]
        if top not in OURS and "." in name:  # importing a module runs its package
            pending.append((name.rpartition(".")[0], False))
    return Code(parts, local)


@cache
def harness_code(module: str) -> Code:
    """Describe one of our modules, with the code and the libraries that it imports."""
    return code_of(module, "erpbench.core.regressor")


def harness_fingerprint(module: str) -> str:
    return harness_code(module).fingerprint


def has_source(module: str) -> bool:
    return _source_path(module) is not None


def top_name(name: str) -> str:
    return name.partition(".")[0]


@cache
def _first_seen(kind: str, name: str) -> str | None:
    """Return a part as it was when first asked for, which is when a worker loads it."""
    if kind == "source":
        path = _source_path(name)
        return None if path is None else content_hash(decode_source(path.read_bytes()))
    if (library := _library(name)) is None:
        return None
    return library.version if kind == "version" else _files(name)


def _load_token(name: str, path: Path | None) -> str | None:
    """Mark a loaded module whose file has been edited since: the two may no longer agree."""
    spec = getattr(sys.modules.get(name), "__spec__", None)
    if spec is None or path is None or not _IMPORTED_AT < path.stat().st_mtime <= time.time():
        return None
    return vars(spec).setdefault("erpbench_token", uuid.uuid4().hex)  # reload() makes a new spec


def _source_path(name: str) -> Path | None:
    """Locate a module's file without running it or its package."""
    top, *rest = name.split(".")
    candidates = [getattr(sys.modules.get(name), "__file__", None)]
    for root in _roots(top):
        base = root.joinpath(*rest)
        candidates += [base / "__init__.py", f"{base}.py" if rest else base]
    paths = (Path(candidate) for candidate in candidates if candidate)
    return next((path for path in paths if path.suffix == ".py" and path.is_file()), None)


def _roots(top: str) -> list[Path]:
    """Return the folders of a package, or the file of a module."""
    with suppress(ImportError, ValueError):
        if spec := find_spec(top):
            return [Path(p) for p in spec.submodule_search_locations or [spec.origin or ""] if p]
    return []


def files_in(root: Path) -> list[Path]:
    """List a folder's files at any depth, without hidden ones and Python's caches."""
    found = [root] if root.is_file() else []
    for folder, folders, names in os.walk(root):
        folders[:] = [name for name in folders if not name.startswith((".", "__pycache__"))]
        found += [Path(folder, name) for name in names if not name.startswith(".")]
    return sorted(path for path in found if path.is_file())


def is_below(path: Path) -> bool:
    """Say whether a path leads from any folder to something inside it."""
    return bool(path.parts) and not path.anchor and ".." not in path.parts


def _files(top: str, compiled: bool = False) -> str:
    return content_hash(
        [
            (path.relative_to(root.parent).as_posix(), file_hash(path))
            for root in _roots(top)
            for path in files_in(root)
            if (path.suffix in COMPILED) == compiled
        ]
    )


@dataclass(frozen=True)
class _Library:
    """Installed code. An ``established`` library is a large one, or one that erpbench requires."""

    version: str
    record: str
    established: bool


def _library(top: str) -> _Library | None:
    """Describe a library in site-packages; None for code that is edited in place."""
    for root in _roots(top):
        if {"site-packages", "dist-packages"} & set(root.parts) or _in_environment(root):
            with suppress(OSError):
                return _installed(top, root, root.stat().st_ctime_ns)
    return None


@cache
def _in_environment(path: Path) -> bool:
    return path.is_relative_to(sysconfig.get_path("purelib"))


@cache
def _installed(top: str, root: Path, changed_ns: int) -> _Library:
    """The last two arguments are for the cache, which must not outlive an installation."""
    try:
        found = [metadata.distribution(top)]
    except metadata.PackageNotFoundError:
        names = sorted(set(_providers().get(top, [])))
        found = [each for name in names for each in metadata.distributions(name=name)]
    lines = [line for each in found for line in (each.read_text("RECORD") or "").splitlines()]
    # Scripts and the installer's own notes hold paths of this machine.
    hashes = sorted(line for line in lines if line.startswith(top) and ",sha256=" in line)
    hashes = [line for line in hashes if ".dist-info/" not in line]
    required = any(_canonical(each.name) in _requirements() for each in found)
    return _Library(
        ",".join(each.version for each in found),
        content_hash(hashes),
        required or len(hashes or files_in(root)) > _MAX_FILES,
    )


_providers: Callable[[], Mapping[str, list[str]]] = cache(metadata.packages_distributions)


@cache
def _requirements() -> set[str]:
    return {_canonical(line) for line in metadata.requires("erpbench") or ()}


def _canonical(requirement: str) -> str:
    return re.sub(r"[-_.]+", "-", re.split(r"[^\w.-]", requirement)[0]).lower()


@cache
def imports(text: str, package: str) -> tuple[str, ...]:
    """List every module that the text may import, inside functions too."""
    names = []
    for node in nodes(text):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):  # a relative import that leads nowhere
                base = resolve_name("." * node.level + (node.module or ""), package)
                names.append(base)
                if base != "erpbench":  # its names are classes and verbs, not modules
                    names += [f"{base}.{alias.name}" for alias in node.names]
    return tuple(names)


def nodes(text: str) -> Iterator[ast.AST]:
    """Walk through source. Faulty source has no nodes: importing it will say what is wrong."""
    with suppress(SyntaxError, ValueError):
        yield from ast.walk(ast.parse(text))
