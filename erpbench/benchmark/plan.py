"""The plan that every kind of benchmark follows: its cells, and the tasks that fill them."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any, Generic, Protocol, TypeVar

import pandas as pd

from ..engine.pools import Pool, Progress
from ..engine.problems import Problem
from ..io.output import content_hash
from .store import Store

K = TypeVar("K")


@dataclass(frozen=True)
class Cell:
    """One method on one fold at one SNR. ``key`` covers all that its result depends on."""

    key: str
    method: str
    variant: str
    snr_db: float
    fold: int


def grouped(cells: Iterable[Cell], key: Callable[[Cell], K]) -> dict[K, tuple[Cell, ...]]:
    groups = defaultdict(list)
    for cell in cells:
        groups[key(cell)].append(cell)
    return {name: tuple(group) for name, group in groups.items()}


def gathered(
    cells: Iterable[Cell], store: Store, address: Callable[[Cell], dict[str, Any]]
) -> dict[str, pd.DataFrame]:
    """Stack the stored tables of these cells, with each cell's address in the first columns."""
    parts = defaultdict(list)
    for cell in cells:
        columns = address(cell)
        for name, table in store.tables(cell.key).items():
            parts[name].append(table.assign(**columns)[[*columns, *table]])
    return {name: pd.concat(tables, ignore_index=True) for name, tables in parts.items()}


@dataclass(frozen=True)
class CellResult:
    """A finished cell, packed for the store, or why there is none. Failures are never stored."""

    cell: Cell
    content: bytes = field(default=b"", repr=False)
    problem: Problem | None = None
    models: Mapping[str, bytes] = field(default_factory=dict, repr=False)


class Task(Protocol):
    """Cells that share their simulations, so are best computed together."""

    @property
    def cells(self) -> Sequence[Cell]: ...

    def __call__(self, recorded: Any, progress: Progress, /) -> list[CellResult]:
        """Compute the cells, given the recordings that all tasks share."""

    def split(self) -> Sequence["Task"]:
        """Return a task for each cell, to find out which of them kills its worker."""


class Competitor(Protocol):
    """What a benchmark scores: a method, or an analysis of whole experiments."""

    @property
    def label(self) -> str: ...

    @property
    def fingerprint(self) -> str:
        """Changes with any code or parameter of its own."""

    def describe(self) -> dict[str, Any]:
        """Return its entry in the manifest, with a label, family, citation and BibTeX."""


C = TypeVar("C", bound=Competitor)


class Plan(ABC, Generic[C]):
    """One kind of benchmark. Building it checks the input and does no long work.

    ``world`` is what every cell depends on, such as the code that fills it.
    """

    def __init__(self, competitors: Iterable[C], *world: Any) -> None:
        self.cells: list[Cell] = []
        self._competitors = {competitor.label: competitor for competitor in competitors}
        self._world = content_hash(*world)

    @abstractmethod
    def tasks(self, missing: Sequence[Cell], pool: Pool, store: Store) -> list[Task]:
        """Return tasks for the cells that the store lacks."""

    @abstractmethod
    def _write_tables(self, folder: Path, done: Sequence[Cell], store: Store) -> None:
        """Write ``scores.csv`` and the other tables."""

    def _manifest(self) -> dict[str, Any]:
        """Return any entries for the manifest besides the methods and variants."""
        return {}

    def write(self, folder: Path, done: Sequence[Cell], store: Store) -> dict[str, Any]:
        """Write the tables of these cells, and return entries for the manifest."""
        self._write_tables(folder, done, store)
        variants = list(dict.fromkeys(cell.variant for cell in self.cells))
        return {"methods": list(self._described.values()), "variants": variants} | self._manifest()

    @cached_property
    def _described(self) -> dict[str, dict[str, Any]]:
        return {label: competitor.describe() for label, competitor in self._competitors.items()}

    def _add_cells(self, variant: str, snrs_db: Sequence[float], n_folds: int, *data: Any) -> None:
        """Add a cell for each competitor, SNR and fold. ``data`` is what else they depend on."""
        for label, snr_db, fold in product(sorted(self._competitors), snrs_db, range(n_folds)):
            learned = self._training_snrs(label, snr_db)
            key = self._key(label, *data, variant, snr_db, learned, n_folds, fold)
            self.cells.append(Cell(key, label, variant, snr_db, fold))

    def _training_snrs(self, label: str, snr_db: float) -> tuple[float, ...]:
        """Return the SNRs that a competitor learns from, if it is scored at this one."""
        return (snr_db,)

    def _key(self, label: str, *parts: Any) -> str:
        return content_hash(self._world, self._competitors[label].fingerprint, label, *parts)

    def _competitors_of(self, cells: Iterable[Cell]) -> dict[str, C]:
        return {cell.method: self._competitors[cell.method] for cell in cells}
