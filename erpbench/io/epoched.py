"""Data that arrive in epochs, and are taken as already cleaned."""

import re
from collections import Counter
from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.errors import InputError
from ..core.preprocessing import History, subtract_baseline
from ..core.recording import Recording
from ..core.trials import Trials
from .baseline import baseline_step, baseline_warnings, check_baseline, find_baseline
from .columns import column_key, column_reaction_times, trial_metadata
from .events import delay_samples, reaction_times, response_note
from .marks import are_events, marked_epochs
from .names import check_roles, conditions, is_among, matched, near_misses, response_conditions
from .options import ReadOptions
from .reference import is_average_referenced, reference_steps, subtract_average
from .rejection import reject, unwanted
from .stored import CHANNELS, DURATION, FAULT, LABEL, NO_CONDITION, ONSET, TRIAL, Stored
from .summary import beyond_nyquist, filter_steps, screening_steps

_LARGE_OFFSET_UV = 50.0
_MARK_COLUMN = re.compile(r"(is)?(bad|reject(ed)?|art[ei]facts?|excluded?)(trial|epoch|flag)?")


def select(stored: Stored, subject: str, options: ReadOptions) -> Recording:
    """Keep the trials asked for from what ``keep_eeg`` returned."""
    labels, notes = stored.events[LABEL], list(stored.notes)
    names = labels.to_numpy(dtype=object)
    if options.events:
        if stored.averaged:
            # MNE calls a difference wave "tone/rare - tone/often", which is neither condition.
            difference = labels.str.contains(r"/.* - | - .*/") & ~labels.isin(options.events)
            if difference.any():
                notes.append(f"difference waves left out: {', '.join(labels[difference])}")
            labels = labels.mask(difference, "")
        inside = labels if stored.markers is None or not options.response else stored.markers[LABEL]
        check_roles([*labels, *inside], options, stored.where)
        names = conditions(labels, stored, options, set(labels))
    keep = names != ""
    notes += near_misses(labels, names, options) if options.events else []
    events = stored.events if keep.all() else stored.events[keep]
    delay, steps = delay_samples(stored.sfreq_hz, options)
    delay_ms = delay * 1000 / stored.sfreq_hz

    rt_ms = None
    if stored.markers is not None and is_among(stored.markers[LABEL], options.response).any():
        rt_ms, interruptions = _marker_reaction_times(stored.markers, len(keep), options)
        rt_ms = rt_ms[keep] - delay_ms
        notes.append(response_note(rt_ms, interruptions))
    elif found := column_reaction_times(events, options, stored.where):
        rt_ms = found[0]
        notes.append(found[1])
    elif options.response:
        rt_ms = np.full(len(events), np.nan)
        notes.append("no responses")
    metadata = trial_metadata(events, names[keep], rt_ms, options)
    if options.where is None:
        notes += [
            f"the column {name!r} is not acted on; if it marks bad trials, use --where"
            for name in metadata.columns
            if _MARK_COLUMN.fullmatch(column_key(name)) and metadata[name].nunique() > 1
        ]

    chosen = stored if keep.all() else replace(stored, data=stored.data[keep])
    whole = _cleaned(chosen, subject, metadata, delay_ms, options)
    settings = options.preprocessing.for_epochs()
    reasons = unwanted(metadata, subject, options, stored.where)
    faults = [
        events[FAULT].fillna("") if FAULT in events else "",
        marked_epochs(stored, options)[keep],
    ]
    if settings.reject_uv or settings.reject_peak_to_peak_uv or settings.flat_uv:
        faults.append(settings.screen(whole.trials.data_uv))
    elif not settings.filters:
        notes.append("already in epochs, so neither filtered nor screened")
    for fault in faults:
        reasons = np.where(reasons == "", fault, reasons)
    responses = response_conditions(labels[keep], names[keep])
    notes += baseline_warnings(whole.history.baseline_ms, options, responses)
    whole = replace(
        whole,
        notes=(*notes, *whole.notes),
        matched=matched(labels, names) if options.events else {},
        steps=(f"read as {'averages' if stored.averaged else 'epochs'}", *steps, *whole.steps),
    )
    return reject(whole, reasons) if (reasons != "").any() else whole


def _cleaned(
    stored: Stored, subject: str, metadata: pd.DataFrame, delay_ms: float, options: ReadOptions
) -> Recording:
    """Apply the filters, reference, baseline and epoch that the user gave, and no others."""
    from scipy.signal import sosfiltfilt

    assert stored.times_ms is not None
    data, times_ms, sfreq_hz = stored.data, stored.times_ms, float(stored.sfreq_hz)
    settings = options.preprocessing.for_epochs()
    notes = beyond_nyquist(settings, sfreq_hz)
    complete = (index for index, trial in enumerate(data[:100]) if np.isfinite(trial).all())
    sample = data[list(islice(complete, 12))]
    own_ms = stored.baseline_ms or find_baseline(sample, times_ms)
    if delay_ms:
        times_ms = (times_ms - delay_ms).round(9)
        own_ms = own_ms and (own_ms[0] - delay_ms, own_ms[1] - delay_ms)

    filters = settings.history(sfreq_hz, options.epoch_ms, len(stored.channels)).filters
    if filters and data.size:
        sos = np.vstack([step.sos(sfreq_hz) for step in filters])
        data = sosfiltfilt(sos, data, padtype="even", padlen=len(times_ms) - 1)
        if any(step.kind == "highpass" for step in filters):
            notes.append("a high-pass filter distorts short epochs more than continuous data")
    averaged = subtract_average(data, stored, options)
    given_ms = None if settings.baseline_ms == "off" else settings.baseline_ms
    check_baseline(given_ms, times_ms, stored.where)
    # Filters move the baseline that the epochs came with, so it is subtracted again.
    again = filters and settings.baseline_ms is None
    data = subtract_baseline(data, times_ms, own_ms if again else given_ms)
    baseline_ms = given_ms or own_ms
    if settings.baseline_ms == "off" and own_ms:
        notes.append("the epochs came with a baseline subtracted, which cannot be undone")
    if not baseline_ms and sample.size and np.median(abs(sample.mean(-1))) > _LARGE_OFFSET_UV:
        notes.append("the epochs have large offsets and no baseline: consider --baseline")

    trials = Trials(data, times_ms, stored.channels, metadata, recorded_positions=stored.positions)
    steps = [*filter_steps(filters), *reference_steps(averaged, options)]
    if options.crop:
        trials, beyond = _cropped(trials, options, stored.where)
        steps.append(f"cut from {trials.times_ms[0]:.0f} to {trials.times_ms[-1]:.0f} ms")
        notes += beyond
    return Recording(
        subject,
        trials,
        History(
            (*stored.filters, *filters),
            sfreq_hz,
            averaged or is_average_referenced(sample),
            baseline_ms,
        ),
        stored.files,
        notes=tuple(notes),
        averaged=stored.averaged,
        steps=(*steps, *screening_steps(settings), baseline_step(baseline_ms)),
        bad_channels=stored.bad_channels,
    )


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
    return trials.crop(window_ms), [f"{text}, and --epoch cannot lengthen them"] * int(beyond)


def _marker_reaction_times(
    markers: pd.DataFrame, n_trials: int, options: ReadOptions
) -> tuple[Floats, Counter[str]]:
    """Lay the epochs end to end, with a break after each, and pair responses as if continuous."""
    spacing = 4 * (np.ceil(markers[ONSET].abs().max()) + 1000)
    zeros = spacing * np.arange(n_trials)
    inside = markers.assign(**{ONSET: markers[ONSET] + spacing * markers[TRIAL]})
    breaks = pd.DataFrame({LABEL: "boundary", ONSET: zeros + spacing / 2})
    rt_ms, interruptions = reaction_times(
        zeros, pd.concat([inside, breaks], ignore_index=True), options
    )
    del interruptions["boundary"]
    return rt_ms, interruptions


def events_at_zero(
    markers: pd.DataFrame, n_trials: int, sfreq_hz: float, options: ReadOptions
) -> pd.DataFrame:
    """Return for each epoch the marker that it is locked to, which is its condition."""
    real = markers[are_events(markers, options)]
    near = real[real[ONSET].abs() <= 1000 / sfreq_hz]
    # Of several markers at zero, the one that was asked for is the one that was meant.
    order = np.lexsort((near[ONSET].abs(), ~is_among(near[LABEL], options.events)))
    first = near.iloc[order].drop_duplicates(TRIAL).set_index(TRIAL).rename_axis(None)
    events = (
        first.reindex(range(n_trials))
        .drop(columns=[ONSET, DURATION, CHANNELS], errors="ignore")
        .dropna(axis=1, how="all")
    )
    labels = events[LABEL].fillna(NO_CONDITION) if LABEL in events else NO_CONDITION
    return events.assign(**{LABEL: labels})
