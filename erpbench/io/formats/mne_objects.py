"""MNE's Raw, Epochs and Evoked in; Info and Evoked out."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ...core.errors import InputError
from ...core.options import Units
from ...core.preprocessing import Filter
from ...core.trials import Trials, Waveform
from ..stored import (
    BOUNDARY,
    CHANNELS,
    FAULT,
    LABEL,
    NO_CONDITION,
    SPOILT,
    Stored,
    check_size,
    event_table,
    markers_in,
)
from ..units import TO_UV

# MNE joins the names of all events in an epoch of EEGLAB's, a boundary among them.
_JOINED_BOUNDARY = re.compile(r"(?=.*\d)(.*/)?(boundary|-99)(/.*)?")


def _projected(signal: Any) -> tuple[Any, tuple[str, ...]]:
    """Apply the projectors that are pending, as MNE does when it averages, to a copy."""
    pending = [projector["desc"] for projector in signal.info["projs"] if not projector["active"]]
    if not pending:
        return signal, ()
    signal = signal.copy()
    signal = signal if signal.preload else signal.load_data()
    return signal.apply_proj(), (f"pending projectors applied: {', '.join(pending)}",)


def _header(info: Any) -> dict[str, Any]:
    """Return the fields of a Stored that an Info holds."""
    kinds = dict(zip(info.ch_names, info.get_channel_types(), strict=True))
    # MNE's create_info makes every channel "misc" unless told otherwise.
    eeg = "eeg" if "eeg" in kinds.values() else "misc"
    left_out = {name: "not scalp EEG" for name, kind in kinds.items() if kind != eeg}
    declared = (Filter("highpass", info["highpass"] or 0), Filter("lowpass", info["lowpass"] or 0))
    return {
        "channels": tuple(info.ch_names),
        "sfreq_hz": float(info["sfreq"]),
        "left_out": left_out | dict.fromkeys(info["bads"], "marked bad"),
        "positions": np.array([channel["loc"][:3] for channel in info["chs"]]),
        "filters": tuple(step for step in declared if 0 < step.hz < 0.999 * info["sfreq"] / 2),
        "line_hz": info["line_freq"],
    }


def from_mne(source: Any, where: str) -> Stored:
    """Take a Raw, Epochs, an Evoked or a list of them."""
    import mne

    if isinstance(source, mne.io.BaseRaw):
        return from_raw(source, where)
    if isinstance(source, mne.BaseEpochs):
        return from_epochs(source, where)
    return _from_evokeds([source] if isinstance(source, mne.Evoked) else source, where)


def from_raw(raw: Any, where: str, units: Units = "V") -> Stored:
    """Take a Raw. MNE's scaling is undone, to the ``units`` that the file holds."""
    check_size(len(raw.ch_names), raw.n_times, where=where)
    raw, notes = _projected(raw)
    data, marks = raw.get_data(), raw.annotations
    events = _events(marks, raw.first_time)
    if any(marks.extras):
        events = events.join(pd.DataFrame([dict(extra) for extra in marks.extras]))
    triggers = []
    for name, kind, channel in zip(raw.ch_names, raw.get_channel_types(), data, strict=True):
        if kind != "stim" and units != "V":
            channel *= TO_UV["V"] / TO_UV[units]
        # EGI's files have a channel for each event, which the annotations repeat.
        elif kind == "stim" and name not in {*marks.description, "sync", "TREV"}:
            triggers.append(name)
    stored = Stored(
        where=where,
        data=data,
        units=units,
        events=events,
        triggers=tuple(triggers),
        notes=notes,
        **_header(raw.info),
    )
    if "Status" not in triggers:
        return stored
    # BioSemi raises bit 16, and no other with it, when it resumes after a pause.
    status = data[raw.ch_names.index("Status")].real % 2**17
    resumed = np.flatnonzero(np.diff(status) == 2**16) + 1
    return stored.with_events(event_table([BOUNDARY] * len(resumed), resumed * stored.step_ms))


def _events(marks: Any, start_s: float = 0.0) -> pd.DataFrame:
    events = event_table(marks.description, (marks.onset - start_s) * 1000, marks.duration * 1000)
    if any(marks.ch_names):
        events[CHANNELS] = pd.Series(list(marks.ch_names), dtype=object)
    return events


def from_epochs(epochs: Any, where: str, units: Units = "V") -> Stored:
    """Take Epochs. Each keeps the number it had before any were dropped."""
    check_size(len(epochs.ch_names), len(epochs.events), len(epochs.times), where=where)
    if not epochs.preload:
        epochs = epochs.copy().load_data()  # Loading drops bad epochs, from the caller's too.
    epochs, notes = _projected(epochs)
    if lost := sum(bool({*reasons} - {"IGNORED"}) for reasons in epochs.drop_log):
        notes += (f"{lost} epochs had been dropped before they were read",)
    names = {code: name for name, code in epochs.event_id.items()}
    events = pd.DataFrame(index=range(len(epochs))) if epochs.metadata is None else epochs.metadata
    events = events.rename(columns=str).set_axis(pd.Index(epochs.selection))
    labels = pd.Series([names[code] for code in epochs.events[:, 2]], events.index, dtype="str")
    if broken := [name for name in names.values() if _JOINED_BOUNDARY.fullmatch(name)]:
        events[FAULT] = np.where(labels.isin(broken), SPOILT, "")
    data, markers = np.empty((0, len(epochs.ch_names), len(epochs.times))), None
    if len(epochs):
        data = epochs.get_data(copy=False)
    if len(epochs) and epochs.annotations:
        # Events count the samples of the continuous data, whatever the epochs' rate has become.
        # MNE has no public name for that rate, and get_annotations_per_epoch drops the channels.
        zeros_ms = epochs.events[:, 0] * 1000 / np.ravel(epochs._raw_sfreq)[0]
        markers = markers_in(_events(epochs.annotations), zeros_ms, _times_ms(epochs))
    return Stored(
        where=where,
        data=data if units == "V" else data * (TO_UV["V"] / TO_UV[units]),
        units=units,
        times_ms=_times_ms(epochs),
        events=events.assign(**{LABEL: labels}),
        markers=markers,
        notes=notes,
        baseline_ms=_baseline_ms(epochs),
        **_header(epochs.info),
    )


def _from_evokeds(evokeds: Sequence[Any], where: str) -> Stored:
    """Take one subject's averages, each named by its comment."""
    evokeds = [evoked for evoked in evokeds if evoked.kind == "average"]
    if not evokeds:
        raise InputError(f"{where} holds no average, only standard errors. Save the averages.")
    evokeds, notes = zip(*map(_projected, evokeds), strict=True)
    first = evokeds[0]
    labels = [evoked.comment or NO_CONDITION for evoked in evokeds]
    if twice := [label for label in labels if labels.count(label) > 1]:
        raise InputError(
            f"{where} has several averages called {twice[0]!r}. A list of Evoked is one subject: "
            "give each condition its own comment, or pass {subject: [averages]}."
        )
    for evoked in evokeds:
        if {*evoked.ch_names} != {*first.ch_names} or not np.array_equal(evoked.times, first.times):
            raise InputError(
                f"{where}: the averages differ in channels or times. Pick and crop them alike."
            )
    header = _header(first.info)
    header["left_out"] |= {name: "marked bad" for e in evokeds for name in e.info["bads"]}
    return Stored(
        where=where,
        data=np.stack([e.data[[e.ch_names.index(n) for n in first.ch_names]] for e in evokeds]),
        units="V",
        times_ms=_times_ms(first),
        events=pd.DataFrame({LABEL: labels, "n_averaged": [evoked.nave for evoked in evokeds]}),
        baseline_ms=_baseline_ms(first),
        averaged=True,
        notes=max(notes),
        **header,
    )


def _times_ms(signal: Any) -> Floats:
    """FIF stores the first time in single precision, which would move zero off its sample."""
    sfreq_hz = signal.info["sfreq"]
    first = signal.times[0] * sfreq_hz
    first = round(first) if abs(first - round(first)) < 1e-3 else first
    return (first + np.arange(len(signal.times))) * 1000 / sfreq_hz


def _baseline_ms(signal: Any) -> tuple[float, float] | None:
    if signal.baseline is None:
        return None
    start, stop = (round(float(seconds) * 1000, 4) for seconds in signal.baseline)
    # The epoch may have been cropped since.
    return (start, stop) if stop >= signal.times[0] * 1000 else None


def make_info(signal: Waveform | Trials) -> Any:
    """Return an ``mne.Info`` for these channels, with the positions that are known."""
    import mne

    info = mne.create_info(list(signal.channels), round(signal.sfreq_hz, 9), "eeg")
    known = {
        name: position
        for name, position in zip(signal.channels, signal.positions, strict=True)
        if np.isfinite(position).all()
    }
    if known:
        montage = mne.channels.make_dig_montage(known, coord_frame="head")
        info.set_montage(montage, on_missing="ignore", verbose="error")
    return info


def to_evoked(waveform: Waveform, comment: str = "", nave: int = 1) -> Any:
    """Return an ``mne.Evoked``, in volts."""
    import mne

    start_s = waveform.times_ms[0] / 1000
    evoked = mne.EvokedArray(
        waveform.data_uv * 1e-6, make_info(waveform), start_s, comment, nave, verbose="error"
    )
    if abs(evoked.times[0] - start_s) > 1e-9:  # MNE moves the start to a whole sample.
        evoked.shift_time(start_s, relative=False)
    return evoked
