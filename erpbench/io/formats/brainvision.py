"""BrainVision: continuous or segmented, binary or text."""

import re
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...core.errors import InputError
from ..stored import CHANNELS, LABEL, ONSET, Stored, check_size, event_table, segmented
from ..units import TO_UV, parse_units
from .mne_objects import from_raw

_BAD = "(?:Bad [Ii]nterval[,/]|Comment[,/]BAD)"  # The second is how MNE exports its own marks.
# MNE leaves values in any other units as they are, even µV with a Greek mu, and calls them volts.
_SCALED = ("V", "mV", "µV", "uV", "nV")


def _decoded(path: Path) -> str:
    content = path.read_bytes()
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("latin-1")


def _header(path: Path) -> tuple[str, dict[str, str]]:
    """Return the header's text, spelt as MNE needs it, and its settings."""

    def respell(found: re.Match[str]) -> str:
        units = None if found[2] in _SCALED else parse_units(found[2])
        return found[1] + units if units else found[0]

    text = re.sub(r"(?im)^(Ch\d+\s*=(?:[^,\n]*,){3})([^,\s]+)", respell, _decoded(path))
    # $b stands for the header's own name, so that a recording's files can be renamed together.
    text = re.sub(r"(?im)^((?:data|marker)file=)\$b", lambda found: found[1] + path.stem, text)
    pairs = re.findall(r"(?m)^(\w+)=(.*?)\s*$", text.partition("[Comment]")[0])
    return text, {key.lower(): value for key, value in pairs}


def companions(path: Path) -> list[Path]:
    """Return the data file and the marker file that a header names."""
    settings = _header(path)[1]
    return [path.parent / settings[key] for key in ("datafile", "markerfile") if settings.get(key)]


def read_brainvision(path: Path) -> Stored:
    """Read a ``.vhdr`` file. Segments that are locked to markers become epochs."""
    import mne

    text, settings = _header(path)
    for file in companions(path):
        if not file.is_file():
            raise InputError(
                f"{path.name} needs {file.name}, which is not beside it. Copy it there or, if the "
                "files were renamed, correct DataFile and MarkerFile in the header."
            )
    if settings.get("datatype", "TIMEDOMAIN").upper() != "TIMEDOMAIN":
        raise InputError(
            f"{path.name} holds {settings['datatype']} data. Export the voltages over time."
        )
    is_text = settings.get("dataformat", "").upper() == "ASCII"
    if is_text or text != _decoded(path):
        with TemporaryDirectory() as folder:
            raw = mne.io.read_raw_brainvision(_rewritten(path, Path(folder)), preload=is_text)
    else:
        raw = mne.io.read_raw_brainvision(path)
    declared = int(settings.get("datapoints") or raw.n_times)
    if declared != raw.n_times or (not is_text and _has_stray_bytes(path, settings, raw)):
        raise InputError(
            f"{path.name}: the size of {settings['datafile']} does not match the header, so it is "
            "cut short or belongs to another recording. Copy or export it again."
        )
    volts = _voltage_units(text, raw.ch_names)
    stated = [parse_units(units) for units in volts.values()]
    stored = from_raw(raw, path.name, max(TO_UV, key=stated.count) if any(stated) else "V")
    # MNE calls a channel "misc" if it has no coordinates, though it may well be EEG.
    stored = replace(stored, left_out={n: r for n, r in stored.left_out.items() if n not in volts})
    if settings.get("markerfile"):
        stored = _with_marked_channels(stored, path.parent / settings["markerfile"])
    averaged = settings.get("averaged", "").upper() == "YES"
    if settings.get("segmentationtype", "").upper() == "MARKERBASED" or averaged:
        length = int(settings.get("segmentdatapoints") or raw.n_times)
        return replace(_segments(stored, length), averaged=averaged)
    return stored


def _rewritten(path: Path, folder: Path) -> Path:
    """Write a header for MNE, which knows neither ``$b``, channels in rows nor decimal commas."""
    text, settings = _header(path)
    names = {"DataFile": settings["datafile"], "MarkerFile": settings.get("markerfile")}
    changes = {key: str(path.parent.absolute() / name) for key, name in names.items() if name}
    if settings.get("dataformat", "").upper() == "ASCII":
        _text_values(path, settings).tofile(binary := folder / "signal.eeg")
        changes |= {
            "DataFile": str(binary),
            "DataFormat": "BINARY",
            "DataOrientation": "MULTIPLEXED",
        }
        text = text.replace("[ASCII Infos]", "[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32")
    text = re.sub(rf"(?im)^(codepage|{'|'.join(changes)})=[^\r\n]*", "", text)
    lines = "".join(f"\n{key}={value}" for key, value in changes.items())
    text = re.sub(
        r"(?im)^\[Common Infos\]", lambda found: f"{found[0]}\nCodepage=UTF-8{lines}", text
    )
    (folder / path.name).write_bytes(text.encode())
    return folder / path.name


def _with_marked_channels(stored: Stored, marker_file: Path) -> Stored:
    """Add the channel that each mark of bad data concerns, which MNE drops. 0 stands for all."""
    text = marker_file.read_text(encoding="latin-1")
    found = re.findall(rf"(?m)^Mk\d+=({_BAD}[^,]*),\s*(\d+),\s*(\d*),?\s*(\d*)", text)
    numbers = [int(marker[3] or 0) for marker in found]
    if not any(numbers):
        return stored
    marks = event_table(
        [marker[0].replace(",", "/") for marker in found],
        [(int(marker[1]) - 1) * stored.step_ms for marker in found],
        [int(marker[2] or 1) * stored.step_ms for marker in found],
    )
    marks[CHANNELS] = pd.Series([stored.channels[max(0, n - 1) : n] for n in numbers], dtype=object)
    others = stored.events[~stored.events[LABEL].str.match(_BAD)]
    return replace(stored, events=others).with_events(marks)


def _voltage_units(header: str, channels: list[str]) -> dict[str, str]:
    """Return the header's units for each channel that MNE scales to volts. A blank means µV."""
    section = re.split(r"(?im)^\[Channel Infos\]", header)[-1].partition("\n[")[0]
    rows = re.findall(r"(?im)^Ch(\d+)\s*=(?:(?:[^,\n]*,){3}Â?([^,\s]*))?", section)
    stated = {int(number): units or "µV" for number, units in rows}
    return {name: stated[n] for n, name in enumerate(channels, start=1) if stated.get(n) in _SCALED}


def _has_stray_bytes(path: Path, settings: dict[str, str], raw: Any) -> bool:
    """Vectorised data that are cut short would be read with their channels run together."""
    width = 2 if "16" in settings.get("binaryformat", "") else 4
    expected = width * raw.n_times * len(raw.ch_names)
    vectorised = settings.get("dataorientation", "").upper() == "VECTORIZED"
    return vectorised and (path.parent / settings["datafile"]).stat().st_size != expected


def _text_values(path: Path, settings: dict[str, str]) -> NDArray[np.float32]:
    """Return the (samples, channels) of a text export."""
    source = path.parent / settings["datafile"]
    n_channels = int(settings["numberofchannels"])
    check_size(n_channels, source.stat().st_size // (8 * n_channels), where=path.name)
    vectorised = settings.get("dataorientation", "").upper() == "VECTORIZED"
    lines = source.read_text(encoding="latin-1").replace(",", ".").splitlines()
    cells = [line.split() for line in lines[int(settings.get("skiplines") or 0) :] if line.strip()]
    # Counted from the end, since the channel names that come first may hold spaces.
    count = min(map(len, cells)) - int(settings.get("skipcolumns") or 0)
    values = np.array([row[-count:] for row in cells], dtype="<f4")
    values = values.T if vectorised else values
    if values.shape[1] != n_channels:
        raise InputError(
            f"{source.name} does not hold the {n_channels} channels that {path.name} declares. "
            "Export the recording again in binary format."
        )
    return values


def _segments(stored: Stored, length: int) -> Stored:
    n_samples, events = stored.data.shape[1], stored.events
    zeros_ms = events[ONSET][events[LABEL].str.startswith("Time 0")]
    zeros = np.unique(np.rint(zeros_ms / stored.step_ms).astype(int) % length)
    if n_samples % length or len(zeros) != 1:
        raise InputError(
            f"{stored.where}: the segments differ in length, or lack a common 'Time 0' marker. "
            "Export segments of one length with their markers, or the continuous recording."
        )
    return segmented(stored, np.arange(0, n_samples, length), length, zeros[0])
