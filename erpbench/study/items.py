"""A study's items: the table of their properties, and which item each trial shows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.types import is_numeric_dtype

from ..core.errors import InputError
from ..formula.design import MAX_CODES
from ..io import (
    CONDITION,
    ITEM,
    NO_CONDITION,
    SUBJECT,
    TRIAL_NUMBER,
    as_label,
    column_key,
    find_column,
    matching,
    named_column,
    read_table,
)

_EVENT = ("event", "code", "eventcode", "trigger", "marker", "bin")
_KEYS = {"subject": SUBJECT, "item": ITEM, "condition": CONDITION}


@dataclass(frozen=True, eq=False)
class ItemTable:
    """Properties of items, and the columns ``on`` which its rows are matched to trials."""

    table: pd.DataFrame
    where: str
    on: Sequence[str]

    def join(self, metadata: pd.DataFrame, subject: str) -> pd.DataFrame:
        """Add the table's columns to a subject's trials. A trial with no row gets empty values.

        Rows are matched by the columns ``on``, or else by whichever of subject, item and condition
        the table has. Trials that came without a condition take the table's.
        """
        items, where = self.table, self.where
        if items.columns.has_duplicates:
            twice = items.columns[items.columns.duplicated()][0]
            raise InputError(f"{where} has two columns named {twice!r}. Rename or remove one.")
        condition = find_column(items.columns, CONDITION)
        if condition and (metadata["condition"] == NO_CONDITION).all():
            metadata = metadata.drop(columns="condition")
            # As text, or conditions numbered 1, 2 and 3 would be fitted as a slope.
            items = items.assign(condition=items[condition].map(as_label, na_action="ignore"))
        trials = metadata.assign(subject=subject)
        keys = self._keys(trials, items, subject)
        values = items.drop(columns=list(keys.values()))
        if clash := [name for name in values if name in metadata]:
            raise InputError(
                f"{where} and the trials both have a column {clash[0]!r}. "
                "Rename one, or match rows by it with --on."
            )
        known = items[list(keys.values())].notna().all(axis=1)
        values = values[known].set_axis(_labels(items.loc[known, list(keys.values())]))
        if values.index.has_duplicates:
            raise InputError(
                f"{where} has several rows for {values.index[values.index.duplicated()][0]} "
                f"({', '.join(keys.values())}). Keep one, or name more columns with --on."
            )
        wanted = _labels(trials[list(keys)])
        if len(wanted) and not wanted.isin(values.index).any():
            raise InputError(
                f"{where} has no row for any trial of subject {subject}, such as {wanted[0]} "
                f"({', '.join(keys)}). Spell the values alike in both."
            )
        return pd.concat([metadata, values.reindex(wanted).set_axis(metadata.index)], axis=1)

    def _keys(self, trials: pd.DataFrame, items: pd.DataFrame, subject: str) -> dict[str, str]:
        """Return the trials' columns by which rows are matched, each with the table's."""
        keys = {}
        for name in self.on:
            own = named_column(trials.columns, name, f"subject {subject}")
            keys[own] = named_column(items.columns, name, self.where)
        if not self.on:
            keys = {own: key for own in _KEYS if (key := find_column(items.columns, _KEYS[own]))}
            if "condition" not in trials:
                keys.pop("condition", None)
        if not keys or any(own not in trials for own in keys):
            raise InputError(
                f"{self.where} and the trials of subject {subject} have no item or condition "
                "column in common. Name the columns that match them with --on."
            )
        return keys


@dataclass(frozen=True, eq=False)
class FactorTable(ItemTable):
    """A table that may also describe event codes. ``event`` is its column of them."""

    event: str | None

    @classmethod
    def of(cls, items: ItemTable) -> "FactorTable":
        table, where, on = items.table, items.where, items.on
        named = [named_column(table.columns, name, where) for name in on]
        event = find_column(named or table.columns, _EVENT)
        # Levels keep the order in which the table first names them.
        words = [c for c in table if not is_numeric_dtype(table[c]) and c != event]
        ordered = {str(c): pd.Categorical(table[c], table[c].dropna().unique()) for c in words}
        return cls(table.assign(**ordered), where, on or ([event] if event else []), event)

    def join(self, metadata: pd.DataFrame, subject: str) -> pd.DataFrame:
        table = self.table
        if self.event is not None and self.event not in metadata:
            names = metadata["condition"]
            codes = [as_label(code) for code in table[self.event].dropna()]
            found = {name: min(matching(name, codes), default=name) for name in names.unique()}
            metadata = metadata.assign(**{self.event: names.map(found)})
        if self.event is None or "condition" not in table or "condition" in self.on:
            return super().join(metadata, subject)
        # The table says what condition each code is.
        table = table.rename(columns={"condition": "_condition"})
        joined = ItemTable(table, self.where, self.on).join(metadata, subject)
        return joined.assign(condition=joined.pop("_condition"))


def read_items(source: object, on: Sequence[str]) -> ItemTable | None:
    """Read what was given as ``--items``, if anything was."""
    if isinstance(source, pd.DataFrame):
        return ItemTable(source.rename(columns=str), "the item table", on)
    if isinstance(source, str | PathLike):
        return ItemTable(read_table(Path(source)), Path(source).name, on)
    if source is not None:
        raise InputError(f"items is a {type(source).__name__}. Give a file or a DataFrame.")
    if on:
        raise InputError("--on matches trials to a table of --items. Give one.")
    return None


def item_columns(tables: Sequence[pd.DataFrame], named: str | None, on: Sequence[str]) -> list[str]:
    """Find the item: as ``(1 | named)`` has it, else as ``--on`` does, else in an item column."""
    columns = list(dict.fromkeys(str(name) for table in tables for name in table))
    if named and (found := find_column(columns, [column_key(named)])):
        return [found]
    keys = [column_key(name) for name in on]
    # Rows that are matched by subject and trial describe trials, and not items.
    other = [*SUBJECT, *CONDITION]
    if set(keys) & set(SUBJECT):
        other += TRIAL_NUMBER
    matched = [name for key in keys if key not in other and (name := find_column(columns, [key]))]
    item = find_column(columns, ITEM)
    # In ERPLAB's event lists, which have a column bepoch, item is the event's running number.
    own = [item] if item and not (item == "item" and "bepoch" in columns) else []
    are_few = matched and len(pd.concat(tables)[matched].drop_duplicates()) <= MAX_CODES
    if are_few and (own or find_column(matched, _EVENT)):
        return own  # a table of lists, blocks or the codes of conditions
    if named and not (matched or own):
        raise InputError(
            f"the formula has (1 | {named}), but the trials have no such column: they have "
            f"{', '.join(columns)}. Add it to their metadata, or drop the term."
        )
    return matched or own


def item_codes(tables: Sequence[pd.DataFrame], columns: Sequence[str]) -> NDArray[np.intp] | None:
    """Number the item of each trial, so that 7, 7.0 and "7" are one item."""
    if not columns:
        return None
    keys = pd.concat([table.reindex(columns=list(columns)) for table in tables])
    return label_codes(_labels(keys).where(keys.notna().all(axis=1).to_numpy()))


def label_codes(labels: Any) -> NDArray[np.intp]:
    """Number labels from 0. Each missing one gets a number of its own."""
    codes = pd.factorize(pd.Series(labels, dtype=object))[0].astype(np.intp)
    missing = codes < 0
    codes[missing] = codes.max(initial=-1) + 1 + np.arange(missing.sum())
    return codes


def unknown_item_notes(table: pd.DataFrame, rows: Sequence[NDArray[np.intp]]) -> Iterator[str]:
    """Point out predictors whose many values recur in most subjects, as those of items do."""
    if len(rows) < 3:
        return
    for name, column in table.items():
        if is_numeric_dtype(column) and column.nunique() > MAX_CODES:
            values = column.to_numpy(dtype=float)
            owned = sum(len(np.unique(values[own])) for own in rows)
            if owned > max(0.4 * len(rows), 2) * column.nunique():
                yield (
                    f"subjects share the values of {name}; if it describes items, add a column "
                    "named item, since a test over subjects alone finds too many effects"
                )


def _labels(keys: pd.DataFrame) -> pd.Index:
    """Return each row as text, so that 7, 7.0 and "7" match."""
    return pd.Index([repr(list(map(as_label, row))) for row in keys.itertuples(index=False)])
