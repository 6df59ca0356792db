"""ERPLAB's averages: the ``.erp`` file, and the text that it exports for ERPSS."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ...core.errors import InputError
from ..stored import FAULT, LABEL, Stored, check_size


def read_erp(path: Path) -> Stored:
    """Read an ERPset: an average for each bin, in µV."""
    from pymatreader import read_mat

    erp = read_mat(path, variable_names=["ERP"], ignore_fields=["EVENTLIST", "history"]).get("ERP")
    if not isinstance(erp, dict) or "bindata" not in erp:
        raise InputError(f"{path.name} holds no ERPset. Save one with pop_savemyerp.")
    if (kind := _text(erp.get("datatype")) or "ERP").upper() != "ERP":
        raise InputError(
            f"{path.name} holds {kind} data, not voltages over time. Give the ERPset that it was "
            "computed from."
        )
    n_channels, n_times, n_bins = shape = [int(erp[name]) for name in ("nchan", "pnts", "nbin")]
    check_size(*shape, where=path.name)
    values = np.asarray(erp["bindata"])
    # Reading drops axes of length one, such as that of a lone bin.
    if [n for n in values.shape if n != 1] != [n for n in shape if n != 1]:
        raise InputError(
            f"{path.name}: bindata has shape {values.shape}, but the header says {n_channels} "
            f"channels, {n_times} points and {n_bins} bins. Save the ERPset again in ERPLAB."
        )
    sfreq_hz = float(erp["srate"])
    first = float(erp["xmin"]) * sfreq_hz
    # Time zero lies on a sample, but xmin may have been rounded.
    first = round(first) if abs(first - round(first)) < 0.25 else first
    locations = _fields(erp.get("chanlocs"))
    names = [_text(name) for name in locations.get("labels", [""] * n_channels)]
    counts = _fields(erp.get("ntrials"))
    data = values.reshape(shape).transpose(2, 0, 1)
    descriptions = [_text(text) for text in _listed(erp["bindescr"])]
    channels = tuple(name or str(number) for number, name in enumerate(names, start=1))
    stored = _bins(
        data, channels, sfreq_hz, first, descriptions, counts.get("accepted", ()), path.name
    )
    return replace(stored, positions=_positions(locations))


def is_erpss(path: Path) -> bool:
    """Say whether a text file is ERPLAB's export for ERPSS, which holds every bin."""
    with path.open("rb") as file:
        return file.read(200).lstrip().startswith(b"expdesc=")


def read_erpss(path: Path) -> Stored:
    """Read that export. Its bin 0 is a made-up calibration pulse."""
    header, *blocks = re.split(r"#\s*binno +", path.read_text(encoding="latin-1"))
    channels = tuple(re.findall(r'(?m)^ *\d+ +"(.*)"\s*$', header))
    blocks = [block for block in blocks if int(block.split()[0])]

    def number(key: str, block: str) -> int:
        return int(re.findall(rf"(?m)^{key} +(\d+)", block)[0])

    data = np.empty((len(blocks), len(channels), number("npoints", blocks[0])))
    for waves, block in zip(data, blocks, strict=True):
        rows = re.findall(r"(?m)^[-\d. Na]+$", block.partition("#  Channel")[2])
        # The columns have a fixed width, so large values touch.
        values = re.findall(r"-?\d+\.\d\d|NaN", " ".join(rows))
        waves[:] = np.array(values, dtype=float).reshape(waves.shape)
    period_us = number("sampleperiod", blocks[0])
    whole_hz = round(1e6 / period_us)  # The period was rounded.
    sfreq_hz = whole_hz if round(1e6 / whole_hz) == period_us else 1e6 / period_us
    first = -round(number("presampling", blocks[0]) * sfreq_hz / 1e6)
    descriptions = [re.findall(r'bindesc="(.*)"', block)[0].strip() for block in blocks]
    counts = [number("sums", block) for block in blocks]
    return _bins(data, channels, sfreq_hz, first, descriptions, counts, path.name)


def _bins(
    data: Floats,
    channels: tuple[str, ...],
    sfreq_hz: float,
    first: float,
    descriptions: list[str],
    counts: Sequence[float],
    where: str,
) -> Stored:
    """Each bin answers to its description and to its number, as in ``B2``."""
    aliases = {}
    for n, text in enumerate(descriptions, start=1):
        label = text if descriptions.count(text) == 1 and text else f"B{n}/{text}".rstrip("/")
        aliases[label] = text, f"B{n}", f"bin {n}", f"bin{n}", str(n)
    events = pd.DataFrame({LABEL: list(aliases), "bin": np.arange(len(aliases)) + 1})
    if len(counts) == len(events):  # A bin made by bin operations may have no count.
        events["n_averaged"] = np.fmax(np.array(counts, dtype=float), 1).astype(int)
    events[FAULT] = np.where(np.nan_to_num(data).any(axis=(1, 2)), "", "empty bin")
    return Stored(
        where=where,
        data=data,
        units="uV",
        channels=channels,
        sfreq_hz=sfreq_hz,
        times_ms=(first + np.arange(data.shape[2])) * 1000 / sfreq_hz,
        events=events,
        aliases=aliases,
        averaged=True,
    )


def _listed(value: Any) -> list[Any]:
    if isinstance(value, np.ndarray) and value.size:
        return list(np.ravel(value))
    return value if isinstance(value, list) else [value]


def _fields(structure: Any) -> dict[str, list[Any]]:
    """Return a MATLAB structure array as a list for each field, however long it is."""
    if isinstance(structure, list) and structure and isinstance(structure[0], dict):
        return {key: [one[key] for one in structure] for key in structure[0]}
    return {k: _listed(v) for k, v in structure.items()} if isinstance(structure, dict) else {}


def _text(value: Any) -> str:
    return value.strip() if isinstance(value, str) else ""


def _positions(locations: dict[str, list[Any]]) -> Floats | None:
    if not {"X", "Y", "Z"} <= locations.keys():
        return None
    front, left, up = (
        np.array([np.ravel(v)[0] if np.size(v) == 1 else np.nan for v in locations[axis]], float)
        for axis in "XYZ"
    )
    return np.column_stack([-left, front, up])
