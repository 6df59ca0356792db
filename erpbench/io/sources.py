"""What users hand over, sorted into subjects with names of their own."""

import os
import re
from collections import Counter
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import numpy as np
import pandas as pd

from ..core.errors import InputError
from ..core.recording import Recording
from ..core.trials import Trials
from . import bids
from .files import Fields, data_files, expand, is_pattern, match_pattern, stem
from .options import ReadOptions
from .output import file_hash

if TYPE_CHECKING:
    import mne

Source: TypeAlias = Union[
    str,
    os.PathLike[str],
    pd.DataFrame,
    Trials,
    Recording,
    "mne.io.BaseRaw",
    "mne.BaseEpochs",
    "mne.Evoked",
    Sequence["mne.Evoked"],
]
Sources: TypeAlias = Source | Sequence[Source] | Mapping[str, Source]
_SAME_NAME = "files that differ only in their ending count as different people: give one for each"


@dataclass(frozen=True)
class Entry:
    """The files or objects that make one subject, or one table of subjects.

    ``named`` is true if the user chose the name, which then overrules a table's own.
    ``fields`` has, by file, what its name says of its trials: a session, or a pattern's fields.
    """

    name: str
    parts: tuple[Any, ...]
    named: bool = False
    notes: tuple[str, ...] = ()
    fields: Mapping[Path, Fields] = field(default_factory=dict)


@dataclass(frozen=True)
class Listing:
    """A study's sources, listed once. The readers take it in place of the sources."""

    entries: list[Entry]

    @property
    def files(self) -> list[Path]:
        """The recordings, in reading order."""
        return [part for entry in self.entries for part in entry.parts if isinstance(part, Path)]

    def hashes(self, *tables: object, only: Container[str] | None = None) -> list[dict[str, str]]:
        """Describe the files for a manifest, by name and content and never by folder.

        Those of ``tables`` that are paths are added. ``only`` names the recordings that were used.
        """
        used = (path for path in self.files if only is None or path.name in only)
        files = [file for path in used for file in data_files(path)]
        files += [Path(table) for table in tables if isinstance(table, str | os.PathLike)]
        return [{"name": file.name, "sha256": file_hash(file)} for file in dict.fromkeys(files)]

    @property
    def further_sessions(self) -> dict[str, str]:
        """The subjects that are one BIDS participant: each later name, with the first."""
        first: dict[Path, str] = {}
        found = {}
        for entry in self.entries:
            part = entry.parts[0]
            person = bids.person(part) if isinstance(part, Path) else None
            if person is not None and first.setdefault(person, entry.name) != entry.name:
                found[entry.name] = first[person]
        return found

    @property
    def session_notes(self) -> list[str]:
        """What became of a person's sessions, and a warning if anyone still counts twice."""
        sessions = [{f.get("session") for f in entry.fields.values()} for entry in self.entries]
        joined = sum(len(own) > 1 for own in sessions)
        notes = []
        if joined:
            notes.append(
                f"The sessions of {joined} participant{'s' if joined > 1 else ''} were joined, so "
                "that each person counts once; the trials' column session tells them apart"
            )
        if further := self.further_sessions:
            name, first = next(iter(further.items()))
            notes.append(
                f"{first} and {name} are one person, but count as two subjects, which makes tests "
                "over subjects too confident; join them with a pattern that has {subject}"
            )
        return notes


def list_sources(sources: Sources | Listing, options: ReadOptions) -> Listing:
    """Check that every source exists and name its subject, without reading any signal."""
    if isinstance(sources, Listing):
        return sources
    if isinstance(sources, Mapping):
        entries = [e for key, value in sources.items() for e in _named(str(key), value, options)]
    else:
        entries = _unnamed(_as_list(sources), options)
    if not entries and options.task and sources:
        raise InputError(f"none of the files is of the task {options.task!r}. Check --task.")
    if not entries:
        raise InputError("no recordings were given. Give at least one file, folder or object.")
    listing = Listing(entries)
    seen = Counter(file.parent.resolve() / file.name for file in listing.files)
    if twice := [file for file, count in seen.items() if count > 1]:
        raise InputError(f"{twice[0].name} is given twice. Give each recording once.")
    return listing


def _as_list(sources: Any) -> list[Any]:
    several = isinstance(sources, list | tuple) and not _are_averages(sources)
    return list(sources) if several else [sources]


def _are_averages(source: Any) -> bool:
    is_list = isinstance(source, list | tuple) and len(source) > 0
    return is_list and all(_is_mne(evoked, "Evoked") for evoked in source)


def _is_mne(source: Any, *kinds: str) -> bool:
    """Tell MNE's objects without importing it."""
    bases = type(source).__mro__
    return any(base.__name__ in kinds and base.__module__.startswith("mne.") for base in bases)


def _named(name: str, value: Any, options: ReadOptions) -> list[Entry]:
    """A key names one subject, whose runs may be listed, or is put before the names in a folder."""
    sources = _as_list(value)
    entries = _unnamed(sources, options)
    if len(entries) > len(sources):
        return [replace(entry, name=f"{name}_{entry.name}", named=True) for entry in entries]
    if not entries:
        raise InputError(f"subject {name} has no recordings. Give one, or leave the subject out.")
    return [replace(reduce(_joined, entries), name=name, named=True)]


def _joined(first: Entry, second: Entry) -> Entry:
    return replace(
        first,
        parts=first.parts + second.parts,
        notes=tuple(note for note in first.notes + second.notes if note != _SAME_NAME),
        fields={**first.fields, **second.fields},
    )


def _unnamed(sources: list[Any], options: ReadOptions) -> list[Entry]:
    subjects: dict[Any, Entry] = {}
    for number, source in enumerate(sources, start=1):
        if isinstance(source, str | os.PathLike):
            for key, entry in _in_path(Path(source).expanduser(), options):
                subjects[key] = _joined(subjects[key], entry) if key in subjects else entry
        else:
            _check_object(source)
            name = source.subject if isinstance(source, Recording) else f"subject{number:02}"
            subjects[number] = Entry(name, (source,))
    return _tell_apart([_without_session(entry) for entry in subjects.values()])


def _without_session(entry: Entry) -> Entry:
    """A subject that is named after a file loses that file's session, if it has several."""
    several = len(entry.parts) > 1 and not entry.named
    return replace(entry, name=re.sub(r"_ses-[A-Za-z0-9+]+", "", entry.name)) if several else entry


def _in_path(path: Path, options: ReadOptions) -> Iterator[tuple[Any, Entry]]:
    """Yield an entry for each file, with a key that the files of one subject share."""
    if is_pattern(path):
        for place, fields in match_pattern(path).items():
            name = fields.pop("subject")
            files, notes = expand(place, options.task)
            yield name, Entry(name, tuple(files), True, tuple(notes), dict.fromkeys(files, fields))
        return
    files, notes = expand(path, options.task)
    for file in files:
        pairs, session = bids.entities(file), bids.session(file)
        if pairs and options.task not in (None, pairs.get("task", options.task)):
            continue
        name = f"sub-{pairs['sub']}" if pairs else stem(file)
        shared = re.sub(r"_(run|split)-[^_]+", "", file.name) if pairs else file.name
        key = str(file.absolute().with_name(shared))
        if session is not None and options.join_sessions:
            key = re.sub(rf"[_/\\]ses-{re.escape(session)}(?![A-Za-z0-9])", "", key)
        said = {} if session is None else {file: {"session": session}}
        yield Path(key), Entry(name, (file,), notes=tuple(notes), fields=said)
        notes = []


def _check_object(source: Any) -> None:
    if isinstance(source, pd.DataFrame | Trials | Recording) or _are_averages(source):
        return
    if isinstance(source, np.ndarray):
        raise InputError(
            "an array has no units, times or channel names. State them with erpbench.from_array."
        )
    if not _is_mne(source, "BaseRaw", "BaseEpochs", "Evoked"):
        raise InputError(
            f"cannot read an object of type {type(source).__name__}. Give a path, a DataFrame, "
            "MNE's Raw, Epochs or Evoked, or the result of erpbench.from_array."
        )


def _tell_apart(entries: list[Entry]) -> list[Entry]:
    """Lengthen names that clash by whatever differs: BIDS entities, folders, endings or place."""
    result = []
    for entry in entries:
        # Results are saved under these names, and some file systems ignore letter case.
        rivals = [other for other in entries if other.name.casefold() == entry.name.casefold()]
        paths = [rival.parts[0] for rival in rivals]
        name, notes = entry.name, entry.notes
        if len(rivals) > 1 and all(isinstance(path, Path) for path in paths):
            name = _longer_name(name, entry.parts[0], paths)
            if len({path.parent for path in paths}) == 1 and not bids.entities(paths[0]):
                notes += (_SAME_NAME,)
        result.append(replace(entry, name=name, notes=notes))
    counts = Counter(entry.name.casefold() for entry in result)
    for index, entry in enumerate(result):
        if counts[entry.name.casefold()] > 1:
            result[index] = replace(entry, name=f"{entry.name}_{index + 1}")
    return result


def _longer_name(name: str, path: Path, rivals: list[Path]) -> str:
    differing = [
        f"{key}-{value}"
        for key, value in bids.entities(path).items()
        if key != "run" and any(bids.entities(rival).get(key) != value for rival in rivals)
    ]
    if differing:
        return "_".join([name, *differing])
    folders = [rival.parent.resolve().parts for rival in rivals]
    own = [part for part in path.parent.resolve().parts if any(part not in f for f in folders)]
    if sum(rival.parent == path.parent for rival in rivals) > 1:
        name = path.name.replace(".", "_")
    return "_".join([*own, name])
