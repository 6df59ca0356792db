"""A plugin file as data: with the helpers and data files beside it, it loads on any worker."""

import ast
import atexit
import hashlib
import shutil
import sys
import tempfile
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import decode_source, module_from_spec, spec_from_file_location
from pathlib import Path, PurePosixPath
from types import CodeType, ModuleType
from typing import Any

from ..core.caches import cache_folder
from ..core.errors import InputError
from ..io.output import content_hash
from . import foreign
from .source import COMPILED, OURS, Code, code_of, files_in, imports, is_below, nodes, top_name

PREFIX = "erpbench_plugin_"
_MAIN = "__plugin__"  # a plugin's file may have a name that no module could have


@dataclass(frozen=True)
class PluginFile:
    """The contents of a plugin and of what it needs, by their paths from its ``folder``."""

    folder: str = field(compare=False)
    name: str
    files: Mapping[str, bytes] = field(repr=False, hash=False)

    @classmethod
    def read(cls, path: Path) -> "PluginFile":
        """Read a plugin, the code beside it that it imports, and the files that this code names."""
        folder = path.resolve().parent
        found: dict[Path, bytes] = {}
        pending = [path.resolve()]
        while pending:
            if (file := pending.pop()) in found:
                continue
            found[file] = file.read_bytes()
            if file.suffix == ".py":
                text = _text(found[file])
                for top in set(map(top_name, imports(text, ""))):
                    pending += _helper(folder, top)
                pending += _named_files(text, file.parent)
            elif (suffix := file.suffix.lower()) in foreign.COMMANDS:
                pending += foreign.files_used(found[file].decode(errors="replace"), folder, suffix)
        files = {file.relative_to(folder).as_posix(): found[file] for file in sorted(found)}
        return cls(str(folder), path.resolve().name, files)

    def with_data(self, patterns: Iterable[str]) -> "PluginFile":
        """Add the files that a method declares."""
        folder = Path(self.folder)
        paths = declared_files(folder, patterns)
        data = {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
        return replace(self, files=data | dict(self.files))

    @cached_property
    def digest(self) -> str:
        hashes = {name: hashlib.sha256(content).hexdigest() for name, content in self.files.items()}
        return content_hash(self.name, hashes)

    @cached_property
    def _own(self) -> set[str]:
        """The top-level names that its helpers are imported by."""
        code = (name for name in self.files if name.endswith(".py") and name != self.name)
        return {PurePosixPath(name).parts[0].removesuffix(".py") for name in code}

    @property
    def _is_foreign(self) -> bool:
        return Path(self.name).suffix.lower() in foreign.COMMANDS

    def code(self) -> Code:
        """Describe the code that it imports from elsewhere."""
        if self._is_foreign:
            return code_of(foreign.__name__)
        texts = (_text(content) for name, content in self.files.items() if name.endswith(".py"))
        imported = {name for text in texts for name in imports(text, "")}
        return code_of(*sorted(name for name in imported if top_name(name) not in self._own))

    def load(self) -> ModuleType:
        """Run the plugin, once in each process, inside a package that nothing else shares."""
        package = PREFIX + content_hash(self.digest, self.folder)[:16]
        if self._is_foreign:
            if package not in sys.modules:
                text = self.files[self.name].decode(errors="replace")
                sys.modules[package] = foreign.wrap(self._on_disk() / self.name, text, package)
            return sys.modules[package]
        if package not in sys.modules:
            importer = _Importer(self, package, self._on_disk())
            spec = ModuleSpec(package, None, is_package=True)
            spec.submodule_search_locations = [str(importer.folder)]
            sys.modules[package] = module_from_spec(spec)
            sys.meta_path.insert(0, importer)
        return import_module(f"{package}.{_MAIN}")

    def _on_disk(self) -> Path:
        """Return its own folder; or a copy, where that is out of reach or has been edited since."""
        folder = Path(self.folder)
        with suppress(OSError):
            if all((folder / name).read_bytes() == self.files[name] for name in self.files):
                return folder
        folder = Path(tempfile.mkdtemp(prefix=PREFIX))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        for name, content in self.files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
        return folder


def declared_files(folder: Path, patterns: Iterable[str]) -> list[Path]:
    """Find the files of a method's ``data_files``: names, folders or wildcards in ``folder``."""
    found = []
    for pattern in map(Path, patterns):
        if not is_below(pattern):
            raise InputError(
                f"data_files has {str(pattern)!r}. Put the file in or below the method's folder, "
                "and give its path from there."
            )
        paths = [path for match in folder.glob(pattern.as_posix()) for path in files_in(match)]
        if not paths:
            raise InputError(
                f"data_files has {pattern.as_posix()!r}, but there is no such file beside the "
                "method. Correct the name."
            )
        found += paths
    return sorted(set(found))


def _text(content: bytes) -> str:
    try:
        return decode_source(content)
    except (SyntaxError, UnicodeError):
        return ""  # importing it will say what is wrong


def _helper(folder: Path, top: str) -> list[Path]:
    """List the code of the module or package in ``folder`` that ``import top`` would find."""
    root, module = folder / top, folder / f"{top}.py"
    if top in OURS:
        return []
    if not (root / "__init__.py").is_file():
        if module.is_file():
            return [module]
        # As in Python itself, a plain folder gives way to any real module of its name.
        if not root.is_dir() or top in sys.stdlib_module_names:
            return []
        if getattr(PathFinder.find_spec(top), "origin", None):
            return []
    return [path for path in files_in(root) if path.suffix in (".py", *COMPILED)]


def _named_files(text: str, folder: Path) -> list[Path]:
    """List the files that code spells out, if it looks beside itself. They need no declaring."""
    if "__file__" not in text and "resources" not in text:
        return []
    strings = (n.value for n in nodes(text) if isinstance(n, ast.Constant))
    names = {Path(s) for s in strings if isinstance(s, str) and s.isprintable() and len(s) < 200}
    names = set(filter(is_below, names))
    found, folders = [], [folder]
    while folders:
        for path in map(folders.pop().joinpath, names):
            with suppress(OSError):  # text that no file could be named
                if path.is_file():
                    found.append(path)
                elif path.is_dir() and not path.is_symlink():
                    folders.append(path)
    return found


class _Importer:
    """Serves one plugin's modules, in a package of its own."""

    def __init__(self, plugin: PluginFile, package: str, folder: Path) -> None:
        self.plugin, self.package, self.folder = plugin, package, folder

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, inner = name.partition(".")
        if package != self.package:
            return None
        stem = inner.replace(".", "/")
        for file in [self.plugin.name] if inner == _MAIN else [f"{stem}/__init__.py", f"{stem}.py"]:
            if file in self.plugin.files:
                loader = _Loader(name, file, self)
                return spec_from_file_location(name, loader.path, loader=loader)
        return None


class _OwnImports(ast.NodeTransformer):
    """Turns a plugin's ``import helper`` into an import from its own package.

    Two plugins may thus have helpers of one name, and an edited helper is never found loaded.
    """

    def __init__(self, package: str, helpers: set[str]) -> None:
        self.package, self.helpers = package, helpers

    def visit_ImportFrom(self, node: ast.ImportFrom) -> ast.ImportFrom:
        if not node.level and top_name(node.module or "") in self.helpers:
            node.module = f"{self.package}.{node.module}"
        return node

    def visit_Import(self, node: ast.Import) -> ast.Import:
        aliases, node.names = node.names, []
        for alias in aliases:
            if (top := top_name(alias.name)) not in self.helpers:
                node.names.append(alias)
                continue
            node.names.append(ast.alias(f"{self.package}.{alias.name}", alias.asname or top))
            if not alias.asname:  # "import a.b" loads b, but binds a
                node.names.append(ast.alias(f"{self.package}.{top}", top))
        return ast.fix_missing_locations(node)


class _Loader(SourceFileLoader):
    """Runs the text that was read and hashed, whatever the file or its bytecode hold by now."""

    def __init__(self, name: str, file: str, importer: _Importer) -> None:
        super().__init__(name, str(importer.folder / file))
        self._content, self._importer = importer.plugin.files[file], importer

    def get_code(self, fullname: str) -> CodeType:
        redirect = _OwnImports(self._importer.package, self._importer.plugin._own)
        tree = redirect.visit(ast.parse(self._content, self.path))
        return compile(tree, self.path, "exec", dont_inherit=True)

    def exec_module(self, module: ModuleType) -> None:
        if b"numba" not in self._content:
            super().exec_module(module)
            return
        from numba import config

        # Numba would reuse a function's machine code after a helper or a data file had changed.
        before, config.CACHE_DIR = config.CACHE_DIR, str(cache_folder() / self._importer.package)
        try:
            super().exec_module(module)
        finally:
            config.CACHE_DIR = before
