"""The two formats called ``.cnt``: Neuroscan's and ANT Neuro's."""

import struct
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...core.errors import InputError
from ...core.preprocessing import Filter
from ..stored import BOUNDARY, Stored, check_size, event_table, marks_between
from .mne_objects import from_raw

_HEADER_BYTES = 900
# The fields that are used, at their offsets.
_ELECTRODE = np.dtype(
    {
        "names": ["name", "bad", "baseline", "sensitivity", "calibration"],
        "formats": ["S10", "u1", "<i2", "<f4", "<f4"],
        "offsets": [0, 14, 47, 59, 71],
    }
)
_DC_RESET, _REJECT, _ACCEPT, _DISCONTINUITY = 11, 12, 13, 14


def read_cnt(path: Path) -> Stored:
    with path.open("rb") as file:
        is_ant = file.read(4) in (b"RIFF", b"RF64")
    return _read_ant(path) if is_ant else _read_neuroscan(path)


def _read_ant(path: Path) -> Stored:
    """A ``.seg`` file ends each line with the length of a segment that follows a pause."""
    import mne

    stored = from_raw(mne.io.read_raw_ant(path), path.name)
    listed = path.with_suffix(".seg")
    lines = listed.read_text("latin-1").strip().splitlines()[1:] if listed.exists() else []
    starts = stored.data.shape[1] - np.cumsum([int(line.split()[-1]) for line in lines[::-1]])
    return stored.with_events(event_table([BOUNDARY] * len(starts), starts * stored.step_ms))


def _read_neuroscan(path: Path) -> Stored:
    """MNE's reader passes over pauses, and fails on a rejected block that is never closed."""
    content = path.read_bytes()
    n_channels, sfreq_hz = struct.unpack_from("<H4xH", content, 370)
    declared, lowest_hz, highest_hz = struct.unpack_from("<ixf2xf", content, 864)
    table, block_bytes = struct.unpack_from("<I4xi", content, 886)
    if len(content) > 2**32:
        table += struct.unpack_from("<I", content, 16)[0] << 32
    start = _HEADER_BYTES + _ELECTRODE.itemsize * n_channels
    if not (n_channels and sfreq_hz and start < table < len(content)):
        raise ValueError("it is cut short, or no continuous recording of Neuroscan's")
    words = np.frombuffer(content, "<i2", (table - start) // 2, start)
    width = _bytes_per_sample(words, n_channels, declared, path.name)
    # Other things may lie between the last sample and the events.
    room = (table - start) // (width * n_channels)
    n_samples = declared if 0 < declared < room else room
    check_size(n_channels, n_samples, where=path.name)
    block = max(1, block_bytes // width)  # Old amplifiers store runs of one channel's samples.
    counts = np.frombuffer(content, f"<i{width}", room // block * block * n_channels, start)
    counts = counts.reshape(-1, n_channels, block).swapaxes(0, 1).reshape(n_channels, -1)
    electrodes = np.frombuffer(content, _ELECTRODE, n_channels, _HEADER_BYTES)
    data = np.subtract(
        counts[:, :n_samples], electrodes["baseline"][:, None], dtype=float, order="C"
    )
    data *= (electrodes["sensitivity"].astype(float) * electrodes["calibration"] / 204.8)[:, None]
    names = tuple(name.partition(b"\0")[0].decode("latin-1") for name in electrodes["name"])
    band = Filter("lowpass", highest_hz), Filter("highpass", lowest_hz)
    filters = [step for step, on in zip(band, content[438:440], strict=True) if on]
    return Stored(
        where=path.name,
        data=data,
        units="uV",
        channels=names,
        sfreq_hz=float(sfreq_hz),
        events=_events(content[table:], start, width * n_channels, 1000 / sfreq_hz, n_samples),
        left_out={names[row]: "marked bad" for row in np.flatnonzero(electrodes["bad"])},
        filters=tuple(step for step in filters if 0 < step.hz < sfreq_hz / 2),
    )


def _bytes_per_sample(words: NDArray[np.int16], n_channels: int, declared: int, where: str) -> int:
    """The header does not say. But the high half of a 32-bit sample hardly ever changes."""
    n_frames = len(words) // (2 * n_channels)
    if len(words) in (declared * n_channels, 2 * declared * n_channels):
        return 2 * len(words) // (declared * n_channels)
    n_frames = min(n_frames, 10_000, declared // 2 if declared > 100 else n_frames)
    halves = words[: n_frames * 2 * n_channels].reshape(n_frames, n_channels, 2).astype(float)
    low, high = np.abs(np.diff(halves, axis=0)).mean(axis=(0, 1))
    if 0.15 * low <= high <= 0.4 * low:
        raise InputError(
            f"{where} does not show whether its samples have 16 or 32 bits. Open it with "
            "mne.io.read_raw_cnt(data_format=...), and save it as FIF."
        )
    return 4 if high < 0.15 * low else 2


def _events(
    table: bytes, start: int, frame_bytes: int, step_ms: float, n_samples: int
) -> pd.DataFrame:
    """Read the event table. An event points to the end of its sample."""
    kind, size = struct.unpack_from("<Bi", table)
    layout = {1: "<HBBI", 2: "<HBBI11x", 3: "<HBBI11x"}[kind]
    rows = np.array([*struct.iter_unpack(layout, table[9 : 9 + size])], np.int64).reshape(-1, 4)
    code, key, flags, offset = rows.T
    state, button = np.divmod(flags, 16)
    offset = offset * frame_bytes if kind == 3 else offset
    onsets_ms = np.maximum(0, (offset - start) // frame_bytes - 1) * step_ms
    labels = np.select(
        [button > 0, key > 0],
        [np.char.mod("KeyPad Response %d", button), np.char.mod("Keyboard Response %d", key)],
        code.astype(str),
    )
    paused = np.isin(state, (_DC_RESET, _DISCONTINUITY))
    real = (labels != "0") & ~paused
    # Readers differ by a sample on where the signal resumes, so both are marked.
    breaks_ms = np.append(onsets_ms[paused], onsets_ms[paused] + step_ms)
    tables = [
        event_table([*labels[real], *[BOUNDARY] * len(breaks_ms)], [*onsets_ms[real], *breaks_ms]),
        marks_between(
            "BAD", onsets_ms[state == _REJECT], onsets_ms[state == _ACCEPT], n_samples * step_ms
        ),
    ]
    return pd.concat(tables, ignore_index=True)
