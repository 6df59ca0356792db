"""EEGLAB: the signal through MNE, and the events from the file itself, with all their fields."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...core.errors import InputError
from ..labels import as_label
from ..stored import (
    FAULT,
    LABEL,
    LONGEST_EPOCH_MS,
    MARKED,
    ONSET,
    TRIAL,
    Stored,
    check_size,
    event_table,
    require_real,
    segmented,
)
from .mne_objects import from_epochs, from_raw

_FIELDS = ["EEG", "nbchan", "trials", "pnts", "srate", "xmin", "event", "datfile", "reject"]
_TEST = re.compile(r"(ica)?rej(manual|thresh|const|jp|kurt|freq|global)")
_DISABLED = "disabled in the event list"
_BOOKKEEPING = {"type", "latency", "duration", "epoch", "urevent"}
_IMPORT_RELICS = {"bvtime", "bvmknum", "visible", "channel", "code", "init_index", "init_time"}


def _fields(path: Path) -> dict[str, Any]:
    from pymatreader import read_mat

    content = read_mat(path, variable_names=_FIELDS)
    fields: dict[str, Any] = content.get("EEG", content)
    if "srate" not in fields:
        raise InputError(f"{path.name} holds no EEGLAB dataset. Save one dataset with pop_saveset.")
    if not isinstance(fields.get("reject"), dict):
        fields["reject"] = {}
    return fields


def signal_file(path: Path, fields: dict[str, Any] | None = None) -> Path:
    """Return the file that holds the samples: the ``.fdt``, or the ``.set`` itself."""
    fields = fields or _fields(path)
    name = fields.get("data", fields.get("datfile"))
    if not isinstance(name, str) or not name:
        return path
    named = path.parent / Path(name).name
    return named if named.exists() else path.with_suffix(".fdt")


def read_eeglab(path: Path) -> Stored:
    """Read a ``.set`` file, continuous or epoched."""
    import mne

    fields = _fields(path)
    shape = [int(fields[name]) for name in ("nbchan", "trials", "pnts")]
    check_size(*shape, where=path.name)
    signal = signal_file(path, fields)
    require_real(fields.pop("data", None), path.name)
    if signal != path and signal.exists() and signal.stat().st_size != 4 * np.prod(shape):
        raise InputError(
            f"{path.name}: the size of {signal.name} does not match the header, so it is cut "
            "short or belongs to another recording. Copy or save both files again."
        )
    if shape[1] == 1:
        stored = from_raw(mne.io.read_raw_eeglab(path), path.name, "uV")
        events, zero = _events(fields).drop(columns=TRIAL), _zero(fields)
        stored = replace(stored, events=events, triggers=(), notes=_pending_components(fields))
        if zero <= 0 or shape[2] * stored.step_ms > LONGEST_EPOCH_MS:
            return stored
        return replace(segmented(stored, np.array([0]), shape[2], zero), averaged=True)
    # Events of our own keep MNE from joining the names of all events in an epoch.
    numbered = np.column_stack([np.arange(shape[1]), np.zeros(shape[1]), np.ones(shape[1])])
    epochs = mne.read_epochs_eeglab(path, events=numbered.astype(int), event_id={"epoch": 1})
    return _with_markers(from_epochs(epochs, path.name, "uV"), fields)


def _zero(fields: dict[str, Any]) -> int:
    """Time zero lies on a sample, but xmin may have been rounded."""
    return round(-float(fields["xmin"]) * float(fields["srate"]))


def restore_events(stored: Stored, epochs: Any) -> Stored:
    """Undo MNE's names such as ``square/rt`` on Epochs that it read from a ``.set`` file."""
    path = Path(epochs.filename or "")
    if not path.is_file():
        return stored
    whole = _with_markers(stored, _fields(path))
    assert whole.markers is not None
    position = pd.Series(np.arange(len(epochs)), epochs.selection)
    markers = whole.markers.assign(**{TRIAL: whole.markers[TRIAL].map(position)})
    events = stored.events.assign(**{FAULT: whole.events[FAULT]})
    if any("/" in name for name in epochs.event_id):  # If not, the user may have renamed them.
        events = events.drop(columns=LABEL)
    return replace(whole, events=events, markers=markers.dropna(subset=TRIAL))


def _with_markers(stored: Stored, fields: dict[str, Any]) -> Stored:
    """Give epochs their events, and mark those that any test has marked, as ERPLAB does."""
    markers, n_trials = _events(fields), int(fields["trials"])
    step_ms = 1000 / float(fields["srate"])
    epoch_ms = int(fields["pnts"]) * step_ms
    trial = markers[TRIAL].fillna(markers[ONSET] // epoch_ms).astype(int)
    onsets_ms = markers[ONSET] - trial * epoch_ms - _zero(fields) * step_ms
    markers = markers.assign(**{TRIAL: trial, ONSET: onsets_ms})[trial.between(0, n_trials - 1)]
    faults = np.full(n_trials, "", dtype=object)
    if "enable" in markers:  # ERPLAB's -1 spoils every epoch that holds the event.
        faults[markers[TRIAL][markers["enable"] == -1]] = _DISABLED
    for name, marks in fields["reject"].items():
        if _TEST.fullmatch(name) and np.size(marks) == n_trials:
            faults[np.ravel(marks) > 0] = MARKED
        elif _TEST.fullmatch(name) and np.any(marks):
            stored = stored.noting(
                f"the marks in EEG.reject.{name} fit another number of epochs: ignored"
            )
    stored = replace(stored, events=pd.DataFrame({FAULT: faults}), markers=markers)
    return stored.noting(*_pending_components(fields))


def _pending_components(fields: dict[str, Any]) -> tuple[str, ...]:
    if np.any(fields["reject"].get("gcompreject", 0)):
        return ("ICA components are marked but still in the data; remove them with pop_subcomp",)
    return ()


def _events(fields: dict[str, Any]) -> pd.DataFrame:
    """Return the events, timed from the first sample, with the fields that users added."""
    events = fields.get("event")
    if isinstance(events, list) and events:
        events = {key: [event[key] for event in events] for key in events[0]}
    if not isinstance(events, dict) or "latency" not in events:
        return event_table([], []).assign(**{TRIAL: np.nan})
    if not isinstance(events["latency"], list) and np.ndim(events["latency"]) == 0:
        events = {key: [value] for key, value in events.items()}
    table = pd.DataFrame({key: list(map(_scalar, values)) for key, values in events.items()})
    table = table.dropna(subset="latency").reset_index(drop=True)
    sample_ms = 1000 / float(fields["srate"])
    missing = pd.Series(np.nan, table.index)
    known = event_table(
        [as_label(label) for label in table.get("type", missing)],
        (table["latency"].astype(float) - 1) * sample_ms,
        table.get("duration", missing).astype(float) * sample_ms,
    )
    known[TRIAL] = table.get("epoch", missing).astype(float) - 1
    if "code" in table:  # What a BrainVision marker was, before it was imported.
        known[LABEL] = known[LABEL].mask(table["code"] == "Bad Interval", "Bad Interval")
    if "enable" in table and "flag" in table:
        # ERPLAB keeps artefact flags in the low byte, and the user's own flags in the high one.
        flags, enable = (pd.to_numeric(table[name], errors="coerce") for name in ("flag", "enable"))
        known[FAULT] = np.select([flags % 256 > 0, enable <= 0], [MARKED, _DISABLED], "")
    own = [name for name in table if name not in _BOOKKEEPING | _IMPORT_RELICS]
    return known.join(table[own])


def _scalar(value: Any) -> Any:
    """MATLAB's empty matrix is a missing value, and a field may be a matrix of one."""
    if isinstance(value, dict | list) or np.size(value) != 1:
        return None
    return np.asarray(value).item()
