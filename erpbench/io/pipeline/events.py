"""A source's events and trigger codes, each once, under the label that the options ask for."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...core.channels import channel_indices, channel_key
from ...core.errors import InputError
from ..columns import CONDITION, find_column, named_column
from ..labels import as_label, is_among, is_response, matching, tags
from ..options import ReadOptions
from ..stored import (
    CHANNELS,
    DURATION,
    FAULT,
    LABEL,
    NO_CONDITION,
    ONSET,
    TRIAL,
    Stored,
    event_table,
)
from .marks import are_events, is_event

_LOW, _HIGH = 0x00FF, 0xFF00
_TRIGGER_NAME = re.compile(r"(?i)tri?g|marker|mkr|events?$|status$|sti(m|[ \d]|$)")
_COPY_SAMPLES = 2  # Resampling moves a trigger and its annotation apart by up to this.


def settle_events(stored: Stored, fields: Mapping[str, str], options: ReadOptions) -> Stored:
    """Label every event or epoch. ``fields`` is what the file's name says of them all."""
    stored = _with_triggers(stored, options) if stored.continuous else _labelled(stored, options)
    if fields:
        own = {name: f"source_{name}" for name in fields if name in stored.events}
        stored = replace(stored, events=stored.events.rename(columns=own).assign(**fields))
    stored = _masked(stored, options.trigger_mask)
    if options.condition_column or "condition" in fields:
        stored = _relabelled(stored, fields.get("condition", ""), options)
    return _each_once(stored, options) if stored.continuous else stored


def samples_of(events: pd.DataFrame, stored: Stored) -> NDArray[np.intp]:
    return np.rint(events[ONSET].to_numpy() * stored.sfreq_hz / 1000).astype(np.intp)


def _each_once(stored: Stored, options: ReadOptions) -> Stored:
    """Put the events in order. One that is on for a run of samples counts at the first."""
    events = stored.events.sort_values(ONSET, kind="stable", ignore_index=True)
    gaps = pd.Series(samples_of(events, stored)).groupby(events[LABEL]).diff()
    repeats = (gaps <= 1).to_numpy() & are_events(events, options)
    if repeats.any() and not options.fixed_epochs:
        stored = stored.noting(
            f"{repeats.sum()} events that only continue the one before count once"
        )
    return replace(stored, events=events[~repeats])


def _labelled(stored: Stored, options: ReadOptions) -> Stored:
    """Give epochs the fields of their marker at time zero, and the labels that the names fit."""
    events = stored.events
    usual = {LABEL, ONSET, DURATION, TRIAL, CHANNELS}
    if stored.markers is not None and (LABEL not in events or {*stored.markers} - usual):
        locked = _at_zero(stored, stored.markers, options).set_axis(events.index)
        if FAULT in events and FAULT in locked:
            faults = events[FAULT].mask(events[FAULT] == "", locked[FAULT])
            events = events.assign(**{FAULT: faults})
        events = events.join(locked.drop(columns=events.columns, errors="ignore"))

    def n_matched(labels: "pd.Series[str]") -> int:
        return sum(bool(matching(name, labels.unique())) for name in options.events)

    if column := find_column(events.columns, CONDITION):
        labels, own = events[LABEL], events[column].map(as_label).astype("str")
        if n_matched(own) > n_matched(labels) or (labels.nunique() == 1 and not options.events):
            events = events.assign(**{LABEL: own})
    return replace(stored, events=events)


def _at_zero(stored: Stored, markers: pd.DataFrame, options: ReadOptions) -> pd.DataFrame:
    """Return for each epoch the marker that it is locked to."""
    real = markers[are_events(markers, options)]
    near = real[real[ONSET].abs() <= stored.step_ms]
    # Of several markers at zero, the one that was asked for is the one that was meant.
    order = np.lexsort((near[ONSET].abs(), ~is_among(near[LABEL], options.events)))
    first = near.iloc[order].drop_duplicates(TRIAL).set_index(TRIAL)
    first = first.reindex(range(len(stored.events)))
    own = first.drop(columns=[ONSET, DURATION, CHANNELS], errors="ignore").dropna(axis=1, how="all")
    return own.assign(**{LABEL: first[LABEL].fillna(NO_CONDITION)})


def _relabelled(stored: Stored, condition: str, options: ReadOptions) -> Stored:
    """Label the events by ``--condition-column``, or by the ``condition`` in the file's name."""
    events, labels = stored.events, stored.events[LABEL]
    # Responses and marks belong to no condition, and keep their names.
    other = np.zeros(len(labels), dtype=bool)
    if stored.continuous:
        other = is_among(labels, options.response) | ~are_events(events, options)
    if options.condition_column:
        column = events[named_column(events.columns, options.condition_column, stored.where)]
        new = column.map(as_label).astype("str")
        labels = new.mask(other | ((new == "n/a") & stored.continuous), labels)
    elif not options.events and not stored.continuous:
        labels = pd.Series(condition, labels.index, dtype="str")
    elif not options.events or any(tags(n, True) & tags(condition, True) for n in options.events):
        other |= stored.continuous & labels.map(is_response).to_numpy(dtype=bool)
        joined = {
            old: condition if old in (NO_CONDITION, condition) else f"{condition}/{old}"
            for old in labels[~other].unique()
        }
        names = {new: (condition, old, *stored.aliases.get(old, ())) for old, new in joined.items()}
        stored = replace(stored, aliases={**stored.aliases, **names})
        labels = labels.replace(joined)
    return replace(stored, events=events.assign(**{LABEL: labels}))


def _with_triggers(stored: Stored, options: ReadOptions) -> Stored:
    """Add the events of the trigger channel, but for those that the source's own events repeat."""
    name, codes = _trigger_channel(stored, options)
    if not name:
        return stored
    triggers, notes = _code_changes(codes, name, stored, options)
    own = stored.events[are_events(stored.events, options)]
    wanted = (*options.events, *options.response)
    # A trigger may have been annotated under another name, and still be asked for by its code.
    new = is_among(triggers[LABEL], [n for n in wanted if not matching(n, own[LABEL])])
    new = new | ~_beside(triggers, own, stored.step_ms)
    labels, replaced = own[LABEL].unique(), set[str]()
    for code, alike in triggers.groupby(LABEL):
        copies = own[own[LABEL].isin(matching(str(code), labels))]
        if options.trigger_channel:
            new[alike.index] = True
            replaced.update(copies[LABEL])
        elif new[alike.index].any() and not _beside(copies, alike, stored.step_ms).all():
            raise InputError(
                f"{stored.where} has the event {code} both on the channel {name} and among its "
                f"annotations, at different times. Pass --trigger-channel {name!r} to use the "
                f"channel, or --exclude {name!r} to use the annotations."
            )
    events = stored.events[~stored.events[LABEL].isin(replaced)]
    stored = replace(stored, events=events, left_out={**stored.left_out, name: "not scalp EEG"})
    return stored.with_events(triggers[new]).noting(*notes)


def _beside(events: pd.DataFrame, others: pd.DataFrame, step_ms: float) -> NDArray[np.bool_]:
    """Say which events lie as near to one of the others as a copy would."""
    onsets, reach = np.sort(others[ONSET]), (_COPY_SAMPLES + 0.01) * step_ms
    before = np.searchsorted(onsets, events[ONSET] - reach)
    return np.searchsorted(onsets, events[ONSET] + reach) > before


def _trigger_channel(stored: Stored, options: ReadOptions) -> tuple[str, NDArray[np.int64]]:
    """Return the name and codes of the one channel that holds events; no name if there is none."""
    combined: list[str] = [name for name in ("STI101", "STI 014") if name in stored.triggers]
    names = combined[:1] or stored.triggers
    labels = [label for label in stored.events[LABEL].unique() if is_event(label)]
    answered = any(matching(name, labels) for name in options.events) if options.events else labels
    if options.trigger_channel:
        [row] = channel_indices(stored.channels, [options.trigger_channel], stored.where)
        names = [stored.channels[row]]
    elif not (names or answered or options.fixed_epochs):
        names = [name for name in stored.channels if _TRIGGER_NAME.match(name)]
    excluded = {*map(channel_key, options.exclude)}
    found = {name: _codes(stored, name) for name in names if channel_key(name) not in excluded}
    found = {name: codes for name, codes in found.items() if codes.size and np.ptp(codes)}
    if len(found) == 1:
        return found.popitem()
    if options.trigger_channel:
        raise InputError(
            f"{stored.where}: the channel {names[0]} holds no event codes, which are whole numbers "
            "that change. Name another --trigger-channel."
        )
    if found and not (answered or options.fixed_epochs):
        raise InputError(
            f"{stored.where}: each of {', '.join(found)} may hold the events. Choose one with "
            "--trigger-channel."
        )
    return "", np.empty(0, np.int64)


def _codes(stored: Stored, name: str) -> NDArray[np.int64]:
    """Return a channel as whole numbers, though it was scaled as a voltage; none if it has none."""
    values = np.nan_to_num(stored.data[stored.channels.index(name)])
    if name in stored.triggers:
        return np.rint(values).astype(np.int64)
    levels = np.unique(values)
    for factor in (1e-6, 1e-3, 1, 1e3, 1e6):
        whole = np.rint(levels * factor)
        if np.abs(whole - levels * factor).max() < 0.2 and np.diff(whole).all():
            return np.rint(values * factor).astype(np.int64)
    return np.empty(0, np.int64)


def _without_glitches(codes: NDArray[np.int64], asked: set[str], where: str) -> NDArray[np.int64]:
    """Give its next value to a sample that caught the port's lines halfway through a change."""
    steps = np.flatnonzero(np.diff(codes, prepend=codes[0] - 1, append=codes[-1] - 1))
    levels, lengths = codes[steps[:-1]], np.diff(steps)
    old, new = np.pad(levels, 1, "edge")[:-2], np.pad(levels, 1, "edge")[2:]
    in_bits = (levels & old & new == old & new) & (levels | old | new == old | new)
    in_size = (np.minimum(old, new) < levels) & (levels < np.maximum(old, new))
    longest = pd.Series(lengths).groupby(levels).transform("max").to_numpy()
    cut_short = (3 * lengths <= longest) & (levels != 0) & (levels | old | new <= _LOW)
    held = np.pad((lengths > 1) & (levels != 0), 1)
    beside_held = held[:-2] | held[2:]
    brief = (lengths == 1) & (levels != 0) & (old != levels) & (new != levels)
    glitch = brief & (in_bits | in_size | cut_short) & beside_held
    suspect = (brief & in_bits) | ((lengths == 2) & cut_short & beside_held)
    if doubtful := asked & {*map(str, levels[suspect & ~glitch])}:
        raise InputError(
            f"{where}: the code {min(doubtful)} lasts one sample or two beside another, so it "
            "may be an event or a step on the way. Save the events you mean as annotations, and "
            "--exclude the trigger channel."
        )
    return np.repeat(pd.Series(levels).mask(glitch).bfill().to_numpy(np.int64), lengths)


def _code_changes(
    codes: NDArray[np.int64], channel: str, stored: Stored, options: ReadOptions
) -> tuple[pd.DataFrame, list[str]]:
    """Return an event for each new code on a trigger channel, and notes.

    Stimuli and buttons often have a byte each, so a change in one byte is no event in the other.
    """
    asked = {tag for name in (*options.events, *options.response) for tag in tags(name)}
    notes = [] if channel in stored.triggers else [f"events read from the channel {channel}"]
    if channel.lower() == "status":
        codes = codes & 0xFFFF  # BioSemi keeps the amplifier's state in the higher bits.
    stuck = int(np.bitwise_and.reduce(codes)) & _HIGH
    if options.trigger_mask is not None:
        codes = codes & options.trigger_mask
    elif stuck and asked.isdisjoint(map(str, np.unique(codes))):
        codes = codes & ~stuck
        notes.append(f"trigger bits that never change ({stuck}) were masked")
    codes = _without_glitches(codes, asked, stored.where)
    steps = np.flatnonzero(np.diff(codes, prepend=codes[0]))
    held = [0, 0, int(codes[0]), *map(int, codes[steps]), 0]
    labels, samples = [], []
    for index, sample in enumerate(steps, start=3):
        earliest, earlier, old, new, following = held[index - 3 : index + 2]
        if _apart(new, old ^ new) and old & new == new:
            continue  # The other byte was released.
        if not new or (earliest, earlier, following, old & new) == (0, new, 0, new):
            continue  # A button added its bit to a code that was still held, and let go.
        if _apart(old, old ^ new) and old & new == old and str(new) not in asked:
            new ^= old
        labels.append(str(new))
        samples.append(sample)
    return event_table(labels, np.array(samples) * 1000 / stored.sfreq_hz), notes


def _apart(first: int, second: int) -> bool:
    """Say whether one code lies in the low byte alone, and the other in the high byte alone."""
    low, high = sorted((first, second))
    return 0 < low <= _LOW and high & _HIGH == high


def _masked(stored: Stored, mask: int | None) -> Stored:
    """Mask the codes in events' labels too, which an import may have taken from the triggers."""
    if mask is None:
        return stored

    def mask_part(part: str) -> str:
        [code, *more] = tags(part)
        changes = code.isdecimal() and not more and int(code) & ~mask
        return str(int(code) & mask) if changes else part

    def mask_table(table: pd.DataFrame) -> pd.DataFrame:
        new = {old: "/".join(map(mask_part, old.split("/"))) for old in table[LABEL].unique()}
        return table.assign(**{LABEL: table[LABEL].map(new)})

    if not any(tag.isdecimal() for label in stored.events[LABEL].unique() for tag in tags(label)):
        stored = stored.noting("--trigger-mask has no trigger codes to mask")
    markers = None if stored.markers is None else mask_table(stored.markers)
    return replace(stored, events=mask_table(stored.events), markers=markers)
