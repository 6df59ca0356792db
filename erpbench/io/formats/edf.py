"""EDF, BDF and GDF, with what MNE overlooks in their headers and events."""

import re
from collections.abc import Container
from dataclasses import replace
from pathlib import Path

from ...core.errors import InputError
from ...core.options import Units
from ...core.preprocessing import Filter
from ..stored import BOUNDARY, DURATION, LABEL, ONSET, Stored, marks_between
from ..units import TO_UV, parse_units
from .mne_objects import from_raw

_SCALED: dict[str, Units] = {"uV": "uV", "µV": "uV", "\x83\xcaV": "uV", "mV": "mV"}
_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
# From BioSig's table of event codes. An event's end has its code plus _END.
_TRIAL_START, _REJECTED_TRIAL, _NEW_SEGMENT, _END = 0x0300, 0x03FF, 0x7FFE, 0x8000
_ARTEFACTS = range(0x0101, 0x010B)


def read_edf(path: Path) -> Stored:
    """Read an ``.edf`` or ``.bdf`` file."""
    import mne

    reader = mne.io.read_raw_bdf if path.suffix.lower() == ".bdf" else mne.io.read_raw_edf
    with path.open("rb") as file:
        header = file.read(256)
        n_signals = int(header[252:256])
        signals = file.read(256 * n_signals).decode("latin-1")
    if header[192:197] in (b"EDF+D", b"BDF+D") and _has_pauses(path, header, signals):
        raise InputError(
            f"{path.name} is a discontinuous recording (EDF+D), whose events would be misplaced. "
            "Export each continuous part as a file of its own."
        )
    try:
        raw = reader(path)
    except Exception as error:  # MNE raises a bare Exception for this.
        if "latin1" not in str(error):
            raise
        raw = reader(path, encoding="latin1")
    # MNE scales only the usual spellings of units, and leaves any others as they are.
    dimensions = _dimensions(signals)
    # The last signal of EDF+ and BDF holds events, which have no units.
    usual = max(dimensions, key=dimensions[: max(1, n_signals - 1)].count)
    stored = from_raw(raw, path.name, _SCALED.get(usual, "V"))
    stored = replace(stored, units=_SCALED.get(usual) or parse_units(usual))
    names = [signals[16 * i :][:16].strip() for i in range(n_signals)]
    own = [text for name, text in zip(names, dimensions, strict=True) if name not in _ANNOTATIONS]
    if stored.units:
        _match_scales(stored, own, usual, _SCALED)
    prefilters = signals[136 * n_signals : 216 * n_signals]
    notch = re.search(r"(?i)\b(?:N|NF|RF|Notch):\s*(\d+(?:\.\d+)?)", prefilters)
    if notch and 0 < float(notch[1]) < stored.sfreq_hz / 2:
        return replace(stored, filters=(*stored.filters, Filter("notch", float(notch[1]))))
    return stored


def _dimensions(signals: str) -> list[str]:
    """Return the units of each signal, from the part of the header that describes them."""
    n = len(signals) // 256
    return [signals[96 * n + 8 * i :][:8].strip(" \0") for i in range(n)]


def _match_scales(
    stored: Stored, dimensions: list[str], usual: str, scaled: Container[str]
) -> None:
    """Bring each voltage to the scale of the usual one. MNE has scaled only those in ``scaled``."""

    def missed(text: str) -> float:
        return TO_UV["V" if text in scaled else parse_units(text) or "V"]

    for name, channel, text in zip(stored.channels, stored.data, dimensions, strict=True):
        is_voltage = text in scaled or parse_units(text)
        if text != usual and is_voltage and name not in stored.triggers:
            channel *= missed(text) / missed(usual)


def _has_pauses(path: Path, header: bytes, signals: str) -> bool:
    """Compare the time stamps of the first and last records with the time between them."""
    n = len(signals) // 256
    width = 3 if header[0] == 0xFF else 2
    sizes = [width * int(signals[216 * n + 8 * i :][:8]) for i in range(n)]
    stamps = next(i for i in range(n) if "Annotations" in signals[16 * i :][:16])
    start = 256 * (n + 1)
    last = (path.stat().st_size - start) // sum(sizes) - 1
    onsets = []
    with path.open("rb") as file:
        for record in (0, last):
            file.seek(start + record * sum(sizes) + sum(sizes[:stamps]))
            onsets.append(float(file.read(sizes[stamps]).partition(b"\x14")[0]))
    return abs(onsets[1] - onsets[0] - last * float(header[244:252])) > 1e-3


def read_gdf(path: Path) -> Stored:
    """Read a ``.gdf`` file, some of whose event codes are marks."""
    import mne

    stored = from_raw(mne.io.read_raw_gdf(path), path.name)
    with path.open("rb") as file:
        version = float(file.read(256)[4:8])
        dimensions = _dimensions(file.read(256 * len(stored.channels)).decode("latin-1"))
    usual = max(dimensions, key=dimensions.count)
    if version < 1.9 and parse_units(usual):  # Later versions have a code for each unit.
        _match_scales(stored, dimensions, usual, {"uV"})
    events = stored.events
    codes, onsets_ms = events[LABEL].astype(int).to_numpy(), events[ONSET].to_numpy()
    lasting = (events[DURATION] > 1.5 * stored.step_ms).to_numpy()
    labels, marks = events[LABEL].mask(codes == _NEW_SEGMENT, BOUNDARY), []
    for code in {_REJECTED_TRIAL, *_ARTEFACTS} & {*codes}:
        label, own, ends = f"BAD/{code}", codes == code, codes == code + _END
        if code == _REJECTED_TRIAL and not ends.any():
            ends = codes == _TRIAL_START
        # With neither a length nor an end, an artefact's code is more likely a lab's own trigger.
        if ends.any() or lasting[own].any() or code == _REJECTED_TRIAL:
            labels = labels.mask(own, label)
        if ends.any():
            last_ms = stored.data.shape[1] * stored.step_ms
            marks.append(marks_between(label, onsets_ms[own & ~lasting], onsets_ms[ends], last_ms))
    return replace(stored, events=events.assign(**{LABEL: labels})).with_events(*marks)
