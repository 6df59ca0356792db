"""Tables of EEG: a row for each trial and time, or a row for each trial."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...core.arrays import Floats
from ...core.channels import channel_key, standard_name
from ...core.errors import InputError
from ...core.options import TimeUnits, Units
from ..columns import (
    CONDITION,
    ITEM,
    TIME,
    TRIAL_NUMBER,
    column_key,
    find_column,
    named_column,
    numeric,
    subject_column,
)
from ..labels import as_label, check_spelling, natural_order
from ..options import ReadOptions
from ..pipeline.channels import is_eeg_name
from ..stored import LABEL, LONGEST_EPOCH_MS, NO_CONDITION, TRIAL, Stored, check_size
from ..units import TO_MS, even_times, parse_units, settle_time_units, settle_units
from .layouts import CUT_FIRST, to_long

_BLOCKS = ("session", "run", "block")
_COUNTERS = ("sample", "samples", "sampleid", "index", "row", "x", "id", *TIME)
_UNITS_IN_HEADING = re.compile(r"(.+?)(?:\s*[(\[](\w+)[)\]]|_([uµμm]V))")


def from_table(table: pd.DataFrame, where: str, options: ReadOptions) -> Iterator[Stored]:
    """Yield the subjects of a tidied table. The order of its rows does not matter."""
    if table.empty:
        raise InputError(f"{where} has no rows of data. Export it again.")
    subject = subject_column(table.columns, options, where)
    condition = usual = find_column(table.columns, CONDITION)
    if options.condition_column:
        condition = named_column(table.columns, options.condition_column, where)
    number, item = (find_column(table.columns, keys) for keys in (TRIAL_NUMBER, ITEM))
    blocks = [find_column(table.columns, [key]) for key in _BLOCKS]
    identity = (subject, *blocks, number, item, usual, condition)
    keys = list(dict.fromkeys(key for key in identity if key))
    if subject:
        if table[subject].hasnans:
            row = table[subject].isna().to_numpy().argmax() + 1
            raise InputError(f"{where}: data row {row} has no {subject}. Fill it in or remove it.")
        check_spelling(table[subject].unique(), subject, where)
    given = len(keys)
    table, keys, time, stated, notes = to_long(table, keys, where, options)
    time_units = options.time_units or stated
    # Without anything that counts trials, each condition or cell of the factors has one average.
    factors = {*map(column_key, options.factors)}
    cells = [LABEL, *keys[given:], *(key for key in keys if column_key(key) in factors)]
    table = table.assign(**{time: numeric(table[time], where)})

    trials: NDArray[Any] = np.zeros(len(table), dtype=np.intp)
    if keys:
        trials = table.groupby(keys, dropna=False).ngroup().to_numpy()
    candidates = [name for name in table.columns if name not in (*keys, time)]
    channels, constant = _sort_columns(table[candidates], trials, where, options)
    if ignored := [name for name in candidates if name not in (*channels, *constant)]:
        notes.append(f"columns left out: {', '.join(ignored)} (neither EEG nor one value a trial)")
    units, inferred = _units(table[channels], trials, where, options)
    own = [name for name in table if name in (*keys, *constant) and name not in (subject, TRIAL)]
    from_zero = number is not None and table[number].dtype.kind in "iu" and table[number].min() == 0

    people: dict[Any, Any] = (
        {None: np.arange(len(table))} if subject is None else table.groupby(subject).indices
    )
    for person in sorted(people, key=lambda name: natural_order(as_label(name))):
        rows = table.iloc[people[person]]
        name = "" if subject is None else as_label(person)
        place = f"{where}, subject {name}" if name else where
        trial = np.unique(trials[people[person]], return_inverse=True)[1]
        stamps = rows[time].to_numpy(float)
        if not (number or item) and _is_continuous(stamps, time_units):
            raise InputError(f"{place} is one long stretch of time. {CUT_FIRST}")
        if (trial.max() + 1) * rows[time].nunique() > 20 * len(rows):
            raise InputError(
                f"{place}: the trials do not share their times. Count time from each trial's event."
            )
        times_ms, sample, time_note = _time_axis(stamps, time_units, place)
        events = rows[own].groupby(trial).first()
        check_size(len(channels), len(events), len(times_ms), where=place)
        _check_samples(trial, sample, times_ms, rows[[k for k in keys if k != TRIAL]], where)
        data = np.empty((len(events), len(channels), len(times_ms)))
        data[trial, :, sample] = rows[channels].to_numpy(dtype=float, na_value=np.nan)
        events[LABEL] = events[condition].map(as_label) if condition else NO_CONDITION
        if from_zero and number and events[number].is_unique:
            events.index = pd.Index(events[number].to_numpy())
        counted = number or item or TRIAL in keys
        averaged = not counted and not events.duplicated([c for c in cells if c in events]).any()
        yield Stored(
            where=place,
            data=data,
            units=units,
            units_inferred=inferred,
            channels=tuple(_split_heading(channel)[0] for channel in channels),
            sfreq_hz=round(1000 * (len(times_ms) - 1) / (times_ms[-1] - times_ms[0]), 9),
            times_ms=times_ms,
            events=events,
            averaged=averaged,
            subject=name,
            notes=(*notes, time_note),
        )


def _is_continuous(stamps: Floats, declared: TimeUnits | None) -> bool:
    """Say whether times start at 0 or later, hardly repeat, and run on for longer than an epoch."""
    distinct = np.unique(stamps)
    if len(distinct) <= max(1, len(stamps) / 2) or distinct[0] < 0:
        return False
    seconds = declared == "s" or np.median(np.diff(distinct)) < 0.05
    return bool(np.ptp(distinct) * (1000 if seconds else 1) > LONGEST_EPOCH_MS)


def _units(
    channels: pd.DataFrame, trials: NDArray[np.intp], where: str, options: ReadOptions
) -> tuple[Units, bool]:
    """Return the units of the whole table, and whether they had to be inferred.

    Judged by subject, a nearly flat one could pass for good data in other units.
    """
    headings = {name: _split_heading(name) for name in channels.columns}
    eeg = [name for name, (bare, _) in headings.items() if is_eeg_name(bare)] or list(headings)
    stated = {units for name in eeg if (units := headings[name][1])}
    if len(stated) > 1:
        raise InputError(f"{where}: the channels are in different units. Convert them all to µV.")
    if declared := options.units or next(iter(stated), None):
        return declared, False
    sizes = channels[eeg].groupby(trials).std().to_numpy(dtype=float, na_value=np.nan)
    sizes = sizes[sizes > 0]
    return settle_units(float(np.median(sizes)) if sizes.size else np.nan, None, where), True


def _split_heading(name: str) -> tuple[str, Units | None]:
    """Take the units off a heading such as ``Pz (µV)``."""
    found = _UNITS_IN_HEADING.fullmatch(name)
    units = parse_units(found[2] or found[3]) if found else None
    return (found[1], units) if found and units else (name, None)


def _sort_columns(
    table: pd.DataFrame, trials: NDArray[np.intp], where: str, options: ReadOptions
) -> tuple[list[str], list[str]]:
    """Return the channels, which vary within a trial, and the metadata, which do not."""
    wanted, excluded = ({*map(channel_key, n)} for n in (options.channels, options.exclude))
    wanted |= {*map(channel_key, options.preprocessing.reference_channels)}
    channels: list[str] = []
    constant, blank = [], []
    for name in table.columns:
        column, bare = table[name], _split_heading(name)[0]
        groups = column.groupby(trials)
        electrode = standard_name(bare) is not None or channel_key(bare) in wanted
        if column.dtype.kind not in "iuf":
            if (groups.nunique() <= 1).all():
                constant.append(name)
            elif electrode or column.astype("str").str.fullmatch(r"[-+−\d.,eE]+").mean() > 0.5:
                numeric(column, where)
            continue
        low, high = groups.min().dropna(), groups.max().dropna()
        varies = high > low
        if not varies.any():
            if column.nunique() > 1:
                constant.append(name)
            elif electrode:  # a dead one
                channels.append(name)
            else:
                constant.append(name)
                blank.append(name)
        elif electrode or not is_eeg_name(bare) or channel_key(bare) in excluded:
            channels.append(name)  # Those that are not wanted are left out later, with a note.
        elif column_key(name) in _COUNTERS:
            continue
        elif varies.mean() < 0.1 or (varies.mean() < 0.5 and low[~varies].nunique() > 2):
            row = int(np.argmax(trials == varies.idxmax())) + 1
            raise InputError(
                f"{where}: column {name!r} has one value in most trials, but several in the trial "
                f"of data row {row}. Correct it if it describes trials, or pass --exclude {name}."
            )
        else:
            channels.append(name)
    # A file of one dead subject must still yield that subject.
    channels = channels or blank
    if not channels:
        raise InputError(
            f"{where} has no column of numbers that vary within a trial, so no channel. "
            "Give each channel a column, and each trial and time a row."
        )
    return channels, [name for name in constant if name not in channels]


def _time_axis(
    stamps: Floats, declared: TimeUnits | None, where: str
) -> tuple[Floats, NDArray[np.intp], str]:
    """Return the times of an epoch, each row's place among them, and a note."""
    distinct, place = np.unique(stamps, return_inverse=True)
    if not np.isfinite(distinct).all():
        raise InputError(f"{where} has an infinite time. Correct it.")
    # Stamps that differ only by floating-point error are one time.
    new = np.diff(distinct, prepend=-np.inf) > 1e-6 * np.abs(distinct).max()
    distinct, place = distinct[new], (np.cumsum(new) - 1)[place]
    units = settle_time_units(distinct, declared, where)
    times_ms = even_times((distinct * TO_MS[units]).round(9), where)
    return times_ms, place, f"times in {units}{'' if declared else ', inferred from their range'}"


def _check_samples(
    trial: NDArray[np.intp],
    sample: NDArray[np.intp],
    times_ms: Floats,
    keys: pd.DataFrame,
    where: str,
) -> None:
    """Name the first sample that a trial has twice or lacks."""
    n_times = len(times_ms)
    counts = np.bincount(trial * n_times + sample, minlength=(trial.max() + 1) * n_times)
    fixes = {
        "duplicate": "Remove repeated rows, or tell them apart with a Trial column or "
        "--subject-column",
        "missing": "Add the rows, with empty cells if need be, or remove the trial",
    }
    for kind, wrong in (("duplicate", counts > 1), ("missing", counts == 0)):
        if wrong.any():
            which, time = divmod(int(wrong.argmax()), n_times)
            row = int(np.argmax(trial == which))
            name = "".join(f"{key} {as_label(keys[key].iloc[row])}, " for key in keys)
            raise InputError(
                f"{where}: {kind} sample at {name}time {times_ms[time]:g} ms "
                f"({wrong.sum():,} in this subject). {fixes[kind]}."
            )
