"""Sources in, one subject at a time out."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ..core.errors import InputError
from ..core.recording import Recording
from ..core.trials import Trials
from .arrays import from_trials
from .bids import apply_sidecars
from .columns import MAYBE_SUBJECT, column_key, maybe_subject, subject_column
from .formats import is_table, read_object, read_signal
from .labels import as_label, natural_order
from .options import ReadOptions
from .pipeline.accounts import forget_unwanted
from .pipeline.common import join_continuous, join_recordings
from .pipeline.continuous import Continuous, downsampled, to_continuous
from .pipeline.events import settle_events
from .pipeline.trials import to_recording
from .seen import Seen, without_effect
from .sources import Entry, Listing, Sources, list_sources
from .stored import TRIAL, Stored
from .tables.subjects import from_table
from .tables.text import read_table, tidy

_Result = TypeVar("_Result", bound=Recording | Continuous)


def read_recordings(
    sources: Sources | Listing, options: ReadOptions | None = None
) -> Iterator[Recording]:
    """Read trials, one subject at a time.

    Missing and unknown files are refused at once. An event or channel name that no recording
    has is refused after the last one, since any single subject may lack it.
    """
    options = options or ReadOptions()
    entries = list_sources(sources, options).entries
    return map(forget_unwanted, _read(entries, options, _to_recording, join_recordings))


def read_continuous(
    sources: Sources | Listing, options: ReadOptions | None = None
) -> Iterator[Continuous]:
    """Read filtered and referenced continuous data with its events, one subject at a time."""
    options = options or ReadOptions()
    return _read(list_sources(sources, options).entries, options, _to_continuous, join_continuous)


def _to_recording(stored: Stored, source: Any, options: ReadOptions) -> Recording:
    if not isinstance(source, Recording):
        return to_recording(stored, options)
    # from_array has turned it into µV, and left out the channels without values.
    stored = replace(stored, baseline_ms=source.history.baseline_ms)
    new = to_recording(stored, options.model_copy(update={"units": None}))
    past = [note for note in source.notes if not note.startswith("already in epochs")]
    told = [note for note in new.notes if not note.startswith("values in")]
    notes = tuple(dict.fromkeys([*past, *told]))
    return replace(new, notes=notes, bad_channels=(*source.bad_channels, *new.bad_channels))


def _to_continuous(stored: Stored, source: Any, options: ReadOptions) -> Continuous:
    if not stored.continuous:
        raise InputError(
            f"{stored.where} is already cut into epochs. Give the continuous recording instead."
        )
    return downsampled(to_continuous(stored, options, overlap=True), options.resample_hz)


def _read(
    entries: list[Entry],
    options: ReadOptions,
    convert: Callable[[Stored, Any, ReadOptions], _Result],
    join: Callable[[Sequence[_Result]], _Result],
) -> Iterator[_Result]:
    loaders = [partial(_subjects, e, part, options) for e in entries for part in e.parts]
    seen = Seen(options, loaders)
    origins: dict[str, str] = {}
    for entry in entries:
        runs: list[_Result] = []
        for part in entry.parts:
            for stored in seen.next_source():
                name = stored.subject
                if name in origins and (not runs or len(entry.parts) == 1):
                    raise InputError(
                        f"subject {name} is in both {origins[name]} and {stored.where}. Join a "
                        "subject's files with a pattern such as '{subject}_{run}.csv', or give "
                        "different people different names."
                    )
                origins[name] = stored.where
                run = convert(stored, part, seen.options_for(stored))
                notes = (*run.notes, *without_effect(stored, part, run, options))
                runs.append(replace(run, notes=notes))
                del stored, run  # The signal as stored can be far larger than its epochs.
        runs = [join(runs)] if len(entry.parts) > 1 and len(runs) > 1 else runs
        while runs:
            yield runs.pop(0)
    seen.check(next(iter(origins.values())) if len(origins) == 1 else "")


def _subjects(entry: Entry, part: Any, options: ReadOptions) -> list[Stored]:
    """Return each subject of a source, named and with its events settled."""
    found, subjects = list(_load(part, entry.name, options)), []
    if len(found) > 1 and len(entry.parts) > 1:
        raise InputError(
            f"subject {entry.name}: one of its runs is a table of several subjects. "
            "Give that table on its own."
        )
    fields = entry.fields.get(part, {}) if isinstance(part, Path) else {}
    files = (part.name,) if isinstance(part, Path) else ()
    for stored in found:
        name = stored.subject or entry.name
        if entry.named:
            name = f"{entry.name}_{name}" if len(found) > 1 else entry.name
        named = replace(stored, subject=name, files=files, notes=(*entry.notes, *stored.notes))
        subjects.append(settle_events(named, fields, options))
    return subjects


def _load(source: Any, name: str, options: ReadOptions) -> Iterable[Stored]:
    """Return the subjects of one file or object."""
    labels = [column for column in (options.condition_column, options.subject_column) if column]
    if isinstance(source, pd.DataFrame):
        return from_table(tidy(source, "the table", labels=labels), "the table", options)
    if isinstance(source, Path) and is_table(source):
        return from_table(read_table(source, labels), source.name, options)
    if isinstance(source, Path):
        stored = apply_sidecars(read_signal(source), source, options)
    elif isinstance(source, Trials | Recording):
        stored = from_trials(source if isinstance(source, Trials) else source.trials, name)
    else:
        stored = read_object(source, name)
    return [stored] if stored.continuous else _by_subject(stored, options)


def _by_subject(stored: Stored, options: ReadOptions) -> Iterator[Stored]:
    """Epochs may have been joined over people, whom a column of their metadata tells apart."""
    events = stored.events
    column = subject_column(events.columns, options, stored.where)
    if not options.subject_column:
        for name in events.columns:
            # An ID may as well be an item's, but items do not come in one block each.
            likely = MAYBE_SUBJECT.fullmatch(column_key(name)) and _in_blocks(events[name])
            if (name == column or likely) and events[name].nunique() > 1:
                raise maybe_subject(events[name], stored.where)
    if column is None or not options.subject_column:
        yield stored
        return
    people, markers = stored.events[column].map(as_label).to_numpy(), stored.markers
    for person in sorted({*people}, key=natural_order):
        rows = np.flatnonzero(people == person)
        if stored.markers is not None:
            markers = stored.markers[stored.markers[TRIAL].isin(rows)]
            markers = markers.assign(**{TRIAL: np.searchsorted(rows, markers[TRIAL])})
        data, events = stored.data[rows], stored.events.iloc[rows].drop(columns=column)
        yield replace(stored, data=data, events=events, markers=markers, subject=person)


def _in_blocks(column: "pd.Series[Any]") -> bool:
    codes, values = pd.factorize(column)
    return len(values) < len(codes) and bool(np.all(np.diff(codes) >= 0))
