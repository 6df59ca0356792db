"""The reader for each kind of source."""

import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ..core.errors import InputError, describe
from ..core.recording import Recording
from ..core.trials import Trials
from .bids import apply_sidecars
from .brainvision import read_brainvision
from .cells import tidy
from .columns import CONDITION, find_column
from .edf import read_edf
from .eeglab import read_eeglab, restore_events
from .erplab import read_erp, read_erpss
from .events import as_label
from .fieldtrip import read_fieldtrip
from .files import extension, is_table
from .mne_objects import from_epochs, from_evokeds, from_raw
from .options import ReadOptions
from .stored import LABEL, NO_CONDITION, Stored
from .tables import from_table
from .text import read_table
from .vendors import SUFFIXES, read_vendor

MAX_FILE_BYTES = 16 * 2**30
# Those of MNE's warnings that say something was lost.
_LOSSES = re.compile(r"Number of records|Omitted \d+ annotation|Invalid tag")


def load(source: Any, name: str, options: ReadOptions) -> Iterator[Stored]:
    """Yield the subjects of one file or object; only a table holds more than one."""
    labels = [options.condition_column] if options.condition_column else []
    if isinstance(source, pd.DataFrame):
        yield from from_table(tidy(source, "the table", labels=labels), "the table", options)
    elif isinstance(source, Path) and is_table(source):
        for stored in from_table(read_table(source, labels), source.name, options):
            yield replace(stored, files=(source.name,))
    elif isinstance(source, Path):
        stored = apply_sidecars(_read_signal(source, options), source, options)
        yield replace(stored, files=(source.name,))
    elif isinstance(source, Trials):
        yield from_trials(source, name)
    elif isinstance(source, Recording):
        yield from_trials(source.trials, name)
    else:
        yield _from_mne(source, name, options)


def from_trials(trials: Trials, where: str) -> Stored:
    """Take trials that are already in memory."""
    events = trials.metadata.rename(columns=str)
    column = find_column(events.columns, CONDITION)
    labels = events[column].map(as_label).astype("str") if column else NO_CONDITION
    return Stored(
        where=where,
        data=trials.data_uv,
        units="uV",
        channels=trials.channels,
        sfreq_hz=trials.sfreq_hz,
        times_ms=trials.times_ms,
        events=events.assign(**{LABEL: labels}),
        positions=trials.recorded_positions,
    )


def _from_mne(source: Any, where: str, options: ReadOptions) -> Stored:
    import mne

    with mne.use_log_level("error"):
        if isinstance(source, mne.io.BaseRaw):
            return from_raw(source, where, options)
        if isinstance(source, mne.BaseEpochs):
            stored = from_epochs(source, where, options)
            from_set = type(source).__name__ == "EpochsEEGLAB"
            return restore_events(stored, source, options) if from_set else stored
        return from_evokeds([source] if isinstance(source, mne.Evoked) else source, where)


def _read_signal(path: Path, options: ReadOptions) -> Stored:
    import mne

    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(
                f"{path.name} is over the limit of {MAX_FILE_BYTES / 2**30:g} GB a file. "
                "Downsample it or split it into runs."
            )
        with mne.use_log_level("warning"), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            stored = _by_extension(path, options)
    except (InputError, MemoryError):
        raise
    except FileNotFoundError as error:
        raise InputError(
            f"{path.name} needs a file that is missing ({error}). Keep its files together."
        ) from error
    except Exception as error:  # A damaged file can fail anywhere in a reader, in any way.
        raise InputError(
            f"{path.name} cannot be read ({describe(error)}). "
            "Check that it is complete and in the format its name says, or export it again."
        ) from error
    losses = [str(warning.message) for warning in caught if _LOSSES.search(str(warning.message))]
    return replace(stored, notes=(*stored.notes, *(f"{path.name}: {text}" for text in losses)))


def _by_extension(path: Path, options: ReadOptions) -> Stored:
    match extension(path):
        case ".set":
            return read_eeglab(path, options)
        case ".vhdr":
            return read_brainvision(path, options)
        case ".edf" | ".bdf":
            return read_edf(path, options)
        case ".erp":
            return read_erp(path, options)
        case ".mat":
            return read_fieldtrip(path)
        case ".txt":
            return read_erpss(path, options)
        case suffix if suffix in (*SUFFIXES, ".dat"):
            return read_vendor(path, options)
        case _:
            return _from_mne(_open_fif(path), path.name, options)


def _open_fif(path: Path) -> Any:
    """Try each kind, since file names do not always follow MNE's conventions."""
    import mne

    def read_epochs(path: Path) -> Any:
        return mne.read_epochs(path, preload=False).load_data()  # several times faster than at once

    readers = [mne.io.read_raw_fif, read_epochs, mne.read_evokeds]
    first = 1 if "epo.fif" in path.name else 2 if "ave.fif" in path.name else 0
    errors = []
    for reader in (*readers[first:], *readers[:first]):
        try:
            return reader(path)
        except ValueError as error:
            errors.append(error)
    raise errors[0]
