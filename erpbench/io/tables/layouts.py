"""The layouts of EEG tables, all turned into a row for each trial and time."""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...core.channels import standard_name
from ...core.errors import InputError
from ...core.options import TimeUnits
from ..columns import (
    CHANNEL,
    ITEM,
    MAYBE_SUBJECT,
    ROW_NAMES,
    SUBJECT,
    TIME,
    TRIAL_NUMBER,
    VALUE,
    column_key,
    find_column,
    heading_units,
    holds_numbers,
    maybe_subject,
    numeric,
    require_filled,
)
from ..labels import as_label
from ..options import ReadOptions
from ..stored import TRIAL

CUT_FIRST = "Continuous tables are not read: cut one into epochs, or save it as EDF or FIF."
_TIME = "_time"
_LONE_CHANNEL = "EEG"
_MOST_LEVELS = 6  # A column with more is likelier to name trials than the cells of a design.
_NUMBERED_CHANNEL = re.compile(r"(?i)(e|ch|chan|eeg)[ :_]?\d+")
# R's read.csv turns the heading -100 into X.100.
_TIME_HEADING = re.compile(
    r"(?i)(?P<prefix>(?:time|t|ms|x)_?|)(?:\+|(?P<sign>[-−]|(?<=x)\.))?"
    r"(?P<size>\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)_?(?P<units>ms|s)?"
)


class Long(NamedTuple):
    """A table with a column for each channel. Its headings may state the units of ``time``."""

    table: pd.DataFrame
    keys: list[str]
    time: str
    time_units: TimeUnits | None
    notes: list[str]


def _time_headings(names: Iterable[str]) -> dict[str, re.Match[str]]:
    matches = {name: _TIME_HEADING.fullmatch("".join(name.split())) for name in names}
    found = {name: match for name, match in matches.items() if match}
    # Times are all headed alike, so x1 among plain numbers is something else.
    usual = Counter(match["prefix"] for match in found.values()).most_common(1)
    found = {name: match for name, match in found.items() if match["prefix"] == usual[0][0]}
    # T3 to T10 are electrodes.
    return {} if all(re.fullmatch(r"(?i)t([3-9]|10)", name) for name in found) else found


def holds_eeg(names: Iterable[str]) -> bool:
    """Tell by its headings a table of EEG from one of participants or items."""
    names = list(names)
    return find_column(names, TIME) is not None or len(_time_headings(names)) > 2


def to_long(table: pd.DataFrame, keys: list[str], where: str, options: ReadOptions) -> Long:
    """Reshape a table. Where the ``keys`` do not identify a trial, factors or TRIAL are added."""
    time, channel = find_column(table.columns, TIME), find_column(table.columns, CHANNEL)
    headings = _time_headings(table.columns)
    if len(headings) > 2 and not (time and _are_channels(headings, table, time)):
        channel = channel or _channel_column(table, headings, keys, where, options)
        own = table.drop(columns=list(headings))
        keys = _complete_keys(own, keys, [channel] if channel else [], where, options)
        return _from_wide(table, headings, keys, channel, where, options)
    if time is None:
        raise InputError(
            f"{where} has neither a Time column nor a column for each time. Its columns are: "
            f"{', '.join(table.columns[:20])}. Call the column of times Time. {CUT_FIRST}"
        )
    require_filled(table, [*keys, time], where)
    value = find_column(table.columns, VALUE)
    channel = channel if channel and table[channel].dtype.kind != "f" else None
    keys = _complete_keys(table, keys, [time, channel] if channel else [time], where, options)
    if channel:
        varying = [name for name in table.columns if name not in (*keys, time, channel)]
        if value is None and len(varying) != 1:
            raise InputError(
                f"{where} has a {channel} column, but it is unclear which column holds the "
                "voltage. Call that one Value."
            )
        table = _spread(table, [*keys, time], channel, value or varying[0], where)
    elif not keys and len(starts := np.flatnonzero(table[time] == table[time].iloc[0])) > 1:
        # EEGLAB exports epochs end to end, with nothing but their times to tell them apart.
        times = table[time].to_numpy()
        repeating = np.array_equal(times, np.tile(times[: starts[1]], len(starts)))
        if repeating and table.duplicated().mean() < 0.2:
            table, keys = table.assign(**{TRIAL: np.arange(len(table)) // starts[1]}), [TRIAL]
    return Long(table, keys, time, heading_units(time), [])


def _complete_keys(
    table: pd.DataFrame, keys: list[str], within: list[str], where: str, options: ReadOptions
) -> list[str]:
    """Add the factors that tell averages apart, and ask about a column that may name people.

    ``within`` are the columns that tell the rows of one trial apart.
    """
    spare = [name for name in table.columns if name not in (*keys, *within)]
    spare = [name for name in spare if table[name].dtype.kind != "f"]
    numbered, timed = find_column(keys, (*TRIAL_NUMBER, *ITEM)), find_column(within, TIME)
    named = [name for name in spare if column_key(name) in map(column_key, options.factors)]
    spare = [name for name in spare if name not in named and table[name].nunique() > 1]

    def tell_apart(*more: str) -> bool:
        columns = [*keys, *within, *more]
        return bool(columns) and not table.duplicated(columns).any()

    if not (options.subject_column or find_column(keys, SUBJECT)):
        for name in spare:
            column = table[name]
            by_name = bool(MAYBE_SUBJECT.fullmatch(column_key(name)))
            if by_name and (numbered or timed):  # It may count the rows or the trials instead.
                by_name = column.nunique() < (table[numbered].nunique() if numbered else len(table))
            # Like a subject, it has each condition once.
            crossed = not numbered and (timed or table.duplicated([name, *within]).any())
            if by_name or (crossed and tell_apart(name, *named) and not tell_apart(*named)):
                raise maybe_subject(column, where)
    elif timed and not numbered:
        words = [name for name in spare if not holds_numbers(table[name])]
        named += [name for name in words if table[name].nunique() <= _MOST_LEVELS]
    return [*keys, *named] if named and not tell_apart() and tell_apart(*named) else keys


def _are_channels(headings: dict[str, re.Match[str]], table: pd.DataFrame, time: str) -> bool:
    """Say whether headings that are numbers name channels, in a table with a column of times."""
    if table[time].dtype.kind not in "iuf":
        return table[time].nunique() >= len(headings) and table.columns[0] != time
    times = np.unique(table[time].dropna())
    if all(re.fullmatch(r"[Xx]?\d+", name) for name in headings):
        numbers = sorted(int(match["size"]) for match in headings.values())
        steps = np.diff(times)
        if len(times) > 2 and steps.max() < 2 * steps.min() + 1e-9 and min(np.diff(numbers)) == 1:
            return True
    elif table.columns[0] == time and len(headings) == len(table.columns) - 1:
        return False  # ERPLAB's row of times, above channels that are named by number.
    return len(times) >= len(headings)


def _channel_column(
    table: pd.DataFrame,
    headings: Collection[str],
    keys: list[str],
    where: str,
    options: ReadOptions,
) -> str | None:
    """Find the column that names each row's channel, if it goes by an unusual heading."""
    others = [name for name in table.columns if name not in headings and name not in keys]
    if others == [table.columns[0]] and not keys and find_column(others, TIME):
        return others[0]  # ERPLAB heads the row of times "time", which lands above the names.
    for name in others:
        values = [as_label(value) for value in table[name].dropna().unique()]
        # P1, P2, P3 are electrodes, but more often participants.
        people = "P1" in map(str.upper, values) and all(re.fullmatch(r"[Pp]\d+", v) for v in values)
        if people and not (options.subject_column or find_column(keys, SUBJECT)):
            raise maybe_subject(table[name], where)
        electrodes = [v for v in values if standard_name(v) or _NUMBERED_CHANNEL.fullmatch(v)]
        if len(electrodes) > len(values) / 2:
            return name
    if ROW_NAMES in others and not keys:
        raise InputError(
            f"{where}: the rows are named {', '.join(table[ROW_NAMES].dropna()[:3])}, but not what "
            "these are. Head that column Channel, Condition or Trial."
        )
    return None


def _from_wide(
    table: pd.DataFrame,
    headings: dict[str, re.Match[str]],
    keys: list[str],
    channel: str | None,
    where: str,
    options: ReadOptions,
) -> Long:
    times = [
        float(m["size"].replace(",", ".")) * (-1 if m["sign"] else 1) for m in headings.values()
    ]
    _refuse_damaged_ends(table, list(headings), times, where)
    own = table.drop(columns=list(headings)).copy()
    require_filled(own, keys, where)
    if own.columns.empty and len(own) > 1:
        from_erplab = all(re.fullmatch(r"-?\d+\.\d{4,}", name) for name in headings)
        if len(options.channels) == len(own):
            channel = "channel"
            own[channel] = list(options.channels)
        elif from_erplab and len(options.channels) != 1:
            raise InputError(
                f"{where}: nothing says whether its {len(own)} rows are channels or trials. Name "
                "them in order with --channels, or add a Channel or Trial column."
            )
    notes = []
    identity = [*keys, channel] if channel else keys
    if not find_column(keys, TRIAL_NUMBER) and (not identity or own.duplicated(identity).any()):
        copies = table.duplicated() & (table[list(headings)].nunique(axis=1) > 1)
        if copies.any():
            raise InputError(
                f"{where}: data row {copies.to_numpy().argmax() + 1} is a duplicate of an earlier "
                "one. Remove it, or add a Trial column that tells them apart."
            )
        # Nothing but their order identifies these trials.
        own[TRIAL] = _trials_in_order(own, keys, channel, where) if channel else range(len(own))
        keys = [TRIAL, *keys]
        notes = [] if channel else ["the table numbers no trials, so each row is taken for one"]
    for name in headings:
        if table[name].dtype.kind not in "iuf":
            table = table.assign(**{name: numeric(table[name], where)})
    lone = options.channels[0] if len(options.channels) == 1 else _LONE_CHANNEL
    long = own.iloc[np.repeat(np.arange(len(own)), len(times))].reset_index(drop=True)
    long[_TIME] = np.tile(times, len(own))
    long[lone] = table[list(headings)].to_numpy(dtype=float, na_value=np.nan).ravel()
    units = heading_units(f"time {next(iter(headings.values()))['units'] or ''}")
    if channel:
        return Long(_spread(long, [*keys, _TIME], channel, lone, where), keys, _TIME, units, [])
    notes.append(f"the table names no channel, so it is called {lone}")
    return Long(long, keys, _TIME, units, notes)


def _refuse_damaged_ends(
    table: pd.DataFrame, headings: list[str], times: list[float], where: str
) -> None:
    """A damaged heading among the times leaves a gap, but one at either end would pass unseen."""
    names = list(table.columns)
    for end, inner, step in ((0, 1, -1), (-1, -2, 1)):
        beside = names.index(headings[end]) + step
        if 0 <= beside < len(names) and table[name := names[beside]].dtype.kind == "f":
            expected = 2 * times[end] - times[inner]
            digits = re.sub(r"\D", "", name)
            if digits == re.sub(r"\D", "", f"{expected:g}"):
                raise InputError(
                    f"{where}: the column {name!r} stands where the time {expected:g} would, but "
                    "its heading is not a time. Correct the heading, or move the column."
                )


def _trials_in_order(
    own: pd.DataFrame, keys: list[str], channel: str, where: str
) -> "pd.Series[int]":
    """Pair the nth rows of all channels, unless the table shows that they are not one trial."""
    nth = own.groupby([*keys, channel], dropna=False).cumcount()
    trials = own.groupby([*(own[key] for key in keys), nth], dropna=False, sort=False).ngroup()
    channels = own.groupby([*keys, channel], dropna=False)
    fix = "so the channels' rows cannot be paired by their order. Add a Trial column."
    sizes = channels[channel].transform("size")
    if (sizes.groupby(trials).nunique() > 1).any():
        raise InputError(f"{where}: some channels have more rows than others, {fix}")
    for name in own.columns.difference([*keys, channel]):
        # A column that describes trials is the same for all their channels.
        if min(groups[name].nunique().max() for groups in (channels, own.groupby(trials))) > 1:
            raise InputError(f"{where}: {name!r} differs between the channels of a trial, {fix}")
    return trials


def _spread(
    table: pd.DataFrame, keys: list[str], channel: str, value: str, where: str
) -> pd.DataFrame:
    """Turn a row for each channel into a column for each."""
    names = table[channel].astype("category").map(as_label)
    column, channels = pd.factorize(names.astype("str"), sort=True)
    groups = table.drop(columns=[channel, value]).groupby(keys, dropna=False, as_index=False)
    row = groups.ngroup().to_numpy()
    twice = pd.Series(row * len(channels) + column).duplicated().to_numpy()
    if twice.any():
        first = table.iloc[int(twice.argmax())]
        name = ", ".join(f"{key.lstrip('_')} {as_label(first[key])}" for key in (*keys, channel))
        raise InputError(
            f"{where}: duplicate sample at {name}. "
            "Remove repeated rows, or add a Trial column that tells them apart."
        )
    values = np.full((groups.ngroups, len(channels)), np.nan)
    values[row, column] = numeric(table[value], where).to_numpy(dtype=float, na_value=np.nan)
    # Columns that describe the channel, not the trial, have no place in the new rows.
    counts = groups.nunique()
    per_channel = [name for name in counts if name not in keys and counts[name].max() > 1]
    own = groups.first().drop(columns=per_channel)
    return pd.concat([own, pd.DataFrame(values, columns=channels)], axis=1)
