"""A study's subjects. Their EEG waits on disk, so that only one subject's is in memory."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.component import Component, check_component, check_window
from ..core.errors import InputError
from ..core.preprocessing import History
from ..core.recording import Recording
from ..core.trials import Subject, Trials, trial_faults
from ..engine.apply import Screened
from ..engine.progress import Tick, untold
from ..io import (
    Listing,
    ReadOptions,
    as_label,
    column_key,
    describe_steps,
    find_column,
    on_times,
    read_recordings,
    reject,
    rejected_trials,
    shared_times,
)
from ..study.channels import StudyChannels
from ..study.items import ItemTable
from .lateral import Sides

NAME = "_name"  # the name that a trial was asked for by, where a table gives it another condition
_ONE_CONDITION = {"no usable target trial", "no usable standard trial"}


class _Spool:
    """Trials whose EEG is in a file or, without one, in memory."""

    def __init__(self, trials: Trials, file: Path | None) -> None:
        self.file, self.times_ms = file, trials.times_ms
        self._data_uv = trials.data_uv if file is None else None
        # Two samples are the fewest that trials can have.
        short = trials.data_uv[..., :2].copy()
        self.labels = replace(trials, data_uv=short, times_ms=trials.times_ms[:2])
        if file is not None:
            np.save(file, trials.data_uv)

    def load(self) -> Trials:
        data_uv: Any = self._data_uv if self.file is None else np.load(self.file)
        return replace(self.labels, data_uv=data_uv, times_ms=self.times_ms)


@dataclass(frozen=True, eq=False)
class SpooledSubject:
    """One subject.

    Attributes
    ----------
    metadata, faults
        Every target trial, rejected ones too, and why it is not measured; empty if it is.
    flag
        Why the subject cannot be measured; empty if it can.
    summary
        A row that says what was read.
    matched, stand_ins
        As in a Recording.
    """

    name: str
    metadata: pd.DataFrame
    faults: Any
    flag: str
    averaged: bool
    history: History
    notes: tuple[str, ...]
    summary: dict[str, Any]
    matched: Mapping[tuple[str, str], int]
    stand_ins: tuple[str, ...]
    _conditions: tuple[_Spool, ...]  # the target's and, if there is one, the standard's

    @property
    def labels(self) -> list[pd.DataFrame]:
        """The metadata of the usable target trials and, if there are any, of the standards."""
        return [spool.labels.metadata for spool in self._conditions]

    @property
    def size(self) -> int:
        """The number of samples, over all trials and channels."""
        return sum(s.labels.data_uv[..., 0].size * len(s.times_ms) for s in self._conditions)

    def in_memory(self) -> "SpooledSubject":
        """Return a copy for a worker that cannot see our disk."""
        return replace(self, _conditions=tuple(_Spool(s.load(), None) for s in self._conditions))

    def load(self, pooled: bool = True) -> Subject:
        """Read the usable trials. Averages of several conditions are ``pooled`` into one."""
        subject = Subject(self.name, *(spool.load() for spool in self._conditions))
        return one_average(subject) if pooled and self.averaged else subject


def labels_of(metadata: pd.DataFrame, column: str) -> "pd.Series[Any]":
    """Return a column as text, so that 1, 1.0 and "1" are one level. Missing values stay so."""
    values = metadata[column] if column in metadata else pd.Series(np.nan, metadata.index)
    return values.astype(object).map(as_label, na_action="ignore").astype(object)


@dataclass(frozen=True, eq=False)
class Labelling:
    """Which trials to read, and what each belongs to. With no ``target`` named, all are targets."""

    target: Sequence[str]
    standard: Sequence[str]
    by: Sequence[str] = ()
    items: ItemTable | None = None
    sides: Sides | None = None

    def apply(self, recording: Recording, components: Sequence[Component]) -> Recording:
        trials, rejected = recording.trials, recording.rejected
        if rejected is not None:
            rejected = self._labelled(rejected, recording.subject, strict=False)
        trials = replace(trials, metadata=self._labelled(trials.metadata, recording.subject))
        recording = replace(recording, trials=trials, rejected=rejected)
        metadata, factors = trials.metadata, []
        reasons = np.full(len(trials), "", dtype=object)
        for name in self.by:
            column = name if name in metadata else find_column(metadata.columns, [column_key(name)])
            if column is not None:  # if no subject has it, the design says so
                factors.append(column)
                labels = labels_of(metadata, column)
                absent = labels.isna() | labels.isin(["", "n/a"])
                reasons[absent & metadata[NAME].isin(self.target)] = f"no value for {column}"
        if (reasons != "").any():
            recording = reject(recording, reasons)
        if self.sides is None:
            return recording
        is_target = recording.trials.metadata[NAME].isin(self.target).to_numpy()
        cells = [labels_of(recording.trials.metadata, column).to_numpy() for column in factors]
        measured = [name for component in components for name in component.channels]
        return self.sides.contra_minus_ipsi(recording, [is_target, *cells], measured)

    def _labelled(self, metadata: pd.DataFrame, subject: str, strict: bool = True) -> pd.DataFrame:
        metadata = metadata.assign(**{NAME: metadata["condition"]})
        if self.items is None or not len(metadata):
            return metadata
        try:
            return self.items.join(metadata, subject)
        except InputError:
            if strict:
                raise
            return metadata  # the few rejected trials may all lack a row


def read_subjects(
    listing: Listing,
    options: ReadOptions,
    labelling: Labelling,
    components: Sequence[Component],
    scratch: Path | None = None,
    tick: Tick = untold,
) -> list[SpooledSubject]:
    """Read the target and standard conditions, on shared channels and times.

    Without a ``scratch`` folder, all stay in memory.
    """
    component, total = components[0], len(listing.entries)
    recordings, spools = [], []
    options = options.model_copy(update={"components": tuple(components)})
    for index, recording in enumerate(read_recordings(listing, options)):
        if recording.trials.metadata.index.has_duplicates:
            raise InputError(
                f"{recording.where}: several trials have the same number. Give the metadata an "
                "index without repeats, as reset_index(drop=True) does."
            )
        tick(min(index + 1, total), total)  # One table can hold several subjects.
        recording = _without_dead_trials(labelling.apply(recording, components))
        if len(trials := recording.trials):
            check_window("window", component.window_ms, trials.times_ms, recording.where)
        spools.append(_Spool(trials, scratch and scratch / f"{index}.npy"))
        recordings.append(replace(recording, trials=spools[-1].labels))

    channels = StudyChannels(recordings, [c.channels for c in components], options.interpolate)
    grids = [
        spool.times_ms
        for spool, recording in zip(spools, recordings, strict=True)
        if len(channels.apply(recording).trials)
    ]
    times_ms = shared_times(grids or [spools[0].times_ms], options.resample_hz)
    for each in components:
        check_component(each, channels.names, times_ms, recordings[0].where)
    subjects = [
        _subject(recording, spools.pop(0), labelling, component, channels, times_ms)
        for recording in recordings
    ]
    flags = {spooled.flag for spooled in subjects}
    if all(flags) and flags >= _ONE_CONDITION:
        raise InputError(
            "no subject can be measured: each file is taken for a subject, and has either target "
            "or standard trials. Join a subject's files with a pattern such as "
            "'{subject}_{condition}.set'."
        )
    if all(flags):
        first = subjects[0]
        told = "; ".join(filter(None, [first.summary["dropped"], *first.notes]))
        raise InputError(
            f"no subject can be measured. {recordings[0].where}: {first.flag} ({told}). Check "
            "--target and --standard, leave out noisy channels with --exclude, or raise --reject."
        )
    return subjects


def _without_dead_trials(recording: Recording) -> Recording:
    """Empty a subject without any signal, who then has no say in the shared channels and times."""
    data = recording.trials.data_uv
    finite = np.isfinite(data).all(axis=(1, 2))
    flat = (data == data[..., :1]).all(axis=(1, 2))
    if not len(data) or (finite & ~flat).any():
        return recording
    return reject(recording, np.where(finite, "flat signal", "missing samples"))


def _subject(
    recording: Recording,
    spool: _Spool,
    labelling: Labelling,
    component: Component,
    channels: StudyChannels,
    times_ms: Floats,
) -> SpooledSubject:
    recording = channels.apply(replace(recording, trials=spool.load()))
    trials, notes = recording.trials, recording.notes
    trials = trials.take(np.argsort(trials.metadata.index, kind="stable"))
    rejected = rejected_trials(recording)
    wanted = labelling.target or [*trials.metadata[NAME], *rejected[NAME]]
    target = trials.take(trials.metadata[NAME].isin(wanted))
    standard = trials.take(trials.metadata[NAME].isin(labelling.standard))
    given = Subject(recording.subject, target, standard if labelling.standard else None)
    screened = Screened(given, component.channels)
    kept = conditions(screened.subject)
    if not screened.flag:
        moved = [on_times(replace(recording, trials=part), times_ms) for part in kept]
        kept, notes = [part.trials for part in moved], moved[0].notes
    files = spool.file, spool.file and spool.file.with_suffix(".standard.npy")

    reasons = [
        *Counter(recording.dropped).elements(),
        *screened.faults,
        *trial_faults(standard, component.channels),
    ]
    dropped = pd.Series([reason for reason in reasons if reason], dtype="str").value_counts()
    rejected = rejected[rejected[NAME].isin(wanted)]
    metadata = target.metadata
    if len(rejected):
        metadata = pd.concat([metadata, rejected.drop(columns="rejection")])
    faults = np.array([*screened.faults, *rejected["rejection"]], dtype=object)
    order = np.argsort(metadata.index, kind="stable")
    summary = {
        "subject": recording.subject,
        "n_target": len(kept[0]),
        "n_standard": sum(map(len, kept[1:])),
        "n_dropped": int(dropped.sum()),
        "dropped": ", ".join(f"{count} {reason}" for reason, count in dropped.items()),
        "flag": screened.flag,
        "files": ", ".join(recording.files),
        "notes": "; ".join(notes),
        "preprocessing": describe_steps(recording.steps),
    }
    return SpooledSubject(
        recording.subject,
        metadata.iloc[order],
        faults[order],
        screened.flag,
        recording.averaged,
        recording.history,
        notes,
        summary,
        recording.matched,
        recording.stand_ins,
        tuple(map(_Spool, kept, files)),
    )


def conditions(subject: Subject) -> list[Trials]:
    """Return the target trials and, if there are any, the standard trials."""
    return [trials for trials in (subject.target, subject.standard) if trials is not None]


def one_average(subject: Subject) -> Subject:
    """Pool the target averages, and the standard ones."""
    standard = subject.standard
    return Subject(subject.name, _pooled(subject.target), standard and _pooled(standard))


def _pooled(averages: Trials) -> Trials:
    """Pool the averages of several conditions, by their numbers of trials if those are known."""
    if len(averages) < 2:
        return averages
    weights = averages.metadata.get("n_averaged")
    first = averages.take([0])
    return replace(
        first,
        data_uv=np.average(averages.data_uv, axis=0, weights=weights)[None],
        metadata=first.metadata.assign(
            n_averaged=len(averages) if weights is None else sum(weights)
        ),
    )
