"""What every format is read into, before units, channels and events are settled."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ..core.arrays import Floats, Span
from ..core.errors import InputError
from ..core.options import Units
from ..core.preprocessing import Filter

# The readers' own columns. The underscore keeps them apart from those of users.
LABEL, ONSET, DURATION, TRIAL = "_label", "_onset_ms", "_duration_ms", "_trial"
FAULT = "_fault"  # Why the source itself rejects an epoch; empty if it does not.
CHANNELS = "_channels"  # The only channels that a mark of bad data concerns, as a tuple.
NO_CONDITION = "all"
BOUNDARY = "boundary"  # The label of a pause or reset. Those of bad data begin with BAD.
SPOILT = "bad, flat or interrupted stretch"
MARKED = "marked as an artefact in the file"
LONGEST_EPOCH_MS = 8000.0  # A lone stretch that is longer is a recording that was never cut.
MAX_VALUES = 2_000_000_000
MAX_CHANNELS = 2048


@dataclass(frozen=True, eq=False, kw_only=True)
class Stored:
    """One subject's data from one source.

    Attributes
    ----------
    where
        What to call the source in messages.
    data
        (channels, samples) if continuous, else (trials, channels, times). Never written to.
    units
        What the format says that ``data`` is in, if it does.
    times_ms
        The times of an epoch; None if continuous.
    events
        A row for each trial, or for each event if continuous: LABEL, then the source's own columns.
        Continuous data also have ONSET, from the first sample, and DURATION. Epochs that lack
        LABEL get that of their marker at time zero.
    markers
        The events inside epochs: TRIAL (a position), LABEL, ONSET from time zero, and DURATION.
    triggers
        The channels that the source itself declares to hold event codes.
    left_out
        The channels that the source itself marks as bad or not EEG, with the reason.
    aliases
        The other names that a label answers to, such as BIDS's trial_type and value.
    apart
        The channels that keep their own reference, such as a bipolar one that is to be measured.
    """

    where: str
    data: Floats
    units: Units | None
    units_inferred: bool = False
    channels: tuple[str, ...]
    sfreq_hz: float
    events: pd.DataFrame
    times_ms: Floats | None = None
    markers: pd.DataFrame | None = None
    triggers: tuple[str, ...] = ()
    left_out: Mapping[str, str] = field(default_factory=dict)
    aliases: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    apart: tuple[str, ...] = ()
    bad_channels: tuple[str, ...] = ()
    positions: Floats | None = None
    filters: tuple[Filter, ...] = ()
    baseline_ms: Span | None = None
    line_hz: float | None = None
    averaged: bool = False
    subject: str = ""
    files: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    steps: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        require_real(self.data, self.where)

    @property
    def continuous(self) -> bool:
        return self.times_ms is None

    @property
    def step_ms(self) -> float:
        return 1000 / self.sfreq_hz

    @property
    def timed(self) -> pd.DataFrame:
        """The markers inside epochs if there are any, and otherwise the events."""
        return self.events if self.markers is None else self.markers

    def noting(self, *notes: str) -> "Stored":
        return replace(self, notes=(*self.notes, *notes))

    def with_events(self, *tables: pd.DataFrame) -> "Stored":
        """Add events or marks to continuous data."""
        tables = (self.events, *filter(len, tables))
        return replace(self, events=pd.concat(tables, ignore_index=True))


def event_table(
    labels: Sequence[str], onsets_ms: ArrayLike, durations_ms: ArrayLike = 0.0
) -> pd.DataFrame:
    """Build the events of continuous data."""
    onsets = np.asarray(onsets_ms, dtype=float)
    durations = np.nan_to_num(np.broadcast_to(np.asarray(durations_ms, dtype=float), onsets.shape))
    names = pd.array([str(label) for label in labels], dtype="str")
    return pd.DataFrame({LABEL: names, ONSET: onsets, DURATION: durations})


def marks_between(label: str, starts_ms: Floats, ends_ms: Floats, last_ms: float) -> pd.DataFrame:
    """Build a mark from each start to the end that follows it. One left open lasts to the last."""
    following = np.searchsorted(np.sort(ends_ms), starts_ms, side="right")
    stops_ms = np.append(np.sort(ends_ms), last_ms)[following]
    return event_table([label] * len(starts_ms), starts_ms, stops_ms - starts_ms)


def markers_in(events: pd.DataFrame, zeros_ms: Floats, times_ms: Floats) -> pd.DataFrame:
    """Return the events that reach into each epoch, timed from its zero."""
    starts = events[ONSET].to_numpy()
    ends = starts + events[DURATION].to_numpy()
    first, last = times_ms[0] - 1e-3, times_ms[-1] + 1e-3
    found = [np.flatnonzero((starts <= zero + last) & (ends >= zero + first)) for zero in zeros_ms]
    trial, row = np.repeat(np.arange(len(found)), [*map(len, found)]), np.concatenate(found)
    markers = events.iloc[row].reset_index(drop=True)
    return markers.assign(**{ONSET: (starts[row] - zeros_ms[trial]).round(6), TRIAL: trial})


def segmented(stored: Stored, starts: NDArray[Any], length: int, zero: int) -> Stored:
    """Turn into epochs the segments that were read as one stretch. All are counted in samples."""
    times_ms = (np.arange(length) - zero) * 1000 / stored.sfreq_hz
    return replace(
        stored,
        data=np.stack([stored.data[:, start : start + length] for start in starts]),
        times_ms=times_ms,
        events=pd.DataFrame(index=range(len(starts))),
        markers=markers_in(stored.events, (starts + zero) * stored.step_ms, times_ms),
    )


def require_real(values: Any, where: str) -> None:
    if np.iscomplexobj(values):
        raise InputError(
            f"{where} holds complex numbers, as a Hilbert or Fourier transform gives. Give the "
            "voltages that they were computed from."
        )


def check_size(n_channels: int, *lengths: int, where: str) -> None:
    """Refuse, before it is loaded, a recording that would exhaust the memory."""
    if n_channels > MAX_CHANNELS:
        raise InputError(
            f"{where} has {n_channels:,} channels; the limit is {MAX_CHANNELS:,}. "
            "Check that channels and times are not swapped, or export fewer channels."
        )
    if (values := n_channels * prod(int(n) for n in lengths)) > MAX_VALUES:
        raise InputError(
            f"{where} holds {values:,} values; the limit is {MAX_VALUES:,} a recording. "
            "Downsample it or split it into runs."
        )
