"""Marks of breaks and of bad data, told from the experiment's own events."""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...core.channels import channel_key
from ..labels import is_among
from ..options import ReadOptions
from ..stored import CHANNELS, DURATION, LABEL, ONSET, SPOILT, TRIAL, Stored

# An export to BrainVision puts a type before each label.
_TYPE = re.compile(r"^(Comment|Marker)/")
_BREAK = re.compile(
    r"^EDGE\b|^epoc$|(?i:(^|/)(boundary|-99)$|^(bad|edge).(boundary|acq_skip)"
    r"|^(boundary/|new segment|dc correction|impedance$|amplifier (dis|re)connected"
    r"|buffer overflow|lost ?samples|recording (paused|resumed)))"
)
_BAD = re.compile(r"^BAD|^Stimulus/BAD_|(?i:^(bad|art[ie]facts?)([-_ /:]|$))")
_HOUSEKEEPING = re.compile(r"(?i)^(time 0|tim0$|syncstatus|sync on|\[total time\])")
_MIN_TRIALS = 5


def _is(kind: re.Pattern[str], label: str) -> bool:
    return bool(kind.search(_TYPE.sub("", label)))


def is_event(label: str) -> bool:
    """Say whether a label is unlike those of breaks, bad data and the recorder's state."""
    return not any(_is(kind, label) for kind in (_BREAK, _BAD, _HOUSEKEEPING))


def are_events(events: pd.DataFrame, options: ReadOptions) -> NDArray[np.bool_]:
    """Say which rows are the experiment's own, such as a condition that is called "bad"."""
    labels = events[LABEL]
    present = set(labels.unique())
    usual = {label for label in present if is_event(label)}
    firsts = {label: _TYPE.sub("", label).split("/")[0] for label in present}
    folded = {first.casefold() for first in firsts.values()}
    durations = events[DURATION]
    own = set(usual)
    for label in present - usual:
        first = firsts[label].casefold()
        if first.startswith("bad") and f"good{first[3:]}" in folded:
            own.add(label)
        elif first == "bad" and firsts[label] != "BAD" and usual:
            # Marks last as long as their artefacts; a condition lasts as long as the other ones.
            lengths = durations[labels == label]
            if len(lengths) >= _MIN_TRIALS and lengths.isin(durations[labels.isin(usual)]).all():
                own.add(label)
    return labels.isin(own).to_numpy() | is_among(labels, (*options.events, *options.response))


def kinds(
    events: pd.DataFrame, options: ReadOptions
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Say which rows are breaks in the recording, and which mark bad data."""
    labels, other = events[LABEL], ~are_events(events, options)
    present = labels.unique()
    breaks = labels.isin([label for label in present if _is(_BREAK, label)]).to_numpy()
    bad = labels.isin([label for label in present if _is(_BAD, label)]).to_numpy()
    return breaks & other, bad & other


def marked_samples(
    stored: Stored, options: ReadOptions
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Return the samples of continuous data that follow a break, and those marked as bad."""
    breaks, marked = np.zeros((2, stored.data.shape[1]), dtype=bool)
    per_ms, events = stored.sfreq_hz / 1000, stored.events
    is_break, is_bad = kinds(events, options)
    # EEGLAB puts a boundary halfway between two samples.
    starts = np.floor(events[ONSET].to_numpy() * per_ms + 0.51).astype(np.intp)
    lengths = np.maximum(1, np.rint(events[DURATION].to_numpy() * per_ms)).astype(np.intp)
    breaks[starts[is_break & (starts > 0) & (starts < len(breaks))]] = True
    for start, length in zip(starts[is_bad], lengths[is_bad], strict=True):
        marked[max(0, start) : max(0, start + length)] = True
    return breaks, marked


def marked_epochs(stored: Stored, options: ReadOptions) -> NDArray[Any]:
    """Return a reason for each epoch that holds a break or a bad stretch; empty for the others."""
    reasons = np.full(len(stored.events), "", dtype=object)
    if stored.markers is None or stored.times_ms is None:
        return reasons
    markers, (first, last) = stored.markers, stored.times_ms[[0, -1]]
    step = stored.step_ms
    is_break, is_bad = kinds(markers, options)
    starts = markers[ONSET].to_numpy()
    stops = starts + np.maximum(step, markers[DURATION].to_numpy())
    # Every segment of a BrainVision file begins with a break, which does it no harm.
    inside = (is_break & (starts > first + step / 4)) | (is_bad & (stops > first + step / 2))
    reasons[markers[TRIAL][inside & (starts < last + step / 2)].to_numpy(dtype=np.intp)] = SPOILT
    return reasons


def only_marks_on(stored: Stored, channels: Collection[str]) -> Stored:
    """Forget the marks of bad data that concern none of the ``channels`` in use."""
    keys = {channel_key(name) for name in channels}

    def relevant(table: pd.DataFrame) -> pd.DataFrame:
        if CHANNELS not in table:
            return table
        elsewhere = [
            isinstance(names, tuple)
            and bool(names and _is(_BAD, label))
            and keys.isdisjoint(map(channel_key, names))
            for label, names in zip(table[LABEL], table[CHANNELS], strict=True)
        ]
        return table[~np.array(elsewhere, dtype=bool)].drop(columns=CHANNELS)

    if stored.continuous:
        return replace(stored, events=relevant(stored.events))
    return replace(stored, markers=None if stored.markers is None else relevant(stored.markers))
