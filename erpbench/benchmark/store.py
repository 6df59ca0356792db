"""A run's finished cells and trained weights, as they lie in its cache."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from ..engine.cache import Cache, pack, unpack


@dataclass(frozen=True)
class CellTime:
    """CPU seconds, and the number of target trials that they were spent on."""

    fit_s: float = 0.0
    estimate_s: float = 0.0
    n_trials: int = 0


def pack_cell(tables: Mapping[str, pd.DataFrame], timing: CellTime) -> bytes:
    """Keep the tables as Arrow streams, which are parsed only when they are asked for."""
    files = {name: _stream(table) for name, table in tables.items()}
    columns = {name: list(table.columns) for name, table in tables.items()}
    return pack({"files": files, "columns": columns, "timing": timing})


def joined_tables(components: Sequence[Mapping[str, pd.DataFrame]]) -> dict[str, pd.DataFrame]:
    """Put each component's tables side by side in one cell. ``Store.components`` parts them."""
    return {
        f"{index}-{name}": table
        for index, tables in enumerate(components)
        for name, table in tables.items()
    }


class Store(Cache):
    """The cells of the run in a folder, and the ``models`` that were trained for them."""

    def __init__(self, run: Path) -> None:
        super().__init__(run / "cache" / "cells")
        self.models = Cache(run / "cache" / "models")

    def has(self, key: str) -> bool:
        return self.get(key) is not None

    def tables(self, key: str) -> dict[str, pd.DataFrame]:
        return {name: _table(file) for name, file in self._cell(key)["files"].items()}

    def components(self, key: str, names: Sequence[str]) -> dict[str, dict[str, pd.DataFrame]]:
        """Return the tables of each of a cell's components, given their names in order."""
        found: dict[str, dict[str, pd.DataFrame]] = {name: {} for name in names}
        for path, table in self.tables(key).items():
            index, _, name = path.partition("-")
            found[names[int(index)]][name] = table
        return found

    def columns(self, key: str) -> dict[str, list[str]]:
        """Return the column names of each table."""
        return self._cell(key)["columns"]

    def timing(self, key: str) -> CellTime:
        return self._cell(key)["timing"]

    def _cell(self, key: str) -> Any:
        if (content := self.get(key)) is None:
            raise OSError(f"{self.folder} lost a cell while the run was going. Run it again.")
        return unpack(content, [CellTime])


def _stream(table: pd.DataFrame) -> NDArray[np.uint8]:
    arrow = pa.Table.from_pandas(table, preserve_index=False, nthreads=1)
    options = pa.ipc.IpcWriteOptions(compression="zstd", use_threads=False)
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, arrow.schema, options=options) as writer:
        writer.write_table(arrow)
    return np.frombuffer(sink.getvalue(), np.uint8)


def _table(stream: NDArray[np.uint8]) -> pd.DataFrame:
    options = pa.ipc.IpcReadOptions(use_threads=False)
    arrow = pa.ipc.open_stream(stream.tobytes(), options=options).read_all()
    return arrow.to_pandas(use_threads=False, ignore_metadata=True)
