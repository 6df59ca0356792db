"""What a study's sources say together: about names, references and idle options."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from ..core.channels import channel_key, standard_name
from ..core.errors import InputError, unknown_name
from ..core.recording import Recording
from .bids import entities
from .columns import column_key, find_column, holds_numbers
from .formats import is_table
from .labels import exactly, holding, is_among, is_code, matching, natural_order, whole_labels
from .options import ReadOptions
from .pipeline.accounts import UNWANTED
from .pipeline.channels import channel_fault, is_eeg_name, scalp_names
from .pipeline.continuous import Continuous
from .pipeline.marks import is_event
from .stored import LABEL, NO_CONDITION, ONSET, Stored

# Where references are ever put, and where they are put so often that one recording will do.
_POSSIBLE_SITE = re.compile(r".*z|t?p(9|10)")
_CUSTOMARY_SITE = re.compile(r"f?cz|cpz|t?p(9|10)")
_ENOUGH_FLAT = 3
_Loader = Callable[[], list[Stored]]


class Seen:
    """The names met so far. Where one source leaves a doubt, later ones are read ahead."""

    def __init__(self, options: ReadOptions, loaders: Sequence[_Loader]) -> None:
        self.options, self.loaders = options, loaders
        self.n_taken = self.n_known = 0
        self.events: set[str] = set()
        self.aliases: set[str] = set()
        self.timed: set[str] = set()  # the events that could be responses
        self.columns: set[str] = set()  # those that could be reaction times
        self.exact: set[str] = set()  # the names asked for that are whole labels
        # These four go by channel_key.
        self.channels: dict[str, str] = {}
        self.flat_in: dict[str, set[str]] = defaultdict(set)
        self.live: set[str] = set()
        self.restored: set[str] = set()
        self.epoched = False

    def next_source(self) -> list[Stored]:
        """Read the subjects of the source whose turn it is."""
        self.n_taken += 1
        self.n_known = max(self.n_known, self.n_taken)
        return [self._learn(stored) for stored in self.loaders[self.n_taken - 1]()]

    def _read_ahead(self) -> bool:
        """Learn from one more source before its turn, if there is one."""
        if self.n_known == len(self.loaders):
            return False
        self.n_known += 1
        with suppress(InputError):  # It will be raised when that source's turn comes.
            for stored in self.loaders[self.n_known - 1]():
                self._learn(stored)
        return True

    def _learn(self, stored: Stored) -> Stored:
        options, present = self.options, set(stored.events[LABEL].unique())
        self.epoched |= not stored.continuous
        self.events |= present
        self.aliases.update(*stored.aliases.values())
        words = [name for name in options.events if not is_code(name)]
        self.exact.update(name for name in words if whole_labels(name, present, stored))
        if options.response:
            if ONSET in stored.timed:
                self.timed.update(stored.timed[LABEL].unique())
            own = [name for name in stored.events.columns if not name.startswith("_")]
            self.columns.update(name for name in own if holds_numbers(stored.events[name]))
        for name, spelt in zip(stored.channels, scalp_names(stored.channels), strict=True):
            self.channels |= {channel_key(name): name, channel_key(spelt or name): name}
        if options.preprocessing.reference != "recorded":
            for row, name in enumerate(stored.channels):
                if (fault := channel_fault(stored.data[..., row, :])) == "flat":
                    self.flat_in[channel_key(name)].add(stored.subject)
                elif not fault:
                    self.live.add(channel_key(name))
        return stored

    def options_for(self, stored: Stored) -> ReadOptions:
        """Return the options with what the whole study settles for one subject."""
        options, present = self.options, stored.events[LABEL].unique()
        # A subject with No/Go trials alone must not have them taken for Go.
        doubtful = {name for name in options.events if not is_code(name) and holding(name, present)}
        while doubtful - self.exact and self._read_ahead():
            pass
        online = options.online_reference or self._online_reference(stored)
        return options.model_copy(update={"exact": tuple(self.exact), "online_reference": online})

    def _online_reference(self, stored: Stored) -> str | None:
        """Return the flat channel that the others were recorded against, which is flat in all."""
        flat = {
            channel_key(name): name
            for name in stored.channels
            if stored.subject in self.flat_in[channel_key(name)]
            and not (name in stored.left_out and is_eeg_name(name))
        }
        keys = flat.keys() - map(channel_key, self.options.exclude)
        likely = keys & {*map(channel_key, self.options.preprocessing.reference_channels)}
        eeg = filter(is_eeg_name, keys)
        likely = likely or {k for k in eeg if not standard_name(k) or _POSSIBLE_SITE.fullmatch(k)}
        if len(likely) != 1:
            return None
        [key] = likely
        while key not in self.live and len(self.flat_in[key]) < _ENOUGH_FLAT and self._read_ahead():
            pass
        customary = not standard_name(key) or _CUSTOMARY_SITE.fullmatch(key)
        if key in self.live or not (customary or len(self.flat_in[key]) > 1):
            return None
        self.restored.add(key)
        return flat[key]

    def check(self, where: str) -> None:
        """Refuse the names that no source has, and a reference that a later source refutes."""
        options = self.options
        if refuted := self.restored & self.live:
            name = self.channels[min(refuted)]
            raise InputError(
                f"{name} is flat in some recordings and not in others. If those were recorded "
                f"against it, pass --online-reference {name}; if it is dead there, mark it as bad."
            )
        known = {*self.channels, channel_key(options.online_reference or "")}
        for name in (*options.channels, *options.exclude):
            if channel_key(name) not in known:
                raise unknown_name("channel", name, dict.fromkeys(self.channels.values()), where)
        if options.fixed_epochs and not self.epoched:
            return
        events = sorted((e for e in self.events if self.epoched or is_event(e)), key=natural_order)
        if not (events or self.epoched or any(matching(n, self.events) for n in options.events)):
            raise InputError(
                f"{where or 'the recordings'}: there are no events to cut epochs around. Export "
                "the data with its markers (EDF+ keeps them, plain EDF does not), or name the "
                "channel that holds them with --trigger-channel."
            )
        for name in options.events:
            found = matching(name, self.events) or exactly(name, self.aliases)
            if not found and name != NO_CONDITION:
                raise unknown_name("event", name, events, where)
        timed = sorted(filter(is_event, self.timed), key=natural_order)
        for name in options.response:
            if not (find_column(self.columns, [column_key(name)]) or matching(name, timed)):
                choices = [*timed, *sorted(self.columns)]
                raise unknown_name("response event or column", name, choices, where)


def without_effect(
    stored: Stored, part: Any, result: Recording | Continuous, options: ReadOptions
) -> Iterator[str]:
    """Point out each option that was given, but finds nothing to act on in this source."""
    table = isinstance(part, pd.DataFrame) or (isinstance(part, Path) and is_table(part))
    columns = result.trials.metadata if isinstance(result, Recording) else result.events
    labels = stored.timed[LABEL]
    paired = options.response and is_among(labels, options.response).any()
    asked = {name.casefold() for name in options.events}
    ignored = [name for name in options.ignore_events if name.casefold() not in asked]
    if options.resample_hz and options.resample_hz > stored.sfreq_hz * 1.001:
        yield f"--resample only lowers the rate, which stays at {stored.sfreq_hz:g} Hz"
    if options.task and not (isinstance(part, Path) and "task" in entities(part)):
        yield "--task has no effect on data that are not in BIDS form"
    if options.trigger_channel and not stored.continuous:
        yield "--trigger-channel has no effect on data that are already in epochs"
    if options.subject_column and stored.continuous:
        yield "--subject-column has no effect on continuous data"
    if options.time_units and not table:
        yield "--time-units has no effect on data that are not a table"
    if options.units and isinstance(part, Recording):
        yield "--units has no effect on data that from_array has already turned into µV"
    if options.max_rt_ms and "rt_ms" not in columns:
        yield "--max-rt-ms has no effect without reaction times; name the responses with --response"
    if ignored and not paired and (options.events or not stored.continuous):
        yield "--ignore-events has no effect without events named by --response"
    elif absent := [n for n in options.ignore_events if not is_among(labels, [n]).any()]:
        yield f"--ignore-events finds no {', '.join(absent)}"
    if options.where and isinstance(result, Recording) and UNWANTED not in result.dropped:
        yield "--where leaves out no trial"
    if options.fixed_epochs and stored.continuous and options.condition_column:
        yield "--condition-column has no effect on continuous data without --standard"
