"""Options checked against the sources: misspelt names, and options with nothing to act on."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from ..core.channels import channel_key
from ..core.errors import InputError, unknown_name
from ..core.recording import Recording
from .bids import entities
from .columns import column_key, holds_numbers
from .continuous import Continuous
from .files import is_table, natural_order
from .marks import is_event
from .names import is_among, matching
from .options import ReadOptions
from .rejection import UNWANTED
from .stored import LABEL, NO_CONDITION, Stored


@dataclass
class Seen:
    """The names met so far, to tell a misspelt one from one that only some subjects lack."""

    events: set[str] = field(default_factory=set)
    markers: set[str] = field(default_factory=set)
    columns: set[str] = field(default_factory=set)
    channels: dict[str, str] = field(default_factory=dict)
    epoched: bool = False

    def add(self, stored: Stored) -> None:
        self.events.update(stored.events[LABEL].unique())
        if stored.markers is not None:
            self.markers.update(stored.markers[LABEL].unique())
        own = (name for name in stored.events.columns if not name.startswith("_"))
        self.columns.update(name for name in own if holds_numbers(stored.events[name]))
        for name in stored.channels:
            self.channels |= {channel_key(name): name, channel_key(name.split("-")[0]): name}
        self.epoched |= stored.times_ms is not None

    def check(self, options: ReadOptions, where: str) -> None:
        for name in (*options.channels, *options.exclude):
            if channel_key(name) not in (
                *self.channels,
                channel_key(options.online_reference or ""),
            ):
                raise unknown_name("channel", name, dict.fromkeys(self.channels.values()), where)
        if options.fixed_epochs and not self.epoched:
            return
        events = sorted((e for e in self.events if self.epoched or is_event(e)), key=natural_order)
        if (
            not events
            and not self.epoched
            and not any(matching(n, self.events) for n in options.events)
        ):
            raise InputError(
                f"{where or 'the recordings'}: there are no events to cut epochs around. Export "
                "the data with its markers (EDF+ keeps them, plain EDF does not)."
            )
        for name in options.events:
            if name != NO_CONDITION and not matching(name, self.events):
                raise unknown_name("event", name, events, where)
        markers = sorted(filter(is_event, self.markers), key=natural_order)
        for name in options.response:
            is_column = column_key(name) in map(column_key, self.columns)
            if not is_column and not matching(name, markers if self.epoched else events):
                choices = [*(markers if self.epoched else events), *sorted(self.columns)]
                raise unknown_name("response event or column", name, choices, where)


def without_effect(
    stored: Stored, part: Any, result: Recording | Continuous, options: ReadOptions
) -> Iterator[str]:
    """Point out each option that was given, but finds nothing to act on in this source."""
    table = isinstance(part, pd.DataFrame) or (isinstance(part, Path) and is_table(part))
    columns = result.trials.metadata if isinstance(result, Recording) else result.events
    marked = stored.events if stored.markers is None else stored.markers
    paired = options.response and is_among(marked[LABEL], options.response).any()
    if options.resample_hz and options.resample_hz > stored.sfreq_hz * 1.001:
        yield f"--resample only lowers the rate, which stays at {stored.sfreq_hz:g} Hz"
    if options.task and not (isinstance(part, Path) and "task" in entities(part)):
        yield "--task has no effect on data that are not in BIDS form"
    if options.time_units and not table:
        yield "--time-units has no effect on data that are not a table"
    if options.units and isinstance(part, Recording):
        yield "--units has no effect on data that from_array has already turned into µV"
    if options.max_rt_ms and "rt_ms" not in columns:
        yield "--max-rt-ms has no effect without reaction times; name the responses with --response"
    if options.ignore_events and not paired and (options.events or stored.times_ms is not None):
        yield "--ignore-events has no effect without events named by --response"
    elif absent := [n for n in options.ignore_events if not is_among(marked[LABEL], [n]).any()]:
        yield f"--ignore-events finds no {', '.join(absent)}"
    if options.where and isinstance(result, Recording) and UNWANTED not in result.dropped:
        yield "--where leaves out no trial"
    if options.fixed_epochs and stored.times_ms is None and options.condition_column:
        yield "--condition-column has no effect on continuous data without --standard"
