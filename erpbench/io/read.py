"""Sources in, one subject at a time out."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ..core.errors import InputError
from ..core.recording import Recording
from .channels import keep_eeg
from .columns import named_column
from .continuous import Continuous, clean, cut
from .epoched import select
from .events import as_label
from .formats import load
from .marks import are_events
from .names import holding, is_among, is_code, is_response, tags, whole_labels
from .options import ReadOptions
from .patterns import Fields
from .rejection import forget_unwanted, rejected_trials, stacked
from .runs import join_continuous, join_recordings
from .seen import Seen, without_effect
from .sources import Entry, Listing, Sources, list_sources
from .stored import LABEL, NO_CONDITION, Stored
from .times import downsampled
from .triggers import masked

_Result = TypeVar("_Result", Recording, Continuous)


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


def _to_recording(stored: Stored, source: Any, subject: str, options: ReadOptions) -> Recording:
    if stored.times_ms is None:
        return cut(clean(keep_eeg(stored, options), subject, options), options)
    if not isinstance(source, Recording):
        return select(keep_eeg(stored, options), subject, options)
    # It has been read before, so it is in µV and knows its own past.
    stored = replace(stored, baseline_ms=source.history.baseline_ms, averaged=source.averaged)
    new = select(keep_eeg(stored, options.model_copy(update={"units": None})), subject, options)
    own, done = source.history, new.history
    history = replace(
        own,
        filters=(*own.filters, *done.filters),
        filter_sfreq_hz=own.filter_sfreq_hz if own.filters else done.filter_sfreq_hz,
        average_reference=done.average_reference,
        baseline_ms=done.baseline_ms,
    )
    told = [note for note in new.notes if not note.startswith("values in")]
    past = [note for note in source.notes if not note.startswith("already in epochs")]
    return replace(
        new,
        history=history,
        files=source.files,
        notes=tuple(dict.fromkeys([*past, *told])),
        dropped=dict(Counter(source.dropped) + Counter(new.dropped)),
        rejected=stacked([rejected_trials(source), rejected_trials(new)]).sort_index(),
        bad_channels=(*source.bad_channels, *new.bad_channels),
    )


def _to_continuous(stored: Stored, source: Any, subject: str, options: ReadOptions) -> Continuous:
    if stored.times_ms is not None:
        raise InputError(
            f"{stored.where} is already cut into epochs. Give the continuous recording instead."
        )
    return downsampled(clean(keep_eeg(stored, options), subject, options), options.resample_hz)


def _read(
    entries: list[Entry],
    options: ReadOptions,
    convert: Callable[[Stored, Any, str, ReadOptions], _Result],
    join: Callable[[Sequence[_Result]], _Result],
) -> Iterator[_Result]:
    seen, exact = Seen(), _Exact(entries, options)
    origins: dict[str, str] = {}
    for entry in entries:
        runs: list[_Result] = []
        for part in entry.parts:
            for name, stored in _subjects(entry, part, options):
                if not runs and name in origins:
                    raise InputError(
                        f"subject {name} is in both {origins[name]} and {stored.where}. Join a "
                        "subject's files with a pattern such as '{subject}_{run}.csv', or give "
                        "different people different names."
                    )
                origins[name] = stored.where
                seen.add(stored)
                runs.append(_converted(convert, stored, part, name, exact.options_for(stored)))
                del stored  # The signal as stored can be far larger than its epochs.
                if len(entry.parts) == 1:
                    yield runs.pop()
        if runs:
            yield join(runs)
    seen.check(options, next(iter(origins.values())) if len(origins) == 1 else "")


def _converted(
    convert: Callable[[Stored, Any, str, ReadOptions], _Result],
    stored: Stored,
    part: Any,
    name: str,
    options: ReadOptions,
) -> _Result:
    run: _Result = convert(stored, part, name, options)
    return replace(run, notes=(*run.notes, *without_effect(stored, part, run, options)))


def _subjects(entry: Entry, part: Any, options: ReadOptions) -> Iterator[tuple[str, Stored]]:
    """Yield each subject of a source with its name."""
    subjects = load(part, entry.name, options)
    head = list(islice(subjects, 2))
    several = len(head) > 1
    if several and len(entry.parts) > 1:
        raise InputError(
            f"subject {entry.name}: one of its runs is a table of several subjects. "
            "Give that table on its own."
        )
    for stored in chain((head.pop(0) for _ in range(len(head))), subjects):
        name = stored.subject or entry.name
        if entry.named:
            name = f"{entry.name}_{name}" if several else entry.name
        fields = entry.fields.get(part, {}) if isinstance(part, Path) else {}
        stored = _relabelled(stored, fields, options)
        yield name, replace(stored, notes=(*entry.notes, *stored.notes))


def _relabelled(stored: Stored, fields: Fields, options: ReadOptions) -> Stored:
    """Add what the file's name says to its events, and label them as the options ask."""
    if not (fields or options.condition_column):
        return masked(stored, options.trigger_mask)
    events, continuous = stored.events, stored.times_ms is None
    own = {name: f"source_{name}" for name in fields if name in events}
    stored = masked(
        replace(stored, events=events.rename(columns=own).assign(**fields)), options.trigger_mask
    )
    events, labels = stored.events, stored.events[LABEL]
    # Responses and marks belong to no condition, and keep their names.
    other = np.zeros(len(labels), dtype=bool)
    if continuous:
        other = is_among(labels, options.response) | ~are_events(events, options)
    if options.condition_column:
        column = events[named_column(events.columns, options.condition_column, stored.where)]
        new = column.map(as_label).astype("str")
        labels = new.mask(other | ((new == "n/a") & continuous), labels)
    elif condition := fields.get("condition"):
        if not options.events and not continuous:
            labels = pd.Series(condition, labels.index, dtype="str")
        elif not options.events or any(
            tags(n, True) & tags(condition, True) for n in options.events
        ):
            other |= continuous & labels.map(is_response).to_numpy(dtype=bool)
            joined = {
                old: condition if old in (NO_CONDITION, condition) else f"{condition}/{old}"
                for old in labels[~other].unique()
            }
            parts = {
                new: (condition, old, *stored.aliases.get(old, ())) for old, new in joined.items()
            }
            stored = replace(stored, aliases={**stored.aliases, **parts})
            labels = labels.replace(joined)
    return replace(stored, events=events.assign(**{LABEL: labels}))


def _exact_names(stored: Stored, options: ReadOptions) -> set[str]:
    present = set(stored.events[LABEL].unique())
    return {n for n in options.events if not is_code(n) and whole_labels(n, present, stored)}


class _Exact:
    """The names that are whole labels anywhere in the study.

    A subject with No/Go trials alone must not have them taken for Go. So before a name is first
    matched as a tag, the other sources are searched for it, which reads them twice.
    """

    def __init__(self, entries: list[Entry], options: ReadOptions) -> None:
        self._options, self._names = options, set[str]()
        self._unseen = [(entry, part) for entry in entries for part in entry.parts]

    def options_for(self, stored: Stored) -> ReadOptions:
        options, present = self._options, stored.events[LABEL].unique()
        self._names |= _exact_names(stored, options)
        doubtful = {name for name in options.events if not is_code(name) and holding(name, present)}
        lone = len(self._unseen) == 1 and stored.subject is None
        while doubtful - self._names and self._unseen and not lone:
            with suppress(InputError):  # It will be raised when that source's turn comes.
                for _, other in _subjects(*self._unseen.pop(), options):
                    self._names |= _exact_names(other, options)
        return options.model_copy(update={"exact": tuple(self._names)})
