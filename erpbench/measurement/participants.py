"""The table that describes the participants."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..core.errors import InputError
from ..io import (
    MISSING,
    SUBJECT,
    as_label,
    check_spelling,
    column_key,
    find_column,
    named_column,
    numeric,
    read_table,
)

MAX_GROUPS = 12


@dataclass(frozen=True, eq=False)
class ParticipantTable:
    """Columns that are indexed by subject. ``score`` has the number correct and the total."""

    where: str
    covariates: pd.DataFrame
    groups: pd.DataFrame
    score: pd.DataFrame

    def matched(self, subjects: Sequence[str]) -> tuple["ParticipantTable", list[str]]:
        """Index the rows by the recordings' names. Also return a note on those without a row."""
        listed = list(self.covariates.index)
        counts = Counter(map(_key, listed)), Counter(map(_key, subjects))
        loose = {_key(n): n for n in listed if counts[0][_key(n)] == counts[1][_key(n)] == 1}
        exact = set(listed)
        rows = {name: name if name in exact else loose.get(_key(name)) for name in subjects}
        # A file of a BIDS participant has more in its name: sub-01_task-a.
        people = {name: name.partition("_")[0] for name in subjects if name.startswith("sub-")}
        rows |= {name: own for name, own in people.items() if not rows[name] and own in exact}
        found = {name: row for name, row in rows.items() if row is not None}
        if not found:
            raise InputError(
                f"{self.where} names none of the subjects. It has {', '.join(listed[:3])}, and the "
                f"recordings are {', '.join(subjects[:3])}. Give it the recordings' names."
            )

        def own(table: pd.DataFrame) -> pd.DataFrame:
            return table.loc[list(found.values())].set_axis(pd.Index(list(found), name="subject"))

        matched = replace(
            self, covariates=own(self.covariates), groups=own(self.groups), score=own(self.score)
        )
        for name, count in matched.groups.nunique().items():
            if not 2 <= count <= MAX_GROUPS:
                raise InputError(
                    f"{self.where}: these subjects have {count} distinct {name!r}, but --group "
                    f"compares 2 to {MAX_GROUPS}. Name another column; numbers suit --covariate."
                )
        unlisted = [name for name in subjects if name not in found]
        some = ", ".join(unlisted[:10]) + (", …" if unlisted[10:] else "")
        note = f"{self.where} has no row for {len(unlisted)} of the subjects: {some}."
        return matched, [note] if unlisted else []


def _key(name: str) -> str:
    """Return what ``sub-007``, ``007`` and ``7`` share."""
    return re.sub(r"^(sub-)?0*(?=.)", "", name.casefold())


def read_participants(
    source: str | PathLike[str] | pd.DataFrame,
    covariates: Sequence[str],
    groups: Sequence[str],
    score: Sequence[str],
) -> ParticipantTable:
    """Read and check the columns named. With none named, ``age`` and ``group`` are looked for."""
    if isinstance(source, pd.DataFrame):
        table, where = source.reset_index(drop=source.index.name in (None, *source)), "participants"
    else:
        table, where = read_table(Path(source), groups), Path(source).name
    table = table.rename(columns=str)
    table = table.mask(table.isin(["n/a", ""]))
    for name in groups:
        if column := find_column(table.columns, [column_key(name)]):
            table[column] = table[column].mask(table[column].isin(MISSING))
    subject = find_column(table.columns, (*SUBJECT, "id"))
    if subject is None:
        raise InputError(f"{where} has no column of subjects. Call one subject or participant_id.")
    table = table[table[subject].notna()]
    names = pd.Index(table.pop(subject).map(as_label), dtype="str")
    if names.has_duplicates:
        raise InputError(f"{where} lists {names[names.duplicated()][0]} twice. Keep one row each.")
    table = table.set_axis(names)

    if not (covariates or groups or score):
        covariates = ["age"] if find_column(table.columns, ["age"]) else []
        groups = ["group"] if find_column(table.columns, ["group"]) else []
        if not (covariates or groups):
            raise InputError(
                f"{where}: say which of its columns to use, with --covariate, --group or --score. "
                f"It has {', '.join(table.columns) or 'no other'}."
            )

    def columns(wanted: Sequence[str], convert: Any) -> pd.DataFrame:
        found = [named_column(table.columns, name, where) for name in wanted]
        return pd.DataFrame({name: convert(table[name]) for name in found}, index=names)

    def numbers(column: "pd.Series[Any]") -> "pd.Series[float]":
        return numeric(column, where).astype(float).replace([np.inf, -np.inf], np.nan)

    counts = columns(score, numbers)
    if score:
        _check_score(counts, where)
    labels = columns(groups, lambda column: column.astype(object).map(as_label, na_action="ignore"))
    for heading, own in labels.items():
        check_spelling(own.dropna(), str(heading), where)
    return ParticipantTable(where, columns(covariates, numbers), labels, counts)


def _check_score(score: pd.DataFrame, where: str) -> None:
    if score.shape[1] != 2:
        raise InputError("--score takes two columns: the number correct, and the number asked.")
    complete = score.dropna()
    correct, total = complete.to_numpy().T
    wrong = (correct < 0) | (correct > total) | (total < 1) | (correct % 1 != 0) | (total % 1 != 0)
    if wrong.any():
        at = wrong.argmax()
        raise InputError(
            f"{where}: {complete.index[at]} has {correct[at]:g} correct of {total[at]:g}. "
            "--score takes two columns of counts: the number correct, and the number asked."
        )
