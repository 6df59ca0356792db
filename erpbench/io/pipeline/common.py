"""The channels and times that several recordings have in common, and runs joined on them."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ...core.channels import channel_indices, channel_key
from ...core.errors import InputError
from ...core.recording import Recording
from .accounts import reject, rejected_trials, stacked, total
from .continuous import Continuous, downsampled

_TOLERANCE_MS = 1e-3


def shared_channels(sets: Sequence[Sequence[str]]) -> list[str]:
    """Return the channels of the first set that all have, under any spelling."""
    keys = [{channel_key(name) for name in names} for names in sets]
    shared = [name for name in sets[0] if all(channel_key(name) in found for found in keys)]
    if not shared:
        examples = list(dict.fromkeys(", ".join(names[:4]) for names in sets))[:3]
        raise InputError(
            f"the recordings have no channel in common ({' / '.join(examples)}). "
            "Rename the channels alike, or read the recordings separately."
        )
    return shared


def common_channels(recordings: Sequence[Recording]) -> list[Recording]:
    """Give all recordings the same channels in one order. Those without trials have no say."""
    voters = [recording for recording in recordings if len(recording.trials)] or recordings
    shared = tuple(shared_channels([recording.trials.channels for recording in voters]))
    return [on_channels(recording, shared, []) for recording in recordings]


def on_channels(recording: Recording, shared: tuple[str, ...], absent: list[str]) -> Recording:
    """Keep the ``shared`` channels. A recording from which any is ``absent`` loses its trials."""
    trials = recording.trials
    if trials.channels == shared and not absent:
        return recording
    if absent or not len(trials):
        recording = reject(recording, f"no channel {', '.join(absent)}")
        empty = replace(
            recording.trials,
            data_uv=np.empty((0, len(shared), len(trials.times_ms))),
            channels=shared,
            recorded_positions=None,
        )
        return replace(recording, trials=empty)
    picked = trials.pick(shared)
    extra = ", ".join(name for name in trials.channels if name not in picked.channels)
    notes = (f"channels left out: {extra} (not in every recording)",) if extra else ()
    return replace(
        recording, trials=replace(picked, channels=shared), notes=(*recording.notes, *notes)
    )


def shared_times(grids: Sequence[Floats], sfreq_hz: float | None = None) -> Floats:
    """Return the span that all epochs cover, at the lowest rate or at a lower ``sfreq_hz``."""
    steps = [float(np.ptp(grid)) / (len(grid) - 1) for grid in grids]
    start = max(grid[0] for grid in grids) - _TOLERANCE_MS
    stop = min(grid[-1] for grid in grids) + _TOLERANCE_MS
    if sfreq_hz is None or 1000 / sfreq_hz <= max(steps) * 1.001:
        slowest = grids[int(np.argmax(steps))]
        times_ms = slowest[(slowest >= start) & (slowest <= stop)]
    else:
        step = 1000 / sfreq_hz
        times_ms = step * np.arange(np.ceil(start / step), np.floor(stop / step) + 1)
    if len(times_ms) < 3:
        raise InputError(
            "the epochs have fewer than 3 samples in common. Cut them alike, or raise --resample."
        )
    return times_ms


def on_times(recording: Recording, times_ms: Floats) -> Recording:
    """Resample a recording to these times, with a note, unless it has them already."""
    trials, span = recording.trials, (times_ms[0], times_ms[-1])
    if not len(trials):
        empty = np.empty((0, len(trials.channels), len(times_ms)))
        return replace(recording, trials=replace(trials, data_uv=empty, times_ms=times_ms))
    own = trials.times_ms
    if own.shape == times_ms.shape and np.allclose(own, times_ms, rtol=0, atol=_TOLERANCE_MS):
        return recording
    trials = trials.resample(1000 * (len(times_ms) - 1) / np.ptp(span), span)
    note = f"resampled to {trials.sfreq_hz:g} Hz, {span[0]:g} to {span[1]:g} ms"
    return replace(recording, trials=trials, notes=(*recording.notes, note))


def common_times(recordings: Sequence[Recording], sfreq_hz: float | None = None) -> list[Recording]:
    """Give all recordings the same times."""
    times_ms = shared_times([recording.trials.times_ms for recording in recordings], sfreq_hz)
    return [on_times(recording, times_ms) for recording in recordings]


def join_recordings(runs: Sequence[Recording]) -> Recording:
    """Join runs. Trials are numbered on from run to run, rejected ones included."""
    if len({run.averaged for run in runs}) > 1:
        raise InputError(
            f"subject {runs[0].subject}: {', '.join(_once(run.files for run in runs))} mix "
            "averages and single trials. Give one kind."
        )
    filled = [index for index, run in enumerate(runs) if len(run.trials)] or [0]
    times_ms = shared_times([runs[index].trials.times_ms for index in filled])
    runs = [on_times(run, times_ms) for run in common_channels(runs)]
    first, baselines = runs[filled[0]], {runs[index].history.baseline_ms for index in filled}
    tables, rejected, offset = [], [], 0
    for run in runs:
        metadata = run.trials.metadata
        tables.append(metadata.set_axis(metadata.index + offset))
        lost = rejected_trials(run)
        rejected.append(lost.set_axis(lost.index + offset))
        offset += max([-1, *metadata.index, *lost.index]) + 1
    data = np.concatenate([run.trials.data_uv for run in runs])
    notes = []
    if len(baselines) > 1:
        notes.append("the runs have different baselines: set one with --baseline")
    return replace(
        first,
        rejected=stacked(rejected),
        trials=replace(first.trials, data_uv=data, metadata=stacked(tables)),
        dropped=total(run.dropped for run in runs),
        **_told(runs, notes),
    )


def join_continuous(runs: Sequence[Continuous]) -> Continuous:
    """Lay runs end to end, with a break between each and the next."""
    runs = [downsampled(run, min(run.sfreq_hz for run in runs)) for run in runs]
    first = runs[0]
    channels = tuple(shared_channels([run.channels for run in runs]))
    lost = _once([name for name in run.channels if name not in channels] for run in runs)
    notes = [f"channels left out: {', '.join(lost)} (not in every run)"] if lost else []
    starts = np.cumsum([0, *(run.data_uv.shape[1] for run in runs[:-1])])
    events, spans = [], [np.column_stack([starts[1:], starts[1:] + 1])]
    for run, start in zip(runs, starts, strict=True):
        # An event beyond the end of its run would land in the next one.
        inside = run.events[run.events["sample"].between(0, run.data_uv.shape[1] - 1)]
        if outside := len(run.events) - len(inside):
            notes.append(f"{outside} events of {', '.join(run.files) or 'a run'} lie outside it")
        events.append(inside.assign(sample=inside["sample"] + start))
        spans.append(run.bad_spans + start)
    positions, rows = first.recorded_positions, channel_indices(first.channels, channels)
    return replace(
        first,
        data_uv=np.hstack([run.data_uv[channel_indices(run.channels, channels)] for run in runs]),
        channels=channels,
        events=pd.concat(events, ignore_index=True),
        bad_spans=np.array(sorted(np.vstack(spans).tolist())),
        recorded_positions=None if positions is None else positions[rows],
        responses=_once(run.responses for run in runs),
        **_told(runs, notes),
    )


def _told(runs: Sequence[Recording] | Sequence[Continuous], notes: list[str]) -> dict[str, Any]:
    """Join what the runs have to tell."""
    return {
        "files": _once(run.files for run in runs),
        "notes": (*_once(run.notes for run in runs), f"{len(runs)} recordings joined", *notes),
        "matched": total(run.matched for run in runs),
        "bad_channels": _once(run.bad_channels for run in runs),
    }


def _once(groups: Iterable[Sequence[str]]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(text for group in groups for text in group))
