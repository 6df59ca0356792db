"""Epochs: cut from continuous data or taken as they come, then screened and accounted for."""

from collections import Counter
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...core.arrays import Floats
from ...core.errors import InputError
from ...core.preprocessing import Preprocessing, subtract_baseline
from ...core.recording import Recording
from ...core.trials import Trials
from ..columns import column_key, named_column
from ..options import ReadOptions
from ..stored import FAULT, SPOILT, Stored, check_size
from .accounts import UNWANTED, reject
from .baseline import (
    baseline_step,
    baseline_warnings,
    check_baseline,
    choose_baseline,
    find_baseline,
)
from .channels import keep_eeg
from .continuous import Continuous, runs_of, to_continuous
from .filtering import filtered
from .marks import marked_epochs
from .selection import delay_samples, select
from .where import Where

_LARGE_OFFSET_UV = 50.0


def to_recording(stored: Stored, options: ReadOptions) -> Recording:
    """Turn what a format returned, with its events settled, into trials."""
    if stored.continuous:
        return cut(to_continuous(stored, options, overlap=False), options)
    return _as_they_come(keep_eeg(stored, options), options)


def cut(continuous: Continuous, options: ReadOptions, overlap: bool = False) -> Recording:
    """Cut epochs, subtract their baseline and drop those that fail the screening.

    With ``overlap``, the epochs will be fitted together, which changes the default baseline.
    """
    data, sfreq_hz, good = continuous.data_uv, continuous.sfreq_hz, continuous.good
    where = ", ".join(continuous.files) or continuous.subject
    responses = () if options.fixed_epochs else continuous.responses
    baseline_ms, reason = choose_baseline(options, responses, overlap)
    notes = [reason] if reason else baseline_warnings(baseline_ms, options, responses)
    epoch_ms = options.epoch_ms
    if baseline_ms and not epoch_ms[0] <= baseline_ms[0] <= baseline_ms[1] <= epoch_ms[1]:
        epoch_ms = min(epoch_ms[0], baseline_ms[0]), max(epoch_ms[1], baseline_ms[1])
        notes.append("the epoch was widened to hold the baseline")
    first, last = (round(ms * sfreq_hz / 1000) for ms in epoch_ms)
    length = last - first + 1
    too_short = np.ptp(options.epoch_ms) * sfreq_hz < 1000
    if too_short or not 2 <= length <= max(len(good), 60 * sfreq_hz):
        raise InputError(
            f"{where}: an epoch of {epoch_ms[0]:g} to {epoch_ms[1]:g} ms does not "
            f"suit {len(good) / sfreq_hz:g} s of data at {sfreq_hz:g} Hz. Give the epoch in ms."
        )
    times_ms = np.arange(first, last + 1) * 1000 / sfreq_hz
    if options.preprocessing.baseline_ms is None and baseline_ms == (epoch_ms[0], 0):
        baseline_ms = (float(times_ms[0]), 0.0) if first < 0 else None
    check_baseline(baseline_ms, times_ms, where)
    events = continuous.events
    if options.fixed_epochs:
        samples = [s - first for a, b in runs_of(good) for s in range(a, b - length + 1, length)]
        events = pd.DataFrame({"sample": samples, "condition": "background"})
    check_size(len(data), len(events), length, where=where)

    epochs, faults = np.zeros((len(events), len(data), length)), np.full(len(events), "", object)
    for index, start in enumerate(events["sample"] + first):
        if start < 0 or start + length > len(good):
            faults[index] = "outside the recording"
        elif not good[start : start + length].all():
            faults[index] = SPOILT
        else:
            epochs[index] = subtract_baseline(
                data[:, start : start + length], times_ms, baseline_ms
            )
    metadata, positions = events.drop(columns="sample"), continuous.recorded_positions
    whole = Recording(
        continuous.subject,
        Trials(epochs, times_ms, continuous.channels, metadata, recorded_positions=positions),
        replace(continuous.history, baseline_ms=baseline_ms),
        continuous.files,
        notes=(*continuous.notes, *notes),
        matched=continuous.matched,
        steps=(*continuous.steps, _cut_step(times_ms)),
        bad_channels=continuous.bad_channels,
    )
    return _screened(whole, faults, options.preprocessing, options, where)


def _as_they_come(stored: Stored, options: ReadOptions) -> Recording:
    """Epochs are taken as cleaned, and get only the steps that the user gave."""
    assert stored.times_ms is not None
    selection, settings = select(stored, options), options.preprocessing.for_epochs()
    faults = marked_epochs(stored, options)[selection.keep]
    data = stored.data if selection.keep.all() else stored.data[selection.keep]
    complete = (index for index, trial in enumerate(data[:100]) if np.isfinite(trial).all())
    sample = data[list(islice(complete, 12))]
    times_ms, own_ms = stored.times_ms, stored.baseline_ms or find_baseline(sample, stored.times_ms)
    if delay_ms := delay_samples(stored, options) * stored.step_ms:
        times_ms = (times_ms - delay_ms).round(9)
        own_ms = (own_ms[0] - delay_ms, own_ms[1] - delay_ms) if own_ms else None
    stored, history = filtered(replace(stored, data=data), [data.swapaxes(0, 1)], settings, options)

    given_ms = None if settings.baseline_ms == "off" else settings.baseline_ms
    check_baseline(given_ms, times_ms, stored.where)
    # Filters move the baseline that the epochs came with, so it is subtracted again.
    again = settings.filters and settings.baseline_ms is None
    data = subtract_baseline(data, times_ms, own_ms if again else given_ms)
    baseline_ms = given_ms or own_ms
    notes = [*stored.notes, *selection.notes]
    if not (settings.screens or settings.filters):
        notes.append("already in epochs, so neither filtered nor screened")
    notes += baseline_warnings(baseline_ms, options, selection.responses)
    if settings.baseline_ms == "off" and own_ms:
        notes.append("the epochs came with a baseline subtracted, which cannot be undone")
    if not baseline_ms and sample.size and np.median(abs(sample.mean(-1))) > _LARGE_OFFSET_UV:
        notes.append("the epochs have large offsets and no baseline: consider --baseline")

    trials = Trials(
        data, times_ms, stored.channels, selection.events, recorded_positions=stored.positions
    )
    steps = [f"read as {'averages' if stored.averaged else 'epochs'}", *stored.steps]
    if options.crop:
        trials, beyond = _cropped(trials, options, stored.where)
        steps.append(_cut_step(trials.times_ms))
        notes += beyond
    whole = Recording(
        stored.subject,
        trials,
        replace(history, baseline_ms=baseline_ms),
        stored.files,
        notes=tuple(notes),
        averaged=stored.averaged,
        matched=selection.matched,
        steps=tuple(steps),
        bad_channels=stored.bad_channels,
    )
    return _screened(whole, faults, settings, options, stored.where)


def _cropped(trials: Trials, options: ReadOptions, where: str) -> tuple[Trials, list[str]]:
    """Keep the samples that would be cut from continuous data, and the baseline if one is given."""
    (start, stop), (first, last) = options.epoch_ms, trials.times_ms[[0, -1]]
    if isinstance(baseline_ms := options.preprocessing.baseline_ms, tuple):
        start, stop = min(start, baseline_ms[0]), max(stop, baseline_ms[1])
    window_ms = start - 0.499 * trials.step_ms, stop + 0.499 * trials.step_ms
    text = f"the epochs run from {first:.0f} to {last:.0f} ms"
    if len(trials.times_ms[trials.samples(window_ms)]) < 3:
        raise InputError(f"{where}: {text}, so --epoch leaves under 3 samples. Give it in ms.")
    beyond = start < first - 1.5 * trials.step_ms or stop > last + 1.5 * trials.step_ms
    return trials.crop(window_ms), [f"{text}, and --epoch cannot lengthen them"] if beyond else []


def _cut_step(times_ms: Floats) -> str:
    return f"cut from {times_ms[0]:.0f} to {times_ms[-1]:.0f} ms"


def _screened(
    whole: Recording,
    faults: NDArray[Any],
    settings: Preprocessing,
    options: ReadOptions,
    where: str,
) -> Recording:
    """Reject each trial for the first reason that it has: ``--where``, a mark, or a limit."""
    trials, marked = whole.trials, whole.trials.metadata.get(FAULT)
    if marked is not None:
        trials = replace(trials, metadata=trials.metadata.drop(columns=FAULT))
        faults = np.where(marked.fillna("") == "", faults, marked)
    reasons = _unwanted(trials.metadata, whole.subject, options, where)
    reasons, notes = np.where(reasons == "", faults, reasons), whole.notes
    if settings.screens:
        reasons = np.where(reasons == "", settings.screen(trials.data_uv), reasons)
        notes += tuple(_blame(trials, reasons, settings))
    limits = {
        "screened at ±{:g} µV": settings.reject_uv,
        "screened at {:g} µV peak to peak": settings.reject_peak_to_peak_uv,
    }
    screening = [text.format(limit) for text, limit in limits.items() if limit]
    steps = (*whole.steps, *screening, baseline_step(whole.history.baseline_ms))
    whole = replace(whole, trials=trials, notes=notes, steps=steps)
    return reject(whole, reasons) if (reasons != "").any() else whole


def _unwanted(
    metadata: pd.DataFrame, subject: str, options: ReadOptions, where: str
) -> NDArray[Any]:
    """Return a reason for each trial that ``--where`` leaves out, and an empty one for the rest."""
    if options.where is None or not len(metadata):
        return np.full(len(metadata), "", dtype=object)
    test = Where(options.where)
    own = {*map(column_key, metadata.columns), "subject", "trial"}
    if options.join_items and not own.issuperset(map(column_key, test.columns)):
        metadata = options.join_items(metadata, subject)
    known: dict[str, Any] = {"subject": subject, "trial": metadata.index}
    table = metadata.assign(**{name: known[name] for name in known if name not in metadata})
    try:
        columns = {name: table[named_column(table.columns, name, where)] for name in test.columns}
    except InputError as error:
        raise InputError(f"{error} In --where, put quotes around a value that is text.") from None
    return np.where(test.holds(pd.DataFrame(columns)), "", UNWANTED).astype(object)


def _blame(trials: Trials, reasons: NDArray[Any], settings: Preprocessing) -> list[str]:
    """If most trials are rejected, name the channels that fail most often."""
    if np.sum(reasons == "") >= np.sum(reasons != UNWANTED) / 2:
        return []
    cut_out = trials.data_uv[trials.data_uv.any(axis=(1, 2))]
    failures = Counter[str]()
    for index, name in enumerate(trials.channels):
        failures[name] = int(np.sum(settings.screen(cut_out[:, [index]]) != ""))
    worst = ", ".join(f"{name} ({count})" for name, count in failures.most_common(5) if count)
    return [f"most trials were rejected; the channels that fail most: {worst}"] if worst else []
