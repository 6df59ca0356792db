"""BIDS folders: which recordings there are, and what their sidecars say."""

import json
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.errors import InputError, unknown_name
from .columns import column_key, find_column, numeric
from .labels import as_label
from .options import ReadOptions
from .pipeline.marks import are_events
from .stored import CHANNELS, Stored, event_table
from .tables.text import read_table

_FOLDERS = ("sub-*/eeg/*", "sub-*/ses-*/eeg/*", "ses-*/eeg/*", "eeg/*")
_COLUMNS = {
    "onset": ("onset", "duration", "trial_type", "value"),
    "name": ("name", "type", "status"),
}
_MARK = re.compile(r"BAD|EDGE|(?i:bad[_ ]|new segment)")
_RECORDING = re.compile(r"sub-[^_]+(_[a-z]+-[^_]+)*_eeg\.(set|vhdr|edf|bdf|fif|cnt|mff|cdt|gdf)")


def entities(path: Path) -> dict[str, str]:
    """Return the key-value pairs of a BIDS recording's name; none for any other file."""
    return _pairs(path) if _RECORDING.fullmatch(path.name) else {}


def person(path: Path) -> Path | None:
    """Return what all recordings of one BIDS participant share; None for any other file.

    It includes the data set's folder, since every data set has a sub-01 of its own.
    """
    if not (pairs := entities(path)):
        return None
    own = f"sub-{pairs['sub']}"
    folders = path.absolute().parents
    return next((folder for folder in folders if folder.name == own), folders[0] / own)


def session(path: Path) -> str | None:
    """Return the session in the name of a BIDS recording, or of a file that was made from one."""
    found = re.match(r"sub-[^_]+_ses-([A-Za-z0-9+]+)", path.name)
    return found[1] if found else None


def _pairs(path: Path) -> dict[str, str]:
    return dict(re.findall(r"([a-z]+)-([^_]+)_", path.name))


def recordings(folder: Path, task: str | None) -> list[Path]:
    """Return one task's recordings under a BIDS root, or a subject's or session's folder."""
    files = [file for pattern in _FOLDERS for file in folder.glob(pattern) if entities(file)]
    files = [file for file in files if int(entities(file).get("split", "1")) == 1]
    if not files and (folder / "dataset_description.json").exists():
        raise InputError(
            f"{folder} is a BIDS folder without EEG signals (sub-*/eeg/*_eeg.set, .vhdr, .edf or "
            ".bdf). Download them too."
        )
    tasks = sorted({entities(file).get("task", "") for file in files})
    if files and task is not None and task not in tasks:
        raise unknown_name("task", task, tasks, str(folder))
    if task is None and len(tasks) > 1:
        raise InputError(f"{folder} has several tasks: {', '.join(tasks)}. Choose one with --task.")
    return [file for file in files if task in (None, entities(file).get("task"))]


def unread(folder: Path) -> list[Path]:
    """Return the files that are named like recordings, but are in no format that is read."""
    files = [file for pattern in _FOLDERS for file in folder.glob(f"{pattern}_eeg.*")]
    stems = {file.name.partition(".")[0] for file in files if entities(file)}
    return [f for f in files if f.name.partition(".")[0] not in stems and f.suffix != ".json"]


def _inherited(path: Path, ending: str) -> list[Path]:
    """Return the sidecars that apply to a recording, the most specific last."""
    own, found = entities(path).items(), []
    if not own:
        return []
    for folder in path.absolute().parents:
        files = [file for file in folder.glob(f"*{ending}") if not file.name.startswith(".")]
        files = [file for file in files if file.name == ending or _pairs(file)]
        applicable = [file for file in files if _pairs(file).items() <= own]
        found += sorted(applicable, key=lambda file: -len(file.name))
        if not re.fullmatch(r"eeg|(ses|sub)-.+", folder.name):
            break
    return found[::-1]


def sidecars(path: Path) -> list[Path]:
    """Return the sidecars that are read with a recording."""
    tables = [file for end in ("events.tsv", "channels.tsv") for file in _inherited(path, end)[-1:]]
    return [*tables, *_inherited(path, "eeg.json")]


def apply_sidecars(stored: Stored, path: Path, options: ReadOptions) -> Stored:
    """Let the sidecars overrule the file on events, channel types and bad channels."""
    if files := _inherited(path, "channels.tsv"):
        stored = replace(stored, left_out={**stored.left_out, **_left_out(files[-1])})
    if stored.continuous and (files := _inherited(path, "events.tsv")):
        stored = _with_events(stored, files[-1], options)
    settings: dict[str, Any] = {}
    for file in _inherited(path, "eeg.json"):
        try:
            settings |= json.loads(file.read_text(encoding="utf-8-sig"))
        except (ValueError, TypeError) as error:
            raise InputError(f"{file.name} is not a JSON object ({error}). Correct it.") from None
    if isinstance(line_hz := settings.get("PowerLineFrequency"), int | float):
        stored = replace(stored, line_hz=line_hz)
    return stored


def _left_out(file: Path) -> dict[str, str]:
    table = _read_sidecar(file, "name")
    reasons = {}
    for row in table.to_dict("records"):
        if as_label(row.get("type")).upper() not in ("EEG", "N/A"):
            reasons[as_label(row["name"])] = "not scalp EEG"
        elif as_label(row.get("status")).lower() == "bad":
            reasons[as_label(row["name"])] = "marked bad"
    return reasons


def _with_events(stored: Stored, file: Path, options: ReadOptions) -> Stored:
    """Name each event ``trial_type/value``, so that it answers to either. Marks are kept."""
    whole = _read_sidecar(file, "onset", ("value", options.condition_column or "value"))
    table = whole[numeric(whole["onset"], file.name).abs() < 1e9].reset_index(drop=True)
    untimed = len(whole) - len(table)
    if untimed:
        stored = stored.noting(f"{untimed} rows of {file.name} have no onset, and were left out")
    columns = table[[name for name in ("trial_type", "value") if name in table]].map(as_label)
    parts = [tuple(dict.fromkeys(p for p in row if p != "n/a")) for row in columns.to_numpy()]
    # A mark may stand in either column, beside a trial_type such as STATUS.
    parts = [row[::-1] if row[1:] and _MARK.match(row[1]) else row for row in parts]
    labels = ["/".join(row) or "n/a" for row in parts]
    durations = numeric(table["duration"], file.name) if "duration" in table else np.zeros(1)
    onsets_s, told = _onsets(table, stored.sfreq_hz, file.name)
    own = table.drop(columns=["onset", "duration", "sample"], errors="ignore")
    events = event_table(labels, onsets_s * 1000, durations * 1000).join(own)
    if "channel" in table:
        named = table["channel"].map(lambda cell: re.findall(r"[^\s,;\[\]'\"]+", as_label(cell)))
        events[CHANNELS] = named.map(lambda names: _among(names, stored.channels))
    marks = stored.events[~are_events(stored.events, options)].dropna(axis=1, how="all")
    aliases = dict(zip(labels, parts, strict=True))
    stored = replace(stored, events=events, aliases=aliases, triggers=())
    return stored.with_events(marks).noting(*told)


def _onsets(table: pd.DataFrame, sfreq_hz: float, where: str) -> tuple[Floats, list[str]]:
    """Return the onsets in s, checked against ``sample``, which counts from 0 or from 1."""
    onsets = table["onset"].to_numpy(dtype=float)
    column = table["sample"] if "sample" in table else table["onset"] * sfreq_hz
    sampled = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float) / sfreq_hz
    known, slack = np.isfinite(sampled), 2 / sfreq_hz
    gaps = (onsets - sampled)[known]
    if not gaps.size or (worst := np.abs(gaps).max()) <= slack or not sampled[known].any():
        return onsets, []
    text = f"onset and sample in {where} differ by up to {worst:.3g} s"
    rounded = any(
        np.allclose(onsets, onsets.round(n), 0, 1e-9) and worst <= 10**-n + slack for n in range(3)
    )
    if rounded and np.ptp(gaps) > slack:
        return np.where(known, sampled, onsets), [f"{text}; onset is rounded, so sample was used"]
    # The samples may have been counted at another rate, or from another start.
    design = np.column_stack([sampled[known], np.ones(len(gaps))])
    if np.abs(gaps - design @ np.linalg.lstsq(design, gaps)[0]).max() > slack:
        raise InputError(f"{text}. Correct the column that is wrong, or delete sample.")
    return onsets, [f"{text}; onset was used"]


def _among(names: list[str], channels: tuple[str, ...]) -> tuple[str, ...]:
    """A mark that names anything but channels, such as n/a, concerns them all."""
    return tuple(names) if {*names} <= {*channels} else ()


def _read_sidecar(file: Path, column: str, labels: tuple[str, ...] = ()) -> pd.DataFrame:
    table = read_table(file, labels)
    for name in _COLUMNS[column]:
        if name not in table and (spelt := find_column(table.columns, [column_key(name)])):
            table = table.rename(columns={spelt: name})
    if column not in table:
        raise InputError(f"{file.name} has no {column} column, which BIDS requires. Add it.")
    return table
